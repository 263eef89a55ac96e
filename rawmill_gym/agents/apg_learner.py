"""Analytic policy gradients: the reward is differentiated through the simulator itself."""

import dataclasses
from typing import Any

import numpy as np
import torch
from torch import Tensor

from rawmill_gym.agents.agent import Agent
from rawmill_gym.agents.learner import Lesson
from rawmill_gym.agents.tensors import (
    TensorArithmetic,
    as_arrays,
    forget_gradients,
    initial_weights,
)
from rawmill_gym.envs.episode import Episode
from rawmill_gym.envs.rewards import REWARDS, deviations
from rawmill_gym.process.plant import Sample
from rawmill_gym.process.specification import Specification
from rawmill_gym.process.streams import Months

_EDGE_WIDTH = 0.25  # half bands over which an indicator is smoothed
_LARGEST_GRADIENT = 0.2


def _edges(sample: Sample, specification: Specification) -> Tensor:
    return torch.stack(deviations(sample, specification.meal_aims)) / _EDGE_WIDTH


def _smooth_in_band(now: Sample, before: Sample, specification: Specification) -> Tensor:
    return torch.sigmoid(1 / _EDGE_WIDTH - _edges(now, specification).abs()).mean(dim=0)


def _smooth_crossing(now: Sample, before: Sample, specification: Specification) -> Tensor:
    same_side = _edges(now, specification).tanh() * _edges(before, specification).tanh()
    return (1 - same_side).mean(dim=0) / 2


# An indicator has no gradient, so these stand in for it.
_SMOOTHED = {REWARDS["in_band"]: _smooth_in_band, REWARDS["crossing"]: _smooth_crossing}


class APGLearner:
    """Runs whole months, and after every `rollout` periods takes one Adam step on their reward.

    With a relative goal the loss is the logarithm of each month's and loop's mean square, so that
    a quiet mill counts as much as a wild one.
    """

    _memory: tuple[Tensor, Tensor]

    def __init__(self, lesson: Lesson) -> None:
        self._lesson = lesson
        recipe, scaling = lesson.recipe, lesson.wiring.scaling
        settings = lesson.track.changed(action_mode="percent").settings()
        goal = lesson.goal
        goal = dataclasses.replace(goal, reward=_SMOOTHED.get(goal.reward, goal.reward))
        self._settings = dataclasses.replace(settings, reward=goal)
        matrix, offset = scaling.affine_map(settings.interface)
        self._matrix, self._offset, self._move_units = (
            torch.tensor(part, dtype=torch.float32) for part in (matrix, offset, scaling.move_units)
        )
        self._network = lesson.network
        self.weights = initial_weights(lesson)
        self._optimiser = torch.optim.Adam(self.weights.values(), betas=(0.9, 0.99), fused=True)
        self._seeds = lesson.first_env_seed + np.arange(recipe.envs)
        self._months_drawn = 0
        self.steps = lesson.steps_done
        self._start_months()

    def learn_until(self, steps: int) -> None:
        while self.steps < steps:
            periods = min(self._lesson.recipe.rollout, self._episode.periods_left)
            rewards = torch.stack([self._play_period() for _ in range(periods)])
            self._optimiser.zero_grad()
            is_relative = self._lesson.is_relative
            loss = (rewards.mean(dim=0) + 1e-9).log().mean() / 2 if is_relative else -rewards.mean()
            loss.backward()
            size = torch.nn.utils.clip_grad_norm_(self.weights.values(), _LARGEST_GRADIENT)
            if size.isfinite():
                self._optimiser.param_groups[0]["lr"] = self._lesson.learning_rate(self.steps)
                self._optimiser.step()
            self.steps += periods * len(self._seeds)
            if self._episode.periods_left:
                forget_gradients(self._episode)
                self._memory = forget_gradients(self._memory)
            else:
                self._start_months()

    def act(self, observations: Tensor, memory: Any) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        """The increments of the feeds in %, (months, feeds), and the next memory."""
        features = torch.addmm(self._offset, observations, self._matrix)
        features, reach, measures = self._lesson.wiring.gauged(torch, features, memory[0])
        outputs, state = self._network.forward(torch, self.weights, features, memory[1])
        return outputs * reach * self._move_units, (measures, state)

    def export(self) -> Agent:
        return Agent(self._lesson.wiring, self._network, as_arrays(self.weights))

    def state(self) -> dict[str, Any]:
        return {"weights": self.weights, "optimiser": self._optimiser.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        for name, values in self.weights.items():
            values.data.copy_(state["weights"][name])
        self._optimiser.load_state_dict(state["optimiser"])

    def _start_months(self) -> None:
        months = Months.training(self._seeds, self._months_drawn)
        self._months_drawn += 1
        self._episode = Episode(self._settings, months, TensorArithmetic())
        self._memory = (
            torch.zeros(len(months), self._lesson.wiring.state_size),
            torch.zeros(len(months), self._network.memory),
        )

    def _play_period(self) -> Tensor:
        """The rewards, or for a relative goal each loop's squared errors."""
        episode = self._episode
        moves, self._memory = self.act(episode.observation(), self._memory)
        feeds = torch.stack([episode.sample[key] for key in self._lesson.wiring.scaling.feeds])
        rewards = episode.step(feeds + moves.T)
        lesson = self._lesson
        return torch.stack(lesson.goal.squares(episode.sample)) if lesson.is_relative else rewards
