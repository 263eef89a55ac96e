"""Steps within a month, of the targets or of what the feeders deliver, on any mill."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from rawmill_gym.process.arithmetic import Arithmetic, Value
from rawmill_gym.process.plant import Mill, Sample, Schedule
from rawmill_gym.process.specification import TARGET_KEYS
from rawmill_gym.process.streams import Branch
from rawmill_gym.support.errors import InputError, check_number, check_pair
from rawmill_gym.support.types import Array, Pair

ByPeriod: TypeAlias = dict[int, Pair]


def read_schedule(name: str, value: Any, hours: float, **bounds: Any) -> Schedule:
    """From two numbers, or a mapping from hours to two numbers, in a month of so many `hours`."""
    steps = {}
    for key, pair in (value if isinstance(value, Mapping) else {0: value}).items():
        try:
            hour = float(key) if isinstance(key, str) else key  # JSON's keys are text
        except ValueError:
            raise InputError(
                f"{name} must be two numbers, or map hours to two numbers, not {value!r}."
            ) from None
        hour = check_number(f"an hour in {name}", hour, 0)
        if hour >= hours:
            raise InputError(f"{name} changes at hour {hour:g}, but a month has {hours:g} hours.")
        steps[hour] = check_pair(name, pair, **bounds)
    return tuple(sorted(steps.items()))


def by_period(schedule: Schedule, sample_hours: float) -> ByPeriod:
    """A step comes in the first period that starts at or after its hour."""
    return {math.ceil(hour / sample_hours - 1e-9): pair for hour, pair in schedule}


class SteppedMill:
    """Adds the present targets, and any `constants`, to the samples of a `mill`.

    From each period in `disturbances` on, the feeders deliver so many points more than they are
    set to. The sample has the feeds as set.
    """

    def __init__(
        self,
        mill: Mill,
        targets: ByPeriod,
        disturbances: ByPeriod,
        constants: Mapping[str, Array],
        arithmetic: Arithmetic,
    ) -> None:
        self._mill, self._arithmetic = mill, arithmetic
        self._targets, self._disturbances = targets, disturbances
        self._period, self._excess = 0, (0.0, 0.0)
        self._zero = 0 * mill.sample["limestone"]
        values = arithmetic.rows(np.array(list(constants.values()))) if constants else ()
        self._shown: Sample = dict(zip(constants, values, strict=True))
        self.sample = self._completed(mill.sample)

    def step(self, limestone: Value, additive: Value) -> Sample:
        self._excess = self._disturbances.get(self._period, self._excess)
        self._period += 1
        if not any(self._excess):
            sample = self._mill.step(limestone, additive)
        else:
            delivered = zip((limestone, additive), self._excess, strict=True)
            sample = self._mill.step(*(self._arithmetic.clip(a + b, 0, 100) for a, b in delivered))
            clay = 100.0 - limestone - additive
            sample = sample | {"limestone": limestone, "additive": additive, "clay": clay}
        self.sample = self._completed(sample)
        return self.sample

    def reveal(self) -> dict[str, Array]:
        return self._mill.reveal()

    def branch(self, branches: Sequence[Branch]) -> None:
        self._mill.branch(branches)

    def _completed(self, sample: Sample) -> Sample:
        for key, target in zip(TARGET_KEYS, self._targets.get(self._period, ()), strict=False):
            self._shown[key] = self._zero + target
        return sample | self._shown
