"""MPC-NPL, and three ways to give it the cheapest set point."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rawmill_gym.control.move_problem import Limits, MoveProblem
from rawmill_gym.control.plan import Explained, Outcome, Plan, outcomes_of
from rawmill_gym.control.planner import Planner
from rawmill_gym.control.qp_daqp import all_finite
from rawmill_gym.control.wiener.forecast import Forecast
from rawmill_gym.control.wiener.integrated import solve_integrated
from rawmill_gym.control.wiener.steady_state import Economics, SteadyOptimiser, solve_linear
from rawmill_gym.support.errors import InputError, check_integer, check_number
from rawmill_gym.support.types import Array, Mask


class MPCNPL:
    """MPC with nonlinear prediction and linearisation: one quadratic programme a period.

    The free response comes from the nonlinear model, and the effect of the moves from its
    linearisation at the present point.

    >>> from rawmill_gym.control.wiener import WienerModel
    >>> model = WienerModel([[[1.0]]], np.square)
    >>> mpc = MPCNPL(MoveProblem(1, 1, move_weights=0.0), outputs=1, inputs=1)
    >>> mpc.plan(model.forecast(model.rest([[1.0]]), horizon=1), setpoints=2.0).moves.round(6)
    array([[[0.5]]])
    """

    def __init__(self, problem: MoveProblem, outputs: int, inputs: int) -> None:
        self.planner = Planner(problem, outputs, inputs)

    def plan(self, forecast: Forecast, setpoints: ArrayLike) -> Plan:
        """Plan the moves towards `setpoints`, shaped as for `Planner.plan`."""
        return self.planner.plan(
            forecast.step_response, forecast.free_response, setpoints, forecast.last_inputs
        )


class _MovesAndTarget(NamedTuple):
    moves: Array
    failed: Mask
    target_inputs: Array
    setpoints: Array
    valid_for: Array


class EconomicPlan(Explained, _MovesAndTarget):  # type: ignore[misc]
    """The moves, and the steady state that they lead to. Batch first.

    Attributes:
        moves: (batch, m, inputs); 0 where the solve `failed` (batch,).
        target_inputs, setpoints: the chosen steady inputs and outputs. Where the solve failed,
            they are the last inputs and 0.
        valid_for: for how many more periods that target stands, (batch,).
    """


class _EconomicMPC(ABC):
    def __init__(
        self, problem: MoveProblem, outputs: int, inputs: int, steady_limits: Limits | None = None
    ) -> None:
        self._mpc = MPCNPL(problem, outputs, inputs)
        frozen = self._mpc.planner.stacked.move[:inputs] == 0
        self._optimiser = SteadyOptimiser(steady_limits or problem.limits, outputs, inputs, frozen)
        self._shape = (problem.prediction_horizon, outputs, inputs)

    def plan(
        self, forecast: Forecast, economics: Economics, previous: EconomicPlan | None = None
    ) -> EconomicPlan:
        """Choose a steady state and plan the moves. `previous` is the last period's plan."""
        if forecast.step_response.shape[1:] != self._shape:
            raise InputError(
                f"The forecast must have (periods, outputs, inputs) = {self._shape}, "
                f"not {forecast.step_response.shape[1:]}."
            )
        with np.errstate(all="ignore"):  # such rows are reported as failed
            plan = self._solve(forecast, economics, previous)
        failed = plan.failed | ~all_finite(plan.moves, plan.target_inputs, plan.setpoints)
        ramping = self._mpc.planner.stacked.ramping(forecast.last_inputs)
        outcomes = np.where(failed, outcomes_of(plan), ramping)
        if failed.any():
            given = all_finite(*forecast[:3], plan.target_inputs, plan.setpoints)
            outcomes[failed & ~given] = Outcome.NOT_FINITE
        return EconomicPlan(
            np.where(failed[:, None, None], 0.0, plan.moves),
            failed,
            np.where(failed[:, None], forecast.last_inputs, plan.target_inputs),
            np.where(failed[:, None], 0.0, plan.setpoints),
            np.where(failed, 0, plan.valid_for),
        )._because(outcomes)

    @abstractmethod
    def _solve(
        self, forecast: Forecast, economics: Economics, previous: EconomicPlan | None
    ) -> EconomicPlan: ...

    def _track(
        self, forecast: Forecast, inputs: Array, setpoints: Array, valid_for: Array | int = 0
    ) -> EconomicPlan:
        plan = self._mpc.plan(forecast, setpoints[:, None])
        periods = np.zeros(len(inputs), dtype=int) + valid_for
        return EconomicPlan(*plan, inputs, setpoints, periods)._because(outcomes_of(plan))


