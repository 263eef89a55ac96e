"""What the training loop asks of an algorithm."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from rawmill_gym.agents.agent import Agent, Wiring
from rawmill_gym.agents.gauge import averaging_rate
from rawmill_gym.agents.network import Network
from rawmill_gym.agents.recipes import Recipe
from rawmill_gym.envs.rewards import REWARDS, Reward
from rawmill_gym.envs.rollout import Rollout
from rawmill_gym.envs.settings import Settings
from rawmill_gym.envs.tracks import Track
from rawmill_gym.process.arithmetic import Value
from rawmill_gym.process.plant import Sample
from rawmill_gym.process.silo import blend
from rawmill_gym.process.specification import Specification

_STILL = 1e-4  # on a mill with no disturbances, `pid` gives no scale
_SQUARED = {REWARDS["std"]: ("true", "std"), REWARDS["silo"]: ("silo", "silo_std")}


def _is_squared(reward: Reward) -> bool:
    return any(reward is squared for squared in _SQUARED)  # a user's may not be hashable


@dataclass(frozen=True)
class Goal:
    """An env's reward, put on a scale that suits learning by the way `pid` fares on it.

    Attributes:
        specification: the one that `reward` is given. For a squared error its bands are `pid`'s
            deviations, so that all moduli weigh as they do in the score.
        mean, spread: of `pid`'s rewards.
    """

    reward: Reward
    specification: Specification
    mean: float = 0.0
    spread: float = 1.0

    @classmethod
    def measured(cls, settings: Settings, pid: Rollout) -> "Goal":
        reward, specification = settings.reward, settings.interface.specification
        if _is_squared(reward):
            sizes = np.mean(list(pid.metrics[_SQUARED[reward][1]].values()), axis=1)
            is_stirred = sizes > _STILL * np.array(specification.bands)
            bands = np.where(is_stirred, sizes, specification.bands)
            specification = dataclasses.replace(specification, bands=tuple(bands))
        now = {key: series[1:] for key, series in pid.trace.items()}
        before = {key: series[:-1] for key, series in pid.trace.items()}
        rewards = settings.step_reward(now, before, specification)
        spread = float(rewards.std())
        return cls(reward, specification, float(rewards.mean()), spread if spread > _STILL else 1.0)

    @property
    def factor(self) -> float:
        return 0.25 / self.spread

    def __call__(self, now: Sample, before: Sample, specification: Specification) -> Value:
        """About -0.2 a step under `pid`, a size that suits the algorithms' default losses."""
        return self.factor * (self.reward(now, before, self.specification) - self.mean) - 0.2

    def squares(self, now: Sample) -> list[Value]:
        """Each loop's part in a reward that is a squared error."""
        place, spec = _SQUARED[self.reward][0], self.specification
        loops = zip(spec.moduli, spec.targets_in(now), spec.bands, strict=True)
        return [((now[f"{place}_{key}"] - target) / band) ** 2 for key, target, band in loops]


class RelativeGoal:
    """Each loop's squared error over its running mean: a quiet mill counts as much as a wild one.

    It follows one batch of months that start together.
    """

    def __init__(self, goal: Goal) -> None:
        self._goal = goal
        self.restart()

    def restart(self) -> None:
        self._periods, self._usual = np.zeros(1), np.ones(1)

    def __call__(self, now: Sample, before: Sample, specification: Specification) -> Value:
        squares = np.array(self._goal.squares(now))
        rewards = -0.8 * np.log1p(squares / self._usual / 4).mean(axis=0)
        self._usual = blend(self._usual, squares + 1e-9, averaging_rate(self._periods))
        self._periods = self._periods + 1
        return rewards


@dataclass(frozen=True)
class Lesson:
    """One training run's task. `steps_done` is above 0 when the run resumes."""

    recipe: Recipe
    track: Track
    wiring: Wiring
    goal: Goal
    seed: int
    steps_done: int = 0

    @property
    def first_env_seed(self) -> int:
        """Far from other runs' months, and below the seeds set aside for choosing."""
        return int(np.random.SeedSequence([self.seed, self.steps_done]).generate_state(1)[0])

    @property
    def network(self) -> Network:
        """For learners that bring no network of their own."""
        recipe, gauge = self.recipe, self.wiring.gauge
        layers, scheduled = len(recipe.hidden) + 1, gauge.law_size if gauge else 0
        return Network(layers, linear_path=not gauge, memory=recipe.memory, scheduled=scheduled)

    @functools.cached_property
    def is_relative(self) -> bool:
        """Whether errors count relative to those of their own month."""
        settings = self.track.settings()
        return self.recipe.adaptive and _is_squared(settings.reward) and not settings.move_penalty

    def learning_rate(self, steps_done: int) -> float:
        return self.recipe.learning_rate * max(1 - steps_done / self.recipe.steps, 0.0)


class Learner(Protocol):
    """An algorithm under way. `steps` counts env steps, those before a resumption too."""

    @property
    def steps(self) -> int: ...

    def learn_until(self, steps: int) -> None:
        """Train until at least this many steps are done."""

    def export(self) -> Agent:
        """The present policy, on NumPy."""

    def state(self) -> dict[str, Any]:
        """The networks and optimisers, as tensors and plain values."""

    def restore(self, state: dict[str, Any]) -> None:
        """Undo `state`."""
