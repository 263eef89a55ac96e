"""A plant given as a matrix of gains, lags and dead times, and its closed loop."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rawmill_gym.control.analysis.first_order import unit_step
from rawmill_gym.control.analysis.linear import MAX_PERIODS
from rawmill_gym.control.dmc import DMC
from rawmill_gym.control.pid import PID
from rawmill_gym.support.errors import InputError, check_number
from rawmill_gym.support.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SETTLED = 10  # time constants


class ClosedLoop(NamedTuple):
    """A run, one row a period. Each input is held from its time to the next."""

    times: Array
    setpoints: Array
    outputs: Array
    inputs: Array

    def plot(
        self, outputs: Sequence[str] = (), inputs: Sequence[str] = (), time: str = "time"
    ) -> "Figure":
        """A panel for each output, beside one for each input. The arguments label them."""
        from rawmill_gym.support.figures import literal, new_figure  # matplotlib is slow to import

        rows = max(self.outputs.shape[1], self.inputs.shape[1])
        figure = new_figure(9, 0.6 + 1.8 * rows)
        sides = (("output", outputs, self.outputs), ("input", inputs, self.inputs))
        halves = figure.subfigures(1, 2, squeeze=False)[0]
        for side, (kind, names, values) in zip(halves, sides, strict=True):
            count = values.shape[1]
            if len(names) not in (0, count):
                raise InputError(f"{kind}s needs {count} names, not {len(names)}.")
            panels = side.subplots(count, sharex=True, squeeze=False)[:, 0]
            for index, panel in enumerate(panels):
                panel.set_ylabel(literal(names[index]) if len(names) else f"{kind} {index}")
                if kind == "input":
                    panel.step(self.times, values[:, index], "C1", where="post")
                else:
                    aims = self.setpoints[:, index]
                    panel.step(self.times, aims, "k:", where="post", label="set point")
                    panel.plot(self.times, values[:, index])
            panels[-1].set_xlabel(literal(time))
        figure.axes[0].legend()
        return figure


@dataclass(frozen=True, eq=False)
class LagMatrix:
    """K exp(-tau s) / (T s + 1) from each input to each output, with inputs held for a `period`.

    `gains` is (outputs, inputs), and the times broadcast to that. Signals are deviations from rest.

    >>> LagMatrix([[2.0]], time_constants=1.0, dead_times=1.0).step_response()[:3].ravel().round(2)
    array([0.  , 1.26, 1.73])
    """

    gains: ArrayLike
    time_constants: ArrayLike
    dead_times: ArrayLike = 0.0
    period: float = 1.0

    def __post_init__(self) -> None:
        check_number("period", self.period, positive=True)
        shape = np.shape(self.gains)
        for name, low in (("gains", -math.inf), ("time_constants", 0), ("dead_times", 0)):
            values = np.asarray(getattr(self, name), dtype=float)
            if len(shape) != 2 or not values.size or values.shape not in ((), shape):
                raise InputError(
                    "gains must be (outputs, inputs), and the times one number or the same "
                    f"shape; {name} has shape {values.shape}."
                )
            for value in values.ravel().tolist():
                check_number(name, value, low)

    def step_response(self) -> Array:
        """The response until it has settled, (periods, outputs, inputs), as `DMC` takes it."""
        lags = np.asarray(self.time_constants, dtype=float)
        periods = math.ceil(np.max(np.add(self.dead_times, _SETTLED * lags)) / self.period) + 2
        if periods > MAX_PERIODS:
            raise InputError(
                f"The plant takes {periods:,} periods to settle, and the limit is "
                f"{MAX_PERIODS:,}. Use a longer period, in the unit of the other times."
            )
        return self._steps(periods)

    def close_loop(self, controller: DMC | PID, setpoints: ArrayLike) -> ClosedLoop:
        """Run from rest after `setpoints` (periods, outputs). PID's loop i drives input i."""
        outputs, inputs = np.shape(self.gains)
        aims = np.asarray(setpoints, dtype=float)
        shaped = aims.shape[1:] == (outputs,) and 0 < len(aims) <= MAX_PERIODS
        if not shaped or not np.isfinite(aims).all():
            raise InputError(
                f"setpoints must be finite, of shape (periods, {outputs}), with {MAX_PERIODS:,} "
                f"periods at most; they have shape {aims.shape}."
            )
        steps, periods = self._steps(len(aims)), len(aims)
        levels, applied = np.zeros((periods + 1, 1, outputs)), np.zeros((periods + 1, 1, inputs))
        if isinstance(controller, DMC):
            memory = controller.start(levels[0], applied[0])
        elif inputs == outputs and math.isclose(controller.period, self.period):
            loops = controller.start(levels[0])
        else:
            raise InputError(
                f"A PID needs the plant's period, {self.period:g}, and one input for each output."
            )
        for now, aim in enumerate(aims):
            if isinstance(controller, DMC):
                plan, memory = controller.plan(memory, levels[now], aim, applied[now])
                if plan.failed[0]:
                    raise InputError(f"The plan failed in period {now}. {plan.reason[0]}")
                move = plan.moves[0, 0]
            else:
                (move,), loops = controller.step(loops, levels[now], aim)
            applied[now + 1] = applied[now] + move
            levels[now + 1 :, 0] += steps[: periods - now] @ move
        return ClosedLoop(np.arange(periods) * self.period, aims, levels[:-1, 0], applied[1:, 0])

    def _steps(self, periods: int) -> Array:
        times = np.arange(1, periods + 1)[:, None, None] * self.period
        lags = np.maximum(self.time_constants, 1e-6 * self.period)  # 0 is a pure delay
        return np.asarray(self.gains) * unit_step(times, lags, self.dead_times)
