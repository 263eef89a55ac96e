"""A quantity over time, gathered from every table that holds a stretch of it."""

import functools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rawmill_gym.plantdata.reading.cells import is_counter, typical
from rawmill_gym.plantdata.reading.headings import FEEDERS, Meaning, Names, is_flow, mills_in, typed
from rawmill_gym.plantdata.reading.table import ROWS_A_SOURCE, Field, Table
from rawmill_gym.support.sheets.kinds import EMPTY, NUMBER
from rawmill_gym.support.types import Array

_MOST_CROSSINGS = 3  # where one source follows another, and a mistyped time in either


@dataclass(eq=False)
class Signal:
    """`pieces` are its columns, the newest last. `given` is the key that it was named for."""

    pieces: list[tuple[Table, Field]]
    given: str | None

    @property
    def field(self) -> Field:
        return self.pieces[-1][1]

    @property
    def heading(self) -> str:
        return self.field.heading

    @property
    def meaning(self) -> Meaning:
        return self.field.meaning

    @property
    def key(self) -> str | None:
        """What it is for certain, by its heading or as the user said."""
        return self.given or (self.meaning.key if self.meaning.is_sure else None)

    @property
    def is_numeric(self) -> bool:
        return any(field.kind == NUMBER for _, field in self.pieces)

    @property
    def is_flow(self) -> bool:
        return is_flow(self.field.parts)

    @property
    def is_percent(self) -> bool:
        return "%" in "".join(self.field.parts)

    @property
    def sources(self) -> Array:
        return self.rows // ROWS_A_SOURCE

    @property
    def mills(self) -> set[str]:
        return mills_in(self.field.parts)

    @functools.cached_property
    def hours(self) -> Array:
        return np.concatenate([table.hours for table, _ in self.pieces])

    @functools.cached_property
    def rows(self) -> Array:
        return np.concatenate([table.rows for table, _ in self.pieces])

    @functools.cached_property
    def cells(self) -> list[Any]:
        return [cell for _, field in self.pieces for cell in field.cells]

    @functools.cached_property
    def numbers(self) -> Array:
        return np.concatenate([field.numbers for _, field in self.pieces])

    @functools.cached_property
    def typical(self) -> float:
        return typical(self.numbers)

    @functools.cached_property
    def readings(self) -> Array:
        """The places of its filled cells, in order of time."""
        filled = np.flatnonzero(np.isfinite(self.hours) & [cell != "" for cell in self.cells])
        return filled[np.argsort(self.hours[filled], kind="stable")]

    @functools.cached_property
    def is_counter(self) -> bool:
        return is_counter(self.numbers[self.readings])

    def is_constant(self, least: int) -> bool:
        """Whether it has at least so many values, and all are the same."""
        known = self.numbers[np.isfinite(self.numbers)]
        return len(known) >= least and not np.ptp(known)

    @functools.cached_property
    def runs(self) -> tuple[Array, Array]:
        """The value of each run of equal readings, in order of time, and how many it has."""
        known = self.numbers[self.readings][self.numbers[self.readings] > 0]
        starts = np.flatnonzero(np.diff(known, prepend=np.nan))
        return known[starts], np.diff(starts, append=len(known))

    def at(self, hours: Array) -> Array:
        """The last value at or before each hour, or else the first."""
        if not len(self.readings):
            return np.full(len(hours), np.nan)
        places = np.searchsorted(self.hours[self.readings], hours + 1e-6) - 1
        return self.numbers[self.readings[places.clip(0)]]

    def some_hours(self) -> Array:
        """A few hundred of the hours at which it is above 0."""
        places = self.readings[self.numbers[self.readings] > 0]
        return self.hours[places[:: len(places) // 200 + 1]]

    def is_apart_from(self, other: "Signal") -> bool:
        """Whether the two have their own stretches of time, but for a short overlap."""
        ours, theirs = (
            np.concatenate([table.hours[np.isfinite(table.hours)] for table, _ in each.pieces])
            for each in (self, other)
        )
        is_ours = np.argsort(np.append(ours, theirs), kind="stable") < len(ours)
        most = max(1, 0.2 * min(len(ours), len(theirs)))
        return len(ours) + len(theirs) > 2 and int(np.count_nonzero(np.diff(is_ours))) <= most

    def agrees_with(self, other: "Signal") -> bool:
        """Whether the two are copies of one another, but for rounding."""
        hours = self.some_hours()
        close = np.isclose(other.at(hours), self.at(hours), rtol=0.005)
        return bool(len(hours)) and bool(close.mean() > 0.9)


def signals_of(tables: Sequence[Table], names: Names) -> list[Signal]:
    """Columns are one signal if they have one heading, or one meaning at different times."""
    signals: list[Signal] = []
    by_heading: dict[str, Signal] = {}
    for table in tables:
        for field in table.fields:
            fresh = Signal([(table, field)], names.key_of(field.heading, field.parts))
            if fresh.given == "lsf" and field.meaning.key == "kh":
                fresh.given = "kh"
            if fresh.given == "ignore" or (field.kind == EMPTY and not any(field.cells)):
                continue
            same = by_heading.get(typed(field.heading))
            if fresh.key and len(tables) > 1 and same is None:
                same = next((signal for signal in signals if _continues(signal, fresh)), None)
            if same is None or fresh.key == "running":
                signals.append(fresh)
                by_heading[typed(field.heading)] = fresh
            else:
                same.pieces = sorted([*same.pieces, (table, field)], key=_end)
                same.given = same.given or fresh.given
    return signals


def clashing_sources(signal: Signal) -> tuple[int, int] | None:
    """Two sources that give different values over the same stretch of time, if there are any."""
    places = signal.readings[np.isfinite(signal.numbers[signal.readings])]
    sources, hours, values = signal.sources[places], signal.hours[places], signal.numbers[places]
    crossings = np.flatnonzero(np.diff(sources))
    is_twice = np.diff(hours)[crossings] < 1e-6
    is_copy = is_twice & np.isclose(values[crossings], values[crossings + 1], rtol=1e-3)
    pairs = np.sort([sources[crossings], sources[crossings + 1]], axis=0).T
    every, twice, copies = (
        Counter(map(tuple, pairs[m].tolist())) for m in (..., is_twice, is_copy)
    )
    for pair, count in every.items():
        differing = twice[pair] - copies[pair]
        if copies[pair] <= 2 * differing and (count > _MOST_CROSSINGS or differing > 1):
            return pair
    return None


def _continues(signal: Signal, fresh: Signal) -> bool:
    def identity(each: Signal) -> tuple[Any, ...]:
        return each.key, each.meaning.is_setting, each.meaning.is_aside, each.mills

    materials = {each.meaning.material for each in (signal, fresh) if each.key != "limestone"}
    materials -= {None} if signal.given or fresh.given else set()
    is_alike = identity(signal) == identity(fresh) and (
        fresh.key not in FEEDERS or len(materials) < 2
    )
    return is_alike and signal.is_apart_from(fresh)


def _end(piece: tuple[Table, Field]) -> float:
    hours = piece[0].hours[np.isfinite(piece[0].hours)]
    return float(np.percentile(hours, 95)) if len(hours) else 0.0
