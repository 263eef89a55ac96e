"""What a model's label, its spaces or its folder say of the env that it was trained on."""

from typing import Any

import gymnasium as gym
import numpy as np

from rawmill_gym.baselines.controller import Controller
from rawmill_gym.benchmark.policies.own.sb3_files import ZooRun
from rawmill_gym.benchmark.policies.own.stacks import HOW_TO_GIVE
from rawmill_gym.envs.interface import Interface
from rawmill_gym.envs.labels import Label, ancestors, label_of
from rawmill_gym.envs.settings import DEFAULTS
from rawmill_gym.support.errors import InputError

KEYWORDS = ("action_mode", "history")
"""Those that a user can state, and that a result stores."""


def is_sb3(policy: Any) -> bool:
    return bool({"BaseAlgorithm", "BasePolicy"} & ancestors(policy))


def is_trained(model: Any) -> bool:
    return getattr(model, "num_timesteps", None) != 0


def label_on(policy: Any) -> Label | None:
    """That of the env whose spaces a policy has kept."""
    spaces = (getattr(policy, f"{kind}_space", None) for kind in ("action", "observation"))
    return next(filter(None, map(label_of, spaces)), None)


def is_sure(policy: Any) -> bool:
    """Whether what a policy records is of the env that it was last trained on, or made for.

    A model keeps its first env's spaces when it goes on training on another, and has only a copy
    of those of an env in another process.
    """
    return _is_made(policy) or has_run(label_on(policy), policy)


def has_run(label: Label | None, model: Any) -> bool:
    """Whether a label's env has run since a model's last training began."""
    began = getattr(model, "start_time", 0) if is_sb3(model) else 0
    return label is not None and label["used"] >= began


def action_mode_of(thing: Any) -> str | None:
    """That which a model, a controller or a space was made for, if it says."""
    if isinstance(thing, Controller):
        thing = thing.interface
    if isinstance(thing, Interface):
        return thing.action_mode
    label = label_of(thing) if isinstance(thing, gym.Space) else is_sb3(thing) and label_on(thing)
    return label["action_mode"] if label else None


def of_policy(policy: Any, interface: Interface) -> dict[str, Any]:
    """The keywords that a policy itself records, or that its spaces suggest."""
    if _is_made(policy):
        return _of_made_policy(policy, interface)
    label = label_on(policy)
    return of_label(label, interface) if label else _of_spaces(policy, interface)


def of_label(label: Label, interface: Interface) -> dict[str, Any]:
    """A label's keywords, if its env showed the signals that this one does."""
    shown, trained = [channel.key for channel in interface.extras], list(label["signals"])
    keywords = {name: label[name] for name in KEYWORDS}
    if trained != shown:  # it may see the targets too, and its signals in its own order
        groups = {n: interface.signals.get(n, ()) for n in (*interface.observe, "targets")}
        name_of = {channel.key: name for name, group in groups.items() for channel in group}
        if not set(shown) <= set(trained) <= name_of.keys():
            raise InputError(_other_signals(trained, shown, interface))
        keywords["observe"] = list(dict.fromkeys(map(name_of.get, trained)))
    if label["bands"] is None or tuple(label["bands"]) == interface.specification.bands:
        return keywords
    if "prices" in interface.observe:
        raise InputError(
            f"It was trained with bands={label['bands']}, which would change this track's costs. "
            "Train it with the track's own bands."
        )
    return keywords | {"bands": tuple(label["bands"])}


def _other_signals(trained: list[str], shown: list[str], interface: Interface) -> str:
    if "lsf_gain" in trained:
        return "It observes the month's mill, which a scored policy may not see."
    if set(shown) - set(trained) == set(interface.specification.target_keys):
        return "It cannot see targets that change. Train it with observe=['targets']."
    theirs, ours = (", ".join(keys) or "none" for keys in (trained, shown))
    return (
        f"It was trained on another track, whose further signals are {theirs}; here they are "
        f"{ours}. Score it on its own track."
    )


def of_zoo_run(run: ZooRun, interface: Interface) -> dict[str, Any]:
    """The keywords of a run whose zip has no label."""
    if run.env_id not in gym.registry:  # the user's own id, which may set more
        return {name: run.keywords[name] for name in KEYWORDS if name in run.keywords}
    given = gym.spec(run.env_id).kwargs | run.keywords
    signals = [channel.key for channel in interface.extras]  # the spaces' check covers these
    return of_label(DEFAULTS | given | {"signals": signals}, interface)


def traces_of_wrappers(model: Any) -> dict[str, bool]:
    """What the last observations in an SB3 model give away, in the form of a label's `wrappers`.

    An on-policy model keeps a raw one only under `VecNormalize`, which may scale rewards alone.
    """
    seen, raw = (getattr(model, name, None) for name in ("_last_obs", "_last_original_obs"))
    if not isinstance(raw, np.ndarray):
        return {}
    space = model.observation_space
    if seen is not None and ((seen < space.low - 1e-3) | (seen > space.high + 1e-3)).any():
        return {"VecNormalize": True}
    return {"VecNormalize": False} if hasattr(model, "gae_lambda") else {}


def _is_made(policy: Any) -> bool:
    """Whether it came from `make_policy`, and so knows its env."""
    return isinstance(getattr(policy, "interface", None), Interface)


def _of_spaces(model: Any, interface: Interface) -> dict[str, Any]:
    keywords: dict[str, Any] = {}
    if shape := getattr(getattr(model, "observation_space", None), "shape", None):
        lags, rest = divmod(shape[-1] - len(interface.extras), len(interface.frame))
        if rest or lags < 1:
            raise InputError(
                f"It takes observations of shape {shape}, but this track gives "
                f"{len(interface.frame)} values a lag and then {len(interface.extras)} more. "
                f"Was it trained on another track? If under wrappers, give {HOW_TO_GIVE}."
            )
        keywords["history"] = lags
    space = getattr(model, "action_space", None)
    if isinstance(space, gym.spaces.Box) and space.low.min() >= 0 and space.high.max() > 1:
        keywords["action_mode"] = "percent"
    return keywords


def _of_made_policy(policy: Any, track: Interface) -> dict[str, Any]:
    own = policy.interface
    if getattr(policy, "privileged", False) or any(
        getattr(own, name) != getattr(track, name) for name in ("frame", "extras", "sample_hours")
    ):
        raise InputError(
            "It is tied to the env that it was made for, which is not the track's. "
            "Give its name or its settings file instead."
        )
    return {name: getattr(own, name) for name in KEYWORDS}
