import copy
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from rawmill_gym.process.arithmetic import ARRAYS, FLOATS
from rawmill_gym.process.oxide.chemistry import LSF, OXIDES
from rawmill_gym.process.oxide.conditions import Conditions
from rawmill_gym.process.oxide.laws import Analyser, Faults, Laboratory, Market, Material, Quarry
from rawmill_gym.process.oxide.plant import OxidePlant
from rawmill_gym.process.oxide.raw_mix import balancing_shares
from rawmill_gym.process.oxide.scenario import OXIDE_SCENARIOS, OxideScenario
from rawmill_gym.process.plant import Mismatch
from rawmill_gym.process.streams import Months
from rawmill_gym.process.table.drift_law import DriftLaw
from rawmill_gym.process.table.generated import STANDARD, GeneratedScenario

STEADY = OxidePlant(
    tuple(map(Material, OxidePlant().names, OxidePlant().analyses.tolist())),
    laboratory=Laboratory([0] * 4),
)
EVERYTHING = OxideScenario(
    name="everything",
    plant=OxidePlant(quarry=Quarry(), faults=Faults(), analyser=Analyser(), market=Market()),
)


def run(scenario, months, feeds, sample_hours=1.0, arithmetic=ARRAYS):
    mill = scenario.start(months, len(feeds), sample_hours, arithmetic)
    width = np.ones(len(months)) if arithmetic is ARRAYS else 1.0
    samples = [mill.sample, *(mill.step([lim * width, add * width]) for lim, add in feeds)]
    return {key: np.array([sample[key] for sample in samples]) for key in samples[0]}


def random_feeds(periods, seed=0):
    return np.random.default_rng(seed).uniform((50, 0.7), (80, 5), (periods, 2)).tolist()


def conditions(scenario, months=200):
    training = Months.training(range(months))
    return Conditions(scenario.plant, scenario.specification, training, 1.0).next(400)


def balanced_feeds(analyses):
    return (
        100
        * balancing_shares(LSF.surplus(analyses, "lsf", 100), LSF.surplus(analyses, "sm", 2.55))[
            ::2
        ]
    )


def revealed(mill):
    hidden = mill.reveal()
    analyses = [[hidden[f"{material}_{oxide}"] for oxide in OXIDES] for material in STEADY.names]
    return np.array(analyses), np.array([hidden[f"{material}_flow"] for material in STEADY.names])


@pytest.mark.parametrize("seed", range(6))
def test_every_oxide_that_goes_in_is_in_the_mill_or_the_silo_or_has_left_it(seed):
    rng = np.random.default_rng(seed)
    period, mismatch = rng.uniform(0.2, 3), Mismatch(1, rng.uniform(0.3, 4), rng.uniform(0, 4))
    scenario = replace(EVERYTHING, mismatch=mismatch)
    mill = scenario.start(Months.training([seed, seed + 10]), 60, period, ARRAYS)
    first, fed, ground, shipped = np.array(mill.meal), [], [], []
    for feeds in random_feeds(60, seed):
        analyses, flows = revealed(mill)
        amounts = STEADY.shares_of(np.array(feeds))[:, None] * flows
        fed.append(np.einsum("mn,mon->on", amounts / amounts.sum(axis=0), analyses))
        shipped.append(np.array(mill.silo))
        mill.step(np.outer(feeds, [1, 1]))
        ground.append(np.array(mill.meal))
        assert (analyses > 0).all()
        assert (analyses.sum(axis=1) <= 100).all()

    still_inside = 1 - scenario.plant.taps(0.25, period, mismatch).cumsum()
    newest_first = (np.array(fed) - first)[::-1]
    in_mill = sum(share * feed for share, feed in zip(still_inside, newest_first, strict=False))
    np.testing.assert_allclose(sum(fed), sum(ground) + in_mill, rtol=1e-12)
    silo_periods = 1 / (1 - np.exp(-period / 5))
    in_silo = silo_periods * (np.array(mill.silo) - first)
    np.testing.assert_allclose(sum(ground), sum(shipped) + in_silo, rtol=1e-12)


