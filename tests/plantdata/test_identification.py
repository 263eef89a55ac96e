import dataclasses

import numpy as np
import pytest

from rawmill_gym import make_policy
from rawmill_gym.baselines.pid import PIDSettings
from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.benchmark.scoring.evaluation import evaluate
from rawmill_gym.benchmark.scoring.tuning import Budget, Tuning, starting_settings, tune
from rawmill_gym.envs.making import make_batch
from rawmill_gym.envs.rollout import Suite, run_months
from rawmill_gym.plantdata.identification import TooQuiet, identify
from rawmill_gym.plantdata.outlook import look_ahead
from rawmill_gym.plantdata.simulated_log import logs_of, logs_under_pid, logs_without_effect
from rawmill_gym.process.plant import Mismatch
from rawmill_gym.process.specification import Specification
from rawmill_gym.process.table.generated import STABLE, STANDARD
from rawmill_gym.support.errors import InputError

STUDY = Specification()


def identified(log):
    return identify(log, STUDY, windows=False)


def gain(found, loop=0):
    return found.loops[loop].estimates["gain"]


def log_of_feeds(feeds, scenario=STABLE):
    envs = make_batch("RawMill-v0", 1, scenario=scenario, action_mode="percent")
    envs.reset(seed=4)
    infos = [envs.step(np.array([row]))[4] for row in [feeds[0], *feeds]]
    return logs_of({key: np.array([info[key] for info in infos]) for key in infos[0]})[0]


@pytest.fixture(scope="module")
def log():
    return logs_under_pid("RawMill-v0", 0, 1)[0]


@pytest.fixture(scope="module")
def found(log):
    return identified(log)


@pytest.mark.slow
@pytest.mark.parametrize(("env_id", "truth"), [("RawMill-v0", 3.2), ("RawMillChem-v0", 3.32)])
def test_the_limestone_gain_is_found_under_plain_feedback(env_id, truth):
    for log in logs_under_pid(env_id, 1, 3):
        found = identified(log)
        assert gain(found).value == pytest.approx(truth, rel=0.25)
        assert found.loops[0].gain_without_prior.value == pytest.approx(truth, rel=0.25)
        assert found.loops[0].estimates["mean_delay"].value == pytest.approx(1.0, rel=0.15)


@pytest.mark.parametrize("factor", [0.5, 1.4])
def test_a_gain_that_the_mass_balance_does_not_expect_is_found(factor):
    scenario = dataclasses.replace(STANDARD, mismatch=Mismatch(gain=factor))
    found = identified(logs_under_pid("RawMill-v0", 0, 1, scenario=scenario)[0])
    assert gain(found).value == pytest.approx(3.2 * factor, rel=0.25)
    assert abs(found.loops[0].expected_gain / (3.2 * factor) - 1) > 0.3


@pytest.mark.slow
def test_gains_tuned_on_the_twin_beat_pid_on_the_true_plant(found, tmp_path):
    [tuning] = tune([("pid-tuned", Contest(scenario=found.twin))], Budget(months=16, trials=40))
    dataclasses.replace(tuning, origin={}).save(tmp_path / "tuned.json")
    assert evaluate(tmp_path / "tuned.json", months=50).score < 0.97


