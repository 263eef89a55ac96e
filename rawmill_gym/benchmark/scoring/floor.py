"""The floor under a track: the least error of a controller that is told far too much."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.control import kalman
from rawmill_gym.process.metrics import rms
from rawmill_gym.process.response import pulse_response
from rawmill_gym.process.silo import silo_renewal
from rawmill_gym.process.streams import Months
from rawmill_gym.process.table.drift_law import DYNAMICS_SERIES, series_laws
from rawmill_gym.process.table.generated import GeneratedScenario
from rawmill_gym.process.table.mill import by_feed, material_gains
from rawmill_gym.support.files import open_document, write_document
from rawmill_gym.support.types import Array

FLOOR_VERSION = 1
FLOOR_TRACKS = ("standard", "stable", "silo", "fleet")
ASSUMPTIONS = (
    "the optimal linear controller that is told every gain and lag of the month, future ones too, "
    "with no feed limits and no cost of moves. It is loose, above all after the silo."
)
_FOLDER = Path(__file__).with_name("floors")
_MOVE_COST = 1e-9  # only so that a feed with no effect before the month's end has a value
# How the two slow and three fast drifts shift the equilibrium of limestone, additive and clay.
_EQUILIBRIUM = np.array([[1, 0, 1, 0, 0], [0, 1, 0, 1, 0], [-1, -1, -1, -1, 1]])


class LinearMonths(NamedTuple):
    """y(k+1) = sum_j pulse(k)[j] u(k-j) + sensitivity(k) d(k), with AR(1) series d.

    Attributes:
        pulse: (periods, months, outputs, taps, inputs).
        sensitivity: (periods, months, outputs, series).
        series: d, (periods, months, series).
        sizes, fading: of each series, its deviation and its correlation a period, (months, series).
        start: the feeds before period 0 are this matrix times d(0), (inputs, series).
    """

    pulse: Array
    sensitivity: Array
    series: Array
    sizes: Array
    fading: Array
    start: Array


def linear_months(
    scenario: GeneratedScenario, months: Months, periods: int, sample_hours: float
) -> LinearMonths:
    """The very months of a scenario, without any clipping. Feeds count from their centres."""
    rows = scenario.rows(months, periods, sample_hours)
    series = rows.drift.next(periods)
    block = rows.block_of(series)
    delays = block.dead_times + rows.parameters["lab_delay_hours"]
    taps = pulse_response(block.time_constants, delays, sample_hours).transpose(2, 3, 1, 0)
    gains = material_gains(block.gains)
    pulls = -taps.sum(axis=-1, keepdims=True) * gains @ _EQUILIBRIUM
    sizes, hours = (
        np.broadcast_to(part[DYNAMICS_SERIES:].T, (len(months), 7))
        for part in series_laws(rows.parameters)
    )
    return LinearMonths(
        taps[..., None] * by_feed(gains)[..., None, :],
        np.concatenate([pulls, np.broadcast_to(np.eye(2), (*pulls.shape[:-1], 2))], axis=-1),
        np.moveaxis(series[DYNAMICS_SERIES:], 0, -1),
        sizes,
        np.exp(-sample_hours / hours),
        np.hstack([_EQUILIBRIUM[:2], np.zeros((2, 2))]),
    )


def least_errors(mill: LinearMonths, weights: Array, renewal: float) -> Array:
    """The silo's errors z (periods, months, outputs) under the law that minimises E sum w z^2.

    A backward Riccati recursion gives u(k) = -K(k) x(k), with x the silo, the series and the past
    feeds; a Kalman filter estimates the series. A `renewal` of 1 stands for no silo.
    """
    periods, months, outputs, taps, inputs = mill.pulse.shape
    series = slice(outputs, outputs + mill.series.shape[-1])
    size = series.stop + (taps - 1) * inputs
    # From [x(k), u(k)] to x(k+1). Only the silo's rows change with k.
    step = np.zeros((months, size, size + inputs))
    step[:, series, series] = mill.fading[..., None] * np.eye(mill.fading.shape[-1])
    fed = np.r_[size : size + inputs, series.stop : size]  # u(k), u(k-1), ...
    step[:, range(series.stop, size), fed[:-inputs]] = 1
    step[:, range(outputs), range(outputs)] = 1 - renewal

    def step_of(period: int) -> Array:
        step[:, :outputs, series] = renewal * mill.sensitivity[period]
        step[:, :outputs, fed] = renewal * mill.pulse[period].reshape(months, outputs, -1)
        return step

    cost, laws = np.zeros((months, size, size)), []
    for period in reversed(range(periods)):
        cost[:, range(outputs), range(outputs)] += weights
        joint = step_of(period).mT @ cost @ step
        moves = joint[:, size:, size:] + _MOVE_COST * np.eye(inputs)
        laws.append(np.linalg.solve(moves, joint[:, size:, :size]))
        cost = joint[:, :size, :size] - joint[:, :size, size:] @ laws[-1]
        cost = (cost + cost.mT) / 2

    state, errors = np.zeros((months, size)), []
    state[:, series.stop :] = np.tile(mill.series[0] @ mill.start.T, taps - 1)
    for period, estimate in enumerate(_estimates(mill)):
        state[:, series] = estimate
        feeds = -(laws[-1 - period] @ state[..., None])[..., 0]
        state[:, series] = mill.series[period]
        state = (step_of(period) @ np.hstack([state, feeds])[..., None])[..., 0]
        errors.append(state[:, :outputs].copy())
    return np.array(errors)


def _estimates(mill: LinearMonths) -> list[Array]:
    """Of d(k), from the starting feeds and the results up to y(k). The feeds' part is known."""
    identity = np.eye(mill.sizes.shape[-1])
    covariance, fading = (part[..., None] * identity for part in (mill.sizes**2, mill.fading))

    def seen(estimate: kalman.Estimate, matrix: Array, series: Array) -> kalman.Estimate:
        innovation = (matrix @ (series - estimate.mean)[..., None])[..., 0]
        return kalman.correct(estimate, innovation, matrix, np.full(innovation.shape, 1e-12))

    estimates = [seen(kalman.Estimate(0 * mill.sizes, covariance), mill.start, mill.series[0])]
    for matrix, series in zip(mill.sensitivity[:-1], mill.series[:-1], strict=True):
        estimate = seen(estimates[-1], matrix, series)
        estimates.append(kalman.predict(estimate, fading, covariance * (identity - fading**2)))
    return [estimate.mean for estimate in estimates]


