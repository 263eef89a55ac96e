"""A user's own plant, as a TOML file. Keys may be in any case.

Version 1 changes the limestone, clay and additive of its `base` scenario. Version 2 names its own
materials and targets, and takes only the mill and its instruments from the base.
"""

import dataclasses
import tomllib
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rawmill_gym.process.oxide import laws
from rawmill_gym.process.oxide.chemistry import KH, LSF, MINOR_OXIDES, OXIDES, Chemistry
from rawmill_gym.process.oxide.laws import NO_LIMITS, Material
from rawmill_gym.process.oxide.plant import OxidePlant
from rawmill_gym.process.oxide.raw_mix import HELD_RANGE
from rawmill_gym.process.oxide.scenario import OXIDE_SCENARIOS, OxideScenario
from rawmill_gym.process.plant import named_scenario
from rawmill_gym.process.specification import (
    ALL_MODULI,
    MODULI,
    REST,
    USUAL_BANDS,
    Specification,
    check_material_names,
    lime_band_in_points,
    lime_in_points,
)
from rawmill_gym.support.errors import (
    InputError,
    check_choice,
    check_integer,
    check_keywords,
    check_number,
)
from rawmill_gym.support.files import document_kind, read_bytes
from rawmill_gym.support.types import PathLike

FORMAT, VERSION = "rawmill-gym/plant", 2
MAX_BYTES = 1_000_000

_LAWS: dict[str, Any] = {
    "mill": laws.Grinding,
    "variation": laws.Variation,
    "laboratory": laws.Laboratory,
    "quarry": laws.Quarry,
    "faults": laws.Faults,
    "analyser": laws.Analyser,
    "market": laws.Market,
}
_DELAYS = ("lab_delay_hours", "silo_hours")
_OXIDE_OF_KEY = {oxide.lower(): oxide for oxide in OXIDES + MINOR_OXIDES}
_MATERIAL_KEYS = ("price", "slow_drift", "fast_drift")
_FORMULA_KEYS = ("formula", "numerator", "denominator")


@dataclass(frozen=True)
class PlantFile:
    """What a file says, whether or not the plant can reach its targets or be simulated.

    Attributes:
        targets, bands: by modulus, those that it has.
        delays: the `Specification`'s.
    """

    plant: OxidePlant
    targets: dict[str, float]
    bands: dict[str, float]
    delays: dict[str, float]
    has_own_materials: bool = False

    def specification(self) -> Specification:
        plant = self.plant
        moduli = ALL_MODULI if "am" in self.targets else MODULI
        if lacking := [f"[{key}]" for key in moduli if key not in self.targets]:
            raise InputError(f"To be simulated, the plant needs a target in {lacking[0]}.")
        if len(plant.materials) <= len(moduli):
            raise InputError("Three materials cannot hold three moduli. Add one, or drop [am].")
        feeds = [material for material in plant.materials if material.name != plant.rest]
        if unlimited := [feed.name for feed in feeds if feed.limits == NO_LIMITS]:
            raise InputError(
                f"To be simulated, each material but the rest ({plant.rest}) needs its feeder's "
                f"limits, as in limits = [0, 5]. Give them for {', '.join(unlimited)}."
            )
        fixed = [feed.name for feed in feeds if feed.limits[0] == feed.limits[1]]
        if len(feeds) - len(fixed) < len(moduli):
            raise InputError(
                f"To be simulated, the plant needs a feeder that can move for each of its "
                f"{len(moduli)} moduli. Give {' or '.join(fixed)} a lower limit below its upper."
            )
        low, high = zip(*(feed.limits for feed in feeds), strict=True)
        high = tuple(
            most + HELD_RANGE * (least == most) for least, most in zip(low, high, strict=True)
        )
        return Specification(
            tuple(self.targets[key] for key in moduli),
            tuple((USUAL_BANDS | self.bands)[key] for key in moduli),
            low,
            high,
            feeds=plant.feeds,
            rest=plant.rest,
            lime_name=plant.chemistry.lime_name,
            has_own_materials=self.has_own_materials,
            **self.delays,
        )


def load_oxide_scenario(source: PathLike, min_correlation: object = None) -> OxideScenario:
    """A named scenario, or the one in a plant file. Only tables have a `min_correlation`."""
    if named := named_scenario(source, OXIDE_SCENARIOS, "a plant's TOML file"):
        return named
    file = read_plant(source)
    plant = file.plant
    with _within(f"{source}:"):
        scenario = OxideScenario(
            name=Path(source).name, plant=plant, specification=file.specification()
        )
    unheld = [*[plant.rest] * (plant.materials[plant.rest_place].limits != NO_LIMITS)]
    if unheld := [*unheld, *plant.upper_limits]:
        warnings.warn(
            f"{source}: the limits of {', '.join(unheld)} hold for the nominal mix only. In a "
            "simulated month nothing keeps to them.",
            stacklevel=2,
        )
    return scenario


