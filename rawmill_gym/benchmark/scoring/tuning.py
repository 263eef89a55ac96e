"""Tuning a baseline's settings on training months."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from rawmill_gym.baselines import catalog
from rawmill_gym.baselines.horizon import HorizonSettings
from rawmill_gym.baselines.pid import PIDSettings
from rawmill_gym.baselines.scoring import FITTING_SEED, VALIDATION_SEED, TrainingMonths
from rawmill_gym.baselines.settings import STUDY_MILL, ControllerSettings
from rawmill_gym.benchmark.contest import DEPARTURES, Contest
from rawmill_gym.envs.interface import Interface
from rawmill_gym.envs.rollout import Suite
from rawmill_gym.envs.tracks import Track
from rawmill_gym.process.twin import AnyTwin
from rawmill_gym.support.errors import InputError, check_integer, describe_unknown
from rawmill_gym.support.files import (
    check_replaceable,
    open_document,
    refuse_to_replace,
)
from rawmill_gym.support.jobs import Job, Workers
from rawmill_gym.support.types import Array, PathLike

_FARTHEST_STEP = 6.0


@dataclass(frozen=True)
class Budget:
    """How hard to search: on so many `months`, with so many `trials` from each of the `starts`."""

    months: int = 64
    trials: int = 120
    starts: int = 1

    def __post_init__(self) -> None:
        check_integer("months", self.months, 1, 2000)
        check_integer("trials", self.trials, 1, 100_000)
        check_integer("starts", self.starts, 1, 1000)


@dataclass(frozen=True)
class Tuning:
    """Tuned `settings`, with their `scores` on training months that the search did not see."""

    policy: str
    settings: ControllerSettings
    scores: Array
    origin: dict[str, Any]

    def save(self, path: PathLike) -> None:
        catalog.save_settings(path, self.policy, self.settings, self.origin)


def tunable_policies() -> list[str]:
    return [name for name, baseline in catalog.BASELINES.items() if baseline.tuned]


def tune(
    requests: list[tuple[str, Contest]], budget: Budget, workers: Workers | None = None
) -> list[Tuning]:
    """Tune each policy on the training months of its contest's track.

    COBYQA, a derivative-free trust-region method, minimises the mean score. Each start is a job;
    the first begins at the policy's defaults, and the best on fresh training months is kept.
    """
    for policy, contest in requests:
        if policy not in tunable_policies():
            raise InputError(describe_unknown("tunable policy", policy, tunable_policies()))
        # Refuse now what the search, or the twice as many months that check it, would refuse.
        count = 2 * _month_count(contest.track, budget)
        Suite(count).check_length(contest.track.settings().periods)
        settings = starting_settings(policy, contest.track)
        catalog.make_baseline(policy, contest.track.make(count), settings)
    jobs = [
        Job(functools.partial(_search, policy, contest.track, budget, start), can_keep=True)
        for policy, contest in requests
        for start in range(budget.starts)
    ]
    finished = iter((workers or Workers()).run(jobs))
    tunings = []
    for policy, contest in requests:
        found = [next(finished) for _ in range(budget.starts)]
        best = min(found, key=lambda search: np.mean(search["scores"]))
        settings = dataclasses.replace(starting_settings(policy, contest.track), **best["settings"])
        origin = {
            "track": contest.track_name,
            **contest.departures,
            **dataclasses.asdict(budget),
            "validation_score": round(float(np.mean(best["scores"])), 4),
        }
        tunings.append(Tuning(policy, settings, np.array(best["scores"]), origin))
    return tunings


def starting_settings(policy: str, track: Track) -> ControllerSettings:
    """The policy's defaults, aimed at the silo if that is what the track scores.

    On a twin, or with other feeders, PID starts from gains that are scaled to that plant.
    """
    interface, defaults = track.settings().interface, catalog.find_baseline(policy).defaults
    if isinstance(interface.scenario, AnyTwin):
        defaults = defaults.carried(STUDY_MILL, interface)
    else:
        defaults = defaults.fitted(interface)
    baseline = catalog.find_baseline(policy)
    is_fixed = not (baseline.for_any_mill or baseline.privileged)
    if track.frozen_pid and is_fixed and hasattr(defaults, "move_weights"):
        # With the large moves that a silo allows, one model for all mills is unstable on many.
        return catalog.with_changes(policy, defaults, {"move_weights": (2.0, 2.0)})
    on_silo = track.scored in ("silo_std", "excess_cost")
    if on_silo and getattr(defaults, "predict_silo", None) is False:
        weights = [0.02] * len(interface.specification.moduli)
        return catalog.with_changes(
            policy, defaults, {"predict_silo": True, "move_weights": weights}
        )
    return defaults


def check_settings_path(
    path: PathLike, policy: str, contest: Contest, budget: Budget, overwrite: bool
) -> None:
    """Refuse to replace another kind of file; or, unasked, settings that are for something else
    or came of a longer search."""
    if not check_replaceable(path, "settings") or overwrite:
        return
    with open_document(path, "settings", catalog.SETTINGS_VERSION) as document:
        old = {"policy": document.get("policy"), **document.get("origin", {})}
        longer = {name: size for name, size in vars(budget).items() if old.get(name, 0) > size}
    new = {"policy": policy, "track": contest.track_name}
    new |= {name: getattr(contest, name) for name in DEPARTURES} | longer
    for name, value in new.items():
        if old.get(name) != value:
            refuse_to_replace(path, f"settings with {name} {old.get(name)}, not {value}")


def _month_count(track: Track, budget: Budget) -> int:
    """A short table has few different training months."""
    settings = track.settings()
    return int(min(budget.months, settings.scenario.available_periods - settings.periods + 1))


def _search(policy: str, track: Track, budget: Budget, start: int) -> dict[str, Any]:
    initial, settings = starting_settings(policy, track), track.settings()
    count = _month_count(track, budget)
    free = _tuned_fields(initial, settings.interface)
    is_study = settings.interface.specification.is_study

    def scores(months: TrainingMonths, point: Array) -> Array:
        return months.scores(
            catalog.make_baseline(policy, months.envs, _settings_at(initial, free, point, is_study))
        )

    fitting = TrainingMonths(track, FITTING_SEED, count)
    if isinstance(initial, HorizonSettings) and not is_study and track.scored != "excess_cost":
        # More feeders often saturate, and the moduli must then give way as the score weighs them.
        sizes = [values.mean() for values in fitting.pid.metrics[track.scored].values()]
        weights = (settings.interface.specification.bands / np.maximum(sizes, 1e-9)) ** 2
        rounded = [float(f"{weight:.3g}") for weight in (weights / weights.mean()).clip(1e-3)]
        initial = dataclasses.replace(initial, error_weights=tuple(rounded))
    size = sum(np.size(getattr(initial, field.name)) for field in free)
    point = np.random.RandomState(start).normal(0, 0.7 * (start > 0), size)
    found = minimize(
        lambda point: np.log(scores(fitting, point).mean()),  # the logarithm tames unstable trials
        point,
        method="COBYQA",
        bounds=[(-_FARTHEST_STEP, _FARTHEST_STEP)] * size,
        options={"maxfev": budget.trials, "initial_tr_radius": 0.6, "final_tr_radius": 0.01},
    )
    return {
        "settings": dataclasses.asdict(_settings_at(initial, free, found.x, is_study)),
        "scores": scores(TrainingMonths(track, VALIDATION_SEED, 2 * count), found.x).tolist(),
    }


def _tuned_fields(
    settings: ControllerSettings, interface: Interface
) -> list[dataclasses.Field[Any]]:
    tuned = [field for field in dataclasses.fields(settings) if field.metadata.get("tune")]
    return [f for f in tuned if f.metadata["tune_if"] is None or f.metadata["tune_if"](interface)]


def _step_sizes(initial: ControllerSettings, field: dataclasses.Field[Any], is_study: bool) -> Any:
    """A setting's own. With other feeders, a PID's steps are scaled as its gains are."""
    values, sizes = getattr(initial, field.name), field.metadata["tune"]
    if is_study or not isinstance(initial, PIDSettings) or not np.ndim(sizes):
        return sizes
    loops = np.minimum(range(len(values)), len(sizes) - 1)
    return np.abs(np.divide(sizes, getattr(PIDSettings, field.name)))[loops] * np.abs(values)


def _settings_at(
    initial: ControllerSettings, free: list[dataclasses.Field[Any]], point: Array, is_study: bool
) -> ControllerSettings:
    """The settings at a point of the search space, whose origin is `initial`, to four digits."""
    steps, changes = iter(point), {}
    for field in free:
        values, rule = np.atleast_1d(getattr(initial, field.name)), field.metadata["tune"]
        step = np.array([next(steps) for _ in values])
        if rule == "factor":
            values = values * np.exp(step)
        else:
            values = values + step * _step_sizes(initial, field, is_study)
        rounded = np.clip(
            [float(f"{v:.4g}") for v in values], field.metadata["low"], field.metadata["high"]
        )
        changes[field.name] = rounded.tolist() if len(values) > 1 else rounded.item()
    return dataclasses.replace(initial, **changes)
