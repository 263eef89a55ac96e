"""The random numbers behind every month. Changing anything here changes every published score.

A month is a 64-bit key, and its n-th random word is SplitMix64's mixing function of the key
and n (Steele, Lea and Flood, 2014). So thousands of months are drawn at once, a month is the
same in any batch, and no stream depends on NumPy's generators, which may change.
"""

import functools
import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rawmill_gym.process.acceleration import compiled_module
from rawmill_gym.support.errors import check_integer
from rawmill_gym.support.types import Array, Mask

# The stride is even, training keys are even and evaluation keys are odd. The mixing function is
# one-to-one, so no seed reaches a single word of an evaluation month.
STRIDE = np.uint64(2 * 0x9E3779B97F4A7C15 % 2**64)
_ONE = np.uint64(1)
_QUANTILES = 2**16
FARTHEST_DRAW = 4.33
"""No normal draw lies further from 0."""


def mix(words: Any) -> Any:
    """SplitMix64's mixing function."""
    words = words ^ (words >> np.uint64(30))
    words *= np.uint64(0xBF58476D1CE4E5B9)
    words ^= words >> np.uint64(27)
    words *= np.uint64(0x94D049BB133111EB)
    words ^= words >> np.uint64(31)
    return words


def _combine(first: Array, second: Array) -> Array:
    return mix(mix(first + STRIDE) + (second + _ONE) * STRIDE)


def seed_word(seed: int) -> int:
    """A seed of any size as 64 bits."""
    seed = check_integer("seed", seed, 0)
    if seed < 2**64:
        return seed
    return int.from_bytes(hashlib.sha256(hex(seed).encode()).digest()[:8], "little")


@dataclass(frozen=True)
class Months:
    """A batch of months: their `keys`, and their `numbers` if they are evaluation months.

    They are the same, to 1e-9, if they `are_compiled`: drawn by Numba's loops.
    """

    keys: Array
    numbers: Array | None = None
    are_compiled: bool = False

    def __len__(self) -> int:
        return len(self.keys)

    @classmethod
    def training(cls, seeds: Sequence[int] | Array, episodes: int | Array = 0) -> "Months":
        """The month that each seed gives after so many earlier `episodes`."""
        words = np.asarray(seeds, dtype=np.uint64)
        return cls(_combine(words, np.full(words.shape, episodes, dtype=np.uint64)) & ~_ONE)

    @classmethod
    def evaluation(cls, numbers: Sequence[int] | Array, suite_seed: int | None = None) -> "Months":
        """Months of the public evaluation suite, or of the private one of `suite_seed`."""
        months = np.asarray(numbers, dtype=np.uint64)
        suite = np.zeros(1, dtype=np.uint64)
        if suite_seed is not None:
            suite = _combine(np.array([seed_word(suite_seed)], dtype=np.uint64), suite)
        return cls(_combine(~suite, months) | _ONE, months.astype(np.int64))

    @classmethod
    def joined(cls, batches: Sequence["Months"]) -> "Months":
        """Several batches of one kind as one."""
        numbers = [batch.numbers for batch in batches if batch.numbers is not None]
        keys = np.concatenate([batch.keys for batch in batches])
        return cls(keys, np.concatenate(numbers) if numbers else None)

    def among(self, chosen: Mask) -> "Months":
        """Some of the months."""
        return Months(self.keys[chosen], None if self.numbers is None else self.numbers[chosen])

    def side_stream(self, label: int) -> "Months":
        """The same months with other random numbers, for a further source of chance."""
        keys = _combine(self.keys, np.array([label], dtype=np.uint64))
        return replace(self, keys=keys & ~_ONE | self.keys & _ONE)


