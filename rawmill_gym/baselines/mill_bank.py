"""A bank of possible mills, each with a Kalman filter, weighed by how well it has forecast."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from rawmill_gym.control import kalman
from rawmill_gym.process.response import pulse_response
from rawmill_gym.process.specification import FEEDS, MODULI
from rawmill_gym.process.table.drift_law import Parameters
from rawmill_gym.process.table.fleet import STANDARD_MILL, TRACK_FLEET, Fleet, draw_mills
from rawmill_gym.process.table.mill import by_feed, material_gains
from rawmill_gym.support.types import Array, Mask

_LAG_DRAWS = 8
_SETTLING_HOURS = 200
_TRUST = 3.0  # at the start, the size of each mill's own noise counts as so many results
_LEAST_SIZE = 1e-4  # of the standard mill's residual, so that a mill without noise has a filter


def fleet_sample(count: int, fleet: Fleet = TRACK_FLEET) -> Parameters:
    """Mills that cover a fleet's ranges evenly."""
    from scipy.stats import qmc  # slow to import

    shares = qmc.Halton(len(STANDARD_MILL), seed=0).random(count).T
    return draw_mills([fleet], STANDARD_MILL, shares)


class Bank(NamedTuple):
    """Models of each modulus, with u the feeds since the month's start:

        y(k) = sum_j pulse[j] u(k-j) + wander(k) + swing(k) + residual(k) + noise

    The disturbances are a random walk and two series that fade. Every array starts with the axes
    (1 or batch, modulus), and ends with one for the mills.

    Attributes:
        pulse: (.., taps x feeds, mills), the mean over the drift of the lags.
        fading, gain: (.., 3, mills), of the disturbances in a period, and of the settled filter.
        variance: (.., mills), of its forecast's error.
    """

    pulse: Array
    fading: Array
    gain: Array
    variance: Array

    @classmethod
    def of(cls, mills: Parameters, period: float, noise: float) -> "Bank":
        """For parameters that broadcast to (1 or batch, mills). `noise` is over the residual."""
        mills = dict(
            zip(mills, map(np.atleast_2d, np.broadcast_arrays(*mills.values())), strict=True)
        )

        def each(name: str, parts: tuple[str, ...] = MODULI) -> Array:
            return np.stack([mills[f"{part}_{name}"] for part in parts], axis=1)

        own = np.array([mills[f"{name}_gain"] for name in (*MODULI, "clay")])
        gains = np.moveaxis(by_feed(material_gains(own)), 1, -1)  # (.., modulus, feed, mills)
        draws = [NormalDist().inv_cdf((draw + 0.5) / _LAG_DRAWS) for draw in range(_LAG_DRAWS)]
        stretch = np.exp(np.multiply.outer(draws, mills["lag_spread"][:, None]))
        shuffled = stretch[3 * np.arange(_LAG_DRAWS) % _LAG_DRAWS]
        delays = each("dead_time") * shuffled + mills["lab_delay_hours"][:, None]
        taps = pulse_response(each("time_constant") * stretch, delays, period).mean(axis=1)
        pulse = np.moveaxis(taps, 0, 2)[:, :, :, None] * gains[:, :, None]

        def by_drift(name: str) -> Array:
            feeds = each(name, FEEDS)[:, None]
            return np.square(gains * feeds).sum(axis=2)

        least = np.square(_LEAST_SIZE * np.c_[[STANDARD_MILL[f"{m}_residual"] for m in MODULI]])
        sizes = [by_drift("slow_drift"), by_drift("fast_drift"), each("residual") ** 2]
        hours = (mills["slow_hours"][:, None], mills["fast_hours"][:, None], each("residual_hours"))
        fading = np.exp(-period / np.stack(np.broadcast_arrays(*hours), axis=-1))
        novelty = (np.stack(sizes, axis=-1) + least[..., None]) * (1 - fading**2)
        fading[..., 0] = 1.0  # so that no offset is left, wherever the equilibrium lies
        white = noise**2 * sizes[2] + least
        gain, variance = _settled_filter(fading, novelty, white, round(_SETTLING_HOURS / period))
        pulse = pulse.reshape(*pulse.shape[:2], -1, pulse.shape[-1])
        return cls(*map(np.ascontiguousarray, (pulse, fading.mT, gain.mT, variance)))

    @property
    def taps(self) -> int:
        return self.pulse.shape[2] // len(FEEDS)

    def padded(self, taps: int) -> "Bank":
        """With so many taps, whichever mills it holds."""
        length = taps * len(FEEDS)
        pulse = np.pad(self.pulse, [(0, 0), (0, 0), (0, length), (0, 0)])[:, :, :length]
        return self._replace(pulse=pulse)

    def mean_pulse(self, weights: Array) -> Array:
        """(batch, taps, moduli, feeds), for the mills' `weights` (batch, modulus, mills)."""
        pulse = self.pulse @ weights[..., None]
        return pulse.reshape(*weights.shape[:2], self.taps, -1).swapaxes(1, 2)


