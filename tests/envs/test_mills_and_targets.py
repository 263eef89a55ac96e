import dataclasses
import json

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from rawmill_gym import evaluate, make_policy, scale_for_learning
from rawmill_gym.envs.rollout import Suite, run_months
from rawmill_gym.process.plant import Mismatch
from rawmill_gym.process.table.fleet import STANDARD_MILL, STEADY_MILL, TRACK_FLEET
from rawmill_gym.process.table.generated import STANDARD


def settled_gain(env, **reset):
    _, info = env.reset(seed=0, **reset)
    for _ in range(30):
        *_, now = env.step([info["limestone"] + 1, info["additive"]])
    return now["lsf"] - 100


def test_the_fleet_fills_its_ranges_log_uniformly_and_hides_the_mill():
    envs = gym.make_vec("rawmill/fleet-v0", 2000)
    observations, info = envs.reset(seed=0)
    mills = envs.reveal()
    assert observations.shape == (2000, 34)
    assert not STANDARD_MILL.keys() & info.keys()
    for name in ("lsf_gain", "sm_gain", "sm_dead_time", "lab_delay_hours", "fast_hours"):
        low, high = np.log(np.sort(np.abs(dict(TRACK_FLEET.ranges)[name])))
        assert stats.kstest(np.log(abs(mills[name])), "uniform", (low, high - low)).pvalue > 1e-3
    assert (mills["sm_gain"] < 0).all()
    assert abs(np.corrcoef(mills["lsf_gain"], mills["sm_gain"])[0, 1]) < 0.08


def test_a_mill_holds_as_a_keyword_and_for_one_month_as_an_option():
    env = gym.make("RawMill-v0", action_mode="percent", mill=STEADY_MILL | {"lsf_gain": 5})
    assert settled_gain(env) == pytest.approx(5, rel=0.01)
    assert settled_gain(env, options={"mill": {"lsf_gain": 2}}) == pytest.approx(2, rel=0.01)
    assert settled_gain(env) == pytest.approx(5, rel=0.01)


def test_each_slot_gets_its_own_mill_and_equals_a_single_env():
    mills = [{"lsf_gain": 2}, None, {"lab_delay_hours": 6, "sm_gain": (-0.6, -0.2)}]
    envs = gym.make_vec("RawMill-v0", 3, observe=["mill"])
    _, info = envs.reset(seed=7, options={"mill": mills})
    assert info["lsf_gain"].tolist() == [2, 3.2, 3.2]
    batch = [envs.step(np.full((3, 2), 0.2))[0] for _ in range(12)][-1]
    for slot, mill in enumerate(mills):
        env = gym.make("RawMill-v0", observe=["mill"])
        env.reset(seed=7 + slot, options={"mill": mill})
        alone = [env.step([0.2, 0.2])[0] for _ in range(12)][-1]
        np.testing.assert_allclose(batch[slot], alone, atol=1e-5)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"mill": {"lsf_gian": 3}}, "lsf_gain"),
        ({"mill": {"lsf_gain": (1, 2, 3)}}, "two ends"),
        ({"mill": {"limestone_feed": 95}}, "limestone_feed"),
        ({"targets": (2.55, 100)}, "LSF and then SM"),
        ({"targets": {500: (100, 2.5)}}, "400 hours"),
    ],
)
def test_what_cannot_be_meant_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make("RawMill-v0", **keywords)


@pytest.mark.parametrize(
    "name", ["pid", "pid-tuned", "dmc-tuned", "mpc-kalman", "mpc-adaptive", "oracle", "apg-fleet"]
)
def test_policies_follow_a_step_of_the_targets(name):
    envs = gym.make_vec("RawMill-v0", 1, mill=STEADY_MILL, targets={20: (104, 2.4)}, hours=200)
    rollout = run_months(envs, make_policy(name, envs), Suite(1))
    assert rollout.trace["lsf"][15] == pytest.approx(100, abs=0.05)
    assert rollout.trace["lsf"][-40:].mean() == pytest.approx(104, abs=0.15)
    assert rollout.trace["sm"][-40:].mean() == pytest.approx(2.4, abs=0.005)
    squares = [(rollout.metrics["std"][k] / band) ** 2 for k, band in (("lsf", 5), ("sm", 0.1))]
    assert rollout.rewards.mean() == pytest.approx(-np.mean(squares))


