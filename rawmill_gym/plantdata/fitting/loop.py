"""One fit of a loop over a whole log, feed response and noise together.

    modulus = level + sum over the feeds of gain response(feed; T0, Td) + noise

Under feedback the feed follows the noise, so least squares is biased. The likelihood of this
model is not, as long as a feed depends only on earlier results (the direct prediction-error
method). What separates the gain from the drift is then the form of the noise, in `noise.py`.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from rawmill_gym.plantdata.fitting import prior
from rawmill_gym.plantdata.fitting.noise import Noise, NoiseFilter
from rawmill_gym.plantdata.fitting.posterior import Posterior
from rawmill_gym.plantdata.fitting.series import Series
from rawmill_gym.support.types import Array

# A point holds: the logarithms of the gain and of the mean delay 2 T0 + Td; the logit of 2 T0's
# share in it; the logarithms of the noise's sizes and hours; the weights of a run's first feed
# and first result in its starting drift; then the cross gains, the weights of the earlier moduli's
# disturbances, and last the gain of each side feed. These are in units of their priors' spread.
GAIN, MEAN_DELAY, LAG_SHARE = range(3)
SIZES, HOURS, START = slice(3, 6), slice(6, 9), slice(9, 11)
FAST_HOURS = HOURS.start + 1

CONFIDENCE = 0.95
DEVIATIONS = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)
# No mill has exactly the model's form, and more data do not mend that. This allowance on the gain
# is fitted: it is about the bias found on the package's two plants.
MODEL_ERROR = 0.08
_WARM_UP_SAMPLES = 3000
_DRAWS = 4000


class Estimate(NamedTuple):
    """A value with its interval at the level `CONFIDENCE`."""

    value: float
    low: float
    high: float


class Path(NamedTuple):
    """A modulus's `gains` per % of each input, of which `feed` is its own, and lags in hours."""

    gains: tuple[float, ...]
    feed: int
    time_constant: float
    dead_time: float

    @property
    def gain(self) -> float:
        return self.gains[self.feed]

    @property
    def cross_gain(self) -> float:
        """With two feeds, the limestone's on SM."""
        return self.gains[0] if self.feed else 0.0

    def effect(self, series: Series) -> Array:
        """What the feeds add to the modulus, (used,)."""
        return series.effect(self.gains, self.time_constant, self.dead_time)


class CrossPrior(NamedTuple):
    """The normal prior of another `feed`'s gain on a loop's modulus."""

    feed: int
    centre: float
    spread: float


@dataclass(frozen=True)
class Loop:
    """The modulus at `index` with its own `feed`, and the other feeds that act on it.

    Attributes:
        expected_gain: the centre of the own feed's prior. The gain keeps that sign.
        earlier: the paths of the moduli before it. Their feeds follow their disturbances, which
            disturb this one too; with those in the model, they are not mistaken for an effect.
        acts: false for the rival model, in which the own feed has no effect.
    """

    series: Series
    index: int
    feed: int
    expected_gain: float
    cross: tuple[CrossPrior, ...] = ()
    earlier: tuple[Path, ...] = ()
    gain_spread: float = prior.GAIN_SPREAD
    acts: bool = True

    def path(self, point: Array) -> Path:
        delay, share = math.exp(point[MEAN_DELAY]), float(expit(point[LAG_SHARE]))
        gains, sides = np.zeros(self.series.inputs.shape[1]), self.series.sides
        gains[self.feed] = math.copysign(math.exp(point[GAIN]), self.expected_gain) * self.acts
        for place, (feed, _, spread) in enumerate(self.cross, START.stop):
            gains[feed] = point[place] * spread
        gains[sides.start :] = (
            point[len(point) - len(sides) :] * prior.SIDE_GAIN_SPREADS[self.index]
        )
        return Path(tuple(gains.tolist()), self.feed, delay * share / 2, delay * (1 - share))

    def shared_weights(self, point: Array) -> Array:
        """How much of each `earlier` modulus's disturbance shows in this one."""
        count = len(self.earlier)
        return point[START.stop + len(self.cross) :][:count] * prior.SHARED_SPREADS[:count]

    def disturbance(self, point: Array) -> Array:
        """What is left for the noise to explain, about its mean."""
        left = self.series.moduli[self.index] - self.path(point).effect(self.series)
        if self.earlier:
            left -= self.shared_weights(point) @ self._earlier_disturbances
        left -= self.starting_drift(point)
        return left - left.mean()

    def starting_drift(self, point: Array) -> Array:
        """The fast drift with which each run began, as far as its first row betrays it, (used,).

        The feed that a run starts with was chosen to cancel the drift of that moment, and the
        next moves follow its first result. Left out, both would pass for the feed's effect.
        """
        ages, clues = self._starts
        return point[START] @ clues * np.exp(ages / -math.exp(point[FAST_HOURS]))

    @functools.cached_property
    def _starts(self) -> tuple[Array, Array]:
        series = self.series
        first = series.first_of_run
        feed, modulus = series.feeds[series.used, self.feed], series.moduli[self.index]
        clues = [self.expected_gain * (feed[first] - feed.mean()), modulus[first] - modulus.mean()]
        return (series.used - series.used[first]) * series.log.sample_hours, np.array(clues)

    @functools.cached_property
    def _earlier_disturbances(self) -> Array:
        effects = [path.effect(self.series) for path in self.earlier]
        return self.series.moduli[: len(effects)] - effects

    @functools.cached_property
    def posterior(self) -> Posterior:
        series = self.series
        disturbance = functools.lru_cache(4)(lambda *point: self.disturbance(np.array(point)))
        filter_of = functools.lru_cache(2)(lambda noise: NoiseFilter(noise, series.gaps))

        def predict(point: Array) -> tuple[Array, Array]:
            without_noise = point.copy()
            without_noise[SIZES.start : HOURS.stop] = 0
            without_noise[FAST_HOURS] = point[FAST_HOURS]
            return series.score(filter_of(noise_at(point)), disturbance(*without_noise))

        modulus, period = series.moduli[self.index], series.log.sample_hours
        size = math.log(max(modulus.std(), 1e-3 * modulus.mean()))
        gain, delay = math.log(abs(self.expected_gain)), math.log(prior.MEAN_DELAY_HOURS)
        longest = math.log(max(6.0, 3 * period))
        rows = [
            (gain, self.gain_spread, gain - 3, gain + 3),
            (delay, prior.MEAN_DELAY_SPREAD, delay - 3, longest),
            (0.0, prior.LAG_SHARE_SPREAD, -4, 4),
            *[(size, prior.NOISE_SIZE_SPREAD, size - 5, size + 4)] * 3,
            *((t, prior.NOISE_HOURS_SPREAD, t - 3, t + 3) for t in np.log(prior.NOISE_HOURS)),
            *[(0.0, 1.0, -5, 5)] * 2,
        ]
        rows += [(centre / spread, 1, -20, 20) for _, centre, spread in self.cross]
        rows += [(0, 1, -20, 20)] * (len(self.earlier) + len(series.sides))
        return Posterior(predict, *np.array(rows, dtype=float).T)

    def on(self, series: Series) -> "Loop":
        """The same loop on other data."""
        return dataclasses.replace(self, series=series)

    def misfit(self) -> float:
        """The least cost on the log's start, by which to choose between rival priors."""
        start = self.on(self.series.part(0, min(len(self.series), _WARM_UP_SAMPLES)))
        return start.posterior.cost(start.peak(start.posterior.centre))

    def peak(self, start: Array | None = None) -> Array:
        """The most probable point. Without a `start`, a quick and a slow mill are both tried."""
        if start is not None:
            return self.posterior.peak(start)
        if len(self.series) > _WARM_UP_SAMPLES:
            return self.peak(self.on(self.series.part(0, _WARM_UP_SAMPLES)).peak())
        slow = self.posterior.centre.copy()
        slow[MEAN_DELAY] += 1.2
        return min(map(self.peak, (self.posterior.centre, slow)), key=self.posterior.cost)


