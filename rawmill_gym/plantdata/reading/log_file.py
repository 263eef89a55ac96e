"""Reading a plant's log from a CSV, TSV or Excel file."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rawmill_gym.plantdata.log import Feeder, Log, Note, note_rows
from rawmill_gym.plantdata.reading.analyses import read_moduli
from rawmill_gym.plantdata.reading.cells import CellReader
from rawmill_gym.plantdata.reading.feeds import follow_results, read_feeds
from rawmill_gym.plantdata.reading.headings import OXIDES, Headings, material_of
from rawmill_gym.plantdata.reading.log_format import LogFormat
from rawmill_gym.plantdata.reading.order import in_order, misplaced_newest
from rawmill_gym.plantdata.reading.timeline import read_timeline, runs_backwards, usual_period
from rawmill_gym.process.chem.chemistry import moduli as moduli_from
from rawmill_gym.process.specification import FEEDS, MODULI
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.sheets import Column, Sheet, parse_numbers, read_sheet
from rawmill_gym.support.types import Array, Mask, PathLike

STOP_PERIODS = 2.5  # so one missed sample is no stop
_MOST_PERIODS_BRIDGED = 12
_MOST_LISTED = 40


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
    log_format = log_format or LogFormat()
    path, *others = *(paths if isinstance(paths, list | tuple) else [paths]), *log_format.files
    if others:
        raise InputError("A log must be in one file.")
    if stored:
        names = ("columns", "date_order", "feed_timing", "feed_unit", "total_feed")
        kept = {name: getattr(log_format, name) or stored.get(name) for name in names}
        log_format = dataclasses.replace(log_format, **kept)
    headings = Headings(log_format.columns)
    sheet = read_sheet(
        path, headings.recognise, worksheet=log_format.worksheet, encoding=log_format.encoding
    )
    sheet = _without_footer(sheet)
    try:
        if sheet.columns and not len(sheet.rows):
            raise InputError("There is a header, but no row under it.")
        columns = headings.sort(sheet)
        _check_columns(sheet, columns, feeds)
        return _clean(Path(path).name, sheet, columns, log_format)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _without_footer(sheet: Sheet) -> Sheet:
    """Drop the last rows that are labelled as averages or the like, and have no time."""
    times = [column.cells for column in sheet.columns if column.key in ("date", "time")]
    end = len(sheet.rows)
    while end and sheet.rows[end - 1] in sheet.summaries:
        if any(re.search(r"\d", str(cells[end - 1])) for cells in times):
            break
        end -= 1
    if end in (0, len(sheet.rows)):
        return sheet
    return dataclasses.replace(
        sheet,
        columns=[column._replace(cells=column.cells[:end]) for column in sheet.columns],
        rows=sheet.rows[:end],
        notes=[*sheet.notes, *map(str, note_rows("Skipped as a summary", sheet.rows[end:]))],
    )


def _column_notes(sheet: Sheet, columns: Mapping[str, list[Column]]) -> list[Note]:
    used = [column for found in columns.values() for column in found]
    notes = [Note(f"Columns: {', '.join(f'{c.key} = {c.heading!r}' for c in used)}.")]
    taken = {column.heading for column in used}
    spare = [c.heading for c in sheet.columns if c.heading not in taken and any(c.cells)]
    if unused := [*spare, *sheet.unrecognised]:
        more = f" and {len(unused) - _MOST_LISTED} more" if len(unused) > _MOST_LISTED else ""
        listed = ", ".join(map(repr, unused[:_MOST_LISTED]))
        notes.append(Note(f"Not used: {listed}{more}. If one is a feed, name it with --column."))
    return notes


def _check_columns(sheet: Sheet, columns: Mapping[str, list[Column]], feeds: bool) -> None:
    needed = [*(() if set(OXIDES) <= set(columns) else MODULI), *(FEEDS if feeds else ())]
    if lacking := [key for key in needed if key not in columns]:
        oxides = f" (or all of {', '.join(OXIDES.values())})" if lacking[0] in MODULI else ""
        raise InputError(
            f"Found no filled column for {', '.join(lacking)}{oxides}. The headings are "
            f"{', '.join(map(repr, sheet.headings[:_MOST_LISTED]))}. "
            f'Name the right one with --column "{lacking[0]}=HEADING".'
        )


def _clean(name: str, sheet: Sheet, columns: Mapping[str, list[Column]], form: LogFormat) -> Log:
    rows, reader = sheet.rows, CellReader(sheet.rows)
    notes = [*map(Note, sheet.notes), *_column_notes(sheet, columns)]
    hours, is_dated, time_notes = read_timeline(columns, len(rows), form)
    for column in columns.get("running", ()):
        reader.read_status(column)
    feeds, flows = read_feeds(columns, reader, form) if set(FEEDS) <= set(columns) else (None, None)
    moduli = read_moduli(columns, reader)
    values = moduli if feeds is None else np.hstack([moduli, feeds])
    notes += time_notes + reader.notes

    overfull = np.isin(rows, sheet.overfull)
    if overfull.mean() > 0.5:
        raise InputError(
            f"Row {sheet.overfull[0]} and most others have more cells than the header. Give "
            "every column a heading; with decimal commas, separate the cells by semicolons."
        )
    values[overfull] = np.nan
    reader.faults |= dict.fromkeys(sheet.overfull, "it has more cells than the header")
    notes += note_rows("Left out, as there are more cells than headings", rows[overfull])
    notes += note_rows("Left out, as the time cannot be read", rows[np.isnan(hours)])

    order, blank = in_order(rows, hours, values, notes), _are_blank(columns, len(rows))
    order = order[: len(order) - np.argmin(blank[order][::-1])]  # hours printed in advance
    unknown = np.isnan(values[order]).all(axis=1) & ~np.isin(rows[order], list(reader.faults))
    idle = reader.stopped[order] | (unknown if feeds is not None else False)
    notes += note_rows("Taken as a stop, as the mill was not fed", rows[order[idle]])
    kept = order[~idle]
    if not np.isfinite(values[kept, 0]).any():
        reasons = " ".join(map(str, notes[len(sheet.notes) :][:5]))
        raise InputError(f"No row has a usable analysis. {reasons}")

    period = form.sample_hours or usual_period(hours[kept])
    runs = _runs(hours[kept], np.cumsum(idle)[~idle], period, form, rows[kept], notes)
    moduli = values[kept, :2]
    unexplained = np.isnan(moduli[:, 0]) & ~np.isin(rows[kept], list(reader.faults))
    notes += note_rows("No complete analysis", rows[kept[unexplained]])
    needed = values
    if feeds is not None:
        feeds = _known_feeds(values[kept, 2:], rows[kept], notes)
        if _are_set_after(moduli, values[kept, 2:], runs, form, notes):
            feeds = feeds[np.maximum(np.arange(len(runs)) - 1, np.searchsorted(runs, runs))]
            needed = values[:, :2]  # the last row's feeds may be waiting for advice
    fault = misplaced_newest(rows[~blank], hours[~blank]) or _last_row_fault(
        columns, reader, hours, needed, order[-1], bool(idle[-1])
    )
    flow = None if flows is None else float(flows[kept][np.isfinite(flows[kept])][-1])
    log = Log(name, rows[kept], hours[kept], moduli, feeds, runs, period, is_dated, tuple(notes))
    log = dataclasses.replace(log, last_row_fault=fault, last_total_flow=flow)
    return _with_details(log, columns, kept, flows, needed is not values, form)


def _with_details(
    log: Log,
    columns: Mapping[str, list[Column]],
    kept: Array,
    flows: Array | None,
    after: bool,
    form: LogFormat,
) -> Log:
    def numbers(key: str) -> Array:
        return np.where(log.analysed, parse_numbers(columns[key][0].cells)[kept], np.nan)

    oxides = {key: numbers(key) for key in OXIDES} if set(OXIDES) <= set(columns) else None
    am = np.asarray(moduli_from(list(oxides.values()))[2]) if oxides else None
    feeders, unit = [], "percent" if flows is None else "t/h"
    for key in ("limestone", "clay", "additive") if log.feeds is not None else ():
        for column in columns.get(key, ()):
            share = parse_numbers(column.cells) * (1 if flows is None else 100 / flows)
            share = _known_feeds(share[kept, None], log.rows, [])[:, 0]
            share = share[np.maximum(np.arange(len(log)) - after, log.run_starts)]
            role = "other" if key == "clay" else key
            feeders.append(Feeder(column.heading, role, material_of(column.heading), unit, share))
    chosen = any("additive" in mapping for mapping in form.columns)
    said = " ".join(note.text for note in log.notes)
    order = re.search(r"dates as (\w)\w+, (\w)\w+, (\w)", said)
    timing = None if "Could not tell" in said else "after" if after else "during"
    return dataclasses.replace(
        log,
        feeders=tuple(feeders),
        rival_additives=tuple(
            f.heading for f in feeders if f.role == "other" and f.material == "sand" and not chosen
        ),
        am=numbers("am") if "am" in columns else am,
        oxides=oxides,
        lime_name="KH" if "lsf" in columns and columns["lsf"][0].heading == "KH" else "LSF",
        reading={
            "columns": [f"{c.key}={c.heading}" for found in columns.values() for c in found],
            "date_order": "".join(order.groups()) if order else form.date_order,
            "feed_timing": timing,
            "feed_unit": form.feed_unit,
            "total_feed": form.total_feed,
        },
    )


def _are_blank(columns: Mapping[str, list[Column]], rows: int) -> Mask:
    data = [found[0].cells for key, found in columns.items() if key not in ("date", "time")]
    return np.array([all(cells[place] == "" for cells in data) for place in range(rows)])


def _runs(
    hours: Array, stops_seen: Array, period: float, form: LogFormat, rows: Array, notes: list[Note]
) -> Array:
    if not 1 / 61 < period <= 24:
        raise InputError(
            f"The rows are {period:.3g} h apart, but a log needs a sample every 1 minute to "
            "24 hours. Check the time column, or give --sample-hours."
        )
    longest = min(form.stop_hours or STOP_PERIODS * period, _MOST_PERIODS_BRIDGED * period)
    gaps = np.diff(hours)
    silent, announced = gaps > longest + 1e-6, np.diff(stops_seen) > 0
    text = f"Taken as a restart, after a gap of over {longest:g} h"
    notes += note_rows(text, rows[1:][silent & ~announced])
    uneven = ~silent & ~announced & (abs(gaps / period - 1) > 0.25)
    text = f"Not {period:g} h after the row before, so fits use the nearest period"
    notes += note_rows(text, rows[1:][uneven])
    return np.append(0, np.cumsum(silent | announced))


def _known_feeds(feeds: Array, rows: Array, notes: list[Note]) -> Array:
    known = np.isfinite(feeds)
    if not known.any(axis=0).all():
        raise InputError("No row has a usable limestone and additive feed.")
    notes += note_rows("Kept the feed of the row before, as none is known", rows[~known.all(1)])
    places = np.arange(len(feeds))[:, None]
    sources = np.maximum.accumulate(np.where(known, places, known.argmax(axis=0)))
    return np.take_along_axis(feeds, sources, axis=0)


def _are_set_after(
    moduli: Array, feeds: Array, runs: Array, form: LogFormat, notes: list[Note]
) -> bool:
    after = form.feed_timing == "after" if form.feed_timing else follow_results(moduli, feeds, runs)
    if after is None:
        text = (
            "Could not tell whether a row's feeds ran during its sample or were set after its "
            "result, and took the first. If it is the second, give --feed-timing after, or else "
            "advice corrects the same error twice."
        )
        notes.append(Note(text))
        return False
    reason = "" if form.feed_timing else ", since they follow it (if not: --feed-timing during)"
    notes += [Note(f"Took each row's feeds as set after its result{reason}.")] if after else []
    return after


def _last_row_fault(
    columns: Mapping[str, list[Column]],
    reader: CellReader,
    hours: Array,
    values: Array,
    last: int,
    is_idle: bool,
) -> str | None:
    row = int(reader.rows[last])
    times = [columns[key][0].cells for key in ("date", "time") if key in columns]
    timed = np.flatnonzero(np.isfinite(hours))
    newer = range(timed[0]) if runs_backwards(hours) else range(timed[-1] + 1, len(hours))
    for place in newer:
        text = " ".join(str(cells[place]) for cells in times)
        is_summary = re.search(r"[^\W\d]{3}", text) and not re.search(r"\d", text)
        if not is_summary and np.isfinite(values[place]).any():
            return f"the time of row {reader.rows[place]} cannot be read"
    if row in reader.faults:
        return f"in row {row}, {reader.faults[row]}"
    if is_idle:
        return f"in row {row}, the mill is stopped or nothing was recorded"
    if np.isnan(values[last, 0]):
        return f"row {row} lacks an analysis"
    if np.isnan(values[last]).any():
        return f"row {row} lacks a feed (if it is set after the result, give --feed-timing after)"
    return None
