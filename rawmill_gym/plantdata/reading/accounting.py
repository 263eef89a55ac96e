"""Checks that the tables make one log of one mill, and that nothing in them is passed over."""

import dataclasses
import re
from collections.abc import Callable, Sequence

import numpy as np

from rawmill_gym.plantdata.log import Note
from rawmill_gym.plantdata.reading import vocabulary as words
from rawmill_gym.plantdata.reading.choice import Chosen
from rawmill_gym.plantdata.reading.gathering import listed, mills_of, title_of
from rawmill_gym.plantdata.reading.headings import FEEDERS, MEASURED, Names, read_mapping, typed
from rawmill_gym.plantdata.reading.joining import lead_of
from rawmill_gym.plantdata.reading.log_format import LogFormat, option
from rawmill_gym.plantdata.reading.selection import Selector
from rawmill_gym.plantdata.reading.signals import Signal, clashing_sources
from rawmill_gym.plantdata.reading.stored import Reading
from rawmill_gym.plantdata.reading.table import ROWS_A_SOURCE, Source, Sources, Table
from rawmill_gym.support.errors import InputError, describe_unknown
from rawmill_gym.support.sheets import simplify

_CLOCKS = ("none", "undated", "titled", "dated")
_FIRST_READ = "when this mill's log was first read"


def check_names(
    tables: Sequence[Table], names: Names, form: LogFormat, before: Reading, feeds: bool
) -> None:
    """Refuse a heading that the user named, or that the reading `before` needs, if it is gone."""
    fields = [field for table in tables for field in (*table.time_fields, *table.fields)]
    found = {name for field in fields for name in names.names_for(field.heading, field.parts)}
    headings = list(dict.fromkeys(field.heading for field in fields))
    for name, key in map(read_mapping, form.columns):
        if name not in found and key != "ignore":
            raise InputError(describe_unknown("column", name, headings))
    for heading in before.needed:
        key = names.keys.get(typed(heading))
        if (
            key
            and key != "ignore"
            and typed(heading) not in found
            and (feeds or key not in FEEDERS)
        ):
            renamed = [
                f.heading
                for f in fields
                if f.meaning.key == key and not names.key_of(f.heading, f.parts)
            ]
            renamed = [h for h in renamed if names.recognise(h)]
            choice = option("--column", key, renamed[0]) if renamed else None
            raise InputError(
                f"The {key} was in the column {heading!r} {_FIRST_READ}, but that is gone. The "
                f"headings are {listed(headings, 40)}. "
                + (
                    f"If it is only renamed, give {choice}"
                    if choice
                    else "Add the file that holds it, or name it with --column."
                )
            )


def on_one_clock(
    tables: Sequence[Table],
    sources: Sources,
    names: Names,
    form: LogFormat,
    before: Reading,
    notes: list[Note],
) -> list[Table]:
    """The tables that can be joined by time. Any other must be a summary or of no concern."""

    def matters(table: Table) -> bool:
        return any(
            (
                names.key_of(f.heading, f.parts)
                or (f.meaning.is_sure and not f.meaning.is_aside and f.meaning.key)
            )
            in MEASURED
            and f.kind == "number"
            for f in table.fields
        )

    wanted = [table for table in tables if matters(table)] or list(tables)
    if not wanted:
        raise InputError("There is no row but summaries.")
    best = max(wanted, key=lambda table: (_CLOCKS.index(table.clock), len(table.rows)))
    is_joinable = best.clock in ("dated", "titled")
    kept = [
        t
        for t in tables
        if t is best
        or (
            t.clock == best.clock
            and (
                is_joinable
                or (t.clock == "undated" and {*t.sources} <= {*best.sources})
                or _holds_others(t, best)
            )
        )
    ]
    for table in (table for table in tables if table not in kept):
        index = int(table.sources[0])
        if table in wanted and not _is_summary(table, sources[index]):
            raise InputError(
                f"The table at {sources.name(table.rows[0])} has results or feeds too, but no dates "
                f"and times to join it by. Add them, or leave it out. {_without(sources, [index], [int(best.sources[0])])}"
            )
        notes.append(Note(f"Did not use the table at {sources.name(table.rows[0])}."))
    places = list(
        dict.fromkeys((sources[i].file, sources[i].worksheet) for i in np.unique(best.sources))
    )
    if not is_joinable and len(places) > 1 and len(form.worksheets or before.worksheets) < 2:
        sheets = [option("--sheet", name) for _, name in places if name]
        raise InputError(
            "There is such a table in several places, with no dates and times to join them by. "
            + (
                f"Choose with {' or '.join(sheets)} ; if each follows on the one before, give all."
                if sheets
                else "Add them, or give one file."
            )
        )
    if before.timed and best.clock == "none":
        raise InputError(f"The rows had times {_FIRST_READ}, but now none can be found.")
    if best.clock == "none":
        period = form.sample_hours or before.sample_hours or 1.0
        notes.append(Note(f"There are no times, so the rows are taken as {period:g} h apart."))
        ranks = np.argsort(np.argsort(best.hours, kind="stable")) + 1.0
        return [
            dataclasses.replace(best, hours=np.where(np.isnan(best.hours), np.nan, period * ranks))
        ]
    return _in_one_zone(kept, [table for table in kept if table in wanted])


