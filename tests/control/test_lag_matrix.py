import numpy as np
import pytest
from scipy.signal import lfilter

from rawmill_gym.control import DMC, PID, Limits, MoveProblem
from rawmill_gym.control.analysis import LagMatrix
from rawmill_gym.support.errors import InputError

GAINS = np.array([[12.8, -18.9], [6.6, -19.4]])
LAGS, DELAYS = np.array([[16.7, 21], [10.9, 14.4]]), np.array([[1, 3], [7, 3]])
COLUMN = LagMatrix(GAINS, LAGS, DELAYS)


@pytest.mark.parametrize(
    "controller",
    [
        DMC(COLUMN.step_response(), MoveProblem(30, 5, limits=Limits(move=0.05))),
        PID([0.375, -0.075], [0.045, -0.0032]),
    ],
)
def test_the_loop_follows_the_difference_equations_to_its_set_points(controller):
    run, expected = COLUMN.close_loop(controller, [[1, 0]] * 400), np.zeros((400, 2))
    for path in np.ndindex(2, 2):
        pole = np.exp(-1 / LAGS[path])
        taps = np.append(np.zeros(DELAYS[path] + 1), GAINS[path] * (1 - pole))
        expected[:, path[0]] += lfilter(taps, [1, -pole], run.inputs[:, path[1]])
    np.testing.assert_allclose(run.outputs, expected, atol=1e-10)
    np.testing.assert_allclose(run.inputs[-1], np.linalg.solve(GAINS, [1, 0]), atol=1e-3)
    labels = [panel.get_ylabel() for panel in run.plot(["top", "bottom"]).axes]
    assert labels == ["top", "bottom", "input 0", "input 1"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LagMatrix([1, 2], 1), "outputs, inputs"),
        (lambda: LagMatrix(GAINS, [1, 2]), "time_constants has shape"),
        (lambda: LagMatrix(GAINS, 1, -1), "dead_times"),
        (lambda: LagMatrix(GAINS, 3600, period=0.01).step_response(), "longer period"),
        (lambda: COLUMN.close_loop(PID(1, 1), [1, 0]), r"\(periods, 2\)"),
        (lambda: COLUMN.close_loop(PID(1, 1, period=2), [[1, 0]]), "period"),
        (
            lambda: COLUMN.close_loop(
                DMC(COLUMN.step_response(), MoveProblem(9, 9, 1, 0)), [[1, 0]]
            ),
            "period 0. Many plans",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
