"""The statistics of an oxide plant, as its Kalman filter needs them.

Three moduli fix a meal's oxides but for their scale. So a disturbance is three numbers: more
SiO2, Al2O3 and Fe2O3 in the feed, in mass %, with CaO making way as it does in the clay.
"""

import math
from typing import NamedTuple

import numpy as np

from rawmill_gym.process.oxide.chemistry import moduli_jacobian, moduli_of, shares_of
from rawmill_gym.process.oxide.laws import Faults, Quarry
from rawmill_gym.process.oxide.plant import parts_of
from rawmill_gym.process.oxide.scenario import OxideScenario
from rawmill_gym.support.types import Array

_LEAST_ERROR = 1e-4  # keeps the filter regular when an instrument or a material is perfect


class Jump(NamedTuple):
    """A rare step in one part of the disturbance, with its covariance (3, 3)."""

    part: str
    per_hour: float
    covariance: Array


class OxideNoise:
    """Covariances (3, 3) of the plant's laws, linearised at the nominal mix.

    Attributes:
        spread: from a disturbance to the four oxides, (4, 3).
    """

    def __init__(self, scenario: OxideScenario) -> None:
        self._plant = scenario.plant
        self.meal = scenario.nominal_meal()
        self.shares = shares_of(scenario.nominal_feeds())
        self._parts, lime = parts_of(self._plant.analyses)
        self.spread = np.vstack([np.full(3, -lime[1]), np.eye(3)])
        jacobian = moduli_jacobian(self.meal)
        self._as_disturbance = np.linalg.solve(jacobian @ self.spread, jacobian)
        self._as_relative = jacobian * self.meal / moduli_of(self.meal)[:, None]

    def drift(self, pace: str) -> Array:
        """Of the "slow" or the "fast" drift of all three materials."""
        plant = self._plant
        sizes = plant.per_material(f"{pace}_drift").clip(_LEAST_ERROR) * self.shares[:, None]
        # A part that grows raises its own oxide, and dilutes all four.
        effects = plant.analyses[:, None] * (np.eye(4) - self._parts[..., None] / 100)
        return self._covariance((sizes[..., None] * effects).reshape(-1, 4))

    def bias(self, sizes: tuple[float, ...]) -> Array:
        """Of relative errors of the four oxides, as the disturbance that would look the same."""
        return self._covariance(np.diag(self.meal * sizes))

    def reading(self, sizes: tuple[float, ...] | Array) -> Array:
        """Of the relative errors of LSF, SM and AM, from those of the four oxides."""
        effects = self._as_relative * np.clip(sizes, _LEAST_ERROR, None)
        return effects @ effects.T

    def faces(self, quarry: Quarry) -> tuple[Array, Jump]:
        """Of the face at the start of a month, and the step to the next."""
        siliceous = self.shares[1] * self._plant.analyses[1, 1:]
        richness = np.outer(siliceous, siliceous)
        silica = np.diag([(quarry.silica_range * siliceous[0]) ** 2 / 3, 0, 0])
        widest = max(abs(math.log(end)) for end in quarry.richness)
        step = quarry.largest_step**2 / 3 * richness + 2 * silica
        return widest**2 / 3 * richness + silica, Jump("slow", 1 / quarry.face_hours, step)

    def blockages(self, faults: Faults) -> list[Jump]:
        """The start of one at the limestone or the clay, which act along one line, and at the
        additive."""
        losses = self.shares * faults.blocked_loss / math.sqrt(3)
        effects = (losses / (1 - losses))[:, None] * (self.meal - self._plant.analyses)
        rates = np.divide(faults.blocked_share, faults.blocked_hours)
        return [
            Jump("blockage", rate, self._covariance(effects[at] * np.sqrt(rates[at, None] / rate)))
            for at in (slice(0, 2), slice(2, 3))
            if (rate := rates[at].sum())
        ]

    def _covariance(self, effects: Array) -> Array:
        """Of independent sources (sources, oxides), each of unit variance."""
        disturbances = effects @ self._as_disturbance.T
        return disturbances.T @ disturbances
