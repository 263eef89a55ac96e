"""The moduli of a raw meal. Oxides mix linearly; each modulus is a ratio of two sums of them."""

import functools
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from rawmill_gym.process.arithmetic import Value
from rawmill_gym.process.specification import ALL_MODULI
from rawmill_gym.support.errors import InputError, check_choice, check_number
from rawmill_gym.support.types import Array

OXIDES = ("CaO", "SiO2", "Al2O3", "Fe2O3")
MINOR_OXIDES = ("MgO", "SO3", "K2O", "Na2O", "Cl", "P2O5", "TiO2", "Mn2O3", "MnO", "SrO", "LOI")


@dataclass(frozen=True)
class Chemistry:
    """A plant's moduli. With C, S, A and F the `OXIDES`, by default

        LSF = 100 C / (2.8 S + 1.18 A + 0.65 F),    SM = S / (A + F),    AM = A / F

    Arrays of oxides have those four. Minor oxides that the formula counts as lime are part of C,
    since they come and go with it.

    Attributes:
        numerator, denominator: the lime formula's weights by oxide, without the 100.
    """

    lime_name: str = "LSF"
    numerator: Mapping[str, float] = field(default_factory=lambda: {"CaO": 1.0}, hash=False)
    denominator: Mapping[str, float] = field(
        default_factory=lambda: {"SiO2": 2.8, "Al2O3": 1.18, "Fe2O3": 0.65}, hash=False
    )

    def __post_init__(self) -> None:
        for oxide, weight in self.numerator.items():
            check_number(check_choice("oxide", oxide, OXIDES + MINOR_OXIDES), weight, -100, 100)
        for oxide, weight in self.denominator.items():
            check_number(check_choice("oxide of a denominator", oxide, OXIDES[1:]), weight, 0, 100)
        if not (self.numerator.get("CaO") == 1 and self.denominator.get("SiO2")):
            raise InputError("A lime formula has CaO = 1 above the line, and SiO2 below it.")

    def oxides_of(self, analysis: Sequence[float], minors: Mapping[str, float]) -> list[float]:
        """The four oxides of a material, with its minor ones counted as the formula has it."""
        more = (self.numerator.get(oxide, 0) * share for oxide, share in minors.items())
        return [analysis[0] + sum(more), *analysis[1:]]

    def fractions(self, oxides: Sequence[Value]) -> tuple[tuple[Value, Value], ...]:
        """Numerator and denominator of LSF, SM and AM."""
        lime, silica, alumina, iron = oxides
        bound, (by_silica, by_alumina, by_iron) = self._weights
        for place, weight in bound:
            lime = lime + weight * oxides[place]
        return (
            (100 * lime, by_silica * silica + by_alumina * alumina + by_iron * iron),
            (silica, alumina + iron),
            (alumina, iron),
        )

    def moduli(self, oxides: Sequence[Value]) -> list[Value]:
        """LSF, SM and AM.

        >>> [round(modulus, 1) for modulus in Chemistry().moduli([42.63, 13.93, 3.34, 2.23])]
        [96.0, 2.5, 1.5]
        """
        return [numerator / denominator for numerator, denominator in self.fractions(oxides)]

    @functools.cached_property
    def ratios(self) -> Array:
        """The weights of the numerators and of the denominators, (2, moduli, oxides)."""
        return np.array(self.fractions(list(np.eye(len(OXIDES))))).swapaxes(0, 1).copy()

    def moduli_of(self, oxides: Array) -> Array:
        """`moduli` along the last axis: (..., 4) gives (..., 3)."""
        numerators, denominators = self.ratios
        return (oxides @ numerators.T) / (oxides @ denominators.T)

    def jacobian(self, oxides: Array) -> Array:
        """The derivative of `moduli_of`, (..., 3, 4)."""
        numerators, denominators = self.ratios
        balance = numerators - self.moduli_of(oxides)[..., None] * denominators
        return balance / (oxides @ denominators.T)[..., None]

    def surplus(self, analyses: Array, modulus: str, target: float) -> Array:
        """Numerator less `target` times denominator, for analyses (materials, oxides, ...).

        It mixes linearly, and is 0 for a mix on target. Returns (materials, ...).
        """
        numerator, denominator = self.ratios[:, ALL_MODULI.index(modulus)]
        weights = enumerate(numerator - target * denominator)
        return np.asanyarray(
            sum(weight * analyses[:, oxide] for oxide, weight in weights if weight)
        )

    @functools.cached_property
    def _weights(self) -> tuple[list[tuple[int, float]], list[float]]:
        bound = [(i, self.numerator[o]) for i, o in enumerate(OXIDES) if i and o in self.numerator]
        return bound, [self.denominator.get(oxide, 0.0) for oxide in OXIDES[1:]]


LSF = Chemistry()
KH = Chemistry("KH", {"CaO": 1.0, "Al2O3": -1.65, "Fe2O3": -0.35}, {"SiO2": 2.8})


def mix(shares: Sequence[Value], analyses: Sequence[Sequence[Value]]) -> list[Value]:
    """The oxides of a mix of materials, whose `shares` add up to 1."""
    return [
        functools.reduce(operator.add, map(operator.mul, shares, in_materials))
        for in_materials in zip(*analyses, strict=True)
    ]
