"""The moduli from a log's columns: as given, or from the oxides by the plant's own formula."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from rawmill_gym.plantdata.log import Note, note_rows
from rawmill_gym.plantdata.reading.cells import CellReader, typical
from rawmill_gym.plantdata.reading.headings import OXIDES
from rawmill_gym.plantdata.reading.log_format import option
from rawmill_gym.plantdata.reading.repeats import resolution
from rawmill_gym.process.oxide.chemistry import LSF
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.sheets import Column, parse_numbers
from rawmill_gym.support.types import Array, Mask

# Far wider than any raw meal, ignited or not, yet narrow enough to catch a slipped decimal mark.
POSSIBLE = {
    "lsf": (20.0, 400.0),
    "kh": (20.0, 400.0),
    "sm": (0.5, 10.0),
    "am": (0.2, 30.0),
    "cao": (20.0, 80.0),
    "sio2": (3.0, 40.0),
    "al2o3": (0.4, 15.0),
    "fe2o3": (0.05, 12.0),
    "mgo": (0.0, 10.0),
    "so3": (0.0, 5.0),
}
_EXTRAS = ("am", "mgo", "so3")  # a fault in one of these spoils nothing else
_CLAYS = {
    "1.2 A + 0.65 F": (1.2, 0.65),
    "1.1 A + 0.7 F": (1.1, 0.7),
    "1.65 A + 0.35 F": (1.65, 0.35),
}
_LIMES: dict[str, dict[str, float]] = {
    "C": {},
    "(C + 0.75 MgO)": {"mgo": 0.75},
    "(C - 0.7 SO3)": {"so3": -0.7},
}
_USUAL, _KH = "100 C / (2.8 S + 1.18 A + 0.65 F)", "100 (C - 1.65 A - 0.35 F) / (2.8 S)"
LIME_FORMULAS: dict[str, tuple[dict[str, float], dict[str, float]]] = {
    f"100 {lime} / (2.8 S + {clay})": (added, {"al2o3": alumina, "fe2o3": iron})
    for lime, added in _LIMES.items()
    for clay, (alumina, iron) in ({"1.18 A + 0.65 F": (1.18, 0.65)} | _CLAYS).items()
} | {_KH: ({"al2o3": -1.65, "fe2o3": -0.35}, {})}
"""By name, the weights of the oxides that are added to CaO, and of those added to 2.8 SiO2."""


class Analyses(NamedTuple):
    """As in `Log`. `formula` is the one of `LIME_FORMULAS` that the sheet was found to follow."""

    moduli: Array
    am: Array | None
    lime_name: str
    formula: str | None


def read_analyses(
    columns: Mapping[str, list[Column]],
    reader: CellReader,
    trusted: Collection[str],
    formula: str | None,
) -> Analyses:
    """One bad value casts doubt on a whole analysis, so all of it becomes NaN.

    A modulus whose key is `trusted` stands even if the oxides disagree. `formula` is tried first.
    """
    lime = "kh" if "kh" in columns else "lsf"
    values = {
        key: parse_numbers(columns[key][0].cells)
        if key in _EXTRAS
        else reader.numbers(columns[key][0])
        for key in POSSIBLE
        if key in columns
    }
    _rescale(values, lime, reader)
    doubtful = np.zeros(len(reader.rows), dtype=bool)
    for key, numbers in values.items():
        low, high = POSSIBLE[key]
        wrong = (numbers < low) | (numbers > high)
        numbers[wrong] = np.nan
        if key not in _EXTRAS:
            reader.reject(columns[key][0], wrong, f"is impossible (outside {low:g} to {high:g})")
            doubtful |= wrong

    oxides = {key: values[key] for key in OXIDES} if all(key in values for key in OXIDES) else None
    found = None
    if oxides:
        usual, silica, alumina = map(np.asarray, LSF.moduli(list(oxides.values())))
        names = (formula or _USUAL, *LIME_FORMULAS)
        limes = {name: _lime(values, *LIME_FORMULAS[name]) for name in names} | {_USUAL: usual}
        limes = {name: each for name, each in limes.items() if np.isfinite(each).any()}
        if lime not in values:
            limes = {_USUAL: usual}
        elif lime == "kh":
            limes = {name: each for name, each in limes.items() if name == _KH}
        if lacking := [key.upper() for key in (lime, "sm") if key not in values]:
            reader.notes.append(Note(f"Computed {' and '.join(lacking)} from the oxides."))
        logged = [columns[key][0] for key in (lime, "sm") if key in values]
        for key, computed in ((lime, limes), ("sm", {"S / (A + F)": silica})):
            if key not in values:
                values[key] = next(iter(computed.values()))
            elif computed:
                given, doubted = (
                    np.where(doubtful, np.nan, values[key]),
                    [] if key in trusted else logged,
                )
                name, wrong = _reconcile(columns[key][0], given, computed, oxides, doubted, reader)
                if name:
                    gaps = np.isnan(values[key]) & ~doubtful & np.isfinite(computed[name])
                    values[key][gaps] = computed[name][gaps]
                    text = "Computed a missing modulus from the oxides"
                    reader.notes += note_rows(text, reader.rows[gaps])
                found, doubtful = name if key == lime else found, doubtful | wrong
        values["am"] = np.where(np.isnan(given := values.get("am", alumina)), alumina, given)
    result = np.column_stack([values[lime], values["sm"]])
    result[doubtful | np.isnan(result).any(axis=1)] = np.nan
    lime_name = "KH" if lime == "kh" or found == _KH else "LSF"
    return Analyses(result, values.get("am"), lime_name, found)


def _rescale(values: dict[str, Array], lime: str, reader: CellReader) -> None:
    if lime in values:
        as_ratio = (values[lime] >= 0.2) & (values[lime] <= 4)
        if typical(values[lime]) > 4:  # among values near 100, a stray SM must not pass for a ratio
            as_ratio &= abs(values[lime] - 1) < 0.3
            reader.notes += note_rows(f"Multiplied {lime.upper()} by 100", reader.rows[as_ratio])
        elif lime == "lsf":
            reader.notes.append(Note("Multiplied LSF by 100, as it is logged as a ratio."))
        values[lime] = np.where(as_ratio, np.round(100 * values[lime], 10), values[lime])
    if "cao" in values and typical(values["cao"]) < 1:
        values |= {key: 100 * values[key] for key in (*OXIDES, "mgo", "so3") if key in values}
        reader.notes.append(Note("Multiplied the oxides by 100, as they are logged as fractions."))


def _lime(
    oxides: Mapping[str, Array], above: Mapping[str, float], below: Mapping[str, float]
) -> Array:
    added = [sum(w * oxides.get(key, np.nan) for key, w in side.items()) for side in (above, below)]
    return 100 * (oxides["cao"] + added[0]) / (2.8 * oxides["sio2"] + added[1])


def _reconcile(
    column: Column,
    given: Array,
    computed: Mapping[str, Array],
    oxides: Mapping[str, Array],
    doubted: list[Column],
    reader: CellReader,
) -> tuple[str | None, Mask]:
    """The formula that gives a modulus from its oxides, if one does, and the rows that defy it.

    If most rows do, the user is asked about the `doubted` columns, unless there are none.
    """
    ratios = {name: given / values for name, values in computed.items()}
    ratios = {name: ratio for name, ratio in ratios.items() if np.isfinite(ratio).any()}
    if not ratios:
        return None, np.zeros(len(given), dtype=bool)
    errors = {name: round(float(np.nanmedian(abs(ratio - 1))), 4) for name, ratio in ratios.items()}
    divisor = oxides["al2o3"] + oxides["fe2o3"] if column.key == "sm" else oxides["sio2"]
    step = max(map(resolution, oxides.values()))
    rounding = resolution(given) / typical(given) / 2 + step / typical(divisor) / 2 + 2e-4
    best = min(errors, key=errors.__getitem__)
    first = next(iter(errors))
    name = first if errors[first] < min(rounding, 2 * errors[best] + 2e-4) else best
    offset = float(np.nanmedian(ratios[name]))
    departures = abs(ratios[name] / offset - 1)
    scatter = float(np.nanmedian(departures))
    if scatter > rounding + 0.004 or abs(offset - 1) > 0.08:
        if not doubted:
            return None, np.zeros(len(given), dtype=bool)
        keep = " ".join(option("--column", each.key, each.heading) for each in doubted)
        drop = " ".join(option("--column", "ignore", each.heading) for each in doubted)
        raise InputError(
            f"{column.heading!r} disagrees with the oxides beside it, by {errors[name]:.1%} as a "
            f"rule, so they are not of the same samples. To go by the moduli, give {keep} or, to "
            f"go by the oxides, {drop}"
        )
    wrong = departures > max(4 * rounding, 8 * scatter, 0.01)
    reader.reject(column, wrong, "disagrees with its oxides")
    if errors[name] > rounding:
        text = f"{column.heading!r} follows a formula that is not known, so no gap in it is filled."
        reader.notes.append(Note(text))
        return None, wrong
    if name != _USUAL and column.key != "sm":
        reader.notes.append(Note(f"{column.heading!r} follows the formula {name}."))
    return name, wrong
