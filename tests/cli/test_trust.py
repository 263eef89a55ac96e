"""Verified figures, and earlier results that stay."""

import json
import os
import shutil
from pathlib import Path

import pytest

from rawmill_gym.benchmark.scoring import tuning

QUICK = ("--months", 4, "--hours", 30)
TRAIN = ("train", "ppo", "--steps", 64, "--set", "envs=2", "--set", "batch_size=32", "--months", 2)


def read(path):
    return json.loads(Path(path).read_text())


def doctored(change, path="r.json"):
    document = read(path)
    change(document, document["entries"][0])
    Path("x.json").write_text(json.dumps(document))
    return "x.json"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda e: e["monthly"]["cost"].update(per_tonne=[[1.0] * 4]), "cost per_tonne"),
        (lambda e: e["monthly"].pop("silo_off_spec"), "silo_off_spec"),
        (lambda e: e.update(failed_solves=3), "failed solves"),
        (lambda e: e["trend"].update(lsf=[100.0] * 31), "trend lsf"),
        (lambda e: e.update(kind="learned"), "kind"),
        (lambda e: e.update(score=0.1), "score of pid-tuned"),
        (lambda e: e.update(score_ci=[0.1, 0.2]), "score_ci"),
        (lambda e: e["std"].update(lsf=0.1), "std lsf"),
    ],
)
def test_verify_checks_every_figure(rawmill, change, message):
    rawmill("benchmark", "pid-tuned", "--track", "economic", *QUICK, "--json", "r.json")
    path = doctored(lambda document, entry: change(entry))
    assert message in rawmill("leaderboard", path, "--verify", status=2).words


def test_verify_shows_the_rerun_under_a_true_name(rawmill):
    rawmill("benchmark", "hold", *QUICK, "--json", "r.json")

    def shave(document, entry):
        scores = [[0.99995 * score for score in entry["monthly_scores"][0]]]
        entry.update(name="dmc", monthly_scores=scores, seconds_per_decision=0)
        document["versions"]["numpy"] = "0.1"

    rawmill("leaderboard", doctored(shave), "--verify", "--json", "v.json")
    [honest], [shown] = (read(path)["entries"] for path in ("r.json", "v.json"))
    assert (shown["name"], shown["score"]) == ("dmc (hold)", honest["score"])
    assert shown["seconds_per_decision"] > 0
    assert read("v.json")["versions"] == read("r.json")["versions"]

    rawmill("leaderboard", "x.json", "r.json", "--json", "m.json", "--html", "m.html")
    merged = read("m.json")
    assert [e["versions"]["numpy"] == "0.1" for e in merged["entries"]] == [True, False]
    assert "numpy 0.1 / " in Path("m.html").read_text()


def test_a_doubt_stays_with_the_entry(rawmill):
    Path("own.py").write_text("def p(o): return [65, 3]")
    assert "percent" in rawmill("benchmark", "own.py:p", *QUICK, "--json", "r.json").err
    assert "own.py:p (in doubt)" in rawmill("leaderboard", "r.json").out


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (("benchmark", "pid", *QUICK, "--json", "f"), ("--months", 2)),
        (("benchmark", "pid", *QUICK, "--json", "f"), ("--suite-seed", 2)),
        (("benchmark", "pid", *QUICK, "--json", "f"), ("--track", "silo")),
        (("tune", "pid", *QUICK, "--trials", 2, "--out", "f"), ("--trials", 1)),
        (("tune", "pid", *QUICK, "--trials", 2, "--out", "f"), ("--scenario", "stable")),
    ],
)
def test_a_result_of_another_kind_or_size_is_replaced_only_when_asked(rawmill, first, second):
    rawmill(*first)
    os.chmod("f", 0o600)
    rawmill(*first)
    kept = Path("f").read_text()
    assert "--overwrite" in rawmill(*first, *second, status=2).words
    assert Path("f").read_text() == kept
    rawmill(*first, *second, "--overwrite")
    assert Path("f").read_text() != kept
    assert os.name == "nt" or os.stat("f").st_mode & 0o777 == 0o600


@pytest.mark.parametrize("command", ["benchmark", "simulate", "robustness"])
def test_no_csv_replaces_another_kind_of_table(rawmill, command, reference_table):
    shutil.copy(reference_table, "mine.csv")
    assert "another kind of table" in rawmill(command, "pid", "--csv", "mine.csv", status=2).words


def test_no_output_replaces_a_model_or_code(rawmill):
    Path("mine.py").write_text("GAIN = 1")
    shutil.make_archive("model", "zip", base_dir="mine.py")
    for option, path in [("--html", "model.zip"), ("--csv", "model.zip"), ("--json", "mine.py")]:
        assert "which holds your" in rawmill("benchmark", option, path, status=2).words


def test_tune_refuses_before_it_searches(rawmill, monkeypatch):
    rawmill("benchmark", "pid", *QUICK, "--json", "r.json")
    monkeypatch.setattr(tuning, "minimize", lambda *a, **k: pytest.fail("it searched"))
    assert "holds your result" in rawmill("tune", "pid", "--out", "r.json", status=2).words
    assert "limit" in rawmill("tune", "pid", "--months", 2000, "--hours", 2600, status=2).words


@pytest.mark.slow
def test_train_reports_the_agent_that_it_trained(rawmill):
    def reported():
        [entry] = read("ppo/result.json")["entries"]
        assert "Verified" in rawmill("leaderboard", "ppo/result.json", "--verify").out
        return entry["monthly_scores"]

    rawmill(*TRAIN, "--out", "./ppo")
    [first] = reported()
    assert "give ./ppo" in rawmill("benchmark", "ppo", *QUICK).err
    assert "further seeds" in rawmill(*TRAIN, "--out", "ppo", "--seed", 1).words
    [second] = reported()
    assert first != second
    rawmill(*TRAIN, "--out", "ppo", "--seeds", 2)
    assert sorted(reported()) == sorted([first, second])
    assert "2 seeds" in rawmill(*TRAIN, "--out", "ppo", status=2).words
    other = (*TRAIN, "--out", "ppo", "--seed", 5, "--seeds", 2, "--steps", 32)
    assert "holds a run with steps 64" in rawmill(*other, status=2).words
    assert not Path("ppo/seed-5").exists()
