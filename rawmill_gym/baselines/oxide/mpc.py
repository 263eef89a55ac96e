"""MPC-NPL on the oxide balance."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from rawmill_gym.baselines.controller import Controller
from rawmill_gym.baselines.horizon import HorizonSettings
from rawmill_gym.baselines.oxide.observer import Belief, OxideObserver
from rawmill_gym.baselines.predictive import next_feeds, remember
from rawmill_gym.baselines.settings import setting
from rawmill_gym.control.planner import Plan
from rawmill_gym.control.responses import held_response, step_from_pulse
from rawmill_gym.control.wiener import MPCNPL, Forecast
from rawmill_gym.envs.interface import Interface, Readings
from rawmill_gym.process.oxide.chemistry import OXIDES
from rawmill_gym.process.oxide.scenario import OxideScenario
from rawmill_gym.process.silo import silo_renewal
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array, Numbers

_LEAST_OXIDE = 1e-3  # %


def oxide_scenario(interface: Interface) -> OxideScenario:
    """The env's scenario, which must be an oxide plant."""
    if not isinstance(interface.scenario, OxideScenario):
        raise InputError(
            "This policy works on the oxide balance, so it needs RawMillChem-v0: a plant's TOML "
            "file, or the track quarry, lab-faults, analyser, economic or five-feeders."
        )
    return interface.scenario


def _has_jumps(interface: Interface) -> bool:
    plant = oxide_scenario(interface).plant
    return bool(plant.quarry or plant.faults)


@dataclass(frozen=True)
class NPLSettings(HorizonSettings):
    """Besides horizons and weights, the filter's factors on the plant's own drifts and steps."""

    move_weights: Numbers = setting((0.02, 0.02), 1e-6, 1e6, tune="factor")
    drift_scale: float = setting(1.0, 0.01, 100, tune="factor")
    jump_scale: float = setting(1.0, 0.01, 100, tune="factor", tune_if=_has_jumps)


class Observer(Protocol):
    """Where the belief about the plant comes from."""

    def start(self, readings: Readings) -> Any:
        """The memory at the start of a month."""

    def update(self, readings: Readings, memory: Any) -> tuple[Belief, Any]:
        """Take in one period."""


class OxideMPC(Controller[tuple[Any, Any]]):
    """MPC-NPL on a Wiener model: the oxides mix linearly, and the moduli are its static map.

    The model is made anew each period from the observer's belief about the materials.
    """

    def __init__(
        self, interface: Interface, settings: Any, observer: Observer | None = None
    ) -> None:
        super().__init__(interface)
        scenario, period = oxide_scenario(interface), interface.sample_hours
        self._observer = observer or OxideObserver(
            scenario, period, settings.drift_scale, settings.jump_scale
        )
        self._renewal = silo_renewal(period, scenario.specification.silo_hours)
        self._predict_silo = settings.predict_silo
        self._problem = settings.move_problem(interface)
        self._plant, self._shape = scenario.plant, np.shape(scenario.nominal.gains)
        self._mpc = MPCNPL(self._problem, *self._shape)
        taps = scenario.plant.taps(scenario.specification.lab_delay_hours, period)[:, None, None]
        self._pulse = taps * np.eye(len(OXIDES))
        self._arrived = step_from_pulse(taps, self._problem.prediction_horizon)
        targets = np.array(scenario.specification.targets)[:, None]
        numerators, self._denominators = scenario.plant.chemistry.ratios[:, : len(targets)]
        self._surplus = numerators - targets * self._denominators

    def start(self, readings: Readings) -> tuple[Any, Any]:
        return self._observer.start(readings), self._first_plan(readings)

    def decide(
        self, readings: Readings, period: Array, memory: tuple[Any, Any]
    ) -> tuple[Array, tuple[Any, Any]]:
        belief, seen = self._observer.update(readings, memory[0])
        last_feeds = readings.feeds[:, 0]
        plan, planned = self._plan(self._forecast(belief, last_feeds), readings, memory[1])
        return next_feeds(plan, last_feeds), (seen, planned)

    def _first_plan(self, readings: Readings) -> Any:
        return ()

    def _plan(self, forecast: Forecast, readings: Readings, previous: Any) -> tuple[Plan, Any]:
        """The moves, and what to pass as `previous` in the next period."""
        return self._mpc.plan(forecast, self.interface.targets(readings)[:, None]), previous

    def _forecast(self, belief: Belief, last_feeds: Array) -> Forecast:
        def settle(feeds: Array) -> Array:
            return self._moduli(self._plant.shares_of(feeds) @ belief.analyses)

        coming = np.maximum(
            self._plant.shares_of(last_feeds[:, None]) @ belief.analyses, _LEAST_OXIDE
        )
        fed = remember(belief.oxides, coming[:, 0])
        meal = held_response(self._pulse, fed, self._problem.prediction_horizon - 1)
        # The slope of the chord to the target: after a large upset the tangent is far off it.
        slope = self._surplus / (coming @ self._denominators.T).mT
        gains = slope @ belief.analyses.mT @ self._plant.feed_to_shares
        mill = Forecast(self._moduli(meal), self._arrived * gains[:, None], last_feeds, settle)
        if not self._predict_silo:
            return mill
        both = mill.with_blend(self._moduli(belief.silo), self._renewal)
        silo = np.s_[:, :, self._shape[0] :]
        return mill._replace(
            free_response=both.free_response[silo], step_response=both.step_response[silo]
        )

    def _moduli(self, oxides: Array) -> Array:
        moduli = self._plant.chemistry.moduli_of(np.maximum(oxides, _LEAST_OXIDE))
        return moduli[..., : self._shape[0]]
