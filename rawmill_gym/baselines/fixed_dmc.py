"""Constrained DMC on the mill's nominal model."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from rawmill_gym.baselines.controller import Controller
from rawmill_gym.baselines.horizon import Horizon, HorizonSettings
from rawmill_gym.baselines.predictive import free_response, remember
from rawmill_gym.baselines.settings import setting
from rawmill_gym.envs.interface import Interface, Readings
from rawmill_gym.support.types import Array, Numbers


@dataclass(frozen=True)
class FixedDMCSettings(HorizonSettings):
    """Besides horizons and weights, factors on the nominal model of each modulus's path.

    A model that overstates the gain makes DMC calmer, which suits noisy results.
    """

    gain_factors: Numbers = setting((1.0, 1.0), 0.1, 10, tune="factor")
    lag_factors: Numbers = setting((1.0, 1.0), 0.1, 10, tune="factor")

    def pulse_response(self, interface: Interface) -> Array:
        """The model with these factors, (taps, moduli, feeds)."""
        nominal = interface.scenario.nominal
        model = dataclasses.replace(
            nominal,
            gains=np.multiply(nominal.gains, np.reshape(self.gain_factors, (-1, 1))).tolist(),
            time_constants=np.multiply(nominal.time_constants, self.lag_factors).tolist(),
        )
        return model.pulse_response(interface.specification.lab_delay_hours, interface.sample_hours)


class FixedDMC(Controller[Array]):
    """Holds the gap between measurement and model constant. Its memory is the past feeds."""

    def __init__(self, interface: Interface, settings: FixedDMCSettings) -> None:
        super().__init__(interface)
        self._pulse = settings.pulse_response(interface)
        self._horizon = Horizon(interface, settings)
        self._model = self._horizon.fix(self._pulse)

    def start(self, readings: Readings) -> Array:
        return np.repeat(readings.feeds[:, :1], len(self._pulse), axis=1)

    def decide(self, readings: Readings, period: Array, memory: Array) -> tuple[Array, Array]:
        past_feeds = remember(memory, readings.feeds[:, 0])
        outflow = free_response(
            self._pulse, past_feeds, readings.moduli[:, 0], self._horizon.periods
        )
        feeds = self._horizon.feeds(self._model, outflow, readings)
        return np.where(readings.fresh[:, None], feeds, past_feeds[:, 0]), past_feeds
