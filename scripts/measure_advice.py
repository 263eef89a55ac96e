"""Drive the simulated oxide mill through a sheet and `advise`, and print a Markdown table.

A twin is identified from the mill's own sheet, and PID is tuned on it. Then, each hour, a row is
added to a CSV file, the file is read, and the feeders are set as advised, or held after a refusal.
The mill stands still during a stop, so every run of a month meets the same materials.
"""

import dataclasses
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from rawmill_gym import make_policy
from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.benchmark.scoring.tuning import Budget, tune
from rawmill_gym.cli.terminal import run_script
from rawmill_gym.plantdata.advice import Adviser
from rawmill_gym.plantdata.advising.plant import find_plant
from rawmill_gym.plantdata.aims import Aims
from rawmill_gym.plantdata.identification import Identification, identify
from rawmill_gym.plantdata.reading.log_file import read_log
from rawmill_gym.process.metrics import rms
from rawmill_gym.process.specification import FEEDS, MODULI, Specification
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.text import markdown_table
from rawmill_gym.support.types import Array

TWIN_SEED, FIRST_SEED = 999, 1000  # the safeguards were developed on other seeds
START = datetime(2025, 3, 13)
COLUMNS = {
    "limestone": ("Limestone %", ".2f"),
    "clay": ("Marl %", ".2f"),
    "additive": ("Iron ore %", ".2f"),
    "lsf": ("LSF", ".1f"),
    "sm": ("SM", ".3f"),
}
Row = dict[str, str]
Advise = Callable[[Path], Array | None]
"""From a sheet to the next limestone and additive, or to None for a refusal."""


@dataclass(frozen=True)
class Faults:
    """The chance in each hour that a fault begins. All are assumed.

    Attributes:
        slip: one figure of the row gets a wrong digit, two digits swapped, or no decimal point.
            Nobody ever corrects it.
        freeze: the last analysis is repeated 2 to 8 times.
        stop: of 3 to 12 hours; every second one is marked by rows with no feed.
        late: the row, or its analysis, is entered an hour late.
    """

    slip: float = 0.0
    freeze: float = 0.0
    stop: float = 0.0
    late: float = 0.0


FAULTS = Faults(slip=0.03, freeze=0.005, stop=0.007, late=0.02)


class Month(NamedTuple):
    """For each running hour: the moduli's `errors`, and what `advise` did.

    Attributes:
        faulty: whether that hour's own row was mistyped, frozen or late.
        wrong_moves: the advice less that from a faultless sheet of the same hours; NaN if either
            was refused.
    """

    errors: Array
    refused: Array
    faulty: Array
    wrong_moves: Array


def row_of(info: dict[str, Any], hour: int, with_clay: bool) -> Row:
    row = {"Time": f"{START + timedelta(hours=hour):%d/%m/%Y %H:%M}"}
    columns = {key: column for key, column in COLUMNS.items() if with_clay or key != "clay"}
    return row | {heading: format(info[key], style) for key, (heading, style) in columns.items()}


def write_sheet(path: Path, rows: list[Row]) -> Path:
    path.write_text("\n".join(map(",".join, [rows[0], *(row.values() for row in rows)])) + "\n")
    return path


def mistyped(text: str, random: np.random.Generator) -> str:
    digits, typed = [place for place, sign in enumerate(text) if sign.isdigit()], list(text)
    while "".join(typed) == text:
        kind, which = random.uniform(), random.integers(len(digits))
        if kind < 0.6:
            typed[digits[which]] = str(random.integers(10))
        elif kind < 0.9:
            one, other = digits[which], digits[which - 1 if which else 1]
            typed[one], typed[other] = typed[other], typed[one]
        else:
            typed.remove(".")
    return "".join(typed)


