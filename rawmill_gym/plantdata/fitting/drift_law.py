"""From the fits of all loops to the law of a twin's months."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import lsq_linear

from rawmill_gym.plantdata.fitting.gain_matrix import gain_matrix
from rawmill_gym.plantdata.fitting.loop import HOURS, MEAN_DELAY, SIZES, LoopFit, noise_at
from rawmill_gym.plantdata.fitting.noise import Noise, NoiseFilter
from rawmill_gym.plantdata.fitting.series import WARM_UP_SAMPLES
from rawmill_gym.process.gain_matrix.law import MatrixLaw, least_moves
from rawmill_gym.process.specification import Specification
from rawmill_gym.process.table.drift_law import DriftLaw
from rawmill_gym.support.types import Array, Mask

# A log cannot tell a gain that wanders from hour to hour from noise, so these are assumed.
GAIN_SPREAD, LAG_SPREAD, DYNAMICS_HOURS = 0.15, 0.25, 8.0
# However long the log, the model's form is not exact, and next month's materials are new.
LEAST_UNCERTAINTY = 0.1
_CROSS_GAIN_UNCERTAINTY = 0.3
_COST_OF_MOVES = 0.01  # half bands for a feeder's whole range: it only breaks ties
_KEPT_CORRELATION = 0.95  # so that no modulus's drift follows wholly from the others'
_MARGIN = 0.025  # of a feed's range
# Drawn independently, T0 and Td move their sum less than either is moved.
_LAG_PER_DELAY = math.sqrt(2)


def drift_law(fits: Sequence[LoopFit], specification: Specification) -> DriftLaw:
    """The law whose months behave like the log. Drift of a modulus becomes drift of its feed."""
    lsf, sm = (fit.path for fit in fits)
    own_gains = np.abs([lsf.gain, sm.gain])
    noises = _noises_of_the_twin(fits)
    slow, fast, residuals = np.transpose([noise.sizes for noise in noises])
    uncertainty = np.clip([fit.gain_uncertainty for fit in fits], LEAST_UNCERTAINTY, 1)
    ranges = np.subtract(specification.feed_high, specification.feed_low)
    values = {
        "gains": (lsf.gain, sm.gain - sm.cross_gain, -sm.cross_gain),
        "time_constants": (lsf.time_constant, sm.time_constant),
        "dead_times": (lsf.dead_time, sm.dead_time),
        "feeds": _equilibrium(
            fits, np.array([path.gains[:2] for path in (lsf, sm)]), specification
        ),
        "feed_margins": _MARGIN * ranges,
        "slow_drift": slow / own_gains,
        "slow_hours": noises[0].hours[0],
        "fast_drift": fast / own_gains,
        "fast_hours": noises[0].hours[1],
        "clay_drift": 0.0,
        "residuals": residuals,
        "residual_hours": [noise.hours[2] for noise in noises],
        "gain_spread": GAIN_SPREAD,
        "lag_spread": LAG_SPREAD,
        "dynamics_hours": DYNAMICS_HOURS,
        "gain_uncertainty": (*uncertainty, _CROSS_GAIN_UNCERTAINTY),
        "lag_uncertainty": _lag_uncertainty(fits),
    }
    return DriftLaw(**_rounded(values))


def matrix_law(fits: Sequence[LoopFit], specification: Specification) -> MatrixLaw:
    """Likewise for a mill with any feeders.

    With the gains known, the drift can be followed across stops, which shows its slow part.
    """
    series, matrix = fits[0].loop.series, gain_matrix(fits)
    gains = np.array([[each.value for each in row] for row in matrix])
    errors = np.array([[each.error for each in row] for row in matrix])
    lefts = series.moduli - [fit.path.effect(series) for fit in fits]
    lefts -= lefts.mean(axis=1, keepdims=True)
    gaps = np.diff(series.log.hours[series.used], prepend=-np.inf).clip(series.log.sample_hours / 2)
    scored = np.arange(len(series)) >= WARM_UP_SAMPLES
    pairs = list(zip(fits, lefts, strict=True))
    hours = [_refit_noise(fit, left, gaps, scored).hours[:2] for fit, left in pairs]
    shared_hours = np.log(hours).mean(axis=0)
    noises = [_refit_noise(fit, left, gaps, scored, shared_hours) for fit, left in pairs]
    drifts = [NoiseFilter(n, gaps).drift(left) for n, left in zip(noises, lefts, strict=True)]
    correlation = _KEPT_CORRELATION * np.nan_to_num(np.corrcoef(drifts)).round(3)
    np.fill_diagonal(correlation, 1)
    slow, fast, residuals = np.transpose([noise.sizes for noise in noises])
    values = {
        "gains": gains,
        "gain_uncertainty": np.maximum(errors, LEAST_UNCERTAINTY * abs(gains)),
        "time_constants": [fit.path.time_constant for fit in fits],
        "dead_times": [fit.path.dead_time for fit in fits],
        "lag_uncertainty": _lag_uncertainty(fits),
        "feeds": _equilibrium(fits, gains, specification),
        "slow_drift": slow,
        "slow_hours": noises[0].hours[0],
        "fast_drift": fast,
        "fast_hours": noises[0].hours[1],
        "drift_correlation": (correlation + correlation.T) / 2,
        "residuals": residuals,
        "residual_hours": [noise.hours[2] for noise in noises],
    }
    return MatrixLaw(**_rounded(values))


def _rounded(values: dict[str, Any]) -> dict[str, Any]:
    rounded = np.vectorize(lambda value: float(f"{value:.5g}"))
    return {name: rounded(value).tolist() for name, value in values.items()}


def _lag_uncertainty(fits: Sequence[LoopFit]) -> float:
    spread = _LAG_PER_DELAY * max(fit.spread(MEAN_DELAY) for fit in fits)
    return float(np.clip(spread, LEAST_UNCERTAINTY, 0.6))


def _equilibrium(fits: Sequence[LoopFit], gains: Array, specification: Specification) -> Array:
    """The feeds within the limits that would have put the log's means nearest the targets."""
    series, bands = fits[0].loop.series, np.array(specification.bands)
    low, high = limits = np.array([specification.feed_low, specification.feed_high])
    moves = least_moves(gains, specification.targets - series.moduli.mean(axis=1), specification)
    feeds = series.feeds[series.used].mean(axis=0) + moves
    # What a feeder at its limit cannot do, the others may.
    rows = np.vstack([gains / bands[:, None], np.diag(_COST_OF_MOVES / (high - low))])
    return (feeds + lsq_linear(rows, np.zeros(len(rows)), tuple(limits - feeds), "bvls").x).clip(
        *limits
    )