def floor_scores(contest: Contest, reference: Array) -> Array:
    """The floor in each month, given the `reference`'s scored metric (months, moduli)."""
    settings = contest.track.settings()
    scenario, period = settings.scenario, settings.interface.sample_hours
    assert isinstance(scenario, GeneratedScenario)
    months = Months.evaluation(range(contest.count), contest.suite_seed)
    renewal = silo_renewal(period, scenario.specification.silo_hours)
    mill = linear_months(scenario, months, settings.periods, period)
    errors = least_errors(mill, reference**-2.0, 1.0 if contest.track.scored == "std" else renewal)
    return (rms(errors) / reference).mean(axis=1)


def publish_floor(contest: Contest, scores: Array) -> None:
    body = {"fingerprint": contest.fingerprint, "monthly_scores": scores.round(5).tolist()}
    write_document(
        _FOLDER / f"{contest.track_name}.json", "floor", FLOOR_VERSION, body, indent=None
    )


def published_floor(contest: Contest) -> float | None:
    """The floor of a contest's months, if they are public ones of a track that has a floor."""
    if not contest.is_public or contest.track_name not in FLOOR_TRACKS:
        return None
    with open_document(_FOLDER / f"{contest.track_name}.json", "floor", FLOOR_VERSION) as document:
        return float(np.mean(document["monthly_scores"][: contest.count]))
