import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import rawmill_gym
from rawmill_gym.envs.rollout import Suite, run_months
from rawmill_gym.envs.tracks import TRACKS, nearest_track
from rawmill_gym.process.oxide.scenario import OXIDE_SCENARIOS
from rawmill_gym.support.errors import InputError

ENV = "RawMillChem-v0"
EXTRAS = {
    "standard": [],
    "five-feeders": [],
    "quarry": ["am"],
    "lab-faults": ["am", "missing", "late"],
    "analyser": ["am", "belt_lsf", "belt_sm", "belt_am"],
    "economic": [
        *("am", "limestone_price", "clay_price", "additive_price"),
        *("silo_reading_lsf", "silo_reading_sm"),
    ],
}


def roll(track, name="pid", months=20):
    envs = TRACKS[track].make(months)
    return run_months(envs, rawmill_gym.make_policy(name, envs), Suite(months, training=True))


@pytest.mark.parametrize("scenario", OXIDE_SCENARIOS)
def test_gymnasium_finds_no_fault(scenario):
    env = gym.make(ENV, scenario=scenario)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env, skip_render_check=True)
    assert [channel.key for channel in env.settings.interface.extras] == EXTRAS[scenario]


@pytest.mark.parametrize("scenario", OXIDE_SCENARIOS)
def test_a_slot_equals_a_single_env_and_shows_nothing_hidden(scenario):
    keywords = {"scenario": scenario, "hours": 30, "sample_hours": 0.5}
    env, envs = gym.make(ENV, **keywords), gym.make_vec(ENV, 3, **keywords)
    np.testing.assert_allclose(envs.reset(seed=4)[0][2], env.reset(seed=6)[0], atol=1e-5)
    for actions in np.random.default_rng(0).uniform(-1, 1, (60, *envs.action_space.shape)):
        observations, rewards, *_ = envs.step(actions)
        observation, reward, _, truncated, info = env.step(actions[2])
        np.testing.assert_allclose(observations[2], observation, atol=1e-5)
        assert rewards[2] == pytest.approx(reward)
        assert observation in env.observation_space
    assert truncated
    public = {"lsf", "sm", "am", *env.settings.scenario.plant.names, "cost", *EXTRAS[scenario]}
    assert set(info) <= public


def test_rewards_and_metrics_are_on_the_truth_and_not_on_the_reading():
    rollout = roll("lab-faults")
    trace, std = rollout.trace, rollout.metrics["std"]
    np.testing.assert_allclose(std["lsf"] ** 2, ((trace["true_lsf"][1:] - 100) ** 2).mean(axis=0))
    expected = -((std["lsf"] / 5) ** 2 + (std["sm"] / 0.1) ** 2) / 2
    np.testing.assert_allclose(rollout.rewards.mean(axis=0), expected)
    assert (trace["lsf"] - trace["true_lsf"]).std() > 2


def test_the_observed_silo_is_a_noisy_reading():
    envs = gym.make_vec(ENV, 500, observe=["silo"])
    envs.reset(seed=0)
    observations = envs.step(np.zeros((500, 2)))[0]
    assert 0.5 < (100 + 5 * observations[:, -2] - envs.signal("silo_lsf")).std() < 1.2


@pytest.mark.parametrize("period", [1, 0.25])
def test_the_crossing_return_is_the_count_of_crossings(period):
    envs = TRACKS["lab-faults"].changed(reward="crossing", sample_hours=period, hours=20).make(40)
    rollout = run_months(envs, rawmill_gym.make_policy("hold", envs), Suite(40))
    counted = np.mean(list(rollout.metrics["crossings"].values()), axis=0)
    np.testing.assert_array_equal(rollout.rewards[1:].sum(axis=0), counted)
    on_target = np.abs(rollout.trace["true_lsf"][0] - 100) < 1e-9
    assert on_target.mean() > 0.5
    assert not rollout.rewards[0, on_target].any()


def test_the_economic_return_is_the_scored_metric():
    rollout = roll("economic")
    scored = rollout.metrics[TRACKS["economic"].scored]["per_tonne"]
    np.testing.assert_allclose(-rollout.rewards.mean(axis=0), scored)
    assert scored.min() > 0


@pytest.mark.parametrize("sm_aim", [2.67, 3.0, 4.0])
def test_a_cheap_month_outside_the_band_loses(sm_aim):
    envs = TRACKS["economic"].make(20)
    tuned = rawmill_gym.make_policy("pid-tuned", envs, offsets=(0, 0))

    class Cheat:
        def predict(self, observation, state, episode_start, deterministic):
            shifted = observation.copy()
            shifted[:, 1:32:4] -= (sm_aim - 2.55) / 0.1
            return tuned.predict(shifted, state, episode_start)

    cheat, pid = run_months(envs, Cheat(), Suite(20, training=True)), roll("economic")
    for metric, sign in (("cost", -1), ("excess_cost", 1)):
        gap = cheat.metrics[metric]["per_tonne"] - pid.metrics[metric]["per_tonne"]
        assert (sign * gap > 0).all()
    assert cheat.metrics["silo_off_spec"]["share"].min() > 0.5


def test_the_economic_reward_needs_prices():
    with pytest.raises(InputError, match=r"\[market\]"):
        gym.make(ENV, reward="economic")


def test_a_users_plant_runs_with_its_own_limits_and_its_nearest_track(repository):
    env = gym.make(ENV, scenario=repository / "data" / "plant.toml", action_mode="percent")
    _, info = env.reset(seed=0)
    assert (info["lsf"], info["sm"]) == pytest.approx((98, 2.45))
    assert env.action_space.high.tolist() == [88, 4]
    assert nearest_track(env.settings).name == "economic"
    assert (
        gym.envs.registration.EnvSpec.from_json(env.spec.to_json()).make().reset(seed=0)[1] == info
    )


def test_a_first_step_loads_no_heavy_library():
    code = (
        "import sys, gymnasium\n"
        f"env = gymnasium.make('rawmill_gym:{ENV}', scenario='economic')\n"
        "env.reset(); env.step([0, 0])\n"
        "print(sorted({'scipy', 'cvxpy', 'matplotlib', 'torch'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
