"""Finding every table in a file: its title, its header of one row or more, and its rows."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import dropwhile, islice, zip_longest
from typing import Any

from rawmill_gym.support.errors import InputError
from rawmill_gym.support.sheets.abreast import cut_apart
from rawmill_gym.support.sheets.block import (
    HEADER_SEARCH_ROWS,
    Block,
    Recogniser,
    count_of,
    known_keys,
)
from rawmill_gym.support.sheets.grids import MAX_ROWS, MAX_WORKSHEET_CELLS, Grid, Row
from rawmill_gym.support.sheets.kinds import CLOCK, DATE, EMPTY, NUMBER, TIMES, WORD, kind_of
from rawmill_gym.support.sheets.times import dates_in
from rawmill_gym.support.sheets.turned import turned_blocks
from rawmill_gym.support.sheets.words import tidy

MOST_COLUMNS = 2000
COMMENT = re.compile(r"#(?!#{2,}$|[A-Z/0]+[!?]?$)")  # but not Excel's ##### or #DIV/0!

_PLAIN_NUMBER = re.compile(r"\d+[.,]\d+").fullmatch
_MOST_HEADER_ROWS = 3  # above, and as many below, the row with the names
_MOST_TITLE_ROWS = 12


def likeliest(grids: Iterable[Grid], recognise: Recogniser) -> Grid | None:
    """Of the ways to see a text, the one with most known headings and then most readable cells."""

    def merit(grid: Grid) -> tuple[int, int]:
        rows: list[Row] = []
        with suppress(InputError):  # the wrong separator; with the right one it fails again later
            rows.extend(islice(grid.rows(), HEADER_SEARCH_ROWS + 10))
        cells = [cell for _, row in rows for cell in row[:200]]
        return len(known_keys(cells, recognise)), sum(kind_of(c) in (NUMBER, *TIMES) for c in cells)

    return max(grids, key=merit, default=None)


def find_blocks(grid: Grid, recognise: Recogniser, is_title: Callable[[str], bool]) -> list[Block]:
    """The tables of a worksheet or a text, from top to bottom.

    A line that gives a date, or whose only cell `is_title`, starts a block under the same header.
    """
    rows = list(_within_limits(grid.rows()))
    top = [cells for _, cells in rows[:HEADER_SEARCH_ROWS]]
    is_upright = any(_is_header(cells, recognise, least=3) for cells in top)
    if not is_upright and (turned := list(turned_blocks(rows, recognise))):
        return [dataclasses.replace(block, header=_spread(block.header)) for block in turned]
    first = _first_header(top, recognise)
    if first is None:
        return _without_header(rows)
    names = [tidy(cell) for cell in top[first]]
    blocks: list[Block] = []
    is_stray = [count_of(cells, *TIMES) and count_of(cells, NUMBER) > 1 for cells in top[:first]]
    end = max(at + 1 for at in range(first) if is_stray[at]) if sum(is_stray) > 3 else 0
    strays, loose, at = _without_header(rows[:end]), list(rows[end:first]), first
    while at < len(rows):
        cells = rows[at][1]
        if at != first and _has_a_number(cells) and not _is_comment(cells):
            loose.append(rows[at])
        elif (
            at == first
            or list(map(tidy, cells)) == names
            or _starts_a_table(cells, [row for _, row in rows[at + 1 : at + 5]], recognise)
        ):
            above = _split_off_title(loose) if blocks else loose
            block, at = _start_block(rows, at, above, recognise)
            if blocks and not blocks[-1].rows:  # a line with a date stood above this header
                block.above[:0] = blocks.pop().above
            blocks.append(block)
            loose = block.rows
        elif not _is_comment(cells) and any(str(cell).strip() for cell in cells):
            lone = [cell for cell in cells if cell != ""]
            is_named = len(lone) == 1 and is_title(tidy(lone[0]))
            if is_named or _is_date_line(cells, rows[at + 1 : at + 3]):
                last = blocks[-1]
                lines = [*([] if last.rows else last.above), cells]
                blocks.append(Block(lines, last.header, last.named_in, last.start))
                loose = blocks[-1].rows
            else:
                loose.append(rows[at])
        at += 1
    return [*strays, *(part for block in blocks for part in cut_apart(block))]


def _without_header(rows: Sequence[Row]) -> list[Block]:
    """Rows of times and numbers are a table even so, whose columns go by their letters."""
    rows = [row for row in rows if count_of(row[1], NUMBER) and not _is_comment(row[1])]
    if not any(count_of(cells, *TIMES) for _, cells in rows[:HEADER_SEARCH_ROWS]):
        return []
    return [Block([], [("",)] * max(len(cells) for _, cells in rows), 0, rows[0][0], rows)]


def _within_limits(rows: Iterable[Row]) -> Iterator[Row]:
    count = 0
    for number, cells in rows:
        count += len(cells)
        if number > MAX_ROWS + 1 and any(cells):
            raise InputError(f"There are more than the limit of {MAX_ROWS:,} rows.")
        if count > MAX_WORKSHEET_CELLS:
            raise InputError(f"There are more than the limit of {MAX_WORKSHEET_CELLS:,} cells.")
        if number <= MAX_ROWS + 1:
            yield number, cells[:MOST_COLUMNS] if len(cells) > MOST_COLUMNS else cells


def _has_a_number(cells: Sequence[Any]) -> bool:
    """A quick test, which most rows of a table pass."""
    for cell in reversed(cells):
        if type(cell) is float or (type(cell) is str and _PLAIN_NUMBER(cell)):
            return True
    return False


def _is_comment(cells: Sequence[Any]) -> bool:
    return bool(cells) and type(cells[0]) is str and bool(COMMENT.match(cells[0]))


def _is_header(cells: Sequence[Any], recognise: Recogniser, least: int = 2) -> bool:
    others = count_of(cells, NUMBER, *TIMES)
    is_wordy = count_of(cells, WORD) > 2 * others and not any(tidy(c).endswith(":") for c in cells)
    return is_wordy and len(known_keys(cells, recognise)) >= least + others


def _starts_a_table(
    cells: Sequence[Any], below: Sequence[Sequence[Any]], recognise: Recogniser
) -> bool:
    """Whether a row among others is a new header, and not a remark with some known words."""
    if count_of(cells, WORD) < 2:
        return False
    numbers = next((count for row in below if (count := count_of(row, NUMBER))), 0)
    is_wide = count_of(cells, WORD) > 0.6 * numbers
    return (is_wide and _is_header(cells, recognise)) or _heads_times(cells, below)


def _heads_times(cells: Sequence[Any], below: Sequence[Sequence[Any]], least: int = 1) -> bool:
    """Whether a row is a header by its shape: words over rows of times and numbers."""
    if not _is_header_part(cells) or any(":" in tidy(cell) for cell in cells):
        return False
    rows = list(dropwhile(_is_header_part, below))[:least]
    words = len({cell for cell in cells if kind_of(cell) == WORD})
    return len(rows) == least and all(
        count_of(row, *TIMES) and count_of(row, NUMBER) and words > max(count_of(row, NUMBER), 1)
        for row in rows
    )


def _first_header(top: Sequence[Sequence[Any]], recognise: Recogniser) -> int | None:
    """The first row with a few known headings, or else the row most like a header."""
    merits = {}
    for at, cells in enumerate(top):
        words, others = count_of(cells, WORD), count_of(cells, NUMBER, *TIMES)
        if words > others and not (_is_comment(cells) and words < 2):
            heads_rows = any(count_of(row, NUMBER, *TIMES) for row in top[at + 1 : at + 6])
            is_header = _is_header(cells, recognise) or _heads_times(cells, top[at + 1 : at + 5], 2)
            if heads_rows and is_header and not _is_comment(cells):
                return at
            merits[at] = (
                not others,
                heads_rows,
                words > 1,
                len(known_keys(cells, recognise)),
                words,
            )
    return max(merits, key=merits.__getitem__, default=None)


def _is_header_part(cells: Sequence[Any]) -> bool:
    values = [cell for cell in cells if cell != "1"]  # the unit of a ratio
    has_text = any(map(tidy, cells)) and not _is_comment(cells)
    return has_text and not count_of(values, NUMBER, *TIMES) and not dates_in(cells)


def _is_title(cells: Sequence[Any], below: Sequence[Any], recognise: Recogniser) -> bool:
    """Whether a line above a header is a title, rather than names for groups of its columns."""
    texts = [text for text in map(tidy, cells) if text]
    is_prose = any(": " in f"{text} " or len(text.split()) > 4 for text in texts)
    is_sparse = len(texts) == 1 or (
        len(texts) == 2 and tidy(below[0]) and not known_keys(cells, recognise)
    )
    return is_prose or bool(is_sparse and tidy(cells[0]))


def _start_block(
    rows: Sequence[Row], at: int, above: list[Row], recognise: Recogniser
) -> tuple[Block, int]:
    """The block whose header includes row `at`, and the place of the header's last row."""
    lines = [rows[at]]
    while above and len(lines) <= _MOST_HEADER_ROWS and above[-1][0] == rows[at - len(lines)][0]:
        if not _is_header_part(above[-1][1]) or _is_title(above[-1][1], lines[0][1], recognise):
            break
        lines.insert(0, above.pop())
    for row in rows[at + 1 : at + 1 + _MOST_HEADER_ROWS]:
        if not _is_header_part(row[1]) or not any(map(tidy, row[1][1:])):
            break
        lines.append(row)
        at += 1
    named_in = max(range(len(lines)), key=lambda line: len(known_keys(lines[line][1], recognise)))
    texts_by_line = [["" if kind_of(c) in TIMES else tidy(c) for c in cells] for _, cells in lines]
    header = _spread(list(zip_longest(*texts_by_line, fillvalue="")))
    title = [cells for _, cells in above[-_MOST_TITLE_ROWS:]]
    title += [[cell if kind_of(cell) == DATE else "" for cell in cells] for _, cells in lines]
    return Block(title, header, named_in, lines[named_in][0]), at


