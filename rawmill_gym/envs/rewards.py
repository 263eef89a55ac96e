"""The rewards. Each return is an exact function of a metric."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from rawmill_gym.process.arithmetic import Value
from rawmill_gym.process.metrics import has_crossed, is_in_band, off_target
from rawmill_gym.process.plant import Sample
from rawmill_gym.process.specification import Aims, Specification
from rawmill_gym.support.errors import InputError

Reward: TypeAlias = Callable[[Sample, Sample, Specification], Value]
"""From the new sample and the one before it to the step's reward."""

NEEDS_PRICES = (
    "The economic reward needs a plant with prices: RawMillChem-v0's scenario 'economic', or a "
    "TOML file with a [market] table."
)


def deviations(sample: Sample, aims: Aims) -> list[Value]:
    """Output minus target, in half widths of the band."""
    return [(sample[key] - target) / band for key, target, band in aims]


def _std(now: Sample, before: Sample, specification: Specification, aims: Aims = ()) -> Value:
    total, aims = 0.0, aims or specification.meal_aims
    for key, target, band in aims:  # the default reward, so it spares the call to `deviations`
        deviation = (now[key] - target) / band
        total -= deviation * deviation
    return total / len(aims)


def _silo(now: Sample, before: Sample, specification: Specification) -> Value:
    return _std(now, before, specification, specification.silo_aims)


def _in_band(now: Sample, before: Sample, specification: Specification) -> Value:
    aims = specification.meal_aims
    return sum(is_in_band(deviation, 1.0) for deviation in deviations(now, aims)) / len(aims)


def _crossing(now: Sample, before: Sample, specification: Specification) -> Value:
    aims = specification.meal_aims
    pairs = ((off_target(before[key], aim), off_target(now[key], aim)) for key, aim, _ in aims)
    return sum(has_crossed(*pair) for pair in pairs) / len(aims)


def _economic(now: Sample, before: Sample, specification: Specification) -> Value:
    return -now["excess_cost"]


REWARDS: dict[str, Reward] = {
    "std": _std,
    "in_band": _in_band,
    "crossing": _crossing,
    "silo": _silo,
    "economic": _economic,
}


def following_targets(reward: Reward) -> Reward:
    """`reward`, for samples that carry their own targets."""
    return reward if isinstance(reward, UserReward) else functools.partial(_recentred, reward)


def _recentred(reward: Reward, now: Sample, before: Sample, specification: Specification) -> Value:
    now, before = (
        sample
        | dict(zip(specification.target_keys, specification.targets, strict=True))
        | {
            name: sample[name] - sample[f"{key}_target"] + centre
            for key, centre in zip(specification.moduli, specification.targets, strict=True)
            for name in (f"true_{key}", f"silo_{key}")
        }
        for sample in (now, before)
    )
    return reward(now, before, specification)


@dataclass(frozen=True)
class UserReward:
    """A user's function of one mapping: the sample, and the last one under `previous_` keys."""

    function: Callable[[Sample], Value]

    def __call__(self, now: Sample, before: Sample, specification: Specification) -> Value:
        # Adding 0 copies an array, so that the function cannot alter the mill.
        targets = dict(zip(specification.target_keys, specification.targets, strict=True))
        signals = targets | {key: value + 0.0 for key, value in now.items()}
        previous = {f"previous_{key}": value + 0.0 for key, value in before.items()}
        reward, shape = self.function(signals | previous), np.shape(now["lsf"])
        if reward is None or np.shape(reward) not in (shape, ()) or not np.isfinite(reward).all():
            raise InputError(
                f"The reward function must give one finite number an env, not {reward!r}."
            )
        if np.size(reward) < np.size(now["lsf"]):
            warnings.warn(
                "The reward function gave one number for a whole batch of envs.", stacklevel=2
            )
        return reward
