"""The page against the stored result, and the stored result against today's code."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

from rawmill_gym.study.charts import CHARTS
from rawmill_gym.study.comparison import CONTROLLERS, run_controller
from rawmill_gym.study.documents import fill_page
from rawmill_gym.study.experiments import EXPERIMENTS, run_experiment
from rawmill_gym.study.findings import all_findings
from rawmill_gym.study.rerun import fingerprints
from rawmill_gym.study.result_file import load_rerun
from rawmill_gym.study.sampling import Case, run_case
from rawmill_gym.study.searches import search_move_factors, summed_fit
from rawmill_gym.study.size_and_grids import FULL

ROOT = Path(__file__).parents[2]
RESULT, PAGE = ROOT / "baselines" / "study.json", ROOT / "docs" / "study.md"
REFRESH = "Stale: run python baselines/publish_study.py"
RERUN = f"{REFRESH} --rerun"
FEW = dataclasses.replace(FULL, evaluation_months=5)


@pytest.fixture(scope="module")
def stored():
    return load_rerun(RESULT)


@pytest.fixture(scope="module")
def verdicts(stored):
    return {f.claim: f.verdict for part in all_findings(stored).values() for f in part}


def assert_same_months(now, then):
    # An oscillating month magnifies the rounding of another processor; the median does not.
    assert np.median(np.abs(np.divide(now, then[: len(now)]) - 1)) < 1e-3, RERUN


def test_the_page_shows_the_stored_full_run(stored):
    page = PAGE.read_text(encoding="utf-8")
    assert stored.design == FULL
    assert fill_page(page, stored) == page, REFRESH
    assert "<!-- study: verdicts -->" in page
    for chart in CHARTS:
        assert f"(images/{chart})" in page
        assert (PAGE.parent / "images" / chart).exists()


def test_the_page_check_notices_a_changed_figure(stored):
    dmc = stored.experiments["dmc"] | {"score": [1.0] * FULL.evaluation_months}
    changed = dataclasses.replace(stored, experiments=stored.experiments | {"dmc": dmc})
    page = PAGE.read_text(encoding="utf-8")
    assert fill_page(page, changed) != page


def test_the_stored_verdicts_are_those_of_todays_rule(verdicts):
    written = json.loads(RESULT.read_text())["verdicts"]
    assert {f["claim"]: f["verdict"] for f in written} == verdicts, REFRESH


def test_the_prose_of_the_page_still_holds(stored, verdicts):
    said = {
        "PID has the lowest std": "holds",
        "PID varies least between months": "holds",
        "PID crosses the target most": "holds",
        "PID stalls least": "holds",
        "PID wins by a little on LSF": "contradicted",
        "2 taps and forgetting 0.975 fit best": "contradicted",
        "R^2 barely predicts control quality": "contradicted",
        "Steadier materials favour DMC (retuned)": "holds",
        "Faster sampling favours DMC (retuned)": "contradicted",
    }
    assert said.items() <= verdicts.items()
    score = {name: np.mean(run["score"]) for name, run in stored.experiments.items()}
    assert score["nominal, 5"] < 1 < score["dmc"] < min(score["five taps"], score["pid copy"])
    for cure in ("nominal", "open loop", "differences"):
        assert score[cure] - 1 < (score["dmc"] - 1) / 2
    assert stored.best.forgetting == min(FULL.forgetting)
    assert np.min(stored.controller_search) > 1.1


def test_the_months_are_unchanged(stored):
    assert stored.fingerprints == fingerprints(FULL), RERUN


@pytest.mark.parametrize("name", CONTROLLERS)
def test_the_controllers_still_give_the_stored_months(stored, name):
    now = run_controller(FEW.evaluation(), name)
    for metric in now.keys() - {"stalls_by_tolerance"}:
        for key, values in now[metric].items():
            assert_same_months(values, stored.controllers[name][metric][key])


@pytest.mark.slow
def test_the_experiments_still_give_the_stored_months(stored):
    for name in EXPERIMENTS:
        now = run_experiment(FEW.evaluation(), name)
        assert_same_months(now["score"], stored.experiments[name]["score"])


def test_a_shorter_period_still_gives_the_stored_months(stored):
    case = Case("stable", 0.5, "rescaled")
    assert_same_months(run_case(FEW, case)["score"], stored.sampling[str(case)]["score"])


def test_the_searches_still_give_the_stored_values_at_the_studys_points(stored):
    fit = stored.identification_search[FULL.taps.index(2)][FULL.forgetting.index(0.975)]
    assert summed_fit(FULL.training(), [(2, 0.975)]).mean() == pytest.approx(fit, rel=1e-4), RERUN
    [now] = search_move_factors(dataclasses.replace(FULL, move_factors=(5,)), stored.best, (13, 4))
    then = stored.controller_search[FULL.horizons.index((13, 4))][FULL.move_factors.index(5)]
    assert now == pytest.approx(then, rel=5e-3), RERUN
