import sys

import numpy as np
import pytest

from rawmill_gym.control import DMC, MoveProblem
from rawmill_gym.control.analysis import ContinuousPlant, LinearModel, OperatingPoint
from rawmill_gym.support.errors import InputError, MissingExtraError

CUBIC = ContinuousPlant(lambda x, u, d: u - x, lambda x, u, d: x**3 - 3 * x)
ROOT = ContinuousPlant(lambda x, u, d: u - np.sqrt(x), lambda x, u, d: x)


def model(a, b, c, period=None):
    states, outputs = len(a), len(c)
    none = np.zeros((outputs, np.shape(b)[1]))
    return LinearModel(a, b, np.ones((states, 1)), c, none, np.zeros((outputs, 1)), period)


@pytest.mark.parametrize(("target", "count"), [(1.0, 3), (1.99, 3), (5.0, 1), (99.0, 0)])
def test_every_root_of_a_cubic_is_found(target, count):
    roots = np.roots([1, 0, -3, -target])
    expected = np.sort(roots[np.isreal(roots) & (abs(roots) < 3)].real)
    found = CUBIC.operating_points(target, [(-3, 3)], [(-3, 3)], starts=24)
    assert len(found) == count
    np.testing.assert_allclose([point.inputs[0] for point in found], expected, atol=1e-8)


def test_a_target_at_the_top_of_a_curve_has_one_steady_state_and_just_above_it_none():
    assert len(CUBIC.operating_points(2.0, [(-1.5, 0)], [(-1.5, 0)], starts=12)) == 1
    assert not CUBIC.operating_points(2.0001, [(-1.5, 0)], [(-1.5, 0)], starts=12)


def test_units_and_undefined_corners_do_not_matter():
    plant = ContinuousPlant(lambda x, u, d: 1e-9 * (u - np.sqrt(1e8 * x)), lambda x, u, d: 1e14 * x)
    (point,) = plant.operating_points(4e6, [(-1e-7, 1e-7)], [(0, 5)], starts=8)
    np.testing.assert_allclose([*point.state, *point.inputs], [4e-8, 2], rtol=1e-6)
    np.testing.assert_allclose(plant.linearise(point).A, [[-0.025]], rtol=1e-6)


def test_a_continuum_of_steady_states_is_named():
    plant = ContinuousPlant(lambda x, u, d: u - 1, lambda x, u, d: u)
    with pytest.raises(InputError, match="continuum"):
        plant.operating_points(1.0, [(0, 1)], [(0, 2)])


@pytest.mark.parametrize("seed", range(4))
def test_linearisation_returns_the_matrices_of_a_linear_plant(seed):
    rng = np.random.default_rng(seed)
    a, b, w, c, d, e = (rng.normal(size=(rows, n)) for rows in (3, 2) for n in (3, 2, seed))
    plant = ContinuousPlant(
        lambda x, u, v: a @ x + b @ u + w @ v, lambda x, u, v: c @ x + d @ u + e @ v
    )
    point = OperatingPoint(np.array([0.0, 1e-17, 1e-5]), rng.normal(size=2), rng.normal(size=seed))
    linear = plant.linearise(point)
    for name, matrix in zip("ABWCDE", (a, b, w, c, d, e), strict=True):
        np.testing.assert_allclose(getattr(linear, name), matrix, atol=1e-6)
    np.testing.assert_allclose(linear.to_control(True).B, np.hstack([b, w]), atol=1e-6)


def test_simulation_and_step_responses_match_the_closed_form():
    plant = ContinuousPlant(lambda x, u, d: (2 * u - d - x) / 4, lambda x, u, d: x)
    rise = 1 - np.exp(-np.arange(1, 6) * 0.5 / 4)
    np.testing.assert_allclose(plant.advance(0, 1, 0, 2.5), 2 * rise[-1], rtol=1e-6)
    steps, loads = plant.linearise(OperatingPoint([0], [0], [0])).step_responses(5, 0.5)
    np.testing.assert_allclose([steps.ravel(), loads.ravel()], [2 * rise, -rise], rtol=1e-6)


@pytest.mark.parametrize(
    ("pole", "period", "stable"),
    [
        (-2, None, True),
        (0, None, False),
        (0.5, None, False),
        (0.5, 1, True),
        (-2, 1, False),
        (1, 1, False),
    ],
)
def test_stability_depends_on_the_kind_of_time(pole, period, stable):
    assert model([[pole]], [[1]], [[1]], period).is_stable() is stable


