"""Numba loops for batches of any mill, which NumPy's many passes over memory slow severalfold.

The loops compile the very functions that NumPy runs.
"""

import hashlib
from pathlib import Path
from typing import Any

import numba
import numpy as np

from rawmill_gym.process import streams
from rawmill_gym.support.types import Array

inlined = numba.njit(inline="always")
_mix, _share = inlined(streams.mix), inlined(streams.share)
_word_offset = inlined(streams.word_offset)
_SOURCES = sorted(Path(__file__).parent.rglob("*.py"))
_EDITION = hashlib.sha256(b"".join(map(Path.read_bytes, _SOURCES))).hexdigest()[:12]
# Once glibc has freed a large block, it stops handing each step's arrays back to the system, which
# would cost a large batch a third of its time in page faults.
np.empty(2**24, dtype=np.uint8)


def compiled(function: Any, liberties: tuple[str, ...] = (), **options: Any) -> Any:
    """`liberties` are LLVM's fast-math flags, beyond the fusing of a product with a sum."""
    # Numba's cache goes by this name, and would not notice a change in the formulas' own files.
    function.__qualname__ += f"_{_EDITION}"
    options |= {"error_model": "numpy", "fastmath": {"contract", *liberties}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # there is no folder to cache in
        return numba.njit(**options)(function)


@inlined
def exp(x: float) -> float:
    """exp(x) to 13 digits for |x| up to 10, and to 10 digits up to 25.

    The C library's cannot run several months at once.
    """
    small, power = np.maximum(x, -40.0) / 256, 1.0
    for term in range(7, 0, -1):
        power = 1 + power * (small * (1 / term))
    for _ in range(8):
        power *= power
    return power


@inlined
def _integers(words: Array, keys: Array, row: int, series: int, all_series: int) -> Array:
    """A series' 16 bits of each month, at every fourth place. `words` keeps them for the next."""
    if series % 4 == 0:
        offset = _word_offset(row, series, all_series)
        for month in range(len(words)):
            words[month] = _mix(keys[month] + offset)
    return words.view(np.uint16)[series % 4 :]


@inlined
def _drifted(last: float, draw: float, law: Any, is_first: bool) -> float:
    memory, novelty, size = law
    return memory * last + (size if is_first else size * novelty) * draw


@compiled
def drift_on(drift: streams.DriftState, first: int, end: int) -> None:
    """Draw a row for the months from `first` to before `end`."""
    (all_keys, row, quantiles, law, values), months = drift, slice(first, end)
    keys, is_first = all_keys[months], row == 0
    words = np.empty_like(keys)
    for series in range(len(values)):
        integers, z = _integers(words, keys, row, series, len(values)), values[series, months]
        if law.shape[2] == 1:  # a loop of its own, which so reads the law only once
            shared = law[0, series, 0], law[1, series, 0], law[2, series, 0]
            for i in range(len(z)):
                z[i] = _drifted(z[i], quantiles[integers[4 * i]], shared, is_first)
        else:
            a, b, c = law[0, series, months], law[1, series, months], law[2, series, months]
            for i in range(len(z)):
                z[i] = _drifted(z[i], quantiles[integers[4 * i]], (a[i], b[i], c[i]), is_first)


@compiled
def draw(values: Array, keys: Array, first_row: int, quantiles: Array) -> None:
    """Fill `values` as `Draws` does: with these `quantiles`, or uniformly if there are none."""
    words = np.empty_like(keys)
    for row in range(values.shape[1]):
        for series in range(len(values)):
            out = values[series, row]
            integers = _integers(words, keys, first_row + row, series, len(values))
            if len(quantiles):
                for month in range(len(keys)):
                    out[month] = quantiles[integers[4 * month]]
            else:
                for month in range(len(keys)):
                    out[month] = _share(integers[4 * month])
