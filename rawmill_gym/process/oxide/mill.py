"""The mill as a balance of four oxides."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rawmill_gym.process.arithmetic import Arithmetic, Value
from rawmill_gym.process.oxide.chemistry import MATERIALS, OXIDES, REPORTED, mix, moduli
from rawmill_gym.process.oxide.conditions import Conditions
from rawmill_gym.process.oxide.laws import Market
from rawmill_gym.process.oxide.plant import OxidePlant
from rawmill_gym.process.oxide.raw_mix import balancing_shares, surplus
from rawmill_gym.process.plant import Sample, Scenario, block_rows
from rawmill_gym.process.silo import blend, silo_renewal
from rawmill_gym.process.specification import MODULI
from rawmill_gym.process.streams import Branch, Months, follow_branches
from rawmill_gym.support.types import Array

BELT_KEYS = tuple(f"belt_{key}" for key in REPORTED)
PRICE_KEYS = tuple(f"{material}_price" for material in MATERIALS)
SILO_READING_KEYS = tuple(f"silo_reading_{key}" for key in MODULI)
FLAG_KEYS = ("missing", "late")
_READING_KEYS = (*REPORTED, *SILO_READING_KEYS)
_TRUE_KEYS = (*(f"true_{key}" for key in REPORTED), *(f"silo_{key}" for key in REPORTED))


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
        self._arithmetic = arithmetic
        self._renewal = silo_renewal(sample_hours, specification.silo_hours)
        self._origin = (plant, specification, months, sample_hours)
        self._conditions = Conditions(*self._origin)
        self._block_rows = min(periods, block_rows(len(months)))
        self._prepare_block()
        taps = plant.taps(specification.lab_delay_hours, sample_hours, scenario.mismatch)
        [self._taps] = arithmetic.rows(np.tile(taps[:, None], (1, 1, len(months))))

        analyses = self._block["analyses"][:, :, 0]
        targets = zip(MODULI, specification.targets, strict=True)
        percent = 100 * balancing_shares(*(surplus(analyses, *target) for target in targets))
        feeds = percent[::2].T.clip(specification.feed_low, specification.feed_high).T
        limestone, additive, zero = arithmetic.rows(np.vstack([feeds, np.zeros(len(months))]))
        self._first_feeds = limestone, additive

        now = {name: rows[0] for name, rows in self._rows.items()}
        shares = self._deliver(limestone, additive, None)
        self.meal = self.silo = feed = mix(shares, now["analyses"])
        self._in_mill = [arithmetic.delay_line(oxide, len(taps)) for oxide in feed]
        self._results = moduli(feed) + moduli(feed)[:2]
        self.sample = self._describe(limestone, additive, shares, feed, now)
        self.sample.update(zip(_READING_KEYS, self._results, strict=True))
        if plant.faults:
            self.sample.update(dict.fromkeys(FLAG_KEYS, zero))

    def step(self, limestone: Value, additive: Value) -> Sample:
        if self._row == self._block_rows:
            self._prepare_block()
        now = {name: rows[self._row] for name, rows in self._rows.items()}
        self._row += 1

        shares = self._deliver(limestone, additive, now.get("flows"))
        feed = mix(shares, now["analyses"])
        for line, oxide in zip(self._in_mill, feed, strict=True):
            line.push(oxide)
        self.meal = [line.convolve(self._taps) for line in self._in_mill]
        self.silo = [
            blend(held, new, self._renewal) for held, new in zip(self.silo, self.meal, strict=True)
        ]
        sample = self._describe(limestone, additive, shares, feed, now)
        sample.update(self._report(now))
        self.sample = sample
        return sample

    def reveal(self) -> dict[str, Array]:
        if self._row == self._block_rows:
            self._prepare_block()
        analyses = self._block["analyses"][:, :, self._row].copy()
        flows = np.ones_like(analyses[:, 0])
        if "flows" in self._block:
            flows = self._block["flows"][:, self._row].copy()
        hidden = {f"{material}_flow": flow for material, flow in zip(MATERIALS, flows, strict=True)}
        for material, analysis in zip(MATERIALS, analyses, strict=True):
            hidden |= {f"{material}_{oxide}": analysis[i] for i, oxide in enumerate(OXIDES)}
        return hidden

    def branch(self, branches: Sequence[Branch]) -> None:
        self._conditions, self._row = Conditions(*self._origin), self._block_rows
        follow_branches(self._conditions, self._conditions.next, branches, self._block_rows)

    def _prepare_block(self) -> None:
        self._block = self._conditions.next(self._block_rows)
        self._rows = {
            name: list(self._arithmetic.rows(np.moveaxis(series, -2, 0)))
            for name, series in self._block.items()
        }
        self._row = 0

    def _deliver(self, limestone: Value, additive: Value, flows: Any) -> list[Value]:
        """The materials' shares of what reaches the mill."""
        if self._gain == 1:
            amounts = [limestone, 100 - limestone - additive, additive]
        else:  # the feeders answer every move by this factor, as far as a flow can go
            limestone, additive = (
                self._arithmetic.clip(first + self._gain * (feed - first), 0.0, 100.0)
                for feed, first in zip((limestone, additive), self._first_feeds, strict=True)
            )
            clay = self._arithmetic.clip(100 - limestone - additive, 0.0, 100.0)
            amounts = [limestone, clay, additive]
        if flows is not None:
            amounts = [amount * flow for amount, flow in zip(amounts, flows, strict=True)]
        total = amounts[0] + amounts[1] + amounts[2]
        return [amount / total for amount in amounts]

    def _describe(
        self,
        limestone: Value,
        additive: Value,
        shares: list[Value],
        feed: list[Value],
        now: dict[str, Any],
    ) -> Sample:
        """All of the sample that does not pass through the laboratory."""
        sample = {"limestone": limestone, "additive": additive, "clay": 100 - limestone - additive}
        sample.update(zip(_TRUE_KEYS, moduli(self.meal) + moduli(self.silo), strict=True))
        if "belt_errors" in now:
            sample.update(zip(BELT_KEYS, _read(feed, now["belt_errors"]), strict=True))
        if self._market:
            sample.update(zip(PRICE_KEYS, now["prices"], strict=True))
            cost = sum(share * price for share, price in zip(shares, now["prices"], strict=True))
            sample["cost"] = cost
            sample["excess_cost"] = cost - now["least_cost"] + self._charge(sample, self._market)
        return sample

    def _charge(self, sample: Sample, market: Market) -> Value:
        """What a tonne of the silo's outflow costs for being outside its bands."""
        charge, specification = 0.0, self._specification
        for key, target, band in zip(
            MODULI, specification.targets, specification.bands, strict=True
        ):
            beyond = abs(sample[f"silo_{key}"] - target) / band - 1
            charge = charge + (beyond > 0) * (
                market.off_spec_charge + market.off_spec_slope * beyond
            )
        return charge

    def _report(self, now: dict[str, Any]) -> Sample:
        """What the laboratory shows: this period's results, the last period's, or no news."""
        meal_errors, silo_errors = now["lab_errors"]
        earlier = self._results
        self._results = _read(self.meal, meal_errors) + _read(self.silo, silo_errors)[:2]
        if "flags" not in now:
            return dict(zip(_READING_KEYS, self._results, strict=True))
        missing, late = now["flags"]
        on_time = 1 - missing - late
        return {"missing": missing, "late": late} | {
            key: on_time * result + late * overdue + missing * self.sample[key]
            for key, result, overdue in zip(_READING_KEYS, self._results, earlier, strict=True)
        }


def _read(oxides: Sequence[Value], errors: Sequence[Value]) -> list[Value]:
    return moduli([oxide * error for oxide, error in zip(oxides, errors, strict=True)])
