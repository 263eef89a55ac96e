"""Months under way: from actions to feeds, samples, rewards and observations.

The single env, the vector env and training by gradients all run this one class.
"""

from typing import Any

from rawmill_gym.envs.interface import OBSERVATION_BOUND
from rawmill_gym.envs.rewards import following_targets
from rawmill_gym.envs.settings import Settings
from rawmill_gym.process.arithmetic import Arithmetic, Value
from rawmill_gym.process.plant import Mill, Scenario
from rawmill_gym.process.steps import SteppedMill, by_period
from rawmill_gym.process.streams import Branch, Months

_LOWEST, _HIGHEST = -OBSERVATION_BOUND, OBSERVATION_BOUND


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
        self._settings = settings
        self._interface = interface = settings.interface
        self._specification = specification = interface.specification
        # Unpacked once: for a single env, looking these up would be a tenth of each step.
        self._limits = (*specification.feed_low, *specification.feed_high)
        self._scaling = tuple(value for channel in interface.frame for value in channel[1:])
        self._extras = interface.extras
        self._has_targets = "targets" in interface.observe
        self._arithmetic = arithmetic
        self._branches: list[Branch] = []
        self.mill = _start(settings, scenario or settings.scenario, months, arithmetic)
        self.sample = self.mill.sample
        self.periods_left = settings.periods
        self._window = arithmetic.window(self._frame(), interface.history)

    def step(self, limestone_action: Value, additive_action: Value) -> Value:
        """Apply the two components of an action for one period, and return the reward."""
        settings, interface, arithmetic = self._settings, self._interface, self._arithmetic
        before = self.sample
        lowest_limestone, lowest_additive, highest_limestone, highest_additive = self._limits
        limestone, additive = interface.requested_feeds(limestone_action, additive_action, before)
        limestone = arithmetic.clip(limestone, lowest_limestone, highest_limestone)
        additive = arithmetic.clip(additive, lowest_additive, highest_additive)

        self.sample = now = self.mill.step(limestone, additive)
        self.periods_left -= 1
        lsf, sm, scaled_limestone, scaled_additive = self._frame()
        self._window.push(lsf, sm, scaled_limestone, scaled_additive)

        rule = following_targets(settings.reward) if self._has_targets else settings.reward
        reward = rule(now, before, self._specification)
        if settings.move_penalty:
            _, limestone_reach, _, additive_reach = interface.feed_scaling
            limestone_move = (limestone - before["limestone"]) / limestone_reach
            additive_move = (additive - before["additive"]) / additive_reach
            reward = reward - settings.move_penalty * (limestone_move**2 + additive_move**2) / 2
        return reward

    def branch(self, word: int) -> None:
        """From the coming step on, draw the future that `word` stands for."""
        # The first row also set the state at the start, so it is the past even before step 0.
        self._branches.append(Branch(max(self._settings.periods - self.periods_left, 1), word))
        self.mill.branch(self._branches)

    def observation(self) -> Any:
        """A new float32 vector for each month."""
        extras = []
        for key, centre, scale in self._extras:
            scaled = (self.sample[key] - centre) / scale
            extras.append(self._arithmetic.clip(scaled, _LOWEST, _HIGHEST))
        return self._window.followed_by(extras)

    def _frame(self) -> tuple[Value, Value, Value, Value]:
        sample, arithmetic = self.sample, self._arithmetic
        lsf, lsf_band, sm, sm_band, limestone, limestone_reach, additive, additive_reach = (
            self._scaling
        )
        return (
            arithmetic.clip((sample["lsf"] - lsf) / lsf_band, _LOWEST, _HIGHEST),
            arithmetic.clip((sample["sm"] - sm) / sm_band, _LOWEST, _HIGHEST),
            (sample["limestone"] - limestone) / limestone_reach,
            (sample["additive"] - additive) / additive_reach,
        )


def _start(settings: Settings, scenario: Scenario, months: Months, arithmetic: Arithmetic) -> Mill:
    interface = settings.interface
    period, observe = interface.sample_hours, interface.observe
    mill = scenario.start(months, settings.periods, period, arithmetic)
    targets, constants = {}, {}
    if "targets" in observe:
        targets = by_period(((0, scenario.specification.targets), *scenario.later_targets), period)
    if "mill" in observe:
        hidden = mill.reveal()
        constants = {key: hidden[key] for key, _, _ in interface.signals["mill"]}
    if not (targets or constants or scenario.disturbances):
        return mill
    disturbances = by_period(scenario.disturbances, period)
    return SteppedMill(mill, targets, disturbances, constants, arithmetic)
