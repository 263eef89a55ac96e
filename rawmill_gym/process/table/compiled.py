"""The study's mill as a Numba loop, which compiles the very functions that NumPy runs."""

import functools
from typing import Any, TypeAlias

import numpy as np

from rawmill_gym.process import response, silo, streams
from rawmill_gym.process.compiled import compiled, drift_on, exp, inlined
from rawmill_gym.process.table import drift_law, mill
from rawmill_gym.support.types import Array, Mask

_Chunk: TypeAlias = tuple[Array, int, Array, float]
"""Some months' ring of past feeds, its newest place, their row, and the cut-off of their taps."""

_USUAL_TAPS = response.USUAL_TAPS
_NO_TAPS = (0.0, True, 1.0, response.ramp_area(0.0, 1.0), 0.0, 0.0)
# A chunk's row holds the 3 gains and 4 lags; lim0, add0 and clay0; and then for both paths
# Ts / T0, the delay in periods, and exp(-s) at the first tap and from tap to tap.
_LEVELS, _PACE, _WAIT, _FIRST, _DECAY = 7, 10, 12, 14, 16
# A mill's parameters are its 7 medians, its 2 feeds and its laboratory's delay.
_FEEDS, _LAB_DELAY = 7, 9
_equilibrium, _moduli = inlined(drift_law.equilibrium), inlined(mill.moduli_from)
_ramp_area, _goes_on = inlined(response.ramp_area), inlined(response.goes_on)
_blend = inlined(silo.blend)
_compiled = functools.partial(compiled, liberties=("nnan", "nsz"))  # all values here are finite


@functools.partial(_compiled, forceinline=True)  # by LLVM, which is seconds quicker at it
def _add_tap(path: int, month: int, lag: int, sums: Any, chunk: _Chunk) -> Any:
    """A month's `sums` after one more tap: its response, whether that goes on, exp(-s), and the
    ramp's area with its first and second difference, which is the tap."""
    total, running, fading, last_area, last_rise, last_tap = sums
    past, newest, row, floor = chunk
    pace, since = row[_PACE + path, month], lag + 1 - row[_WAIT + path, month]
    # Multiplying on from the first exponential spares one for each tap.
    first, decay = row[_FIRST + path, month], row[_DECAY + path, month]
    fading = 1.0 if since <= 0 else first if since <= 1 else fading * decay
    area = _ramp_area(pace * np.maximum(since, 0.0), fading)
    rise = area - last_area
    tap = (rise - last_rise) * (1 / pace)
    at = np.uint64(newest + lag - len(past) * (newest + lag >= len(past)))
    limestone, additive = past[at, 0, month], past[at, 1, month]
    lsf, sm = _moduli(
        (0.0, 0.0, row[0, month], row[1, month], row[2, month]),
        limestone - row[_LEVELS, month],
        additive - row[_LEVELS + 1, month],
        100.0 - row[_LEVELS + 2, month] - limestone - additive,
    )
    total += tap * (sm if path else lsf) if running else 0.0
    return total, running & _goes_on(tap, last_tap, since, floor), fading, area, rise, tap


@inlined
def _convolve(path: int, month: int, lags: int, chunk: _Chunk, stop: bool) -> tuple[float, bool]:
    """A month's response over its first `lags` taps, and whether it goes on after them."""
    sums = _NO_TAPS
    for lag in range(lags):
        sums = _add_tap(path, month, lag, sums, chunk)
        if stop and not sums[1]:
            break
    return sums[0], sums[1]


@inlined
def _convolve_most(path: int, total: Array, running: Mask, chunk: _Chunk) -> None:
    """Take all months from tap to tap together, until few go on."""
    rest = np.empty((4, len(running)))
    total[:], running[: len(total)], rest[0], rest[1], rest[2], rest[3] = _NO_TAPS
    for lag in range(len(chunk[0])):
        for i in range(len(total)):
            sums = total[i], running[i], rest[0, i], rest[1, i], rest[2, i], rest[3, i]
            sums = _add_tap(path, i, lag, sums, chunk)
            total[i], running[i], rest[0, i], rest[1, i], rest[2, i], rest[3, i] = sums
        if running.sum() <= len(total) // 64:
            return


