"""Months under way: from actions to feeds, samples, rewards and observations.

The single env, the vector env and training by gradients all run this one class.
"""

from typing import Any

import numpy as np

from rawmill_gym.envs import watch
from rawmill_gym.envs.settings import Settings
from rawmill_gym.process.arithmetic import Arithmetic, Layout, Value, Values
from rawmill_gym.process.plant import Mill, Scenario
from rawmill_gym.process.steps import SteppedMill, by_period
from rawmill_gym.process.streams import Branch, Months


class Episode:
    """A batch of months that started together. `sample` is the newest, in plant units."""

    def __init__(
        self,
        settings: Settings,
        months: Months,
        arithmetic: Arithmetic,
        scenario: Scenario | None = None,
    ) -> None:
        """`scenario` stands in for the env's own, with the mills and targets of a reset."""
        self._settings, self._arithmetic, interface = settings, arithmetic, settings.interface
        self._specification = specification = interface.specification
        self._reward = settings.step_reward
        self._branches: list[Branch] = []
        self.mill = _start(settings, scenario or settings.scenario, months, arithmetic)
        self.sample = sample = self.mill.sample
        self.periods_left = settings.periods
        layout = Layout(interface.frame, interface.history, interface.extras)
        self._window = arithmetic.window(layout, sample)
        centres, scales = interface.action_scaling
        limits = (specification.feed_low, specification.feed_high)
        self._ranges = arithmetic.ranges(np.array([scales, *limits]))
        self._is_increment = interface.action_mode == "increment"
        if self._is_increment:
            centres = np.array([sample[key] for key in specification.feeds])
        [self._centres] = arithmetic.rows(centres.reshape(1, len(scales), -1))

    def step(self, actions: Values) -> Value:
        """Apply an action, a value for each feed, for one period. Returns the reward."""
        settings, before = self._settings, self.sample
        feeds = self._arithmetic.saturate(self._centres, actions, self._ranges)
        if self._is_increment:
            self._centres = feeds
        self.sample = now = self.mill.step(feeds)
        self.periods_left -= 1
        self._window.push(now)

        reward = self._reward(now, before, self._specification)
        if settings.move_penalty:
            channels = settings.interface.feed_channels
            squares = sum(((now[key] - before[key]) / reach) ** 2 for key, _, reach in channels)
            reward = reward - settings.move_penalty * squares / len(channels)
        return reward

    def branch(self, word: int) -> None:
        """From the coming step on, draw the future that `word` stands for."""
        # The first row also set the state at the start, so it is the past even before step 0.
        self._branches.append(Branch(max(self._settings.periods - self.periods_left, 1), word))
        self.mill.branch(self._branches)

    def observation(self) -> Any:
        """A new float32 vector for each month."""
        return self._window.vector()


def _start(settings: Settings, scenario: Scenario, months: Months, arithmetic: Arithmetic) -> Mill:
    interface, specification = settings.interface, scenario.specification
    period, observe = interface.sample_hours, interface.observe
    mill = scenario.start(months, settings.periods, period, arithmetic)
    targets, constants = {}, {}
    if "targets" in observe:
        targets = by_period(((0, specification.targets), *scenario.later_targets), period)
    if "mill" in observe:
        if months.numbers is not None:
            watch.note_reveal()
        hidden = mill.reveal()
        constants = {key: hidden[key] for key, _, _ in interface.signals["mill"]}
    if not (targets or constants or scenario.disturbances):
        return mill
    disturbances = by_period(scenario.disturbances, period)
    return SteppedMill(mill, specification, targets, disturbances, constants, arithmetic)
