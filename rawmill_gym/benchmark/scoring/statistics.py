"""Scores and their 95 % intervals. Values come as (seeds, months), or as (months,) for one seed."""

import numpy as np
from numpy.typing import ArrayLike

from rawmill_gym.support.types import Array, Pair

RESAMPLES = 2000
_RESAMPLES_AT_ONCE = 50


def interquartile_mean(values: Array) -> Array:
    """The mean over the last axis without its lowest and highest quarter, rounded down."""
    count = values.shape[-1]
    return np.sort(values, axis=-1)[..., count // 4 : count - count // 4].mean(axis=-1)


def central_value(values: ArrayLike) -> float:
    """The mean over months, and then the interquartile mean over seeds."""
    return float(interquartile_mean(np.atleast_2d(np.asarray(values)).mean(axis=1)))


def worst_tenth(scores: Array) -> float:
    """`central_value` of each seed's worst tenth of months."""
    return central_value(np.sort(scores, axis=-1)[..., -max(1, scores.shape[-1] // 10) :])


def bootstrap(values: ArrayLike, seed_stream: int = 0) -> Array:
    """`central_value` with months and seeds drawn again, (RESAMPLES,).

    Every call draws the same months, so differences between two calls are paired. Seeds are not
    paired between policies: give each its own `seed_stream`.
    """
    table = np.atleast_2d(np.asarray(values, dtype=float))
    seeds, months = table.shape
    # NumPy promises never to change RandomState's stream.
    month_draws, seed_draws = np.random.RandomState(0), np.random.RandomState(1 + seed_stream)
    means = np.hstack(
        [
            table[:, month_draws.randint(months, size=(_RESAMPLES_AT_ONCE, months))].mean(axis=-1)
            for _ in range(RESAMPLES // _RESAMPLES_AT_ONCE)
        ]
    ).T
    return interquartile_mean(
        np.take_along_axis(means, seed_draws.randint(seeds, size=means.shape), 1)
    )


def percentile_interval(resampled: Array) -> Pair:
    """The central 95 % of resampled values."""
    low, high = np.percentile(resampled, [2.5, 97.5])
    return float(low), float(high)


def interval(values: ArrayLike) -> Pair:
    """The 95 % bootstrap interval of `central_value`."""
    return percentile_interval(bootstrap(values))


def difference_interval(first: ArrayLike, second: ArrayLike) -> Pair:
    """The 95 % interval of `first` minus `second`, on the same months."""
    return percentile_interval(bootstrap(first) - bootstrap(second, seed_stream=1))
