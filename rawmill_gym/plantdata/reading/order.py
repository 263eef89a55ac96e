"""A log's rows in order of time, and what their order in the file gives away."""

from itertools import pairwise

import numpy as np

from rawmill_gym.plantdata.log import Note, note_rows
from rawmill_gym.plantdata.reading.table import Sources
from rawmill_gym.plantdata.reading.timeline import (
    repeat_hours,
    runs_backwards,
    steadiness,
    usual_period,
)
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array, Mask

_MOST_CORRECTIONS, _MOST_CORRECTED_SHARE = 4, 0.2
_FEWEST_ALTERNATING = 24
_MOST_SLIPS, _MOST_SLIPPED_SHARE = 2, 0.1


def in_order(
    rows: Array, hours: Array, values: Array, sources: Sources, notes: list[Note]
) -> Array:
    """The places of the rows by time, one for each moment."""
    order = _as_entered(hours)
    if not len(order):
        raise InputError("No row has a date and a time that can be read.")
    if runs_backwards(hours):
        notes.append(Note("Reversed the rows, as the newest came first."))
    early = order[1:][np.diff(hours[order]) < 0]
    notes += note_rows("Sorted by time, which steps back", rows[early])
    stretches = np.zeros(len(rows), dtype=int)
    stretches[order] = np.cumsum(np.diff(hours[order], prepend=-np.inf) < 0)
    order = order[np.lexsort((np.isfinite(values[order]).sum(axis=1), hours[order]))]
    repeated = np.append(np.diff(hours[order]) == 0, False)
    _refuse_two_series(rows[order], hours[order], values[order], stretches[order], sources)
    filled = np.nan_to_num(values[order], nan=-1.0)
    same = np.append((filled[1:] == filled[:-1]).all(axis=1), False)
    notes += note_rows("Dropped as a duplicate", rows[order[repeated & same]])
    notes += note_rows(
        "Dropped, as a later or fuller row has the same time", rows[order[repeated & ~same]]
    )
    return order[~repeated]


def repeated_analyses(hours: Array, period: float) -> Mask:
    """Among ascending hours, those that a second analysis of the sample follows within minutes."""
    is_followed = np.diff(hours, append=np.inf) <= repeat_hours(period)
    samples: Array = np.cumsum(~is_followed) - ~is_followed
    spans = hours[~is_followed] - hours[np.append(True, ~is_followed[:-1])]
    return is_followed & (spans[samples] < 0.51 * period)  # a longer burst is faster sampling


def misplaced_newest(rows: Array, hours: Array, sources: Sources) -> str | None:
    """What is wrong, if a file is kept in order and yet does not end with its newest time."""
    order = _as_entered(hours)
    slips = np.count_nonzero(np.diff(hours[order]) < 0)
    if not 0 < slips <= max(_MOST_SLIPS, _MOST_SLIPPED_SHARE * len(order)):
        return None
    newest, last = np.nanargmax(hours), order[-1]
    days = np.split(hours[order], np.flatnonzero(np.diff(hours[order]) < 0) + 1)
    are_stacked = slips > 1 and all(0 < new[0] - old[-1] < 24 for new, old in pairwise(days))
    if hours[last] == hours[newest] or are_stacked:  # each new day is put on top
        return None
    return (
        f"{sources.name(rows[last])} was entered last, but {sources.name(rows[newest])} has a "
        "later time, so one of them is mistyped or out of place"
    )


def refuse_alternation(hours: Array, values: Array) -> None:
    """Refuse two series that take turns, with nothing to tell them apart but their values.

    `values` are LSF, SM, limestone and additive. Either each row is more like the second next
    than the next, or rows without feeds upset the steady clock of those with feeds.
    """
    analysed = np.isfinite(values[:, 0])
    fed = analysed & np.isfinite(values[:, 2])
    if fed.sum() < _FEWEST_ALTERNATING:
        return
    near, far = (np.nanmedian(abs(values[fed][n:] - values[fed][:-n]), axis=0) for n in (1, 2))
    zigzags = (near[1:] > np.array([1.2, 1.5, 1.5]) * far[1:]).all() and far.all()
    with_feeds, together, without = (
        steadiness(own) if len(own) > 4 else 0.0
        for own in (hours[fed], hours[analysed], hours[analysed & ~fed])
    )
    if zigzags or (with_feeds > 0.85 and together < (with_feeds - 0.02 if without > 0.85 else 0.7)):
        raise InputError(
            "Two series seem to take turns in the rows, such as two mills, the mill and the kiln "
            "feed, or samples and averages. Add a column that says which is which or, if all are "
            f"samples of one mill, give --sample-hours {usual_period(hours[fed]):g}"
        )


def _as_entered(hours: Array) -> Array:
    timed = np.flatnonzero(np.isfinite(hours))
    return timed[::-1] if runs_backwards(hours) else timed


def _refuse_two_series(
    rows: Array, hours: Array, values: Array, stretches: Array, sources: Sources
) -> None:
    """A few rows that contradict another of their time are corrections; many are not.

    Nor are a few long `stretches` of the file one log, if their times fall between each other's.
    """
    differ, repeated = (abs(np.diff(values, axis=0)) > 0).any(axis=1), np.diff(hours) == 0
    most = max(_MOST_CORRECTIONS, _MOST_CORRECTED_SHARE * (1 + np.sum(~repeated)))
    conflicts, what = np.flatnonzero(repeated & differ), "have the time of another but other values"
    are_few = 0 < stretches.max() < max(2, len(rows) / 20)
    if len(conflicts) <= most and are_few and repeated.mean() < 0.1:
        conflicts = np.flatnonzero(differ & (np.diff(stretches) != 0))
        what = "fall between the rows of another part of the sheet"
        # Rows that were entered late fill gaps in the clock, while another series upsets it.
        longest = hours[stretches == np.bincount(stretches).argmax()]
        upset = len(longest) > 2 and steadiness(np.unique(hours)) < steadiness(longest) - 0.05
        most = max(2 * (_MOST_CORRECTIONS if upset else most), 4 * stretches.max())
    if len(conflicts) > most:
        first, second = map(sources.name, sorted(rows[conflicts[0] :][:2]))
        is_plain = first.startswith("row")
        both = f"rows {first[4:]} and {second[4:]}" if is_plain else f"{first} and {second}"
        raise InputError(
            f"{len(conflicts):,} rows {what}, such as {both}. If the sheet holds several mills or "
            "sampling points, add a column that says which. Otherwise check the times."
        )
