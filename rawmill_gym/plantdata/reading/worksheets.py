"""Which worksheets and titled blocks belong to the log, by their names."""

import re
from collections.abc import Sequence
from typing import TypeAlias

from rawmill_gym.plantdata.reading.headings import (
    ANALYSES,
    FEEDERS,
    Names,
    is_elsewhere,
    is_only_elsewhere,
    mills_in,
    typed,
)
from rawmill_gym.plantdata.reading.log_format import LogFormat, listed, option
from rawmill_gym.plantdata.reading.stored import Reading
from rawmill_gym.plantdata.reading.table import Source
from rawmill_gym.support.errors import InputError, describe_unknown
from rawmill_gym.support.sheets import simplify
from rawmill_gym.support.sheets.block import Block
from rawmill_gym.support.sheets.months import month_of

Blocks: TypeAlias = Sequence[tuple[Source, Block]]


def select_blocks(
    blocks: Blocks, form: LogFormat, before: Reading, names: Names
) -> tuple[Blocks, list[str]]:
    """The blocks to read, and the names of those that are passed over."""
    if not (wanted := form.worksheets or before.worksheets):
        return _at_the_mill(blocks, names)
    known = list(dict.fromkeys(name for source, _ in blocks for name in source.names))
    is_book = any(source.worksheet for source, _ in blocks)
    chosen = set() if form.worksheets else {name for name in known if _continues(name, before)}
    for name in wanted:
        found = [label for label in known if typed(label) == typed(name)]
        found = found or [label for label in known if simplify(label) == simplify(name)]
        if form.worksheets and is_book and not found:
            raise InputError(describe_unknown("worksheet", name, known))
        chosen.update(found)
    if not chosen and set(map(_series, known)) & set(map(_series, before.other_worksheets)):
        raise InputError(
            f"The log was read from {listed(wanted)} before, but there is only {listed(known)}. "
            "If one of them is this mill's, name it with --sheet."
        )
    # A file with none of the names, such as the feeders' text beside a book, is read whole.
    files = {source.file for source, _ in blocks if chosen & set(source.names)}
    kept = [(s, block) for s, block in blocks if s.file not in files or chosen & set(s.names)]
    taken = {name for source, _ in kept for name in source.names}
    others = (next((name for name in s.names if name not in taken), None) for s, _ in blocks)
    return kept, list(dict.fromkeys(filter(None, others)))


def _at_the_mill(blocks: Blocks, names: Names) -> tuple[Blocks, list[str]]:
    """Without the analyses of the kiln feed, the clinker or a material, if there are others."""
    places: dict[int, str | None] = {}
    for index, (source, block) in enumerate(blocks):
        keys = {names.recognise(part) for parts in block.header for part in parts}
        if keys & set(ANALYSES):
            sheet, title = source.worksheet or "", source.caption
            is_material = names.recognise(sheet) in FEEDERS and not keys & set(FEEDERS)
            is_aside = is_material or is_elsewhere(sheet)
            places[index] = sheet if is_aside else title if is_only_elsewhere(title) else None
    if all(places.values()):
        if places and all(is_only_elsewhere(str(place)) for place in places.values()):
            every = dict.fromkeys(name for source, _ in blocks for name in source.names[:1])
            raise InputError(
                f"The only results are those of {next(iter(places.values()))!r}, which is not the "
                "raw mill. To read them all the same, give "
                + " ".join(option("--sheet", name) for name in every)
            )
        return blocks, []
    kept = [pair for index, pair in enumerate(blocks) if not places.get(index)]
    return kept, list(dict.fromkeys(filter(None, places.values())))


def _series(name: str) -> tuple[str, frozenset[str]]:
    """A worksheet's name without its date."""
    words = [word for word in re.findall(r"[^\W\d]+", simplify(name)) if not month_of(word)]
    return " ".join(word for word in words if word != "月"), frozenset(mills_in([name]))


def _continues(name: str, before: Reading) -> bool:
    """Whether a worksheet is another month or day of those that were chosen before."""
    has_month = any(map(month_of, re.findall(r"[^\W\d_]+", name)))
    is_dated = has_month or re.search(r"\d[-./ _]\d\d|\d{4}|\d月", name)
    is_new = _series(name) not in map(_series, before.other_worksheets)
    return bool(is_dated or is_new) and _series(name) in map(_series, before.worksheets)
