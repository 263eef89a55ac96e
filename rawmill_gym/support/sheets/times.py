"""Dates and times of day as people and spreadsheets write them, in one column or two."""

import datetime as dt
import functools
import math
import re
import unicodedata
from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from rawmill_gym.support.errors import InputError
from rawmill_gym.support.sheets.months import month_of
from rawmill_gym.support.sheets.numbers import parse_numbers
from rawmill_gym.support.types import Array

DATE_ORDERS = ("dmy", "mdy", "ymd")
DAY = 86_400

_EPOCH = dt.date(1970, 1, 1).toordinal()
_DAY_ZERO = dt.date(1899, 12, 31).toordinal()  # of a time of day that ran past 24:00
_EXCEL_EPOCH = dt.date(1899, 12, 30).toordinal() - _EPOCH
_CLOCK = re.compile(
    r"(?<![\d:+])(\d{1,2})(?:[:h](\d\d)(?::(\d\d)(?:[.,]\d+)?)?|(?= ?[ap]\.?m\b))"
    r"(?: ?([ap])\.?m\b\.?)?(?: ?(?:z|utc|gmt)? ?([+-])(\d\d):?(\d\d)?$| ?[a-z]{1,4}$)?",
    re.I,
)
_USUAL = re.compile(r"([\d./-]{6,10})[ T](\d\d?:[\d:]+(?: [AP]M|Z|\+\d\d:\d\d)?)")
TIME_SPAN = re.compile(r"\d{1,2}:\d\d ?[-\u2013] ?(\d{1,2}:\d\d)")
_DOTTED_CLOCK = re.compile(r"(?<=\d)[ T](\d{1,2})\.(\d\d)(?:\.(\d\d))?$")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T _]?(\d\d)(\d\d)(\d\d)?Z?)?")
_THREE_NUMBERS = re.compile(r"(?:[^\W\d]+\W+)?(\d{1,4})\W+(\d{1,2})\W+(\d{1,4})\W*")
_EASTERN_DATE = re.compile(r"(\d+) ?[年년] ?(\d+) ?[月월] ?(\d+) ?[日일]")
_EASTERN_CLOCK = re.compile(r"(\d+) ?[时時点시] ?(\d\d) ?[分분](?: ?\d+ ?[秒초])?")
_EASTERN_HALF = re.compile(r"(上午|午前|오전|下午|午後|오후) ?([\d:]+)")
_DATE_IN_TEXT = re.compile(
    r"(?<!\d)(?:\d{1,4}([-/._])\d\d?\1\d{1,4}|\d+ ?[年년] ?\d+ ?[月월] ?\d+ ?[日일]|20\d{6}"
    r"|\d\d?(?:st|nd|rd|th)?\W{0,2}(?:de )?[^\W\d]{3,}\W{0,2}(?:de )?\d{2,4}"
    r"|[^\W\d]{3,}\.? \d\d?,? \d{4})(?![\d:])"
)
_UTC = re.compile(r"\d ?(z|utc|gmt)$", re.I)


class Stamps(NamedTuple):
    """A column of moments. Each part is NaN where a cell lacks it or cannot be read.

    Attributes:
        days: since 1970-01-01.
        seconds: since midnight, shifted to the last row's time zone if zones are given.
        order: the order of day, month and year, if it had to be worked out.
    """

    days: Array
    seconds: Array
    order: str | None = None


def parse_stamps(
    cells: Sequence[Any], order: str | None = None, usual: str | None = None
) -> Stamps:
    """Read dates, times of day or both.

    Without an `order`, the column as a whole must show it or be content with the `usual` one.
    """
    distinct: dict[Any, int] = {}
    places = np.array([distinct.setdefault(cell, len(distinct)) for cell in cells])
    dates, seconds, zones = zip(*map(_split, distinct), strict=True)
    offsets = np.array(zones)[places]
    if (zoned := np.isfinite(offsets)).any():
        offsets = offsets - offsets[zoned][-1]
    days, found = _settle_days(dates, order, usual)
    return Stamps(days[places], np.array(seconds)[places] - np.nan_to_num(offsets), found)


def last_zone(cells: Sequence[Any]) -> float | None:
    """Hours by which the time zone of a column's last rows is ahead of UTC, if they give one."""
    zones = (_split(cell)[2] for cell in cells[:-50:-1])
    return next((zone / 3600 for zone in zones if math.isfinite(zone)), None)


def were_swapped(cells: Sequence[Any], days: Array) -> bool:
    """Whether `parse_stamps` found these `days` by swapping a workbook's days and months back."""
    stored = (
        (cell, day) for cell, day in zip(cells, days, strict=True) if isinstance(cell, dt.date)
    )
    return any(abs(_read_day(cell, "") - day) > 0 for cell, day in islice(stored, 500))


