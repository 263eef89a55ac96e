"""A set of generated months on which the study's controllers are run."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rawmill_gym.baselines.pid import PIDLoops, PIDSettings
from rawmill_gym.envs.interface import Interface
from rawmill_gym.envs.rollout import Policy, Rollout, Suite, run_months
from rawmill_gym.envs.tracks import Track, find_track
from rawmill_gym.envs.vector import RawMillVectorEnv
from rawmill_gym.support.types import Array


@dataclass(frozen=True)
class _RepeatedSuite(Suite):
    """The first `distinct` training months, over and over until there are `count`."""

    distinct: int = 1

    def reset(self, envs: RawMillVectorEnv) -> Array:
        return envs.reset(seed=[self.first + slot % self.distinct for slot in range(self.count)])[0]


@dataclass(frozen=True)
class MonthSet:
    """The months of a `suite`, each of `hours`, on the track named `scenario`."""

    suite: Suite
    hours: int
    scenario: str = "standard"
    sample_hours: float = 1.0

    @property
    def track(self) -> Track:
        return find_track(self.scenario).changed(hours=self.hours, sample_hours=self.sample_hours)

    @functools.cached_property
    def interface(self) -> Interface:
        return self.track.settings().interface

    def repeated(self, times: int) -> "MonthSet":
        """These training months `times` over in one batch; the month is the faster index."""
        count, first = self.suite.count, self.suite.first
        suite = _RepeatedSuite(count * times, first, training=True, distinct=count)
        return dataclasses.replace(self, suite=suite)

    def run(self, policy: Policy, watch: Callable[[Any], None] | None = None) -> Rollout:
        return run_months(self.track.make(self.suite.count), policy, self.suite, watch)

    def run_pid(self, settings: PIDSettings | None = None) -> Rollout:
        """The run of `pid`, or of the same loops with other `settings`."""
        return self.run(PIDLoops(self.interface, settings or PIDSettings()))


def plain(values: Any) -> Any:
    """Arrays, also inside dictionaries, as lists of numbers with six significant digits."""
    if isinstance(values, dict):
        return {key: plain(value) for key, value in values.items()}
    if np.ndim(values):
        return [plain(value) for value in values]
    return int(values) if isinstance(values, int | np.integer) else float(f"{values:.6g}")