def test_a_result_on_a_mill_of_ones_own_is_stored_and_verified(rawmill):
    steps = {"targets": {50: np.array([102, 2.5])}, "disturbances": {80: (1, 0)}}
    evaluate("pid-tuned", months=3, mill={"lsf_gain": (2, 5)}, **steps).save("own.json")
    assert "Verified" in rawmill("leaderboard", "own.json", "--verify").out
    rawmill("benchmark", "pid-tuned", "--months", 3, "--mill", "lsf_gain=2:5", "--json", "b.json")
    with open("b.json") as file:
        assert json.load(file)["departures"] == {"mill": {"lsf_gain": [2, 5]}}
    assert "foreign" in rawmill("leaderboard", "own.json", "b.json", status=2).err


def test_simulate_steps_a_target_and_a_disturbance(rawmill):
    steps = ["--step", "lsf_target=103@20", "--step", "limestone=+2@100"]
    rawmill("simulate", "pid", "--steady", "--hours", 200, *steps)
    rows = np.genfromtxt("simulation.csv", delimiter=",", names=True, encoding="utf-8-sig")
    assert rows["lsf"][[19, 99, 200]] == pytest.approx([100, 103, 103], abs=0.01)
    assert rows["limestone"][[99, 200]] == pytest.approx(65 + 3 / 3.2 - np.array([0, 2]), abs=0.01)
    assert rows["lsf_target"][[19, 20]].tolist() == [100, 103]
    for step, message in [("lsf=103@9", "lsf_target"), ("lsf_target=103", "Write it like")]:
        assert message in rawmill("simulate", "pid", "--step", step, status=2).words
    assert "oracle is not told" in rawmill("simulate", "oracle", *steps, status=2).words


def test_the_oracle_holds_the_targets_of_a_reset():
    env = gym.make("RawMill-v0", mill=STEADY_MILL, observe=["targets"])
    policy, state = make_policy("oracle", env), None
    observation, _ = env.reset(seed=0, options={"targets": (94, 2.4)})
    for _ in range(30):
        action, state = policy.predict(observation, state)
        observation, *_, info = env.step(action)
    assert (info["lsf"], info["sm"]) == pytest.approx((94, 2.4), abs=1e-3)


def test_the_revealed_mill_is_the_true_one_under_a_mismatch():
    env = gym.make("RawMill-v0", scenario=dataclasses.replace(STANDARD, mismatch=Mismatch(2, 3, 4)))
    env.reset(seed=0)
    told = [env.reveal()[name].item() for name in ("lsf_gain", "sm_time_constant", "sm_dead_time")]
    assert told == pytest.approx([6.4, 1.05, 1.6])


def test_a_scored_policy_is_told_neither_the_disturbances_nor_the_mill():
    class Curious:
        def __init__(self, env):
            assert not env.unwrapped.settings.scenario.disturbances

        def __call__(self, observation):
            return observation[2:4]

    def peeking(observation):
        gym.make("rawmill/fleet-v0", observe=["mill"]).reset(options={"month": 0})

    assert evaluate(Curious, months=1, hours=20, disturbances={7: (2, 0)}).score > 0
    with pytest.raises((RuntimeError, ValueError), match="privileged"):
        evaluate(peeking, "fleet", months=1)


def test_the_learning_scale_tells_mills_apart_and_follows_the_targets():
    env = scale_for_learning(gym.make("RawMill-v0", observe=["mill"]))
    gains = [env.reset(options={"mill": {"lsf_gain": gain}})[0][32] for gain in (1.6, 4.8, 8)]
    assert gains == pytest.approx([-0.5, 0.5, 1.5])
    envs = gym.make_vec("RawMill-v0", 64, targets={50: (110, 2.8)}, reward="silo")
    policy = make_policy("pid", envs)
    scale_for_learning(envs)
    assert run_months(envs, policy, Suite(64)).rewards.mean() == pytest.approx(-0.2, abs=0.03)


def test_there_is_no_score_where_the_reference_has_no_error():
    with pytest.raises(ValueError, match="no LSF error"):
        evaluate("mpc-kalman", months=2, hours=60, mill=STEADY_MILL, disturbances={20: (0, 0.2)})


def test_a_model_that_observes_its_targets_is_scored_with_or_without_steps():
    from stable_baselines3 import PPO

    def model(*signals):
        return PPO("MlpPolicy", gym.make("RawMill-v0", observe=signals), seed=0)

    short = {"months": 2, "hours": 20}
    seeing = model("targets", "silo")
    plain = evaluate(seeing, "silo", **short)
    assert plain.agrees_with(evaluate(seeing, "silo", targets={1: (100, 2.55)}, **short))
    with pytest.raises(ValueError, match="cannot see targets that change"):
        evaluate(model(), targets={5: (102, 2.55)}, **short)
    with pytest.raises(ValueError, match="may not see"):
        evaluate(model("mill"), **short)