def noise_at(point: Array) -> Noise:
    """The noise model that a point holds."""
    return Noise(tuple(np.exp(point[SIZES]).tolist()), tuple(np.exp(point[HOURS]).tolist()))


@dataclass(frozen=True)
class LoopFit:
    """A loop at its most probable `point`."""

    loop: Loop
    point: Array

    @property
    def path(self) -> Path:
        return self.loop.path(self.point)

    @property
    def noise(self) -> Noise:
        return noise_at(self.point)

    @functools.cached_property
    def noise_filter(self) -> NoiseFilter:
        return NoiseFilter(self.noise, self.loop.series.gaps)

    @functools.cached_property
    def covariance(self) -> Array:
        return self.loop.posterior.covariance(self.point)

    def spread(self, parameter: int) -> float:
        """The standard error of one entry of the point."""
        return math.sqrt(self.covariance[parameter, parameter])

    def prior_share(self, parameter: int) -> float:
        """The share of the knowledge of a parameter that is the prior's, from 0 to 1."""
        return float(self.spread(parameter) / self.loop.posterior.spread[parameter]) ** 2

    @property
    def gain_uncertainty(self) -> float:
        """The standard deviation of the gain's logarithm, the model's own error included."""
        return math.hypot(self.spread(GAIN), MODEL_ERROR)

    def gain(self) -> Estimate:
        margin = math.exp(DEVIATIONS * self.gain_uncertainty)
        return Estimate(self.path.gain, *sorted((self.path.gain / margin, self.path.gain * margin)))

    def estimates(self) -> dict[str, Estimate]:
        """Every quantity in plant units, by name."""
        random = np.random.default_rng(0)
        draws = random.multivariate_normal(self.point, self.covariance, _DRAWS, method="cholesky")
        points = np.vstack([self.point, draws])
        delays, shares = np.exp(points[:, MEAN_DELAY]), expit(points[:, LAG_SHARE])
        quantities = {
            "mean_delay": delays,
            "time_constant": delays * shares / 2,
            "dead_time": delays * (1 - shares),
        }
        if len(cross := self.loop.cross) == 1 and self.loop.earlier:
            quantities["cross_gain"] = points[:, START.stop] * cross[0].spread
        for place, name in enumerate(("slow_drift", "fast_drift", "residual")):
            quantities[name] = np.exp(points[:, SIZES.start + place])
            quantities[f"{name}_hours"] = np.exp(points[:, HOURS.start + place])
        tails = (1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2
        return {"gain": self.gain()} | {
            name: Estimate(float(values[0]), *np.quantile(values[1:], tails).tolist())
            for name, values in quantities.items()
        }
