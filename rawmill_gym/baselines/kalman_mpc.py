"""Constrained MPC whose disturbances are forecast by a Kalman filter."""

from dataclasses import dataclass

import numpy as np

from rawmill_gym.baselines.controller import Controller
from rawmill_gym.baselines.horizon import Horizon, HorizonSettings
from rawmill_gym.baselines.predictive import remember
from rawmill_gym.baselines.settings import setting
from rawmill_gym.control import kalman
from rawmill_gym.control.responses import held_response
from rawmill_gym.envs.interface import Interface, Readings
from rawmill_gym.support.types import Array, Numbers


def _reads_oxides(interface: Interface) -> bool:
    """Elsewhere a result is what is scored, noise and all."""
    return "am" in (*interface.observe, *interface.specification.moduli)


@dataclass(frozen=True)
class KalmanMPCSettings(HorizonSettings):
    """Besides horizons and weights, the disturbances. Sizes are deviations in half bands.

    Attributes:
        wander: of each feed's equilibrium, as a random walk, per square root of an hour.
        swing, swing_hours: of each feed's equilibrium, fading with this correlation time.
        residual, residual_hours: of each modulus, likewise.
        noise: of a laboratory result.
        outlier_sigmas: a result further than this from the forecast is trusted less.
    """

    wander: Numbers = setting((0.2, 0.2), 1e-4, 100, tune="factor")
    swing: Numbers = setting((1.3, 1.7), 1e-4, 100)
    swing_hours: float = setting(12.0, 0.1, 1e4, tune="factor")
    residual: Numbers = setting((0.5, 0.7), 1e-4, 100, tune="factor")
    residual_hours: float = setting(1.0, 0.01, 1e3, tune="factor")
    noise: float = setting(0.1, 1e-3, 100, tune="factor", tune_if=_reads_oxides)
    outlier_sigmas: float = setting(1e3, 1, 1e6)


class KalmanMPC(Controller[tuple[Array, kalman.Estimate]]):
    """The moduli are the nominal model's response to the feeds, plus three disturbances each.

    Where DMC takes every error to last for ever, this expects swings and residuals to fade.
    """

    def __init__(self, interface: Interface, settings: KalmanMPCSettings) -> None:
        super().__init__(interface)
        nominal, specification = interface.scenario.nominal, interface.specification
        period, bands = interface.sample_hours, np.array(specification.bands)
        self._pulse = nominal.pulse_response(specification.lab_delay_hours, period)
        self._horizon = Horizon(interface, settings)
        self._model = self._horizon.fix(self._pulse)
        self._noise = (settings.noise * bands) ** 2
        self._outlier_sigmas = settings.outlier_sigmas

        # A shift in one feed's equilibrium moves all moduli, as that feed itself would.
        loops, own_gains = len(bands), np.where(interface.own_gains == 0, 1.0, interface.own_gains)
        gains = np.array(nominal.gains)[:, interface.pairing]
        shifts = np.where(np.eye(loops), 1.0, gains / own_gains) * bands
        self._sensitivity = np.hstack([shifts, shifts, np.diag(bands)])
        hours = [np.inf, settings.swing_hours, settings.residual_hours]
        fading = np.exp(-period / np.repeat(hours, loops))
        self._transition = np.diag(fading)
        variance = np.square([*settings.wander, *settings.swing, *settings.residual])
        self._process_noise = np.diag(variance * np.where(fading == 1, period, 1 - fading**2))
        # A month starts in equilibrium, so wander and swing begin as each other's opposite.
        opposite = np.kron([[1, -1, 0], [-1, 1, 0], [0, 0, 0]], np.diag(np.square(settings.swing)))
        self._first_covariance = opposite + np.diag(variance * np.repeat([0, 0, 1], loops))
        ahead = np.arange(1, self._horizon.periods + 1)[:, None, None]
        self._forecast = (self._sensitivity * fading**ahead).reshape(-1, len(fading))

    def start(self, readings: Readings) -> tuple[Array, kalman.Estimate]:
        past_feeds = np.repeat(readings.feeds[:, :1], len(self._pulse), axis=1)
        gap = readings.moduli[:, 0] - held_response(self._pulse, past_feeds, 0)[:, 0]
        mean = np.zeros((len(gap), len(self._transition)))
        wander = slice(gap.shape[1])
        mean[:, wander] = gap @ np.linalg.pinv(self._sensitivity[:, wander]).T
        return past_feeds, kalman.Estimate(mean, np.tile(self._first_covariance, (len(gap), 1, 1)))

    def decide(
        self, readings: Readings, period: Array, memory: tuple[Array, kalman.Estimate]
    ) -> tuple[Array, tuple[Array, kalman.Estimate]]:
        past_feeds, estimate = remember(memory[0], readings.feeds[:, 0]), memory[1]
        modelled = held_response(self._pulse, past_feeds, self._horizon.periods)
        estimate = kalman.correct(
            estimate,
            readings.moduli[:, 0] - modelled[:, 0] - estimate.mean @ self._sensitivity.T,
            self._sensitivity,
            self._noise,
            readings.fresh[:, None],
            self._outlier_sigmas,
        )
        disturbances = (estimate.mean @ self._forecast.T).reshape(modelled[:, 1:].shape)
        feeds = self._horizon.feeds(self._model, modelled[:, 1:] + disturbances, readings)
        return feeds, (past_feeds, kalman.predict(estimate, self._transition, self._process_noise))
