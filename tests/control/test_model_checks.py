import gymnasium as gym
import numpy as np
import pytest

from rawmill_gym import make_policy
from rawmill_gym.control import DMC, MoveProblem, Planner
from rawmill_gym.control.analysis import FirstOrderLag, cohen_coon
from rawmill_gym.control.wiener import WienerModel
from rawmill_gym.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
each_unit = pytest.mark.parametrize("unit", [1e-6, -1.0, 1e6])
TIMES = np.arange(1.0, 201)
NOISE = np.random.default_rng(0).normal(0, 0.01, 200)


def lag(time_constant, dead_time=0):
    return FirstOrderLag(1, time_constant, dead_time).step_response(TIMES)


def make(series, horizon=30, **settings):
    return DMC(series[:, None, None], MoveProblem(horizon, 3), **settings)


@each_unit
@pytest.mark.parametrize(
    ("series", "integrating"),
    [
        (lag(0.3), False),
        (lag(2), False),
        (lag(50, 10), False),
        (lag(20, 5) + NOISE, False),
        (lag(0.1) + NOISE, False),
        (2 * lag(10) - 1.2 * lag(2), False),
        (1 - np.exp(-TIMES / 20) * np.cos(TIMES / 4), False),
        (np.ones(200), False),
        (np.minimum(TIMES, 199), False),
        ((lag(30, 10) * 25).round(), False),
        (TIMES, True),
        (TIMES - 20 * lag(20), True),
        (lag(10), True),
    ],
)
def test_a_sound_response_draws_no_warning(series, integrating, unit):
    dmc = make(series * unit, integrating=integrating)
    assert not dmc.plan(dmc.start([[0]], [[0]]), [[0]], unit, [[0]])[0].failed


@each_unit
@pytest.mark.parametrize(
    ("series", "integrating", "message"),
    [
        (1.02**TIMES - 1, False, "grows"),
        (TIMES**2, True, "grows"),
        (np.sin(TIMES / 3) * 1.01**TIMES, False, "grows"),
        (lag(150), False, "not settled"),
        (lag(150) + NOISE, False, "not settled"),
        (lag(150) + 3 * NOISE, False, "not settled"),
        ((lag(150) * 25).round(), False, "not settled"),
        ((TIMES / 7).round(), True, "straight ramp"),
        (TIMES, False, "set integrating"),
        (1 - np.cos(TIMES / 4), False, "not settled"),
        (TIMES + 100 * NOISE, True, "straight ramp"),
        (21 + lag(20, 15), False, "baseline"),
        (1e8 + lag(2), False, "baseline"),
        (0.3 + lag(20) + NOISE, False, "baseline"),
        (300 + 0.01 * TIMES, True, "baseline"),
        (lag(20, 40) + NOISE, False, "dead time"),
        (2 * lag(20) - 1.5 * lag(3), False, "inverse response"),
    ],
)
def test_an_unusable_response_is_named(series, integrating, message, unit):
    with pytest.warns(UserWarning, match=message) as said:
        make(series * unit, integrating=integrating)
    assert said[0].filename == __file__


@pytest.mark.parametrize(("pole", "message"), [(1.1, "grows"), (0.99, "end it with a 0")])
def test_a_pulse_response_that_does_not_die_out_is_named(pole, message):
    with pytest.warns(UserWarning, match=message):
        WienerModel(pole ** TIMES[:40, None, None], np.tanh)


def test_the_feed_forward_baseline_models_the_silo_until_it_has_settled():
    env = gym.make("RawMillChem-v0", scenario="analyser", observe=["analyser", "silo"])
    policy = make_policy("dmc-feedforward", env, predict_silo=True)  # a warning is an error here
    assert env.action_space.contains(policy.predict(env.reset(seed=0)[0])[0])


def test_a_horizon_inside_the_dead_time_is_named_by_every_controller():
    late = lag(10, 15)[:, None, None]
    with pytest.raises(InputError, match="dead time, 15"):
        DMC(late, MoveProblem(15, 3))
    with pytest.warns(UserWarning, match="Input 1 shows no response"):
        DMC(np.concatenate([lag(10)[:, None, None], late], axis=2), MoveProblem(15, 3))
    with pytest.warns(UserWarning, match="dead time"):
        Planner(MoveProblem(15, 3), 1, 1).plan(late[:15], np.zeros((1, 15, 1)), 1, [[0]])
    model = WienerModel(np.diff(late, axis=0, prepend=0), np.exp)
    with pytest.raises(InputError, match="dead time, 15"):
        model.forecast(model.rest([[0]]), 15)


@pytest.mark.parametrize(
    ("series", "message"),
    [
        (21 + lag(60, 15), "baseline"),
        (21 - lag(60) + NOISE, "baseline"),
        (1.02**TIMES - 1, "grows"),
        (lag(30) - lag(10), "misses"),
    ],
)
def test_a_step_test_that_is_no_lag_is_named(series, message):
    with pytest.warns(UserWarning, match=message):
        cohen_coon(series, 1.0)


@each_unit
def test_a_horizon_inside_an_inverse_response_is_named_where_the_loop_runs_away(unit):
    series = 1 - (1 + 0.4 * TIMES) * np.exp(-TIMES / 10)

    def last_error(dmc):
        levels, inputs = np.zeros((301, 1, 1)), np.zeros((1, 1))
        memory, steps = dmc.start(levels[0], inputs), np.append(series, np.ones(100))
        for now in range(300):
            plan, memory = dmc.plan(memory, unit * levels[now], unit, inputs)
            inputs = inputs + plan.moves[:, 0]
            levels[now + 1 :, 0, 0] += steps[: 300 - now] * plan.moves[0, 0, 0]
        return abs(1 - levels[-1].item())

    def tuned(horizon):
        return DMC(unit * series[:, None, None], MoveProblem(horizon, 1, unit**-2))

    with pytest.warns(UserWarning, match="inverse response"):
        short = tuned(15)
    assert last_error(short) > 10
    assert last_error(tuned(80)) < 0.01


def test_a_baseline_shows_in_a_few_values():
    with pytest.warns(UserWarning, match="baseline"):
        make(300 + lag(1)[:5], horizon=5)


@each_unit
def test_no_tuning_comes_silently_from_noise(unit):
    with pytest.warns(UserWarning, match="mostly noise"):
        cohen_coon(unit * NOISE, 1.0)


def test_a_pulse_response_taken_from_a_raw_step_test_is_named():
    with pytest.warns(UserWarning, match="baseline"):
        WienerModel(np.diff(300 + lag(8), prepend=0)[:, None, None], np.sqrt)
