"""What a column's heading says that it is."""

import functools
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rawmill_gym.plantdata.reading import vocabulary as words
from rawmill_gym.support.errors import InputError, describe_unknown
from rawmill_gym.support.sheets import simplify

OXIDES = {"cao": "CaO", "sio2": "SiO2", "al2o3": "Al2O3", "fe2o3": "Fe2O3"}
ANALYSES = ("lsf", "kh", "sm", "am", *OXIDES, "mgo", "so3")
FEEDERS = ("limestone", "additive", "clay")
MEASURED = (*FEEDERS, "total", *ANALYSES)
KEYS = ("date", "time", *MEASURED, "running", "ignore")

_ROLES = dict.fromkeys(("additive", "iron", "bauxite"), "additive") | {"limestone": "limestone"}
_NAMED = {
    simplify(name).replace(" ", ""): meant
    for group, names in (words.NAMES | words.MATERIALS).items()
    for name in names.split(",")
    for meant in [
        (_ROLES.get(group, "clay"), None if group == "additive" else group)
        if group in words.MATERIALS
        else (group, None)
    ]
}
_SPELLED_OUT = {"silica": "sand", "alumina": "bauxite", "ironoxide": "iron"}  # if they are fed
_BRACKETS = re.compile(r"\((.*?)\)|\[(.*?)\]")
_WORD_BREAK = re.compile(
    r"(?<=[a-z]{2})(?=[A-Z][a-z])|(?<=[\u3000-\u9fff])(?=[A-Za-z])|(?<=[A-Za-z])(?=[\u3000-\u9fff])"
)
_LAST_UNIT = re.compile(r",? ?(\(.*\)|\[.*\]|%|t/hr?|tph|kg/h)$")
# A firm's name, a number, or the name of the whole line.
_NO_PLACE = r"\bcement\b(?! mill)|\bfour\b(?!$)|\bkiln (line|no|\d+)\b(?!.*feed)"
_FLOW_UNIT = re.compile(r"\b(t h|tons?|tonnes?)\b")
_RATE = re.compile(r"\b(t|mt|т|kg|кг|lbs?) (hr?|ч|min|мин|s|d|day)\b|\bm?(t)p([hd])\b")
_TONNES = {"kg": 1 / 1000, "кг": 1 / 1000, "lb": 0.45359 / 1000, "lbs": 0.45359 / 1000}
_HOURS = {"min": 1 / 60, "мин": 1 / 60, "s": 1 / 3600, "d": 24, "day": 24}


class Meaning(NamedTuple):
    """What a heading says.

    Attributes:
        key: one of `KEYS`, if any.
        material: of a feeder.
        name: the heading without units and the like, to tell two feeders from two readings of one.
        is_sure: false if the known name stands among unknown words.
        is_setting: whether it is marked as a set point.
        is_aside: whether it is marked as a target, a statistic, or taken elsewhere in the plant.
    """

    key: str | None = None
    material: str | None = None
    name: str = ""
    is_sure: bool = False
    is_setting: bool = False
    is_aside: bool = False


@functools.lru_cache(1 << 14)
def meaning_of(parts: tuple[str, ...]) -> Meaning:
    """From a column's cells in the header, of which the first is the one that names it."""
    found = [_read_name(part) for part in parts]
    known = [each for each in found if each.key in MEASURED and each.is_sure]
    best = next(iter(known or [each for each in found if each.key] or found), Meaning())
    own = _spaced(parts[found.index(best)]) if parts else ""
    text = " / ".join(map(_spaced, parts))
    analyses, feeders = (
        [each for each in known if each.key in kind] for kind in (ANALYSES, FEEDERS)
    )
    is_aside = bool(
        words.AIM.search(text)
        or words.DERIVED.search(text)
        or words.ELSEWHERE.search(own)
        or (analyses and (feeders or any(map(is_elsewhere, parts))))
    )
    if best.name in _SPELLED_OUT and is_flow(parts):
        best = best._replace(key=_ROLES.get(str(best.material), "clay"))
    return best._replace(is_setting=bool(words.SETTING.search(text)), is_aside=is_aside)


def is_flow(parts: Sequence[str]) -> bool:
    """Whether a heading or its unit says that the column is a mass flow."""
    return any(_FLOW_UNIT.search(re.sub(r"^ton\b", "", _spaced(part))) for part in parts)


def tonnes_an_hour(parts: Sequence[str]) -> float:
    """What one of a heading's unit is in t/h, or for a counter in tonnes.

    >>> tonnes_an_hour(["Iron ore, kg/h"]), tonnes_an_hour(["Clay"])
    (0.001, 1.0)
    """
    text = simplify(" ".join(parts))
    rate = _RATE.search(text) or re.search(r"\b(kg|кг)\b()", text)
    mass, time = (rate[1] or rate[3], rate[2] or rate.groups()[-1]) if rate else ("t", "h")
    return _TONNES.get(mass, 1.0) / _HOURS.get(time, 1)


def is_elsewhere(text: str) -> bool:
    """Whether a title or label names another place than the raw mill, and not the mill too."""
    plain = _spaced(text)
    other = re.sub(_NO_PLACE, "", plain)
    mill = re.sub(r"\b(cement|coal) mill", "", plain)
    return bool(words.ELSEWHERE.search(other)) and not words.RAW_MILL.search(mill)


