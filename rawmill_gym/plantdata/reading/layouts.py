"""Reshaping: a historian's export as tables that each have one time and their own columns."""

import dataclasses
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rawmill_gym.plantdata.reading import vocabulary as words
from rawmill_gym.plantdata.reading.headings import MEASURED, Names
from rawmill_gym.plantdata.reading.labels import label_of
from rawmill_gym.plantdata.reading.table import Field, Table, fill_down
from rawmill_gym.plantdata.reading.time_columns import is_time
from rawmill_gym.support.sheets import simplify
from rawmill_gym.support.sheets.kinds import DATE, EMPTY, MOMENT, NUMBER, WORD
from rawmill_gym.support.types import Array, Mask

_MOST_TAGS = 500


def side_by_side(table: Table, names: Names) -> list[Table]:
    """Cut a table wherever its columns start again with a time of their own."""
    fields = _without_margin(table.fields)
    timed = [is_time(field, names) for field in fields]
    starts = [at for at in range(len(fields)) if timed[at] and not (at and timed[at - 1])]
    cuts = [
        start
        for start, end in pairwise([*starts, len(fields)])
        if start != starts[0]
        and any(field.kind == NUMBER for field in fields[start + 1 : end])
        and _starts_anew(fields, start, starts[0])
    ]
    if not cuts:
        return [Table(fields, table.rows)]
    dates = [field for field in fields[: cuts[0]] if field.kind == DATE]
    tables = []
    for start, end in pairwise([0, *cuts, len(fields)]):
        own = [field for field in fields[start:end] if field.kind != EMPTY]
        if len(own) == 2 and not (own[1].parts and own[1].meaning.name) and own[0].parts:
            own[1] = Field(own[0].heading, own[0].parts, own[1].cells)  # the tag heads the times
            own[0] = Field("time", ("time",), own[0].cells)
        filled = np.flatnonzero([any(row) for row in zip(*(f.cells for f in own), strict=True)])
        if start and all(field.kind not in (DATE, MOMENT) for field in own):
            own = [*dates, *own]
        if len(filled):
            tables.append(Table(own, table.rows).take(filled))
    return tables


def _without_margin(fields: Sequence[Field]) -> Sequence[Field]:
    """Without a few named figures, such as the day's average, beyond an empty column."""
    for at in range(2, len(fields) - 1):
        if not any(fields[at - 1].cells) and not fields[at - 1].parts:
            margin = fields[at:]
            if (margin[0].kind, margin[1].kind) == (WORD, NUMBER) and all(
                2 * field.cells.count("") > len(field.cells) for field in margin
            ):
                return fields[: at - 1]
    return fields


def _starts_anew(fields: Sequence[Field], start: int, first: int) -> bool:
    """Whether a later time starts a table, and is not the time of the same row's analysis."""
    time, value = fields[start], fields[start + 1]
    own, other = ({*simplify(" ".join(f.parts[:1])).split()} for f in (time, fields[first]))
    shares_tag = own & other and own & {*simplify(" ".join(value.parts)).split()}
    is_repeated = own == other or shares_tag or not value.meaning.name
    lengths = [sum(cell != "" for cell in field.cells) for field in (time, fields[first])]
    return bool(is_repeated) or fields[start - 1].kind == EMPTY or min(lengths) < 0.8 * max(lengths)


def tags_and_values(table: Table, names: Names) -> tuple[Field, Field] | None:
    """The two columns, if each row holds one value of one quantity."""
    keys = [field.key(names) for field in table.fields]
    if any(key in MEASURED for key in keys) or table.clock == "none":
        return None
    numeric = [field for field in table.fields if field.kind == NUMBER]
    named = [field for field in numeric if words.VALUE.search(simplify(field.heading))]
    numeric = [field for field in numeric if field not in named]
    tags = [
        f
        for f in table.fields
        if f.kind == WORD or (f in numeric and words.TAG.search(simplify(f.heading)))
    ]
    values = [field for field in numeric if field not in tags]
    values = named or [
        f for f in values if len(set(f.cells)) > 4 and not _follows_time(f.numbers, table.hours)
    ]
    tags = [
        field for field in tags if 1 < len(set(field.cells)) <= min(_MOST_TAGS, len(table.rows))
    ]
    if len(values) != 1 or not tags:
        return None
    sizes = np.log1p(abs(values[0].numbers))
    known = np.isfinite(sizes)

    def spread(tag: Field) -> float:
        """How much of the values' variety is left within each label."""
        groups = codes_of(tag)[known]
        means = np.bincount(groups, sizes[known]) / np.maximum(np.bincount(groups), 1)
        return float(np.var(sizes[known] - means[groups]) / (np.var(sizes[known]) + 1e-12))

    def merit(tag: Field) -> tuple[int, int, bool, float]:
        labels = [label_of(cell) for cell in set(tag.cells)]
        given = sum(bool(names.key_of(label)) for label in labels)
        named = len({names.recognise(label) for label in labels} & set(MEASURED))
        return given, named, bool(words.TAG.search(simplify(tag.heading))), -round(spread(tag), 3)

    tags = [tag for tag in tags if known.any() and (spread(tag) < 0.5 or any(merit(tag)[:2]))]
    return (max(tags, key=merit), values[0]) if tags else None


def describes(field: Field, tag: Field) -> bool:
    """Whether a column says the same of each tag in all its rows, as a unit or a description."""
    pairs = set(zip(tag.cells, field.cells, strict=True))
    return field.kind == WORD and len(pairs) == len(set(tag.cells))


def with_merged_times(table: Table) -> Table:
    """A sample's time may stand only beside the first of its values."""
    blank = np.array([cell == "" for cell in table.time_fields[-1].cells])
    return dataclasses.replace(table, hours=_carried_down(table.hours, blank))


def _carried_down(values: Array, blank: Mask) -> Array:
    return fill_down(values, blank) if blank.mean() >= 0.5 else values


def by_tag(table: Table, tag: Field, value: Field, about: Sequence[Field]) -> list[Table]:
    """A table for each tag. The columns `about` the tags become further rows of their headers."""
    codes, tables = codes_of(tag), []
    bare = dataclasses.replace(table, fields=[value])
    for places in np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1]):
        parts = tuple(filter(None, (label_of(field.cells[places[0]]) for field in (tag, *about))))
        if label_of(tag.cells[places[0]]):
            own = bare.take(places)
            tables.append(
                dataclasses.replace(own, fields=[Field(parts[0], parts, own.fields[0].cells)])
            )
    return tables


def codes_of(field: Field) -> Array:
    """For each row, a number for its label, which may be written on its first row only."""
    numbers = {cell: code for code, cell in enumerate(dict.fromkeys(field.cells))}
    codes = np.array([numbers[cell] for cell in field.cells])
    return np.unique(_carried_down(codes, codes == numbers.get("")), return_inverse=True)[1]


def _follows_time(numbers: Array, hours: Array) -> bool:
    """Whether a column is the time in another form, or counts the rows."""
    ordered = numbers[np.argsort(hours, kind="stable")]
    return bool(np.mean(np.diff(ordered) >= 0) > 0.98 or np.mean(np.diff(numbers) > 0) > 0.98)
