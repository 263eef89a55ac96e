"""The scenarios of `RawMillChem-v0`."""

import functools
from dataclasses import dataclass, field, replace

import numpy as np

from rawmill_gym.process.acceleration import compiled_module
from rawmill_gym.process.arithmetic import Arithmetic, Channel
from rawmill_gym.process.oxide.laws import Analyser, Faults, Laboratory, Market, Material, Quarry
from rawmill_gym.process.oxide.mill import (
    BELT_KEYS,
    FLAG_KEYS,
    SILO_READING_KEYS,
    OxideMill,
    price_keys,
)
from rawmill_gym.process.oxide.plant import ADDITIVE, CLAY, LIMESTONE, OxidePlant
from rawmill_gym.process.oxide.raw_mix import raw_mix
from rawmill_gym.process.plant import NominalModel, Scenario
from rawmill_gym.process.specification import Specification
from rawmill_gym.process.streams import Months
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array

_AM_SCALE = 0.1  # of the nominal AM, which has no band
_PRICE_SCALE = 0.25  # of the nominal price


@dataclass(frozen=True, kw_only=True)
class OxideScenario(Scenario):
    """Endless months of an `OxidePlant`, whose nominal materials must reach the targets."""

    plant: OxidePlant = field(default_factory=OxidePlant)

    def __post_init__(self) -> None:
        if self.plant.market and len(self.plant.prices) > 3:
            raise InputError(
                "Changing prices are simulated for three materials only. Leave out [market], "
                "and the base 'economic'. `rawmill mix --cheapest` takes any number."
            )
        self.nominal  # noqa: B018  (which refuses targets that are out of reach)

    @property
    def limited_plant(self) -> OxidePlant:
        """The plant, with the feed limits as those of its materials."""
        spec = self.specification
        limits = dict(zip(spec.feeds, zip(spec.feed_low, spec.feed_high, strict=True), strict=True))
        materials = (replace(m, limits=limits.get(m.name, m.limits)) for m in self.plant.materials)
        return replace(self.plant, materials=tuple(materials))

    def nominal_shares(self) -> Array:
        """Of the materials, in the mix that puts them on target."""
        return self.plant.shares_of(np.array(self.nominal.feeds))

    def nominal_meal(self) -> Array:
        """The oxides of that mix."""
        return self.nominal_shares() @ self.plant.analyses

    @functools.cached_property
    def nominal(self) -> NominalModel:
        plant, moduli = self.plant, self.specification.moduli
        targets = dict(zip(moduli, self.specification.targets, strict=True))
        feeds = np.delete(raw_mix(self.limited_plant, targets), plant.rest_place)
        return NominalModel(
            gains=tuple(map(tuple, plant.gains(feeds)[: len(moduli)].tolist())),
            time_constants=(plant.mill.time_constant_hours,) * len(moduli),
            dead_times=(plant.mill.dead_time_hours,) * len(moduli),
            feeds=tuple(feeds.tolist()),
        )

    def start(
        self, months: Months, periods: int, sample_hours: float, arithmetic: Arithmetic
    ) -> OxideMill:
        if months.are_compiled:
            fused = compiled_module("oxide.fused_mill").FusedMill
            return fused(self, self.plant, months, periods, sample_hours)
        return OxideMill(self, self.plant, months, periods, sample_hours, arithmetic)

    def memory_periods(self, sample_hours: float) -> int:
        return len(self.plant.taps(self.specification.lab_delay_hours, sample_hours, self.mismatch))

    @functools.cached_property
    def signals(self) -> dict[str, tuple[Channel, ...]]:
        plant, specification = self.plant, self.specification
        centres, scales = specification.targets, specification.bands
        signals = {"silo": tuple(map(Channel, SILO_READING_KEYS, centres, scales))}
        if "am" not in specification.moduli:
            am = float(plant.chemistry.moduli_of(self.nominal_meal())[2])
            centres, scales = (*centres, am), (*scales, _AM_SCALE * am)
            signals["am"] = (Channel("am", am, scales[2]),)
        if plant.faults:
            signals["faults"] = tuple(Channel(key, 0.0, 1.0) for key in FLAG_KEYS)
        if plant.analyser:
            signals["analyser"] = tuple(map(Channel, BELT_KEYS, centres, scales))
        if plant.market:
            signals["prices"] = tuple(
                Channel(key, price, _PRICE_SCALE * abs(price) or 1.0)
                for key, price in zip(price_keys(plant), plant.prices.tolist(), strict=True)
            )
        return signals

    @property
    def always_observed(self) -> tuple[str, ...]:
        """Nothing on the plain plant, which so has the observation of `RawMill-v0`."""
        plant = self.plant
        own = [name for name in ("faults", "analyser", "prices") if name in self.signals]
        if not own and not plant.quarry:
            return ()
        return (*["am"] * ("am" in self.signals), *own, *(["silo"] if plant.market else []))

    @functools.cached_property
    def info_keys(self) -> tuple[str, ...]:
        signals = self.signals
        observed = (channel.key for name in self.always_observed for channel in signals[name])
        cost = ["cost"] if self.plant.market else []
        return tuple(dict.fromkeys([*super().info_keys, "am", *observed, *cost]))


