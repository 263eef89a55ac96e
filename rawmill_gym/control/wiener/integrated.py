"""The quadratic programme that chooses the moves and the steady state at once."""

import numpy as np

from rawmill_gym.control.plan import Outcome, Plan, outcomes_of
from rawmill_gym.control.planner import Planner
from rawmill_gym.control.qp_daqp import DenseProgramme, all_finite, dense_programme, least_moves
from rawmill_gym.control.responses import dynamic_matrix
from rawmill_gym.control.wiener.forecast import Forecast
from rawmill_gym.control.wiener.steady_state import SteadyProblem, solve_linear
from rawmill_gym.support.types import Array

_RIDGE = 1e-9  # with more inputs than outputs, tracking alone leaves the steady inputs open


def solve_integrated(
    planner: Planner, forecast: Forecast, steady: SteadyProblem, gamma: float
) -> tuple[Plan, Array]:
    """The plan, and the steady problem's x.

    Where the steady limits cannot be met, x is the linear programme's, which misses them least.
    """
    (batch, inputs), horizon = steady.inputs.shape, planner.problem.control_horizon
    dynamics = dynamic_matrix(forecast.step_response, horizon)
    free, held = forecast.free_response.reshape(batch, -1), np.tile(steady.inputs, horizon)
    unmoved = np.tile(steady.outputs, planner.problem.prediction_horizon)
    tracking = dense_programme(planner.stacked, dynamics, free, unmoved, held)
    solution = _with_steady_inputs(tracking, planner, steady, gamma).solve(
        lambda: np.hstack(
            [solve_linear(steady), least_moves(planner.stacked, dynamics, free, held)]
        )
    )
    moves = planner.stacked.clip(solution[:, inputs : inputs * (1 + horizon)], held)
    moves, change = moves.reshape(batch, -1, inputs), solution[:, :inputs]
    stuck, outcomes = ~all_finite(solution), np.zeros(batch, dtype=int)
    if stuck.any():
        change[stuck] = solve_linear(SteadyProblem(*(part[stuck] for part in steady)))
        setpoints = steady.outputs[:, None] + change[:, None] @ steady.gain.mT
        data = (forecast.step_response, forecast.free_response, setpoints, steady.inputs)
        plan = planner.plan(*(part[stuck] for part in data))
        moves[stuck], outcomes[stuck] = plan.moves, outcomes_of(plan)
    return Plan(moves, outcomes > Outcome.RAMPING)._because(outcomes), change


def _with_steady_inputs(
    tracking: DenseProgramme, planner: Planner, steady: SteadyProblem, gamma: float
) -> DenseProgramme:
    """The programme over (x, moves, slacks), with the set point `outputs + gain x`."""
    batch, limited, inputs = steady.rows.shape
    gain = np.tile(steady.gain, (1, planner.problem.prediction_horizon, 1))
    weighted = gain * np.sqrt(planner.stacked.output_weights)[:, None]
    ridge = np.sqrt(_RIDGE) * np.linalg.norm(weighted, axis=(1, 2))[:, None]
    _, terms, unknowns = tracking.matrix.shape
    matrix = np.zeros((batch, terms + inputs, inputs + unknowns))
    matrix[:, :terms, inputs:] = tracking.matrix
    matrix[:, : gain.shape[1], :inputs] = -weighted
    # |r x + gamma c / 2r|^2 is the ridge, the steady cost gamma c' x, and a constant.
    matrix[:, terms:, :inputs] = ridge[..., None] * np.eye(inputs)
    rows = np.pad(tracking.rows, ((0, 0), (0, limited), (inputs, 0)))
    rows[:, tracking.rows.shape[1] :, :inputs] = steady.rows
    return DenseProgramme(
        matrix,
        np.hstack([tracking.target, -gamma / 2 * steady.prices / ridge]),
        rows,
        np.hstack([steady.low[:, :inputs], tracking.low, steady.low[:, inputs:]]),
        np.hstack([steady.high[:, :inputs], tracking.high, steady.high[:, inputs:]]),
    )
