"""The few operations that depend on what a number is.

The mills and rewards are written once, in plain operators, on a `Value`: a float for one env
(NumPy's overhead would triple its step), an array (months,) for a batch, or a torch tensor when
gradients are wanted.
"""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from operator import mul
from struct import pack
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy import ndarray  # a single env makes one each step, and `np.` is slow to look up

from rawmill_gym.support.types import Array

Value: TypeAlias = Any
Values: TypeAlias = Any
"""Several of them: a sequence of floats, or an array or a tensor (signals, months)."""

OBSERVATION_BOUND = 100.0
_LOW, _HIGH = -OBSERVATION_BOUND, OBSERVATION_BOUND
_FLOAT32 = np.dtype(np.float32)
_PUSHES_PER_MOVE = 64


class Channel(NamedTuple):
    """A signal of the sample as it is observed: (sample[key] - centre) / scale."""

    key: str
    centre: float
    scale: float


class Layout(NamedTuple):
    """An observation: the `frame` at so many `lags`, and then the `extras`."""

    frame: Sequence[Channel]
    lags: int
    extras: Sequence[Channel]


class DelayLine(Protocol):
    """The recent past of one signal."""

    def push(self, value: Value) -> None:
        """Make `value` the newest."""

    def convolve(self, taps: Any) -> Value:
        """sum_j taps[j] x(k - j), for a row of taps (taps, months or 1) that came from `rows`."""


class Window(Protocol):
    """A frame of each of the last samples, newest first, and then extras of the newest.

    All are within the bound, and in float32.
    """

    def push(self, sample: Mapping[str, Value]) -> None:
        """Put a sample in front, and drop the oldest."""

    def vector(self) -> Any:
        """A new one for each month."""


class Arithmetic(Protocol):
    """One kind of `Value`."""

    def rows(self, block: Array) -> Iterable[Any]:
        """Split (rows, ..., months) along its first axis, with the last axis as a `Value`."""

    def clip(self, value: Value, low: float, high: float) -> Value:
        """Saturate."""

    def ranges(self, table: Array) -> Any:
        """Scales, lower limits and upper limits, (3, feeds), as `saturate` takes them."""

    def saturate(self, centres: Values, actions: Values, ranges: Any) -> Values:
        """centres + scales x actions, within the limits."""

    def delay_line(self, value: Value, length: int) -> DelayLine:
        """A signal that has been `value` for `length` periods."""

    def window(self, layout: Layout, sample: Mapping[str, Value]) -> Window:
        """A window with `sample` at every lag."""


class _FloatDelayLine(deque[float]):
    __slots__ = ()
    push = deque.appendleft

    def convolve(self, taps: Sequence[float]) -> float:
        return sum(map(mul, taps, self), 0.0)  # from a float, `sum` takes its fast path at once


