import numpy as np
import pytest

from rawmill_gym.control import DMC, Limits, MoveProblem, Planner
from rawmill_gym.support.errors import InputError

# Output 0 integrates and output 1 settles; two inputs and one disturbance.
A = np.array([[1.0, 0.0, 0.3], [0.0, 0.5, 0.1], [0.0, 0.0, 0.4]])
B = np.array([[0.1, 0.0, -0.2], [0.5, -0.4, 0.3], [0.2, 0.6, 0.1]])
PROBLEM = MoveProblem(10, 3, [1.0, 4.0], [0.5, 0.2])


def run_on(state, columns, periods):
    """The outputs 1..periods of the state-space plant with these columns held."""
    outputs = []
    for _ in range(periods):
        state = A @ state + B @ columns
        outputs.append(state[:2])
    return np.array(outputs)


STEPS = run_on(np.zeros((3, 3)), np.eye(3), 50)


def make(problem=PROBLEM, **settings):
    return DMC(STEPS[..., :2], problem, STEPS[..., 2:], integrating=[True, False], **settings)


def close_loop(dmc, loads, measured=True, setpoints=0.0, spoil=lambda period, signals: signals):
    state, inputs = np.zeros(3), np.zeros(2)
    memory, record = dmc.start([state[:2]], [inputs]), []
    for period, load in enumerate(loads):
        outputs, last, seen = spoil(period, (state[:2], inputs, load * measured))
        plan, memory = dmc.plan(memory, [outputs], setpoints, [last], [[seen]])
        record.append((state, inputs, plan))
        inputs = inputs + plan.moves[0, 0]
        state = A @ state + B @ [*inputs, load]
    return record


def test_with_an_exact_model_it_plans_as_if_it_saw_the_state():
    problem = MoveProblem(10, 3, [1.0, 4.0], [0.5, 0.2], Limits(-1.5, 1.5, 0.3))
    loads = np.random.default_rng(0).normal(0, 0.5, 15).repeat(8)  # outlasts the model's length
    planner, record = Planner(problem, 2, 2), close_loop(make(problem), loads, setpoints=[1, -0.5])
    for load, (state, inputs, plan) in zip(loads, record, strict=True):
        free = run_on(state, [*inputs, load], 10)
        expected = planner.plan(STEPS[:10, :, :2], free[None], [1, -0.5], inputs[None])
        np.testing.assert_allclose(plan.moves, expected.moves, atol=1e-8)


def test_an_unmeasured_load_on_an_integrator_leaves_an_offset_only_without_the_ramp_share():
    loads = np.ones(200)
    assert np.abs(close_loop(make(), loads, measured=False)[-1][0][:2]).max() < 1e-6
    assert abs(close_loop(make(ramp_share=0), loads, measured=False)[-1][0][0]) > 0.1


def test_feed_forward_acts_before_the_outputs_move():
    fed, blind = (close_loop(make(), np.ones(40), measured) for measured in (True, False))
    assert fed[0][2].moves.any()
    assert not blind[0][2].moves.any()
    fed_error, blind_error = (sum(row[0][:2] @ row[0][:2] for row in run) for run in (fed, blind))
    assert fed_error < blind_error / 3


@pytest.mark.parametrize("signal", [0, 2])
def test_a_lost_reading_is_bridged_by_the_model(signal):
    def lose(period, signals):
        return [
            part * np.nan if (i, period) == (signal, 3) else part for i, part in enumerate(signals)
        ]

    sound, gappy = close_loop(make(), np.ones(9)), close_loop(make(), np.ones(9), spoil=lose)
    np.testing.assert_allclose(gappy[-1][0], sound[-1][0], atol=1e-10)


def test_a_lost_input_fails_one_plan_only():
    def lose(period, signals):
        return signals[0], signals[1] * (np.nan if period == 3 else 1), signals[2]

    record = close_loop(make(), np.ones(150), spoil=lose)
    assert [period for period, row in enumerate(record) if row[2].failed[0]] == [3]
    np.testing.assert_allclose(record[-1][0][:2], 0, atol=1e-6)


def test_an_output_marked_unusable_is_ignored():
    dmc = make()
    memory = dmc.start([[0, 0]], [[0, 0]])
    plan, _ = dmc.plan(memory, [[99, 1]], 0, [[0, 0]], usable=np.array([False, True]))
    np.testing.assert_array_equal(plan.moves, dmc.plan(memory, [[0, 1]], 0, [[0, 0]])[0].moves)


def test_rows_with_their_own_models_equal_separate_controllers():
    rng = np.random.default_rng(1)
    steps = STEPS[..., :2] * rng.uniform(0.5, 2, (3, 1, 2, 2))
    series = rng.normal(size=(5, 3, 3, 2))

    def last_moves(model, rows):
        dmc = DMC(model, PROBLEM, STEPS[..., 1:], [True, False])
        memory = dmc.start(*series[0][:, rows])
        for outputs, inputs, loads in series[1:, :, rows]:
            plan, memory = dmc.plan(memory, outputs, 1.0, inputs, loads)
        return plan.moves

    separate = [last_moves(steps[row], [row])[0] for row in range(3)]
    np.testing.assert_allclose(last_moves(steps, [0, 1, 2]), separate)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DMC([1.0, 2.0], PROBLEM), "step_response"),
        (lambda: DMC(STEPS[..., :2], PROBLEM, STEPS[:, :1]), "2 outputs"),
        (lambda: DMC([STEPS] * 2, PROBLEM, [STEPS] * 3), "same batch"),
        (lambda: make(ramp_share=2), "ramp_share"),
        (lambda: make().start([0, 0], [0, 0]), r"\(batch, size\)"),
        (lambda: make().start([[0, 0]], [[0, 0]], [[0, 0]]), r"\(2, 2, 1\)"),
        (lambda: make().start([[np.nan, 0]], [[0, 0]]), "finite"),
        (lambda: DMC(STEPS[:2, :, :2], PROBLEM).start([[0, 0]], [[0, 0]], [[1]]), r"\(2, 2, 0\)"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
