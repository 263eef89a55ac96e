"""Numba loops for large batches, which NumPy's many passes over memory slow severalfold.

The loops compile the very functions that NumPy runs.
"""

import hashlib
from pathlib import Path
from typing import Any

import numba
import numpy as np

from rawmill_gym.process import response, streams
from rawmill_gym.process.table import drift_law
from rawmill_gym.process.table import mill as table_mill
from rawmill_gym.support.types import Array

CHUNK = 256  # months whose row is worked out together, within the processor's first cache
_USUAL_TAPS = response.USUAL_TAPS
# A chunk's row holds the 14 series of `DrawnRows`; then lim0, add0 and clay0; and then for both
# paths Ts / T0, the delay in periods, and exp(-s) at the first tap and from tap to tap.
_LEVELS, _PACE, _WAIT, _FIRST, _DECAY = 14, 17, 19, 21, 23
_inlined = numba.njit(inline="always")
_mix, _equilibrium = _inlined(streams.mix), _inlined(drift_law.equilibrium)
_ramp_area, _goes_on = _inlined(response.ramp_area), _inlined(response.goes_on)
_moduli = _inlined(table_mill.moduli_from)
_SOURCES = sorted(Path(__file__).parent.rglob("*.py"))
_EDITION = hashlib.sha256(b"".join(map(Path.read_bytes, _SOURCES))).hexdigest()[:12]