def drive(
    advise: Advise, folder: Path, seed: int, faults: Faults, hours: int, with_clay: bool = True
) -> Month:
    """One month of so many running `hours`."""
    env = gym.make("RawMillChem-v0", action_mode="percent", hours=hours)
    info, random = env.reset(seed=seed)[1], np.random.default_rng(seed)
    feeds, analysis = np.round([info[key] for key in FEEDS], 2), ("LSF", "SM")
    kept: list[Row] = []
    faultless: list[Row] = []
    record, clock, frozen, overdue = [], 0, 0, None
    for _ in range(hours):
        stops, freezes, slips, is_late = random.uniform(size=4) < np.multiply(
            [faults.stop, faults.freeze, faults.slip, faults.late], bool(kept)
        )
        if stops:
            length, is_marked = int(random.integers(3, 13)), random.uniform() < 0.5
            for hour in range(clock + 1, clock + 1 + length * is_marked):
                idle = row_of(dict.fromkeys(COLUMNS, 0), hour, with_clay)
                kept.append(idle | dict.fromkeys(analysis, ""))
                faultless.append(kept[-1])
            clock, frozen = clock + length, 0
        clock, info = clock + 1, env.step(feeds)[4]
        faultless.append(true_row := row_of(info, clock, with_clay))

        row, frozen = dict(true_row), max(frozen - 1, 0)
        if freezes and not frozen and not stops:
            frozen, repeated = int(random.integers(2, 9)), faultless[-2]
        if frozen:
            row |= {heading: repeated[heading] for heading in analysis}
        if slips:
            heading = str(random.choice(list(row)[1:]))
            row[heading] = mistyped(row[heading], random)
        if overdue:  # it is entered now, at times below the newer row
            is_below = random.uniform() < 0.5
            kept += [row, overdue] if is_below else [overdue, row]
            overdue, is_late = None, False
        elif is_late:
            overdue = row
        else:
            kept.append(row)
        waiting = [row | dict.fromkeys(analysis, "")] * bool(is_late and random.uniform() < 0.5)

        advised = advise(write_sheet(folder / "sheet.csv", kept + waiting))
        right = advised
        if advised is not None and kept != faultless:
            right = advise(write_sheet(folder / "faultless.csv", faultless))
        wrong = np.full(2, np.nan) if advised is None or right is None else advised - right
        errors = np.subtract([info[key] for key in MODULI], Specification().targets)
        record.append((errors, advised is None, row != true_row or is_late, wrong))
        feeds = feeds if advised is None else advised.round(2)
    return Month(*map(np.array, zip(*record, strict=True)))


def tuned_adviser(folder: Path, with_clay: bool, budget: Budget | None = None) -> Advise:
    """`identify` on 2,000 hours under `pid`, and `tune`, for `advise`."""
    env = gym.make("RawMillChem-v0", hours=2000)
    policy, state, rows = make_policy("pid", env), None, []
    observation, _ = env.reset(seed=TWIN_SEED)
    for hour in range(2000):
        action, state = policy.predict(observation, state)
        observation, *_, info = env.step(action)
        rows.append(row_of(info, hour, with_clay))
    log = read_log(write_sheet(folder / "history.csv", rows))
    found = identify(log, Specification(), windows=False)
    if not isinstance(found, Identification):
        raise InputError(" ".join(found.reasons))
    [tuning] = tune([("pid-tuned", Contest(scenario=found.twin))], budget or Budget())
    settings = str(folder / "settings.json")
    dataclasses.replace(tuning, origin={"twin": found.twin.body()}).save(settings)
    adviser = Adviser(settings, find_plant(settings, Aims()))

    def advise(sheet: Path) -> Array | None:
        try:
            return adviser.advise(read_log(sheet, stored=adviser.reading)).next_feeds
        except InputError:
            return None

    return advise


def summary(name: str, months: list[Month], clean: list[Month]) -> list[str]:
    _, refused, faulty, wrong = map(np.concatenate, zip(*months, strict=True))
    std, clean_std = (np.mean([rms(m.errors) for m in run], axis=0) for run in (months, clean))
    wrong = abs(wrong[np.isfinite(wrong[:, 0])])
    sizes = [np.percentile(wrong, share, axis=0) for share in (100, 99) if len(wrong)]
    return [
        name,
        f"{faulty.mean():.1%}",
        f"{refused.mean():.1%}",
        f"{refused[~faulty].mean():.1%}",
        str(max((len(list(run)) for held, run in groupby(refused) if held), default=0)),
        *(["{:.2f} / {:.2f}".format(*size) for size in sizes] or ["", ""]),
        "{:.2f} / {:.3f}".format(*std),
        "{:.3f} / {:.3f}".format(*std / clean_std),
    ]


def main(months: int = 10, hours: int = 400, first_seed: int = FIRST_SEED) -> None:
    """Moves are in % of limestone / additive, and stds of LSF / SM."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def run(advise: Advise, faults: Faults, with_clay: bool = True) -> list[Month]:
            seeds = range(first_seed, first_seed + months)
            return [drive(advise, folder, seed, faults, hours, with_clay) for seed in seeds]

        advise = tuned_adviser(folder, True)
        runs = {
            "clean": run(advise, Faults()),
            "with faults": run(advise, FAULTS),
            "with faults, no clay column": run(tuned_adviser(folder, False), FAULTS, False),
        }
    header = ["run", "faulty rows", "refused", "of sound rows", "most in a row"]
    header += ["largest wrong move", "99 % are under", "std", "over clean"]
    print(markdown_table(header, [summary(*each, runs["clean"]) for each in runs.items()]))


if __name__ == "__main__":
    run_script(main)
