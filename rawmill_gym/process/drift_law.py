"""The law by which the columns of a generated table drift, and the rows drawn from it."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from rawmill_gym.process.specification import Specification
from rawmill_gym.process.streams import Branch, Draws, Drift, Months, follow_branches
from rawmill_gym.process.table_mill import TableBlock
from rawmill_gym.support.errors import check_like, check_number
from rawmill_gym.support.types import Pair

DYNAMICS_SERIES = 7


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
        self,
        law: DriftLaw,
        specification: Specification,
        months: Months,
        rows: int,
        sample_hours: float,
    ) -> None:
        hours = [law.dynamics_hours] * DYNAMICS_SERIES + [law.slow_hours] * 2 + [law.fast_hours] * 3
        spreads = [law.gain_spread] * 3 + [law.lag_spread] * 4
        sizes = [*spreads, *law.slow_drift, *law.fast_drift, law.clay_drift, *law.residuals]
        self.drift = Drift(months, [*hours, *law.residual_hours], sample_hours, sizes)
        self._rows = rows
        self._origin = (law, specification, months, rows, sample_hours)
        self.medians = np.reshape([*law.gains, *law.time_constants, *law.dead_times], (-1, 1, 1))
        uncertainty = np.reshape([*law.gain_uncertainty, *[law.lag_uncertainty] * 4], (-1, 1, 1))
        if uncertainty.any():
            draws = Draws(months.side_stream(0), DYNAMICS_SERIES).normal(1)
            self.medians = self.medians * np.exp(uncertainty * draws)
        least = np.add(specification.feed_low, law.feed_margins).tolist()
        most = np.subtract(specification.feed_high, law.feed_margins).tolist()
        self.bounds = (*law.feeds, *least, *most)

    def branched(self, branches: Sequence[Branch]) -> "DrawnRows":
        """The rows that follow the last of the `branches`."""
        rows = DrawnRows(*self._origin)
        follow_branches(rows.drift, rows.drift.next, branches, self._rows)
        return rows

    def __next__(self) -> TableBlock:
        series = self.drift.next(self._rows)
        dynamics = self.medians * np.exp(series[:DYNAMICS_SERIES])
        slow_lim, slow_add, fast_lim, fast_add, clay = series[DYNAMICS_SERIES:-2]
        feeds = np.array(equilibrium(slow_lim, slow_add, fast_lim, fast_add, clay, self.bounds))
        return TableBlock(dynamics[:3], dynamics[3:5], dynamics[5:], feeds, series[-2:])