class Evidence(NamedTuple):
    """What a month has shown so far.

    Attributes:
        disturbances: each filter's estimate, (batch, modulus, 3, mills).
        misfit: each one's faded sum of squared errors over their variance, (batch, modulus, mills).
        results: the faded number of results, (batch,).
    """

    disturbances: Array
    misfit: Array
    results: Array

    @classmethod
    def at_start(cls, bank: Bank, deviations: Array) -> "Evidence":
        batch, mills = len(deviations), bank.variance.shape[-1]
        disturbances = np.zeros((batch, len(MODULI), 3, mills))
        disturbances[:, :, 0] = deviations[..., None]
        return cls(
            disturbances, np.full((batch, len(MODULI), mills), _TRUST), np.full(batch, _TRUST)
        )

    def updated(
        self, bank: Bank, past_feeds: Array, deviations: Array, fresh: Mask, forgetting: float
    ) -> "Evidence":
        """After one more period. `past_feeds` is (batch, taps, feeds), newest first."""
        disturbances = self.disturbances * bank.fading
        fed = (past_feeds.reshape(len(past_feeds), 1, 1, -1) @ bank.pulse)[:, :, 0]
        errors = (deviations[..., None] - fed - disturbances.sum(axis=2)) * fresh[:, None, None]
        disturbances += bank.gain * errors[:, :, None]
        misfit = forgetting * self.misfit + errors**2 / bank.variance
        return Evidence(disturbances, misfit, forgetting * self.results + fresh)

    def weights(self, bank: Bank, sharpness: float) -> Array:
        """Each mill's probability, (batch, modulus, mills), whatever the size of the noise:

        w ~ (variance x misfit) ^ (-sharpness x results / 2)
        """
        errors = np.log(bank.variance * self.misfit + 1e-300)
        power = sharpness / 2 * self.results[:, None, None]
        weights = np.exp(np.maximum(power * (errors.min(axis=-1, keepdims=True) - errors), -60))
        return weights / weights.sum(axis=-1, keepdims=True)

    def forecast(self, bank: Bank, weights: Array, periods: int) -> Array:
        """The mills' mean forecast of the disturbances, (batch, periods, moduli)."""
        ahead = np.exp(np.log(bank.fading + 1e-300)[..., None] * np.arange(1, periods + 1))
        weighed = (self.disturbances * weights[:, :, None]).reshape(*weights.shape[:2], 1, -1)
        return (weighed @ ahead.reshape(*ahead.shape[:2], -1, periods))[:, :, 0].mT


def _settled_filter(
    fading: Array, novelty: Array, white: Array, periods: int
) -> tuple[Array, Array]:
    """The gain (.., 3) and the variance (..) of a filter that sees the disturbances' sum."""
    transition, process_noise = (part[..., None] * np.eye(3) for part in (fading, novelty))
    estimate = kalman.Estimate(0 * fading, process_noise)
    for _ in range(min(periods, 1000)):
        seen = kalman.correct(estimate, 0 * white[..., None], np.ones((1, 3)), white[..., None])
        estimate = kalman.predict(seen, transition, process_noise)
    shared = estimate.covariance.sum(axis=-1)
    variance = shared.sum(axis=-1) + white
    return shared / variance[..., None], variance
