"""Running policies through a contest's months and scoring them against its reference."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rawmill_gym.baselines.controller import State
from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.benchmark.policies.finding import Contestant, find_contestant, reference_of
from rawmill_gym.benchmark.policies.own.records import KEYWORDS
from rawmill_gym.benchmark.scoring.entry import BY_HOUR, Entry
from rawmill_gym.benchmark.scoring.results import Result
from rawmill_gym.envs.interface import Interface
from rawmill_gym.envs.rollout import PolicyError, Suite
from rawmill_gym.envs.tracks import Track
from rawmill_gym.process.metrics import Metrics, Trace, relative_score, rms, rounding_margins
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.jobs import Job, Workers
from rawmill_gym.support.types import Array

TREND_PERIODS = 400
_NO_ERROR = 1e-4  # half bands
_STRETCHES = (5, 10, 20, 40, 70, 100, 150, 200, 300)  # end at these hours


def evaluate(
    policy: Any,
    track: str = "standard",
    *,
    months: int | None = None,
    scenario: Any = None,
    suite_seed: int | None = None,
    hours: float | None = None,
    sample_hours: float | None = None,
    min_correlation: float | None = None,
    action_mode: str | None = None,
    history: int | None = None,
    wrappers: Any = None,
    mill: Any = None,
    targets: Any = None,
    disturbances: Any = None,
) -> Result:
    """Score a policy on a track's evaluation months, as a plain Gymnasium loop would.

    Args:
        policy: what `make_policy` takes as a name; an SB3 model; a `PlantController`; an object
            or class with SB3's `predict`; or anything that can be called with one observation
            for one action. A list of them, or a folder of zips, is the seeds of one agent. So
            is a list of results on the same months, which are joined and not run again.
        months: how many; by default 200, or all that a table holds.
        scenario, hours, sample_hours, min_correlation, mill, targets, disturbances: as the env's
            keywords, for other months.
        suite_seed: draw a private set of months.
        action_mode, history: those that the policy was written for, unless it records them.
        wrappers: those that it was trained with, unless it brings them: a function that wraps
            one env, a list of such, the wrapped env itself, or the path of a `VecNormalize`.

    Raises:
        ValueError: saying what to do, if the policy cannot be given its true score.
        RuntimeError: naming the month and step, if the policy raises or gives a non-finite action.

    >>> evaluate("pid", months=2)
    Entry('pid', score=1.000, score_ci=(1.000, 1.000))
    """
    if isinstance(policy, list | tuple) and policy and all(isinstance(p, Result) for p in policy):
        return Result.of_seeds(policy)
    departures = (scenario, hours, sample_hours, min_correlation, mill, targets, disturbances)
    contest = Contest(track, months, suite_seed, *departures)
    told = {"action_mode": action_mode, "history": history, "wrappers": wrappers}
    [entry] = run_contest([policy], contest, told)
    if entry.failure:
        raise PolicyError(**entry.failure)
    return Result(**vars(entry), contest=contest)


def run_contest(
    policies: Sequence[Any],
    contest: Contest,
    told: Mapping[str, Any] | None = None,
    workers: Workers | None = None,
) -> list[Entry]:
    """One entry for each policy. A policy that fails gets an entry that says so.

    `told` has the `action_mode`, `history` and `wrappers` of users' own policies.
    """
    return score_contestants(find_contestants(policies, contest, told), contest, workers)


def find_contestants(
    policies: Sequence[Any], contest: Contest, told: Mapping[str, Any] | None = None
) -> list[Contestant]:
    """Refuses any that does not fit the contest, and warns of any doubt, before the work."""
    contest.suites()
    contestants = [find_contestant(p, contest.track.settings(), told or {}) for p in policies]
    if (told or {}).get("wrappers") and all(c.kind != "own" for c in contestants):
        raise InputError("Wrappers are for a policy of your own. Built-in ones play without.")
    names = [contestant.name for contestant in contestants]
    for place, contestant in enumerate(contestants):
        if isinstance(contestant.source, str) and names.count(contestant.name) > 1:
            contestants[place] = dataclasses.replace(contestant, name=contestant.source)
        if contestant.kind != "own":
            contestant.makers[0](contest.track.changed(**contestant.keywords).make(1))
        contestants[place].warn(contestant.doubts)
    return contestants


def score_contestants(
    contestants: Sequence[Contestant], contest: Contest, workers: Workers | None = None
) -> list[Entry]:
    """Play every seed of every contestant, and the reference of every score."""
    reference = reference_of(contest.track)
    contestants = [reference if c.source == reference.source else c for c in contestants]
    field = [reference, *(contestant for contestant in contestants if contestant is not reference)]
    suites = contest.suites()
    jobs = [
        job_for([c], functools.partial(_run_batch, c, seed, contest.track, suite))
        for c in field
        for seed in range(len(c.makers))
        for suite in suites
    ]
    finished = iter((workers or Workers()).run(jobs))
    batches = [[[next(finished) for _ in suites] for _ in c.makers] for c in field]
    yardstick = _gather(batches[0])
    return [
        _entry(contestant, batches[field.index(contestant)], contest, yardstick)
        for contestant in contestants
    ]


def job_for(contestants: Sequence[Contestant], call: functools.partial[Any]) -> Job:
    """A job that plays these. What a user's code reads cannot be known, so that is never kept."""
    files = tuple(path for contestant in contestants for path in contestant.files)
    return Job(call, can_keep=all(c.kind != "own" for c in contestants), reads=files)


