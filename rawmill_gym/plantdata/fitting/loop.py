"""One fit of a loop over a whole log, feed response and noise together.

    modulus = level + gain response(feed; T0, Td) + noise

Under feedback the feed follows the noise, so least squares is biased. The likelihood of this
model is not, as long as a feed depends only on earlier results (the direct prediction-error
method). What separates the gain from the drift is then the form of the noise, in `noise.py`.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple, cast

import numpy as np
from scipy.special import expit

from rawmill_gym.plantdata.fitting import prior
from rawmill_gym.plantdata.fitting.noise import Noise, NoiseFilter
from rawmill_gym.plantdata.fitting.posterior import Posterior
from rawmill_gym.plantdata.fitting.series import Series
from rawmill_gym.support.types import Array

# A point holds: the logarithms of the gain and of the mean delay 2 T0 + Td; the logit of 2 T0's
# share in it; the logarithms of the noise's sizes and hours; the weights of a run's first feed
# and first result in its starting drift; and for SM, the limestone's gain and the weight of LSF's
# disturbance; and last the gain of each side feed. These are in units of their priors' spread.
GAIN, MEAN_DELAY, LAG_SHARE = range(3)
SIZES, HOURS, START, CROSS_GAIN, SHARED = slice(3, 6), slice(6, 9), slice(9, 11), 11, 12
FAST_HOURS = HOURS.start + 1

CONFIDENCE = 0.95
# No mill has exactly the model's form, and more data do not mend that. This allowance on the gain
# is fitted: it is about the bias found on the package's two plants.
MODEL_ERROR = 0.08
_CROSS_GAIN_SPREAD = 0.02
_WARM_UP_SAMPLES = 3000
_DRAWS = 4000


class Estimate(NamedTuple):
    """A value with its interval at the level `CONFIDENCE`."""

    value: float
    low: float
    high: float


class Path(NamedTuple):
    """A feed's gain per %, and the lags in hours. `cross_gain` is limestone's on SM.

    `side_gains` are those of the mill's further feeders, which share the lags.
    """

    gain: float
    time_constant: float
    dead_time: float
    cross_gain: float
    side_gains: tuple[float, ...] = ()


@dataclass(frozen=True)
class Loop:
    """A modulus with its feed: 0 is LSF with limestone, 1 is SM with additive.

    Attributes:
        expected_gain, expected_cross_gain: the centres of the prior. The gain keeps that sign.
        lsf_path: for SM. The limestone follows LSF's disturbance, which disturbs SM too; with
            that disturbance in the model, it is not mistaken for the limestone's effect.
        acts: false for the rival model, in which the feed has no effect.
    """

    series: Series
    index: int
    expected_gain: float
    expected_cross_gain: float = 0.0
    lsf_path: Path | None = None
    gain_spread: float = prior.GAIN_SPREAD
    acts: bool = True

    def path(self, point: Array) -> Path:
        delay, share = math.exp(point[MEAN_DELAY]), float(expit(point[LAG_SHARE]))
        gain = math.copysign(math.exp(point[GAIN]), self.expected_gain) * self.acts
        cross_gain = float(point[CROSS_GAIN]) * _CROSS_GAIN_SPREAD if self.lsf_path else 0.0
        sides = point[len(point) - len(self.series.sides) :] * prior.SIDE_GAIN_SPREADS[self.index]
        return Path(gain, delay * share / 2, delay * (1 - share), cross_gain, tuple(sides.tolist()))

    def effect(self, path: Path) -> Array:
        """What the feeds add to the modulus, (used,)."""
        return _effect(self.series, self.index, path)

    def disturbance(self, point: Array) -> Array:
        """What is left for the noise to explain, about its mean."""
        left = self.series.moduli[self.index] - self.effect(self.path(point))
        if self.lsf_path:
            left -= point[SHARED] * _CROSS_GAIN_SPREAD * self._lsf_disturbance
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
        feed, modulus = series.feeds[series.used, self.index], series.moduli[self.index]
        clues = [self.expected_gain * (feed[first] - feed.mean()), modulus[first] - modulus.mean()]
        return (series.used - series.used[first]) * series.log.sample_hours, np.array(clues)

    @functools.cached_property
    def _lsf_disturbance(self) -> Array:
        return self.series.moduli[0] - _effect(self.series, 0, cast(Path, self.lsf_path))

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
        if self.lsf_path:
            rows += [(self.expected_cross_gain / _CROSS_GAIN_SPREAD, 1, -20, 20), (0, 1, -20, 20)]
        rows += [(0, 1, -20, 20)] * len(series.sides)
        return Posterior(predict, *np.array(rows, dtype=float).T)

    def on(self, series: Series) -> "Loop":
        """The same loop on other data."""
        return dataclasses.replace(self, series=series)

    def peak(self, start: Array | None = None) -> Array:
        """The most probable point. Without a `start`, a quick and a slow mill are both tried."""
        if start is not None:
            return self.posterior.peak(start)
        if len(self.series) > _WARM_UP_SAMPLES:
            return self.peak(self.on(self.series.part(0, _WARM_UP_SAMPLES)).peak())
        slow = self.posterior.centre.copy()
        slow[MEAN_DELAY] += 1.2
        return min(map(self.peak, (self.posterior.centre, slow)), key=self.posterior.cost)


def _effect(series: Series, index: int, path: Path) -> Array:
    gains = {0: path.cross_gain, index: path.gain}
    gains |= dict(zip(series.sides, path.side_gains, strict=True))
    lags = path.time_constant, path.dead_time
    return np.sum([gain * series.response(feed, *lags) for feed, gain in gains.items()], axis=0)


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
        margin = math.exp(NormalDist().inv_cdf((1 + CONFIDENCE) / 2) * self.gain_uncertainty)
        return Estimate(self.path.gain, *sorted((self.path.gain / margin, self.path.gain * margin)))

    def estimates(self) -> dict[str, Estimate]:
        """Every quantity in plant units, by name."""
        random = np.random.default_rng(0)
        draws = random.multivariate_normal(self.point, self.covariance, _DRAWS, method="cholesky")
        points = np.vstack([self.point, draws])
        paths = [self.loop.path(point)[1:4] for point in points]
        time_constants, dead_times, cross_gains = np.transpose(paths)
        quantities = {
            "mean_delay": 2 * time_constants + dead_times,
            "time_constant": time_constants,
            "dead_time": dead_times,
            **({"cross_gain": cross_gains} if self.loop.lsf_path else {}),
        }
        for place, name in enumerate(("slow_drift", "fast_drift", "residual")):
            quantities[name] = np.exp(points[:, SIZES.start + place])
            quantities[f"{name}_hours"] = np.exp(points[:, HOURS.start + place])
        tails = (1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2
        return {"gain": self.gain()} | {
            name: Estimate(float(values[0]), *np.quantile(values[1:], tails).tolist())
            for name, values in quantities.items()
        }
