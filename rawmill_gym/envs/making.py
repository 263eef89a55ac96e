"""Making batches of envs, and finding the mill inside whatever wraps it."""

from typing import TYPE_CHECKING, Any, cast

import gymnasium as gym
import numpy as np

from rawmill_gym.envs.settings import Settings
from rawmill_gym.support.errors import InputError, import_extra
from rawmill_gym.support.types import Array

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

    from rawmill_gym.envs.vector import RawMillVectorEnv


def make_batch(env_id: str, num_envs: int, **keywords: Any) -> "RawMillVectorEnv":
    """The native vector env of `env_id`."""
    return cast("RawMillVectorEnv", gym.make_vec(env_id, num_envs, **keywords))


def make_sb3_env(
    env_id: str = "RawMill-v0", num_envs: int = 1, seed: int | None = None, **keywords: Any
) -> "VecEnv":
    """The native vector env as a monitored SB3 `VecEnv`, far faster than `make_vec_env`'s.

    `keywords` are the env's. It needs the `agents` extra.
    """
    import_extra("stable_baselines3", "agents")
    from stable_baselines3.common.vec_env import VecMonitor

    from rawmill_gym.envs.sb3 import MillVecEnv

    envs = MillVecEnv(make_batch(env_id, num_envs, autoreset_mode="SameStep", **keywords))
    if seed is not None:
        envs.seed(seed)
    return VecMonitor(envs)


def settings_of(env: Any) -> Settings:
    """The settings of a mill env: single or vector, wrapped or not, Gymnasium's or SB3's."""
    inner = getattr(env, "unwrapped", env)
    settings = getattr(inner, "settings", None)
    if settings is None and hasattr(inner, "get_attr"):
        try:
            settings = inner.get_attr("settings")[0]
        except AttributeError:
            settings = None
    if not isinstance(settings, Settings):
        raise InputError(
            f"Expected a rawmill-gym env, such as gym.make('RawMill-v0'), not {env!r}."
        )
    return settings


def reveal(env: Any) -> dict[str, Array]:
    """The hidden state of the coming step in any env that `settings_of` takes, each (batch,)."""
    inner = getattr(env, "unwrapped", env)
    inner = getattr(inner, "vector_env", inner)
    if hasattr(inner, "reveal"):
        return inner.reveal()
    states = inner.env_method("reveal") if hasattr(inner, "env_method") else inner.call("reveal")
    return {key: np.concatenate([state[key] for state in states]) for key in states[0]}


def check_unaltered(env: Any) -> None:
    """Refuse wrappers that change observations or actions, which a policy could not know of."""
    interface = settings_of(env).interface
    seen, asked = (
        getattr(env, f"single_{kind}_space", None) or getattr(env, f"{kind}_space")
        for kind in ("observation", "action")
    )
    only_clips = (
        asked.shape == (interface.action_size,) and np.isinf(getattr(asked, "high", 0)).all()
    )
    if (
        seen != interface.observation_space()
        or getattr(env, "norm_obs", hasattr(env, "obs_rms"))  # normalising may keep the space
        or not (only_clips or asked == interface.action_space())
    ):
        raise InputError(
            f"{env} changes the mill's observations or actions. Built-in policies need them as "
            "they are: use the env without that wrapper."
        )
