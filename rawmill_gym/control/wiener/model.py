"""The Wiener model and its predictions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rawmill_gym.control.derivatives import value_and_jacobian
from rawmill_gym.control.model_checks import check_end, check_horizon, check_start
from rawmill_gym.control.move_problem import MAX_PREDICTIONS
from rawmill_gym.control.responses import held_response, step_from_pulse
from rawmill_gym.control.wiener.forecast import Forecast
from rawmill_gym.support.errors import InputError, check_integer
from rawmill_gym.support.types import Array


@dataclass(frozen=True, eq=False)
class WienerModel:
    """Linear dynamics from inputs u and measured disturbances w to signals v, then a static map.

        v(k) = sum_j h[j] (u, w)(k - j),    j = 1, 2, ...        y(k) = g(v(k))

    The model keeps no state. Its methods take the `past`: (u, w) from period k-1 backwards,
    (batch, taps, columns). It is cheap to make, so a map whose parameters are being estimated
    can get a new model every period.

    Attributes:
        pulse_response: h, ([batch,] taps, signals, columns); the inputs' columns come first.
        static_map: g, from (batch, points, signals) to (batch, points, outputs). It always gets
            the whole batch, so it may hold parameters for each row.
        disturbances: how many of the columns are measured disturbances.
        validation: from `identify_wiener`, each output's root-mean-square error on stretches of
            the record that the fit had not seen, (outputs,).

    >>> model = WienerModel([[[0.5]], [[0.5]]], np.square)
    >>> past = model.advance(model.rest([[0.0]]), [[2.0]])
    >>> model.outputs(past), model.forecast(past, horizon=1).free_response
    (array([[1.]]), array([[[4.]]]))
    """

    pulse_response: Array
    static_map: Callable[[Array], Array]
    disturbances: int = 0
    validation: Array | None = None

    def __post_init__(self) -> None:
        pulse = vars(self)["pulse_response"] = np.asarray(self.pulse_response, dtype=float)
        if pulse.ndim not in (3, 4) or not pulse.size or not np.isfinite(pulse).all():
            raise InputError(
                "pulse_response must be finite, of shape ([batch,] taps, signals, columns); "
                f"it has shape {pulse.shape}."
            )
        check_integer("disturbances", self.disturbances, 0, pulse.shape[-1] - 1)
        steps, never = pulse.cumsum(axis=-3), np.zeros(pulse.shape[-2], dtype=bool)
        if self.validation is None:  # a fitted model has no baseline, whatever its shape
            check_start("pulse_response", steps)
        check_end("pulse_response", steps, never, "end it with a 0 if it stops so")

    def rest(self, columns: ArrayLike) -> Array:
        """The past of plants whose (u, w) has always been `columns`, (batch, columns)."""
        taps = self.pulse_response.shape[-3]
        return np.repeat(self._checked(columns, "batch")[:, None], taps, axis=1)

    def advance(self, past: Array, columns: ArrayLike) -> Array:
        """The past one period later, once (u, w) = `columns` has been applied."""
        return np.concatenate([self._checked(columns, "batch")[:, None], past[:, :-1]], axis=1)

    def outputs(self, past: Array) -> Array:
        """y(k), (batch, outputs)."""
        return self.static_map(self._held_signals(past, 0))[:, 0]

    def settle(self, columns: ArrayLike) -> Array:
        """The steady outputs g(gain (u, w)), for `columns` of shape (batch, points, columns)."""
        gain = self.pulse_response.sum(axis=-3)
        return self.static_map(self._checked(columns, "batch", "points") @ gain.mT)

    def simulate(self, columns: ArrayLike) -> Array:
        """y(1)..y(n) for (u, w)(0)..(n-1), each (batch, n, size), from rest at the first."""
        series = self._checked(columns, "batch", "periods")
        periods = np.arange(series.shape[1])
        signals = sum(
            series[:, np.maximum(periods - lag, 0)] @ tap.mT
            for lag, tap in enumerate(np.moveaxis(self.pulse_response, -3, 0))
        )
        return self.static_map(np.asarray(signals))

    def forecast(
        self,
        past: Array,
        horizon: int,
        offset: ArrayLike = 0.0,
        disturbances: ArrayLike | None = None,
    ) -> Forecast:
        """The nonlinear free response, and the step response linearised at v(k).

        Args:
            offset: added to every prediction, (batch, outputs). Give the measurement minus
                `outputs(past)`, or a filtered form of it, for control without a lasting error.
            disturbances: w(k), (batch, disturbances), taken to stay; by default w(k-1).
        """
        check_integer("horizon", horizon, 1, MAX_PREDICTIONS)
        reached = self.pulse_response[..., : -self.disturbances or None]
        if not reached[..., :horizon, :, :].any(axis=(-3, -2)).all():
            check_horizon(reached.cumsum(axis=-3), horizon)
        _, slope = value_and_jacobian(self.static_map, self._held_signals(past, 0)[:, 0])
        held = np.array(past[:, 0], dtype=float)
        inputs = held.shape[1] - self.disturbances
        if disturbances is not None:
            held[:, inputs:] = disturbances
        shift = (np.zeros(slope.shape[:2]) + np.asarray(offset))[:, None]
        free = self.static_map(self._held_signals(self.advance(past, held), horizon - 1)) + shift
        steps = slope[:, None] @ step_from_pulse(reached, horizon)

        def settle(candidates: Array) -> Array:
            loads = np.repeat(held[:, None, inputs:], candidates.shape[1], axis=1)
            return self.settle(np.concatenate([candidates, loads], axis=-1)) + shift

        return Forecast(free, steps, held[:, :inputs], settle)

    def _held_signals(self, past: Array, horizon: int) -> Array:
        taps, _, columns = self.pulse_response.shape[-3:]
        if np.shape(past)[1:] != (taps, columns):
            raise InputError(f"past must be (batch, {taps}, {columns}), not {np.shape(past)}.")
        return held_response(self.pulse_response, past, horizon)

    def _checked(self, columns: ArrayLike, *axes: str) -> Array:
        array, size = np.asarray(columns, dtype=float), self.pulse_response.shape[-1]
        if array.shape[len(axes) :] != (size,):
            raise InputError(
                f"Inputs and disturbances must be ({', '.join(axes)}, {size}), not {array.shape}."
            )
        return array
