"""How a mill's own feeders stand to the feeds that are controlled."""

import numpy as np

from rawmill_gym.plantdata.log import Feeder, Log
from rawmill_gym.support.types import Array

_SM_SIGNS = {"sand": 1, "iron": -1, "bauxite": -1}
_FEWEST_MOVES = 3
_LEAST_PART = 0.15  # of a move; a feeder that takes up less is merely moved at the same time
_LEAST_ROOM = 1.0  # %
_ROUNDING = 1e-6


def feed_names(log: Log) -> list[str]:
    """What the sheet calls each feed."""
    return [
        " + ".join(each.heading for each in log.feeders if each.part_of == key) or key
        for key in log.feed_keys
    ]


def additive_sign(log: Log) -> int:
    """Whether the additive raises SM (1) or lowers it (-1) by its name; 0 if that is unknown."""
    signs = {sm_sign(each) for each in log.feeders if each.role == "additive"}
    return signs.pop() if len(signs) == 1 else 0


def sm_sign(feeder: Feeder) -> int:
    """`additive_sign` of one feeder."""
    return _SM_SIGNS.get(feeder.material or "", 0)


def shares(log: Log) -> Array:
    """The % of each of the log's feeders and, last, of what has no column, (rows, feeders + 1)."""
    listed = np.reshape([each.percent for each in log.feeders], (-1, len(log))).T
    return np.column_stack([listed, 100 - listed.sum(axis=1)])


def following(log: Log, mix: Array) -> Array:
    """How each of `shares` changes with a % of each feed, (feeds, feeders + 1).

    Feeders of one role keep the proportions that they have in `mix`.
    """
    roles = np.array([*(each.part_of for each in log.feeders), "other"])
    parts = (roles == np.array(log.feed_keys)[:, None]) * np.maximum(mix, _ROUNDING**2)
    parts /= parts.sum(axis=1, keepdims=True)
    if log.rest in roles:
        return parts - (roles == log.rest)
    room = np.where(roles == "other", mix, -np.inf)
    is_corrective = np.array([*map(sm_sign, log.feeders), 0], dtype=bool)
    if room[~is_corrective].max() >= _LEAST_ROOM:
        room[is_corrective] = -np.inf
    return parts - _making_way(log, room)


def side_feeds(log: Log) -> Array:
    """What the feeders do besides `following`, in %, (rows, any number).

    These moves act on the moduli too. Unaccounted for, they pass for the effect of whichever
    feed is moved at the same time.
    """
    if not log.feeders:
        return np.empty((len(log), 0))
    percent = shares(log)
    weights = following(log, percent.mean(axis=0))
    own = percent - np.asarray(log.feeds) @ weights
    moves = np.ptp(own, axis=0) > _ROUNDING
    # The main feeder of each role, and the main one to make way, follow from the others.
    moves[[*weights.argmax(axis=1), weights[0].argmin()]] = False
    return own[:, moves]


def _making_way(log: Log, room: Array) -> Array:
    """The part of a move that each of `shares` takes up: as logged, or all by the largest.

    `room` is the % of each that may make way.
    """
    moves = np.diff(shares(log), axis=0) * (room >= _LEAST_ROOM)
    taken = moves.sum(axis=1)
    real = abs(taken) > _ROUNDING
    if real.sum() >= _FEWEST_MOVES:
        large = abs(taken) >= np.median(abs(taken[real]))
        parts = np.median(moves[large] / taken[large, None], axis=0)
        parts[parts < _LEAST_PART] = 0
        if parts.any():
            return parts / parts.sum()
    return np.eye(len(room))[room.argmax()]
