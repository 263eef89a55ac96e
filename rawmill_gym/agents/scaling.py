"""What an agent's network sees and gives, whatever the env's own scaling."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rawmill_gym.envs.interface import MAX_HISTORY, Interface, Readings
from rawmill_gym.process.metrics import Trace, rms
from rawmill_gym.process.specification import FEEDS
from rawmill_gym.support.errors import InputError, check_integer, check_number, check_numbers
from rawmill_gym.support.types import Array, Numbers

FEATURE_BOUND = 10.0
_LEAST_UNITS = {"mill": 1.0, "targets": 1.0}  # a reset may set them far from any typical month


@dataclass(frozen=True)
class Scaling:
    """The features are, for each lag, the moduli's deviations and the feeds; then the signals.

    The newest feeds count from the operating point, and older ones from the newest, which is
    easier to learn from. The network's outputs, on [-1, 1], are increments of the feeds.

    Attributes:
        modulus_units, level_units, move_units: what 1 stands for in a deviation, in the newest
            feeds, and in older feeds and increments. A negative modulus unit turns a loop round.
        signal_units: likewise for each extra signal, by its key.
    """

    history: int
    modulus_units: Numbers
    level_units: Numbers
    move_units: Numbers
    signal_units: dict[str, float]
    feeds: tuple[str, ...] = FEEDS

    def __post_init__(self) -> None:
        check_integer("history", self.history, 1, MAX_HISTORY)
        units = check_numbers("modulus_units", self.modulus_units, range(2, 4))
        check_numbers("modulus_units", np.abs(units), len(units), positive=True)
        vars(self).update(modulus_units=units, feeds=tuple(self.feeds))
        for name in ("level_units", "move_units"):
            vars(self)[name] = check_numbers(
                name, getattr(self, name), len(self.feeds), positive=True
            )
        for key, unit in self.signal_units.items():
            check_number(key, unit, positive=True)

    @classmethod
    def suiting(cls, interface: Interface, move_bands: float, typical: Trace) -> "Scaling":
        """A full increment shifts its own modulus by `move_bands` half bands, in the end.

        Each signal is measured by its size in the `typical` months.
        """
        spec, levels = interface.specification, [each.scale for each in interface.feed_channels]
        moves = np.minimum(
            move_bands / np.maximum(interface.feed_effects, 1e-9), np.multiply(2, levels)
        )
        signals = {
            key: max(
                float(rms(typical[key].ravel() - centre)), _LEAST_UNITS.get(name, 0.05) * scale
            )
            for name in interface.observe
            for key, centre, scale in interface.signals[name]
        }
        return cls(interface.history, spec.bands, tuple(levels), tuple(moves), signals, spec.feeds)

    @property
    def size(self) -> int:
        return (len(self.modulus_units) + len(self.feeds)) * self.history + len(self.signal_units)

    def check(self, interface: Interface) -> None:
        """Refuse an env that does not show what the agent was trained on."""
        spec = interface.specification
        if (spec.feeds, len(spec.moduli)) != (self.feeds, len(self.modulus_units)):
            if self.feeds != FEEDS:
                raise InputError(
                    f"The agent holds {len(self.modulus_units)} moduli with "
                    f"{', '.join(self.feeds)}, but this plant holds {len(spec.moduli)} with "
                    f"{', '.join(spec.feeds)}. Train on this plant."
                )
            interface.check_two_feeds("The agent")
        shown = {channel.key for channel in interface.extras}
        if missing := [key for key in self.signal_units if key not in shown]:
            raise InputError(
                f"The agent was trained with the signals {', '.join(missing)}, which this env "
                "does not show. Use the agent's track, or add them with observe=."
            )

    def features(self, readings: Readings, interface: Interface) -> Array:
        """(batch, size), before they are clipped to the `FEATURE_BOUND`."""
        moduli, feeds = readings.moduli[:, : self.history], readings.feeds[:, : self.history]
        targets = interface.targets(readings)
        deviations = (moduli - targets[:, None]) / self.modulus_units
        relative = (feeds - feeds[:, :1]) / self.move_units
        relative[:, 0] = (feeds[:, 0] - interface.scenario.nominal.feeds) / self.level_units
        centres: dict[str, Any] = {channel.key: channel.centre for channel in interface.extras}
        for key in centres:  # the silo and the analyser read moduli too
            if (modulus := key.rpartition("_")[2]) in (held := interface.specification.moduli):
                centres[key] = targets[:, held.index(modulus)]
        signals = [
            (readings.signals[k] - centres[k]) / unit for k, unit in self.signal_units.items()
        ]
        lags = np.concatenate([deviations, relative], axis=-1).reshape(len(moduli), -1)
        return np.column_stack([lags, *signals])

    def affine_map(self, interface: Interface) -> tuple[Array, Array]:
        """M and c such that the features are observations @ M + c, for use on tensors."""
        size = interface.observation_size
        probes: Any = self.features(interface.read(np.eye(size + 1, size)), interface)
        return probes[:-1] - probes[-1], probes[-1]