def _compiled(function: Any) -> Any:
    # Numba's cache goes by this name, and would not notice a change in the formulas' own files.
    function.__qualname__ += f"_{_EDITION}"
    options = {"error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # there is no folder to cache in
        return numba.njit(**options)(function)


@_inlined
def _exp(x: float) -> float:
    """exp(x) for x up to 10, to 13 digits. The C library's cannot run several months at once."""
    small, power = np.maximum(x, -40.0) / 256, 1.0
    for term in range(7, 0, -1):
        power = 1 + power * (small * (1 / term))
    for _ in range(8):
        power *= power
    return power


@_compiled
def _drift_row(values: Array, first: int, row: int, drift: streams.DriftState) -> None:
    """Fill `values` (series, months from `first` on) with a row, and carry the drift on."""
    all_keys, offsets, quantiles, law, all_carried = drift
    last = min(first + values.shape[1], len(all_keys))
    keys, words = all_keys[first:last], np.empty(last - first, dtype=np.uint64)
    for series in range(len(values)):
        if series % 4 == 0:
            offset = offsets[series // 4, row]
            for month in range(len(words)):
                words[month] = _mix(keys[month] + offset)
        memory, novelty, size = law[:, series]
        out, carried = values[series], all_carried[series, first:last]
        draws = words.view(np.uint16)[series % 4 :: 4]
        for month in range(len(words)):
            value = quantiles[draws[month]] * novelty + carried[month]
            out[month], carried[month] = size * value, memory * value


@_compiled
def drift_rows(drift: streams.DriftState) -> Array:
    """The rows of `Drift.next`, as (rows, series, months)."""
    _, offsets, _, _, carried = drift
    values = np.empty((offsets.shape[1], *carried.shape))
    for row in range(len(values)):
        _drift_row(values[row], 0, row, drift)
    return values


@_inlined
def _convolve(
    path: int, month: int, lags: int, past: Array, newest: int, row: Array, floor: float, stop: bool
) -> Any:
    """A month's response over its first `lags` taps, and whether it goes on after them."""
    gains = (0.0, 0.0, row[0, month], row[1, month], row[2, month])
    pace, wait = row[_PACE + path, month], row[_WAIT + path, month]
    first, decay = row[_FIRST + path, month], row[_DECAY + path, month]
    total, fading, area, rise, tap, running = 0.0, 1.0, _ramp_area(0.0, 1.0), 0.0, 0.0, True
    for lag in range(lags):
        since = lag + 1 - wait
        # Multiplying on from the first exponential spares one for each tap.
        fading = 1.0 if since <= 0 else first if since <= 1 else fading * decay
        last_area, area = area, _ramp_area(pace * np.maximum(since, 0.0), fading)
        last_rise, rise = rise, area - last_area
        last_tap, tap = tap, (rise - last_rise) * (1 / pace)
        at = np.uint64(newest + lag)
        lsf, sm = _moduli(
            gains,
            past[at, 0, month] - row[_LEVELS, month],
            past[at, 1, month] - row[_LEVELS + 1, month],
            past[at, 2, month] - row[_LEVELS + 2, month],
        )
        total += tap * (sm if path else lsf) if running else 0.0
        running &= _goes_on(tap, last_tap, since, floor)
        if stop and not running:
            break
    return total, running


@_inlined
def _respond(path: int, past: Array, newest: int, row: Array, floor: float) -> Array:
    """The response of LSF (`path` 0) or SM (1) to the past feeds, for each month of a chunk."""
    total, unfinished, lags = np.empty(CHUNK), np.ones(CHUNK, dtype=np.bool_), len(past) // 2
    if lags >= _USUAL_TAPS:
        for i in range(CHUNK):  # a fixed number of taps, so that several months run at once
            total[i], unfinished[i] = _convolve(
                path, i, _USUAL_TAPS, past, newest, row, floor, False
            )
    for i in range(CHUNK):
        if unfinished[i]:
            total[i], _ = _convolve(path, i, lags, past, newest, row, floor, True)
    return total


@_inlined
def _complete_row(row: Array, medians: Array, bounds: Any, lab_delay: float, period: float) -> None:
    """Turn the drifts in `row` into gains and lags, and work out the rest of it."""
    for series in range(drift_law.DYNAMICS_SERIES):
        values, median = row[series], medians[series]
        for i in range(CHUNK):
            values[i] = median[i] * _exp(values[i])
    for i in range(CHUNK):
        row[_LEVELS, i], row[_LEVELS + 1, i], row[_LEVELS + 2, i] = _equilibrium(
            row[7, i], row[8, i], row[9, i], row[10, i], row[11, i], bounds
        )
    for path in range(2):
        for i in range(CHUNK):
            pace, wait = period / row[3 + path, i], (row[5 + path, i] + lab_delay) / period
            row[_PACE + path, i], row[_WAIT + path, i] = pace, wait
            row[_FIRST + path, i] = _exp((wait - np.floor(wait) - 1) * pace)
            row[_DECAY + path, i] = _exp(-pace)


@_compiled
def advance(
    feeds: Any,
    drift: streams.DriftState,
    medians: Array,
    terms: Any,
    past_feeds: Array,
    newest: int,
) -> Array:
    """Draw one row of each month, and apply the three `feeds` to it. Returns LSF and SM.

    `medians` is (chunks or 1, 7, CHUNK). `past_feeds` is (chunks, twice the lags, 3, CHUNK); the
    feeds are written at `newest`, in front of the older ones.
    """
    bounds, targets, lab_delay, period = terms
    outputs, row = np.empty((2, len(feeds[0]))), np.zeros((_DECAY + 2, CHUNK))
    floor = response.STUDY_CUTOFF * period
    for chunk in range(len(past_feeds)):
        past, months = past_feeds[chunk], slice(chunk * CHUNK, (chunk + 1) * CHUNK)
        for material in range(3):
            for i, feed in enumerate(feeds[material][months]):
                past[newest, material, i] = feed
        row[:_LEVELS, len(feeds[0][months]) :] = 0.0  # the spare places of the last chunk
        _drift_row(row[:_LEVELS], chunk * CHUNK, 0, drift)
        _complete_row(row, medians[chunk % len(medians)], bounds, lab_delay, period)
        both = _respond(0, past, newest, row, floor), _respond(1, past, newest, row, floor)
        for path in range(2):
            out, residuals, effects = outputs[path, months], row[12 + path], both[path]
            for i in range(len(out)):
                out[i] = targets[path] + residuals[i] + effects[i]
    return outputs


@_compiled
def write_frame(lags: Array, frame: Array, centres: Array, scales: Array, bound: float) -> None:
    """Scale a `frame` (channels, months) into the front of each month's `lags`."""
    for channel in range(len(frame)):
        values, centre, scale = frame[channel], centres[channel, 0], scales[channel, 0]
        for month in range(len(values)):
            values[month] = min(max((values[month] - centre) / scale, -bound), bound)
    for month in range(len(lags)):
        for channel in range(len(frame)):
            lags[month, channel] = frame[channel, month]
