"""A PID loop for each modulus, on its own feed. Spare feeds are held."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rawmill_gym.baselines.controller import Controller
from rawmill_gym.baselines.predictive import remember
from rawmill_gym.baselines.settings import ControllerSettings, setting
from rawmill_gym.control import PID
from rawmill_gym.envs.interface import Interface, Readings
from rawmill_gym.support.types import Array, Numbers

_ERRORS = 3  # that a move is worked out from


@dataclass(frozen=True)
class PIDSettings(ControllerSettings):
    """The defaults are the gains of the study's plant.

    Attributes:
        kp, ki, kd: % of the loop's feed per unit of its modulus; `ki` is also per hour, and `kd`
            times hours.
        held_periods: for how many periods the starting feed is held.
    """

    kp: Numbers = setting((0.11, -0.43), tune=(0.06, 0.4))
    ki: Numbers = setting((0.14, -0.42), tune="factor")
    kd: Numbers = setting((0.06, -0.13), tune=(0.04, 0.2))
    held_periods: int = setting(6, 0)

    def carried(self, made_for: Interface, interface: Interface) -> Self:
        """Loops that are as calm here: undoing the plant's gains, signs included, and its pace."""
        moduli = len(interface.specification.moduli)
        theirs = _loops(made_for)[:, np.minimum(range(moduli), len(made_for.pairing) - 1)]
        (gain, pace), settings = theirs / _loops(interface), self.with_loops(moduli)
        factors = {"kp": gain, "ki": gain * pace, "kd": gain / pace}
        gains: dict[str, Any] = {n: (f * getattr(settings, n)).tolist() for n, f in factors.items()}
        return replace(settings, **gains)


def _loops(interface: Interface) -> Array:
    """Each loop's gain, and the hours that it takes to answer."""
    waiting = interface.specification.lab_delay_hours + interface.sample_hours
    return np.array([interface.own_gains, interface.scenario.nominal.mean_delays + waiting])


class PIDLoops(Controller[Array]):
    """Moves on from the feed that was really applied, and waits while a result is missing.

    Its memory is the last targets, so that each error is against the target of its own period.
    """

    def __init__(self, interface: Interface, settings: PIDSettings) -> None:
        needs_state = settings.held_periods > 0 or "targets" in interface.observe
        super().__init__(interface, _ERRORS, needs_state)
        self._held_periods = settings.held_periods
        self._loops = PID(settings.kp, settings.ki, settings.kd, interface.sample_hours)

    def start(self, readings: Readings) -> Array:
        return np.repeat(self.interface.targets(readings)[:, None], _ERRORS, axis=1)

    def decide(self, readings: Readings, period: Array, memory: Array) -> tuple[Array, Array]:
        targets = remember(memory, self.interface.targets(readings))
        moves = np.zeros_like(readings.feeds[:, 0])
        moves[:, self.interface.pairing] = self._loops.move(targets - readings.moduli[:, :_ERRORS])
        acting = (period >= self._held_periods) & readings.fresh
        return readings.feeds[:, 0] + moves * acting[:, None], targets
