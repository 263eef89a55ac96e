"""All that describes one oxide plant."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from rawmill_gym.process.oxide.chemistry import LSF, OXIDES, Chemistry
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
from rawmill_gym.process.specification import REST
from rawmill_gym.support.errors import InputError, check_number, check_numbers
from rawmill_gym.support.types import Array

# The drifts are fitted: the feeds that meet the targets wander as in RawMill-v0's `standard`.
LIMESTONE = Material(
    "limestone", (54.0, 1.5, 0.5, 0.3), 5.0, (0.3, 0.2, 0.1, 0.1), (0.2, 0.15, 0.1, 0.1)
)
CLAY = Material(
    "clay", (23.5, 38.5, 6.0, 2.6), 5.0, (0.18, 0.13, 0.12, 0.12), (0.08, 0.09, 0.09, 0.09)
)
ADDITIVE = Material(
    "additive", (3.0, 9.0, 27.0, 42.0), 40.0, (0.2, 0.15, 0.15, 0.15), (0.1, 0.12, 0.12, 0.12)
)

_TAIL_CUTOFF = 1e-5
_TRACE = 1e-6  # % of an oxide that is never absent, so that no modulus divides by 0


@dataclass(frozen=True)
class OxidePlant:
    """The materials, the mill and its instruments. A part that is None is absent.

    Attributes:
        rest: the material that makes up 100 %. The others are the feeds.
        upper_limits: on minor oxides, in mass % of the meal.
    """

    materials: tuple[Material, ...] = (LIMESTONE, CLAY, ADDITIVE)
    rest: str = REST
    chemistry: Chemistry = LSF
    upper_limits: Mapping[str, float] = field(default_factory=dict, hash=False)
    mill: Grinding = field(default_factory=Grinding)
    variation: Variation = field(default_factory=Variation)
    laboratory: Laboratory = field(default_factory=Laboratory)
    quarry: Quarry | None = None
    faults: Faults | None = None
    analyser: Analyser | None = None
    market: Market | None = None

    def __post_init__(self) -> None:
        for oxide, most in self.upper_limits.items():
            check_number(f"The upper limit of {oxide}", most, 0, 100)
        for oxide in {*self.upper_limits, *self.chemistry.numerator} - {*OXIDES}:
            if lacking := [each.name for each in self.materials if oxide not in each.minors]:
                raise InputError(
                    f"{oxide} counts in this plant, but is not given for {', '.join(lacking)}. "
                    f"Where there is none, write {oxide} = 0."
                )
        for name in ("blocked_share", "blocked_loss") if self.faults else ():
            check_numbers(f"[faults] {name}", getattr(self.faults, name), len(self.materials))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(material.name for material in self.materials)

    @property
    def feeds(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name != self.rest)

    @functools.cached_property
    def rest_place(self) -> int:
        return self.names.index(self.rest)

    def per_material(self, setting: str) -> Array:
        """One setting of every material, stacked."""
        return np.array([getattr(material, setting) for material in self.materials])

    @property
    def prices(self) -> Array:
        if lacking := [material.name for material in self.materials if material.price is None]:
            raise InputError(
                f"Costs need a price for each material. Give {', '.join(lacking)} one."
            )
        return self.per_material("price")

    @property
    def exact_analyses(self) -> Array:
        """The nominal analyses as the `chemistry` counts them, (materials, oxides) in mass %."""
        return np.array([self.chemistry.oxides_of(m.analysis, m.minors) for m in self.materials])

    @property
    def analyses(self) -> Array:
        """Likewise, with a trace of each oxide."""
        return self.exact_analyses.clip(_TRACE)

    @functools.cached_property
    def feed_to_shares(self) -> Array:
        """How the materials' shares change with a % of each feed, (materials, feeds)."""
        return np.insert(np.eye(len(self.feeds)), self.rest_place, -1, axis=0) / 100

    def shares_of(self, feeds: Array) -> Array:
        """Feeds in %, (..., feeds), as the shares of all materials, which add up to 1."""
        shares = feeds @ self.feed_to_shares.T
        shares[..., self.rest_place] += 1
        if (shares[..., self.rest_place] >= 0).all():
            return shares
        shares = shares.clip(0)  # the rest has run out, and the feeders share the mill
        return shares / shares.sum(axis=-1, keepdims=True)

    def gains(self, feeds: Array, analyses: Array | None = None) -> Array:
        """The change of LSF, SM and AM (rows) per % of each feed (columns)."""
        analyses = self.analyses if analyses is None else analyses
        slopes = self.chemistry.jacobian(self.shares_of(feeds) @ analyses)
        return slopes @ analyses.T @ self.feed_to_shares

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
