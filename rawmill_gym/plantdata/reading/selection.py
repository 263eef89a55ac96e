"""Which rows are samples of this mill. Every column of labels must be accounted for."""

import dataclasses
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from rawmill_gym.plantdata.log import Note, note_rows
from rawmill_gym.plantdata.reading import labels as labelling
from rawmill_gym.plantdata.reading import vocabulary as words
from rawmill_gym.plantdata.reading.headings import (
    ANALYSES,
    MEASURED,
    Names,
    is_elsewhere,
    is_only_elsewhere,
    typed,
)
from rawmill_gym.plantdata.reading.log_format import listed, option
from rawmill_gym.plantdata.reading.stored import FIRST_READ, Reading
from rawmill_gym.plantdata.reading.summaries import are_summaries
from rawmill_gym.plantdata.reading.table import Field, Marked, Table
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.sheets import simplify
from rawmill_gym.support.types import Array, Mask


class Selector:
    """Selects the rows of each table.

    Attributes:
        rules: `heading=value` for all that was given or settled, to select alike another day.
        mills: the numbers of the mills that the kept rows name.
        latest_other: the newest hour among the rows of other mills or points.
    """

    def __init__(
        self, given: Sequence[str], before: Reading, names: Names, notes: list[Note]
    ) -> None:
        self._given, self._names, self._notes = given, names, notes
        # A column that merely seemed harmless is still watched for mills and sampling points.
        self._before = [r for r in before.where if "where" in before.given or r[-2:] != "=*"]
        self._harmless = [rule for rule in before.where if rule not in self._before]
        self._headings: list[str] = []
        self.rules = list(self._harmless)
        self.mills: set[str] = set()
        self.latest_other = -np.inf

    def select(
        self, table: Table, spared: Sequence[Field] = (), value: Field | None = None
    ) -> Table:
        """Without summaries and other series. A long table has a `value`, and its tags `spared`."""
        measured = [value] if value else [f for f in table.fields if f.key(self._names) in MEASURED]
        fields = [field for field in table.fields if field not in (*measured, *spared)]
        self._headings += [field.heading for field in fields]
        labelled = {
            field: labels
            for field in fields
            if field.key(self._names) != "ignore"
            and (labels := labelling.labels_of(field, bool(self._wanted(field)))) is not None
        }
        columns = [f.numbers for f in measured if np.isfinite(f.numbers).mean() > 0.5]
        values = np.column_stack(columns) if columns else np.empty((len(table.rows), 0))

        keep = np.ones(len(table.rows), dtype=bool)
        for field in filter(self._wanted, labelled):
            keep &= self._matching(table, field, labelled[field], self._wanted(field))
        summaries = are_summaries(table, labelled.values(), values, keep)
        self._notes += note_rows("Skipped as a summary", table.rows[summaries])
        marks: dict[Field, list[Any]] = {}
        for field in sorted(labelled, key=lambda field: not labelling.names_series(field)):
            labels = labelled[field]
            bad = labelling.are_rejected(field, labels)
            if value or any(each.key(self._names) in ANALYSES for each in measured):
                bad |= labelling.are_condemned(labels, table.hours)
            bad &= ~np.isin(labels, self._wanted(field))
            for target in _concerned(field, measured) if bad.any() else ():
                cells = marks.setdefault(target, list(target.cells))
                for place in np.flatnonzero(bad):
                    cells[place] = Marked(f"{field.heading} {str(labels[place])!r}")
            usable = keep & ~summaries & ~bad & (np.isfinite(values).any(axis=1) | (not columns))
            if measured and usable.any() and not self._wanted(field):
                keep &= self._settled(table, field, labels, values, usable) | bad | summaries
            self.mills |= labelling.mills_among(field, set(labels[keep & ~summaries].tolist()))
        if table.clock != "none":
            self.latest_other = np.nanmax(table.hours[~keep], initial=self.latest_other)
        fields = [f.holding(marks[f]) if f in marks else f for f in table.fields]
        table, keep = dataclasses.replace(table, fields=fields), keep & ~summaries
        return table if keep.all() else table.take(np.flatnonzero(keep))

    def is_about_rows(self, field: Field) -> bool:
        """Whether a column selects rows or judges them, even if it never varies within a tag."""
        texts = (simplify(str(cell)) for cell in set(field.cells))
        return bool(self._wanted(field)) or any(map(words.BAD.search, texts))

    def check_all_applied(self) -> None:
        """Refuse a selection by a column that no table has."""
        for rule in (*self._given, *(rule for rule in self._before if rule[-2:] != "=*")):
            if not any(_values_for(heading, [rule]) for heading in self._headings):
                since = "" if rule in self._given else f", as {FIRST_READ},"
                raise InputError(
                    f"The rows with {rule!r} are wanted{since} but there is no such column. "
                    f"The columns of labels are {listed(self._headings) or 'none'}."
                )

    def _wanted(self, field: Field) -> list[str]:
        return _values_for(field.heading, self._given) or _values_for(field.heading, self._before)

    def _matching(self, table: Table, field: Field, labels: Array, wanted: list[str]) -> Mask:
        patterns = (re.sub(r"(\\\*)+", ".*", re.escape(typed(value))) for value in wanted)
        pattern, present = re.compile("|".join(patterns)), list(dict.fromkeys(labels.tolist()))
        matching = np.isin(labels, [label for label in present if pattern.fullmatch(typed(label))])
        if not matching.any():
            since = "" if _values_for(field.heading, self._given) else f", as {FIRST_READ}"
            raise InputError(
                f"No row has {field.heading!r} = {listed(wanted)}{since}. If these are the right "
                f"rows all the same, give {_choices(field, present)}"
            )
        self.rules += [f"{field.heading}={value}" for value in wanted]
        text = f"Left out, as {field.heading!r} is not {listed(wanted)}"
        self._notes += note_rows(text, table.rows[~matching])
        return matching

    def _settled(
        self, table: Table, field: Field, labels: Array, values: Array, usable: Mask
    ) -> Mask:
        """The rows that a column leaves to this mill. If its meaning is not clear, ask."""
        counts, every = Counter(labels[usable].tolist()), np.ones(len(labels), dtype=bool)
        present = [label for label, _ in counts.most_common()]
        if labelling.is_remark(field) or len(present) > labelling.MOST_LABELS:
            elsewhere = np.isin(labels, list(filter(is_only_elsewhere, present)))
            self._notes += note_rows("Left out, as taken elsewhere", table.rows[elsewhere])
            rest = usable & ~elsewhere
            for label in labelling.extra_labels(labels[rest], table.hours[rest], 3)[:1]:
                others = [other for other in present if other != label]
                kept = " ".join(option("--where", field.heading, other) for other in others)
                raise InputError(
                    f"The rows with {field.heading!r} = {label!r} all fall between the usual "
                    "hours. If they are samples of the mill, give "
                    + option("--where", field.heading, "*")
                    + (f" or else {kept}" if len(others) < 40 else " or else delete them.")
                )
            return ~elsewhere
        here = [label for label in present if not is_elsewhere(label)]
        mills, is_series = labelling.mills_among(field, present), labelling.names_series(field)
        if len(here) == 1 < len(present) and words.RAW_MILL.search(simplify(here[0])):
            return self._matching(table, field, labels, here)
        if len(present) == 1:
            if is_series and not here:
                raise InputError(
                    f"All rows have {field.heading!r} = {present[0]!r}, which is not the raw "
                    f"mill. To read them all the same, give {_choices(field, present)}"
                )
            self.rules += [f"{field.heading}={here[0]}"] if is_series and not mills else []
            return every
        is_named = is_series or len(mills) > 1 or any(map(is_only_elsewhere, present))
        is_known = labelling.are_staff_or_shifts(field, labels[usable], table.hours[usable])
        if not is_named and (is_known or labelling.are_understood(field, present)):
            return every
        moduli = [
            f.numbers for f in table.fields if f.key(self._names) in ("lsf", "kh", "sm", "am")
        ]
        judged = np.reshape(moduli, (len(moduli), len(labels))).T[usable]
        if not is_named and (
            _values_for(field.heading, self._harmless)
            or labelling.are_spec_verdicts(labels[usable], judged)
            or labelling.are_harmless(field, labels[usable], table.hours[usable], values[usable])
        ):
            self.rules.append(f"{field.heading}=*")
            return every
        choices = _choices(field, present)
        if len(np.unique(table.hours[usable])) > 0.85 * usable.sum():
            choices += " or, if all are good samples of one mill, "
            choices += option("--where", field.heading, "*")
        raise InputError(
            f"The column {field.heading!r} splits the rows into "
            f"{', '.join(f'{label!r} ({counts[label]:,})' for label in present)}, which may be "
            f"several mills, sampling points or verdicts. Give {choices}"
        )


def _values_for(heading: str, rules: Sequence[str]) -> list[str]:
    cuts = [(rule, found.start()) for rule in rules for found in re.finditer("=", rule)]
    return [rule[at + 1 :].strip() for rule, at in cuts if typed(rule[:at]) == typed(heading)]


def _choices(field: Field, labels: Sequence[str]) -> str:
    shown = labels[: labelling.MOST_LABELS]
    return " or ".join(option("--where", field.heading, label) for label in shown)


def _concerned(status: Field, measured: Sequence[Field]) -> list[Field]:
    """The column that a status is named after, or else the analyses, or else all."""
    own = [f for f in measured if f.meaning.key and f.meaning[:2] == status.meaning[:2]]
    return own or [field for field in measured if field.meaning.key in ANALYSES] or list(measured)
