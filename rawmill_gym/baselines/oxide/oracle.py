"""The privileged MPC of the oxide plant, and the choice between it and the other mills'."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rawmill_gym.baselines.adaptive_mpc import ToldMPC
from rawmill_gym.baselines.controller import Controller
from rawmill_gym.baselines.oracle import Oracle, OracleSettings
from rawmill_gym.baselines.oxide.economic import SteadyTargetMill
from rawmill_gym.baselines.oxide.mpc import OxideMPC
from rawmill_gym.baselines.oxide.observer import Belief
from rawmill_gym.baselines.predictive import remember
from rawmill_gym.baselines.settings import observing, setting
from rawmill_gym.envs.interface import Interface, Readings
from rawmill_gym.process.gain_matrix.twin import MatrixTwin
from rawmill_gym.process.oxide.chemistry import OXIDES
from rawmill_gym.process.oxide.scenario import OxideScenario
from rawmill_gym.process.silo import blend, silo_renewal
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array, Numbers


@dataclass(frozen=True)
class AnyOracleSettings(OracleSettings):
    """`margins` are those of the economic structures, and count where prices are observed."""

    margins: Numbers = setting((0.15, 0.15), 0, 1, tune=0.1, tune_if=observing("prices"))


class _AllSeeing:
    """Is told the coming period's analyses and blockages, and keeps count of what it has fed.

    Its memory is its last belief, with the true analyses, and the flows of the feeders.
    """

    def __init__(
        self, scenario: OxideScenario, sample_hours: float, reveal: Callable[[], dict[str, Array]]
    ) -> None:
        self._reveal, self._plant = reveal, scenario.plant
        self._taps = scenario.plant.taps(scenario.specification.lab_delay_hours, sample_hours)
        self._renewal = silo_renewal(sample_hours, scenario.specification.silo_hours)

    def start(self, readings: Readings) -> tuple[Belief, Array]:
        analyses, flows = self._hidden()
        oxides = np.repeat(
            self._plant.shares_of(readings.feeds[:, :1]) @ analyses, len(self._taps), axis=1
        )
        return Belief(analyses, oxides, oxides[:, 0]), np.ones_like(flows)

    def update(
        self, readings: Readings, memory: tuple[Belief, Array]
    ) -> tuple[Belief, tuple[Belief, Array]]:
        last, last_flows = memory
        shares = self._plant.shares_of(readings.feeds[:, 0])
        fed = (shares[:, None] @ _delivered(last.analyses, last_flows, shares))[:, 0]
        oxides = remember(last.oxides, fed)
        silo = blend(last.silo, self._taps @ oxides, self._renewal)
        analyses, flows = self._hidden()
        now = Belief(analyses, oxides, silo)
        return now._replace(analyses=_delivered(analyses, flows, shares)), (now, flows)

    def _hidden(self) -> tuple[Array, Array]:
        hidden, names = self._reveal(), self._plant.names
        analyses = [[hidden[f"{material}_{oxide}"] for oxide in OXIDES] for material in names]
        flows = [hidden[f"{material}_flow"] for material in names]
        return np.moveaxis(np.array(analyses), -1, 0), np.transpose(flows)


def _delivered(analyses: Array, flows: Array, shares: Array) -> Array:
    """The analyses that would give the same feed at these `shares` if no feeder were blocked."""
    return analyses * (flows / np.vecdot(flows, shares)[:, None])[..., None]


def any_oracle(
    interface: Interface, settings: AnyOracleSettings, reveal: Callable[[], dict[str, Array]]
) -> Controller[Any]:
    """The oracle that fits the env's plant."""
    if interface.scenario.disturbances:
        raise InputError("oracle is not told of stepped disturbances. Use another policy.")
    if isinstance(interface.scenario, MatrixTwin):
        raise InputError("oracle cannot run on a twin that holds AM. Use mpc-kalman.")
    if interface.scenario.is_fleet:
        return ToldMPC(interface, settings, reveal)
    if not isinstance(interface.scenario, OxideScenario):
        return Oracle(interface, settings, reveal)
    law = SteadyTargetMill if "prices" in interface.observe else OxideMPC
    return law(interface, settings, _AllSeeing(interface.scenario, interface.sample_hours, reveal))