class SteadyTargetMPC(_EconomicMPC):
    """Each period a linear programme on the linearised static model gives MPC-NPL its set point.

    Args:
        problem: MPC-NPL's horizons, weights and limits.
        steady_limits: the input and output limits of the steady state, by default `problem`'s.
            Those on inputs must be finite. Those on outputs are hard, unless they cannot be met.
    """

    def _solve(
        self, forecast: Forecast, economics: Economics, previous: EconomicPlan | None
    ) -> EconomicPlan:
        steady = self._optimiser.linearise(forecast.settle, forecast.last_inputs, economics)
        return self._track(forecast, *self._optimiser.target(steady, solve_linear(steady)))


class LayeredMPC(_EconomicMPC):
    """A nonlinear programme gives MPC-NPL its set point, once in `every` periods.

    The optimum is local, from the last inputs. `plan` needs the `previous` plan to keep a set
    point; without it, or in rows whose `valid_for` is 0, it solves anew. The other arguments are
    those of `SteadyTargetMPC`.
    """

    def __init__(
        self,
        problem: MoveProblem,
        outputs: int,
        inputs: int,
        steady_limits: Limits | None = None,
        every: int = 1,
    ) -> None:
        super().__init__(problem, outputs, inputs, steady_limits)
        self._every = check_integer("every", every, 1)

    def _solve(
        self, forecast: Forecast, economics: Economics, previous: EconomicPlan | None
    ) -> EconomicPlan:
        last = forecast.last_inputs
        if previous is None:
            inputs, setpoints, valid_for = last, forecast.free_response[:, 0], np.zeros(len(last))
        else:
            inputs, setpoints, valid_for = previous[2:]
        due = valid_for <= 0
        if due.any():
            best = self._optimiser.solve_nonlinear(forecast.settle, last, economics, due)
            inputs = np.where(due[:, None], best[0], inputs)
            setpoints = np.where(due[:, None], best[1], setpoints)
        valid_for = np.where(due, self._every, valid_for).astype(int) - 1
        return self._track(forecast, inputs, setpoints, valid_for)


class IntegratedMPC(_EconomicMPC):
    """One quadratic programme chooses the moves and the steady inputs together.

    Its cost is J_mpc + gamma J_economic, where J_mpc tracks the steady outputs of the linearised
    static model. The larger `gamma`, the nearer it comes to `SteadyTargetMPC`, whose other
    arguments it shares.
    """

    def __init__(
        self,
        problem: MoveProblem,
        outputs: int,
        inputs: int,
        steady_limits: Limits | None = None,
        gamma: float = 1.0,
    ) -> None:
        super().__init__(problem, outputs, inputs, steady_limits)
        self._gamma = check_number("gamma", gamma, 0)
        if problem.solver != "daqp":
            raise InputError(f"IntegratedMPC needs solver='daqp', not {problem.solver!r}.")

    def _solve(
        self, forecast: Forecast, economics: Economics, previous: EconomicPlan | None
    ) -> EconomicPlan:
        steady = self._optimiser.linearise(forecast.settle, forecast.last_inputs, economics)
        plan, change = solve_integrated(self._mpc.planner, forecast, steady, self._gamma)
        inputs, setpoints = self._optimiser.target(steady, change)
        periods = np.zeros(len(inputs), dtype=int)
        return EconomicPlan(*plan, inputs, setpoints, periods)._because(outcomes_of(plan))
