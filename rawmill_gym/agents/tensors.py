"""The mills and the networks on torch tensors, so that gradients pass through the one simulator."""

import itertools
from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any

import torch
from torch import Tensor

from rawmill_gym.agents.learner import Lesson
from rawmill_gym.process.arithmetic import OBSERVATION_BOUND, DelayLine, Layout, Window
from rawmill_gym.support.types import Array


class _TensorDelayLine:
    def __init__(self, value: Tensor, length: int) -> None:
        self._values = deque([value] * length, maxlen=length)

    def push(self, value: Tensor) -> None:
        self._values.appendleft(value)

    def convolve(self, taps: Tensor) -> Tensor:
        return (taps * torch.stack(list(itertools.islice(self._values, len(taps))))).sum(dim=0)


class _TensorWindow:
    def __init__(self, layout: Layout, sample: Mapping[str, Tensor]) -> None:
        self._keys, *scaling = zip(*layout.frame, *layout.extras, strict=True)
        self._centres, self._scales = torch.tensor(scaling, dtype=torch.float32)
        self._frames, self._width = deque[Tensor](maxlen=layout.lags), len(layout.frame)
        self.push(sample)
        self._frames *= layout.lags

    def push(self, sample: Mapping[str, Tensor]) -> None:
        values = (torch.stack([sample[k] for k in self._keys], 1) - self._centres) / self._scales
        values = values.clamp(-OBSERVATION_BOUND, OBSERVATION_BOUND)
        self._frames.appendleft(values[:, : self._width])
        self._extras = values[:, self._width :]

    def vector(self) -> Tensor:
        return torch.hstack([*self._frames, self._extras])


class TensorArithmetic:
    """A batch of months, in float32 tensors."""

    def rows(self, block: Array) -> Iterable[Any]:
        return torch.tensor(block, dtype=torch.float32).unbind()

    def clip(self, value: Tensor, low: float, high: float) -> Tensor:
        return value.clamp(low, high)

    def delay_line(self, value: Tensor, length: int) -> DelayLine:
        return _TensorDelayLine(value, length)

    def ranges(self, table: Array) -> Any:
        return self.rows(table[..., None])

    def saturate(self, centres: Tensor, actions: Tensor, ranges: Any) -> Tensor:
        scales, lows, highs = ranges
        return (centres + scales * actions).clamp(lows, highs)

    def window(self, layout: Layout, sample: Mapping[str, Any]) -> Window:
        return _TensorWindow(layout, sample)


def initial_weights(lesson: Lesson) -> dict[str, Tensor]:
    """The output starts near 0, so the first policy holds the feed and is stable."""
    network, features, hidden = lesson.network, lesson.wiring.size, lesson.recipe.hidden
    generator, memory = torch.Generator().manual_seed(lesson.seed), network.memory
    feeds = len(lesson.wiring.scaling.feeds)
    weights = (
        {"linear.weight": torch.zeros(feeds, features + memory)} if network.linear_path else {}
    )
    sizes = [features + memory, *hidden, feeds * max(network.scheduled, 1)]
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
