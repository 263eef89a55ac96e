"""Generated months for a large batch: each row is drawn and used in one compiled pass."""

import copy
from collections.abc import Sequence

import numpy as np

from rawmill_gym.process.arithmetic import ARRAYS, Values
from rawmill_gym.process.plant import Sample, Scenario
from rawmill_gym.process.silo import silo_renewal
from rawmill_gym.process.streams import Branch
from rawmill_gym.process.table import compiled
from rawmill_gym.process.table.drift_law import DrawnRows
from rawmill_gym.process.table.mill import TableMill, next_sample
from rawmill_gym.support.types import Array


class CompiledMill:
    """Gives the months of `TableMill` within 1e-9, without storing a row or its taps."""

    def __init__(self, scenario: Scenario, rows: DrawnRows, sample_hours: float) -> None:
        self._scenario, self._rows, self._sample_hours = scenario, rows, sample_hours
        self._renewal = silo_renewal(sample_hours, scenario.specification.silo_hours)
        mismatch = scenario.mismatch
        factors = [mismatch.gain] * 3 + [mismatch.time_constant] * 2 + [mismatch.dead_time] * 2
        self._medians = _in_chunks(rows.medians[:, 0] * np.c_[factors])
        self.sample = self._look_ahead().sample
        self._newest = self._lags = scenario.memory_periods(sample_hours)
        feeds = _in_chunks(
            np.array([self.sample[key] for key in ("limestone", "additive", "clay")])
        )
        self._past_feeds = np.zeros((len(feeds), 2 * self._lags, *feeds.shape[1:]))
        self._past_feeds[:, self._lags :] = feeds[:, None]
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
        if self._newest == 0:  # it slides through a buffer of twice its length
            past[:, self._lags :], self._newest = past[:, : self._lags], self._lags
        self._newest -= 1
        clay = 100.0 - limestone - additive
        fed, drift = (limestone, additive, clay), self._rows.drift.advanced(1)
        lsf, sm = compiled.advance(fed, drift, self._medians, self._terms, past, self._newest)
        self.sample = next_sample(
            self.sample, lsf, sm, limestone, additive, clay, self._renewal, ARRAYS
        )
        return self.sample

    def reveal(self) -> dict[str, Array]:
        return self._look_ahead().reveal()

    def branch(self, branches: Sequence[Branch]) -> None:
        self._rows = self._rows.branched(branches)

    def _look_ahead(self) -> TableMill:
        """A plain mill on the coming rows."""
        return TableMill(self._scenario, copy.deepcopy(self._rows), self._sample_hours, ARRAYS)


def _in_chunks(values: Array) -> Array:
    """(signals, months) as (chunks, signals, CHUNK), the last month filling the last chunk."""
    if spare := -values.shape[1] % compiled.CHUNK:
        values = np.pad(values, [(0, 0), (0, spare)], mode="edge")
    return np.ascontiguousarray(values.reshape(len(values), -1, compiled.CHUNK).swapaxes(0, 1))
