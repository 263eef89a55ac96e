"""Columns of labels: what they say of a row, and whether unknown ones may split the log."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np

from rawmill_gym.plantdata.reading import vocabulary as words
from rawmill_gym.plantdata.reading.headings import is_flow, mills_in, typed
from rawmill_gym.plantdata.reading.table import Field, fill_down
from rawmill_gym.plantdata.reading.timeline import repeat_hours, steadiness, usual_period
from rawmill_gym.support.sheets import is_missing, parse_numbers, simplify
from rawmill_gym.support.sheets.kinds import EMPTY, NUMBER, WORD, sample_of
from rawmill_gym.support.sheets.words import tidy
from rawmill_gym.support.types import Array, Mask

MOST_LABELS = 12
_MOST_CODES = 4  # a column with more different numbers is a quantity
_A_DAY = 24  # rows
_SHORT_SHEET = 12  # rows, in which labels take turns by chance
_NO = {"0", "false", "no", "n", "nein", "non"}
_YES = {"1", "true", "yes", "y", "ja", "oui", "si", "x"}
_MARKS = {"x", "*", "?"}  # a missing number, but a verdict among labels
_SERIAL = re.compile(r"(?:\d\d|(?<=\d[-_ /])\d)[\d\W_]*")


def label_of(cell: object) -> str:
    """A cell as the text by which `--where` names it."""
    if isinstance(cell, float):
        return f"{cell:g}"
    return "" if is_missing(cell) and str(cell).strip().lower() not in _MARKS else tidy(str(cell))


def labels_of(field: Field, is_named: bool) -> Array | None:
    """A column's labels, if it has such or `is_named` by the user. A serial number becomes `*`."""
    if not is_named and field.kind == NUMBER:
        codes = parse_numbers(list(set(sample_of(field.cells))))
        is_amount = field.meaning.material or is_flow(field.parts) or "%" in field.heading
        if is_amount or len(codes) > _MOST_CODES or (codes % 1 > 0).any():
            return None
    texts = {cell: label_of(cell) for cell in dict.fromkeys(field.cells)}
    if not is_named and field.kind == EMPTY and not any(texts.values()):
        return None
    is_serial = len(texts) > min(MOST_LABELS, 0.6 * len(field.cells))
    if is_serial and field.kind == WORD and not is_named:
        stems = {cell: _SERIAL.sub("*", text) for cell, text in texts.items()}
        counted = {stem for stem in stems.values() if "*" in stem}
        for cell, stem in stems.items():  # RM-2 is a mill, unless there is an RM-10 too
            starred = re.sub(r"\d$", "*", stem)
            texts[cell] = starred if starred in counted or not mills_in([stem]) else stem
    spelled: dict[str, str] = {}
    texts = {cell: spelled.setdefault(typed(text), text) for cell, text in texts.items()}
    labels = np.array([texts[cell] for cell in field.cells])
    filled = labels != ""
    is_merged = filled[0] and (labels[filled][1:] != labels[filled][:-1]).all()
    if is_merged and not is_remark(field) and (names_series(field) or mills_in(spelled)):
        return fill_down(labels, ~filled)
    return labels


def is_remark(field: Field) -> bool:
    """Whether a column is headed as free text."""
    return bool(words.REMARK.search(simplify(field.heading)))


def names_series(field: Field) -> bool:
    """Whether a column is headed as the mill, the line or the sampling point."""
    heading = simplify(field.heading)
    if field.kind == NUMBER:
        return bool(words.SERIES.fullmatch(re.sub(r"^raw | (no|nr|number|id)$", "", heading)))
    return bool(words.SERIES.search(heading)) and not re.search("stat|run|mode", heading)


def mills_among(field: Field, labels: Collection[str]) -> set[str]:
    """The mills that labels name, if need be with their heading, as in Mill 2."""
    texts = (f"{field.heading} {label}" if len(label) == 1 else label for label in labels)
    return set() if is_remark(field) else mills_in(texts)


