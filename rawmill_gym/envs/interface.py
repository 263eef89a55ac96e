"""How plant units become observations and actions, and back."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from rawmill_gym.envs.pairing import pair_feeds
from rawmill_gym.process.arithmetic import OBSERVATION_BOUND, Channel
from rawmill_gym.process.plant import PERIOD_RANGE, Scenario
from rawmill_gym.process.specification import ALL_MODULI, Specification
from rawmill_gym.support.errors import InputError, check_choice, check_integer, check_number
from rawmill_gym.support.types import Array

ACTION_MODES = ("normalized", "percent", "increment")
MAX_HISTORY = 1000


class Readings(NamedTuple):
    """A batch of observations in plant units.

    Attributes:
        moduli: at k, k-1, ..., (batch, history, moduli).
        feeds: as applied at k-1, k-2, ..., (batch, history, feeds).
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
    def am(self) -> Array:
        """The newest AM, (batch,), whether it is held or only observed."""
        return self.signals["am"] if "am" in self.signals else self.moduli[:, 0, 2]

    @property
    def silo(self) -> Array:
        """The moduli of the silo's outflow, (batch, moduli), if observed."""
        prefix = "silo_reading" if "silo_reading_lsf" in self.signals else "silo"
        keys = ALL_MODULI[: self.moduli.shape[-1]]
        return np.stack([self.signals[f"{prefix}_{key}"] for key in keys], axis=1)


