"""PID loops in velocity form."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rawmill_gym.support.errors import InputError, check_number
from rawmill_gym.support.types import Array


class PIDMemory(NamedTuple):
    """What `PID.step` carries on from the last finite reading, each (..., loops).

    `rate` is the output's filtered slope, and `age` the time from that reading to the next step.
    """

    errors: Array
    outputs: Array
    rate: Array
    age: Array


@dataclass(frozen=True)
class PID:
    """Any number of independent loops, each giving the move of its own input.

    Add the move to the input that was really applied, and the loop cannot wind up.

    Attributes:
        kp, ki, kd: one gain a loop, in input units per error unit; `ki` is also per unit of
            time, and `kd` times it.
        period: the sampling period Ts.
        filter_time: Tf, the lag on the derivative in `step`; a tenth of kd / kp is usual.

    >>> PID(kp=[2.0], ki=[0.5], kd=[0.0]).move([[1.0], [0.0], [0.0]])
    array([2.5])
    """

    kp: ArrayLike
    ki: ArrayLike
    kd: ArrayLike = 0.0
    period: float = 1.0
    filter_time: ArrayLike = 0.0

    def __post_init__(self) -> None:
        check_number("period", self.period, positive=True)
        for name in ("kp", "ki", "kd"):
            if not np.isfinite(getattr(self, name)).all():
                raise InputError(f"{name} must be finite, not {getattr(self, name)!r}.")
        for time in np.ravel(self.filter_time):
            check_number("filter_time", time, 0)

    def start(self, outputs: ArrayLike) -> PIDMemory:
        """The memory of loops at rest, with their `outputs` (..., loops) on target."""
        level = np.array(outputs, dtype=float)
        if not np.isfinite(level).all():
            raise InputError("PID must start from finite outputs.")
        loops = np.broadcast(self.kp, self.ki, self.kd, self.filter_time).shape[-1:]
        if loops not in ((), (1,), level.shape[-1:]):
            raise InputError(f"outputs must be (..., {loops[0]}), one a loop, not {level.shape}.")
        zero = np.zeros(level.shape)
        return PIDMemory(zero, level, zero, zero + self.period)

    def step(
        self, memory: PIDMemory, outputs: ArrayLike, setpoints: ArrayLike
    ) -> tuple[Array, PIDMemory]:
        """The moves (..., loops), with a filtered derivative of the outputs y alone.

            du(k) = Kp (e(k) - e(k-1)) + Ki Ts e(k) - Kd (v(k) - v(k-1))
            v(k) = (Tf v(k-1) + y(k) - y(k-1)) / (Tf + Ts)

        A step of the set point gives no kick. A loop whose error is not finite waits.
        """
        level, lag = np.asarray(outputs, dtype=float), np.asarray(self.filter_time)
        with np.errstate(invalid="ignore"):
            errors = np.subtract(setpoints, level)
            if not level.shape == errors.shape == memory.outputs.shape:
                raise InputError(
                    f"outputs must be {memory.outputs.shape} as at the start, and setpoints must "
                    f"broadcast to that; they are {level.shape} and {np.shape(setpoints)}."
                )
            rate = (lag * memory.rate + level - memory.outputs) / (lag + memory.age)
            moves = self._weigh(errors - memory.errors, errors, memory.rate - rate)
        read = np.isfinite(errors)
        fresh = (errors, level, rate, self.period)
        waiting = memory._replace(age=memory.age + self.period)
        kept = (np.where(read, new, old) for new, old in zip(fresh, waiting, strict=True))
        return np.where(read, moves, 0.0), PIDMemory(*kept)

    def move(self, errors: ArrayLike) -> Array:
        """The moves (..., loops) for target minus output, (..., 3, loops) and newest first.

            du(k) = (Kp + Ki Ts + Kd / Ts) e(k) - (Kp + 2 Kd / Ts) e(k-1) + (Kd / Ts) e(k-2)

        A step of the set point kicks the derivative. If a limit clips that kick, its return
        drives the input the wrong way: use `step` there. A loop waits while e(k) is not finite,
        and does without the derivative while an older error is not.
        """
        recent = np.asarray(errors, dtype=float)
        if recent.shape[-2:-1] != (3,):
            raise InputError(f"errors must be (..., 3, loops), not {recent.shape}.")
        if np.count_nonzero(self.filter_time):
            raise InputError("A filter needs memory: with a filter_time, use start and step.")
        now, last, before = np.moveaxis(recent, -2, 0)
        if np.isfinite(recent).all():
            return self._weigh(now - last, now, (now - 2 * last + before) / self.period)
        now, last, before = np.moveaxis(np.where(np.isfinite(recent), recent, np.nan), -2, 0)
        change = np.nan_to_num(now - np.where(np.isnan(last), before, last))
        bend = np.nan_to_num(now - 2 * last + before)
        return self._weigh(change, np.nan_to_num(now), bend / self.period)

    def _weigh(self, change: Array, errors: Array, change_of_rate: Array) -> Array:
        return (
            np.asarray(self.kp) * change
            + np.asarray(self.ki) * self.period * errors
            + np.asarray(self.kd) * change_of_rate
        )
