"""An env's keywords, checked."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from rawmill_gym.envs.interface import Interface
from rawmill_gym.envs.rewards import NEEDS_PRICES, REWARDS, Reward, UserReward, following_targets
from rawmill_gym.process.plant import PERIOD_RANGE, Scenario
from rawmill_gym.process.steps import read_schedule
from rawmill_gym.process.streams import Months
from rawmill_gym.process.table.dynamics import MIN_CORRELATION
from rawmill_gym.support.errors import (
    InputError,
    KeywordError,
    check_choice,
    check_integer,
    check_keywords,
    check_number,
)

ScenarioLoader: TypeAlias = Callable[[Any, float], Scenario]
"""From the `scenario` and `min_correlation` keywords to a scenario."""

RENDER_MODES = ("rgb_array", "human", "ansi")
RESET_OPTIONS = ("month", "suite_seed", "mill", "targets")
MAX_PERIODS = 10_000_000
MAX_ENVS = 100_000
MAX_BATCH_BYTES = 2e9
_LAST_MONTH = 2**62

DEFAULTS: dict[str, Any] = {
    "scenario": "standard",
    "reward": "std",
    "move_penalty": 0.0,
    "action_mode": "normalized",
    "history": 8,
    "observe": (),
    "hours": 400,
    "sample_hours": None,
    "bands": None,
    "mill": None,
    "targets": None,
    "disturbances": None,
    "min_correlation": MIN_CORRELATION,
    "render_mode": None,
}


@dataclass(frozen=True)
class Settings:
    """Everything that defines an env. `periods` is the length of a month.

    An env `for_practice` is handed to a policy that is being scored. It has no evaluation months.
    """

    interface: Interface
    reward: Reward
    move_penalty: float
    periods: int
    render_mode: str | None
    for_practice: bool = False

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any], load: ScenarioLoader) -> "Settings":
        """Check an env's `keywords` and fill in the `DEFAULTS`."""
        try:
            check_keywords(keywords, DEFAULTS)
        except KeywordError as error:  # TorchRL offers keywords, and looks for Python's own words
            unknown = next(name for name in keywords if name not in DEFAULTS)
            raise KeywordError(
                f"The env got an unexpected keyword argument {unknown!r}. {error}"
            ) from None
        given = DEFAULTS | dict(keywords)
        scenario = given["scenario"]
        if not isinstance(scenario, Scenario):
            scenario = load(scenario, given["min_correlation"])
        if given["bands"] is not None:
            specification = dataclasses.replace(scenario.specification, bands=given["bands"])
            scenario = dataclasses.replace(scenario, specification=specification)
        period = scenario.sample_hours if given["sample_hours"] is None else given["sample_hours"]
        period = check_number("sample_hours", period, *PERIOD_RANGE)
        hours = check_number("hours", given["hours"], period, MAX_PERIODS * period)
        periods = int(min(math.floor(hours / period + 1e-9), scenario.available_periods))
        if given["targets"] is not None:
            scenario = _following(scenario, given["targets"], periods * period)
        if given["mill"] is not None:
            scenario = scenario.with_mill(given["mill"])
            for _, aims in scenario.later_targets:
                scenario.aimed_at(aims)  # which this mill must reach too
        if (excess := given["disturbances"]) is not None:
            feeds = len(scenario.specification.feeds)
            steps = read_schedule("disturbances", excess, periods * period, feeds, low=-50, high=50)
            scenario = dataclasses.replace(scenario, disturbances=steps)
        interface = Interface(
            scenario, given["action_mode"], given["history"], given["observe"], period
        )
        reward = given["reward"]
        if callable(reward):
            reward = UserReward(reward)
        else:
            reward = REWARDS[check_choice("reward", reward, REWARDS)]
        if reward is REWARDS["economic"] and "prices" not in scenario.signals:
            raise InputError(NEEDS_PRICES)
        if given["render_mode"] is not None:
            check_choice("render_mode", given["render_mode"], RENDER_MODES)
        move_penalty = check_number("move_penalty", given["move_penalty"], 0)
        return cls(interface, reward, move_penalty, periods, given["render_mode"])

    @property
    def scenario(self) -> Scenario:
        return self.interface.scenario

    @property
    def step_reward(self) -> Reward:
        """The `reward`, counted from the targets of the moment where those can change."""
        return (
            following_targets(self.reward) if "targets" in self.interface.observe else self.reward
        )

    @property
    def month_count(self) -> int:
        """How many evaluation months there are: a table's whole blocks, or else endless."""
        available = self.scenario.available_periods
        return int(available // self.periods) if available < math.inf else _LAST_MONTH

    def check_batch(self, num_envs: int, scenario: Scenario | None = None) -> int:
        """Refuse a batch that would not fit in memory."""
        num_envs = check_integer("num_envs", num_envs, 1, MAX_ENVS)
        memory = (scenario or self.scenario).memory_periods(self.interface.sample_hours)
        needed = num_envs * (12 * self.interface.observation_size + 80 * memory)
        if needed > MAX_BATCH_BYTES:
            raise InputError(
                f"{num_envs:,} envs with history={self.interface.history} and responses of up to "
                f"{memory:,} periods need {needed / 1e9:.1f} GB; the limit is "
                f"{MAX_BATCH_BYTES / 1e9:g} GB. Use fewer envs or a shorter history."
            )
        return num_envs

    def chosen_months(self, options: Mapping[str, Any] | None, count: int) -> Months | None:
        """The `count` evaluation months that the options of `reset` ask for, if any."""
        options = options or {}
        check_keywords(options, RESET_OPTIONS, "reset option")
        if options.get("month") is None:
            if options.get("suite_seed") is not None:
                raise InputError("The reset option suite_seed needs the option month too.")
            return None
        asked = options["month"]
        numbers = list(asked) if np.ndim(asked) else [asked] * count
        if len(numbers) != count:
            raise InputError(f"month must be one number or {count}, not {len(numbers)}.")
        numbers = [check_integer("month", number, 0, self.month_count - 1) for number in numbers]
        if self.for_practice:
            return Months.training(numbers)
        return Months.evaluation(numbers, options.get("suite_seed"))

    def chosen_scenario(self, mills: Sequence[Any], targets: Any) -> Scenario:
        """For one batch of months, by the options of `reset`: a mill or None each, and targets."""
        scenario = self.scenario
        if targets is not None:
            scenario = _following(scenario, targets, self.periods * self.interface.sample_hours)
            if "targets" not in self.interface.observe:
                raise InputError(
                    "A policy could not see the targets of this reset. Make the env with "
                    "observe=['targets'], or give it targets= for all months."
                )
        if any(mill is not None for mill in mills):
            scenario = scenario.with_secret_mills([{} if m is None else m for m in mills])
            self.check_batch(len(mills), scenario)
        return scenario


def _following(scenario: Scenario, targets: Any, hours: float) -> Scenario:
    moduli = len(scenario.specification.moduli)
    schedule = read_schedule("targets", targets, hours, moduli, positive=True)
    for _, aims in schedule:
        scenario.aimed_at(aims)  # which refuses targets that the feeds cannot reach
    if "prices" in scenario.signals and any(hour for hour, _ in schedule):
        raise InputError(
            "On a plant with prices the targets cannot change within a month, since costs are "
            "counted from the cheapest mix within their bands."
        )
    return scenario.following(schedule)
