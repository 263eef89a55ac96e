"""DMC's quadratic programme, stated in cvxpy so that a user can add constraints."""

import threading
import warnings
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np

from rawmill_gym.control.conic_scaling import ScaledConic, scale_conic
from rawmill_gym.control.move_problem import MoveProblem, StackedProblem, Trajectories
from rawmill_gym.control.plan import Outcome
from rawmill_gym.control.qp_daqp import nonzero
from rawmill_gym.support.types import Array

# At its defaults a solver may break a limit by 1e-3.
_ACCURACY = {"tol_gap_abs": 1e-13, "tol_gap_rel": 1e-13, "tol_feas": 1e-11}
_TOLERANCE = 1e-6
# A programme's parameters, cvxpy's counters and the warning filters are all shared state.
LOCK = threading.RLock()


class CvxpyProgramme:
    """The programme with its data as parameters, so that cvxpy compiles it once. Hold `LOCK`.

    The solver's variables are the moves and slacks over units that make them about 1.
    """

    def __init__(self, problem: MoveProblem, stacked: StackedProblem) -> None:
        predictions, unknowns = len(stacked.output_weights), len(stacked.move_weights)
        self._stacked, self._inputs = stacked, unknowns // problem.control_horizon
        shapes: dict[str, Any] = dict.fromkeys(["effects", "weighted"], (predictions, unknowns))
        shapes |= dict.fromkeys(["free", "errors", "slack_unit"], predictions)
        shapes |= dict.fromkeys(["unit", "move_costs", "held", "down", "up"], unknowns)
        self._data = data = {name: cp.Parameter(shape) for name, shape in shapes.items()}
        self._scaled, slack = cp.Variable(unknowns), cp.Variable(predictions)

        moves = cp.multiply(data["unit"], self._scaled)
        changes = stacked.accumulate @ moves
        outputs = data["free"] + data["effects"] @ self._scaled
        cost = (
            cp.sum_squares(data["weighted"] @ self._scaled - data["errors"])
            + cp.sum_squares(cp.multiply(data["move_costs"], self._scaled))
            + cp.sum_squares(slack)
        )
        softened = outputs - cp.multiply(data["slack_unit"], slack)
        limits = [
            (changes - data["up"], stacked.input_high),
            (data["down"] - changes, stacked.input_low),
            (moves - _finite(stacked.move), stacked.move),
            (-moves - _finite(stacked.move), stacked.move),
            (softened - _finite(stacked.output_high), stacked.output_high),
            (_finite(stacked.output_low) - softened, stacked.output_low),
        ]
        self._extra: list[Any] = []
        if problem.constraints is not None:
            self._extra += problem.constraints(
                Trajectories(
                    moves.reshape((problem.control_horizon, -1), order="C"),
                    (data["held"] + changes).reshape((problem.control_horizon, -1), order="C"),
                    outputs.reshape((problem.prediction_horizon, -1), order="C"),
                )
            )
        kept = [gap[np.isfinite(limit)] <= 0 for gap, limit in limits if np.isfinite(limit).any()]
        self._programme = cp.Problem(cp.Minimize(cost), kept + self._extra)

    def solve(
        self, dynamics: Array, free: Array, setpoints: Array, held: Array, guide: Array
    ) -> tuple[Array, Outcome]:
        """One plant's stacked moves, which are NaN unless the outcome is `SOLVED`.

        `guide` is the answer without the extra constraints. It sets the units, and stands in
        where it meets those constraints and the interior-point method does no better.
        """
        stacked = self._stacked

        def cost(moves: Array) -> float:
            outputs = free + dynamics @ moves
            misses = stacked.output_weights @ (outputs - setpoints) ** 2
            excess = stacked.slack_weight @ stacked.excess(outputs) ** 2
            return misses + stacked.move_weights @ moves**2 + excess

        def load(size: float) -> Array:
            """Fill the parameters for a cost of about size^2, and return the moves' units."""
            roots = np.sqrt(stacked.output_weights)
            strength = np.sqrt(stacked.output_weights @ dynamics**2 + stacked.move_weights)
            unit = np.resize(size / nonzero(strength[: self._inputs]), len(guide))
            span = np.minimum(stacked.move, stacked.input_high - stacked.input_low)
            unit = np.where(span > 0, np.minimum(unit, span), unit)
            down, up = stacked.room(held)
            values = {
                "effects": dynamics * unit,
                "weighted": roots[:, None] * dynamics * unit / size,
                "free": free,
                "errors": roots * (setpoints - free) / size,
                "slack_unit": size / np.sqrt(stacked.slack_weight),
                "unit": unit,
                "move_costs": np.sqrt(stacked.move_weights) * unit / size,
                "held": held,
                "down": _finite(down),
                "up": _finite(up),
            }
            for name, value in values.items():
                self._data[name].value = value
            return unit

        known = np.isfinite(guide).all()
        least = cost(guide if known else np.zeros(len(guide)))
        size = np.sqrt(max(least, stacked.output_weights @ (setpoints - free) ** 2)) or 1.0
        unit = load(size)
        conic, *chain = self._conic_form()
        if conic.demand > 100:  # an extra constraint asks for far more than the set points do
            unit = load(size * conic.demand)
            conic, *chain = self._conic_form()
        found, outcome = self._run(conic, *chain)
        moves = stacked.clip(found * unit, held)
        if not (np.abs(moves / unit - found).max() <= _TOLERANCE and self._allows(moves / unit)):
            moves = np.full(len(guide), np.nan)
        agreed = np.abs(moves - guide) <= _TOLERANCE * np.minimum(unit, np.abs(guide).max())
        better = cost(moves) < least * (1 - 1e-9)
        if known and not agreed.all() and not better and self._allows(guide / unit):
            moves = guide
        return moves, Outcome.SOLVED if np.isfinite(moves).all() else outcome

    def _conic_form(self) -> tuple[ScaledConic, Any, Any]:
        data, chain, inverse = self._programme.get_problem_data(cp.CLARABEL, solver_opts={})
        first = data[cp.settings.PARAM_PROB].var_id_to_col[self._scaled.id]
        return scale_conic(data, slice(first, first + self._scaled.size)), chain, inverse

    def _run(self, conic: ScaledConic, chain: Any, inverse: Any) -> tuple[Any, Outcome]:
        """The scaled moves or NaN, and what to call it if they turn out to be no answer."""
        try:
            with warnings.catch_warnings():
                # "Inaccurate" here means short of _ACCURACY, which is near rounding error.
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                raw = chain.solve_via_data(self._programme, conic.data, solver_opts={**_ACCURACY})
                fields = {name: getattr(raw, name) for name in dir(raw) if name[0] != "_"}
                fields |= {"x": raw.x * conic.columns, "z": raw.z / conic.rows}
                self._programme.unpack_results(SimpleNamespace(**fields), chain, inverse)
        except cp.SolverError:
            return np.nan, Outcome.UNSOLVED
        if self._programme.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return self._scaled.value, Outcome.UNSOLVED
        infeasible = self._extra and self._programme.status.startswith(cp.INFEASIBLE)
        return np.nan, Outcome.INFEASIBLE if infeasible else Outcome.UNSOLVED

    def _allows(self, scaled: Array) -> bool:
        """Whether the extra constraints hold, each to a millionth of what a move does to it."""
        rules = [rule for rule in self._extra if isinstance(rule, cp.Constraint)]
        if any(part.value is None for rule in rules for part in _others(rule, self._scaled)):
            return False
        sides = []
        for point in (scaled + np.sin(np.arange(1, len(scaled) + 1)), scaled):
            self._scaled.value = point
            sides.append([np.hstack([np.ravel(a.value) for a in rule.args]) for rule in rules])
        return all(
            np.max(rule.violation()) <= _TOLERANCE * np.fmax(abs(far - at), 1e-6 * abs(at)).max()
            for rule, far, at in zip(rules, *sides, strict=True)
        )


def _others(rule: Any, moves: Any) -> list[Any]:
    """The variables that the user has added."""
    return [variable for variable in rule.variables() if variable is not moves]


def _finite(limits: Array) -> Array:
    return np.where(np.isfinite(limits), limits, 0.0)
