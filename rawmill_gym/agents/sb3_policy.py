"""A `Network` as the actor of Stable-Baselines3's PPO."""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import MlpExtractor
from torch import Tensor, nn

from rawmill_gym.agents.network import Network


class NetworkPolicy(ActorCriticPolicy):
    """Its exploration keeps its size: a mill that is no longer probed looks like any other."""

    def __init__(
        self, *arguments: Any, network: Network, weights: dict[str, Tensor], **keywords: Any
    ) -> None:
        self._actor_parts = network, weights
        super().__init__(*arguments, **keywords)
        self.action_net = nn.Identity()
        self.log_std.requires_grad_(False)

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = MlpExtractor(self.features_dim, self.net_arch, self.activation_fn)
        self.mlp_extractor.policy_net = nn.Sequential(Actor(*self._actor_parts))


class Actor(nn.Module):
    def __init__(self, network: Network, weights: dict[str, Tensor]) -> None:
        super().__init__()
        self._network = network
        self.weights = {name: nn.Parameter(values) for name, values in weights.items()}
        self._registered = nn.ParameterList(self.weights.values())

    def forward(self, features: Tensor) -> Any:
        return self._network.forward(torch, self.weights, features, None)[0]
