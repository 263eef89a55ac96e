"""Hidden worksheets: past months that were put out of the way count, lists and copies do not."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from rawmill_gym.plantdata.reading.gathering import gather
from rawmill_gym.plantdata.reading.headings import MEASURED, Names
from rawmill_gym.plantdata.reading.layouts import side_by_side, tags_and_values
from rawmill_gym.plantdata.reading.log_format import LogFormat, listed, option
from rawmill_gym.plantdata.reading.stored import Reading
from rawmill_gym.plantdata.reading.timeline import Timekeeper
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.sheets.grids import Grid
from rawmill_gym.support.types import Array

_LONGEST_GAP = 31 * 24  # h; a worksheet further from the rest may be an example or a trial

_Grids = Sequence[tuple[str, Grid]]
_Place = tuple[str, str | None]


def with_hidden_parts(grids: _Grids, form: LogFormat, before: Reading, names: Names) -> _Grids:
    """Show the hidden worksheets that have other hours than the rest, or the only feeds."""
    hidden = [(file, grid.worksheet) for file, grid in grids if grid.hidden]
    if not hidden or form.worksheets:
        return grids
    hours, fed = _measured_hours(grids, hidden, form, before, names)
    seen = np.concatenate([[], *(own for place, own in hours.items() if place not in hidden)])
    first, last = seen.min(initial=np.inf), seen.max(initial=-np.inf)
    shown = [place for place in hours if place not in hidden]
    wanted = [
        place
        for place in hidden
        if place in hours
        and (
            not ((hours[place] >= first) & (hours[place] <= last)).all()
            or (place in fed and fed.isdisjoint(shown))
            or not np.isin(hours[place] // 24, seen // 24).any()
        )
    ]
    every = np.sort(np.concatenate([seen, *(hours[place] for place in wanted)]))
    is_far = (np.diff(every) > _LONGEST_GAP).sum() > (np.diff(np.sort(seen)) > _LONGEST_GAP).sum()
    if is_far and shown and not before.worksheets:
        choices = (
            " ".join(option("--sheet", name) for _, name in places if name)
            for places in ([*shown, *wanted], shown)
        )
        raise InputError(
            f"The hidden {listed([str(name) for _, name in wanted])} may hold more of this log, "
            f"but does not join up with it. Read {' or only '.join(choices)}"
        )
    return [(f, g._replace(hidden=False) if (f, g.worksheet) in wanted else g) for f, g in grids]


def _measured_hours(
    grids: _Grids, hidden: list[_Place], form: LogFormat, before: Reading, names: Names
) -> tuple[dict[_Place, Array], set[_Place]]:
    """For each file and worksheet the dated hours of its results and feeds; and which are fed."""
    shown = [(file, grid._replace(hidden=False)) for file, grid in grids]
    every = gather(shown, form, before, names, feeds=False, notes=[])
    keeper = Timekeeper(form, before, names, every.sources, [])
    hours: dict[_Place, Array] = {}
    fed: set[_Place] = set()
    for untimed in (part for stack in every.tables for part in side_by_side(stack, names)):
        with suppress(InputError):  # one that is shown fails again when it is read
            table = keeper.timed(untimed)
            long = tags_and_values(table, names)
            fields = long[1:] if long else [f for f in table.fields if f.key(names) in MEASURED]
            places = {index: every.sources[index][:2] for index in np.unique(table.sources)}
            is_dated = table.clock in ("dated", "titled")
            if not fields or (not is_dated and len({p in hidden for p in places.values()}) < 2):
                continue
            # Without dates, a twin of a shown table cannot be placed; its rows' ids lie far off.
            times = table.hours if is_dated else table.rows
            filled = np.any([f.numbers > 0 for f in fields], axis=0) & np.isfinite(table.hours)
            for index in np.unique(table.sources[filled]):
                place, own = places[index], times[filled & (table.sources == index)]
                hours[place] = np.append(hours.get(place, []), own)
                if long or any(field.key(names) == "limestone" for field in fields):
                    fed.add(place)
    return hours, fed
