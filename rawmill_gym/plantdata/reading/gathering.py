"""The first step: find every table in the files, and stack those that share a header."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rawmill_gym.plantdata.log import Note
from rawmill_gym.plantdata.reading.headings import ANALYSES, Names, is_elsewhere, mills_in, typed
from rawmill_gym.plantdata.reading.log_format import LogFormat
from rawmill_gym.plantdata.reading.stored import Reading
from rawmill_gym.plantdata.reading.table import ROWS_A_SOURCE, Field, Source, Sources, Table
from rawmill_gym.plantdata.reading.vocabulary import STOP
from rawmill_gym.support.errors import InputError, describe_unknown
from rawmill_gym.support.sheets import simplify
from rawmill_gym.support.sheets.blocks import Block, find_blocks, likeliest
from rawmill_gym.support.sheets.extents import column_letters
from rawmill_gym.support.sheets.grids import MAX_ROWS, Grid, open_grids
from rawmill_gym.support.sheets.kinds import WORD, kind_of
from rawmill_gym.support.sheets.months import month_of
from rawmill_gym.support.sheets.times import dates_in
from rawmill_gym.support.sheets.words import tidy
from rawmill_gym.support.types import PathLike


class Gathered(NamedTuple):
    """The tables, the ids of rows with more cells than headings, and the names not chosen."""

    tables: list[Table]
    sources: Sources
    overfull: list[int]
    passed_over: list[str]
    encoding: str | None


def open_files(
    paths: Sequence[PathLike], form: LogFormat, before: Reading, names: Names
) -> list[tuple[str, Grid]]:
    """Each worksheet, and each text in its likeliest encoding and separator, with its file."""
    found = []
    for path in paths:
        grids = list(open_grids(path, form.encoding))
        texts = [grid for grid in grids if grid.separator]
        texts.sort(key=lambda grid: grid.encoding != before.encoding)
        best = likeliest(texts, names.recognise)
        is_unique = [Path(other).name for other in paths].count(Path(path).name) == 1
        found += [
            (Path(path).name if is_unique else str(path), g) for g in ([best] if best else grids)
        ]
    return found


def gather(
    grids: Sequence[tuple[str, Grid]],
    form: LogFormat,
    before: Reading,
    names: Names,
    notes: list[Note],
) -> Gathered:
    """All tables but those that the user, or the reading `before`, passes over."""
    wanted = {typed(name) for name in form.worksheets or before.worksheets}
    blocks: list[tuple[Source, Block]] = []
    for file, grid in grids:
        if grid.hidden and typed(str(grid.worksheet)) not in wanted:
            notes.append(Note(f"Did not read the hidden worksheet {grid.worksheet!r}."))
            continue
        for block in find_blocks(grid, names.recognise):
            blocks.append((Source(file, grid.worksheet, tuple(block.title), block.turned), block))
    if not any(block.rows for _, block in blocks):
        raise InputError(
            "There is a header, but no row under it." if blocks else "There is no table."
        )
    blocks = [(source, block) for source, block in blocks if block.rows]
    blocks, passed_over = _chosen(blocks, form, before, names)
    if sum(len(block.rows) for _, block in blocks) > 2 * MAX_ROWS:
        raise InputError(f"The tables together have more than the limit of {2 * MAX_ROWS:,} rows.")

    sources, overfull = Sources(), list[int]()
    stacks: dict[Any, list[tuple[int, Block]]] = {}
    for source, block in blocks:
        if not (source.title and [source] == sources[-1:]):  # or else it is only a new page
            sources.append(source)
        header = (tuple(block.header), block.named_in)
        stacks.setdefault(header, []).append((len(sources) - 1, block))
    tables = [_stack(stack, overfull) for stack in stacks.values()]
    notes += _describe(grids, blocks, passed_over)
    encoding = next((grid.encoding for _, grid in grids if grid.separator), None)
    return Gathered(tables, sources, overfull, passed_over, encoding)


def title_of(source: Source) -> str:
    """The words above a block's header, without its date."""
    text = " ".join(tidy(cell) for cell in source.title if kind_of(cell) == WORD)
    for date in dates_in([text]):
        text = re.sub(rf"(\S+: ?)?{re.escape(date)}", "", text)
    return " ".join(text.split()).strip(" ,-")


def mills_of(source: Source) -> set[str]:
    """The mills that a block's worksheet or title names."""
    title = " ".join(f"{cell:g}" if isinstance(cell, float) else str(cell) for cell in source.title)
    for date in dates_in([title]):
        title = title.replace(date, ";")
    return mills_in([source.worksheet or "", title])


