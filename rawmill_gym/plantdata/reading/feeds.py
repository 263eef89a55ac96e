"""The feeds as % of the mix, from percentages, fractions, mass flows or counters of tonnes."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rawmill_gym.plantdata.log import Note
from rawmill_gym.plantdata.reading.cells import STANDSTILL, CellReader, is_counter, typical
from rawmill_gym.plantdata.reading.headings import FEEDERS, is_flow, tonnes_an_hour
from rawmill_gym.plantdata.reading.log_format import LogFormat
from rawmill_gym.plantdata.reading.repeats import resolution
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.sheets import Column, simplify
from rawmill_gym.support.types import Array, Mask

_LEAST_SLIP = 0.5  # % by which a row's sum must be off
_CLEAR_ANSWER = -0.5  # a correlation of moves and results that feeds set after them would reach
_LEAST_ADDITIVE = 2e-4  # of the limestone, which 5,500 kg/h read as 5.5 stays below
_LARGEST_FLOW = 2000.0  # t/h, beyond any raw mill
_PER_HOUR = re.compile(r"\b(hr?|hour|tph|ч)\b")
_TONNES = re.compile(r"\b(t|tons?|tonnes?)\b|total|counter|cumul")


class Feeds(NamedTuple):
    """In %, NaN where unknown: limestone and additive (rows, 2), and the `shares` of all feeders.

    `flows` is their total in t/h, if the `unit` on the sheet gives it.
    """

    feeds: Array
    shares: Array
    flows: Array | None
    unit: str


def read_feeds(
    every: Sequence[Column],
    hours: Array,
    reader: CellReader,
    form: LogFormat,
    usual_unit: str | None,
) -> Feeds:
    """Read the feeders' columns, and mark the stops."""
    columns = {
        key: found for key in (*FEEDERS, "total") if (found := [c for c in every if c.key == key])
    }
    if {"clay", "total"} <= set(columns) and not is_flow([columns["total"][0].unit]):
        del columns["total"]  # it may as well be the sum of the oxides
    keys = list(columns)
    parts = {key: _parts(columns[key], reader, form) for key in keys}
    is_mixed = _shares_to_flows(columns, parts, form)
    if is_mixed and form.feed_unit:
        reader.notes.append(Note("Took the feeders headed % as such, despite --feed-unit."))
    amounts = {key: part.sum(axis=0) for key, part in parts.items()}
    unit = "t/h" if is_mixed else form.feed_unit
    unit = unit or _guess_unit(columns, amounts, hours, form, usual_unit)
    if usual_unit not in (None, unit) and not form.feed_unit:
        raise InputError(
            f"The feeds were read as {usual_unit} when this mill's log was first read, but now "
            f"seem to be {unit}. If that is right, give --feed-unit {unit}"
        )
    for key in keys if unit in ("t/h", "counter") else ():
        for column, part in zip(columns[key], parts[key], strict=True):
            if _counts(column, part[np.argsort(hours, kind="stable")], unit):
                part[:] = _rates(column, part, hours)
                reader.notes.append(Note(f"Took the rise of the counter {column.heading!r}."))
        amounts[key] = parts[key].sum(axis=0)
    limestone, additive = amounts["limestone"], amounts["additive"]
    for key in {"limestone", "total"} & set(amounts):
        reader.stopped |= abs(amounts[key]) <= STANDSTILL * typical(amounts[key])

    is_mass = unit in ("t/h", "counter")
    ratio = typical(additive) / typical(limestone)
    if is_mass and (ratio > 1 or ratio < _LEAST_ADDITIVE):
        raise InputError(
            f"{columns['additive'][0].heading!r} is {ratio:.2g} times the limestone, so it must be "
            "in another unit. Put that into its heading, such as kg/h, and write its numbers "
            "without a thousands mark."
        )
    if is_mass:
        total = _total_flow(amounts, form)
        reader.notes.append(Note(f"Converted the feeds from t/h to % of {typical(total):.4g} t/h."))
    else:
        total = np.full(len(limestone), 100.0 if unit == "percent" else 1.0)
        if unit == "fraction":
            reader.notes.append(Note("Multiplied the feeds by 100, as they are fractions."))
        elif "total" in keys and not form.feed_unit:
            reader.notes.append(Note("Took the feeds for % (if not: --feed-unit t/h)."))
    total = np.where(total > 0, total, np.nan)
    feeds = np.round(np.column_stack([limestone, additive]) / total[:, None] * 100, 10)

    # A flow with a slipped decimal mark spoils the total too, and so every share in its row.
    for key in keys if is_mass else keys[:2]:
        wrong = _is_out_of_scale(amounts[key], can_vanish=key in ("additive", "clay"))
        reader.reject(columns[key][0], wrong, "is impossible (out of scale with its column)")
        feeds[wrong, slice(None) if is_mass else keys.index(key)] = np.nan
    too_much = np.nansum(feeds, axis=1) > 100.5
    if too_much.mean() > 0.5:
        raise InputError(
            f"Read as {unit}, limestone and additive make up more than the whole feed. "
            "Give --feed-unit, and for t/h also the clay, the total or --total-feed."
        )
    reader.reject(columns["limestone"][0], too_much, "is impossible (the feeds exceed 100 %)")
    feeds[too_much] = np.nan
    if "clay" in amounts:
        sums = feeds.sum(axis=1) + amounts["clay"] / total * 100
        feeds[_do_not_add_up(np.where(reader.stopped, np.nan, sums), reader)] = np.nan

    written = np.where(np.isnan(np.column_stack([limestone, additive])), 0, feeds)
    unknown = {"limestone": feeds[:, 0], "additive": feeds[:, 1], "clay": written.sum(axis=1)}
    remaining = {key: iter(part) for key, part in parts.items()}
    shares = [
        next(remaining[c.key]) / total * 100 + 0 * unknown[c.key] for c in every if c.key in FEEDERS
    ]
    flows = np.where(np.isnan(feeds[:, 0]), np.nan, total) if is_mass else None
    return Feeds(feeds, np.column_stack(shares).round(10), flows, unit)