def are_rejected(field: Field, labels: Array) -> Mask:
    """The rows that a verdict, or a flag under a heading such as Valid, rules out."""
    counts = Counter(labels.tolist())
    if not _is_validity(field, counts):
        return np.isin(labels, [label for label in counts if words.BAD.search(simplify(label))])
    if words.BAD.search(simplify(field.heading)):
        return np.isin(labels, [label for label in counts if simplify(label) in _YES])
    if field.kind == NUMBER:  # systems differ in the code for a good value
        return (labels != counts.most_common(1)[0][0]) & (labels != "")
    return np.isin(labels, [label for label in counts if simplify(label) in _NO])


def are_condemned(labels: Array, hours: Array) -> Mask:
    """The rows whose remark finds fault with the sample or its analysis, or asks for a repeat."""
    clauses = {
        label: [simplify(clause) for clause in re.split(r"[,;.(]| - ", label)]
        for label in set(labels.tolist())
    }
    faulted = [
        label
        for label, own in clauses.items()
        if any(map(words.CONDEMNING.search, own)) and not words.MENDED.search(simplify(label))
    ]
    asking = [label for label, own in clauses.items() if any(map(words.REPEAT.fullmatch, own))]
    repeats = np.isin(labels, asking)
    if repeats.any():  # minutes after another row, it is itself the repeat
        order = np.argsort(hours, kind="stable")
        repeats[order[1:]] &= ~(np.diff(hours[order]) <= repeat_hours(usual_period(hours)))
    return np.isin(labels, faulted) | repeats


def are_spec_verdicts(labels: Array, moduli: Array) -> bool:
    """Whether Pass and Fail only say if the moduli are within limits, so that all are samples."""
    found = {label: words.VERDICT.fullmatch(simplify(label)) for label in set(labels.tolist())}
    if not all(verdict or not label for label, verdict in found.items()):
        return False
    known = np.isfinite(moduli).all(axis=1) & (labels != "")
    fails = np.isin(labels, [label for label, verdict in found.items() if verdict and verdict[1]])
    passed, failed = moduli[known & ~fails], moduli[known & fails]
    if min(len(passed), len(failed)) < 3 or not moduli.shape[1]:
        return False
    low, high = passed.min(axis=0), passed.max(axis=0)
    beyond = (np.maximum(low - failed, failed - high) / (high - low + 1e-9)).max(axis=1)
    return bool(0 <= beyond.min() < 0.25)  # spoilt analyses would lie among the good, or far off


def are_understood(field: Field, labels: Collection[str]) -> bool:
    """Whether each label is a good verdict, or says whether the mill ran."""
    texts = {simplify(label) for label in labels if label}
    is_about_running = re.search(r"run|stop|\bon\b|status", simplify(field.heading))
    if _is_validity(field, labels) or (is_about_running and texts <= _NO | _YES):
        return True
    return not names_series(field) and all(
        words.STOP.search(text) or (words.GOOD.search(text) and not words.NOT.search(text))
        for text in texts
    )


def _is_validity(field: Field, labels: Collection[str]) -> bool:
    heading, texts = simplify(field.heading), {simplify(label) for label in labels if label}
    is_verdict = words.VALIDITY.search(heading) or words.BAD.search(heading)
    return bool(is_verdict) and (texts <= _NO | _YES or field.kind == NUMBER)


def are_staff_or_shifts(field: Field, labels: Array, hours: Array) -> bool:
    """By the heading, unless the labels take turns row by row, faster than any shifts do."""
    labels = labels[np.argsort(hours, kind="stable")]
    take_turns = len(labels) > _A_DAY and np.mean(labels[1:] != labels[:-1]) > 0.95
    is_known = bool(words.HARMLESS.search(simplify(field.heading)))
    return is_known and not (take_turns and usual_period(hours) < 1)


