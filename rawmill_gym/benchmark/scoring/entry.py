"""One policy's result."""

import dataclasses
import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rawmill_gym.benchmark.scoring import statistics
from rawmill_gym.process.metrics import FEED_METRICS, MODULUS_METRICS, Metrics
from rawmill_gym.process.specification import MODULI
from rawmill_gym.support.errors import InputError, check_choice, check_integer, check_number
from rawmill_gym.support.types import Array, Pair
from rawmill_gym.support.version import package_versions

KINDS = {
    "classical": "observation",
    "learned": "observation",
    "gradient": "observation; trained on the simulator's gradients",
    "own": "observation",
    "privileged": "privileged: the hidden state",
}
"""The kinds of entry, and what each may see."""

BY_HOUR = "log_score_by_hour"
"""On `fleet`, the metric that shows adaptation, by the hour that ends each stretch of a month."""

_AGREEMENT = 1e-3


@dataclass(frozen=True, repr=False, eq=False)
class Entry:
    """What `evaluate` returns. With several training seeds, figures are interquartile means.

    Attributes:
        monthly_scores: (seeds, months). The track's reference scores 1, and lower is better.
        monthly: each metric's values by modulus or feed, each (seeds, months).
        seconds_per_decision: CPU time in the policy, with months run as a batch.
        failed_solves: how often a controller held its feed for want of a usable answer.
        source, keywords, wrappers: the policy as it was named, and what it ran with.
        doubts: why the score may not be the one that the policy's author meant.
        versions: of the packages that it ran on.
        trend: the start of the first month, for charts.
        failure: where and why the policy failed. Such an entry has no figures.
    """

    name: str
    kind: str
    monthly_scores: Array = field(default_factory=lambda: np.empty((0, 0)))
    monthly: Metrics = field(default_factory=dict)
    seconds_per_decision: float = 0.0
    failed_solves: int = 0
    source: str | list[str] | None = None
    keywords: dict[str, Any] = field(default_factory=dict)
    trend: dict[str, Array] = field(default_factory=dict)
    failure: dict[str, Any] | None = None
    wrappers: str | None = None
    doubts: tuple[str, ...] = ()
    versions: dict[str, str] = field(default_factory=package_versions)
    _margins: Metrics = field(default_factory=dict, kw_only=True)  # of a run, and never stored

    def __repr__(self) -> str:
        if self.failure:
            return f"Entry({self.name!r}, failure={self.failure})"
        low, high = self.score_ci
        return f"Entry({self.name!r}, score={self.score:.3f}, score_ci=({low:.3f}, {high:.3f}))"

    def agrees_with(self, other: "Entry") -> bool:
        """Whether both have the same monthly figures, up to the differences between processors."""
        return not differences(self, other)

    @property
    def score(self) -> float:
        return statistics.central_value(self.monthly_scores)

    @functools.cached_property
    def score_ci(self) -> Pair:
        """The score's 95 % bootstrap interval, over months and seeds."""
        return statistics.interval(self.monthly_scores)

    @property
    def worst_tenth(self) -> float:
        """The score over the worst tenth of months."""
        return statistics.worst_tenth(self.monthly_scores)

    @functools.cached_property
    def metrics(self) -> dict[str, dict[str, float]]:
        """Every metric's mean over the months, by modulus or feed."""
        return {
            name: {part: statistics.central_value(values) for part, values in parts.items()}
            for name, parts in self.monthly.items()
        }

    @property
    def std(self) -> dict[str, float]:
        return self.metrics["std"]

    @property
    def in_band(self) -> dict[str, float]:
        return self.metrics["in_band"]

    @property
    def crossings(self) -> dict[str, float]:
        return self.metrics["crossings"]


def differences(one: Entry, other: Entry) -> list[str]:
    """The names of the figures in which two entries do not agree. Times are not compared."""
    if one.failure or other.failure:
        return [] if one.failure and other.failure else ["failure"]
    ours, theirs = _figures(one), _figures(other)
    return [name for name in ours | theirs if not _agree(ours.get(name), theirs.get(name))]


def differences_from_rerun(stored: Entry, rerun: Entry) -> list[str]:
    """Likewise, but a stored count may include the rounding errors of a mill at rest."""
    monthly = {name: dict(parts) for name, parts in rerun.monthly.items()}
    for name, parts in rerun._margins.items():
        for part, margin in parts.items():
            claimed = stored.monthly.get(name, {}).get(part)
            if claimed is not None and claimed.shape == margin.shape:
                ends = np.sort([monthly[name][part], monthly[name][part] + margin], axis=0)
                monthly[name][part] = claimed.clip(*ends)
    return differences(stored, dataclasses.replace(rerun, monthly=monthly))


