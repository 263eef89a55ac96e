"""The few operations that depend on what a number is.

The mills and rewards are written once, in plain operators, on a `Value`: a float for one env
(NumPy's overhead would triple its step), an array (months,) for a batch, or a torch tensor when
gradients are wanted.
"""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from operator import mul
from struct import pack
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy import ndarray  # a single env makes one each step, and `np.` is slow to look up

from rawmill_gym.process.acceleration import compiled_module
from rawmill_gym.support.types import Array

Value: TypeAlias = Any
Values: TypeAlias = Any
"""Several of them: a sequence of floats, or an array or a tensor (signals, months)."""

OBSERVATION_BOUND = 100.0
_LOW, _HIGH = -OBSERVATION_BOUND, OBSERVATION_BOUND
_FLOAT32 = np.dtype(np.float32)


class Channel(NamedTuple):
    """A signal of the sample as it is observed: (sample[key] - centre) / scale."""

    key: str
    centre: float
    scale: float


class DelayLine(Protocol):
    """The recent past of one signal."""

    def push(self, value: Value) -> None:
        """Make `value` the newest."""

    def convolve(self, taps: Any) -> Value:
        """sum_j taps[j] x(k - j), for a row of taps (taps, months or 1) that came from `rows`."""


class Window(Protocol):
    """Some channels of the last samples, newest first, within the bound and in float32."""

    def push(self, sample: Mapping[str, Value]) -> None:
        """Put a sample in front, and drop the oldest."""

    def followed_by(self, other: Any) -> Any:
        """A new vector for each month: this window, and then any `other`."""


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

    def window(self, channels: Sequence[Channel], lags: int, sample: Mapping[str, Value]) -> Window:
        """A window with `sample` at every lag."""


class _FloatDelayLine(deque[float]):
    __slots__ = ()
    push = deque.appendleft

    def convolve(self, taps: Sequence[float]) -> float:
        return sum(map(mul, taps, self), 0.0)  # from a float, `sum` takes its fast path at once


class _FloatWindow:
    def __init__(self, channels: Sequence[Channel], lags: int, sample: Mapping[str, float]) -> None:
        # Plain tuples unpack faster.
        self._channels = [(i, each.key, each.centre, each.scale) for i, each in enumerate(channels)]
        self._frame, self._format = [0.0] * len(channels), f"{len(channels)}f"
        self._bytes, self._older = b"", slice(4 * len(channels) * (lags - 1))
        self.push(sample)
        self._bytes *= lags

    def push(self, sample: Mapping[str, float]) -> None:
        frame = self._frame
        for place, key, centre, scale in self._channels:
            value = (sample[key] - centre) / scale
            frame[place] = _HIGH if value > _HIGH else _LOW if value < _LOW else value
        self._bytes = pack(self._format, *frame) + self._bytes[self._older]

    def followed_by(self, other: "_FloatWindow | None") -> Array:
        packed = self._bytes + other._bytes if other else self._bytes
        return ndarray(len(packed) // 4, _FLOAT32, bytearray(packed))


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

    def window(self, channels: Sequence[Channel], lags: int, sample: Mapping[str, Value]) -> Window:
        return _FloatWindow(channels, lags, sample)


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


class _ArrayWindow:
    def __init__(
        self, channels: Sequence[Channel], lags: int, sample: Mapping[str, Array], is_compiled: bool
    ) -> None:
        self._is_compiled = False  # a first sample's arrays are of mixed layouts
        self._keys, *scaling = zip(*channels, strict=True)
        self._centres, self._scales = np.array(scaling)[..., None]
        self._lags = np.empty((len(sample[self._keys[0]]), len(channels)), _FLOAT32)
        self.push(sample)
        self._lags, self._is_compiled = np.tile(self._lags, lags), is_compiled

    def push(self, sample: Mapping[str, Array]) -> None:
        # One flat move; what spills into the next month's row is where its new frame goes.
        lags, flat, width = self._lags, self._lags.data.cast("B"), 4 * len(self._keys)
        flat[width:] = flat[:-width]
        values = tuple([sample[key] for key in self._keys])
        if self._is_compiled:
            loops = compiled_module("compiled")
            loops.push_frame(lags, values, self._centres, self._scales, OBSERVATION_BOUND)
            return
        frame = np.array(values)
        frame -= self._centres
        frame /= self._scales
        lags[:, : len(frame)] = _clip(frame, _LOW, _HIGH).T

    def followed_by(self, other: "_ArrayWindow | None") -> Array:
        return np.concatenate([self._lags, other._lags], axis=1) if other else self._lags.copy()


def _clip(values: Array, low: Any, high: Any) -> Array:
    """In place. `np.clip` spends longer on its arguments than on a few hundred months."""
    return np.minimum(np.maximum(values, low, out=values), high, out=values)


@dataclass(frozen=True)
class ArrayArithmetic:
    """A batch of months, in NumPy arrays."""

    is_compiled: bool = False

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

    def window(self, channels: Sequence[Channel], lags: int, sample: Mapping[str, Value]) -> Window:
        return _ArrayWindow(channels, lags, sample, self.is_compiled)


FLOATS = FloatArithmetic()
ARRAYS = ArrayArithmetic()