def listed(names: Sequence[str], most: int = 12) -> str:
    """Some names in quotes, and how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more


def _at_the_mill(
    blocks: list[tuple[Source, Block]], names: Names
) -> tuple[list[tuple[Source, Block]], list[str]]:
    """Without the analyses of the kiln feed or the clinker, if there are others."""
    places = {}
    for index, (source, block) in enumerate(blocks):
        if any(names.recognise(part) in ANALYSES for parts in block.header for part in parts):
            short = [name for name in _labels(source) if len(name.split()) <= 4]
            named = [name for name in short if is_elsewhere(name) and not STOP.search(name.lower())]
            places[index] = named[0] if named else None
    if all(places.values()):
        return blocks, []
    kept = [pair for index, pair in enumerate(blocks) if not places.get(index)]
    return kept, list(dict.fromkeys(filter(None, places.values())))


def _labels(source: Source) -> list[str]:
    return [name for name in (source.worksheet, title_of(source)) if name]


def _chosen(
    blocks: list[tuple[Source, Block]], form: LogFormat, before: Reading, names: Names
) -> tuple[list[tuple[Source, Block]], list[str]]:
    if not (wanted := form.worksheets or before.worksheets):
        return _at_the_mill(blocks, names)
    known = list(dict.fromkeys(name for source, _ in blocks for name in _labels(source)))
    chosen: list[str] = []
    for name in wanted:
        found = [label for label in known if typed(label) == typed(name)]
        chosen += found or [label for label in known if simplify(label) == simplify(name)]
        is_book = any(source.worksheet for source, _ in blocks)
        if form.worksheets and is_book and simplify(name) not in map(simplify, chosen):
            raise InputError(describe_unknown("worksheet", name, known))
    if not form.worksheets:
        chosen += [name for name in known if _continues(name, before)]
    # A file with none of the names, such as the feeders' text beside a book, is read whole.
    files = {source.file for source, _ in blocks if set(_labels(source)) & set(chosen)}
    if not files and set(map(_series, known)) & set(map(_series, before.other_worksheets)):
        raise InputError(
            f"The log was read from {listed(wanted)} before, but there is only {listed(known)}. "
            "If one of them is this mill's, name it with --sheet."
        )
    kept = [(s, b) for s, b in blocks if s.file not in files or set(_labels(s)) & set(chosen)]
    taken = {name for source, _ in kept for name in _labels(source)}
    others = (
        name
        for source, _ in blocks
        for name in _labels(source)[:1] + _labels(source)[1:] * (source.worksheet in taken)
    )
    return kept, [name for name in dict.fromkeys(others) if name not in taken]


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


def _stack(blocks: Sequence[tuple[int, Block]], overfull: list[int]) -> Table:
    header, named_in = blocks[0][1].header, blocks[0][1].named_in
    width = len(header)
    ids = [index * ROWS_A_SOURCE + number for index, block in blocks for number, _ in block.rows]
    rows = [cells for _, block in blocks for _, cells in block.rows]
    for place in [place for place, cells in enumerate(rows) if len(cells) > width]:
        overfull += [ids[place]] if any(str(cell).strip() for cell in rows[place][width:]) else []
        rows[place] = rows[place][:width]
    columns = list(zip_longest(*rows, fillvalue=""))
    columns += [("",) * len(rows)] * (width - len(columns))

    own = [parts[named_in] or " ".join(filter(None, parts)) for parts in header]
    full = [" ".join(filter(None, parts)) for parts in header]
    counts = Counter(map(typed, own))
    headings = [
        name if counts[typed(name)] == 1 else whole for name, whole in zip(own, full, strict=True)
    ]
    counts, seen, fields = Counter(map(typed, headings)), Counter[str](), []
    for place, (heading, parts) in enumerate(zip(headings, header, strict=True)):
        seen[typed(heading)] += 1
        if heading and counts[typed(heading)] > 1:
            heading = f"{heading} #{seen[typed(heading)]}"
        ordered = tuple(dict.fromkeys(filter(None, (parts[named_in], *parts))))
        fields.append(
            Field(heading or f"column {column_letters(place + 1)}", ordered, columns[place])
        )
    return Table(fields, np.array(ids, dtype=np.int64))


def _describe(
    grids: Sequence[tuple[str, Grid]],
    blocks: Sequence[tuple[Source, Block]],
    passed_over: list[str],
) -> list[Note]:
    notes = []
    for file, grid in {file: grid for file, grid in grids}.items():
        own = [(source, block) for source, block in blocks if source.file == file]
        if not own:
            raise InputError(f"{file} holds no table.")
        sheets = list(dict.fromkeys(s.worksheet for s, _ in own if s.worksheet))
        what = f"worksheet{'s' * (len(sheets) > 1)} {listed(sheets)}" if sheets else grid.describe()
        what += f" from {file}" if len(own) < len(blocks) else ""
        first = own[0][1]
        how = "the times along row" if first.turned else "the header in row"
        count = f", in {len(own):,} blocks" if len(own) > max(len(sheets), 1) else ""
        turned = " Its columns are counted as rows." if first.turned else ""
        notes.append(Note(f"Read {what}{count}, with {how} {first.start}.{turned}"))
    return notes + ([Note(f"Did not read {listed(passed_over)}.")] if passed_over else [])
