"""The moduli of a raw meal. Oxides mix linearly; each modulus is a ratio of two sums of them."""

from collections.abc import Sequence

import numpy as np

from rawmill_gym.process.arithmetic import Value
from rawmill_gym.support.types import Array

OXIDES = ("CaO", "SiO2", "Al2O3", "Fe2O3")
MATERIALS = ("limestone", "clay", "additive")
REPORTED = ("lsf", "sm", "am")

FEED_TO_SHARES = np.array([[1.0, 0.0], [-1.0, -1.0], [0.0, 1.0]]) / 100
"""How the materials' shares change with a % of limestone or of additive, clay making way."""


def fractions(oxides: Sequence[Value]) -> tuple[tuple[Value, Value], ...]:
    """Numerator and denominator of LSF, SM and AM, from C, S, A and F in the order of `OXIDES`.

    LSF = 100 C / (2.8 S + 1.18 A + 0.65 F),    SM = S / (A + F),    AM = A / F
    """
    lime, silica, alumina, iron = oxides
    return (
        (100 * lime, 2.8 * silica + 1.18 * alumina + 0.65 * iron),
        (silica, alumina + iron),
        (alumina, iron),
    )


def moduli(oxides: Sequence[Value]) -> list[Value]:
    """LSF, SM and AM.

    >>> [round(modulus, 1) for modulus in moduli([42.63, 13.93, 3.34, 2.23])]
    [96.0, 2.5, 1.5]
    """
    return [numerator / denominator for numerator, denominator in fractions(oxides)]


RATIOS: dict[str, Array] = {
    **dict(zip(REPORTED, np.array(fractions(list(np.eye(4)))), strict=True)),
    "hm": np.array([[1.0, 0, 0, 0], [0, 1, 1, 1]]),
}
"""Each modulus as the weights (2, oxides) of its numerator and its denominator. HM is the older
hydraulic modulus, C / (S + A + F)."""

NUMERATORS, DENOMINATORS = np.stack([RATIOS[name] for name in REPORTED], axis=1)


def moduli_of(oxides: Array) -> Array:
    """`moduli` along the last axis: (..., 4) gives (..., 3)."""
    return (oxides @ NUMERATORS.T) / (oxides @ DENOMINATORS.T)


def moduli_jacobian(oxides: Array) -> Array:
    """The derivative of `moduli_of`, (..., 3, 4)."""
    balance = NUMERATORS - moduli_of(oxides)[..., None] * DENOMINATORS
    return balance / (oxides @ DENOMINATORS.T)[..., None]


def mix(shares: Sequence[Value], analyses: Sequence[Sequence[Value]]) -> list[Value]:
    """The oxides of a mix of the three materials, whose `shares` add up to 1."""
    limestone, clay, additive = shares
    return [
        limestone * in_limestone + clay * in_clay + additive * in_additive
        for in_limestone, in_clay, in_additive in zip(*analyses, strict=True)
    ]


def shares_of(feeds: Array) -> Array:
    """Limestone and additive in %, (..., 2), as the shares of the three materials, (..., 3)."""
    return feeds @ FEED_TO_SHARES.T + (0.0, 1.0, 0.0)


def feed_gains(analyses: Array, feeds: Array) -> Array:
    """The change of LSF and SM (rows) per % of limestone and of additive (columns)."""
    return moduli_jacobian(shares_of(feeds) @ analyses)[:2] @ analyses.T @ FEED_TO_SHARES