def _noises_of_the_twin(fits: Sequence[LoopFit]) -> list[Noise]:
    """Fit the noise again in the twin's own form.

    There both feeds drift with the same correlation times, and SM feels the limestone only as
    far as it is off its equilibrium.
    """
    lsf, sm = fits
    lsf_left = lsf.loop.disturbance(lsf.point)
    equilibrium = -lsf.noise_filter.drift(lsf_left) / lsf.path.gain
    series = sm.loop.series
    sm_left = series.moduli[1] - sm.path.effect(series) + sm.path.cross_gain * equilibrium
    sm_left -= sm.loop.starting_drift(sm.point)
    shared_hours = (lsf.point[HOURS] + sm.point[HOURS])[:2] / 2
    return [
        _refit_noise(fit, left - left.mean(), series.gaps, series.scored, shared_hours)
        for fit, left in ((lsf, lsf_left), (sm, sm_left))
    ]


def _refit_noise(
    fit: LoopFit, left: Array, gaps: Array, scored: Mask, drift_hours: Array | None = None
) -> Noise:
    """`drift_hours` fixes the logarithms of both drifts' correlation times."""

    def predict(point: Array) -> tuple[Array, Array]:
        noise_filter = NoiseFilter(noise_at(point), gaps)
        return noise_filter.errors(left)[scored], noise_filter.deviations[scored]

    start, free = fit.point.copy(), np.r_[SIZES, HOURS]
    if drift_hours is not None:
        start[HOURS][:2], free = drift_hours, np.r_[SIZES, HOURS.stop - 1]
    return noise_at(dataclasses.replace(fit.loop.posterior, predict=predict).peak(start, free))
