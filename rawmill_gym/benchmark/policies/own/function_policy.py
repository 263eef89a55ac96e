"""What `make_policy` makes of a user's function or file, for a loop of their own."""

import copy
from typing import Any

import numpy as np

from rawmill_gym.baselines.controller import were_reset
from rawmill_gym.benchmark.policies.own.calling import as_array, started
from rawmill_gym.benchmark.policies.own.copies import Snapshot
from rawmill_gym.benchmark.policies.own.modules import Neighbourhood
from rawmill_gym.envs.base import action_array
from rawmill_gym.envs.making import settings_of
from rawmill_gym.envs.rollout import Policy, SlotError
from rawmill_gym.support.types import Array


class FunctionPolicy:
    """Each row and month has a copy of the function, which stays here and not in the state.

    A month starts as it does for a built-in policy.
    """

    def __init__(self, candidate: Any, env: Any) -> None:
        self.__name__ = getattr(candidate, "__name__", type(candidate).__name__)
        self.interface, self._candidate, self._env = settings_of(env).interface, candidate, env
        self._rows: list[Any] = []
        self._frame: Any = np.nan
        self._gets_state, self._months = False, 0

    def __getstate__(self) -> dict[str, Any]:
        """A copy of the policy starts its months anew."""
        return vars(self) | {"_rows": []}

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
            self._rows, starts = [None] * len(observations), np.ones_like(starts)
        if observations.shape[1:] == (self.interface.observation_size,):
            lags = self.interface.lags(observations)
            starts = starts if starts.all() else starts | were_reset(lags, self._frame)
            self._frame = lags[:, 0].copy()
        self._gets_state = state is not None

        actions = np.empty((len(observations), self.interface.action_size))
        snapshot = Snapshot(self._candidate) if starts.any() else None
        for slot, row in enumerate(observations):
            try:
                if snapshot and starts[slot]:
                    self._rows[slot] = self._start(snapshot)
                own, function = self._rows[slot]
                with own:
                    actions[slot] = action_array(as_array(function(row)), actions.shape[1:])
            except (Exception, SystemExit) as error:
                raise SlotError(f"{type(error).__name__}: {error}", slot) from error
        return actions.reshape(*np.shape(observation)[:-1], -1), ()

    def _start(self, snapshot: Snapshot) -> tuple[Any, Any]:
        own = snapshot.copy(self._months)
        self._months += 1
        with own as candidate:
            return own, started(candidate, lambda: self._env, self.interface)


class FilePolicy:
    """A policy from a file, whose calls find that file's own neighbours."""

    def __init__(self, policy: Policy, name: str, neighbourhood: Neighbourhood) -> None:
        self.__name__, self._policy, self._neighbourhood = name, policy, neighbourhood

    def predict(self, *arguments: Any, **keywords: Any) -> tuple[Array, Any]:
        with self._neighbourhood:
            return self._policy.predict(*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._policy, name)

    def __deepcopy__(self, memo: dict[int, Any]) -> "FilePolicy":
        return FilePolicy(copy.deepcopy(self._policy, memo), self.__name__, self._neighbourhood)
