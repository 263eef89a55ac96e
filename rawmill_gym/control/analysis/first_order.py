"""A first-order lag with dead time, its fit to a step response, and the Cohen-Coon rule."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rawmill_gym.control.model_checks import check_end, check_start, warn
from rawmill_gym.control.pid import PID
from rawmill_gym.support.errors import InputError, check_choice, check_number
from rawmill_gym.support.types import Array

_SLOWEST = 1e6  # time constant, in record lengths, that stands for an integrator
_POOR_FIT = 0.1


@dataclass(frozen=True)
class FirstOrderLag:
    """K exp(-tau s) / (T s + 1), with the `gain` K, `time_constant` T and `dead_time` tau."""

    gain: float
    time_constant: float
    dead_time: float

    def __post_init__(self) -> None:
        if check_number("gain", self.gain) == 0:
            raise InputError("gain must not be 0.")
        check_number("time_constant", self.time_constant, positive=True)
        check_number("dead_time", self.dead_time, 0)

    def step_response(self, times: ArrayLike) -> Array:
        """The output at these `times` after a unit step."""
        return self.gain * unit_step(np.asarray(times), self.time_constant, self.dead_time)

    @classmethod
    def fit(cls, step_response: ArrayLike, period: float) -> "FirstOrderLag":
        """The least-squares fit to a unit step response sampled at 1, 2, ... periods.

        A ramp gives a very long time constant, with gain / time_constant as its slope. A
        response that holds its baseline, grows or is far from any such lag draws a warning.
        """
        from scipy.optimize import least_squares  # slow to import

        steps = np.asarray(step_response, dtype=float)
        if steps.ndim != 1 or len(steps) < 4 or not np.isfinite(steps).all() or not steps.any():
            raise InputError(
                "step_response must be one series of at least 4 finite values, not all 0; "
                f"it has shape {steps.shape}."
            )
        length = check_number("period", period, positive=True) * len(steps)
        check_start("step_response", steps[:, None, None])
        check_end("step_response", steps[:, None, None], None)
        times, size = np.arange(1, len(steps) + 1) / len(steps), np.abs(steps).max()

        def project(rate: float, delay: float) -> tuple[float, Array]:
            shape = unit_step(times, 1 / rate, delay)
            gain = shape @ steps / (shape @ shape)
            return gain, (gain * shape - steps) / size

        bounds = ([1 / _SLOWEST, 0], [100 * len(steps), times[-2]])
        risen = times[np.argmax(np.abs(steps) > size / 2)]
        fits = (
            least_squares(lambda x: project(*x)[1], [1 / risen, share * risen], bounds=bounds)
            for share in (0.1, 0.4, 0.7)
        )
        rate, delay = min(fits, key=lambda found: found.cost).x
        gain, misses = project(rate, delay)
        # Noise cancels from the product of neighbours, and a wrong shape does not.
        if np.mean(misses[1:] * misses[:-1]) > _POOR_FIT**2:
            warn(
                f"A first-order lag misses step_response by {100 * misses.std():.0f} % of its "
                "size. Use the response itself, as DMC does."
            )
        elif np.linalg.norm(misses) > np.linalg.norm(misses + steps / size):
            warn("step_response is mostly noise. Make a larger step, or average several.")
        return cls(float(gain), float(length / rate), float(length * delay))


def unit_step(times: Array, time_constant: ArrayLike, dead_time: ArrayLike) -> Array:
    """1 - exp(-(t - tau) / T) after the dead time and 0 before; the arguments broadcast."""
    return -np.expm1(-np.maximum(np.subtract(times, dead_time), 0.0) / time_constant)


def cohen_coon(step_response: ArrayLike, period: float, kind: str = "pid") -> PID:
    """Cohen and Coon's settings for one loop, from its response to a unit step of its input.

    With the fitted K, T and tau, and r = tau / T:

        kind   Kp K r          Ti / tau                   Td / tau
        "p"    1 + r / 3
        "pi"   0.9 + r / 12    (30 + 3 r) / (9 + 20 r)
        "pid"  4 / 3 + r / 4   (32 + 6 r) / (13 + 8 r)    4 / (11 + 2 r)

    tau includes half a `period`, the delay of holding the input, and is at least 3 periods: the
    rule is for continuous time, and with less it can make a sampled loop unstable. An integrator is
    the limit r = 0. The rule aims at swings that shrink to a quarter, so it is often too lively.
    Where the input has limits, run the result by `PID.step`: `PID.move` kicks on a new set point.

    Args:
        step_response: the output's change 1, 2, ... periods after the step.
    """
    check_choice("kind", kind, ("p", "pi", "pid"))
    lag = FirstOrderLag.fit(step_response, period)
    delay = max(lag.dead_time + period / 2, 3 * period)
    r = delay / lag.time_constant
    strength, integral_time, derivative_time = {
        "p": (1 + r / 3, np.inf, 0.0),
        "pi": (0.9 + r / 12, (30 + 3 * r) / (9 + 20 * r), 0.0),
        "pid": (4 / 3 + r / 4, (32 + 6 * r) / (13 + 8 * r), 4 / (11 + 2 * r)),
    }[kind]
    kp = strength / (lag.gain * r)
    return PID(kp, kp / (integral_time * delay), kp * derivative_time * delay, period)
