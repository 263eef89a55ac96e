"""A twin: generated months with one plant's gains, drift, targets and limits."""

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rawmill_gym.process.specification import MODULI, Specification
from rawmill_gym.process.table.drift_law import DriftLaw
from rawmill_gym.process.table.generated import STANDARD, GeneratedScenario
from rawmill_gym.support.errors import InputError, check_choice, check_keywords, check_number
from rawmill_gym.support.files import open_document, write_document
from rawmill_gym.support.types import PathLike

_KIND, _VERSION = "twin", 1
_JSON_PADDING = b"\0 \t\r\n\xef\xbb\xbf\xff\xfe"  # white space and byte-order marks


@dataclass(frozen=True)
class SheetMemory:
    """What a twin remembers of the sheet that it came from, so that later ones are read alike.

    Attributes:
        reading: the log's own `reading`.
        lime_name: LSF or KH.
        additive: the heading of the feeder whose gain on SM the twin holds.
        guessed_targets: by modulus, each target that was not given and is not the mill's.
    """

    reading: Mapping[str, Any]
    lime_name: str
    additive: str
    guessed_targets: Mapping[str, float]

    def __post_init__(self) -> None:
        for name in ("reading", "guessed_targets"):
            if not isinstance(value := getattr(self, name), Mapping):
                raise InputError(f"{name} must be an object, not {value!r}.")
        check_choice("lime_name", self.lime_name, ("LSF", "KH"))
        check_keywords(self.guessed_targets, MODULI, "modulus")


@dataclass(frozen=True, kw_only=True)
class Twin(GeneratedScenario):
    """Each month is a plant drawn from within the uncertainty of the identification.

    Attributes:
        evidence: how the twin was found. It is kept for people, and changes no month.
        sheet: changes no month either. A twin that was not identified, or an older one, has none.
    """

    evidence: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    sheet: SheetMemory | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        check_number("sample_hours", self.sample_hours, 0.01, 24)
        kg_lsf, kg_add, kg_clay = self.law.gains
        if kg_lsf == 0 or kg_add == kg_clay:
            raise InputError(f"With gains {self.law.gains}, one of the feeds has no effect.")

    @property
    def reverses_pid(self) -> bool:
        """Whether a feed acts the other way than in the study, so that `pid` runs away."""
        return bool(
            (np.diagonal(self.nominal.gains) * np.diagonal(STANDARD.nominal.gains) < 0).any()
        )

    def body(self) -> dict[str, Any]:
        """What tuned settings and trained agents keep of the twin, as `twin_from` takes it."""
        return {
            "sample_hours": self.sample_hours,
            "specification": self.specification.stored(),
            "law": dataclasses.asdict(self.law),
        } | ({"sheet": dataclasses.asdict(self.sheet)} if self.sheet else {})

    def save(self, path: PathLike) -> None:
        """Write the twin as JSON."""
        write_document(path, _KIND, _VERSION, self.body() | {"evidence": self.evidence})


def is_json(path: PathLike) -> bool:
    """Whether a file is named or starts like a twin."""
    if Path(path).suffix.lower() == ".json":
        return True
    try:
        with open(path, "rb") as file:
            return file.read(1000).lstrip(_JSON_PADDING).startswith(b"{")
    except OSError:
        return False


def read_twin(path: PathLike) -> Twin:
    """Read what `Twin.save` wrote, and perhaps a person edited."""
    with open_document(path, _KIND, _VERSION) as document:
        return twin_from(document, Path(path).name)


def twin_from(body: Mapping[str, Any], name: str) -> Twin:
    """The twin with this `body`. Its name gets a prefix, so as never to be that of a track."""
    return Twin(
        name=f"twin:{name}",
        specification=_complete(
            Specification, body["specification"], STANDARD.specification.stored()
        ),
        law=_complete(DriftLaw, body["law"]),
        sample_hours=body["sample_hours"],
        evidence=dict(body.get("evidence", {})),
        sheet=_complete(SheetMemory, body["sheet"]) if body.get("sheet") else None,
    )


def _complete(settings: Any, given: Mapping[str, Any], names: Collection[str] = ()) -> Any:
    """No field may be left out: its default would be another plant's."""
    names = names or [item.name for item in dataclasses.fields(settings)]
    check_keywords(given, names, "field")
    return settings(**{name: given[name] for name in names})