def follow_results(moduli: Array, feeds: Array, runs: Array) -> bool | None:
    """Whether each row's limestone is an answer to that row's LSF, rather than its cause.

    More limestone can only raise LSF. So if a move falls with the LSF of its own row, the
    earlier results and moves allowed for, the move came second. None if there is no telling.
    """
    now = np.arange(4, len(runs))
    moves = np.diff(feeds[:, 0], prepend=np.nan)
    lsf = _without_spikes(moduli[:, 0])
    terms = [moves[now], *(lsf[now - lag] for lag in range(4)), moves[now - 1]]
    table = np.column_stack([*terms, np.ones(len(now))])
    table = table[np.isfinite(table).all(axis=1) & (runs[now] == runs[now - 4])]
    if len(table) < 12:
        return None
    # One mistyped result would hide that the moves answer the earlier ones.
    results = table[:, 1:5]
    distances = abs(results - np.median(results))
    table = table[distances.max(axis=1) <= 4 * np.percentile(distances, 80) + 1e-9]
    fitted = np.linalg.lstsq(table[:, 2:], table[:, :2])[0]
    move, result = (table[:, :2] - table[:, 2:] @ fitted).T
    if move.std() < 1e-4 * table[:, 0].std() + 1e-9 or result.std() < 1e-9:
        return False
    correlation, error = np.corrcoef(move, result)[0, 1], 1 / np.sqrt(len(table))
    if correlation < -max(0.2, 3.5 * error):
        return True
    return False if correlation - 2 * error > _CLEAR_ANSWER else None


def _without_spikes(results: Array) -> Array:
    """NaN for each that is far from both its neighbours, though a drift may reach as far."""
    known = np.flatnonzero(np.isfinite(results))
    if len(known) < 3:
        return results
    values, sound = results[known], results.copy()
    around = np.pad(values, 1, mode="reflect")
    off = abs(values - np.median([around[:-2], values, around[2:]], axis=0))
    sound[known[off > 3 * np.percentile(abs(np.diff(values)), 80) + 1e-9]] = np.nan
    return sound


def _do_not_add_up(sums: Array, reader: CellReader) -> Mask:
    """Report the rows whose feeds, in % and with the clay, have an unusual sum.

    A low sum that lasts is no slip, but a material without a column.
    """
    wrong, known = np.zeros(len(sums), dtype=bool), sums[np.isfinite(sums)]
    if not len(known):
        return wrong
    usual, tolerance = min(float(np.median(known)), 100.0), 3 * _LEAST_SLIP
    if len(known) >= 5:
        usual = float(np.median(known))
        tolerance = max(_LEAST_SLIP, 4 * np.percentile(abs(known - usual), 90, method="lower"))
    steps = abs(np.diff(known, prepend=np.inf, append=np.inf)) > tolerance
    lone = steps[:-1] & steps[1:] & (abs(known - usual) > tolerance)
    wrong[np.isfinite(sums)] = lone | (known > max(usual, 100) + tolerance)
    reader.report(
        wrong,
        lambda place: f"the feeds add up to {sums[place]:.4g} %, where {usual:.4g} % is usual",
        f"the feeds do not add up to {usual:.4g} %",
    )
    return wrong


def _parts(columns: list[Column], reader: CellReader, form: LogFormat) -> Array:
    """The columns of one role, (columns, rows)."""
    parts = np.array([reader.numbers(column) for column in columns])
    parts *= [[tonnes_an_hour([column.unit])] for column in columns]
    if len(columns) == 1:
        return parts
    if columns[0].key != "clay" and not form.every_feeder:
        names = " and ".join(repr(column.heading) for column in columns)
        reader.notes.append(Note(f"Added up {names} as the {columns[0].key}."))
    for part in parts:
        if np.isnan(part).mean() > 0.5:  # a feeder that is seldom used is left blank when idle
            np.nan_to_num(part, copy=False)
    return parts


