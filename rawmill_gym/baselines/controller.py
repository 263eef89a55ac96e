"""The bridge from a control law in plant units to Stable-Baselines3's `predict`."""

import warnings
from abc import ABC, abstractmethod
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from rawmill_gym.envs.interface import Interface, Readings
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array, Mask

Memory = TypeVar("Memory")


class State(NamedTuple):
    """What `predict` hands to its next call. Every array in it has the batch as its first axis.

    Attributes:
        period: k, counted from the start of each month.
        failed_solves: how often the last feed was held for want of a usable answer.
        memory: the controller's own: an array, or tuples of arrays.
        frame: the newest lag of the last observation.
    """

    period: Array
    failed_solves: Array
    memory: Any
    frame: Array


class Controller(ABC, Generic[Memory]):
    """A batched policy that keeps nothing between calls: all its state goes through the caller."""

    privileged = False

    def __init__(
        self, interface: Interface, lags_needed: int = 1, needs_state: bool = True
    ) -> None:
        if interface.history < lags_needed:
            raise InputError(
                f"This policy needs an env with history of at least {lags_needed}, "
                f"not history={interface.history}."
            )
        self.interface = interface
        self._needs_state = needs_state

    @abstractmethod
    def start(self, readings: Readings) -> Memory:
        """The memory at the start of a month."""

    @abstractmethod
    def decide(self, readings: Readings, period: Array, memory: Memory) -> tuple[Array, Memory]:
        """The next feeds in % (batch, feeds), NaN where a solve failed, and a new memory."""

    def predict(
        self,
        observation: Any,
        state: State | None = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, State]:
        """The action for one observation or a batch, and the state to pass to the next call.

        A month starts where `state` is None, where `episode_start` is true, and where the lags
        are at rest and do not continue the last observation's, as after an autoreset.
        """
        observations = self._checked(observation, state)
        readings = self.interface.read(observations)
        lags = self.interface.lags(observations)
        frame = lags[:, 0].copy()
        starts = np.broadcast_to(np.asarray(episode_start, dtype=bool), len(observations))
        if state is not None:
            starts = starts | were_reset(lags, state.frame)
        if state is None or starts.any():
            zeros = np.zeros(len(observations), dtype=np.int64)
            fresh = State(zeros, zeros, self.start(readings), frame)
            if state is None and episode_start is None:
                self._warn_if_under_way(lags)
            state = fresh if state is None else select(starts, fresh, state)

        feeds, memory = self.decide(readings, state.period, state.memory)
        last_feeds = readings.feeds[:, 0]
        failed: Any = ~np.isfinite(feeds).all(axis=1)
        actions = self.interface.action_for(
            np.where(failed[:, None], last_feeds, feeds), last_feeds
        )
        state = State(state.period + 1, state.failed_solves + failed, memory, frame)
        return actions.reshape(*np.shape(observation)[:-1], -1), state

    def _checked(self, observation: Any, state: State | None) -> Array:
        try:
            observations = np.asarray(observation, dtype=float)
        except (TypeError, ValueError):
            raise InputError(
                "An observation must be numbers. reset() gives it with info, as a pair."
            ) from None
        size = self.interface.observation_size
        if observations.ndim not in (1, 2) or observations.shape[-1] != size:
            raise InputError(
                f"An observation must have shape ({size},) or (batch, {size}), not "
                f"{observations.shape}. Make the policy for the env in which it acts."
            )
        if not np.isfinite(observations).all():
            raise InputError("An observation must be finite, but this one holds NaN or infinity.")
        observations = observations.reshape(-1, size)
        if state is not None and len(state.period) != len(observations):
            raise InputError(
                f"The state is of a batch of {len(state.period)}, "
                f"but the observation of {len(observations)}."
            )
        return observations

    def _warn_if_under_way(self, lags: Array) -> None:
        if self._needs_state and not _at_rest(lags).all():
            warnings.warn(
                "predict() got no state in the middle of a month, so the controller starts afresh. "
                "Pass it on: action, state = policy.predict(obs, state).",
                stacklevel=3,
            )


def were_reset(lags: Array, last_frame: Array) -> Any:
    """Which rows' `lags` are at rest, and do not continue from the `last_frame`."""
    if lags.shape[1] < 2 or (lags[:, 1] == last_frame).all():
        return False
    return _at_rest(lags) & (lags[:, 0] != last_frame).any(axis=1)


def _at_rest(lags: Array) -> Any:
    """Whether all lags are alike, as they are when a month starts."""
    return (lags == lags[:, :1]).all(axis=(1, 2))


def select(chosen: Mask, first: Any, second: Any) -> Any:
    """Take the `chosen` batch rows from `first` and the others from `second`, through tuples."""
    if isinstance(first, tuple):
        parts = [select(chosen, *pair) for pair in zip(first, second, strict=True)]
        return type(first)(*parts) if hasattr(first, "_fields") else tuple(parts)
    return np.where(chosen.reshape(-1, *[1] * (first.ndim - 1)), first, second)


class Hold(Controller[tuple[()]]):
    """Never moves the feed: the mill without control."""

    def __init__(self, interface: Interface, settings: object = None) -> None:
        super().__init__(interface, needs_state=False)

    def start(self, readings: Readings) -> tuple[()]:
        return ()

    def decide(
        self, readings: Readings, period: Array, memory: tuple[()]
    ) -> tuple[Array, tuple[()]]:
        return readings.feeds[:, 0], memory
