"""A lens on Stable-Baselines3's form of the native vector env."""

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from rawmill_gym.agents.lens import Lens, Scaled
from rawmill_gym.support.types import Array


class ScaledVecEnv(Scaled, VecEnvWrapper):
    """What `scale_for_learning` makes of `make_sb3_env`, and what the package's agents train on."""

    def __init__(self, envs: VecEnv, lens: Lens) -> None:
        super().__init__(envs, lens.observation_space, lens.action_space)
        self._lens = lens

    def reset(self) -> Array:
        return self._lens.features(self.venv.reset(), starting=True)

    def step_async(self, actions: Array) -> None:
        self.venv.step_async(self._lens.actions(actions))

    def step_wait(self) -> VecEnvStepReturn:
        lens = self._lens
        observations, rewards, dones, infos = self.venv.step_wait()
        if ended := [infos[slot] for slot in np.flatnonzero(dones)]:
            finals = np.stack([info["terminal_observation"] for info in ended])
            for info, features in zip(ended, lens.features(finals, starting=False), strict=True):
                info["terminal_observation"] = features
        return lens.features(observations, bool(ended)), lens.rewards(rewards), dones, infos
