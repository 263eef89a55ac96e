"""Which rows are samples of this mill. Every column of labels must be accounted for."""

import dataclasses
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from rawmill_gym.plantdata.log import Note, note_rows
from rawmill_gym.plantdata.reading import vocabulary as words
from rawmill_gym.plantdata.reading.gathering import listed
from rawmill_gym.plantdata.reading.headings import (
    ANALYSES,
    MEASURED,
    Names,
    is_elsewhere,
    mills_in,
    typed,
)
from rawmill_gym.plantdata.reading.log_format import option
from rawmill_gym.plantdata.reading.repeats import are_averages
from rawmill_gym.plantdata.reading.table import Field, Marked, Table
from rawmill_gym.plantdata.reading.timeline import usual_period
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.sheets import is_missing, simplify
from rawmill_gym.support.sheets.kinds import EMPTY, NUMBER, WORD, sample_of
from rawmill_gym.support.sheets.times import TIME_SPAN
from rawmill_gym.support.sheets.words import tidy
from rawmill_gym.support.types import Array, Mask

_MOST_LABELS = 12
_NO, _YES = (
    {"0", "false", "no", "n", "nein", "non"},
    {"1", "true", "yes", "y", "ja", "oui", "si", "x"},
)


class Selector:
    """Selects the rows of each table.

    Attributes:
        rules: `heading=value` for all that was given or settled, to select alike another day.
        mills: the numbers of the mills that the kept rows name.
        latest_other: the newest hour among the rows of other mills or points.
    """

    def __init__(
        self, given: Sequence[str], before: Sequence[str], names: Names, notes: list[Note]
    ) -> None:
        self._given, self._before, self._names, self._notes = given, before, names, notes
        self.rules: list[str] = []
        self.mills: set[str] = set()
        self.latest_other = -np.inf
        self._headings: list[str] = []

    def select(
        self, table: Table, spared: Sequence[Field] = (), value: Field | None = None
    ) -> Table:
        """Without summaries and other series. `spared` columns are no labels; `value` is a tag's."""
        measured = [value] if value else [f for f in table.fields if self._key(f) in MEASURED]
        fields = [f for f in table.fields if f not in measured and f not in spared]
        self._headings += [field.heading for field in fields]
        labelled = {f: labels for f in fields if (labels := self._labels(f)) is not None}
        columns = [f.numbers for f in measured if np.isfinite(f.numbers).mean() > 0.5]
        values = np.column_stack(columns) if columns else np.empty((len(table.rows), 0))
        keep, marks = np.ones(len(table.rows), dtype=bool), {}

        ruled = {field: wanted for field in labelled if (wanted := self._wanted(field))}
        for field, wanted in ruled.items():
            keep &= self._matching(table, field, labelled[field], wanted)
        summaries = keep & _are_summaries(table, labelled, values, keep)
        self._notes += note_rows("Skipped as a summary", table.rows[summaries])
        others, keep = ~keep, keep & ~summaries
        for field, labels in labelled.items():
            bad = _are_bad(field, labels) & ~np.isin(labels, ruled.get(field, []))
            for target in _concerned(field, measured) if bad.any() else ():
                cells = marks.setdefault(target, list(target.cells))
                for place in np.flatnonzero(bad):
                    cells[place] = Marked(f"{field.heading} {str(labels[place])!r}")
            if field not in ruled and (keep & ~bad).any() and measured:
                other = self._other_series(table, field, labels, values, keep & ~bad)
                others, keep = others | (other & keep), keep & ~other
            if not words.REMARK.search(simplify(field.heading)):
                self.mills |= mills_in(_named(field, set(labels[keep].tolist())))
        if (others & np.isfinite(table.hours)).any() and table.clock != "none":
            self.latest_other = max(self.latest_other, np.nanmax(table.hours[others]))
        fields = [
            field.holding(marks[field]) if field in marks else field for field in table.fields
        ]
        table = dataclasses.replace(table, fields=fields)
        return table if keep.all() else table.take(np.flatnonzero(keep))

    def is_about_rows(self, field: Field) -> bool:
        """Whether a column selects rows or judges them, even if it never varies within a tag."""
        return bool(self._wanted(field)) or any(
            words.BAD.search(simplify(str(c))) for c in set(field.cells)
        )

    def check_all_applied(self) -> None:
        """Refuse a selection by a column that no table has."""
        for rule in (*self._given, *self._before):
            is_void = rule not in self._given and rule.endswith("=*")
            if not is_void and not any(_values_for(heading, [rule]) for heading in self._headings):
                since = "" if rule in self._given else ", as when this mill's log was first read,"
                raise InputError(
                    f"The rows with {rule!r} are wanted{since} but there is no such column. "
                    f"The columns of labels are {listed(self._headings) or 'none'}."
                )

    def _key(self, field: Field) -> str | None:
        is_known = field.meaning.is_sure and field.kind != WORD
        return self._names.key_of(field.heading, field.parts) or (
            field.meaning.key if is_known else None
        )

    def _wanted(self, field: Field) -> list[str]:
        return _values_for(field.heading, self._given) or _values_for(field.heading, self._before)

    def _labels(self, field: Field) -> Array | None:
        """A column's cells as text, if they are labels. Serial numbers in them become a star."""
        is_ruled = bool(self._wanted(field))
        if not is_ruled:
            is_varied = field.kind == NUMBER and len(set(sample_of(field.cells))) > 4
            if (
                is_varied
                or self._key(field) == "ignore"
                or (field.kind == EMPTY and "x" not in map(_text, set(field.cells)))
            ):
                return None
        texts = {cell: _text(cell) for cell in dict.fromkeys(field.cells)}
        is_serial = len(texts) > _MOST_LABELS or (
            len(texts) > 2 and len(texts) > 0.8 * len(field.cells)
        )
        if is_serial and not is_ruled and field.kind == WORD:
            texts = {
                c: re.sub(r"\d\d[\d\W_]*|(?<=[\W_])\d$", "*", text) for c, text in texts.items()
            }
            if (
                len(set(texts.values())) > _MOST_LABELS
                or not mills_in(texts.values())
                or len(set(texts.values())) > 0.8 * len(texts)
            ):
                texts = {
                    c: re.sub(r"\d+\*?$", "*", t) if "*" not in t else t for c, t in texts.items()
                }
        spelled: dict[str, str] = {}
        texts = {cell: spelled.setdefault(typed(text), text) for cell, text in texts.items()}
        labels = np.array([texts[cell] for cell in field.cells])
        filled = labels != ""
        is_heading = words.SERIES.search(simplify(field.heading)) or mills_in(spelled)
        if (
            is_heading
            and filled[0]
            and not words.REMARK.search(simplify(field.heading))
            and len(spelled) > 2
            and (labels[filled][1:] != labels[filled][:-1]).all()
        ):
            labels = labels[np.maximum.accumulate(np.where(filled, np.arange(len(labels)), 0))]
        return labels

    def _matching(self, table: Table, field: Field, labels: Array, wanted: list[str]) -> Mask:
        pattern = re.compile("|".join(re.escape(typed(v)).replace(r"\*", ".*") for v in wanted))
        present = list(dict.fromkeys(labels.tolist()))
        matching = np.isin(labels, [label for label in present if pattern.fullmatch(typed(label))])
        if not matching.any():
            since = "" if _values_for(field.heading, self._given) else ", as this mill's log had"
            raise InputError(
                f"No row has {field.heading!r} = {listed(wanted)}{since}. If these are the right "
                f"rows all the same, give {_choices(field, present)}"
            )
        self.rules += [f"{field.heading}={value}" for value in wanted]
        text = f"Left out, as {field.heading!r} is not {listed(wanted)}"
        self._notes += note_rows(text, table.rows[~matching])
        return matching

    def _other_series(
        self, table: Table, field: Field, labels: Array, values: Array, usable: Mask
    ) -> Mask:
        """The rows that a column clearly assigns to something else. If it is not clear, ask."""
        heading, none = simplify(field.heading), np.zeros(len(labels), dtype=bool)
        usable = usable & (np.isfinite(values).any(axis=1) if values.size else True)
        counts = Counter(labels[usable].tolist())
        present = [label for label, _ in counts.most_common()]
        filled = [label for label in present if label]
        is_flag = set(map(simplify, filled)) <= _NO | _YES and (
            self._key(field) == "running" or re.search(r"run|stop|\bon\b|status", heading)
        )
        is_remark = words.REMARK.search(heading)
        named = _named(field, filled)
        is_series = words.SERIES.search(heading) and not re.search("stat", heading)
        is_series = is_series and (field.kind == WORD or mills_in(named))
        if is_remark:
            elsewhere = [
                t
                for t in filled
                if is_elsewhere(t) and len(t.split()) < 4 and re.search("feed|sample", t.lower())
            ]
            rows = np.isin(labels, elsewhere) if len(elsewhere) < len(present) else none
            self._notes += note_rows("Left out, as taken elsewhere", table.rows[rows])
            return rows
        here = [label for label in present if not is_elsewhere(label)]
        if len(here) == 1 < len(present) and words.RAW_MILL.search(simplify(here[0])):
            return ~self._matching(table, field, labels, here)
        if len(filled) == 1 == len(present) and (mills_in(named) or is_series):
            if not here:
                raise InputError(
                    f"All rows have {field.heading!r} = {filled[0]!r}, which is not the raw mill. "
                    f"To read them all the same, give {_choices(field, filled)}"
                )
            return none
        is_status = all(words.GOOD.search(t) or words.STOP.search(t) for t in map(simplify, filled))
        if (
            len(present) < 2
            or is_flag
            or _is_validity(field, filled)
            or (is_status and not is_series)
        ):
            return none
        is_named = len(mills_in(named)) > 1 or len(here) < len(present) or is_series
        if (
            words.HARMLESS.search(heading)
            and not is_named
            and not (heading == "unit" and field.kind == NUMBER)
        ):
            return none
        if not is_named and _is_harmless(
            field, labels[usable], table.hours[usable], values[usable]
        ):
            self.rules.append(f"{field.heading}=*")
            return none
        shown = ", ".join(f"{label!r} ({counts[label]:,})" for label in present[:_MOST_LABELS])
        pooled = (
            f" or, if all are good samples of one mill, {option('--where', field.heading, '*')}"
        )
        can_pool = len(np.unique(table.hours[usable])) > 0.85 * usable.sum()
        raise InputError(
            f"The column {field.heading!r} splits the rows into {shown}, which may be several "
            f"mills, sampling points or verdicts. Give {_choices(field, present)}{pooled if can_pool else ''}"
        )


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:g}"
    return "" if is_missing(cell) and str(cell).lower() != "x" else tidy(str(cell))


