"""Signs that a step response ([batch,] periods, outputs, inputs) cannot serve as a model.

Each path is judged by its own size and noise, so units do not matter.
"""

import sys
import warnings

import numpy as np

from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array, Mask

_FEWEST_PERIODS = 6  # a shorter response shows no trend, and is taken at its word
_UNSETTLED = 0.06  # the last quarter's share of a lag's response after 2.9 time constants
_BENT = 0.02


def warn(message: str) -> None:
    """Warn at the line that called the library."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(__package__):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def check_horizon(steps: Array, horizon: int) -> bool:
    """Whether every input and output responds within the horizon. If not, warn; if none, refuse."""
    sizes = np.abs(steps)
    peak, early = sizes.max(axis=-3), sizes[..., :horizon, :, :].max(axis=-3)
    floor = _noise(steps) + 1e-6 * peak
    real, seen = peak > floor, early > floor
    for axis, kind in ((-2, "Input"), (-1, "Output")):
        late = real.any(axis=axis) & ~seen.any(axis=axis)
        if late.any():
            wait = (sizes > floor[..., None, :, :]).argmax(axis=-3).max()
            message = (
                f"{kind} {np.argwhere(late)[0, -1]} shows no response within the horizon of "
                f"{horizon} periods. Make prediction_horizon longer than the dead time, {wait}."
            )
            if not early.any():
                raise InputError(message)
            warn(message)
            return False
    return True


def check_direction(steps: Array, gain: Array) -> None:
    """Warn if a lasting error draws moves that add to it once the plant has settled.

    `gain` is the first move for each predicted error, ([batch,] inputs, predictions * outputs).
    """
    outputs = steps.shape[-2]
    loop = gain.reshape(*gain.shape[:-1], -1, outputs).sum(axis=-2) @ steps[..., -1, :, :]
    shares = np.linalg.eigvals(np.nan_to_num(loop))  # of an error that one move removes
    if (shares.real < -1e-6 * np.abs(shares).max(axis=-1, keepdims=True)).any():
        warn(
            "Within the horizon the plant goes the other way than it does in the end, so the loop "
            "is likely to run away. Make prediction_horizon reach well past the inverse response."
        )


def check_start(name: str, steps: Array) -> None:
    """Warn of a first value that is too large for the pace at which the response goes on."""
    if steps.shape[-3] < 3:
        return
    series, noise = np.moveaxis(steps, -3, 0), _noise(steps)
    first, pace = np.abs(series[0]), np.abs(series[1] - series[0])
    pole = np.minimum(pace / np.where(first > 0, first, 1.0), 0.5)
    # That is what a lag from 0 through the first two values would still have to go.
    to_come = pace * pole / (1 - pole)
    came = np.abs(series[1:] - series[1]).max(axis=0)
    large = (first > 0.05 * np.abs(series).max(axis=0) + noise) & (pace < first / 2)
    # A quick inverse response starts so too, but the parabola through it comes from 0.
    large &= np.abs(3 * (series[0] - series[1]) + series[2]) + noise > first / 2
    if len(series) < _FEWEST_PERIODS:  # a few values may take any shape, so ask for more
        large &= first > 3 * came
    _report(
        large & (came > 3 * to_come + noise + 1e-12 * first),
        f"{name} seems to hold its baseline{{}}: it starts far from 0. Unless that jump is real, "
        "subtract the output before the step, and divide by the step's size.",
    )


def check_end(
    name: str,
    steps: Array,
    integrating: Mask | None,
    otherwise: str = "set integrating if it ramps",
) -> bool:
    """Whether a response has become level. Warn if not, unless it is `integrating` and straight.

    With `integrating=None` only growth counts. `otherwise` is the advice beside a longer record.
    """
    periods = steps.shape[-3]
    if periods < _FEWEST_PERIODS:
        return True
    series, noise = np.moveaxis(steps, -3, 0), _noise(steps)
    peak = np.abs(series).max(axis=0)
    largest = np.minimum(peak.max(axis=-1, keepdims=True), peak.max(axis=-2, keepdims=True))
    changes = np.diff(series, axis=0)
    slope, still = changes[-1], changes == 0
    # A coarse sensor stands still on the way too, so its last two equal values prove nothing.
    pauses = (still[1:-1] & ~still[2:] & ((~still).cumsum(axis=0)[:-2] > 0)).sum(axis=0)
    moving = ((slope != 0) | (pauses > 1)) & (peak > 1e-9 * largest)  # the rest is rounding
    onset = (np.abs(series) > noise + 1e-3 * peak).argmax(axis=0)
    quarter = np.maximum((periods - onset) // 4, 1)
    back = np.arange(periods)[::-1].reshape(-1, *[1] * peak.ndim)

    def spread(values: Array, quarters_ago: int) -> Array:
        inside = (back >= quarters_ago * quarter) & (back <= (quarters_ago + 1) * quarter)
        highest = values.max(axis=0, where=inside, initial=-np.inf)
        return highest - values.min(axis=0, where=inside, initial=np.inf)

    last = spread(series, 0)
    # A fitted line shows a drift that noise hides from the spread.
    lever = np.where(back <= quarter, quarter / 2 - back, 0.0)
    weights = quarter * lever / (lever**2).sum(axis=0)
    drift = np.abs((weights * series).sum(axis=0)) - 0.7 * noise * np.linalg.norm(weights, axis=0)
    unsettled = moving & (np.maximum(last - 1.5 * noise, drift) > _UNSETTLED * peak)
    grows = unsettled & (last > 1.25 * spread(series, 1) + noise)
    _report(
        grows,
        f"{name} grows ever faster{{}}. Record it for longer; if the plant is unstable, "
        "stabilise it with an inner loop and record that.",
    )
    if integrating is not None and not grows.any():
        ramps = integrating[:, None]
        _report(
            unsettled & ~ramps,
            f"{name} has not settled{{}}. Record it for longer, or {otherwise}.",
        )
        _report(
            moving & ramps & (spread(series + back * slope, 0) > _BENT * peak),
            f"{name} does not end in a straight ramp{{}}, yet its last two values give the "
            "slope. Record it for longer, or smooth it.",
        )
    return not unsettled.any()


def _noise(steps: Array) -> Array:
    """About five standard deviations of each path's noise, from its third differences."""
    if steps.shape[-3] < 2 * _FEWEST_PERIODS:
        return np.zeros_like(steps[..., 0, :, :])
    return 5 / (0.6745 * np.sqrt(20)) * np.median(np.abs(np.diff(steps, 3, axis=-3)), axis=-3)


def _report(paths: Mask, message: str) -> None:
    if paths.any():
        output, column = np.argwhere(paths)[0, -2:]
        warn(message.format(f" (output {output}, column {column})" if paths.size > 1 else ""))
