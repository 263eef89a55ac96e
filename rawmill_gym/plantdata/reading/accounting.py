"""Checks that the tables make one log of one mill, and that nothing in them is passed over."""

import dataclasses
import re
from collections.abc import Callable, Collection, Sequence

import numpy as np

from rawmill_gym.plantdata.log import Note
from rawmill_gym.plantdata.reading import vocabulary as words
from rawmill_gym.plantdata.reading.choice import Chosen
from rawmill_gym.plantdata.reading.headings import (
    ANALYSES,
    FEEDERS,
    MEASURED,
    OXIDES,
    Names,
    read_mapping,
    tonnes_an_hour,
    typed,
)
from rawmill_gym.plantdata.reading.joining import lead_of
from rawmill_gym.plantdata.reading.log_format import LogFormat, listed, option
from rawmill_gym.plantdata.reading.selection import Selector
from rawmill_gym.plantdata.reading.signals import Signal, clashing_sources
from rawmill_gym.plantdata.reading.stored import FIRST_READ, Reading
from rawmill_gym.plantdata.reading.table import Source, Sources, Table
from rawmill_gym.support.errors import InputError, describe_unknown
from rawmill_gym.support.sheets import simplify
from rawmill_gym.support.sheets.kinds import NUMBER, WORD

_CLOCKS = ("none", "undated", "titled", "dated")
_LONGEST_SUMMARY = 6  # rows
_NEEDED = ("limestone", "additive", "clay", "total", "lsf", "kh", "sm", *OXIDES)
_LIKE_A_FEED, _LIKE_A_RESULT = 1.2, 0.2  # the logarithm of the ratio of two columns' medians