def _named(field: Field, labels: Sequence[str] | set[str]) -> list[str]:
    """Labels with their heading where they are only a number, as in Mill 2."""
    return [f"{field.heading} {label}" if len(label) == 1 else label for label in labels]


def _values_for(heading: str, rules: Sequence[str]) -> list[str]:
    cuts = [(rule, found.start()) for rule in rules for found in re.finditer("=", rule)]
    return [rule[at + 1 :].strip() for rule, at in cuts if typed(rule[:at]) == typed(heading)]


def _choices(field: Field, labels: Sequence[str]) -> str:
    return " or ".join(option("--where", field.heading, label) for label in labels[:_MOST_LABELS])


def _concerned(status: Field, measured: Sequence[Field]) -> list[Field]:
    """The column that a status is named after, or else the analyses, or else all."""
    own = [f for f in measured if f.meaning.key and f.meaning[:2] == status.meaning[:2]]
    return own or [field for field in measured if field.meaning.key in ANALYSES] or list(measured)


def _is_validity(field: Field, labels: Sequence[str]) -> bool:
    heading, texts = simplify(field.heading), set(map(simplify, labels))
    is_verdict = words.VALIDITY.search(heading) or words.BAD.search(heading)
    return bool(is_verdict) and (texts <= _NO | _YES or field.kind == NUMBER)


