"""The optimisation at the heart of every DMC and MPC here: from a free response to moves."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rawmill_gym.control.least_squares import solve_least_squares
from rawmill_gym.control.model_checks import warn
from rawmill_gym.control.move_problem import MoveProblem, StackedProblem
from rawmill_gym.control.plan import Outcome, Plan
from rawmill_gym.control.qp_daqp import all_finite, dense_programme, least_moves
from rawmill_gym.control.responses import dynamic_matrix
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array

if TYPE_CHECKING:
    from rawmill_gym.control.qp_cvxpy import CvxpyProgramme


class FixedModel(NamedTuple):
    """A model that does not change, with its unconstrained gain computed once."""

    dynamics: Array
    gain: Array


class Planner:
    """Solves a `MoveProblem` for a batch of plants with these numbers of outputs and inputs.

    The unconstrained answer comes from least squares by QR. Only plants for which it breaks a
    limit go on to the quadratic programme. Threads may share a planner.

    >>> planner = Planner(MoveProblem(1, 1, move_weights=0.0), outputs=1, inputs=1)
    >>> planner.plan([[[2.0]]], free_response=[[[0.0]]], setpoints=1.0, last_inputs=[[0.0]]).moves
    array([[[0.5]]])
    """

    def __init__(self, problem: MoveProblem, outputs: int, inputs: int) -> None:
        self.problem = problem
        self.stacked = StackedProblem.of(problem, outputs, inputs)
        self._model_shape = (problem.prediction_horizon, outputs, inputs)
        self._programme: CvxpyProgramme | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_programme": None}  # a solved cvxpy problem cannot be pickled

    def fix(self, step_response: ArrayLike) -> FixedModel:
        """Prepare a step response ([batch,] p, outputs, inputs) for many calls of `plan`."""
        dynamics = self._dynamics(step_response)
        return FixedModel(dynamics, self._least_squares(dynamics, np.eye(dynamics.shape[-2])))

    def plan(
        self,
        model: ArrayLike | FixedModel,
        free_response: ArrayLike,
        setpoints: ArrayLike,
        last_inputs: ArrayLike,
    ) -> Plan:
        """Plan the next moves.

        Args:
            model: a step response ([batch,] p, outputs, inputs), or what `fix` made of one.
            free_response: the outputs y(k+1)..y(k+p) if no move is made, (batch, p, outputs).
            setpoints: broadcast to the shape of `free_response`, or (batch, outputs).
            last_inputs: u(k-1), (batch, inputs).
        """
        free = np.asarray(free_response, dtype=float)
        if free.shape[1:] != self._model_shape[:2]:
            raise InputError(
                f"free_response must be (batch, *{self._model_shape[:2]}), not {free.shape}."
            )
        batch = len(free)
        last = np.asarray(last_inputs, dtype=float)
        if last.shape != (batch, self.stacked.inputs):
            raise InputError(
                f"last_inputs must be {(batch, self.stacked.inputs)}, not {last.shape}."
            )
        wanted = _spread_setpoints(setpoints, free.shape).reshape(batch, -1)
        free = free.reshape(batch, -1)
        held = np.tile(last, self.problem.control_horizon)
        fixed = model if isinstance(model, FixedModel) else None
        dynamics = fixed.dynamics if fixed else self._dynamics(model)
        dynamics = np.broadcast_to(dynamics, (batch, *dynamics.shape[-2:]))
        data = (dynamics, free, wanted, held)

        with np.errstate(invalid="ignore", over="ignore"):  # such rows are reported as failed
            errors = (wanted - free)[..., None]
            moves = fixed.gain @ errors if fixed else self._least_squares(dynamics, errors)
            outcomes = np.where(all_finite(moves), Outcome.UNSOLVED, Outcome.NOT_UNIQUE)
            moves = self._respect_limits(moves[..., 0], *data)
            if self.problem.solver == "cvxpy":
                self._solve_by_cvxpy(moves, outcomes, *data)
            failed = ~all_finite(moves, held)
            outcomes = np.where(failed, outcomes, self.stacked.ramping(last))
        if failed.any():
            outcomes[~all_finite(*data)] = Outcome.NOT_FINITE
            moves[failed] = 0.0
        if not moves.any() and not dynamics.any():
            warn(
                "The step response is 0 all over the horizon, so no move will be made. Make "
                "prediction_horizon longer than the dead time."
            )
        moves = moves.reshape(batch, self.problem.control_horizon, -1)
        return Plan(moves, failed)._because(outcomes)

    def _dynamics(self, step_response: Any) -> Array:
        steps = np.asarray(step_response, dtype=float)
        if steps.shape[-3:] != self._model_shape:
            raise InputError(
                f"The step response must be (..., *{self._model_shape}), not {steps.shape}."
            )
        return dynamic_matrix(steps, self.problem.control_horizon)

    def _least_squares(self, dynamics: Array, errors: Array) -> Array:
        return solve_least_squares(*self.stacked.squares(dynamics, errors))

    def _respect_limits(
        self, moves: Array, dynamics: Array, free: Array, wanted: Array, held: Array
    ) -> Array:
        stacked = self.stacked
        inputs = held + moves @ stacked.accumulate.T
        outside = (inputs < stacked.input_low) | (inputs > stacked.input_high)
        breaks = (outside | (np.abs(moves) > stacked.move)).any(axis=1)
        if stacked.softened.size:
            outputs = free + (dynamics @ moves[..., None])[..., 0]
            breaks |= ((outputs < stacked.output_low) | (outputs > stacked.output_high)).any(axis=1)
        if breaks.any():
            dynamics, free, wanted, held = (part[breaks] for part in (dynamics, free, wanted, held))
            found = dense_programme(stacked, dynamics, free, wanted, held).solve(
                lambda: least_moves(stacked, dynamics, free, held)
            )
            moves[breaks] = stacked.clip(found[:, : moves.shape[1]], held)
        return moves

    def _solve_by_cvxpy(self, moves: Array, outcomes: Array, *data: Array) -> None:
        """Replace the `moves` and `outcomes` that were found without the extra constraints."""
        from rawmill_gym.control import qp_cvxpy  # cvxpy is slow to import

        with qp_cvxpy.LOCK:
            if self._programme is None:
                self._programme = qp_cvxpy.CvxpyProgramme(self.problem, self.stacked)
            for row in np.flatnonzero(all_finite(*data)):
                parts = (part[row] for part in (*data, moves))
                moves[row], outcomes[row] = self._programme.solve(*parts)


def _spread_setpoints(setpoints: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Set points of `shape` (batch, p, outputs). Rows of a matrix are periods, or else plants."""
    given, (batch, periods, outputs) = np.asarray(setpoints, dtype=float), shape
    if given.ndim == 2 and len(given) == batch > 1:
        if batch == periods and (given != given[0]).any():
            raise InputError(
                f"setpoints of shape {given.shape} could be by plant or by period. Give "
                f"{(batch, 1, outputs)} for the first, or {(1, periods, outputs)} for the second."
            )
        given = given[:, None]
    try:
        return np.broadcast_to(given, shape)
    except ValueError:
        raise InputError(
            f"setpoints must be (batch, outputs) or broadcast to (batch, p, outputs) = {shape}, "
            f"not {np.shape(setpoints)}."
        ) from None
