"""One row for each laboratory sample, with what every other signal showed at its time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rawmill_gym.plantdata.log import Note, note_rows
from rawmill_gym.plantdata.reading.cells import STANDSTILL, is_unfilled, stops_in_status
from rawmill_gym.plantdata.reading.choice import Chosen
from rawmill_gym.plantdata.reading.headings import ANALYSES
from rawmill_gym.plantdata.reading.repeats import fresh_results, is_interpolated, streak_lengths
from rawmill_gym.plantdata.reading.signals import Signal
from rawmill_gym.plantdata.reading.table import Table
from rawmill_gym.plantdata.reading.timeline import runs_backwards, usual_period
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.sheets import Column
from rawmill_gym.support.types import Array, Mask

_OVERDUE = 1.5  # periods after the last sample, by which a newer one should be there
_FEWEST_SMOOTHED = 4  # readings a period
_LONGEST_UNFED = 3  # samples in a row for which the feeders' table may be silent


class Joined(NamedTuple):
    """`columns` are in the sheet's order. `fault` says why the last sample is out of date.

    `time_texts` has what stands for the time in each row where that cannot be read.
    """

    rows: Array
    hours: Array
    columns: list[Column]
    time_texts: list[str]
    fault: str | None

    def take(self, places: Array) -> "Joined":
        """Some of the rows."""
        columns = [c._replace(cells=[c.cells[at] for at in places.tolist()]) for c in self.columns]
        texts = [self.time_texts[at] for at in places.tolist()]
        return Joined(self.rows[places], self.hours[places], columns, texts, self.fault)


def lead_of(chosen: Chosen) -> Signal:
    """The signal whose times are those of the samples."""
    return next(s for name in ("lsf", "kh", "cao") for key, s in chosen if key == name)


def join(chosen: Chosen, feeds: bool, notes: list[Note]) -> Joined:
    """Signals of the samples' own tables keep their rows; the others are looked up by time.

    With `feeds`, samples are left out where the feeders' tables do not cover them.
    """
    lead = lead_of(chosen)
    tables = [table for table, _ in lead.pieces]
    own = [(key, signal) for key, signal in chosen if dict(signal.pieces).keys() <= set(tables)]
    places = _new_results(lead, own)
    if places is not None:
        own = [(key, signal) for key, signal in own if key in ANALYSES]
        text = f"Took the {len(places):,} new results among {len(lead.rows):,} rows as the samples"
        notes.append(Note(f"{text}, as the rows come faster than the laboratory."))
    elif len(own) < len(chosen):
        places = _in_entered_order(lead)
        entered = [not is_unfilled(cell, is_formula=True) for cell in lead.cells]
        newest = np.nanmax(lead.hours[entered], initial=0.0)
        places = places[~(lead.hours[places] > newest)]  # hours printed in advance
        notes.append(Note("Joined the tables by the time of each sample."))
    else:
        places = _in_entered_order(lead)
    if not np.isfinite(lead.hours[places]).any():
        raise InputError("No row has a date and a time that can be read.")

    hours, picked = lead.hours[places], places.tolist()
    period, looked_up = usual_period(hours), [pair for pair in chosen if pair not in own]
    beside = {signal: _beside(signal, tables) for _, signal in own}
    cells = {signal: [column[place] for place in picked] for signal, column in beside.items()}
    for key, signal in looked_up:
        look_up = _nearest if key in ANALYSES else _running
        cells[signal] = (
            look_up(signal, hours, period) if len(signal.readings) else [""] * len(hours)
        )
    _fill_absent_feeders(chosen, cells, lead, places)
    columns = [Column(key, s.heading, " ".join(s.field.parts), cells[s]) for key, s in chosen]
    fault = _overdue(looked_up, lead, hours, period)
    joined = Joined(lead.rows[places], hours, columns, _time_texts(tables, picked), fault)

    if feeds:
        limestone = next(signal for key, signal in chosen if key == "limestone")
        is_silent = np.array([cell == "" for cell in cells[limestone]])
        is_silent &= limestone not in beside or ~_covers(limestone, lead, places)
        joined = _without_unfed(joined, _long_streaks(is_silent, hours), notes)
    return _with_stops(joined, _stops(looked_up, hours, period))


def _new_results(lead: Signal, own: Chosen) -> Array | None:
    """The places of the samples, if the rows come faster than they do."""
    if is_interpolated(lead.hours, lead.numbers):
        raise InputError(
            f"{lead.heading!r} runs in straight lines from one result to the next, so a "
            "historian has interpolated it. Export the recorded values instead."
        )
    tables = list(dict(lead.pieces))
    analyses = [s.numbers for key, s in own if key in ANALYSES and list(dict(s.pieces)) == tables]
    fresh = fresh_results(lead.hours, np.column_stack([lead.numbers, *analyses]))
    if fresh is None or tables[0].clock != "none":
        return fresh
    if len(fresh) < np.isfinite(lead.numbers).sum():
        raise InputError(
            "Each result is repeated over several rows, and there are no times to tell how "
            "often the mill is sampled. Add the times, or keep one row a sample."
        )
    return None


def _without_unfed(joined: Joined, unfed: Mask, notes: list[Note]) -> Joined:
    if unfed.all():
        raise InputError("The feeders' times and the laboratory's do not overlap.")
    notes += note_rows("Left out, as no table has the feeds of that time", joined.rows[unfed])
    if unfed[np.nanargmax(joined.hours)]:
        joined = joined._replace(fault="the feeds are not known for the time of the newest samples")
    return joined.take(np.flatnonzero(~unfed)) if unfed.any() else joined


def _with_stops(joined: Joined, stops: Sequence[tuple[Signal, int]]) -> Joined:
    """Each stop becomes a row of its own, in its place in time."""
    if not stops:
        return joined
    longer = joined._replace(
        rows=np.append(joined.rows, [signal.rows[place] for signal, place in stops]),
        hours=np.append(joined.hours, [signal.hours[place] for signal, place in stops]),
        columns=[c._replace(cells=c.cells + ["stop"] * len(stops)) for c in joined.columns],
        time_texts=joined.time_texts + [""] * len(stops),
    )
    return longer.take(np.argsort(longer.hours, kind="stable"))


def _beside(signal: Signal, tables: Sequence[Table]) -> list[Any]:
    fields = dict(signal.pieces)
    return [
        cell for t in tables for cell in (fields[t].cells if t in fields else [""] * len(t.rows))
    ]


def _time_texts(tables: Sequence[Table], places: list[int]) -> list[str]:
    texts = []
    for table in tables:
        own = [""] * len(table.rows)
        for place in np.flatnonzero(np.isnan(table.hours)).tolist():
            own[place] = " ".join(str(field.cells[place]) for field in table.time_fields)
        texts += own
    return [texts[place] for place in places]


def _in_entered_order(lead: Signal) -> Array:
    """The places of the rows; if they are from several sources, with the oldest source first."""
    sources = lead.sources
    groups = np.split(np.arange(len(sources)), np.flatnonzero(np.diff(sources)) + 1)
    if len(groups) > 1:
        groups = [group[::-1] if runs_backwards(lead.hours[group]) else group for group in groups]
        groups.sort(key=lambda g: np.append(-np.inf, lead.hours[g][np.isfinite(lead.hours[g])])[-1])
    return np.concatenate(groups)


def _nearest(signal: Signal, hours: Array, period: float) -> list[Any]:
    """The parts of one analysis are stamped alike, or within a few minutes."""
    times = signal.hours[signal.readings]
    is_held = usual_period(times) < 0.6 * period
    # A held value has settled by the end of the window; any other is the nearest in it.
    edges = times[1:] - 0.35 * period if is_held else (times[1:] + times[:-1]) / 2
    found = np.searchsorted(edges, hours, side="right")
    return _cells(signal, found, abs(times[found] - hours) <= 0.35 * period)


def _running(signal: Signal, hours: Array, period: float) -> list[Any]:
    """A feeder's last reading; if it is read often and jitters, its median over the period.

    A reading on a steady clock lasts until the next is due. A log of changes lasts.
    """
    times, values = signal.hours[signal.readings], signal.numbers[signal.readings]
    gaps = np.diff(np.unique(times))
    step = float(np.median(gaps)) if len(gaps) else period
    is_steady = len(gaps) > 2 and np.mean(abs(gaps - step) < 0.25 * step) > 0.9
    lasts = max(0.9 * step, 0.5 * period) if is_steady else max([period, *gaps.tolist()])
    ends = np.searchsorted(times, hours + min(step / 4, 1 / 60))
    cells = _cells(signal, ends - 1, (ends > 0) & (hours - times[ends - 1] <= lasts))
    is_fast = step * _FEWEST_SMOOTHED <= period * 1.01
    if is_fast and np.mean(np.diff(values) != 0) > 0.6 and not signal.is_counter:
        starts = np.searchsorted(times, hours - period + step / 4)
        for place in np.flatnonzero(np.isfinite(hours) & (starts < ends)).tolist():
            window = values[starts[place] : ends[place]]
            window = np.sort(window[window > STANDSTILL * signal.typical])
            if len(window) and not values[ends[place] - 1] <= STANDSTILL * signal.typical:
                cells[place] = float(window[len(window) // 2] + window[(len(window) - 1) // 2]) / 2
    return cells


def _cells(signal: Signal, readings: Array, known: Mask) -> list[Any]:
    places = zip(signal.readings[readings].tolist(), known.tolist(), strict=True)
    return [signal.cells[place] if is_known else "" for place, is_known in places]


def _covers(signal: Signal, lead: Signal, places: Array) -> Mask:
    """For which samples one of a signal's tables is their own, or spans their time."""
    tables = dict(signal.pieces)
    covered = np.concatenate([np.full(len(t.rows), t in tables) for t, _ in lead.pieces])[places]
    for table in tables.keys() - dict(lead.pieces).keys():
        hours = table.hours[np.isfinite(table.hours)]
        first, last = hours.min(initial=np.inf), hours.max(initial=-np.inf)
        covered |= (lead.hours[places] >= first) & (lead.hours[places] <= last)
    return covered


