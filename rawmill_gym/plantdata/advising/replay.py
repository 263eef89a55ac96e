"""Showing a policy a series of samples, as an env would have, to see what it asks for."""

import numpy as np

from rawmill_gym.envs.interface import Interface, Readings
from rawmill_gym.envs.rollout import Policy, PolicyError, SlotError
from rawmill_gym.support.types import Array

_PROBE_CALM, _PROBE_UPSET = 12, 3  # samples; a policy may hold the feeds at first


def replay(
    policy: Policy, interface: Interface, moduli: Array, feeds: Array, silo: Array
) -> tuple[Array, object]:
    """The feeds in % that a policy asks for after each row, unsaturated, and its last state.

    Args:
        moduli, feeds: (rows, each), a period apart. A missing result repeats the one before.
        silo: its outflow minus the targets, at the start and after each row, (rows + 1, moduli).
    """
    state, actions = None, []
    for step, observation in enumerate(_observations(interface, moduli, feeds, silo)):
        try:
            action, state = policy.predict(
                observation[None], state, np.array([step == 0]), deterministic=True
            )
            actions.append(np.array(action, dtype=float).reshape(interface.action_size))
        except SlotError as error:
            raise PolicyError(str(error), None, step) from error
        except Exception as error:
            raise PolicyError.of(error, None, step) from error
    if not np.isfinite(actions[-1]).all():
        raise PolicyError(f"its action is {actions[-1]}", None, step)
    return interface.requested_feeds(np.array(actions[1:]), feeds), state


def feedback_gains(policy: Policy, interface: Interface) -> Array:
    """By how much a policy's moves would shift each modulus, per unit of that modulus's error.

    It is found by trial at the plant's operating point, and is negative for a policy that
    corrects the error.
    """
    specification, nominal = interface.specification, interface.scenario.nominal
    low, high = np.array([specification.feed_low, specification.feed_high])
    margin, rows = (high - low) / 10, _PROBE_CALM + _PROBE_UPSET
    feeds = np.tile(np.clip(nominal.feeds, low + margin, high - margin), (rows, 1))

    def answer(index: int, error: float) -> Array:
        errors = np.zeros((rows + 1, len(specification.moduli)))
        errors[-_PROBE_UPSET:, index] = error
        asked, _ = replay(policy, interface, errors[1:] + specification.targets, feeds, errors)
        return asked[-_PROBE_UPSET:].mean(axis=0)

    return np.array(
        [
            np.dot(nominal.gains[index], answer(index, band) - answer(index, -band)) / (2 * band)
            for index, band in enumerate(specification.bands)
        ]
    )


def first_feed_at_rest(policy: Policy, interface: Interface, percent: float) -> float:
    """The % that a policy asks for while this % of the first feed keeps the mill on target."""
    moduli = np.tile(interface.specification.targets, (_PROBE_CALM, 1))
    others = (channel.centre for channel in interface.feed_channels[1:])
    feeds = np.tile([percent, *others], (_PROBE_CALM, 1))
    asked, _ = replay(
        policy, interface, moduli, feeds, np.zeros((_PROBE_CALM + 1, moduli.shape[1]))
    )
    return float(asked[-1, 0])


def _observations(interface: Interface, moduli: Array, feeds: Array, silo: Array) -> Array:
    """What an env would have shown, from its start at rest and on target, (rows + 1, size)."""
    specification = interface.specification
    moduli, feeds = np.vstack([specification.targets, moduli]), np.vstack([feeds[0], feeds])
    places = np.arange(len(moduli))
    newest = np.maximum.accumulate(np.where(np.isfinite(moduli[:, 0]), places, 0))
    lags = np.maximum(places[:, None] - np.arange(interface.history), 0)
    keys = (channel.key for channel in interface.signals["silo"])
    signals = dict(zip(keys, (silo + specification.targets).T, strict=True))
    return interface.observations(Readings(moduli[newest][lags], feeds[lags], signals))