@dataclasses.dataclass(frozen=True)
class Accounts:
    """The checks, with what they all need to know."""

    sources: Sources
    names: Names
    form: LogFormat
    before: Reading

    def check_names(self, tables: Sequence[Table], feeds: bool) -> None:
        """Refuse a heading that the user named, or that was needed before, if it is gone."""
        names = self.names
        fields = [field for table in tables for field in (*table.time_fields, *table.fields)]
        found = {name for field in fields for name in names.names_for(field.heading, field.parts)}
        headings = list(dict.fromkeys(field.heading for field in fields))
        for name, key in map(read_mapping, self.form.columns):
            if name not in found and key != "ignore":
                raise InputError(describe_unknown("column", name, headings))
        for heading in self.before.needed:
            key = names.keys.get(typed(heading), "ignore")
            if key == "ignore" or typed(heading) in found or (key in FEEDERS and not feeds):
                continue
            remedy = "Add the file that holds it, or name it with --column."
            for other in headings[::-1]:
                if names.recognise(other) == key and not names.key_of(other):
                    remedy = f"If it is only renamed, give {option('--column', key, other)}"
            raise InputError(
                f"The {key} was in the column {heading!r} {FIRST_READ}, but that is gone. The "
                f"headings are {listed(headings, 40)}. {remedy}"
            )

    def on_one_clock(self, tables: Sequence[Table], notes: list[Note]) -> list[Table]:
        """The tables that can be joined by time. Any other must be a summary or of no concern."""
        wanted = [table for table in tables if table.holds_measurements(self.names)] or tables
        if not wanted:
            raise InputError("There is no row but summaries.")
        best = max(wanted, key=lambda table: (_CLOCKS.index(table.clock), len(table.rows)))
        kept = [table for table in tables if table is best or self._can_join(table, best)]
        for table in (table for table in tables if table not in kept):
            place = self.sources.name(table.rows[0])
            if table in wanted and not _is_summary(table, self.sources[table.sources[0]]):
                has_results = any(field.key(self.names) in ANALYSES for field in best.fields)
                remedy = self._without(*((table, best) if has_results else (best, table)))
                raise InputError(
                    f"The table at {place} has results or feeds too, but no dates and times to "
                    f"join it by. Add them, or do without one table. {remedy}"
                )
            notes.append(Note(f"Did not use the table at {place}."))
        if best.clock in ("none", "undated"):
            self._check_one_place(best)
        if best.clock != "none":
            return _in_one_zone(kept, [table for table in kept if table in wanted])
        if self.before.timed:
            raise InputError(f"The rows had times {FIRST_READ}, but now none can be found.")
        period = self.form.sample_hours or self.before.sample_hours or 1.0
        notes.append(Note(f"There are no times, so the rows are taken as {period:g} h apart."))
        ranks = np.argsort(np.argsort(best.hours, kind="stable")) + 1.0
        return [dataclasses.replace(best, hours=period * ranks + 0 * best.hours)]

    def one_mill(self, chosen: Chosen, selector: Selector) -> str | None:
        """The number of the mill, if any is named. Refuse two, or another than before."""
        used = np.unique(np.concatenate([signal.sources for _, signal in chosen])).tolist()
        titled = {index: min(own) for index in used if len(own := self.sources[index].mills) == 1}
        if len(set(titled.values())) > 1 and not self._are_several_named:
            first = [index for index in titled if titled[index] == titled[min(titled)]]
            raise InputError(
                f"There are tables of the mills {listed(sorted(set(titled.values())))}. "
                + self._read_only(titled.keys() - first, first, either=True)
            )
        for key, signal in chosen:
            if key != "running" and (clash := clashing_sources(signal)):
                one, other = (self.sources.name(signal.rows[signal.sources == i][0]) for i in clash)
                raise InputError(
                    f"The tables at {one} and at {other} give different values of "
                    f"{signal.heading!r} for the same hours, so they may be of several mills or "
                    "sampling points, or one has the wrong date. "
                    + self._read_only(clash[1:], clash[:1], either=True)
                )
        headed = {mill for _, signal in chosen for mill in signal.mills}
        if headed and len(mills := headed | selector.mills) > 1:
            raise InputError(
                f"The columns and rows that were found are of the mills {listed(sorted(mills))}: "
                f"{listed([s.heading for _, s in chosen])}. Name one mill's with --column."
            )
        mills = headed or selector.mills or set(titled.values())
        mill, is_chosen = min(mills, default=None), self.form.where or self.form.worksheets
        if mills and self.before.mill not in (None, *mills) and not is_chosen:
            raise InputError(
                f"This is a sheet of mill {mill}, but it was mill {self.before.mill} {FIRST_READ}. "
                "Use the twin or the settings that were made for this one."
            )
        return self.before.mill if not mills else mill if len(mills) == 1 else None

    def check_feeders(self, chosen: Chosen) -> None:
        """Refuse a unit that changes from table to table, and a feeder that is new."""
        keys_now, keys_before = (
            {read_mapping(mapping)[1] for mapping in each.columns}
            for each in (self.form, self.before)
        )
        is_settled = "limestone" in keys_before and not keys_now & set(FEEDERS)
        for key, signal in chosen:
            if key in FEEDERS and is_settled and not signal.given:
                raise InputError(
                    f"There was no feeder {signal.heading!r} {FIRST_READ}. A new material changes "
                    "the gains, so identify the mill again or, to go on, give "
                    + option("--column", "clay", signal.heading)
                )
            *earlier, last = (Signal([piece], None) for piece in signal.pieces)
            for older in earlier if key in FEEDERS else ():
                units = {tonnes_an_hour(each.field.parts) for each in (older, last)}
                are_unlike = older.is_flow == last.is_percent != older.is_percent == last.is_flow
                ratio = max(older.typical / last.typical, last.typical / older.typical)
                if are_unlike or len(units) > 1 or (key == "limestone" and ratio > 10):
                    raise InputError(
                        f"{older.heading!r} at {self.sources.name(older.rows[0])} is in another "
                        f"unit than {last.heading!r} later on. "
                        + self._without(older.pieces[0][0], last.pieces[0][0])
                    )

    def check_nothing_missed(self, chosen: Chosen, signals: Sequence[Signal]) -> None:
        """Refuse unknown headings that seem to hold another stretch of the log."""
        used = {table for _, signal in chosen for table, _ in signal.pieces}
        free = [s for s in signals if s.is_numeric and not (s.key or s.meaning.is_aside)]
        lead, pairs = lead_of(chosen), list[tuple[str, Signal, Signal]]()
        for key, known in sorted(chosen, key=lambda pair: pair[1] is not lead):
            ratios = {s: abs(np.log(s.typical / known.typical)) for s in free}
            for signal in sorted(free, key=lambda s: np.nan_to_num(ratios[s], nan=np.inf)):
                table = signal.pieces[-1][0]
                is_wide = sum(field.kind == NUMBER for field in table.fields) > 1
                if (
                    ratios[signal] < (_LIKE_A_FEED if key in FEEDERS else _LIKE_A_RESULT)
                    and (table in used or (is_wide and known is lead))
                    and signal.is_apart_from(known)
                ):
                    pairs.append((key, known, signal))
                    used.add(table)
                    free.remove(signal)
                    break
        if all(key not in _NEEDED for key, _, _ in pairs):
            return
        named = [(key, s) for key, known, new in pairs for s in (known, new) if s is new or s.given]
        raise InputError(
            f"The table at {self.sources.name(pairs[0][2].rows[0])} seems to hold more of this "
            f"log, under other headings: {pairs[0][2].heading!r} for {pairs[0][1].heading!r}. If "
            f"so, give {' '.join(option('--column', key, s.heading) for key, s in named)} or else "
            + " ".join(option("--column", "ignore", new.heading) for _, _, new in pairs)
        )

    @property
    def _are_several_named(self) -> bool:
        return len(self.form.worksheets or self.before.worksheets) > 1

    def _can_join(self, table: Table, best: Table) -> bool:
        """Without dates, tables must stand side by side or add columns to the same hours."""
        if table.clock != best.clock or table.clock != "undated":
            return table.clock == best.clock != "none"
        keys = [
            {field.key(self.names) for field in t.fields} & set(MEASURED) for t in (table, best)
        ]
        starts = [np.nanmin(each.hours, initial=np.inf) for each in (table, best)]
        is_one_day = all(np.nanmax(each.hours, initial=0) <= 24 for each in (table, best))
        is_aligned = not keys[0] & keys[1] and (is_one_day or starts[0] == starts[1])
        return is_aligned or {*table.sources} <= {*best.sources}

    def _check_one_place(self, table: Table) -> None:
        places = dict.fromkeys(self.sources[index][:2] for index in np.unique(table.sources))
        if len(places) > 1 and not self._are_several_named:
            sheets = " or ".join(option("--sheet", name) for _, name in places if name)
            remedy = f"Choose with {sheets} ; if each follows on the one before, give them all."
            raise InputError(
                "There is such a table in several places, with no dates and times to join them "
                f"by. {remedy if sheets else 'Add them, or give one file.'}"
            )

    def _without(self, unwanted: Table, wanted: Table) -> str:
        return self._read_only(set(unwanted.sources.tolist()), set(wanted.sources.tolist()))

    def _read_only(
        self, unwanted: Collection[int], wanted: Collection[int], either: bool = False
    ) -> str:
        """The options that leave out the `unwanted` sources and, if `either`, the reverse."""
        files = {self.sources[index].file for index in (*unwanted, *wanted)}
        labels: list[Callable[[Source], str | None]] = [lambda s: s.worksheet, lambda s: s.caption]
        for label in labels if len(files) == 1 else ():
            sides = [{label(self.sources[index]) for index in side} for side in (unwanted, wanted)]
            if not sides[0] & sides[1] and all(sides[1]) and (all(sides[0]) or not either):
                every = dict.fromkeys(label(s) for s in self.sources if s.file in files)
                choices = (
                    " ".join(option("--sheet", name) for name in every if name and name not in side)
                    for side in sides[: 1 + either]
                )
                return f"Read only {' or '.join(choices)}"
        return "Keep only one of them in the files that you give."


def _is_summary(table: Table, source: Source) -> bool:
    """By its name; or it has no times, and few rows or one for each day or each name."""
    name = simplify(" ".join(source.names))
    if words.SUMMARY.search(name) or words.AIM.search(name) or re.search(r"target|spec", name):
        return True
    first = next(iter((*table.time_fields, *(f for f in table.fields[:1] if f.kind == WORD))), None)
    is_a_list = first and len(set(first.cells)) == len(table.rows)
    return table.clock == "none" and bool(is_a_list or len(table.rows) <= _LONGEST_SUMMARY)


def _in_one_zone(tables: list[Table], wanted: Sequence[Table]) -> list[Table]:
    zones = [table.zone for table in wanted]
    if 0 in zones and None in zones:
        raise InputError(
            "One table's times are in UTC, while another's have no time zone, so they cannot be "
            "joined. Export both in local time, or both with their zone."
        )
    zone = next((zone for zone in zones if zone is not None), 0.0)
    return [
        table
        if table.zone is None
        else dataclasses.replace(table, hours=table.hours + zone - table.zone)
        for table in tables
    ]
