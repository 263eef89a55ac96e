"""What an agent's network sees and gives, whatever the env's own scaling."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rawmill_gym.envs.interface import FRAME_SIZE, MAX_HISTORY, Interface, Readings
from rawmill_gym.process.metrics import Trace, rms
from rawmill_gym.process.specification import MODULI
from rawmill_gym.support.errors import InputError, check_integer, check_number, check_pair
from rawmill_gym.support.types import Array, Pair

FEATURE_BOUND = 10.0


@dataclass(frozen=True)
class Scaling:
    """The features are, for each lag, both moduli's deviations and both feeds; then the signals.

    The newest feeds count from the operating point, and older ones from the newest, which is
    easier to learn from. The network's two outputs, on [-1, 1], are increments of the feeds.

    Attributes:
        modulus_units, level_units, move_units: what 1 stands for in a deviation, in the newest
            feeds, and in older feeds and increments. A negative modulus unit turns a loop round.
        signal_units: likewise for each extra signal, by its key.
    """

    history: int
    modulus_units: Pair
    level_units: Pair
    move_units: Pair
    signal_units: dict[str, float]

    def __post_init__(self) -> None:
        check_integer("history", self.history, 1, MAX_HISTORY)
        for name in ("modulus_units", "level_units", "move_units"):
            sizes = np.abs(units := check_pair(name, getattr(self, name)))
            check_pair(name, sizes if name == "modulus_units" else units, positive=True)
            vars(self)[name] = units
        for key, unit in self.signal_units.items():
            check_number(key, unit, positive=True)

    @classmethod
    def suiting(cls, interface: Interface, move_bands: float, typical: Trace) -> "Scaling":
        """A full increment shifts its own modulus by `move_bands` half bands, in the end.

        Each signal is measured by its size in the `typical` months.
        """
        bands, (limestone, additive) = interface.specification.bands, interface.frame[2:]
        levels = np.array([limestone.scale, additive.scale])
        gains = np.abs(interface.scenario.nominal.own_gains)
        moves = np.minimum(move_bands * np.array(bands) / np.maximum(gains, 1e-9), 2 * levels)
        signals = {
            key: max(float(rms(typical[key].ravel() - centre)), 0.05 * scale)
            for key, centre, scale in interface.extras
        }
        return cls(interface.history, bands, tuple(levels), tuple(moves), signals)

    @property
    def size(self) -> int:
        return FRAME_SIZE * self.history + len(self.signal_units)

    def check(self, interface: Interface) -> None:
        """Refuse an env that does not show what the agent was trained on."""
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
            if (modulus := key.rpartition("_")[2]) in MODULI:
                centres[key] = targets[:, MODULI.index(modulus)]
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