@inlined
def _respond(path: int, count: int, chunk: _Chunk) -> Array:
    """The response of LSF (`path` 0) or SM (1) to the past feeds, for a chunk's `count` months."""
    lags, _, width = chunk[0].shape
    total, running = np.empty(count), np.zeros(width, dtype=np.bool_)
    if lags >= _USUAL_TAPS:
        for i in range(count):  # a fixed number of taps is the fastest: no sum leaves its register
            total[i], running[i] = _convolve(path, i, _USUAL_TAPS, chunk, False)
    if lags < _USUAL_TAPS or running.sum() > count // 16:
        _convolve_most(path, total, running, chunk)
    for eight, any_running in enumerate(running.view(np.uint64)):
        if any_running:
            for i in range(8 * eight, 8 * eight + 8):
                if running[i]:
                    total[i], _ = _convolve(path, i, lags, chunk, True)
    return total


@inlined
def _fill_row(
    row: Array, drifts: Array, months: slice, mills: Array, limits: Any, period: float
) -> None:
    """Work out a chunk's `row` from the series of `DrawnRows`."""
    for series in range(drift_law.DYNAMICS_SERIES):
        values, median, drift = row[series], mills[series], drifts[series, months]
        for i in range(len(drift)):
            values[i] = median[i] * exp(drift[i])
    slow_lim, slow_add = drifts[7, months], drifts[8, months]
    fast_lim, fast_add, clay = drifts[9, months], drifts[10, months], drifts[11, months]
    for i in range(len(clay)):
        bounds = (mills[_FEEDS, i], mills[_FEEDS + 1, i], *limits)
        row[_LEVELS, i], row[_LEVELS + 1, i], row[_LEVELS + 2, i] = _equilibrium(
            slow_lim[i], slow_add[i], fast_lim[i], fast_add[i], clay[i], bounds
        )
    for path in range(2):
        for i in range(len(clay)):
            pace = period / row[3 + path, i]
            wait = (row[5 + path, i] + mills[_LAB_DELAY, i]) / period
            row[_PACE + path, i], row[_WAIT + path, i] = pace, wait
            row[_FIRST + path, i] = exp((wait - np.floor(wait) - 1) * pace)
            row[_DECAY + path, i] = exp(-pace)


@_compiled
def advance(
    feeds: Any,
    silo_moduli: Any,
    drift: streams.DriftState,
    mills: Array,
    terms: Any,
    past_feeds: Array,
    newest: int,
) -> Array:
    """Draw one row of each month, and apply the two `feeds` to it.

    `mills` is (chunks or 1, 10, width). `past_feeds` is (chunks, lags, 2, width), a ring in which
    the feeds are written at `newest`, in front of the older ones. Returns the clay, LSF and SM,
    and the silo's LSF and SM.
    """
    limits, targets, period, renewal = terms
    width, drifts = past_feeds.shape[-1], drift[-1]
    outputs, row = np.empty((5, len(feeds[0]))), np.empty((_DECAY + 2, width))
    floor = response.STUDY_CUTOFF * period
    for chunk in range(len(past_feeds)):
        past, months = past_feeds[chunk], slice(chunk * width, (chunk + 1) * width)
        limestone, additive, clay = feeds[0][months], feeds[1][months], outputs[0, months]
        for i in range(len(clay)):
            past[newest, 0, i], past[newest, 1, i] = limestone[i], additive[i]
            clay[i] = 100.0 - limestone[i] - additive[i]
        drift_on(drift, months.start, months.stop)
        _fill_row(row, drifts, months, mills[chunk % len(mills)], limits, period)
        given = (past, newest, row, floor)
        both = _respond(0, len(clay), given), _respond(1, len(clay), given)
        for path in range(2):
            meal, blended = outputs[1 + path, months], outputs[3 + path, months]
            residuals, effects = drifts[12 + path, months], both[path]
            held = silo_moduli[path][months]
            for i in range(len(meal)):
                meal[i] = modulus = np.maximum(targets[path] + residuals[i] + effects[i], 0.0)
                blended[i] = _blend(held[i], modulus, renewal)
    return outputs
