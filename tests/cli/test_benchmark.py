import csv
import json
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from matplotlib import image

from rawmill_gym import evaluate
from rawmill_gym.baselines.catalog import load_settings

QUICK = ("--months", 4, "--hours", 60)
OWN = """
import math
def steady(obs): return obs[2:4]
def nan(obs): return [math.nan, 0]
def raising(obs): raise OSError("no disk")
"""


def entries(path):
    return {entry["name"]: entry for entry in json.loads(Path(path).read_text())["entries"]}


def edit(path, change):
    document = json.loads(Path(path).read_text())
    change(document)
    Path(path).write_text(json.dumps(document))


def test_the_table_json_and_csv_agree_with_evaluate(rawmill):
    printed = rawmill("benchmark", *QUICK, "--json", "out/r.json", "--csv", "r.csv").out
    document, expected = (
        json.loads(Path("out/r.json").read_text()),
        evaluate("dmc", months=4, hours=60),
    )
    assert (document["track"], document["months"], document["version"]) == ("standard", 4, 1)
    assert list(entries("out/r.json")) == ["pid", "dmc", "constrained-dmc", "hold"]
    dmc = entries("out/r.json")["dmc"]
    for name in ("score", "std", "in_band", "crossings"):
        assert dmc[name] == getattr(expected, name)
    assert dmc["score_ci"][0] < dmc["score"] < dmc["score_ci"][1]
    assert f"{expected.score:.3f}" in printed
    row = next(
        row
        for row in csv.DictReader(Path("r.csv").read_text().splitlines())
        if row["name"] == "dmc"
    )
    assert float(row["std_sm"]) == expected.std["sm"]


def test_a_table_of_ones_own(rawmill, reference_table):
    words = rawmill(
        "benchmark", "--scenario", reference_table, "--hours", 50, "--min-correlation", 0.9
    ).words
    assert "2 replayed months" in words
    assert "last 20 rows" in words


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["benchmark", "pdi"], "Did you mean 'pid'"),
        (["benchmark", "--track", "sillo"], "Did you mean 'silo'"),
        (["benchmark", "--scenario", "stabel"], "Did you mean 'stable'"),
        (["benchmark", "--months", "0"], "months must be a whole number from 1"),
        (["benchmark", "--hours", "9e6"], "months x periods"),
        (["benchmark", "own.py:steady", "--history", "0"], "history must be"),
        (["benchmark", "--scenario", "quarry"], "--track quarry"),
        (["benchmark", "gone.zip"], "no policy file"),
        (["benchmark", "own.py"], "own.py:my_policy"),
        (["benchmark", "own.py:stedy"], "Did you mean 'steady'"),
        (["benchmark", "own.py:steady", "--json", "own.py"], "also reads"),
        (["benchmark", "--json", "."], "is a folder"),
        (["benchmark", "--scenario", "own.py"], "own.py"),
        (["benchmark", "--jobs", "0"], "jobs must be"),
        (["simulate", "pid", "--chart", "a.gif"], "Allowed: .png"),
        (["simulate", "pid", "--month", "-1"], "month must be"),
        (["simulate", "own.py:nan"], "month 0, step 0"),
        (["tune", "hold"], "Allowed: pid-tuned"),
        (["leaderboard", "own.py"], "own.py is not a valid result file"),
        (["benchmrk"], "benchmark"),
    ],
)
def test_bad_input_gets_one_plain_message(rawmill, arguments, message):
    Path("own.py").write_text(OWN)
    assert message in rawmill(*arguments, status=2).words
    assert Path("own.py").read_text() == OWN


def test_failing_policies_are_reported_and_the_others_finish(rawmill):
    Path("own.py").write_text(OWN)
    policies = ("own.py:nan", "own.py:raising", "own.py:steady", "hold")
    words = rawmill(
        "benchmark", *policies, *QUICK, "--json", "r.json", "--csv", "r.csv", status=1
    ).words
    assert "own.py:raising failed at month 0, step 0: OSError: no disk" in words
    found = entries("r.json")
    assert found["own.py:nan"]["score"] is None
    assert found["own.py:steady"]["score"] == pytest.approx(found["hold"]["score"])
    assert "own.py:nan failed" in rawmill("leaderboard", "r.json", "--verify").words


def test_ones_own_policy_is_placed_among_the_published(rawmill):
    Path("own.py").write_text(OWN)
    assert (
        "mpc-kalman" in rawmill("benchmark", "own.py:steady", "--months", 3, "--json", "r.json").out
    )
    [entry] = entries("r.json").values()
    assert (entry["won_against_dmc"], entry["won_against_best_classical"]) == (0, 0)
    assert (
        "mpc-kalman"
        not in rawmill("benchmark", "own.py:steady", "--months", 3, "--suite-seed", 1).out
    )


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["PPO", "A2C", "SAC", "TD3"])
def test_an_sb3_zip_is_run_with_its_own_history(rawmill, algorithm):
    import gymnasium as gym
    import stable_baselines3

    options = {"buffer_size": 10} if algorithm in ("SAC", "TD3") else {}
    env = gym.make("RawMill-v0", history=3, action_mode="percent")
    model = getattr(stable_baselines3, algorithm)("MlpPolicy", env, seed=0, **options)
    model.save("model.zip")
    rawmill("benchmark", "model.zip", *QUICK, "--json", "r.json")
    assert entries("r.json")["model.zip"]["score"] == pytest.approx(
        evaluate(model, months=4, hours=60).score
    )
    assert "another track" in rawmill("benchmark", "model.zip", "--track", "silo", status=2).words
    assert "RUNS ITS CODE" in rawmill("benchmark", "--help").words


