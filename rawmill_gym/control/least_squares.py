"""Batched least squares: by QR in one go, and recursively with forgetting."""

import numpy as np

from rawmill_gym.support.types import Array

# Bounds on what the data may leave unknown, for regressors of order one. They act only when an
# input has hardly moved: over a whole first fit, or for hundreds of periods since.
MIN_INFORMATION = 1e-6
MAX_COVARIANCE_TRACE = 1e8


def solve_least_squares(matrix: Array, right: Array) -> Array:
    """Minimise |matrix x - right| by QR: (..., m, n) and (..., m, k) give x, (..., n, k).

    A problem with no unique or finite answer gives NaN and leaves the others alone.
    """
    unknowns = matrix.shape[-1]
    factor = np.asarray(np.linalg.qr(np.concatenate([matrix, right], axis=-1), mode="r"))
    triangle, rotated = factor[..., :unknowns, :unknowns], factor[..., :unknowns, unknowns:]
    pivots = np.abs(np.diagonal(triangle, axis1=-2, axis2=-1))
    lengths = np.sqrt(np.einsum("...ij,...ij->...j", triangle, triangle))  # so units drop out
    solvable = (pivots > 1e-13 * lengths).all(axis=-1)[..., None, None]
    solution = np.linalg.solve(np.where(solvable, triangle, np.eye(unknowns)), rotated)
    return np.where(solvable, solution, np.nan)


def start_recursion(gram: Array, moment: Array) -> tuple[Array, Array]:
    """The least-squares coefficients (..., n) and their P = inverse(Psi' Psi), (..., n, n).

    `gram` is Psi' Psi and `moment` is Psi' y. Coefficients that the data leave open are 0.
    """
    information, directions = np.linalg.eigh(gram)
    scaled = directions / np.maximum(information, MIN_INFORMATION)[..., None, :]
    covariance = scaled @ directions.mT
    return (covariance @ moment[..., None])[..., 0], covariance


def update_recursion(
    coefficients: Array, covariance: Array, regressors: Array, output: Array, forgetting: float
) -> tuple[Array, Array]:
    """One step of recursive least squares, for regressors psi (..., n) and an output (...).

        K = P psi / (forgetting + psi' P psi)
        theta <- theta + K (y - psi' theta),    P <- (P - K psi' P) / forgetting

    Without excitation P would grow for ever, so forgetting pauses while its trace is too large.
    """
    factor = np.where(np.linalg.trace(covariance) < MAX_COVARIANCE_TRACE, forgetting, 1.0)
    spread = (covariance @ regressors[..., None])[..., 0]
    gain = spread / (factor + np.vecdot(regressors, spread))[..., None]
    error = output - np.vecdot(regressors, coefficients)
    covariance = (covariance - gain[..., :, None] * spread[..., None, :]) / factor[..., None, None]
    return coefficients + gain * error[..., None], (covariance + covariance.mT) / 2
