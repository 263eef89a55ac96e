"""Generated months for a large batch: each row is drawn and used in one compiled pass."""

import copy
import math
from collections.abc import Sequence

import numpy as np

from rawmill_gym.process.arithmetic import ARRAYS, Values
from rawmill_gym.process.compiled_arithmetic import COMPILED
from rawmill_gym.process.plant import Sample, Scenario
from rawmill_gym.process.silo import silo_renewal
from rawmill_gym.process.specification import FEEDS, REST
from rawmill_gym.process.streams import Branch
from rawmill_gym.process.table import compiled
from rawmill_gym.process.table.drift_law import DrawnRows
from rawmill_gym.process.table.mill import TableMill, first_sample, next_sample
from rawmill_gym.support.types import Array

_CHUNK = 1024  # months whose row is worked out together, within the processor's cache


class CompiledMill:
    """Gives the months of `TableMill` within 1e-9, without storing a row or its taps."""

    def __init__(self, scenario: Scenario, rows: DrawnRows, sample_hours: float) -> None:
        self._scenario, self._rows, self._sample_hours = scenario, rows, sample_hours
        self._renewal = silo_renewal(sample_hours, scenario.specification.silo_hours)
        self.sample = first_sample(next(copy.deepcopy(rows)), scenario.specification, ARRAYS)
        mismatch, months = scenario.mismatch, len(self.sample["lsf"])
        # An odd multiple of 8: rows that lie a power of 2 apart evict each other from the cache.
        width = (math.ceil(months / math.ceil(months / _CHUNK)) + 7) // 8 * 8 | 8
        factors = [mismatch.gain] * 3 + [mismatch.time_constant] * 2 + [mismatch.dead_time] * 2
        self._medians = _in_chunks(rows.medians[:, 0] * np.c_[factors], width)
        feeds = _in_chunks(np.array([self.sample[key] for key in (*FEEDS, REST)]), width)
        self._past_feeds = np.repeat(feeds[:, None], scenario.memory_periods(sample_hours), axis=1)
        self._newest = 0
        specification = scenario.specification
        self._terms = (
            rows.bounds,
            specification.targets,
            specification.lab_delay_hours,
            sample_hours,
        )

    def step(self, feeds: Values) -> Sample:
        limestone, additive = feeds
        past = self._past_feeds
        self._newest = (self._newest - 1) % past.shape[1]
        clay = 100.0 - limestone - additive
        fed, drift = (limestone, additive, clay), self._rows.drift.advanced(1)
        lsf, sm = compiled.advance(fed, drift, self._medians, self._terms, past, self._newest)
        self.sample = next_sample(
            self.sample, lsf, sm, limestone, additive, clay, self._renewal, COMPILED
        )
        return self.sample

    def reveal(self) -> dict[str, Array]:
        coming = copy.deepcopy(self._rows)
        return TableMill(self._scenario, coming, self._sample_hours, ARRAYS).reveal()

    def branch(self, branches: Sequence[Branch]) -> None:
        self._rows = self._rows.branched(branches)


def _in_chunks(values: Array, width: int) -> Array:
    """(signals, months) as (chunks, signals, width), the last month filling the last chunk."""
    if spare := -values.shape[1] % width:
        values = np.pad(values, [(0, 0), (0, spare)], mode="edge")
    return np.ascontiguousarray(values.reshape(len(values), -1, width).swapaxes(0, 1))
