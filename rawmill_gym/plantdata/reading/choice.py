"""Which signal is which, by heading and by content. Rivals and gaps are put to the user."""

import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from typing import NoReturn

import numpy as np

from rawmill_gym.plantdata.reading.analyses import POSSIBLE
from rawmill_gym.plantdata.reading.headings import ANALYSES, FEEDERS, OXIDES, Names
from rawmill_gym.plantdata.reading.log_format import LogFormat, listed, option
from rawmill_gym.plantdata.reading.mix import complete_mix, whole_mix
from rawmill_gym.plantdata.reading.signals import Signal
from rawmill_gym.plantdata.reading.vocabulary import AVERAGE
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.sheets import simplify

Chosen = list[tuple[str, Signal]]
"""Signals with their keys, in the sheet's order."""

_FEWEST_CONSTANT = 24  # a coarsely rounded modulus can stand still for a shift or two
_MOST_SETTINGS, _SHORTEST_STEP = 12, 4  # values of a set point, and rows that it holds each
_SHIFT = 7  # h, a little under one
_SUMMED = re.compile(r"\b(tot|a?c?cum|sum|gesamt)")
_LIKELY = {
    "lsf": ((75, 130), (0.75, 1.3)),
    "sm": ((1.6, 3.8),),
    "limestone": ((45, np.inf), (0.45, 1)),
}


def choose(
    signals: Sequence[Signal],
    names: Names,
    form: LogFormat,
    mills: set[str],
    trusted: Collection[str],
    feeds: bool,
) -> Chosen:
    """The analyses and feeders. The user vouches for the `trusted` keys and has named `mills`."""
    signals = [signal for signal in signals if not _is_outdone(signal, signals, names)]
    mills = mills | {mill for signal in signals if signal.given for mill in signal.mills}
    if len(mills) == 1:
        signals = [s for s in signals if s.given or s.mills <= mills]
    found = {key: _analysis(key, signals) for key in ANALYSES}
    if any(signal.meaning.material for key in OXIDES for signal in found[key]):
        found |= _spelled_out_oxides(found, signals)
    has_oxides = all(found[key] for key in OXIDES)
    kh_is_given = any(signal.given == "kh" for signal in signals)
    lsf_is_given = any(signal.given == "lsf" for signal in signals)
    if kh_is_given and lsf_is_given:
        raise InputError("--column names both an lsf and a kh. Give one of them.")
    del found["lsf" if kh_is_given or not (found["lsf"] or has_oxides) else "kh"]
    needed = ("lsf", "kh", "sm", *(OXIDES if has_oxides else ()))
    if open_keys := {k: rivals for k, rivals in found.items() if len(rivals) > 1 and k in needed}:
        _ask_which(open_keys)
    chosen: Chosen = [
        (key, rivals[0])
        for key, rivals in found.items()
        if len(rivals) == 1 and (has_oxides or key not in OXIDES)
    ]
    chosen += _feeders(signals, names, [signal for _, signal in chosen], form)
    chosen += [("running", signal) for signal in signals if signal.key == "running"]
    _check_complete(chosen, signals, feeds)
    doubted = {k: s for k, s in chosen if k in ("lsf", "kh", "sm") and k not in trusted}
    _refuse_stepping(doubted, [s for s in signals if all(s is not own for _, own in chosen)])
    for key, signal in doubted.items():
        if signal.is_constant(_FEWEST_CONSTANT):
            raise InputError(
                f"{signal.heading!r} is {signal.typical:g} in every row, so it is a set point or "
                f"is frozen, and no measurement. Name the measured {key} with --column."
            )
    return sorted(chosen, key=lambda pair: signals.index(pair[1]))


