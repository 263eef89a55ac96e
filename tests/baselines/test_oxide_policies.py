from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import rawmill_gym
from rawmill_gym.baselines.catalog import BASELINES
from rawmill_gym.baselines.oxide.noise import OxideNoise
from rawmill_gym.baselines.oxide.observer import OxideObserver
from rawmill_gym.benchmark.scoring.roster import classical_roster
from rawmill_gym.envs.rollout import Suite, run_months
from rawmill_gym.process.oxide.chemistry import LSF
from rawmill_gym.process.oxide.conditions import Conditions
from rawmill_gym.process.oxide.laws import (
    Analyser,
    Faults,
    Grinding,
    Laboratory,
    Market,
    Material,
    Quarry,
)
from rawmill_gym.process.oxide.plant import OxidePlant
from rawmill_gym.process.oxide.scenario import OXIDE_SCENARIOS, OxideScenario
from rawmill_gym.process.plant import Mismatch
from rawmill_gym.process.specification import Specification
from rawmill_gym.process.streams import Months
from rawmill_gym.support.errors import InputError

ENV = "RawMillChem-v0"
STRUCTURES = ("mpc-layered", "mpc-target", "mpc-integrated")
OXIDE_ONLY = ("dmc-feedforward", "mpc-npl", *STRUCTURES)
EVERYTHING = OxideScenario(
    name="everything",
    plant=OxidePlant(quarry=Quarry(), faults=Faults(), analyser=Analyser(), market=Market()),
)


def roll(name, scenario, months=8, hours=150, settings=(), **keywords):
    envs = gym.make_vec(ENV, months, scenario=scenario, hours=hours, **keywords)
    policy = rawmill_gym.make_policy(name, envs, **dict(settings))
    return run_months(envs, policy, Suite(months, training=True))


def spread(rollout, metric="std"):
    return np.array([values.mean() for values in rollout.metrics[metric].values()])


@pytest.mark.parametrize("name", BASELINES)
def test_every_baseline_runs_a_plant_with_every_feature_and_rows_stay_apart(name):
    batch, alone = (roll(name, EVERYTHING, months, hours=48) for months in (3, 1))
    assert not batch.state.failed_solves.any()
    np.testing.assert_allclose(batch.trace["limestone"][:, :1], alone.trace["limestone"], atol=1e-2)


@pytest.mark.parametrize("name", ["pid-tuned", "dmc-feedforward", "mpc-layered", "oracle"])
def test_nothing_leaks_into_the_next_month(name):
    env = gym.make(ENV, scenario=EVERYTHING, hours=14, action_mode="increment")
    policy, state, months = rawmill_gym.make_policy(name, env), None, []
    for _ in range(2):
        observation, actions = env.reset(seed=1)[0], []
        for period in range(14):
            action, state = policy.predict(observation, state, episode_start=period == 0)
            observation = env.step(action)[0]
            actions.append(action)
        months.append(actions)
    np.testing.assert_array_equal(*months)


@pytest.mark.parametrize("name", OXIDE_ONLY)
def test_a_policy_says_which_plant_it_needs(name):
    with pytest.raises(InputError, match="analyser"):
        rawmill_gym.make_policy(name, gym.make("RawMill-v0"))


def travel(name, readings):
    """How far the limestone has moved after each of these (LSF, AM in tenths, missing)."""
    env = gym.make(ENV, scenario="lab-faults", action_mode="percent")
    policy, state = rawmill_gym.make_policy(name, env), None
    interface, feeds = env.settings.interface, np.array(env.settings.scenario.nominal.feeds)
    centres, scales = np.array([channel[1:] for channel in interface.frame]).T
    lags, path = [(np.array([100, 2.55, *feeds]) - centres) / scales] * 8, []
    for lsf, am, missing in [(100, 0, 0)] * 12 + readings:
        lags = [(np.array([lsf, 2.55, *feeds]) - centres) / scales, *lags[:-1]]
        feeds, state = policy.predict(np.hstack([*lags, am, missing, 0]), state)
        path.append(feeds[0])
    return np.array(path[12:]) - path[11]


@pytest.mark.parametrize("name", sorted({*classical_roster("lab-faults")} - {"oracle", "hold"}))
def test_a_repeated_result_is_not_acted_on_again(name):
    outage = travel(name, [(108, 0, 0)] + [(108, 0, 1)] * 15)
    repeats = travel(name, [(108, 0, 0)] * 16)
    assert abs(outage).max() < 4
    assert repeats[-1] < -8


@pytest.mark.parametrize("name", ["pid-tuned", "dmc-tuned", "mpc-kalman", "mpc-npl"])
def test_a_wild_sample_hardly_moves_the_feed(name):
    wild = [(125, 5, 0)]
    assert abs(travel(name, wild)[0]) < 0.1 * abs(travel("pid", wild)[0])


