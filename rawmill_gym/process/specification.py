"""What a plant aims at and what its feeders can do."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from rawmill_gym.support.errors import InputError, check_choice, check_number, check_numbers
from rawmill_gym.support.types import Numbers

ALL_MODULI = ("lsf", "sm", "am")
"""A plant controls the first two, or all three."""

MODULI, FEEDS, REST = ALL_MODULI[:2], ("limestone", "additive"), "clay"
"""Those of the study's mill. Any other plant's are in its `Specification`."""

STUDY_NAMES = {"feeds": FEEDS, "rest": REST, "lime_name": "LSF", "has_own_materials": False}
"""The fields of a `Specification` that a file leaves out while they have these values."""

USUAL_BANDS = {"lsf": 5.0, "sm": 0.1, "am": 0.1}
MOST_MATERIALS = 8
_LONGEST_NAME = 60
_SIGNAL_NAMES = (*ALL_MODULI, "hour", "missing", "late", "cost", "excess_cost", "final_obs")
_SIGNAL_STARTS = ("_", "true_", "silo_", "belt_", "previous_", "final_", "terminal_")

Aims: TypeAlias = tuple[tuple[str, float, float], ...]
"""For each modulus: its key in a sample, its target and its half band."""


@dataclass(frozen=True)
class Specification:
    """Names, targets, limits and delays that every controller may know. By default the study's.

    Attributes:
        targets: LSF and SM, and AM if that is controlled too.
        bands: the half widths of their bands.
        feed_low, feed_high: limits of the `feeds`, in % of the mix.
        lab_delay_hours: from the end of a sample to its result (assumed).
        silo_hours: the blending silo's residence time.
        feeds: the materials that a controller sets, in the order of its actions.
        rest: the material that makes up 100 %.
        lime_name: what `lsf` stands for: LSF, or KH, which is held in points too (0.92 as 92).
        has_own_materials: whether they are others than the study's, even under the same names.
    """

    targets: Numbers = (100.0, 2.55)
    bands: Numbers = (USUAL_BANDS["lsf"], USUAL_BANDS["sm"])
    feed_low: Numbers = (50.0, 0.7)
    feed_high: Numbers = (80.0, 5.0)
    lab_delay_hours: float = 0.25
    silo_hours: float = 5.0
    feeds: tuple[str, ...] = FEEDS
    rest: str = REST
    lime_name: str = "LSF"
    has_own_materials: bool = False

    def __post_init__(self) -> None:
        check_material_names((*self.feeds, self.rest))
        feeds = len(self.feeds)
        targets = check_numbers("targets", self.targets, range(2, min(feeds, 3) + 1), positive=True)
        vars(self).update(
            targets=targets,
            bands=check_numbers("bands", self.bands, len(targets), positive=True),
            feed_low=check_numbers("feed_low", self.feed_low, feeds, 0, 100),
            feed_high=check_numbers("feed_high", self.feed_high, feeds, 0, 100),
            lab_delay_hours=check_number("lab_delay_hours", self.lab_delay_hours, 0, 24),
            silo_hours=check_number("silo_hours", self.silo_hours, positive=True),
            feeds=tuple(self.feeds),
            lime_name=check_choice("lime_name", self.lime_name, ("LSF", "KH")),
        )
        for feed, low, high in zip(self.feeds, self.feed_low, self.feed_high, strict=True):
            if low >= high:
                raise InputError(
                    f"The lower limit of {feed} ({low:g} %) must be below its upper ({high:g} %)."
                )
        # With more feeders, the upper limits are seldom all reached at once.
        side, limits = ("upper", self.feed_high) if self.is_study else ("lower", self.feed_low)
        if sum(limits) > 100:
            raise InputError(
                f"The {side} feed limits {limits} add up to more than 100 %, "
                f"which would leave a negative share of {self.rest}."
            )

    @property
    def moduli(self) -> tuple[str, ...]:
        return ALL_MODULI[: len(self.targets)]

    @property
    def labels(self) -> tuple[str, ...]:
        """The moduli as people read them."""
        return ("LSF" if self.lime_name == "LSF" else "100 KH", "SM", "AM")[: len(self.targets)]

    @property
    def target_keys(self) -> tuple[str, ...]:
        """The signals with the present targets, in a month whose targets can change."""
        return tuple(f"{key}_target" for key in self.moduli)

    @property
    def is_study(self) -> bool:
        """Whether its feeders are those of the study's mill, for which the study's gains hold."""
        return (self.feeds, self.rest) == (FEEDS, REST) and not self.has_own_materials

    @functools.cached_property
    def meal_aims(self) -> Aims:
        """Of the true composition at the mill's outlet."""
        return self._aims("true")

    @functools.cached_property
    def silo_aims(self) -> Aims:
        return self._aims("silo")

    def targets_in(self, signals: Mapping[str, Any]) -> list[Any]:
        """The targets that hold in a sample or along a trace."""
        return list(map(signals.get, self.target_keys, self.targets))

    def stored(self) -> dict[str, Any]:
        """Its fields. Names that are the study's are left out, as in files that had no others."""
        fields = dataclasses.asdict(self).items()
        return {name: value for name, value in fields if STUDY_NAMES.get(name) != value}

    def _aims(self, place: str) -> Aims:
        keys = (f"{place}_{key}" for key in self.moduli)
        return tuple(zip(keys, self.targets, self.bands, strict=True))


def lime_in_points(lime: float) -> float:
    """An LSF or a KH on the scale of 100, whether it is given as 98 or as 0.98."""
    return round(100 * lime, 10) if 0.2 <= lime <= 4 else lime


def lime_band_in_points(band: float) -> float:
    """Likewise its half band, whether 3 or 0.03."""
    return round(100 * band, 10) if 0 < band < 0.3 else band


def check_material_names(names: tuple[Any, ...]) -> None:
    """Refuse too few or too many materials, and names that a signal could have."""
    if not 3 <= len(names) <= MOST_MATERIALS:
        raise InputError(f"A plant has 3 to {MOST_MATERIALS} materials, not {len(names)}.")
    for name in names:
        if not (isinstance(name, str) and name.isprintable() and 0 < len(name) <= _LONGEST_NAME):
            raise InputError(f"A material's name is 1 to {_LONGEST_NAME} letters, not {name!r}.")
        is_signal = name in _SIGNAL_NAMES or name.startswith(_SIGNAL_STARTS)
        if is_signal or name.endswith(("_target", "_price")) or names.count(name) > 1:
            raise InputError(f"The name {name!r} is taken. Give that material another.")
