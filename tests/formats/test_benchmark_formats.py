"""The samples were written by the first release. Every later one must open them as they are."""

import copy
import json
import shutil
from pathlib import Path

import pytest

from rawmill_gym import evaluate
from rawmill_gym.benchmark.scoring.entry import differences
from rawmill_gym.benchmark.scoring.results import load_results
from rawmill_gym.benchmark.scoring.verification import verify_entries
from rawmill_gym.process.table.table_file import read_table

SAMPLES = Path(__file__).with_name("samples")


def test_a_saved_table():
    table = read_table(SAMPLES / "table.csv")
    assert (len(table), table.columns["kg_lsf"][0], table.columns["e_sm"][2]) == (
        3,
        3.200787,
        0.060726,
    )


def test_a_saved_result_is_ranked_and_verified_with_its_settings_and_agent(rawmill):
    shutil.copytree(SAMPLES, ".", dirs_exist_ok=True)
    rawmill("leaderboard", "result-v1.json", "--verify", "--json", "again.json")
    old, new = (
        json.loads(Path(file).read_text())["entries"] for file in ("result-v1.json", "again.json")
    )
    assert [entry["name"] for entry in new] == ["dmc", "settings-v1.json", "run-v1"]
    for before, after in zip(old, new, strict=True):
        assert after["score"] == pytest.approx(before["score"])
        assert (after["monthly"], after["trend"]) == (before["monthly"], before["trend"])


def test_a_result_may_have_counted_rounding_errors_as_crossings_and_nothing_else():
    results = load_results(SAMPLES / "result-v1-oxide.json")
    stored = results.entries[0]
    [rerun] = verify_entries([stored], results.contest)
    assert differences(stored, rerun)
    # Half-hour periods behind a delay of 0.65 h: only the first output is at rest.
    for name, change in [("crossings", 2), ("crossings", -1), ("stalls", 1), ("stalls", -2)]:
        doctored = copy.deepcopy(rerun)
        doctored.monthly[name]["lsf"][0, 0] += change
        with pytest.raises(ValueError, match=f"{name} lsf"):
            verify_entries([doctored], results.contest)


def test_saved_settings_and_weights_control_the_mill():
    assert evaluate(SAMPLES / "settings-v1.json", months=5).score < 0.95
    assert evaluate(SAMPLES / "run-v1" / "seed-0" / "agent.json", months=5).score < 1


@pytest.mark.slow
def test_a_saved_run_resumes(rawmill):
    shutil.copytree(SAMPLES / "run-v1", "run")
    curve = Path("run/seed-0/curve.csv")
    before = curve.read_text()
    rawmill(
        "train",
        "apg",
        "--steps",
        160_000,
        "--set",
        "envs=32",
        "--set",
        "hidden=[4]",
        "--months",
        2,
        "--out",
        "run",
    )
    assert curve.read_text().startswith(before)
    assert len(curve.read_text().splitlines()) == 17 > len(before.splitlines())
