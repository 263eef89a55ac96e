"""What a plant's own moves betray, even in a short sheet: its aims, and when feeds are written."""

import numpy as np

from rawmill_gym.plantdata.advising.plant import Plant
from rawmill_gym.plantdata.aims import LIMIT_TOLERANCE, lasting_offsets
from rawmill_gym.plantdata.log import Log, Note
from rawmill_gym.process.specification import Specification
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array, Mask

_FEWEST_TO_SHOW_AIM, _FEWEST_MOVES = 6, 3
_SLOWEST_ANSWER, _LEAST_ANSWER = 24, 0.5  # samples to move by an offset; and the least part of it
_OFF_BANDS, _OFF_DEVIATIONS = 2.0, 3.0  # either doubts even a target that was given to `identify`
_TIMING_MATTERS = 0.3  # half bands by which the two readings' advice would shift a modulus
_CLEAR_LEAN, _CLEAR_LEAN_OF_ONE_MOVE = 0.1, 0.5  # between the cosines of moves and errors


def ignored_targets(log: Log, plant: Plant) -> Mask:
    """Which moduli stay well off a target towards which nobody steers.

    Whoever aims at a target keeps moving the feed while the results stay on one side of it. Feeds
    that nobody moves show no aim, nor does one that has reached a limit.
    """
    specification, feeds = plant.scenario.specification, np.asarray(log.feeds)
    results = log.moduli[log.analysed]
    if len(results) < _FEWEST_TO_SHOW_AIM:
        return np.zeros(len(plant.gains), dtype=bool)
    offsets, scatter = lasting_offsets(results, specification.targets)
    answers = (feeds[0] - feeds[-1]) @ plant.effects.T * np.sign(offsets)
    due = abs(offsets) * max(_LEAST_ANSWER, len(results) / _SLOWEST_ANSWER)
    is_steered = np.diff(feeds, axis=0).any(axis=1).sum() >= _FEWEST_MOVES
    bands = np.array(specification.bands)
    least = np.where(
        np.equal(specification.targets, (*Specification().targets, np.nan)[: len(bands)]),
        bands,
        np.clip(_OFF_DEVIATIONS * scatter, bands, _OFF_BANDS * bands),
    )
    is_off = abs(offsets) > np.maximum(least, scatter)
    return (
        is_off
        & is_steered
        & (answers < due)
        & ~_are_at_a_limit(feeds, plant)[plant.interface.pairing]
    )


def check_feed_timing(log: Log, plant: Plant) -> list[Note]:
    """Refuse or warn if the reader could not tell the timing, and the advice depends on it.

    If a row's feeds were set after its result, the last move has already answered the last result,
    so the two readings' advice differs by about that move.
    """
    if log.reading.get("feed_timing"):
        return []
    specification = plant.scenario.specification
    errors = (log.moduli - specification.targets) / specification.bands
    cuts = -np.diff(np.asarray(log.feeds), axis=0) @ plant.effects.T / specification.bands
    same_run = np.diff(log.runs) == 0
    if len(log) < 2 or not same_run[-1] or abs(cuts[-1]).max() < _TIMING_MATTERS:
        return []
    known = same_run & log.analysed[1:] & log.analysed[:-1]
    own, earlier = (_likeness(cuts[known], part[known]) for part in (errors[1:], errors[:-1]))
    clear = max(_CLEAR_LEAN, _CLEAR_LEAN_OF_ONE_MOVE / max(known.sum(), 1))
    if own - earlier > clear:
        raise InputError(
            f"No advice, as the feeds in {log.name} seem to answer the result in their own row, "
            "and advice would then correct the last error twice. If a row's feeds are set after "
            "its result, give --feed-timing after. If they ran during its sample, give "
            "--feed-timing during."
        )
    text = (
        f"Warning: the feeds of row {log.rows[-1]} are taken to have run during its sample. If "
        "they were set after its result, do not apply this advice, but give --feed-timing after."
    )
    return [Note(text)] if earlier - own < clear else []


def _are_at_a_limit(feeds: Array, plant: Plant) -> Mask:
    low, high = plant.scenario.specification.feed_low, plant.scenario.specification.feed_high
    margin = LIMIT_TOLERANCE * np.subtract(high, low)
    return np.median(np.minimum(abs(feeds - low), abs(feeds - high)), axis=0) <= margin


def _likeness(cuts: Array, errors: Array) -> float:
    """The cosine between each loop's moves and errors, (rows, moduli) each, averaged."""
    sizes = np.linalg.norm(cuts, axis=0) * np.linalg.norm(errors, axis=0)
    return float(np.mean((cuts * errors).sum(axis=0) / np.maximum(sizes, 1e-12)))