def _shares_to_flows(
    columns: Mapping[str, list[Column]], parts: Mapping[str, Array], form: LogFormat
) -> bool:
    """If some feeders are in % and others are flows, make flows of all, in place."""
    every = [
        pair
        for key in FEEDERS
        for pair in zip(columns.get(key, ()), parts.get(key, ()), strict=True)
    ]
    are_flows = form.feed_unit in ("t/h", "counter")
    flows = [
        (c, part) for c, part in every if (are_flows or is_flow([c.unit])) and "%" not in c.unit
    ]
    shares = [part for c, part in every if "%" in c.unit and not is_flow([c.unit])]
    if not (flows and shares):
        return False
    if form.feed_unit not in (None, "t/h"):
        raise InputError(
            f"Some feeders are headed % and {flows[0][0].heading!r} is not, so they cannot all be "
            f"read as {form.feed_unit}. Correct the headings or, if they are right and the others "
            "are flows, give --feed-unit t/h"
        )
    if form.total_feed or ("total" in columns and is_flow([columns["total"][0].unit])):
        total = form.total_feed or parts["total"][0]
    elif "clay" in columns and flows[0][0].key == "limestone":
        rest = 1 - np.sum(shares, axis=0) / 100
        total = np.sum([part for _, part in flows], axis=0) / np.where(rest > 0, rest, np.nan)
    else:
        raise InputError(
            f"{flows[0][0].heading!r} is a flow, while other feeders are in %. Give the total in "
            "t/h with --total-feed."
        )
    for part in shares:
        part *= total / 100
    return True


def _counts(column: Column, values: Array, unit: str) -> bool:
    """Whether a feeder's values, in order of time, are a counter's. An idle one stands still."""
    if unit == "counter":
        return is_counter(values) or not _PER_HOUR.search(simplify(column.unit))
    return is_counter(values) and len(values) > 2 and typical(values) > _LARGEST_FLOW / 4


def _rates(column: Column, counter: Array, hours: Array) -> Array:
    """A counter's rise per hour since its reading before. After a reset it counts from 0."""
    rates = np.full(len(counter), np.nan)
    order = np.argsort(hours, kind="stable")
    order = order[np.isfinite(counter[order] + hours[order])]
    order = order[np.diff(hours[order], append=np.inf) > 0]
    rises, since_reset = np.diff(counter[order]), counter[order][1:]
    if resolution(counter) > 0.1 * (usual := typical(rises)):
        raise InputError(
            f"{column.heading!r} is a counter that rises by only {usual:.2g} from one sample "
            "to the next, which its rounding hides. Export the flow or the set point instead."
        )
    is_whole = abs(since_reset / usual - 1) < 0.6
    rises = np.where(rises < 0, np.where(is_whole, since_reset, np.nan), rises)
    rates[order[1:]] = rises / np.diff(hours[order])
    return rates


def _are_counters(limestone: Column, values: Array, usual_unit: str | None) -> bool:
    """From the limestone's values in order of time. A flow too may rise for some rows."""
    words, known = simplify(limestone.unit), values[values > 0]
    is_huge = typical(values) > _LARGEST_FLOW and "kg" not in words
    is_named = bool(_TONNES.search(words.partition(" ")[2]))
    if len(known) < 2:
        return usual_unit == "counter" or (is_named and is_huge)
    is_steep = known.max() > 1.8 * known.min() and len(known) > 3
    is_said = usual_unit == "counter" or (is_named and not _PER_HOUR.search(words))
    return is_counter(values) and (is_huge or is_steep or is_said)


def _guess_unit(
    columns: Mapping[str, list[Column]],
    amounts: Mapping[str, Array],
    hours: Array,
    log_format: LogFormat,
    usual_unit: str | None,
) -> str:
    limestone = columns["limestone"][0]
    in_order = amounts["limestone"][np.argsort(hours, kind="stable")]
    if "%" not in limestone.unit and _are_counters(limestone, in_order, usual_unit):
        return "counter"
    if is_flow([limestone.unit]) or log_format.total_feed:
        return "t/h"
    if typical(amounts["limestone"]) <= 1:
        return "fraction"
    texts = [limestone.heading, limestone.unit, *map(str, limestone.cells[:20])]
    if any("%" in text for text in texts):
        return "percent"
    mix = typical(amounts["limestone"] + amounts["additive"] + amounts.get("clay", 0.0))
    is_shares = abs(mix - 100) < 0.5 if "clay" in amounts else mix < 100
    return "percent" if is_shares else "t/h"


def _total_flow(amounts: Mapping[str, Array], log_format: LogFormat) -> Array:
    if log_format.total_feed:
        return np.full(len(amounts["limestone"]), log_format.total_feed)
    if "total" in amounts:
        return amounts["total"]
    if "clay" in amounts:
        return amounts["limestone"] + amounts["additive"] + amounts["clay"]
    raise InputError(
        "The feeds are in t/h, but there is no column for the clay or the total. "
        "Name one with --column, or give the total with --total-feed."
    )


def _is_out_of_scale(amount: Array, can_vanish: bool) -> Mask:
    if not (amount > 0).any():
        return amount < 0
    low, high = np.percentile(amount[amount > 0], [10, 90])
    return (amount > 4 * high) | (amount < (0 if can_vanish else low / 4))
