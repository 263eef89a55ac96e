"""What a plant puts in front of a linear controller: a check on results, and set-point offsets.

The tuned PID, DMC and linear MPCs get one on a plant with laboratory faults or with prices.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rawmill_gym.baselines.adaptive_mpc import AdaptiveMPCSettings
from rawmill_gym.baselines.controller import Controller
from rawmill_gym.baselines.fixed_dmc import FixedDMCSettings
from rawmill_gym.baselines.kalman_mpc import KalmanMPCSettings
from rawmill_gym.baselines.oxide.mpc import oxide_scenario
from rawmill_gym.baselines.pid import PIDSettings
from rawmill_gym.baselines.predictive import remember
from rawmill_gym.baselines.settings import ControllerSettings, observing, setting
from rawmill_gym.envs.interface import Interface, Readings
from rawmill_gym.process.oxide.mill import SILO_READING_KEYS, price_keys
from rawmill_gym.support.types import Array, Numbers


@dataclass(frozen=True)
class SupervisorSettings(ControllerSettings):
    """Sizes of the moduli are in half widths of their bands.

    Attributes:
        largest_changes: a result is clipped to within this of the last one accepted.
        largest_am_change: a result whose AM is further than this share from the last one
            accepted counts as missing, unless that happened to the one before it too.
        offsets: how far each set point moves towards the cheaper side of its band.
    """

    largest_changes: Numbers = setting((3.0, 3.0), 0.01, tune="factor", tune_if=observing("faults"))
    largest_am_change: float = setting(0.15, 0.001, tune="factor", tune_if=observing("faults"))
    offsets: Numbers = setting((0.4, 0.4), 0, 1, tune=0.15, tune_if=observing("prices"))


@dataclass(frozen=True)
class TunedPIDSettings(SupervisorSettings, PIDSettings):
    """Of `pid-tuned`."""


@dataclass(frozen=True)
class TunedDMCSettings(SupervisorSettings, FixedDMCSettings):
    """Of `dmc-tuned`."""


@dataclass(frozen=True)
class TunedKalmanSettings(SupervisorSettings, KalmanMPCSettings):
    """Of `mpc-kalman`."""


@dataclass(frozen=True)
class TunedAdaptiveSettings(SupervisorSettings, AdaptiveMPCSettings):
    """Of `mpc-adaptive`."""


class _Accepted(NamedTuple):
    """The `moduli` that were passed on (batch, history, moduli), the last `am` that was accepted,
    and whether the last result was `refused`."""

    moduli: Array
    am: Array
    refused: Array


class Supervisor(Controller[tuple[_Accepted, Any]]):
    """Hands the `inner` controller results that are checked, and shifted by the offsets."""

    def __init__(self, inner: Controller[Any], settings: SupervisorSettings) -> None:
        interface = inner.interface
        super().__init__(interface)
        self._inner, self._settings = inner, settings
        self._bands = np.array(interface.specification.bands)
        self._plant, gains = oxide_scenario(interface).plant, interface.scenario.nominal.gains
        self._shares_per_modulus = self._plant.feed_to_shares @ np.linalg.pinv(gains)

    def start(self, readings: Readings) -> tuple[_Accepted, Any]:
        am = readings.am
        accepted = _Accepted(readings.moduli, am, np.zeros(len(am), dtype=bool))
        return accepted, self._inner.start(self._shifted(readings))

    def decide(
        self, readings: Readings, period: Array, memory: tuple[_Accepted, Any]
    ) -> tuple[Array, tuple[_Accepted, Any]]:
        accepted, inner = memory
        if "faults" in self.interface.observe:
            readings, accepted = self._screened(readings, accepted)
        feeds, inner = self._inner.decide(self._shifted(readings), period, inner)
        return feeds, (accepted, inner)

    def _screened(self, readings: Readings, last: _Accepted) -> tuple[Readings, _Accepted]:
        settings, am, before = self._settings, readings.am, last.moduli[:, 0]
        refused = (abs(am - last.am) > settings.largest_am_change * last.am) & ~last.refused
        taken = readings.fresh & ~refused
        reach = self._bands * settings.largest_changes
        change = (readings.moduli[:, 0] - before).clip(-reach, reach) * taken[:, None]
        moduli = remember(last.moduli, before + change)
        signals = readings.signals | {"missing": 1.0 - taken}
        refused = np.where(readings.fresh, refused, last.refused)
        accepted = _Accepted(moduli, np.where(taken, am, last.am), refused)
        return Readings(moduli, readings.feeds, signals), accepted

    def _shifted(self, readings: Readings) -> Readings:
        if "prices" not in self.interface.observe:
            return readings
        prices = np.stack([readings.signals[key] for key in price_keys(self._plant)], axis=1)
        offsets = -np.sign(prices @ self._shares_per_modulus) * self._settings.offsets * self._bands
        silo = dict(zip(SILO_READING_KEYS, (readings.silo - offsets).T, strict=False))
        return Readings(readings.moduli - offsets[:, None], readings.feeds, readings.signals | silo)


def supervised(
    build: Callable[[Interface, Any], Controller[Any]],
) -> Callable[[Interface, Any], Controller[Any]]:
    """`build`, with a `Supervisor` in front wherever it has work to do."""

    def build_supervised(interface: Interface, settings: Any) -> Controller[Any]:
        inner = build(interface, settings)
        needed = {"faults", "prices"}.intersection(interface.observe)
        return Supervisor(inner, settings) if needed else inner

    return build_supervised
