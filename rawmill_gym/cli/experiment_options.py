"""Options that alter a month for an experiment: steps, and a mill of one's own."""

import re
from typing import Annotated, Any

import typer

from rawmill_gym.envs.settings import Settings
from rawmill_gym.process.table.fleet import STEADY_MILL
from rawmill_gym.support.errors import InputError, check_choice

Steps = Annotated[
    list[str] | None,
    typer.Option(
        "--step",
        metavar="NAME=VALUE@HOUR",
        help="lsf_target=103@100 sets a target from hour 100 on. limestone=+2@100 is a "
        "disturbance: that feeder then delivers 2 points more than it is set to. Repeatable.",
    ),
]
MillParameters = Annotated[
    list[str] | None,
    typer.Option(
        "--mill",
        metavar="NAME=VALUE",
        help="Set a parameter of a generated mill, as in lsf_gain=5, or let each month draw it, "
        "as in lsf_gain=2:5. Repeatable.",
    ),
]
Steady = Annotated[
    bool, typer.Option("--steady", help="Switch off a generated mill's drifts and noise.")
]


def mill_of(texts: list[str] | None, steady: bool = False) -> dict[str, Any] | None:
    """The env's keyword `mill`."""
    mill: dict[str, Any] = {}
    for text in texts or ():
        name, *ends = _parts(r"(\w+)=([^:]+)(?::(.+))?", text, "--mill lsf_gain=5 or lsf_gain=2:5")
        if name in mill:
            raise InputError(f"--mill gives {name} twice.")
        mill[name] = ends if len(ends) > 1 else ends[0]
    return (STEADY_MILL if steady else {}) | mill or None


def schedules_of(texts: list[str] | None, settings: Settings) -> dict[str, Any]:
    """The env's keywords `targets` and `disturbances`. A step leaves all else as it was."""
    example = "--step lsf_target=103@100"
    for text in texts or ():
        if re.search(r"_target *= *[+-]", text):
            raise InputError(f"A step gives the new target itself, and no change: not {text!r}.")
    steps = sorted((_parts(r"(.+)=(.+)@(.+)", text, example) for text in texts or ()), key=_hour)
    spec = settings.interface.specification
    targets = zip(spec.target_keys, spec.targets, strict=True)
    values = {"targets": dict(targets), "disturbances": dict.fromkeys(spec.feeds, 0.0)}
    schedules: dict[str, Any] = {}
    for place, (name, value, hour) in enumerate(steps):
        keyword = "disturbances" if name in spec.feeds else "targets"
        values[keyword][check_choice("step", name, (*spec.target_keys, *spec.feeds))] = value
        if any(other[::2] == [name, hour] for other in steps[:place]):
            raise InputError(f"--step gives {name} twice for hour {hour:g}.")
        if keyword == "disturbances" and abs(value) > 50:
            raise InputError(f"{name}= takes the excess over the feeder's setting, as in +2.")
        if keyword == "targets" and hour == 0:
            raise InputError("A month starts on its targets, so step them after hour 0.")
        schedules.setdefault(keyword, {})[hour] = list(values[keyword].values())
    return schedules


def _hour(step: list[Any]) -> float:
    return float(step[2])


def _parts(pattern: str, text: str, example: str) -> list[Any]:
    if found := re.fullmatch(pattern, text.strip()):
        try:
            return [found[1].strip(), *(float(part) for part in found.groups()[1:] if part)]
        except ValueError:
            pass
    raise InputError(f"Cannot read {text!r}. Write it like {example}.")
