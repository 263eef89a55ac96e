"""A generated mill's parameters by name, and fleets: ranges from which each month draws its own."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rawmill_gym.process.specification import Specification
from rawmill_gym.process.streams import Draws, Months
from rawmill_gym.process.table.drift_law import PLACES, DriftLaw, Parameters, parameters_of
from rawmill_gym.support.errors import InputError, check_keywords, check_number
from rawmill_gym.support.types import Array, Pair

STANDARD_MILL = parameters_of(DriftLaw(), Specification())
STEADY_MILL = {n: 0.0 for n in STANDARD_MILL if n.endswith(("drift", "spread", "residual"))}
_FEEDS = ("limestone_feed", "additive_feed")
_OWN_GAINS = {"limestone": "lsf_gain", "additive": "sm_gain"}
_STREAM = 1
_GAIN_RANGE = (0.4, 2.5)
# By the end of a name. The study's cut-off would lose most of a slower response.
_ALLOWED = {
    "gain": (-1e3, 1e3),
    "spread": (0.0, 1.0),
    "time_constant": (0.001, 10.0),
    "dead_time": (0.0, 24.0),
    "lab_delay_hours": (0.0, 24.0),
    "hours": (0.001, 1e6),
    "drift": (0.0, 100.0),
    "residual": (0.0, 1e3),
}


@dataclass(frozen=True)
class Fleet:
    """Ranges for some of a mill's parameters. One whose ends are equal fixes its parameter.

    Draws are independent and log-uniform, but uniform for a feed and for a range with 0 in it.

    Attributes:
        eased: drifts that are divided by their feed's gain over the standard mill's, where that
            is above 1, so that a lively mill is not also a wild one.
    """

    ranges: tuple[tuple[str, Pair], ...] = ()
    eased: tuple[str, ...] = ()

    @property
    def varies(self) -> bool:
        return any(low != high for _, (low, high) in self.ranges)

    @property
    def medians(self) -> dict[str, float]:
        return {name: float(_quantile(name, *ends, 0.5)) for name, ends in self.ranges}

    def changed(self, mill: Any, law: DriftLaw, specification: Specification) -> "Fleet":
        """With a user's `mill`: a number, or the two ends of a range, for some of the names."""
        if not isinstance(mill, Mapping):
            raise InputError(f"mill must be like {{'lsf_gain': (2, 5)}}, not {mill!r}.")
        check_keywords(mill, STANDARD_MILL, "mill parameter")
        least = np.add(specification.feed_low, law.feed_margins)
        most = np.subtract(specification.feed_high, law.feed_margins)
        allowed = dict(zip(_FEEDS, zip(least, most, strict=True), strict=True)) | _ALLOWED
        given = {
            name: _ends(name, value, *next(v for end, v in allowed.items() if name.endswith(end)))
            for name, value in mill.items()
        }
        eased = tuple(name for name in self.eased if name not in given)
        return Fleet(tuple((dict(self.ranges) | given).items()), eased)


def month_shares(months: Months) -> Array:
    """Where in its range each month has each parameter, (parameters, months)."""
    return Draws(months.side_stream(_STREAM), len(STANDARD_MILL)).uniform(1)[:, 0]


def draw_mills(fleets: Sequence[Fleet], base: Parameters, shares: Array) -> Parameters:
    """The mills that lie at these `shares` (parameters, mills) of the ranges.

    There is one fleet for all mills, or one for each. What has no range is as in `base`.
    """
    mills, all_ranges = dict(base), [dict(fleet.ranges) for fleet in fleets]
    for name, share in zip(STANDARD_MILL, shares, strict=True):
        if any(ranged := [name in ranges for ranges in all_ranges]):
            low, high = np.array([ranges.get(name, (0, 0)) for ranges in all_ranges]).T
            mills[name] = np.where(ranged, _quantile(name, low, high, share), base[name])
    for name in {name for fleet in fleets for name in fleet.eased}:
        gain = _OWN_GAINS[name.partition("_")[0]]
        divisor = np.maximum(np.abs(mills[gain] / STANDARD_MILL[gain]), 1)
        mills[name] = mills[name] / np.where([name in f.eased for f in fleets], divisor, 1)
    return mills


def with_parameters(
    law: DriftLaw, specification: Specification, values: Mapping[str, float]
) -> tuple[DriftLaw, Specification]:
    """Both, with some parameters replaced."""
    fields: dict[str, Any] = {}
    for name, value in values.items():
        if name not in PLACES:
            specification = dataclasses.replace(specification, lab_delay_hours=value)
            continue
        field, place = PLACES[name]
        if place is None:
            fields[field] = value
        else:
            fields.setdefault(field, list(getattr(law, field)))[place] = value
    return dataclasses.replace(law, **fields), specification


def modulus_factors(own_gains: Array, known_gains: ArrayLike) -> Array:
    """What to divide each modulus by, (2,), for a controller of mills around `known_gains`.

    It is 1 where the mill's own gain is within the fleet's range of those. Elsewhere, as for
    KH or an additive that works the other way, it makes that gain the known one.
    """
    ratios = own_gains / np.where(np.equal(known_gains, 0), np.inf, known_gains)
    is_met = (ratios == 0) | ((ratios >= _GAIN_RANGE[0]) & (ratios <= _GAIN_RANGE[1]))
    return np.where(is_met, 1.0, ratios)


def _quantile(name: str, low: Any, high: Any, share: Any) -> Array:
    is_factor = (low * high > 0) & (name not in _FEEDS)
    ratio = np.where(is_factor, high, 1) / np.where(is_factor, low, 1)
    return np.where(is_factor, low * ratio**share, low + (high - low) * share)


def _ends(name: str, value: Any, least: float, most: float) -> Pair:
    ends = np.array(value, dtype=object)
    if ends.shape not in ((), (2,)):
        raise InputError(f"{name} must be a number or the two ends of a range, not {value!r}.")
    checked = [check_number(name, end, least, most) for end in ends.ravel()]
    return min(checked), max(checked)


def _fleet() -> Fleet:
    factors = {
        **dict.fromkeys(("lsf_gain", "sm_gain", "clay_gain"), _GAIN_RANGE),
        **{
            f"{m}_{lag}": (0.5, 2.5)
            for m in ("lsf", "sm")
            for lag in ("time_constant", "dead_time")
        },
        **{f"{feed}_slow_drift": (0.4, 1.2) for feed in _OWN_GAINS},
        **{f"{feed}_fast_drift": (0.3, 1.5) for feed in _OWN_GAINS},
        **dict.fromkeys(("lsf_residual", "sm_residual"), (0.4, 2.0)),
    }
    ranges: dict[str, Any] = {
        name: np.multiply(STANDARD_MILL[name], ends) for name, ends in factors.items()
    }
    ranges |= {"lab_delay_hours": (0.25, 2), "fast_hours": (4, 48)}
    ranges |= {"limestone_feed": (60, 70), "additive_feed": (2.1, 3.5)}
    return Fleet(
        tuple((name, _ends(name, ends, -math.inf, math.inf)) for name, ends in ranges.items()),
        eased=tuple(name for name in ranges if name.endswith("drift")),
    )


TRACK_FLEET = _fleet()
"""The mills of the `fleet` scenario. Every range is assumed."""
