"""The law by which the columns of a generated table drift, and the rows drawn from it."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

import numpy as np

from rawmill_gym.process.specification import Specification
from rawmill_gym.process.streams import Branch, Drift, Months, follow_branches
from rawmill_gym.process.table.mill import TableBlock
from rawmill_gym.support.errors import check_like, check_number
from rawmill_gym.support.types import Array, Pair

Parameters: TypeAlias = dict[str, Any]
"""A mill's parameters by name: each a number, or (months,) if the months differ in it."""

_NAMES: dict[str, tuple[str, ...]] = {
    "gains": ("lsf_gain", "sm_gain", "clay_gain"),
    "time_constants": ("lsf_time_constant", "sm_time_constant"),
    "dead_times": ("lsf_dead_time", "sm_dead_time"),
    "feeds": ("limestone_feed", "additive_feed"),
    "slow_drift": ("limestone_slow_drift", "additive_slow_drift"),
    "fast_drift": ("limestone_fast_drift", "additive_fast_drift"),
    "residuals": ("lsf_residual", "sm_residual"),
    "residual_hours": ("lsf_residual_hours", "sm_residual_hours"),
}
_SINGLE = ("clay_drift", "slow_hours", "fast_hours", "gain_spread", "lag_spread", "dynamics_hours")
PLACES: dict[str, tuple[str, int | None]] = {
    **{name: (field, i) for field, names in _NAMES.items() for i, name in enumerate(names)},
    **{name: (name, None) for name in _SINGLE},
}
"""Where a `DriftLaw` keeps each parameter. A fleet draws in this order, so it must not change."""

MEDIANS = (*_NAMES["gains"], *_NAMES["time_constants"], *_NAMES["dead_times"])
DYNAMICS_SERIES = len(MEDIANS)
_SERIES = (  # the parameters that give each its size and its correlation time
    *[("gain_spread", "dynamics_hours")] * 3,
    *[("lag_spread", "dynamics_hours")] * 4,
    *((name, "slow_hours") for name in _NAMES["slow_drift"]),
    *((name, "fast_hours") for name in (*_NAMES["fast_drift"], "clay_drift")),
    *zip(_NAMES["residuals"], _NAMES["residual_hours"], strict=True),
)
_SIZES_AND_HOURS = [series[part] for part in (0, 1) for series in _SERIES]


@dataclass(frozen=True)
class DriftLaw:
    """How each column of a generated table is drawn. The defaults are the `standard` months.

    With z(tau) a fresh AR(1) series of unit variance and correlation time tau in hours:

        gain or lag = median * exp(spread z(dynamics_hours))
        lim0, add0  = feed + slow_drift z(slow_hours) + fast_drift z(fast_hours), clipped
        clay0       = 100 - lim0 - add0 + clay_drift z(fast_hours)
        e_lsf, e_sm = residuals z(residual_hours)

    Attributes:
        gains: kg_lsf, kg_add and kg_clay, per % of feed.
        time_constants, dead_times: hours, of the LSF and the SM path.
        feeds, slow_drift, fast_drift: % of limestone and of additive.
        feed_margins: how far inside the feed limits the equilibrium is clipped, in %.
        gain_uncertainty, lag_uncertainty: for a twin. Each month draws its own medians, with
            these standard deviations of their logarithms.
    """

    gains: tuple[float, float, float] = (3.2, -0.32, 0.03)
    gain_spread: float = 0.2
    time_constants: Pair = (0.3, 0.35)
    dead_times: Pair = (0.4, 0.4)
    lag_spread: float = 0.35
    dynamics_hours: float = 10.0
    feeds: Pair = (65.0, 2.8)
    feed_margins: Pair = (1.0, 0.1)
    slow_drift: Pair = (4.3, 0.7)
    slow_hours: float = 300.0
    fast_drift: Pair = (2.0, 0.5)
    fast_hours: float = 12.0
    clay_drift: float = 0.8
    residuals: Pair = (2.4, 0.07)
    residual_hours: Pair = (1.0, 1.0)
    gain_uncertainty: tuple[float, float, float] = (0.0, 0.0, 0.0)
    lag_uncertainty: float = 0.0

    def __post_init__(self) -> None:
        for setting in fields(self):
            name = setting.name
            is_time = name.endswith("hours") or name == "time_constants"
            high = 1.0 if name.endswith(("spread", "uncertainty")) else 1e6
            low = -high if name == "gains" else 0.0
            check = functools.partial(check_number, low=low, high=high, positive=is_time)
            vars(self)[name] = check_like(name, getattr(self, name), setting.default, check)