def _holds_others(table: Table, best: Table) -> bool:
    """Whether a table with times but no dates starts with the best one, and adds other columns."""
    keys = [{f.meaning.key for f in each.fields} & set(MEASURED) for each in (table, best)]
    starts = [np.nanmin(each.hours, initial=np.inf) for each in (table, best)]
    is_one_day = all(np.nanmax(each.hours, initial=0) <= 24 for each in (table, best))
    return (
        table.clock == "undated"
        and not keys[0] & keys[1]
        and (is_one_day or starts[0] == starts[1])
    )


def _is_summary(table: Table, source: Source) -> bool:
    name = simplify(f"{source.worksheet or ''} {title_of(source)}")
    dates = table.time_fields[0].cells if table.time_fields else ()
    is_daily = table.clock == "none" and len(set(dates)) == len(table.rows)
    is_named = (
        words.SUMMARY.search(name) or words.AIM.search(name) or re.search(r"target|spec", name)
    )
    return bool(is_named) or is_daily or (table.clock == "none" and len(table.rows) <= 6)


def _in_one_zone(tables: list[Table], wanted: Sequence[Table]) -> list[Table]:
    zones = [table.zone for table in wanted]
    if 0 in zones and None in zones:
        raise InputError(
            "One table's times are in UTC, while another's have no time zone, so they cannot be "
            "joined. Export both in local time, or both with their zone."
        )
    zone = next((zone for zone in zones if zone is not None), 0.0)
    return [
        t
        if t.zone in (None, zone)
        else dataclasses.replace(t, hours=t.hours - (t.zone or 0) + zone)
        for t in tables
    ]


