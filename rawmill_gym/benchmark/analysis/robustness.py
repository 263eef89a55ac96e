"""Scores on mills whose gain, time constant and dead time are not those that a policy expects."""

import dataclasses
import functools
import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.benchmark.policies.finding import Contestant, find_contestant
from rawmill_gym.benchmark.scoring.evaluation import (
    find_contestants,
    job_for,
    run_contest,
    score_contestants,
)
from rawmill_gym.benchmark.scoring.statistics import central_value
from rawmill_gym.envs.rollout import PolicyError
from rawmill_gym.process.metrics import relative_score
from rawmill_gym.process.plant import Mismatch
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.jobs import Workers
from rawmill_gym.support.types import Array, Mask

MAX_FACTORS = 12


@dataclass(frozen=True)
class Grid:
    """Factors on the true mill, up to 12 of each kind. They are sorted, and 1 is always added."""

    gains: tuple[float, ...] = (0.5, 1, 1.5, 2, 3, 4)
    time_constants: tuple[float, ...] = (0.5, 1, 4)
    dead_times: tuple[float, ...] = (0.5, 1, 2, 4, 8)

    def __post_init__(self) -> None:
        for axis, kind in zip(dataclasses.fields(self), dataclasses.fields(Mismatch), strict=True):
            factors = {*getattr(self, axis.name), 1}
            if len(factors) > MAX_FACTORS:
                raise InputError(
                    f"There are {len(factors)} factors on the {kind.name.replace('_', ' ')}, "
                    f"with 1; the limit is {MAX_FACTORS}."
                )
            for factor in factors:
                Mismatch(**{kind.name: factor})
            vars(self)[axis.name] = tuple(sorted(map(float, factors)))

    @property
    def axes(self) -> tuple[tuple[float, ...], ...]:
        return self.gains, self.time_constants, self.dead_times

    @property
    def nominal(self) -> tuple[int, ...]:
        """The index of the mill on which every factor is 1."""
        return tuple(axis.index(1) for axis in self.axes)

    def mills(self) -> list[Mismatch]:
        """Every combination, the dead time changing fastest."""
        return [Mismatch(*factors) for factors in itertools.product(*self.axes)]


@dataclass(frozen=True, eq=False)
class RobustnessMap:
    """One policy's scores, each relative to the reference's on the nominal mill.

    Attributes:
        scores: (gains, time constants, dead times); NaN where the policy failed.
        hold_scores: those of the held feed on the same mills.
        failure: where and why the policy first failed, if it did.
    """

    name: str
    grid: Grid
    scores: Array
    hold_scores: Array
    failure: str | None

    @property
    def worse_than_hold(self) -> Mask:
        """Where no control would be better. A failure counts too."""
        return ~(self.scores <= self.hold_scores)

    def first_loss(self, axis: int) -> float | None:
        """The factor above 1 from which it is worse than `hold`, with the other factors at 1."""
        line: list[Any] = list(self.grid.nominal)
        line[axis] = slice(None)
        lost = zip(self.grid.axes[axis], self.worse_than_hold[tuple(line)], strict=True)
        return next((factor for factor, worse in lost if worse and factor >= 1), None)


def map_robustness(
    policies: Sequence[Any],
    contest: Contest,
    grid: Grid,
    told: Mapping[str, Any] | None = None,
    workers: Workers | None = None,
) -> list[RobustnessMap]:
    """Run the policies through the contest's months on every mill of the grid.

    They keep the nominal model and their tuning. The arguments are those of `run_contest`.
    """
    workers, settings = workers or Workers(), contest.track.settings()
    contestants = [*find_contestants(policies, contest, told), find_contestant("hold", settings)]
    [pid] = run_contest([contest.track.reference], contest)
    jobs = []
    for mismatch in grid.mills():
        scenario = dataclasses.replace(settings.scenario, mismatch=mismatch)
        changed = dataclasses.replace(contest, scenario=scenario, months=contest.count)
        changed.track.make(contest.suites()[0].count)  # refuse a mill that is too slow, now
        call = functools.partial(_score, contestants, changed, pid.monthly[contest.track.scored])
        jobs.append(job_for(contestants, call))
    *by_policy, hold = zip(*workers.run(jobs), strict=True)
    for contestant, cells in zip(contestants, by_policy, strict=False):
        doubts = (doubt for cell in cells for doubt in cell.get("doubts", ()))
        contestant.warn([doubt for doubt in doubts if doubt not in contestant.doubts])

    def scores(cells: Sequence[dict[str, Any]]) -> Array:
        values = [cell.get("score", math.nan) for cell in cells]
        return np.reshape(values, [len(axis) for axis in grid.axes])

    return [
        RobustnessMap(
            cells[0]["name"],
            grid,
            scores(cells),
            scores(hold),
            next((cell["failure"] for cell in cells if "failure" in cell), None),
        )
        for cells in by_policy
    ]


def _score(
    contestants: Sequence[Contestant],
    contest: Contest,
    reference: Mapping[str, Array],
) -> list[dict[str, Any]]:
    cells: list[dict[str, Any]] = []
    with warnings.catch_warnings(action="ignore"):  # the caller warns, once for all mills
        entries = score_contestants(contestants, contest)
    for entry in entries:
        if entry.failure:
            factors = "gain x{:g}, time constant x{:g} and dead time x{:g}".format(
                *dataclasses.astuple(contest.scenario.mismatch)
            )
            failure = f"With {factors}, {entry.name} {PolicyError(**entry.failure)}"
            cells.append({"name": entry.name, "failure": failure})
        else:
            monthly = relative_score(entry.monthly[contest.track.scored], reference)
            cells.append(
                {"name": entry.name, "score": central_value(monthly), "doubts": entry.doubts}
            )
    return cells