def read_plant(path: PathLike) -> PlantFile:
    data = read_bytes(path, MAX_BYTES)
    if document_kind(path) == "twin":
        raise InputError(
            f"{path} is a twin, which has gains but no materials, and this needs a plant's TOML "
            "file. A twin works in RawMill-v0: as --scenario on the standard, stable and silo "
            "tracks, and in `rawmill advise`."
        )
    with _within(f"{path}:"):
        document = _parse(data)
        is_first = _version(document) == 1
        base_name = str(document.get("base", "standard")).lower()
        base = OXIDE_SCENARIOS[check_choice("base", base_name, OXIDE_SCENARIOS)]
        file = _first_version(document, base) if is_first else _second_version(document)
        parts, delays = {}, {name: getattr(base.specification, name) for name in _DELAYS}
        for name, kind in _LAWS.items():
            law = getattr(base.plant, name)
            with _table(document, name) as table:
                if name in document:
                    law = law or kind()
                    check_keywords(table, (*vars(law), *(_DELAYS * (name == "mill"))), "key")
                    delays |= _take(table, _DELAYS)
                if isinstance(law, laws.Faults):
                    table = _blockages(law, file.plant) | table
                parts[name] = law and dataclasses.replace(law, **table)
        file = dataclasses.replace(
            file, plant=dataclasses.replace(file.plant, **parts), delays=delays
        )
        if is_first:
            file.specification()
        return file


def _first_version(document: dict[str, Any], base: OxideScenario) -> PlantFile:
    plant, specification = base.limited_plant, base.specification
    if "materials" in document or not specification.is_study:
        raise InputError("Named [materials], and the base five-feeders, need version = 2.")
    check_keywords(document, ("format", "version", "base", *plant.names, *MODULI, *_LAWS), "key")
    materials = []
    for material in plant.materials:
        with _table(document, material.name) as table:
            limits = ("limits",) * (material.name != REST)
            check_keywords(table, (*map(str.lower, OXIDES), *_MATERIAL_KEYS, *limits), "key")
            analysis = _analysis(table) if table.keys() & _OXIDE_OF_KEY else material.analysis
            materials.append(dataclasses.replace(material, analysis=analysis, **table))
    aims: dict[str, dict[str, float]] = {"target": {}, "band": {}}
    for key, *usual in zip(MODULI, specification.targets, specification.bands, strict=True):
        with _table(document, key) as table:
            check_keywords(table, aims, "key")
            for (name, values), default in zip(aims.items(), usual, strict=True):
                values[key] = check_number(name, table.get(name, default), 0.001, 1e6)
    plant = OxidePlant(tuple(materials))
    return PlantFile(plant, aims["target"], aims["band"], {})


def _second_version(document: dict[str, Any]) -> PlantFile:
    own = ("format", "version", "base", "materials", "rest", "upper_limits")
    if "materials" not in document:
        raise InputError("Version 2 lists its materials, each in a table [materials.NAME].")
    check_keywords(document, (*own, *ALL_MODULI, *_LAWS), "key")
    with _table(document, "materials") as tables:
        check_material_names(tuple(tables))
    materials = tuple(_material(name, tables) for name in tables)
    targets, bands, chemistry = {}, {}, LSF
    for key in (key for key in ALL_MODULI if key in document):
        with _table(document, key) as table:
            check_keywords(table, ("target", "band", *_FORMULA_KEYS * (key == "lsf")), "key")
            targets[key] = check_number("target", table.get("target"), 0.001, 1e6)
            if "band" in table:
                bands[key] = check_number("band", table["band"], 1e-6, 1e6)
            if key == "lsf":
                chemistry = _chemistry(table)
                if key in bands:
                    bands[key] = _lime_band(bands[key], targets[key])
                targets[key] = lime_in_points(targets[key])
    with _table(document, "upper_limits") as table:
        upper_limits = _by_oxide(table, MINOR_OXIDES)
    rest = _rest(materials, document.get("rest"))
    return PlantFile(OxidePlant(materials, rest, chemistry, upper_limits), targets, bands, {}, True)


def _lime_band(band: float, target: float) -> float:
    """In points. A small band beside a target in points could be on either scale."""
    points = lime_band_in_points(band)
    if points != band and lime_in_points(target) == target:
        raise InputError(
            f"Beside a target of {target:g}, a band of {band:g} could be {band:g} or {points:g} "
            f"points. For the first, write target = {target / 100:g} and band = {band / 100:g}; "
            f"for the second, band = {points:g}."
        )
    return points


