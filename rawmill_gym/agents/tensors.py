"""The mills and the networks on torch tensors, so that gradients pass through the one simulator."""

import itertools
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

import torch
from torch import Tensor

from rawmill_gym.agents.network import Network
from rawmill_gym.process.arithmetic import DelayLine, Window
from rawmill_gym.support.types import Array


class _TensorDelayLine:
    def __init__(self, value: Tensor, length: int) -> None:
        self._values = deque([value] * length, maxlen=length)

    def push(self, value: Tensor) -> None:
        self._values.appendleft(value)

    def convolve(self, taps: Tensor) -> Tensor:
        return (taps * torch.stack(list(itertools.islice(self._values, len(taps))))).sum(dim=0)


class _TensorWindow:
    def __init__(self, frame: Sequence[Tensor], lags: int) -> None:
        self._frames = deque([torch.stack(list(frame), dim=1)] * lags, maxlen=lags)

    def push(self, lsf: Tensor, sm: Tensor, limestone: Tensor, additive: Tensor) -> None:
        self._frames.appendleft(torch.stack([lsf, sm, limestone, additive], dim=1))

    def followed_by(self, extras: list[Tensor]) -> Tensor:
        return torch.column_stack([*self._frames, *extras])


class TensorArithmetic:
    """A batch of months, in float32 tensors."""

    def rows(self, block: Array) -> Iterable[Any]:
        return torch.tensor(block, dtype=torch.float32).unbind()

    def clip(self, value: Tensor, low: float, high: float) -> Tensor:
        return value.clamp(low, high)

    def delay_line(self, value: Tensor, length: int) -> DelayLine:
        return _TensorDelayLine(value, length)

    def window(self, frame: Sequence[Tensor], lags: int) -> Window:
        return _TensorWindow(frame, lags)


def initial_weights(
    network: Network, features: int, hidden: tuple[int, ...], seed: int
) -> dict[str, Tensor]:
    """The output starts near 0, so the first policy holds the feed and is stable."""
    generator, memory = torch.Generator().manual_seed(seed), network.memory
    weights = {"linear.weight": torch.zeros(2, features + memory)} if network.linear_path else {}
    sizes = [features + memory, *hidden, 2 * max(network.scheduled, 1)]
    shapes = {f"layer{index}": pair[::-1] for index, pair in enumerate(itertools.pairwise(sizes))}
    if memory:
        shapes["memory"] = (2 * memory, features + memory)
    for name, (outputs, inputs) in shapes.items():
        size = (0.01 if name == f"layer{len(hidden)}" else 0.5) / inputs**0.5
        weights[f"{name}.weight"] = size * torch.randn(outputs, inputs, generator=generator)
        weights[f"{name}.bias"] = torch.zeros(outputs)
    if memory:
        weights["memory.bias"][:memory] = torch.linspace(-2, 0, memory)  # from 50 periods to 2
    return {name: values.requires_grad_() for name, values in weights.items()}


def as_arrays(weights: dict[str, Any]) -> dict[str, Array]:
    return {name: values.detach().numpy().copy() for name, values in weights.items()}


def forget_gradients(holder: Any) -> Any:
    """Cut every tensor in an episode loose from its past, so that the month can go on."""
    if isinstance(holder, Tensor):
        return holder.detach() if holder.requires_grad else holder
    if isinstance(holder, dict):
        holder.update({key: forget_gradients(value) for key, value in holder.items()})
    elif isinstance(holder, list | deque):
        for index, value in enumerate(list(holder)):
            holder[index] = forget_gradients(value)
    elif type(holder) is tuple:
        return tuple(map(forget_gradients, holder))
    elif _is_changing_part(holder):
        forget_gradients(vars(holder))
    return holder


def _is_changing_part(holder: Any) -> bool:
    frozen = getattr(getattr(holder, "__dataclass_params__", None), "frozen", False)
    ours = type(holder).__module__.startswith("rawmill_gym.")
    return ours and hasattr(holder, "__dict__") and not frozen
