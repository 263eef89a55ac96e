"""Steps within a month, of the targets or of what the feeders deliver, on any mill."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from rawmill_gym.process.arithmetic import Arithmetic, Values
from rawmill_gym.process.plant import Mill, Sample, Schedule
from rawmill_gym.process.specification import Specification
from rawmill_gym.process.streams import Branch
from rawmill_gym.support.errors import InputError, check_number, check_numbers
from rawmill_gym.support.types import Array, Numbers

ByPeriod: TypeAlias = dict[int, Numbers]


def read_schedule(name: str, value: Any, hours: float, count: int, **bounds: Any) -> Schedule:
    """From `count` numbers, or a mapping from hours to as many, in a month of so many `hours`."""
    steps = {}
    for key, numbers in (value if isinstance(value, Mapping) else {0: value}).items():
        try:
            hour = float(key) if isinstance(key, str) else key  # JSON's keys are text
        except ValueError:
            raise InputError(
                f"{name} must be {count} numbers, or map hours to as many, not {value!r}."
            ) from None
        hour = check_number(f"an hour in {name}", hour, 0)
        if hour >= hours:
            raise InputError(f"{name} changes at hour {hour:g}, but a month has {hours:g} hours.")
        steps[hour] = check_numbers(name, numbers, count, **bounds)
    return tuple(sorted(steps.items()))


def by_period(schedule: Schedule, sample_hours: float) -> ByPeriod:
    """A step comes in the first period that starts at or after its hour."""
    return {math.ceil(hour / sample_hours - 1e-9): numbers for hour, numbers in schedule}


class SteppedMill:
    """Adds the present targets, and any `constants`, to the samples of a `mill`.

    From each period in `disturbances` on, the feeders deliver so many points more than they are
    set to. The sample has the feeds as set.
    """

    def __init__(
        self,
        mill: Mill,
        specification: Specification,
        targets: ByPeriod,
        disturbances: ByPeriod,
        constants: Mapping[str, Array],
        arithmetic: Arithmetic,
    ) -> None:
        self._mill, self._specification, self._arithmetic = mill, specification, arithmetic
        self._targets, self._disturbances = targets, disturbances
        self._period, self._zero = 0, 0 * mill.sample[specification.rest]
        self._excess: Numbers = ()
        values = arithmetic.rows(np.array(list(constants.values()))) if constants else ()
        self._shown: Sample = dict(zip(constants, values, strict=True))
        self.sample = self._completed(mill.sample)

    def step(self, feeds: Values) -> Sample:
        self._excess = self._disturbances.get(self._period, self._excess)
        self._period += 1
        if not any(self._excess):
            sample = self._mill.step(feeds)
        else:
            delivered = zip(feeds, self._excess, strict=True)
            sample = self._mill.step([self._arithmetic.clip(a + b, 0, 100) for a, b in delivered])
            names = (*self._specification.feeds, self._specification.rest)
            rest = self._arithmetic.clip(100.0 - sum(feeds), 0, 100)
            sample = sample | dict(zip(names, (*feeds, rest), strict=True))
        self.sample = self._completed(sample)
        return self.sample

    def reveal(self) -> dict[str, Array]:
        return self._mill.reveal()

    def branch(self, branches: Sequence[Branch]) -> None:
        self._mill.branch(branches)

    def _completed(self, sample: Sample) -> Sample:
        keys = self._specification.target_keys
        for key, target in zip(keys, self._targets.get(self._period, ()), strict=False):
            self._shown[key] = self._zero + target
        return sample | self._shown
