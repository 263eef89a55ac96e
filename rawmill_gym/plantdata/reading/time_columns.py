"""Which columns of a table give the time, judged by their content first."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rawmill_gym.plantdata.reading.headings import MEASURED, Names
from rawmill_gym.plantdata.reading.log_format import option
from rawmill_gym.plantdata.reading.table import Field
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.sheets import simplify
from rawmill_gym.support.sheets.kinds import (
    CLOCK,
    DATE,
    EMPTY,
    MOMENT,
    NUMBER,
    TIMES,
    WORD,
    sample_of,
)
from rawmill_gym.support.sheets.months import month_of
from rawmill_gym.support.sheets.times import serial_stamps

_SAMPLING = re.compile(r"sampl|taken|collect|probe|prelev|muestr|amostr|numune|отбор|取样")
_LATER = re.compile(r"analys|result|report|approv|enter|receiv|export")
_CALENDAR = (
    re.compile("year|yr|yy(yy)?|jahr|an[no]?o|annee|yil|rok|год|年"),
    re.compile("month|mm|monat|mese?|mois|ay|месяц|月"),
    re.compile("day|dd|tag|dia|jour|giorno|gun|день|число|日"),
)
_SHORTEST_STEP = 15  # minutes
_MINUTE = re.compile(r"min(ute|uto)?s?|dakika|мин(ута)?|分")
_LIKE_A_TIME = re.compile(r"\d:\d\d|(\d+\D+){4}\d")
_STAMP_IN_A_NAME = re.compile(r"(?<!\d)((?:20)?\d\d)(\d\d)(\d\d)\D?([0-2]\d)\D?([0-5]\d)(?!\d)")


class TimeColumns(NamedTuple):
    """The date and the time of day, either of which may hold both, and the columns used up."""

    date: Field | None
    time: Field | None
    used: list[Field]


def is_time(field: Field, names: Names) -> bool:
    """Whether a column holds dates or times, or is said to."""
    if given := names.key_of(field.heading, field.parts):
        return given in ("date", "time") or (given != "ignore" and field.kind in TIMES)
    return field.kind in TIMES or (field.meaning.key in ("date", "time") and field.kind == NUMBER)


def time_columns(fields: Sequence[Field], names: Names) -> TimeColumns:
    """Choose among a table's columns. Other times, such as that of the analysis, are used up."""
    given = {
        key: field
        for field in fields
        if (key := names.key_of(field.heading, field.parts)) in ("date", "time")
    }
    free = [f for f in fields if f.kind != EMPTY and not names.key_of(f.heading, f.parts)]
    used = [*given.values(), *(field for field in free if is_time(field, names))]
    date, time = given.get("date"), given.get("time")
    calendar, parts = _calendar(free)
    used += parts
    free = [field for field in free if field not in parts]

    def named(key: str, *kinds: str) -> list[Field]:
        return [field for field in free if field.meaning.key == key and field.kind in kinds]

    def holding(*kinds: str) -> list[Field]:
        return [field for field in free if field.kind in kinds]

    if time is None and not (date and date.kind == MOMENT):
        time = _one_of(holding(CLOCK, MOMENT) + named("time", NUMBER), "time")
    if date is None and not (time and time.kind == MOMENT):
        date = calendar or _one_of(holding(DATE) or named("date", NUMBER), "date")
        if date is None and time and holding(MOMENT):  # dates that are written with 00:00
            date = holding(MOMENT)[0]
    unknown = [f for f in free if f.kind == NUMBER and f.meaning.key not in (*MEASURED, "running")]
    if time is None and date is None:
        time = next((field for field in unknown if _is_serial(field.numbers)), None)
    elif time is None and date and date.kind != MOMENT:
        hours = [f for f in unknown if f is not date and _is_hour_of_day(f.numbers)]
        time = hours[0] if hours else None
    used += [time] if time else []
    minutes = [field for field in unknown if _MINUTE.fullmatch(simplify(field.heading))]
    if time and time.kind == NUMBER and minutes:
        used.append(minutes[0])
        pairs = zip(time.numbers, minutes[0].numbers, strict=True)
        time = time.holding([f"{hour:.0f}:{minute:02.0f}" for hour, minute in pairs])
    halves = [
        f for f in holding(WORD) if {str(c).lower() for c in sample_of(f.cells)} <= {"am", "pm"}
    ]
    if time and time.kind == CLOCK and halves:
        used.append(halves[0])
        time = time.holding([f"{a} {b}" for a, b in zip(time.cells, halves[0].cells, strict=True)])
    if time is None and not (date and date.kind == MOMENT):
        time = next(filter(None, map(_stamps_in_names, holding(WORD))), None)
    if time is None and not (date and date.kind in (MOMENT, NUMBER)):
        time = next(
            (f for f in holding(WORD) if f.meaning.key == "time" or _looks_like_times(f)), None
        )
    if date is None and not (time and time.kind == MOMENT):
        date = next(
            (f for f in named("date", WORD) if re.search(r"\d", str(sample_of(f.cells)))), None
        )
    return TimeColumns(date, time, [*used, *filter(None, (date, time))])


