"""One output's blocks and polynomial: the search for them, and how far they can be trusted."""

import math
from typing import NamedTuple

import numpy as np

from rawmill_gym.control.wiener.polynomial import terms_of
from rawmill_gym.support.types import Array, Mask

_STARTING_POLES = (0.3, 0.9)
_LARGEST_REFLECTION = 0.9999
_FOLDS = 5
_PROBES = 128


class Fit(NamedTuple):
    """Blocks (columns, 2, order) on the columns' changes, and a polynomial of their signals.

    Attributes:
        errors: the simulation less the record.
        terms: the polynomial's, (samples, terms).
    """

    blocks: Array
    powers: Array
    centre: Array
    scale: Array
    coefficients: Array
    errors: Array
    terms: Array

    @property
    def gains(self) -> Array:
        """Each block's steady gain."""
        return np.array([top.sum() / _denominator(free).sum() for top, free in self.blocks])

    def terms_at(self, signals: Array) -> Array:
        """The polynomial's terms for the blocks' `signals`, (points, columns)."""
        return terms_of((signals - self.centre) / self.scale, self.powers)


class Trial(NamedTuple):
    """A fit and its test, in the output's units.

    Attributes:
        validation: the root-mean-square error on stretches that were left out.
        doubt: how far off a steady output within the columns' ranges may be.
    """

    fit: Fit
    validation: float
    doubt: float


def try_polynomial(changes: Array, output: Array, order: int, powers: Array) -> Trial:
    """Fit `output` to the columns' `changes` (samples, columns); then again without each fifth."""
    samples, size = changes.shape
    slow = [math.exp(-30 / samples)] * (samples > 1000)
    starts = np.zeros((len(_STARTING_POLES) + len(slow), size, 2, order))
    starts[:, :, 0, 0] = 1.0
    starts[:, :, 1, 0] = -np.arctanh([*_STARTING_POLES, *slow])[:, None]
    everything = np.ones(samples, dtype=bool)
    fits = (_search(start, changes, output, powers, everything, 100) for start in starts)
    fit = min(fits, key=lambda one: one.errors @ one.errors)

    # The opening rest is always kept: it is all that some tests show of their first level.
    opening = changes.any(axis=1).argmax()
    folds = (np.arange(samples) - opening) * _FOLDS // (samples - opening)
    probes = _probes(changes)
    terms, missed, shifts = fit.terms_at(probes * fit.gains), [], []
    for fold in range(_FOLDS):
        other = _search(fit.blocks, changes, output, powers, folds != fold, 15)
        missed.append(other.errors[folds == fold])
        steady = other.terms_at(probes * other.gains) @ other.coefficients
        shifts.append(steady - terms @ fit.coefficients)
    # Refits can agree on what no part of the record shows, so the leverage counts as well.
    _, strengths, directions = np.linalg.svd(fit.terms, full_matrices=False)
    leverage = np.linalg.norm(terms @ directions.T / (strengths + 1e-14 * strengths[0]), axis=1)
    noise = max(fit.errors.std(), 1e-9 * output.std())
    # What a block would add after a step that lasted the whole record is a guess too.
    reached = run_blocks(fit.blocks, np.ones(changes.shape))[-1]
    unseen = (terms - fit.terms_at(probes * reached)) @ fit.coefficients
    doubt = np.max([np.sqrt(np.mean(np.square(shifts), axis=0)), 2 * noise * leverage, abs(unseen)])
    return Trial(fit, math.sqrt(np.mean(np.concatenate(missed) ** 2)), float(doubt))


def run_blocks(blocks: Array, series: Array) -> Array:
    """Run each column of `series` through its block."""
    from scipy.signal import lfilter  # slow to import

    pairs = zip(blocks, series.T, strict=True)
    return np.array([lfilter(top, _denominator(free), column) for (top, free), column in pairs]).T


def _search(
    start: Array, changes: Array, output: Array, powers: Array, kept: Mask, steps: int
) -> Fit:
    """For given blocks the polynomial is a linear fit (variable projection)."""
    from scipy.optimize import least_squares  # slow to import

    def project(parameters: Array) -> Fit:
        blocks = parameters.reshape(start.shape)
        signals = run_blocks(blocks, changes)
        centre, scale = signals.mean(axis=0), np.maximum(signals.std(axis=0), 1e-300)
        terms = terms_of((signals - centre) / scale, powers)
        coefficients = np.linalg.lstsq(terms[kept], output[kept])[0]
        errors = terms @ coefficients - output
        return Fit(blocks, powers, centre, scale, coefficients, errors, terms)

    def residuals(parameters: Array) -> Array:
        # A block's gain is arbitrary. Holding its numerator's length keeps the search regular.
        lengths = np.linalg.norm(parameters.reshape(start.shape)[:, 0], axis=1)
        return np.append(project(parameters).errors[kept], lengths - 1)

    return project(least_squares(residuals, start.ravel(), ftol=1e-6, max_nfev=steps).x)


def _denominator(free: Array) -> Array:
    """Reflection coefficients keep a block stable."""
    denominator = np.ones(1)
    for reflection in _LARGEST_REFLECTION * np.tanh(free):
        longer = np.append(denominator, 0.0)
        denominator = longer + reflection * longer[::-1]
    return denominator


def _probes(changes: Array) -> Array:
    """Points all over the columns' ranges, and at their corners."""
    shares = np.random.default_rng(0).random((_PROBES, changes.shape[1]))
    return changes.min(axis=0) + np.vstack([shares, shares.round()]) * np.ptp(changes, axis=0)
