import numpy as np
import pytest
from scipy import stats

from rawmill_gym.benchmark.scoring import statistics
from rawmill_gym.benchmark.scoring.entry import Entry
from rawmill_gym.benchmark.scoring.ranking import rank_entries

RANDOM_MONTHS = np.random.default_rng(0).lognormal(0, 0.3, 200)


@pytest.mark.parametrize("count", range(1, 10))
def test_the_interquartile_mean_is_scipys_trimmed_mean(count):
    values = RANDOM_MONTHS[:count]
    assert statistics.interquartile_mean(values) == pytest.approx(stats.trim_mean(values, 0.25))


def test_the_interval_is_scipys_percentile_bootstrap():
    expected = stats.bootstrap([RANDOM_MONTHS], np.mean, method="percentile", rng=1)
    assert statistics.interval(RANDOM_MONTHS) == pytest.approx(
        expected.confidence_interval, abs=0.004
    )


def test_differences_are_paired_by_month():
    assert statistics.difference_interval(RANDOM_MONTHS + 0.001, RANDOM_MONTHS) == pytest.approx(
        (0.001, 0.001)
    )


def test_seeds_that_disagree_widen_the_interval():
    spread = np.linspace(-0.2, 0.2, 5)[:, None]
    widths = [np.ptp(statistics.interval(RANDOM_MONTHS + size * spread)) for size in (0, 1)]
    assert widths[1] > 2 * widths[0]


def test_the_worst_tenth():
    assert statistics.worst_tenth(np.arange(20.0)[None]) == 18.5


def test_ties_wins_and_who_stands_apart():
    noise = np.resize([0.05, -0.05], 200)
    scores = {"dmc": RANDOM_MONTHS + 1, "a": RANDOM_MONTHS, "b": RANDOM_MONTHS + noise + 0.001}
    entries = [
        Entry(name, "classical", months[None], source=name) for name, months in scores.items()
    ]
    entries.append(Entry("oracle", "privileged", RANDOM_MONTHS[None] / 2))
    entries.append(Entry("broken", "own", failure={"month": 0, "step": 0, "reason": ""}))
    ranking = rank_entries(entries)
    found = [
        (s.entry.name, s.rank, s.tied, s.won_against_dmc, s.won_against_best_classical)
        for s in ranking.ranked
    ]
    assert found == [("a", 1, True, 1, None), ("b", 1, True, 1, 0.5), ("dmc", 3, False, None, 0)]
    assert [s.entry.name for s in ranking.privileged + ranking.failed] == ["oracle", "broken"]
