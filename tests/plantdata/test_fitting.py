import numpy as np
import pytest
from scipy.optimize import lsq_linear, minimize
from scipy.signal import lfilter

from rawmill_gym.envs.making import make_batch
from rawmill_gym.plantdata.assessment import harris_index
from rawmill_gym.plantdata.fitting import prior, windows
from rawmill_gym.plantdata.fitting.loop import Loop, Path
from rawmill_gym.plantdata.fitting.noise import FREE_LEVEL, Noise, NoiseFilter
from rawmill_gym.plantdata.fitting.series import Series
from rawmill_gym.plantdata.log import Log
from rawmill_gym.plantdata.simulated_log import logs_under_pid
from rawmill_gym.process.oxide.chemistry import LSF
from rawmill_gym.process.oxide.plant import OxidePlant
from rawmill_gym.process.response import pulse_response
from rawmill_gym.process.table.dynamics import TableScenario

PATHS = Path((3.0, 0.0), 0, 0.3, 0.4), Path((-0.02, -0.3), 1, 0.3, 0.4)


def series_of(moduli, feeds, runs=None):
    places = np.arange(len(feeds))
    runs = 0 * places if runs is None else runs
    return Series(Log("", places, 1.0 * places, moduli, feeds, runs, 1.0), 0.25)


@pytest.mark.parametrize("seed", range(5))
def test_the_noise_filter_matches_dense_algebra(seed):
    random = np.random.default_rng(seed)
    noise = Noise(tuple(random.uniform(0.05, 10, 3)), (300.0, 9.0, random.uniform(0.1, 3)))
    gaps = np.r_[np.inf, random.choice([1.0, 1.0, 1.0, 2.0, np.inf], 59)]
    times = np.minimum(gaps, 1e6).cumsum()
    parts = [
        size**2 * np.exp(-abs(times - times[:, None]) / hours)
        for size, hours in zip(noise.sizes, noise.hours, strict=True)
    ]
    since_start = times - np.maximum.accumulate(np.where(np.isinf(gaps), times, 0))
    level = np.exp(-since_start / noise.hours[0]) * (abs(times - times[:, None]) < 1e5)
    free = FREE_LEVEL * np.sum(np.square(noise.sizes)) - noise.sizes[0] ** 2
    parts[0] += free * level * level.T
    factor, white = np.linalg.cholesky(sum(parts)), random.normal(size=60)
    values, found = factor @ white, NoiseFilter(noise, gaps)
    weighed = np.linalg.solve(sum(parts), values)
    np.testing.assert_allclose(found.deviations, factor.diagonal())
    np.testing.assert_allclose(found.errors(values) / found.deviations, white, atol=1e-8)
    np.testing.assert_allclose(found.surprises(values), weighed, atol=1e-8)
    np.testing.assert_allclose(found.drift(values), (parts[0] + parts[1]) @ weighed, atol=1e-8)


def test_scipy_finds_no_higher_peak():
    [log] = logs_under_pid("RawMill-v0", 3, 1, hours=500)
    loop = Loop(Series(log, 0.25), 0, 0, 2.5)
    point = loop.peak()
    polished = minimize(loop.posterior.cost, point, method="BFGS", options={"gtol": 1e-2})
    assert loop.posterior.cost(point) - polished.fun < 0.05


def test_nothing_crosses_a_stop():
    random = np.random.default_rng(0)
    moduli, feeds = random.normal(100, 3, (2, 80, 2))
    runs = np.repeat([0, 1], 40)
    both, second = series_of(moduli, feeds, runs), series_of(moduli[40:], feeds[40:])
    late = both.used >= 40
    np.testing.assert_allclose(both.response(0, 2, 1)[late], second.response(0, 2, 1))
    np.testing.assert_array_equal(both.gaps[late], second.gaps)
    tables = [windows.fit_windows(series, PATHS, (100, 100)) for series in (both, second)]
    assert len(tables[0]) == 2 * len(tables[1])
    for name, values in tables[1].columns.items():
        np.testing.assert_allclose(tables[0].columns[name][len(values) :], values, atol=1e-6)