@pytest.mark.parametrize("sample_hours", [1.0, 0.25])
@pytest.mark.parametrize("mismatch", [Mismatch(), Mismatch(1.5, 2.0, 0.5)])
def test_small_moves_agree_with_the_table_mill(sample_hours, mismatch):
    oxide = OxideScenario(name="steady", plant=STEADY, mismatch=mismatch)
    ((lsf_lim, _), (sm_lim, sm_add)), feeds = oxide.nominal.gains, oxide.nominal.feeds
    law = DriftLaw(
        gains=(lsf_lim, sm_add - sm_lim, -sm_lim),
        time_constants=(0.3, 0.3),
        feeds=feeds,
        **dict.fromkeys(("gain_spread", "lag_spread", "clay_drift"), 0),
        **dict.fromkeys(("slow_drift", "fast_drift", "residuals"), (0, 0)),
    )
    table = GeneratedScenario(name="same", law=law, mismatch=mismatch)
    moves = np.random.default_rng(1).normal(0, (0.05, 0.005), (10, 2)).repeat(4, axis=0)
    traces = [run(s, Months.training([0]), feeds + moves, sample_hours) for s in (oxide, table)]
    # The table mill cuts off the response's tail, and has no path from additive to LSF.
    for key, target in (("lsf", 100), ("sm", 2.55)):
        ours, theirs = (trace[key] - target for trace in traces)
        assert abs(ours - theirs).max() < 0.02 * abs(theirs).max()


def test_the_silo_mixes_oxides_and_not_moduli():
    trace = run(OxideScenario(name="steady", plant=STEADY), Months.training([0]), [(80, 1)] * 9)
    before, after = STEADY.shares_of(np.array([(65.2603624, 2.944612), (80, 1)])) @ STEADY.analyses
    arrived = np.convolve(np.ones(9), STEADY.taps(0.25, 1.0))[:9]
    renewed = np.convolve(arrived, (1 - np.exp(-0.2)) * np.exp(-0.2 * np.arange(9)))[:9]
    expected = LSF.moduli_of(before + renewed[:, None] * (after - before))[:, 0]
    np.testing.assert_allclose(trace["silo_lsf"][1:, 0], expected, rtol=1e-6)
    assert abs(expected - (100 + renewed * (LSF.moduli_of(after)[0] - 100))).max() > 5


def test_a_month_is_the_same_alone_in_floats_and_in_any_batch():
    feeds = random_feeds(150)
    alone = run(EVERYTHING, Months.training([7]), feeds, arithmetic=FLOATS)
    for size in (8, 100):  # one block, and several
        batch = run(EVERYTHING, Months.training(range(size)), feeds)
        for key, series in alone.items():
            np.testing.assert_allclose(batch[key][:, 7], series, rtol=1e-11, err_msg=key)


def test_what_a_month_holds_does_not_depend_on_the_feed():
    first, second = (run(EVERYTHING, Months.training([1, 2]), random_feeds(200, s)) for s in (0, 1))
    assert first["missing"].any()
    for key in ("missing", "late", "clay_price"):
        np.testing.assert_array_equal(first[key], second[key])


def test_a_copy_made_in_mid_month_goes_on_alike():
    mill = EVERYTHING.start(Months.training(range(2000)), 400, 1.0, ARRAYS)
    feeds = np.full(2000, 66.0), np.full(2000, 3.0)
    mill.step(feeds)
    twin = copy.deepcopy(mill)
    ends = [[each.step(feeds) for _ in range(5)][-1] for each in (mill, twin)]
    np.testing.assert_equal(*ends)


def test_the_feeds_that_meet_the_targets_wander_as_in_the_table_mill():
    wander = balanced_feeds(conditions(OXIDE_SCENARIOS["standard"])["analyses"]).std(axis=(1, 2))
    expected = np.hypot(STANDARD.law.slow_drift, STANDARD.law.fast_drift)
    np.testing.assert_allclose(wander, expected, rtol=0.1)