def _refuse_stepping(moduli: Mapping[str, Signal], unused: Sequence[Signal]) -> None:
    """Refuse a modulus that holds a few values for long runs. A rounded result would flicker."""
    found: dict[str, Signal] = {}
    for key, signal in moduli.items():
        values, lengths = signal.runs
        count = len(np.unique(values))
        if not 0 < count <= _MOST_SETTINGS or lengths.mean() < _SHORTEST_STEP:
            continue
        if np.sum(lengths[1:-1] < _SHORTEST_STEP) > 0.2 * len(lengths):
            continue
        steps = values * (20 if key == "sm" else 2 if signal.typical > 2 else 200)
        is_round = np.allclose(steps, steps.round(), rtol=0)
        rivals = [
            s
            for s in unused
            if s.is_numeric
            and not (s.key or s.is_flow or s.meaning.is_setting or s.meaning.is_aside)
            and abs(s.typical / signal.typical - 1) < 0.1
            and len(s.runs[0]) > 3 * len(values)
        ]
        hours_held = np.ptp(signal.hours[signal.readings]) / len(values)
        if rivals and (is_round or count <= max(len(values) / 2, 1) or hours_held > 2 * _SHIFT):
            found[key] = min(rivals, key=lambda s: abs(s.typical - moduli[key].typical))
        elif (
            count > 1
            and is_round
            and key != "sm"
            and hours_held > _SHIFT
            and lengths.sum() >= _FEWEST_CONSTANT
        ):
            found[key] = signal
    if any(len(moduli[key].runs[0]) > 1 for key in found):  # a constant is only settled along
        own, other = (
            " ".join(option("--column", key, each[key].heading) for key in found)
            for each in (moduli, found)
        )
        remedy = (
            "Name the measured one with --column" if own == other else f"Check and give {other}"
        )
        raise InputError(
            f"{moduli[next(iter(found))].heading!r} holds a few values for long runs, so it seems "
            f"a set point and no measurement. {remedy} or, if it is one, give {own}"
        )


def _is_outdone(signal: Signal, signals: Sequence[Signal], names: Names) -> bool:
    """Whether a name fits this column only without its unit, and another column exactly."""

    def name(each: Signal) -> list[str]:
        return names.names_for(each.heading, each.field.parts)[:1]

    def is_exact(each: Signal) -> bool:
        return names.is_exactly_named(each.heading)

    is_loose = bool(signal.given and name(signal)) and not is_exact(signal)
    return is_loose and any(is_exact(other) and name(other) == name(signal) for other in signals)


def _is_possible(key: str, signal: Signal) -> bool:
    low, high = POSSIBLE[key]
    scales = (1, 100) if key in ("lsf", "kh", *OXIDES) else (1,)
    if key in ("lsf", "kh") and 1.6 < signal.typical < 50:  # such as a deviation
        return False
    return any(low <= scale * signal.typical <= high for scale in scales)


def _analysis(key: str, signals: Sequence[Signal]) -> list[Signal]:
    """The signals that could be this quantity's measurement at the mill."""
    if given := [signal for signal in signals if signal.given == key]:
        return given
    named = [s for s in signals if not s.given and s.meaning.key == key and s.is_numeric]
    named = [s for s in named if not (s.meaning.is_aside or s.meaning.is_setting or s.is_flow)]
    named = [signal for signal in named if _is_possible(key, signal)]
    if not any(signal.meaning.key == "kh" for signal in signals):  # n and p go with KH
        named = [s for s in named if len(s.meaning.name) > 1 or (s.numbers % 1 > 0).any()]
        named = [s for s in named if len(s.meaning.name) > 1] or named
    if not any(signal.meaning.is_sure for signal in named):
        return []
    named = [signal for signal in named if not signal.is_constant(3)] or named
    sure = [signal for signal in named if signal.meaning.is_sure]
    if key in OXIDES:  # a formula is the oxide, while its name may be a material
        return [s for s in sure if not s.meaning.material] or sure
    return sure and sure + [s for s in named if s not in sure and not s.agrees_with(sure[0])]


def _spelled_out_oxides(
    found: Mapping[str, list[Signal]], signals: Sequence[Signal]
) -> dict[str, list[Signal]]:
    """Silica, lime and iron are the names of oxides and of materials alike."""
    mix = whole_mix([signal for signal in signals if signal.is_numeric and signal.meaning.material])
    oxides = {key: [signal for signal in found[key] if signal not in mix] for key in OXIDES}
    if oxides["sio2"] and oxides["al2o3"]:
        for key, name in (("cao", "lime"), ("fe2o3", "iron")):
            named = [s for s in signals if s.meaning.name == name and not s.given and s not in mix]
            oxides[key] = oxides[key] or [signal for signal in named if _is_possible(key, signal)]
    return oxides


