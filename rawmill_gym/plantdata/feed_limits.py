"""Limits of each feeder for a mill that holds AM, where its engineer gives none."""

import math
from collections.abc import Mapping

import numpy as np

from rawmill_gym.plantdata.feeders import feed_names
from rawmill_gym.plantdata.log import Log, Note
from rawmill_gym.plantdata.reading.log_format import listed, option
from rawmill_gym.process.oxide.raw_mix import HELD_RANGE
from rawmill_gym.process.specification import Specification
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array, Mask, Pair

_MARGIN, _LEAST_MARGIN = 0.5, 0.2  # of the range in the log, and in %
_JITTER, MOST_JITTER = 0.03, 0.1  # of a feeder's share, and in %


def are_held(specification: Specification) -> Mask:
    """Which feeds have no room between their limits."""
    return np.subtract(specification.feed_high, specification.feed_low) < 1.5 * HELD_RANGE


def limits_option(name: str, low: float, high: float) -> str:
    return option("--limits", name, f"{low:g}:{high:g}")


def limits_from_log(log: Log, given: Mapping[int, Pair]) -> tuple[list[Pair], list[Note]]:
    """Each feed's range in the log, widened by half on each side, unless it is `given`.

    A feeder that never moved is held, as its bin may be empty or its share fixed for reasons that
    no log shows. It is set free only if the moduli cannot do without it, and last if it is at 0.
    """
    names, feeders = feed_names(log), {each.name: each for each in log.feeders}
    least, most = np.percentile(np.asarray(log.feeds), [0.5, 99.5], axis=0)
    is_free = most - least > np.minimum(_JITTER * most, MOST_JITTER)
    for place, (low, high) in given.items():
        is_free[place] = high - low >= 1.5 * HELD_RANGE
    roles = np.array([feeders[key].role for key in log.feed_keys])
    is_open = ~np.isin(range(len(names)), list(given))
    for may_serve in (is_open & (most > 0), is_open):
        for role in ("limestone", "additive"):
            if not is_free[roles == role].any():
                is_free |= may_serve & (roles == role)
        if is_free.sum() < len(log.modulus_keys):
            is_free |= may_serve
    if is_free.sum() < len(log.modulus_keys):
        idle = [name for name, free in zip(names, is_free, strict=True) if not free]
        raise InputError(
            f"Three moduli need three feeders that may move, besides {log.rest!r}, but "
            f"{listed(idle)} is held. Give it room, "
            f"such as {limits_option(idle[0], 0, 3)}. Otherwise leave out --am-target."
        )
    limits = [
        given.get(place) or _around(ends, is_free[place])
        for place, ends in enumerate(np.column_stack([least, most]))
    ]
    taken = [p for p in range(len(names)) if p not in given]
    notes = [
        f"{names[p]!r} never moves, so it is held. To use it, give its --limits."
        for p in taken
        if not is_free[p]
    ]
    if options := [limits_option(names[p], *limits[p]) for p in taken if is_free[p]]:
        notes.append(f"Took limits from the log; give yours in this form: {' '.join(options)}")
    return limits, [*map(Note, notes)]


def _around(ends: Array, is_free: bool) -> Pair:
    least, most = ends.tolist()
    if not is_free:
        return round(most, 2), round(round(most, 2) + HELD_RANGE, 2)
    margin = max(_MARGIN * (most - least), _LEAST_MARGIN, min(_MARGIN * most or 1.0, 1.0))
    low, high = math.floor(10 * (least - margin)) / 10, math.ceil(10 * (most + margin)) / 10
    return max(low, 0.0), min(high, 100.0)
