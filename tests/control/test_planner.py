import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from rawmill_gym.control import Limits, MoveProblem, Planner, qp_daqp


def random_case(seed, batch=3):
    random = np.random.default_rng(seed)
    outputs, inputs, predictions = random.integers(1, [4, 4, 10])
    limits = Limits(
        input_low=-random.uniform(0.2, 2, inputs),
        input_high=random.uniform(0.2, 2, inputs),
        move=random.choice([0.3, 1.0, np.inf], inputs),
        output_low=random.choice([-0.5, -np.inf], outputs),
        output_high=random.choice([0.5, np.inf], outputs),
        slack_weight=random.uniform(1, 100),
    )
    settings = (
        predictions,
        random.integers(1, predictions + 1),
        random.uniform(0.1, 3, outputs),
        random.uniform(0.1, 3, inputs),
    )
    data = (
        random.normal(0, 0.5, (batch, predictions, outputs, inputs)).cumsum(axis=1),
        random.normal(0, 2, (batch, predictions, outputs)),
        random.normal(0, 1, outputs),
        random.uniform(-0.2, 0.2, (batch, inputs)),
    )
    return settings, limits, (outputs, inputs), data


@given(st.integers(0, 10**6))
def test_daqp_and_cvxpy_agree_and_keep_the_limits(seed):
    settings, limits, size, data = random_case(seed)
    fast, stated = (
        Planner(MoveProblem(*settings, limits, solver), *size).plan(*data)
        for solver in ("daqp", "cvxpy")
    )
    assert not (fast.failed | stated.failed).any()
    np.testing.assert_allclose(fast.moves, stated.moves, atol=1e-6, rtol=0)
    inputs = data[3][:, None] + fast.moves.cumsum(axis=1)
    assert (inputs >= limits.input_low - 1e-8).all()
    assert (inputs <= limits.input_high + 1e-8).all()
    assert (np.abs(fast.moves) <= limits.move + 1e-8).all()


@given(st.integers(0, 10**6))
def test_the_free_answer_minimises_the_cost_of_a_plain_convolution(seed):
    settings, _, size, data = random_case(seed, batch=1)
    predictions, moves, output_weights, move_weights = settings
    [steps], [free], setpoints, _ = data

    def residuals(flat):
        plan = flat.reshape(moves, -1)
        added = [
            sum(steps[k - i] @ plan[i] for i in range(min(k + 1, moves)))
            for k in range(predictions)
        ]
        errors = (free + added - setpoints) * np.sqrt(output_weights)
        return np.concatenate([errors.ravel(), (plan * np.sqrt(move_weights)).ravel()])

    expected = optimize.least_squares(residuals, np.zeros(moves * size[1]), method="lm").x
    planner = Planner(MoveProblem(*settings), *size)
    for model in (steps, planner.fix(steps), planner.fix(steps[None])):
        np.testing.assert_allclose(
            planner.plan(model, *data[1:]).moves.ravel(), expected, atol=1e-5
        )


def simple_plan(problem, free):
    return Planner(problem, 1, 1).plan(np.ones((2, 1, 1)), free, 0.0, np.zeros((len(free), 1)))


def test_only_rows_that_break_a_limit_reach_the_solver(monkeypatch):
    calls, solve = [], qp_daqp.daqp.solve
    monkeypatch.setattr(qp_daqp.daqp, "solve", lambda *a, **k: calls.append(1) or solve(*a, **k))
    free = np.array([0.1, 9.0, -0.2])[:, None, None] * np.ones((2, 1))
    plan = simple_plan(MoveProblem(2, 1, limits=Limits(-1, 1)), free)
    assert len(calls) == 1
    assert plan.moves[1, 0, 0] == pytest.approx(-1)


@pytest.mark.parametrize("solver", ["daqp", "cvxpy"])
@pytest.mark.parametrize("poison", [np.nan, np.inf])
def test_a_non_finite_row_fails_alone(solver, poison):
    free = np.array([9.0, poison])[:, None, None] * np.ones((2, 1))
    plan = simple_plan(MoveProblem(2, 1, limits=Limits(-1, 1), solver=solver), free)
    assert plan.failed.tolist() == [False, True]
    np.testing.assert_allclose(plan.moves.ravel(), [-1, 0], atol=1e-8)


@pytest.mark.parametrize("solver", ["daqp", "cvxpy"])
@pytest.mark.parametrize("side", [-1, 1])
def test_an_input_beyond_its_limit_ramps_back_against_the_set_point(solver, side):
    planner = Planner(MoveProblem(5, 4, limits=Limits(-80, 80, 2), solver=solver), 1, 1)
    last = side * np.array([[85.0], [81.0]])
    plan = planner.plan(np.ones((5, 1, 1)), np.zeros((2, 5, 1)), side * 9, last)
    np.testing.assert_allclose(
        side * plan.moves[..., 0], [[-2, -2, -1, 0], [-1, 0, 0, 0]], atol=1e-6
    )
    assert not plan.failed.any()
    assert ["beyond its limit" in reason for reason in plan.reason] == [True, False]


@pytest.mark.parametrize("solver", ["daqp", "cvxpy"])
@pytest.mark.parametrize("last", [0.0, 7.0])
def test_a_frozen_input_leaves_the_plan_of_the_others(solver, last):
    steps, free = np.random.default_rng(0).normal(size=(6, 2, 2)), np.ones((1, 6, 2))
    both = MoveProblem(6, 3, 1, [0, 0.1], Limits(-1, 1, [0, 0.2], output_high=0.5), solver)
    one = MoveProblem(6, 3, 1, 0.1, Limits(-1, 1, 0.2, output_high=0.5))
    moves = Planner(both, 2, 2).plan(steps, free, 0, [[last, 0]]).moves
    alone = Planner(one, 2, 1).plan(steps[..., 1:], free, 0, [[0]]).moves
    assert not moves[..., 0].any()
    np.testing.assert_allclose(moves[..., 1:], alone, atol=1e-6)


