"""A batch's arithmetic, with the operations that take NumPy several passes as Numba loops."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rawmill_gym.process.arithmetic import (
    OBSERVATION_BOUND,
    ArrayArithmetic,
    ArrayWindow,
    Layout,
    Value,
    Values,
    Window,
)
from rawmill_gym.process.compiled import compiled, inlined
from rawmill_gym.support.types import Array

_MONTHS_AT_ONCE = 128  # whose observations stay in the processor's cache


@inlined
def _within(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


@compiled
def _saturate(centres: Array, actions: Array, ranges: Array) -> Array:
    """`centres` is (feeds, months or 1)."""
    feeds = np.empty(actions.shape)
    for feed in range(len(feeds)):
        scale, low, high = ranges[:, feed]
        for month in range(len(feeds[feed])):
            centre = centres[feed, month] if centres.shape[1] > 1 else centres[feed, 0]
            feeds[feed, month] = _within(centre + scale * actions[feed, month], low, high)
    return feeds


@compiled
def _scale_into(vectors: Array, places: Array, values: Any, scaling: Array) -> None:
    scaled, bound = np.empty(_MONTHS_AT_ONCE, np.float32), OBSERVATION_BOUND
    for first in range(0, len(vectors), _MONTHS_AT_ONCE):
        months = slice(first, first + _MONTHS_AT_ONCE)
        for channel, place in enumerate(places):
            centre, scale = scaling[0, channel], scaling[1, channel]
            given, column = values[channel][months], vectors[months, place]
            for i in range(len(given)):  # apart from the next loop, to divide several at once
                scaled[i] = _within((given[i] - centre) / scale, -bound, bound)
            for i in range(len(given)):
                column[i] = scaled[i]


class _CompiledWindow(ArrayWindow):
    def _write(self, channels: list[Array]) -> None:
        values = tuple([channel.ravel() for channel in channels])  # all of one layout
        _scale_into(self._vectors(), self._places, values, self._scaling)


class CompiledArithmetic(ArrayArithmetic):
    """Gives the numbers of `ArrayArithmetic`."""

    def ranges(self, table: Array) -> Any:
        return np.ascontiguousarray(table, float)

    def saturate(self, centres: Values, actions: Values, ranges: Any) -> Values:
        return _saturate(centres, np.ascontiguousarray(actions), ranges)

    def window(self, layout: Layout, sample: Mapping[str, Value]) -> Window:
        return _CompiledWindow(layout, sample)


COMPILED = CompiledArithmetic()
