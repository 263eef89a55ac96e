"""The wrappers of an env that a policy was trained on, taken off to go around another."""

import contextlib
import copy
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np

from rawmill_gym.agents.lens import Scaled, scaling_of
from rawmill_gym.agents.scaled_envs import ScaledEnv
from rawmill_gym.benchmark.policies.own.copies import Copy, Snapshot
from rawmill_gym.envs.base import MillEnvBase
from rawmill_gym.envs.constraint import ConstraintCost
from rawmill_gym.envs.labels import Label, ancestors, is_passive, is_reworked, label_of, name_of
from rawmill_gym.support.errors import InputError

HOW_TO_GIVE = (
    "wrappers= (on the command line, --wrappers file.py:name) a function that wraps one env as "
    "in training"
)


@dataclass
class Stack:
    """Wrappers without their env.

    Attributes:
        layers: from the innermost on. Each takes an env, and gives the next or a `Copy` of it.
        names: of the wrappers that are not passive.
        label: of the env that they came off, if it could be reached.
        is_whole: false if other processes hold the env, and with it any wrappers of their own.
        statistics: of each normalising wrapper, with the label of the env that gave them.
    """

    layers: list[Callable[[Any], Any]] = field(default_factory=list)
    names: set[str] = field(default_factory=set)
    label: Label | None = None
    is_whole: bool = True
    statistics: list[tuple[Any, Label | None]] = field(default_factory=list)

    @contextlib.contextmanager
    def around(self, env: gym.Env[Any, Any]) -> Iterator[gym.Env[Any, Any]]:
        """New wrappers around a single env. Those that normalise learn no more."""
        with contextlib.ExitStack() as copies:
            for layer in self.layers:
                made = layer(env)
                env = copies.enter_context(made) if isinstance(made, Copy) else made
            env = env if isinstance(env, gym.Env) else _OnlySlot(env)
            for wrapper in _chain(env):
                if hasattr(wrapper, "update_running_mean"):
                    wrapper.update_running_mean = False
            yield env


def is_env(thing: Any) -> bool:
    return isinstance(thing, gym.Env | gym.vector.VectorEnv) or "VecEnv" in ancestors(thing)


def stack_of(env: Any) -> Stack:
    """The wrappers of a Gymnasium env, single or vector, or of an SB3 `VecEnv`."""
    stack = Stack()
    while inner := _inside_batch_wrapper(env):
        if not (is_passive(env) or "VectorRewardWrapper" in ancestors(env)):
            stack.layers.insert(0, _for_one_env(env))
            _count(stack, env)
        env = inner
    if hasattr(env, "envs") and not isinstance(env, gym.Env):
        env = env.envs[0]
    if "MillVecEnv" in ancestors(env):
        env = env.vector_env
    if {"SubprocVecEnv", "AsyncVectorEnv"} & ancestors(env):
        stack.is_whole = False
        if not env.closed and (not hasattr(env, "has_attr") or env.has_attr("label")):
            stack.label = env.get_attr("label")[0]
        return stack

    mill = getattr(env, "unwrapped", env)
    if not isinstance(mill, MillEnvBase) or is_reworked(mill):
        raise InputError(
            f"Its env, {type(mill).__name__}, has a step or reset that is not this package's. "
            f"Write what it does as Gymnasium wrappers, and give {HOW_TO_GIVE}."
        )
    stack.label = mill.label
    if active := [wrapper for wrapper in _chain(env) if not is_passive(wrapper)]:
        stack.layers.insert(0, _copier(env, mill))
        for wrapper in active:
            _count(stack, wrapper)
    return stack


def as_batch(env: Any) -> Any:
    """A single env as an SB3 `VecEnv` of one slot, which is never reset behind one's back."""
    if not isinstance(env, gym.Env):
        return env
    from stable_baselines3.common.vec_env import DummyVecEnv

    return DummyVecEnv([lambda: _Endless(env)])


def _chain(env: Any) -> Iterator[Any]:
    while isinstance(env, gym.Wrapper | _OnlySlot):
        yield env
        env = env.env


def _inside_batch_wrapper(env: Any) -> Any:
    if isinstance(env, gym.vector.VectorWrapper):
        return env.env
    return env.venv if "VecEnvWrapper" in ancestors(env) else None


def _count(stack: Stack, wrapper: Any) -> None:
    stack.names.add(name_of(wrapper))
    if hasattr(moments := vars(wrapper).get("obs_rms"), "count"):
        is_sb3s = "VecNormalize" in ancestors(wrapper)
        stack.statistics.append((moments, label_of(wrapper.action_space) if is_sb3s else None))


