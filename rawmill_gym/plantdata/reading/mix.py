"""Feeders with unknown headings, found by their part in the whole."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations

import numpy as np

from rawmill_gym.plantdata.reading.headings import tonnes_an_hour
from rawmill_gym.plantdata.reading.log_format import LogFormat, option
from rawmill_gym.plantdata.reading.signals import Signal
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array

_MOST_TRIED = 14
_ROUNDING = 0.002  # of the whole


def whole_mix(signals: Sequence[Signal]) -> list[Signal]:
    """The signals that add up to 100 in every row, if some do."""
    parts = [signal for signal in signals if signal.typical < 100]
    hours = max(parts, key=lambda signal: signal.typical).some_hours() if parts else np.empty(0)
    return _subset(parts, hours, 5, lambda sums: _most(abs(sums - 100)) < 100 * _ROUNDING)


def complete_mix(
    chosen: Sequence[tuple[str, Signal]],
    unknown: Sequence[Signal],
    signals: Sequence[Signal],
    form: LogFormat,
) -> list[Signal]:
    """Those of the `unknown` signals that are feeders too. If a share depends on a doubt, ask."""
    limestone = next(signal for key, signal in chosen if key == "limestone")
    hours = limestone.some_hours()
    feeders = [signal for key, signal in chosen if key != "total"]
    totals = [signal for key, signal in chosen if key == "total"]
    known = np.nansum([_amounts(signal, hours) for signal in feeders], axis=0)
    unknown = [signal for signal in unknown if np.isfinite(signal.typical)]
    if not unknown or not len(hours):
        return []
    is_flow = limestone.is_flow or form.feed_unit in ("t/h", "counter")
    wholes = [np.full(len(hours), whole) for whole in (() if is_flow else (100.0, 1.0))]
    wholes += [np.full(len(hours), form.total_feed)] if form.total_feed else []
    for whole in wholes + [_amounts(signal, hours) for signal in totals]:
        whole = np.where(whole > 0, whole, np.nan)
        rest = 1 - known / whole
        if _most(abs(rest)) < _ROUNDING:
            return []
        tolerance = min(_ROUNDING, 0.2 * _most(abs(rest)))
        if found := _subset(unknown, hours, 3, partial(_fill, rest, whole, tolerance)):
            return found

    has_clay = any(key == "clay" for key, _ in chosen)
    is_small = (np.median(known) < 100.5 and not has_clay) or limestone.typical <= 1
    is_share = limestone.is_percent or form.feed_unit in ("percent", "fraction")
    is_share = is_share or (is_small and not is_flow)
    if is_share or form.total_feed or any(signal.is_flow or not has_clay for signal in totals):
        return []  # the shares do not depend on the others
    unknown = [s for s in unknown if _most(abs(_amounts(s, hours) / known - 1)) > 0.03]  # no total
    places = [signals.index(signal) for signal in feeders]
    counts = len(hours) > 8 and limestone.is_counter
    among = [s for s in unknown if min(places) < signals.index(s) < max(places)]
    beside = [s for s in unknown if min(places) < signals.index(s) <= max(places) + 1]
    if limestone.is_flow:  # with no unit of its own, it takes more to be a feeder
        beside = [s for s in beside if not s.is_percent and (among == [s] or s.meaning.material)]
    doubtful = [
        signal
        for signal in unknown
        if signal.is_flow
        or (counts and signal.is_counter and (signal.numbers % 1).any())
        or (signal in beside and signal.typical < limestone.typical)
    ]
    materials = {None, *(signal.meaning.material for signal in feeders)}
    if any(not s.is_flow or s.meaning.material in materials for s in doubtful) or len(doubtful) > 1:
        choices = (
            " ".join(option("--column", key, s.heading) for s in doubtful)
            for key in ("clay", "ignore")
        )
        raise InputError(
            f"The feeds are flows, and {' and '.join(repr(s.heading) for s in doubtful)} may be "
            "part of the mix, which would change every share. For a material give "
            + " or, for anything else, ".join(choices)
        )
    return doubtful


def _fill(rest: Array, whole: Array, tolerance: float, sums: Array) -> bool:
    return _most(abs(rest - sums / whole)) < tolerance


def _amounts(signal: Signal, hours: Array) -> Array:
    return signal.at(hours) * tonnes_an_hour(signal.field.parts)


def _most(errors: Array) -> float:
    """What four in five of the errors stay within."""
    known = errors[np.isfinite(errors)]
    return float(np.percentile(known, 80)) if len(known) else np.inf


def _subset(
    signals: Sequence[Signal], hours: Array, largest: int, fits: Callable[[Array], bool]
) -> list[Signal]:
    tried = sorted(signals, key=lambda s: not (s.meaning.material or s.is_flow or s.is_percent))
    amounts = {signal: np.nan_to_num(_amounts(signal, hours)) for signal in tried[:_MOST_TRIED]}
    for size in range(1, largest + 1):
        for subset in combinations(amounts, size):
            if fits(np.sum([amounts[signal] for signal in subset], axis=0)):
                return list(subset)
    return []