def test_frequent_stops_do_not_hide_the_gains(log):
    found = identified(dataclasses.replace(log, runs=np.arange(len(log)) // 16))
    assert gain(found).value == pytest.approx(3.2, rel=0.25)
    assert gain(found, 1).low < -0.35 < gain(found, 1).high


def test_the_twin_behaves_like_the_log(log, found):
    months = logs_under_pid("RawMill-v0", 0, 30, hours=400, scenario=found.twin)
    stds = np.median([month.moduli.std(axis=0) for month in months], axis=0)
    np.testing.assert_allclose(stds, log.moduli.std(axis=0), rtol=0.15)


def test_the_report_says_what_is_not_identifiable(found):
    for loop in found.loops:
        assert {"time_constant", "dead_time"} <= set(loop.unidentified)
        assert not {"gain", "mean_delay"} & set(loop.unidentified)
        assert not loop.held_out.doubts
        assert found.test is None
        assert loop.held_out.coverage == pytest.approx(0.9, abs=0.06)


def test_the_held_out_check_notices_a_changed_mill(log):
    moduli = log.moduli.copy()
    moduli[1500:, 0] = 100 + 2.2 * (moduli[1500:, 0] - 100)
    lsf, _ = identified(dataclasses.replace(log, moduli=moduli)).loops
    assert any("gain there differs" in doubt for doubt in lsf.held_out.doubts)


def test_a_lone_spike_is_left_out(log, found):
    moduli = log.moduli.copy()
    moduli[700, 0] = 190
    spoilt = identified(dataclasses.replace(log, moduli=moduli))
    assert log.rows[700] in spoilt.notes[0].rows
    assert gain(spoilt).value == pytest.approx(gain(found).value, rel=0.02)


def test_an_additive_that_raises_sm_is_recognised():
    law = dataclasses.replace(STANDARD.law, gains=(3.2, 0.18, 0.03))
    envs = make_batch("RawMill-v0", 1, hours=2000, scenario=dataclasses.replace(STANDARD, law=law))
    policy = make_policy("pid", envs, kp=(0.11, 1.5), ki=(0.14, 1.5), kd=(0.06, 0.3))
    found = identified(logs_of(run_months(envs, policy, Suite(1, training=True)).trace)[0])
    assert gain(found, 1).low < 0.15 < gain(found, 1).high
    assert starting_settings("pid-tuned", Contest(scenario=found.twin).track).ki[1] > 0


def test_an_expected_gain_of_the_wrong_sign_is_refused(log):
    short = log.select(slice(300))
    with pytest.raises(InputError, match=r"lowers SM\. Give -0\.35"):
        identify(short, STUDY, (3.3, 0.35), windows=False)
    assert not identify(short, STUDY, (3.3, -0.35), windows=False).notes


def test_a_quiet_log_gets_a_feed_test_that_works():
    answer = identified(log_of_feeds([[65.0, 2.8]] * 300))
    assert answer.reasons == ("The limestone feed never moves.", "The additive feed never moves.")
    assert (np.array(answer.test.swings) <= STUDY.bands).all()
    found = identified(log_of_feeds(np.add([65.0, 2.8], answer.test.offsets())))
    assert gain(found).value == pytest.approx(3.2, rel=0.2)
    assert gain(found, 1).value == pytest.approx(-0.35, rel=0.2)


def test_a_feeders_jitter_is_no_excitation():
    jitter = np.random.default_rng(0).normal(0, [0.03, 0.005], (300, 2))
    answer = identified(log_of_feeds(np.add([65.0, 2.8], jitter)))
    assert isinstance(answer, TooQuiet)
    assert all("too little" in reason for reason in answer.reasons)


@pytest.mark.slow
def test_feeds_without_effect_give_no_twin():
    for kind, logs in logs_without_effect(0, 2).items():
        for log in logs:
            assert "shows no effect" in " ".join(identified(log).reasons), kind


def test_a_check_without_samples_or_moves_is_no_pass(log):
    start, places = log.select(slice(900)), np.arange(900)
    broken = dataclasses.replace(start, runs=np.maximum(places - 500, 0) // 4)
    assert [loop.held_out.was_made for loop in identified(broken).loops] == [False, False]
    steps = np.random.default_rng(0).choice([-1, 1], (400, 2)) * [2, 0.4]
    steps[280:, 1] = 0
    lsf, sm = identified(log_of_feeds(np.add([65, 2.8], steps))).loops
    assert lsf.held_out.was_made
    assert "hardly moves" in sm.held_out.doubts[0]


def test_a_short_log_or_one_without_any_variation_gives_no_numbers(log):
    assert "needs 72" in identified(log.select(slice(40))).reasons[-1]
    flat = dataclasses.replace(
        log, moduli=log.moduli * 0 + [100, 2.55], feeds=log.feeds * 0 + [65, 3]
    )
    assert isinstance(identified(flat.select(slice(200))), TooQuiet)


def test_the_outlook_warns_of_gains_that_swing_at_an_edge(found):
    track = Contest(scenario=found.twin, hours=200).track
    calm = PIDSettings(kp=(0.07, -0.7), ki=(0.08, -0.6), kd=(0.04, -0.2), held_periods=0)
    for settings, holds in ((calm, True), (dataclasses.replace(calm, ki=(0.4, -0.6)), False)):
        outlook = look_ahead(Tuning("pid-tuned", settings, np.ones(8), {}), track, found.twin)
        assert outlook.holds == holds
        assert outlook.edges[-1].swings != holds
