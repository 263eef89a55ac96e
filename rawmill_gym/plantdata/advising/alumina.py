"""What a move will do to the alumina modulus."""

from typing import NamedTuple

import numpy as np

from rawmill_gym.plantdata.advising.plant import Plant
from rawmill_gym.plantdata.feeders import side_feeds
from rawmill_gym.plantdata.fitting.series import Series
from rawmill_gym.plantdata.log import Log
from rawmill_gym.process.gain_matrix.twin import MatrixTwin
from rawmill_gym.support.types import Array

_RECENT = 5  # samples, whose median a slip in the newest AM is told from
_SLIP = 0.4  # in the logarithm of AM
_LIMESTONE_SPREAD, _LEAST_SPREAD, _SIDE_SPREAD = 0.015, 0.03, 0.2  # of ln AM per %
_MODEL_ERROR = 0.15
_LEAST_IRON_LEFT = 0.2
_FEWEST_CHANGES = 12
_WILD_DEVIATIONS = 6.0


class AluminaForecast(NamedTuple):
    """AM as it was `last`, and the `change` that the moves will bring, give or take `margin`."""

    last: float
    change: float
    margin: float


def forecast_am(log: Log, plant: Plant, moves: Array) -> AluminaForecast | None:
    """For moves of the feeds in %. None if the log has no AM."""
    if isinstance(twin := plant.scenario, MatrixTwin):
        spread = np.linalg.norm(twin.law.gain_uncertainty[2] * moves)
        return AluminaForecast(
            float(log.moduli[-1, 2]), float(moves @ twin.law.gains[2]), 2 * float(spread)
        )
    am = np.empty(0) if log.am is None else log.am[log.analysed & (log.am > 0)]
    if not len(am):
        return None
    usual = float(np.median(am[-_RECENT:]))
    last = float(np.append(usual, am[abs(np.log(am / usual)) < _SLIP])[-1])
    gains, covariance = _gains(log, plant, usual)
    shift = float(gains @ moves)
    spread = np.hypot(np.sqrt(moves @ covariance @ moves), _MODEL_ERROR * shift)
    coming = last / max(1 - shift * last / usual, _LEAST_IRON_LEFT)
    return AluminaForecast(last, coming - last, float(2 * spread * coming**2 / usual))


def _gains(log: Log, plant: Plant, am: float) -> tuple[Array, Array]:
    """The change of ln AM at this `am`, per % of limestone and of additive, and its covariance.

    A Bayesian regression of each sample's change of 1 / AM, which is linear in the iron, on the
    feeds' responses. The sample before is a regressor too, since the feeds answer its noise.
    """
    grid = log.regular()
    series = Series(grid, plant.scenario.specification.lab_delay_hours, side_feeds(grid))
    centre, spread = _expected(log, plant, am)
    if len(series) <= _FEWEST_CHANGES:
        return centre, np.diag(spread**2)
    nominal, inputs = plant.scenario.nominal, series.inputs.shape[1]
    lags = nominal.time_constants[1], nominal.dead_times[1]
    values = np.asarray(grid.am)[series.used]
    levels = [-am / np.where(values > 0, values, np.nan)]
    levels += [series.response(feed, *lags) for feed in range(inputs)]
    changes = np.diff(levels).T
    changes[series.gaps[1:] > 1.5 * log.sample_hours] = np.nan
    table = np.hstack([changes[1:], changes[:-1]])
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < _FEWEST_CHANGES + table.shape[1]:
        return centre, np.diag(spread**2)
    steps = abs(table[:, [0, inputs + 1]])
    table = table[steps.max(axis=1) <= _WILD_DEVIATIONS * np.percentile(steps, 80)]
    change, terms = table[:, 0], table[:, 1:]
    left = change - terms @ np.linalg.lstsq(terms, change)[0]
    variance = max(left @ left / max(len(left) - terms.shape[1], 1), 1e-5)
    centres = np.r_[centre, np.zeros(terms.shape[1] - 2)]
    precision = np.r_[spread, [_SIDE_SPREAD] * (inputs - 2), np.ones(inputs + 1)] ** -2
    covariance = np.linalg.inv(terms.T @ terms / variance + np.diag(precision))
    gains = covariance @ (terms.T @ change / variance + precision * centres)
    return gains[:2], covariance[:2, :2]


def _expected(log: Log, plant: Plant, am: float) -> tuple[Array, Array]:
    """The prior's centre and spread.

    An additive that lowers SM = S / (A + F) by its iron alone has
    d ln AM = -dF / F = (1 + AM) dSM / SM. By its alumina alone, it has that over -AM.
    Sand changes neither oxide much.
    """
    by_iron = (1 + am) * plant.gains[1] / plant.scenario.specification.targets[1]
    materials = {each.material for each in log.feeders if each.role == "additive"}
    if by_iron > 0:
        centre, spread = 0.0, 0.0
    elif materials == {"iron"}:
        centre, spread = by_iron, 0.3 * by_iron
    elif materials == {"bauxite"}:
        centre, spread = -0.6 * by_iron / am, 0.4 * by_iron / am
    else:
        centre, spread = 0.4 * by_iron, 0.6 * by_iron
    return np.array([0.0, centre]), np.array([_LIMESTONE_SPREAD, max(abs(spread), _LEAST_SPREAD)])