def check_one_mill(
    chosen: Chosen, selector: Selector, sources: Sources, form: LogFormat, before: Reading
) -> str | None:
    """The number of the mill, if any is named. Refuse two, or another than `before`."""
    used = np.unique(
        np.concatenate([signal.rows // ROWS_A_SOURCE for _, signal in chosen])
    ).tolist()
    titled = {index: min(mills) for index in used if len(mills := mills_of(sources[index])) == 1}
    if len(set(titled.values())) > 1 and len(form.worksheets or before.worksheets) < 2:
        first = [index for index in titled if titled[index] == titled[min(titled)]]
        others = [index for index in titled if index not in first]
        raise InputError(
            f"There are tables of the mills {listed(sorted(set(titled.values())))}. "
            + _without(sources, others, first, either=True)
        )
    for key, signal in chosen:
        if key != "running" and (clash := clashing_sources(signal, signal.rows // ROWS_A_SOURCE)):
            where = [
                sources.name(signal.rows[signal.rows // ROWS_A_SOURCE == index][0])
                for index in clash
            ]
            raise InputError(
                f"The tables at {where[0]} and at {where[1]} give different values of "
                f"{signal.heading!r} for the same hours, so they may be two mills or sampling "
                f"points, or one has the wrong date. {_without(sources, clash[1:], clash[:1], either=True)}"
            )
    headed = {mill for _, signal in chosen for mill in signal.mills}
    is_pooled = any(rule.endswith("=*") for rule in selector.rules) and len(selector.mills) > 1
    mills = headed | (set() if is_pooled else selector.mills)
    if len(mills) > 1 and headed:
        raise InputError(
            f"The columns and rows that were found are of the mills {listed(sorted(mills))}: "
            f"{listed([signal.heading for _, signal in chosen])}. Name one mill's with --column."
        )
    mills = mills or set(titled.values())
    mill = min(mills) if len(mills) == 1 else None
    if mill and before.mill not in (None, mill) and not (form.where or form.worksheets):
        raise InputError(
            f"This is a sheet of mill {mill}, but it was mill {before.mill} {_FIRST_READ}. Use the "
            "twin or the settings that were made for this one."
        )
    return mill or before.mill


def check_nothing_missed(
    chosen: Chosen, signals: Sequence[Signal], sources: Sources, form: LogFormat, before: Reading
) -> None:
    """Refuse a change of unit, a new feeder, and a table that seems to hold more of the log."""
    lead = lead_of(chosen)
    used = {table for _, signal in chosen for table, _ in signal.pieces}
    hours = lead.hours[np.isfinite(lead.hours)]
    for key, signal in chosen:
        sizes = [Signal([piece], None) for piece in signal.pieces] if key == "limestone" else []
        for older in sizes[:-1]:
            marks = {
                "%" if "%" in "".join(s.field.parts) else "t/h" if s.is_flow else None
                for s in (older, sizes[-1])
            }
            if marks == {"%", "t/h"} or not 0.1 < older.typical / sizes[-1].typical < 10:
                raise InputError(
                    f"{older.heading!r} at {sources.name(older.rows[0])} is in another unit than "
                    f"{signal.heading!r} later on. {_without(sources, np.unique(older.rows // ROWS_A_SOURCE).tolist(), [int(sizes[-1].rows[0] // ROWS_A_SOURCE)])}"
                )
        is_renamed = any(read_mapping(mapping)[1] in FEEDERS for mapping in form.columns)
        if (
            key in FEEDERS
            and not signal.given
            and not is_renamed
            and any(read_mapping(m)[1] == "limestone" for m in before.columns)
        ):
            raise InputError(
                f"There was no feeder {signal.heading!r} {_FIRST_READ}. A new material changes the "
                f"gains, so identify the mill again or, to go on, give {option('--column', 'clay', signal.heading)}"
            )
    for signal in signals:
        table = signal.pieces[-1][0]
        is_alike = signal.is_numeric and abs(signal.typical / lead.typical - 1) < 0.1
        is_apart = (
            len(hours)
            and np.mean((signal.hours < hours.min()) | (signal.hours > hours.max())) > 0.5
        )
        is_wide = sum(field.kind == "number" for field in table.fields) > 1
        if (
            table not in used
            and is_wide
            and is_alike
            and is_apart
            and not signal.key
            and not signal.meaning.is_aside
        ):
            raise InputError(
                f"The table at {sources.name(table.rows[0])} seems to hold more of this log, under "
                f"other headings such as {signal.heading!r}. Give it the same headings, or leave it "
                f"out. {_without(sources, np.unique(table.sources).tolist(), [int(lead.rows[0] // ROWS_A_SOURCE)])}"
            )


def _without(
    sources: Sources, unwanted: Sequence[int], wanted: Sequence[int], either: bool = False
) -> str:
    """The options that leave out the `unwanted` sources and, if `either`, those for the reverse."""
    labels: list[Callable[[Source], str | None]] = [lambda source: source.worksheet, title_of]
    for label in labels:
        sides = [{label(sources[index]) for index in side} for side in (unwanted, wanted)]
        files = {sources[index].file for index in (*unwanted, *wanted)}
        if (
            len(files) == 1
            and not sides[0] & sides[1]
            and all(sides[1])
            and (all(sides[0]) or not either)
        ):
            every = [
                name for name in dict.fromkeys(label(s) for s in sources if s.file in files) if name
            ]
            choices = (
                " ".join(option("--sheet", name) for name in every if name not in side)
                for side in sides[: 1 + either]
            )
            return f"Read only {' or '.join(choices)}"
    return "Keep only one of them in the files that you give."
