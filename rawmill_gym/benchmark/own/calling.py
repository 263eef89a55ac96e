"""The forms that a user's policy can take, and how each is called."""

import contextlib
import inspect
import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from rawmill_gym.baselines.controller import were_reset
from rawmill_gym.baselines.plant_controller import InPlantUnits, PlantController
from rawmill_gym.benchmark.own.copies import Copy, Snapshot
from rawmill_gym.envs.base import action_array
from rawmill_gym.envs.interface import FRAME_SIZE, Interface
from rawmill_gym.envs.rollout import SlotError
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array


def check_form(candidate: Any) -> None:
    if not (
        callable(candidate) or has_predict(candidate) or isinstance(candidate, PlantController)
    ):
        raise InputError(
            f"A policy must be a name, a function or have predict(), not {reprlib.repr(candidate)}."
        )


def has_predict(candidate: Any) -> bool:
    return callable(getattr(candidate, "predict", None))


def started(candidate: Any, make_env: Callable[[], Any], interface: Interface) -> Any:
    """A policy that is ready for a new month: something with `predict`, or else a function.

    A class is made, with an env if it takes one. A `reset` that needs no arguments is called.
    """
    if isinstance(candidate, type):
        is_for_plant = issubclass(candidate, PlantController)
        if is_for_plant and inspect.isabstract(candidate):
            raise InputError(f"{candidate.__name__} must define control().")
        if is_for_plant and not _accepts(candidate):
            raise InputError(f"{candidate.__name__} needs arguments, so give an instance of it.")
        candidate = (
            candidate(make_env()) if _wants_env(candidate) and not is_for_plant else candidate()
        )
        check_form(candidate)
    if callable(reset := getattr(candidate, "reset", None)) and _accepts(reset):
        reset()
    return (
        InPlantUnits(candidate, interface) if isinstance(candidate, PlantController) else candidate
    )


def _accepts(function: Any, *arguments: Any) -> bool:
    try:
        inspect.signature(function).bind(*arguments)
    except (TypeError, ValueError):
        return False
    return True


def _wants_env(kind: type) -> bool:
    """Not where the first argument is an option of another name, such as `gain=0.1`."""
    if not _accepts(kind):
        return True
    first = next(iter(inspect.signature(kind).parameters.values()), None)
    if first is None or not _accepts(kind, None) or first.kind is first.VAR_POSITIONAL:
        return False
    return first.default is None or "env" in first.name.lower()


class Predicting:
    """Holds a user's `predict` to SB3's contract."""

    def __init__(self, policy: Any, **more: Callable[[], Any]) -> None:
        self._policy, self._more = policy, more

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, Any]:
        more = {name: give() for name, give in self._more.items()}
        answer = self._policy.predict(
            observation, state=state, episode_start=episode_start, deterministic=True, **more
        )
        if (
            not isinstance(answer, tuple | list)
            or len(answer) != 2
            or (np.isscalar(answer[0]) and answer[1] is not None)
        ):
            raise InputError("predict() must return a pair: the action, and a state or None.")
        return as_array(answer[0]), answer[1]


def as_array(action: Any) -> Any:
    """A tensor as an array; anything else as it is."""
    return action.detach().cpu().numpy() if hasattr(action, "detach") else action


def month_actor(policy: Any, env: Any, as_batch: bool) -> Callable[[Any], Any]:
    """From one observation of `env` to one action. `predict` gets a batch of one if `as_batch`."""
    if not has_predict(policy):
        return lambda observation: as_array(policy(observation))
    more = {}
    if "action_masks" in inspect.signature(policy.predict).parameters:
        with contextlib.suppress(AttributeError):
            more["action_masks"] = env.get_wrapper_attr("action_masks")
    predicting, state, starts = Predicting(policy, **more), None, np.ones(1, dtype=bool)

    def act(observation: Any) -> Any:
        nonlocal state, starts
        action, state = predicting.predict(
            observation[None] if as_batch else observation, state, starts
        )
        starts = np.zeros(1, dtype=bool)
        return action_array(action, (1, *env.action_space.shape))[0] if as_batch else action

    return act


class FunctionPolicy:
    """A function as a policy for a loop of one's own. Each row and month has a copy of it.

    A month starts as it does for a built-in policy. The copies stay here, not in the state.
    """

    def __init__(self, candidate: Any, env: Any, interface: Interface) -> None:
        self._snapshot, self._env, self._interface = Snapshot(candidate), env, interface
        self._rows: list[tuple[Copy, Any]] = []
        self._frame: Any = np.nan
        self._gets_state, self._months = False, 0

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, Any]:
        observations = np.atleast_2d(observation)
        starts = np.broadcast_to(np.asarray(episode_start, dtype=bool), len(observations))
        if len(self._rows) != len(observations) or (state is None and self._gets_state):
            self._rows, starts = [None] * len(observations), np.ones_like(starts)  # type: ignore[list-item]
        lags = observations[:, : FRAME_SIZE * self._interface.history]
        if not starts.all() and observations.shape[1:] == (self._interface.observation_size,):
            starts = starts | were_reset(lags, self._frame)
        self._frame, self._gets_state = lags[:, :FRAME_SIZE].copy(), state is not None

        actions = np.empty((len(observations), 2))
        for slot, row in enumerate(observations):
            try:
                if starts[slot]:
                    self._rows[slot] = self._start()
                copy, function = self._rows[slot]
                with copy:
                    actions[slot] = action_array(as_array(function(row)), (2,))
            except (Exception, SystemExit) as error:
                raise SlotError(f"{type(error).__name__}: {error}", slot) from error
        return actions.reshape(*np.shape(observation)[:-1], 2), ()

    def _start(self) -> tuple[Copy, Any]:
        copy = self._snapshot.copy(self._months)
        self._months += 1
        with copy as candidate:
            return copy, started(candidate, lambda: self._env, self._interface)
