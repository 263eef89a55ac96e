"""The mill's nominal model in state-space form, and the PID loops that are analysed on it."""

import os
from typing import Any

import numpy as np

from rawmill_gym.baselines import catalog
from rawmill_gym.baselines.pid import PIDSettings
from rawmill_gym.control import PID
from rawmill_gym.control.analysis import LinearModel, OperatingPoint, cohen_coon
from rawmill_gym.control.responses import step_from_pulse
from rawmill_gym.envs.making import settings_of
from rawmill_gym.support.errors import InputError, describe_unknown
from rawmill_gym.support.types import Array

MAX_TAPS = 250
COHEN_COON = "cohen-coon"
PID_NAMES = ("pid", "pid-tuned", COHEN_COON)


def state_space(env: Any) -> LinearModel:
    """The nominal mill of `env`, single or vector, as a discrete state-space model.

        x(k+1) = A x(k) + B u(k),        y(k) = C x(k) + d(k)

    u is the feeds in %, less `model.point.inputs`; the rest makes way for each. y is the
    laboratory's moduli less their targets, and d is whatever else moves them. The period is
    in hours. The states are what past feeds will add to each modulus in each coming period.
    `model.to_control()` hands it to python-control.

    >>> import gymnasium as gym
    >>> model = state_space(gym.make("RawMill-v0"))
    >>> (model.C @ model.B).round(3)  # the response after one period
    array([[ 0.147,  0.   ],
           [-0.001, -0.013]])
    """
    interface, pulse = settings_of(env).interface, _nominal_pulse(env)
    lengths = [np.flatnonzero(path.any(axis=1)).max(initial=0) + 1 for path in pulse.swapaxes(0, 1)]
    states = sum(lengths)
    shift = np.eye(states, k=1)
    ends, spec = np.cumsum(lengths), interface.specification
    shift[ends - 1] = 0.0  # the end of one modulus's chain takes nothing from the next
    return LinearModel(
        A=shift,
        B=np.vstack([pulse[:length, modulus] for modulus, length in enumerate(lengths)]),
        W=np.zeros((states, len(ends))),
        C=np.eye(states)[ends - lengths],
        D=np.zeros(pulse.shape[1:]),
        E=np.eye(len(ends)),
        period=interface.sample_hours,
        point=OperatingPoint(
            np.zeros(states), np.array(interface.scenario.nominal.feeds), np.zeros(len(ends))
        ),
        input_names=(*spec.feeds, *(f"{key}_disturbance" for key in spec.moduli)),
        output_names=spec.moduli,
    )


def find_pid(source: str, env: Any) -> PID:
    """The loops of the paired feeds: one of `PID_NAMES`, or a settings file."""
    interface = settings_of(env).interface
    period = interface.sample_hours
    if source == COHEN_COON:
        pulse = _nominal_pulse(env)
        steps = step_from_pulse(pulse, 2 * len(pulse) + 2)[..., interface.pairing]
        if not np.diagonal(steps[-1]).all():
            raise InputError(
                "Cohen-Coon settings need each feed to move its modulus, but one of those "
                "gains is 0. Choose another PID."
            )
        loops = [cohen_coon(steps[:, loop, loop], period) for loop in range(steps.shape[1])]
        kp, ki, kd = np.transpose([(loop.kp, loop.ki, loop.kd) for loop in loops])
        return PID(kp, ki, kd, period)
    if source in PID_NAMES:
        name, settings = source, catalog.shipped_settings(source, env)
    elif os.path.exists(source):
        name, settings = catalog.load_settings(source)
    else:
        raise InputError(
            describe_unknown("PID", source, PID_NAMES)
            + " It can also be a settings file from `rawmill tune`, but there is no such file."
        )
    if not isinstance(settings, PIDSettings):
        raise InputError(f"{source} holds settings of {name}, which is not a PID.")
    settings.check_loops(interface)
    return PID(settings.kp, settings.ki, settings.kd, period)


def _nominal_pulse(env: Any) -> Array:
    interface = settings_of(env).interface
    delay, period = interface.specification.lab_delay_hours, interface.sample_hours
    pulse = interface.scenario.nominal.pulse_response(delay, period)
    if len(pulse) > MAX_TAPS:
        raise InputError(
            f"The mill's response lasts {len(pulse):,} periods of {period:g} h, and a state-space "
            f"model holds {MAX_TAPS} at most. Use a longer period."
        )
    return pulse