def _spread(header: Sequence[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """A cell that is merged over several columns is stored in the first of them only."""
    spread: list[tuple[str, ...]] = []
    for parts in header:
        first = next((line for line, text in enumerate(parts) if text), 0)
        left = spread[-1] if spread else parts
        spread.append((*left[:first], *parts[first:]) if any(left[first:]) else parts)
    return spread


def _split_off_title(rows: list[Row]) -> list[Row]:
    """Take from the end of a block the lines that belong to the next one's header."""
    usual = max((count_of(cells, NUMBER) for _, cells in rows[:5]), default=0)
    title: list[Row] = []
    while rows and len(title) < _MOST_TITLE_ROWS:
        filled = [cell for cell in rows[-1][1] if kind_of(cell) != EMPTY]
        is_labelled = bool(filled) and tidy(filled[0]).endswith(":")
        is_timed = count_of(filled, *TIMES) > count_of(filled, DATE)
        if not is_labelled and (is_timed or 2 * count_of(filled, NUMBER) >= max(usual, 1)):
            break
        title.insert(0, rows.pop())
    return title


def _is_date_line(cells: Sequence[Any], following: Sequence[Row]) -> bool:
    """Whether a line gives the date of the rows below it, which have only a time of day."""
    below = [cell for _, row in following for cell in row if cell != ""]
    if count_of(cells, CLOCK, NUMBER) or not dates_in(cells):
        return False
    place = next(place for place, cell in enumerate(cells) if cell != "")
    first_below = [row[place] for _, row in following if len(row) > place and row[place] != ""]
    is_dated_below = count_of(below, *TIMES) > count_of(below, CLOCK)
    return bool(count_of(first_below, CLOCK, NUMBER)) and not is_dated_below
