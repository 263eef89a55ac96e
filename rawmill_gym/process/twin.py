"""What all twins share: their evidence, their memory of the sheet, and their file."""

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from rawmill_gym.process.plant import PERIOD_RANGE, Scenario
from rawmill_gym.process.specification import MODULI, STUDY_NAMES, Specification
from rawmill_gym.support.errors import InputError, check_choice, check_keywords, check_number
from rawmill_gym.support.files import write_document
from rawmill_gym.support.types import PathLike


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
class AnyTwin(Scenario):
    """Each month is a plant drawn from within the uncertainty of the identification.

    Attributes:
        law: of its months, a dataclass that each kind of twin has its own of.
        evidence: how the twin was found. It is kept for people, and changes no month.
        sheet: changes no month either. A twin that was not identified, or an older one, has none.
    """

    VERSION: ClassVar[int]
    LAW: ClassVar[type]

    law: Any
    evidence: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    sheet: SheetMemory | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        check_number("sample_hours", self.sample_hours, *PERIOD_RANGE)

    @property
    def reverses_pid(self) -> bool:
        """Whether a feed acts the other way than `pid` expects, so that it runs away."""
        return False

    def body(self) -> dict[str, Any]:
        """What tuned settings and trained agents keep of the twin, as `from_body` takes it."""
        return (
            ({"version": self.VERSION} if self.VERSION > 1 else {})
            | {
                "sample_hours": self.sample_hours,
                "specification": self.specification.stored(),
                "law": dataclasses.asdict(self.law),
            }
            | ({"sheet": dataclasses.asdict(self.sheet)} if self.sheet else {})
        )

    def save(self, path: PathLike) -> None:
        """Write the twin as JSON."""
        write_document(path, "twin", self.VERSION, self.body() | {"evidence": self.evidence})

    @classmethod
    def from_body(cls, body: Mapping[str, Any], name: str) -> Self:
        """Its name gets a prefix, so as never to be that of a track."""
        optional = STUDY_NAMES.keys() - ({"feeds"} if cls.VERSION > 1 else set())
        return cls(
            name=f"twin:{name}",
            specification=_complete(Specification, body["specification"], optional),
            law=_complete(cls.LAW, body["law"]),
            sample_hours=body["sample_hours"],
            evidence=dict(body.get("evidence", {})),
            sheet=_complete(SheetMemory, body["sheet"]) if body.get("sheet") else None,
        )


def scaled_law(law: Any, factors: Mapping[str, float]) -> Any:
    """A twin's law with those of these fields that it has multiplied."""
    changes = {
        name: np.multiply(getattr(law, name), factor).tolist()
        for name, factor in factors.items()
        if hasattr(law, name)
    }
    return dataclasses.replace(law, **changes)


def _complete(settings: Any, given: Mapping[str, Any], optional: Collection[str] = ()) -> Any:
    """No other field may be left out: its default would be another plant's."""
    names = [item.name for item in dataclasses.fields(settings)]
    check_keywords(given, names, "field")
    return settings(**{n: given[n] for n in names if n in given or n not in optional})
