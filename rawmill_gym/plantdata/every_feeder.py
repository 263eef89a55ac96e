"""A log in which AM is controlled: each material's column is a feed, and one takes the rest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rawmill_gym.plantdata.feeders import shares
from rawmill_gym.plantdata.log import Feeder, Log, Note, note_rows
from rawmill_gym.plantdata.reading.headings import meaning_of, typed
from rawmill_gym.plantdata.reading.log_format import listed
from rawmill_gym.process.specification import MOST_MATERIALS, Specification, check_material_names
from rawmill_gym.support.errors import InputError

UNLISTED = "the rest"
_FEWEST_CONSTANT = 24
_LEAST_UNLISTED = 1.0  # %


def with_every_feeder(log: Log, rest: str | None = None) -> Log:
    """With AM among the moduli. `rest` is the heading of the feeder that makes way."""
    log = _with_am(log)
    if log.feeds is None:  # a specification has a feed for each modulus
        return replace(log, feed_keys=(*log.feed_keys, "second additive"))
    names = [_name_of(each, place) for place, each in enumerate(log.feeders)]
    headings = [each.heading for each in log.feeders]
    place = find_feeder(rest, headings, "--rest") if rest else _largest_clay(log)
    feeds = [name for at, name in enumerate(names) if at != place]
    if not len(log.modulus_keys) <= len(feeds) < MOST_MATERIALS:
        raise InputError(
            f"To hold AM too, a mill needs 4 to {MOST_MATERIALS} feeders, but {log.name} has "
            f"{listed(headings)}. Name any other with --column clay=HEADING, or leave out "
            "--am-target."
        )
    taker = "What has no column" if place is None else repr(headings[place])
    log = replace(log, notes=(*log.notes, Note(f"{taker} takes the rest (if not: --rest).")))
    return _named(log, names, feeds, UNLISTED if place is None else names[place])


def with_feeders_of(log: Log, specification: Specification) -> Log:
    """Likewise, with the feeds and the rest of a twin, which must be all that the sheet has."""
    wanted = [name for name in (*specification.feeds, specification.rest) if name != UNLISTED]
    own = [_name_of(each, place) for place, each in enumerate(log.feeders)]
    places = {found[0]: name for name in wanted if len(found := _matches(name, own)) == 1}
    if not len(places) == len(wanted) == len(own):
        raise InputError(
            f"No advice, as the twin has the feeders {listed(wanted)}, but {log.name} has "
            f"{listed(own)}. Correct the headings, or make a twin of this sheet with "
            "`rawmill identify --am-target`."
        )
    names = [places[place] for place in range(len(own))]
    return _named(_with_am(log), names, specification.feeds, specification.rest)


def find_feeder(given: str, names: Sequence[str], flag: str) -> int:
    """The place of the one name that the user means."""
    if len(found := _matches(given, names)) != 1:
        raise InputError(
            f"{flag} is for {given!r}, which fits {len(found) or 'none'} of {listed(names)}. "
            "Name one of these by its heading."
        )
    return found[0]


def _matches(given: str, names: Sequence[str]) -> list[int]:
    """By the whole heading, else without its unit, else by its material or its role."""
    word, plain = typed(given), meaning_of((given,)).name
    meanings = [meaning_of((name,)) for name in names]
    for fits in (
        [given == name for name in names],
        [word == typed(name) for name in names],
        [bool(plain) and plain == meaning.name for meaning in meanings],
        [word in (meaning.material, meaning.key) for meaning in meanings],
    ):
        if any(fits):
            return np.flatnonzero(fits).tolist()
    return []


def _name_of(feeder: Feeder, place: int) -> str:
    heading = " ".join(feeder.heading.split())
    try:
        check_material_names((heading, UNLISTED, "other"))
    except InputError:  # it is too long, or also the name of a signal
        return f"feeder {place + 1}"
    return heading


def _named(log: Log, names: Sequence[str], feeds: Sequence[str], rest: str) -> Log:
    feeders = {
        name: replace(each, name=name) for name, each in zip(names, log.feeders, strict=True)
    }
    percent = np.column_stack([feeders[name].percent for name in feeds])
    return replace(
        log, feeders=tuple(feeders.values()), feeds=percent, feed_keys=tuple(feeds), rest=rest
    )


def _largest_clay(log: Log) -> int | None:
    """Or, where there is none, the largest but for the limestone. None if it has no column."""
    *sizes, unlisted = shares(log).mean(axis=0)
    ranks = [
        (
            each.role == "other" and each.material in ("clay", None) and size >= _LEAST_UNLISTED,
            each.role != "limestone",
            size,
        )
        for each, size in zip(log.feeders, sizes, strict=True)
    ]
    if unlisted >= _LEAST_UNLISTED and (True, True, unlisted) > max(ranks):
        return None
    return ranks.index(max(ranks))


def _with_am(log: Log) -> Log:
    am = np.full(len(log), np.nan) if log.am is None else log.am
    lacking = log.analysed & np.isnan(am)
    if lacking.sum() > log.analysed.sum() / 2:
        raise InputError(
            f"AM is to be controlled, but {lacking.sum():,} of the {log.analysed.sum():,} samples "
            f"in {log.name} have none. Name its column with --column am=HEADING, or add the four "
            "oxides."
        )
    if len(known := am[np.isfinite(am)]) >= _FEWEST_CONSTANT and not np.ptp(known):
        raise InputError(
            f"AM is {known[0]:g} throughout {log.name}, so it is a set point or frozen. Name the "
            "measured one with --column am=HEADING."
        )
    moduli = np.where(lacking[:, None], np.nan, np.column_stack([log.moduli, am]))
    notes = note_rows("Left out, as there is no usable AM", log.rows[lacking])
    fault = log.last_row_fault or (f"row {log.rows[-1]} has no usable AM" if lacking[-1] else None)
    return replace(log, moduli=moduli, notes=(*log.notes, *notes), last_row_fault=fault)
