"""The forms that a user's policy can take, and how each is called."""

import contextlib
import inspect
import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from rawmill_gym.baselines.controller import Controller
from rawmill_gym.baselines.plant_controller import InPlantUnits, PlantController
from rawmill_gym.envs.base import action_array
from rawmill_gym.envs.interface import Interface
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array

_KEYWORDS = ("state", "episode_start", "deterministic")


def check_form(candidate: Any) -> None:
    if not (
        callable(candidate) or has_predict(candidate) or isinstance(candidate, PlantController)
    ):
        raise InputError(
            f"A policy must be a name, a function or have predict(), not {reprlib.repr(candidate)}."
        )


def has_predict(candidate: Any) -> bool:
    return callable(getattr(candidate, "predict", None))


def started(candidate: Any, make_env: Callable[[], Any], interface: Interface) -> Any:
    """A policy that is ready for a new month: something with `predict`, or else a function.

    A class is made, with an env if it takes one. A `reset` that needs no arguments is called.
    """
    if isinstance(candidate, type):
        candidate = _made(candidate, make_env)
        check_form(candidate)
    owner = candidate.__self__ if inspect.ismethod(candidate) else candidate
    if callable(reset := getattr(owner, "reset", None)) and _accepts(reset):
        reset()
    return (
        InPlantUnits(candidate, interface) if isinstance(candidate, PlantController) else candidate
    )


def _accepts(function: Any, *arguments: Any) -> bool:
    try:
        inspect.signature(function).bind(*arguments)
    except (TypeError, ValueError):
        return False
    return True


def _made(kind: Any, make_env: Callable[[], Any]) -> Any:
    if issubclass(kind, PlantController):
        if inspect.isabstract(kind):
            raise InputError(f"{kind.__name__} must define control().")
        if not _accepts(kind):
            raise InputError(f"{kind.__name__} needs arguments, so give an instance of it.")
        return kind()
    first = _first_parameter(kind)
    if first is None:
        return kind()
    if first.kind is first.VAR_POSITIONAL:  # only trying tells what its base class takes
        try:
            return kind(make_env())
        except TypeError as error:
            with contextlib.suppress(TypeError):
                return kind()
            raise error
    is_option = (
        not (first.default is first.empty or first.default is None)
        and "env" not in first.name.lower()
    )
    return kind() if is_option else kind(make_env())


def _first_parameter(kind: type) -> inspect.Parameter | None:
    parameters = inspect.signature(kind).parameters.values()
    return next((p for p in parameters if p.kind not in (p.KEYWORD_ONLY, p.VAR_KEYWORD)), None)


def reads_plant_units(candidate: Any) -> bool:
    """Whether it undoes the env's own scaling, and so needs that as it is."""
    kind = candidate if isinstance(candidate, type) else type(candidate)
    return issubclass(kind, PlantController | Controller)


def doubts_of_class(candidate: Any) -> list[str]:
    """An optional first argument may be meant for the env, or for a setting."""
    if not isinstance(candidate, type) or issubclass(candidate, PlantController):
        return []
    first = _first_parameter(candidate)
    if first is None or first.default is not None or "env" in first.name.lower():
        return []
    return [
        f"was given an env as its argument {first.name}, so its score may be wrong. If that is "
        "meant for the env, call it env; if not, give an instance of the class."
    ]


class Predicting:
    """Holds a user's `predict` to SB3's contract, of which it may take only some keywords."""

    def __init__(self, policy: Any, env: Any = None) -> None:
        self._policy, parameters = policy, inspect.signature(policy.predict).parameters
        takes_any = any(one.kind is one.VAR_KEYWORD for one in parameters.values())
        self._left_out = set() if takes_any else {*_KEYWORDS} - parameters.keys()
        self._masks = None
        if env is not None and "action_masks" in parameters:
            with contextlib.suppress(AttributeError):
                self._masks = env.get_wrapper_attr("action_masks")
        if self._left_out and (strange := set(list(parameters)[1:]) - {*_KEYWORDS, "action_masks"}):
            raise InputError(
                f"predict() takes {', '.join(sorted(strange))} where SB3's has "
                f"{', '.join(sorted(self._left_out))}. Use SB3's names, or wrap it in a function."
            )

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, Any]:
        offered = zip(_KEYWORDS, (state, episode_start, True), strict=True)
        keywords = {name: value for name, value in offered if name not in self._left_out}
        if self._masks:
            keywords["action_masks"] = self._masks()
        answer = self._policy.predict(observation, **keywords)
        if (
            not isinstance(answer, tuple | list)
            or len(answer) != 2
            or (np.isscalar(answer[0]) and answer[1] is not None)
        ):
            raise InputError(
                "predict() must return a pair: the action, and a state or None. If it gives the "
                "action alone, score the method itself as a function."
            )
        return as_array(answer[0]), answer[1]


def as_array(action: Any) -> Any:
    """A tensor as an array; anything else as it is."""
    return action.detach().cpu().numpy() if hasattr(action, "detach") else action


def month_actor(policy: Any, env: Any, as_batch: bool) -> Callable[[Any], Any]:
    """From one observation of `env` to one action. `predict` gets a batch of one if `as_batch`."""
    if not has_predict(policy):
        return lambda observation: as_array(policy(observation))
    predicting, state, starts = Predicting(policy, env), None, np.ones(1, dtype=bool)

    def act(observation: Any) -> Any:
        nonlocal state, starts
        action, state = predicting.predict(
            observation[None] if as_batch else observation, state, starts
        )
        starts = np.zeros(1, dtype=bool)
        return action_array(action, (1, *env.action_space.shape))[0] if as_batch else action

    return act
