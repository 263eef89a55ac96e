"""The settings of the oxide plant. Every default is assumed, unless it is marked otherwise."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from rawmill_gym.process.oxide.chemistry import OXIDES
from rawmill_gym.support.errors import InputError, check_number, check_pair
from rawmill_gym.support.types import Pair

PerOxide: TypeAlias = tuple[float, ...]
PerMaterial: TypeAlias = tuple[float, ...]

NO_LIMITS = (0.0, 100.0)
_LONGEST_HOURS = 1e6


def _check_each(settings: Any, name: str, count: int, high: float) -> None:
    given = getattr(settings, name)
    if not isinstance(given, list | tuple) or len(given) != count:
        raise InputError(f"{name} must be a list of {count} numbers, not {given!r}.")
    vars(settings)[name] = tuple(check_number(name, value, 0, high) for value in given)


def _check_shares(settings: Any, *names: str) -> None:
    for name in names:
        vars(settings)[name] = check_number(name, getattr(settings, name), 0, 1)


def _check_hours(settings: Any) -> None:
    for name, value in vars(settings).items():
        if name.endswith("hours"):
            vars(settings)[name] = check_number(name, value, 0.001, _LONGEST_HOURS)


@dataclass(frozen=True)
class Material:
    """A raw material, as four parts that add up to 100 %: SiO2, Al2O3, Fe2O3, and the calcareous
    rest, which carries the CaO. Each part drifts by its own factor, and then all are rescaled.

    Attributes:
        analysis: CaO, SiO2, Al2O3 and Fe2O3 in mass %.
        price: per tonne, if it is known.
        slow_drift, fast_drift: standard deviations of the logarithm of each part's factor, the
            calcareous part first.
        limits: of its % in the mix.
        minors: further oxides in mass %, by name.
    """

    name: str
    analysis: PerOxide
    price: float | None = None
    slow_drift: PerOxide = (0.0, 0.0, 0.0, 0.0)
    fast_drift: PerOxide = (0.0, 0.0, 0.0, 0.0)
    limits: Pair = NO_LIMITS
    minors: Mapping[str, float] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        if isinstance(self.analysis, list | tuple):
            for oxide, value in zip(OXIDES, self.analysis, strict=False):
                check_number(oxide, value, 0, 100)
        _check_each(self, "analysis", 4, 100)
        if not 2 < sum(self.analysis) <= 100 + 1e-9:
            raise InputError(
                f"The oxides add up to {sum(self.analysis):g}. Give them in mass %, "
                "so that they add up to more than 2 and at most 100."
            )
        if self.price is not None:  # a waste earns a fee
            vars(self)["price"] = check_number("price", self.price, -1e9, 1e9)
        for oxide, value in self.minors.items():
            check_number(oxide, value, 0, 100)
        low, high = vars(self)["limits"] = check_pair("limits", self.limits, 0, 100)
        if low > high:
            raise InputError(f"The lower limit ({low:g} %) must be below the upper ({high:g} %).")
        _check_each(self, "slow_drift", 4, 1)
        _check_each(self, "fast_drift", 4, 1)


@dataclass(frozen=True)
class Grinding:
    """The mill's lag exp(-dead_time s) / (time_constant s + 1)^2, the same for every oxide."""

    time_constant_hours: float = 0.3
    dead_time_hours: float = 0.4

    def __post_init__(self) -> None:
        check_number("time_constant_hours", self.time_constant_hours, 0.001, 24)
        check_number("dead_time_hours", self.dead_time_hours, 0, 24)


@dataclass(frozen=True)
class Variation:
    """The correlation times of the materials' slow and fast drift."""

    slow_hours: float = 300.0
    fast_hours: float = 12.0

    def __post_init__(self) -> None:
        _check_hours(self)


