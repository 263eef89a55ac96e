import functools
import json
import pickle
from collections import OrderedDict
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib
import stable_baselines3 as sb3
import torch
import yaml
from gymnasium import wrappers as w
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecNormalize,
)

from rawmill_gym import ConstraintCost, evaluate, make_policy, make_sb3_env, scale_for_learning

pytestmark = pytest.mark.filterwarnings("error::UserWarning:rawmill_gym")


class Gentle(gym.ActionWrapper):
    def action(self, action):
        return 0.3 * action


class Smoothed(gym.Wrapper):
    """Keeps its spaces, and has memory."""

    def reset(self, **keywords):
        self.last = 0
        return self.env.reset(**keywords)

    def step(self, action):
        self.last = 0.8 * self.last + 0.2 * action
        return self.env.step(self.last)


class Halved(VecEnvWrapper):
    def reset(self):
        return self.venv.reset() / 2

    def step_wait(self):
        observations, *rest = self.venv.step_wait()
        return observations / 2, *rest


class Choices(gym.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.action_space = gym.spaces.Discrete(5)

    def action(self, action):
        return np.array([action - 2, 2 - action]) / 20

    def action_masks(self):
        return np.array([False, False, False, True, False])


def batch(env):
    return DummyVecEnv([lambda: env])


def frames(env):
    return w.FlattenObservation(w.FrameStackObservation(env, 8))


def trained(env, policy="MlpPolicy", seed=0, **keywords):
    model = sb3.PPO(policy, env, n_steps=8, batch_size=8, n_epochs=1, seed=seed, **keywords).learn(
        16
    )
    with torch.no_grad():  # a new network barely answers, and would hide a wrong observation
        model.policy.action_net.weight *= 30
    return model


def actor(model, **more):
    def new():
        state = [None]

        def act(observation):
            action, state[0] = model.predict(observation, state[0], deterministic=True, **more)
            return action

        return act

    return new


def frozen(statistics, env):
    envs = pickle.loads(pickle.dumps(statistics))
    envs.set_venv(env)
    envs.training = False
    return envs


def without_label(model):
    """As a model of the first release is."""
    for space in (model.observation_space, model.action_space):
        vars(space).pop("rawmill_label", None)
    return model


@pytest.mark.parametrize(
    "keywords", [{"action_mode": "increment", "history": 3}, {"bands": (2, 0.3)}], ids=str
)
@pytest.mark.parametrize(
    "make", [gym.make, make_sb3_env, functools.partial(make_vec_env, n_envs=2)]
)
def test_a_model_brings_its_envs_keywords_live_or_zipped(judge, make, keywords):
    given = {"env_kwargs": keywords} if isinstance(make, functools.partial) else keywords
    model = trained(make("RawMill-v0", **given))
    model.save("m.zip")
    right = judge.looped(actor(model), **keywords)
    for policy in (model, model.policy, "m.zip", sb3.PPO.load("m.zip")):
        assert judge.scored(policy) == right
    with pytest.raises(ValueError, match="as in training, not 'percent'"):
        judge.scored("m.zip", action_mode="percent")


@pytest.mark.parametrize(
    ("wrap", "keywords", "bare_zip"),
    [
        (frames, {"history": 1}, "refused"),
        (Gentle, {}, "refused"),
        (lambda env: w.RescaleAction(env, np.float32(-3), np.float32(3)), {}, "refused"),
        (lambda env: w.TimeLimit(Smoothed(env), 10), {}, "doubted"),
        (lambda env: Halved(batch(env)), {}, "doubted"),
        (lambda env: VecFrameStack(batch(env), 8), {"history": 1}, "right"),
        (scale_for_learning, {"action_mode": "increment"}, "right"),
        (lambda env: w.NormalizeReward(ConstraintCost(env)), {}, "right"),
    ],
)
def test_wrappers_come_with_a_live_model_and_can_be_given_to_a_zip(judge, wrap, keywords, bare_zip):
    model = trained(wrap(gym.make("RawMill-v0", hours=30, **keywords)))
    model.save("m.zip")
    right = judge.looped(actor(model), wrap, **keywords)
    assert judge.scored(model) == right
    assert judge.scored("m.zip", wrappers=wrap) == right
    if bare_zip == "right":
        assert judge.scored("m.zip") == right
    else:
        outcome = pytest.raises(ValueError, match="wrappers=")
        with outcome if bare_zip == "refused" else pytest.warns(UserWarning, match="wrappers="):
            judge.scored("m.zip")


def test_normalisation_and_frames_in_either_order(judge, rawmill):
    for order in (1, -1):
        steps = [VecNormalize, functools.partial(VecFrameStack, n_stack=3)][::order]
        model = trained(steps[1](steps[0](make_sb3_env(num_envs=2, history=2))))
        model.save("m.zip")
        statistics = model.get_vec_normalize_env()
        statistics.save("stats.pkl")
        count = statistics.obs_rms.count
        steps[(1 - order) // 2] = functools.partial(frozen, statistics)
        right = judge.looped(actor(model), lambda env, s=steps: s[1](s[0](batch(env))), history=2)
        assert judge.scored(model) == right
        assert judge.scored("m.zip", wrappers="stats.pkl") == right
        assert (statistics.training, statistics.obs_rms.count) == (True, count)
        for lost in ("m.zip", model.policy):
            with pytest.raises(ValueError, match="VecNormalize"):
                judge.scored(lost)
    quick = ("--months", 2, "--hours", 20)
    rawmill("benchmark", "m.zip", "--wrappers", "stats.pkl", *quick, "--json", "r.json")
    assert "Verified" in rawmill("leaderboard", "r.json", "--verify").out


def test_each_seed_needs_the_statistics_that_are_its_own(judge):
    Path("runs").mkdir()
    models = [trained(VecNormalize(make_sb3_env()), seed=seed) for seed in range(2)]
    for seed, model in enumerate(models):
        model.save(f"runs/{seed}.zip")
        model.env.save(f"runs/{seed}.pkl")
    right = pytest.approx(np.array([judge.scored(model) for model in models]))
    assert judge.scored("runs", wrappers="{name}.pkl") == right
    assert judge.scored([evaluate(model, months=3, hours=30) for model in models]) == right
    with pytest.raises(ValueError, match="several were given the same"):
        judge.scored("runs", wrappers="runs/0.pkl")
    with pytest.warns(UserWarning, match="VecNormalize of another env"):
        judge.scored("runs/1.zip", wrappers="runs/0.pkl")
    with pytest.raises(ValueError, match="trained without VecNormalize"):
        judge.scored(trained(make_sb3_env()), wrappers="runs/0.pkl")
    with pytest.raises(ValueError, match="has seen no data"):
        judge.scored(sb3.PPO.load("runs/0.zip", VecNormalize(make_sb3_env())))


def test_normalised_rewards_need_nothing_and_an_env_of_ones_own_is_doubted(judge):
    model = trained(VecNormalize(make_sb3_env(), norm_obs=False))
    model.save("m.zip")
    assert judge.scored("m.zip") == judge.looped(actor(model))

    class Holder(gym.Env):
        def __init__(self):
            self.mill = mill = gym.make("RawMill-v0")
            self.observation_space, self.action_space = mill.observation_space, mill.action_space
            self.step = lambda action: mill.step(action / 9)

        def reset(holder, **keywords):
            return holder.mill.reset(**keywords)

    trained(Holder()).save("m.zip")
    with pytest.warns(UserWarning, match="trained under Holder"):
        judge.scored("m.zip")


def test_training_that_goes_on_elsewhere_outdates_the_label(judge):
    trained(make_sb3_env()).save("m.zip")
    model = sb3.PPO.load("m.zip", Gentle(gym.make("RawMill-v0", action_mode="increment"))).learn(8)
    model.save("m.zip")
    right = judge.looped(actor(model), Gentle, action_mode="increment")
    assert judge.scored(model) == right
    assert judge.scored("m.zip", action_mode="increment", wrappers=Gentle) == right
    with pytest.warns(UserWarning, match="does not record") as said:
        judge.scored("m.zip")
    assert len(said) == 2

    model = trained(make_sb3_env()).learn(8, reset_num_timesteps=False)
    model.save("m.zip")
    assert judge.scored("m.zip") == judge.looped(actor(model))


def test_a_folders_seeds_are_all_found_and_must_be_alike(judge):
    Path("runs/second").mkdir(parents=True)
    model = trained(make_sb3_env())
    model.save("runs/first.zip")
    model.learn(8, reset_num_timesteps=False).save("runs/second/model.zip")
    with pytest.warns(UserWarning, match="after 16 steps; .* after 24 steps"):
        assert len(judge.scored("runs")) == 2


def test_a_model_loaded_on_a_barer_env_is_refused(judge):
    trained(VecNormalize(make_sb3_env())).save("m.zip")
    with pytest.raises(ValueError, match="VecNormalize"):
        judge.scored(sb3.PPO.load("m.zip", gym.make("RawMill-v0")))
    with pytest.raises(ValueError, match="VecNormalize"):
        make_policy("m.zip", gym.make("RawMill-v0"))
    make_policy("m.zip", VecNormalize(make_sb3_env()))


def test_a_zip_without_a_label_is_doubted_until_all_is_stated(judge):
    model = without_label(trained(gym.make("RawMill-v0", history=3, action_mode="increment")))
    model.save("m.zip")
    with pytest.warns(UserWarning, match="does not record") as said:
        assert evaluate("m.zip", months=1, hours=5).doubts
    assert len(said) == 2
    right = judge.looped(actor(model), history=3, action_mode="increment")
    assert judge.scored("m.zip", action_mode="increment", wrappers=[]) == right

    off_policy = sb3.SAC("MlpPolicy", VecNormalize(make_sb3_env()), buffer_size=50).learn(20)
    for other, message in [
        (trained(VecNormalize(make_sb3_env())), "VecNormalize"),
        (off_policy, "VecNormalize"),
        (trained(VecFrameStack(make_sb3_env(history=1), 8)), "under wrappers"),
        (trained(gym.make("rawmill/analyser-v0")), "another track"),
    ]:
        without_label(other).save("m.zip")
        with pytest.raises(ValueError, match=message):
            judge.scored("m.zip", action_mode="normalized")


@pytest.mark.parametrize(
    "name",
    [n for m in (sb3, sb3_contrib) for n in m.__all__ if n[1] < "a" or "PPO" in n or n == "CrossQ"],
)
def test_the_zip_of_every_algorithm_loads(judge, name):
    algorithm = getattr(sb3, name, None) or getattr(sb3_contrib, name)
    wrap = Choices if "DQN" in name or "Maskable" in name else lambda env: env
    options = {"buffer_size": 50} if hasattr(algorithm, "load_replay_buffer") else {}
    options |= {"use_sde": True} if name in ("A2C", "SAC") else {}
    options |= {"zero_policy": False} if name == "ARS" else {}
    policy = "MlpLstmPolicy" if "Recurrent" in name else "MlpPolicy"
    model = algorithm(policy, wrap(gym.make("RawMill-v0")), seed=0, **options)
    if "gae_lambda" not in vars(model) and name != "ARS":
        model.learn(5)
    model.save("m.zip")
    masks = {"action_masks": Choices.action_masks(None)} if "Maskable" in name else {}
    given = wrap if wrap is Choices else None
    assert judge.scored("m.zip", wrappers=given) == judge.looped(actor(model, **masks), wrap)


def test_a_custom_policy_class_loads(judge):
    class Doubled(ActorCriticPolicy):
        def _predict(self, observation, deterministic=False):
            return 2 * super()._predict(observation, deterministic)

    model = trained(gym.make("RawMill-v0"), Doubled)
    model.save("m.zip")
    assert judge.scored("m.zip") == judge.looped(actor(model))


@pytest.mark.parametrize("has_label", [True, False])
def test_a_run_of_rl_zoo3(judge, has_label):
    keywords = {"action_mode": "increment", "history": 2}
    envs = make_vec_env(
        "RawMill-v0",
        2,
        env_kwargs=keywords,
        wrapper_class=w.ClipReward,
        wrapper_kwargs={"min_reward": -9},
    )
    model = trained(VecFrameStack(VecNormalize(envs), 2))
    run = Path("logs/ppo/RawMill-v0_1")
    (run / "RawMill-v0").mkdir(parents=True)
    for name in ("RawMill-v0", "best_model", "rl_model_8_steps"):
        (model if has_label else without_label(model)).save(run / name)
    statistics = model.get_vec_normalize_env()
    statistics.save(run / "RawMill-v0/vecnormalize.pkl")
    wrapper = [{"gymnasium.wrappers.ClipReward": {"min_reward": -9}}]
    for name, content in {
        "config": OrderedDict(normalize=True, frame_stack=2, env_wrapper=wrapper),
        "args": OrderedDict(env="RawMill-v0", env_kwargs=keywords),
    }.items():
        (run / f"RawMill-v0/{name}.yml").write_text(yaml.dump(content))
    right = judge.looped(
        actor(model), lambda env: VecFrameStack(frozen(statistics, batch(env)), 2), **keywords
    )
    for path in (run / "best_model.zip", run, run.parent):
        assert judge.scored(path) == right
    (run / "RawMill-v0/vecnormalize.pkl").unlink()
    with pytest.raises(ValueError, match=r"vecnormalize\.pkl is missing"):
        judge.scored(run)


@pytest.mark.slow
def test_wrappers_in_other_processes_are_asked_for(judge):
    envs = SubprocVecEnv([lambda: Gentle(gym.make("rawmill_gym:RawMill-v0", history=2))], "fork")
    model = trained(envs)
    with pytest.raises(ValueError, match="trained under Gentle"):
        judge.scored(model)
    envs.close()
    with pytest.warns(UserWarning, match="does not record the"):
        judge.scored(model)
    assert judge.scored(model, wrappers=Gentle, action_mode="normalized") == judge.looped(
        actor(model), Gentle, history=2
    )


@pytest.mark.parametrize("kind", ["single", "sync", "native"])
def test_any_librarys_policy_under_the_env_that_it_was_trained_on(judge, kind):
    def wrap(env):
        env = w.NormalizeObservation(w.ClipAction(w.RecordEpisodeStatistics(env)))
        return w.TransformObservation(env, lambda o: o.clip(-2, 2), env.observation_space)

    if kind == "native":
        normaliser = w.vector.NormalizeObservation(gym.make_vec("RawMill-v0", 2, history=2))
        envs = w.vector.ClipAction(w.vector.RescaleAction(normaliser, -1, 1))
        envs = w.vector.NormalizeReward(envs)
    else:
        envs = wrap(gym.make("RawMill-v0", history=2))
        normaliser = envs.env
        envs = gym.vector.SyncVectorEnv([lambda env=envs: env]) if kind == "sync" else envs
    envs.reset(seed=0)
    for _ in range(50):
        envs.step(envs.action_space.sample())
    network = torch.nn.Linear(8, 2)
    mean, deviation = normaliser.obs_rms.mean, np.sqrt(normaliser.obs_rms.var + 1e-8)
    bound = np.inf if kind == "native" else 2

    def by_hand(observation):
        features = ((observation - mean) / deviation).clip(-bound, bound)
        return network(torch.tensor(features, dtype=torch.float32)).detach().numpy()

    scored = judge.scored(lambda o: network(torch.as_tensor(o)), wrappers=envs)
    assert scored == judge.looped(lambda: by_hand, history=2)


class Peeking(gym.ObservationWrapper):
    def observation(self, observation):
        return observation + self.unwrapped.fork().step([0, 0])[0]


class ShowingReward(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation + np.float32(reward), reward, *rest


@pytest.mark.parametrize(
    ("wrappers", "message"),
    [
        (w.NormalizeObservation, "has seen no data"),
        ([VecNormalize], "has seen no data"),
        (lambda envs: VecNormalize(envs), "DummyVecEnv"),
        (lambda env: None, "must give a Gymnasium env"),
        (Peeking, "privileged"),
        (ShowingReward, "pass on the reward"),
        (Halved(make_sb3_env(num_envs=2)), "played alone"),
        ("gone.py:wrap", "no such thing"),
    ],
)
def test_wrappers_that_would_give_a_false_score_are_refused(judge, wrappers, message):
    with pytest.raises((ValueError, RuntimeError), match=message):
        judge.scored(lambda observation: observation[2:4], wrappers=wrappers)


def test_a_function_around_a_model_of_increments_is_doubted(judge):
    model = trained(make_sb3_env(action_mode="increment"))
    model.save("m.zip")
    network = model.policy

    class Loading:
        def __init__(self, env):
            self.predict = sb3.PPO.load("m.zip").predict

    for policy in (lambda o: model.predict(o)[0], lambda o: network.predict(o)[0], Loading):
        with pytest.warns(UserWarning, match="action_mode='increment'"):
            judge.scored(policy)


def test_seeds_make_one_entry_that_can_be_saved_and_verified(rawmill):
    Path("seeds").mkdir()
    paths = [f"seeds/{seed}.zip" for seed in range(3)]
    models = [trained(make_sb3_env(history=seed + 1), seed=seed) for seed in range(3)]
    for model, path in zip(models, paths, strict=True):
        model.save(path)
    models[0].save("seeds/rl_model_8_steps.zip")
    quick = {"months": 2, "hours": 20}
    each = np.vstack([evaluate(model, **quick).monthly_scores for model in models])
    for name, seeds in {"live": models, "listed": paths, "folder": "seeds"}.items():
        result = evaluate(seeds, **quick)
        np.testing.assert_allclose(result.monthly_scores, each, rtol=1e-5)
        result.save(f"{name}.json", name=name)
    assert "Verified: all 2" in rawmill("leaderboard", "listed.json", "folder.json", "--verify").out
    assert json.loads(Path("live.json").read_text())["entries"][0]["seeds"] == 3
    assert "from files" in rawmill("leaderboard", "live.json", "--verify", status=2).words
    with pytest.raises(ValueError, match="months 2, not 1"):
        evaluate("pid", months=1, hours=20).save("live.json")
    with pytest.raises(ValueError, match="Built-in ones play without"):
        evaluate("pid", wrappers=Gentle)
    with pytest.raises(ValueError, match="seeds of one agent"):
        evaluate(["pid", "dmc"])
