"""What a plant aims at and what its feeders can do."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rawmill_gym.support.errors import InputError, check_number, check_pair
from rawmill_gym.support.types import Pair

MODULI = ("lsf", "sm")
FEEDS = ("limestone", "additive")
TARGET_KEYS = tuple(f"{key}_target" for key in MODULI)
"""The signals with the present targets, in a month whose targets can change."""


@dataclass(frozen=True)
class Specification:
    """Targets, limits and delays that every controller may know. The defaults are the study's.

    Attributes:
        targets: LSF and SM.
        bands: the half widths of their bands.
        feed_low, feed_high: limits of limestone and additive, in % of the feed.
        lab_delay_hours: from the end of a sample to its result (assumed).
        silo_hours: the blending silo's residence time.
    """

    targets: Pair = (100.0, 2.55)
    bands: Pair = (5.0, 0.1)
    feed_low: Pair = (50.0, 0.7)
    feed_high: Pair = (80.0, 5.0)
    lab_delay_hours: float = 0.25
    silo_hours: float = 5.0

    def __post_init__(self) -> None:
        vars(self).update(
            targets=check_pair("targets", self.targets, positive=True),
            bands=check_pair("bands", self.bands, positive=True),
            feed_low=check_pair("feed_low", self.feed_low, 0, 100),
            feed_high=check_pair("feed_high", self.feed_high, 0, 100),
            lab_delay_hours=check_number("lab_delay_hours", self.lab_delay_hours, 0, 24),
            silo_hours=check_number("silo_hours", self.silo_hours, positive=True),
        )
        for feed, low, high in zip(FEEDS, self.feed_low, self.feed_high, strict=True):
            if low >= high:
                raise InputError(
                    f"The lower limit of {feed} ({low:g} %) must be below its upper ({high:g} %)."
                )
        if sum(self.feed_high) > 100:
            raise InputError(
                f"The upper feed limits {self.feed_high} add up to more than 100 %, "
                "which would leave a negative share of clay."
            )

    def targets_in(self, signals: Mapping[str, Any]) -> list[Any]:
        """The targets of LSF and SM that hold in a sample or along a trace."""
        return list(map(signals.get, TARGET_KEYS, self.targets))