def _run_batch(contestant: Contestant, seed: int, track: Track, suite: Suite) -> dict[str, Any]:
    try:
        rollout = contestant.play(track, suite, seed=seed)
    except PolicyError as error:
        return {"failure": {"month": error.month, "step": error.step, "reason": error.reason}}
    state, trace, metrics = rollout.state, rollout.trace, rollout.metrics
    drawn, interface = (*metrics["std"], *metrics["move_rms"]), track.settings().interface
    if track.frozen_pid:
        metrics = metrics | {BY_HOUR: _log_errors(trace, interface)}
    return {
        "metrics": _as_lists(metrics),
        "margins": _as_lists(rounding_margins(trace, interface.specification)),
        "seconds": rollout.seconds,
        "failed_solves": int(state.failed_solves.sum()) if isinstance(state, State) else 0,
        "trend": {key: trace[key][: TREND_PERIODS + 1, 0].tolist() for key in drawn},
        "doubts": rollout.doubts,
    }


def _as_lists(metrics: Metrics) -> dict[str, Any]:
    return {
        name: {part: values.tolist() for part, values in parts.items()}
        for name, parts in metrics.items()
    }


def _log_errors(trace: Trace, interface: Interface) -> dict[str, Array]:
    """The silo's log rms error, averaged over the moduli, in the stretch up to each hour."""
    aims = zip(
        interface.specification.moduli, interface.specification.targets_in(trace), strict=True
    )
    errors = np.stack([trace[f"silo_{key}"] - target for key, target in aims], axis=1)[1:]
    hours = np.arange(1, len(errors) + 1) * interface.sample_hours
    ends = np.array([*(hour for hour in _STRETCHES if hour < hours[-1]), hours[-1]])
    stretch = np.searchsorted(ends, hours - 1e-9)
    return {
        f"{ends[index]:g}": np.log(rms(errors[stretch == index]) + 1e-9).mean(axis=0)
        for index in np.unique(stretch)
    }


def _gather(by_seed: list[list[dict[str, Any]]], key: str = "metrics") -> Metrics:
    """Join the batches' metrics into arrays (seeds, months)."""
    return {
        name: {
            part: np.array([np.hstack([b[key][name][part] for b in seed]) for seed in by_seed])
            for part in parts
        }
        for name, parts in by_seed[0][0][key].items()
    }


def _check_yardstick(contest: Contest, monthly: Metrics, yardstick: Metrics) -> None:
    """Refuse to divide an error by the reference's where that has none."""
    scored, spec = contest.track.scored, contest.track.settings().interface.specification
    for key, band in zip(spec.moduli, spec.bands, strict=True):
        ours, theirs = (metrics[scored].get(key, band) for metrics in (monthly, yardstick))
        if np.any((theirs < _NO_ERROR * band) & (ours > 10 * _NO_ERROR * band)):
            raise InputError(
                f"{contest.track.reference} has no {key.upper()} error in these months, so there "
                "is no score. Add a drift or a step on that loop, or use `rawmill simulate`."
            )


def _entry(
    contestant: Contestant,
    by_seed: list[list[dict[str, Any]]],
    contest: Contest,
    yardstick: Metrics,
) -> Entry:
    batches = [batch for seed in by_seed for batch in seed]
    doubts = [doubt for batch in batches for doubt in batch.get("doubts", ())]
    contestant.warn(doubts)
    entry = Entry(
        contestant.name,
        contestant.kind,
        source=contestant.source,
        keywords={key: value for key, value in contestant.keywords.items() if key in KEYWORDS},
        wrappers=contestant.wrappers,
        doubts=tuple(dict.fromkeys([*contestant.doubts, *doubts])),
    )
    for batch in batches:
        if "failure" in batch:
            return dataclasses.replace(entry, failure=batch["failure"])
    monthly = _gather(by_seed)
    _check_yardstick(contest, monthly, yardstick)
    scores = relative_score(monthly[contest.track.scored], yardstick[contest.track.scored])
    for hour, values in monthly.get(BY_HOUR, {}).items():
        values -= yardstick[BY_HOUR][hour]
    decisions = scores.size * contest.track.settings().periods
    return dataclasses.replace(
        entry,
        monthly_scores=scores,
        monthly=monthly,
        _margins=_gather(by_seed, "margins"),
        seconds_per_decision=sum(batch["seconds"] for batch in batches) / decisions,
        failed_solves=sum(batch["failed_solves"] for batch in batches),
        trend={key: np.array(series) for key, series in batches[0]["trend"].items()},
    )
