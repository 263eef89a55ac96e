"""Running measures of how a mill answers, by which an adaptive agent tells one from another."""

from dataclasses import dataclass
from typing import Any

from rawmill_gym.envs.interface import Interface
from rawmill_gym.process.silo import blend, silo_renewal
from rawmill_gym.support.errors import InputError, check_integer, check_number, check_pair
from rawmill_gym.support.types import Pair

REACH = 5.0
"""The largest increment, in move units times the size of the loop's deviations."""

_LOOPS = 2
_FIRST_POWER = 0.5  # squared half bands
_LEAST_POWER = 1e-4
_LATEST = 2.75  # times the typical delay; a little beyond the fleet's slowest mill
_LEAD_KEPT = 0.96
_SUMS = 4  # the count, the silo, the lead and the power come before the correlations


def averaging_rate(periods: Any) -> Any:
    """The newest value's weight in a mean that starts plain, and later forgets in 100 periods."""
    return 1 / (periods + 5).clip(None, 100)


def _delay(interface: Interface) -> float:
    hours = interface.scenario.nominal.mean_delays.max() + interface.specification.lab_delay_hours
    return float(hours / interface.sample_hours)


@dataclass(frozen=True)
class Gauge:
    """Turns a `Scaling`'s features into those of a linear law, and of what sets its gains.

    With e a loop's deviations and d its moves, newest first, and <> a running mean:

        size    = sqrt <e0 e0>
        law     = (e0, e1, ..., d0, d1, ..., silo, lead) / size
        context = <e0 law>, <d0 d0>, <silo silo> (each over size squared); the month's age,
                  log size, the feeds' levels and any other signals

    `silo` is e through the silo, and `lead` the feed over its recent mean. The law does not hold
    the feed's level, so an agent is at rest only on target.

    Attributes:
        renewal: the share of the silo that a period replaces.
        gains: of each feed on its own modulus, in the typical mill of the agent's training.
        delay: from a move to its result in that mill, in periods.
    """

    history: int
    renewal: float
    gains: Pair
    delay: float

    def __post_init__(self) -> None:
        check_integer("The history of an adaptive agent", self.history, 2)
        check_number("renewal", self.renewal, 0, 1)
        check_number("delay", self.delay, 0)
        vars(self)["gains"] = check_pair("gains", self.gains)

    @classmethod
    def suiting(cls, interface: Interface) -> "Gauge":
        interface.check_two_feeds("An adaptive agent")
        renewal = silo_renewal(interface.sample_hours, interface.specification.silo_hours)
        return cls(interface.history, renewal, tuple(interface.own_gains), _delay(interface))

    def check(self, interface: Interface) -> None:
        """Refuse a mill that answers far later than any that the agent has met."""
        if _delay(interface) > _LATEST * self.delay:
            raise InputError(
                f"This mill answers a move after {_delay(interface):.1f} periods, and the agent "
                f"would swing it: it can wait {_LATEST * self.delay:.1f}. Use mpc-adaptive or a "
                "longer period, or train on this mill."
            )

    @property
    def law_size(self) -> int:
        return _LOOPS * (2 * self.history + 1)

    @property
    def size(self) -> int:
        """The number of features, without the other signals."""
        return self.law_size + self._correlations + 1 + 2 * _LOOPS

    @property
    def state_size(self) -> int:
        """A state starts at 0."""
        return _LOOPS * _SUMS + self._correlations

    def step(self, library: Any, features: Any, state: Any) -> tuple[Any, Any, Any]:
        """The new features, each loop's size (batch, 2) and the next state, by numpy or torch."""
        batch, split = len(features), 2 * _LOOPS * self.history
        lags = features[:, :split].reshape(batch, -1, 2 * _LOOPS)
        errors, older = lags[..., :_LOOPS], lags[:, 1:, _LOOPS:]
        moves = library.hstack([-older[:, :1], older[:, :-1] - older[:, 1:]])
        state = state.reshape(batch, -1, _LOOPS)
        count, silo, lead, power = (state[:, i : i + 1] for i in range(_SUMS))

        rate, error = averaging_rate(count), errors[:, :1]
        silo = blend(silo, error, self.renewal)
        lead = _LEAD_KEPT * (lead + moves[:, :1])
        power = blend(power + _FIRST_POWER * (count == 0), error * error + _LEAST_POWER, rate)
        size = library.sqrt(power)
        law = library.hstack([errors, moves, silo, lead / 2]) / size
        move, smooth = law[:, self.history, None], law[:, -2:-1]
        products = library.hstack([law[:, :1] * law[:, 1:], move * move / 4, smooth * smooth])
        correlations = blend(state[:, _SUMS:], products.clip(-10, 10), rate)

        # Clipped to what training meets, so that a very quiet mill counts as merely a quiet one.
        sizes, levels = library.log(size).clip(-1.5, 1.0), 1.5 * lags[:, :1, _LOOPS:].clip(-1, 1)
        shown = library.hstack([law, 2 * correlations, sizes, levels]).reshape(batch, -1)
        state = library.hstack([count + 1, silo, lead, power, correlations]).reshape(batch, -1)
        return library.hstack([shown, 10 * rate[:, 0, :1], features[:, split:]]), size[:, 0], state

    @property
    def _correlations(self) -> int:
        return self.law_size + _LOOPS
