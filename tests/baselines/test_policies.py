import copy

import gymnasium as gym
import numpy as np
import pytest

from rawmill_gym import evaluate, make_policy
from rawmill_gym.baselines import adaptive_dmc
from rawmill_gym.control import least_squares
from rawmill_gym.envs.rollout import Suite, run_months
from rawmill_gym.process.metrics import relative_score
from rawmill_gym.process.table.dynamics import TABLE_COLUMNS, DynamicsTable, TableScenario

NAMES = ["hold", "pid", "dmc", "constrained-dmc", "pid-tuned", "dmc-tuned", "mpc-kalman", "oracle"]


def run(name, months=3, settings=None, training=True, **keywords):
    envs = gym.make_vec("RawMill-v0", months, **{"hours": 70, **keywords})
    return run_months(
        envs, make_policy(name, envs, **settings or {}), Suite(months, training=training)
    )


def steady_table(limestone_needed):
    typical = [3.2, 0.3, 0.4, 65, 1, 0, -0.32, 0.03, 0.35, 0.4, 2.8, 32.2, 1, 0]
    columns = {
        n: np.full(len(limestone_needed), v, float)
        for n, v in zip(TABLE_COLUMNS, typical, strict=True)
    }
    return TableScenario(name="steady", table=DynamicsTable(columns | {"lim0": limestone_needed}))


@pytest.mark.parametrize("name", NAMES)
def test_the_action_mode_and_a_longer_history_change_nothing(name):
    usual = run(name).trace["lsf"]
    for keywords in ({"action_mode": "percent"}, {"action_mode": "increment", "history": 20}):
        np.testing.assert_allclose(run(name, **keywords).trace["lsf"], usual, atol=0.01)


@pytest.mark.parametrize("period", [0.25, 0.5, 2.0])
@pytest.mark.parametrize("name", NAMES[1:])
def test_every_period_works(name, period):
    rollout = run(name, sample_hours=period, hours=60 * period)
    assert not rollout.state.failed_solves.any()
    assert (rollout.metrics["move_rms"]["limestone"] > 0).all()


@pytest.mark.parametrize("name", NAMES[1:])
def test_no_state_leaks_between_rows_or_months(name):
    envs = gym.make_vec("RawMill-v0", 2, autoreset_mode="Disabled")
    policy, state = make_policy(name, envs), None
    observations, _ = envs.reset(seed=40)
    starts, lsf = np.ones(2, dtype=bool), []
    for step in range(120):
        if step == 50:
            starts = np.array([False, True])
            observations, _ = envs.reset(seed=[None, 0], options={"reset_mask": starts})
        actions, state = policy.predict(observations, state, starts)
        observations, _, _, starts, info = envs.step(actions)
        lsf.append(info["lsf"][1])
    np.testing.assert_allclose(lsf[50:], run(name, months=1).trace["lsf"][1:, 0], atol=1e-3)


@pytest.mark.parametrize("name", NAMES)
def test_predict_leaves_its_arguments_alone(name):
    env = gym.make("RawMill-v0")
    policy, state = make_policy(name, env), None
    observation, _ = env.reset(seed=0)
    for _ in range(45):
        before = copy.deepcopy((observation, state))
        action, next_state = policy.predict(observation, state)
        np.testing.assert_equal((observation, state), before)
        assert action in env.action_space
        observation, state = env.step(action)[0], next_state


def test_forgetting_to_pass_the_state_is_pointed_out():
    env = gym.make("RawMill-v0")
    env.reset(seed=0)
    with pytest.warns(UserWarning, match="no state in the middle of a month"):
        make_policy("pid", env).predict(env.step([0, 0])[0])


@pytest.mark.parametrize("name", ["pid", "pid-tuned", "dmc-tuned", "mpc-kalman"])
def test_no_windup_and_no_offset(name):
    needed = np.repeat([70.0, 90.0, 70.0], [5, 150, 245])
    trace = run(name, months=1, scenario=steady_table(needed), hours=400).trace
    assert trace["limestone"][150, 0] == pytest.approx(80)
    assert trace["limestone"][158, 0] < 78
    assert trace["lsf"][-1, 0] == pytest.approx(100, abs=0.05)


def test_cvxpy_gives_the_same_month_and_takes_extra_constraints():
    fast = run("constrained-dmc", months=1).trace["limestone"]
    stated = run("constrained-dmc", months=1, settings={"solver": "cvxpy"}).trace["limestone"]
    np.testing.assert_allclose(fast, stated, atol=1e-3)
    gentle = {
        "solver": "cvxpy",
        "constraints": lambda plan: [plan.moves <= 0.1, plan.moves >= -0.1],
    }
    moves = np.diff(run("constrained-dmc", months=1, settings=gentle).trace["limestone"][41:, 0])
    assert np.abs(moves).max() == pytest.approx(0.1, abs=1e-4)


def test_a_failed_solve_holds_the_feed_and_is_counted(monkeypatch):
    monkeypatch.setattr(
        adaptive_dmc, "free_response", lambda *a: np.full((len(a[1]), 13, 2), np.nan)
    )
    entry = evaluate("constrained-dmc", months=2, hours=50)
    assert entry.failed_solves == 2 * (50 - 41)
    np.testing.assert_allclose(
        entry.trend["limestone"][41:], entry.trend["limestone"][41], atol=1e-5
    )


