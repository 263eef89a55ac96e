"""What the single and the vector env share."""

import copy
import dataclasses
import enum
import os
import reprlib
import warnings
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from rawmill_gym.envs import labels, watch
from rawmill_gym.envs.rendering import Screen
from rawmill_gym.envs.settings import ScenarioLoader, Settings
from rawmill_gym.process.scenarios import load_scenario
from rawmill_gym.process.streams import seed_word
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array


class MonthLength(int):
    """The `max_episode_steps` of a spec, where it only reports the month and sets no limit.

    So an env that is made again from that spec, with other `hours`, runs for those.
    """


class MillEnvBase:
    """Settings, seeding, forking, rendering and a spec that can be stored as JSON."""

    load_scenario: ClassVar[ScenarioLoader] = staticmethod(load_scenario)
    np_random: np.random.Generator
    np_random_seed: Any
    _spec: EnvSpec | None = None
    _followed: np.random.Generator | None = None  # the generator whose seed the months follow
    _steps_cut = 0
    _forks = 0

    def _configure(self, keywords: Mapping[str, Any]) -> tuple[gym.spaces.Box, gym.spaces.Box]:
        """Returns the spaces of one env's observations and actions."""
        self.settings = Settings.from_keywords(keywords, type(self).load_scenario)
        self.render_mode = self.settings.render_mode
        interface = self.settings.interface
        self._screen = Screen(self.settings)
        self.label = labels.new_label(interface, keywords.get("bands") is not None)
        return (
            labels.labelled(interface.observation_space(), self.label),
            labels.labelled(interface.action_space(), self.label),
        )

    @property
    def spec(self) -> EnvSpec | None:
        """Gymnasium's record of how the env was made, with arrays and paths as plain values."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            keywords = {name: plain(value) for name, value in spec.kwargs.items()}
            steps = self.settings.periods - self._steps_cut
            spec = dataclasses.replace(
                spec,
                kwargs=keywords,
                max_episode_steps=steps if self._steps_cut else MonthLength(steps),
            )
        self._spec = spec

    def fork(self, seed: int | None = None) -> Self:
        """A copy in the same state, hidden state included, whose future is drawn afresh.

        The same `seed` gives the same future; without one, each fork has another. The env's own
        future does not change. Wrappers are not copied, and a dynamics table cannot fork.
        """
        if seed is None:
            self._forks += 1
            entropy = [max(self.np_random_seed, 0), self._forks]
            seed = int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0])
        word, settings = seed_word(seed), self.settings
        shared = (settings, settings.interface, settings.scenario, self._screen, self._spec)
        fork = copy.deepcopy(self, {id(part): part for part in shared})
        fork._screen = Screen(settings)
        fork._branch(word)
        return fork

    def __getstate__(self) -> dict[str, Any]:
        watch.note_copy()
        return vars(self)

    def _branch(self, word: int) -> None:
        """Give the months under way, and those after them, the future that `word` stands for."""
        raise NotImplementedError

    def _seed_of_generator(self) -> int | None:
        """The seed that `np_random` stands for; None if the months follow that seed already."""
        generator = self.np_random
        if self.np_random_seed < 0:  # the user's own generator, whose state governs each reset
            return int(generator.integers(2**63))
        if generator is self._followed:
            return None
        self._followed = generator
        return int(self.np_random_seed)

    def _meet_wrappers(self) -> None:
        wrappers = list(labels.wrappers_resetting(self))
        labels.note_wrappers(self.label, wrappers)
        for limit in (w for w in wrappers if isinstance(w, gym.wrappers.TimeLimit)):
            if isinstance(limit._max_episode_steps, MonthLength):
                limit._max_episode_steps = MonthLength(self.settings.periods)
                limit._cached_spec = None
            self._doubt_limit(limit._max_episode_steps)

    def _doubt_limit(self, steps: int) -> None:
        if steps > self.settings.periods:
            warnings.warn(
                f"max_episode_steps is {steps}, but a month ends after {self.settings.periods} "
                f"steps. For a longer one, give hours={steps * self.label['sample_hours']:g}.",
                stacklevel=3,
            )


def plain(value: Any) -> Any:
    """A keyword without arrays or paths in it, as JSON can hold it."""
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    if isinstance(value, enum.Enum):
        return value.value
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def action_array(action: Any, shape: tuple[int, ...]) -> Array:
    """`action` as an array of floats with exactly this shape."""
    try:
        array = np.asarray(action)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind != "f":
        if array.dtype.kind not in "iu":
            raise InputError(
                f"An action must be numbers of shape {shape}, not {reprlib.repr(action)}."
            )
        array = array.astype(float)
    if array.shape != shape:
        raise InputError(f"An action must have shape {shape}, a value a feed, not {array.shape}.")
    return array
