"""The contracts that other libraries rely on."""

import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from stable_baselines3.common.env_util import make_vec_env

import rawmill_gym
from rawmill_gym.envs.tracks import TRACKS

STILL = np.zeros(2, np.float32)
each_track = pytest.mark.parametrize("track", TRACKS)


def month_length(env):
    env.reset(seed=0)
    action, steps = np.zeros(env.action_space.shape), 1
    while not np.any(env.step(action)[3]):
        steps += 1
    return steps


@each_track
def test_a_tracks_id_is_the_env_that_is_scored(track):
    by_id, scored = gym.make_vec(f"rawmill/{track}-v0", 1), TRACKS[track].make(1)
    for envs in (by_id, scored):
        envs.reset(options={"month": 2})
    still = np.zeros(scored.action_space.shape)
    np.testing.assert_equal(by_id.step(still), scored.step(still))
    single = gym.make(f"rawmill/{track}-v0")
    assert gym.make(EnvSpec.from_json(single.spec.to_json())).unwrapped.settings == scored.settings


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_the_spec_reports_the_months_length_and_never_cuts_it(make):
    assert make("RawMill-v0").spec.max_episode_steps == 400
    env = make("rawmill/silo-v0", hours=500, sample_hours=0.5)
    assert env.spec.max_episode_steps == month_length(env) == 1000
    assert month_length(make(make("RawMill-v0").spec, hours=450)) == 450
    env = make("RawMill-v0", max_episode_steps=7)
    assert env.spec.max_episode_steps == month_length(env) == month_length(make(env.spec)) == 7
    with pytest.warns(UserWarning, match="hours=1000"):
        make("RawMill-v0", max_episode_steps=1000).reset()


def test_time_aware_observations_and_torchrls_offer_of_a_keyword():
    env = gym.wrappers.TimeAwareObservation(gym.make("RawMill-v0"), normalize_time=True)
    env.reset(seed=0)
    assert env.step(STILL)[0][-1] == pytest.approx(1 / 400)
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gym.make("RawMill-v0", frameskip=1)


@pytest.mark.parametrize("make", [gym.make, lambda name: gym.make_vec(name, 2)])
def test_np_random_governs_unseeded_months(make):
    def starts(env, **keywords):
        return np.array([env.reset(**keywords)[0], env.reset()[0]])

    env, twins = make("RawMill-v0"), [make("RawMill-v0") for _ in range(3)]
    np.testing.assert_equal(starts(env), starts(env, seed=env.np_random_seed))
    for twin, seed in zip(twins, (1, 1, 2), strict=True):
        twin.np_random = np.random.default_rng(seed)
    one, same, other = map(starts, twins)
    assert (one == same).all()
    assert (one != other).any()
    assert (one[0] != one[1]).any()


def test_a_spec_with_an_enum_is_json():
    spec = gym.make_vec("RawMill-v0", 2, autoreset_mode=gym.vector.AutoresetMode.SAME_STEP).spec
    assert gym.make_vec(EnvSpec.from_json(spec.to_json())).autoreset_mode.value == "SameStep"


@pytest.mark.parametrize(
    "options",
    [
        [{"month": 1, "suite_seed": 5}, {"month": 1, "suite_seed": 6}, {"month": 1}],
        [{}, {"month": 4}, {}],
    ],
)
def test_the_sb3_adapter_answers_for_each_slot_as_sb3s_own_does(options):
    def story(envs):
        envs.seed(3)
        envs.set_options(options)
        told = [envs.reset()]
        for _ in range(3):
            observations, rewards, dones, infos = envs.step(np.zeros((3, 2), np.float32))
            told += [observations, rewards, dones, [info["TimeLimit.truncated"] for info in infos]]
        told += [[state["e_lsf"] for state in envs.env_method("reveal", indices=[2, 0])]]
        told += [envs.env_method("reset", seed=9, indices=1)[0][0], envs.step(np.zeros((3, 2)))[0]]
        envs.set_attr("note", 1)
        envs.set_attr("note", 2, indices=[1])
        return [*told, envs.get_attr("note"), envs.get_attr("action_space")[0].shape]

    theirs = make_vec_env("RawMill-v0", 3, env_kwargs={"hours": 2})
    for ours, right in zip(
        story(rawmill_gym.make_sb3_env(num_envs=3, hours=2)), story(theirs), strict=True
    ):
        np.testing.assert_allclose(np.array(ours, float), np.array(right, float), atol=1e-5)