def test_a_failed_plan_says_why_and_is_still_a_pair():
    planner = Planner(MoveProblem(2, 1, move_weights=0), 1, 1)
    steps = np.array([1, 0, np.nan]).reshape(3, 1, 1, 1).repeat(2, axis=1)
    plan = pickle.loads(pickle.dumps(planner.plan(steps, np.ones((3, 2, 1)), 0, np.zeros((3, 1)))))
    moves, failed = plan
    assert (moves.ravel().tolist(), failed.tolist()) == (pytest.approx([-1, 0, 0]), [0, 1, 1])
    assert not plan.reason[0]
    assert "move_weights" in plan.reason[1]
    assert "not finite" in plan.reason[2]
    beyond = MoveProblem(2, 1, 1, 1, Limits(-1, 1), "cvxpy", lambda t: [t.inputs >= 2])
    plan = simple_plan(beyond, np.ones((1, 2, 1)))
    assert plan.failed[0]
    assert "extra constraints" in plan.reason[0]


def test_set_points_go_by_plant_or_by_period_and_never_by_guess():
    def first_moves(batch, setpoints):
        planner = Planner(MoveProblem(3, 1, move_weights=0), 1, 1)
        free, last = np.zeros((batch, 3, 1)), np.zeros((batch, 1))
        return planner.plan(np.ones((3, 1, 1)), free, setpoints, last).moves.ravel()

    np.testing.assert_allclose(first_moves(2, [[1], [5]]), [1, 5])
    np.testing.assert_allclose(first_moves(2, [[1], [2], [6]]), [3, 3])
    np.testing.assert_allclose(first_moves(3, [[4]] * 3), [4, 4, 4])
    for unclear in ([[1], [2], [6]], [1, 2, 6]):
        with pytest.raises(ValueError, match="setpoints"):
            first_moves(3, unclear)


def test_threads_may_share_a_planner():
    problem = MoveProblem(2, 2, solver="cvxpy", constraints=lambda t: [t.inputs <= 0.5])
    planner, aims = Planner(problem, 1, 1), np.linspace(-1, 3, 40)

    def solve(aim):
        return planner.plan(np.ones((2, 1, 1)), np.zeros((1, 2, 1)), aim, [[0.0]]).moves

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(solve, aims))
    finally:
        sys.setswitchinterval(interval)
    np.testing.assert_array_equal(together, [solve(aim) for aim in aims])


def test_an_answer_that_breaks_a_limit_is_not_believed(monkeypatch):
    monkeypatch.setattr(qp_daqp.daqp, "solve", lambda h, g, *a, **k: (-g, 0, 1, {}))
    problem = MoveProblem(2, 2, move_weights=0, limits=Limits(move=1))
    plan = simple_plan(problem, np.array([[[-9.0], [0.0]]]))
    np.testing.assert_allclose(plan.moves.ravel(), [1, -1])


def test_a_users_constraint_binds():
    problem = MoveProblem(
        3, 2, solver="cvxpy", constraints=lambda t: [t.inputs[:, 0] + t.inputs[:, 1] <= 1]
    )
    plan = Planner(problem, 1, 2).plan(np.ones((3, 1, 2)), np.zeros((1, 3, 1)), 10, [[0.2, 0.0]])
    np.testing.assert_allclose(plan.moves[0], [[0.4, 0.4], [0, 0]], atol=1e-6)


def test_a_planner_can_be_pickled_after_cvxpy_has_solved():
    settings, limits, size, data = random_case(1)
    planner = Planner(MoveProblem(*settings, limits, "cvxpy"), *size)
    before = planner.plan(*data).moves
    np.testing.assert_allclose(pickle.loads(pickle.dumps(planner)).plan(*data).moves, before)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MoveProblem(3, 4), "control_horizon .* from 1 to 3"),
        (lambda: MoveProblem(10**9, 1), "prediction_horizon .* 1,000"),
        (lambda: MoveProblem(3, 1, move_weights=-1), "move_weights"),
        (lambda: MoveProblem(3, 1, solver="cvxpi"), "Did you mean 'cvxpy'"),
        (lambda: MoveProblem(3, 1, constraints=lambda t: []), "solver='cvxpy'"),
        (lambda: Limits(input_low=2, input_high=1), "input_low"),
        (lambda: Limits(input_low=np.inf), "input_low must be -inf"),
        (lambda: Limits(move=-1), "move must be at least 0"),
        (lambda: Planner(MoveProblem(3, 1, [1, 2, 3]), 2, 2), "output_weights needs 1 or 2"),
    ],
)
def test_bad_settings_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_changed_or_pickled_plan_keeps_its_reason():
    planner = Planner(MoveProblem(1, 1, limits=Limits(0, 1, move=0.1)), 1, 1)
    plan = planner.plan([[[1.0]]], [[[np.nan]], [[0.0]]], 1.0, [[0.0], [5.0]])
    for copy in (plan._replace(moves=2 * plan.moves), pickle.loads(pickle.dumps(plan))):
        assert "not finite" in copy.reason[0]
        assert "beyond its limit" in copy.reason[1]
    assert plan._replace(failed=np.zeros(1, dtype=bool)).reason.tolist() == [""]
