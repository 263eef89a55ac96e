"""What an env writes on its spaces, so that a saved model knows how it was trained.

Stable-Baselines3 stores both spaces in every zip, and nothing else of the env. The label is a
plain dictionary, so such a zip opens without this package.
"""

import inspect
import secrets
from collections.abc import Iterator
from typing import Any, TypeAlias

import gymnasium as gym

from rawmill_gym.envs.interface import Interface

Label: TypeAlias = dict[str, Any]
"""A token for the `env`; its keywords `action_mode`, `history`, `sample_hours` and `bands` (None
unless given); the keys of its extra `signals`; and the `wrappers` that are not passive, each with
whether it surely alters observations or actions. `wrappers` is None until the first reset.
`used` is when the env last ran, in ns, which shows if a model has since been trained elsewhere."""

_ATTRIBUTE, _VERSION = "rawmill_label", 1
_LIBRARIES = ("gymnasium", "stable_baselines3", "rawmill_gym")
_PASSIVE = {
    *("Autoreset", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "DictInfoToList"),
    *("Monitor", "RecordEpisodeStatistics", "VecMonitor", "VecCheckNan"),
    *("HumanRendering", "RecordVideo", "RenderCollection", "VecVideoRecorder"),
    *("NormalizeReward", "ConstraintCost", "_Endless"),
}
_ALTERING = {
    *("ObservationWrapper", "ActionWrapper", "VectorObservationWrapper", "VectorActionWrapper"),
    *("FrameStackObservation", "VecFrameStack", "VecNormalize", "Scaled"),
}
_WRAPPERS = {"Wrapper", "VectorWrapper", "VecEnvWrapper"}


def new_label(interface: Interface, has_own_bands: bool) -> Label:
    return {
        "version": _VERSION,
        "env": secrets.token_hex(8),
        "action_mode": interface.action_mode,
        "history": interface.history,
        "bands": interface.specification.bands if has_own_bands else None,
        "sample_hours": interface.sample_hours,
        "signals": [channel.key for channel in interface.extras],
        "wrappers": None,
        "used": 0,
    }


def labelled(space: gym.spaces.Box, label: Label) -> gym.spaces.Box:
    setattr(space, _ATTRIBUTE, label)
    return space


def label_of(space: Any) -> Label | None:
    """None for a space that a wrapper made, or that a release without labels did."""
    return getattr(space, _ATTRIBUTE, None)


def is_passive(wrapper: Any) -> bool:
    """Whether a wrapper is known to pass observations and actions through as they are."""
    kind = type(wrapper)
    if isinstance(wrapper, gym.RewardWrapper):
        return kind.step is gym.RewardWrapper.step and kind.reset is gym.RewardWrapper.reset
    if not kind.__module__.startswith(_LIBRARIES):
        return False
    return kind.__name__ in _PASSIVE or (kind.__name__ == "VecNormalize" and not wrapper.norm_obs)


def is_reworked(env: Any) -> bool:
    """Whether a subclass of one of the package's envs has a `step` or `reset` of its own."""
    calls = (type(env).reset, type(env).step)
    return not all(call.__module__.startswith("rawmill_gym.") for call in calls)


def note_wrappers(label: Label, wrappers: list[Any]) -> None:
    """Add to the label those that are not passive."""
    label["wrappers"] = (label["wrappers"] or {}) | {
        name_of(wrapper): bool(_ALTERING & ancestors(wrapper))
        for wrapper in wrappers
        if not is_passive(wrapper)
    }


def wrappers_resetting(env: Any) -> Iterator[Any]:
    """The wrappers through which the `reset` that is under way came to `env`, innermost first.

    A user's env that holds or subclasses ours counts as one.
    No wrapper announces itself to its env, so the call stack is the only witness.
    """
    if is_reworked(env):
        yield env
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        code = frame.f_code
        if "reset" not in code.co_name or not code.co_argcount:
            continue
        caller: Any = frame.f_locals.get(code.co_varnames[0])
        if _WRAPPERS & ancestors(caller):
            if _holds(caller.unwrapped, env):
                yield caller
        elif isinstance(caller, gym.Env) and caller is not env:
            yield caller


def _holds(core: Any, env: Any) -> bool:
    members = getattr(core, "envs", [getattr(core, "vector_env", core)])
    return any(member.unwrapped is env for member in members)


def name_of(wrapper: Any) -> str:
    """One name for the forms of a wrapper, single or batched."""
    return getattr(type(wrapper), "public_name", type(wrapper).__name__)


def ancestors(thing: Any) -> set[str]:
    """The names of its classes, which can be tested without importing Stable-Baselines3."""
    return {kind.__name__ for kind in type(thing).__mro__}
