import pickle

import numpy as np
import pytest
from scipy.signal import lfilter

from rawmill_gym.control.wiener import identify_wiener
from rawmill_gym.support.errors import InputError


def record(seed, delay=0):
    columns = np.random.default_rng(seed).uniform(-1, 1, (60, 2)).repeat(8, axis=0)
    columns[:8] = 0.0
    late = np.roll(columns, delay, axis=0) * (np.arange(480) >= delay)[:, None]
    fast = lfilter([0.3, 0.2], [1, -0.6, 0.1], late[:, 0])
    slow = lfilter([-0.1, 0.3], [1, -1.3, 0.5], late[:, 1])
    other = lfilter([0.1], [1, -0.9], late[:, 0])
    outputs = np.column_stack([5 + fast + 0.5 * fast * slow - 0.3 * slow**2, other**2 + slow])
    return columns * [1000, 0.01] + [5000, 1], outputs


@pytest.mark.parametrize("delay", [0, 3])
def test_a_true_wiener_plant_is_recovered_whatever_the_units(delay):
    model = identify_wiener(*record(0, delay), degree=2, delay=delay, disturbances=1)
    columns, outputs = record(1, delay)
    model = pickle.loads(pickle.dumps(model))
    np.testing.assert_allclose(model.simulate(columns[None])[0], outputs, atol=1e-4)
    np.testing.assert_allclose(model.settle([[[5500, 1.01]]]), [[[5.45, 1.25]]], atol=1e-4)
    assert model.forecast(model.rest(columns[:1]), 4).step_response.shape == (1, 4, 2, 1)


def test_output_noise_does_not_bias_the_fit():
    columns, outputs = record(0)
    noisy = outputs[:, :1] + np.random.default_rng(2).normal(0, 0.1, (480, 1))
    error = identify_wiener(columns, noisy, degree=2).simulate(columns[None])[0] - outputs[:, :1]
    assert error.std() < 0.03  # 17 parameters on 480 samples leave 0.1 sqrt(17 / 480) = 0.019


@pytest.mark.filterwarnings("ignore:The steady values")
def test_degree_one_without_cross_terms_is_linear():
    model = identify_wiener(*record(0), degree=1, cross_terms=False)
    low, middle, high = model.settle([[[4000, 0.99], [5000, 1], [6000, 1.01]]])[0]
    np.testing.assert_allclose(middle, (low + high) / 2)


@pytest.mark.parametrize(
    ("columns", "outputs", "message"),
    [
        (np.arange(99.0), np.ones((99, 1)), "samples, columns"),
        (np.ones((99, 1)), np.ones((99, 1)), "Column 0 never moves"),
        (np.eye(99, 1), np.where(np.eye(99, 1, -7), np.nan, 0), "sample 7"),
        (np.eye(9, 1), np.ones((9, 1)), "at least 16 samples"),
        (np.eye(99, 1, -5) * [1, 2], np.ones((99, 1)), "Column 1 moves only together"),
        (np.eye(99, 40), np.ones((99, 1)), "cross_terms=False"),
    ],
)
def test_a_record_that_cannot_be_fitted_is_refused(columns, outputs, message):
    with pytest.raises(InputError, match=message):
        identify_wiener(columns, outputs)


HEATING = np.array([[0.6, 0.1], [0.1, 0.4]])


def test_few_levels_get_the_map_that_they_support_and_a_warning():
    levels = [[0, 0], [90, 0], [90, 40], [10, 40], [10, 90], [60, 90], [60, 20]]
    heat = np.repeat(levels, [5] + [50] * 6, axis=0).astype(float)
    inner = lfilter([1 / 75], [1, 1 / 75 - 1], heat @ HEATING[:, :1], axis=0)
    noise = np.random.default_rng(0).normal(0, 0.1, inner.shape)
    with pytest.warns(UserWarning, match="cannot support 16 terms"):
        model = identify_wiener(heat, 21 + lfilter([0.1], [1, -0.9], inner, axis=0) + noise)
    corners = np.array([[0, 0], [0, 90], [90, 0], [90, 90]])
    np.testing.assert_allclose(model.settle([corners])[0], 21 + corners @ HEATING[:, :1], atol=2)
    assert 0.09 < model.validation[0] < 0.5


def test_an_output_that_the_columns_do_not_explain_is_named():
    columns, _ = record(0)
    with pytest.warns(UserWarning, match="output 0") as said:
        identify_wiener(columns[:, :1], record(1)[1][:, :1], order=1, degree=1)
    assert "misses output 0" in str(said[-1].message)


@pytest.mark.parametrize("lag", [600, 3600])
def test_a_slow_plant_keeps_its_gain_or_is_refused(lag):
    levels = np.append(0, np.random.default_rng(0).uniform(-1, 1, 6)).repeat(2000)[:, None]
    pole = np.exp(-1 / lag)
    outputs = lfilter([1 - pole], [1, -pole], levels, axis=0)
    if lag > 1000:
        with pytest.raises(InputError, match="longer period"):
            identify_wiener(levels, outputs, order=1, degree=1)
    else:
        model = identify_wiener(levels, outputs, order=1, degree=1)
        assert model.settle([[[0.5]]]).item() == pytest.approx(0.5, abs=1e-6)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_constant_output_leaves_no_doubt():
    columns = np.random.default_rng(0).random((100, 1))
    model = identify_wiener(columns, np.full((100, 1), 300.1), order=1, degree=1)
    assert model.settle([[[0.5]]]).item() == 300.1
