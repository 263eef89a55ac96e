import math

import control
import numpy as np
import pytest

from rawmill_gym.control import PID
from rawmill_gym.control.analysis import (
    FirstOrderLag,
    LinearModel,
    cohen_coon,
    loop_margins,
    pair_loops,
    relative_gain_array,
)
from rawmill_gym.support.errors import InputError


def delayed(gains, period=1.0):
    """y(k+1) = gains u(k)."""
    size = len(gains)
    zero = np.zeros((size, size))
    return LinearModel(zero, gains, zero, np.eye(size), zero, zero, period)


@pytest.mark.parametrize("seed", range(5))
def test_a_relative_gain_is_the_open_gain_over_the_closed_whatever_the_units(seed):
    rng = np.random.default_rng(seed)
    gains = rng.normal(size=(4, 4))
    closed = gains[0, 0] - gains[0, 1:] @ np.linalg.solve(gains[1:, 1:], gains[1:, 0])
    units = 10 ** rng.uniform(-7, 7, (4, 1)) * 10 ** rng.uniform(-3, 3, 4)
    plain, scaled = relative_gain_array([gains, gains * units])
    assert plain[0, 0] == pytest.approx(gains[0, 0] / closed)
    np.testing.assert_allclose(scaled, plain, rtol=1e-6)
    np.testing.assert_allclose([plain.sum(axis=0), plain.sum(axis=1)], 1)


def test_pairing_follows_shuffled_inputs_and_avoids_negative_relative_gains():
    assert pair_loops((np.eye(4) + 0.1)[:, [2, 0, 3, 1]]) == (1, 3, 0, 2)
    assert pair_loops([[0.99, 1], [1, 1]]) == (1, 0)


@pytest.mark.parametrize("truth", [(2, 10, 3.3), (-1e-4, 0.7, 0), (5e3, 3, 21.0), (1, 200, 1.2)])
def test_the_fit_recovers_a_first_order_lag(truth):
    fit = FirstOrderLag.fit(FirstOrderLag(*truth).step_response(np.arange(1, 81) * 0.5), 0.5)
    assert (fit.gain, fit.time_constant) == pytest.approx(truth[:2], rel=1e-3)
    assert fit.dead_time == pytest.approx(truth[2], abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "kp", "integral_time", "derivative_time"),
    [("p", 7 / 6, math.inf, 0), ("pi", 0.941667, 8.289474, 0), ("pid", 1.458333, 10.294118, 5 / 3)],
)
def test_cohen_coon_on_a_case_worked_from_the_table(kind, kp, integral_time, derivative_time):
    # K = 2, T = 10 and, with half the period, tau = 5.
    pid = cohen_coon(FirstOrderLag(2, 10, 4.5).step_response(np.arange(1, 60)), 1.0, kind)
    expected = (kp, kp / integral_time, kp * derivative_time)
    assert (pid.kp, pid.ki, pid.kd) == pytest.approx(expected, rel=1e-4)


def test_cohen_coon_on_an_integrator_is_the_limit_of_the_rule():
    pid = cohen_coon(-0.2 * np.maximum(np.arange(1, 50) - 3.5, 0), 1.0)
    assert (pid.kp, pid.kp / pid.ki) == pytest.approx((4 / 3 / (-0.2 * 4), 4 * 32 / 13), rel=2e-3)


@pytest.mark.parametrize("kind", ["p", "pi", "pid"])
@pytest.mark.parametrize("time_constant", [2.0, 30.0])
@pytest.mark.parametrize("dead_time", [0.0, 1.0, 2.0, 2.5, 4.0])
def test_cohen_coon_settles_however_short_the_dead_time(kind, time_constant, dead_time):
    steps = FirstOrderLag(1, time_constant, dead_time).step_response(np.arange(1, 301))
    pid, outputs, errors = cohen_coon(steps, 1.0, kind), np.zeros(301), np.zeros((3, 1))
    for now in range(300):
        errors = np.vstack([[1 - outputs[now]], errors[:2]])
        outputs[now + 1 :] += pid.move(errors) * steps[: 300 - now]
    assert np.ptp(outputs[-20:]) < 0.01


def test_margins_of_an_integrator_behind_one_delay_match_the_closed_form():
    # L = 0.5 / (z - 1), whose phase crosses at the Nyquist frequency.
    (margins,) = loop_margins(delayed([[1.0]], 2.0), PID(0.0, 0.25, period=2.0))
    angle = 2 * math.asin(0.25)
    phase = math.pi / 2 - angle / 2
    expected = (True, 4.0, math.degrees(phase), 2 * phase / angle, 4 / 3)
    assert margins == pytest.approx(expected, rel=1e-3)


