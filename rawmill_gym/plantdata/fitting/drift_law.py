"""From the fits of both loops to the law of a twin's months."""

import dataclasses
import math

import numpy as np

from rawmill_gym.plantdata.fitting.loop import HOURS, MEAN_DELAY, SIZES, LoopFit, noise_at
from rawmill_gym.plantdata.fitting.noise import Noise, NoiseFilter
from rawmill_gym.process.specification import Specification
from rawmill_gym.process.table.drift_law import DriftLaw
from rawmill_gym.support.types import Array

# A log cannot tell a gain that wanders from hour to hour from noise, so these are assumed.
GAIN_SPREAD, LAG_SPREAD, DYNAMICS_HOURS = 0.15, 0.25, 8.0
# However long the log, the model's form is not exact, and next month's materials are new.
LEAST_UNCERTAINTY = 0.1
_CROSS_GAIN_UNCERTAINTY = 0.3
_MARGIN = 0.025  # of a feed's range
# Drawn independently, T0 and Td move their sum less than either is moved.
_LAG_PER_DELAY = math.sqrt(2)


def drift_law(fits: tuple[LoopFit, LoopFit], specification: Specification) -> DriftLaw:
    """The law whose months behave like the log. Drift of a modulus becomes drift of its feed."""
    lsf, sm = (fit.path for fit in fits)
    own_gains = np.abs([lsf.gain, sm.gain])
    noises = _noises_of_the_twin(fits)
    slow, fast, residuals = np.transpose([noise.sizes for noise in noises])
    uncertainty = np.clip([fit.gain_uncertainty for fit in fits], LEAST_UNCERTAINTY, 1)
    lag_uncertainty = _LAG_PER_DELAY * max(fit.spread(MEAN_DELAY) for fit in fits)
    ranges = np.subtract(specification.feed_high, specification.feed_low)
    values = {
        "gains": (lsf.gain, sm.gain - sm.cross_gain, -sm.cross_gain),
        "time_constants": (lsf.time_constant, sm.time_constant),
        "dead_times": (lsf.dead_time, sm.dead_time),
        "feeds": _equilibrium(fits, specification),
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
        "lag_uncertainty": np.clip(lag_uncertainty, LEAST_UNCERTAINTY, 0.6),
    }
    rounded = np.vectorize(lambda value: float(f"{value:.5g}"))
    return DriftLaw(**{name: rounded(value).tolist() for name, value in values.items()})


def _equilibrium(fits: tuple[LoopFit, LoopFit], specification: Specification) -> Array:
    """The feeds that would have put the log's means on target."""
    lsf, sm = (fit.path for fit in fits)
    series = fits[0].loop.series
    errors = specification.targets - series.moduli.mean(axis=1)
    moves = np.linalg.solve([[lsf.gain, 0.0], [sm.cross_gain, sm.gain]], errors)
    feeds = series.feeds[series.used].mean(axis=0) + moves
    return feeds.clip(specification.feed_low, specification.feed_high)


def _noises_of_the_twin(fits: tuple[LoopFit, LoopFit]) -> list[Noise]:
    """Fit the noise again in the twin's own form.

    There both feeds drift with the same correlation times, and SM feels the limestone only as
    far as it is off its equilibrium.
    """
    lsf, sm = fits
    lsf_left = lsf.loop.disturbance(lsf.point)
    equilibrium = -lsf.noise_filter.drift(lsf_left) / lsf.path.gain
    sm_left = sm.loop.series.moduli[1] - sm.loop.effect(sm.path) + sm.path.cross_gain * equilibrium
    sm_left -= sm.loop.starting_drift(sm.point)
    shared_hours = (lsf.point[HOURS] + sm.point[HOURS])[:2] / 2
    return [
        _refit_noise(fit, left - left.mean(), shared_hours)
        for fit, left in ((lsf, lsf_left), (sm, sm_left))
    ]


def _refit_noise(fit: LoopFit, left: Array, drift_hours: Array) -> Noise:
    def predict(point: Array) -> tuple[Array, Array]:
        series = fit.loop.series
        return series.score(NoiseFilter(noise_at(point), series.gaps), left)

    start = fit.point.copy()
    start[HOURS][:2] = drift_hours
    free = np.r_[SIZES, HOURS.stop - 1]
    return noise_at(dataclasses.replace(fit.loop.posterior, predict=predict).peak(start, free))
