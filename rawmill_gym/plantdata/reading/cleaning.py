"""From the joined columns to a log: in order, without stops, and with its last row judged."""

import re
import time
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from rawmill_gym.plantdata.log import Feeder, Log, Note, note_rows
from rawmill_gym.plantdata.reading.analyses import read_analyses
from rawmill_gym.plantdata.reading.cells import CellReader, is_unfilled
from rawmill_gym.plantdata.reading.feeds import follow_results, read_feeds
from rawmill_gym.plantdata.reading.headings import ANALYSES, FEEDERS, meaning_of, tonnes_an_hour
from rawmill_gym.plantdata.reading.joining import Joined
from rawmill_gym.plantdata.reading.log_format import LogFormat
from rawmill_gym.plantdata.reading.order import (
    in_order,
    misplaced_newest,
    refuse_alternation,
    repeated_analyses,
)
from rawmill_gym.plantdata.reading.repeats import are_copied, are_frozen
from rawmill_gym.plantdata.reading.stored import Reading
from rawmill_gym.plantdata.reading.table import ROWS_A_SOURCE, Sources
from rawmill_gym.plantdata.reading.timeline import runs_backwards, usual_period
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.sheets import Column
from rawmill_gym.support.types import Array, Mask

STOP_PERIODS = 2.5  # so one missed sample is no stop
_MOST_PERIODS_BRIDGED = 12
_FEWEST_FOR_A_PERIOD = 7
_MOST_FROZEN_SHARE = 0.8
_SHORT_PERIOD = 0.2  # h
_MOST_UNTIMED, _MOST_UNTIMED_SHARE = 3, 0.05


