"""The forward pass of every agent, written once for NumPy arrays and torch tensors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rawmill_gym.support.errors import check_choice, check_integer

_GAIN_SIZE = 0.06  # so that weights of the usual size make gains of the right size


@dataclass(frozen=True)
class Network:
    """A perceptron, with an optional linear path beside it and an optional memory before it.

    The weights are named `layer0.weight`, `layer0.bias` and so on, `linear.weight`, and
    `memory.weight` and `memory.bias`; each matrix is (outputs, inputs).

    Attributes:
        layers: how many, counting the output layer.
        squash: how the output is brought onto [-1, 1].
        memory: the size of a minimal gated recurrent state h, which joins the features x:
            (g, c) = tanh(W [x, h] + b),  h <- h + (1 + g) / 2 (c - h).
        scheduled: if above 0, the output is linear in so many of the first features, and the
            perceptron gives the gains.
    """

    layers: int
    activation: str = "tanh"
    squash: str = "clip"
    linear_path: bool = False
    memory: int = 0
    scheduled: int = 0

    def __post_init__(self) -> None:
        check_integer("layers", self.layers, 1, 100)
        check_choice("activation", self.activation, ("tanh", "relu"))
        check_choice("squash", self.squash, ("clip", "tanh"))
        check_integer("memory", self.memory, 0, 10_000)
        check_integer("scheduled", self.scheduled, 0)

    def forward(
        self, library: Any, weights: Mapping[str, Any], features: Any, state: Any
    ) -> tuple[Any, Any]:
        """The outputs (batch, feeds) and the next state (batch, memory), by numpy or torch."""

        def layer(name: str, inputs: Any) -> Any:
            return inputs @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]

        if self.memory:
            both = library.tanh(layer("memory", library.hstack([features, state])))
            gate, candidate = both[:, : self.memory], both[:, self.memory :]
            state = state + (1 + gate) / 2 * (candidate - state)
            features = library.hstack([features, state])
        values = features
        for index in range(self.layers - 1):
            values = layer(f"layer{index}", values)
            values = library.tanh(values) if self.activation == "tanh" else values.clip(0, None)
        values = layer(f"layer{self.layers - 1}", values)
        if self.scheduled:
            gains = _GAIN_SIZE * values.reshape(len(values), -1, self.scheduled)
            values = (gains * features[:, None, : self.scheduled]).sum(-1)
        if self.linear_path:
            values = values + features @ weights["linear.weight"].T
        return library.tanh(values) if self.squash == "tanh" else values.clip(-1, 1), state