def test_the_mass_balance_is_exact_when_the_materials_are_as_assumed(monkeypatch):
    materials = np.array([prior.LIMESTONE, [15, 45, 9, 3], prior.IRON_ADDITIVE])
    feeds = np.array([76.0, 2.0])
    meal = OxidePlant().shares_of(feeds) @ materials
    monkeypatch.setattr(prior, "MEAL_OXIDES", meal.sum())
    monkeypatch.setattr(prior, "MEAL_ALUMINA_MODULUS", meal[2] / meal[3])
    found = prior.balance_gains(LSF.moduli_of(meal)[:2], feeds)
    np.testing.assert_allclose(found, OxidePlant().gains(feeds, materials).ravel()[[0, 2, 3]])


def test_windows_recover_a_plant_without_noise():
    feeds = np.random.default_rng(1).normal([64, 3], [2, 0.4], (60, 2))
    feeds[:3] = 66, 2.5
    lsf_taps, sm_taps = pulse_response([0.5, 0.3], np.add([0.3, 0.9], 0.25), 1.0).T
    limestone, additive = (feeds - [66, 2.5]).T
    lsf = 98 + 4.0 * lfilter(lsf_taps, 1, limestone)
    sm = 2.4 + lfilter(sm_taps, 1, -0.4 * additive + 0.04 * (-limestone - additive))
    table = windows.fit_windows(series_of(np.c_[lsf, sm], feeds), PATHS, (98, 2.4))
    truth = {"kg_lsf": 4, "t0_lsf": 0.5, "td_lsf": 0.3, "lim0": 66, "r_lsf": 1, "r_sm": 1}
    truth |= {"kg_add": -0.4, "kg_clay": 0.04, "t0_sm": 0.3, "td_sm": 0.9, "add0": 2.5}
    assert len(table) == 60 - 2 - 14
    for name, value in truth.items():
        np.testing.assert_allclose(table.columns[name], value, rtol=0.01, err_msg=name)


def test_the_table_replays_the_log_that_it_came_from():
    [log] = logs_under_pid("RawMill-v0", 2, 1, hours=120)
    table = windows.fit_windows(Series(log, 0.25), PATHS, (100, 2.55))
    envs = make_batch(
        "RawMill-v0", 1, scenario=TableScenario(name="fitted", table=table), action_mode="percent"
    )
    envs.reset(options={"month": 0})
    infos = [envs.step(feeds[None])[4] for feeds in log.feeds[-len(table) :]]
    replayed = np.array([[info["lsf"][0], info["sm"][0]] for info in infos])
    np.testing.assert_allclose(replayed[20:], log.moduli[-len(table) + 20 :], rtol=1e-5)


def test_bounded_gains_match_scipy():
    random = np.random.default_rng(0)
    limits = [[0.2, 1.0], [-0.5, 0.1]]
    for _ in range(100):
        design, target = (
            random.normal(size=(5, 2)) @ random.normal(size=(2, 2)),
            random.normal(size=5),
        )
        gram, pull = design.T @ design, design.T @ target
        found = windows._bounded_solution(gram[..., None], pull[:, None], limits)[:, 0]
        expected = lsq_linear(design, target, np.transpose(limits), method="bvls").x
        np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize(("memory", "delay"), [(0.0, 1), (0.8, 1), (0.8, 2), (0.9, 4)])
def test_harris_index_of_a_first_order_process(memory, delay):
    series = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=30_000))
    series[::97] = np.nan
    found = harris_index(series, np.arange(30_000) // 500, delay)
    assert found == pytest.approx(1 - memory ** (2 * delay), abs=0.025)


def test_harris_index_counts_an_offset_as_removable_and_needs_data():
    series = 1 + np.random.default_rng(0).normal(size=5000)
    assert harris_index(series, np.zeros(5000), 2) == pytest.approx(0.5, abs=0.03)
    assert harris_index(series[:10], np.zeros(10), 2) is None
