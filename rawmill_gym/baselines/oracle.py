"""A privileged MPC that is told the present row of the dynamics table."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rawmill_gym.baselines.controller import Controller
from rawmill_gym.baselines.horizon import Horizon, HorizonSettings
from rawmill_gym.baselines.predictive import remember
from rawmill_gym.baselines.settings import setting
from rawmill_gym.control.responses import held_response
from rawmill_gym.envs.interface import Interface, Readings
from rawmill_gym.process.oxide.scenario import OxideScenario
from rawmill_gym.process.response import pulse_response
from rawmill_gym.process.table.mill import TableBlock, by_feed, material_gains
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array


def _is_told_rows(interface: Interface) -> bool:
    return not (isinstance(interface.scenario, OxideScenario) or interface.scenario.is_fleet)


@dataclass(frozen=True)
class OracleSettings(HorizonSettings):
    """Besides horizons and weights, how it forecasts the rows that it is not told.

    Attributes:
        residual_hours: the residuals fade with this correlation time.
        average_hours, reversion_hours: the equilibrium feeds return to their moving average
            over the first, with the second as correlation time.
        noise: on a fleet, where it is told the mill and no row: as for `mpc-adaptive`.
    """

    residual_hours: float = setting(1.0, 0.01, 1e3, tune="factor", tune_if=_is_told_rows)
    average_hours: float = setting(50.0, 1, 1e4, tune="factor", tune_if=_is_told_rows)
    reversion_hours: float = setting(15.0, 0.1, 1e4, tune="factor", tune_if=_is_told_rows)
    noise: float = setting(0.3, 1e-3, 100, tune="factor", tune_if=lambda i: i.scenario.is_fleet)


class Oracle(Controller[tuple[Array, ...]]):
    """A reference and not a bound: it knows nothing of later rows, and its forecast is simple.

    Its memory is the past feeds, the mean equilibrium, and the first targets, which that holds.
    """

    def __init__(
        self, interface: Interface, settings: OracleSettings, reveal: Callable[[], dict[str, Array]]
    ) -> None:
        super().__init__(interface)
        self._reveal = reveal
        self._horizon = Horizon(interface, settings)
        hours_ahead = np.arange(self._horizon.periods)[:, None] * interface.sample_hours
        self._residual_left = np.exp(-hours_ahead / settings.residual_hours)
        self._departure_left = np.exp(-hours_ahead / settings.reversion_hours)
        self._averaging = -np.expm1(-interface.sample_hours / settings.average_hours)

    def start(self, readings: Readings) -> tuple[Array, ...]:
        lags = self.interface.scenario.memory_periods(self.interface.sample_hours)
        row = TableBlock.from_columns(self._reveal())
        past_feeds = np.repeat(readings.feeds[:, :1], lags, axis=1)
        return past_feeds, row.equilibrium.T, self.interface.targets(readings)

    def decide(
        self, readings: Readings, period: Array, memory: tuple[Array, ...]
    ) -> tuple[Array, tuple[Array, ...]]:
        specification = self.interface.specification
        row = TableBlock.from_columns(hidden := self._reveal())
        past_feeds = remember(memory[0], readings.feeds[:, 0])
        average = memory[1] + self._averaging * (row.equilibrium.T - memory[1])

        delays = row.dead_times + hidden.get("lab_delay_hours", specification.lab_delay_hours)
        taps = pulse_response(row.time_constants.T, delays.T, self.interface.sample_hours)
        if len(taps) > past_feeds.shape[1]:
            raise InputError(
                "This month's mill is slower than oracle's memory. Give the env that mill as a "
                "keyword, and not as an option of reset."
            )
        material_pulse = taps.swapaxes(0, 1)[..., None] * material_gains(row.gains)[:, None]
        pulse = by_feed(material_pulse)

        departure = (row.equilibrium.T - average)[:, None] * self._departure_left
        unfed = np.array([0, 0, 100]) - (average[:, None] + departure)
        outflow = (
            memory[2][:, None]
            + held_response(pulse, past_feeds[:, : len(taps)], self._horizon.periods)[:, 1:]
            + unfed @ material_pulse.sum(axis=1).mT
            + row.residuals.T[:, None] * self._residual_left
        )
        feeds = self._horizon.feeds(self._horizon.steps(pulse), outflow, readings)
        return feeds, (past_feeds, average, memory[2])
