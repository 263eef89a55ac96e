import sys
from pathlib import Path

import minari
import numpy as np
import pytest

from rawmill_gym import make_policy


@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_data_set_rebuilds_its_env_and_replays(rawmill, tmp_path, monkeypatch, noise):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "sets"))
    arguments = (
        "collect",
        "pid",
        "--track",
        "silo",
        "--months",
        3,
        "--hours",
        30,
        "--noise",
        noise,
    )
    rawmill(*arguments)
    assert list(minari.list_local_datasets()) == ["rawmill/silo/pid-v0"]
    data = minari.load_dataset("rawmill/silo/pid-v0")
    assert (data.total_episodes, data.total_steps) == (3, 90)
    env, episode = data.recover_environment(), data[2]
    policy, state, departures = make_policy("pid", env), None, []
    observation, _ = env.reset(seed=2)
    for step, action in enumerate(episode.actions):
        intended, state = policy.predict(observation, state)
        departures.append(action - intended)
        observation, reward, _, truncated, info = env.step(action)
        np.testing.assert_array_equal(observation, episode.observations[step + 1])
        assert (reward, info["sm"]) == pytest.approx(
            (episode.rewards[step], episode.infos["sm"][step + 1])
        )
        assert truncated == episode.truncations[step]
    assert np.std(departures) == pytest.approx(noise, rel=0.3)
    assert minari.namespace.list_local_namespaces() == ["rawmill", "rawmill/silo"]
    assert env.unwrapped.spec.max_episode_steps == 30  # which d3rlpy's loader needs
    assert "already exists" in rawmill(*arguments, status=2).words


def test_normalised_scores_run_from_hold_to_mpc_kalman(rawmill, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    for policy, expected in (("hold", 0), ("mpc-kalman", 1)):
        rawmill("collect", policy, "--months", 100, "--hours", 60)
        data = minari.load_dataset(f"rawmill/standard/{policy}-v0")
        returns = np.array([episode.rewards.sum() for episode in data])
        assert minari.get_normalized_score(data, returns).mean() == pytest.approx(expected, abs=0.3)


def test_a_relative_folder_and_a_policy_in_percent(rawmill, monkeypatch):
    Path("own.py").write_text("def act(obs): return [66, 3]")
    rawmill(
        "collect",
        "own.py:act",
        "--action-mode",
        "percent",
        "--months",
        1,
        "--hours",
        5,
        "--out",
        "sets",
        "--id",
        "own-v0",
    )
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(Path("sets").absolute()))
    assert minari.load_dataset("own-v0")[0].infos["limestone"][-1] == 66


def test_bad_input(rawmill, monkeypatch):
    assert (
        "looks like" in rawmill("collect", "pid", "--id", "../up", "--out", "sets", status=2).words
    )
    monkeypatch.setitem(sys.modules, "minari", None)
    assert '".[offline]"' in rawmill("collect", "pid", status=2).words
