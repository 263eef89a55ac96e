"""The stability margins of PID loops, from python-control."""

import math
from typing import Any, NamedTuple

import numpy as np

from rawmill_gym.control.analysis.linear import ON_THE_BOUNDARY, LinearModel, balanced, sampled
from rawmill_gym.control.pid import PID
from rawmill_gym.support.errors import InputError, import_extra
from rawmill_gym.support.types import Array

_LARGEST_GAIN = 1e9  # a crossing further out than this is rounding


class Margins(NamedTuple):
    """One loop's margins while the others are closed. Without a crossing, a margin is infinite.

    Attributes:
        stable: whether all the loops together are; if not, the rest are no safety margins.
        gain: the factor on the loop's gain, nearest to 1, that brings it to the edge.
        phase: in degrees, the smallest in size over all crossovers.
        delay: the least added dead time that brings any crossover to the edge, in the model's
            unit of time.
        peak_sensitivity: the most by which the loop magnifies a disturbance of some frequency.
    """

    stable: bool
    gain: float
    phase: float
    delay: float
    peak_sensitivity: float


def loop_margins(model: LinearModel, pid: PID) -> list[Margins]:
    """The margins of each loop of `pid`, whose loop i drives input i from output i.

    A continuous model is sampled at the PID's period, with its inputs held. Needs python-control.
    """
    control = import_extra("control", "control")
    outputs, loops = model.D.shape
    settings = (pid.kp, pid.ki, pid.kd, pid.filter_time)
    if outputs != loops or set(map(np.size, settings)) - {1, loops}:
        raise InputError(
            f"The model has {outputs} outputs and {loops} inputs; it needs one of each for "
            "every loop of the PID."
        )
    laws = [_law(control, each[1:], pid.period) for each in np.broadcast(range(loops), *settings)]
    open_loop = _balanced(control, control.append(*laws) * sampled(model, pid.period))
    sensitivity = control.feedback(control.ss([], [], [], np.eye(loops), 1), open_loop)
    poles = sensitivity.poles()
    stable = bool(np.all(np.abs(poles) < 1 - ON_THE_BOUNDARY))
    angles = _angles(poles, open_loop.poles())
    responses = np.diagonal(sensitivity(np.exp(1j * angles), squeeze=False)).T

    margins = []
    for response in responses:
        loop = 1 / response - 1
        # The root finder's tolerance is absolute, so frequencies count from the lowest.
        data = control.frd(loop, angles / angles[0], smooth=True)
        gains, phases, _, _, crossovers, _ = control.stability_margins(data, returnall=True)
        crossovers = crossovers * angles[0]
        phases, crossovers = phases[crossovers <= math.pi], crossovers[crossovers <= math.pi]
        if loop[0].real < 0 and abs(loop[1] - loop[0]) < 1e-3 * abs(loop[0]):
            gains = np.append(gains, -1 / loop[0].real)  # a crossing at frequency 0
        gains = gains[(gains < _LARGEST_GAIN) & (gains > 1 / _LARGEST_GAIN)]
        gain = min(gains, key=lambda factor: abs(math.log(factor)), default=math.inf)
        delay = min(np.radians(phases % 360) / crossovers * pid.period, default=math.inf)
        if abs(loop[-1]) > 1:  # the gain never falls off, so any delay finds a crossover
            delay = 0.0
        figures = (gain, min(phases, key=abs, default=math.inf), delay, np.abs(response).max())
        margins.append(Margins(stable, *map(float, figures)))
    return margins


def _angles(closed: Array, opened: Array) -> Array:
    """Radians a period: from far under the slowest mode, and close round every resonance.

    They run just past pi so that a crossing at the Nyquist frequency is found.
    """
    poles = np.concatenate([closed, opened]).astype(complex)
    modes = np.log(np.where(poles == 0, 1e-300, poles))
    lowest = np.clip(1e-3 * np.abs(modes[: len(closed)]).min(initial=1.0), 1e-12, 1e-4)
    even = np.linspace(0.105, math.pi + 0.01, max(600, 3 * len(closed)))
    sharp = modes[(modes.imag > 0) & (np.abs(modes.real) < 0.1 * np.minimum(modes.imag, 0.1))]
    widths = np.maximum(np.abs(sharp.real), 1e-7 * sharp.imag)
    near = sharp.imag[:, None] + widths[:, None] * np.sinh(np.linspace(-6, 6, 60))
    slow = np.geomspace(lowest, 0.1, math.ceil(50 * math.log10(0.1 / lowest)))
    angles = np.sort(np.concatenate([slow, even, near[(near > lowest) & (near < math.pi)]]))
    return angles[np.diff(angles, prepend=0.0) > 1e-9 * angles]


def _law(control: Any, settings: Any, period: float) -> Any:
    """Kp + Ki Ts z / (z - 1) + Kd (z - 1) / ((Tf + Ts) z - Tf), without the states it lacks."""
    kp, ki, kd, lag = settings
    kept, derivative = lag / (lag + period), kd / (lag + period)
    weights = np.array([ki * period, derivative * (kept - 1)])
    used = weights != 0
    direct = kp + ki * period + derivative
    dynamics = np.diag(np.array([1.0, kept])[used])
    return control.ss(dynamics, np.ones((used.sum(), 1)), weights[None, used], direct, 1)


def _balanced(control: Any, system: Any) -> Any:
    """The same loops, with states and channels in units that make the entries alike."""
    whole = np.block([[system.A, system.B], [system.C, system.D]])
    rows = np.vsplit(balanced(whole), [system.nstates])
    return control.ss(*(part for row in rows for part in np.hsplit(row, [system.nstates])), 1)
