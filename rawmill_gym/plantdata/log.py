"""A plant's log after cleaning: in order of time, in the package's units, split at stops."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from rawmill_gym.plantdata.labels import Label, labels_of
from rawmill_gym.process.specification import ALL_MODULI, FEEDS, REST
from rawmill_gym.support.types import Array, Mask

_ROWS_SHOWN = 8


class Note(NamedTuple):
    """Something that was dropped, converted or assumed, and the rows of the file it concerns."""

    text: str
    rows: tuple[int, ...] = ()

    def __str__(self) -> str:
        if not self.rows:
            return self.text
        shown = ", ".join(map(str, self.rows[:_ROWS_SHOWN]))
        hidden = len(self.rows) - _ROWS_SHOWN
        more = f" and {hidden:,} more" if hidden > 0 else ""
        return f"{self.text}: row{'s' * (len(self.rows) > 1)} {shown}{more}."


def note_rows(text: str, rows: Array) -> list[Note]:
    """A note on these rows, or none if there are no rows."""
    return [Note(text, tuple(np.sort(rows).tolist()))] if len(rows) else []


@dataclass(frozen=True)
class Feeder:
    """One material's column.

    Attributes:
        heading: the sheet's own heading or tag.
        role: `limestone`, `additive` or `other`. Several may share a role, and are then added up.
        material: what the heading means, if that is known: `limestone`, `iron`, `bauxite`, `sand`,
            `clay` or `ash`.
        unit: on the sheet: `percent`, `fraction`, `t/h` or `kg/h`. Other flows count as `t/h`.
        percent: its share of the total feed while each sample was taken, (rows,).
        name: in a `Specification`, where every feeder is a feed of its own.
    """

    heading: str
    role: str
    material: str | None
    unit: str
    percent: Array
    name: str | None = None

    @property
    def part_of(self) -> str:
        """The feed that it is, or counts towards."""
        return self.name or self.role


@dataclass(frozen=True)
class Log:
    """The rows in which the mill ran, oldest first.

    Attributes:
        name: of the file.
        rows: the number of each in the file.
        hours: since 1970 if the log `is_dated`, otherwise from any start.
        moduli: LSF, SM and perhaps AM, (rows, moduli); all NaN where no analysis is usable.
        feeds: % of the `feed_keys` while each sample was taken, (rows, feeds), if known.
        runs: counts up from 0, by one at each stop.
        sample_hours: the usual time between samples.
        last_row_fault: why the newest row of the file is no basis for advice, if it is not.
        last_total_flow: the newest total feed in t/h, if the file gives flows.
        feeders: every material's column, in the sheet's order.
        rival_additives: the headings of other feeders that could have been the additive, if
            neither the user nor a stored reading chose it.
        am: the alumina modulus, (rows,), as given or from the oxides; NaN where unknown.
        lime_name: what the first of the `moduli` is: `LSF` or `KH`. Both are in points, so a KH
            of 0.92 is held as 92, and is to be shown as 0.92.
        reading: how the file was read, as plain JSON. `read_log` takes it as `stored`.
        feed_keys, rest: the names in a `Specification` of the feeds, and of what makes way.
    """

    name: str
    rows: Array
    hours: Array
    moduli: Array
    feeds: Array | None
    runs: Array
    sample_hours: float
    is_dated: bool = False
    notes: tuple[Note, ...] = ()
    last_row_fault: str | None = None
    last_total_flow: float | None = None
    feeders: tuple[Feeder, ...] = ()
    rival_additives: tuple[str, ...] = ()
    am: Array | None = None
    lime_name: str = "LSF"
    reading: dict[str, Any] = field(default_factory=dict)
    feed_keys: tuple[str, ...] = FEEDS
    rest: str = REST

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def holds_am(self) -> bool:
        """Whether AM is controlled, and so every feeder is a feed of its own."""
        return "am" in self.modulus_keys

    @property
    def modulus_keys(self) -> tuple[str, ...]:
        return ALL_MODULI[: self.moduli.shape[1]]

    @property
    def labels(self) -> tuple[Label, ...]:
        return labels_of(self.lime_name, self.moduli.shape[1])

    @property
    def analysed(self) -> Mask:
        """Which rows have a usable analysis."""
        return np.isfinite(self.moduli[:, 0])

    @property
    def run_starts(self) -> Array:
        """For each row, the place of the first row of its run."""
        return np.searchsorted(self.runs, self.runs)

    def select(self, places: Array | slice) -> "Log":
        """Some of the rows."""
        names = ("rows", "hours", "moduli", "feeds", "runs", "am")
        arrays = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        return replace(
            self,
            **{name: values[places] for name, values in arrays.items()},
            feeders=tuple(replace(each, percent=each.percent[places]) for each in self.feeders),
        )

    def moment(self, place: int) -> str:
        """When a row was logged, for people."""
        if not self.is_dated:
            return f"hour {self.hours[place]:g}"
        return str(np.datetime64(round(self.hours[place] * 60), "m")).replace("T", " ")

    def regular(self) -> "Log":
        """The log with exactly one row a period within each run.

        A row goes to the nearest period. Of several in one period the last stays; a period with
        none gets no analysis and the feeds of the row before.
        """
        steps = self._steps()
        kept = np.flatnonzero(np.append(steps > 0, True))
        repeats = np.append(steps, 1)[kept]
        log = self.select(np.repeat(kept, repeats))
        lateness = np.arange(len(log)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
        sampled = np.where(lateness > 0, np.nan, 1.0)
        return replace(
            log,
            hours=log.hours + lateness * self.sample_hours,
            moduli=log.moduli * sampled[:, None],
            am=None if log.am is None else log.am * sampled,
        )

    def _steps(self) -> Array:
        """Whole periods from each row to the next. The clock is set anew by each kept row."""
        periods = (self.hours / self.sample_hours).tolist()
        steps = np.ones(len(self) - 1, dtype=np.int64)
        same_run = (np.diff(self.runs) == 0).tolist()
        later = periods[-1]
        for place in reversed(range(len(steps))):
            step = int(later - periods[place] + 0.49) if same_run[place] else 1
            steps[place] = step
            later = periods[place] if step else later
        return steps
