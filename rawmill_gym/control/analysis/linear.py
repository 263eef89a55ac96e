"""A linear state-space model, and its hand-over to python-control."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rawmill_gym.support.errors import InputError, check_integer, check_number, import_extra
from rawmill_gym.support.types import Array

MAX_PERIODS = 100_000
ON_THE_BOUNDARY = 1e-9  # an integrator's pole is not stable, whichever way it was rounded
_ROUNDING = 1e-14


class OperatingPoint(NamedTuple):
    """Values of x, u and d, each a vector."""

    state: Array
    inputs: Array
    disturbances: Array


@dataclass(frozen=True, eq=False)
class LinearModel:
    """Deviations from an operating point, with inputs u and disturbances d:

        dx/dt or x(k+1) = A x + B u + W d,        y = C x + D u + E d

    The matrices need only NumPy. Most methods need python-control (the `control` extra).

    Attributes:
        period: the sampling period, or None in continuous time.
        point: the operating point, if known.
        input_names, output_names: labels for python-control; the former cover u, then d.
    """

    A: Array
    B: Array
    W: Array
    C: Array
    D: Array
    E: Array
    period: float | None = None
    point: OperatingPoint | None = None
    input_names: Sequence[str] | None = None
    output_names: Sequence[str] | None = None

    def __post_init__(self) -> None:
        matrices = {name: np.array(getattr(self, name), float, ndmin=2) for name in "ABWCDE"}
        vars(self).update(matrices)
        rows = dict.fromkeys("ABW", len(self.A)) | dict.fromkeys("CDE", len(self.C))
        widths = (len(self.A), self.B.shape[-1], self.W.shape[-1]) * 2
        for (name, matrix), width in zip(matrices.items(), widths, strict=True):
            if matrix.shape != (rows[name], width) or not np.isfinite(matrix).all():
                raise InputError(
                    f"{name} must be finite, of shape {(rows[name], width)}; "
                    f"it has shape {matrix.shape}."
                )
        if self.period is not None:
            check_number("period", self.period, positive=True)

    def to_control(self, disturbances: bool = False) -> Any:
        """A `control.StateSpace` from u, or with `disturbances` from (u, d), to y."""
        width = self.B.shape[1] + disturbances * self.W.shape[1]
        return import_extra("control", "control").ss(
            self.A,
            np.hstack([self.B, self.W])[:, :width],
            self.C,
            np.hstack([self.D, self.E])[:, :width],
            self.period or 0,
            inputs=list(self.input_names[:width]) if self.input_names else width,
            outputs=list(self.output_names) if self.output_names else len(self.C),
        )

    def is_stable(self) -> bool:
        """Whether every mode dies out."""
        from scipy.sparse.csgraph import connected_components  # slow to import

        if self.period is not None:
            return bool(np.all(np.abs(np.linalg.eigvals(self.A)) < 1 - ON_THE_BOUNDARY))
        # States that drive each other own their poles, and only such a group balances well.
        count, groups = connected_components(self.A != 0, connection="strong")
        return all(_decays(self.A[groups == each][:, groups == each]) for each in range(count))

    def is_controllable(self) -> bool:
        """Whether the inputs u can move every mode."""
        return _reaches_every_mode(self.A, self.B)

    def is_observable(self) -> bool:
        """Whether every mode shows in the outputs."""
        return _reaches_every_mode(self.A.T, self.C.T)

    def step_responses(self, periods: int, period: float | None = None) -> tuple[Array, Array]:
        """The responses to unit steps of u and of d as `DMC` takes them, (periods, outputs, size).

        Entry j is the output j + 1 periods after the step. A continuous model needs a `period`.
        The response to d leaves out E: that jump is in the outputs that are measured with d.
        """
        check_integer("periods", periods, 1, MAX_PERIODS)
        period = check_number("period", self.period if period is None else period, positive=True)
        inputs = self.B.shape[1]
        response = import_extra("control", "control").step_response(
            sampled(self, period, disturbances=True), np.arange(periods + 1), squeeze=False
        )
        steps = np.moveaxis(np.asarray(response.outputs), -1, 0)[1:]
        return steps[..., :inputs], steps[..., inputs:]


def sampled(model: LinearModel, period: float, disturbances: bool = False) -> Any:
    """The model without E for python-control, with time in periods and states of like size."""
    if model.period is not None and not math.isclose(model.period, period):
        raise InputError(f"The model's period is {model.period:g}, not {period:g}.")
    drive = np.hstack([model.B, model.W]) if disturbances else model.B
    direct = np.pad(model.D, ((0, 0), (0, drive.shape[1] - model.D.shape[1])))
    time = 1.0 if model.period else period
    sizes = _state_sizes(time * model.A, time * drive)
    sizes = np.where(sizes > 0, sizes, 1.0)
    rates = time / sizes[:, None]
    system = import_extra("control", "control").ss(
        rates * model.A * sizes, rates * drive, model.C * sizes, direct, 1 if model.period else 0
    )
    return system if model.period else system.sample(1)


def balanced(matrix: Array) -> Array:
    """The same square matrix in units that make its entries alike."""
    from scipy.linalg import matrix_balance  # slow to import

    _, (sizes, _) = matrix_balance(matrix - np.diag(np.diag(matrix)), permute=False, separate=True)
    return matrix * sizes / sizes[:, None]


def _decays(dynamics: Array) -> bool:
    """Whether each pole is further left of 0 than small relative errors in A could move it."""
    from scipy.linalg import eig  # slow to import

    dynamics = balanced(dynamics)
    poles, left, right = eig(dynamics, left=True)
    with np.errstate(all="ignore"):
        sizes = np.vecdot(abs(left).T, abs(right).T @ abs(dynamics).T)
        sizes /= abs(np.vecdot(left.T, right.T))
    fastest = np.abs(poles).max()
    doubt = np.maximum(ON_THE_BOUNDARY * np.fmin(sizes, fastest), _ROUNDING * fastest)
    return bool(np.all(poles.real < -doubt))


def _state_sizes(dynamics: Array, drive: Array) -> Array:
    """The strongest path from an input to each state. It scales with the state's unit."""
    links = np.abs(dynamics)
    if links.any():  # without loops there is no spectral radius, and the mean link stands in
        links /= np.abs(np.linalg.eigvals(links)).max() or np.exp(np.log(links[links > 0]).mean())
    sizes = np.abs(drive).max(axis=1, initial=0.0)
    for _ in dynamics:
        sizes = np.maximum(sizes, (links * sizes).max(axis=1))
    return sizes