def clean(
    joined: Joined,
    clock: str,
    sources: Sources,
    overfull_rows: Collection[int],
    form: LogFormat,
    before: Reading,
    trusted: Collection[str],
    notes: list[Note],
) -> tuple[Log, Reading]:
    """The log, still without its name and notes, and what was found of how to read it."""
    rows, hours, first_note = joined.rows, joined.hours, len(notes)
    columns: dict[str, list[Column]] = {}
    for column in joined.columns:
        columns.setdefault(column.key, []).append(column)
    overfull = np.isin(rows, list(overfull_rows))
    if overfull.mean() > 0.5:
        raise InputError(
            f"{sources.name(rows[overfull][0]).capitalize()} and most others have more cells than "
            "the header. Give every column a heading; with decimal commas, separate the cells by "
            "semicolons."
        )
    reader = CellReader(rows)
    for column in columns.get("running", ()):
        reader.read_status(column)
    analyses = read_analyses(columns, reader, trusted, before.lime_formula)
    values, fed = analyses.moduli, None
    if {"limestone", "additive"} <= set(columns):
        reader.analysed = np.isfinite(values[:, 0])
        fed = read_feeds(joined.columns, hours, reader, form, before.feed_unit)
        values = np.hstack([values, fed.feeds])
    notes += reader.notes
    values[overfull] = np.nan
    reader.faults |= dict.fromkeys(rows[overfull].tolist(), "it has more cells than the header")
    notes += note_rows("Left out, as there are more cells than headings", rows[overfull])
    _check_times(joined, np.isfinite(values[:, 0]) | overfull, sources, notes)

    order, blank = in_order(rows, hours, values, sources, notes), _are_blank(columns)
    order = order[: len(order) - np.argmin(blank[order][::-1])]  # hours printed in advance
    unknown = np.isnan(values[order]).all(axis=1) & ~np.isin(rows[order], list(reader.faults))
    idle = reader.stopped[order] | (unknown if fed else False)
    notes += note_rows("Taken as a stop, as the mill was not fed", rows[order[idle]])
    kept = order[~idle]
    if not np.isfinite(values[kept, 0]).any():
        reasons = " ".join(map(str, sources.located(notes[first_note:][:5])))
        raise InputError(f"No row has a usable analysis. {reasons}")
    frozen = kept[are_frozen(values[kept, :2])]
    if len(frozen) > max(_MOST_FROZEN_SHARE * np.isfinite(values[kept, 0]).sum(), 5):
        raise InputError(
            f"In {len(frozen):,} of {len(kept):,} rows a modulus only repeats the row before, so "
            "it is a set point or frozen, and no measurement. Name the measured one with --column."
        )
    for repeats, fault in (
        (frozen, "the result is frozen: it repeats those before it to the last digit"),
        (kept[are_copied(values[kept, :2])], "the result is one of a run copied from earlier rows"),
    ):
        values[repeats, :2] = np.nan
        reader.faults |= dict.fromkeys(rows[repeats].tolist(), fault)
        notes += note_rows(f"Left out, as {fault.partition(':')[0]}", rows[repeats])

    period = _period(hours[kept], form, before)
    if fed and not form.sample_hours and "sample_hours" not in before.given:
        refuse_alternation(hours[kept], values[kept])
    analysed = kept[np.isfinite(values[kept, 0])]
    outdone = np.flatnonzero(repeated_analyses(hours[analysed], period))
    for first, repeat in zip(analysed[outdone], analysed[outdone + 1], strict=True):
        for known in (values, fed.shares) if fed else ():  # the feeds are seldom written twice
            known[repeat] = np.where(np.isnan(known[repeat]), known[first], known[repeat])
    text = "Dropped, as the sample was analysed again minutes later"
    notes += note_rows(text, rows[analysed[outdone]])
    stays = ~np.isin(kept, analysed[outdone])
    kept = kept[stays]
    runs = _runs(hours[kept], np.cumsum(idle)[~idle][stays], period, form, rows[kept], notes)
    moduli = values[kept, :2]
    unexplained = np.isnan(moduli[:, 0]) & ~np.isin(rows[kept], list(reader.faults))
    notes += note_rows("No complete analysis", rows[kept[unexplained]])
    sampled = np.where(np.isnan(moduli[:, 0]), np.nan, 1.0)
    log = Log(
        "", rows[kept] % ROWS_A_SOURCE, hours[kept], moduli, None, runs, period, clock == "dated",
        am=None if analyses.am is None else analyses.am[kept] * sampled,
        lime_name=analyses.lime_name,
    )  # fmt: skip
    timing, are_unchanged = None, False
    if fed:
        feeds = values[kept, 2:]
        if not np.isfinite(feeds).any(axis=0).all():
            raise InputError("No row has a usable limestone and additive feed.")
        text = "Kept the feed of the row before, as none is known"
        notes += note_rows(text, rows[kept][np.isnan(feeds).any(axis=1)])
        timing = _feed_timing(moduli, feeds, runs, form, before, notes)
        ran = np.maximum(np.arange(len(runs)) - (timing == "after"), log.run_starts)
        shares = _carried_on(np.where(overfull[:, None], np.nan, fed.shares)[kept])[ran]
        feeders = [column for column in joined.columns if column.key in FEEDERS]
        are_unchanged = _blank_means_unchanged(feeders, kept, feeds, fed.unit)
        flows = np.empty(0) if fed.flows is None else fed.flows[kept][np.isfinite(fed.flows[kept])]
        log = replace(
            log,
            feeds=_carried_on(feeds)[ran],
            feeders=tuple(
                _feeder(c, fed.unit, share) for c, share in zip(feeders, shares.T, strict=True)
            ),
            last_total_flow=float(flows[-1]) if len(flows) else None,
        )
    # Feeds that are set after the result may be waiting for advice.
    needed = np.hstack([values, fed.shares]) if fed and form.every_feeder else values
    needed = values[:, :2] if timing == "after" or are_unchanged else needed
    last_fault = (
        misplaced_newest(rows[~blank], hours[~blank], sources)
        or _untimed_end(joined, np.isfinite(needed).any(axis=1) | overfull, sources)
        or _last_row_fault(joined, reader, needed, order[-1], bool(idle[-1]), sources)
        or joined.fault
        or _is_in_the_future(log, sources.name(rows[kept[-1]]))
    )
    found = Reading(
        feed_unit=fed.unit if fed else None,
        feed_timing=timing,
        sample_hours=period,
        lime_name=analyses.lime_name,
        lime_formula=analyses.formula or before.lime_formula,
    )
    return replace(log, last_row_fault=last_fault), found


