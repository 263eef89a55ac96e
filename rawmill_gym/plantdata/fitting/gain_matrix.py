"""Every feeder's gain on every modulus: the loops that fit them, and what they find."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rawmill_gym.plantdata.fitting import prior
from rawmill_gym.plantdata.fitting.loop import (
    DEVIATIONS,
    GAIN,
    MODEL_ERROR,
    START,
    CrossPrior,
    Loop,
    LoopFit,
)
from rawmill_gym.plantdata.fitting.series import Series
from rawmill_gym.process.gain_matrix.law import SURE_DEVIATIONS
from rawmill_gym.process.specification import Specification
from rawmill_gym.support.types import Array

MOST_PRIOR_SHARE = 0.5
_WIDEST_SPREAD = 1.0


class Gain(NamedTuple):
    """Per % of a feed, with its interval and its standard `error`.

    Attributes:
        expected: by the mass balance.
        prior_share: the share of the knowledge that is the mass balance's, from 0 to 1.
    """

    value: float
    low: float
    high: float
    error: float
    expected: float
    prior_share: float

    @property
    def is_assumed(self) -> bool:
        """Whether the log says less of it than the mass balance does."""
        return self.prior_share > MOST_PRIOR_SHARE


def fit_every_feeder(series: Series, specification: Specification) -> tuple[LoopFit, ...]:
    """A loop for each modulus. Their own feeds are those that should reach the most mixes."""
    typical = np.median(series.moduli, axis=1), np.median(series.feeds, axis=0)
    gains, spreads = prior.balance_matrix(series.log, *typical)
    expected = _own_feeds(series, specification, gains, spreads)
    fits = _fit_loops(series, expected, gains, spreads)
    if all(abs(gains[pair]) >= SURE_DEVIATIONS * spreads[pair] for pair in enumerate(expected)):
        return fits
    # Where the headings leave a material open, only the log can tell which modulus it serves.
    found = np.array([[(each.value, each.error) for each in row] for row in gain_matrix(fits)])
    shown = _own_feeds(series, specification, found[..., 0], found[..., 1])
    return fits if shown == expected else _fit_loops(series, shown, gains, spreads)


def _sizes(gains: Array, spreads: Array) -> Array:
    return np.maximum(abs(gains), spreads / SURE_DEVIATIONS)


def _own_feeds(
    series: Series, specification: Specification, gains: Array, spreads: Array
) -> tuple[int, ...]:
    sizes = _sizes(gains, spreads)
    reach = sizes * np.subtract(specification.feed_high, specification.feed_low)
    reach[0] = sizes[0] * (series.feeds.std(axis=0) + 1e-6)  # LSF's gain must show in the log
    choices = itertools.permutations(range(gains.shape[1]), len(gains))
    return max(choices, key=lambda feeds: reach[:, feeds].diagonal().prod())


def _fit_loops(
    series: Series, own_feeds: Sequence[int], gains: Array, spreads: Array
) -> tuple[LoopFit, ...]:
    sizes = _sizes(gains, spreads)
    fits: list[LoopFit] = []
    for index, own in enumerate(own_feeds):
        priors = map(CrossPrior, itertools.count(), gains[index], spreads[index])
        gain, spread = gains[index, own], spreads[index, own]
        loop = Loop(
            series,
            index,
            own,
            math.copysign(sizes[index, own], gain),
            tuple(each for each in priors if each.feed != own),
            tuple(fit.path for fit in fits),
            float(np.clip(spread / sizes[index, own], prior.GAIN_SPREAD, _WIDEST_SPREAD)),
        )
        if abs(gain) < SURE_DEVIATIONS * spread:  # the material leaves even the sign open
            opposite = dataclasses.replace(loop, expected_gain=-loop.expected_gain)
            if opposite.misfit() + 2 * (gain / spread) ** 2 < loop.misfit():
                loop = opposite
        fits.append(LoopFit(loop, loop.peak()))
    return tuple(fits)


def gain_matrix(fits: Sequence[LoopFit]) -> list[list[Gain]]:
    """By modulus and feed.

    A loop takes the earlier moduli's disturbances as known, so it inherits their gains' errors.
    And the moduli are ratios: the more that they swing, the less does one gain hold throughout.
    """
    moduli = fits[0].loop.series.moduli
    curve = float(np.max(moduli.std(axis=1) / moduli.mean(axis=1)))
    matrix: list[list[Gain]] = []
    for fit in fits:
        loop, path, row = fit.loop, fit.path, {}
        errors = np.reshape(
            [[gain.error for gain in each] for each in matrix], (-1, len(loop.cross) + 1)
        )
        inherited = np.sqrt(loop.shared_weights(fit.point) ** 2 @ errors**2)
        error = math.hypot(
            path.gain * fit.gain_uncertainty, path.gain * curve, inherited[loop.feed]
        )
        margin = math.exp(DEVIATIONS * error / abs(path.gain))
        low, high = sorted((path.gain / margin, path.gain * margin))
        share = fit.prior_share(GAIN)
        row[loop.feed] = Gain(path.gain, low, high, error, loop.expected_gain, share)
        for place, (feed, centre, spread) in enumerate(loop.cross, START.stop):
            gain = path.gains[feed]
            of_form = math.hypot(MODEL_ERROR, curve) * max(abs(gain), abs(centre))
            error = math.hypot(spread * fit.spread(place), of_form, inherited[feed])
            low, high = gain - DEVIATIONS * error, gain + DEVIATIONS * error
            row[feed] = Gain(gain, low, high, error, float(centre), fit.prior_share(place))
        matrix.append([row[feed] for feed in sorted(row)])
    return matrix
