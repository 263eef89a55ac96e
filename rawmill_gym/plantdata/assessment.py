"""How well a logged mill was controlled, and how much better any feedback could have done."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from rawmill_gym.plantdata.log import Log, Note
from rawmill_gym.process import metrics
from rawmill_gym.process.silo import blend, silo_renewal
from rawmill_gym.process.specification import Specification
from rawmill_gym.support.errors import check_number
from rawmill_gym.support.files import write_document
from rawmill_gym.support.types import Array, PathLike

MILL_DELAY_HOURS = 0.75
_MOST_LAGS = 12
_ROWS_PER_LAG = 25


@dataclass(frozen=True)
class Assessment:
    """`metrics` go by name, then by modulus or feed; one is None if the log is too short for it.

    Attributes:
        delay_samples: the first result that a move can correct, counting the next as 1.
        doubted: the moduli whose target is in doubt. They get no Harris index, which would take
            the distance from a wrong target for bad control.
    """

    log: Log
    specification: Specification
    metrics: dict[str, dict[str, Any]]
    delay_samples: int
    doubted: tuple[str, ...] = ()

    @property
    def shown_metrics(self) -> dict[str, dict[str, Any]]:
        """The `metrics` with KH on its own scale."""
        lime = self.log.labels[0]
        return self.metrics | {
            name: self.metrics[name] | {"lsf": lime.shown(self.metrics[name]["lsf"])}
            for name in ("mean", "std", "silo_std")
        }

    @property
    def am(self) -> dict[str, float] | None:
        """AM's mean and its std about that, whether or not it is controlled, if the log has it."""
        known = np.empty(0) if self.log.am is None else self.log.am[np.isfinite(self.log.am)]
        return {"mean": float(known.mean()), "std": float(known.std())} if len(known) else None

    def save(self, path: PathLike, notes: Sequence[Note]) -> None:
        """Write everything as JSON. `rows` counts those with a usable analysis."""
        log = self.log
        body = {
            "rows": int(log.analysed.sum()),
            **self.metrics,
            "am": self.am,
            "delay_samples": self.delay_samples,
            "lime_name": log.lime_name,
            "doubted_targets": self.doubted,
            "stops": int(log.runs[-1]),
            "sample_hours": log.sample_hours,
            "first": log.moment(0),
            "last": log.moment(-1),
            "specification": self.specification.stored(),
            "notes": [note._asdict() for note in notes],
        }
        write_document(path, "assessment", 1, body)


def check_mill_delay(hours: float) -> None:
    check_number("The mill's delay in hours", hours, 0, 24)


def assess(
    log: Log,
    specification: Specification,
    mill_delay_hours: float = MILL_DELAY_HOURS,
    doubted: tuple[str, ...] = (),
) -> Assessment:
    """The benchmark's metrics over the usable analyses, none counted across a stop.

    `mill_delay_hours` is the time from a feed change until it shows in the mill's product.
    """
    check_mill_delay(mill_delay_hours)
    delay = 1 + int((mill_delay_hours + specification.lab_delay_hours) / log.sample_hours + 0.5)
    samples, grid = log.select(log.analysed), log.regular()
    run_starts = np.flatnonzero(np.diff(samples.runs)) + 1
    silo = silo_deviations(log, specification)[1:]
    found: dict[str, dict[str, Any]] = {}

    def record(part: str, **values: Any) -> None:
        for name, value in values.items():
            found.setdefault(name, {})[part] = None if value is None else np.asarray(value).item()

    for index, key in enumerate(specification.moduli):
        target, band = specification.targets[index], specification.bands[index]
        deviations = samples.moduli[:, index] - target
        crossed = [metrics.crossing_pairs(run) for run in np.split(deviations, run_starts)]
        harris, without_delay = (
            None
            if key in doubted
            else harris_index(grid.moduli[:, index] - target, grid.runs, ahead)
            for ahead in (delay, 1)
        )
        record(
            key,
            std=metrics.rms(deviations),
            in_band=metrics.is_in_band(deviations, band).mean(),
            crossings=sum(run.sum() for run in crossed),
            stalls=sum(metrics.count_stalls(run) for run in crossed),
            silo_std=metrics.rms(silo[:, index]),
            mean=target + deviations.mean(),
            harris=harris,
            harris_without_delay=without_delay,
        )
    if log.feeds is not None:
        feeds = dict(zip(specification.feeds, log.feeds.T, strict=True))
        ends = zip(specification.feed_low, specification.feed_high, strict=True)
        limits = dict(zip(specification.feeds, ends, strict=True))
        for key, feed in (feeds | further_feeders(log)).items():
            moves = np.diff(feed)[np.diff(log.runs) == 0]
            record(
                key,
                move_rms=metrics.rms(moves) if len(moves) else None,
                at_limit=metrics.is_at_limit(feed, *limits[key]).mean() if key in limits else None,
                feed_std=feed.std().round(12),
            )
    return Assessment(log, specification, found, delay, doubted)


def further_feeders(log: Log) -> dict[str, Array]:
    """The % of each feeder that is no feed by itself, in a mill with over three."""
    parts = [each.part_of for each in log.feeders]
    return {
        each.heading: each.percent
        for each in log.feeders
        if len(parts) > 3
        and each.heading not in log.feed_keys
        and (each.part_of not in log.feed_keys or parts.count(each.part_of) > 1)
    }


def silo_deviations(log: Log, specification: Specification) -> Array:
    """The modelled silo's outflow less the targets: 0, then after each analysis, (n + 1, each)."""
    renewal = silo_renewal(log.sample_hours, specification.silo_hours)
    inflows = (log.moduli[log.analysed] - specification.targets).T.tolist()
    outflows = (accumulate(y, lambda z, y: blend(z, y, renewal), initial=0.0) for y in inflows)
    return np.array(list(map(list, outflows))).T


def harris_index(deviations: Array, runs: Array, delay: int) -> float | None:
    """The least mean square that feedback can reach, as a share of the log's.

    What cannot be predicted `delay` samples ahead, no controller can remove. So the floor is the
    variance left by regressing y(k) on y(k - delay), y(k - delay - 1), ... within each run.

    Args:
        deviations: output minus target, one a period, NaN where missing.
    """
    for lags in range(_MOST_LAGS, 0, -1):
        reach = delay + lags - 1
        now = np.arange(reach, len(runs))
        now = now[runs[now] == runs[now - reach]]
        table = deviations[now[:, None] - np.r_[0, delay : reach + 1]]
        table = table[np.isfinite(table).all(axis=1)]
        if len(table) >= max(_ROWS_PER_LAG * lags, 0.3 * np.isfinite(deviations).sum()):
            present, past = table[:, 0], np.column_stack([table[:, 1:], np.ones(len(table))])
            left = present - past @ np.linalg.lstsq(past, present)[0]
            floor, actual = left @ left / (len(table) - lags - 1), np.mean(present**2)
            return min(1.0, float(floor / actual)) if actual > 0 else 1.0
    return None