def _feeder(column: Column, unit: str, percent: Array) -> Feeder:
    material = meaning_of((column.heading,)).material or meaning_of((column.unit,)).material
    role = "other" if column.key == "clay" else column.key
    if unit in ("t/h", "counter"):
        unit = "kg/h" if tonnes_an_hour([column.unit]) == 1 / 1000 else "t/h"
    return Feeder(column.heading, role, material, unit, np.nan_to_num(percent))


def _check_times(joined: Joined, filled: Mask, sources: Sources, notes: list[Note]) -> None:
    untimed = np.isnan(joined.hours)
    notes += note_rows("Left out, as the time cannot be read", joined.rows[untimed])
    lost = [p for p in np.flatnonzero(untimed & filled) if not _is_label(joined.time_texts[p])]
    if len(lost) > max(_MOST_UNTIMED, _MOST_UNTIMED_SHARE * len(untimed)):
        raise InputError(
            f"The time of {len(lost):,} of {len(untimed):,} rows cannot be read, such as "
            f"{joined.time_texts[lost[0]].strip()[:40]!r} in {sources.name(joined.rows[lost[0]])}. "
            "Write them like 2024-03-31 14:00."
        )


def _is_label(text: str) -> bool:
    return bool(re.search(r"[^\W\d]{3}", text)) and not re.search(r"\d", text)


def _are_blank(columns: dict[str, list[Column]]) -> Mask:
    """Rows in which nobody has entered anything, though formulas may show something."""
    keys = (*ANALYSES, "limestone", "additive", "running")
    entered = [column for key in keys for column in columns.get(key, ())]
    blank = list(range(len(entered[0].cells)))
    for column in entered:
        is_formula = column.key in ANALYSES
        blank = [place for place in blank if is_unfilled(column.cells[place], is_formula)]
    return np.isin(np.arange(len(entered[0].cells)), blank)


def _period(hours: Array, form: LogFormat, before: Reading) -> float:
    period, usual = form.sample_hours or usual_period(hours), before.sample_hours
    if usual and not form.sample_hours:
        is_clear = len(hours) >= _FEWEST_FOR_A_PERIOD and "sample_hours" not in before.given
        if is_clear and abs(period / usual - 1) > 0.15:
            raise InputError(
                f"The samples were {usual:g} h apart when this mill's log was first read, but are "
                f"now {period:.3g} h apart. Identify the mill again or, if samples are merely "
                f"missing, give --sample-hours {usual:g}"
            )
        period = usual
    if not 1 / 61 < period <= 24:
        raise InputError(
            f"The rows are {period:.3g} h apart, but a log needs a sample every 1 minute to "
            "24 hours. Check the time column, or give --sample-hours."
        )
    return period


def _runs(
    hours: Array, stops_seen: Array, period: float, form: LogFormat, rows: Array, notes: list[Note]
) -> Array:
    longest = min(form.stop_hours or STOP_PERIODS * period, _MOST_PERIODS_BRIDGED * period)
    gaps = np.diff(hours)
    silent, announced = gaps > longest + 1e-6, np.diff(stops_seen) > 0
    if period < _SHORT_PERIOD and silent.sum() > max(len(gaps) / 4, 5) and not form.sample_hours:
        raise InputError(
            f"The rows come in bursts, {60 * period:.2g} minutes apart, as repeated analyses of "
            f"one sample do. Give --sample-hours {usual_period(hours[1:][silent]):.3g}"
        )
    text = f"Taken as a restart, after a gap of over {longest:g} h"
    notes += note_rows(text, rows[1:][silent & ~announced])
    uneven = ~silent & ~announced & (abs(gaps / period - 1) > 0.25)
    text = f"Not {period:g} h after the row before, so fits use the nearest period"
    notes += note_rows(text, rows[1:][uneven])
    return np.append(0, np.cumsum(silent | announced))


