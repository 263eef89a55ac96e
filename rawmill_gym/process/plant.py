"""What every plant offers to the envs: a `Scenario` that starts a `Mill`."""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self, TypeAlias, TypeVar

import numpy as np

from rawmill_gym.process.arithmetic import Arithmetic, Channel, Value, Values
from rawmill_gym.process.response import pulse_response
from rawmill_gym.process.specification import Specification
from rawmill_gym.process.streams import Branch, Months
from rawmill_gym.support.errors import InputError, check_number, describe_unknown
from rawmill_gym.support.types import Array, Numbers, PathLike

Sample: TypeAlias = dict[str, Value]
"""One period's signals in plant units. For each modulus, say `lsf`, a mill gives the laboratory's
result under that key, `true_lsf`, which is scored, and the silo's `silo_lsf`. It also gives each
material's % under its name."""

Schedule: TypeAlias = tuple[tuple[float, Numbers], ...]
"""Hours in a month, in order, each with the values that hold from then on."""

PERIOD_RANGE = (0.01, 24)  # hours
_VALUES_PER_BLOCK = 4096  # keeps a block's arrays in the processor's cache
_MOST_ROWS_PER_BLOCK = 400


class Mill(Protocol):
    """A batch of months under way."""

    sample: Sample

    def step(self, feeds: Values) -> Sample:
        """Feed these percentages, already saturated, for one period. Replaces `sample`."""

    def reveal(self) -> dict[str, Array]:
        """The hidden state that the coming step will use, each (months,). Only for `oracle`."""

    def branch(self, branches: Sequence[Branch]) -> None:
        """Draw another future from here on. `branches` are all so far; the last one is now."""


@dataclass(frozen=True)
class NominalModel:
    """The typical linear behaviour of a mill, which its engineers would know.

    Attributes:
        gains: (moduli, feeds), per % of each feed with the rest making way.
        time_constants, dead_times: hours, of each modulus's path.
        feeds: at the operating point, in %.
    """

    gains: tuple[Numbers, ...]
    time_constants: Numbers
    dead_times: Numbers
    feeds: Numbers

    @property
    def mean_delays(self) -> Array:
        """Of each modulus's path, 2 T0 + Td in hours."""
        return 2 * np.array(self.time_constants) + self.dead_times

    def pulse_response(self, lab_delay_hours: float, sample_hours: float) -> Array:
        """From the feeds to the laboratory's results, (taps, moduli, feeds)."""
        delays = np.add(self.dead_times, lab_delay_hours)
        return pulse_response(self.time_constants, delays, sample_hours)[..., None] * self.gains


@dataclass(frozen=True)
class Mismatch:
    """Factors on the true plant of which no controller is told."""

    gain: float = 1.0
    time_constant: float = 1.0
    dead_time: float = 1.0

    def __post_init__(self) -> None:
        check_number("gain factor", self.gain, 0.01, 100)
        check_number("time constant factor", self.time_constant, 0.01, 100)
        check_number("dead time factor", self.dead_time, 0, 100)


@dataclass(frozen=True, kw_only=True)
class Scenario(ABC):
    """A plant and the source of its months.

    Attributes:
        sample_hours: the period that envs default to.
        later_targets: those that replace the specification's within each month.
        disturbances: how many points more than they are set to the feeders deliver.
    """

    name: str
    sample_hours: float = 1.0
    specification: Specification = field(default_factory=Specification)
    mismatch: Mismatch = field(default_factory=Mismatch)
    later_targets: Schedule = ()
    disturbances: Schedule = ()

    @property
    @abstractmethod
    def nominal(self) -> NominalModel:
        """The model that controllers may use."""

    @abstractmethod
    def start(
        self, months: Months, periods: int, sample_hours: float, arithmetic: Arithmetic
    ) -> Mill:
        """Begin these months, at rest and on target."""

    @abstractmethod
    def memory_periods(self, sample_hours: float) -> int:
        """For how many periods a feed can still affect the outputs."""

    def for_practice(self) -> Self:
        """The plant as a policy may know it, with nothing in it of the months that are scored."""
        return replace(self, mismatch=Mismatch(), disturbances=())

    def with_mill(self, mill: Any) -> Self:
        """With some parameters replaced by numbers or ranges, of which controllers may know."""
        raise InputError(
            "Only generated months of RawMill-v0 take a mill's parameters: the scenario standard, "
            "stable or fleet, or a twin. A dynamics table or an oxide plant has them in its file."
        )

    def with_secret_mills(self, mills: Sequence[Any]) -> Self:
        """Likewise for one batch of months, a mill for each, with the nominal model as it was."""
        return self.with_mill(mills)

    def aimed_at(self, targets: Numbers) -> Self:
        """The same plant with other targets, on which its months start."""
        return replace(self, specification=replace(self.specification, targets=targets))

    def following(self, targets: Schedule) -> Self:
        """The same plant with these targets, in place of any later ones that it had."""
        first = dict(targets).get(0, self.specification.targets)
        scenario = self if first == self.specification.targets else self.aimed_at(first)
        return replace(scenario, later_targets=tuple(step for step in targets if step[0] > 0))

    @property
    def is_fleet(self) -> bool:
        """Whether each month draws its mill from ranges."""
        return False

    @property
    def available_periods(self) -> float:
        """How many periods there are to replay; infinite where months are generated."""
        return math.inf

    @property
    def signals(self) -> dict[str, tuple[Channel, ...]]:
        """What `observe=` may append to the observation, by name."""
        return {"silo": tuple(Channel(*aim) for aim in self.specification.silo_aims)}

    @property
    def always_observed(self) -> tuple[str, ...]:
        """The `signals` that are appended whether asked for or not."""
        return ()

    @property
    def info_keys(self) -> tuple[str, ...]:
        """The keys of the sample that an env's `info` shows."""
        specification = self.specification
        return (*specification.moduli, *specification.feeds, specification.rest)


_Named = TypeVar("_Named", bound=Scenario)


def named_scenario(source: PathLike, named: Mapping[str, _Named], files: str) -> _Named | None:
    """The scenario of this name, or None for a path that exists. `files` says what one may hold."""
    if isinstance(source, str) and source in named:
        return named[source]
    if not isinstance(source, str | os.PathLike) or not os.path.exists(source):
        raise InputError(
            describe_unknown("scenario", str(source), named)
            + f" It can also be the path of {files}, but there is no such file."
        )
    return None


def block_rows(months: int) -> int:
    """How many rows a mill prepares at once, so that a month of any length fits in memory."""
    return max(1, min(_MOST_ROWS_PER_BLOCK, _VALUES_PER_BLOCK // months))
