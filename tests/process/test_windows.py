import numpy as np
import pytest

from rawmill_gym.process.arithmetic import ARRAYS, FLOATS, Channel, Layout
from rawmill_gym.process.compiled_arithmetic import COMPILED

CHANNELS = (Channel("a", 1.0, 2.0), Channel("b", -3.0, 0.01), Channel("c", 0.0, 1.0))


@pytest.mark.parametrize(("arithmetic", "months"), [(FLOATS, 1), (ARRAYS, 3), (COMPILED, 131)])
@pytest.mark.parametrize(("lags", "extras"), [(1, 0), (1, 3), (5, 0), (5, 1), (100, 3)])
def test_a_window_holds_the_last_frames_and_the_newest_extras(arithmetic, months, lags, extras):
    values = np.random.default_rng(0).normal(size=(150, 3, months))
    scaled = ((values - [[1], [-3], [0]]) / [[2], [0.01], [1]]).clip(-100, 100).astype(np.float32)
    samples = [dict(zip("abc", arithmetic.rows(each), strict=True)) for each in values]
    window = arithmetic.window(Layout(CHANNELS[:2], lags, CHANNELS[3 - extras :]), samples[0])
    for step, sample in enumerate(samples):
        if step:
            window.push(sample)
        frames = [scaled[max(step - lag, 0), :2] for lag in range(lags)]
        expected, vector = np.vstack([*frames, scaled[step, 3 - extras :]]).T, window.vector()
        np.testing.assert_array_equal(vector.reshape(months, -1), expected, strict=True)
        vector[...] = np.nan  # it is the user's to alter
