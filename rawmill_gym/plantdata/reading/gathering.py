"""The first step: find every table in the files, and stack those that share a header."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rawmill_gym.plantdata.log import Note
from rawmill_gym.plantdata.reading.cells import is_unfilled
from rawmill_gym.plantdata.reading.headings import (
    ANALYSES,
    MEASURED,
    Names,
    meaning_of,
    typed,
)
from rawmill_gym.plantdata.reading.log_format import LogFormat, listed
from rawmill_gym.plantdata.reading.stored import Reading
from rawmill_gym.plantdata.reading.table import ROWS_A_SOURCE, Field, Source, Sources, Table
from rawmill_gym.plantdata.reading.vocabulary import GOOD, TAG, VALUE
from rawmill_gym.plantdata.reading.worksheets import Blocks, select_blocks, starts_a_section
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.sheets import simplify
from rawmill_gym.support.sheets.block import Block
from rawmill_gym.support.sheets.extents import column_letters
from rawmill_gym.support.sheets.finding import find_blocks, likeliest
from rawmill_gym.support.sheets.grids import MAX_ROWS, Grid, open_grids
from rawmill_gym.support.sheets.kinds import WORD, kind_of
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
    feeds: bool,
    notes: list[Note],
) -> Gathered:
    """All tables but those that the user, or the reading `before`, passes over."""
    wanted = {typed(name) for name in form.worksheets or before.worksheets}
    blocks: list[tuple[Source, Block]] = []
    for file, grid in grids:
        if grid.hidden and typed(str(grid.worksheet)) not in wanted:
            notes.append(Note(f"Did not read the hidden worksheet {grid.worksheet!r}."))
            continue
        for block in find_blocks(grid, names.recognise, starts_a_section):
            blocks.append((Source(file, grid.worksheet, tuple(block.title), block.turned), block))
    if not any(block.rows for _, block in blocks):
        raise InputError(
            "There is a header, but no row under it."
            if blocks
            else "There is no table. It needs a row of headings or, if transposed, of times."
        )
    chosen, passed_over = select_blocks(_without_forms(blocks, names), form, before, names, feeds)
    blocks = [(source, _with_tag(source, block, names)) for source, block in chosen]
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


def _without_forms(blocks: Blocks, names: Names) -> Blocks:
    """Without the blocks that still wait to be filled in, such as next week's worksheets."""

    def is_blank(block: Block) -> bool:
        keys = [set(map(names.recognise, parts)) for parts in block.header]
        entered = [at for at, own in enumerate(keys) if own & {"limestone", *ANALYSES}]
        cells = (row[at] for _, row in block.rows for at in entered if at < len(row))
        return not block.rows or (bool(entered) and all(is_unfilled(c, True) for c in cells))

    filled = [(source, block) for source, block in blocks if not is_blank(block)]
    return filled or [(source, block) for source, block in blocks if block.rows]


def _with_tag(source: Source, block: Block, names: Names) -> Block:
    """A block of one tag has only times and values, and its name in the title."""
    meanings = [meaning_of(tuple(filter(None, parts))) for parts in block.header]
    texts = [simplify(" ".join(parts)) for parts in block.header]
    values = [at for at, text in enumerate(texts) if VALUE.search(text) and not meanings[at].name]
    others = [cell for at, cell in enumerate(block.rows[0][1]) if at not in values]
    words = [
        cell for cell in others if kind_of(cell) == WORD and not GOOD.search(simplify(str(cell)))
    ]
    is_wide = any(meaning.key in MEASURED for meaning in meanings) or len(meanings) > 5
    if len(values) != 1 or words or is_wide or any(map(TAG.search, texts)):
        return block
    tags = [source.caption.rpartition(": ")[2], source.worksheet, Path(source.file).stem]
    tag = max(filter(None, tags), key=lambda text: bool(names.recognise(text)))
    header = list(block.header)
    header[values[0]] = tuple(
        tag if line == block.named_in else "" for line in range(len(header[0]))
    )
    return dataclasses.replace(block, header=header)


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
    for file, grid in dict(grids).items():
        own = [(source, block) for source, block in blocks if source.file == file]
        if not own and file in passed_over:
            continue
        if not own:
            raise InputError(f"{file} holds no table of this mill.")
        sheets = list(dict.fromkeys(s.worksheet for s, _ in own if s.worksheet))
        what = f"worksheet{'s' * (len(sheets) > 1)} {listed(sheets)}" if sheets else grid.describe()
        what += f" from {file}" if len(own) < len(blocks) else ""
        first = own[0][1]
        how = "the times along row" if first.turned else "the header in row"
        count = f", in {len(own):,} blocks" if len(own) > max(len(sheets), 1) else ""
        turned = " Its columns are counted as rows." if first.turned else ""
        notes.append(Note(f"Read {what}{count}, with {how} {first.start}.{turned}"))
    return notes + ([Note(f"Did not read {listed(passed_over)}.")] if passed_over else [])
