"""A table as it stands in a file, and what is looked for in its rows."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from rawmill_gym.support.sheets.grids import Row
from rawmill_gym.support.sheets.kinds import WORD, kind_of
from rawmill_gym.support.sheets.words import tidy

Recogniser: TypeAlias = Callable[[str], str | None]
"""From a heading to the key of its column, or None if it is not known."""

HEADER_SEARCH_ROWS = 100


@dataclass
class Block:
    """One table as it stands in a file.

    Attributes:
        above: the lines above the header.
        header: for each column its cells in the header, from the top. A merged cell is repeated.
        named_in: which of those rows names the columns.
        start: the number of that row.
        rows: without empty ones and comments. If `turned`, they are the file's columns.
    """

    above: list[Sequence[Any]]
    header: list[tuple[str, ...]]
    named_in: int
    start: int
    rows: list[Row] = field(default_factory=list)
    turned: bool = False

    @property
    def title(self) -> list[Any]:
        """The filled cells above the header."""
        return [cell for cells in self.above for cell in cells if cell != ""]


def known_keys(cells: Iterable[Any], recognise: Recogniser) -> set[str]:
    """The keys of the headings among some cells."""
    return {key for cell in set(cells) if kind_of(cell) == WORD and (key := recognise(tidy(cell)))}


def count_of(cells: Sequence[Any], *kinds: str) -> int:
    """How many cells are of these kinds."""
    return sum(kind_of(cell) in kinds for cell in cells)
