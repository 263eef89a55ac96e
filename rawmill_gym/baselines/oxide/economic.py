"""The cheapest mix that keeps the silo in its bands, by each of the three economic structures."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rawmill_gym.baselines.controller import select
from rawmill_gym.baselines.oxide.mpc import NPLSettings, Observer, OxideMPC, oxide_scenario
from rawmill_gym.baselines.settings import setting
from rawmill_gym.control import Limits, MoveProblem
from rawmill_gym.control.planner import Plan
from rawmill_gym.control.wiener import (
    EconomicPlan,
    Economics,
    Forecast,
    IntegratedMPC,
    LayeredMPC,
    SteadyTargetMPC,
)
from rawmill_gym.envs.interface import Interface, Readings
from rawmill_gym.process.oxide.mill import price_keys
from rawmill_gym.support.types import Numbers


@dataclass(frozen=True)
class EconomicSettings(NPLSettings):
    """`margins` is how far inside its band each modulus is to settle, in half widths of it."""

    predict_silo: bool = True
    move_weights: Numbers = setting((0.003, 0.003), 1e-6, 1e6, tune="factor")
    margins: Numbers = setting((0.35, 0.4), 0, 1, tune=0.1)


@dataclass(frozen=True)
class LayeredSettings(EconomicSettings):
    """`every_hours` is how often the set point is optimised."""

    every_hours: float = setting(4.0, 0, 1e6)


@dataclass(frozen=True)
class IntegratedSettings(EconomicSettings):
    """`gamma` weighs the steady cost, in % of a nominal tonne's, against the tracking errors."""

    gamma: float = setting(10.0, 0, 1e6, tune="factor")


class SteadyTargetMill(OxideMPC):
    """A linear programme gives the set point every period.

    Prices are those observed; on a plant without a market, the materials' fixed ones.
    """

    def __init__(
        self, interface: Interface, settings: Any, observer: Observer | None = None
    ) -> None:
        super().__init__(interface, settings, observer)
        scenario = oxide_scenario(interface)
        self._prices = scenario.plant.prices
        self._worth = scenario.nominal_shares() @ abs(self._prices) or 1.0
        targets, bands = np.array([scenario.specification.targets, scenario.specification.bands])
        self._margins = settings.margins * bands
        self._aims = targets - bands + self._margins, targets + bands - self._margins
        self._slack = 0.01 * bands
        in_band = replace(
            self._problem.limits, output_low=targets - bands, output_high=targets + bands
        )
        self._law = self._structure(self._problem, in_band, settings)

    def _structure(self, problem: MoveProblem, in_band: Limits, settings: Any) -> Any:
        return SteadyTargetMPC(problem, *self._shape, in_band)

    def _first_plan(self, readings: Readings) -> EconomicPlan:
        feeds = readings.feeds[:, 0]
        moves = np.zeros((len(feeds), self._problem.control_horizon, feeds.shape[1]))
        expired = np.zeros(len(feeds), dtype=int)
        return EconomicPlan(moves, expired > 0, feeds, readings.moduli[:, 0], expired)

    def _plan(self, forecast: Forecast, readings: Readings, previous: Any) -> tuple[Plan, Any]:
        prices = self._prices
        if "prices" in self.interface.observe:
            prices = np.stack([readings.signals[key] for key in price_keys(self._plant)], axis=1)
        costs = 100 / self._worth * prices @ self._plant.feed_to_shares
        economics = Economics(costs, margin=self._margins)
        planned = self._law.plan(forecast, economics, previous)
        plan = Plan(planned.moves, planned.failed)
        # With one band out of the feeders' reach, the steady optimum gives up the other for it.
        low, high = self._aims
        nearest = planned.setpoints.clip(low, high)
        beyond = (abs(planned.setpoints - nearest) > self._slack).any(axis=1) & ~planned.failed
        if beyond.any():
            plan = select(beyond, self._mpc.plan(forecast, nearest[:, None]), plan)
        return plan, planned


class LayeredMill(SteadyTargetMill):
    """A nonlinear programme gives the set point now and then."""

    def _structure(self, problem: MoveProblem, in_band: Limits, settings: Any) -> Any:
        every = max(1, round(settings.every_hours / self.interface.sample_hours))
        return LayeredMPC(problem, *self._shape, in_band, every)


class IntegratedMill(SteadyTargetMill):
    """One quadratic programme gives the moves and the set point."""

    def _structure(self, problem: MoveProblem, in_band: Limits, settings: Any) -> Any:
        return IntegratedMPC(problem, *self._shape, in_band, settings.gamma)
