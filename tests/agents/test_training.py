import dataclasses
import json
import runpy
import signal
import subprocess
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch

from rawmill_gym import evaluate
from rawmill_gym.agents import training
from rawmill_gym.agents.apg_learner import APGLearner
from rawmill_gym.agents.learner import Goal, Lesson
from rawmill_gym.agents.recipes import RECIPES
from rawmill_gym.agents.sb3_learner import SB3Learner
from rawmill_gym.agents.store import load_agent, save_agent
from rawmill_gym.agents.tensors import TensorArithmetic
from rawmill_gym.baselines.scoring import TrainingMonths
from rawmill_gym.envs.episode import Episode
from rawmill_gym.envs.tracks import TRACKS
from rawmill_gym.process import acceleration
from rawmill_gym.process.arithmetic import ARRAYS
from rawmill_gym.process.streams import Months


@pytest.fixture
def brief(monkeypatch):
    for name, recipe in RECIPES.items():
        monkeypatch.setitem(RECIPES, name, recipe.changed(validations=2))
    monkeypatch.setattr(training, "VALIDATION_MONTHS", 8)


def lesson_for(name, track="silo", **changes):
    recipe, track = RECIPES[name].changed(envs=4, **changes), TRACKS[track].changed(hours=30)
    months = TrainingMonths(track, 0, 4)
    goal = Goal.measured(track.settings(), months.pid)
    return Lesson(recipe, track, training._wiring(recipe, months), goal, 0)


@pytest.mark.parametrize("track", TRACKS)
def test_tensors_run_the_same_plant_and_its_gradient_is_right(track):
    settings, months = TRACKS[track].settings(), Months.training([1, 2, 3])

    def total(arithmetic, actions):
        episode = Episode(settings, months, arithmetic)
        return sum(episode.step(action) for action in actions).sum(), episode.observation()

    actions = np.random.default_rng(0).uniform(-0.3, 0.3, (12, settings.interface.action_size, 3))
    tensors = torch.tensor(actions, dtype=torch.float32, requires_grad=True)
    reward, observation = total(TensorArithmetic(), tensors)
    np.testing.assert_allclose(observation.detach(), total(ARRAYS, actions)[1], atol=1e-3)
    reward.backward()
    nudge = 1e-6 * np.random.default_rng(1).normal(size=actions.shape)
    change = (total(ARRAYS, actions + nudge)[0] - total(ARRAYS, actions - nudge)[0]) / 2
    assert np.vdot(tensors.grad.numpy(), nudge) == pytest.approx(change, rel=5e-3)


@pytest.mark.parametrize("name", ["ppo", "sac", "td3", "residual", "ppo-memory"])
def test_the_exported_policy_acts_like_the_sb3_one(name, tmp_path):
    lesson = lesson_for(name, batch_size=32)
    learner = SB3Learner(lesson)
    learner.learn_until(128)
    save_agent(tmp_path / "agent.json", learner.export())
    view, envs = (
        SB3Learner(lesson).model.get_env(),
        lesson.track.changed(action_mode="increment", history=11).make(4),
    )
    policy, state = load_agent(tmp_path / "agent.json").policy(envs), None
    view.seed(5)
    features, (observations, _) = view.reset(), envs.reset(seed=5)
    for _ in range(20):
        features, _, _, infos = view.step(learner.model.predict(features, deterministic=True)[0])
        actions, state = policy.predict(observations, state)
        observations, *_, info = envs.step(actions)
        np.testing.assert_allclose([i["limestone"] for i in infos], info["limestone"], atol=1e-3)


@pytest.mark.parametrize(
    ("name", "track"), [("apg", "silo"), ("apg-memory", "lab-faults"), ("apg-fleet", "fleet")]
)
def test_the_exported_policy_acts_like_the_apg_one(name, track):
    lesson = lesson_for(name, track, rollout=7)
    learner = APGLearner(lesson)
    learner.learn_until(300)
    envs = lesson.track.changed(action_mode="percent").make(4)
    policy, state, memory = (
        learner.export().policy(envs),
        None,
        (torch.zeros(4, lesson.wiring.state_size), torch.zeros(4, lesson.recipe.memory)),
    )
    observations, info = envs.reset(seed=5)
    for _ in range(20):
        moves, memory = learner.act(torch.tensor(observations), memory)
        actions, state = policy.predict(observations, state)
        asked = info["limestone"] + moves[:, 0].detach().numpy()
        np.testing.assert_allclose(actions[:, 0], asked.clip(50, 80), atol=1e-3)
        observations, *_, info = envs.step(actions)
    assert moves.abs().max() > 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "more"),
    [
        ("ppo", ["--reward", "crossing"]),
        ("sac", ["--track", "silo"]),
        ("td3", ["--track", "economic"]),
        ("residual", ["--base", "dmc"]),
        ("apg", ["--reward", "in_band"]),
        ("apg", ["--reward", "crossing"]),
        ("apg-memory", ["--track", "quarry"]),
        ("apg-fleet", ["--track", "economic"]),
        ("ppo-memory", ["--track", "fleet"]),
    ],
)
def test_every_recipe_trains_from_the_command_line(rawmill, brief, name, more):
    printed = rawmill(
        "train", name, *more, "--steps", 400, "--set", "envs=16", "--months", 3, "--out", "run"
    ).out
    assert "pid-tuned" in printed
    assert len(Path("run/seed-0/curve.csv").read_text().splitlines()) >= 2
    [entry] = json.loads(Path("run/result.json").read_text())["entries"]
    assert ("gradients" in entry["sees"]) == name.startswith("apg")