def _figures(entry: Entry) -> dict[str, Array]:
    monthly = entry.monthly.items()
    return {
        "score": entry.monthly_scores,
        **{f"{name} {part}": v for name, parts in monthly for part, v in parts.items()},
        "failed solves": np.array(entry.failed_solves),
        **{f"trend {key}": series for key, series in entry.trend.items()},
    }


def _agree(ours: Array | None, theirs: Array | None) -> bool:
    if ours is None or theirs is None or ours.shape != theirs.shape:
        return False
    # A rounding error can tip a single crossing or saturation, so months count on average.
    return bool(np.abs(ours - theirs).mean() <= _AGREEMENT * np.abs(ours).mean() + 1e-9)


def first_months(entry: Entry, count: int) -> Entry:
    """The entry on its first `count` months only."""
    monthly = {
        name: {part: values[:, :count] for part, values in parts.items()}
        for name, parts in entry.monthly.items()
    }
    return dataclasses.replace(
        entry, monthly_scores=entry.monthly_scores[:, :count], monthly=monthly
    )


def summarise(entry: Entry) -> dict[str, Any]:
    """The entry's figures as plain data."""
    head = {"name": entry.name, "kind": entry.kind, "sees": KINDS[entry.kind]}
    if entry.failure:
        return head | {"score": None, "score_ci": None, "failure": entry.failure}
    return head | {
        "score": entry.score,
        "score_ci": list(entry.score_ci),
        **entry.metrics,
        "worst_tenth": entry.worst_tenth,
        "seeds": len(entry.monthly_scores),
        "seconds_per_decision": entry.seconds_per_decision,
        "failed_solves": entry.failed_solves,
    }


def to_data(entry: Entry) -> dict[str, Any]:
    """The whole entry as plain data."""
    return summarise(entry) | {
        "source": entry.source,
        "keywords": entry.keywords,
        **({"wrappers": entry.wrappers} if entry.wrappers else {}),
        **({"doubts": entry.doubts} if entry.doubts else {}),
        "monthly_scores": _rounded(entry.monthly_scores, 9),
        "monthly": {
            name: {part: _rounded(values, 6) for part, values in parts.items()}
            for name, parts in entry.monthly.items()
        },
        "trend": {key: _rounded([series], 5)[0] for key, series in entry.trend.items()},
    }


def from_data(data: dict[str, Any], months: int, versions: dict[str, str]) -> Entry:
    """Undo `to_data`. Summary figures are not read, but worked out again from the months."""
    name, kind = str(data["name"]), check_choice("kind", data["kind"], KINDS)
    entry = Entry(
        name,
        kind,
        source=data["source"],
        keywords=dict(data["keywords"]),
        wrappers=data.get("wrappers"),
        doubts=tuple(map(str, data.get("doubts", ()))),
        versions={str(key): str(value) for key, value in data.get("versions", versions).items()},
    )
    if failure := data.get("failure"):
        details = {key: failure[key] for key in ("month", "step", "reason")}
        return dataclasses.replace(entry, failure=details)

    def per_month(values: Any) -> Array:
        array = np.array(values, dtype=float)
        if array.shape != (len(data["monthly_scores"]), months) or not np.isfinite(array).all():
            raise InputError(f"entry {name!r} does not have {months} finite values for each seed.")
        return array

    monthly = {
        metric: {part: per_month(values) for part, values in parts.items()}
        for metric, parts in data["monthly"].items()
    }
    moduli, feeds = dict.fromkeys([*MODULI, *monthly["std"]]), monthly["move_rms"]
    for metric in (*MODULUS_METRICS, *FEED_METRICS):
        if (
            len(feeds) < 2
            or monthly[metric].keys() != (feeds if metric in FEED_METRICS else moduli).keys()
        ):
            raise InputError(f"entry {name!r} lacks a part of the metric {metric}.")
    return dataclasses.replace(
        entry,
        monthly_scores=per_month(data["monthly_scores"]),
        monthly=monthly,
        seconds_per_decision=check_number("seconds_per_decision", data["seconds_per_decision"], 0),
        failed_solves=check_integer("failed_solves", data["failed_solves"], 0),
        trend={key: np.array(data["trend"][key], dtype=float) for key in (*moduli, *feeds)},
    )


def _rounded(rows: Any, digits: int) -> list[list[float]]:
    return [[float(f"{value:.{digits}g}") for value in row] for row in rows]
