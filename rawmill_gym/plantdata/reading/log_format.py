"""What a user can say about a log that the file itself leaves open."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rawmill_gym.support.errors import InputError, check_choice, check_number
from rawmill_gym.support.sheets.times import DATE_ORDERS

FEED_UNITS = ("percent", "fraction", "t/h", "counter")
FEED_TIMINGS = ("during", "after")


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """What a user can give, and a stored reading keeps. None or empty is worked out from the file.

    Attributes:
        columns: such as `lsf=KSt`, for headings that are not recognised.
        where: the rows to read, such as `Mill=RM2`. A star stands for any text.
        encoding: the code page of a text file.
        date_order: one of `DATE_ORDERS`.
        feed_unit: one of `FEED_UNITS`. A `counter` adds up the tonnes.
        total_feed: t/h, for a log in t/h that has neither the clay nor the total.
        feed_timing: whether a row's feeds ran `during` its sample or were set `after` its result.
        sample_hours: the usual time between samples.
        stop_hours: a longer gap between rows is a stop.
    """

    columns: tuple[str, ...] = ()
    where: tuple[str, ...] = ()
    encoding: str | None = None
    date_order: str | None = None
    feed_unit: str | None = None
    total_feed: float | None = None
    feed_timing: str | None = None
    sample_hours: float | None = None
    stop_hours: float | None = None

    def __post_init__(self) -> None:
        choices = {"date_order": DATE_ORDERS, "feed_unit": FEED_UNITS, "feed_timing": FEED_TIMINGS}
        for name, allowed in choices.items():
            if (value := getattr(self, name)) is not None:
                check_choice(name.replace("_", " "), value, allowed)
        if self.total_feed is not None:
            check_number("The total feed", self.total_feed, positive=True)
        if self.sample_hours is not None:
            check_number("The sampling period in hours", self.sample_hours, 1 / 60, 24)
        if self.stop_hours is not None:
            check_number("The hours that make a stop", self.stop_hours, high=100, positive=True)
        for selection in self.where:
            if "=" not in selection.strip()[1:]:
                raise InputError(f"--where takes HEADING=VALUE, not {selection!r}.")


@dataclass(frozen=True, kw_only=True)
class LogFormat(LogOptions):
    """With what concerns only the files at hand.

    Attributes:
        worksheet: the worksheets, or titled blocks, to read; one name or several.
        files: more files of the same mill, such as the feeders' beside the laboratory's.
        every_feeder: whether each feeder is a feed, so that two limestones are no rivals.
    """

    worksheet: str | tuple[str, ...] | None = None
    files: tuple[Path, ...] = ()
    every_feeder: bool = False

    @property
    def worksheets(self) -> tuple[str, ...]:
        """`worksheet`, always as a tuple."""
        return (self.worksheet,) if isinstance(self.worksheet, str) else self.worksheet or ()


def listed(names: Sequence[str], most: int = 12) -> str:
    """Some names in quotes, and how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more


def option(flag: str, *sides: str) -> str:
    """An option as it can be pasted into a shell.

    >>> print(option("--column", "lsf", "LSF (PV)"), option("--sheet", "$RM"))
    --column "lsf=LSF (PV)" --sheet '$RM'
    """
    value = "=".join(sides)
    return f"{flag} " + (shlex.quote(value) if re.search(r'["$`\\!]', value) else f'"{value}"')
