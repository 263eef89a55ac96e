"""Constrained MPC that finds out which mill it has while it controls."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from rawmill_gym.baselines.controller import Controller
from rawmill_gym.baselines.horizon import Horizon, HorizonSettings
from rawmill_gym.baselines.mill_bank import Bank, Evidence, fleet_sample
from rawmill_gym.baselines.oracle import OracleSettings
from rawmill_gym.baselines.predictive import remember
from rawmill_gym.baselines.settings import setting
from rawmill_gym.control.responses import held_response
from rawmill_gym.envs.interface import Interface, Readings
from rawmill_gym.process.specification import MODULI
from rawmill_gym.process.table.fleet import STANDARD_MILL, TRACK_FLEET, Fleet, modulus_factors
from rawmill_gym.process.table.generated import FLEET, GeneratedScenario
from rawmill_gym.support.types import Array, Pair

_TINY = 1e-9


@dataclass(frozen=True)
class AdaptiveMPCSettings(HorizonSettings):
    """Besides horizons and weights, the bank of mills.

    Attributes:
        mills: how many the bank holds, spread evenly over the fleet's ranges.
        memory_hours: the time constant with which old evidence fades.
        sharpness: the power of the likelihood.
        noise: of a laboratory result, over the mill's residual.
    """

    prediction_hours: float = setting(12.0, 1, 200)
    mills: int = setting(512, 1, 10_000)
    memory_hours: float = setting(200.0, 1, 1e6, tune="factor")
    sharpness: float = setting(0.7, 0.01, 10, tune="factor")
    noise: float = setting(0.3, 1e-3, 100, tune="factor")


class _Memory(NamedTuple):
    """The month's `first_feeds`, the `past_feeds` counted from them, and the `evidence`."""

    first_feeds: Array
    past_feeds: Array
    evidence: Evidence


class AdaptiveMPC(Controller[_Memory]):
    """Plans with the mean response and forecast of a bank of mills, weighed by their likelihood.

    Each of the bank's mills has its own filter for the disturbances. So the controller's answer
    to a drift is not mistaken for its cause, which is what misleads least squares in closed loop.
    Of the env's nominal model it takes only the units and the horizon, and any ranges.
    """

    def __init__(self, interface: Interface, settings: AdaptiveMPCSettings) -> None:
        super().__init__(interface)
        interface.check_two_feeds("mpc-adaptive")
        self._settings, self._horizon = settings, Horizon(interface, settings)
        self._forgetting = np.exp(-interface.sample_hours / settings.memory_hours)
        known = _possible_mills(interface)
        self._fleet = replace(TRACK_FLEET, ranges=tuple((dict(TRACK_FLEET.ranges) | known).items()))
        factors = modulus_factors(interface.own_gains, np.diagonal(FLEET.nominal.gains))
        self._factors = np.where([f"{key}_gain" in known for key in MODULI], 1.0, factors)

    def bank(self) -> Bank:
        settings = self._settings
        return _fleet_bank(self._fleet, settings.mills, self.interface.sample_hours, settings.noise)

    def start(self, readings: Readings) -> _Memory:
        bank, first = self.bank(), readings.feeds[:, 0]
        past_feeds = np.zeros((len(first), bank.taps, first.shape[1]))
        return _Memory(first, past_feeds, Evidence.at_start(bank, self._deviations(readings)))

    def decide(self, readings: Readings, period: Array, memory: _Memory) -> tuple[Array, _Memory]:
        bank, horizon, interface = self.bank(), self._horizon, self.interface
        past_feeds = remember(memory.past_feeds, readings.feeds[:, 0] - memory.first_feeds)
        evidence = memory.evidence.updated(
            bank, past_feeds, self._deviations(readings), readings.fresh, self._forgetting
        )
        weights = evidence.weights(bank, self._settings.sharpness)
        pulse = bank.mean_pulse(weights) * self._factors[:, None]
        outflow = (
            interface.specification.targets
            + held_response(pulse, past_feeds, horizon.periods)[:, 1:]
            + evidence.forecast(bank, weights, horizon.periods) * self._factors
        )
        # The move weights were set for the nominal gains, so a livelier mill gets smaller moves.
        gains = np.diagonal(pulse.sum(axis=1), axis1=1, axis2=2)
        nominal = np.abs(interface.own_gains)
        liveliness = (np.abs(gains) + _TINY) / (nominal + _TINY)
        steps = horizon.steps(pulse / liveliness[:, None, :, None])
        feeds = horizon.feeds(steps, outflow, readings, liveliness)
        return feeds, _Memory(memory.first_feeds, past_feeds, evidence)

    def _deviations(self, readings: Readings) -> Array:
        return (readings.moduli[:, 0] - self.interface.specification.targets) / self._factors


class ToldMPC(AdaptiveMPC):
    """The `oracle` of a fleet: its bank is the month's own mill, though not how that will drift."""

    def __init__(
        self, interface: Interface, settings: OracleSettings, reveal: Callable[[], dict[str, Array]]
    ) -> None:
        shared = {field.name: getattr(settings, field.name) for field in fields(HorizonSettings)}
        super().__init__(interface, AdaptiveMPCSettings(**shared, noise=settings.noise))
        self._reveal, self._factors = reveal, np.ones_like(self._factors)
        self._told: tuple[Array, Bank] | None = None

    def bank(self) -> Bank:
        hidden, interface = self._reveal(), self.interface
        mills = np.array([hidden[name] for name in STANDARD_MILL])[..., None]
        if self._told is None or not np.array_equal(self._told[0], mills):
            parameters = dict(zip(STANDARD_MILL, mills, strict=True))
            bank = Bank.of(parameters, interface.sample_hours, self._settings.noise)
            self._told = (
                mills,
                bank.padded(interface.scenario.memory_periods(interface.sample_hours)),
            )
        return self._told[1]


def _possible_mills(interface: Interface) -> dict[str, Pair]:
    """The ranges in which an env is known to differ from the track's fleet."""
    scenario, delay = interface.scenario, interface.specification.lab_delay_hours
    is_slower = delay > dict(TRACK_FLEET.ranges)["lab_delay_hours"][1]
    own = scenario.fleets[0].ranges if isinstance(scenario, GeneratedScenario) else ()
    varied = {name: (low, high) for name, (low, high) in own if low != high}
    return ({"lab_delay_hours": (delay, delay)} if is_slower else {}) | varied


@functools.lru_cache(maxsize=4)
def _fleet_bank(fleet: Fleet, mills: int, period: float, noise: float) -> Bank:
    return Bank.of(fleet_sample(mills, fleet), period, noise)