def _material(name: str, tables: dict[str, Any]) -> Material:
    """Unless it says how it drifts, it does so like the likest material of `five-feeders`."""
    with _table(tables, name, f"[materials.{name}]") as table:
        if "\N{REPLACEMENT CHARACTER}" in name:
            raise InputError("This name cannot be read. Save the file as UTF-8.")
        check_keywords(table, (*_OXIDE_OF_KEY, *_MATERIAL_KEYS, "limits"), "key")
        analysis = _analysis(table)
        minors = _by_oxide(_take(table, _OXIDE_OF_KEY), MINOR_OXIDES)
        known = OXIDE_SCENARIOS["five-feeders"].plant
        alike = known.materials[_likest(Material(name, analysis), known)]
        drifts: dict[str, Any] = {"slow_drift": alike.slow_drift, "fast_drift": alike.fast_drift}
        return Material(name, analysis, minors=minors, **drifts | table)


def _likest(material: Material, base: OxidePlant) -> int:
    return int(np.linalg.norm(base.analyses - material.analysis, axis=1).argmin())


def _blockages(faults: laws.Faults, plant: OxidePlant) -> dict[str, Any]:
    """The study's materials', for each by its name or else by what it resembles."""
    base = OxidePlant()
    places = [
        base.names.index(each.name) if plant.names == base.names else _likest(each, base)
        for each in plant.materials
    ]
    return {n: [getattr(faults, n)[i] for i in places] for n in ("blocked_share", "blocked_loss")}


def _rest(materials: tuple[Material, ...], given: Any) -> str:
    """As given; or the only one with no limits; or, limestone aside, the one with most room."""
    names = {material.name.lower(): material.name for material in materials}
    if given is not None:
        return names[check_choice("rest", str(given).lower(), names)]
    unlimited = [material for material in materials if material.limits == NO_LIMITS]
    others = sorted(materials, key=lambda material: material.analysis[0])[:-1]
    candidates = unlimited if len(unlimited) == 1 else others
    return max(candidates, key=lambda m: (m.limits[1], min(m.analysis[1] / 3, m.analysis[2]))).name


def _chemistry(table: dict[str, Any]) -> Chemistry:
    formulas = {"lsf": LSF, "kh": KH}
    chemistry = formulas[
        check_choice("formula", str(table.get("formula", "lsf")).lower(), formulas)
    ]
    for part in (part for part in ("numerator", "denominator") if part in table):
        with _table(table, part, part) as weights:
            own: dict[str, Any] = {part: _by_oxide(weights, OXIDES + MINOR_OXIDES)}
            chemistry = dataclasses.replace(chemistry, **own)
    return chemistry


def _analysis(table: dict[str, Any]) -> tuple[float, ...]:
    if lacking := [oxide for oxide in OXIDES if oxide.lower() not in table]:
        raise InputError(f"An analysis needs all four oxides, but this lacks {', '.join(lacking)}.")
    return tuple(table.pop(oxide.lower()) for oxide in OXIDES)


def _by_oxide(table: dict[str, Any], oxides: Collection[str]) -> dict[str, float]:
    check_keywords(table, [oxide.lower() for oxide in oxides], "oxide")
    return {_OXIDE_OF_KEY[key]: value for key, value in table.items()}


def _take(table: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
    return {key: table.pop(key) for key in keys if key in table}


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place} {error}") from error


@contextmanager
def _table(document: dict[str, Any], name: str, place: str = "") -> Iterator[dict[str, Any]]:
    """A copy of a table, empty if there is none. Errors say where they arose."""
    with _within(place or f"[{name}]"):
        table = document.get(name, {})
        if not isinstance(table, dict):
            raise InputError(f"must be a table of keys, not {table!r}.")
        yield dict(table)


def _parse(data: bytes) -> dict[str, Any]:
    # Bytes of an unknown code page are harmless in comments, and refused in names.
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    text = data.decode(encoding, errors="replace").replace("\N{NO-BREAK SPACE}", " ")
    try:
        return _lower_keys(tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n")))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"This is not TOML: {error}. Numbers take a decimal point, and text straight quotes."
        ) from error


def _lower_keys(table: dict[str, Any], are_names: bool = False) -> dict[str, Any]:
    """Materials keep their names as they are written."""
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        if key.lower() in map(str.lower, lowered):
            raise InputError(f"The key {key!r} is given twice.")
        if isinstance(value, dict):
            value = _lower_keys(value, key.lower() == "materials" and not are_names)
        lowered[key if are_names else key.lower()] = value
    return lowered


def _version(document: dict[str, Any]) -> int:
    if document.get("format") != FORMAT or "version" not in document:
        raise InputError(
            f'A plant file starts with the lines format = "{FORMAT}" and version = {VERSION}.'
        )
    if check_integer("version", document["version"], 1) > VERSION:
        raise InputError(
            f"The plant format version is {document['version']!r}, but this rawmill-gym reads "
            f"up to version {VERSION}. Upgrade the package."
        )
    return int(document["version"])
