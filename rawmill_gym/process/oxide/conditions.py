"""Everything in a month that does not depend on the feed. Changing it changes published scores."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rawmill_gym.process.oxide.laws import Analyser, Faults, Quarry
from rawmill_gym.process.oxide.plant import OxidePlant, parts_of
from rawmill_gym.process.oxide.raw_mix import balancing_shares
from rawmill_gym.process.specification import Specification
from rawmill_gym.process.streams import Draws, Drift, Months
from rawmill_gym.support.types import Array

# Each source of chance has its own stream, so that adding one leaves the others as they were.
_LABORATORY, _FACES, _SPELLS, _WILD, _BELT_NOISE, _BELT_BIAS, _PRICES = range(1, 8)
_RICHEST_CLAY = 97.0  # % of SiO2, Al2O3 and Fe2O3 together
_Named: TypeAlias = dict[str, Array]


def _column(values: ArrayLike) -> Array:
    return np.asarray(values, dtype=float)[..., None, None]


def _chance(sample_hours: float, mean_hours: Sequence[float]) -> Array:
    """That an event with this mean spacing falls in one period."""
    return -np.expm1(-sample_hours / _column(mean_hours))


def _hold(fresh: Array, renewed: Array, last: Array) -> Array:
    """Series (series, rows, months) that keep their value unless `renewed`, following `last`."""
    for row in range(fresh.shape[1]):
        # Exact for these numbers, and a masked copy would branch on each.
        fresh[:, row] = last + renewed[:, row] * (fresh[:, row] - last)
        last = fresh[:, row]
    return fresh


def row_of(block: _Named, row: int) -> _Named:
    return {name: series[..., row, :] for name, series in block.items()}


class _Faces:
    """The clay's parts (4, rows, months), as each face of the quarry has them."""

    def __init__(self, quarry: Quarry, clay: Array, months: Months, sample_hours: float) -> None:
        self._quarry, self._siliceous = quarry, _column(clay[1:])
        self._draws = Draws(months, 3)
        self._chance = _chance(sample_hours, [quarry.face_hours])
        self.start = self._draws.uniform(1)[1:, 0]  # the walk of the richness, and the silica

    def next(self, rows: int) -> Array:
        return self._draws.uniform(rows)

    def effects(self, last: Array, draws: Array) -> tuple[Array, Array]:
        """What follows from the `last` state and the `next` draws: the new state, and the parts."""
        quarry = self._quarry
        low, high = map(math.log, quarry.richness)
        event, step, silica = draws
        renewed = event < self._chance
        steps = renewed[0] * (2 * step - 1) * (quarry.largest_step / (high - low))
        steps[0] += last[0]
        walk = steps.cumsum(axis=0)
        silica = _hold(silica[None], renewed, last[1:])

        reflected = abs(walk - 2 * np.rint(walk / 2))
        siliceous = self._siliceous * np.exp(low + (high - low) * reflected)
        siliceous[0] *= np.exp(quarry.silica_range * (2 * silica[0] - 1))
        siliceous *= np.minimum(1, _RICHEST_CLAY / siliceous.sum(axis=0))
        parts = np.concatenate([100 - siliceous.sum(axis=0, keepdims=True), siliceous])
        return np.stack([walk[-1], silica[0, -1]]), parts


class _Troubles:
    """Spells: an outage, a backlog, and a blockage of each feeder. Each has a number between 0
    and 1 that is drawn anew now and then, and is on while that number is under its share."""

    def __init__(self, faults: Faults, months: Months, sample_hours: float) -> None:
        self._faults = faults
        hours = [
            faults.missing_hours,
            faults.late_hours,
            *[faults.blocked_hours] * len(faults.blocked_share),
        ]
        self._chance = _chance(sample_hours, hours)
        self._shares = _column([faults.missing_share, faults.late_share, *faults.blocked_share])
        self._spells = Draws(months.side_stream(_SPELLS), 2 * len(hours))
        self._wild = Draws(months.side_stream(_WILD), 1)
        self.start = np.ones((len(hours), len(months)))  # a month starts in good order

    def next(self, rows: int) -> tuple[Array, Array]:
        return self._spells.uniform(rows), self._wild.uniform(rows)

    def effects(self, last: Array, draws: Array, wild: Array) -> tuple[Array, ...]:
        """What follows from the spells' `last` numbers and the `next` draws: their new numbers,
        the `missing` and `late` flags, the feeders' flows, and the factor on the noise."""
        faults = self._faults
        fresh, renewals = draws.reshape(2, -1, *draws.shape[1:])
        numbers = _hold(fresh, renewals < self._chance, last)
        outage, behind = numbers[:2] < self._shares[:2]
        was_behind = np.vstack([last[1] < faults.late_share, behind[:-1]])
        # As a backlog begins, the result that would come late has been reported already.
        missing = outage | behind & ~was_behind
        severity = np.maximum(1 - numbers[2:] / self._shares[2:].clip(1e-12), 0)
        return (
            numbers[:, -1],
            1.0 * np.stack([missing, behind & ~missing]),
            1 - _column(faults.blocked_loss) * severity,
            1 + (faults.wild_factor - 1) * (wild < faults.wild_share),
        )