def _are_bad(field: Field, labels: Array) -> Mask:
    counts = Counter(labels.tolist())
    if not _is_validity(field, [label for label in counts if label]):
        return np.isin(labels, [label for label in counts if words.BAD.search(simplify(label))])
    if words.BAD.search(simplify(field.heading)):
        return np.isin(labels, [label for label in counts if simplify(label) in _YES])
    if field.kind == NUMBER:  # systems differ in the code for a good value
        return (labels != counts.most_common(1)[0][0]) & (labels != "")
    return np.isin(labels, [label for label in counts if simplify(label) in _NO])


def _says(pattern: re.Pattern[str], cell: object) -> bool:
    """Whether a cell says "Shift average" or the like, and nothing else."""
    text = simplify(tidy(cell))
    return bool(pattern.search(text)) and not words.PERIOD.sub("", pattern.sub("", text)).strip()


def _are_summaries(table: Table, labelled: dict[Field, Array], values: Array, keep: Mask) -> Mask:
    """Rows that are labelled as averages, cover a span of time, or are the mean of other rows."""
    found = np.zeros(len(table.rows), dtype=bool)
    is_timed = table.clock != "none"
    untimed = np.flatnonzero(np.isnan(table.hours) | (not is_timed))
    untimed = untimed[-2000:] if is_timed else untimed[-50:]
    for field in (*table.fields, *table.time_fields):
        said = [place for place in untimed if _says(words.SUMMARY, field.cells[place])]
        found[said] |= is_timed or not _says(words.SUMMARY, field.cells[0])
    for field in table.time_fields:
        if field.kind == "clock":
            spans = [c for c in set(field.cells) if TIME_SPAN.fullmatch(str(c).strip())]
            rows = np.array([cell in spans for cell in field.cells]) if spans else found
            found |= rows & (rows.mean() < 0.5)
    suspects = []
    for labels in labelled.values():
        counts = Counter(labels[keep].tolist())
        for label, count in counts.items():
            if label and count < keep.sum() / 2:
                if _says(words.AVERAGE, label):
                    found |= labels == label
                elif count > 1 and len(counts) <= _MOST_LABELS:
                    suspects.append(labels == label)
    by_label = len(suspects)
    if is_timed:  # a row that is squeezed in before or after a sample
        close = abs(np.diff(table.hours[keep])) < 0.3 * usual_period(table.hours[keep])
        for squeezed in (np.append(False, close), np.append(close, False)):
            suspects.append(np.zeros_like(keep))
            suspects[-1][keep] = squeezed
        suspects.append(np.isnan(table.hours))
    for index, rows in enumerate(suspects):
        rows = rows & keep & ~found
        if 0 < rows.sum() < 0.4 * keep.sum():
            means = are_averages(np.where((keep & ~found)[:, None], values, np.nan), rows)
            if means.sum() >= max(0.6 * rows.sum(), 1 if values.shape[1] > 3 else 2):
                found |= rows if means.sum() >= 0.8 * rows.sum() and index < by_label else means
    return found


