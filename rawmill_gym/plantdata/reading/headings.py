"""Which column of a log is which, from its heading."""

import re
from collections.abc import Sequence

from rawmill_gym.support.errors import InputError, describe_unknown
from rawmill_gym.support.sheets import Column, Sheet, simplify

OXIDES = {"cao": "CaO", "sio2": "SiO2", "al2o3": "Al2O3", "fe2o3": "Fe2O3"}

# Names are compared without case, accents, spaces or punctuation.
_NAMES = {
    "date": "date, day, datum, fecha, data, tarih, ημερομηνία, дата",
    "time": "time, hour, hours, hr, timestamp, date time, date and time, time of day, zeit, "
    "uhrzeit, datum zeit, datum uhrzeit, hora, fecha hora, heure, date heure, ora, saat, ώρα, "
    "время",
    "limestone": "limestone, lim, lime, ls, lst, kalkstein, calcaire, caliza, calcare, calcário, "
    "kalker, ασβεστόλιθος, известняк",
    "additive": "additive, additives, add, iron ore, iron, fe ore, ore, bauxite, laterite, "
    "pyrite ash, mill scale, corrective, corrector, iron ore bauxite, eisenerz, bauxit, "
    "minerai de fer, mineral de hierro, πρόσθετο, βωξίτης, добавка",
    "clay": "clay, marl, shale, schist, sand, sandstone, silica sand, fly ash, ton, mergel, "
    "argile, marne, arcilla, argilla, kil, άργιλος, глина",
    "total": "total, throughput, gesamt",
    "lsf": "lsf, lime saturation, lime saturation factor, lime standard, kst, kalkstandard, fsc, kh",
    "sm": "sm, sr, sim, ms, silica modulus, silica module, silica ratio, silicate modulus, "
    "silikatmodul, silicatmodul, module silicique",
    "am": "am, ar, im, tm, alumina modulus, alumina ratio",
    "cao": "cao, calcium oxide",
    "sio2": "sio2, si02, silica",
    "al2o3": "al2o3, al203, alumina",
    "fe2o3": "fe2o3, fe203, iron oxide",
    "running": "running, status, on",
}
KEYS = tuple(_NAMES)
_KEY_OF = {
    simplify(name).replace(" ", ""): key
    for key, names in _NAMES.items()
    for name in names.split(",")
}
_SUMMED = ("additive", "clay")  # even if the user does not ask for it
_FEEDS = ("limestone", *_SUMMED)
_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_NOT_A_READING = re.compile(r"\b(target|min|max|limit|silo|kiln|clinker|avg|average|std)\b")
_FILLER = re.compile(
    r"\b(t hr?|kg h|tph|pct|percent|percentage|perc|frac|fraction|share|wt|mass|in|feed|feeder|"
    r"rate|flow|sp|set|point|setpoint|setting|actual|raw|meal|mix|mill|rm|xrf|lab|sample|"
    r"sampling|measured|value|result|utc|local|h)\b"
)
_LAST_UNIT = re.compile(r" ?(\(.*\)|\[.*\]|%|t/hr?|tph|kg/h)$")
_FLOW_UNIT = re.compile(r"\b(t hr?|tph|kg h|tons?|tonnes?)\b")


class Headings:
    """Recognises the usual headings, and those that a user mapped as `key=heading`."""

    def __init__(self, mappings: Sequence[str]) -> None:
        self._mapped = dict(map(_read_mapping, mappings))

    def recognise(self, heading: str) -> str | None:
        """The key of a heading. A key that the user mapped is given to no other column."""
        if name := self._name_given(heading):
            return self._mapped[name]
        key = _KEY_OF.get(_bare_name(heading))
        return None if key in self._mapped.values() else key

    def sort(self, sheet: Sheet) -> dict[str, list[Column]]:
        """The filled columns by key. Only feeds that add up may be more than one."""
        for heading in set(self._mapped) - set(map(self._name_given, sheet.headings)):
            raise InputError(describe_unknown("column", heading, sheet.headings))
        filled = [column for column in sheet.columns if any(cell != "" for cell in column.cells)]
        if any(c.key == "limestone" and "%" in c.heading + c.unit for c in filled):
            shares = {_bare_name(c.heading) for c in filled if not is_flow(c)}
            filled = [c for c in filled if not (is_flow(c) and _bare_name(c.heading) in shares)]
        exact = set(map(_exact, sheet.headings))
        filled = [
            c for c in filled if self._name_given(c.heading) not in exact - {_exact(c.heading)}
        ]
        columns = {key: [column for column in filled if column.key == key] for key in KEYS}
        for key, rivals in columns.items():
            if len(rivals) > 1 and not self._add_up(key, [column.heading for column in rivals]):
                both = " To add them up, give --column for each." if key in _FEEDS else ""
                raise InputError(
                    f"Both {rivals[0].heading!r} and {rivals[1].heading!r} could be the {key}. "
                    f'Choose one with --column "{key}={rivals[0].heading}", or rename the other.'
                    + both
                )
        return {key: found for key, found in columns.items() if found}

    def _name_given(self, heading: str) -> str:
        """The name by which the user mapped a heading, which may leave out its unit, or else ''."""
        names = [_exact(heading)]
        if not _NOT_A_READING.search(simplify(heading)):
            names.append(_LAST_UNIT.sub("", names[0]))
        return next((name for name in names if name in self._mapped), "")

    def _add_up(self, key: str, headings: Sequence[str]) -> bool:
        """Whether these columns are several feeders, and not several readings of one."""
        if key in self._mapped.values():
            return key in _FEEDS and len(set(map(self._name_given, headings))) == len(headings)
        return key in _SUMMED and len(set(map(_bare_name, headings))) == len(headings)


def is_flow(column: Column) -> bool:
    """Whether a column's heading or unit says that it is a mass flow."""
    words = simplify(column.heading).partition(" ")[2]
    return bool(_FLOW_UNIT.search(f"{words} {simplify(column.unit)}"))


def material_of(heading: str) -> str | None:
    """What a feeder's heading means, if that is known."""
    words = {"sand": "sand", "baux": "bauxite", "iron|ore|pyrite": "iron", "lim": "limestone"}
    words["clay|marl|shale"] = "clay"
    return next((name for key, name in words.items() if re.search(key, heading, re.I)), None)


def _exact(heading: str) -> str:
    return " ".join(heading.casefold().split())


def _bare_name(heading: str) -> str:
    if _NOT_A_READING.search(simplify(heading)):
        return ""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", _BRACKETS.sub(" ", heading))
    return _FILLER.sub("", simplify(spaced)).replace(" ", "")


def _read_mapping(mapping: str) -> tuple[str, str]:
    """The heading and the key, whichever way round they were given."""
    left, equals, right = mapping.partition("=")
    if not equals or not left.strip() or not right.strip():
        raise InputError(f'--column takes NAME=HEADING, such as "lsf=KSt", not {mapping!r}.')
    sides = ((right, left), (left, right))
    for heading, name in sides:
        if _exact(name) in KEYS:
            return _exact(heading), _exact(name)
    if key := _KEY_OF.get(_bare_name(left)):
        return _exact(right), key
    raise InputError(describe_unknown("name in --column", left, KEYS))
