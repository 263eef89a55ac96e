"""A trained agent, and the policy that runs it on NumPy alone."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from rawmill_gym.agents.gauge import REACH, Gauge
from rawmill_gym.agents.network import Network
from rawmill_gym.agents.scaling import FEATURE_BOUND, Scaling
from rawmill_gym.baselines import catalog
from rawmill_gym.baselines.controller import Controller
from rawmill_gym.baselines.settings import ControllerSettings
from rawmill_gym.envs.interface import Interface, Readings
from rawmill_gym.envs.making import settings_of
from rawmill_gym.process.table.fleet import modulus_factors
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array

RESIDUAL_SHARE = 0.5
"""A residual agent's increments are this share of a plain agent's."""


class Drive(NamedTuple):
    """What a wiring makes of one period's readings.

    Attributes:
        features: the network's, (batch, size).
        proposed: the base's feeds as they could be applied, in %, (batch, feeds).
        reach: the increments in % that outputs of 1 stand for.
        measures: the gauge's next state.
    """

    features: Array
    proposed: Array
    reach: Array
    measures: Array

    def feeds(self, outputs: Array) -> Array:
        return self.proposed + outputs * self.reach


@dataclass(frozen=True)
class Wiring:
    """How a network is connected to the mill.

    It has a `scaling`, and may have a baseline to correct or a `gauge` that makes it adaptive.
    """

    scaling: Scaling
    base: str = "hold"
    base_settings: ControllerSettings = field(default_factory=ControllerSettings)
    gauge: Gauge | None = None

    def __post_init__(self) -> None:
        if catalog.find_baseline(self.base).privileged:
            raise InputError(
                f"An agent sees only the observation, so its base cannot be {self.base}."
            )

    @property
    def is_residual(self) -> bool:
        return self.base != "hold"

    @property
    def size(self) -> int:
        """The number of features. A residual agent also sees the move that its base proposes."""
        own = self.gauge.size + len(self.scaling.signal_units) if self.gauge else self.scaling.size
        return own + len(self.scaling.feeds) * self.is_residual

    @property
    def state_size(self) -> int:
        return self.gauge.state_size if self.gauge else 0

    def for_mill(self, interface: Interface) -> "Wiring":
        """Refuse a mill that lacks a signal, and give an adaptive agent units that it can meet."""
        self.scaling.check(interface)
        if not self.gauge:
            return self
        self.gauge.check(interface)
        factors = modulus_factors(interface.own_gains, self.gauge.gains)
        units = tuple(factors * self.scaling.modulus_units)
        return replace(self, scaling=replace(self.scaling, modulus_units=units))

    def gauged(self, library: Any, features: Any, measures: Any) -> tuple[Any, Any, Any]:
        """The network's features, its reach in move units, and the gauge's next state."""
        reach = RESIDUAL_SHARE if self.is_residual else 1.0
        if self.gauge:
            features, size, measures = self.gauge.step(library, features, measures)
            reach = reach * REACH * size
        return features.clip(-FEATURE_BOUND, FEATURE_BOUND), reach, measures

    def drive(
        self, interface: Interface, readings: Readings, base_feeds: Array, measures: Array
    ) -> Drive:
        last_feeds, specification = readings.feeds[:, 0], interface.specification
        proposed = np.where(np.isfinite(base_feeds), base_feeds, last_feeds)
        proposed = proposed.clip(specification.feed_low, specification.feed_high)
        features, units = self.scaling.features(readings, interface), self.scaling.move_units
        if self.is_residual:
            features = np.hstack([features, (proposed - last_feeds) / units])
        features, reach, measures = self.gauged(np, features, measures)
        return Drive(features.astype(np.float32), proposed, reach * np.array(units), measures)


@dataclass(frozen=True, eq=False)
class Agent:
    """Everything that a learned policy is. `training` records how it came about."""

    wiring: Wiring
    network: Network
    weights: dict[str, Array]
    training: dict[str, Any] = field(default_factory=dict)

    @property
    def used_gradients(self) -> bool:
        """Whether it was trained by gradients through the simulator."""
        return bool(self.training.get("simulator_gradients"))

    @property
    def preference(self) -> float:
        """Among the seeds of one recipe, the lowest is the best on training months."""
        return float(self.training.get("validation_loss", 0.0))

    def policy(self, env: Any) -> "AgentPolicy":
        """The agent for `env`, in any action mode and with at least its own history."""
        return AgentPolicy(self, env)


class AgentPolicy(Controller[tuple[Any, Array, Array]]):
    """The memory is the base's, the gauge's and the network's."""

    def __init__(self, agent: Agent, env: Any) -> None:
        wiring, interface = agent.wiring, settings_of(env).interface
        stateful = wiring.is_residual or wiring.state_size + agent.network.memory > 0
        super().__init__(interface, wiring.scaling.history, stateful)
        self.agent, self._wiring = agent, wiring.for_mill(interface)
        self._base = catalog.make_baseline(wiring.base, env, wiring.base_settings)

    def start(self, readings: Readings) -> tuple[Any, Array, Array]:
        sizes = (self._wiring.state_size, self.agent.network.memory)
        measures, state = (np.zeros((len(readings.feeds), size)) for size in sizes)
        return self._base.start(readings), measures, state

    def decide(
        self, readings: Readings, period: Array, memory: tuple[Any, Array, Array]
    ) -> tuple[Array, tuple[Any, Array, Array]]:
        agent = self.agent
        base_feeds, base_memory = self._base.decide(readings, period, memory[0])
        drive = self._wiring.drive(self.interface, readings, base_feeds, memory[1])
        # In float32 the sums would depend on the batch's size, which a restless agent amplifies.
        features = drive.features.astype(float)
        outputs, state = agent.network.forward(np, agent.weights, features, memory[2])
        # A failed solve of the base stays one, and is counted.
        feeds = np.where(np.isfinite(base_feeds), drive.feeds(outputs), np.nan)
        return feeds, (base_memory, drive.measures, state)