def test_hidden_modes_are_noticed_in_any_coordinates():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    a = turn @ np.diag([-1.0, -2.0, -3.0]) @ turn.T
    full, partial = turn @ [[1], [1], [1]], turn @ [[1], [0], [1]]
    unreached, unseen = model(a, partial, full.T), model(a, 1e-12 * full, partial.T)
    assert (unreached.is_controllable(), unreached.is_observable()) == (False, True)
    assert (unseen.is_controllable(), unseen.is_observable()) == (True, False)
    assert model(-np.diag(np.arange(1.0, 21)), np.ones((20, 1)), np.ones((1, 20))).is_controllable()


def test_without_python_control_the_matrices_remain_and_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "control", None)
    linear = CUBIC.linearise(OperatingPoint([2.0], [2.0], []))
    np.testing.assert_allclose(linear.C, [[9]])
    with pytest.raises(MissingExtraError, match="'control' extra"):
        linear.to_control()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: CUBIC.operating_points([1, 2], [(0, 1)], [(0, 1)]), "one target for each"),
        (lambda: CUBIC.operating_points(1, [(1, 0)], [(0, 1)]), "state_ranges"),
        (lambda: CUBIC.operating_points(1, [(0, 1)] * 2, [(0, 1)]), "2 values for 1 targets"),
        (lambda: CUBIC.operating_points(np.nan, [(0, 1)], [(0, 1)]), "target"),
        (lambda: ROOT.linearise(OperatingPoint([0], [0], [])), "no finite derivative"),
        (lambda: CUBIC.advance(0, 1, (), -1), "duration"),
        (lambda: model([[1, 0]], [[1]], [[1]]), "A must be"),
        (lambda: model([[1]], [[1]], [[1]]).step_responses(5), "period"),
        (lambda: model([[1]], [[1]], [[1]], 1.0).step_responses(5, 2.0), "period is 1"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("repeats", [2, 3, 6])
@pytest.mark.parametrize("lag", [1e-3, 5.0, 3600.0])
def test_a_cancelled_pole_is_hidden_however_often_it_repeats(repeats, lag):
    a = np.eye(repeats + 1, k=-1)
    a[0] = -np.poly([-1 / lag] * repeats + [-3 / lag])[1:]
    b = np.eye(repeats + 1, 1)
    for zero, seen in ((1 / lag, False), (2 / lag, True)):
        c = np.append(np.zeros(repeats - 1), [1, zero])[None]
        assert model(a, b, c).is_controllable()
        assert model(a, b, c).is_observable() is model(a.T, c.T, b.T).is_controllable() is seen


@pytest.mark.parametrize("rate", [1e-6, 1e6])
def test_a_long_chain_of_integrators_is_controllable_in_any_unit_of_time(rate):
    assert model(rate * np.eye(60, k=1), np.ones((60, 1)), np.ones((1, 60))).is_controllable()


def test_a_disturbance_that_feeds_through_is_counted_once():
    steps, loads = LinearModel(0.8, 0.2, 0.1, 1, 0, 2, period=1.0).step_responses(60)
    dmc = DMC(steps, MoveProblem(10, 3), loads)
    _, memory = dmc.plan(dmc.start([[0]], [[0]]), [[2]], 0, [[0]], disturbances=1.0)
    np.testing.assert_allclose(memory.prediction.ravel(), 2.5 - 0.5 * 0.8 ** np.arange(1, 61))


@pytest.mark.parametrize("time", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize(
    ("a", "stable"),
    [
        ([[-1e5, 0, 0], [1, -1e-6, 0], [0, 1, -1e-6]], True),  # a fast valve and two slow tanks
        ([[-1e5, 0, -1e5], [1, -1, 0], [0, 1e-6, -1e-6]], True),
        ([[-1e5, 0, 0], [1, 1e-6, 0], [0, 1, -1]], False),
        ([[-1e5, 0, 0], [1, 0, 0], [0, 1, -1]], False),
        ([[-1e5, 1e5, 0], [0.3, -0.4, 0.1], [0, 1e-6, -1e-6]], False),  # nothing leaves
        ([[-1e5, 0, 0], [1, 0, 1e-6], [0, -1e-6, 0]], False),
    ],
)
def test_a_slow_mode_is_judged_apart_from_a_fast_one(a, stable, time):
    assert model(time * np.array(a), np.ones((3, 1)), np.ones((1, 3))).is_stable() is stable


def test_vessels_that_only_exchange_are_not_stable_in_any_units_but_leaky_ones_are():
    for seed in range(300, 400):
        random = np.random.default_rng(seed)
        flows = random.random((5, 5)) * 10 ** random.uniform(-4, 4, (5, 5))
        flows *= (random.random((5, 5)) < 0.5) & ~np.eye(5, dtype=bool)
        units = 10 ** random.uniform(-6, 6, 5)
        for leak in (0.0, 1e-3):
            a = (flows - np.diag(flows.sum(axis=0) + leak)) * units / units[:, None]
            assert model(a, np.ones((5, 1)), np.ones((1, 5))).is_stable() is (leak > 0)
