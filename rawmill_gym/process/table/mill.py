"""The study's mill, whose dynamics are one row of a table each period."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from rawmill_gym.process.arithmetic import Arithmetic, Value, Values
from rawmill_gym.process.plant import Mismatch, Sample, Scenario
from rawmill_gym.process.response import pulse_response
from rawmill_gym.process.silo import blend, silo_renewal
from rawmill_gym.process.specification import FEEDS, REST, Specification
from rawmill_gym.process.streams import Branch
from rawmill_gym.support.types import Array

_INFINITY = float("inf")
_NO_MISMATCH = Mismatch()


class TableBlock(NamedTuple):
    """Consecutive rows of the dynamics tables of a batch, each (columns, rows, months)."""

    gains: Array
    time_constants: Array
    dead_times: Array
    equilibrium: Array
    residuals: Array

    @classmethod
    def from_columns(cls, columns: dict[str, Array]) -> "TableBlock":
        """Group the columns of the study's format."""
        return cls(*(np.array([columns[name] for name in names]) for names in _COLUMNS))

    def columns(self) -> dict[str, Array]:
        """The columns by their names in the study's format, each (rows, months)."""
        groups = zip(_COLUMNS, self, strict=True)
        return {name: group[i] for names, group in groups for i, name in enumerate(names)}

    def under(self, mismatch: Mismatch) -> "TableBlock":
        """The rows of the true plant."""
        if mismatch == _NO_MISMATCH:
            return self
        return self._replace(
            gains=self.gains * mismatch.gain,
            time_constants=self.time_constants * mismatch.time_constant,
            dead_times=self.dead_times * mismatch.dead_time,
        )


_COLUMNS = (
    ("kg_lsf", "kg_add", "kg_clay"),
    ("t0_lsf", "t0_sm"),
    ("td_lsf", "td_sm"),
    ("lim0", "add0", "clay0"),
    ("e_lsf", "e_sm"),
)


class Blocks(Protocol):
    """Where a mill's rows come from. Generated ones have the `parameters` of their law."""

    parameters: dict[str, Any]

    def __next__(self) -> TableBlock: ...

    def branched(self, branches: Sequence[Branch]) -> "Blocks":
        """The rows that follow the last of the `branches`."""


class TableMill:
    """Step k applies the feed u(k) and takes every other term from row k:

        LSF(k+1) = target + kg_lsf sum_j hL[j] (lim(k+1-j) - lim0) + e_lsf
        SM(k+1)  = target + sum_j hS[j] (kg_add (add(k+1-j) - add0)
                                         + kg_clay (clay(k+1-j) - clay0)) + e_sm

    A negative output becomes 0. Before step 0 the feed has always been row 0's equilibrium.
    """

    def __init__(
        self,
        scenario: Scenario,
        blocks: Blocks,
        sample_hours: float,
        arithmetic: Arithmetic,
    ) -> None:
        self._specification = specification = scenario.specification
        self._mismatch = scenario.mismatch
        self._blocks = blocks
        self._lab_delay = blocks.parameters.get("lab_delay_hours", specification.lab_delay_hours)
        self._sample_hours = sample_hours
        self._arithmetic = arithmetic
        self._renewal = silo_renewal(sample_hours, specification.silo_hours)
        self._prepare_block()

        self.sample = first_sample(self._block, specification, arithmetic)
        memory = scenario.memory_periods(sample_hours)
        self._past_feeds = [arithmetic.delay_line(self.sample[k], memory) for k in (*FEEDS, REST)]

    def step(self, feeds: Values) -> Sample:
        limestone, additive = feeds
        if self._row == self._block_length:
            self._prepare_block()
        (lsf_taps, sm_taps), terms = next(self._rows)
        self._row += 1
        clay = 100.0 - limestone - additive
        limestones, additives, clays = self._past_feeds
        limestones.push(limestone)
        additives.push(additive)
        clays.push(clay)
        lsf, sm = moduli_from(
            terms,
            limestones.convolve(lsf_taps),
            additives.convolve(sm_taps),
            clays.convolve(sm_taps),
        )
        if type(lsf) is not float or lsf < 0.0 or sm < 0.0:  # one env seldom needs these calls
            clip = self._arithmetic.clip
            lsf, sm = clip(lsf, 0.0, _INFINITY), clip(sm, 0.0, _INFINITY)
        silo_lsf = blend(self.sample["silo_lsf"], lsf, self._renewal)
        silo_sm = blend(self.sample["silo_sm"], sm, self._renewal)
        self.sample = sample = sample_of(limestone, additive, clay, lsf, sm, silo_lsf, silo_sm)
        return sample

    def reveal(self) -> dict[str, Array]:
        if self._row == self._block_length:
            self._prepare_block()
        return hidden_state(self._block, self._row, self._blocks.parameters, self._mismatch)

    def branch(self, branches: Sequence[Branch]) -> None:
        self._blocks, self._row = self._blocks.branched(branches), self._block_length

    def _prepare_block(self) -> None:
        """Work out everything in the next rows that does not depend on the feed."""
        block, arithmetic = next(self._blocks).under(self._mismatch), self._arithmetic
        delays = block.dead_times + self._lab_delay
        taps = pulse_response(block.time_constants, delays, self._sample_hours)
        pulls = np.array(moduli_from((0.0, 0.0, *block.gains), *block.equilibrium))
        targets = np.reshape(self._specification.targets, (2, 1, 1))
        at_no_feed = targets + block.residuals - taps.sum(axis=0) * pulls
        terms = zip(*map(arithmetic.rows, (*at_no_feed, *block.gains)), strict=True)
        paths = arithmetic.rows(taps.transpose(2, 1, 0, 3))
        self._block, self._block_length = block, delays.shape[1]
        self._rows: Iterator[tuple[Any, Any]] = zip(paths, terms, strict=True)
        self._row = 0


