"""The oxide mill for a large batch: a row of conditions and its period, in one compiled pass."""

import copy
import weakref
from collections.abc import Sequence
from typing import Any

from rawmill_gym.process.arithmetic import ARRAYS, Values
from rawmill_gym.process.fusing import Program
from rawmill_gym.process.oxide.conditions import row_of
from rawmill_gym.process.oxide.mill import OxideMill, Past
from rawmill_gym.process.oxide.plant import OxidePlant
from rawmill_gym.process.plant import Sample, Scenario
from rawmill_gym.process.streams import Branch, Months
from rawmill_gym.support.types import Array

# Recording takes as long as dozens of steps, so a scenario's months share it, by its id and period.
_PROGRAMS: dict[tuple[int, float], Program] = {}


class FusedMill(OxideMill):
    """Gives the months of `OxideMill` within 1e-9. It keeps a row's draws in place of a block."""

    def __init__(
        self, scenario: Scenario, plant: OxidePlant, months: Months, periods: int, period: float
    ) -> None:
        self._draws: dict[str, Any] | None = None  # those of the coming row, once it is drawn
        super().__init__(scenario, plant, months, periods, period, ARRAYS)
        if (key := (id(scenario), period)) not in _PROGRAMS:
            _PROGRAMS[key] = Program(self._period, self._arguments(self._first_feeds))
            weakref.finalize(scenario, _PROGRAMS.pop, key, None)
        self._program = _PROGRAMS[key]

    def step(self, feeds: Values) -> Sample:
        feed, self.meal, *past, self._conditions.states = self._program(self._arguments(feeds))
        (self.silo, self._results, self.sample), self._draws = past, None
        for line, oxide in zip(self._in_mill, feed, strict=True):
            line.push(oxide)
        return self.sample

    def branch(self, branches: Sequence[Branch]) -> None:
        super().branch(branches)
        self._draws = None

    def _coming_draws(self) -> dict[str, Any]:
        self._draws = self._draws or self._conditions.draw(1)
        return self._draws

    def _coming_row(self) -> dict[str, Array]:
        block, _ = self._conditions.effects(copy.deepcopy(self._coming_draws()))
        return row_of(block, 0)

    def _arguments(self, feeds: Values) -> tuple[Any, ...]:
        """Those of `_period`. `earlier` is what the feeds before this one put in the meal."""
        earlier = [line.convolve(self._taps[1:]) for line in self._in_mill]
        past = self.silo, self._results, self.sample
        return feeds, self._first_feeds, earlier, past, self._coming_draws()

    def _period(
        self, feeds: Values, first_feeds: Values, earlier: Values, past: Past, draws: dict[str, Any]
    ) -> tuple[Any, ...]:
        block, states = self._conditions.effects(draws)
        now = row_of(block, 0)
        shares, feed = self._feed(feeds, first_feeds, now)
        meal = [self._taps[0] * new + old for new, old in zip(feed, earlier, strict=True)]
        return feed, meal, *self._outcome(feeds, shares, feed, meal, past, now), states
