import dataclasses
import os
import shutil
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

from rawmill_gym.envs.tracks import TRACKS
from rawmill_gym.process.arithmetic import ARRAYS
from rawmill_gym.process.plant import Mismatch
from rawmill_gym.process.streams import Months
from rawmill_gym.process.table.drift_law import DriftLaw
from rawmill_gym.process.table.generated import STANDARD

BATCH = 131
UNSURE = DriftLaw(gain_spread=1, gain_uncertainty=(0.3, 0.2, 0), lag_uncertainty=0.2)


@pytest.mark.parametrize(
    ("changes", "period"),
    [
        ({}, 1.0),
        ({}, 0.25),
        ({}, 24.0),
        ({"mismatch": Mismatch(2, 3, 0)}, 0.25),
        ({"mismatch": Mismatch(1, 0.01, 4)}, 1.0),
        ({"law": UNSURE}, 1.0),
    ],
)
def test_the_compiled_mill_gives_numpys_months(changes, period):
    scenario, months = dataclasses.replace(STANDARD, **changes), Months.training(np.arange(BATCH))
    feeds = np.random.default_rng(0).uniform([55, 1], [75, 4], (70, BATCH, 2))

    def run(is_compiled):
        mill = scenario.start(
            dataclasses.replace(months, are_compiled=is_compiled), 70, period, ARRAYS
        )
        samples = [mill.sample, *(mill.step(feed.T.copy()) for feed in feeds)]
        return type(mill), [list(sample.values()) for sample in samples], [*mill.reveal().values()]

    compiled, plain = run(True), run(False)
    assert compiled[0] is not plain[0]
    for fast, expected in zip(compiled[1:], plain[1:], strict=True):
        np.testing.assert_allclose(fast, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("track", TRACKS)
def test_a_long_run_goes_on_with_the_same_months(track):
    envs = gym.make_vec(f"rawmill/{track}-v0", 20, hours=12, autoreset_mode="SameStep")
    env = gym.make(f"rawmill/{track}-v0", hours=12)
    envs.reset(seed=0), env.reset(seed=19)
    for step, actions in enumerate(
        np.random.default_rng(0).uniform(-1, 1, (36, *envs.action_space.shape))
    ):
        observations, rewards, *_ = envs.step(actions)
        observation, reward, _, is_over, _ = env.step(actions[-1])
        observation = env.reset()[0] if is_over else observation
        np.testing.assert_allclose(observations[-1], observation, atol=1e-5, err_msg=str(step))
        assert rewards[-1] == pytest.approx(reward, rel=1e-8)


def run_python(code, **keywords):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **keywords)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()[-1]


def test_numba_is_loaded_only_for_a_long_run():
    code = (
        "import sys, gymnasium as gym, rawmill_gym\n"
        "rawmill_gym.evaluate('pid')\n"
        "envs = gym.make_vec('RawMill-v0', 64, hours=5); envs.reset()\n"
        "def steps(count):\n"
        "    for _ in range(count): envs.step(envs.action_space.sample())\n"
        "    return str('numba' in sys.modules)\n"
        "print(steps(5) + steps(1))"
    )
    assert run_python(code) == "FalseTrue"


@pytest.mark.slow
def test_compiled_code_follows_an_update_and_needs_no_folder_to_write_in(repository, tmp_path):
    junk = shutil.ignore_patterns("__pycache__", "pretrained", "published")
    package = shutil.copytree(repository / "rawmill_gym", tmp_path / "rawmill_gym", ignore=junk)
    code = (
        "import dataclasses; from rawmill_gym.process.streams import Draws, Months\n"
        "months = Months.training([0])\n"
        "both = [months, dataclasses.replace(months, are_compiled=True)]\n"
        "[number] = {Draws(each, 1).uniform(1).item() for each in both}; print(number)"
    )
    before, streams = run_python(code, cwd=tmp_path), package / "process" / "streams.py"
    streams.write_text(streams.read_text().replace("np.uint64(27)", "np.uint64(26)"))
    after = run_python(code, cwd=tmp_path)
    assert after != before
    # Files in the folders' places, since the tests may run as a user who can write anywhere.
    shutil.rmtree(package / "process" / "__pycache__")
    (package / "process" / "__pycache__").touch()
    homeless = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(streams))
    assert run_python(code, cwd=tmp_path, env=homeless) == after
