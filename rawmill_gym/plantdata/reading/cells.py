"""Numbers from a log's columns, with a note on each cell that is none or cannot be true."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rawmill_gym.plantdata.log import Note, note_rows
from rawmill_gym.plantdata.reading.table import Marked
from rawmill_gym.plantdata.reading.vocabulary import NO_SIGNAL, STOP
from rawmill_gym.support.sheets import Column, is_missing, parse_numbers, simplify
from rawmill_gym.support.types import Array, Mask

STANDSTILL = 0.02  # of the usual flow: an idle weigh feeder seldom reads exactly 0
_FORMULA_ERROR = re.compile(r"#[\w/¡]+[!?]?")
_IMPOSSIBLE_SPELLED_OUT = 10


class CellReader:
    """Reads columns of the same rows, and keeps what it learns about those rows.

    Attributes:
        stopped: where a cell says that the mill stood still.
        analysed: where there is an analysis, so that a word in a feed cannot mean a stop.
        faults: by row, the first unusable value found in it.
    """

    def __init__(self, rows: Array) -> None:
        self.rows = rows
        self.notes: list[Note] = []
        self.stopped = np.zeros(len(rows), dtype=bool)
        self.analysed = np.zeros(len(rows), dtype=bool)
        self.faults: dict[int, str] = {}

    def numbers(self, column: Column) -> Array:
        """The column, with NaN for whatever is no number."""
        values = parse_numbers(column.cells)
        unreadable = np.zeros(len(values), dtype=bool)
        marked = unreadable.copy()
        for place in np.flatnonzero(np.isnan(values)):
            cell = column.cells[place]
            if isinstance(cell, Marked):
                marked[place] = True
            elif (
                cell != ""
                and says_stop(cell)
                and (not self.analysed[place] or "stop" in str(cell).lower())
            ):
                self.stopped[place] = True
            else:
                unreadable[place] = not is_missing(cell)
        self.reject(column, unreadable, "is not a number")
        is_new = marked & ~np.isin(self.rows, list(self.faults)) if marked.any() else marked
        self.report(
            is_new, lambda place: f"it has the {column.cells[place]}", "their status is bad"
        )
        return values

    def read_status(self, column: Column) -> None:
        """Take note of a column that says whether the mill ran."""
        self.stopped |= stops_in_status(column.cells)

    def reject(self, column: Column, wrong: Mask, why: str) -> None:
        """Report these cells as left out."""

        def describe(place: int) -> str:
            cell = column.cells[place]
            shown = f"{cell:g}" if isinstance(cell, float) else repr(str(cell).strip()[:30])
            return f"{column.heading} {shown} {why}"

        self.report(wrong, describe, f"{column.heading} {why}")

    def report(self, wrong: Mask, describe: Callable[[int], str], in_general: str) -> None:
        """Record a fault in each of these places, and spell out the first few."""
        places = np.flatnonzero(wrong & ~self.stopped)
        for count, place in enumerate(places.tolist()):
            row, fault = int(self.rows[place]), describe(place)
            self.faults.setdefault(row, fault)
            if count < _IMPOSSIBLE_SPELLED_OUT:
                self.notes.append(Note(f"Left out, as {fault}", (row,)))
        more = self.rows[places[_IMPOSSIBLE_SPELLED_OUT:]]
        self.notes += note_rows(f"Also left out, as {in_general}", more)


def says_stop(cell: Any) -> bool:
    """Whether a cell says that the mill stood, and not that a historian lost its signal."""
    text = simplify(str(cell)[:80])
    return bool(STOP.search(text)) and not NO_SIGNAL.search(text)


def stops_in_status(cells: Sequence[Any]) -> Mask:
    """Where a column that says whether the mill ran says no."""
    texts = [str(cell)[:30].strip().lower() for cell in cells]
    says_no = np.isin(texts, ("0", "0.0", "false", "no", "n"))
    if says_no.sum() >= 0.9 * len(texts):  # an error code, of which 0 means that all is well
        says_no[:] = False
    return says_no | np.isin(texts, [text for text in set(texts) if says_stop(text)])


def is_unfilled(cell: Any, is_formula: bool) -> bool:
    """Whether a cell is empty, or shows what a formula makes of empty cells."""
    is_zero = is_formula and str(cell).strip("0.,") == ""
    return cell == "" or is_zero or (isinstance(cell, str) and bool(_FORMULA_ERROR.fullmatch(cell)))


def is_counter(values: Array) -> bool:
    """Whether values in order of time keep rising, and fall only by being reset."""
    known = values[np.isfinite(values)]
    steps = np.diff(known)
    sags = (steps < 0) & (known[1:] > 0.7 * known[:-1])
    return bool(len(steps) > 0 and np.mean(steps > 0) >= 0.5 and np.mean(sags) <= 0.02)


def typical(values: Array) -> float:
    """The median of the values above 0, or NaN if there are none."""
    return float(np.median(values[values > 0])) if (values > 0).any() else np.nan
