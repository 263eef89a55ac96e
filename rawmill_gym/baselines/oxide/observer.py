"""From the observations of an oxide plant to a belief about its materials and its mill."""

from typing import NamedTuple

import numpy as np

from rawmill_gym.baselines.oxide.disturbance import DisturbanceModel
from rawmill_gym.baselines.predictive import remember
from rawmill_gym.control import kalman
from rawmill_gym.control.kalman import Estimate
from rawmill_gym.envs.interface import Readings
from rawmill_gym.process.oxide.mill import BELT_KEYS, SILO_READING_KEYS
from rawmill_gym.process.oxide.scenario import OxideScenario
from rawmill_gym.process.silo import blend
from rawmill_gym.support.types import Array, Mask

_LEAST_OXIDE = 0.05  # of the nominal meal's
_RAREST = 1e-12


class Belief(NamedTuple):
    """What a controller takes the plant to be. Batch first, oxides last.

    Attributes:
        analyses: of the materials, in the coming period.
        oxides: what went into the mill, from the last period backwards.
        silo: its content.
    """

    analyses: Array
    oxides: Array
    silo: Array


class ObserverMemory(NamedTuple):
    """The `estimate`, the past `feeds`, the silo as nominal materials would have filled it, and
    for how many periods the laboratory has been `silent`."""

    estimate: Estimate
    feeds: Array
    nominal_silo: Array
    silent: Array


class _Probe(NamedTuple):
    """An instrument's results, as linear measurements with independent noise of variance 1."""

    innovation: Array
    sensitivity: Array