@each_track
@pytest.mark.parametrize("steps", [0, 5])
def test_a_fork_has_its_own_future_and_leaves_the_envs_alone(track, steps):
    still = np.zeros(TRACKS[track].settings().interface.action_size)

    def started():
        env = gym.make(f"rawmill/{track}-v0", hours=8)
        env.reset(seed=0)
        for _ in range(steps):
            env.step(still)
        return env

    def future(env):
        return [env.step(still)[4]["lsf"] for _ in range(8 - steps)] + [env.reset()[1]["clay"]]

    env = started()
    one, same, *others = (future(env.fork(seed)) for seed in (1, 1, 2, None, None))
    assert one == same
    assert future(env) == (true := future(started()))
    assert all(len(set(values)) == 5 for values in zip(one, true, *others, strict=True))


@pytest.mark.parametrize("size", [600, 1100])
@pytest.mark.parametrize("depth", [1, 2])
def test_forks_go_on_by_the_law_from_the_same_hidden_state(size, depth):
    """The log of the gain is AR(1): z(k+1) = a z(k) + sqrt(1 - a^2) w, a = exp(-1 / 10)."""
    envs = gym.make_vec("RawMill-v0", size)
    envs.reset(seed=0)
    for _ in range(depth):
        for _ in range(9):
            used = np.log(envs.reveal()["kg_lsf"] / 3.2) / 0.2
            envs.step(np.zeros((size, 2)))
        parent, envs = envs, envs.fork(0)
    fresh, true = (
        np.log(e.reveal()["kg_lsf"] / 3.2) / 0.2 - np.exp(-0.1) * used for e in (envs, parent)
    )
    assert fresh.std() == pytest.approx(np.sqrt(1 - np.exp(-0.2)), rel=0.1)
    assert abs(np.corrcoef(fresh, true)[0, 1]) < 0.15


def test_a_table_cannot_fork(reference_table):
    env = gym.make("RawMill-v0", scenario=reference_table)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="one future"):
        env.fork()


@pytest.mark.parametrize("track", ["standard", "economic"])
def test_the_constraint_cost_is_being_out_of_band(track):
    bare, costs = gym.make(f"rawmill/{track}-v0"), []
    env = rawmill_gym.ConstraintCost(gym.make(f"rawmill/{track}-v0"))
    policy, state = rawmill_gym.make_policy("pid", bare), None
    observation, _ = env.reset(options={"month": 0})
    bare.reset(options={"month": 0})
    for _ in range(400):
        action, state = policy.predict(observation, state)
        observation, *_, info = env.step(action)
        costs.append(info["cost"])
        assert info.get("tonne_cost") == bare.step(action)[4].get("cost")
        if track == "standard":
            assert info["cost"] == (abs(info["lsf"] - 100) > 5 or abs(info["sm"] - 2.55) > 0.1)
    if track == "economic":
        share = rawmill_gym.evaluate("pid", track, months=1).metrics["silo_off_spec"]["share"]
        assert 0 < np.mean(costs) == pytest.approx(share)


@pytest.mark.parametrize("kind", ["single", "vector", "sb3"])
def test_the_public_scaling_is_that_of_the_shipped_agents(kind):
    """So a shipped network, run bare through the wrapper, repeats its own month."""
    bare = gym.make("rawmill/silo-v0")
    policy = rawmill_gym.make_policy("ppo", bare)
    make = {"single": gym.make, "vector": gym.make_vec, "sb3": rawmill_gym.make_sb3_env}[kind]
    env = rawmill_gym.scale_for_learning(make("rawmill/silo-v0"))
    features = (env.seed(0) and env.reset()) if kind == "sb3" else env.reset(seed=0)[0]
    (observation, _), rewards = bare.reset(seed=0), []
    for _ in range(399):
        agent = policy.agent
        [outputs], _ = agent.network.forward(np, agent.weights, np.atleast_2d(features), None)
        features, reward, *_, info = env.step(outputs if kind == "single" else outputs[None])
        observation, *_, right = bare.step(policy.predict(observation)[0])
        assert (info[0] if kind == "sb3" else info)["lsf"] == pytest.approx(right["lsf"], abs=0.01)
        rewards.append(reward)
    assert -0.2 < np.mean(rewards) < 0


@pytest.mark.slow
def test_compiled_loops_follow_an_edit_of_the_formulas(tmp_path):
    shutil.copytree(Path(rawmill_gym.__file__).parent, tmp_path / "rawmill_gym")
    code = (
        "import gymnasium as gym, numpy as np, rawmill_gym\n"
        "for size in (1, 1024):\n"
        "    envs = gym.make_vec('RawMill-v0', size); envs.reset(seed=0)\n"
        "    print(round([envs.step(np.zeros((size, 2))) for _ in range(3)][-1][4]['lsf'][0], 6))"
    )
    streams, seen = tmp_path / "rawmill_gym/process/streams.py", []
    for _ in range(2):
        done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
        plain, compiled = done.stdout.split()
        seen += {plain, compiled}
        streams.write_text(streams.read_text().replace("uint64(27)", "uint64(26)"))
    assert len(seen) == len(set(seen)) == 2