def parameters_of(law: DriftLaw, specification: Specification) -> Parameters:
    """The typical mill of a law."""
    return {
        name: getattr(law, field) if place is None else getattr(law, field)[place]
        for name, (field, place) in PLACES.items()
    } | {"lab_delay_hours": specification.lab_delay_hours}


def series_laws(mills: Parameters) -> tuple[Array, Array]:
    """The sizes and correlation times of the series of `DrawnRows`, each (series[, months])."""
    sizes, hours = np.split(_stacked(mills, _SIZES_AND_HOURS), 2)
    return sizes, hours


def _stacked(mills: Parameters, names: Sequence[str]) -> Array:
    values = [mills[name] for name in names]
    is_plain = all(isinstance(value, float) for value in values)  # and then ten times as fast
    return np.array(values if is_plain else np.broadcast_arrays(*values))


def equilibrium(
    slow_lim: Any, slow_add: Any, fast_lim: Any, fast_add: Any, clay: Any, bounds: Any
) -> tuple[Any, Any, Any]:
    """lim0, add0 and clay0 from their drifts. `bounds` is each feed's centre, least and most."""
    lim_centre, add_centre, least_lim, least_add, most_lim, most_add = bounds
    lim0 = np.minimum(np.maximum(fast_lim + (slow_lim + lim_centre), least_lim), most_lim)
    add0 = np.minimum(np.maximum(fast_add + (slow_add + add_centre), least_add), most_add)
    return lim0, add0, clay + (100 - lim0 - add0)


class DrawnRows(Iterator[TableBlock]):
    """Blocks of `rows` rows, without end.

    The series are, in order: 3 gains, 4 lags, 2 slow feeds, 3 fast feeds and 2 residuals.
    """

    def __init__(
        self, mills: Parameters, limits: Sequence[float], months: Months, rows: int, period: float
    ) -> None:
        """`limits` are the least equilibrium of both feeds, and then the most."""
        sizes, hours = series_laws(mills)
        self.drift = Drift(months, hours, period, sizes)
        self.parameters, self._rows = mills, rows
        self._origin = (mills, limits, months, rows, period)
        self.medians = _stacked(mills, MEDIANS).reshape(DYNAMICS_SERIES, 1, -1)
        self.bounds = (*(mills[name] for name in _NAMES["feeds"]), *limits)

    def branched(self, branches: Sequence[Branch]) -> "DrawnRows":
        """The rows that follow the last of the `branches`."""
        rows = DrawnRows(*self._origin)
        follow_branches(rows.drift, rows.drift.next, branches, self._rows)
        return rows

    def __next__(self) -> TableBlock:
        return self.block_of(self.drift.next(self._rows))

    def block_of(self, series: Array) -> TableBlock:
        """The rows that `series` (series, rows, months) from `drift` stand for."""
        dynamics = self.medians * np.exp(series[:DYNAMICS_SERIES])
        slow_lim, slow_add, fast_lim, fast_add, clay = series[DYNAMICS_SERIES:-2]
        feeds = np.array(equilibrium(slow_lim, slow_add, fast_lim, fast_add, clay, self.bounds))
        return TableBlock(dynamics[:3], dynamics[3:5], dynamics[5:], feeds, series[-2:])
