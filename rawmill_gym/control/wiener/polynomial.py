"""The static map that `identify_wiener` fits."""

import itertools
from dataclasses import dataclass

import numpy as np

from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array

MAX_TERMS = 1024


@dataclass(frozen=True, eq=False)
class Polynomial:
    """A static map in which each output is a polynomial of its own group of signals.

    Attributes:
        powers: of each signal of a group in each term, (terms, group).
        centres, scales: signals enter as (v - centre) / scale, (outputs, group).
        coefficients: (outputs, terms).
    """

    powers: Array
    centres: Array
    scales: Array
    coefficients: Array

    def __call__(self, signals: Array) -> Array:
        groups = signals.reshape(*signals.shape[:-1], *self.centres.shape)
        terms = terms_of((groups - self.centres) / self.scales, self.powers)
        return np.vecdot(terms, self.coefficients)


def terms_of(signals: Array, powers: Array) -> Array:
    """Each term's value (..., terms), for `signals` (..., group)."""
    table = np.polynomial.polynomial.polyvander(signals, powers.max())
    return table[..., np.arange(powers.shape[1]), powers].prod(axis=-1)


def all_powers(signals: int, degree: int, cross_terms: bool) -> Array:
    """The powers (terms, signals) of a polynomial, the constant first."""
    terms = (degree + 1) ** signals if cross_terms else 1 + degree * signals
    if terms > MAX_TERMS:
        raise InputError(
            f"Degree {degree} in {signals} columns gives {terms:,} terms; the limit is "
            f"{MAX_TERMS:,}. Lower the degree or set cross_terms=False."
        )
    if cross_terms:
        return np.array(list(itertools.product(range(degree + 1), repeat=signals)))
    alone = [power * np.eye(signals, dtype=int) for power in range(1, degree + 1)]
    return np.vstack([np.zeros(signals, dtype=int), *alone])
