"""A log on its grid of periods, as the fits need it."""

import functools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rawmill_gym.plantdata.fitting.noise import NoiseFilter
from rawmill_gym.plantdata.log import Log
from rawmill_gym.process.response import pulse_response
from rawmill_gym.support.types import Array, Mask

SETTLING_HOURS = 2.0  # after a start, the meal still holds feed that the log does not know
WARM_UP_SAMPLES = 3
_WHOLE_TAIL = 1e-7


@dataclass(frozen=True)
class Series:
    """`log` has one row a period within each run. Fits explain its `used` rows.

    Attributes:
        side_feeds: what the mill's further feeders do, in %, (periods, any number).
    """

    log: Log
    lab_delay_hours: float
    side_feeds: Array | None = None

    def __len__(self) -> int:
        return len(self.used)

    @property
    def feeds(self) -> Array:
        """In every period, (periods, feeds)."""
        if self.log.feeds is None:
            raise ValueError("A fit needs a log with feeds.")
        return self.log.feeds

    @functools.cached_property
    def inputs(self) -> Array:
        """The `feeds`, and then the `side_feeds`."""
        return self.feeds if self.side_feeds is None else np.hstack([self.feeds, self.side_feeds])

    @property
    def sides(self) -> range:
        """The places of the side feeds among the `inputs`."""
        return range(self.feeds.shape[1], self.inputs.shape[1])

    @functools.cached_property
    def used(self) -> Array:
        """The places of the rows with an analysis, but for the first of each run."""
        age = np.arange(len(self.log)) - self.log.run_starts
        return np.flatnonzero(self.log.analysed & (age * self.log.sample_hours >= SETTLING_HOURS))

    @functools.cached_property
    def moduli(self) -> Array:
        """(moduli, used)."""
        return self.log.moduli[self.used].T.copy()

    @functools.cached_property
    def gaps(self) -> Array:
        """Hours since the used row before. After a stop they are infinite: nothing carries over."""
        gaps = np.diff(self.used, prepend=0) * self.log.sample_hours
        return np.where(np.diff(self.log.runs[self.used], prepend=-1) == 0, gaps, np.inf)

    @functools.cached_property
    def scored(self) -> Mask:
        """Which used rows count in a likelihood. The first of a run only set the noise's level."""
        return np.arange(len(self)) - self.first_of_run >= WARM_UP_SAMPLES

    @functools.cached_property
    def first_of_run(self) -> Array:
        """For each used row, which used row is the first of its run."""
        runs = self.log.runs[self.used]
        return np.searchsorted(runs, runs)

    def score(self, noise_filter: NoiseFilter, values: Array) -> tuple[Array, Array]:
        """The prediction errors of the `scored` rows, and their standard deviations."""
        return noise_filter.errors(values)[self.scored], noise_filter.deviations[self.scored]

    @functools.cached_property
    def moves(self) -> Array:
        """Each period's change of the `inputs`; none at the start of a run."""
        before = np.maximum(np.arange(len(self.log)) - 1, self.log.run_starts)
        return self.inputs - self.inputs[before]

    def move_count(self, feed: int) -> int:
        return int(np.count_nonzero(abs(self.moves[:, feed]) > 1e-6))

    def additive_sign_by_habit(self, least_correlation: float = 0.3) -> int:
        """The sign of the additive's gain that the plant's own moves imply, or 0 if unclear.

        If the plant answers a high SM with more additive, its additive lowers SM.
        """
        answers = self.moves[self.used[1:], 1]
        excess = self.moduli[1, :-1] - self.moduli[1].mean()
        least = least_correlation * np.linalg.norm(answers) * np.linalg.norm(excess)
        return -int(np.sign(answers @ excess)) if abs(answers @ excess) > least else 0

    def part(self, start: int, stop: int) -> "Series":
        """The stretch of the log from used row `start` to before used row `stop`."""
        places = slice(self.used[start] if start else 0, self.used[stop - 1] + 1)
        return Series(
            self.log.select(places), self.lab_delay_hours, self.inputs[places, self.sides.start :]
        )

    def with_moduli(self, moduli: Array) -> "Series":
        """The same log with other results, (periods, moduli)."""
        return replace(self, log=replace(self.log, moduli=moduli))

    def response(self, feed: int, time_constant: float, dead_time: float) -> Array:
        """An input as the laboratory sees it at unit gain, (used,)."""
        return self.effect(np.eye(self.inputs.shape[1])[feed], time_constant, dead_time)

    def effect(self, gains: ArrayLike, time_constant: float, dead_time: float) -> Array:
        """What all inputs add to a result at these gains, (used,). Each run starts at rest."""
        delay = dead_time + self.lab_delay_hours
        taps = pulse_response(time_constant, delay, self.log.sample_hours, _WHOLE_TAIL)
        still_to_come = 1 - taps.cumsum()
        # Runs are set so far apart that no move reaches the next.
        places = np.arange(len(self.log)) + (self.log.runs - self.log.runs[0]) * len(taps)
        moves = np.zeros(places[-1] + 1)
        moves[places] = self.moves @ gains
        return self.inputs[self.used] @ gains - np.convolve(moves, still_to_come)[places[self.used]]
