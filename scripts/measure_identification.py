"""Measure `rawmill identify` on simulated logs whose truth is known. Prints Markdown tables.

gains: the limestone gain, on both plants and on plants that the prior does not expect.
no-effect: how many logs give a twin although a feed, or both, has no effect.
tuning: what PID gains tuned on each twin score on the true plant.
"""

import dataclasses
import tempfile
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from rawmill_gym import make_policy
from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.benchmark.scoring.tuning import Budget, tune
from rawmill_gym.cli.terminal import run_script
from rawmill_gym.envs.making import make_batch
from rawmill_gym.envs.rollout import Suite, run_months
from rawmill_gym.plantdata.identification import Identification, identify
from rawmill_gym.plantdata.log import Log
from rawmill_gym.plantdata.simulated_log import logs_under_pid, logs_without_effect
from rawmill_gym.process.metrics import relative_score
from rawmill_gym.process.oxide.scenario import OXIDE_SCENARIOS
from rawmill_gym.process.plant import Mismatch, Scenario
from rawmill_gym.process.streams import Months
from rawmill_gym.process.table.dynamics import TableScenario
from rawmill_gym.process.table.generated import STABLE, STANDARD
from rawmill_gym.support.errors import check_choice
from rawmill_gym.support.text import markdown_table

FIRST_SEED = 1000  # the method was developed on other seeds
TABLE_MILL, OXIDE_MILL = "RawMill-v0", "RawMillChem-v0"
PARTS = ("gains", "no-effect", "tuning")
NO_EFFECT_HOURS = (150, 400, 2000)
WITH_STOPS = "table mill, a stop every 16 h"


def changed(mismatch: Mismatch | None = None, **law: Any) -> Scenario:
    new_law = dataclasses.replace(STANDARD.law, **law)
    return dataclasses.replace(STANDARD, law=new_law, mismatch=mismatch or Mismatch())


def steps_and_cycles(rows: int = 40_000) -> Scenario:
    """Disturbances of another form than the fit's: a new bench every 30 h, and a daily cycle."""
    [table] = STANDARD.tables(Months.training([0]), rows, 1.0)
    random, columns = np.random.RandomState(0), table.columns
    for name, centre, size in (("lim0", 65.0, 3.0), ("add0", 2.8, 0.5)):
        benches = random.normal(size=rows)[np.cumsum(random.uniform(size=rows) < 1 / 30)]
        columns[name] = centre + size * (benches + 0.4 * np.sin(np.arange(rows) * np.pi / 12))
    columns["clay0"] = 100 - columns["lim0"] - columns["add0"]
    return TableScenario(name="steps", table=table)


PLANTS = {
    "table mill, standard": (TABLE_MILL, STANDARD),
    "oxide mill, standard": (OXIDE_MILL, OXIDE_SCENARIOS["standard"]),
    "table mill, stable": (TABLE_MILL, STABLE),
    WITH_STOPS: (TABLE_MILL, STANDARD),
    "table mill, half the gain": (TABLE_MILL, changed(Mismatch(gain=0.5))),
    "table mill, 1.4 times the gain": (TABLE_MILL, changed(Mismatch(gain=1.4))),
    "table mill, twice the lags": (TABLE_MILL, changed(Mismatch(0.7, 2, 2))),
    "table mill, drift of 3 h and 40 h": (TABLE_MILL, changed(fast_hours=3, slow_hours=40)),
    "table mill, steps and a daily cycle": (TABLE_MILL, steps_and_cycles()),
    "oxide mill, lab-faults": (OXIDE_MILL, OXIDE_SCENARIOS["lab-faults"]),
}