def test_a_proportional_loop_on_a_continuous_plant():
    lag = LinearModel(-1.0, 1.0, 0.0, 1.0, 0.0, 0.0)
    (margins,) = loop_margins(lag, PID(0.5, 0.0, period=1.0))
    assert margins.stable
    assert margins.gain == pytest.approx((1 + math.exp(-1)) / (1 - math.exp(-1)) / 0.5, rel=1e-3)
    assert margins.phase == margins.delay == math.inf


@pytest.mark.parametrize("loop", [0, 1])
def test_the_gain_margin_is_where_coupled_loops_turn_unstable(loop):
    gains, kp, ki = np.array([[1.0, 0.8], [0.5, 1.0]]), np.array([0.1, 0.2]), np.array([0.4, 0.5])
    margin = loop_margins(delayed(gains), PID(kp, ki))[loop].gain
    for factor, settles in ((0.97, True), (1.03, False)):
        scale = np.where(np.arange(2) == loop, factor * margin, 1.0)
        pid, inputs, errors = PID(kp * scale, ki * scale), np.ones(2), np.zeros((3, 2))
        for _ in range(400):
            errors = np.vstack([-gains @ inputs, errors[:2]])
            inputs = inputs + pid.move(errors)
        assert (np.abs(inputs).max() < 1e-3) == settles
        assert loop_margins(delayed(gains), pid)[0].stable is settles


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: relative_gain_array([[1, 2], [2, 4]]), "singular"),
        (lambda: relative_gain_array([[1, 2, 3], [2, 4, 1]]), "square"),
        (lambda: relative_gain_array([[np.inf, 2], [2, 4]]), "slopes"),
        (lambda: pair_loops([np.eye(2)] * 2), "one real matrix"),
        (lambda: cohen_coon(np.zeros(9), 1.0), "not all 0"),
        (lambda: cohen_coon(np.ones(9), 1.0, "pd"), "Allowed: p, pi, pid"),
        (lambda: FirstOrderLag(0, 1, 1), "gain"),
        (lambda: loop_margins(delayed(np.eye(2)), PID([1, 1, 1], 1)), "every loop"),
        (lambda: loop_margins(delayed(np.eye(2)), PID(1, 1, period=2)), "period"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def from_control(system):
    system = control.ss(system)
    return LinearModel(system.A, system.B, np.zeros((system.nstates, 1)), system.C, system.D, 0)


@pytest.mark.parametrize("damping", [0.05, 0.0005])
def test_the_delay_margin_is_the_least_over_all_crossovers(damping):
    s = control.tf("s")
    plant = 10 * damping / s / (s**2 / 25 + 0.4 * damping * s + 1) * (1 - s / 4) / (1 + s / 4)
    plant *= 1.5
    (margins,) = loop_margins(from_control(plant), PID(1.0, 0.0, period=0.02))
    assert margins.stable
    sampled = control.ss(plant).sample(0.02)
    edge = next(
        periods
        for periods in range(1, 99)
        if max(abs(control.feedback(sampled * control.tf(1, np.eye(periods + 1)[0], 0.02)).poles()))
        > 1
    )
    assert math.ceil(margins.delay / 0.02) == edge


@pytest.mark.parametrize("lag", [3e2, 3e4, 3e6])
def test_a_slow_loop_has_the_margins_of_its_continuous_form(lag):
    s = control.tf("s")
    plant = 1 / (lag * s + 1) ** 2
    (margins,) = loop_margins(from_control(plant), PID(0.2, 0.15 / lag))
    expected = control.margin((0.2 + 0.15 / s) / (s + 1) ** 2)[1]
    assert margins.stable
    assert margins.phase == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(("pole", "kp", "margin"), [(1.0, 2.0, 0.5), (-1.0, -0.25, 4.0)])
def test_the_gain_margin_counts_a_crossing_at_frequency_zero(pole, kp, margin):
    # The closed loop's pole is at pole - factor * kp.
    (margins,) = loop_margins(LinearModel(pole, 1, 0, 1, 0, 0), PID(kp, 0.0, period=0.001))
    assert (margins.stable, margins.gain) == (True, pytest.approx(margin, rel=1e-4))
