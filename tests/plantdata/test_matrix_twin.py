import dataclasses
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from rawmill_gym.envs.episode import Episode
from rawmill_gym.envs.making import make_batch
from rawmill_gym.process.arithmetic import ARRAYS
from rawmill_gym.process.streams import Months
from rawmill_gym.process.twin import scaled_law
from rawmill_gym.process.twin_file import read_twin

SAMPLE = Path(__file__).parents[1] / "formats" / "samples" / "twin-v2.json"
TWIN = read_twin(SAMPLE)
MODULI = ("lsf", "sm", "am")
SURE = {"gain_uncertainty": 0, "lag_uncertainty": 0}


def twin_with(**factors):
    return dataclasses.replace(TWIN, law=scaled_law(TWIN.law, factors))


def held(twin, months, periods):
    """The moduli under the law's own feeds, (periods, moduli, months)."""
    mill = twin.start(Months.training(range(months)), periods, 1.0, ARRAYS)
    feeds = np.outer(twin.law.feeds, np.ones(months))
    samples = [mill.step(feeds) for _ in range(periods)]
    return np.array([[sample[key] for key in MODULI] for sample in samples])


def test_a_step_of_the_feeds_ends_at_the_gain_matrix():
    twin = twin_with(slow_drift=0, fast_drift=0, residuals=0, **SURE)
    env, step = gym.make("RawMill-v0", scenario=twin, action_mode="percent"), [0.5, -0.3, 0.1]
    env.reset(seed=0)
    info = [env.step(np.add(twin.law.feeds, step))[4] for _ in range(20)][-1]
    expected = twin.specification.targets + np.dot(twin.law.gains, step)
    np.testing.assert_allclose([info[key] for key in MODULI], expected, rtol=1e-6)
    assert info["Shale %"] == pytest.approx(100 - sum(twin.law.feeds) - sum(step))


def test_months_have_the_laws_drift_and_uncertainty():
    law, moduli = TWIN.law, held(twin_with(residuals=0, **SURE), 4000, 30)[-1]
    slow, fast = np.outer(law.slow_drift, law.slow_drift), np.outer(law.fast_drift, law.fast_drift)
    covariance = (slow + fast) * law.drift_correlation
    sizes = np.sqrt(covariance.diagonal())
    np.testing.assert_allclose((np.cov(moduli) - covariance) / np.outer(sizes, sizes), 0, atol=0.08)
    gains = law.draw_mills(Months.training(range(4000)))[0]
    np.testing.assert_allclose(gains.std(axis=-1), law.gain_uncertainty, rtol=0.25)


@pytest.mark.parametrize("env_id", ["RawMill-v0", "RawMillChem-v0"])
def test_one_env_and_a_batch_run_the_same_month(env_id):
    env, envs = gym.make(env_id, scenario=str(SAMPLE)), make_batch(env_id, 20, scenario=SAMPLE)
    env.reset(options={"month": 3})
    envs.reset(options={"month": list(range(20))})
    for action in np.random.default_rng(0).uniform(-1, 1, (250, 3)).astype(np.float32):
        one, batch = env.step(action)[0], envs.step(np.tile(action, (20, 1)))[0]
        np.testing.assert_allclose(one, batch[3], atol=1e-4)


def test_a_branch_changes_only_the_future():
    settings = make_batch("RawMill-v0", 2, scenario=TWIN).settings
    plain, branched = (Episode(settings, Months.training([1, 2]), ARRAYS) for _ in range(2))
    for episode in (plain, branched):
        episode.step(np.zeros((3, 2)))
    branched.branch(7)
    before, after = plain.mill.reveal(), branched.mill.reveal()
    assert (before["am_residual"] != after["am_residual"]).all()
    assert (before["am_gain_of_Sand %"] == after["am_gain_of_Sand %"]).all()


def test_gradients_pass_through_the_mill():
    torch = pytest.importorskip("torch")
    from rawmill_gym.agents.tensors import TensorArithmetic

    twin = twin_with(**SURE)
    mill = twin.start(Months.training([0]), 20, 1.0, TensorArithmetic())
    feeds = torch.tensor(twin.law.feeds, requires_grad=True)
    [mill.step(feeds[:, None]) for _ in range(20)][-1]["true_am"].sum().backward()
    np.testing.assert_allclose(feeds.grad, twin.law.gains[2], rtol=1e-4)