def are_harmless(field: Field, labels: Array, hours: Array, values: Array) -> bool:
    """Whether labels with an unknown meaning behave like shifts, remarks or the staff's names."""
    order = np.argsort(hours, kind="stable")[: np.isfinite(hours).sum()]
    labels, hours, values = labels[order], hours[order], values[order]
    counts = Counter(labels.tolist())
    if not 2 <= len(counts) <= MOST_LABELS:
        return True
    switches = labels[1:] != labels[:-1]
    newest, heading = str(labels[-1]), simplify(field.heading)
    is_plain = np.diff(hours).min() > 0.7 and np.isfinite(values).all()
    is_named = words.PERSON.fullmatch(heading) or words.STORE.search(heading)
    is_chance = len(labels) <= _SHORT_SHEET and is_plain and is_named
    if switches.mean() > 0.25 and not is_chance and _are_separate_series(labels, hours, values):
        return False
    is_daily = switches.sum() >= (hours[-1] - hours[0]) / 30
    if words.SPELL.search(heading) or (words.PERSON.fullmatch(heading) and is_daily):
        return not extra_labels(labels, hours, 1)
    if field.kind == NUMBER:  # a rare code in the newest row may be a verdict on it
        is_code = field.meaning.key == "running" or set(counts) <= {"0", "1"}
        return not (is_code and counts[newest] <= len(labels) / 10)
    if counts[""] > len(labels) / 2:  # a word or two, on the newest row or often, may be a verdict
        brief = [label for label in counts if 0 < len(label.split()) <= 2]
        return newest not in brief and all(counts[label] < 3 for label in brief)
    is_spread = max(counts.values()) < 0.7 * len(labels) and min(counts.values()) > 1
    are_shifts = switches.sum() == len(counts) - 1 and (len(counts) > 2 or counts[newest] > 1)
    return bool(is_daily and (is_spread or (are_shifts and field.meaning.key != "running")))


def extra_labels(labels: Array, hours: Array, least: int) -> list[str]:
    """Those that mark at least so many rows, all of which fall between the hours of the rest."""
    found = []
    for label, count in Counter(labels.tolist()).items():
        if label and least <= count < len(labels) / 3:
            rest = np.unique(hours[(labels != label) & np.isfinite(hours)])
            period, own = usual_period(rest), hours[labels == label]
            if len(rest) > 4 and steadiness(rest) > 0.85:
                before = rest[(np.searchsorted(rest, own) - 1).clip(0)]
                found += [label] if ((own > before) & (own - before < 0.75 * period)).all() else []
    return found


def _are_separate_series(labels: Array, hours: Array, values: Array) -> bool:
    """Whether labels share times, keep clocks of their own, or hold values of their own."""
    switches = labels[1:] != labels[:-1]
    if np.mean(np.diff(hours)[switches] < 1e-6) > 0.3:
        return True
    # On one steady clock, a few rows of a label fall at equal steps by chance.
    is_telling, within = switches.all() or steadiness(hours) < 0.9, []
    for label in set(labels.tolist()):
        own = labels == label
        steps = np.diff(hours[own])
        within.append(abs(np.diff(values[own], axis=0)))
        if len(steps) >= 2:
            step = np.median(steps)
            is_regular = step < 20 and np.mean(abs(steps - step) < 0.2 * step) > 0.8
            is_regular &= is_telling or len(steps) >= 5
            lacks = np.isnan(values[own]).all(axis=0) & np.isfinite(values[~own]).any(axis=0)
            if (is_regular and np.mean(switches[own[:-1]]) > 0.9) or lacks.any():
                return True
    changes = abs(np.diff(values, axis=0))[switches], np.vstack(within)
    across, inside = (np.ma.masked_invalid(part).mean(axis=0) for part in changes)
    are_many = switches.sum() >= (8 if is_telling else 20)
    return bool(are_many and np.ma.filled(across > 1.6 * inside + 1e-9, False).any())
