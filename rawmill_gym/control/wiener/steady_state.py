"""The cheapest steady state: a linear programme, and a nonlinear one solved by repeating it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rawmill_gym.control.derivatives import value_and_jacobian
from rawmill_gym.control.move_problem import Limits, MoveProblem, StackedProblem
from rawmill_gym.control.qp_daqp import DenseProgramme, nonzero
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array, Mask

# Inputs are scaled to a range of 1 and prices to a length of 1. A small enough quadratic term
# leaves a linear programme's answer as it is, and among equal costs picks the nearest inputs.
_TIE_BREAK = 1e-4
_EXCESS_WEIGHT = 1e4
_STEP_TOLERANCE = 1e-7
_MOST_ITERATIONS = 100


class Economics(NamedTuple):
    """This period's steady cost c_u' u - c_y' y. Each field is broadcast to (batch, size).

    Attributes:
        input_prices: c_u.
        output_prices: c_y.
        margin: how far inside its limits each output is to settle, to leave room for noise. It
            stops at the middle of the band.
    """

    input_prices: ArrayLike = 0.0
    output_prices: ArrayLike = 0.0
    margin: ArrayLike = 0.0


class SteadyProblem(NamedTuple):
    """The static model linearised at `inputs`, over x = (change of the inputs) / `span`.

    Attributes:
        outputs: the steady outputs at x = 0, (batch, outputs).
        gain, prices: the slopes by x of the outputs (batch, outputs, inputs) and of the cost.
        rows, low, high: the limits, low <= [x; rows x] <= high, each row of length 1.
    """

    inputs: Array
    span: Array
    outputs: Array
    gain: Array
    prices: Array
    rows: Array
    low: Array
    high: Array


class SteadyOptimiser:
    """Minimises the steady cost within input and output limits, for a batch of plants.

    Inputs that are `frozen` stay where they are.
    """

    def __init__(self, limits: Limits, outputs: int, inputs: int, frozen: Mask) -> None:
        self._limits = StackedProblem.of(MoveProblem(1, 1, limits=limits), outputs, inputs)
        self._frozen = frozen | (self._limits.move == 0)
        self._range = np.where(self._frozen, 0.0, self._limits.input_high - self._limits.input_low)
        if not np.isfinite(self._range).all():
            raise InputError(
                "Economic control needs a finite input_low and input_high for every input, "
                f"not {limits.input_low} and {limits.input_high}."
            )

    def _bounds(self, inputs: Array) -> tuple[Array, Array]:
        low, high = self._limits.input_low, self._limits.input_high
        return np.where(self._frozen, inputs, low), np.where(self._frozen, inputs, high)

    def linearise(
        self, settle: Callable[[Array], Array], inputs: Array, economics: Economics
    ) -> SteadyProblem:
        """The linear problem around `inputs`, (batch, inputs)."""
        limits, limited = self._limits, self._limits.softened
        lowest, highest = self._bounds(inputs)
        # An input with one allowed value is measured by its way there, and its price is moot.
        span = np.where(self._range > 0, self._range, np.abs(lowest - inputs))
        outputs, gain = value_and_jacobian(settle, inputs, span)
        gain = gain * span[:, None]
        prices = _spread("input_prices", economics.input_prices, inputs) * span
        earnings = _spread("output_prices", economics.output_prices, outputs)
        prices = (prices - (earnings[:, None] @ gain)[:, 0]) * (self._range > 0)
        margin = _spread("margin", economics.margin, outputs)
        margin = np.minimum(margin, (limits.output_high - limits.output_low) / 2)

        rows, length = _normalised(gain[:, limited])
        floor = (limits.output_low + margin - outputs)[:, limited] / length
        ceiling = (limits.output_high - margin - outputs)[:, limited] / length
        low = np.hstack([(lowest - inputs) / nonzero(span), np.minimum(floor, ceiling)])
        high = np.hstack([(highest - inputs) / nonzero(span), ceiling])
        return SteadyProblem(inputs, span, outputs, gain, prices, rows, low, high)

    def target(self, problem: SteadyProblem, change: Array) -> tuple[Array, Array]:
        """The inputs and the linearised outputs at x = `change`."""
        outputs = problem.outputs + (problem.gain @ change[..., None])[..., 0]
        return problem.inputs + change * problem.span, outputs

    def solve_nonlinear(
        self, settle: Callable[[Array], Array], start: Array, economics: Economics, wanted: Mask
    ) -> tuple[Array, Array]:
        """A local optimum's inputs and outputs in the `wanted` rows, by successive linearisation.

        An input's step limit halves whenever it turns round, so optima off a vertex are found too.
        """
        inputs = start.clip(*self._bounds(start))
        size = inputs.shape[1]
        reach, last_change = np.full(inputs.shape, 0.5), np.zeros(inputs.shape)
        running = wanted.copy()
        for _ in range(_MOST_ITERATIONS):
            problem = self.linearise(settle, inputs, economics)
            problem.low[:, :size] = np.maximum(problem.low[:, :size], -reach)
            problem.high[:, :size] = np.minimum(problem.high[:, :size], reach)
            change = np.zeros(inputs.shape)
            change[running] = solve_linear(SteadyProblem(*(part[running] for part in problem)))
            inputs = inputs + change * problem.span
            running &= np.abs(change).max(axis=1) > _STEP_TOLERANCE
            if not running.any():
                break
            reach = np.where(change * last_change < 0, reach / 2, np.minimum(1.2 * reach, 0.5))
            last_change = change
        return inputs, settle(inputs[:, None])[:, 0]


def solve_linear(problem: SteadyProblem) -> Array:
    """The cheapest x, (batch, inputs). Limits that cannot all be met are missed by the least."""
    batch, limited, size = problem.rows.shape
    root = np.sqrt(_TIE_BREAK)
    matrix = np.broadcast_to(root * np.eye(size), (batch, size, size))
    target = -_normalised(problem.prices)[0] / root
    programme = DenseProgramme(matrix, target, problem.rows, problem.low, problem.high)
    change = programme.solve()
    stuck = np.isnan(change).any(axis=1)
    if limited and stuck.any():
        rest = DenseProgramme(*(part[stuck] for part in programme))
        change[stuck] = _with_excess(rest).solve()[:, :size]
    return change


def _with_excess(programme: DenseProgramme) -> DenseProgramme:
    """Give every row of the limits a heavily penalised slack."""
    batch, limited, size = programme.rows.shape
    weights = np.repeat([_TIE_BREAK, _EXCESS_WEIGHT], [size, limited])
    slacks = np.broadcast_to(np.eye(limited), (batch, limited, limited))
    return DenseProgramme(
        np.broadcast_to(np.diag(np.sqrt(weights)), (batch, len(weights), len(weights))),
        np.hstack([programme.target, np.zeros((batch, limited))]),
        np.concatenate([programme.rows, slacks], axis=2),
        np.insert(programme.low, [size] * limited, -np.inf, axis=1),
        np.insert(programme.high, [size] * limited, np.inf, axis=1),
    )


def _normalised(vectors: Array) -> tuple[Array, Array]:
    length = nonzero(np.linalg.norm(vectors, axis=-1))
    return vectors / length[..., None], length


def _spread(name: str, values: ArrayLike, like: Array) -> Array:
    try:
        return np.broadcast_to(np.asarray(values, dtype=float), like.shape)
    except ValueError:
        raise InputError(
            f"{name} must be numbers that broadcast to {like.shape}, not {np.shape(values)}."
        ) from None
