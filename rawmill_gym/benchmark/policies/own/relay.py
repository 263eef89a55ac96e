"""One scored month, and the stand-in env through which a user's wrappers play it."""

import operator
from array import array
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np

from rawmill_gym.envs.base import action_array
from rawmill_gym.envs.rollout import disturbed
from rawmill_gym.envs.single import RawMillEnv
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array


class Month:
    """A single env under way, and its record. `noise` (periods, feeds) is added to the actions."""

    def __init__(self, env: RawMillEnv, reset: dict[str, Any], noise: Array | None) -> None:
        self._env, self._noise = env, noise
        self.start = env.reset(**reset)
        self.keys, self.steps, self.is_over = list(env.sample), 0, False
        self._signals = operator.itemgetter(*self.keys)
        self._feeds = env.settings.interface.action_size
        self._rows = array("d", (*self._signals(env.sample), *[0] * (1 + self._feeds)))

    def advance(self, action: Any) -> tuple[Array, float, dict[str, Any]]:
        action = action_array(action, (self._feeds,))
        if self._noise is not None and np.isfinite(action).all():
            action = disturbed(action, self._noise[self.steps], self._env.action_space)
        observation, reward, _, self.is_over, info = self._env.step(action)
        self._rows.extend((*self._signals(self._env.sample), reward, *action.tolist()))
        self.steps += 1
        return observation, reward, info

    def signal(self, key: str) -> float:
        return self._env.signal(key)

    def record(self) -> Array:
        """(periods + 1, columns): the signals of `keys`, then the reward and the action."""
        return np.frombuffer(self._rows).reshape(self.steps + 1, -1)


class Relay(gym.Env[Array, Array]):
    """Passes actions to a month, and its observations and `info` back.

    It has the settings and spaces of a `practice` env. Rewards are on the true composition,
    which a policy may not see. So if it `is_blind` it gives 0 for them, and the targets for every
    hidden signal.
    """

    def __init__(self, month: Month, practice: RawMillEnv, is_blind: bool = True) -> None:
        self._signal = None if is_blind else month.signal
        self._start, self._advance, self._has_moved = month.start, month.advance, False
        self.settings, self.label, self.spec = practice.settings, practice.label, practice.spec
        self._steps_left, self._info = self.settings.periods, month.start[1]
        self.observation_space = practice.settings.interface.observation_space()
        self.action_space = practice.settings.interface.action_space()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        if self._has_moved:
            raise InputError("A wrapper cannot reset a month that is being scored. Leave it out.")
        observation, info = self._start
        return observation.copy(), dict(info)

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        observation, reward, info = self._advance(action)
        self._has_moved, self._info = True, dict(info)
        self._steps_left -= 1
        return observation, reward if self._signal else 0.0, False, not self._steps_left, info

    def signal(self, key: str) -> float:
        if self._signal:
            return self._signal(key)
        if key in self._info:
            return self._info[key]
        spec = self.settings.interface.specification
        return dict(zip(spec.moduli, spec.targets_in(self._info), strict=True)).get(
            key.rpartition("_")[2], 0.0
        )

    def reveal(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise InputError(
            "A wrapper cannot reveal, fork or copy a month that is being scored: its hidden "
            "state and its future are privileged."
        )

    fork = __getstate__ = reveal
