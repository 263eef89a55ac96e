"""Generated months: dynamics tables whose columns drift at random."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from rawmill_gym.process.acceleration import compiled_module
from rawmill_gym.process.arithmetic import Arithmetic, Channel
from rawmill_gym.process.plant import Mill, NominalModel, Scenario, block_rows
from rawmill_gym.process.response import most_taps
from rawmill_gym.process.streams import FARTHEST_DRAW, Draws, Months
from rawmill_gym.process.table.drift_law import (
    MEDIANS,
    DrawnRows,
    DriftLaw,
    Parameters,
    parameters_of,
)
from rawmill_gym.process.table.dynamics import DynamicsTable, feed_shift, nominal_model
from rawmill_gym.process.table.fleet import (
    STANDARD_MILL,
    TRACK_FLEET,
    Fleet,
    draw_mills,
    month_shares,
    with_parameters,
)
from rawmill_gym.process.table.mill import TableBlock, TableMill
from rawmill_gym.support.types import Numbers

# The drift is clipped nowhere, but is beyond this many deviations once in 1e15 rows.
_FARTHEST_DRIFT = 8.0


@dataclass(frozen=True, kw_only=True)
class GeneratedScenario(Scenario):
    """Endless months drawn from a `DriftLaw`.

    Attributes:
        fleets: ranges from which months draw some of the law's parameters: one fleet for all, or
            one for each month of the batch that is about to start.
    """

    law: DriftLaw = field(default_factory=DriftLaw)
    fleets: tuple[Fleet, ...] = (Fleet(),)

    @property
    def nominal(self) -> NominalModel:
        law = self.law
        typical = (law.gains, law.time_constants, law.dead_times, (*law.feeds, 0.0), (0.0, 0.0))
        columns = TableBlock(*map(np.array, typical)).columns()
        return nominal_model({name: float(value) for name, value in columns.items()})

    @property
    def is_fleet(self) -> bool:
        return self.fleets[0].varies

    @property
    def signals(self) -> dict[str, tuple[Channel, ...]]:
        mill = (Channel(name, value, abs(value)) for name, value in STANDARD_MILL.items())
        return super().signals | {"mill": tuple(mill)}

    def with_mill(self, mill: Any) -> Self:
        fleet = self.fleets[0].changed(mill, self.law, self.specification)
        return self._of_fleet(fleet)

    def with_secret_mills(self, mills: Sequence[Any]) -> Self:
        fleets = (self.fleets[0].changed(mill, self.law, self.specification) for mill in mills)
        return replace(self, fleets=tuple(fleets))

    def aimed_at(self, targets: Numbers) -> Self:
        shift = feed_shift(self, targets)[:2].tolist()
        moves = dict(zip(("limestone_feed", "additive_feed"), shift, strict=True))
        ranges = dict(self.fleets[0].ranges)
        ranges |= {
            n: (ranges[n][0] + moves[n], ranges[n][1] + moves[n]) for n in moves & ranges.keys()
        }
        return replace(
            super().aimed_at(targets),
            law=replace(self.law, feeds=np.add(self.law.feeds, shift).tolist()),
            fleets=(replace(self.fleets[0], ranges=tuple(ranges.items())),),
        )

    def memory_periods(self, sample_hours: float) -> int:
        mill, mismatch = self._slowest, self.mismatch
        drift = _FARTHEST_DRIFT * mill["lag_spread"]
        stretch = math.exp(drift + FARTHEST_DRAW * self.law.lag_uncertainty)
        lag = max(mill["lsf_time_constant"], mill["sm_time_constant"]) * mismatch.time_constant
        dead_time = max(mill["lsf_dead_time"], mill["sm_dead_time"]) * mismatch.dead_time
        return most_taps(lag * stretch, dead_time * stretch + mill["lab_delay_hours"], sample_hours)

    def start(
        self, months: Months, periods: int, sample_hours: float, arithmetic: Arithmetic
    ) -> Mill:
        rows = self.rows(months, min(periods, block_rows(len(months))), sample_hours)
        if months.are_compiled:
            return compiled_module("table.compiled_mill").CompiledMill(self, rows, sample_hours)
        return TableMill(self, rows, sample_hours, arithmetic)

    def rows(self, months: Months, at_once: int, sample_hours: float) -> DrawnRows:
        """The rows of these months' tables."""
        least = np.add(self.specification.feed_low, self.law.feed_margins).tolist()
        most = np.subtract(self.specification.feed_high, self.law.feed_margins).tolist()
        return DrawnRows(self.mills(months), least + most, months, at_once, sample_hours)

    def mills(self, months: Months) -> Parameters:
        """The parameters of these months' mills."""
        law, mills = self.law, dict(self._typical)
        if any(uncertainty := [*law.gain_uncertainty, *[law.lag_uncertainty] * 4]):
            draws = Draws(months.side_stream(0), len(MEDIANS)).normal(1)[:, 0]
            factors = zip(MEDIANS, np.exp(np.c_[uncertainty] * draws), strict=True)
            mills |= {name: mills[name] * factor for name, factor in factors}
        if any(fleet.ranges for fleet in self.fleets):
            return draw_mills(self.fleets, mills, month_shares(months))
        return mills

    def tables(self, months: Months, periods: int, sample_hours: float) -> list[DynamicsTable]:
        """The whole table of each month."""
        columns = next(self.rows(months, periods, sample_hours)).columns()
        perfect_fit = dict.fromkeys(("r_lsf", "r_sm"), np.ones(periods))
        return [
            DynamicsTable(
                {name: values[:, month] for name, values in columns.items()} | perfect_fit
            )
            for month in range(len(months))
        ]

    @functools.cached_property
    def _typical(self) -> Parameters:
        return parameters_of(self.law, self.specification)

    @functools.cached_property
    def _slowest(self) -> Parameters:
        mill = dict(self._typical)
        for name, (_, high) in (item for fleet in self.fleets for item in fleet.ranges):
            mill[name] = max(mill[name], high)
        return mill

    def _of_fleet(self, fleet: Fleet) -> Self:
        """Controllers may know the median mill."""
        law, specification = with_parameters(self.law, self.specification, fleet.medians)
        return replace(self, law=law, specification=specification, fleets=(fleet,))


@dataclass(frozen=True, kw_only=True)
class _FleetScenario(GeneratedScenario):
    @property
    def always_observed(self) -> tuple[str, ...]:
        return ("silo",)


FLEET = _FleetScenario(name="fleet")._of_fleet(TRACK_FLEET)
STANDARD = GeneratedScenario(name="standard")
STABLE = GeneratedScenario(
    name="stable",
    law=DriftLaw(
        gain_spread=0.1,
        lag_spread=0.15,
        slow_drift=(2.0, 0.3),
        fast_drift=(0.7, 0.15),
        clay_drift=0.3,
        residuals=(1.6, 0.03),
    ),
)
