"""The vector env as a Stable-Baselines3 `VecEnv`."""

from time import time_ns
from typing import Any

import numpy as np
from gymnasium import Wrapper
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from rawmill_gym.envs.vector import RawMillVectorEnv
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array

_BATCH_ONLY = ("step", "fork")


class _Slot:
    """One slot, as `get_attr` and `env_method` would find a single env."""

    def __init__(self, envs: RawMillVectorEnv, index: int) -> None:
        self._envs, self._index = envs, index
        self.observation_space = envs.single_observation_space
        self.action_space = envs.single_action_space

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # also what copying asks for, before there is an `_envs`
            raise AttributeError(name)
        return getattr(self._envs, name)

    def get_wrapper_attr(self, name: str) -> Any:
        return getattr(self, name)

    def has_wrapper_attr(self, name: str) -> bool:
        return hasattr(self, name)

    @property
    def np_random_seed(self) -> int:
        return self._envs.slot_seed(self._index)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        alone = np.arange(self._envs.num_envs) == self._index
        observations, info = self._envs.reset(
            seed=[seed] * len(alone), options={**(options or {}), "reset_mask": alone}
        )
        return observations[self._index], _per_slot(self._envs, info)[self._index]

    def render(self) -> Any:
        return self._envs.render_slot(self._index)

    def reveal(self) -> dict[str, Array]:
        return {key: values[[self._index]] for key, values in self._envs.reveal().items()}

    def signal(self, key: str) -> float:
        return float(self._envs.signal(key)[self._index])


class MillVecEnv(VecEnv):
    """Adapts a vector env made with same-step autoreset, which is what SB3 expects."""

    def __init__(self, envs: RawMillVectorEnv) -> None:
        self.vector_env = envs
        self._slots = [_Slot(envs, index) for index in range(envs.num_envs)]
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Array:
        observations, info = self.vector_env.reset_slots(self._seeds, self._options)
        self.reset_infos = _per_slot(self.vector_env, info)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, truncated, info = self.vector_env.step(self._actions)
        infos, self.vector_env.label["used"] = _per_slot(self.vector_env, info), time_ns()
        if truncated.any():
            finals = _per_slot(self.vector_env, info["final_info"])
            for slot in np.flatnonzero(truncated):
                self.reset_infos[slot] = infos[slot]
                infos[slot] = finals[slot] | {"terminal_observation": info["final_obs"][slot]}
        for slot_info, is_over in zip(infos, truncated.tolist(), strict=True):
            slot_info["TimeLimit.truncated"] = is_over
        return observations, rewards.astype(np.float32), truncated, infos

    def close(self) -> None:
        self.vector_env.close()

    def get_images(self) -> list[Array | None]:
        return list(self.vector_env.render() or [None] * self.num_envs)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(slot, attr_name) for slot in self._chosen(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        slots = self._chosen(indices)
        if not hasattr(self.vector_env, attr_name):  # the caller's own
            for slot in slots:
                setattr(slot, attr_name, value)
        elif len(set(slots)) == self.num_envs:
            setattr(self.vector_env, attr_name, value)
        else:
            raise InputError(f"All slots share {attr_name}, so indices must be None.")

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        if method_name in _BATCH_ONLY:
            raise InputError(
                f"The slots of make_sb3_env move as one batch, so none can {method_name} alone. "
                "Use Stable-Baselines3's make_vec_env for that."
            )
        return [method(*arguments, **keywords) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(
        self, wrapper_class: type[Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _chosen(self, indices: VecEnvIndices) -> list[_Slot]:
        return [self._slots[index] for index in self._get_indices(indices)]


def _per_slot(envs: RawMillVectorEnv, info: dict[str, Any]) -> list[dict[str, Any]]:
    keys = envs.settings.interface.info_keys
    rows = np.transpose([info[key] for key in keys]).tolist()
    return [dict(zip(keys, row, strict=True)) for row in rows]
