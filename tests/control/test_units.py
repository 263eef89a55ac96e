"""Any input, output, state or time unit from 1e-6 to 1e6 gives the same answer."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import lsq_linear
from scipy.signal import lfilter

from rawmill_gym.control import DMC, Limits, MoveProblem, Planner
from rawmill_gym.control.analysis import (
    Applicability,
    ContinuousPlant,
    FirstOrderLag,
    LagMatrix,
    LinearModel,
    cohen_coon,
    loop_margins,
)
from rawmill_gym.control.derivatives import value_and_jacobian
from rawmill_gym.control.pid import PID
from rawmill_gym.control.responses import dynamic_matrix
from rawmill_gym.control.wiener import (
    MPCNPL,
    Economics,
    IntegratedMPC,
    LayeredMPC,
    SteadyTargetMPC,
    WienerModel,
    identify_wiener,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
each_seed = pytest.mark.parametrize("seed", range(4))
each_solver = pytest.mark.parametrize("solver", ["daqp", "cvxpy"])
GAINS = np.array([[12.8, -18.9], [6.6, -19.4]])
LAGS, DELAYS = np.array([[16.7, 21], [10.9, 14.4]]), np.array([[1, 3], [7, 3]])


def assert_same(answer, seed, *sizes, atol=1e-6, rtol=0):
    """`answer` takes a unit for each of the `sizes`, and gives its result in the plain ones."""
    rng = np.random.default_rng(seed)
    powers = [rng.uniform(-6, 6, size) if seed % 2 else rng.choice([-6, 6], size) for size in sizes]
    plain, scaled = (answer(*(10.0 ** (share * p) for p in powers)) for share in (0, 1))
    np.testing.assert_allclose(scaled, plain, atol=atol, rtol=rtol)
    return plain


@each_seed
@each_solver
def test_dmc(seed, solver):
    def run(y, u, time, cost):
        plant = LagMatrix(GAINS * y[:, None] / u, LAGS * time, DELAYS * time, 2 * time)
        limits = Limits(-0.2 * u, 0.12 * u, 0.05 * u, -0.05 * y, np.inf, 50 * cost / y**2)
        problem = MoveProblem(15, 4, cost / y**2, 5 * cost / u**2, limits, solver)
        return plant.close_loop(DMC(plant.step_response(), problem), [y * [1, 0]] * 12).inputs / u

    assert assert_same(run, seed, 2, 2, (), ()).max() == pytest.approx(0.12)


@each_seed
@pytest.mark.parametrize("aim", [0.0, 1e-13, 1.0])
def test_extra_constraints(seed, aim):
    def run(y, u):
        def rules(planned):
            return [
                planned.inputs[:, 0] >= 0.02 * u[0],
                cp.norm(planned.moves[:, 1]) <= 0.01 * u[1],
                cp.abs(planned.outputs[:, 1]) <= 0.1 * y[1],
            ]

        problem = MoveProblem(15, 3, y**-2, u**-2, solver="cvxpy", constraints=rules)
        steps = LagMatrix(GAINS * y[:, None] / u, LAGS, DELAYS).step_response()[:15]
        plan = Planner(problem, 2, 2).plan(steps, np.zeros((1, 15, 2)), aim * y, [[0, 0]])
        return plan.moves[0] / u

    assert assert_same(run, seed, 2, 2, atol=1e-5)[0, 0] >= 0.02 - 1e-8


@each_seed
@each_solver
def test_weights_that_ignore_the_units_still_give_the_optimum_within_the_limits(seed, solver):
    """Pa beside K, with every weight left at 1. Bounded least squares is the reference."""
    rng = np.random.default_rng(seed)
    y = np.array([1e5, 1.0])
    steps = rng.uniform(-1, 1, (2, 3)) * y[:, None] * (1 - 0.7 ** np.arange(1, 9))[:, None, None]
    free, last = np.tile([1e5, 300.0], (1, 8, 1)), rng.uniform(0, 1, 3)
    aims = free[0, 0] + y * rng.uniform(-1, 1, 2)
    plan = Planner(MoveProblem(8, 3, limits=Limits(0, 1), solver=solver), 2, 3).plan(
        steps, free, aims, [last]
    )
    matrix = np.vstack([dynamic_matrix(steps, 3), np.eye(9)]) @ (np.eye(9) - np.eye(9, k=-3))
    target, held = np.append(aims - free, np.zeros(9)), np.tile(last, 3)
    best = lsq_linear(matrix, target, (-held, 1 - held), method="bvls", tol=1e-15, max_iter=999)
    np.testing.assert_allclose(plan.moves[0].cumsum(axis=0).ravel(), best.x, atol=1e-5)


@each_seed
@pytest.mark.parametrize(
    ("structure", "solver"),
    [
        (kind, solver)
        for kind in (MPCNPL, LayeredMPC, SteadyTargetMPC)
        for solver in ("daqp", "cvxpy")
    ]
    + [(IntegratedMPC, "daqp")],
)
def test_wiener_controllers(seed, structure, solver):
    def run(y, u, v):
        mixing = np.array([[1, 0.3, 0.5], [-0.2, 1, 0.4]]) * v[:, None] / u
        model = WienerModel(
            np.array([0.2, 0.5, 0.3])[:, None, None] * mixing,
            lambda s: y * (300 + np.tanh(s / v) + 0.1 * (s / v)[..., ::-1] ** 2),
        )
        limits = Limits(-u, u, u * [0.3, 0.3, 0], 299.6 * y, 300.5 * y, 50 / y**2)
        controller = structure(MoveProblem(6, 2, y**-2, 0.3 / u**2, limits, solver), 2, 3)
        aim = 300.6 * y if structure is MPCNPL else Economics([1, -1, 5] / u, 0.2 / y, 0.05 * y)
        past = model.rest([[0.0, 0.0, 0.0]])
        for _ in range(3):
            plan = controller.plan(model.forecast(past, 6), aim)
            past = model.advance(past, past[:, 0] + plan.moves[:, 0])
        return past[0] / u

    inputs = assert_same(run, seed, 2, 3, 2, atol=1e-5)
    assert inputs[:, :2].all()
    assert not inputs[:, 2].any()


@pytest.mark.parametrize("seed", range(2))
def test_identification(seed):
    rng = np.random.default_rng(seed)
    columns = np.vstack([[0, 0], rng.uniform(-1, 1, (29, 2))]).repeat(8, axis=0)
    fast, slow = lfilter([0.5], [1, -0.5], columns[:, 0]), lfilter([0.2], [1, -0.8], columns[:, 1])
    outputs = (fast + slow + 0.4 * fast * slow + rng.normal(0, 0.01, 240))[:, None]

    def fit(y, u):
        model = identify_wiener((columns + 300) * u, (outputs + 1e5) * y, order=1, degree=1)
        return [model.settle([[300.5 * u]]).item() / y - 1e5, model.validation.item() / y]

    assert assert_same(fit, seed, (), 2, atol=1e-5) == pytest.approx([1.1, 0.01], abs=0.005)


@each_seed
def test_operating_points_linearisation_and_simulation(seed):
    def analyse(x, u, y, time):
        def rates(state, flow, _):
            (a, b), dilution = state / x, flow[0] / u
            return x / time * [dilution * (2 - a) - 0.2 * a**2, 0.2 * a**2 - (dilution + 3) * b]

        plant = ContinuousPlant(rates, lambda state, *_: y * (300 + state[1] / x[1]))
        first, second = plant.operating_points(300.11 * y, np.outer(x, [0, 2]), [(0, 9 * u)], (), 8)
        steps, _ = plant.linearise(first).step_responses(3, 0.3 * time)
        later = plant.advance([0, 0], u, (), time) / x
        return [*first.inputs / u, *second.inputs / u, *later, *steps.ravel() * u / y]

    found = assert_same(analyse, seed, 2, (), (), (), atol=0, rtol=1e-5)
    assert found[:2] == pytest.approx([0.71713, 2.67436], abs=1e-5)


@each_seed
def test_margins_and_verdicts(seed):
    a = np.array([[-1, 0.5, 0], [0, -0.3, 0.2], [0.1, 0, -2]])
    b, c = np.array([[1, 0.2], [0, 0], [0.3, 4]]), np.array([[1, 0, 0.1], [0, 1, 0]])

    def analyse(x, u, y, time):
        def model(a, b):
            rates, direct = x[:, None] / time, 0.05 * np.outer(y, 1 / u)
            return LinearModel(
                rates * a / x, rates * b / u, [[]] * 3, y[:, None] * c / x, direct, [[]] * 2
            )

        pid = PID(u / y, 0.4 * u / y / time, 0.1 * u / y * time, 0.2 * time, 0.1 * time)
        margins = np.array(loop_margins(model(a, b), pid)) / [1, 1, 1, time, 1]
        sound, hidden = model(a, b), model(-np.eye(3), b + 1)
        verdicts = [sound.is_stable(), sound.is_controllable(), sound.is_observable()]
        assert (verdicts, hidden.is_controllable(), hidden.is_observable()) == ([1, 1, 1], 0, 0)
        return margins

    assert np.isfinite(assert_same(analyse, seed, 3, 2, 2, (), rtol=1e-5)[0]).all()


@each_seed
def test_first_tuning_and_applicability(seed):
    def analyse(gain, time):
        lag = FirstOrderLag(2 * gain, 5 * time, 3.3 * time)
        pid = cohen_coon(lag.step_response(np.arange(1, 40) * time), time)
        test = Applicability(lag, MoveProblem(15, 3, gain**-2), time)
        gains = np.array([pid.kp, pid.ki * time, pid.kd / time]) * gain
        return [
            *gains,
            *test.respond([1.3, 0.8, 1.1])[0, :30],
            *test.holds([[1, 1, 1], [0.3, 1, 1]]),
        ]

    assert_same(analyse, seed, (), ())


def bounded(x):
    if np.abs(x).max() > 10:
        raise ValueError("off the table")
    return np.sin(x)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize(
    ("function", "at", "slope"),
    [
        (np.exp, 0, 1),
        (np.sqrt, 1e-8, 5e3),
        (lambda x: 1e5 + np.tanh(x), 0, 1),
        (lambda x: (x + 300) - 300, 1e-17, 1),
        (lambda x: np.tanh(x - 1e5), 1e5, 1),
        (lambda x: x + np.tanh(x), 0, 2),
        (lambda x: x**3, 0, 0),
        (lambda x: np.maximum(x, 0), -0.1, 0),
        (lambda x: np.maximum(x, 0), 0, 0.5),
        (lambda x: x - x.clip(-5, 5), 0.1, 0),
        (bounded, 1, np.cos(1)),
    ],
)
def test_a_slope_finds_its_own_step(function, at, slope, unit):
    _, found = value_and_jacobian(lambda x: function(x / unit), np.array([[at * unit]]))
    assert found.item() * unit == pytest.approx(slope, rel=1e-6, abs=1e-9)
