"""The mill as a network meets it: features in, increments out, and rewards of a learnable size."""

import dataclasses
import functools
from typing import Any

import numpy as np
from gymnasium import spaces

from rawmill_gym.agents.agent import Wiring
from rawmill_gym.agents.learner import Goal, RelativeGoal
from rawmill_gym.agents.recipes import recipe_for
from rawmill_gym.agents.scaling import FEATURE_BOUND, Scaling
from rawmill_gym.baselines import catalog
from rawmill_gym.baselines.scoring import VALIDATION_MONTHS, VALIDATION_SEED, TrainingMonths
from rawmill_gym.envs.interface import Interface
from rawmill_gym.envs.labels import labelled
from rawmill_gym.envs.rewards import UserReward
from rawmill_gym.envs.rollout import Rollout
from rawmill_gym.envs.settings import DEFAULTS
from rawmill_gym.envs.tracks import Track, nearest_track
from rawmill_gym.support.types import Array

_WORST_PLAIN_REWARD = 2.0  # ten times the usual; beyond it, penalties grow as their logarithm
_SCALING_ATTRIBUTE = "rawmill_scaling"


class Lens:
    """Stands between a network and `mill`, a bare env. It gives that env the `goal` as its reward.

    Arrays have a batch axis. A residual or adaptive agent's months must all start together.
    """

    def __init__(self, mill: Any, wiring: Wiring, goal: Goal | RelativeGoal | None = None) -> None:
        self._wiring, self._goal = wiring, goal
        self._base = catalog.make_baseline(wiring.base, mill, wiring.base_settings)
        wiring.scaling.check(self._base.interface)
        if goal is not None:
            penalty = mill.settings.move_penalty * (goal.factor if isinstance(goal, Goal) else 1)
            mill.settings = dataclasses.replace(mill.settings, reward=goal, move_penalty=penalty)
        features = spaces.Box(-FEATURE_BOUND, FEATURE_BOUND, (wiring.size,), np.float32)
        self.observation_space = labelled(features, mill.label)
        self.action_space = labelled(
            spaces.Box(-1, 1, (len(wiring.scaling.feeds),), np.float32), mill.label
        )
        setattr(self.action_space, _SCALING_ATTRIBUTE, dataclasses.asdict(wiring.scaling))

    @classmethod
    def measured(cls, mill: Any) -> "Lens":
        """With the units that `pid`'s training months give. A user's reward stays as it is."""
        settings = mill.settings
        if isinstance(settings.reward, Goal):  # the env has been scaled before
            penalty = settings.move_penalty / settings.reward.factor
            settings = dataclasses.replace(
                settings, reward=settings.reward.reward, move_penalty=penalty
            )
            mill.settings = settings
        pid = _under_pid(settings.interface, min(settings.periods, DEFAULTS["hours"]))
        move_bands = recipe_for("ppo", nearest_track(settings)).move_bands
        scaling = Scaling.suiting(settings.interface, move_bands, pid.trace)
        goal = None if isinstance(settings.reward, UserReward) else Goal.measured(settings, pid)
        return cls(mill, Wiring(scaling), goal)

    def features(self, observations: Any, starting: bool) -> Array:
        """Call it with each observation in turn; `actions` count from the last one."""
        base = self._base
        readings = base.interface.read(observations)
        if starting:
            self._period, self._memory = np.zeros(1, int), base.start(readings)
            self._measures = np.zeros((len(observations), self._wiring.state_size))
            if isinstance(self._goal, RelativeGoal):
                self._goal.restart()
        period = np.broadcast_to(self._period, len(observations))
        feeds, self._memory = base.decide(readings, period, self._memory)
        self._period, self._last_feeds = self._period + 1, readings.feeds[:, 0]
        self._drive = self._wiring.drive(base.interface, readings, feeds, self._measures)
        self._measures = self._drive.measures
        return self._drive.features

    def actions(self, outputs: Array) -> Array:
        """The env's actions for the network's `outputs`."""
        interface = self._base.interface
        feeds = self._drive.feeds(np.clip(outputs, -1, 1))
        if interface.action_mode == "percent":
            return feeds
        return interface.action_for(feeds, self._last_feeds)

    def rewards(self, rewards: Any) -> Any:
        """A runaway month must not swamp the value function, yet must still show the way back."""
        if self._goal is None:
            return rewards
        return np.maximum(rewards, -_WORST_PLAIN_REWARD) - _WORST_PLAIN_REWARD * np.log(
            np.maximum(-rewards / _WORST_PLAIN_REWARD, 1)
        )


class Scaled:
    """A wrapper that looks through a lens."""

    public_name = "scale_for_learning"


def scaling_of(action_space: Any) -> Scaling | None:
    """The scaling of the lens that a space came from, if it did."""
    stored = getattr(action_space, _SCALING_ATTRIBUTE, None)
    return stored and Scaling(**stored)


@functools.lru_cache(maxsize=2)  # libraries wrap dozens of equal envs, one by one
def _under_pid(interface: Interface, periods: int) -> Rollout:
    return TrainingMonths(Track.showing(interface, periods), VALIDATION_SEED, VALIDATION_MONTHS).pid
