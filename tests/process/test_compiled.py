import dataclasses

import gymnasium as gym
import numpy as np
import pytest

from rawmill_gym.process import acceleration
from rawmill_gym.process.arithmetic import ARRAYS
from rawmill_gym.process.plant import Mismatch
from rawmill_gym.process.streams import Months
from rawmill_gym.process.table.drift_law import DriftLaw
from rawmill_gym.process.table.generated import STANDARD

BATCH = acceleration.COMPILED_FROM_MONTHS + 3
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
def test_the_compiled_mill_gives_numpys_months(changes, period, monkeypatch):
    scenario, months = dataclasses.replace(STANDARD, **changes), Months.training(np.arange(BATCH))
    feeds = np.random.default_rng(0).uniform([55, 1], [75, 4], (70, BATCH, 2))

    def run():
        mill = scenario.start(months, 70, period, ARRAYS)
        samples = [mill.sample, *(mill.step(*feed.T.copy()) for feed in feeds)]
        return type(mill), [list(sample.values()) for sample in samples], [*mill.reveal().values()]

    compiled = run()
    monkeypatch.setattr(acceleration, "_load", lambda name: None)
    plain = run()
    assert compiled[0] is not plain[0]
    for fast, expected in zip(compiled[1:], plain[1:], strict=True):
        np.testing.assert_allclose(fast, expected, rtol=1e-9, atol=1e-9)


def test_the_compiled_drift_gives_numpys_oxide_months():
    envs, env = gym.make_vec("RawMillChem-v0", BATCH), gym.make("RawMillChem-v0")
    envs.reset(seed=0), env.reset(seed=BATCH - 1)
    for _ in range(20):
        assert envs.step(np.zeros((BATCH, 2)))[4]["lsf"][-1] == pytest.approx(
            env.step([0, 0])[4]["lsf"], abs=1e-9
        )