def _ask_which(open_keys: Mapping[str, Sequence[Signal]]) -> NoReturn:
    """Keys with as many rivals as the first are settled along with it, in the same order."""
    key, rivals = next(iter(open_keys.items()))
    alike = {name: found for name, found in open_keys.items() if len(found) == len(rivals)}
    choices = " or ".join(
        " ".join(option("--column", name, found[at].heading) for name, found in alike.items())
        for at in range(min(len(rivals), 8))
    )
    both = " ; to add them up, give each." if key in FEEDERS else ""
    raise InputError(
        f"Both {rivals[0].heading!r} and {rivals[1].heading!r} could be the {key}. "
        f"Choose one with {choices}{both}"
    )


def _feeders(
    signals: Sequence[Signal], names: Names, taken: Sequence[Signal], form: LogFormat
) -> Chosen:
    given = [signal for signal in signals if signal.given in FEEDERS]
    for name in names.keys:
        rivals = [s for s in given if names.names_for(s.heading, s.field.parts)[:1] == [name]]
        if len(rivals) > 1:
            _ask_which({str(rivals[0].given): rivals})
    free = [
        s for s in signals if s.is_numeric and not (s.given or s.meaning.is_aside or s in taken)
    ]
    known = [s for s in free if s.key in FEEDERS]
    for key in FEEDERS:  # a longer heading will do if it has a feed's unit, or counts tonnes
        if not any(signal.key == key for signal in (*given, *known)):
            longer = [signal for signal in free if signal.meaning.key == key]
            known += [s for s in longer if key != "clay" and (s.is_flow or s.is_percent)] or [
                s for s in longer if s.is_counter and _SUMMED.search(simplify(s.heading))
            ]
    limestones = [s for s in (*given, *known) if (s.given or s.meaning.key) == "limestone"]
    if any(signal.is_percent for signal in [s for s in limestones if s.given] or limestones):
        shares = {s.meaning.material for s in (*given, *known) if not s.is_flow}
        known = [
            s
            for s in known
            if not (s.is_flow and (s.meaning.material in shares or s.meaning.key == "clay"))
        ]

    chosen: Chosen = [(str(signal.given), signal) for signal in given]
    roles = {signal.given for signal in given}
    groups: dict[tuple[str, str], list[Signal]] = {}
    for signal in known:
        key, material = str(signal.meaning.key), signal.meaning.material
        if any(s.meaning.name == signal.meaning.name or s.agrees_with(signal) for s in given):
            continue
        if key in roles:  # unless it is another material, it may be the named feeder again
            named = {
                s.meaning.material or ("clay" if key == "clay" else None)
                for s in given
                if s.given == key
            }
            if key == "limestone" or material in (None, *named):
                continue
        is_alone = key == "limestone" or not signal.meaning.is_sure
        groups.setdefault((key, "" if is_alone else signal.meaning.name), []).append(signal)
    for (key, _), rivals in groups.items():
        role = "clay" if key in roles else key
        if form.every_feeder and _are_separate_feeders(rivals):
            chosen += [(role, signal) for signal in rivals]
        else:
            chosen.append((role, _reading_of_one_feeder(role, rivals)))
    if not {"limestone", "additive"} <= {key for key, _ in chosen}:
        return chosen

    totals = [s for s in signals if s.given == "total"] or [s for s in free if s.key == "total"]
    tables = {table for _, signal in chosen for table, _ in signal.pieces}
    totals = [s for s in totals if s.given or s.is_flow or s.pieces[-1][0] in tables]
    totals = [signal for signal in totals if signal.is_flow] or totals
    chosen += [("total", _reading_of_one_feeder("total", totals))] if totals else []
    fed = {signal.meaning.name for _, signal in chosen} - {""}
    unknown = [
        s for s in free
        if s.meaning.name not in fed and not s.meaning.is_setting and s not in totals
        and (s.meaning.material or not s.meaning.key or s.meaning.key == "additive")
        and not any(s is signal or s.agrees_with(signal) for _, signal in chosen)
    ]  # fmt: skip
    others = complete_mix(chosen, unknown, signals, form)
    more = [s for s in others if s.meaning.key == "limestone"]
    if form.every_feeder:
        return chosen + [("limestone" if s in more else "clay", s) for s in others]
    if "limestone" not in roles and more:
        _ask_which({"limestone": [dict(chosen)["limestone"], *more]})
    return chosen + [("clay", signal) for signal in others]


