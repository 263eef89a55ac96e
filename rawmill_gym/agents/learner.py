"""What the training loop asks of an algorithm."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from rawmill_gym.agents.agent import Agent, Wiring
from rawmill_gym.agents.recipes import Recipe
from rawmill_gym.envs.rewards import REWARDS, Reward
from rawmill_gym.envs.rollout import Rollout
from rawmill_gym.envs.settings import Settings
from rawmill_gym.envs.tracks import Track
from rawmill_gym.process.arithmetic import Value
from rawmill_gym.process.plant import Sample
from rawmill_gym.process.specification import Specification


@dataclass(frozen=True)
class Goal:
    """An env's reward, put on a scale that suits learning by the way `pid` fares on it.

    Attributes:
        specification: the one that `reward` is given. For a squared error its bands are `pid`'s
            deviations, so that both moduli weigh as they do in the score.
        mean, spread: of `pid`'s rewards.
    """

    reward: Reward
    specification: Specification
    mean: float = 0.0
    spread: float = 1.0

    @classmethod
    def measured(cls, settings: Settings, pid: Rollout) -> "Goal":
        reward, specification = settings.reward, settings.interface.specification
        for name, metric in (("std", "std"), ("silo", "silo_std")):
            if reward is REWARDS[name]:
                bands = [max(values.mean(), 1e-6) for values in pid.metrics[metric].values()]
                specification = dataclasses.replace(specification, bands=(bands[0], bands[1]))
        now = {key: series[1:] for key, series in pid.trace.items()}
        before = {key: series[:-1] for key, series in pid.trace.items()}
        rewards = reward(now, before, specification)
        return cls(reward, specification, float(rewards.mean()), float(rewards.std()) or 1.0)

    @property
    def factor(self) -> float:
        return 0.25 / self.spread

    def __call__(self, now: Sample, before: Sample, specification: Specification) -> Value:
        """About -0.2 a step under `pid`, a size that suits the algorithms' default losses."""
        return self.factor * (self.reward(now, before, self.specification) - self.mean) - 0.2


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
