"""Which worksheets and titled blocks belong to the log, by their names."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

from rawmill_gym.plantdata.reading.headings import (
    ANALYSES,
    FEEDERS,
    Names,
    is_elsewhere,
    is_only_elsewhere,
    meaning_of,
    mills_in,
    typed,
)
from rawmill_gym.plantdata.reading.log_format import LogFormat, listed, option
from rawmill_gym.plantdata.reading.stored import Reading
from rawmill_gym.plantdata.reading.table import Source
from rawmill_gym.plantdata.reading.vocabulary import RAW_MILL, STORE
from rawmill_gym.support.errors import InputError, describe_unknown
from rawmill_gym.support.sheets import is_missing, simplify
from rawmill_gym.support.sheets.block import Block
from rawmill_gym.support.sheets.months import month_of
from rawmill_gym.support.sheets.words import tidy

Blocks: TypeAlias = Sequence[tuple[Source, Block]]


def select_blocks(
    blocks: Blocks, form: LogFormat, before: Reading, names: Names, feeds: bool
) -> tuple[Blocks, list[str]]:
    """The blocks to read, and the names of those that are passed over.

    Results in a file named for another place give way to any others. Alone they may be assessed,
    but are joined to `feeds` only if `--sheet` names the file.
    """
    wanted = form.worksheets or before.worksheets
    results = [pair for pair in blocks if _columns_of(pair[1], names, ANALYSES)]
    aside = [pair for pair in results if _is_filed_elsewhere(*pair, names)]
    files = list(dict.fromkeys(source.file for source, _ in aside))
    if aside and len(aside) < len(results):
        blocks = [pair for pair in blocks if all(pair is not other for other in aside)]
    elif feeds and not set(map(_series, files)) <= set(map(_series, wanted)):
        raise InputError(
            f"By its name, {files[0]} holds results of another place than the raw mill. To read "
            f"them all the same, give {' '.join(option('--sheet', file) for file in files)}"
        )
    named = {_series(source.file) for source, _ in blocks} | set(map(_series, files))
    sheets = [name for name in wanted if "." not in name or _series(name) not in named]
    kept, passed_over = _named_blocks(blocks, sheets, form, before, names)
    return kept, passed_over + files * (len(aside) < len(results))


def starts_a_section(text: str) -> bool:
    """Whether a line's only cell names a mill or a sampling point, as a title for those below."""
    plain = simplify(text)
    is_point = is_only_elsewhere(text) and not STORE.search(plain)  # Silo 2 is the one being filled
    is_mill = mills_in([text]) and not meaning_of((text,)).name
    return bool(is_mill or is_point or RAW_MILL.fullmatch(plain))


def _columns_of(block: Block, names: Names, keys: Sequence[str]) -> list[int]:
    return [
        at for at, parts in enumerate(block.header) if set(map(names.recognise, parts)) & set(keys)
    ]


def _is_filed_elsewhere(source: Source, block: Block, names: Names) -> bool:
    """Whether the file is named for another place, and nothing in it says raw mill."""
    name = simplify(Path(source.file).stem)
    if _columns_of(block, names, FEEDERS):  # a mill's log may be named for what the mill feeds
        name = re.sub(r"\b(silo|kiln(?! feed)|four|coal)\b", "", name)
    if not (is_elsewhere(name) or name.startswith("kilnfeed")):
        return False
    headings = [part for at in _columns_of(block, names, ANALYSES) for part in block.header[at]]
    labels = {simplify(tidy(cell)) for _, cells in block.rows[:50] for cell in cells}
    is_titled = any(RAW_MILL.search(simplify(text)) for text in (*source.names, *headings))
    return not (is_titled or any(map(RAW_MILL.fullmatch, labels)))


def _named_blocks(
    blocks: Blocks, wanted: Sequence[str], form: LogFormat, before: Reading, names: Names
) -> tuple[Blocks, list[str]]:
    if not wanted:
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
            is_titled = is_only_elsewhere(title)
            if is_titled and index and block.header is blocks[index - 1][1].header:
                # Under the mill's header the line may be a remark, unless the feeds end with it.
                fed = _columns_of(block, names, FEEDERS)
                cells = (row[at] for _, row in block.rows for at in fed if at < len(row))
                is_titled = bool(fed) and all(map(is_missing, cells))
            places[index] = sheet if is_aside else title if is_titled else None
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
