"""A user's own plant, as a TOML file. What the file leaves out is as in its `base` scenario."""

import dataclasses
import os
import tomllib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rawmill_gym.process.oxide.chemistry import MATERIALS, OXIDES
from rawmill_gym.process.oxide.laws import (
    Analyser,
    Faults,
    Grinding,
    Laboratory,
    Market,
    Material,
    Quarry,
    Variation,
)
from rawmill_gym.process.oxide.plant import OxidePlant
from rawmill_gym.process.oxide.scenario import OXIDE_SCENARIOS, OxideScenario
from rawmill_gym.process.specification import FEEDS, MODULI, Specification
from rawmill_gym.support.errors import (
    InputError,
    check_choice,
    check_integer,
    check_keywords,
    check_number,
    check_pair,
    describe_unknown,
)
from rawmill_gym.support.files import document_kind, read_bytes
from rawmill_gym.support.types import PathLike

FORMAT, VERSION = "rawmill-gym/plant", 1
MAX_BYTES = 1_000_000

_LAWS: dict[str, Any] = {
    "mill": Grinding,
    "variation": Variation,
    "laboratory": Laboratory,
    "quarry": Quarry,
    "faults": Faults,
    "analyser": Analyser,
    "market": Market,
}
_DELAYS = ("lab_delay_hours", "silo_hours")
_OXIDE_KEYS = tuple(oxide.lower() for oxide in OXIDES)


def load_oxide_scenario(source: PathLike, min_correlation: object = None) -> OxideScenario:
    """A named scenario, or the one in a plant file. Only tables have a `min_correlation`."""
    if isinstance(source, str) and source in OXIDE_SCENARIOS:
        return OXIDE_SCENARIOS[source]
    if not isinstance(source, str | os.PathLike) or not os.path.exists(source):
        raise InputError(
            describe_unknown("scenario", str(source), OXIDE_SCENARIOS)
            + " It can also be the path of a plant's TOML file, but there is no such file."
        )
    plant, specification = read_plant(source)
    with _within(f"{source}:"):
        return OxideScenario(name=Path(source).name, plant=plant, specification=specification)


def read_plant(path: PathLike) -> tuple[OxidePlant, Specification]:
    """The plant of a file, whether or not it can reach its targets. Keys may be in any case."""
    data = read_bytes(path, MAX_BYTES)
    if document_kind(path) == "twin":
        raise InputError(
            f"{path} is a twin, which has gains but no materials, and this needs a plant's TOML "
            "file. A twin works in RawMill-v0: as --scenario on the standard, stable and silo "
            "tracks, and in `rawmill advise`."
        )
    with _within(f"{path}:"):
        document = _parse(data)
        _check_format(document)
        check_keywords(document, ("format", "version", "base", *MATERIALS, *MODULI, *_LAWS), "key")
        base_name = str(document.get("base", "standard")).lower()
        base = OXIDE_SCENARIOS[check_choice("base", base_name, OXIDE_SCENARIOS)]
        parts, aims = dict(vars(base.plant)), dataclasses.asdict(base.specification)
        for name in (name for name in (*MATERIALS, *MODULI, *_LAWS) if name in document):
            with _within(f"[{name}]"):
                _apply(name, document[name], parts, aims)
        return OxidePlant(**parts), Specification(**aims)


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place} {error}") from error


def _parse(data: bytes) -> dict[str, Any]:
    # Every key and value is ASCII, so bytes of an unknown code page can only be in comments.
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


def _lower_keys(table: dict[str, Any]) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        if key.lower() in lowered:
            raise InputError(f"The key {key!r} is given twice.")
        lowered[key.lower()] = _lower_keys(value) if isinstance(value, dict) else value
    return lowered


def _check_format(document: dict[str, Any]) -> None:
    if document.get("format") != FORMAT or "version" not in document:
        raise InputError(
            f'A plant file starts with the lines format = "{FORMAT}" and version = {VERSION}.'
        )
    if check_integer("version", document["version"], 1) > VERSION:
        raise InputError(
            f"The plant format version is {document['version']!r}, but this rawmill-gym reads "
            f"up to version {VERSION}. Upgrade the package."
        )


def _apply(name: str, table: Any, parts: dict[str, Any], aims: dict[str, Any]) -> None:
    """Put one table of the file into the plant's `parts` and the specification's `aims`."""
    if not isinstance(table, dict):
        raise InputError(f"must be a table of keys, not {table!r}.")
    if name in MODULI:
        check_keywords(table, ("target", "band"), "key")
        for key, value in table.items():
            number = check_number(key, value, 0.001, 1e6)
            aims[f"{key}s"] = _with(aims[f"{key}s"], MODULI.index(name), number)
    elif name in MATERIALS:
        limits = ("limits",) if name in FEEDS else ()  # clay is the rest
        check_keywords(table, (*_OXIDE_KEYS, "price", "slow_drift", "fast_drift", *limits), "key")
        if "limits" in table:
            given = check_pair("limits", table.pop("limits"), 0, 100)
            for key, limit in zip(("feed_low", "feed_high"), given, strict=True):
                aims[key] = _with(aims[key], FEEDS.index(name), limit)
        parts[name] = _material(parts[name], table)
    else:
        law = parts[name] or _LAWS[name]()
        check_keywords(table, (*vars(law), *(_DELAYS if name == "mill" else ())), "key")
        aims.update(_take(table, _DELAYS))
        parts[name] = dataclasses.replace(law, **table)


def _material(base: Material, table: dict[str, Any]) -> Material:
    analysis = _take(table, _OXIDE_KEYS)
    lacking = [oxide for oxide in OXIDES if oxide.lower() not in analysis]
    if analysis and lacking:  # the base's value would be a wrong guess that nobody notices
        raise InputError(f"An analysis needs all four oxides, but this lacks {', '.join(lacking)}.")
    return dataclasses.replace(base, analysis=tuple(analysis.values()) or base.analysis, **table)


def _take(table: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
    return {key: table.pop(key) for key in keys if key in table}


def _with(pair: tuple[float, ...], position: int, value: float) -> tuple[float, ...]:
    return (*pair[:position], value, *pair[position + 1 :])