def _reaches_every_mode(dynamics: Array, drive: Array) -> bool:
    """Hautus's test. The rank of [B, AB, ..] is lost in rounding beyond a few states."""
    for _ in range(2):  # the second round is rid of the inputs' units
        sizes = _state_sizes(dynamics, drive)
        if not sizes.all():
            return False
        dynamics, drive = dynamics * sizes / sizes[:, None], drive / sizes[:, None]
        drive = drive[:, drive.any(axis=0)]
        drive = drive / np.abs(drive).max(axis=0)
    drive = drive * (np.linalg.norm(dynamics, 2) or 1.0)
    # Rounding splits a k-fold pole by eps^(1/k), but leaves the mean of the group exact.
    poles, candidates = np.linalg.eigvals(dynamics), set()
    for pole in poles:
        nearest = np.argsort(np.abs(poles - pole))
        distances = np.append(np.abs(poles - pole)[nearest], np.inf)
        ends = np.flatnonzero(distances[1:] > 2 * distances[:-1]) + 1
        candidates |= {poles[np.sort(nearest[:end])].mean() for end in ends}
    pencils = (np.hstack([dynamics - pole * np.eye(len(poles)), drive]) for pole in candidates)
    return all(np.linalg.matrix_rank(pencil, rtol=1e-11) == len(pencil) for pencil in pencils)