class OxideObserver:
    """An extended Kalman filter on a `DisturbanceModel`, using every instrument that is observed.

    A sample may be ordinary, wild, or the first sign of a new face or a blockage. The filter
    updates under each account and merges the results by their probabilities. So a surprise is
    believed as far as a real change could cause it, and the next sample settles the matter.
    """

    def __init__(
        self, scenario: OxideScenario, sample_hours: float, drift_scale: float, jump_scale: float
    ) -> None:
        self._plant = plant = scenario.plant
        self._sample_hours = sample_hours
        self._analyses = plant.analyses
        self._model = DisturbanceModel(scenario, sample_hours, drift_scale, jump_scale)
        self._noise = noise = self._model.noise
        self._lab_noise = noise.reading(plant.laboratory.noise)
        if plant.analyser:
            self._belt_noise = noise.reading(plant.analyser.noise) / sample_hours

    def start(self, readings: Readings) -> ObserverMemory:
        feeds, carrier = readings.feeds[:, 0], self._noise.carrier
        shares = self._plant.shares_of(feeds)
        return ObserverMemory(
            self._model.start(shares[:, carrier] / self._noise.shares[carrier]),
            np.repeat(feeds[:, None], len(self._model.past), axis=1),
            shares @ self._analyses,
            np.zeros(len(feeds)),
        )

    def update(self, readings: Readings, memory: ObserverMemory) -> tuple[Belief, ObserverMemory]:
        """Take in one period."""
        model, carrier = self._model, self._noise.carrier
        feeds = remember(memory.feeds, readings.feeds[:, 0])
        shares = self._plant.shares_of(feeds)
        nominal = shares @ self._analyses
        nominal_silo = blend(memory.nominal_silo, model.taps @ nominal[:, :-1], model.renewal)
        clay = shares[:, 0, carrier] / self._noise.shares[carrier]
        estimate = model.advance(memory.estimate, clay)

        probes = self._probes(readings, estimate.mean, nominal, nominal_silo)
        estimate = self._correct(estimate, probes, clay, memory.silent, readings.fresh)
        silent = np.where(readings.fresh, 0.0, memory.silent + 1)

        def oxides(pick: Array) -> Array:
            return np.tensordot(estimate.mean, self._noise.spread @ pick, (1, -1))

        coming = {name: kept * oxides(model.pick[name]) for name, kept in model.kept.items()}
        analyses = self._analyses + (coming["fast"] + coming.get("blockage", 0.0))[:, None]
        analyses[:, carrier] += coming["slow"] / self._noise.shares[carrier]
        fed, silo = nominal + oxides(model.past), nominal_silo + oxides(model.pick["silo"])
        belief = Belief(analyses, self._plausible(fed[:, :-1]), self._plausible(silo))
        return belief, ObserverMemory(estimate, feeds, nominal_silo, silent)

    def _plausible(self, oxides: Array) -> Array:
        return np.maximum(oxides, _LEAST_OXIDE * self._noise.meal)

    def _probes(
        self, readings: Readings, state: Array, nominal: Array, nominal_silo: Array
    ) -> list[_Probe]:
        """Of the mill's sample, then of the analyser and the silo's sample if they are observed."""
        model, signals = self._model, readings.signals
        late = np.broadcast_to(signals.get("late", 0.0), len(state)) > 0.5

        def probe(
            results: list[Array], known: Array, pick: Array, noise: Array, use: Mask
        ) -> _Probe:
            # A result r says that numerator - r denominator = 0, which is linear in the oxides.
            count, effect = len(results), self._noise.spread @ pick
            expected = known + (effect @ state[..., None])[..., 0]
            numerators, denominators = self._plant.chemistry.ratios[:, :count]
            rows = numerators - np.stack(results, axis=1)[..., None] * denominators
            rows /= (self._plausible(expected) @ numerators.T)[..., None]
            rows = np.linalg.inv(np.linalg.cholesky(noise[:count, :count])) @ rows
            rows *= use[:, None, None]
            return _Probe(-(rows @ expected[..., None])[..., 0], rows @ effect)

        results = [*readings.moduli[:, 0].T, *([signals["am"]] if "am" in signals else [])]
        known = model.taps @ np.where(late[:, None, None], nominal[:, 1:], nominal[:, :-1])
        pick = np.where(late[:, None, None], model.sampled[1], model.sampled[0])
        probes = [probe(results, known, pick, self._lab_noise, readings.fresh)]
        if self._plant.analyser:
            results, pick = [signals[key] for key in BELT_KEYS], model.past[0] + model.pick["bias"]
            always = np.ones(len(state), dtype=bool)
            probes.append(probe(results, nominal[:, 0], pick, self._belt_noise, always))
        if SILO_READING_KEYS[0] in signals:
            results, on_time = list(readings.silo.T), readings.fresh & ~late
            probes.append(
                probe(results, nominal_silo, model.pick["silo"], self._lab_noise, on_time)
            )
        return probes

    def _correct(
        self, estimate: Estimate, probes: list[_Probe], clay: Array, silent: Array, fresh: Mask
    ) -> Estimate:
        innovation, sensitivity = (
            np.concatenate(part, axis=1) for part in zip(*probes, strict=True)
        )
        usual = np.ones(innovation.shape)
        # Each account is its odds, the covariance P and the noise R.
        accounts: list[tuple[Array, ...]] = [(np.ones(len(clay)), estimate.covariance, usual)]
        for jump in self._model.jumps:
            odds = jump.per_hour * self._sample_hours * (1 + silent) * fresh
            added = self._model.jump_covariance(jump, clay, silent)
            accounts.append((odds, estimate.covariance + added, usual))
        if faults := self._plant.faults:
            spoilt = usual.copy()
            spoilt[:, : probes[0].innovation.shape[1]] = faults.wild_factor**2
            accounts.append((faults.wild_share * fresh, estimate.covariance, spoilt))
        odds, covariances, noises = map(np.stack, zip(*accounts, strict=True))
        updated = kalman.correct(
            Estimate(estimate.mean, covariances), innovation, sensitivity, noises
        )
        if len(accounts) == 1:
            return Estimate(updated.mean[0], updated.covariance[0])

        diagonal = np.eye(innovation.shape[1])
        spread = sensitivity @ covariances @ sensitivity.mT + noises[..., None] * diagonal
        surprise = np.vecdot(innovation, np.linalg.solve(spread, innovation[..., None])[..., 0])
        evidence = np.log(odds.clip(_RAREST)) - (surprise + np.linalg.slogdet(spread)[1]) / 2
        weights = np.exp(evidence - evidence.max(axis=0))
        return _merge(updated, weights / weights.sum(axis=0))


def _merge(estimates: Estimate, weights: Array) -> Estimate:
    """The mean and covariance of a mixture, whose members run along the first axis."""
    mean = np.einsum("hb,hbn->bn", weights, estimates.mean)
    apart = ((estimates.mean - mean) * np.sqrt(weights)[..., None]).transpose(1, 0, 2)
    within = np.einsum("hb,hbmn->bmn", weights, estimates.covariance)
    return Estimate(mean, within + apart.mT @ apart)