def word_offset(row: Any, series: Any, all_series: int) -> Any:
    """What is added to a month's key for the word that holds a series' 16 bits in a row."""
    return np.uint64(row * ((all_series + 3) // 4) + series // 4) * STRIDE


def share(integers: Any) -> Any:
    """From 16 bits to between 0 and 1."""
    return (integers + 0.5) / _QUANTILES


@functools.cache
def _normal_quantiles() -> Array:
    shares = share(np.arange(_QUANTILES // 2))
    lower = np.array(list(map(NormalDist().inv_cdf, shares.tolist())))
    return np.concatenate([lower, -lower[::-1]])


class Draws:
    """Independent random series for a batch of months, 16 bits a number.

    Each call returns the next `rows` rows, as (series, rows, months). The numbers do not depend
    on how the rows are split between calls.
    """

    def __init__(self, months: Months, series: int) -> None:
        self.keys, self.are_compiled = months.keys, months.are_compiled
        self._series = series
        self._row = 0

    def uniform(self, rows: int) -> Array:
        """Numbers spread evenly between 0 and 1."""
        return (
            self._compiled(rows, np.empty(0)) if self.are_compiled else share(self._integers(rows))
        )

    def normal(self, rows: int) -> Array:
        """Standard normal numbers, as one of 65,536 quantiles, so within 4.33 of 0."""
        if self.are_compiled:
            return self._compiled(rows, _normal_quantiles())
        return _normal_quantiles().take(self._integers(rows), mode="wrap")

    def advanced(self, rows: int) -> int:
        """Count `rows` as drawn. Returns the first of them."""
        self._row += rows
        return self._row - rows

    def _compiled(self, rows: int, quantiles: Array) -> Array:
        values = np.empty((self._series, rows, len(self.keys)))
        compiled_module("compiled").draw(values, self.keys, self.advanced(rows), quantiles)
        return values

    def _integers(self, rows: int) -> Array:
        first, firsts_of_words = self.advanced(rows), np.arange(0, self._series, 4)[:, None]
        offsets = word_offset(np.arange(first, first + rows), firsts_of_words, self._series)
        words = mix(offsets[..., None] + self.keys)
        quarters = np.ascontiguousarray(words, dtype="<u8")[..., None].view("<u2")
        integers = quarters.transpose(0, 3, 1, 2).astype(np.intp, order="C")
        return integers.reshape(4 * len(words), rows, -1)[: self._series]


DriftState: TypeAlias = tuple[Array, int, Array, Array, Array]
"""What a compiled loop needs to draw a row of a `Drift`: the keys, the row's number, the normal
quantiles, the law (a, the weight of a new draw and the size, each (series, months or 1)) and the
last values, which it replaces."""


class Drift:
    """Stationary Gaussian AR(1) series, one for each correlation time, of deviation `sizes`.

        z(k+1) = a z(k) + sqrt(1 - a^2) w(k+1),    a = exp(-Ts / tau)

    Times and sizes are (series,), or (series, months) if the months differ in them.
    """

    def __init__(
        self,
        months: Months,
        correlation_hours: ArrayLike,
        sample_hours: float,
        sizes: ArrayLike = 1.0,
    ) -> None:
        memory = np.exp(-sample_hours / np.array(correlation_hours))
        self._draws = Draws(months, len(memory))
        law = np.array(np.broadcast_arrays(memory, np.sqrt(1 - memory**2), sizes))
        self._law = law.reshape(3, len(memory), -1)
        self._carried = np.zeros((len(memory), len(months)))  # a z(k); if compiled, sizes z(k)
        self._started = False

    def next(self, rows: int) -> Array:
        """The next `rows` rows, (series, rows, months).

        One compiled row is not a copy: it must not be altered, and holds until the next call.
        """
        if self._draws.are_compiled:
            if rows > 1:
                return np.hstack([self.next(1).copy() for _ in range(rows)])
            compiled_module("compiled").drift_on(self.advanced(), 0, len(self._draws.keys))
            return self._carried[:, None]
        memory, novelty, sizes = self._law[:, :, None]
        values = self._draws.normal(rows)
        values[:, 0 if self._started else 1 :] *= novelty
        values[:, 0] += self._carried
        # The recursion by doubling: log2(rows) passes, where a loop over rows would take 400.
        kept = memory
        for reach in (2**power for power in range((rows - 1).bit_length())):
            later = values[:, reach:]
            later += kept * values[:, :-reach]
            kept = kept * kept
        self._carried, self._started = memory[:, 0] * values[:, -1], True
        return sizes * values

    def advanced(self) -> DriftState:
        """Count a row as drawn, and hand over its drawing."""
        draws = self._draws
        return draws.keys, draws.advanced(1), _normal_quantiles(), self._law, self._carried


class Branch(NamedTuple):
    """After so many `rows`, months go on with the random numbers that `word` stands for."""

    rows: int
    word: int


def follow_branches(
    source: Any, draw: Callable[[int], Any], branches: Sequence[Branch], most_rows: int
) -> None:
    """Bring a new `source` of rows to the last of the `branches`, ready to draw what follows.

    `draw` takes so many of its rows. Mills draw ahead in blocks, so they must start again.
    """
    done = 0
    for rows, word in branches:
        for first in range(done, rows, most_rows):
            draw(min(most_rows, rows - first))
        _change_keys(source, np.array([word], dtype=np.uint64))
        done = rows


def _change_keys(source: Any, word: Array) -> None:
    if isinstance(source, Draws):
        source.keys = _combine(source.keys, word) & ~_ONE  # never an evaluation month's
        return
    for part in vars(source).values():
        if isinstance(part, Draws) or hasattr(part, "next"):
            _change_keys(part, word)
