"""The statistics of an oxide plant, as its Kalman filter needs them.

Three moduli fix a meal's oxides but for their scale. So a disturbance is three numbers: more
SiO2, Al2O3 and Fe2O3 in the feed, in mass %, with CaO making way as it does in a material.
"""

import math
from typing import NamedTuple

import numpy as np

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
        carrier: the place of the material to which the slow drift is put down.
    """

    def __init__(self, scenario: OxideScenario) -> None:
        self._plant = scenario.plant
        self.meal = scenario.nominal_meal()
        self.shares = scenario.nominal_shares()
        self._parts, lime = parts_of(self._plant.analyses)
        self._is_study, chemistry = scenario.specification.is_study, self._plant.chemistry
        # A small share of clay can run out, and then could not carry the drift.
        is_clay = self._is_study or self._plant.quarry
        self.carrier = self._plant.rest_place if is_clay else int(self.shares.argmax())
        self.spread = np.vstack([np.full(3, -lime[self.carrier]), np.eye(3)])
        jacobian = chemistry.jacobian(self.meal)
        self._as_disturbance = np.linalg.solve(jacobian @ self.spread, jacobian)
        self._as_relative = jacobian * self.meal / chemistry.moduli_of(self.meal)[:, None]

    def drift(self, pace: str) -> Array:
        """Of the "slow" or the "fast" drift of all materials."""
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
        siliceous = self.shares[self.carrier] * self._plant.analyses[self.carrier, 1:]
        richness = np.outer(siliceous, siliceous)
        silica = np.diag([(quarry.silica_range * siliceous[0]) ** 2 / 3, 0, 0])
        widest = max(abs(math.log(end)) for end in quarry.richness)
        step = quarry.largest_step**2 / 3 * richness + 2 * silica
        return widest**2 / 3 * richness + silica, Jump("slow", 1 / quarry.face_hours, step)

    def blockages(self, faults: Faults) -> list[Jump]:
        """The start of one at each feeder. The study's limestone and clay act along one line."""
        losses = self.shares * faults.blocked_loss / math.sqrt(3)
        effects = (losses / (1 - losses))[:, None] * (self.meal - self._plant.analyses)
        rates = np.divide(faults.blocked_share, faults.blocked_hours)
        feeders = [[0, 1], [2]] if self._is_study else np.arange(len(rates))[:, None].tolist()
        return [
            Jump("blockage", rate, self._covariance(effects[at] * np.sqrt(rates[at, None] / rate)))
            for at in feeders
            if (rate := rates[at].sum())
        ]

    def _covariance(self, effects: Array) -> Array:
        """Of independent sources (sources, oxides), each of unit variance."""
        disturbances = effects @ self._as_disturbance.T
        return disturbances.T @ disturbances
