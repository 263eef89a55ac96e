"""Reading a plant's log: find the tables, reshape them, join them by time and interpret them."""

import dataclasses
import gc
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from rawmill_gym.plantdata.log import Log, Note
from rawmill_gym.plantdata.reading.accounting import Accounts
from rawmill_gym.plantdata.reading.choice import Chosen, choose
from rawmill_gym.plantdata.reading.cleaning import clean
from rawmill_gym.plantdata.reading.gathering import gather, open_files
from rawmill_gym.plantdata.reading.headings import (
    FEEDERS,
    MEASURED,
    OXIDES,
    Names,
    read_mapping,
    typed,
)
from rawmill_gym.plantdata.reading.hidden import with_hidden_parts
from rawmill_gym.plantdata.reading.joining import join, lead_of
from rawmill_gym.plantdata.reading.layouts import (
    by_tag,
    codes_of,
    describes,
    side_by_side,
    tags_and_values,
    with_merged_times,
)
from rawmill_gym.plantdata.reading.log_format import LogFormat, listed
from rawmill_gym.plantdata.reading.selection import Selector
from rawmill_gym.plantdata.reading.signals import Signal, signals_of
from rawmill_gym.plantdata.reading.stored import Reading, options_given, reading_from
from rawmill_gym.plantdata.reading.table import Field, Table
from rawmill_gym.plantdata.reading.timeline import Timekeeper
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.sheets.grids import Grid
from rawmill_gym.support.sheets.kinds import MOMENT
from rawmill_gym.support.types import PathLike

_LARGEST_ADDITIVE = 15.0  # % of the mix; a larger feeder is what makes way
_NEXT_SAMPLE = 0.9  # periods


