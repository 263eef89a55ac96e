"""All that describes one oxide plant."""

from dataclasses import dataclass, field

import numpy as np

from rawmill_gym.process.oxide.laws import (
    Analyser,
    Faults,
    Grinding,
    Laboratory,
    Market,
    Material,
    Quarry,
    Variation,
)
from rawmill_gym.process.plant import Mismatch
from rawmill_gym.process.response import pulse_response
from rawmill_gym.support.types import Array

# The drifts are fitted: the feeds that meet the targets wander as in RawMill-v0's `standard`.
LIMESTONE = Material((54.0, 1.5, 0.5, 0.3), 5.0, (0.3, 0.2, 0.1, 0.1), (0.2, 0.15, 0.1, 0.1))
CLAY = Material((23.5, 38.5, 6.0, 2.6), 5.0, (0.18, 0.13, 0.12, 0.12), (0.08, 0.09, 0.09, 0.09))
ADDITIVE = Material((3.0, 9.0, 27.0, 42.0), 40.0, (0.2, 0.15, 0.15, 0.15), (0.1, 0.12, 0.12, 0.12))

_TAIL_CUTOFF = 1e-5
_TRACE = 1e-6  # % of an oxide that is never absent, so that no modulus divides by 0


@dataclass(frozen=True)
class OxidePlant:
    """The materials, the mill and its instruments. A part that is None is absent."""

    limestone: Material = LIMESTONE
    clay: Material = CLAY
    additive: Material = ADDITIVE
    mill: Grinding = field(default_factory=Grinding)
    variation: Variation = field(default_factory=Variation)
    laboratory: Laboratory = field(default_factory=Laboratory)
    quarry: Quarry | None = None
    faults: Faults | None = None
    analyser: Analyser | None = None
    market: Market | None = None

    def per_material(self, setting: str) -> Array:
        """One setting of the limestone, the clay and the additive, stacked."""
        materials = (self.limestone, self.clay, self.additive)
        return np.array([getattr(material, setting) for material in materials])

    @property
    def analyses(self) -> Array:
        """The nominal analyses, (materials, oxides) in mass %."""
        return self.per_material("analysis").clip(_TRACE)

    def taps(
        self, lab_delay_hours: float, sample_hours: float, mismatch: Mismatch | None = None
    ) -> Array:
        """The share of a period's feed in each later sample. They add up to 1: no mass is lost."""
        mismatch = mismatch or Mismatch()
        time_constant = self.mill.time_constant_hours * mismatch.time_constant
        delay = self.mill.dead_time_hours * mismatch.dead_time + lab_delay_hours
        taps = pulse_response(time_constant, delay, sample_hours, _TAIL_CUTOFF).clip(0)
        return taps / taps.sum()


def parts_of(analyses: Array) -> tuple[Array, Array]:
    """Analyses (..., 4) as the parts of a `Material` in %, and the CaO in a % of the first."""
    calcareous = (100 - analyses[..., 1:].sum(axis=-1, keepdims=True)).clip(_TRACE)
    return np.concatenate([calcareous, analyses[..., 1:]], axis=-1), analyses[..., :1] / calcareous
