"""The scenarios of `RawMillChem-v0`."""

import functools
from dataclasses import dataclass, field, replace

import numpy as np

from rawmill_gym.process.arithmetic import Arithmetic
from rawmill_gym.process.oxide.chemistry import feed_gains, moduli_of, shares_of
from rawmill_gym.process.oxide.laws import Analyser, Faults, Market, Material, Quarry
from rawmill_gym.process.oxide.mill import (
    BELT_KEYS,
    FLAG_KEYS,
    PRICE_KEYS,
    SILO_READING_KEYS,
    OxideMill,
)
from rawmill_gym.process.oxide.plant import ADDITIVE, CLAY, LIMESTONE, OxidePlant
from rawmill_gym.process.oxide.raw_mix import raw_mix
from rawmill_gym.process.plant import Channel, NominalModel, Scenario
from rawmill_gym.process.specification import MODULI, Specification
from rawmill_gym.process.streams import Months
from rawmill_gym.support.types import Array

_AM_SCALE = 0.1  # of the nominal AM, which has no band
_PRICE_SCALE = 0.25  # of the nominal price


@dataclass(frozen=True, kw_only=True)
class OxideScenario(Scenario):
    """Endless months of an `OxidePlant`, whose nominal materials must reach the targets."""

    plant: OxidePlant = field(default_factory=OxidePlant)

    def __post_init__(self) -> None:
        self.nominal_feeds()

    def nominal_feeds(self) -> Array:
        """The % of limestone and of additive that put the nominal materials on target."""
        targets = dict(zip(MODULI, self.specification.targets, strict=True))
        return raw_mix(self.plant.per_material("analysis"), targets, self.specification)[::2]

    def nominal_meal(self) -> Array:
        """The oxides of that mix."""
        return shares_of(self.nominal_feeds()) @ self.plant.analyses

    @functools.cached_property
    def nominal(self) -> NominalModel:
        feeds, mill = self.nominal_feeds(), self.plant.mill
        lsf_gains, sm_gains = map(tuple, feed_gains(self.plant.analyses, feeds).tolist())
        return NominalModel(
            gains=(lsf_gains, sm_gains),
            time_constants=(mill.time_constant_hours, mill.time_constant_hours),
            dead_times=(mill.dead_time_hours, mill.dead_time_hours),
            feeds=tuple(feeds.tolist()),
        )

    def start(
        self, months: Months, periods: int, sample_hours: float, arithmetic: Arithmetic
    ) -> OxideMill:
        return OxideMill(self, self.plant, months, periods, sample_hours, arithmetic)

    def memory_periods(self, sample_hours: float) -> int:
        return len(self.plant.taps(self.specification.lab_delay_hours, sample_hours, self.mismatch))

    @functools.cached_property
    def signals(self) -> dict[str, tuple[Channel, ...]]:
        plant, specification = self.plant, self.specification
        am = float(moduli_of(self.nominal_meal())[2])
        centres, scales = (*specification.targets, am), (*specification.bands, _AM_SCALE * am)
        signals = {
            "silo": tuple(map(Channel, SILO_READING_KEYS, centres, scales)),
            "am": (Channel("am", am, scales[2]),),
        }
        if plant.faults:
            signals["faults"] = tuple(Channel(key, 0.0, 1.0) for key in FLAG_KEYS)
        if plant.analyser:
            signals["analyser"] = tuple(map(Channel, BELT_KEYS, centres, scales))
        if plant.market:
            signals["prices"] = tuple(
                Channel(key, price, _PRICE_SCALE * abs(price) or 1.0)
                for key, price in zip(PRICE_KEYS, plant.per_material("price").tolist(), strict=True)
            )
        return signals

    @property
    def always_observed(self) -> tuple[str, ...]:
        """Nothing on the plain plant, which so has the observation of `RawMill-v0`."""
        plant = self.plant
        own = [name for name in ("faults", "analyser", "prices") if name in self.signals]
        if not own and not plant.quarry:
            return ()
        return ("am", *own, *(["silo"] if plant.market else []))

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


OXIDE_SCENARIOS = {
    scenario.name: scenario
    for scenario in (
        OxideScenario(name="standard"),
        OxideScenario(
            name="quarry",
            # Half the gain means a marl so rich in lime that it needs only 40 % of limestone.
            specification=Specification(feed_low=(40.0, 0.7)),
            # The faces take the place of the clay's slow drift.
            plant=OxidePlant(clay=replace(CLAY, slow_drift=(0, 0, 0, 0)), quarry=Quarry()),
        ),
        OxideScenario(name="lab-faults", plant=OxidePlant(faults=Faults())),
        OxideScenario(name="analyser", plant=OxidePlant(analyser=Analyser())),
        OxideScenario(
            name="economic",
            plant=OxidePlant(
                _preblended(LIMESTONE), _preblended(CLAY), _preblended(ADDITIVE), market=Market()
            ),
        ),
    )
}
