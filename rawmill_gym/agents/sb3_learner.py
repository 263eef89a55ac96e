"""PPO, SAC and TD3 from Stable-Baselines3, on an agent's features and increments."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise

from rawmill_gym.agents.agent import Agent
from rawmill_gym.agents.learner import Lesson, RelativeGoal
from rawmill_gym.agents.lens import Lens
from rawmill_gym.agents.network import Network
from rawmill_gym.agents.sb3_policy import NetworkPolicy
from rawmill_gym.agents.scaled_sb3 import ScaledVecEnv
from rawmill_gym.agents.tensors import as_arrays, initial_weights
from rawmill_gym.envs.sb3 import MillVecEnv

_WARM_UP_PERIODS = 20
_CRITIC = [64, 64]


class SB3Learner:
    """After a resumption, SAC and TD3 refill their replay buffer, which is not stored."""

    def __init__(self, lesson: Lesson) -> None:
        self._lesson = lesson
        track = lesson.track.changed(action_mode="percent", autoreset_mode="SameStep")
        envs = track.make(lesson.recipe.envs)
        envs.plan_steps(lesson.recipe.steps / lesson.recipe.envs)
        lens = Lens(
            envs, lesson.wiring, RelativeGoal(lesson.goal) if lesson.is_relative else lesson.goal
        )
        self.model = self._build(ScaledVecEnv(MillVecEnv(envs), lens))
        self.model.set_logger(Logger(None, []))
        self.model.num_timesteps = lesson.steps_done
        self.model.get_env().seed(lesson.first_env_seed)

    @property
    def steps(self) -> int:
        return int(self.model.num_timesteps)

    def learn_until(self, steps: int) -> None:
        self.model.learn(steps - self.steps, log_interval=None, reset_num_timesteps=False)

    def export(self) -> Agent:
        policy, algorithm = self.model.policy, self._lesson.recipe.algorithm
        if isinstance(policy, NetworkPolicy):
            actor: Any = policy.mlp_extractor.policy_net[0]
            return Agent(self._lesson.wiring, self._lesson.network, as_arrays(actor.weights))
        if algorithm == "ppo":
            modules = [*policy.mlp_extractor.policy_net, policy.action_net]
        elif algorithm == "sac":
            modules = [*policy.actor.latent_pi, policy.actor.mu]
        else:
            modules = list(policy.actor.mu)
        layers = [module for module in modules if isinstance(module, torch.nn.Linear)]
        weights = {
            f"layer{index}.{name}": values.detach().numpy().copy()
            for index, layer in enumerate(layers)
            for name, values in layer.named_parameters()
        }
        shape = ("tanh", "clip") if algorithm == "ppo" else ("relu", "tanh")
        return Agent(self._lesson.wiring, Network(len(layers), *shape), weights)

    def state(self) -> dict[str, Any]:
        entropy = getattr(self.model, "log_ent_coef", None)
        return {"parameters": self.model.get_parameters(), "entropy": entropy}

    def restore(self, state: dict[str, Any]) -> None:
        self.model.set_parameters(state["parameters"])
        if state["entropy"] is not None:
            self.model.log_ent_coef.data.copy_(state["entropy"])

    def _steps_so_far(self) -> int:
        # SB3 asks for the learning rate while the model is still being built.
        return self.steps if hasattr(self, "model") else self._lesson.steps_done

    def _build(self, envs: ScaledVecEnv) -> Any:
        lesson, recipe = self._lesson, self._lesson.recipe
        options = dict(recipe.options)
        policy: dict[str, Any] = {
            "net_arch": {"pi": list(recipe.hidden), "vf": _CRITIC, "qf": _CRITIC},
            "optimizer_kwargs": {"fused": True},
        }
        common: dict[str, Any] = {
            "env": envs,
            "policy": "MlpPolicy",
            "policy_kwargs": policy,
            "learning_rate": lambda _: lesson.learning_rate(self._steps_so_far()),
            "seed": lesson.first_env_seed,
            "device": "cpu",
        }
        if recipe.adaptive:
            policy |= {"network": lesson.network, "weights": initial_weights(lesson)}
            common["policy"] = NetworkPolicy
        if recipe.algorithm == "ppo":
            policy["log_std_init"] = options.pop("log_std_init")
            return PPO(n_steps=recipe.rollout, **common, **options)
        warm_up = (
            0 if lesson.steps_done else min(_WARM_UP_PERIODS * recipe.envs, recipe.steps // 10)
        )
        options |= {"train_freq": recipe.rollout, "learning_starts": warm_up}
        if recipe.algorithm == "sac":
            return SAC(ent_coef="auto_0.05", **common, **options)
        sizes = np.full(len(lesson.wiring.scaling.feeds), options.pop("noise"))
        noise = NormalActionNoise(0 * sizes, sizes)
        model = TD3(action_noise=noise, **common, **options)
        for actor in (model.actor, model.actor_target):  # start by holding the feed
            for values in actor.mu[-2].parameters():
                values.data.zero_()
        return model
