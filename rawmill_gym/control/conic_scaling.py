"""Takes the user's units out of the conic form that cvxpy hands to its solver."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rawmill_gym.control.qp_daqp import nonzero
from rawmill_gym.support.types import Array


class ScaledConic(NamedTuple):
    """The solver's `data`, with A's `rows` divided by these sizes and its `columns` multiplied.

    `demand` is the most by which x = 0 breaks a linear row, in units of the variables.
    """

    data: dict[str, Any]
    rows: Array
    columns: Array
    demand: float


def scale_conic(data: dict[str, Any], scaled: slice) -> ScaledConic:
    """Scale b - A x in K. The `scaled` variables, and those in the cost, are about 1 already.

    The rest, such as the bound that stands for a norm, take their size from the rows they share.
    """
    matrix, bounds, cones = sparse.coo_array(data["A"]), data["b"], data["dims"]
    matrix.eliminate_zeros()
    entries, linear = np.abs(matrix.data), cones.zero + cones.nonneg
    columns = (data["P"].diagonal() != 0) * 1.0
    columns[scaled] = 1.0

    def by_cone(sizes: Array) -> Array:
        for cone in np.split(sizes[linear:], np.cumsum(cones.soc, dtype=int)):
            cone[:] = cone.max(initial=0.0)  # the rows of one cone must keep their ratios
        return sizes

    while True:
        lengths, offers = np.zeros(len(bounds)), np.zeros(len(columns))
        np.maximum.at(lengths, matrix.row, entries * columns[matrix.col])
        reached = by_cone(lengths) > 0
        rows = by_cone(np.maximum(lengths, np.abs(bounds)))
        np.maximum.at(offers, matrix.col, (rows * reached)[matrix.row] / entries)
        if not offers[columns == 0].any():
            break
        columns = np.where(columns == 0, offers, columns)

    broken = np.concatenate([np.abs(bounds[: cones.zero]), -bounds[cones.zero : linear]])
    demand = (broken / np.where(reached, lengths, np.inf)[:linear]).max(initial=0.0)
    rows, columns = nonzero(rows), nonzero(columns)
    matrix.data = matrix.data * columns[matrix.col] / rows[matrix.row]
    return ScaledConic(data | {"A": matrix.tocsc(), "b": bounds / rows}, rows, columns, demand)