def test_dmc_copes_with_a_feed_that_never_moved():
    rollout = run("dmc", months=1, scenario=steady_table(np.full(900, 95.0)), hours=900)
    assert all(np.isfinite(fit.covariance).all() for fit in rollout.state.memory)


def test_the_safeguards_do_not_act_in_ordinary_months():
    envs = gym.make_vec("RawMill-v0", 200)
    traces = []

    def watch(state):
        traces.extend(np.linalg.trace(fit.covariance).max() for fit in state.memory)

    run_months(envs, make_policy("dmc", envs), Suite(200), watch)
    assert 0 < max(traces) < 1 / least_squares.MIN_INFORMATION < least_squares.MAX_COVARIANCE_TRACE


INDEPENDENT = {  # means over 500 months: std, in band, crossings, std of the feeds, the two scores
    ("standard", "pid"): [5.26, 0.154, 0.675, 0.492, 138, 107, 4.81, 0.80, 1, 1],
    ("standard", "dmc"): [6.56, 0.209, 0.630, 0.413, 117, 85, 4.73, 0.77, 1.30, 1.85],
    ("standard", "hold"): [15.0, 0.357, 0.273, 0.220, 35, 40, None, None, 2.60, 5.9],
    ("stable", "pid"): [2.49, 0.054, 0.954, 0.932, 148, 115, 2.18, 0.33, 1, 1],
    ("stable", "dmc"): [2.79, 0.071, 0.936, 0.856, 133, 94, 2.15, 0.32, 1.22, 1.67],
}


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "name"), INDEPENDENT)
def test_the_figures_of_an_independent_implementation(scenario, name):
    # Uncontrolled months vary so much that 200 of them pin the mean only to about 3 %.
    months = 3000 if name == "hold" else 200
    ours, pid = (
        run(n, months, training=False, scenario=scenario, hours=400) for n in (name, "pid")
    )
    found = [v.mean() for m in ("std", "in_band", "crossings") for v in ours.metrics[m].values()]
    found += [ours.trace[feed].std() for feed in ("limestone", "additive")]
    found += [relative_score(ours.metrics[m], pid.metrics[m]).mean() for m in ("std", "silo_std")]
    tolerances = [0.035] * 6 + [0.08] * 2 + [0.03] * 2  # the feeds' spread is mostly between months
    for value, expected, tolerance in zip(
        found, INDEPENDENT[scenario, name], tolerances, strict=True
    ):
        assert expected is None or value == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize(
    ("name", "keywords", "settings", "message"),
    [
        ("pid", {"history": 2}, {}, "history of at least 3, not history=2"),
        ("dmc", {"history": 4}, {"taps": 5}, "history of at least 5"),
        ("dcm", {}, {}, "Did you mean 'dmc'"),
        ("dmc", {}, {"tap": 5}, "Did you mean 'taps'"),
        ("dmc", {}, {"prediction_horizon": 10**7}, "from 1 to 1,000"),
        ("pid", {}, {"kp": 0.1}, "kp must be like"),
        ("mpc-kalman", {}, {"predict_silo": True}, "observe=\\['silo'\\]"),
    ],
)
def test_bad_input_is_named(name, keywords, settings, message):
    with pytest.raises(ValueError, match=message):
        make_policy(name, gym.make("RawMill-v0", **keywords), **settings)


def test_a_foreign_env_or_observation_is_refused():
    with pytest.raises(ValueError, match="Expected a rawmill-gym env"):
        make_policy("pid", gym.make("CartPole-v1"))
    with pytest.raises(ValueError, match=r"shape \(32,\)"):
        make_policy("pid", gym.make("RawMill-v0")).predict(np.zeros(12))


@pytest.mark.parametrize("flagged", [False, True])
@pytest.mark.parametrize("name", ["dmc", "mpc-kalman"])
def test_next_step_autoreset_leaks_no_state(name, flagged):
    envs, env = gym.make_vec("RawMill-v0", 2, hours=50), gym.make("RawMill-v0", hours=50)
    policy, state, truncated = make_policy(name, envs), None, None
    observations, _ = envs.reset(seed=0)
    for _ in range(101):
        actions, state = policy.predict(observations, state, truncated if flagged else None)
        observations, _, _, truncated, _ = envs.step(actions)
    env.reset(seed=1)
    (observation, _), state = env.reset(), None
    for _ in range(50):
        action, state = policy.predict(observation, state)
        observation = env.step(action)[0]
    np.testing.assert_allclose(observations[1], observation, atol=1e-4)


def test_wrappers_that_rescale_are_refused():
    env = gym.make("RawMill-v0")
    make_policy("pid", gym.wrappers.ClipAction(gym.wrappers.RecordEpisodeStatistics(env)))
    for wrapped in (
        gym.wrappers.NormalizeObservation(env),
        gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1)),
        gym.wrappers.vector.NormalizeObservation(gym.make_vec("RawMill-v0", 2)),
    ):
        with pytest.raises(ValueError, match="changes the mill's observations or actions"):
            make_policy("pid", wrapped)
