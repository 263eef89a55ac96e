import numpy as np
import pytest
from scipy.signal import lfilter

from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.benchmark.scoring.floor import (
    FLOOR_TRACKS,
    LinearMonths,
    floor_scores,
    least_errors,
    linear_months,
    published_floor,
)
from rawmill_gym.benchmark.scoring.results import published_entries
from rawmill_gym.process.arithmetic import ARRAYS
from rawmill_gym.process.streams import Months
from rawmill_gym.process.table.generated import FLEET


@pytest.mark.parametrize("delay", [1, 3])
def test_a_pure_delay_leaves_the_minimum_variance_of_an_ar1_series(delay):
    periods, months, size, fading = 300, 200, 2.0, 0.9
    draws = np.random.default_rng(0).normal(size=(periods + 100, months, 1))
    series = lfilter([size * np.sqrt(1 - fading**2)], [1, -fading], draws, axis=0)[100:]
    pulse = np.zeros((periods, months, 1, 4, 1))
    pulse[:, :, 0, delay - 1] = 1.7
    ones = np.ones((months, 1))
    mill = LinearMonths(
        pulse,
        np.ones((periods, months, 1, 1)),
        series,
        size * ones,
        fading * ones,
        np.zeros((1, 1)),
    )
    errors = least_errors(mill, ones, 1.0)[10:]
    assert errors.var() == pytest.approx(size**2 * (1 - fading ** (2 * delay)), rel=0.03)


def test_the_linear_months_are_the_mills_own_where_nothing_clips():
    narrow = {"limestone_slow_drift": 1, "additive_slow_drift": 0.05, "additive_fast_drift": 0.05}
    scenario = FLEET.with_mill(narrow)
    months, periods = Months.training([1, 2, 3]), 60
    mill, model = (
        scenario.start(months, periods, 1.0, ARRAYS),
        linear_months(scenario, months, periods, 1.0),
    )
    centres = np.transpose([mill.reveal()[f"{feed}_feed"] for feed in ("limestone", "additive")])
    past = [model.series[0] @ model.start.T] * model.pulse.shape[3]
    for k, feeds in enumerate(np.random.default_rng(0).normal(0, 0.2, (periods, 3, 2))):
        past = [feeds, *past[:-1]]
        sample = mill.step((centres + feeds).T)
        fed = np.einsum("moji,jmi->mo", model.pulse[k], past)
        errors = fed + np.einsum("mos,ms->mo", model.sensitivity[k], model.series[k])
        np.testing.assert_allclose(errors.T, [sample["lsf"] - 100, sample["sm"] - 2.55], atol=1e-9)


@pytest.mark.parametrize("track", FLOOR_TRACKS)
def test_the_published_floor_is_current_and_under_every_unprivileged_entry(track):
    contest = Contest(track, 2)
    [reference] = [e for e in published_entries(contest) if e.name == contest.track.reference]
    sizes = np.vstack(list(reference.monthly[contest.track.scored].values())).T
    assert floor_scores(contest, sizes).mean() == pytest.approx(published_floor(contest), abs=1e-4)
    scores = [e.score for e in published_entries(Contest(track)) if e.kind != "privileged"]
    assert published_floor(Contest(track)) < min(scores)
    assert published_floor(Contest(track, hours=100)) is None
