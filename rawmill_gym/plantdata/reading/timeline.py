"""When each row of a table was logged."""

import contextlib
import dataclasses
import datetime as dt
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rawmill_gym.plantdata.log import Note
from rawmill_gym.plantdata.reading.headings import Names
from rawmill_gym.plantdata.reading.log_format import LogFormat, option
from rawmill_gym.plantdata.reading.stored import Reading
from rawmill_gym.plantdata.reading.table import Field, Source, Sources, Table, fill_down
from rawmill_gym.plantdata.reading.time_columns import time_columns
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.sheets.kinds import MOMENT, NUMBER
from rawmill_gym.support.sheets.months import month_of
from rawmill_gym.support.sheets.times import (
    Stamps,
    dates_in,
    last_zone,
    numbers_if_most,
    parse_stamps,
    serial_stamps,
    were_swapped,
)
from rawmill_gym.support.types import Array

_ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
_LONG_HOURS = re.compile(r"(2[5-9]|[3-9]\d|\d{3,5}):([0-5]\d)(?::\d\d)?")
_NIGHT_SHIFT = 20  # h; a production day that starts so late bears the date of the next morning
_FIRST_DAY = 3650  # since 1970; smaller numbers count the days of a month or of a trial
_USUAL_PERIODS = np.array([1, 2, 3, 5, 6, 10, 12, 15, 20, 30, 45, 60, 90, 120, 180, 240, 480]) / 60


