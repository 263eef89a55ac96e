"""How far a fit can be trusted: wild samples, the prior's part, and hours that it never saw."""

import dataclasses
import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.polynomial import Polynomial

from rawmill_gym.plantdata.fitting.loop import GAIN, Estimate, LoopFit
from rawmill_gym.plantdata.fitting.noise import NoiseFilter
from rawmill_gym.process.metrics import rms
from rawmill_gym.support.types import Array

HELD_OUT_SHARE = 0.25
PREDICTION_LEVEL = 0.9
WILD_DEVIATIONS = 7.0
_VAGUE_GAIN_SPREAD = 3.0
_FEWEST_HELD_OUT, _FEWEST_HELD_OUT_MOVES = 10, 3
_TREND_DEGREE = 3
_FIRST_SAMPLES, _BEYOND_DOUBT = 3000, 15.0
_MOST_ERROR_GROWTH = 1.5
_MOST_GAIN_SHIFT = 2.5  # standard errors


@dataclass(frozen=True)
class HeldOut:
    """A fit of the log's start, tried on its end. Errors are root mean squares one sample ahead.

    Attributes:
        fitted_error, error: on the hours that the fit saw, and on the others.
        naive_error: there, of expecting the last result again.
        coverage: the share of results inside the prediction's interval at `PREDICTION_LEVEL`.
        gain_before, gain_after: from each part of the log alone.
        doubts: what speaks against the fit, or why the check could not be made. Then there are
            no figures.
    """

    samples: int
    doubts: tuple[str, ...]
    fitted_error: float | None = None
    error: float | None = None
    naive_error: float | None = None
    coverage: float | None = None
    gain_before: Estimate | None = None
    gain_after: Estimate | None = None

    @property
    def was_made(self) -> bool:
        return self.error is not None


def check_held_out(fit: LoopFit) -> HeldOut:
    """Fit again without the last quarter, starting from nothing that the whole fit found."""
    series = fit.loop.series
    split = round(len(series) * (1 - HELD_OUT_SHARE))
    is_late = np.arange(len(series)) >= split
    seen, unseen = series.scored & ~is_late, series.scored & is_late
    parts = [series.part(*span) for span in ((0, split), (split, len(series)))]
    if min(part.scored.sum() for part in parts) < _FEWEST_HELD_OUT:
        return HeldOut(int(unseen.sum()), ("too few samples lie far enough from a start",))
    if min(part.move_count(fit.loop.feed) for part in parts) < _FEWEST_HELD_OUT_MOVES:
        return HeldOut(int(unseen.sum()), ("its feed hardly moves in one part of the log",))
    before, after = (LoopFit(loop, loop.peak()) for loop in map(fit.loop.on, parts))

    left = fit.loop.disturbance(before.point)
    noise_filter = NoiseFilter(before.noise, series.gaps)
    errors, deviations = noise_filter.errors(left - left[:split].mean()), noise_filter.deviations
    changes = np.diff(series.moduli[fit.loop.index], prepend=0)
    fitted_error, error, naive_error = (
        float(rms(values)) for values in (errors[seen], errors[unseen], changes[unseen])
    )
    inside = abs(errors) <= NormalDist().inv_cdf((1 + PREDICTION_LEVEL) / 2) * deviations
    shift = abs(after.point[GAIN] - before.point[GAIN])
    doubts = {
        f"its errors there are over {_MOST_ERROR_GROWTH:g} times those in the fitted hours": error
        > _MOST_ERROR_GROWTH * fitted_error,
        "it predicts worse than the last result does": error > 1.05 * naive_error,
        "the gain there differs from the gain before by more than chance": shift
        > _MOST_GAIN_SHIFT * math.hypot(before.gain_uncertainty, after.gain_uncertainty),
    }
    return HeldOut(
        int(unseen.sum()),
        tuple(doubt for doubt, holds in doubts.items() if holds),
        fitted_error,
        error,
        naive_error,
        float(inside[unseen].mean()),
        before.gain(),
        after.gain(),
    )


def gain_without_prior(fit: LoopFit) -> Estimate:
    """The gain when the mass balance gives little more than its sign."""
    loop = dataclasses.replace(fit.loop, gain_spread=_VAGUE_GAIN_SPREAD)
    return LoopFit(loop, loop.peak(fit.point)).gain()


def evidence_of_effect(fit: LoopFit) -> float:
    """The log-odds by which the fit beats the best one in which the feed has no effect.

    That one may also have a smooth trend, since any two series that trend seem related. If the
    start of a long log leaves no doubt, its odds are given.
    """
    if len(fit.loop.series) > 2 * _FIRST_SAMPLES:
        start = fit.loop.on(fit.loop.series.part(0, _FIRST_SAMPLES))
        if (odds := evidence_of_effect(LoopFit(start, start.peak(fit.point)))) > _BEYOND_DOUBT:
            return odds
    idle = dataclasses.replace(fit.loop, acts=False)
    point = min(idle.peak(), idle.peak(fit.point), key=idle.posterior.cost)
    series, left = idle.series, idle.disturbance(point)
    moduli = series.log.moduli.copy()
    trend = Polynomial.fit(series.used, left, _TREND_DEGREE)(series.used)
    moduli[series.used, idle.index] -= trend
    level = idle.on(series.with_moduli(moduli))
    least = min(idle.posterior.cost(point), level.posterior.cost(level.peak(point)))
    return least - fit.loop.posterior.cost(fit.point)


def wild_samples(fit: LoopFit) -> Array:
    """The log's places whose result is far from what its neighbours on both sides imply."""
    surprise = abs(fit.noise_filter.surprises(fit.loop.disturbance(fit.point)))
    usual = np.median(surprise) / NormalDist().inv_cdf(0.75)
    padded = np.pad(surprise, 1)
    is_peak = (surprise >= padded[:-2]) & (surprise >= padded[2:])
    wild = is_peak & (surprise > WILD_DEVIATIONS * usual)
    # If many stand out, that is the plant's nature, or the log is nearly free of noise.
    return fit.loop.series.used[wild & (wild.mean() < 0.1)]
