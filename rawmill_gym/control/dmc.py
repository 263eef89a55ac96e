"""Dynamic matrix control on a fixed step-response model."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rawmill_gym.control.model_checks import check_direction, check_end, check_horizon, check_start
from rawmill_gym.control.move_problem import MoveProblem
from rawmill_gym.control.plan import Plan
from rawmill_gym.control.planner import Planner
from rawmill_gym.control.qp_daqp import all_finite
from rawmill_gym.support.errors import InputError, check_number
from rawmill_gym.support.types import Array, Mask


class DMCMemory(NamedTuple):
    """What DMC carries between periods, batch first.

    `prediction` (batch, periods, outputs) is what it expects from the next period on, given the
    `inputs` and `disturbances` that it has seen.
    """

    prediction: Array
    inputs: Array
    disturbances: Array


class DMC:
    """DMC with feed-forward and integrating outputs, for a batch of plants.

    It keeps a prediction of the outputs. Each period it adds the responses to the last move and
    to the change of the measured disturbances, shifts it by the gap to the measurement, and
    plans moves against it (Cutler and Ramaker, 1980). The gain is computed once.

    Args:
        step_response: ([batch,] periods, outputs, inputs), until it has settled or is a ramp.
            One that has not, or that holds its baseline, draws a warning.
        problem: horizons, weights and limits.
        disturbance_response: ([batch,] periods, outputs, disturbances), for feed-forward. It leaves
            out any jump at the instant of the step, since the measured outputs hold that already.
        integrating: for each output, whether it goes on along its last slope.
        ramp_share: the share of an integrating output's gap that is read as a change of slope.
            Without it an unmeasured load leaves an offset.

    >>> dmc = DMC([[[1.0]], [[2.0]]], MoveProblem(2, 1, move_weights=0.0))
    >>> memory = dmc.start(outputs=[[0.0]], inputs=[[0.0]])
    >>> plan, memory = dmc.plan(memory, outputs=[[0.0]], setpoints=5.0, last_inputs=[[0.0]])
    >>> plan.moves[:, 0].round(6)
    array([[3.]])
    """

    def __init__(
        self,
        step_response: ArrayLike,
        problem: MoveProblem,
        disturbance_response: ArrayLike | None = None,
        integrating: ArrayLike = False,
        ramp_share: float = 0.2,
    ) -> None:
        steps = _checked("step_response", step_response)
        loads = steps[..., :0]
        if disturbance_response is not None:
            loads = _checked("disturbance_response", disturbance_response)
        outputs, inputs = steps.shape[-2:]
        if loads.shape[-2] != outputs or np.size(integrating) not in (1, outputs):
            raise InputError(f"disturbance_response and integrating must have {outputs} outputs.")
        batches = {part.shape[:-3] for part in (steps, loads)} - {()}
        if len(batches) > 1:
            raise InputError("step_response and disturbance_response must have the same batch.")
        self._batch = max(batches, default=())
        self._integrating = np.broadcast_to(np.asarray(integrating, dtype=bool), outputs)
        self._horizon = problem.prediction_horizon
        in_time = check_horizon(steps, self._horizon)
        check_start("step_response", steps)
        settled = check_end("step_response", steps, self._integrating)
        if loads.size:
            check_start("disturbance_response", loads)
            check_end("disturbance_response", loads, self._integrating)
        periods = max(steps.shape[-3], loads.shape[-3], self._horizon + 1, 3)
        self._steps = self._extend(steps, periods)
        self._loads = self._extend(loads, periods)
        slope = check_number("ramp_share", ramp_share, 0, 1) * self._integrating
        self._gap_shape = 1 + np.arange(periods)[:, None] * slope
        self._planner = Planner(problem, outputs, inputs)
        self._model = self._planner.fix(self._steps[..., : self._horizon, :, :])
        if in_time and settled and not self._integrating.any():
            check_direction(steps, self._model.gain[..., :inputs, :])

    def start(
        self, outputs: ArrayLike, inputs: ArrayLike, disturbances: ArrayLike = 0.0
    ) -> DMCMemory:
        """The memory of plants at rest at these `outputs` and `inputs`, each (batch, size)."""
        level, applied, measured = self._signals(outputs, inputs, disturbances)
        if not all_finite(level, applied, measured).all():
            raise InputError("DMC must start from finite outputs, inputs and disturbances.")
        prediction = np.repeat(level[:, None], len(self._gap_shape), axis=1)
        return DMCMemory(prediction, applied, measured)

    def plan(
        self,
        memory: DMCMemory,
        outputs: ArrayLike,
        setpoints: ArrayLike,
        last_inputs: ArrayLike,
        disturbances: ArrayLike = 0.0,
        usable: Mask | bool = True,
    ) -> tuple[Plan, DMCMemory]:
        """Plan from the measured `outputs` y(k) and `disturbances` d(k), each (batch, size).

        `last_inputs` is u(k-1) as it was really applied, and `setpoints` is (batch, outputs) or
        broadcast to (batch, p, outputs). Where an output is not `usable` or not finite, its
        prediction stands in for it. A disturbance that is not finite keeps its last value. With
        an input that is not finite, that row's plan fails and its memory stays sound.
        """
        level, given, measured = self._signals(outputs, last_inputs, disturbances)
        applied = np.where(np.isfinite(given), given, memory.inputs)
        measured = np.where(np.isfinite(measured), measured, memory.disturbances)
        prediction = memory.prediction + _respond(self._steps, applied - memory.inputs)
        gap = level - prediction[:, 0]
        gap = np.where(usable & np.isfinite(gap), gap, 0.0)
        prediction = prediction + gap[:, None] * self._gap_shape
        ahead = self._extend(prediction[:, 1:, :, None], prediction.shape[1])[..., 0]
        ahead = ahead + _respond(self._loads, measured - memory.disturbances)
        plan = self._planner.plan(self._model, ahead[:, : self._horizon], setpoints, given)
        return plan, DMCMemory(ahead, applied, measured)

    def _signals(
        self, outputs: ArrayLike, inputs: ArrayLike, disturbances: ArrayLike
    ) -> tuple[Array, Array, Array]:
        level, applied = np.array(outputs, dtype=float), np.array(inputs, dtype=float)
        batch = self._batch or level.shape[:1]
        sizes = (*self._steps.shape[-2:], self._loads.shape[-1])
        shapes = [(*batch, size) for size in sizes]
        loads_fit = np.shape(disturbances) in ((), shapes[2][1:], shapes[2])
        if [level.shape, applied.shape] != shapes[:2] or not loads_fit:
            raise InputError(
                "Outputs, inputs and disturbances must be (batch, size), with the sizes "
                f"{sizes}, and with the responses' batch if they have one. They are "
                f"{level.shape}, {applied.shape} and {np.shape(disturbances)}."
            )
        return level, applied, np.zeros(shapes[2]) + disturbances

    def _extend(self, response: Array, periods: int) -> Array:
        """Continue a response to `periods`: level, or along its last slope if it integrates."""
        last = response[..., -1:, :, :]
        before = response[..., -2:-1, :, :] if response.shape[-3] > 1 else 0.0
        ahead = np.arange(1, periods - response.shape[-3] + 1)[:, None, None]
        tail = last + ahead * (last - before) * self._integrating[:, None]
        return np.concatenate([response, tail], axis=-3)


def _respond(response: Array, change: Array) -> Array:
    return np.einsum("...loi,...i->...lo", response, change)


def _checked(name: str, response: ArrayLike) -> Array:
    array = np.asarray(response, dtype=float)
    if array.ndim not in (3, 4) or not array.size or not np.isfinite(array).all():
        raise InputError(
            f"{name} must be finite, of shape ([batch,] periods, outputs, inputs); "
            f"it has shape {array.shape}."
        )
    return array
