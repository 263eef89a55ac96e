"""What a cell or a column holds, judged by its content alone."""

import datetime as dt
import functools
import math
from collections import Counter
from collections.abc import Sequence
from itertools import count, islice
from typing import Any

from rawmill_gym.support.sheets.numbers import is_missing, parse_number
from rawmill_gym.support.sheets.times import has_date_and_clock

EMPTY, NUMBER, WORD, DATE, CLOCK, MOMENT = "empty", "number", "word", "date", "clock", "moment"
TIMES = (DATE, CLOCK, MOMENT)
_SAMPLE = 200


@functools.lru_cache(1 << 14, typed=True)
def kind_of(cell: Any) -> str:
    """One of the kinds above. A `MOMENT` has both a date and a time of day.

    >>> [kind_of(cell) for cell in ("n/a", "2,5", "RM1", "3. Mai 2024", "14:00")]
    ['empty', 'number', 'word', 'date', 'clock']
    """
    if is_missing(cell):
        return EMPTY
    if not math.isnan(parse_number(cell)):
        return NUMBER
    if not isinstance(cell, str | dt.date | dt.time | dt.timedelta):
        return WORD
    has_date, has_clock = has_date_and_clock(cell)
    return (MOMENT if has_clock else DATE) if has_date else CLOCK if has_clock else WORD


def sample_of(cells: Sequence[Any]) -> list[Any]:
    """Up to a few hundred of the filled cells, from all over the column."""
    # A stride that shares a factor with the hour would always miss the same rows of a grid.
    stride = next(step for step in count(len(cells) // _SAMPLE) if math.gcd(step, 30) == 1)
    filled = [cell for cell in cells[::stride] if cell != ""]
    return filled if len(filled) >= 10 else list(islice((c for c in cells if c != ""), _SAMPLE))


def column_kind(cells: Sequence[Any]) -> str:
    """The kind of most of the filled cells."""
    sample = sample_of(cells)
    counts, variety = Counter(map(kind_of, sample)), Counter(map(kind_of, set(sample)))
    if sum(counts[kind] for kind in TIMES) > max(counts[NUMBER], counts[WORD]):
        # A workbook gives midnight as a date, so a few moments make a column of moments.
        return (
            MOMENT if counts[MOMENT] > counts[CLOCK] + counts[DATE] / 10 else _most(counts, TIMES)
        )
    if counts[NUMBER] > counts[WORD] / 3 or variety[NUMBER] > 4 * variety[WORD]:  # amid No Data
        return NUMBER
    return WORD if counts[WORD] else EMPTY


def _most(counts: Counter[str], kinds: Sequence[str]) -> str:
    return max(kinds, key=counts.__getitem__)
