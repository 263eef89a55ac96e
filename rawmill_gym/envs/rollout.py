"""Running a policy through whole months."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from rawmill_gym.envs.base import action_array
from rawmill_gym.envs.vector import RawMillVectorEnv
from rawmill_gym.process.metrics import Metrics, Trace, measure
from rawmill_gym.support.errors import InputError, check_integer
from rawmill_gym.support.types import Array

MAX_MONTHS = 100_000
MAX_TRACE_PERIODS = 10_000_000


@runtime_checkable
class Policy(Protocol):
    """Stable-Baselines3's contract. The observation is one vector, or a batch of them."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Array, Any]:
        """The action, and the state to hand back with the next observation."""


class PolicyError(RuntimeError):
    """A policy raised or gave an unusable action, in this `month` and at this `step`.

    `month` is None when the call that failed covered several months.
    """

    def __init__(self, reason: str, month: int | None, step: int) -> None:
        super().__init__(reason, month, step)
        self.reason, self.month, self.step = reason, month, step

    @classmethod
    def of(cls, error: BaseException, month: int | None, step: int) -> "PolicyError":
        return cls(f"{type(error).__name__}: {error}", month, step)

    def __str__(self) -> str:
        month = "" if self.month is None else f"month {self.month}, "
        return f"failed at {month}step {self.step}: {self.reason}"


class SlotError(Exception):
    """A failure that is known to belong to one row of the batch."""

    def __init__(self, reason: str, slot: int) -> None:
        super().__init__(reason)
        self.slot = slot


@dataclass(frozen=True)
class Suite:
    """`count` months from number `first` on: evaluation months, or those of training seeds.

    If `repeated`, they are all month `first`.
    """

    count: int
    first: int = 0
    training: bool = False
    suite_seed: int | None = None
    repeated: bool = False

    def __post_init__(self) -> None:
        check_integer("months", self.count, 1, MAX_MONTHS)
        if self.suite_seed is not None:
            check_integer("suite_seed", self.suite_seed, 0)

    @property
    def numbers(self) -> list[int]:
        return [self.first + (0 if self.repeated else slot) for slot in range(self.count)]

    def reset_arguments(self, numbers: Any) -> dict[str, Any]:
        """What starts the month of one number in a single env, or of several in a vector env."""
        if self.training:
            return {"seed": numbers}
        return {"options": {"month": numbers, "suite_seed": self.suite_seed}}

    def reset(self, envs: RawMillVectorEnv) -> Array:
        """Start these months, one a slot, and return the first observations."""
        return envs.reset(**self.reset_arguments(self.numbers))[0]

    def check_length(self, periods: int) -> None:
        """Refuse months that are too long to record together."""
        if periods * self.count > MAX_TRACE_PERIODS:
            raise InputError(
                f"{self.count:,} months of {periods:,} periods are more than the limit of "
                f"{MAX_TRACE_PERIODS:,} periods that can be recorded at once."
            )


@dataclass(frozen=True)
class Rollout:
    """What happened. `state` and `seconds` are the policy's.

    Attributes:
        rewards, actions: (periods, months), and (periods, months, feeds) as the env took them.
        doubts: reasons why this may not be what the policy's author meant.
    """

    trace: Trace
    metrics: Metrics
    rewards: Array
    actions: Array
    state: Any
    seconds: float
    doubts: tuple[str, ...] = ()


def run_months(
    envs: RawMillVectorEnv,
    policy: Policy,
    suite: Suite,
    watch: Callable[[Any], None] | None = None,
    noise: Array | None = None,
) -> Rollout:
    """Run `policy` through the suite's months at once. `watch` gets its state after each step.

    `noise` (periods, months, feeds) is added to the actions.

    Raises:
        PolicyError: if the policy raises, or gives an action that the env refuses.
    """
    periods = envs.settings.periods
    suite.check_length(periods)
    observations = suite.reset(envs)
    trace = {key: np.empty((periods + 1, suite.count)) for key in envs.signal_keys}
    shape = (suite.count, envs.settings.interface.action_size)
    rewards, taken = np.empty((periods, suite.count)), np.empty((periods, *shape))
    state, starts, seconds = None, np.ones(suite.count, dtype=bool), 0.0
    for step in range(periods + 1):
        for key, series in trace.items():
            series[step] = envs.signal(key)
        if step == periods:
            break
        try:
            began = time.thread_time()
            actions, state = policy.predict(
                observations, state=state, episode_start=starts, deterministic=True
            )
            seconds += time.thread_time() - began
            actions = action_array(actions, shape)
            _refuse_non_finite(actions)
            if noise is not None:
                actions = disturbed(actions, noise[step], envs.single_action_space)
            taken[step] = actions
            observations, rewards[step], _, starts, _ = envs.step(actions)
        except SlotError as error:
            raise PolicyError(str(error), suite.numbers[error.slot], step) from error
        except (Exception, SystemExit) as error:
            month = suite.first if suite.count == 1 else None
            raise PolicyError.of(error, month, step) from error
        if watch:
            watch(state)
    metrics = measure(trace, envs.settings.interface.specification)
    return Rollout(trace, metrics, rewards, taken, state, seconds)


def disturbed(actions: Array, noise: Array, space: Any) -> Array:
    """Actions with exploration noise, as members of one env's action `space`."""
    return (actions + noise).clip(space.low, space.high).astype(np.float32)


def _refuse_non_finite(actions: Array) -> None:
    if not (finite := np.isfinite(actions).all(axis=1)).all():
        slot = int(finite.argmin())
        raise SlotError(f"the action {actions[slot]} is not finite", slot)
