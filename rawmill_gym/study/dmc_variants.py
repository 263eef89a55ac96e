"""The study's DMC, each with one part exchanged."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rawmill_gym.baselines.adaptive_dmc import AdaptiveDMC, AdaptiveDMCSettings, Fit
from rawmill_gym.baselines.controller import Controller
from rawmill_gym.envs.interface import Interface, Readings
from rawmill_gym.support.types import Array

Fits = tuple[Fit, ...]


class NominalDMC(AdaptiveDMC):
    """Plans with the first taps of the nominal model, and identifies nothing."""

    def __init__(self, interface: Interface, settings: AdaptiveDMCSettings) -> None:
        super().__init__(interface, settings)
        delay = interface.specification.lab_delay_hours
        pulse = interface.scenario.nominal.pulse_response(delay, interface.sample_hours)
        self._pulse = pulse[: settings.taps]

    def identify(self, readings: Readings, period: Array, fits: Fits) -> Fits:
        return fits

    def pulse_response(self, fits: Fits) -> Array:
        return np.broadcast_to(self._pulse, (len(fits[0].coefficients), *self._pulse.shape))


class CopyTaughtDMC(AdaptiveDMC):
    """Identifies as ever, but from the `readings` of another run of the same months.

    No plant has such a copy: this is a diagnosis and not a controller.
    """

    def __init__(
        self, interface: Interface, settings: AdaptiveDMCSettings, readings: Sequence[Readings]
    ) -> None:
        super().__init__(interface, settings)
        self._copy = readings

    def identify(self, readings: Readings, period: Array, fits: Fits) -> Fits:
        return super().identify(self._copy[period[0]], period, fits)


class DifferencingDMC(AdaptiveDMC):
    """Fits the changes of the moduli to the changes of the feeds, which removes slow drift."""

    def identify(self, readings: Readings, period: Array, fits: Fits) -> Fits:
        # The fit takes these centres off again.
        targets, feeds = self.interface.specification.targets, self.interface.scenario.nominal.feeds
        changes = readings._replace(
            moduli=targets - np.diff(readings.moduli, axis=1),
            feeds=feeds - np.diff(readings.feeds, axis=1),
        )
        return super().identify(changes, period, fits)


class Dithered(Controller[Any]):
    """Adds `kicks` (periods, months, feeds), in %, to the moves of another controller."""

    def __init__(self, controller: Controller[Any], kicks: Array) -> None:
        super().__init__(controller.interface)
        self._controller, self._kicks = controller, kicks

    def start(self, readings: Readings) -> Any:
        return self._controller.start(readings)

    def decide(self, readings: Readings, period: Array, memory: Any) -> tuple[Array, Any]:
        feeds, memory = self._controller.decide(readings, period, memory)
        return feeds + self._kicks[period[0]], memory
