"""How plant units become observations and actions, and back."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from rawmill_gym.process.arithmetic import Value
from rawmill_gym.process.plant import Channel, Sample, Scenario
from rawmill_gym.process.specification import FEEDS, MODULI, TARGET_KEYS, Specification
from rawmill_gym.support.errors import InputError, check_choice, check_integer, check_number
from rawmill_gym.support.types import Array

ACTION_MODES = ("normalized", "percent", "increment")
MAX_HISTORY = 1000
PERIOD_RANGE = (0.01, 24)  # hours
OBSERVATION_BOUND = 100.0
FRAME_SIZE = len(MODULI) + len(FEEDS)


class Readings(NamedTuple):
    """A batch of observations in plant units.

    Attributes:
        moduli: LSF and SM at k, k-1, ..., (batch, history, 2).
        feeds: limestone and additive applied at k-1, k-2, ..., (batch, history, 2).
        signals: the extra signals by their sample key, each (batch,).
    """

    moduli: Array
    feeds: Array
    signals: dict[str, Array]

    @property
    def fresh(self) -> Array:
        """Whether the newest moduli are a new result and not the last one repeated, (batch,)."""
        if "missing" in self.signals:
            return self.signals["missing"] < 0.5
        return np.ones(len(self.moduli), dtype=bool)

    @property
    def silo(self) -> Array:
        """LSF and SM of the silo's outflow, (batch, 2), if observed."""
        prefix = "silo_reading" if "silo_reading_lsf" in self.signals else "silo"
        return np.stack([self.signals[f"{prefix}_{key}"] for key in MODULI], axis=1)


@dataclass(frozen=True)
class Interface:
    """All that a policy needs to know of an env to read it and to act on it."""

    scenario: Scenario
    action_mode: str = "normalized"
    history: int = 8
    observe: Sequence[str] = ()
    sample_hours: float = 1.0

    def __post_init__(self) -> None:
        check_choice("action_mode", self.action_mode, ACTION_MODES)
        asked = [self.observe] if isinstance(self.observe, str) else self.observe
        if not isinstance(asked, list | tuple | np.ndarray):
            raise InputError(f"observe must be a list of signal names, not {self.observe!r}.")
        names = [check_choice("signal", name, self.signals) for name in asked]
        names += ["targets"] * bool(self.scenario.later_targets)
        vars(self).update(
            observe=tuple(dict.fromkeys([*self.scenario.always_observed, *map(str, names)])),
            history=check_integer("history", self.history, 1, MAX_HISTORY),
            sample_hours=check_number("sample_hours", self.sample_hours, *PERIOD_RANGE),
        )

    @property
    def specification(self) -> Specification:
        return self.scenario.specification

    @functools.cached_property
    def signals(self) -> dict[str, tuple[Channel, ...]]:
        """What may be observed. With prices the targets stay, since costs are counted from them."""
        signals, spec = self.scenario.signals, self.specification
        targets = tuple(map(Channel, TARGET_KEYS, spec.targets, spec.bands))
        return signals if "prices" in signals else signals | {"targets": targets}

    @functools.cached_property
    def info_keys(self) -> tuple[str, ...]:
        """The keys of the sample that an env's `info` shows."""
        shown = (self.signals[name] for name in ("targets", "mill") if name in self.observe)
        return (*self.scenario.info_keys, *(channel.key for part in shown for channel in part))

    @functools.cached_property
    def frame(self) -> tuple[Channel, ...]:
        """The four channels of each lag: both moduli over their bands, both feeds on [-1, 1]."""
        spec = self.specification
        limits = zip(FEEDS, spec.feed_low, spec.feed_high, strict=True)
        return (
            *map(Channel, MODULI, spec.targets, spec.bands),
            *(Channel(key, (low + high) / 2, (high - low) / 2) for key, low, high in limits),
        )

    @functools.cached_property
    def feed_scaling(self) -> tuple[float, ...]:
        """The centre and half range of limestone, and then of additive."""
        return tuple(value for channel in self.frame[len(MODULI) :] for value in channel[1:])

    @functools.cached_property
    def extras(self) -> tuple[Channel, ...]:
        """The channels that follow the lags."""
        return tuple(channel for name in self.observe for channel in self.signals[name])

    @property
    def observation_size(self) -> int:
        return FRAME_SIZE * self.history + len(self.extras)

    def observation_space(self) -> spaces.Box:
        """A new space, with its own random generator."""
        lag = [OBSERVATION_BOUND] * len(MODULI) + [1.0] * len(FEEDS)
        bound = np.array(lag * self.history + [OBSERVATION_BOUND] * len(self.extras), np.float32)
        return spaces.Box(-bound, bound)

    def action_space(self) -> spaces.Box:
        """A new space, with its own random generator."""
        if self.action_mode == "percent":
            spec = self.specification
            return spaces.Box(*np.array([spec.feed_low, spec.feed_high], dtype=np.float32))
        return spaces.Box(-1.0, 1.0, (len(FEEDS),), np.float32)

    def requested_feeds(
        self, limestone: Value, additive: Value, last: Sample
    ) -> tuple[Value, Value]:
        """The % that an action's components ask for after the `last` sample, before saturation."""
        limestone_centre, limestone_reach, additive_centre, additive_reach = self.feed_scaling
        if self.action_mode == "normalized":
            return (
                limestone_centre + limestone_reach * limestone,
                additive_centre + additive_reach * additive,
            )
        if self.action_mode == "increment":  # 1 is the whole range, so every feed is in reach
            return (
                last["limestone"] + 2 * limestone_reach * limestone,
                last["additive"] + 2 * additive_reach * additive,
            )
        return limestone, additive

    def action_for(self, feeds: Array, last_feeds: Array) -> Array:
        """The float32 actions (batch, 2) that apply `feeds` (batch, 2), saturated."""
        feeds = feeds.clip(self.specification.feed_low, self.specification.feed_high)
        centres, scales = (part[len(MODULI) : FRAME_SIZE] for part in self._scaling)
        if self.action_mode == "normalized":
            feeds = (feeds - centres) / scales
        elif self.action_mode == "increment":
            feeds = (feeds - last_feeds) / (2 * scales)
        return feeds.astype(np.float32)

    def read(self, observations: Array) -> Readings:
        """Undo the scaling of observations (batch, size)."""
        centres, scales = self._scaling
        values = centres + scales * observations
        split = FRAME_SIZE * self.history
        lags = values[:, :split].reshape(len(values), self.history, FRAME_SIZE)
        signals = {channel.key: values[:, split + i] for i, channel in enumerate(self.extras)}
        return Readings(lags[..., : len(MODULI)], lags[..., len(MODULI) :], signals)

    def targets(self, readings: Readings) -> Array:
        """The targets that hold now, (batch, 2)."""
        targets = np.array(self.specification.targets_in(readings.signals)).T
        return np.broadcast_to(targets, (len(readings.moduli), len(MODULI)))

    @functools.cached_property
    def _scaling(self) -> tuple[Array, Array]:
        _, centres, scales = zip(*self.frame * self.history, *self.extras, strict=True)
        return np.array(centres), np.array(scales)