def _preblended(material: Material) -> Material:
    """As it leaves a blending bed, which halves its drift."""
    slow, fast = np.multiply(0.5, [material.slow_drift, material.fast_drift]).tolist()
    return replace(material, slow_drift=slow, fast_drift=fast)


def _five_feeders() -> OxideScenario:
    """The docs give the sources of the analyses, targets and noise. Drifts are assumed."""
    drifts = {  # slow and fast
        "stone": ((0.04, 0.06, 0.08, 0.1), (0.02, 0.04, 0.06, 0.06)),
        "earth": ((0.15, 0.08, 0.1, 0.15), (0.08, 0.05, 0.08, 0.1)),
        "ore": (ADDITIVE.slow_drift, ADDITIVE.fast_drift),
    }
    materials = (
        Material("limestone", (46.05, 8.52, 1.23, 1.31), None, *drifts["stone"]),
        Material("clay", (2.40, 62.74, 17.94, 4.06), None, *drifts["earth"]),
        Material("ash", (8.42, 44.77, 26.04, 4.49), None, *drifts["earth"]),
        Material("bauxite", (12.20, 1.64, 39.06, 33.94), None, *drifts["ore"]),
        Material("iron", (2.45, 11.05, 2.22, 77.85), None, *drifts["ore"]),
    )
    plant = OxidePlant(materials, laboratory=Laboratory((0.005, 0.016, 0.026, 0.026)))
    limits = (85.0, 0.0, 0.0, 0.0), (95.0, 2.0, 2.0, 1.0)
    specification = Specification((104, 2.55, 1.4), (5, 0.1, 0.1), *limits, feeds=plant.feeds)
    return OxideScenario(name="five-feeders", plant=plant, specification=specification)


OXIDE_SCENARIOS = {
    scenario.name: scenario
    for scenario in (
        OxideScenario(name="standard"),
        OxideScenario(
            name="quarry",
            # Half the gain means a marl so rich in lime that it needs only 40 % of limestone.
            specification=Specification(feed_low=(40.0, 0.7)),
            # The faces take the place of the clay's slow drift.
            plant=OxidePlant(
                (LIMESTONE, replace(CLAY, slow_drift=(0, 0, 0, 0)), ADDITIVE), quarry=Quarry()
            ),
        ),
        OxideScenario(name="lab-faults", plant=OxidePlant(faults=Faults())),
        OxideScenario(name="analyser", plant=OxidePlant(analyser=Analyser())),
        OxideScenario(
            name="economic",
            plant=OxidePlant(tuple(map(_preblended, (LIMESTONE, CLAY, ADDITIVE))), market=Market()),
        ),
        _five_feeders(),
    )
}