def test_quarry_faces_move_the_gain_from_half_to_twice_and_sometimes_past_a_limit():
    analyses = conditions(OXIDE_SCENARIOS["quarry"])["analyses"][:, :, ::40].reshape(3, 4, -1)
    feeds = balanced_feeds(analyses)
    gains = [STEADY.gains(feeds[:, i], analyses[..., i])[0, 0] / 3.3197 for i in range(2000)]
    assert 0.4 < min(gains) < 0.55
    assert 1.8 < max(gains) < 2.2
    assert 0.005 < np.mean((feeds[0] < 40) | (feeds[0] > 80)) < 0.1


def test_a_face_changes_the_clay_alone_and_in_one_step():
    scenario = OxideScenario(name="faces", plant=replace(STEADY, quarry=Quarry()))
    changed = (abs(np.diff(conditions(scenario)["analyses"], axis=2)) > 1e-9).any(axis=1)
    assert changed.mean(axis=(1, 2)) == pytest.approx([0, 1 / 60, 0], rel=0.1)


def test_missing_late_and_wild_samples():
    plant = OxidePlant(laboratory=Laboratory([0] * 4), faults=Faults())
    trace = run(OxideScenario(name="f", plant=plant), Months.training(range(50)), random_feeds(400))
    missing, late = (trace[key][1:] == 1 for key in ("missing", "late"))
    on_time, shown, true = ~missing & ~late, trace["lsf"], trace["true_lsf"]
    assert (missing.mean(), late.mean()) == pytest.approx((0.09, 0.08), abs=0.02)
    np.testing.assert_array_equal(shown[1:][missing], shown[:-1][missing])
    np.testing.assert_allclose(shown[1:][late], true[:-1][late])
    np.testing.assert_allclose(shown[1:][on_time], true[1:][on_time])

    noisy = run(OXIDE_SCENARIOS["lab-faults"], Months.training(range(50)), [(65, 3)] * 400)
    errors = abs(noisy["lsf"] / noisy["true_lsf"] - 1)[1:][on_time]
    assert np.median(errors) < 0.01
    assert 0.01 < np.mean(errors > 0.1) < 0.03


def test_feeders_block_for_their_share_of_the_time():
    flows = conditions(OXIDE_SCENARIOS["lab-faults"])["flows"]
    assert (flows < 1).mean(axis=(1, 2)) == pytest.approx(Faults().blocked_share, rel=0.25)
    assert 1 - flows.min(axis=(1, 2)) == pytest.approx(Faults().blocked_loss, rel=0.05)


def test_the_analyser_sees_a_move_before_the_laboratory():
    plant = replace(STEADY, analyser=Analyser([0] * 4, [0] * 4))
    trace = run(OxideScenario(name="belt", plant=plant), Months.training([0]), [(70, 3)] * 9)
    assert trace["belt_lsf"][1] == pytest.approx(trace["lsf"][-1])
    assert trace["lsf"][1] < 101 < 115 < trace["belt_lsf"][1]


def test_the_least_cost_is_that_of_a_linear_programme():
    block = conditions(OXIDE_SCENARIOS["economic"], months=20)
    for month in range(20):
        analyses = block["analyses"][:, :, 99, month]
        edges = [("lsf", 105, 1), ("lsf", 95, -1), ("sm", 2.65, 1), ("sm", 2.45, -1)]
        rows = [side * LSF.surplus(analyses, modulus, edge) for modulus, edge, side in edges]
        best = linprog(block["prices"][:, 99, month], rows, np.zeros(4), np.ones((1, 3)), [1])
        assert block["least_cost"][99, month] == pytest.approx(best.fun)


FINGERPRINTS = {
    "standard": 370.222063,
    "quarry": 302.019952,
    "lab-faults": 561.172406,
    "analyser": 293.606876,
    "economic": 374.323001,
}


@pytest.mark.parametrize("name", [name for name in OXIDE_SCENARIOS if name != "five-feeders"])
def test_the_evaluation_months_have_not_changed(name):
    feeds = [(65 + 5 * np.sin(k), 3 + np.cos(k)) for k in range(400)]
    trace = run(OXIDE_SCENARIOS[name], Months.evaluation(range(200)), feeds)
    weights = np.cos(np.arange(401 * 200)).reshape(401, 200)
    total = sum(np.sum(weights * series) / (series.std() or 1) for series in trace.values())
    assert total == pytest.approx(FINGERPRINTS[name], abs=1e-5)