def test_the_leaderboard_merges_and_refuses_by_name(rawmill):
    rawmill("benchmark", "pid", "hold", *QUICK, "--json", "a.json")
    rawmill("benchmark", "pid", "dmc", *QUICK, "--json", "b.json")
    rawmill("leaderboard", "a.json", "b.json", "--verify", "--json", "all.json")
    assert list(entries("all.json")) == ["pid", "hold", "dmc"]

    for name, other in [("track", ["--track", "stable"]), ("seed", ["--suite-seed", 4])]:
        rawmill("benchmark", "pid", *QUICK, *other, "--json", f"{name}.json")
        assert (
            f"{name}.json is foreign"
            in rawmill("leaderboard", "a.json", f"{name}.json", status=2).words
        )
    for change, message in [
        (lambda d: d.update(fingerprint="0"), "bad.json is stale"),
        (lambda d: d.update(version=2), "bad.json has result format version 2"),
        (lambda d: d["entries"][0].pop("monthly"), "bad.json is a damaged result file"),
        (lambda d: d["entries"][0]["monthly_scores"][0].pop(), "4 finite values"),
        (lambda d: d["entries"][1].update(monthly_scores=[[0.5] * 4]), "dmc is stored as"),
    ]:
        Path("bad.json").write_bytes(Path("b.json").read_bytes())
        edit("bad.json", change)
        assert message in rawmill("leaderboard", "a.json", "bad.json", "--verify", status=2).words


def test_names_stay_text_in_every_report(rawmill):
    name = "=1+1 <script>x</script> | *b* [l](u) $\\bad$"
    rawmill("benchmark", "hold", *QUICK, "--json", "r.json")
    edit("r.json", lambda document: document["entries"][0].update(name=name))
    printed = rawmill(
        "leaderboard", "r.json", "--html", "r.html", "--markdown", "r.md", "--csv", "r.csv"
    ).out
    assert name in printed
    assert list(csv.reader(Path("r.csv").read_text().splitlines()))[1][0] == "'" + name

    class Page(HTMLParser):
        def __init__(self, html):
            super().__init__()
            self.tags, self.texts, self.sources = set(), [], []
            self.feed(html)

        def handle_starttag(self, tag, attributes):
            self.tags.add(tag)
            self.sources += [value for key, value in attributes if key in ("src", "href")]

        def handle_data(self, data):
            self.texts.append(data)

    from markdown_it import MarkdownIt

    report = Page(Path("r.html").read_text())
    markdown = Page(MarkdownIt().enable("table").render(Path("r.md").read_text()))
    for page in (report, markdown):
        assert name in page.texts
        assert not page.tags & {"script", "a", "em"}
    assert [source[:11] for source in report.sources] == ["data:image/"] * 3


def test_simulate_writes_the_month_that_is_scored(rawmill):
    rawmill("simulate", "dmc", "--month", 1, "--hours", 60)
    rows = np.genfromtxt("simulation.csv", delimiter=",", names=True)
    scored = evaluate("dmc", months=2, hours=60).monthly["std"]["lsf"][0, 1]
    assert np.sqrt(np.mean((rows["lsf"][1:] - 100) ** 2)) == pytest.approx(scored, rel=1e-5)
    assert image.imread("simulation.png").shape[:2] == (700, 900)


@pytest.mark.parametrize("policy", ["pid-tuned", "mpc-kalman"])
def test_tuning_saves_settings_that_benchmark_accepts(rawmill, policy, monkeypatch):
    from rawmill_gym.envs.rollout import Suite

    seen, reset = [], Suite.reset
    monkeypatch.setattr(
        Suite, "reset", lambda suite, envs: seen.append(suite) or reset(suite, envs)
    )
    rawmill(
        "tune",
        policy,
        "--scenario",
        "stable",
        "--hours",
        60,
        "--months",
        16,
        "--trials",
        25,
        "--out",
        "s.json",
    )
    assert {suite.training for suite in seen} == {True}
    assert load_settings("s.json")[0] == policy
    rawmill(
        "benchmark",
        "s.json",
        "--scenario",
        "stable",
        "--hours",
        60,
        "--months",
        30,
        "--json",
        "r.json",
    )
    assert entries("r.json")["s.json"]["score"] < 0.97


def test_results_never_replace_another_kind_of_document(rawmill):
    rawmill("tune", "pid", "--months", 1, "--hours", 10, "--trials", 1, "--out", "mine.json")
    for option in ("--json", "--csv"):
        assert (
            "holds your settings file" in rawmill("benchmark", option, "mine.json", status=2).words
        )


def test_a_plant_with_prices_points_to_its_track(rawmill, repository):
    plant = ("--scenario", repository / "data" / "plant.toml", "--hours", 10)
    assert "Add --track economic" in rawmill("benchmark", "pid", *plant, "--months", 1).words
    assert "excess cost" in rawmill("simulate", "pid", *plant, "--track", "economic").words
