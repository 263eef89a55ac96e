"""Running every part of the study, and what comes out."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from rawmill_gym.baselines.adaptive_dmc import AdaptiveDMCSettings
from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.study import searches
from rawmill_gym.study.comparison import CONTROLLERS, run_controller
from rawmill_gym.study.experiments import EXPERIMENTS, run_experiment
from rawmill_gym.study.sampling import CASES, SCENARIOS, Case, run_case
from rawmill_gym.study.size_and_grids import Design
from rawmill_gym.support.jobs import Job, Workers
from rawmill_gym.support.version import package_versions


@dataclass(frozen=True)
class Rerun:
    """All that was measured, as plain data. Verdicts, tables and charts follow from it.

    Attributes:
        fingerprints: of the evaluation months, by scenario.
        identification_search: the summed R^2 on training months, (taps, forgetting).
        controller_search: the score on training months, (horizons, move factors).
        confirmation, controllers, experiments, sampling: what `confirm_searches`,
            `run_controller`, `run_experiment` and `run_case` return; the last three by name.
    """

    design: Design
    fingerprints: dict[str, str]
    identification_search: list[list[float]]
    controller_search: list[list[float]]
    confirmation: dict[str, Any]
    controllers: dict[str, Any]
    experiments: dict[str, Any]
    sampling: dict[str, Any]
    versions: dict[str, str] = field(default_factory=package_versions)

    @property
    def best(self) -> AdaptiveDMCSettings:
        """What the two searches chose."""
        identification = searches.best_identification(self.design, self.identification_search)
        return searches.best_controller(self.design, identification, self.controller_search)


def fingerprints(design: Design) -> dict[str, str]:
    """Those that the design's evaluation months have now."""
    months, hours = design.evaluation_months, design.hours
    return {name: Contest(name, months, hours=hours).fingerprint for name in SCENARIOS}


def run_study(design: Design, workers: Workers | None = None) -> Rerun:
    """Run it all. The second search starts from the best of the first, as in the study."""
    fits = searches.search_identification(design)
    identification = searches.best_identification(design, fits)
    month_set, partial = design.evaluation(), functools.partial
    # The longest jobs come first, so that no core is left with one of them at the end.
    cases = sorted({_same_as(case) for case in CASES}, key=lambda case: (case.sample_hours, case))
    calls: dict[Any, Callable[[], Any]] = {case: partial(run_case, design, case) for case in cases}
    for pair in design.horizons:
        calls[pair] = partial(searches.search_move_factors, design, identification, pair)
    calls |= {
        ("experiment", name): partial(run_experiment, month_set, name) for name in EXPERIMENTS
    }
    calls |= {
        ("controller", name): partial(run_controller, month_set, name) for name in CONTROLLERS
    }
    results = _run_all(calls, workers or Workers())

    scores = [results[pair] for pair in design.horizons]
    best = searches.best_controller(design, identification, scores)
    return Rerun(
        design,
        fingerprints(design),
        fits,
        scores,
        searches.confirm_searches(design, best),
        controllers={name: results["controller", name] for name in CONTROLLERS},
        experiments={name: results["experiment", name] for name in EXPERIMENTS},
        sampling={str(case): results[_same_as(case)] for case in CASES},
    )


def _same_as(case: Case) -> Case:
    """At the study's own period, rescaling changes nothing."""
    return case._replace(treatment="published") if case[1:] == (1.0, "rescaled") else case


def _run_all(calls: Mapping[Any, Callable[[], Any]], workers: Workers) -> dict[Any, Any]:
    jobs = [Job(call, can_keep=True) for call in calls.values()]
    return dict(zip(calls, workers.run(jobs), strict=True))
