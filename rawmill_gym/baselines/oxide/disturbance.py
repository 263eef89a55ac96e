"""How the feed of an oxide plant differs from the nominal, as a linear state-space model."""

import math

import numpy as np

from rawmill_gym.baselines.oxide.noise import Jump, OxideNoise
from rawmill_gym.control import kalman
from rawmill_gym.control.kalman import Estimate
from rawmill_gym.process.oxide.scenario import OxideScenario
from rawmill_gym.process.silo import silo_renewal
from rawmill_gym.support.types import Array

_MOST_LAGS = 12  # older periods share the oldest disturbance, so short periods stay affordable
_CLAY_RANGE = (0.2, 5.0)


class DisturbanceModel:
    """The disturbance of period k is a sum of AR(1) parts, three numbers each:

        d(k) = slow(k) clay(k) / nominal clay + fast(k) + blockage(k)

    The slow part is put down to one material, "the clay", so that the loop gain follows it.
    The state holds the
    parts, the analyser's bias, the disturbance in the silo, and d(k-1), d(k-2), ...

    Attributes:
        pick: by name, the matrix (3, states) that gives that piece of the state.
        past: those of d(k-1), d(k-2), ..., one more than there are `taps`.
        sampled: those of the disturbance in the newest sample, and in the one before.
        jumps: the rare steps that the parts can make.
    """

    def __init__(
        self, scenario: OxideScenario, sample_hours: float, drift_scale: float, jump_scale: float
    ) -> None:
        plant, specification = scenario.plant, scenario.specification
        self.noise = noise = OxideNoise(scenario)
        self.taps = plant.taps(specification.lab_delay_hours, sample_hours)
        self.renewal = silo_renewal(sample_hours, specification.silo_hours)

        hours = {"slow": plant.variation.slow_hours, "fast": plant.variation.fast_hours}
        sizes = {pace: drift_scale**2 * noise.drift(pace) for pace in hours}
        first_face, jumps = np.zeros((3, 3)), list[Jump]()
        if plant.quarry:
            first_face, step = noise.faces(plant.quarry)
            jumps.append(step)
        if plant.faults:
            hours["blockage"] = plant.faults.blocked_hours
            jumps += noise.blockages(plant.faults)
        if plant.analyser:
            hours["bias"] = plant.analyser.bias_hours
            sizes["bias"] = noise.bias(plant.analyser.bias)
        self.jumps = [jump._replace(covariance=jump_scale**2 * jump.covariance) for jump in jumps]
        self.kept = {name: math.exp(-sample_hours / life) for name, life in hours.items()}

        arrived = self.taps.cumsum()
        self._first_seen = 1 if plant.analyser else int(np.searchsorted(arrived, 0.5)) + 1
        lags = min(int(np.searchsorted(arrived, 0.99)) + 1 + bool(plant.faults), _MOST_LAGS)
        names = [*hours, "silo"]
        picks = np.eye(3 * (len(names) + lags)).reshape(len(names) + lags, 3, -1)
        self.pick, self._lagged = dict(zip(names, picks, strict=False)), picks[len(names) :]
        self.past = self._lagged[np.minimum(np.arange(len(self.taps) + 1), lags - 1)]
        self.sampled = [
            np.tensordot(self.taps, past, 1) for past in (self.past[:-1], self.past[1:])
        ]

        self._decay = np.repeat([*self.kept.values(), *[1.0] * (1 + lags)], 3)
        resting = sum(self._place(name, size) for name, size in sizes.items())
        self._novelty = resting * (1 - np.outer(self._decay, self._decay))
        if plant.quarry:  # a face stays until the next
            self.kept["slow"] = self._decay[:3] = 1.0
        self._first = resting + self._place("slow", first_face)
        self._identity = np.eye(len(self._decay))
        self._shift, self._shift_per_clay = self._shifts()

    def start(self, clay: Array) -> Estimate:
        """Before any result, for mills at rest with these `clay` feeds over the nominal."""
        everywhere = self._lagged.sum(axis=0) + self.pick["silo"]
        filled = self._identity + everywhere.T @ self._in_feed(clay[:, None, None])
        return Estimate(np.zeros(filled.shape[:2]), filled @ self._first @ filled.mT)

    def advance(self, estimate: Estimate, clay: Array) -> Estimate:
        """One period later, in which the `clay` feed was this share of the nominal."""
        mean, covariance = estimate
        covariance = covariance * np.outer(self._decay, self._decay) + self._novelty
        if "blockage" in self.pick:  # it does not fade: it either stays or clears
            blocked = mean @ self._place("blockage", np.eye(3))
            clearing = self.kept["blockage"] * (1 - self.kept["blockage"])
            covariance += clearing * blocked[:, :, None] * blocked[:, None, :]
        shift = self._shift + clay[:, None, None] * self._shift_per_clay
        return kalman.predict(Estimate(mean * self._decay, covariance), shift, np.zeros(()))

    def jump_covariance(self, jump: Jump, clay: Array, unseen: Array) -> Array:
        """What a jump adds if the newest results are the first to show it, (batch, n, n).

        `unseen` is for how many periods before them there were no results.
        """
        since = np.arange(len(self._lagged)) < self._first_seen + unseen[:, None]
        # A face steps in proportion to its richness, and a rich face is fed sparingly.
        size = 1 / clay.clip(*_CLAY_RANGE)[:, None, None] if jump.part == "slow" else 1.0
        shape = size * self.pick[jump.part] + np.tensordot(since, self._lagged, 1)
        return shape.mT @ jump.covariance @ shape

    def _place(self, name: str, covariance: Array) -> Array:
        return self.pick[name].T @ covariance @ self.pick[name]

    def _in_feed(self, clay: Array | float) -> Array:
        return clay * self.pick["slow"] + self.pick["fast"] + self.pick.get("blockage", 0.0)

    def _shifts(self) -> tuple[Array, Array]:
        """The matrix that takes d(k) into the past and the silo: a constant, and one per clay."""
        lagged, silo = np.vstack(list(self._lagged)), self.pick["silo"]
        ageing = self._identity - lagged.T @ lagged + lagged[3:].T @ lagged[:-3]
        blending = self._identity + self.renewal * silo.T @ (self.sampled[0] - silo)
        newest = blending @ self._lagged[0].T
        return blending @ ageing + newest @ self._in_feed(0.0), newest @ self.pick["slow"]
