"""The mill as a balance of four oxides."""

import functools
import operator
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from rawmill_gym.process.arithmetic import Arithmetic, Value, Values
from rawmill_gym.process.oxide.chemistry import OXIDES, mix
from rawmill_gym.process.oxide.conditions import Conditions, row_of
from rawmill_gym.process.oxide.laws import Market
from rawmill_gym.process.oxide.plant import OxidePlant
from rawmill_gym.process.oxide.raw_mix import nearest_balance
from rawmill_gym.process.plant import Sample, Scenario, block_rows
from rawmill_gym.process.silo import blend, silo_renewal
from rawmill_gym.process.specification import ALL_MODULI
from rawmill_gym.process.streams import Branch, Months, follow_branches
from rawmill_gym.support.types import Array

BELT_KEYS = tuple(f"belt_{key}" for key in ALL_MODULI)
SILO_READING_KEYS = tuple(f"silo_reading_{key}" for key in ALL_MODULI)
FLAG_KEYS = ("missing", "late")
_TRUE_KEYS = tuple(f"{place}_{key}" for place in ("true", "silo") for key in ALL_MODULI)
Row: TypeAlias = dict[str, Any]  # one period of the `Conditions`
Past: TypeAlias = tuple[Values, Values, Sample]
"""The silo's oxides, the laboratory's last results, and the last sample."""


def price_keys(plant: OxidePlant) -> tuple[str, ...]:
    return tuple(f"{name}_price" for name in plant.names)


