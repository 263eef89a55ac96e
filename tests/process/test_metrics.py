import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rawmill_gym.process import metrics
from rawmill_gym.process.specification import Specification


def test_every_metric_of_a_month_worked_by_hand():
    lsf = np.array([100, 103, 96, 100, 107, 105.0])[:, None]
    sm = np.array([2.55, 2.45, 2.65, 2.66, 2.6, 2.6])[:, None]
    limestone = np.array([65, 65, 80, 80, 60, 60.0])[:, None]
    trace = {"true_lsf": lsf, "true_sm": sm, "silo_lsf": lsf * 0 + 102, "silo_sm": sm}
    trace |= {"limestone": limestone, "additive": limestone * 0 + 3}
    found = metrics.measure(trace, Specification())
    assert found["std"]["lsf"] == pytest.approx(np.sqrt((9 + 16 + 0 + 49 + 25) / 5))
    assert (found["in_band"]["lsf"], found["in_band"]["sm"]) == (0.8, 0.8)
    assert (found["crossings"]["lsf"], found["crossings"]["sm"]) == (1, 1)
    assert found["silo_std"]["lsf"] == 2
    assert found["move_rms"]["limestone"] == pytest.approx(np.sqrt((225 + 400) / 5))
    assert (found["at_limit"]["limestone"], found["at_limit"]["additive"]) == (0.4, 0)


def test_a_tolerance_counts_a_pair_that_ends_near_the_target():
    deviations = np.array([3, 0.4, 2, 0, -1, 1])
    assert metrics.crossing_pairs(deviations).tolist() == [0, 0, 0, 0, 1]
    at_rest = metrics.off_target(100 + np.array([1e-13, -1e-13, 1, -1e-9]), 100)
    assert metrics.crossing_pairs(at_rest).tolist() == [0, 0, 1]
    assert metrics.crossing_pairs(deviations, 0.5).tolist() == [1, 0, 1, 0, 1]


@given(st.lists(st.sampled_from([True, False, False, False]), min_size=1, max_size=60))
def test_stalls_match_a_counter(crossed):
    stalls = waited = 0
    for crossing in crossed:
        waited = 0 if crossing else waited + 1
        if waited == 5:
            stalls, waited = stalls + 1, 0
    assert metrics.count_stalls(np.array(crossed)) == stalls


def test_the_score_averages_ratios_and_survives_a_flawless_reference():
    metric = {"lsf": np.array([2.0, 0.0]), "sm": np.array([0.1, 0.0])}
    reference = {"lsf": np.array([4.0, 0.0]), "sm": np.array([0.05, 0.0])}
    np.testing.assert_allclose(metrics.relative_score(metric, reference), [1.25, 1], rtol=1e-6)


def test_a_rest_within_the_month_leaves_its_counts_open():
    lsf = 100 + np.array([0, 1, 1, 1, 1e-13, 1, 1, 1, -1])[:, None]
    margins = metrics.rounding_margins({"true_lsf": lsf, "true_sm": lsf}, Specification())
    assert margins == {"crossings": {"lsf": 2, "sm": 0}, "stalls": {"lsf": -1, "sm": 0}}
