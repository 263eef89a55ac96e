"""DMC that takes the cross-belt analyser as a measured disturbance."""

from dataclasses import dataclass

import numpy as np

from rawmill_gym.baselines.controller import Controller
from rawmill_gym.baselines.fixed_dmc import FixedDMCSettings
from rawmill_gym.baselines.predictive import next_feeds, through_silo
from rawmill_gym.baselines.settings import setting
from rawmill_gym.control.dmc import DMC, DMCMemory
from rawmill_gym.control.responses import step_from_pulse
from rawmill_gym.envs.interface import Interface, Readings
from rawmill_gym.process.oxide.mill import BELT_KEYS
from rawmill_gym.process.silo import silo_renewal
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array, Numbers


@dataclass(frozen=True)
class FeedForwardSettings(FixedDMCSettings):
    """Besides those of `dmc-tuned`, how the analyser's moduli are used.

    Attributes:
        belt_gains: the share of a change on the belt that is expected at the mill.
        smoothing_hours: the time constant of a filter against the analyser's noise.
    """

    belt_gains: Numbers = setting((0.7, 0.7), 0, 10, tune="factor")
    smoothing_hours: Numbers = setting((0.7, 0.7), 0.01, 1e3, tune="factor")


class FeedForwardDMC(Controller[DMCMemory]):
    """The disturbance is what the analyser reads beyond the nominal effect of the feed.

    Only its changes act, so a slow bias does little harm: the laboratory sets the level.
    """

    def __init__(self, interface: Interface, settings: FeedForwardSettings) -> None:
        super().__init__(interface)
        if "analyser" not in interface.observe:
            raise InputError(
                "This policy needs an analyser: the track analyser, or a plant's TOML file with "
                "an [analyser] table."
            )
        settings.check_fits(interface)
        specification, period = interface.specification, interface.sample_hours
        problem, pulse = settings.move_problem(interface), settings.pulse_response(interface)
        blending = settings.predict_silo * min(int(6 * specification.silo_hours / period), 10_000)
        steps = step_from_pulse(pulse, len(pulse) + problem.prediction_horizon + blending)
        own = np.diagonal(steps[..., interface.pairing], axis1=1, axis2=2)
        # The belt shows the last period's feed, whose effect has been under way for a period.
        loads = (settings.belt_gains * (own[1:] - own[0]) / own[-1])[..., None] * np.eye(
            own.shape[1]
        )
        if settings.predict_silo:
            renewal = silo_renewal(period, specification.silo_hours)
            steps, loads = (through_silo(part[None], 0.0, renewal)[0] for part in (steps, loads))
        self._predict_silo = settings.predict_silo
        self._dmc = DMC(steps, problem, loads)
        self._gains = np.array(interface.scenario.nominal.gains)
        self._smoothing = -np.expm1(-period / np.array(settings.smoothing_hours))

    def start(self, readings: Readings) -> DMCMemory:
        return self._dmc.start(self._outputs(readings), readings.feeds[:, 0], self._load(readings))

    def decide(
        self, readings: Readings, period: Array, memory: DMCMemory
    ) -> tuple[Array, DMCMemory]:
        last_feeds = readings.feeds[:, 0]
        load = memory.disturbances + self._smoothing * (self._load(readings) - memory.disturbances)
        targets, usable = self.interface.targets(readings)[:, None], readings.fresh[:, None]
        plan, memory = self._dmc.plan(
            memory, self._outputs(readings), targets, last_feeds, load, usable
        )
        return next_feeds(plan, last_feeds), memory

    def _outputs(self, readings: Readings) -> Array:
        return readings.silo if self._predict_silo else readings.moduli[:, 0]

    def _load(self, readings: Readings) -> Array:
        belt = np.stack([readings.signals[key] for key in BELT_KEYS[: len(self._gains)]], axis=1)
        return belt - readings.feeds[:, 0] @ self._gains.T
