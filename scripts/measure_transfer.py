"""Run the fleet's entries, untouched, on mills that they never met. Prints a Markdown table.

Each cell is the silo's std over that of `hold` in the same month, averaged over the moduli and the
months, and in brackets the share of months in which it is above 1.
"""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from rawmill_gym import make_policy
from rawmill_gym.baselines.catalog import tuned_path
from rawmill_gym.benchmark.policies.finding import reference_of
from rawmill_gym.cli.terminal import run_script
from rawmill_gym.envs.making import make_batch
from rawmill_gym.envs.rollout import Suite, run_months
from rawmill_gym.envs.tracks import TRACKS
from rawmill_gym.plantdata.identification import Identification, identify
from rawmill_gym.plantdata.reading.log_file import read_log
from rawmill_gym.plantdata.simulated_log import logs_under_pid
from rawmill_gym.process.metrics import relative_score
from rawmill_gym.process.plant import Mismatch, Scenario
from rawmill_gym.process.table.generated import STANDARD
from rawmill_gym.support.text import markdown_table

DATA = Path(__file__).parents[1] / "data"
TABLE_MILL, OXIDE_MILL = "RawMill-v0", "RawMillChem-v0"
POLICIES = {
    "the fleet's PID": reference_of(TRACKS["fleet"]).makers[0],
    "mpc-adaptive": lambda envs: make_policy(tuned_path("mpc-adaptive", "fleet"), envs),
    "apg-fleet": lambda envs: make_policy("apg-fleet", envs),
}


def unannounced(**factors: float) -> dict[str, Any]:
    return {"scenario": dataclasses.replace(STANDARD, mismatch=Mismatch(**factors))}


def twin_of(log: Any) -> Scenario:
    found = identify(log, STANDARD.specification, windows=False)
    assert isinstance(found, Identification)
    return found.twin


def mills() -> dict[str, tuple[str, dict[str, Any]]]:
    [oxide_log] = logs_under_pid(OXIDE_MILL, 0, 1)
    calm = {"limestone_slow_drift": 1, "additive_slow_drift": 0.15, "additive_fast_drift": 0.15}
    table_mills = {
        "`standard`": {},
        "a quarter of its gain": unannounced(gain=0.25),
        "four times its gain": unannounced(gain=4),
        "four times its lags": unannounced(time_constant=4, dead_time=4),
        "a laboratory delay of 4 h": {"mill": {"lab_delay_hours": 4}},
        "feeds near 75 % and 4.3 %": {"mill": calm | {"limestone_feed": 75, "additive_feed": 4.3}},
        "feeds near 55 % and 1.4 %": {"mill": calm | {"limestone_feed": 55, "additive_feed": 1.4}},
        "an additive that raises SM": {"mill": {"sm_gain": 0.35}},
        "a sample every 2 h": {"sample_hours": 2},
        "a sample every 0.5 h": {"sample_hours": 0.5},
        "twin of the example log": {
            "scenario": twin_of(read_log(DATA / "logs/simulated-mill.csv"))
        },
        "twin of an oxide mill's log": {"scenario": twin_of(oxide_log)},
    }
    oxide_mills = {
        f"oxide mill, `{name}`": {"scenario": name} for name in ("standard", "quarry", "lab-faults")
    }
    return {name: (TABLE_MILL, keywords) for name, keywords in table_mills.items()} | {
        name: (OXIDE_MILL, keywords) for name, keywords in oxide_mills.items()
    }


def main(months: int = 100) -> None:
    """The offset is the largest mean error of a modulus under the last two, in half bands."""
    rows = []
    for name, (env_id, keywords) in mills().items():
        envs = make_batch(env_id, months, observe=["silo"], **keywords)
        specification = envs.settings.interface.specification
        held = run_months(envs, make_policy("hold", envs), Suite(months)).metrics["silo_std"]
        runs = [run_months(envs, make(envs), Suite(months)) for make in POLICIES.values()]
        scores = [relative_score(run.metrics["silo_std"], held) for run in runs]
        means = [[run.trace[f"silo_{key}"].mean() for key in held] for run in runs[1:]]
        offset = np.abs(np.subtract(means, specification.targets) / specification.bands).max()
        cells = [f"{each.mean():.2f} ({(each > 1).mean():.0%})" for each in scores]
        rows.append([name, *cells, f"{offset:.2f}"])
    print(markdown_table(["mill", *POLICIES, "offset"], rows).replace("\\`", "`"))


if __name__ == "__main__":
    run_script(main)
