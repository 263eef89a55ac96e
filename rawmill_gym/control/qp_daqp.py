"""DMC's quadratic programme as dense matrices, solved by DAQP in units of its own."""

from collections.abc import Callable
from typing import NamedTuple

import daqp
import numpy as np

from rawmill_gym.control.active_set import descend
from rawmill_gym.control.move_problem import StackedProblem
from rawmill_gym.support.types import Array, Mask

_NO_LIMIT = 1e30  # DAQP's infinity
_SIZE = 100.0  # of a scaled programme's answer, against which DAQP's tolerances are absolute
_LEAST_PIVOT = 1e-4  # of the scaled Hessian's Cholesky factor; below it DAQP loses half its digits


class DenseProgramme(NamedTuple):
    """A batch of programmes: minimise |M x - t| with low <= [x; A x] <= high.

    Shapes: `matrix` M (batch, k, n), `target` t (batch, k), `rows` A (batch, m, n), and `low` and
    `high` (batch, n + m), whose first n entries bound x itself.
    """

    matrix: Array
    target: Array
    rows: Array
    low: Array
    high: Array

    def solve(self, start: Callable[[], Array] | None = None) -> Array:
        """The minimisers (batch, n), checked against the limits; NaN where none was found.

        Given a function for points within the limits, a slower method takes over from DAQP
        wherever that fails or cannot be trusted.
        """
        hessian = self.matrix.mT @ self.matrix
        gradient = -(self.target[:, None] @ self.matrix)[:, 0]
        # Each variable is measured by its cost, each limit by its row, and all by the answer.
        unit = 1 / nonzero(np.sqrt(np.diagonal(hessian, axis1=1, axis2=2)))
        hessian *= unit[:, None] * unit[..., None]
        gradient *= unit
        rows = self.rows * unit[:, None]
        lengths = nonzero(np.sqrt(np.vecdot(rows, rows)))
        rows /= lengths[..., None]
        lengths = np.hstack([unit, lengths])
        low, high = self.low / lengths, self.high / lengths
        size = nonzero(np.hstack([np.abs(gradient), low, -high]).max(axis=1))[:, None] / _SIZE
        gradient, low, high = gradient / size, low / size, high / size
        unit = unit * size

        # DAQP reports success on NaN input, so such programmes never reach it.
        sound = np.isfinite(hessian.sum(axis=(1, 2)) + rows.sum(axis=(1, 2)) + size[:, 0])
        found = _by_daqp(sound, hessian, gradient, rows, low, high)
        found[~_within(found, rows, low, high)] = np.nan
        if start is None:
            return found * unit
        doubted, identity = sound & np.isnan(found[:, 0]), np.eye(unit.shape[1])
        factor = np.linalg.cholesky(hessian[sound] + 1e-11 * identity)
        doubted[sound] |= np.diagonal(factor, axis1=1, axis2=2).min(axis=1) < _LEAST_PIVOT
        if doubted.any():
            starts = np.where(np.isnan(found), start() / unit, found)
            for row in np.flatnonzero(doubted & _within(starts, rows, low, high)):
                scaled = self.matrix[row] * unit[row] / size[row], self.target[row] / size[row]
                limits = np.vstack([identity, rows[row]]), low[row], high[row]
                found[row] = descend(*scaled, *limits, starts[row])
            found[~_within(found, rows, low, high)] = np.nan
        return found * unit


def _by_daqp(
    wanted: Mask, hessian: Array, gradient: Array, rows: Array, low: Array, high: Array
) -> Array:
    low, high = np.maximum(low, -_NO_LIMIT), np.minimum(high, _NO_LIMIT)
    parts = [np.ascontiguousarray(part) for part in (hessian, gradient, rows, high, low)]
    hessian, gradient, rows, high, low = parts
    sense, found = np.zeros(low.shape, dtype=np.intc), np.full(gradient.shape, np.nan)
    for row in np.flatnonzero(wanted):
        solution, _, status, _ = daqp.solve(
            hessian[row],
            gradient[row],
            rows[row],
            high[row],
            low[row],
            sense[row],
            primal_tol=1e-10,
        )
        if status == 1:
            found[row] = solution
    return found


def _within(points: Array, rows: Array, low: Array, high: Array) -> Mask:
    values = np.hstack([points, (rows @ points[..., None])[..., 0]])
    tolerance = 1e-7 * np.abs(points).max(axis=1) + 1e-11 * _SIZE
    return np.maximum(low - values, values - high).max(axis=1) <= tolerance


def nonzero(scales: Array) -> Array:
    """The `scales` with 1 for 0, so that they can divide."""
    return np.where(scales == 0, 1.0, scales)


def all_finite(*batches: Array) -> Array:
    """Which rows of the batch are finite in every one of the arrays."""
    return np.all([np.isfinite(part).all(axis=tuple(range(1, part.ndim))) for part in batches], 0)


def dense_programme(
    stacked: StackedProblem,
    dynamics: Array,
    free_response: Array,
    setpoints: Array,
    held_inputs: Array,
) -> DenseProgramme:
    """`MoveProblem` over x = (stacked moves, slacks). M's first rows are the predictions'.

    `dynamics` is the dynamic matrix (batch, predictions, moves); the others are stacked vectors.
    """
    batch, _, moves = dynamics.shape
    softened = stacked.softened
    size = moves + len(softened)
    matrix, target = stacked.squares(dynamics, (setpoints - free_response)[..., None], softened)

    rows = np.zeros((batch, size, size))
    rows[:, :moves, :moves] = stacked.accumulate
    rows[:, moves:, :moves] = dynamics[:, softened] * (stacked.move > 0)
    rows[:, moves:, moves:] = -np.eye(len(softened))
    reach = np.tile(np.concatenate([stacked.move, np.full(len(softened), np.inf)]), (batch, 1))
    down, up = stacked.room(held_inputs)
    low = np.hstack([-reach, down, (stacked.output_low - free_response)[:, softened]])
    high = np.hstack([reach, up, (stacked.output_high - free_response)[:, softened]])
    return DenseProgramme(matrix, target[..., 0], rows, low, high)


def least_moves(
    stacked: StackedProblem, dynamics: Array, free_response: Array, held_inputs: Array
) -> Array:
    """An x within the limits of `dense_programme`: no move but those that the limits force."""
    moves = stacked.clip(np.zeros(held_inputs.shape), held_inputs)
    excess = stacked.excess(free_response + (dynamics @ moves[..., None])[..., 0])
    return np.hstack([moves, excess[:, stacked.softened]])