def _copier(env: Any, mill: Any) -> Callable[[Any], Any]:
    """Passive wrappers stay behind: they write files, and end months that are to go on."""

    def is_skipped(thing: Any) -> bool:
        is_wrapper = isinstance(thing, gym.Wrapper)
        return is_wrapper and is_passive(thing) and not isinstance(thing, ConstraintCost)

    try:
        snapshot = Snapshot(env, socket=mill, skip=is_skipped)
    except Exception as error:
        raise InputError(
            f"The wrappers of {env} cannot be copied for each month ({error!r}). Mend the "
            "__getstate__ or __reduce__ that fails."
        ) from error
    return lambda inner: snapshot.copy(plug=inner)


def _for_one_env(wrapper: Any) -> Callable[[Any], Any]:
    """What does to a single env what `wrapper` does to each env of its batch."""
    kinds = ancestors(wrapper)
    if name_of(wrapper) == Scaled.public_name:
        space = wrapper.single_action_space if "VectorWrapper" in kinds else wrapper.action_space
        return functools.partial(ScaledEnv, scaling=scaling_of(space))
    if "VecNormalize" in kinds:
        return functools.partial(_normalised, wrapper)
    if type(wrapper).__name__ == "VecFrameStack":
        return functools.partial(_stacked, wrapper)
    if "VecEnvWrapper" in kinds and (
        wrapper.num_envs == 1 or type(wrapper).__module__.startswith("stable_baselines3")
    ):
        return functools.partial(_rebuilt, wrapper, Snapshot(vars(wrapper), wrapper.venv))
    if "VectorizeTransformObservation" in kinds:
        space = wrapper.single_observation_space
        return lambda env: gym.wrappers.TransformObservation(
            env, wrapper.wrapper.observation, space
        )
    if "VectorizeTransformAction" in kinds:
        space = wrapper.single_action_space
        return lambda env: gym.wrappers.TransformAction(env, wrapper.wrapper.action, space)
    if type(wrapper) is gym.wrappers.vector.NormalizeObservation:
        return functools.partial(_normalised_single, wrapper)
    raise InputError(
        f"{type(wrapper).__name__} wraps a batch of {wrapper.num_envs} envs, but each month is "
        f"played alone. Give {HOW_TO_GIVE}."
    )


def _normalised(trained: Any, env: Any) -> Any:
    frozen = copy.copy(trained)  # which leaves its env behind
    frozen.set_venv(as_batch(env))
    frozen.training = frozen.norm_reward = False
    return frozen


def _normalised_single(trained: Any, env: Any) -> Any:
    frozen = gym.wrappers.NormalizeObservation(env, trained.epsilon)
    frozen.obs_rms = trained.obs_rms
    return frozen


def _stacked(trained: Any, env: Any) -> Any:
    def order(frames: Any) -> Any:
        if parts := getattr(frames, "sub_stacked_observations", None):
            return {key: order(part) for key, part in parts.items()}
        return "first" if frames.channels_first else "last"

    return type(trained)(as_batch(env), trained.stacked_obs.n_stack, order(trained.stacked_obs))


def _rebuilt(trained: Any, attributes: Snapshot, env: Any) -> Any:
    wrapper = object.__new__(type(trained))
    vars(wrapper).update(attributes.copy(plug=as_batch(env)).root, num_envs=1)
    return wrapper


class _Endless(gym.Wrapper[Any, Any, Any, Any]):
    def step(self, action: Any) -> Any:
        observation, reward, _, _, info = self.env.step(action)
        return observation, reward, False, False, info


class _OnlySlot(gym.Env[Any, Any]):
    """An SB3 `VecEnv` of one slot as a single env."""

    def __init__(self, envs: Any) -> None:
        self._envs, [self.env] = envs, envs.unwrapped.envs
        self.observation_space, self.action_space = envs.observation_space, envs.action_space

    @property
    def unwrapped(self) -> Any:
        return self.env.unwrapped

    def get_wrapper_attr(self, name: str) -> Any:
        return self.env.get_wrapper_attr(name)

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        if seed is not None:
            self._envs.seed(seed)
        return _first(self._envs.reset()), self._envs.unwrapped.reset_infos[0]

    def step(self, action: Any) -> Any:
        observations, [reward], _, [info] = self._envs.step(np.asarray(action)[None])
        return _first(observations), reward, False, False, info


def _first(batch: Any) -> Any:
    return {key: part[0] for key, part in batch.items()} if isinstance(batch, dict) else batch[0]
