"""Jacobians of batched functions by central differences."""

from collections.abc import Callable

import numpy as np

from rawmill_gym.support.types import Array

_RELATIVE_STEP = 1e-6
_RUNGS = 17.3 ** np.arange(-11, 12)  # no round ratio, so that rounding errors differ
_MIDDLE = len(_RUNGS) // 2
_AGREED, _EXACT = 1e-3, 1e-9

Batched = Callable[[Array], Array]


def value_and_jacobian(
    function: Batched, at: Array, scale: Array | None = None
) -> tuple[Array, Array]:
    """A function's value (batch, m) and derivative (batch, m, n) `at` (batch, n).

    `function` maps (batch, points, n) to (batch, points, m). `scale` is the range over which each
    argument varies. Without it the units are unknown, and each slope finds its own step on a
    ladder of 27 decades.
    """
    if scale is not None:
        steps = np.maximum(_RELATIVE_STEP * scale, 1e-10 * np.abs(at))
        value, slopes, _ = _differences(function, at, np.where(steps > 0, steps, 1e-300)[None])
        return value, slopes[0]
    ladder = _RUNGS[:, None, None] * _RELATIVE_STEP * np.maximum(np.abs(at), 1.0)
    with np.errstate(all="ignore"):
        value = function(at[:, None])[:, 0]
        slopes, bends = _climb(function, at, ladder, value)
        return value, _choose(slopes, bends, np.spacing(abs(value))[..., None] / ladder[:, :, None])


def _differences(function: Batched, at: Array, steps: Array) -> tuple[Array, Array, Array]:
    """The value; and for `steps` (rungs, batch, n), slopes and forward less backward slopes."""
    rungs, batch, size = steps.shape
    steps = (at + steps) - at  # as the arguments can really hold them
    shifts = (steps.swapaxes(0, 1)[..., None] * np.eye(size)).reshape(batch, -1, size)
    values = function(at[:, None] + np.hstack([np.zeros((batch, 1, size)), shifts, -shifts]))
    above, below = values[:, 1:].reshape(batch, 2, rungs, size, -1).transpose(1, 2, 0, 4, 3)
    middle, steps = values[:, 0, :, None], steps[:, :, None]
    return values[:, 0], (above - below) / (2 * steps), (above + below - 2 * middle) / steps


def _climb(function: Batched, at: Array, ladder: Array, value: Array) -> Array:
    """Slopes and bends on every rung; NaN where the function refuses to go so far."""
    try:
        return np.array(_differences(function, at, ladder)[1:])
    except Exception:  # the function is the user's, and has just worked at the point itself
        if len(ladder) == 1:
            return np.full((2, 1, *value.shape, at.shape[1]), np.nan)
    halves = np.array_split(ladder, 2)
    return np.concatenate([_climb(function, at, half, value) for half in halves], axis=1)


def _choose(slopes: Array, bends: Array, rounding: Array) -> Array:
    """The best slope in the lowest run of rungs that agree with both neighbours, and both ways."""

    def at_least(scores: Array) -> Array:
        best = np.nan_to_num(scores, nan=np.inf).argmin(axis=0)
        return np.take_along_axis(slopes, best[None], axis=0)[0]

    gaps = np.abs(np.diff(slopes, axis=0, prepend=np.nan, append=np.nan))
    gaps = np.maximum(gaps[:-1], gaps[1:]) / np.abs(slopes)
    agreed = gaps < _AGREED
    smooth = agreed & (np.abs(bends) < 0.1 * np.abs(slopes))
    lowest_run = smooth & (np.cumsum(smooth.cumsum(axis=0) * ~smooth, axis=0) == 0)
    best = at_least(np.where(lowest_run, np.maximum(gaps, _EXACT), np.inf))
    # Inside a dead band, a slope that far steps agree on would have shown on the middle rung.
    flat = (slopes[_MIDDLE] == 0) & (np.abs(best) > 1e6 * rounding[_MIDDLE])
    near = slice(_MIDDLE + 1)
    kink = at_least(np.where(agreed, gaps, np.inf)[near])
    other = np.where(agreed[near].any(axis=0), kink, at_least(np.abs(slopes[near])))
    return np.where(smooth.any(axis=0) & ~flat, best, other)