def _is_harmless(field: Field, labels: Array, hours: Array, values: Array) -> bool:
    """Whether labels with an unknown meaning behave like shifts or like the names of the staff."""
    order = np.argsort(hours, kind="stable")[: np.isfinite(hours).sum()]
    labels, hours, values = labels[order], hours[order], values[order]
    counts = Counter(labels.tolist())
    if len(counts) > _MOST_LABELS or len(counts) < 2:  # free text
        return True
    switches = labels[1:] != labels[:-1]
    if switches.mean() > 0.25 and _are_separate_series(labels, hours, values):
        return False
    if field.kind == NUMBER:
        return True
    if counts[""] > len(labels) / 2:  # remarks, unless they are one word and so may be a verdict
        return all(" " in label and count < 3 for label, count in counts.items() if label)
    is_spread = max(counts.values()) < 0.7 * len(labels) and min(counts.values()) > 1
    is_daily = switches.sum() >= (hours[-1] - hours[0]) / 30
    return (is_spread or switches.sum() == len(counts) - 1 > 1) and bool(is_daily)


def _are_separate_series(labels: Array, hours: Array, values: Array) -> bool:
    """Whether labels share times, keep clocks of their own, or hold values of their own."""
    switches, gaps = labels[1:] != labels[:-1], np.diff(hours)
    if np.mean(gaps[switches] < 1e-6) > 0.3:
        return True
    within = []
    for label in set(labels.tolist()):
        own = labels == label
        steps = np.diff(hours[own])
        within.append(abs(np.diff(values[own], axis=0)))
        if len(steps) >= 2:
            step = np.median(steps)
            is_regular = np.mean(abs(steps - step) < 0.2 * step) > 0.8
            is_alone = np.mean(switches[own[:-1]]) > 0.9
            lacks = np.isnan(values[own]).all(axis=0) & np.isfinite(values[~own]).any(axis=0)
            if (is_regular and is_alone and step < 20) or lacks.any():
                return True
    across, inside = (
        np.ma.masked_invalid(part).mean(axis=0)
        for part in (abs(np.diff(values, axis=0))[switches], np.vstack(within))
    )
    return switches.sum() >= 8 and bool(np.ma.filled(across > 1.6 * inside + 1e-9, False).any())
