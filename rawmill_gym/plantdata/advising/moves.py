"""From what a policy asks for to the next setting of every feeder."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rawmill_gym.plantdata.advising.plant import Plant
from rawmill_gym.plantdata.feeders import feed_names, following, shares
from rawmill_gym.plantdata.log import Log, Note
from rawmill_gym.plantdata.reading.repeats import usual_change
from rawmill_gym.support.types import Array, Mask

_USUAL_CHANGES = 3.0  # of a modulus, which the largest move would cancel
_USUAL_MOVES = 3.0
_ROUNDING = 5e-4


@dataclass(frozen=True)
class Moves:
    """Changes of the feeds in %: as the policy `asked`, and as `advised`.

    Attributes:
        limits: the largest of each, which come from `limited_by`.
        shares: the next % of each of the log's feeders and, last, of what has no column.
        runs_out: whether the moves were cut, as the feeder that makes way would fall below 0.
    """

    asked: Array
    advised: Array
    limits: Array
    limited_by: str
    shares: Array
    runs_out: bool

    @property
    def capped(self) -> Mask:
        return abs(self.asked - self.advised) > _ROUNDING


def limit_moves(log: Log, plant: Plant, asked: Array, given: Mapping[int, float]) -> Moves:
    """Cut each move to its limit: the one `given` for its place, or one that suits the plant."""
    usual, limited_by = _usual_limits(log, plant)
    limits = np.array([float(f"{limit:.2g}") for limit in np.maximum(usual, plant.band_moves)])
    if given:
        limits[list(given)] = list(given.values())
        limited_by = "you" if len(given) == len(limits) else f"you and {limited_by}"
    moves = asked.clip(-limits, limits)
    if not log.feeders:
        return Moves(asked, moves, limits, limited_by, np.empty(0), False)
    last = shares(log)[-1]
    weights = following(log, last)
    changes = moves @ weights
    short = last + changes < np.minimum(last, 0) - _ROUNDING
    part = np.min(last[short].clip(0) / -changes[short], initial=1.0)
    return Moves(asked, part * moves, limits, limited_by, last + part * changes, bool(short.any()))


def cap_warnings(log: Log, moves: Moves) -> list[Note]:
    """One for each move that was cut."""
    warnings = []
    for index in np.flatnonzero(moves.capped):
        why = f"which is unusually large. It is capped at the limit set by {moves.limited_by}"
        if moves.runs_out:
            why = "but too little is left of what makes way. It is capped"
        warnings.append(
            Note(
                f"Warning: the policy would move {feed_names(log)[index]!r} by "
                f"{moves.asked[index]:+.2f} %, {why}, to {moves.advised[index]:+z.2f} %. Check the "
                "last rows before you apply it."
            )
        )
    return warnings


def _usual_limits(log: Log, plant: Plant) -> tuple[Array, str]:
    """The twin's; else the log's; else, if its feeds seldom move, the simulated mill's."""
    moves = [usual_change(feed) for feed in np.asarray(log.feeds).T]
    if not plant.is_known and any(moves):
        return _USUAL_MOVES * np.array([move or 0.0 for move in moves]), "the log"
    changes = plant.usual_changes(log.sample_hours) / plant.scenario.specification.bands
    source = "the twin" if plant.is_known else "the simulated mill"
    return _USUAL_CHANGES * changes[plant.interface.served] * plant.band_moves, source
