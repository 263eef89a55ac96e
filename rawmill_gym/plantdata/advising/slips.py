"""Values that are possible and still slips, such as an LSF of 61.5 for 91.5.

Whether a value leaps depends only on the rows before it, so the verdict stays as a sheet grows.
Only later samples at the new level overturn it: then the mill really has changed.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from rawmill_gym.plantdata.advising.plant import Plant
from rawmill_gym.plantdata.feeders import feed_names, following, shares
from rawmill_gym.plantdata.log import Log, Note, note_rows
from rawmill_gym.plantdata.reading.repeats import FEWEST_CHANGES, usual_change
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array, Pair

_FIRST_ROWS = 24  # judged together, as no twin knows how boldly the feeds are moved
_FEWEST_TO_OUTWEIGH_TWIN = 48
_LEAP_DEVIATIONS = 5.0
# The least leap in half bands, on a quiet twin and on any other mill.
_LEAP_BANDS, _FEED_LEAP_BANDS = (1.0, 2.0), (1.5, 3.0)
_BOLDEST_ANSWER = 1.5  # times the move that would cancel an error
_HELD_FEEDER_LEAP = 1.5  # %
_LONGEST_SLIP = 3  # samples
_NEXT_SAMPLE = 1.5  # periods


class _Leap(NamedTuple):
    """A value at this `place` that is `change` away from the last sound one."""

    place: int
    change: float
    limit: float


def without_slips(log: Log, plant: Plant) -> tuple[Log, list[Note]]:
    """The log with the last sound value in the place of each slip.

    Raises:
        InputError: if the last row holds one.
    """
    feeds, moduli, notes = np.array(log.feeds), log.moduli.copy(), []
    for index, name in enumerate(feed_names(log)):
        leaps = _feed_leaps(log, plant, index)
        _refuse_last(log, leaps, f"the {name} that was running", 1.0)
        places = [leap.place for leap in leaps]
        feeds[places, index] -= [leap.change for leap in leaps]
        text = f"Kept the {name} of the row before, as it leaps and comes back"
        notes += note_rows(text, log.rows[places])
    _refuse_if_a_held_feeder_leaps(log)
    log = replace(log, feeds=feeds)
    for index, label in enumerate(log.labels):
        leaps = _result_leaps(log, plant, index)
        _refuse_last(log, leaps, label.name, label.points)
        places = [leap.place for leap in leaps]
        moduli[places, index] -= [leap.change for leap in leaps]
        text = f"Left out the {label.name} as a slip, since it leaps and does not stay there"
        notes += note_rows(text, log.rows[places])
    return replace(log, moduli=moduli), notes


def _least_leaps(log: Log, plant: Plant, index: int, bounds: Pair) -> Array:
    """For each row, in half bands.

    A band says little of a mill's noise, so a twin's usual change comes first. That holds only
    one period after the row before.
    """
    usual = plant.usual_changes(log.sample_hours) / plant.scenario.specification.bands
    is_next = np.diff(log.hours, prepend=-np.inf) < _NEXT_SAMPLE * log.sample_hours
    quiet = np.clip(_LEAP_DEVIATIONS * usual[index], *bounds)
    return np.where(is_next & plant.is_known, quiet, bounds[1])


def _result_leaps(log: Log, plant: Plant, index: int) -> list[_Leap]:
    specification, analysed = plant.scenario.specification, np.flatnonzero(log.analysed)
    # A copy of the analysis before is no new sample: it confirms nothing, and shares its fate.
    is_new = np.diff(log.moduli[analysed], axis=0, prepend=np.inf).any(axis=1)
    places = analysed[is_new]
    # The first result has only the target to go by.
    values = np.append(specification.targets[index], log.moduli[places, index])
    effects = np.asarray(log.feeds)[np.append(places[0], places)] @ plant.effects[index]
    modelled = plant.usual_changes(log.sample_hours)[index]
    fewest = _FEWEST_TO_OUTWEIGH_TWIN if plant.is_known else FEWEST_CHANGES
    least = _least_leaps(log.select(places), plant, index, _LEAP_BANDS) * specification.bands[index]

    def limit_at(place: int) -> float:
        usual = usual_change(values[1:place], fewest) or modelled
        return max(_LEAP_DEVIATIONS * usual, least[place - 1])

    leaps = {leap.place: leap for leap in _leaps(values, effects, least.min(), limit_at)}
    sources = zip(analysed.tolist(), np.cumsum(is_new).tolist(), strict=True)
    return [leaps[source]._replace(place=place) for place, source in sources if source in leaps]


def _feed_leaps(log: Log, plant: Plant, index: int) -> list[_Leap]:
    """A large move is no slip if the result before it called for one."""
    values, specification = np.asarray(log.feeds)[:, index], plant.scenario.specification
    served, errors = plant.interface.served[index], abs(log.moduli - specification.targets)
    # Coupled feeders answer each other's moduli too.
    errors = (errors / specification.bands)[:, plant.effects[:, index] != 0].max(axis=1, initial=0)
    least = _least_leaps(log, plant, served, _FEED_LEAP_BANDS)
    allowed = np.fmax(least, _BOLDEST_ANSWER * np.roll(errors, 1)) * plant.band_moves[index]

    def limit_at(place: int) -> float:
        usual = usual_change(values[: max(place, _FIRST_ROWS)]) or 0.0
        return max(_LEAP_DEVIATIONS * usual, allowed[place])

    return _leaps(values, np.zeros_like(values), allowed.min(), limit_at)


def _refuse_if_a_held_feeder_leaps(log: Log) -> None:
    """Advice repeats its last setting, so would pass on a slip."""
    moved = following(log, shares(log)[-1]).any(axis=0) if log.feeders else ()
    for feeder in compress(log.feeders, np.logical_not(moved)):
        values = feeder.percent
        limit = max(_LEAP_DEVIATIONS * (usual_change(values[:-1]) or 0.0), _HELD_FEEDER_LEAP)
        leaps = _leaps(values, np.zeros_like(values), limit, np.full(len(log), limit).item)
        _refuse_last(log, leaps, f"the {feeder.heading} that was running", 1.0)


def _leaps(
    values: Array, effects: Array, least: float, limit_at: Callable[[int], float]
) -> list[_Leap]:
    """The values that leap from the last sound one, unless the next ones stay with them.

    Args:
        effects: what the feed adds to each value once it has acted. A change between none and
            all of that is expected.
        least: no limit is lower.
    """
    seen, fed = values.tolist(), effects.tolist()

    def surprise(earlier: int, later: int) -> float:
        change, expected = seen[later] - seen[earlier], fed[later] - fed[earlier]
        return max(0.0, min(0.0, expected) - change, change - max(0.0, expected))

    found, sound, place = [], 0, 1
    while place < len(seen):
        if surprise(sound, place) <= least or surprise(sound, place) <= (limit := limit_at(place)):
            sound, place = place, place + 1
            continue
        ahead = range(place + 1, min(place + 1 + _LONGEST_SLIP, len(seen)))
        backs = [k for k in ahead if surprise(sound, k) < min(limit, surprise(k - 1, k))]
        if not backs and ahead and surprise(place, place + 1) <= limit:
            sound, place = place + 1, place + 2
            continue
        end = backs[0] if backs else place + 1
        found += [_Leap(k, seen[k] - seen[sound], limit) for k in range(place, end)]
        place = end
    return found


def _refuse_last(log: Log, leaps: list[_Leap], what: str, points: float) -> None:
    if leaps and (leap := leaps[-1]).place == len(log) - 1:
        raise InputError(
            f"No advice, as the last sample of {log.name} is unusable: in row {log.rows[-1]}, "
            f"{what} leaps by {leap.change / points:+.3g}{' from its target' * (len(log) == 1)}, "
            f"where up to {leap.limit / points:.2g} is believable. Keep the feeds as they are, "
            "and correct the value or confirm it with another sample."
        )
