"""The study's two grid searches: first the identification, then the controller."""

import dataclasses
from typing import Any

import numpy as np

from rawmill_gym.baselines.adaptive_dmc import AdaptiveDMC, AdaptiveDMCSettings
from rawmill_gym.baselines.pid import PIDSettings
from rawmill_gym.process.metrics import relative_score
from rawmill_gym.study.fit_quality import mean_fit, recorded_readings
from rawmill_gym.study.month_set import MonthSet, plain
from rawmill_gym.study.move_weight_batch import sweep_move_weights
from rawmill_gym.study.size_and_grids import PUBLISHED, Design
from rawmill_gym.support.types import Array

MOVE_WEIGHTS = (1.0, 5.0)  # what the searched factor multiplies


def summed_fit(month_set: MonthSet, points: list[tuple[int, float]]) -> Array:
    """LSF's plus SM's mean adjusted R^2 for each (taps, forgetting), (points, months).

    One run of `pid` serves them all.
    """
    readings = recorded_readings(month_set.run_pid().trace, max(taps for taps, _ in points))
    fits = [
        mean_fit(readings, month_set.interface, AdaptiveDMCSettings(taps, forgetting))
        for taps, forgetting in points
    ]
    return np.array([sum(fit.values()) for fit in fits])


def search_identification(design: Design) -> list[list[float]]:
    """The mean of `summed_fit` over the training months, (taps, forgetting)."""
    points = [(taps, forgetting) for taps in design.taps for forgetting in design.forgetting]
    return plain(summed_fit(design.training(), points).mean(axis=1).reshape(len(design.taps), -1))


def best_identification(design: Design, fits: Any) -> AdaptiveDMCSettings:
    """The study's settings with the taps and the forgetting that fitted best."""
    row, column = np.unravel_index(np.argmax(fits), np.shape(fits))
    return AdaptiveDMCSettings(design.taps[row], design.forgetting[column])


def search_move_factors(
    design: Design, identification: AdaptiveDMCSettings, horizons: tuple[int, int]
) -> list[float]:
    """One row of the second search: the score of each move factor with these (p, m)."""
    settings = _with_controller(identification, horizons, 1.0)
    return plain(
        sweep_move_weights(design.training(), settings, PIDSettings(), design.move_factors)
    )


def best_controller(
    design: Design, identification: AdaptiveDMCSettings, scores: Any
) -> AdaptiveDMCSettings:
    """The settings of the lowest among the `scores`, (horizons, move factors)."""
    row, column = np.unravel_index(np.argmin(scores), np.shape(scores))
    return _with_controller(identification, design.horizons[row], design.move_factors[column])


def confirm_searches(design: Design, best: AdaptiveDMCSettings) -> dict[str, Any]:
    """Each search's measure in every evaluation month, at the study's point and at the best."""
    month_set, study = design.evaluation(), AdaptiveDMCSettings()
    fits = summed_fit(month_set, [(point.taps, point.forgetting) for point in (study, best)])
    horizons = (study.prediction_horizon, study.control_horizon)
    points = (_with_controller(best, horizons, PUBLISHED["move_factors"]), best)
    reference = month_set.run_pid().metrics["std"]
    runs = (month_set.run(AdaptiveDMC(month_set.interface, point)) for point in points)
    scores = [relative_score(run.metrics["std"], reference) for run in runs]
    measures: dict[str, Any] = {"fit": fits, "score": scores}
    return plain({name: {"study": pair[0], "best": pair[1]} for name, pair in measures.items()})


def _with_controller(
    settings: AdaptiveDMCSettings, horizons: tuple[int, int], factor: float
) -> AdaptiveDMCSettings:
    return dataclasses.replace(
        settings,
        prediction_horizon=horizons[0],
        control_horizon=horizons[1],
        move_weights=(factor * MOVE_WEIGHTS[0], factor * MOVE_WEIGHTS[1]),
    )