def has_date_and_clock(cell: Any) -> tuple[bool, bool]:
    """Whether a cell is a date in any order, and whether it has a time of day."""
    date, seconds, _ = _split(cell)
    has_date = any(math.isfinite(_read_day(date, order)) for order in DATE_ORDERS)
    return has_date, math.isfinite(seconds) and (has_date or not re.search(r"\w{2}", str(date)))


def dates_in(cells: Sequence[Any]) -> list[Any]:
    """The dates that cells hold, alone or among words.

    >>> dates_in(["Shift report of 1.3.2024", "Mill 2"])
    ['1.3.2024']
    """
    found: list[Any] = []
    for cell in cells:
        if isinstance(cell, str):
            found += [match[0].replace("_", "-") for match in _DATE_IN_TEXT.finditer(cell[:200])]
        elif isinstance(cell, dt.date):
            found.append(cell.date() if isinstance(cell, dt.datetime) else cell)
    return [date for date in found if has_date_and_clock(date)[0]]


def serial_stamps(numbers: Array) -> Stamps | None:
    """Read numbers as Excel's days, as yyyymmdd or as Unix time, if they are such."""
    typical = np.nanmedian(numbers)
    if 1.9e7 < typical < 2.2e7 or 1.9e11 < typical < 2.2e11 or 1.9e13 < typical < 2.2e13:
        return parse_stamps([f"{number:.0f}" for number in numbers])
    if 25_000 < typical < 75_000:
        seconds = (numbers + _EXCEL_EPOCH) * DAY
    elif 3e8 < typical < 5e9 or 3e11 < typical < 5e12:
        seconds = numbers if typical < 5e9 else numbers / 1000
    else:
        return None
    seconds = np.where(abs(seconds) < 1e10, np.round(seconds), math.nan)
    return Stamps(seconds // DAY, seconds % DAY)


def numbers_if_most(cells: Sequence[Any]) -> Array | None:
    """The cells as numbers, if most of those that are filled are plain numbers."""
    filled = [cell for cell in cells[:: len(cells) // 500 + 1] if cell != ""]
    is_numeric = np.isfinite(parse_numbers(filled)).sum() > len(filled) / 2
    return parse_numbers(cells) if is_numeric else None


def _split(cell: Any) -> tuple[dt.date | str, float, float]:
    """A cell's date, still as text if it was text; its seconds; and its zone's offset."""
    if isinstance(cell, str) and (usual := _USUAL.fullmatch(cell)):  # few texts to parse, so quick
        return usual[1], *_split_text(usual[2])[1:]
    if isinstance(cell, dt.date) and cell.year <= 1900:  # how a workbook gives 24:00 and later
        clock = _split(cell.time())[1] if isinstance(cell, dt.datetime) else 0
        days = max(cell.toordinal() - _DAY_ZERO, 0)
        return "", (days + (days >= 60)) * DAY + clock, math.nan  # Excel has a 29 February 1900
    if isinstance(cell, dt.datetime):
        return cell.date(), _split(cell.time())[1], math.nan
    if isinstance(cell, dt.date):  # how a workbook gives midnight, too
        return cell, math.nan, math.nan
    if isinstance(cell, dt.time):
        seconds = 3600 * cell.hour + 60 * cell.minute + cell.second + cell.microsecond / 1e6
        return "", round(seconds), math.nan
    if isinstance(cell, dt.timedelta):
        return "", round(cell.total_seconds()), math.nan
    return _split_text(str(cell)[:80])


@functools.lru_cache(8192)
def _split_text(text: str) -> tuple[str, float, float]:
    text = unicodedata.normalize("NFKC", text).strip(" \t'\"=\u200b\u200e\u200f")
    text = _EASTERN_CLOCK.sub(r"\1:\2", _EASTERN_DATE.sub(r"\1-\2-\3 ", text)).strip()
    text = _EASTERN_HALF.sub(lambda t: t[2] + (" am" if t[1] in "上午 午前 오전" else " pm"), text)
    if shift := TIME_SPAN.fullmatch(text):  # a sample taken over 08:00-09:00 is complete at 09:00
        text = shift[1]
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second = compact.groups()
        text = f"{year}-{month}-{day}" + (f" {hour}:{minute}:{second or '00'}" if hour else "")
    if ":" not in text:
        text = _DOTTED_CLOCK.sub(lambda clock: " " + ":".join(filter(None, clock.groups())), text)
    clock = _CLOCK.search(text)
    if not clock:
        return text, math.nan, math.nan
    date = f"{text[: clock.start()].rstrip('Tt')} {text[clock.end() :]}".strip(" ,_-")
    seconds, zone = _read_clock(*clock.groups(""))
    return date, seconds, 0.0 if _UTC.search(text) else zone


def _read_clock(
    hour: str, minute: str, second: str, half: str, sign: str, zone_hour: str, zone_minute: str
) -> tuple[float, float]:
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half and int(hour) <= 12 else int(hour)
    seconds = 3600 * hours + 60 * int(minute or 0) + int(second or 0)
    if hours > 24 or int(minute or 0) > 59 or int(second or 0) > 60:
        return math.inf, math.nan
    zone = 3600 * int(sign + zone_hour) + 60 * int(sign + (zone_minute or "0")) if sign else None
    return seconds, math.nan if zone is None else zone


def _settle_days(
    dates: Sequence[dt.date | str], order: str | None, usual: str | None
) -> tuple[Array, str | None]:
    """Of the orders that read most dates, only one makes a log step from each day to the next."""
    distinct = list(dict.fromkeys(dates))
    orders = [order] if order else sorted(DATE_ORDERS, key=lambda name: name != usual)
    plain = {name: np.array([_read_day(date, name) for date in distinct]) for name in orders}
    undone = {name: _unswapped(distinct, days) for name, days in plain.items()}
    readings = {name: plain[name] if days is None else days for name, days in undone.items()}
    merits = {name: _merit(days) for name, days in readings.items()}
    best = max(readings, key=merits.__getitem__)
    rivals = [n for n in readings if not np.array_equal(readings[n], readings[best], True)]
    # With a month's name the day comes first, unless the column shows otherwise.
    is_open = not usual and any(_THREE_NUMBERS.fullmatch(str(date)) for date in distinct)
    for rival in (n for n in rivals if n == usual or (is_open and merits[n] == merits[best])):
        place = np.flatnonzero(np.nan_to_num(readings[rival]) != np.nan_to_num(readings[best]))[0]
        first, second = (_spell(readings[name][place]) for name in (best, rival))
        if rival == usual:
            raise InputError(
                f"The dates were written as {usual} before, but now {distinct[place]!r} seems to "
                f"be {first}. If it is, give --date-order {best}"
            )
        raise InputError(
            f"The date {distinct[place]!r} is ambiguous: it may be {first} or {second}, and no "
            f"other row settles it. Give --date-order {best} or --date-order {rival}."
        )
    lookup = dict(zip(distinct, readings[best].tolist(), strict=True))
    days = np.array([lookup[date] for date in dates])
    return days, best if rivals else None


def _merit(days: Array) -> tuple[int, int]:
    days = np.unique(days[np.isfinite(days)])
    return len(days), int(np.sum(np.diff(days) == 1))


def _unswapped(dates: Sequence[dt.date | str], days: Array) -> Array | None:
    """A spreadsheet set to another country takes 9/3 for 3 September, and leaves 13/3 as text."""
    stored = {place: date for place, date in enumerate(dates) if isinstance(date, dt.date)}
    if not stored or max(date.day for date in stored.values()) > 12:
        return None
    swapped = days.copy()
    for place, date in stored.items():
        swapped[place] = _read_day(dt.date(date.year, date.day, date.month), "")
    return swapped if _merit(swapped)[1] > _merit(days)[1] else None


def _spell(day: float) -> str:
    return "no date" if math.isnan(day) else f"{dt.date.fromordinal(int(day) + _EPOCH):%d %B %Y}"


def _read_day(date: dt.date | str, order: str) -> float:
    day = date if isinstance(date, dt.date) else _read_date(date, order)
    return day.toordinal() - _EPOCH if day and 1950 <= day.year <= 2200 else math.nan


def _read_date(text: str, order: str) -> dt.date | None:
    numbers = _THREE_NUMBERS.fullmatch(text)
    if not numbers:
        return _read_named_month(text, order)
    if len(numbers[1]) == 4:
        order = "ymd"
    return _date(**dict(zip(order, map(int, numbers.groups()), strict=True)))


def _read_named_month(text: str, order: str) -> dt.date | None:
    numbers = re.findall(r"\d+", text)
    words = re.findall(r"[^\W\d_]{3,}", text) if len(numbers) == 2 else []
    months = [month for month in map(month_of, words) if month]
    if not months or len(words) > 2:  # the other word may be the day of the week
        return None
    year_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) < 4)
    day, year = map(int, numbers[::-1] if year_first else numbers)
    return _date(year, months[-1], day)


def _date(y: int, m: int, d: int) -> dt.date | None:
    try:
        return dt.date(y + (0 if y > 99 else 2000 if y < 70 else 1900), m, d)
    except (ValueError, OverflowError):
        return None
