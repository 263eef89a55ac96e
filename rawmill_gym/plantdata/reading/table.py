"""A table on its way from the file to the log, and where each of its rows came from."""

import dataclasses
import functools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rawmill_gym.plantdata.log import Note
from rawmill_gym.plantdata.reading.headings import MEASURED, Meaning, Names, meaning_of, mills_in
from rawmill_gym.support.sheets import parse_numbers
from rawmill_gym.support.sheets.extents import column_letters
from rawmill_gym.support.sheets.kinds import NUMBER, WORD, column_kind, kind_of
from rawmill_gym.support.sheets.times import dates_in
from rawmill_gym.support.sheets.words import tidy
from rawmill_gym.support.types import Array, Mask

ROWS_A_SOURCE = 10_000_000
"""A row's id is its number in the file, plus this times the index of its source."""


def fill_down(values: Array, blank: Mask) -> Array:
    """Where `blank`, the last value above that is not."""
    return values[np.maximum.accumulate(np.where(blank, 0, np.arange(len(values))))]


class Marked(str):
    """Stands for a value that its row's status rules out, and says that status."""

    __slots__ = ()


@dataclass(frozen=True, eq=False)
class Field:
    """A column. `parts` are its cells in the header, the one that names it first."""

    heading: str
    parts: tuple[str, ...]
    cells: Sequence[Any]

    @property
    def meaning(self) -> Meaning:
        return meaning_of(self.parts)

    @functools.cached_property
    def kind(self) -> str:
        return column_kind(self.cells)

    @functools.cached_property
    def numbers(self) -> Array:
        return parse_numbers(self.cells)

    def key(self, names: Names) -> str | None:
        """What it holds for certain, as the user or its heading says."""
        is_known = self.meaning.is_sure and self.kind != WORD
        return names.key_of(self.heading, self.parts) or (self.meaning.key if is_known else None)

    def holding(self, cells: Sequence[Any]) -> "Field":
        return Field(self.heading, self.parts, cells)


@dataclass(frozen=True, eq=False)
class Table:
    """Rows under one header.

    Attributes:
        rows: the id of each.
        hours: when each was logged, NaN where that cannot be read; empty until it is known.
        clock: `dated` if those count from 1970, `titled` from the days that the worksheets are
            named for, `undated` from any start, and `none` if they only count the rows.
        time_fields: the columns that gave the hours, which are no longer among `fields`.
        zone: hours by which they are ahead of UTC, if the file says.
    """

    fields: Sequence[Field]
    rows: Array
    hours: Array = field(default_factory=lambda: np.empty(0))
    clock: str = "none"
    time_fields: Sequence[Field] = ()
    zone: float | None = None

    @property
    def sources(self) -> Array:
        """For each row, the index of its source."""
        return self.rows // ROWS_A_SOURCE

    def holds_measurements(self, names: Names) -> bool:
        """Whether any column is known to hold analyses or feeds."""
        return any(
            field.key(names) in MEASURED and field.kind == NUMBER and not field.meaning.is_aside
            for field in self.fields
        )

    def take(self, places: Array) -> "Table":
        """Some of the rows."""
        chosen = places.tolist()
        fields, times = (
            [each.holding([each.cells[place] for place in chosen]) for each in group]
            for group in (self.fields, self.time_fields)
        )
        hours = self.hours[places] if len(self.hours) else self.hours
        return dataclasses.replace(
            self, fields=fields, rows=self.rows[places], hours=hours, time_fields=times
        )


class Source(NamedTuple):
    """A block of a file. `title` holds the cells above its header."""

    file: str
    worksheet: str | None
    title: tuple[Any, ...]
    turned: bool = False

    @property
    def caption(self) -> str:
        """The words of the title, without its date."""
        text = " ".join(tidy(cell) for cell in self.title if kind_of(cell) == WORD)
        for date in dates_in([text]):
            text = re.sub(rf"(\S+: ?)?{re.escape(date)}", "", text)
        return " ".join(text.split()).strip(" ,-")

    @property
    def names(self) -> list[str]:
        """What `--sheet` may call it."""
        return [name for name in (self.worksheet, self.caption) if name]

    @property
    def mills(self) -> set[str]:
        """The mills that its worksheet or title names."""
        title = " ".join(f"{c:g}" if isinstance(c, float) else str(c) for c in self.title)
        for date in dates_in([title]):
            title = title.replace(date, ";")
        return mills_in([self.worksheet or "", title])


class Sources(list[Source]):
    """All blocks that were read, which can say where a row is."""

    def place_of(self, index: int) -> str:
        """The file and the worksheet of a source, as far as there are several."""
        source = self[index]
        names = [source.file] if any(other.file != source.file for other in self) else []
        is_book = any(s.file == source.file and s.worksheet != source.worksheet for s in self)
        return ", ".join([*names, *([f"worksheet {source.worksheet!r}"] if is_book else [])])

    def name(self, row: int) -> str:
        """Such as `row 5 of worksheet 'Apr'`."""
        index, number = divmod(int(row), ROWS_A_SOURCE)
        name = f"column {column_letters(number)}" if self[index].turned else f"row {number}"
        return f"{name} of {place}" if (place := self.place_of(index)) else name

    def located(self, notes: Iterable[Note]) -> Iterator[Note]:
        """The notes with the rows' numbers for their ids, one for each file and worksheet."""
        place_of = functools.cache(self.place_of)
        for note in notes:
            places: dict[str, list[int]] = {}
            for row in note.rows:
                places.setdefault(place_of(row // ROWS_A_SOURCE), []).append(row % ROWS_A_SOURCE)
            for place, rows in places.items() or [("", [])]:
                yield Note(f"{note.text} ({place})" if place else note.text, tuple(rows))
