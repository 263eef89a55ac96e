"""Tables that are turned on their side, with a column for each sample."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import Any

from rawmill_gym.support.sheets.block import (
    HEADER_SEARCH_ROWS,
    Block,
    Recogniser,
    count_of,
    known_keys,
)
from rawmill_gym.support.sheets.grids import Row
from rawmill_gym.support.sheets.kinds import CLOCK, DATE, EMPTY, MOMENT, NUMBER, WORD, kind_of
from rawmill_gym.support.sheets.times import dates_in
from rawmill_gym.support.sheets.words import tidy


def _times_start(cells: Sequence[Any], recognise: Recogniser) -> int | None:
    """Where the times begin, if this is a row of them after its labels."""
    kinds = list(map(kind_of, cells[:60]))
    start = next((at for at, kind in enumerate(kinds) if kind not in (WORD, EMPTY)), 0)
    times = [kind for kind in kinds[start:] if kind != EMPTY]
    is_named = bool(known_keys(cells[:start], recognise) & {"time"})
    days = times.count(DATE) + times.count(MOMENT)
    count = max(days, times.count(CLOCK), times.count(NUMBER) * is_named)
    is_lone_date = len(times) < 3 and set(times) == {DATE} and not is_named
    return start if 0 < start <= 4 and count > 0.6 * len(times) and not is_lone_date else None


def turned_blocks(rows: Sequence[Row], recognise: Recogniser) -> Iterator[Block]:
    """Tables with the times along a row, and the headings down the first columns."""
    if all(_times_start(cells, recognise) is None for _, cells in rows[:HEADER_SEARCH_ROWS]):
        return
    title: list[Any] = []
    times: list[Row] = []
    lines: list[Row] = []
    day, start = None, 0
    for row in [*rows, (0, ["end"])]:
        cells = row[1]
        found = _times_start(cells, recognise)
        is_line = bool(times) and found is None and count_of(cells[:start], WORD) > 0
        is_line = is_line and (count_of(cells[start:], NUMBER) > 0 or not dates_in(cells))
        new_day = next((c for c in cells[:start] if kind_of(c) == DATE), day) if is_line else day
        if lines and (not row[0] or new_day != day or found or (not is_line and dates_in(cells))):
            if any(count_of(line[start:], NUMBER) for _, line in lines):
                yield _turn([*title, *filter(None, [day])], times, lines, start)
            title, lines, times = [], [], times if is_line else []
        day = new_day
        if found:
            times, start = [*times, row], found
        elif is_line:
            lines.append(row)
        elif not lines:
            title += [cell for cell in cells if cell != ""]


def _turn(title: list[Any], times: list[Row], lines: list[Row], start: int) -> Block:
    labels = [
        [tidy(cell) if kind_of(cell) != DATE else "" for cell in [*cells, *[""] * start][:start]]
        for _, cells in [*times, *lines]
    ]
    labels[: len(times)] = [
        [""] * (start - 1) + [" ".join(own).strip()] for own in labels[: len(times)]
    ]
    named_in = max(range(start), key=lambda at: len({own[at] for own in labels[len(times) :]}))
    columns = zip_longest(*(cells[start:] for _, cells in [*times, *lines]), fillvalue="")
    turned: list[Row] = [row for row in enumerate(columns, start + 1) if any(row[1])]
    return Block([title], list(map(tuple, labels)), named_in, times[0][0], turned, turned=True)
