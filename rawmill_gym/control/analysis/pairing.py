"""Which input should drive which output."""

import numpy as np
from numpy.typing import ArrayLike

from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array

_LEAST_RELATIVE_GAIN = 1e-9


def relative_gain_array(gains: ArrayLike) -> Array:
    """Bristol's array G * inverse(G)', element by element, for gains (..., outputs, inputs).

    An entry is a path's gain with the other loops open, over its gain with them closed. Units do
    not matter, so give an integrating output its slopes. Complex gains give the array at a
    frequency.

    >>> relative_gain_array([[1.0, 1.0], [-1.0, 3.0]])
    array([[0.75, 0.25],
           [0.25, 0.75]])
    """
    matrix = np.asarray(gains) * 1.0
    if matrix.ndim < 2 or not 0 < matrix.shape[-1] == matrix.shape[-2]:
        raise InputError(f"gains must be square, (..., outputs, inputs), not {matrix.shape}.")
    if not np.isfinite(matrix).all():
        raise InputError("gains must be finite. For an integrating output, give its slopes.")
    for axis in (-1, -2):  # so that units do not choose the pivots
        largest = np.abs(matrix).max(axis=axis, keepdims=True)
        matrix = matrix / np.where(largest > 0, largest, 1.0)
    try:
        inverse = np.linalg.inv(matrix)
        # This is the condition number in the units that make it least (Bauer, 1963).
        condition = np.abs(np.linalg.eigvals(np.abs(inverse) @ np.abs(matrix))).max()
    except np.linalg.LinAlgError:
        condition = np.inf
    if condition > 1e12:
        raise InputError("The gains are singular: the inputs cannot set the outputs separately.")
    return matrix * inverse.mT + 0.0  # adding 0 turns -0 into 0


def pair_loops(gains: ArrayLike) -> tuple[int, ...]:
    """For each output, its input: the pairing on positive relative gains that are nearest to 1.

    Nearness is by ratio, so that a loop whose gain doubles counts like one whose gain halves.

    >>> pair_loops([[1.0, 3.0], [1.0, -1.0]])
    (1, 0)
    """
    from scipy.optimize import linear_sum_assignment  # slow to import

    relative = relative_gain_array(gains)
    if relative.ndim != 2 or np.iscomplexobj(relative):
        raise InputError("pair_loops takes one real matrix of gains, (outputs, inputs).")
    usable = relative > _LEAST_RELATIVE_GAIN
    distance = np.where(usable, np.abs(np.log(np.where(usable, relative, 1.0))), np.inf)
    try:
        return tuple(linear_sum_assignment(distance)[1].tolist())
    except ValueError:
        raise InputError(
            "Every pairing has a relative gain that is not positive. Use a multivariable "
            "controller such as DMC."
        ) from None
