"""Whether a log's feeds move enough to show their effect, and a test for when they do not."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rawmill_gym.plantdata.fitting.loop import LoopFit
from rawmill_gym.plantdata.fitting.noise import NoiseFilter
from rawmill_gym.plantdata.fitting.series import Series
from rawmill_gym.plantdata.log import Log
from rawmill_gym.process.specification import Specification
from rawmill_gym.support.types import Array, Numbers

FEWEST_MOVES = 10
FEWEST_SAMPLES = 72
WORST_GAIN_ERROR = 0.25
WANTED_GAIN_ERROR = 0.1
TEST_LENGTHS = (96, 144, 192, 288, 384)
_HOLDS = ((2, 2, 5, 5), (3, 3, 6, 6), (4, 4, 7, 7))  # unlike, so that the effects can be told apart
_SWING = 0.8  # of the band's half width


@dataclass(frozen=True)
class FeedTest:
    """Swing each loop's feed about its present setting, up first.

    Attributes:
        feeds: their places among the log's.
        steps: % of each, each way.
        holds: for each feed, for how many samples each swing lasts; the cycle repeats.
        swings: the expected effect on each modulus.
        gain_errors: each gain's relative standard error that the test should give at best.
    """

    feeds: tuple[int, ...]
    steps: Numbers
    holds: tuple[tuple[int, ...], ...]
    samples: int
    swings: Numbers
    gain_errors: Numbers

    def offsets(self) -> Array:
        """What to add to those feeds in each period, (samples, loops)."""
        return _signs(self.holds, self.samples) * self.steps


def why_too_quiet(fit: LoopFit) -> str | None:
    """Why the log cannot show this feed's gain, or None if it can."""
    loop = fit.loop
    if (moves := loop.series.move_count(loop.feed)) < FEWEST_MOVES:
        return f"moves only {moves} time(s)" if moves else "never moves"
    if _gain_error(fit, loop.series) > WORST_GAIN_ERROR:
        return "moves too little for its effect to stand out from the noise"
    return None


def propose_test(fits: Sequence[LoopFit], specification: Specification) -> FeedTest:
    """The shortest test that should pin each loop's gain, with swings inside the bands."""
    series = fits[0].loop.series
    period = series.log.sample_hours
    stretch = max(1, round(1 / period))  # a swing must outlast the mill's lag
    holds = tuple(tuple(stretch * hold for hold in cycle) for cycle in _HOLDS[: len(fits)])
    swung = [fit.loop.feed for fit in fits]
    gains = np.abs([fit.loop.expected_gain for fit in fits])
    room = np.subtract(specification.feed_high, specification.feed_low)[swung] / 4
    sizes = np.minimum(_SWING * np.divide(specification.bands, gains), room)
    steps = np.array([float(f"{size:.2g}") for size in sizes])
    for length in TEST_LENGTHS:
        places = np.arange(length * stretch)
        feeds = np.zeros((len(places), len(specification.feeds)))
        feeds[:, swung] = _signs(holds, len(places)) * steps
        log = Log("", places, places * period, np.ones_like(feeds), feeds, 0 * places, period)
        errors = [_gain_error(fit, Series(log, series.lab_delay_hours)) for fit in fits]
        if max(errors) <= WANTED_GAIN_ERROR:
            break
    swings = tuple((steps * gains).tolist())
    return FeedTest(tuple(swung), tuple(steps.tolist()), holds, len(places), swings, tuple(errors))


def _gain_error(fit: LoopFit, series: Series) -> float:
    """The relative standard error of a gain of the expected size, were all else known."""
    path, loop = fit.path, fit.loop
    effect = loop.expected_gain * series.response(loop.feed, path.time_constant, path.dead_time)
    effect -= effect.mean()
    information = effect @ NoiseFilter(fit.noise, series.gaps).surprises(effect)
    return 1 / math.sqrt(max(float(information), 1e-12))


def _signs(holds: tuple[tuple[int, ...], ...], samples: int) -> Array:
    return np.column_stack([np.resize(np.repeat([1, -1] * 2, cycle), samples) for cycle in holds])