def _one_of(fields: Sequence[Field], key: str) -> Field | None:
    """Of several times, the sampling time; a column that seldom changes is the shift's or day's."""
    if len(fields) > 1:
        variety = [len(set(field.cells[:2000])) for field in fields]
        if key == "time":  # a time of day has few values too, so count the changes
            variety = [
                sum(a != b for a, b in zip(f.cells[:500], f.cells[1:], strict=False))
                for f in fields
            ]
        fields = [
            f for f, count in zip(fields, variety, strict=True) if count >= 0.6 * max(variety)
        ]
        fields = [f for f in fields if _SAMPLING.search(simplify(f.heading))] or fields
        fields = [f for f in fields if not _LATER.search(simplify(f.heading))] or fields
        fields = [f for f in fields if f.meaning.key in ("date", "time")] or fields
        fields = [field for field in fields if field.kind != NUMBER] or fields
    if any(field.cells != fields[0].cells for field in fields[1:]):
        choices = " or ".join(option("--column", key, field.heading) for field in fields)
        raise InputError(
            f"Both {fields[0].heading!r} and {fields[1].heading!r} could be the {key} at which "
            f"the sample was taken. Choose with {choices}"
        )
    return fields[0] if fields else None


def _calendar(fields: Sequence[Field]) -> tuple[Field | None, list[Field]]:
    """One column of dates from three that hold the year, the month and the day."""
    if any(field.kind in (DATE, MOMENT) for field in fields):
        return None, []
    named = [f for unit in _CALENDAR for f in fields if unit.fullmatch(simplify(f.heading))]
    neighbours = [list(fields[start : start + 3]) for start in range(len(fields) - 2)]
    for three in [named] if len(named) == 3 else neighbours:
        if any(field.meaning.key in (*MEASURED, "time") for field in three):
            continue
        for year in (0, 2):
            others = [field for place, field in enumerate(three) if place != year]
            is_short = three == named and not year and _within(three[0], 10, 69)
            if is_short:
                three = [three[0].holding([f"20{_whole(c)}" for c in three[0].cells]), *others]
            if _within(three[year], 1970, 2200) and all(_within(f, 1, 31) for f in others):
                if others[0].meaning.key == "date" or others[1].meaning.key == "date":
                    three = [three[year], *sorted(others, key=lambda f: f.meaning.key == "date")]
                texts = [[_whole(cell) for cell in field.cells] for field in three]
                dates = ["-".join(row) if any(row) else "" for row in zip(*texts, strict=True)]
                heading = ", ".join(field.heading for field in three)
                return Field(heading, (heading,), dates), [*three, *named * is_short]
    return None, []


def _whole(cell: object) -> str:
    return f"{cell:.0f}" if isinstance(cell, float) else str(month_of(str(cell)) or cell).strip()


def _within(field: Field, low: int, high: int) -> bool:
    texts = [
        _whole(cell)
        for cell in sample_of(field.cells)
        if not isinstance(cell, float) or cell % 1 == 0
    ]
    fitting = sum(text.isdecimal() and low <= int(text) <= high for text in texts)
    return fitting > 0.8 * len(sample_of(field.cells))


def _is_serial(numbers: np.ndarray) -> bool:
    """Whether numbers are Excel's or Unix times that step as a log does, and no counter."""
    stamps = serial_stamps(numbers) if np.isfinite(numbers).sum() > 1 else None
    if stamps is None:
        return False
    hours = 24 * stamps.days + np.nan_to_num(stamps.seconds) / 3600
    steps = np.diff(hours[np.isfinite(hours)])
    steps = steps[steps != 0]
    return (
        len(steps) > 0
        and 1 / 61 < abs(np.median(steps)) < 12.5
        and abs(np.sign(steps).mean()) > 0.8
    )


def _is_hour_of_day(numbers: np.ndarray) -> bool:
    known = numbers[np.isfinite(numbers)]
    if len(known) < 4 or known.min() < 0 or not 12 < known.max() <= 2400:
        return False
    hours = known / 100 if known.max() > 24 else known  # 0830, or 8.30
    steps = np.diff(hours.round()) % 24
    is_clock = (
        hours.max() > 12 and (hours % 1 < 0.595).all() and (len(hours) < 26 or np.ptp(hours) > 12)
    )
    return bool(is_clock and np.median(steps) >= 1 and np.mean(steps == np.median(steps)) > 0.7)


def _stamps_in_names(field: Field) -> Field | None:
    """The times in samples' names such as RM-240314-0700, unless those only count the samples."""
    if not all(_STAMP_IN_A_NAME.search(str(cell)) for cell in sample_of(field.cells)[:3]):
        return None
    found = [_STAMP_IN_A_NAME.search(str(cell)) for cell in field.cells]
    steps = np.diff([60 * int(stamp[4]) + int(stamp[5]) for stamp in found if stamp])
    if len(steps) < max(0.8 * len(found) - 1, 1) or np.median(abs(steps)) < _SHORTEST_STEP:
        return None
    return field.holding([stamp.expand(r"\1-\2-\3 \4:\5") if stamp else "" for stamp in found])


def _looks_like_times(field: Field) -> bool:
    sample = sample_of(field.cells)
    is_full = sum(cell != "" for cell in field.cells) > 0.8 * len(field.cells)
    return is_full and sum(bool(_LIKE_A_TIME.search(str(c))) for c in sample) > 0.8 * len(sample)