def hidden_state(
    block: TableBlock, row: int, parameters: dict[str, Any], mismatch: Mismatch
) -> dict[str, Array]:
    """A `row` of the true plant's block, and that plant's parameters, each (months,)."""
    columns = {name: column[row].copy() for name, column in block.columns().items()}
    zero = np.zeros_like(columns["lim0"])
    factors = vars(mismatch)  # by the end of a name, as in lsf_dead_time
    return columns | {
        name: zero + value * factors.get(name.partition("_")[2], 1.0)
        for name, value in parameters.items()
    }


def material_gains(gains: Array) -> Array:
    """A table's `gains` (3, ...) on LSF and SM by limestone, additive and clay, (..., 2, 3)."""
    matrix = np.zeros((*gains.shape[1:], 2, 3))
    matrix[..., [0, 1, 1], [0, 1, 2]] = np.moveaxis(gains, 0, -1)
    return matrix


def by_feed(by_material: Array) -> Array:
    """Effects of the three materials (..., 3) as those of the two feeds, with clay making way."""
    return by_material[..., :2] - by_material[..., 2:]


def moduli_from(terms: Any, limestone: Value, additive: Value, clay: Value) -> tuple[Value, Value]:
    """LSF and SM from the feeds behind their lags. `terms` is their values at 0, and 3 gains."""
    lsf, sm, kg_lsf, kg_add, kg_clay = terms
    return lsf + kg_lsf * limestone, sm + kg_add * additive + kg_clay * clay


def first_sample(block: TableBlock, specification: Specification, arithmetic: Arithmetic) -> Sample:
    """At rest and on target, on the equilibrium of the block's first row."""
    feeds = block.equilibrium[:2, 0].T.clip(specification.feed_low, specification.feed_high)
    outputs = np.broadcast_to(specification.targets, feeds.shape)
    limestone, additive, lsf, sm = arithmetic.rows(np.hstack([feeds, outputs]).T)
    return sample_of(limestone, additive, 100 - limestone - additive, lsf, sm, lsf, sm)


def sample_of(
    limestone: Value,
    additive: Value,
    clay: Value,
    lsf: Value,
    sm: Value,
    silo_lsf: Value,
    silo_sm: Value,
) -> Sample:
    # This plant's residuals hold all its noise, so what the laboratory reads is what is scored.
    return {
        "lsf": lsf,
        "sm": sm,
        "true_lsf": lsf,
        "true_sm": sm,
        "silo_lsf": silo_lsf,
        "silo_sm": silo_sm,
        "limestone": limestone,
        "additive": additive,
        "clay": clay,
    }
