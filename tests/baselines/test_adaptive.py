from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from rawmill_gym import evaluate, make_policy
from rawmill_gym.baselines.mill_bank import fleet_sample
from rawmill_gym.benchmark.scoring.entry import BY_HOUR
from rawmill_gym.envs.rollout import Suite, run_months
from rawmill_gym.process.table.fleet import STEADY_MILL

ADAPTIVE = ["mpc-adaptive", "apg-fleet"]


def test_the_bank_finds_the_gain_in_closed_loop():
    envs = gym.make_vec("rawmill/fleet-v0", 24)
    policy = make_policy("mpc-adaptive", envs)
    evidence = run_months(envs, policy, Suite(24, training=True)).state.memory.evidence
    found = evidence.weights(policy.bank(), 1.0)[:, 0] @ np.log(fleet_sample(512)["lsf_gain"])
    errors = found - np.log(envs.reveal()["lsf_gain"])
    assert abs(errors.mean()) < 0.1  # least squares finds a fifth of it
    assert errors.std() < 0.2  # of the fleet: 0.53


@pytest.mark.parametrize("name", ADAPTIVE)
@pytest.mark.parametrize("feeds", [(77, 4.6), (53, 1.1)])
def test_no_offset_is_left_far_from_mid_range(name, feeds):
    mill = STEADY_MILL | dict(zip(("limestone_feed", "additive_feed"), feeds, strict=True))
    envs = gym.make_vec("RawMill-v0", 1, mill=mill, disturbances={10: (1.5, 0.2)}, observe=["silo"])
    trace = run_months(envs, make_policy(name, envs), Suite(1)).trace
    assert trace["lsf"].max() > 102
    assert trace["lsf"][-100:].mean() == pytest.approx(100, abs=0.05)
    assert trace["sm"][-100:].mean() == pytest.approx(2.55, abs=0.001)


@pytest.mark.parametrize("name", ADAPTIVE)
def test_a_modulus_in_other_units_or_a_reversed_feed_is_controlled_alike(name):
    def std(factor):
        mill = {"sm_gain": -0.32 * factor, "clay_gain": 0.03 * factor}
        mill["sm_residual"] = 0.07 * abs(factor)
        bands = (5, 0.1 * abs(factor))
        envs = gym.make_vec("RawMill-v0", 16, mill=mill, bands=bands, observe=["silo"])
        metrics = run_months(envs, make_policy(name, envs), Suite(16)).metrics
        return metrics["silo_std"]["sm"].mean() / abs(factor)

    assert [std(0.01), std(-1)] == pytest.approx([std(1)] * 2, rel=0.06)


def test_the_fleets_reference_is_its_frozen_pid_on_any_plant():
    for scenario in (None, "stable"):
        result = evaluate("pid-tuned", "fleet", months=2, scenario=scenario)
        assert result.score == 1
        assert set(result.metrics[BY_HOUR].values()) == {0}
    assert evaluate("hold", "fleet", months=4).metrics[BY_HOUR]["400"] > 0.5


def test_advice_without_a_twin_offers_them_and_they_answer_a_short_log(rawmill, repository):
    lines = (repository / "data" / "logs" / "simulated-mill.csv").read_text().splitlines()
    Path("day.csv").write_text("\n".join(lines[:32]))
    assert "--policy mpc-adaptive" in rawmill("advise", "day.csv").words
    for name in ADAPTIVE:
        assert "adapts to this log" in rawmill("advise", "day.csv", "--policy", name).words


def test_a_mill_far_slower_than_the_fleet_is_refused_or_held():
    with pytest.raises(ValueError, match="Use mpc-adaptive or a longer period"):
        evaluate("apg-fleet", "fleet", months=1, sample_hours=0.25)
    slow = {"months": 6, "hours": 200, "mill": {"lab_delay_hours": (2, 14)}}
    assert evaluate("mpc-adaptive", "fleet", **slow).score < evaluate("hold", "fleet", **slow).score
