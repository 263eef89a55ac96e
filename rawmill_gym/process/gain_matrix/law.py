"""The law of a linear mill's months, and what is drawn from it."""

from dataclasses import dataclass

import numpy as np

from rawmill_gym.process.specification import Specification
from rawmill_gym.process.streams import Draws, Drift, Months
from rawmill_gym.support.errors import InputError, check_number, check_numbers
from rawmill_gym.support.types import Array, Numbers

SURE_DEVIATIONS = 2.0
_LARGEST = 1e6


@dataclass(frozen=True)
class MatrixLaw:
    """With h the mill's pulse response and z(tau) an AR(1) series of unit variance:

        moduli = targets + h * (gains (u - feeds))
                 + slow_drift z(slow_hours) + fast_drift z(fast_hours) + residuals z(residual_hours)

    Attributes:
        gains: (moduli, feeds), per % of each feed with the rest making way.
        gain_uncertainty: their standard deviations, in the same units. Each month draws its gains.
        time_constants, dead_times: hours, of each modulus's path.
        lag_uncertainty: the standard deviation of their logarithms, drawn likewise.
        feeds: the % that meets the targets while there is no drift.
        slow_drift, fast_drift, residuals: standard deviations, in the unit of each modulus.
        drift_correlation: between the moduli, of either drift, (moduli, moduli).
    """

    gains: tuple[Numbers, ...]
    gain_uncertainty: tuple[Numbers, ...]
    time_constants: Numbers
    dead_times: Numbers
    lag_uncertainty: float
    feeds: Numbers
    slow_drift: Numbers
    slow_hours: float
    fast_drift: Numbers
    fast_hours: float
    drift_correlation: tuple[Numbers, ...]
    residuals: Numbers
    residual_hours: Numbers

    def __post_init__(self) -> None:
        own = vars(self)
        own["feeds"] = check_numbers("feeds", self.feeds, range(2, 8), 0, 100)
        moduli = len(check_numbers("time_constants", self.time_constants, range(2, 4)))
        for name in ("dead_times", "slow_drift", "fast_drift", "residuals"):
            own[name] = check_numbers(name, own[name], moduli, 0, _LARGEST)
        for name in ("time_constants", "residual_hours"):
            own[name] = check_numbers(name, own[name], moduli, high=_LARGEST, positive=True)
        for name in ("slow_hours", "fast_hours"):
            own[name] = check_number(name, own[name], high=_LARGEST, positive=True)
        own["lag_uncertainty"] = check_number("lag_uncertainty", self.lag_uncertainty, 0, 1)
        for name, columns, low, high in (
            ("gains", len(self.feeds), -_LARGEST, _LARGEST),
            ("gain_uncertainty", len(self.feeds), 0, _LARGEST),
            ("drift_correlation", moduli, -1, 1),
        ):
            if not isinstance(own[name], list | tuple) or len(own[name]) != moduli:
                raise InputError(f"{name} must have a row for each of the {moduli} moduli.")
            own[name] = tuple(check_numbers(name, row, columns, low, high) for row in own[name])
        matrix = np.array(self.drift_correlation)
        is_regular = (matrix == matrix.T).all() and (matrix.diagonal() == 1).all()
        if not is_regular or np.linalg.eigvalsh(matrix)[0] < 1e-9:
            raise InputError(
                "drift_correlation must be symmetric and positive definite, with 1 on its diagonal."
            )
        if np.linalg.matrix_rank(self.gains) < moduli:
            raise InputError("With these gains, the feeds cannot move each modulus on its own.")

    def draw_mills(self, months: Months) -> tuple[Array, Array]:
        """Each month's gains (moduli, feeds, months), and a factor on its lags (moduli, months).

        A gain whose sign is sure is log-normal, so that it keeps that sign.
        """
        gains, spreads = np.array([self.gains, self.gain_uncertainty])[..., None]
        draws = Draws(months.side_stream(0), gains.size + len(gains)).normal(1)[:, 0]
        errors = spreads * draws[: gains.size].reshape(*gains.shape[:2], -1)
        is_sure = abs(gains) > SURE_DEVIATIONS * spreads
        factors = np.exp(errors / np.where(is_sure, gains, np.inf))
        lags = np.exp(self.lag_uncertainty * draws[gains.size :])
        return np.where(is_sure, gains * factors, gains + errors), lags


class Disturbances:
    """The drifts and residuals of a batch of months."""

    def __init__(self, law: MatrixLaw, months: Months, sample_hours: float) -> None:
        moduli, mixing = len(law.gains), np.linalg.cholesky(law.drift_correlation)
        self._slow, self._fast = (np.c_[[*s]] * mixing for s in (law.slow_drift, law.fast_drift))
        self._residuals = np.reshape(law.residuals, (-1, 1, 1))
        hours = [*np.repeat([law.slow_hours, law.fast_hours], moduli), *law.residual_hours]
        self._series = Drift(months, hours, sample_hours)

    def next(self, rows: int) -> tuple[Array, Array]:
        """Both drifts together, and the residuals, each (moduli, rows, months)."""
        slow, fast, residuals = np.split(self._series.next(rows), 3)
        drift = np.tensordot(self._slow, slow, 1) + np.tensordot(self._fast, fast, 1)
        return drift, self._residuals * residuals


def least_moves(gains: Array, shifts: Array, specification: Specification) -> Array:
    """The % of each feed that shifts the moduli so, least as a share of its range.

    Takes gains (..., moduli, feeds) and shifts (..., moduli), and gives (..., feeds).
    """
    ranges = np.subtract(specification.feed_high, specification.feed_low)
    return ranges * (np.linalg.pinv(gains * ranges) @ shifts[..., None])[..., 0]
