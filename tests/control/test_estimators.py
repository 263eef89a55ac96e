import numpy as np
import pytest
from scipy import linalg, signal

from rawmill_gym.control import PID, kalman
from rawmill_gym.control.least_squares import start_recursion, update_recursion
from rawmill_gym.control.responses import held_response


def test_pid_moves_add_up_to_the_position_form():
    errors = np.random.default_rng(0).normal(size=(30, 3))
    kp, ki, kd, period = np.array([1, -2, 0.5]), np.array([0.3, -1, 0]), np.array([0, 1, 2]), 0.5
    padded = np.vstack([np.zeros((2, 3)), errors])
    windows = np.stack([padded[2:], padded[1:-1], padded[:-2]], axis=1)
    position = (
        kp * errors + ki * period * errors.cumsum(0) + kd * np.diff(padded, axis=0)[1:] / period
    )
    np.testing.assert_allclose(
        PID(kp, ki, kd, period).move(windows).cumsum(0), position, atol=1e-12
    )


def test_the_recursion_is_exponentially_weighted_least_squares():
    random = np.random.default_rng(1)
    regressors, outputs = random.normal(size=(60, 4)), random.normal(size=60)
    model = start_recursion(regressors[:10].T @ regressors[:10], regressors[:10].T @ outputs[:10])
    for row, output in zip(regressors[10:], outputs[10:], strict=True):
        model = update_recursion(*model, row, output, 0.95)
    weights = np.sqrt(0.95 ** np.minimum(np.arange(59, -1, -1), 50))
    expected = linalg.lstsq(regressors * weights[:, None], outputs * weights)[0]
    np.testing.assert_allclose(model[0], expected, atol=1e-10)


@pytest.mark.slow
def test_the_recursion_survives_50000_periods_of_constant_feed_and_learns_again():
    random = np.random.default_rng(2)
    constant, truth = np.array([1.0, 14.0, 14.0]), np.array([2.0, 0.5, -0.3])
    model = start_recursion(36 * np.outer(constant, constant), 36 * constant * (constant @ truth))
    for noise in random.normal(size=50_000):
        model = update_recursion(*model, constant, constant @ truth + noise, 0.975)
    assert np.isfinite(model[0]).all()
    assert np.linalg.eigvalsh(model[1]).min() > 0
    for row in random.normal(size=(800, 3)):
        model = update_recursion(*model, row, row @ truth, 0.975)
    np.testing.assert_allclose(model[0], truth, atol=1e-3)


def test_the_kalman_covariance_settles_on_the_riccati_solution():
    transition, noise = np.array([[0.9, 0.2], [0, 0.7]]), np.diag([0.3, 0.1])
    sensitivity = np.array([[1.0, 0.5]])
    estimate = kalman.Estimate(np.zeros((1, 2)), np.eye(2)[None])
    for _ in range(200):
        estimate = kalman.correct(estimate, np.zeros((1, 1)), sensitivity, np.array([0.4]))
        estimate = kalman.predict(estimate, transition, noise)
    expected = linalg.solve_discrete_are(transition.T, sensitivity.T, noise, [[0.4]])
    np.testing.assert_allclose(estimate.covariance[0], expected, atol=1e-10)


def test_a_missing_sample_changes_nothing_and_a_wild_one_little():
    estimate = kalman.Estimate(np.zeros((3, 1)), np.ones((3, 1, 1)))
    innovation, usable = np.array([[2.0], [np.nan], [300.0]]), np.array([[True], [False], [True]])
    after = kalman.correct(estimate, innovation, np.eye(1), np.ones(1), usable, outlier_sigmas=3)
    np.testing.assert_allclose(after.mean.ravel(), [1, 0, 9 / 300])
    np.testing.assert_allclose(after.covariance.ravel(), [0.5, 1, 1], atol=1e-3)


@pytest.mark.parametrize("horizon", [0, 2, 9])
def test_the_held_response_is_a_filter_on_the_held_input(horizon):
    random = np.random.default_rng(3)
    pulse, past = random.normal(size=(5, 2, 3)), random.normal(size=(1, 5, 3))
    inputs = np.vstack([past[0, ::-1], np.tile(past[0, 0], (horizon, 1))])
    expected = [
        sum(signal.lfilter(pulse[:, output, i], 1, inputs[:, i]) for i in range(3))[4:]
        for output in range(2)
    ]
    np.testing.assert_allclose(held_response(pulse, past, horizon)[0].T, expected, atol=1e-12)


def test_pid_steps_add_up_to_a_filtered_derivative_of_the_measurement():
    outputs, setpoints = np.random.default_rng(0).normal(size=(2, 30, 2))
    pid, moves = PID([1, -2], 0.3, [2, 1], 0.5, filter_time=1.5), []
    memory = pid.start([0, 0])
    for level, aim in zip(outputs, setpoints, strict=True):
        move, memory = pid.step(memory, level, aim)
        moves.append(move)
    *derivative, _ = signal.cont2discrete(([1, 0], [1.5, 1]), 0.5, "backward_diff")
    rates = signal.lfilter(derivative[0][0], derivative[1], outputs, axis=0)
    errors = setpoints - outputs
    position = errors * [1, -2] + 0.15 * errors.cumsum(axis=0) - rates * [2, 1]
    np.testing.assert_allclose(np.cumsum(moves, axis=0), position, atol=1e-12)
    with pytest.raises(ValueError, match="start and step"):
        pid.move(np.zeros((3, 2)))


def test_pid_wants_an_output_for_each_loop():
    with pytest.raises(ValueError, match="one a loop"):
        PID([1.0, 2.0], 1.0).start([0.0])


def test_a_higher_set_point_never_sends_a_clipped_heater_down():
    pid, pole, heat, levels = (
        PID(17.6, 0.48, 97.0, filter_time=0.5),
        np.exp(-1 / 140),
        [40] * 16,
        [0],
    )
    memory = pid.start([0.0])
    for _ in range(400):
        move, memory = pid.step(memory, levels[-1:], 3.0)
        heat.append(np.clip(heat[-1] + move[0], 0, 100))
        levels.append(pole * levels[-1] + (1 - pole) * 0.7 * (heat[-16] - 40))
    assert min(levels) == 0
    assert levels[-1] == pytest.approx(3, abs=0.05)


@pytest.mark.parametrize("lost", [np.nan, np.inf])
@pytest.mark.filterwarnings("error")
def test_a_lost_reading_holds_its_own_loop_and_leaves_no_trace_on_a_ramp(lost):
    pid, outputs = PID(2.0, 0.0, 5.0), np.arange(8.0)[:, None].repeat(2, axis=1)
    outputs[4, 0] = lost
    memory, stepped = pid.start([0, 0]), []
    for level in outputs[1:]:
        move, memory = pid.step(memory, level, 0.0)
        stepped.append(move)
    moved = [pid.move(-outputs[[now, now - 1, now - 2]]) for now in range(2, 8)]
    for moves in (stepped[1:], moved):
        np.testing.assert_allclose(np.transpose(moves), [[-2, -2, 0, -4, -2, -2], [-2] * 6])
