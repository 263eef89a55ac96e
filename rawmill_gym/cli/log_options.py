"""The options of the commands that read a plant's log."""

import functools
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from rawmill_gym.cli.decimals import decimal_option
from rawmill_gym.cli.terminal import print_paragraph
from rawmill_gym.plantdata.aims import Aims
from rawmill_gym.plantdata.log import Note
from rawmill_gym.plantdata.reading.headings import KEYS
from rawmill_gym.plantdata.reading.log_format import LogFormat
from rawmill_gym.support.errors import InputError

LogFile = Path
"""A command's `path`: the first LOG on the command line. Any others are in `LogFormat.files`."""

_LogFiles = Annotated[
    list[Path],
    typer.Argument(
        metavar="LOG",
        help="The mill's log: CSV, TSV or a workbook. Several files are joined by time.",
        show_default=False,
    ),
]

_Limits = tuple[float, float]
_NUMBERS: dict[Any, str] = {float: "NUMBER", _Limits: "LOW HIGH"}
_AIMS = {
    "lsf_target": (float, "--lsf-target", "Default: 100."),
    "sm_target": (float, "--sm-target", "Default: 2.55."),
    "lsf_band": (float, "--lsf-band", "Half the width of LSF's band. Default: 5."),
    "sm_band": (float, "--sm-band", "Half the width of SM's band. Default: 0.1."),
    "am_target": (
        float,
        "--am-target",
        "Control AM too, with each material as a feeder of its own.",
    ),
    "am_band": (float, "--am-band", "Half the width of AM's band. Default: 0.1."),
    "rest": (
        str,
        "--rest",
        "With --am-target, the feeder that makes way. Default: the largest clay.",
    ),
    "limits": (
        list[str],
        "--limits",
        "HEADING=LOW:HIGH, in %, for any feeder; repeatable. With --am-target: from the log.",
    ),
    "limestone_limits": (_Limits, "--limestone-limits", "Lowest and highest %. Default: 50 80."),
    "additive_limits": (_Limits, "--additive-limits", "Lowest and highest %. Default: 0.7 5."),
    "lab_delay_hours": (float, "--lab-delay", "Hours from a sample to its result. Default: 0.25."),
    "silo_hours": (float, "--silo-hours", "The blending silo's residence time. Default: 5."),
}
_FORMAT = {
    "sample_hours": (float, "--sample-hours", "The period. Default: the log's usual one."),
    "stop_hours": (float, "--stop-hours", "A longer gap is a mill stop. Default: 2.5 periods."),
    "columns": (
        list[str],
        "--column",
        f"NAME=HEADING, for a heading that is not recognised; repeatable. NAME: {', '.join(KEYS)}.",
    ),
    "date_order": (str, "--date-order", "dmy, mdy or ymd, where the dates leave it open."),
    "where": (list[str], "--where", "HEADING=VALUE, to read only such rows; repeatable."),
    "feed_unit": (str, "--feed-unit", "percent, fraction, t/h or counter. Default: as it shows."),
    "total_feed": (float, "--total-feed", "In t/h, for a log in t/h without clay or total."),
    "feed_timing": (
        str,
        "--feed-timing",
        "Whether a row's feeds ran 'during' its sample or were set 'after' its result. "
        "Default: as the log shows.",
    ),
    "worksheet": (list[str], "--sheet", "A worksheet to read; repeatable. Default: all."),
    "files": (list[Path], "--with", "Another file of this mill, joined by time; repeatable."),
    "encoding": (str, "--encoding", "The code page of a text file, such as cp1253."),
}


def with_log_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the shared options, which reach it as its keywords `aims` and `log_format`."""

    @functools.wraps(command)
    def bundled(**given: Any) -> None:
        lists = ("columns", "where", "worksheet", "files")
        given |= {name: tuple(given[name] or ()) for name in lists}
        given["path"], *others = given["path"]
        given["files"] = (*others, *given["files"])
        given["limits"] = tuple(
            (heading, (low, high))
            for heading, (low, high) in by_heading("--limits", "LOW:HIGH", given["limits"])
        )
        aims = Aims(**{name: given.pop(name) for name in _AIMS})
        log_format = LogFormat(
            **{name: given.pop(name) for name in _FORMAT}, every_feeder=bool(aims.am_target)
        )
        command(**given, aims=aims, log_format=log_format)

    own = inspect.signature(command).parameters.values()
    parameters = [parameter for parameter in own if parameter.name not in ("aims", "log_format")]
    parameters = [p.replace(annotation=_LogFiles) if p.name == "path" else p for p in parameters]
    for name, (kind, flag, text) in (_AIMS | _FORMAT).items():
        declared = typer.Option(flag, help=text)
        if kind in _NUMBERS:
            declared = decimal_option(flag, metavar=_NUMBERS[kind], help=text)
        option = Annotated[kind | None, declared]  # type: ignore[valid-type]
        parameters.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=option)
        )
    vars(bundled)["__signature__"] = inspect.Signature(parameters)
    bundled.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return bundled


def by_heading(flag: str, form: str, texts: Iterable[str] | None) -> list[tuple[str, list[float]]]:
    """Each `HEADING=form` as the heading and its numbers, which colons separate."""
    found = []
    for text in texts or ():
        heading, _, numbers = text.rpartition("=")
        try:
            values = [float(number) for number in numbers.split(":")]
        except ValueError:
            values = []
        if not heading.strip() or len(values) != len(form.split(":")):
            raise InputError(f"{flag} takes HEADING={form}, with decimal points, not {text!r}.")
        found.append((heading.strip(), values))
    return found


def print_notes(notes: Iterable[Note]) -> None:
    """Say what was dropped, converted or assumed."""
    for note in notes:
        print_paragraph(f"- {note}")
