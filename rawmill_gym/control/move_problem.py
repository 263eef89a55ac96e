"""The settings of the optimisation that DMC solves every period."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rawmill_gym.support.errors import InputError, check_choice, check_integer, check_number
from rawmill_gym.support.types import Array, Mask

MAX_PREDICTIONS = 1000
MAX_MOVES = 100


@dataclass(frozen=True)
class Limits:
    """Hard limits on inputs and moves, and soft limits on outputs.

    Each is one number for all, or one an input or output; an infinite one is no limit.

    Attributes:
        move: the largest change of an input in one period, up or down; 0 freezes it. An input
            that starts beyond its limits comes back at this rate.
        slack_weight: the cost of a squared unit of output beyond its limit, in each period.
    """

    input_low: ArrayLike = -np.inf
    input_high: ArrayLike = np.inf
    move: ArrayLike = np.inf
    output_low: ArrayLike = -np.inf
    output_high: ArrayLike = np.inf
    slack_weight: ArrayLike = 1e3

    def __post_init__(self) -> None:
        for low, high in (("input_low", "input_high"), ("output_low", "output_high")):
            if not np.less_equal(getattr(self, low), getattr(self, high)).all():
                raise InputError(
                    f"{low} ({getattr(self, low)}) must be at most {high} ({getattr(self, high)})."
                )
            if np.isposinf(getattr(self, low)).any() or np.isneginf(getattr(self, high)).any():
                raise InputError(f"For no limit, {low} must be -inf and {high} inf.")
        if not np.greater_equal(self.move, 0).all():
            raise InputError(f"move must be at least 0, not {self.move!r}.")
        for weight in np.ravel(self.slack_weight):
            check_number("slack_weight", weight, positive=True)


class Trajectories(NamedTuple):
    """The cvxpy expressions on which extra constraints are written, one row a period."""

    moves: Any
    inputs: Any
    outputs: Any


@dataclass(frozen=True)
class MoveProblem:
    """Choose m moves du to minimise, over p predictions y,

        sum_l (y(l) - r(l))' W (y(l) - r(l)) + sum_l du(l)' R du(l) + slack costs

    within the `limits`. W and R are diagonal.

    Attributes:
        prediction_horizon: p, at most 1,000.
        control_horizon: m, at most p and 100.
        output_weights: W, one number or one an output.
        move_weights: R, one number or one an input.
        solver: "daqp", or "cvxpy", which is far slower but takes `constraints`.
        constraints: a function from the planned `moves` (m, inputs), `inputs` (m, inputs) and
            `outputs` (p, outputs), given as attributes of its argument, to cvxpy constraints.
    """

    prediction_horizon: int
    control_horizon: int
    output_weights: ArrayLike = 1.0
    move_weights: ArrayLike = 1.0
    limits: Limits = Limits()
    solver: str = "daqp"
    constraints: Callable[[Trajectories], Sequence[Any]] | None = None

    def __post_init__(self) -> None:
        predictions = check_integer(
            "prediction_horizon", self.prediction_horizon, 1, MAX_PREDICTIONS
        )
        check_integer("control_horizon", self.control_horizon, 1, min(predictions, MAX_MOVES))
        for name in ("output_weights", "move_weights"):
            for weight in np.ravel(getattr(self, name)):
                check_number(name, weight, 0)
        check_choice("solver", self.solver, ("daqp", "cvxpy"))
        if self.constraints is not None and self.solver != "cvxpy":
            raise InputError(f"Extra constraints need solver='cvxpy', not {self.solver!r}.")


@dataclass(frozen=True)
class StackedProblem:
    """A `MoveProblem`'s weights and limits, repeated over its horizons into flat vectors.

    `accumulate` maps the stacked moves to the stacked inputs, less the last input.
    """

    output_weights: Array
    output_low: Array
    output_high: Array
    slack_weight: Array
    move_weights: Array
    input_low: Array
    input_high: Array
    move: Array
    accumulate: Array
    inputs: int

    @classmethod
    def of(cls, problem: MoveProblem, outputs: int, inputs: int) -> "StackedProblem":
        """Stack `problem` for a plant of this size."""
        settings = vars(problem) | vars(problem.limits)
        stacked = {}
        for field in fields(cls)[:-2]:
            per_output = field.name.startswith(("output", "slack"))
            size = outputs if per_output else inputs
            periods = problem.prediction_horizon if per_output else problem.control_horizon
            values = np.ravel(settings[field.name]).astype(float)
            if len(values) not in (1, size):
                raise InputError(f"{field.name} needs 1 or {size} values, not {len(values)}.")
            stacked[field.name] = np.resize(values, size * periods)
        accumulate = np.kron(np.tri(problem.control_horizon), np.eye(inputs))
        return cls(**stacked, accumulate=accumulate, inputs=inputs)

    @cached_property
    def softened(self) -> Array:
        """The positions of the predictions that have a limit, and so a slack."""
        return np.flatnonzero(np.isfinite(self.output_low) | np.isfinite(self.output_high))

    @cached_property
    def _reach(self) -> Array:
        return self.move.reshape(-1, self.inputs).cumsum(axis=0).ravel()

    def room(self, held: Array) -> tuple[Array, Array]:
        """How far down and up the planned inputs may be from the `held` ones, (..., moves).

        A limit that the moves cannot reach in time gives way to the nearest that they can.
        """
        down, up = self.input_low - held, self.input_high - held
        return np.minimum(down, self._reach), np.maximum(up, -self._reach)

    def ramping(self, last_inputs: Array) -> Mask:
        """Which rows have an input that one move cannot bring within its limits, (batch,)."""
        low, high, move = (p[: self.inputs] for p in (self.input_low, self.input_high, self.move))
        return np.maximum(low - move - last_inputs, last_inputs - high - move).max(axis=1) > 0

    def clip(self, moves: Array, held: Array) -> Array:
        """The stacked `moves`, each cut in turn to the hard limits."""
        down, up, kept = self.input_low - held, self.input_high - held, np.empty(held.shape)
        change, largest = np.zeros(self.inputs), self.move[: self.inputs]
        for first in range(0, len(self.move), self.inputs):
            now = np.s_[..., first : first + self.inputs]
            move = np.minimum(np.maximum(moves[now], down[now] - change), up[now] - change)
            kept[now] = np.minimum(np.maximum(move, -largest), largest)
            change = change + kept[now]
        return kept

    def excess(self, outputs: Array) -> Array:
        """By how much the stacked `outputs` are above their limits, or below if negative."""
        return outputs - outputs.clip(self.output_low, self.output_high)

    def squares(self, dynamics: Array, errors: Array, softened: Any = ()) -> tuple[Array, Array]:
        """The cost as |M x - t|^2 over x = (moves, slacks of the `softened` predictions).

        M = [sqrt(W) Theta; sqrt(R)], and t = [sqrt(W) e; 0] for each column e of `errors`.
        """
        *batch, predictions, moves = dynamics.shape
        frozen, scale = self.move == 0, np.sqrt(self.output_weights)[:, None]
        # A frozen input is cut off from the outputs, so it stays with no need of a limit.
        own = np.append(np.where(frozen, 1.0, self.move_weights), self.slack_weight[[*softened]])
        matrix = np.zeros((*batch, predictions + len(own), len(own)))
        np.multiply(scale * ~frozen, dynamics, out=matrix[..., :predictions, :moves])
        matrix[..., predictions:, :] = np.diag(np.sqrt(own))
        target = np.zeros((*matrix.shape[:-1], errors.shape[-1]))
        target[..., :predictions, :] = scale * errors
        return matrix, target
