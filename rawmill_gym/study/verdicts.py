"""Estimates with paired intervals, and the one rule that turns them into verdicts."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rawmill_gym.benchmark.scoring.statistics import bootstrap, percentile_interval

HOLDS, CONTRADICTED, UNCLEAR = "holds", "contradicted", "unclear"


class Estimate(NamedTuple):
    """A value with its 95 % interval."""

    value: float
    low: float
    high: float


def estimate(statistic: Callable[..., Any], *series: ArrayLike) -> Estimate:
    """A `statistic` of the means of monthly `series`, each resampled over the same months.

    >>> estimate(lambda first, second: first - second, [1, 5, 9], [0, 4, 8]).value
    1.0
    """
    value = statistic(*(np.mean(np.asarray(values, dtype=float)) for values in series))
    return Estimate(float(value), *percentile_interval(statistic(*map(bootstrap, series))))


def mean(values: ArrayLike) -> Estimate:
    return estimate(lambda average: average, values)


def difference(first: ArrayLike, second: ArrayLike) -> Estimate:
    """The mean of `first` less that of `second`."""
    return estimate(np.subtract, first, second)


def percent_above(first: ArrayLike, second: ArrayLike) -> Estimate:
    """By how many % the mean of `first` exceeds that of `second`."""
    return estimate(lambda one, other: 100 * (one / other - 1), first, second)


def spread_difference(first: ArrayLike, second: ArrayLike) -> Estimate:
    """The standard deviation between months of `first` less that of `second`."""
    moments = (first, np.square(first), second, np.square(second))
    return estimate(lambda x, xx, y, yy: _spread(x, xx) - _spread(y, yy), *moments)


def correlation(first: ArrayLike, second: ArrayLike) -> Estimate:
    """Pearson's r over the months; 0 where either does not vary."""

    def pearson(x: Any, xx: Any, y: Any, yy: Any, xy: Any) -> Any:
        spreads = _spread(x, xx) * _spread(y, yy)
        return np.clip((xy - x * y) / np.where(spreads > 0, spreads, np.inf), -1, 1)

    moments = (first, np.square(first), second, np.square(second), np.multiply(first, second))
    return estimate(pearson, *moments)


def _spread(average: Any, average_square: Any) -> Any:
    return np.sqrt(np.maximum(average_square - average**2, 0))


class Check(NamedTuple):
    """The claim that a `quantity` lies strictly between `above` and `below`."""

    quantity: str
    estimate: Estimate
    above: float = -math.inf
    below: float = math.inf

    @property
    def verdict(self) -> str:
        _, low, high = self.estimate
        if self.above < low and high < self.below:
            return HOLDS
        return CONTRADICTED if high <= self.above or self.below <= low else UNCLEAR

    @property
    def claimed(self) -> str:
        """The claimed range in words."""
        if self.below == math.inf:
            return f"above {self.above:g}"
        if self.above == -math.inf:
            return f"below {self.below:g}"
        return f"within {self.above:g} to {self.below:g}"


class Finding(NamedTuple):
    """A `claim` in words, which needs every one of its `checks`."""

    claim: str
    checks: list[Check]

    @property
    def verdict(self) -> str:
        verdicts = {check.verdict for check in self.checks}
        return next(worst for worst in (CONTRADICTED, UNCLEAR, HOLDS) if worst in verdicts)
