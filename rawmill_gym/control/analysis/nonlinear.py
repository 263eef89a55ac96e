"""A plant given by its differential equations: simulation, steady states and linearisation."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rawmill_gym.control.analysis.linear import LinearModel, OperatingPoint
from rawmill_gym.control.analysis.roots import find_roots
from rawmill_gym.control.derivatives import value_and_jacobian
from rawmill_gym.support.errors import InputError, check_number
from rawmill_gym.support.types import Array

_ABSOLUTE, _RELATIVE = 1e-12, 1e-8


@dataclass(frozen=True)
class ContinuousPlant:
    """dx/dt = derivative(x, u, d) and y = output(x, u, d), for vectors x, u and d.

    >>> tank = ContinuousPlant(lambda x, u, d: u - np.sqrt(x), lambda x, u, d: x)
    >>> (point,) = tank.operating_points([4.0], state_ranges=[(0, 9)], input_ranges=[(0, 5)])
    >>> point.inputs.round(6), tank.linearise(point).A.round(6)
    (array([2.]), array([[-0.25]]))
    """

    derivative: Callable[[Array, Array, Array], ArrayLike]
    output: Callable[[Array, Array, Array], ArrayLike]

    def operating_points(
        self,
        target: ArrayLike,
        state_ranges: ArrayLike,
        input_ranges: ArrayLike,
        disturbances: ArrayLike = (),
        starts: int = 64,
    ) -> list[OperatingPoint]:
        """The steady states whose outputs equal `target`, in the order of their inputs.

        There may be none, one or several. The search runs from `starts` points spread over the
        ranges, each a (low, high) pair; no finite search can prove that it missed none.
        """
        states, inputs = (
            _ranges("state_ranges", state_ranges),
            _ranges("input_ranges", input_ranges),
        )
        wanted, loads = _vector("target", target), _vector("disturbances", disturbances)
        if len(wanted) != len(inputs):
            raise InputError(
                f"The steady states are isolated only with one target for each input, but there "
                f"are {len(wanted)} and {len(inputs)}. Pass a spare input as a disturbance."
            )
        goal = np.concatenate([np.zeros(len(states)), wanted])

        def point(unknowns: Array) -> OperatingPoint:
            return OperatingPoint(unknowns[: len(states)], unknowns[len(states) :], loads)

        def imbalance(unknowns: Array) -> Array:
            return self._equations(point(unknowns), len(wanted)) - goal

        low, high = np.vstack([states, inputs]).T
        roots = find_roots(imbalance, low, high, starts)
        roots.sort(key=lambda root: [*np.roll((root - low) / (high - low), len(inputs)).round(9)])
        return [point(root) for root in roots]

    def linearise(self, point: OperatingPoint) -> LinearModel:
        """(A, B, W, C, D, E) at `point`, by central differences."""
        parts = [_vector(*named) for named in zip(OperatingPoint._fields, point, strict=True)]
        cuts = np.cumsum([len(part) for part in parts[:2]])

        def equations(values: Array) -> Array:
            return self._equations(OperatingPoint(*np.split(values, cuts)))

        _, slopes = value_and_jacobian(
            lambda points: np.apply_along_axis(equations, -1, points), np.concatenate(parts)[None]
        )
        if not np.isfinite(slopes).all():
            raise InputError(f"The plant has no finite derivative at {point}.")
        (a, b, w), (c, d, e) = (np.hsplit(rows, cuts) for rows in np.vsplit(slopes[0], cuts[:1]))
        return LinearModel(a, b, w, c, d, e, point=OperatingPoint(*parts))

    def advance(
        self, state: ArrayLike, inputs: ArrayLike, disturbances: ArrayLike, duration: float
    ) -> Array:
        """The state after `duration`, with the inputs and disturbances held."""
        from scipy.integrate import ode  # slow to import

        held = _vector("inputs", inputs), _vector("disturbances", disturbances)
        start, time = _vector("state", state), check_number("duration", duration, positive=True)

        def integrate(tolerance: Array | float, steps: int) -> Array | None:
            solver = ode(lambda _, now: time * np.asarray(self.derivative(now, *held)))
            solver.set_integrator("lsoda", rtol=_RELATIVE, atol=tolerance, nsteps=steps)
            end = solver.set_initial_value(start).integrate(1.0)
            return np.array(end) if solver.successful() and np.isfinite(end).all() else None

        end = integrate(_ABSOLUTE * np.maximum(np.abs(start), 1.0), 100_000)
        if end is None:
            raise InputError(f"The plant cannot be integrated from {state!r} at inputs {inputs!r}.")
        sizes = np.maximum(np.abs(start), np.abs(end))
        if not ((sizes > 0) & (_RELATIVE * sizes < _ABSOLUTE)).any():
            return end
        # A state in small units needs its own tolerance. One that is mere rounding cannot meet it.
        with warnings.catch_warnings(action="ignore"):
            finer = integrate(np.where(sizes > 0, _RELATIVE * sizes / 10, _ABSOLUTE), 5000)
        return end if finer is None else finer

    def _equations(self, point: OperatingPoint, outputs: int | None = None) -> Array:
        rates, measured = np.ravel(self.derivative(*point)), np.ravel(self.output(*point))
        if len(rates) != len(point.state):
            raise InputError(f"derivative gives {len(rates)} values for {len(point.state)} states.")
        if outputs not in (None, len(measured)):
            raise InputError(f"output gives {len(measured)} values for {outputs} targets.")
        return np.concatenate([rates, measured])


def _vector(name: str, values: ArrayLike) -> Array:
    vector = np.array(values, dtype=float, ndmin=1)
    if vector.ndim != 1 or not np.isfinite(vector).all():
        raise InputError(f"{name} must be a vector of finite numbers, not {values!r}.")
    return vector


def _ranges(name: str, values: ArrayLike) -> Array:
    pairs = np.array(values, dtype=float, ndmin=2)
    if pairs.shape[1:] != (2,) or not np.isfinite(pairs).all() or (np.diff(pairs) <= 0).any():
        raise InputError(f"{name} must be finite (low, high) pairs, low first, not {values!r}.")
    return pairs
