"""How well a month was controlled. Time runs along the first axis of every series."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from rawmill_gym.process.arithmetic import Value
from rawmill_gym.process.specification import Specification
from rawmill_gym.support.types import Array

Trace: TypeAlias = Mapping[str, Array]
"""The samples of a batch of months by key, each (periods + 1, months); row 0 is the start."""

Metrics: TypeAlias = dict[str, dict[str, Array]]
"""Metric name, then modulus or feed, then one value a month."""

MODULUS_METRICS = ("std", "in_band", "crossings", "stalls", "silo_std")
FEED_METRICS = ("move_rms", "at_limit")
STALL_PERIODS = 5
_ROUNDING = 1e-9  # 2.55 - 2.45 is not 0.1 in binary, yet a reading of 2.45 is in band
_AT_REST = 3e-13  # share of the target, wider than the rounding of an oxide mill's first raw mix
_AT_LIMIT = 1e-5  # share of the feed's range, wider than float32's rounding of an action


def rms(values: Array) -> Array:
    """Root mean square over time. Of output minus target, it is the metric `std`."""
    return np.sqrt(np.mean(np.square(values), axis=0))


def is_in_band(deviation: Value, half_width: float) -> Value:
    """Whether output minus target is within the band, edges included."""
    return abs(deviation) <= half_width * (1 + _ROUNDING)


def off_target(output: Value, target: Value) -> Value:
    """Output minus target, but 0 for a mill at rest, whose side of the target rounding decides."""
    deviation = output - target
    return deviation * (abs(deviation) > _AT_REST * target)


def has_crossed(before: Value, now: Value) -> Value:
    """Whether the target lies strictly between two outputs, given as deviations from it."""
    return before * now < 0


def crossing_pairs(deviations: Array, tolerance: float = 0.0) -> Array:
    """Which consecutive pairs cross the target, or end within a `tolerance` above 0 of it."""
    crossed = has_crossed(deviations[:-1], deviations[1:])
    return crossed | is_in_band(deviations[1:], tolerance) if tolerance > 0 else crossed


def count_stalls(crossed: Array) -> Array:
    """How often 5 pairs in a row pass without a crossing; the count then starts again."""
    pair = np.arange(1, len(crossed) + 1).reshape(-1, *[1] * (crossed.ndim - 1))
    waited = pair - np.maximum.accumulate(np.where(crossed, pair, 0), axis=0)
    return np.sum((waited > 0) & (waited % STALL_PERIODS == 0), axis=0)


def is_at_limit(feed: Array, low: float, high: float) -> Array:
    """Whether a feed sits at either of its limits."""
    margin = _AT_LIMIT * (high - low)
    return (feed <= low + margin) | (feed >= high - margin)


def measure(trace: Trace, specification: Specification) -> Metrics:
    """Every metric of each month, over the outputs y(1)..y(periods) and the feeds behind them."""
    metrics: Metrics = {}

    def record(part: str, **values: Array) -> None:
        for name, per_month in values.items():
            metrics.setdefault(name, {})[part] = per_month

    moduli, targets = specification.moduli, specification.targets_in(trace)
    for key, target, band in zip(moduli, targets, specification.bands, strict=True):
        deviations = (trace[f"true_{key}"] - target)[1:]
        crossed = crossing_pairs(off_target(trace[f"true_{key}"], target)[1:])
        record(
            key,
            std=rms(deviations),
            in_band=is_in_band(deviations, band).mean(axis=0),
            crossings=crossed.sum(axis=0),
            stalls=count_stalls(crossed),
            silo_std=rms((trace[f"silo_{key}"] - target)[1:]),
        )
    limits = zip(specification.feeds, specification.feed_low, specification.feed_high, strict=True)
    for key, low, high in limits:
        record(
            key,
            move_rms=rms(np.diff(trace[key], axis=0)),
            at_limit=is_at_limit(trace[key][1:], low, high).mean(axis=0),
        )
    if "cost" in trace:  # a plant with prices
        aims = specification.silo_aims
        inside = [is_in_band(trace[key][1:] - target, band) for key, target, band in aims]
        record("share", silo_off_spec=1 - np.all(inside, axis=0).mean(axis=0))
        record("per_tonne", **{key: trace[key][1:].mean(axis=0) for key in ("cost", "excess_cost")})
    return metrics


def rounding_margins(trace: Trace, specification: Specification) -> Metrics:
    """How a month's counts would change if every pair with an output at rest were a crossing."""
    margins: Metrics = {"crossings": {}, "stalls": {}}
    for key, target in zip(specification.moduli, specification.targets_in(trace), strict=True):
        deviations = off_target(trace[f"true_{key}"], target)[1:]
        sure = crossing_pairs(deviations)
        possible = sure | (deviations[:-1] == 0) | (deviations[1:] == 0)
        margins["crossings"][key] = possible.sum(axis=0) - sure.sum(axis=0)
        margins["stalls"][key] = count_stalls(possible) - count_stalls(sure)
    return margins


def relative_score(metric: Mapping[str, Array], reference: Mapping[str, Array]) -> Array:
    """Each month's score: the mean over the parts of a metric, each over the reference's.

    Where both are 0, as on a plant without disturbances, they tie at 1.
    """
    ratios = [(metric[part] + _ROUNDING) / (reference[part] + _ROUNDING) for part in reference]
    return np.mean(ratios, axis=0)
