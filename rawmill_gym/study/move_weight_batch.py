"""Many move weights of the study's DMC, tried in one batch."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from rawmill_gym.baselines.adaptive_dmc import AdaptiveDMC, AdaptiveDMCSettings
from rawmill_gym.baselines.pid import PIDLoops, PIDSettings
from rawmill_gym.control import Planner
from rawmill_gym.control.planner import Plan
from rawmill_gym.envs.interface import Interface
from rawmill_gym.process.metrics import relative_score
from rawmill_gym.study.month_set import MonthSet
from rawmill_gym.support.types import Array

# Larger temporaries are mapped afresh in every period, which costs half as much again as the solve.
_VALUES_AT_ONCE = 200_000


def sweep_move_weights(
    month_set: MonthSet,
    settings: AdaptiveDMCSettings,
    opening: PIDSettings,
    factors: Sequence[float],
) -> Array:
    """The mean score on training months for each factor on the move weights, (factors,).

    The reference is the PID that also opens the month.
    """
    rows = np.repeat(factors, month_set.suite.count)
    controller = SweptDMC(month_set.interface, settings, opening, rows)
    spread = month_set.repeated(len(factors)).run(controller).metrics["std"]
    by_factor = {key: values.reshape(len(factors), -1) for key, values in spread.items()}
    return relative_score(by_factor, month_set.run_pid(opening).metrics["std"]).mean(axis=1)


class SweptDMC(AdaptiveDMC):
    """Multiplies the move weights by one of `factors` in each row.

    A PID with the `opening` settings acts until the first fit. The rows must start their months
    together, and the plans are unconstrained.
    """

    def __init__(
        self,
        interface: Interface,
        settings: AdaptiveDMCSettings,
        opening: PIDSettings,
        factors: Array,
    ) -> None:
        super().__init__(interface, settings)
        self._opening, self._pid = opening, PIDLoops(interface, opening)
        self._planner = _SweptPlanner(self._planner, factors)


class _SweptPlanner(Planner):
    """Weighing the moves f times more equals dividing the model and the errors by sqrt(f)."""

    def __init__(self, planner: Planner, factors: Array) -> None:
        super().__init__(planner.problem, outputs=2, inputs=2)
        free_moves = dataclasses.replace(planner.problem, move_weights=0.0)
        groups = ((planner, factors > 0), (Planner(free_moves, 2, 2), factors == 0))
        p, m = self.problem.prediction_horizon, self.problem.control_horizon
        size = max(1, _VALUES_AT_ONCE // (4 * m * (p + m)))
        self._blocks = [
            (solver, np.flatnonzero(chosen)[first : first + size])
            for solver, chosen in groups
            for first in range(0, chosen.sum(), size)
        ]
        self._scales = np.where(factors > 0, factors, 1.0)[:, None, None] ** -0.5

    def plan(self, model: Any, free_response: Any, setpoints: Any, last_inputs: Any) -> Plan:
        steps, errors = model * self._scales[..., None], (free_response - setpoints) * self._scales
        batch = len(errors)
        plan = Plan(np.empty((batch, self.problem.control_horizon, 2)), np.empty(batch, bool))
        for planner, rows in self._blocks:
            part = planner.plan(steps[rows], errors[rows], 0.0, last_inputs[rows])
            plan.moves[rows], plan.failed[rows] = part
        return plan
