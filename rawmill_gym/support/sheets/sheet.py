"""A file that holds one plain table: its header, its units and the columns that are wanted."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from typing import Any, NamedTuple

import numpy as np

from rawmill_gym.support.errors import InputError
from rawmill_gym.support.sheets.block import HEADER_SEARCH_ROWS, Recogniser
from rawmill_gym.support.sheets.finding import COMMENT, MOST_COLUMNS
from rawmill_gym.support.sheets.grids import MAX_ROWS, Grid, Row, open_grids
from rawmill_gym.support.sheets.numbers import parse_numbers
from rawmill_gym.support.sheets.words import tidy
from rawmill_gym.support.types import Array, PathLike


class Column(NamedTuple):
    """A recognised column. `unit` is its cell in the units row, if there is one."""

    key: str
    heading: str
    unit: str
    cells: list[Any]


@dataclass(frozen=True)
class Sheet:
    """The recognised columns of a table, without its empty rows.

    Attributes:
        columns: from left to right. Several may have the same key.
        rows: the number in the file of each row.
        headings: all of the header, recognised or not.
        overfull: the numbers of the rows with more cells than the header, which are kept too.
    """

    columns: list[Column]
    rows: Array
    headings: list[str]
    overfull: list[int]


class _Header(NamedTuple):
    grid: Grid
    row: int
    headings: list[str]
    keys: list[str | None]

    @property
    def score(self) -> int:
        return len(set(self.keys) - {None})


def read_sheet(path: PathLike, recognise: Recogniser) -> Sheet:
    """Read the table whose header has the most headings that `recognise` knows.

    That one rule settles the separator, the code page, the worksheet and where a title ends.
    """
    header = _find_header(path, recognise)
    places = [place for place, key in enumerate(header.keys) if key is not None]
    numbers, rows, overfull = [], [], []
    width = len(header.headings)
    for number, cells in _rows_after(path, header) if places else ():
        if len(cells) < width:
            cells = [*cells, *[""] * (width - len(cells))]
        row = [cells[place] for place in places]
        first = row[0]
        if isinstance(first, str) and not first.lstrip()[:1].isdigit():  # most rows skip this
            if not any(str(cell).strip() for cell in row) or COMMENT.match(str(cells[0])):
                continue
            if all(tidy(cells[place]) == header.headings[place] for place in places):
                continue
        if len(cells) > width and any(str(cell).strip() for cell in cells[width:]):
            overfull.append(number)
        numbers.append(number)
        rows.append(row)

    units = [""] * len(places)
    if rows and _is_units_row(rows[0]):
        units = [tidy(cell) for cell in rows.pop(0)]
        del numbers[0]
    columns = [
        Column(str(header.keys[place]), header.headings[place], units[i], [row[i] for row in rows])
        for i, place in enumerate(places)
    ]
    headings = [heading for heading in header.headings if heading]
    return Sheet(columns, np.array(numbers, dtype=np.int64), headings, overfull)


def _find_header(path: PathLike, recognise: Recogniser) -> _Header:
    grids = (grid for grid in open_grids(path) if not grid.hidden)
    headers = [header for grid in grids for header in _best_header(grid, recognise)]
    if not headers:
        raise InputError(f"{path} holds no table.")
    best = max(headers, key=lambda header: header.score)
    rivals = [h.grid.worksheet for h in headers if h.score == best.score and h.grid.worksheet]
    if len(rivals) > 1 and best.score:
        raise InputError(
            f"{path} has such a table on several worksheets ({', '.join(map(repr, rivals))}). "
            "Save the one to read in a file of its own."
        )
    return best


def _best_header(grid: Grid, recognise: Recogniser) -> list[_Header]:
    candidates = []
    try:
        for number, cells in islice(grid.rows(), HEADER_SEARCH_ROWS):
            headings = [tidy(cell) for cell in cells[:MOST_COLUMNS]]
            keys = [recognise(text) if re.search(r"[^\W\d]", text) else None for text in headings]
            if any(headings):
                candidates.append(_Header(grid, number, headings, keys))
    except InputError:
        pass  # the wrong separator; if it is the right one, reading the rows fails again
    if not candidates:
        return []
    best = max(candidates, key=lambda header: (header.score, sum(map(bool, header.headings))))
    return [_with_merged_cells(best, candidates)]


def _with_merged_cells(header: _Header, candidates: Sequence[_Header]) -> _Header:
    """A heading merged over two rows is stored in the upper one only."""
    headings, keys = list(header.headings), list(header.keys)
    for above in (candidate for candidate in candidates if candidate.row == header.row - 1):
        for place, (text, key) in enumerate(zip_longest(above.headings, above.keys)):
            if key and key not in keys and place < len(headings) and not headings[place]:
                headings[place], keys[place] = text, key
    return header._replace(headings=headings, keys=keys)


def _rows_after(path: PathLike, header: _Header) -> Iterator[Row]:
    for number, cells in header.grid.rows():
        if number > header.row + MAX_ROWS and any(cells):
            raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows.")
        if number > header.row:
            yield number, cells


def _is_units_row(cells: Sequence[Any]) -> bool:
    if not all(isinstance(cell, str) for cell in cells):
        return False
    has_a_number = np.isfinite(parse_numbers([cell for cell in cells if cell.strip() != "1"])).any()
    has_a_date = any(re.search(r"\d[-/.:]\d", cell) for cell in cells)
    return not has_a_number and not has_a_date