@pytest.mark.slow
def test_a_seeded_ppo_run_learns_without_seeing_an_evaluation_month(tmp_path, brief, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Months, "evaluation", None)
        run = training.Run(
            RECIPES["ppo"].changed(steps=200_000), TRACKS["standard"], {}, 0, tmp_path
        )
        training.train(run)
    assert evaluate(tmp_path, months=30).score_ci[1] < 1


@pytest.mark.filterwarnings("ignore:You have specified a mini-batch size")
@pytest.mark.parametrize("name", ["ppo", "sac", "apg"])
def test_runs_are_seeded_and_resume_with_their_weights(tmp_path, brief, name):
    def weights(folder, seed, on_progress=None):
        recipe = RECIPES[name].changed(envs=8, steps=480, rollout=5)
        run = training.Run(
            recipe, TRACKS["standard"].changed(hours=20), {}, seed, tmp_path / folder
        )
        record = training.train(run, on_progress)
        return load_agent(run.folder / "agent.json").weights["layer0.weight"], record["curve"]

    def interrupt(done, total):
        if done > 300:
            raise KeyboardInterrupt

    first, curve = weights("a", 0)
    np.testing.assert_array_equal(first, weights("b", 0)[0])
    assert np.abs(first - weights("c", 1)[0]).max() > 0.1
    with pytest.raises(KeyboardInterrupt):
        weights("d", 0, interrupt)
    reports = []
    _, resumed = weights("d", 0, lambda done, total: reports.append(done))
    assert min(reports) > 240
    assert (resumed["steps"], resumed["score"][0]) == (curve["steps"], curve["score"][0])
    with pytest.raises(ValueError, match="holds a run with seed 0, not 2"):
        weights("d", 2)


@pytest.mark.slow
def test_a_killed_run_resumes(rawmill):
    arguments = [
        "train",
        "apg",
        "--steps",
        "60000",
        "--set",
        "envs=64",
        "--months",
        "2",
        "--out",
        "run",
    ]
    process = subprocess.Popen([sys.executable, "-m", "rawmill_gym", *arguments])
    while process.poll() is None and not Path("run/seed-0/checkpoint.npz").exists():
        time.sleep(0.02)
    process.send_signal(signal.SIGKILL)
    assert process.wait() == -signal.SIGKILL
    before = Path("run/seed-0/curve.csv").read_text().splitlines()
    rawmill(*arguments)
    after = Path("run/seed-0/curve.csv").read_text().splitlines()
    assert after[:2] == before[:2]
    assert len(before) < len(after) == 17


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["pop"], "Did you mean 'ppo'"),
        (["ppo", "--set", "gama=0.9"], "Did you mean 'gamma'"),
        (["ppo", "--set", "gamma=high"], "gamma must be"),
        (["ppo", "--set", "envs=1000000000"], "envs must be"),
        (["ppo", "--reward", "stdd"], "Did you mean 'std'"),
        (["residual", "--base", "oracle"], "sees only the observation"),
        (["apg", "--base", "pid"], "cannot correct a baseline"),
    ],
)
def test_bad_input_starts_no_run(rawmill, brief, arguments, message):
    assert message in rawmill("train", *arguments, status=2).words
    assert not Path("runs").exists()


def test_without_the_extra_it_says_what_to_install(rawmill, monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    assert 'pip install ".[agents]"' in rawmill("train", "ppo", status=2).words


@pytest.mark.slow
def test_the_template_goes_from_training_to_a_leaderboard_entry(rawmill, repository):
    runpy.run_path(str(repository / "agents" / "template.py"))["main"](
        steps=4096, months=3, seeds=2
    )
    assert "my-agent" in rawmill("leaderboard", "my-agent.json", "--verify").out


@pytest.mark.slow
def test_plain_ppo_runs():
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", "rawmill_gym:RawMill-v0", n_steps=64, seed=0).learn(64)
    env = gym.make("RawMill-v0")
    assert model.predict(env.reset(seed=0)[0])[0] in env.action_space


def test_a_run_notices_that_its_twin_has_changed(rawmill, brief, repository):
    twin = json.loads((repository / "tests/formats/samples/twin-v1.json").read_text())
    arguments = (
        "train",
        "apg",
        "--scenario",
        "twin.json",
        "--steps",
        10,
        "--months",
        1,
        "--out",
        "run",
    )
    Path("twin.json").write_text(json.dumps(twin))
    rawmill(*arguments)
    assert load_agent("run/seed-0/agent.json").training["twin"]["law"] == twin["law"]
    twin["law"]["gains"][0] *= 2
    Path("twin.json").write_text(json.dumps(twin))
    assert "holds a run with fingerprint" in rawmill(*arguments, status=2).words


@pytest.mark.parametrize(("name", "is_loaded"), [("ppo-quick", False), ("ppo-long", True)])
def test_only_a_long_run_asks_for_the_compiler(monkeypatch, name, is_loaded):
    asked = []
    monkeypatch.setattr(acceleration, "compiled_module", asked.append)
    envs = SB3Learner(dataclasses.replace(lesson_for(name), recipe=RECIPES[name])).model.get_env()
    envs.reset()
    for _ in range(31):
        envs.step(np.zeros((envs.num_envs, 2), np.float32))
    assert bool(asked) == is_loaded
