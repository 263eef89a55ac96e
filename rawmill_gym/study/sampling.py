"""The study's conjecture: both controllers at shorter periods and on steadier materials."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from rawmill_gym.baselines.adaptive_dmc import AdaptiveDMCSettings
from rawmill_gym.baselines.pid import PIDSettings
from rawmill_gym.process.metrics import relative_score
from rawmill_gym.study.month_set import MonthSet, plain
from rawmill_gym.study.move_weight_batch import SweptDMC, sweep_move_weights
from rawmill_gym.study.size_and_grids import Design

SCENARIOS = ("standard", "stable")
PERIODS = (1.0, 0.5, 0.25)
TREATMENTS = ("published", "rescaled", "retuned")


class Case(NamedTuple):
    """A scenario at a period, with one of the `TREATMENTS` of both controllers' settings."""

    scenario: str
    sample_hours: float
    treatment: str

    def __str__(self) -> str:
        return f"{self.scenario}, {self.sample_hours:g} h, {self.treatment}"


CASES = [Case(s, hours, t) for t in TREATMENTS for s in SCENARIOS for hours in PERIODS]


def rescaled(sample_hours: float) -> tuple[PIDSettings, AdaptiveDMCSettings]:
    """The study's settings, changed so that each covers the same hours at another period.

    The PID's gains are per hour already. The move weights grow by 1 / Ts^2, which keeps the cost
    a sum over time of squared errors and squared feed rates, e' W e + (du / Ts)' R (du / Ts).
    """
    pid, dmc = PIDSettings(), AdaptiveDMCSettings()
    counted = ("taps", "pid_periods", "prediction_horizon", "control_horizon")
    changes: dict[str, Any] = {name: round(getattr(dmc, name) / sample_hours) for name in counted}
    changes["forgetting"] = dmc.forgetting**sample_hours
    held = round(pid.held_periods / sample_hours)
    return (
        dataclasses.replace(pid, held_periods=held),
        _times(dataclasses.replace(dmc, **changes), sample_hours**-2, "move_weights"),
    )


def run_case(design: Design, case: Case) -> dict[str, Any]:
    """DMC's `score` in each month against the PID of the same case, and both mean stds.

    `gain_factor` and `move_factor` are what retuning chose, and otherwise 1.
    """
    pid, dmc = rescaled(1.0 if case.treatment == "published" else case.sample_hours)
    gain_factor = move_factor = 1.0
    if case.treatment == "retuned":
        training = design.training(case.scenario, case.sample_hours)
        gain_factor = _best_gain_factor(training, pid, design.retuned_gains)
        pid = _times(pid, gain_factor, "kp", "ki", "kd")
        scores = sweep_move_weights(training, dmc, pid, design.retuned_moves)
        move_factor = design.retuned_moves[scores.argmin()]
    month_set = design.evaluation(case.scenario, case.sample_hours)
    controller = SweptDMC(
        month_set.interface, dmc, pid, np.full(month_set.suite.count, move_factor)
    )
    runs = {"pid": month_set.run_pid(pid), "dmc": month_set.run(controller)}
    spreads = {name: run.metrics["std"] for name, run in runs.items()}
    means = {name: {key: std[key].mean() for key in std} for name, std in spreads.items()}
    factors = {"gain_factor": gain_factor, "move_factor": move_factor}
    return plain({"score": relative_score(spreads["dmc"], spreads["pid"]), "std": means} | factors)


def _best_gain_factor(month_set: MonthSet, pid: PIDSettings, factors: tuple[float, ...]) -> float:
    spreads = {
        f: month_set.run_pid(_times(pid, f, "kp", "ki", "kd")).metrics["std"] for f in factors
    }
    return min(factors, key=lambda factor: relative_score(spreads[factor], spreads[1.0]).mean())


def _times(settings: Any, factor: float, *names: str) -> Any:
    changes = {name: np.multiply(getattr(settings, name), factor).tolist() for name in names}
    return dataclasses.replace(settings, **changes)
