"""The typical mill of the `standard` months, against which identified models are judged."""

import numpy as np

from rawmill_gym.process.response import STUDY_CUTOFF, pulse_response
from rawmill_gym.process.specification import MODULI
from rawmill_gym.process.table.generated import STANDARD
from rawmill_gym.support.types import Array


def nominal_pulse(sample_hours: float, cutoff: float = STUDY_CUTOFF) -> Array:
    """LSF's unit-gain pulse response, (taps,)."""
    delay = STANDARD.nominal.dead_times[0] + STANDARD.specification.lab_delay_hours
    return pulse_response(STANDARD.nominal.time_constants[0], delay, sample_hours, cutoff)


def nominal_gains() -> dict[str, float]:
    """Of LSF on limestone and of SM on additive, clay making way."""
    return dict(zip(MODULI, np.diagonal(STANDARD.nominal.gains).tolist(), strict=True))