@dataclass(frozen=True)
class Interface:
    """All that a policy needs to know of an env to read it and to act on it.

    An observation is the `frame` at each lag, newest first, and then the `extras`.
    """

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
        targets = tuple(map(Channel, spec.target_keys, spec.targets, spec.bands))
        return signals if "prices" in signals else signals | {"targets": targets}

    @functools.cached_property
    def info_keys(self) -> tuple[str, ...]:
        """The keys of the sample that an env's `info` shows."""
        shown = (self.signals[name] for name in ("targets", "mill") if name in self.observe)
        return (*self.scenario.info_keys, *(channel.key for part in shown for channel in part))

    @functools.cached_property
    def feed_channels(self) -> tuple[Channel, ...]:
        """Each feed, with its range on [-1, 1]."""
        spec = self.specification
        limits = zip(spec.feeds, spec.feed_low, spec.feed_high, strict=True)
        return tuple(Channel(key, (low + high) / 2, (high - low) / 2) for key, low, high in limits)

    @functools.cached_property
    def frame(self) -> tuple[Channel, ...]:
        """The channels of each lag: the moduli over their bands, and then the feeds."""
        spec = self.specification
        return (*map(Channel, spec.moduli, spec.targets, spec.bands), *self.feed_channels)

    @functools.cached_property
    def extras(self) -> tuple[Channel, ...]:
        """The channels that follow the lags."""
        return tuple(channel for name in self.observe for channel in self.signals[name])

    @functools.cached_property
    def pairing(self) -> list[int]:
        """For each modulus, the place of its own feed."""
        return list(pair_feeds(self.scenario))

    @functools.cached_property
    def own_gains(self) -> Array:
        """Of each modulus, per % of its own feed."""
        return np.diagonal(np.array(self.scenario.nominal.gains)[:, self.pairing])

    @functools.cached_property
    def served(self) -> Array:
        """For each feed, the place of its modulus. A spare serves the one that it moves most."""
        served = np.abs(self.scenario.nominal.gains / np.c_[[*self.specification.bands]]).argmax(0)
        served[self.pairing] = range(len(self.pairing))
        return served

    @property
    def feed_effects(self) -> Array:
        """By how many half bands a % of each feed moves the modulus that it serves, in the end."""
        gains = np.diagonal(np.array(self.scenario.nominal.gains)[self.served])
        return np.abs(gains) / np.array(self.specification.bands)[self.served]

    def check_two_feeds(self, who: str) -> None:
        """Refuse unless a first feed serves LSF and a second SM, as on the study's mill."""
        if self.action_size != 2 or self.pairing != [0, 1]:
            raise InputError(
                f"{who} needs a mill with two feeds, the one for LSF first, but this has "
                f"{', '.join(self.specification.feeds)}. Use mpc-kalman, or train on this plant."
            )

    @property
    def observation_size(self) -> int:
        return len(self.frame) * self.history + len(self.extras)

    @property
    def action_size(self) -> int:
        return len(self.specification.feeds)

    def observation_space(self) -> spaces.Box:
        """A new space, with its own random generator."""
        lag = [OBSERVATION_BOUND] * len(self.specification.moduli) + [1.0] * self.action_size
        bound = np.array(lag * self.history + [OBSERVATION_BOUND] * len(self.extras), np.float32)
        return spaces.Box(-bound, bound)

    def action_space(self) -> spaces.Box:
        """A new space, with its own random generator."""
        if self.action_mode == "percent":
            spec = self.specification
            return spaces.Box(*np.array([spec.feed_low, spec.feed_high], dtype=np.float32))
        return spaces.Box(-1.0, 1.0, (self.action_size,), np.float32)

    @functools.cached_property
    def action_scaling(self) -> tuple[Array, Array]:
        """The feeds are centres + scales x action. For increments, the centres are the last feeds.

        An increment of 1 is the whole range, so that every feed is in reach.
        """
        centres, reaches = np.array([channel[1:] for channel in self.feed_channels]).T
        if self.action_mode == "percent":
            return 0 * centres, np.ones_like(reaches)
        return centres, reaches * (2 if self.action_mode == "increment" else 1)

    def requested_feeds(self, actions: Array, last_feeds: Array) -> Array:
        """The % that actions (batch, feeds) ask for, before saturation."""
        centres, scales = self.action_scaling
        return (last_feeds if self.action_mode == "increment" else centres) + scales * actions

    def action_for(self, feeds: Array, last_feeds: Array) -> Array:
        """The float32 actions (batch, feeds) that apply `feeds`, saturated."""
        feeds = feeds.clip(self.specification.feed_low, self.specification.feed_high)
        centres, scales = self.action_scaling
        moves = feeds - (last_feeds if self.action_mode == "increment" else centres)
        return (moves / scales).astype(np.float32)

    def lags(self, observations: Array) -> Array:
        """The frames of observations (batch, size), as they are: (batch, history, channels)."""
        lags = observations[:, : len(self.frame) * self.history]
        return lags.reshape(len(lags), self.history, len(self.frame))

    def read(self, observations: Array) -> Readings:
        """Undo the scaling of observations (batch, size)."""
        centres, scales = self._scaling
        values = centres + scales * observations
        lags, moduli = self.lags(values), len(self.specification.targets)
        keys = (channel.key for channel in self.extras)
        signals = dict(zip(keys, values[:, lags[0].size :].T, strict=True))
        return Readings(lags[..., :moduli], lags[..., moduli:], signals)

    def observations(self, readings: Readings) -> Array:
        """Undo `read`."""
        lags = np.concatenate([readings.moduli, readings.feeds], axis=-1)
        signals = (readings.signals[channel.key] for channel in self.extras)
        centres, scales = self._scaling
        values = (np.column_stack([lags.reshape(len(lags), -1), *signals]) - centres) / scales
        space = self.observation_space()
        return values.clip(space.low, space.high).astype(np.float32)

    def targets(self, readings: Readings) -> Array:
        """The targets that hold now, (batch, moduli)."""
        targets = np.array(self.specification.targets_in(readings.signals)).T
        return np.broadcast_to(targets, readings.moduli[:, 0].shape)

    @functools.cached_property
    def _scaling(self) -> tuple[Array, Array]:
        _, centres, scales = zip(*self.frame * self.history, *self.extras, strict=True)
        return np.array(centres), np.array(scales)
