"""The study's method: a nonlinear least-squares fit on each moving window of 15 samples.

The gains and the level enter linearly and are solved for exactly, within bounds; the two lags are
searched on a grid and then refined by Levenberg-Marquardt. All windows are fitted at once.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from rawmill_gym.plantdata.fitting.loop import Path
from rawmill_gym.plantdata.fitting.series import Series
from rawmill_gym.process.response import most_taps, pulse_response
from rawmill_gym.process.table.dynamics import DynamicsTable
from rawmill_gym.support.types import Array, Numbers

WINDOW = 15
# Fifteen samples under feedback often suggest no gain or the wrong sign, for which there is no
# equilibrium feed. So a window's gain stays within this factor of the whole log's.
GAIN_RANGE = 4.0
CROSS_GAIN_RANGE = 0.1
_LAG_RANGE = np.array([[0.05, 1.5], [0.0, 2.0]])  # T0 and Td, in periods or half mean delays
_GRID, _ITERATIONS = 5, 10
_NUDGE = 1e-5
_VALUES_AT_ONCE = 300_000
_TIE_BREAK = 1e-9  # a feed that never moves in a window keeps the whole log's gain


class _Fits(NamedTuple):
    """For each window: modulus = level + gains . responses to the feeds."""

    misfit: Array
    lags: Array
    gains: Array
    level: Array
    tap_sum: Array
    residuals: Array

    def or_better(self, other: "_Fits") -> "_Fits":
        better = other.misfit < self.misfit
        return _Fits(*(np.where(better, new, old) for new, old in zip(other, self, strict=True)))


def window_ends(series: Series) -> Array:
    """The used rows at which a whole window ends, all of it in one run."""
    runs = series.log.runs[series.used]
    ends = np.arange(WINDOW - 1, len(runs))
    return ends[runs[ends] == runs[ends - WINDOW + 1]]


def fit_windows(series: Series, paths: tuple[Path, Path], targets: Numbers) -> DynamicsTable | None:
    """One row for each of `window_ends`, or None if no run is long enough.

    SM's level gives one equation for add0 and clay0; the other is lim0 + add0 + clay0 = 100.
    """
    if not len(window_ends(series)):
        return None
    (lsf, r_lsf), (sm, r_sm) = (_fit_loop(series, index, paths[index]) for index in range(2))
    lim0 = (targets[0] - lsf.level) / lsf.tap_sum / lsf.gains[0]
    add0 = ((targets[1] - sm.level) / sm.tap_sum - sm.gains[1] * lim0) / sm.gains[0]
    return DynamicsTable(
        {"kg_lsf": lsf.gains[0], "t0_lsf": lsf.lags[0], "td_lsf": lsf.lags[1], "lim0": lim0}
        | {"kg_add": sm.gains[0] - sm.gains[1], "kg_clay": -sm.gains[1]}
        | {"t0_sm": sm.lags[0], "td_sm": sm.lags[1], "add0": add0, "clay0": 100 - lim0 - add0}
        | {"r_lsf": r_lsf, "e_lsf": lsf.residuals[-1], "r_sm": r_sm, "e_sm": sm.residuals[-1]}
    )


def _fit_loop(series: Series, index: int, path: Path) -> tuple[_Fits, Array]:
    period = series.log.sample_hours
    bounds = _LAG_RANGE * max(period, path.time_constant + path.dead_time / 2)
    depth = most_taps(bounds[0, 1], bounds[1, 1] + series.lab_delay_hours, period) + 1
    feeds = series.feeds.T[[1, 0] if index else [0]]
    ends, run_starts = window_ends(series), series.log.run_starts
    fits, totals = [], []
    for chunk in np.array_split(ends, len(ends) * WINDOW * depth // _VALUES_AT_ONCE + 1):
        samples = chunk[:, None] + np.arange(1 - WINDOW, 1)
        rows = series.used[samples][..., None]
        history = feeds[:, np.maximum(rows - np.arange(depth), run_starts[rows])]
        windows = _Windows(series, path, series.moduli[index][samples], history)
        fits.append(windows.search(bounds))
        totals.append(np.sum(windows.moduli**2, axis=1))
    fit = _Fits(*(np.concatenate(parts, axis=-1) for parts in zip(*fits, strict=True)))
    explained = 1 - (fit.misfit + 1e-12) / (np.concatenate(totals) + 1e-12)
    return fit, np.sqrt(explained.clip(0, 1))


class _Windows:
    """`moduli` are (windows, samples), and `history` is (feeds, windows, samples, lags)."""

    def __init__(self, series: Series, path: Path, moduli: Array, history: Array) -> None:
        self._series = series
        self._mean_modulus = moduli.mean(axis=1)
        self.moduli = moduli - self._mean_modulus[:, None]
        self._mean_history = history.mean(axis=2)
        self._history = history - self._mean_history[:, :, None]
        self._usual = np.array([[path.gain], [path.cross_gain]])[: len(history)]
        self._limits = [
            sorted((path.gain / GAIN_RANGE, path.gain * GAIN_RANGE)),
            [path.cross_gain - CROSS_GAIN_RANGE, path.cross_gain + CROSS_GAIN_RANGE],
        ]

    def search(self, bounds: Array) -> _Fits:
        steps = np.diff(bounds) / _GRID
        first, *others = product(*(bounds[:, :1] + steps * (np.arange(_GRID) + 0.5)))
        best = self._solve(np.reshape(first, (2, 1)))
        for lags in others:
            best = best.or_better(self._solve(np.reshape(lags, (2, 1))))
        damping = np.full(len(self.moduli), 0.01)
        for _ in range(_ITERATIONS):
            moved = best.lags + self._step(best, bounds, damping)
            trial = self._solve(moved.clip(bounds[:, :1], bounds[:, 1:]))
            damping *= np.where(trial.misfit < best.misfit, 0.2, 10)
            best = best.or_better(trial)
        return best

    def _step(self, fits: _Fits, bounds: Array, damping: Array) -> Array:
        """Levenberg and Marquardt's step of both lags. One that presses on its bound stays."""
        nudged = [self._solve(fits.lags + nudge[:, None]) for nudge in _NUDGE * np.eye(2)]
        slopes = np.array([other.residuals - fits.residuals for other in nudged]) / _NUDGE
        descent = -np.einsum("lsw,sw->lw", slopes, fits.residuals)
        free = np.where(descent > 0, fits.lags < bounds[:, 1:], fits.lags > bounds[:, :1])
        slopes *= free[:, None]
        curvature = np.einsum("lsw,msw->wlm", slopes, slopes)
        size = damping * np.trace(curvature, axis1=1, axis2=2) + _TIE_BREAK**2
        curvature += size[:, None, None] * np.eye(2)
        return np.linalg.solve(curvature, (descent * free).T[..., None])[..., 0].T

    def _solve(self, lags: Array) -> _Fits:
        """The best gains and level for `lags`, (2, windows) or (2, 1)."""
        series, count = self._series, len(self.moduli)
        taps = pulse_response(lags[0], lags[1] + series.lab_delay_hours, series.log.sample_hours).T
        depth = taps.shape[1]
        responses = (self._history[..., :depth] @ taps[:, :, None])[..., 0]
        gram = np.einsum("fws,gws->fgw", responses, responses)
        gram += _TIE_BREAK * np.eye(len(gram))[..., None]
        pull = np.einsum("fws,ws->fw", responses, self.moduli) + _TIE_BREAK * self._usual
        gains = _bounded_solution(gram, pull, self._limits)
        residuals = self.moduli - np.einsum("fw,fws->ws", gains, responses)
        mean_responses = np.sum(self._mean_history[..., :depth] * taps, axis=-1)
        return _Fits(
            np.einsum("ws,ws->w", residuals, residuals),
            np.broadcast_to(lags, (2, count)),
            gains,
            self._mean_modulus - np.sum(gains * mean_responses, axis=0),
            np.broadcast_to(taps.sum(axis=1), count),
            residuals.T,
        )


def _bounded_solution(gram: Array, pull: Array, limits: list[list[float]]) -> Array:
    """Minimise g' gram g - 2 pull' g over a box, for one or two gains a window.

    With two, the optimum has one gain at its clipped free optimum and the other at its best
    reply to that, or the reverse.
    """
    if len(pull) == 1:
        return (pull / gram[0]).clip(*limits[0])
    determinant = np.maximum(gram[0, 0] * gram[1, 1] - gram[0, 1] ** 2, _TIE_BREAK**2)
    candidates = np.empty((2, *pull.shape))
    for one, other in ((0, 1), (1, 0)):
        free = (gram[other, other] * pull[one] - gram[0, 1] * pull[other]) / determinant
        candidates[one, one] = free.clip(*limits[one])
        reply = (pull[other] - gram[0, 1] * candidates[one, one]) / gram[other, other]
        candidates[one, other] = reply.clip(*limits[other])
    slopes = np.einsum("fgw,cgw->cfw", gram, candidates) - 2 * pull
    costs = np.sum(candidates * slopes, axis=1)
    return np.where(costs[0] <= costs[1], candidates[0], candidates[1])