def is_only_elsewhere(text: str) -> bool:
    """Whether a remark or title is the name of another place, and not news about it."""
    rest = words.FILLER.sub("", words.ELSEWHERE.sub("", _spaced(text)))
    return is_elsewhere(text) and not re.sub(r"analys\w+|results?|[\d ]", "", rest)


def mills_in(texts: Iterable[str]) -> set[str]:
    """The numbers of the mills that are named.

    >>> sorted(mills_in(["RM1.LSF", "Raw mill 2", "Mill log"]))
    ['1', '2']
    """
    return {"".join(found) for text in texts for found in words.MILL.findall(_spaced(text))}


def typed(heading: str) -> str:
    """A heading in the form in which it is compared with what a user typed."""
    return " ".join(heading.casefold().split())


class Names:
    """The keys that headings were given, as `key=heading`."""

    def __init__(self, mappings: Iterable[str]) -> None:
        self.keys = dict(map(read_mapping, mappings))
        self.recognise = functools.cache(self._recognise)

    def names_for(self, heading: str, parts: Sequence[str] = ()) -> list[str]:
        """The given names that fit a column, the closest first. They may leave out a unit."""
        names = [typed(heading)]
        meaning = meaning_of(tuple(parts) or (heading,))
        if not meaning.is_aside and not (meaning.is_setting and meaning.key in ANALYSES):
            names += [typed(part) for part in parts[:1]]
            names += [_LAST_UNIT.sub("", name) for name in names]
        return [name for name in names if name in self.keys]

    def is_exactly_named(self, heading: str) -> bool:
        """Whether a heading was given whole."""
        return typed(heading) in self.keys

    def key_of(self, heading: str, parts: Sequence[str] = ()) -> str | None:
        """The key that was given to a column, if any."""
        return next((self.keys[name] for name in self.names_for(heading, parts)), None)

    def _recognise(self, heading: str) -> str | None:
        """The key of a lone heading, whether given or known."""
        meaning = meaning_of((heading,))
        is_known = meaning.is_sure and not meaning.is_aside and len(meaning.name) > 1
        return self.key_of(heading) or (meaning.key if is_known else None)


def read_mapping(mapping: str) -> tuple[str, str]:
    """The heading and the key, whichever way round they were given."""
    left, equals, right = mapping.partition("=")
    if not equals or not left.strip() or not right.strip():
        raise InputError(f"--column takes NAME=HEADING, such as lsf=KSt, not {mapping!r}.")
    if typed(left) == "kh" and typed(right) == "lsf" and left != "kh":  # a heading KH, as the LSF
        return "kh", "lsf"
    for heading, name in ((right, left), (left, right)):
        if typed(name) in KEYS:
            return typed(heading), typed(name)
    if (meant := meaning_of((left,))).key and meant.is_sure:
        return typed(right), meant.key
    raise InputError(describe_unknown("name in --column", left, KEYS))


def _spaced(text: str) -> str:
    """As plain words, with `t h` for any unit of flow."""
    return _RATE.sub("t h", simplify(_WORD_BREAK.sub(" ", text)))


def _bare_words(text: str) -> list[str]:
    plain = words.MILL.sub(" ", _spaced(text))
    for pattern in (words.SETTING, words.ACTUAL, words.VALUE, words.FILLER, words.AIM):
        plain = pattern.sub(" ", plain)
    return plain.split()


def _read_name(heading: str) -> Meaning:
    outside = _BRACKETS.sub(" ", heading)
    inside = ["".join(found) for found in _BRACKETS.findall(heading)]
    bare = _bare_words(outside)
    # A name may hold a word that is otherwise a filler, as "mill scale" does.
    whole = (
        simplify(text).replace(" ", "") for text in (outside, _RATE.sub("", simplify(outside)))
    )
    for name in (*whole, "".join(bare)):
        if name in _NAMED:
            key, material = _NAMED[name]
            return Meaning(key, material or _SPELLED_OUT.get(name), name, is_sure=True)
    every = bare + [word for text in inside for word in _bare_words(text)]
    spans = [(a, b) for a in range(len(every)) for b in range(a + 1, min(a + 3, len(every)) + 1)]
    hits = {
        (a, b): _NAMED[name]
        for a, b in spans
        if _NAMED.get(name := "".join(every[a:b]), ("",))[0] in (*FEEDERS, *ANALYSES)
        and (len(name) > 2 or name in ("sm", "kh", "am"))
    }
    if len({key for key, _ in hits.values()}) != 1:
        return Meaning(name="".join(bare))
    start, end = max(hits, key=lambda span: span[1] - span[0])
    # In a tag, what comes before the name is its place in the plant's tree.
    is_tag = bool(re.fullmatch(r"\S+[._:/\\]\S+", outside.strip())) and end == len(bare)
    is_gloss = (start, end) == (len(bare), len(every)) and not outside.isascii()
    is_sure = is_tag or is_gloss
    return Meaning(*hits[start, end], "".join(every[start:end] if is_sure else bare), is_sure)
