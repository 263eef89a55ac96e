import dataclasses
from pathlib import Path

import pytest

from rawmill_gym.baselines.catalog import BASELINES, load_settings, tuned_path
from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.benchmark.presenting.overview import overview_table, published_rankings
from rawmill_gym.benchmark.scoring.evaluation import run_contest
from rawmill_gym.benchmark.scoring.results import merge_results, published_entries, published_files
from rawmill_gym.benchmark.scoring.roster import classical_roster, learned_roster
from rawmill_gym.envs.tracks import TRACKS


@pytest.mark.parametrize("track", TRACKS)
def test_every_policy_has_a_current_entry(track):
    results = merge_results(published_files(track))  # refuses stale ones
    assert results.contest == Contest(track, 200)
    assert sorted(e.name for e in results.entries) == sorted(
        classical_roster(track) + learned_roster(track)
    )
    assert not any(entry.failure for entry in results.entries)
    for name in set(classical_roster(track)) - {TRACKS[track].reference}:
        assert not BASELINES[name].tuned or load_settings(tuned_path(name, track))[0] == name


@pytest.mark.slow
@pytest.mark.parametrize("track", TRACKS)
def test_todays_code_gives_the_published_first_months(track):
    contest = Contest(track, 2)
    published = published_entries(contest)
    for old, new in zip(
        published, run_contest([e.source for e in published], contest), strict=True
    ):
        assert old.agrees_with(new), f"run python baselines/publish.py --policy {old.name}"
        assert not old.agrees_with(
            dataclasses.replace(new, monthly_scores=new.monthly_scores * 1.01)
        )


@pytest.mark.slow
def test_the_report_covers_every_track_and_the_overview_names_the_best(rawmill):
    rawmill("leaderboard", "--html", "all.html")
    page = Path("all.html").read_text()
    assert all(f'<h2 id="{track}">' in page for track in TRACKS)
    scores = {entry.name: entry.score for entry in published_entries(Contest("silo"))}
    assert scores["residual"] < scores["ppo-linear"]  # but it leans on a model
    [row] = [row for row in overview_table(published_rankings()).rows if row[0] == "silo"]
    assert [cell.split()[1] for cell in row[1:4]] == ["mpc-kalman", "ppo-linear", "apg-memory"]
