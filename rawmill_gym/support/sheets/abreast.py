"""Tables that stand abreast under the same headings: one for each day, mill or tag."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from rawmill_gym.support.sheets.block import Block
from rawmill_gym.support.sheets.kinds import TIMES, WORD, kind_of


def cut_apart(block: Block) -> list[Block]:
    """A block for each repeat of the header, if each has its own title or its own tag.

    The columns before the first repeat, such as the time of day, belong to all.
    """
    header = block.header
    first = next((parts for parts in header if any(parts) and header.count(parts) > 1), None)
    starts = [at for at, parts in enumerate(header) if parts == first]
    groups = [
        slice(start, max(at for at in range(start, end) if any(header[at])) + 1)
        for start, end in pairwise([*starts, len(header)])
    ]
    if not block.rows or not groups:
        return [block]
    titles = {tuple(c for cells in block.above for c in cells[g] if c != "") for g in groups}
    tags = {_tag_in(block.rows[0][1][group]) for group in groups}
    is_titled, is_tagged = (len(found) == len(groups) and all(found) for found in (titles, tags))
    if not (is_titled or is_tagged) or any(header[group] != header[groups[0]] for group in groups):
        return [block]

    def part(cells: Sequence[Any], group: slice) -> list[Any]:
        return [*cells[: starts[0]], *cells[group]]

    return [
        Block(
            [cells[group] if is_titled else cells for cells in block.above],
            part(header, group),
            block.named_in,
            block.start,
            [(number, part(cells, group)) for number, cells in block.rows if any(cells[group])],
        )
        for group in groups
    ]


def _tag_in(cells: Sequence[Any]) -> tuple[Any, ...]:
    """The words beside a time."""
    is_timed = any(kind_of(cell) in TIMES for cell in cells)
    return tuple(cell for cell in cells if is_timed and kind_of(cell) == WORD)