@dataclass(frozen=True)
class Laboratory:
    """`noise` is the relative error of each oxide, of sampling and X-ray fluorescence together."""

    noise: PerOxide = (0.003, 0.009, 0.015, 0.015)

    def __post_init__(self) -> None:
        _check_each(self, "noise", 4, 0.1)


@dataclass(frozen=True)
class Quarry:
    """Faces of the clay pit, each of which replaces the last in one step.

    A face multiplies the clay's SiO2, Al2O3 and Fe2O3 by its richness, and the calcareous part
    makes way. The gain from limestone to LSF is nearly proportional to that richness.

    Attributes:
        face_hours: the mean life of a face.
        richness: its range. The logarithm starts anywhere in it, and is reflected at its ends.
        largest_step: of that logarithm, from one face to the next; steps are spread evenly.
        silica_range: each face also multiplies SiO2 by a factor whose logarithm is within this.
    """

    face_hours: float = 60.0
    richness: Pair = (0.55, 1.8)
    largest_step: float = 0.4
    silica_range: float = 0.1

    def __post_init__(self) -> None:
        _check_hours(self)
        _check_shares(self, "largest_step", "silica_range")
        low, high = vars(self)["richness"] = check_pair("richness", self.richness, 0.1, 10)
        if low >= high:
            raise InputError(f"richness must rise from its first number, not be {low:g}, {high:g}.")


@dataclass(frozen=True)
class Faults:
    """Trouble in the laboratory and at the feeders. A share is of all periods.

    Attributes:
        missing_share, missing_hours: outages with no result, and about how long one lasts.
        late_share, late_hours: backlogs, in which each result comes one period late.
        wild_share, wild_factor: spoilt samples, whose error is this many times the usual.
        blocked_share, blocked_hours: blockages of each material's feeder.
        blocked_loss: the largest share of its flow that each feeder loses in one.
    """

    missing_share: float = 0.08
    missing_hours: float = 3.0
    late_share: float = 0.1
    late_hours: float = 6.0
    wild_share: float = 0.03
    wild_factor: float = 20.0
    blocked_share: PerMaterial = (0.01, 0.02, 0.02)
    blocked_hours: float = 3.0
    blocked_loss: PerMaterial = (0.3, 0.4, 0.8)

    def __post_init__(self) -> None:
        _check_hours(self)
        _check_shares(self, "missing_share", "late_share", "wild_share")
        check_number("wild_factor", self.wild_factor, 1, 50)
        for name, high in (("blocked_share", 1), ("blocked_loss", 0.99)):  # the plant counts them
            _check_each(self, name, np.size(getattr(self, name)), high)


@dataclass(frozen=True)
class Analyser:
    """A cross-belt analyser, which reads each period's feed before the mill.

    Attributes:
        noise: each oxide's relative error over an hour; a shorter period counts fewer gamma rays.
        bias, bias_hours: the size and correlation time of its relative calibration error.
    """

    noise: PerOxide = (0.007, 0.015, 0.03, 0.02)
    bias: PerOxide = (0.01, 0.025, 0.04, 0.02)
    bias_hours: float = 100.0

    def __post_init__(self) -> None:
        _check_hours(self)
        _check_each(self, "noise", 4, 0.1)
        _check_each(self, "bias", 4, 0.2)


@dataclass(frozen=True)
class Market:
    """Changing prices, and what a tonne that leaves the silo outside its bands costs.

    Attributes:
        price_spread, price_hours: standard deviation and correlation time of a price's logarithm.
        off_spec_charge: per tonne, for each modulus that is outside its band.
        off_spec_slope: more per tonne, for each half width of the band by which it is outside.
    """

    price_spread: float = 0.25
    price_hours: float = 100.0
    off_spec_charge: float = 0.5
    off_spec_slope: float = 1.0

    def __post_init__(self) -> None:
        _check_hours(self)
        _check_shares(self, "price_spread")
        check_number("off_spec_charge", self.off_spec_charge, 0, 1e9)
        check_number("off_spec_slope", self.off_spec_slope, 0, 1e9)