def twins(name: str, seeds: int) -> list[Identification]:
    """The identifications that gave a twin."""
    env_id, scenario = PLANTS[name]
    logs = logs_under_pid(env_id, FIRST_SEED, seeds, scenario=scenario)
    if name == WITH_STOPS:
        logs = [dataclasses.replace(log, runs=np.arange(len(log)) // 16) for log in logs]
    answers = [identify(log, scenario.specification, windows=False) for log in logs]
    return [answer for answer in answers if isinstance(answer, Identification)]


def gain_row(name: str, seeds: int) -> list[str]:
    _, scenario = PLANTS[name]
    truth = np.diagonal(scenario.nominal.gains) * scenario.mismatch.gain
    found = twins(name, seeds)
    gains, lows, highs = np.transpose([each.loops[0].estimates["gain"] for each in found])
    alone = np.array([each.loops[0].gain_without_prior.value for each in found])
    additive = np.array([each.loops[1].estimates["gain"].value for each in found])

    def within(values: Any, true_value: float) -> str:
        return str(np.sum(abs(values / true_value - 1) <= 0.25))

    return [
        name,
        f"{truth[0]:.2f}",
        f"{np.mean([each.loops[0].expected_gain for each in found]):.2f}",
        f"{np.median(gains):.2f} ({gains.min():.2f} to {gains.max():.2f})",
        within(gains, truth[0]),
        within(alone, truth[0]),
        str(np.sum((lows <= truth[0]) & (truth[0] <= highs))),
        within(additive, truth[1]),
        str(len(found)),
    ]


def count_twins(logs: list[Log]) -> str:
    answers = [identify(log, STANDARD.specification, windows=False) for log in logs]
    return str(sum(isinstance(answer, Identification) for answer in answers))


def no_effect_rows(seeds: int) -> list[list[str]]:
    """Twins by kind of log and by length; last, those of logs whose feeds do act."""
    columns = [
        logs_without_effect(FIRST_SEED, seeds, hours)
        | {"for comparison: sound logs": logs_under_pid(TABLE_MILL, FIRST_SEED, seeds, hours)}
        for hours in NO_EFFECT_HOURS
    ]
    return [[kind, *(count_twins(logs[kind]) for logs in columns)] for kind in columns[0]]


def true_score(env_id: str, policy: Path) -> float:
    """On the 200 evaluation months of the plant's standard scenario."""
    envs, suite = make_batch(env_id, 200), Suite(200)
    stds = [run_months(envs, make_policy(p, envs), suite).metrics["std"] for p in (policy, "pid")]
    return float(relative_score(*stds).mean())


def tuning_row(name: str, seeds: int) -> list[str]:
    env_id, _ = PLANTS[name]
    promised, scores = [], []
    with tempfile.TemporaryDirectory() as folder:
        twin, settings = Path(folder, "twin.json"), Path(folder, "settings.json")
        for found in twins(name, seeds):
            found.twin.save(twin)
            [tuning] = tune([("pid-tuned", Contest(scenario=twin))], Budget())
            tuning.save(settings)
            promised.append(tuning.scores.mean())
            scores.append(true_score(env_id, settings))
    return [
        name,
        f"{np.median(promised):.3f}",
        f"{np.median(scores):.3f} ({min(scores):.3f} to {max(scores):.3f})",
        str(sum(score <= 0.97 for score in scores)),
        str(sum(score > 1.02 for score in scores)),
    ]


def main(part: Annotated[str, typer.Argument(help=", ".join(PARTS))], seeds: int = 10) -> None:
    """Each log is 2,000 hours under `pid`, unless a column says less. Counts are out of `seeds`."""
    if check_choice("part", part, PARTS) == "no-effect":
        header = ["log", *(f"twins from {hours:,} h" for hours in NO_EFFECT_HOURS)]
        print(markdown_table(header, no_effect_rows(seeds)))
    elif part == "gains":
        header = ["plant", "true gain", "prior", "found: median (range)", "within 25 %"]
        header += ["without prior", "in interval", "additive within 25 %", "twins"]
        print(markdown_table(header, [gain_row(name, seeds) for name in PLANTS]))
    else:
        header = ["plant", "score on the twin", "on the true plant", "at most 0.97", "over 1.02"]
        print(markdown_table(header, [tuning_row(name, seeds) for name in list(PLANTS)[:2]]))


if __name__ == "__main__":
    run_script(main)