def _fill_absent_feeders(
    chosen: Chosen, cells: dict[Signal, list[Any]], lead: Signal, places: Array
) -> None:
    """A month whose table has the limestone but lacks another feeder did not use that one."""
    limestone = next((signal for key, signal in chosen if key == "limestone"), None)
    for key, signal in chosen:
        shares_role = sum(other == key for other, _ in chosen) > 1
        lacks_tables = limestone and set(dict(signal.pieces)) < set(dict(limestone.pieces))
        if limestone and lacks_tables and shares_role and key in ("additive", "clay"):
            absent = _covers(limestone, lead, places) & ~_covers(signal, lead, places)
            for place in np.flatnonzero(absent):
                cells[signal][place] = 0.0


def _long_streaks(wanting: Mask, hours: Array) -> Mask:
    order = np.argsort(hours, kind="stable")
    found = np.zeros_like(wanting)
    found[order] = streak_lengths(wanting[order]) > _LONGEST_UNFED
    return found | wanting.all()


def _overdue(looked_up: Chosen, lead: Signal, hours: Array, period: float) -> str | None:
    last = np.nanmax(hours)
    for place in np.flatnonzero((lead.hours > last + period / 2) & np.isnan(lead.numbers)):
        if not is_unfilled(cell := lead.cells[place], is_formula=True):
            return f"a later {lead.heading} is unusable ({cell})"
    for key, signal in [("", lead), *looked_up]:
        known = signal.hours[np.isfinite(signal.numbers + signal.hours)]
        is_sampled = key in ANALYSES and usual_period(known) > 0.6 * period
        if (late := known.max(initial=-np.inf) - last) > (0.5 if is_sampled else _OVERDUE) * period:
            return f"{signal.heading} runs on for {late:.3g} h after it, with no new result"
    return None


def _stops(looked_up: Chosen, hours: Array, period: float) -> list[tuple[Signal, int]]:
    """The first reading of each standstill that lasts a quarter of a period, or to the end."""
    stops = []
    for key, signal in looked_up:
        places = signal.readings
        if key == "running":
            idle = stops_in_status([signal.cells[place] for place in places])
        elif key == "limestone" and not signal.is_counter:
            idle = abs(signal.numbers[places]) <= STANDSTILL * signal.typical
        else:
            continue
        edges = np.flatnonzero(np.diff(idle, prepend=False, append=False))
        times = np.append(signal.hours[places], np.inf)
        for start, end in zip(edges[::2], edges[1::2], strict=True):
            is_sampled = np.any(abs(hours - times[start]) < 1e-6)
            if (
                times[end] - times[start] >= period / 4
                and times[start] > np.nanmin(hours)
                and not is_sampled
            ):
                stops.append((signal, int(places[start])))
    return stops
