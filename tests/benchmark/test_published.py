import dataclasses

import pytest

from rawmill_gym.baselines.catalog import BASELINES, load_settings, tuned_path
from rawmill_gym.benchmark.contest import Contest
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
