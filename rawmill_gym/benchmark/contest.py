"""The months on which policies are compared, and their fingerprint."""

import functools
import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rawmill_gym.envs.rollout import MAX_MONTHS, MAX_TRACE_PERIODS, Suite
from rawmill_gym.envs.tracks import TRACK_MONTHS, Track, find_track
from rawmill_gym.support.errors import InputError, check_integer

_NESTED = ("mill", "targets", "disturbances")
DEPARTURES = ("scenario", "hours", "sample_hours", "min_correlation", *_NESTED)
_PROBE_PACES = (0.7, 1.9, 1.3, 2.3, 0.3, 2.9, 1.1)  # radians a period, a feed each
_MONTHS_A_BATCH = 200
_PERIODS_A_BATCH = 1_000_000


@dataclass(frozen=True)
class Contest:
    """A track, how many of its months, and any departure from it. `None` keeps the track's own.

    Attributes:
        scenario: a name or a path, to run the track on other months.
        suite_seed: draws a private set of evaluation months.
    """

    track_name: str = "standard"
    months: int | None = None
    suite_seed: int | None = None
    scenario: Any = None
    hours: float | None = None
    sample_hours: float | None = None
    min_correlation: float | None = None
    mill: Any = field(default=None, hash=False)
    targets: Any = field(default=None, hash=False)
    disturbances: Any = field(default=None, hash=False)

    def __post_init__(self) -> None:
        find_track(self.track_name)
        if self.months is not None:
            check_integer("months", self.months, 1, MAX_MONTHS)
        if self.suite_seed is not None:
            check_integer("suite_seed", self.suite_seed, 0)
        if isinstance(self.scenario, os.PathLike):
            vars(self)["scenario"] = os.fspath(self.scenario)
        vars(self).update({k: v.item() for k, v in vars(self).items() if isinstance(v, np.generic)})
        vars(self).update({name: _as_stored(getattr(self, name)) for name in _NESTED})

    @property
    def departures(self) -> dict[str, Any]:
        """The env keywords in which this differs from its track."""
        return {name: value for name in DEPARTURES if (value := getattr(self, name)) is not None}

    @property
    def is_public(self) -> bool:
        """Whether these are the months of the published entries, or the first of them."""
        return not self.departures and self.suite_seed is None and self.count <= TRACK_MONTHS

    @functools.cached_property
    def track(self) -> Track:
        return find_track(self.track_name).changed(**self.departures)

    @functools.cached_property
    def count(self) -> int:
        """The number of months: as asked, or the track's, or all that a table holds."""
        if self.scenario is None:
            return self.months or TRACK_MONTHS
        settings = self.track.settings()
        if settings.scenario.available_periods == np.inf:
            return self.months or TRACK_MONTHS
        if self.suite_seed is not None:
            raise InputError("suite_seed draws generated months, so it cannot apply to a table.")
        if self.months is not None and self.months > settings.month_count:
            raise InputError(
                f"months is {self.months}, but {self.scenario} holds only {settings.month_count} "
                f"of {settings.periods} periods. Ask for fewer months, or fewer hours in each."
            )
        return self.months or settings.month_count

    def suites(self) -> list[Suite]:
        """The months in batches, whose size depends on nothing but the contest."""
        periods = self.track.settings().periods
        check_integer("months x periods", self.count * periods, 1, 10 * MAX_TRACE_PERIODS)
        size = min(_MONTHS_A_BATCH, max(1, _PERIODS_A_BATCH // periods))
        return [
            Suite(min(size, self.count - first), first, suite_seed=self.suite_seed)
            for first in range(0, self.count, size)
        ]

    @functools.cached_property
    def fingerprint(self) -> str:
        """A digest of the score's rule and of how every month answers one fixed feed sequence.

        It is taken of averages, rounded far above the differences between processors.
        """
        probed = self.track.changed(action_mode="normalized", history=1)
        settings = probed.settings()
        period = settings.interface.sample_hours
        rule: tuple[Any, ...] = (probed.env_id, probed.scored, settings.periods, period)
        rule += tuple(probed.frozen_pid.items())
        specification = tuple(settings.interface.specification.stored().values())
        digest = hashlib.sha256(repr((rule, specification, settings.interface.observe)).encode())
        paces = np.array(_PROBE_PACES[: settings.interface.action_size])
        for suite in self.suites():
            envs = probed.make(suite.count)
            suite.reset(envs)
            keys = sorted(envs.signal_keys)
            total = np.zeros((len(keys), suite.count))
            for step in range(settings.periods):
                envs.step(np.tile(np.sin(paces * step) / 2, (suite.count, 1)))
                total += np.array([envs.signal(key) for key in keys]) * (2 + np.cos(step))
            digest.update(np.rint(total / settings.periods * 1e6).astype("<i8").tobytes())
        return digest.hexdigest()[:16]

    def describe(self) -> str:
        """One line that says what was run."""
        settings = self.track.settings()
        generated = settings.scenario.available_periods == np.inf
        months = (
            f"{self.count} {'generated' if generated else 'replayed'} month{'s' * (self.count > 1)}"
        )
        changes = [f"{name} {value}" for name, value in self.departures.items()]
        private = ["private suite"] if self.suite_seed is not None else []
        if not generated and (unused := settings.scenario.available_periods % settings.periods):
            months += (
                f" (the last {unused:.0f} rows fill no month of {settings.periods}: see --hours)"
            )
        return ", ".join([f"track {self.track_name}", *changes, *private, months])


def _as_stored(value: Any) -> Any:
    """As a result file gives it back. What is no number is left for the env to refuse."""
    if isinstance(value, Mapping):
        return {str(key): _as_stored(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return list(map(_as_stored, value)) if isinstance(value, list | tuple) else value