def test_the_filters_drift_model_matches_the_plant():
    scenario = OXIDE_SCENARIOS["economic"]
    noise, months = OxideNoise(scenario), Months.training(range(4000))
    analyses = Conditions(scenario.plant, scenario.specification, months, 1).next(1)["analyses"]
    simulated = LSF.moduli_of(np.tensordot(noise.shares, analyses[:, :, 0], 1).T)
    covariance = noise.drift("slow") + noise.drift("fast")
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, 4000)
    modelled = LSF.moduli_of(noise.meal + draws @ noise.spread.T)
    np.testing.assert_allclose(modelled.std(axis=0), simulated.std(axis=0), rtol=0.06)
    np.testing.assert_allclose(np.corrcoef(modelled.T), np.corrcoef(simulated.T), atol=0.06)


def test_the_filter_follows_the_gain_of_the_quarry_face():
    envs = gym.make_vec(ENV, 40, scenario="quarry")
    interface, pid = envs.settings.interface, rawmill_gym.make_policy("pid-tuned", envs)
    observer = OxideObserver(interface.scenario, 1.0, 1.0, 1.0)
    observations = envs.reset(seed=0)[0]
    memory, state = observer.start(interface.read(observations)), None
    for _ in range(120):
        readings = interface.read(observations)
        belief, memory = observer.update(readings, memory)
        actions, state = pid.predict(observations, state)
        observations = envs.step(actions)[0]
    truth = np.reshape(list(envs.reveal().values())[3:], (3, 4, -1)).transpose(2, 0, 1)
    believed, true = (
        np.log(
            [
                OxidePlant().gains(*pair)[0, 0]
                for pair in zip(readings.feeds[:, 0], side, strict=True)
            ]
        )
        for side in (belief.analyses, truth)
    )
    assert true.std() > 0.25
    assert np.median(abs(believed - true)) < 0.05


@pytest.mark.parametrize("scenario", ["quarry", "lab-faults", "analyser"])
def test_mpc_npl_beats_the_tuned_pid_and_the_oracle_beats_both(scenario):
    pid, npl, oracle = (spread(roll(name, scenario)) for name in ("pid-tuned", "mpc-npl", "oracle"))
    assert (npl < 0.97 * pid).all()
    assert (oracle < 0.7 * npl).all()


def test_feed_forward_is_what_helps_dmc():
    used, ignored = (
        spread(roll("dmc-feedforward", "analyser", settings=settings))
        for settings in ({}, {"belt_gains": (0, 0)})
    )
    assert (used < 0.85 * ignored).all()


@pytest.mark.parametrize("sample_hours", [0.2, 3.0])
def test_mpc_npl_works_at_other_periods_and_on_a_mismatched_plant(sample_hours):
    scenario = replace(OXIDE_SCENARIOS["lab-faults"], mismatch=Mismatch(1.15, 1.2, 1.1))
    npl, hold = (
        spread(roll(name, scenario, 4, 100 * sample_hours, sample_hours=sample_hours))
        for name in ("mpc-npl", "hold")
    )
    assert (npl < 0.9 * hold).all()


@pytest.mark.parametrize("name", STRUCTURES)
@pytest.mark.parametrize(("limestone_price", "lsf"), [(1.0, 104.0), (9.0, 96.0)])
def test_each_structure_settles_at_the_cheapest_corner(name, limestone_price, lsf):
    materials = map(
        Material, OxidePlant().names, OxidePlant().analyses.tolist(), (limestone_price, 5.0, 40.0)
    )
    plant = OxidePlant(tuple(materials), laboratory=Laboratory([0] * 4))
    settings = {"margins": (0.2, 0.2)}
    trace = roll(name, OxideScenario(name="steady", plant=plant), 1, 60, settings).trace
    assert (trace["silo_lsf"][-1, 0], trace["silo_sm"][-1, 0]) == pytest.approx((lsf, 2.63), 1e-3)


def test_the_structures_cost_alike_and_less_than_a_pid_with_offsets():
    pid, *structures = (roll(name, "economic") for name in ("pid-tuned", *STRUCTURES))
    costs = np.array([spread(rollout, "excess_cost")[0] for rollout in structures])
    assert np.ptp(costs) < 0.1 * costs.min()
    assert costs.max() < spread(pid, "excess_cost")[0]
    assert max(spread(rollout, "silo_off_spec")[0] for rollout in structures) < 0.05


@pytest.mark.parametrize("name", STRUCTURES)
def test_lsf_is_not_given_up_for_an_sm_that_is_out_of_reach(name):
    tight = Specification(feed_low=(50, 2.9), feed_high=(80, 3.0))
    rollout = roll(name, OxideScenario(name="tight", specification=tight), 6, 80)
    assert spread(rollout, "at_limit")[1] > 0.5
    assert spread(rollout, "silo_std")[0] < 6


@pytest.mark.parametrize("name", ["dmc-tuned", "mpc-npl"])
def test_the_horizon_outlasts_a_long_dead_time(name):
    slow = OxideScenario(name="slow", plant=OxidePlant(mill=Grinding(dead_time_hours=9)))
    assert spread(roll(name, slow, 1, 40), "move_rms")[0] > 0.05
