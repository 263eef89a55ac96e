"""How a log was read, kept so that a later sheet of that mill is read alike or refused."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rawmill_gym.plantdata.reading.analyses import LIME_FORMULAS
from rawmill_gym.plantdata.reading.headings import read_mapping
from rawmill_gym.plantdata.reading.log_format import LogFormat, LogOptions
from rawmill_gym.support.errors import InputError, check_choice, check_integer, check_keywords

VERSION = 1
FIRST_READ = "when this mill's log was first read"
_OPTIONS = ("date_order", "feed_unit", "total_feed", "feed_timing", "stop_hours")
_SETTINGS = (*_OPTIONS, "encoding", "sample_hours", "where")


@dataclass(frozen=True, kw_only=True)
class Reading(LogOptions):
    """What was given or found.

    Attributes:
        given: the options and the keys of columns that the user gave. They hold for good,
            while the others are checked anew.
        needed: the headings that a later sheet must have.
        worksheets, other_worksheets: those that the user chose, and those passed over for them.
        mill: its number, if the sheet names one.
        timed: whether the rows had times.
        lime_formula: which of `LIME_FORMULAS` gives the sheet's lime modulus from its oxides.
    """

    needed: tuple[str, ...] = ()
    worksheets: tuple[str, ...] = ()
    other_worksheets: tuple[str, ...] = ()
    given: tuple[str, ...] = ()
    mill: str | None = None
    timed: bool = False
    lime_name: str | None = None
    lime_formula: str | None = None

    def body(self) -> dict[str, Any]:
        """As plain JSON."""
        lists = {name: list(kept) for name, kept in vars(self).items() if isinstance(kept, tuple)}
        return {"version": VERSION, **vars(self), **lists}

    def columns_beside(self, given: Sequence[str]) -> list[str]:
        """The stored names of columns, but for the keys and headings that are `given` now."""
        now = dict(map(read_mapping, given))
        keys = set(now.values()) - {"ignore"}
        keys |= {"lsf", "kh"} if keys & {"lsf", "kh"} else set()
        pairs = {mapping: read_mapping(mapping) for mapping in self.columns}
        return [m for m, (heading, key) in pairs.items() if heading not in now and key not in keys]

    def under(self, form: LogFormat) -> LogFormat:
        """The options given now, and where there are none, those given then."""
        kept = {name: getattr(self, name) for name in _OPTIONS if name in self.given}
        return dataclasses.replace(
            form, **{name: getattr(form, name) or value for name, value in kept.items()}
        )


def options_given(form: LogFormat) -> set[str]:
    """The names of the options that are set, but for columns and worksheets."""
    return {name for name in _SETTINGS if getattr(form, name)}


def reading_from(body: Any) -> Reading:
    """Check what was stored, which may have been edited."""
    try:
        return _checked(body) if body is not None else Reading()
    except InputError as error:
        raise InputError(
            f"The stored reading of the sheet is faulty: {error} Correct it, or identify the mill "
            "again."
        ) from error


def _checked(body: Any) -> Reading:
    if not isinstance(body, Mapping):
        raise InputError("It must be a JSON object.")
    given, empty = dict(body), vars(Reading())
    if check_integer("Its version", given.pop("version", VERSION), 1) > VERSION:
        raise InputError("It was written by a newer rawmill-gym.")
    check_keywords(given, empty, "field")
    for name, value in given.items():
        if isinstance(empty[name], tuple):
            if not isinstance(value, list | tuple) or not all(isinstance(v, str) for v in value):
                raise InputError(f"{name} must be a list of texts, not {value!r}.")
            given[name] = tuple(value)
        elif name == "timed" and not isinstance(value, bool):
            raise InputError(f"timed must be true or false, not {value!r}.")
        elif name in ("mill", "encoding") and not isinstance(value, str | None):
            raise InputError(f"{name} must be a text, not {value!r}.")
    reading = Reading(**given)
    for mapping in reading.columns:
        read_mapping(mapping)
    for name, allowed in (("lime_name", ("LSF", "KH")), ("lime_formula", LIME_FORMULAS)):
        if getattr(reading, name) is not None:
            check_choice(name, getattr(reading, name), allowed)
    return reading