class _BeltErrors:
    """The factors (4, rows, months) by which the analyser misreads each oxide."""

    def __init__(self, analyser: Analyser, months: Months, sample_hours: float) -> None:
        self._noise = Draws(months.side_stream(_BELT_NOISE), 4)
        self._bias = Drift(months.side_stream(_BELT_BIAS), [analyser.bias_hours] * 4, sample_hours)
        self._noise_size = _column(analyser.noise) / math.sqrt(sample_hours)
        self._bias_size = _column(analyser.bias)

    def next(self, rows: int) -> tuple[Array, Array]:
        return self._noise.normal(rows), self._bias.next(rows)

    def effects(self, noise: Array, bias: Array) -> Array:
        return np.exp(self._noise_size * noise + self._bias_size * bias)


class Conditions:
    """The materials, errors, faults and prices of a batch of months, block by block."""

    def __init__(
        self, plant: OxidePlant, specification: Specification, months: Months, sample_hours: float
    ) -> None:
        self._plant, self._specification = plant, specification
        hours = np.repeat(
            [plant.variation.slow_hours, plant.variation.fast_hours], plant.analyses.size
        )
        spreads = [plant.per_material(f"{pace}_drift") for pace in ("slow", "fast")]
        self._drift = Drift(months, hours, sample_hours, np.ravel(spreads))
        parts, lime = parts_of(plant.analyses)
        self._parts, self._lime = _column(parts), _column(lime[:, 0])
        self._noise = Draws(months.side_stream(_LABORATORY), 8)
        self._faces = plant.quarry and _Faces(
            plant.quarry, parts[plant.rest_place], months.side_stream(_FACES), sample_hours
        )
        self._troubles = plant.faults and _Troubles(plant.faults, months, sample_hours)
        self._belt = plant.analyser and _BeltErrors(plant.analyser, months, sample_hours)
        self._prices = plant.market and Drift(
            months.side_stream(_PRICES), [plant.market.price_hours] * len(parts), sample_hours
        )
        self.states = {
            name: part.start
            for name, part in (("faces", self._faces), ("troubles", self._troubles))
            if part
        }

    def next(self, rows: int) -> _Named:
        """The next rows, each (..., rows, months).

        Always `analyses` (materials, 4) and `lab_errors` (2, 4), the factors on the oxides of the
        mill's and the silo's sample. Where the plant has them: `flags` (2), `flows` (materials),
        `belt_errors` (4), `prices` (materials) and `least_cost`.
        """
        block, self.states = self.effects(self.draw(rows))
        return block

    def draw(self, rows: int) -> dict[str, Any]:
        """All that is random in the next rows, and the `states` that the last row left."""
        parts: dict[str, Any] = {
            "drift": self._drift,
            "faces": self._faces,
            "troubles": self._troubles,
            "belt": self._belt,
            "prices": self._prices,
        }
        draws = {name: part.next(rows) for name, part in parts.items() if part}
        return draws | {"noise": self._noise.normal(rows), "last": self.states}

    def effects(self, draws: dict[str, Any]) -> tuple[_Named, _Named]:
        """The rows and the new states that follow from `draws`.

        It may overwrite those of `Draws`, but not those of a `Drift`, which are only lent.
        """
        block, states, last, faces = {}, {}, draws["last"], None
        if self._faces:
            states["faces"], faces = self._faces.effects(last["faces"], draws["faces"])
        block["analyses"] = self._analyses(draws["drift"], faces)
        errors = draws["noise"].reshape(2, 4, *draws["noise"].shape[1:])
        errors *= _column(self._plant.laboratory.noise)
        if self._troubles:
            effects = self._troubles.effects(last["troubles"], *draws["troubles"])
            states["troubles"], block["flags"], block["flows"], spoilt = effects
            errors[0] *= spoilt
        block["lab_errors"] = np.exp(errors, out=errors)
        if self._belt:
            block["belt_errors"] = self._belt.effects(*draws["belt"])
        if market := self._plant.market:
            factors = np.exp(market.price_spread * draws["prices"])
            block["prices"] = _column(self._plant.prices) * factors
            block["least_cost"] = self._least_cost(block["analyses"], block["prices"])
        return block, states

    def _analyses(self, drift: Array, faces: Array | None) -> Array:
        parts = drift.reshape(2, len(self._parts), 4, *drift.shape[1:]).sum(axis=0)
        np.exp(parts, out=parts)
        for place, (material, nominal) in enumerate(zip(parts, self._parts, strict=True)):
            material *= faces if faces is not None and place == self._plant.rest_place else nominal
        parts *= 100 / parts.sum(axis=1, keepdims=True)
        parts[:, 0] *= self._lime
        return parts

    def _least_cost(self, analyses: Array, prices: Array) -> Array:
        """Of a tonne within the bands, feed limits aside: the cheapest of the bands' corners."""
        spec, surplus = self._specification, self._plant.chemistry.surplus
        bands = zip(spec.moduli, spec.targets, spec.bands, strict=True)
        lsf_edges, sm_edges = (
            [surplus(analyses, modulus, target + side * band) for side in (-1, 1)]
            for modulus, target, band in bands
        )
        corners = [balancing_shares(lsf, sm) for lsf in lsf_edges for sm in sm_edges]
        return np.stack([(shares * prices).sum(axis=0) for shares in corners]).min(axis=0)