def _carried_on(feeds: Array) -> Array:
    known, places = np.isfinite(feeds), np.arange(len(feeds))[:, None]
    sources = np.maximum.accumulate(np.where(known, places, known.argmax(axis=0)))
    return np.take_along_axis(feeds, sources, axis=0)


def _blank_means_unchanged(feeders: list[Column], kept: Array, feeds: Array, unit: str) -> bool:
    """Whether the last row's feeds are blank in a sheet that writes them only when they change."""
    if np.isfinite(feeds[-1]).all() or unit == "counter":
        return False
    blank = np.array([[column.cells[at] == "" for column in feeders] for at in kept.tolist()])
    keys, entered = [column.key for column in feeders], ~blank.all(axis=1)
    if blank[entered].any() and (unit == "t/h" or len(set(keys)) < len(keys)):
        return False  # one blank then hides the others' shares, or means an idle feeder
    for key, feed in zip(("limestone", "additive"), feeds.T, strict=True):
        written = np.flatnonzero(~blank[:, keys.index(key)])
        gaps, since = np.diff(written), len(feed) - 1 - written.max(initial=0)
        # Blanks at steady steps are rather hours in which nobody read the feeders.
        is_habit = np.sum(gaps > 1) >= 3 and np.bincount(gaps).max() < 0.8 * len(gaps)
        if np.isnan(feed[-1 - since]) or (since and not (is_habit and since <= 2 * gaps.max())):
            return False
    return bool(np.diff(_carried_on(feeds)[entered], axis=0).any(axis=1).mean() > 0.9)


def _feed_timing(
    moduli: Array, feeds: Array, runs: Array, form: LogFormat, before: Reading, notes: list[Note]
) -> str | None:
    timing, reason = form.feed_timing, ""
    if timing is None:
        follow = follow_results(moduli, feeds, runs)
        if follow and before.feed_timing == "during":
            raise InputError(
                "When this mill's log was first read, a row's feeds ran during its sample, but "
                "now they seem to be set after its result. Give --feed-timing after or "
                "--feed-timing during"
            )
        timing = before.feed_timing or (None if follow is None else "after" if follow else "during")
        reason = (
            "" if before.feed_timing else ", since they follow it (if not: --feed-timing during)"
        )
    if timing is None:
        text = (
            "Could not tell whether a row's feeds ran during its sample or were set after its "
            "result, and took the first. If it is the second, give --feed-timing after, or else "
            "advice corrects the same error twice."
        )
        notes.append(Note(text))
    elif timing == "after":
        notes.append(Note(f"Took each row's feeds as set after its result{reason}."))
    return timing


def _untimed_end(joined: Joined, filled: Mask, sources: Sources) -> str | None:
    hours = joined.hours
    timed = np.flatnonzero(np.isfinite(hours))
    for place in range(timed[0]) if runs_backwards(hours) else range(timed[-1] + 1, len(hours)):
        if filled[place] and not _is_label(joined.time_texts[place]):
            return f"the time of {sources.name(joined.rows[place])} cannot be read"
    return None


def _last_row_fault(
    joined: Joined, reader: CellReader, values: Array, last: int, is_idle: bool, sources: Sources
) -> str | None:
    row = sources.name(joined.rows[last])
    if fault := reader.faults.get(int(joined.rows[last])):
        return f"in {row}, {fault}"
    if is_idle:
        return f"in {row}, the mill is stopped or nothing was recorded"
    if np.isnan(values[last, 0]):
        return f"{row} lacks an analysis"
    if np.isnan(values[last]).any():
        return f"{row} lacks a feed (if it is set after the result, give --feed-timing after)"
    return None


def _is_in_the_future(log: Log, row: str) -> str | None:
    leaps = log.is_dated and len(log) > 1 and log.hours[-1] - log.hours[-2] > 24
    if leaps and log.hours[-1] > time.time() / 3600 + 24:
        return f"{row} is dated {log.moment(-1)}, which is in the future"
    return None
