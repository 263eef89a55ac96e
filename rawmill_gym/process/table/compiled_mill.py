"""Generated months for a large batch: each row is drawn and used in one compiled pass."""

import copy
import math
from collections.abc import Sequence

import numpy as np

from rawmill_gym.process.arithmetic import ARRAYS, Values
from rawmill_gym.process.plant import Sample, Scenario
from rawmill_gym.process.silo import silo_renewal
from rawmill_gym.process.specification import FEEDS
from rawmill_gym.process.streams import Branch
from rawmill_gym.process.table import compiled
from rawmill_gym.process.table.drift_law import DrawnRows
from rawmill_gym.process.table.mill import TableBlock, first_sample, hidden_state, sample_of
from rawmill_gym.support.types import Array

_CHUNK = 1024  # months whose row is worked out together, within the processor's cache


class CompiledMill:
    """Gives the months of `TableMill` within 1e-9, without storing a row or its taps."""

    def __init__(self, scenario: Scenario, rows: DrawnRows, sample_hours: float) -> None:
        specification, mismatch = scenario.specification, scenario.mismatch
        self._rows, self._mismatch = rows, mismatch
        first = first_sample(self._coming_row(), specification, ARRAYS)
        self.sample = {key: value.copy() for key, value in first.items()}  # of one layout
        months = len(first["lsf"])
        # An odd multiple of 8: rows that lie a power of 2 apart evict each other from the cache.
        width = (math.ceil(months / math.ceil(months / _CHUNK)) + 7) // 8 * 8 | 8
        factors = [mismatch.gain] * 3 + [mismatch.time_constant] * 2 + [mismatch.dead_time] * 2
        medians, delay = rows.medians[:, 0] * np.c_[factors], rows.parameters["lab_delay_hours"]
        mills = np.broadcast_arrays(*medians, *rows.bounds[:2], delay)
        self._mills = _in_chunks(np.array(mills), width)
        feeds = _in_chunks(np.array([first[key] for key in FEEDS]), width)
        self._past_feeds = np.repeat(feeds[:, None], scenario.memory_periods(sample_hours), axis=1)
        self._newest = 0
        renewal = silo_renewal(sample_hours, specification.silo_hours)
        self._terms = (rows.bounds[2:], specification.targets, sample_hours, renewal)

    def step(self, feeds: Values) -> Sample:
        fed, past, drift = (feeds[0], feeds[1]), self._past_feeds, self._rows.drift.advanced()
        self._newest = (self._newest - 1) % past.shape[1]
        silo = self.sample["silo_lsf"], self.sample["silo_sm"]
        outputs = compiled.advance(fed, silo, drift, self._mills, self._terms, past, self._newest)
        self.sample = sample_of(*fed, *outputs)
        return self.sample

    def reveal(self) -> dict[str, Array]:
        coming = self._coming_row().under(self._mismatch)
        return hidden_state(coming, 0, self._rows.parameters, self._mismatch)

    def branch(self, branches: Sequence[Branch]) -> None:
        self._rows = self._rows.branched(branches)

    def _coming_row(self) -> TableBlock:
        return self._rows.block_of(copy.deepcopy(self._rows.drift).next(1))


def _in_chunks(values: Array, width: int) -> Array:
    """(signals, months) as (chunks, signals, width), the last month filling the last chunk."""
    if spare := -values.shape[1] % width:
        values = np.pad(values, [(0, 0), (0, spare)], mode="edge")
    return np.ascontiguousarray(values.reshape(len(values), -1, width).swapaxes(0, 1))