def _are_separate_feeders(rivals: Sequence[Signal]) -> bool:
    """Whether columns of one material are alike in kind and unlike in values, as two bins' are."""
    kinds = {
        (s.is_flow, s.is_percent, s.is_counter, s.meaning.is_setting, frozenset(s.mills))
        for s in rivals
    }
    pairs = itertools.combinations(rivals, 2)
    return len(kinds) == 1 and not any(one.agrees_with(other) for one, other in pairs)


def _reading_of_one_feeder(key: str, rivals: list[Signal]) -> Signal:
    """What a feeder delivered counts before its setting, and its flow before its counter."""
    if len(rivals) > 1:
        rivals = [signal for signal in rivals if not signal.is_counter] or rivals
        if (
            len({signal.meaning.name for signal in rivals})
            == 1
            == len({frozenset(s.mills) for s in rivals})
        ):
            rivals = [signal for signal in rivals if not signal.meaning.is_setting] or rivals
    if len(rivals) > 1:
        _ask_which({key: rivals})
    return rivals[0]


def _check_complete(chosen: Chosen, signals: Sequence[Signal], feeds: bool) -> None:
    keys = {"lsf" if key == "kh" else key for key, _ in chosen}
    needed = [] if set(OXIDES) <= keys else ["lsf", "sm"]
    needed += ["limestone", "additive"] if feeds else []
    if not (lacking := [key for key in needed if key not in keys]):
        return
    oxides = f" (or all of {', '.join(OXIDES.values())})" if lacking[0] in ("lsf", "sm") else ""
    headings = list(dict.fromkeys(signal.heading for signal in signals))
    text = f"Found no filled column for {', '.join(lacking)}{oxides}. "
    text += f"The headings are {listed(headings, 40) or 'only those of the times'}. "
    guesses = _guesses(lacking, chosen, signals)
    if len(guesses) < len(lacking):
        raise InputError(
            f"{text}Set points, targets and samples from elsewhere are not taken. Name the right "
            "columns with --column, or add the file that holds them."
        )
    options = " ".join(option("--column", key, signal.heading) for key, signal in guesses.items())
    raise InputError(f"{text}Their values suggest this, which you must check: {options}")


def _guesses(
    lacking: Sequence[str], chosen: Chosen, signals: Sequence[Signal]
) -> dict[str, Signal]:
    """A likely signal for each key. It is only ever proposed."""
    taken = [signal for key, signal in chosen if key != "clay"]
    free = [
        s
        for s in signals
        if s.is_numeric
        and np.isfinite(s.typical)
        and (not s.meaning.is_aside or (s.meaning.material and AVERAGE.search(simplify(s.heading))))
    ]
    feeders = [s for s in free if s.key not in ("total", *ANALYSES) or s.meaning.material]
    mix = whole_mix(feeders) or [
        s for s in feeders if s.is_flow or s.is_percent or s.meaning.material
    ]
    guesses: dict[str, Signal] = {}
    for key in lacking:
        pool = [s for s in free if s not in taken and s not in guesses.values()]
        if key in FEEDERS:
            pool = [s for s in pool if s in (mix or feeders) and s.meaning.material != "clay"]
            pool.sort(
                key=lambda signal: (
                    signal.is_constant(3),
                    signal.typical * (-1 if key == "limestone" else 1),
                )
            )
        else:
            pool = [
                s
                for s in pool
                if s not in mix and not (s.meaning.is_setting or s.is_constant(3) or s.key)
            ]
        if key in _LIKELY:
            pool = [s for low, high in _LIKELY[key] for s in pool if low <= s.typical <= high]
        if pool := [signal for signal in pool if signal.meaning.key == key] or pool:
            is_kh = key == "lsf" and pool[0].meaning.key == "kh"
            guesses["kh" if is_kh else key] = pool[0]
    return guesses