@contextmanager
def _without_collection() -> Iterator[None]:
    """Searching a long log's rows for garbage, again and again, takes a third of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_collection()
def read_log(
    paths: PathLike | Sequence[PathLike],
    log_format: LogFormat | None = None,
    *,
    feeds: bool = True,
    stored: Mapping[str, Any] | None = None,
) -> Log:
    """Read and clean a log. With `feeds` false, one that holds only analyses will do.

    `stored` is the `reading` of an earlier log of this mill, which `log_format` overrides.
    """
    before = reading_from(stored)
    form = before.under(log_format or LogFormat())
    every = [*([paths] if isinstance(paths, str | os.PathLike) else paths), *form.files]
    files = list({os.path.realpath(path): path for path in every}.values())
    if not files:
        raise InputError("No file was given to read the log from.")
    names = Names([*before.columns_beside(form.columns), *form.columns])
    grids = open_files(files, form, before, names)
    try:
        log = _read(grids, form, before, names, feeds)
    except InputError as error:
        raise InputError(f"{', '.join(map(str, files))}: {error}") from error
    return dataclasses.replace(log, name=Path(files[0]).name)


def _read(
    grids: Sequence[tuple[str, Grid]], form: LogFormat, before: Reading, names: Names, feeds: bool
) -> Log:
    notes: list[Note] = []
    grids = with_hidden_parts(grids, form, before, names)
    gathered = gather(grids, form, before, names, feeds, notes)
    sources = gathered.sources
    keeper = Timekeeper(form, before, names, sources, notes)
    selector = Selector(form.where, before, names, notes)
    tables = _reshape(gathered.tables, names, keeper, selector)
    selector.check_all_applied()
    accounts = Accounts(sources, names, form, before)
    accounts.check_names(tables, feeds)
    tables = accounts.on_one_clock(tables, notes)

    signals = signals_of(tables, names)
    named = {read_mapping(mapping)[1] for mapping in form.columns}
    named |= {"kh"} if "lsf" in named else set()
    trusted = named | set(before.given)
    chosen = choose(signals, names, form, selector.mills, trusted, feeds)
    mill = accounts.one_mill(chosen, selector)
    accounts.check_nothing_missed(chosen, signals)
    accounts.check_feeders(chosen)
    notes += _column_notes(chosen, signals)

    joined = join(chosen, feeds, notes)
    clock = lead_of(chosen).pieces[0][0].clock
    log, found = clean(joined, clock, sources, gathered.overfull, form, before, trusted, notes)
    if before.lime_name not in (None, log.lime_name):
        raise InputError(
            f"This mill's log had {before.lime_name} when it was first read, but now has "
            f"{log.lime_name}. Identify the mill again."
        )
    fault = log.last_row_fault
    if (late := selector.latest_other - log.hours[-1]) > _NEXT_SAMPLE * log.sample_hours:
        fault = fault or f"the rows that were left out run on for {late:.3g} h after it"

    is_computed = not {"lsf", "kh"} & dict(chosen).keys() or "sm" not in dict(chosen)
    needed = (*FEEDERS, "lsf", "kh", "sm", *(OXIDES if is_computed else ()))
    columns = [f"{key}={signal.heading}" for key, signal in chosen if key in (*needed, "total")]
    reading = dataclasses.replace(
        found,
        columns=tuple(
            {
                read_mapping(m): m
                for m in (*before.columns_beside(form.columns), *form.columns, *columns)
            }.values()
        ),
        needed=tuple(signal.heading for key, signal in chosen if key in needed),
        where=tuple(dict.fromkeys(selector.rules)),
        worksheets=form.worksheets or before.worksheets,
        other_worksheets=tuple(gathered.passed_over),
        given=tuple(sorted(trusted | options_given(form))),
        mill=mill,
        timed=clock != "none",
        encoding=gathered.encoding,
        date_order=keeper.order,
        total_feed=form.total_feed,
        stop_hours=form.stop_hours,
    )
    is_settled = "additive" in names.keys.values()
    return dataclasses.replace(
        log,
        notes=tuple(dict.fromkeys(sources.located(notes))),
        last_row_fault=fault,
        rival_additives=() if is_settled else _rival_additives(log),
        reading=reading.body(),
    )


def _reshape(
    stacks: Sequence[Table], names: Names, keeper: Timekeeper, selector: Selector
) -> list[Table]:
    """Tables that each have their hours, only this mill's rows, and a column for each quantity."""
    parts = [part for stack in stacks for part in side_by_side(stack, names)]
    known: dict[Table, Table] = {}
    for untimed in parts:  # one table may show the order of day and month for the others
        with suppress(InputError):
            known[untimed] = keeper.timed(untimed)
    timed, refusals = [], []
    for untimed in parts:
        try:
            timed.append((untimed, known.get(untimed) or keeper.timed(untimed)))
        except InputError as refusal:
            if any(field.key(names) in MEASURED for field in untimed.fields):
                raise
            refusals.append(refusal)  # it may be a cover page or a list of addresses
    is_timed = any(table.clock != "none" for _, table in timed)
    if refusals and not is_timed:
        raise refusals[0]
    has_log = any(t.clock != "none" and t.holds_measurements(names) for _, t in timed)
    tables = []
    for untimed, table in timed:
        if long := tags_and_values(table, names):
            if table.time_fields[-1].kind != MOMENT:
                table = keeper.timed(untimed, codes_of(long[0]))
            tables += _by_tag(with_merged_times(table), *long, selector)
        else:  # a table without times beside the log is accounted for as a whole
            tables.append(table if has_log and table.clock == "none" else selector.select(table))
    return [table for table in tables if len(table.rows)]


def _by_tag(table: Table, tag: Field, value: Field, selector: Selector) -> list[Table]:
    about = [field for field in table.fields if field is not tag and describes(field, tag)]
    about = [field for field in about if not selector.is_about_rows(field)]
    places = [table.fields.index(field) for field in (tag, value, *about)]
    table = selector.select(table, [tag, *about], value)
    tag, value, *about = (table.fields[place] for place in places)
    return by_tag(table, tag, value, about) if len(table.rows) else []


def _column_notes(chosen: Chosen, signals: Sequence[Signal]) -> list[Note]:
    times = lead_of(chosen).pieces[-1][0].time_fields
    used = [*zip(("date", "time")[2 - len(times) :], (f.heading for f in times), strict=True)]
    used += [(key, signal.heading) for key, signal in chosen]
    notes = [Note(f"Columns: {', '.join(f'{key} = {heading!r}' for key, heading in used)}.")]
    taken = {typed(signal.heading) for _, signal in chosen}
    if unused := [s.heading for s in signals if s.is_numeric and typed(s.heading) not in taken]:
        notes.append(
            Note(f"Not used: {listed(unused, 40)}. If one is a feed, name it with --column.")
        )
    return notes


def _rival_additives(log: Log) -> tuple[str, ...]:
    return tuple(
        feeder.heading
        for feeder in log.feeders
        if feeder.role == "other"
        and feeder.material not in ("clay", "limestone")
        and 0 < np.mean(feeder.percent) < _LARGEST_ADDITIVE
    )
