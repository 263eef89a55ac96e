"""Each shortcut of the rerun against the plain way to the same figure."""

import dataclasses

import numpy as np
import pytest

from rawmill_gym.baselines.adaptive_dmc import AdaptiveDMC, AdaptiveDMCSettings
from rawmill_gym.baselines.controller import Hold
from rawmill_gym.baselines.pid import PIDSettings
from rawmill_gym.process.metrics import relative_score
from rawmill_gym.study.dmc_variants import CopyTaughtDMC, DifferencingDMC, Dithered
from rawmill_gym.study.fit_quality import mean_fit, recorded_readings
from rawmill_gym.study.move_weight_batch import SweptDMC, sweep_move_weights
from rawmill_gym.study.sampling import Case, rescaled, run_case
from rawmill_gym.study.size_and_grids import FULL, Design
from rawmill_gym.support.errors import InputError

SMALL = Design(training_months=3, evaluation_months=3, hours=70)


@pytest.fixture(scope="module")
def month_set():
    return SMALL.training()


def test_the_full_design_has_every_grid_point_of_the_study():
    assert FULL.taps == (1, 2, 3, 4, 5)
    assert FULL.forgetting == pytest.approx(np.linspace(0.95, 0.99, 9))
    assert FULL.move_factors == pytest.approx(np.linspace(0, 8, 17))
    assert len(set(FULL.horizons)) == 9 * 6 - 1
    assert (min(FULL.horizons), max(FULL.horizons)) == ((7, 3), (15, 8))
    assert FULL.training().suite.training
    assert not FULL.evaluation().suite.training


def test_a_grid_must_hold_the_studys_point():
    with pytest.raises(InputError, match="taps must include"):
        Design(taps=(1, 3))


def test_a_sweep_equals_one_run_for_each_factor(month_set, monkeypatch):
    monkeypatch.setattr(
        "rawmill_gym.study.move_weight_batch._VALUES_AT_ONCE", 1100
    )  # blocks of four rows
    factors, reference, scores = (0.0, 0.5, 8.0), month_set.run_pid().metrics["std"], []
    for factor in factors:
        dmc = AdaptiveDMC(
            month_set.interface, AdaptiveDMCSettings(move_weights=(factor, 5 * factor))
        )
        scores.append(relative_score(month_set.run(dmc).metrics["std"], reference).mean())
    settings = AdaptiveDMCSettings(move_weights=(1.0, 5.0))
    swept = sweep_move_weights(month_set, settings, PIDSettings(), factors)
    assert swept == pytest.approx(scores, rel=1e-5)
    assert np.ptp(scores) > 0.01


@pytest.mark.parametrize(("key", "feeds"), [("lsf", 1), ("sm", 2)])
def test_r_squared_equals_that_of_weighted_least_squares(month_set, key, feeds):
    taps, forgetting, trace = 3, 0.96, month_set.run_pid().trace
    outputs, periods = trace[key][:, 0], np.arange(len(trace[key]))
    lagged = [
        trace[feed][np.maximum(periods - lag, 0), 0]
        for feed in ("limestone", "additive")[:feeds]
        for lag in range(taps)
    ]
    columns, fits = np.column_stack([np.ones(len(outputs)), *lagged]), []
    for now in periods[41:]:
        used, window = periods[6 : now + 1], periods[now - 29 : now + 1]
        weights = np.sqrt(forgetting ** (now - np.maximum(used, 41)))
        model = np.linalg.lstsq(columns[used] * weights[:, None], outputs[used] * weights)[0]
        unexplained = np.sum((outputs[window] - columns[window] @ model) ** 2) / (29 - len(lagged))
        fits.append(1 - unexplained / outputs[window].var(ddof=1))
    settings = AdaptiveDMCSettings(taps, forgetting)
    ours = mean_fit(recorded_readings(trace, taps), month_set.interface, settings)
    assert ours[key][0] == pytest.approx(np.mean(fits), abs=1e-6)


def test_learning_on_a_copy_of_its_own_run_changes_nothing(month_set):
    settings = AdaptiveDMCSettings()
    own = month_set.run(AdaptiveDMC(month_set.interface, settings)).trace
    taught = CopyTaughtDMC(month_set.interface, settings, recorded_readings(own, settings.taps))
    np.testing.assert_allclose(month_set.run(taught).trace["lsf"], own["lsf"], atol=0.01)


def test_fitting_changes_is_least_squares_on_differences(month_set):
    controller = DifferencingDMC(month_set.interface, AdaptiveDMCSettings(forgetting=1.0))
    run = month_set.run(controller)
    lsf, limestone = (np.diff(run.trace[key][:-1, 0]) for key in ("lsf", "limestone"))
    columns = np.column_stack([np.ones(len(lsf) - 5), limestone[5:], limestone[4:-1]])
    taps = controller.pulse_response(run.state.memory)[0, :, 0, 0]
    assert taps == pytest.approx(np.linalg.lstsq(columns, lsf[5:])[0][1:], abs=1e-3)


def test_dither_adds_its_kicks_to_the_moves(month_set):
    kicks = np.random.default_rng(0).uniform(-0.01, 0.01, (70, 3, 2))
    trace = month_set.run(Dithered(Hold(month_set.interface), kicks)).trace
    np.testing.assert_allclose(np.diff(trace["limestone"], axis=0), kicks[..., 0], atol=1e-5)


def test_rescaled_settings_cover_the_same_hours():
    assert rescaled(1.0) == (PIDSettings(), AdaptiveDMCSettings())
    pid, dmc = rescaled(0.25)
    assert pid == PIDSettings(held_periods=24)
    assert (dmc.taps, dmc.pid_periods) == (8, 164)
    assert (dmc.prediction_horizon, dmc.control_horizon) == (52, 16)
    assert dmc.forgetting**4 == pytest.approx(0.975)
    assert dmc.move_weights == (80, 400)


def test_both_controllers_of_a_case_open_the_month_alike():
    month_set, (pid, dmc) = SMALL.training("stable", 0.5), rescaled(0.5)
    pid = dataclasses.replace(pid, ki=(0.1, -0.3))
    under_pid = month_set.run_pid(pid).trace["lsf"]
    under_dmc = month_set.run(SweptDMC(month_set.interface, dmc, pid, np.ones(3))).trace["lsf"]
    np.testing.assert_array_equal(under_dmc[: 82 + 1], under_pid[: 82 + 1])
    assert not np.allclose(under_dmc, under_pid)


def test_retuning_rejects_unstable_gains_and_a_frozen_feed():
    design = dataclasses.replace(SMALL, retuned_gains=(5.0, 1.0), retuned_moves=(1e6, 1.0))
    retuned = run_case(design, Case("standard", 1.0, "retuned"))
    assert retuned == run_case(design, Case("standard", 1.0, "published"))