class OxideMill:
    """With u(k) the shares that the feeders deliver and X(k) the materials' analyses:

        feed(k)   = X(k)' u(k)
        meal(k+1) = sum_j h[j] feed(k+1-j),    sum_j h[j] = 1
        silo(k+1) = a silo(k) + (1 - a) meal(k+1)

    All three are oxides. `meal` is what the sampler caught for the result due at k + 1. The
    sample's feeds are those that were set: a blocked feeder delivers less, and does not say so.
    Before step 0 the materials have always been row 0's, and the feed their raw mix, saturated.
    """

    def __init__(
        self,
        scenario: Scenario,
        plant: OxidePlant,
        months: Months,
        periods: int,
        sample_hours: float,
        arithmetic: Arithmetic,
    ) -> None:
        self._specification = specification = scenario.specification
        self._gain, self._market = scenario.mismatch.gain, plant.market
        self._plant, self._arithmetic = plant, arithmetic
        self._names, self._moduli = plant.names, plant.chemistry.moduli
        self._reading_keys = (*ALL_MODULI, *SILO_READING_KEYS[: len(specification.moduli)])
        self._renewal = silo_renewal(sample_hours, specification.silo_hours)
        self._origin = (plant, specification, months, sample_hours)
        self._conditions = Conditions(*self._origin)
        self._block_rows = self._row = min(periods, block_rows(len(months)))
        taps = plant.taps(specification.lab_delay_hours, sample_hours, scenario.mismatch)
        [self._taps] = arithmetic.rows(taps[None, :, None])

        first = self._coming_row()
        raw_mix = self._raw_mix(scenario, first["analyses"])
        *feeds, zero = arithmetic.rows(np.vstack([raw_mix, np.zeros(len(months))]))
        self._first_feeds = feeds
        now = {name: next(iter(arithmetic.rows(row[None]))) for name, row in first.items()}
        shares, feed = self._feed(feeds, feeds, {"analyses": now["analyses"]})
        self.meal = self.silo = feed
        self._in_mill = [arithmetic.delay_line(oxide, len(taps)) for oxide in feed]
        self._results = (2 * self._moduli(feed))[: len(self._reading_keys)]
        self.sample = self._describe(feeds, shares, feed, feed, feed, now)
        self.sample.update(zip(self._reading_keys, self._results, strict=True))
        if plant.faults:
            self.sample.update(dict.fromkeys(FLAG_KEYS, zero))

    def step(self, feeds: Values) -> Sample:
        if self._row == self._block_rows:
            self._prepare_block()
        now = {name: rows[self._row] for name, rows in self._rows.items()}
        self._row += 1

        shares, feed = self._feed(feeds, self._first_feeds, now)
        for line, oxide in zip(self._in_mill, feed, strict=True):
            line.push(oxide)
        self.meal = [line.convolve(self._taps) for line in self._in_mill]
        past = self.silo, self._results, self.sample
        outcome = self._outcome(feeds, shares, feed, self.meal, past, now)
        self.silo, self._results, self.sample = outcome
        return self.sample

    def reveal(self) -> dict[str, Array]:
        row = self._coming_row()
        analyses = row["analyses"].copy()
        flows = row["flows"].copy() if "flows" in row else np.ones_like(analyses[:, 0])
        hidden = {
            f"{material}_flow": flow for material, flow in zip(self._names, flows, strict=True)
        }
        for material, analysis in zip(self._names, analyses, strict=True):
            hidden |= {f"{material}_{oxide}": analysis[i] for i, oxide in enumerate(OXIDES)}
        return hidden

    def branch(self, branches: Sequence[Branch]) -> None:
        self._conditions, self._row = Conditions(*self._origin), self._block_rows
        follow_branches(self._conditions, self._conditions.next, branches, self._block_rows)

    def _coming_row(self) -> dict[str, Array]:
        if self._row == self._block_rows:
            self._prepare_block()
        return row_of(self._block, self._row)

    def _prepare_block(self) -> None:
        self._block = self._conditions.next(self._block_rows)
        self._rows = {
            name: list(self._arithmetic.rows(series.transpose(-2, *range(series.ndim - 2), -1)))
            for name, series in self._block.items()
        }
        self._row = 0

    def _raw_mix(self, scenario: Scenario, analyses: Array) -> Array:
        """The feeds (feeds, months) nearest the nominal that put these on target, saturated."""
        plant, spec = self._plant, self._specification
        aims = zip(spec.moduli, spec.targets, strict=True)
        surpluses = np.array([plant.chemistry.surplus(analyses, *aim) for aim in aims])
        wanted = 100 * plant.shares_of(np.array(scenario.nominal.feeds))
        room = np.insert(np.subtract(spec.feed_high, spec.feed_low), plant.rest_place, 100)
        percent = nearest_balance(np.moveaxis(surpluses, -1, 0), wanted, room)
        return np.delete(percent, plant.rest_place, axis=1).clip(spec.feed_low, spec.feed_high).T

    def _with_rest(self, feeds: Sequence[Value]) -> list[Value]:
        """Every material's %. If the feeds are more than 100, the rest has run out."""
        amounts, rest = list(feeds), functools.reduce(operator.sub, feeds, 100)
        amounts.insert(self._plant.rest_place, self._arithmetic.clip(rest, 0.0, np.inf))
        return amounts

    # From here on, the methods set nothing and branch on no value, so that they can be fused.

    def _feed(self, feeds: Values, first_feeds: Values, now: Row) -> tuple[Values, Values]:
        """The materials' shares of what reaches the mill, and its oxides."""
        if self._gain != 1:  # the feeders answer every move by this factor, as far as a flow can go
            feeds = [
                self._arithmetic.clip(first + self._gain * (feed - first), 0.0, 100.0)
                for feed, first in zip(feeds, first_feeds, strict=True)
            ]
        amounts = self._with_rest(feeds)
        if "flows" in now:
            amounts = [amount * flow for amount, flow in zip(amounts, now["flows"], strict=True)]
        total = functools.reduce(operator.add, amounts)
        shares = [amount / total for amount in amounts]
        return shares, mix(shares, now["analyses"])

    def _outcome(
        self, feeds: Values, shares: Values, feed: Values, meal: Values, past: Past, now: Row
    ) -> Past:
        """What follows the `past` when the mill gives this `meal`."""
        silo, overdue, before = past
        silo = [blend(held, new, self._renewal) for held, new in zip(silo, meal, strict=True)]
        meal_errors, silo_errors = now["lab_errors"]
        results = self._read(meal, meal_errors) + self._read(silo, silo_errors)
        results = results[: len(self._reading_keys)]
        sample = self._describe(feeds, shares, feed, meal, silo, now)
        sample.update(self._report(results, overdue, before, now))
        return silo, results, sample

    def _describe(
        self, feeds: Values, shares: Values, feed: Values, meal: Values, silo: Values, now: Row
    ) -> Sample:
        """All of the sample that does not pass through the laboratory."""
        sample = dict(zip(self._names, self._with_rest(feeds), strict=True))
        true = self._moduli(meal) + self._moduli(silo)
        sample.update(zip(_TRUE_KEYS, true, strict=True))
        if "belt_errors" in now:
            sample.update(zip(BELT_KEYS, self._read(feed, now["belt_errors"]), strict=True))
        if self._market:
            sample.update(zip(price_keys(self._plant), now["prices"], strict=True))
            cost = sum(share * price for share, price in zip(shares, now["prices"], strict=True))
            sample["cost"] = cost
            sample["excess_cost"] = cost - now["least_cost"] + self._charge(sample, self._market)
        return sample

    def _charge(self, sample: Sample, market: Market) -> Value:
        """What a tonne of the silo's outflow costs for being outside its bands."""
        charge = 0.0
        for key, target, band in self._specification.silo_aims:
            beyond = abs(sample[key] - target) / band - 1
            charge = charge + (beyond > 0) * (
                market.off_spec_charge + market.off_spec_slope * beyond
            )
        return charge

    def _report(self, results: Values, overdue: Values, before: Sample, now: Row) -> Sample:
        """What the laboratory shows: this period's results, the last period's, or no news."""
        if "flags" not in now:
            return dict(zip(self._reading_keys, results, strict=True))
        missing, late = now["flags"]
        on_time = 1 - missing - late
        return {"missing": missing, "late": late} | {
            key: on_time * result + late * last + missing * before[key]
            for key, result, last in zip(self._reading_keys, results, overdue, strict=True)
        }

    def _read(self, oxides: Sequence[Value], errors: Sequence[Value]) -> list[Value]:
        return self._moduli([oxide * error for oxide, error in zip(oxides, errors, strict=True)])
