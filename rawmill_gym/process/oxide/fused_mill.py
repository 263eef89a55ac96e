"""The oxide mill for a large batch: a row of conditions and its period, in one compiled pass."""

import copy
import functools
from collections.abc import Sequence
from typing import Any

from rawmill_gym.process.arithmetic import ARRAYS, Values
from rawmill_gym.process.fusing import Program
from rawmill_gym.process.oxide.conditions import row_of
from rawmill_gym.process.oxide.mill import OxideMill, State
from rawmill_gym.process.oxide.plant import OxidePlant
from rawmill_gym.process.plant import Scenario
from rawmill_gym.process.streams import Branch, Months
from rawmill_gym.support.types import Array


class FusedMill(OxideMill):
    """Gives the months of `OxideMill` within 1e-9, without storing a row."""

    def __init__(
        self, scenario: Scenario, plant: OxidePlant, months: Months, sample_hours: float
    ) -> None:
        self._draws: dict[str, Any] | None = None  # those of the coming row, once it is drawn
        self._settings = (scenario, plant, sample_hours)
        super().__init__(scenario, plant, months, 1, sample_hours, ARRAYS)

    def branch(self, branches: Sequence[Branch]) -> None:
        super().branch(branches)
        self._draws = None

    @functools.cached_property
    def _program(self) -> Program:
        return self._record(*self._settings)

    @classmethod
    @functools.lru_cache(maxsize=32)  # recording takes as long as dozens of steps
    def _record(cls, scenario: Scenario, plant: OxidePlant, sample_hours: float) -> Program:
        mill = cls(scenario, plant, Months.training([0]), sample_hours)
        return Program(mill._drawn_period, (mill._state(), mill._first_feeds, mill._coming_draws()))

    def _coming_draws(self) -> dict[str, Any]:
        self._draws = self._draws or self._conditions.draw(1)
        return self._draws

    def _coming_row(self) -> dict[str, Array]:
        block, _ = self._conditions.effects(copy.deepcopy(self._coming_draws()))
        return row_of(block, 0)

    def _advance(self, state: State, feeds: Values) -> Sequence[Any]:
        *outcome, self._conditions.states = self._program((state, feeds, self._coming_draws()))
        self._draws = None
        return outcome

    def _drawn_period(self, state: State, feeds: Values, draws: dict[str, Any]) -> tuple[Any, ...]:
        block, states = self._conditions.effects(draws)
        return *self._period(state, feeds, row_of(block, 0)), states
