"""What a predictive controller returns: its moves, and why there are none."""

from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from rawmill_gym.support.types import Array, Mask


class Outcome(IntEnum):
    """How one row's solve ended. Those after `RAMPING` are failures."""

    SOLVED = 0
    RAMPING = 1
    NOT_FINITE = 2
    NOT_UNIQUE = 3
    INFEASIBLE = 4
    UNSOLVED = 5


_REASONS = np.array(
    [
        "",
        "An input is beyond its limit. It comes back as fast as its move limit allows, or stays if "
        "that is 0.",
        "The model, a prediction, a set point, a price or a last input is not finite.",
        "Many plans are equally good: some move has no effect of its own within the horizon. "
        "Raise move_weights, or lengthen prediction_horizon.",
        "The extra constraints cannot be met within the limits. Loosen one or the other.",
        "The solver found no accurate answer within the limits. Give each signal a weight near "
        "1 / (its usual size)^2.",
    ],
    dtype=object,
)


class Explained:
    """Gives a plan its `reason`. That is no field, so plans still unpack as they always did."""

    _outcomes: Array | None = None

    @property
    def reason(self: Any) -> NDArray[np.object_]:
        """For each row, why it failed or is beyond an input limit; otherwise empty."""
        return _REASONS[outcomes_of(self)]

    def _because(self, outcomes: Array) -> Self:
        self._outcomes = outcomes
        return self

    def _replace(self: Any, /, **fields: Any) -> Any:
        """As a named tuple's. The reasons stay, unless they no longer match what `failed`."""
        plan = type(self)(**self._asdict() | fields)
        return plan._because(self._outcomes if np.array_equal(plan.failed, self.failed) else None)

    __replace__ = _replace


def outcomes_of(plan: Any) -> Array:
    """Each row's `Outcome`, (batch,)."""
    return plan.failed * Outcome.UNSOLVED if plan._outcomes is None else plan._outcomes


class _Moves(NamedTuple):
    moves: Array
    failed: Mask


class Plan(Explained, _Moves):  # type: ignore[misc]
    """Planned `moves` (batch, m, inputs). Where the solve `failed` (batch,), they are 0."""
