"""Rows that are no samples, but averages, totals or targets."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from rawmill_gym.plantdata.reading import vocabulary as words
from rawmill_gym.plantdata.reading.labels import MOST_LABELS
from rawmill_gym.plantdata.reading.repeats import resolution
from rawmill_gym.plantdata.reading.table import Table
from rawmill_gym.plantdata.reading.timeline import usual_period
from rawmill_gym.support.sheets import simplify
from rawmill_gym.support.sheets.kinds import CLOCK, WORD, kind_of
from rawmill_gym.support.sheets.times import TIME_SPAN
from rawmill_gym.support.sheets.words import tidy
from rawmill_gym.support.types import Array, Mask

_MOST_AVERAGED = 24
_ROWS_AT_AN_END = 50


def are_summaries(table: Table, columns: Iterable[Array], values: Array, keep: Mask) -> Mask:
    """Which kept rows say so in the `columns` of labels or the time, or are the mean of others."""
    found = _say_so_for_a_time(table)
    suspects: list[tuple[Mask, bool]] = []  # and whether they stand or fall together
    for labels in columns:
        counts = Counter(labels[keep].tolist())
        for label, count in counts.items():
            if label and count < keep.sum() / 2:
                if _says(words.AVERAGE, label):
                    found |= labels == label
                elif count > 1 and len(counts) <= MOST_LABELS:
                    suspects.append((labels == label, True))
    if table.clock != "none":  # a row that is squeezed in before or after a sample
        hours, places = table.hours[keep], np.flatnonzero(keep)
        close = abs(np.diff(hours)) < 0.3 * usual_period(hours)
        for squeezed in (places[1:][close], places[:-1][close]):
            suspects.append((np.isin(np.arange(len(keep)), squeezed), False))
        suspects.append((np.isnan(table.hours), False))
    for rows, are_alike in suspects:
        rows = rows & keep & ~found
        if 0 < rows.sum() < 0.4 * keep.sum():
            filled = values[:, np.isfinite(values[rows]).mean(axis=0) > 0.5]
            means = _are_means(np.where((keep & ~found)[:, None], filled, np.nan), rows)
            if means.sum() >= max(0.6 * rows.sum(), 1 if filled.shape[1] > 3 else 2):
                found |= rows if are_alike and means.sum() >= 0.8 * rows.sum() else means
    return found & keep


def _says(pattern: re.Pattern[str], cell: object) -> bool:
    """Whether a cell says "Shift average" or the like, and nothing else."""
    text = simplify(tidy(cell)) if kind_of(cell) == WORD else ""
    return bool(pattern.search(text)) and not words.PERIOD.sub("", pattern.sub("", text)).strip()


def _say_so_for_a_time(table: Table) -> Mask:
    """Rows that have a word such as Total and no time, or a span of time among moments."""
    found = np.zeros(len(table.rows), dtype=bool)
    untimed = np.flatnonzero(np.isnan(table.hours)).tolist()[-2000:]
    if table.clock == "none":
        places = range(len(found))
        untimed = sorted({*places[:_ROWS_AT_AN_END], *places[-_ROWS_AT_AN_END:]})
    for field in (*table.fields, *table.time_fields):
        cells = {place: field.cells[place] for place in untimed}
        said = [p for p, c in cells.items() if _says(words.SUMMARY, c) or _says(words.AIM, c)]
        is_everywhere = table.clock == "none" and len(said) == len(cells)
        found[said] |= not is_everywhere
    for field in (field for field in table.time_fields if field.kind == CLOCK):
        if spans := {cell for cell in set(field.cells) if TIME_SPAN.fullmatch(str(cell).strip())}:
            rows = np.array([cell in spans for cell in field.cells])
            found |= rows & (rows.mean() < 0.5)
    return found


def _are_means(values: Array, suspects: Mask) -> Mask:
    """Which suspects are, in every column, the mean of the other rows just above or below them."""
    found = np.zeros(len(values), dtype=bool)
    complete = np.isfinite(values).all(axis=1)
    others, places = np.flatnonzero(~suspects & complete), np.flatnonzero(suspects & complete)
    if not len(others) or not len(places) or values.shape[1] < 2:
        return found
    tolerance = [max(resolution(v[others]), 0.51 * resolution(v[places])) for v in values.T]
    sums = np.vstack([np.zeros(values.shape[1]), np.cumsum(values[others], axis=0)])
    ends = np.searchsorted(others, places)
    for count in (*range(-_MOST_AVERAGED, -1), *range(2, _MOST_AVERAGED + 1)):
        starts = ends - count
        means = (sums[ends] - sums[starts.clip(0, len(others))]) / count
        is_mean = (abs(means - values[places]) <= tolerance).all(axis=1)
        beside = values[others[(ends - (count > 0)).clip(0, len(others) - 1)]]
        is_mean &= (abs(beside - means) > tolerance).any(axis=1)  # a held value is its own mean
        found[places] |= is_mean & (starts >= 0) & (starts <= len(others))
    return found