class Timekeeper:
    """Reads the times of a log's tables, and keeps the order of day and month that it found."""

    def __init__(
        self, form: LogFormat, before: Reading, names: Names, sources: Sources, notes: list[Note]
    ) -> None:
        self._form, self._names, self._sources, self._notes = form, names, sources, notes
        self._usual = before.date_order
        self._period_is_known = bool(form.sample_hours or before.sample_hours)
        self.order = form.date_order or before.date_order

    def timed(self, table: Table, tags: Array | None = None) -> Table:
        """From a date and a time, either of them or both in one, a count of hours, or none.

        Rows with different `tags` pass midnight each on their own.
        """
        date, time, used = time_columns(table.fields, self._names)
        given = [field for field in (date, time) if field]
        fields = [field for field in table.fields if field not in used]
        table = dataclasses.replace(table, fields=fields, time_fields=given)
        numbers = [numbers_if_most(field.cells) for field in given]
        tags = np.zeros_like(table.rows) if tags is None else tags
        titled = None if date else self._titled_days(table)
        if time and not date and numbers[0] is not None and _is_hour_count(time, numbers[0]):
            is_clock = np.nanmax(numbers[0]) <= 24 and (len(table.rows) > 25 or titled is not None)
            if not is_clock:
                return dataclasses.replace(table, hours=numbers[0], clock="undated")
            return self._by_titles(table, numbers[0], titled, tags)

        stamps = [self._stamps(f, n, f is date) for f, n in zip(given, numbers, strict=True)]
        dated = [  # not by a footer alone, which gives the moment of printing
            (field, part)
            for field, part in zip(given, stamps, strict=True)
            if 2 * np.isfinite(part.days).sum() > np.isfinite(part.seconds).sum()
        ]
        timed = [part.seconds / 3600 for part in stamps if np.isfinite(part.seconds).any()]
        for field, part in zip(given, stamps, strict=True):
            example = next((cell for cell in field.cells if cell != ""), "")
            date_parts = re.findall(r"\w+", re.sub(r"\d+:[\d:.]+( ?[A-Za-z]+$)?", "", str(example)))
            can_do_without = timed and len(date_parts) < 3  # a weekday, or a date with no year
            if example and not (np.isfinite(part.days).any() or can_do_without):
                raise InputError(
                    f"The column {field.heading!r} holds no date or time that can be read, such "
                    f"as {str(example)[:40]!r}. Write them like 2024-03-31 14:00, or do without "
                    f"them: {option('--column', 'ignore', field.heading)}"
                )
        if not timed:
            return self._untimed(table, dated[0][1].days if dated else None)
        clock = np.where(np.isinf(timed[-1]), np.nan, timed[-1])
        if not dated:
            return self._by_titles(table, clock, titled, tags)
        field, days = dated[0][0], dated[0][1].days
        if dated[-1][0] is given[-1]:  # a full moment, which may omit only midnight
            hours = 24 * stamps[-1].days + np.where(np.isnan(timed[-1]), 0, clock)
        else:
            days = _on_every_row(days, field)
            if np.nanmax(days) < _FIRST_DAY:
                days = self._days_of_months(table, days)
            hours, moved = np.empty(len(days)), False
            for own in _groups(tags):
                hours[own], is_moved = _on_calendar(days[own], clock[own], table.sources[own])
                moved |= is_moved
            if moved:
                self._notes.append(
                    Note("Took the dates for production days, which run on after midnight.")
                )
        zone = last_zone(given[-1].cells)
        if zone is None and re.search(r"\b(UTC|GMT)\b(?! ?[-+])", given[-1].heading, re.I):
            zone = 0.0
        is_dated = np.nanmax(days) >= _FIRST_DAY or field.kind != NUMBER
        return dataclasses.replace(
            table, hours=hours, clock="dated" if is_dated else "undated", zone=zone
        )

    def _parse(self, cells: Sequence[Any]) -> Stamps:
        try:
            stamps = parse_stamps(cells, self._form.date_order, self._usual)
        except InputError:
            if self._usual or not self.order:
                raise
            stamps = parse_stamps(cells, self.order)  # as another table of this log showed
        if stamps.order:
            self.order = stamps.order
            self._notes.append(Note(f"Read the dates as {_ORDERS[stamps.order]}."))
        if were_swapped(cells, stamps.days):
            text = "Swapped day and month back in the dates that the spreadsheet had misread."
            self._notes.append(Note(text))
        return stamps

    def _stamps(self, field: Field, numbers: Array | None, is_date: bool) -> Stamps:
        if numbers is not None:
            return _number_stamps(numbers, is_date)
        return self._parse(field.cells if field.kind == MOMENT else _with_long_hours(field.cells))

    def _titled_days(self, table: Table) -> tuple[Array, bool] | None:
        """Each row's day from its block's title or worksheet, and whether the year is known."""
        indices, places = np.unique(table.sources, return_inverse=True)
        sources = [self._sources[index] for index in indices]
        is_one_of_many = len(self._sources) > 1
        dates, by_name = (
            [_date_of(each, is_one_of_many) for each in group]
            for group in (sources, [source._replace(title=()) for source in sources])
        )
        if all(by_name) and len(set(by_name)) > len(set(dates)):  # the titles date the form
            dates = by_name
        sheets = _with_day_first([source.worksheet or "" for source in sources])
        names = [re.fullmatch(r"\D*?(\d\d?)(?:[-./ _](\w{1,9}))?\.?", sheet) for sheet in sheets]
        if all(dates):
            with contextlib.suppress(*([] if is_one_of_many else [InputError])):
                return self._parse(dates).days[places], True
        elif len(sources) > 1 and all(name and name[0][0].isdigit() for name in names):
            if all(name and name[2] for name in names):
                days, leap_days = (
                    self._parse([f"{name[1]}/{name[2]}/{year}" for name in names if name]).days
                    for year in (1970, 1972)
                )
                days = days if np.isfinite(days).all() else leap_days - 2 * 365
                return _counted_on(days + 1, 366)[places], False
            if len(sources) > 3:  # fewer numbers may as well be mills
                days = np.array([float(name[1]) for name in names if name])
                return _counted_on(days, 31)[places], False
        return None

    def _by_titles(
        self, table: Table, clock: Array, titled: tuple[Array, bool] | None, tags: Array
    ) -> Table:
        hours = np.full(len(clock), np.nan)
        for places in _groups(tags * len(self._sources) + table.sources if titled else tags):
            if np.isfinite(clock[places]).any():
                hours[places] = _unwrap_days(clock[places])
                hours[places] -= 24 * min(np.nanmin(hours[places]) // 24, 0)
        if titled is None:
            self._notes.append(
                Note("There are no dates, so stops of a day or more cannot be seen.")
            )
            return dataclasses.replace(table, hours=hours, clock="undated")
        self._notes.append(Note("Took the dates from the titles or the worksheets' names."))
        days, has_year = titled
        return dataclasses.replace(
            table, hours=24 * days + hours, clock="dated" if has_year else "titled"
        )

    def _days_of_months(self, table: Table, days: Array) -> Array:
        """Days that are only numbered: in the month of their title, or else counted on."""
        indices, places = np.unique(table.sources, return_inverse=True)
        months = [_month_of(self._sources[index]) for index in indices]
        if all(months):
            return parse_stamps(months).days[places] + days - 1
        return _counted_on(days, 31)

    def _untimed(self, table: Table, days: Array | None) -> Table:
        """The rows' places stand for their times, until it is known which rows are samples."""
        hours = np.arange(1.0, len(table.rows) + 1)
        counts = [_serial_numbers(field) for field in table.fields if not field.meaning.key]
        steps = [step for step in map(_steady_step, counts) if step]
        counts_down = any(step < 0 for step in steps)
        if steps and 1 not in np.abs(steps) and days is None and not self._period_is_known:
            step = abs(steps[0])
            period = step / (3600 if step >= 900 else 60 if step > 24 else 1)
            raise InputError(
                f"There are no times, but a column steps by {step:g} a row. If that is the time, "
                f"give --sample-hours {period:g} or else the right period."
            )
        if counts_down if days is None or len(set(days.tolist())) == 1 else runs_backwards(days):
            hours = hours[::-1]
        if days is not None:
            days = _on_every_row(days, table.time_fields[0])
            hours = np.where(np.isnan(days), np.nan, hours)
            whole_days = np.unique(days[np.isfinite(days)], return_counts=True)[1][1:-1]
            usual = np.median(whole_days) if len(whole_days) > 1 else 24
            if usual in (2, 3, 4, 6, 8, 12, 48) and not self._period_is_known:
                raise InputError(
                    f"There are dates but no times, and {usual:g} rows a day. Give --sample-hours "
                    f"{24 / usual:g} or, if the mill ran only part of each day, --sample-hours 1"
                )
        return dataclasses.replace(table, hours=hours, clock="none")


def runs_backwards(times: Array) -> bool:
    """Whether the newest row comes first."""
    return bool(np.sign(np.diff(times[np.isfinite(times)])).sum() < 0)


def usual_period(hours: Array) -> float:
    """The median time between rows, as a round figure if it is near one."""
    gaps = np.diff(np.unique(hours[np.isfinite(hours)]))
    if not len(gaps):
        return 1.0
    median = float(np.median(gaps))
    nearest = float(_USUAL_PERIODS[np.argmin(abs(np.log(_USUAL_PERIODS / median)))])
    return nearest if abs(nearest / median - 1) < 0.15 else median


def repeat_hours(period: float) -> float:
    """Within how many hours a second analysis is taken to be of the same sample."""
    return min(period, 1.0) / 4 + 1e-6


def _counted_on(days: Array, most: int) -> Array:
    """Days of a month or of a year, counted on past its end."""
    known = np.flatnonzero(np.isfinite(days))
    known = known[::-1] if runs_backwards(days) else known
    ends = days[known][:-1] * ((np.diff(days[known]) < -0.65 * most) & (days[known][:-1] <= most))
    days = days.copy()
    days[known] += np.append(0, np.cumsum(ends))
    return days


def steadiness(hours: Array) -> float:
    """The share of the steps between these ascending hours that are about the usual period."""
    return float(np.mean(abs(np.diff(hours) / usual_period(hours) - 1) < 0.25))


def _serial_numbers(field: Field) -> Array:
    """A column's numbers, or those with which its cells end, as in RM-0412."""
    if field.kind == NUMBER:
        return field.numbers
    ends = (re.search(r"(\d{1,9})\D*$", str(cell)[-20:]) for cell in field.cells)
    return np.array([float(end[1]) if end else np.nan for end in ends])


def _steady_step(numbers: Array) -> float:
    """By how much a column of serial numbers or elapsed time steps, or 0 if it is none."""
    steps = np.diff(numbers)
    step = float(np.sort(steps)[len(steps) // 2]) if len(steps) > 2 else 0.0
    return step if abs(step) >= 0.25 and np.mean(steps == step) > 0.8 else 0.0


def _date_of(source: Source, by_file: bool) -> Any:
    """The one date in a block's title, or else in its worksheet's or its file's name."""
    title = [cell for cell in source.title if not re.search(r"print|export|rev", str(cell), re.I)]
    sheet = re.sub(r"^(\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", source.worksheet or "")
    for cells in (
        title,
        [sheet if by_file else source.worksheet or ""],
        [Path(source.file).stem] * by_file,
    ):
        if len(dates := set(dates_in(cells))) == 1:
            return dates.pop()
    return None


def _with_day_first(names: list[str]) -> list[str]:
    """Mar 14 as 14 Mar, unless the number is the same in all names, as a year is."""
    found = [re.fullmatch(r"([^\W\d]+)[-. _]*(\d\d?)(?:st|nd|rd|th)?", name) for name in names]
    days = [(day[2], day[1]) for day in found if day and month_of(day[1])]
    are_days = len(days) == len(names) and len(dict(days)) > 1
    return [" ".join(day) for day in days] if are_days else names


def _month_of(source: Source) -> str | None:
    """The first day of the month that a block's worksheet or title names, with its year."""
    text = " ".join(map(str, (source.worksheet or "", *source.title)))
    months = {month for month in map(month_of, re.findall(r"[^\W\d_]+", text)) if month}
    years = set(re.findall(r"\b20\d\d\b", text))
    return f"{years.pop()}-{months.pop()}-1" if len(months) == len(years) == 1 else None


def _with_long_hours(cells: Sequence[Any]) -> Sequence[Any]:
    """Times such as 31:00 count on past midnight, unless they are few and so mistyped."""
    found = {cell: _LONG_HOURS.fullmatch(str(cell)) for cell in set(cells)}
    late = {c: dt.timedelta(hours=int(t[1]), minutes=int(t[2])) for c, t in found.items() if t}
    return [late.get(cell, cell) for cell in cells] if len(late) > 2 else cells


def _groups(codes: Array) -> list[Array]:
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def _is_hour_count(column: Field, numbers: Array) -> bool:
    if np.nanmax(numbers) <= 1 and np.isfinite(numbers).sum() > 2:
        return False
    steps = abs(np.diff(numbers, prepend=np.inf))
    counts = "hour" in column.heading.lower() and np.mean(steps >= 0.25) > 0.5
    return bool(counts) or serial_stamps(numbers) is None


def _number_stamps(numbers: Array, is_date: bool) -> Stamps:
    nothing = np.full(len(numbers), np.nan)
    if serial := serial_stamps(numbers):
        return serial if (serial.seconds > 0).any() else serial._replace(seconds=nothing)
    if is_date:  # days counted from 1
        return Stamps(np.where((numbers >= 0) & (numbers < 25_000), numbers, np.nan), nothing)
    largest = np.nanpercentile(numbers, 90)
    steps = abs(np.diff(numbers[np.isfinite(numbers)]))
    if largest > 1 and len(steps) > 3 and 0 < np.median(steps) < 0.09:  # dragged on past midnight
        return Stamps(nothing, np.round(numbers * 1440) * 60)
    if largest <= 1:  # Excel's share of a day
        hours = 24 * numbers
    elif largest > 24:  # 0830
        hours = numbers // 100 + numbers % 100 / 60
    elif np.nanmax(numbers % 1) < 0.595 and not np.isin(numbers % 1, (0.25, 0.5)).any():  # 8.30
        hours = numbers // 1 + numbers % 1 / 0.6
    else:
        hours = numbers
    return Stamps(nothing, np.where((hours >= 0) & (hours < 25), np.round(hours * 3600), np.nan))


def _on_every_row(days: Array, field: Field) -> Array:
    """A date is often written on the day's first row only, with blanks or ditto marks below."""
    blank = [not str(cell).strip().strip("\"'\u201c\u201d\u201e\u3003") for cell in field.cells]
    return fill_down(days, np.array(blank))


def _unwrap_days(clock: Array) -> Array:
    hours = np.where(np.isfinite(clock), clock, np.nan)
    known = np.isfinite(hours)
    turns = np.diff(hours[known]) % 24
    direction = -1 if np.sum(turns > 12) > np.sum((turns > 0) & (turns < 12)) else 1
    steps = np.diff(hours[known], prepend=hours[known][0]) * direction
    hours[known] += 24 * direction * np.cumsum(steps < -3)  # less is rows out of order
    return hours


def _on_calendar(days: Array, clock: Array, sources: Array) -> tuple[Array, bool]:
    """Hours since day 0, and whether any were moved to the next date.

    A time past 24:00 may count from its row's date, or have been dragged down beside dates that
    advance too. The reading in which time wanders least is the right one.
    """
    readings = []
    for hours in (clock, clock % 24, 24 - -clock % 24)[: 3 if (clock >= 24).any() else 1]:
        moved_days, moved = _calendar_days(days, hours, sources)
        readings.append((24 * moved_days + hours, moved))
    return min(readings, key=lambda r: round(abs(np.diff(r[0][np.isfinite(r[0])])).sum(), 3))


def _calendar_days(days: Array, clock: Array, sources: Array) -> tuple[Array, bool]:
    """Undo production days, which keep their date from the morning shift to the next morning."""
    known = np.flatnonzero(np.isfinite(days + clock))
    known = known[::-1] if runs_backwards(24 * days + clock) else known
    new_date = np.diff(days[known], prepend=np.nan) != 0
    new_date |= np.diff(sources[known], prepend=-1) != 0
    past_midnight = (np.diff(clock[known], prepend=np.nan) < -12) & ~new_date
    day = np.cumsum(new_date) - 1  # a day that comes round to its start again holds two series
    past_midnight &= (clock[known][np.roll(new_date, -1)] <= clock[known][new_date])[day]
    if not 0.5 * max(new_date.sum() - 1, 0) < past_midnight.sum() <= new_date.sum():
        return days, False
    start = clock[known][new_date][day[past_midnight]].min()
    if start >= _NIGHT_SHIFT:
        return days - (clock >= start), True
    midnights = np.cumsum(past_midnight)
    days = days.copy()
    days[known] += midnights - np.maximum.accumulate(np.where(new_date, midnights, 0))
    return days, True
