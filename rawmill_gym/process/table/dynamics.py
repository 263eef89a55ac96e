"""A dynamics table in the study's format, and its replay as a scenario."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from rawmill_gym.process.arithmetic import Arithmetic
from rawmill_gym.process.plant import Mill, NominalModel, Scenario, block_rows
from rawmill_gym.process.response import most_taps
from rawmill_gym.process.streams import Branch, Months
from rawmill_gym.process.table.mill import TableBlock, TableMill
from rawmill_gym.support.errors import InputError, check_number
from rawmill_gym.support.text import write_csv
from rawmill_gym.support.types import Array, Numbers, PathLike

TABLE_COLUMNS = (
    *("kg_lsf", "t0_lsf", "td_lsf", "lim0", "r_lsf", "e_lsf"),
    *("kg_add", "kg_clay", "t0_sm", "td_sm", "add0", "clay0", "r_sm", "e_sm"),
)
MIN_CORRELATION = 0.6
MAX_LAG_HOURS = 1000.0

_ANY_NUMBER = (-1e6, 1e6, "a number between -1e6 and 1e6")
_ALLOWED = {
    "t0": (1e-9, MAX_LAG_HOURS, f"a time constant above 0 and at most {MAX_LAG_HOURS:g} h"),
    "td": (0.0, MAX_LAG_HOURS, f"a dead time from 0 to {MAX_LAG_HOURS:g} h"),
    "r": (-1.0, 1.0, "a correlation coefficient from -1 to 1"),
}


class DynamicsTable:
    """One row a period: gains, lags, equilibrium feeds, and the fit's correlation and residual.

    Args:
        columns: the `TABLE_COLUMNS`, each (rows,).
        row_numbers: what errors call the rows, such as their lines in a file.
    """

    def __init__(
        self, columns: Mapping[str, ArrayLike], row_numbers: Sequence[int] | Array | None = None
    ) -> None:
        if missing := [name for name in TABLE_COLUMNS if name not in columns]:
            raise InputError(
                f"The table has no column {', '.join(missing)}. "
                f"It needs: {', '.join(TABLE_COLUMNS)}."
            )
        self.columns = {name: np.array(columns[name], dtype=float) for name in TABLE_COLUMNS}
        if not len(self):
            raise InputError("The table has no rows.")
        for name, values in self.columns.items():
            low, high, allowed = _ALLOWED.get(name.split("_")[0], _ANY_NUMBER)
            for row in np.flatnonzero(~((values >= low) & (values <= high)))[:1]:
                number = row + 1 if row_numbers is None else row_numbers[row]
                raise InputError(
                    f"In row {number}, column {name} is {values[row]:g}; it must be {allowed}."
                )

    def __len__(self) -> int:
        return len(self.columns["kg_lsf"])

    def well_fitted(self, min_correlation: float = MIN_CORRELATION) -> "DynamicsTable":
        """The table without the rows in which either `r` is under `min_correlation`."""
        check_number("min_correlation", min_correlation, -1, 1)
        kept = np.minimum(self.columns["r_lsf"], self.columns["r_sm"]) >= min_correlation
        if not kept.any():
            raise InputError(
                f"Every row has r_lsf or r_sm under {min_correlation:g}. Lower min_correlation."
            )
        return DynamicsTable({name: values[kept] for name, values in self.columns.items()})

    def save(self, path: PathLike) -> None:
        """Write the table as CSV, to ten significant digits."""
        rows = np.column_stack(list(self.columns.values())).tolist()
        write_csv(path, TABLE_COLUMNS, ([float(f"{cell:.10g}") for cell in row] for row in rows))


def nominal_model(typical: Mapping[str, float]) -> NominalModel:
    """The linear model of one typical row. More limestone or additive means less clay."""
    kg_clay = typical["kg_clay"]
    return NominalModel(
        gains=((typical["kg_lsf"], 0.0), (-kg_clay, typical["kg_add"] - kg_clay)),
        time_constants=(typical["t0_lsf"], typical["t0_sm"]),
        dead_times=(typical["td_lsf"], typical["td_sm"]),
        feeds=(typical["lim0"], typical["add0"]),
    )


def feed_shift(scenario: Scenario, targets: Numbers) -> Array:
    """How many points more limestone, additive and clay hold these targets, nominally."""
    nominal, specification = scenario.nominal, scenario.specification
    change = np.subtract(targets, specification.targets)
    shift = np.linalg.lstsq(nominal.gains, change)[0]
    feeds = nominal.feeds + shift
    if (feeds < specification.feed_low).any() or (feeds > specification.feed_high).any():
        raise InputError(
            f"The targets {targets} need {feeds[0]:.1f} % of limestone and {feeds[1]:.2f} % of "
            f"additive, but the limits are {specification.feed_low} to {specification.feed_high}. "
            "Give LSF and then SM."
        )
    return np.append(shift, -shift.sum())


@dataclass(frozen=True, kw_only=True)
class TableScenario(Scenario):
    """Replays a table. Evaluation month i is its i-th block; a training month starts anywhere."""

    table: DynamicsTable

    @property
    def nominal(self) -> NominalModel:
        columns = self.table.columns.items()
        return nominal_model({name: float(np.median(values)) for name, values in columns})

    @property
    def available_periods(self) -> float:
        return len(self.table)

    def for_practice(self) -> Self:
        """Training months are the scored rows too, so those are put out of order."""
        order = np.random.default_rng(0).permutation(len(self.table))
        columns = {name: values[order] for name, values in self.table.columns.items()}
        return replace(super().for_practice(), table=DynamicsTable(columns))

    def aimed_at(self, targets: Numbers) -> Self:
        columns = dict(self.table.columns)
        for name, shift in zip(("lim0", "add0", "clay0"), feed_shift(self, targets), strict=True):
            columns[name] = columns[name] + shift
        return replace(super().aimed_at(targets), table=DynamicsTable(columns))

    def memory_periods(self, sample_hours: float) -> int:
        slowest = {name: values.max() for name, values in self.table.columns.items()}
        lag = max(slowest["t0_lsf"], slowest["t0_sm"]) * self.mismatch.time_constant
        dead_time = max(slowest["td_lsf"], slowest["td_sm"]) * self.mismatch.dead_time
        return most_taps(lag, dead_time + self.specification.lab_delay_hours, sample_hours)

    def start(
        self, months: Months, periods: int, sample_hours: float, arithmetic: Arithmetic
    ) -> Mill:
        if months.numbers is None:
            first_rows = (months.keys // 2 % (len(self.table) - periods + 1)).astype(np.int64)
        else:
            first_rows = months.numbers * periods
        return TableMill(
            self, _TableBlocks(self.table, first_rows, periods), sample_hours, arithmetic
        )


class _TableBlocks(Iterator[TableBlock]):
    """A class and not a generator, so that an env under way can be copied."""

    def __init__(self, table: DynamicsTable, first_rows: Array, periods: int) -> None:
        self.parameters: dict[str, Any] = {}
        self._table = table
        self._next_rows = first_rows
        self._size = min(periods, block_rows(len(first_rows)))

    def branched(self, branches: Sequence[Branch]) -> NoReturn:
        raise InputError(
            "A dynamics table has one future only, so its env cannot fork. copy.deepcopy(env) "
            "repeats that future; a twin from `rawmill identify` has others."
        )

    def __next__(self) -> TableBlock:
        # The last block may reach past the month, and so past the table.
        rows = np.minimum(self._next_rows + np.arange(self._size)[:, None], len(self._table) - 1)
        self._next_rows = self._next_rows + self._size
        columns = self._table.columns.items()
        return TableBlock.from_columns({name: values[rows] for name, values in columns})
