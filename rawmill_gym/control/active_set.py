"""Least squares within limits, for programmes too ill-conditioned for a solver of QPs."""

import numpy as np

from rawmill_gym.support.types import Array

_ROUNDING = 1e-13


def descend(
    matrix: Array, target: Array, rows: Array, low: Array, high: Array, start: Array
) -> Array | float:
    """Minimise |matrix x - target| with low <= rows x <= high, from a `start` within them.

    A primal active-set method (Nocedal and Wright, section 16.5). It never forms matrix' matrix,
    so it bears weights that differ by the square of what DAQP bears. NaN if it does not end.
    """
    from scipy.linalg import lstsq, qr  # slow to import

    normals, bounds = np.vstack([rows, -rows]), np.concatenate([high, -low])
    normals, bounds = normals[np.isfinite(bounds)], bounds[np.isfinite(bounds)]
    point = start.copy()
    rounding = 1e-11 * (np.abs(bounds) + np.abs(normals) @ np.abs(point))
    touched = np.flatnonzero(bounds - normals @ point <= rounding)
    triangle, order = qr(normals[touched].T, mode="r", pivoting=True)
    active = touched[order[: np.count_nonzero(np.abs(np.diag(triangle)) > 1e-9)]].tolist()
    visited: set[frozenset[int]] = set()
    for _ in range(50 + 10 * len(bounds)):
        basis, triangle = np.linalg.qr(normals[active].T, mode="complete")
        held, free = basis[:, : len(active)], basis[:, len(active) :]
        step = free @ lstsq(matrix @ free, target - matrix @ point, 1e-15, lapack_driver="gelsy")[0]
        approach = normals @ step
        # A limit that follows from the active ones cannot block, whatever rounding says.
        blocking = (approach > 0) & (np.linalg.norm(normals @ free, axis=1) > _ROUNDING)
        room = np.maximum(bounds - normals @ point, 0.0)
        shares = np.where(blocking, room / np.where(blocking, approach, 1.0), np.inf)
        point += shares.min(initial=1.0) * step
        if shares.min(initial=1.0) < 1:
            active.append(int(shares.argmin()))
            continue
        downhill = matrix.T @ (target - matrix @ point)
        multipliers = np.linalg.solve(triangle[: len(active)], held.T @ downhill)
        # Coming back to a set means that only rounding made a multiplier negative.
        if (multipliers >= 0).all() or frozenset(active) in visited:
            return point
        visited.add(frozenset(active))
        del active[multipliers.argmin()]
    return np.nan
