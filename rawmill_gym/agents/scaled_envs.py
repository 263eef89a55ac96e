"""The scaling that the package's agents learn with, as a wrapper for any library."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from rawmill_gym.agents.agent import Wiring
from rawmill_gym.agents.lens import Lens, Scaled
from rawmill_gym.agents.scaling import Scaling
from rawmill_gym.envs.base import action_array
from rawmill_gym.envs.making import check_unaltered
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array


def scale_for_learning(env: Any) -> Any:
    """Wrap an env as the package's own agents meet it, so that any library starts level with them.

    - Observations: deviations in half bands, the newest feeds from the operating point, older
      feeds from the newest, and signals over their size under `pid`; all within 10 either way.
    - Actions: increments on [-1, 1], of which 1 shifts the feed's own modulus by 2.5 half bands,
      or by 5 on the `silo` track.
    - Rewards: the env's own becomes about -0.2 a step under `pid`, with the moduli weighed as
      the score weighs them. A reward function of one's own stays as it is.

    Args:
        env: from `gym.make`, `gym.make_vec` or `make_sb3_env`. The result is of the same kind.

    >>> env = scale_for_learning(gym.make("rawmill_gym:RawMill-v0"))
    >>> env.observation_space.shape, env.action_space.shape
    ((32,), (2,))
    """
    check_unaltered(env)
    if isinstance(env, gym.Env):
        return ScaledEnv(env)
    mill = getattr(env.unwrapped, "vector_env", env.unwrapped)
    if not isinstance(mill, VectorEnv) or not hasattr(mill, "settings"):
        raise InputError(
            f"{env} is a batch of separate envs. Give scale_for_learning each of them, as in "
            "make_vec_env(ID, N, wrapper_class=scale_for_learning)."
        )
    if isinstance(env, VectorEnv):
        return ScaledVectorEnv(env)
    from rawmill_gym.agents.scaled_sb3 import ScaledVecEnv  # needs the agents extra

    return ScaledVecEnv(env, Lens.measured(mill))


class ScaledEnv(Scaled, gym.Wrapper[Array, Array, Array, Array], gym.utils.RecordConstructorArgs):
    """One env. With the `scaling` of a trained model it serves to run that, and leaves rewards."""

    def __init__(self, env: gym.Env[Array, Array], scaling: Scaling | None = None) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        mill = env.unwrapped
        self._lens = Lens.measured(mill) if scaling is None else Lens(mill, Wiring(scaling))
        self.observation_space = self._lens.observation_space
        self.action_space = self._lens.action_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._lens.features(observation[None], starting=True)[0], info

    def step(self, action: Array) -> tuple[Array, SupportsFloat, bool, bool, dict[str, Any]]:
        lens = self._lens
        [action] = lens.actions(action_array(action, self.action_space.shape or ())[None])
        observation, reward, terminated, truncated, info = self.env.step(action)
        [features] = lens.features(observation[None], starting=False)
        return features, float(lens.rewards(reward)), terminated, truncated, info


class ScaledVectorEnv(Scaled, VectorWrapper):
    """The native vector env, under any autoreset mode."""

    def __init__(self, env: VectorEnv[Array, Array, Array]) -> None:
        super().__init__(env)
        self._lens = lens = Lens.measured(env.unwrapped)
        self.single_observation_space = lens.observation_space
        self.single_action_space = lens.action_space
        self.observation_space = batch_space(lens.observation_space, env.num_envs)
        self.action_space = batch_space(lens.action_space, env.num_envs)

    def reset(self, **keywords: Any) -> tuple[Array, dict[str, Any]]:
        observations, info = self.env.reset(**keywords)
        return self._lens.features(observations, starting=True), info

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        lens = self._lens
        actions = lens.actions(action_array(actions, self.action_space.shape or ()))
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        for slot in np.flatnonzero(info.get("_final_obs", False)):
            [info["final_obs"][slot]] = lens.features(info["final_obs"][slot][None], starting=False)
        features = lens.features(observations, starting=False)
        return features, lens.rewards(rewards), terminated, truncated, info