class _FloatWindow:
    def __init__(self, layout: Layout, sample: Mapping[str, float]) -> None:
        frame, lags, extras = layout
        # What is packed is the frame, the old bytes cut short, and the extras.
        self._format = f"{len(frame)}f{4 * len(frame) * (lags - 1)}s{len(extras)}f"
        self._parts: list[Any] = [b""] * (len(frame) + 1 + len(extras))
        self._older, self._bytes = len(frame), b""
        places = (place for place in range(len(self._parts)) if place != self._older)
        # Plain tuples unpack faster.
        self._channels = [(i, *each) for i, each in zip(places, [*frame, *extras], strict=True)]
        self.push(sample)
        self._bytes = self._bytes[: 4 * len(frame)] * lags
        self.push(sample)

    def push(self, sample: Mapping[str, float]) -> None:
        parts = self._parts
        for place, key, centre, scale in self._channels:
            value = (sample[key] - centre) / scale
            parts[place] = _HIGH if value > _HIGH else _LOW if value < _LOW else value
        parts[self._older] = self._bytes
        self._bytes = pack(self._format, *parts)

    def vector(self) -> Array:
        return ndarray(len(self._bytes) // 4, _FLOAT32, bytearray(self._bytes))


class FloatArithmetic:
    """One month, in Python floats."""

    def rows(self, block: Array) -> Iterable[Any]:
        if block.ndim == 2:
            return block.ravel().tolist()
        # Row by row: thousands of lists at once would keep the garbage collector busy.
        return map(np.ndarray.tolist, np.ascontiguousarray(block[..., 0]))

    def clip(self, value: float, low: float, high: float) -> float:
        return low if value < low else high if value > high else value

    def ranges(self, table: Array) -> Any:
        return [(place, *row) for place, row in enumerate(table.T.tolist())]

    def saturate(self, centres: Values, actions: Values, ranges: Any) -> Values:
        feeds = []
        for place, scale, low, high in ranges:
            feed = centres[place] + scale * actions[place]
            feeds.append(low if feed < low else high if feed > high else feed)
        return feeds

    def delay_line(self, value: float, length: int) -> DelayLine:
        return _FloatDelayLine([value] * length, maxlen=length)

    def window(self, layout: Layout, sample: Mapping[str, Value]) -> Window:
        return _FloatWindow(layout, sample)


class _ArrayDelayLine:
    """Slides through a buffer of twice its length, so that a push seldom moves old values."""

    def __init__(self, value: Array, length: int) -> None:
        self._buffer = np.empty((2 * length, len(value)))
        self._buffer[length:] = value
        self._length = self._newest = length

    def push(self, value: Array) -> None:
        if self._newest == 0:
            self._buffer[self._length :] = self._buffer[: self._length]
            self._newest = self._length
        self._newest -= 1
        self._buffer[self._newest] = value

    def convolve(self, taps: Array) -> Array:
        past = self._buffer[self._newest : self._newest + len(taps)]
        return (
            taps[:, 0] @ past
            if taps.shape[1] < past.shape[1]
            else np.einsum("jn,jn->n", taps, past)
        )


class ArrayWindow:
    """The months' vectors lie end to end in one buffer. To age them all by a frame, their start
    moves back by one: the places that then hold stale values are those that a push writes."""

    def __init__(self, layout: Layout, sample: Mapping[str, Array]) -> None:
        frame, lags, extras = layout
        self._keys, *scaling = zip(*frame, *extras, strict=True)
        self._scaling, self._width = np.array(scaling), len(frame)
        self._shape = months, size = len(sample[self._keys[0]]), lags * len(frame) + len(extras)
        self._places = np.r_[: len(frame), size - len(extras) : size]
        self._start = self._room = _PUSHES_PER_MOVE * len(frame)
        self._buffer = np.zeros(self._room + months * size, _FLOAT32)
        self.push(sample)
        vectors = self._vectors()
        vectors[:, : lags * len(frame)] = np.tile(vectors[:, : len(frame)], lags)

    def push(self, sample: Mapping[str, Array]) -> None:
        if self._start == 0:
            self._buffer[self._room :] = self._buffer[: -self._room]
            self._start = self._room
        self._start -= self._width
        self._write([sample[key] for key in self._keys])

    def vector(self) -> Array:
        return self._vectors().copy()

    def _vectors(self) -> Array:
        return ndarray(self._shape, _FLOAT32, self._buffer, 4 * self._start)

    def _write(self, channels: list[Array]) -> None:
        """Scale the values of the `channels` into their places."""
        values, (centres, scales) = np.array(channels), self._scaling[..., None]
        values -= centres
        values /= scales
        self._vectors()[:, self._places] = _clip(values, _LOW, _HIGH).T


def _clip(values: Array, low: Any, high: Any) -> Array:
    """In place. `np.clip` spends longer on its arguments than on a few hundred months."""
    return np.minimum(np.maximum(values, low, out=values), high, out=values)


class ArrayArithmetic:
    """A batch of months, in NumPy arrays."""

    def rows(self, block: Array) -> Iterable[Any]:
        return block

    def clip(self, value: Array, low: float, high: float) -> Array:
        value = np.maximum(value, low)
        return value if high == np.inf else np.minimum(value, high, out=value)

    def ranges(self, table: Array) -> Any:
        return tuple(table[..., None])

    def saturate(self, centres: Values, actions: Values, ranges: Any) -> Values:
        scales, lows, highs = ranges
        feeds = np.multiply(scales, actions, order="C")
        feeds += centres
        return _clip(feeds, lows, highs)

    def delay_line(self, value: Array, length: int) -> DelayLine:
        return _ArrayDelayLine(value, length)

    def window(self, layout: Layout, sample: Mapping[str, Value]) -> Window:
        return ArrayWindow(layout, sample)


FLOATS = FloatArithmetic()
ARRAYS = ArrayArithmetic()
