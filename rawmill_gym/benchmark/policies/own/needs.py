"""What a policy needs of its env: keywords and wrappers, as far as anything records them."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from rawmill_gym.agents.lens import Scaled, scaling_of
from rawmill_gym.agents.scaled_envs import ScaledEnv
from rawmill_gym.benchmark.policies.own import records, sb3_files
from rawmill_gym.benchmark.policies.own.calling import doubts_of_class, reads_plant_units
from rawmill_gym.benchmark.policies.own.stacks import HOW_TO_GIVE, Stack, as_batch, is_env, stack_of
from rawmill_gym.envs.labels import ancestors, label_of
from rawmill_gym.envs.tracks import Track
from rawmill_gym.support.errors import InputError

_IF_NONE = "If none changed observations or actions, give wrappers=[] (--wrappers none)."


@dataclass
class Needs:
    """The env `keywords` and the wrappers for a policy, and what remains in doubt.

    `form` says what an SB3 model is and how long it trained, which the seeds of one agent share.
    """

    keywords: dict[str, Any] = field(default_factory=dict)
    stack: Stack = field(default_factory=Stack)
    doubts: list[str] = field(default_factory=list)
    form: str = ""

    def agree(self, keywords: Mapping[str, Any]) -> None:
        """Add what one more record says, which must not contradict the others."""
        for name, value in keywords.items():
            if self.keywords.setdefault(name, value) != value:
                raise InputError(
                    f"It needs an env with {name}={value!r}, as in training, "
                    f"not {self.keywords[name]!r}."
                )


def find_needs(
    policy: Any, track: Track, given: Mapping[str, Any], wrappers: Any, zip_path: Path | None
) -> Needs:
    """Work out a policy's needs, or refuse it.

    Args:
        given: the keywords that the user states.
        wrappers: likewise: None, an env, a saved `VecNormalize`'s path, or a list of functions.
    """
    interface, needs = track.settings().interface, Needs(dict(given))
    are_given, label = wrappers is not None, records.label_on(policy)
    zoo = sb3_files.zoo_run(zip_path) if zip_path else None
    is_sure = records.is_sure(policy)
    if zoo and not is_sure:
        needs.agree(records.of_zoo_run(zoo, interface))
    if wrappers is None and records.is_sb3(policy):
        wrappers = zoo.wrappers if zoo else getattr(policy, "env", None)
    is_told = isinstance(wrappers, list) or is_env(wrappers)
    recorded = records.of_policy(policy, interface) if label or wrappers in (None, []) else {}
    needs.agree(recorded if is_sure else {})

    env, plain = wrappers, track.changed(**recorded | needs.keywords).make_single()
    if not is_env(env):
        env = _wrapped(plain, wrappers if is_told else _rebuilt_wrappers(policy, wrappers))
    stack = needs.stack = stack_of(env)
    if stack.label is plain.label:
        stack.label = None
    elif stack.label:
        offered = records.of_label(stack.label, interface)
        Needs(dict(offered)).agree(recorded if is_sure else {})
        needs.agree(offered)
    knows_mode, needs.keywords = "action_mode" in needs.keywords, recorded | needs.keywords
    if stack.layers and reads_plant_units(policy):
        raise InputError("It works in plant units, so it takes no wrappers. Score it without.")
    if are_given or records.is_trained(policy):
        _check_statistics(policy, needs, plain)

    is_last_env = stack.label is label if is_sure else not are_given and is_env(wrappers)
    if not (is_last_env and stack.is_whole and records.has_run(stack.label, policy)):
        _account_for_wrappers(policy, needs, is_stated=is_told and (are_given or bool(zoo)))
    if records.is_sb3(policy):
        _check_spaces(policy, needs, track, is_told and stack.is_whole)
        steps = getattr(policy, "num_timesteps", 0)
        needs.form = f"{type(getattr(policy, 'policy', policy)).__name__} after {steps:,} steps"
        _doubt_the_unrecorded(policy, needs, is_told and stack.is_whole, knows_mode)
    needs.doubts += doubts_of_class(policy)
    hours = (label or stack.label or {}).get("sample_hours", interface.sample_hours)
    if hours != interface.sample_hours:
        needs.doubts.append(
            f"was trained on periods of {hours:g} h, but these months have periods of "
            f"{interface.sample_hours:g} h. For its own, give sample_hours= (--sample-hours)."
        )
    return needs


def doubts_of_seeds(seeds: Sequence[Needs]) -> list[str]:
    """Refuses seeds that share one set of statistics, since each has learned under its own."""
    means = [moments.mean.tobytes() for seed in seeds for moments, _ in seed.stack.statistics[:1]]
    if len(set(means)) < len(means):
        raise InputError(
            "Each seed has normalising statistics of its own, but several were given the same. "
            "Keep a .pkl beside each zip, and give as wrappers its name, in which {name} stands "
            "for the zip's. Or evaluate each seed alone, and then the list of their results."
        )
    forms = sorted({seed.form for seed in seeds})
    return [f"has seeds that were not trained alike: {'; '.join(forms)}."] if len(forms) > 1 else []


def _wrapped(env: Any, wrappers: list[Any]) -> Any:
    for wrapper in wrappers:
        if not callable(wrapper):
            raise InputError(f"A list of wrappers holds functions or classes, not {wrapper!r}.")
        kind = getattr(wrapper, "func", wrapper)
        if isinstance(kind, type) and "VecEnvWrapper" in {k.__name__ for k in kind.__mro__}:
            env = as_batch(env)
        try:
            env = wrapper(env)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"Wrapping an env raised {type(error).__name__}: {error}. A wrapper function gets "
                "one Gymnasium env; for SB3's VecEnv wrappers, start with "
                "DummyVecEnv([lambda: env])."
            ) from error
        if not is_env(env):
            raise InputError(
                f"A wrapper must give a Gymnasium env or an SB3 VecEnv, not {type(env).__name__}. "
                "Apply any other library's transforms inside the policy."
            )
    return env


def _rebuilt_wrappers(policy: Any, statistics: Path | None) -> list[Any]:
    """Those of a saved model that can be made again from its label and its `statistics`."""

    def stacked(env: Any) -> Any:
        sizes = (math.prod(x.observation_space.shape or ()) for x in (policy, env))
        return sb3_files.frames_stacked(max(next(sizes) // next(sizes), 1), env)

    known: dict[str, Any] = {}
    if records.is_sb3(policy):
        known["VecFrameStack"] = stacked
        if scaling := scaling_of(policy.action_space):
            known[Scaled.public_name] = functools.partial(ScaledEnv, scaling=scaling)
    if statistics:
        known["VecNormalize"] = functools.partial(sb3_files.normalised_by, statistics)
    recorded = (records.label_on(policy) or {}).get("wrappers") or {}
    names = dict.fromkeys([Scaled.public_name, *recorded, "VecNormalize"])
    return [known[name] for name in names if name in known]


def _account_for_wrappers(policy: Any, needs: Needs, is_stated: bool) -> None:
    """Every wrapper that training is known to have had must be in the stack."""
    labels = (records.label_on(policy), None if needs.stack.is_whole else needs.stack.label)
    lists = [label["wrappers"] for label in labels if label and label["wrappers"] is not None]
    recorded = {name: alters for names in lists for name, alters in names.items()}
    if records.is_sb3(policy) and lists and records.is_sure(policy):
        _doubt_extra_wrappers(recorded, needs)
    elif records.is_sb3(policy):
        recorded = records.traces_of_wrappers(policy) | recorded
    missing = {name: alters for name, alters in recorded.items() if name not in needs.stack.names}
    if is_stated:  # the user's word settles what a wrapper of their own does
        missing = {name: alters for name, alters in missing.items() if alters}
    if not missing:
        return
    trained = f"was trained under {', '.join(missing)}"
    remedy = f"Give {HOW_TO_GIVE}."
    if "VecNormalize" in missing:
        remedy += " For VecNormalize alone, the path of its saved .pkl will do."
    if any(missing.values()) and records.is_sb3(policy) and not is_stated:
        raise InputError(f"It {trained}, which did not come with it. {remedy}")
    if not any(missing.values()):
        remedy += f" {_IF_NONE}"
    needs.doubts.append(f"{trained}, but is played without, so its score may be wrong. {remedy}")


def _doubt_the_unrecorded(model: Any, needs: Needs, is_told: bool, knows_mode: bool) -> None:
    labels = (records.label_on(model), needs.stack.label)
    is_recorded = any(
        label and label["wrappers"] is not None and records.has_run(label, model)
        for label in labels
    )
    if not (is_recorded or is_told) and records.is_trained(model):
        needs.doubts.append(
            "does not record the wrappers that it was trained with, so its score may be wrong. "
            f"Give {HOW_TO_GIVE}. {_IF_NONE}"
        )
    mode = needs.keywords.get("action_mode", "normalized")
    if not knows_mode and mode != "percent":  # whose space is like no other
        needs.doubts.append(
            f"does not record the action mode of its last training, so its score may be wrong: "
            f"{mode} was used. Give action_mode= (--action-mode)."
        )


def _doubt_extra_wrappers(recorded: dict[str, bool], needs: Needs) -> None:
    if "VecNormalize" in needs.stack.names and not any("Normalize" in name for name in recorded):
        raise InputError(
            "It was trained without VecNormalize, but is given one. Score it apart from the "
            "policies that need these wrappers."
        )
    if needs.stack.names and not recorded:
        needs.doubts.append(
            f"was trained without wrappers, but is played under "
            f"{', '.join(sorted(needs.stack.names))}, so this is not the score of its training."
        )


def _check_statistics(policy: Any, needs: Needs, plain_env: Any) -> None:
    """A normalising wrapper must be the one that this very policy was trained under."""
    stack = needs.stack
    if any(moments.count < 1 and not np.any(moments.mean) for moments, _ in stack.statistics):
        raise InputError(
            "Its normalising wrapper has seen no data, so the statistics of training are lost. "
            "Give as wrappers the very env that it was trained on, or a function that restores "
            "that wrapper's obs_rms."
        )
    own = records.label_on(policy)
    envs = {label["env"] for _, label in stack.statistics if label}
    if own and records.is_sure(policy) and envs - {own["env"], plain_env.label["env"]}:
        needs.doubts.append(
            "is played under the VecNormalize of another env than it was trained on, so its score "
            "may be wrong. Give the one that was saved with it."
        )


def _check_spaces(policy: Any, needs: Needs, track: Track, is_told: bool) -> None:
    with needs.stack.around(track.changed(**needs.keywords).make_single()) as env:
        for kind in ("observation", "action"):
            own, offered = (getattr(x, f"{kind}_space") for x in (policy, env))
            fits = _outline(own) == _outline(offered)
            if fits and not (is_told or needs.stack.layers):  # then only a wrapper's space differs
                has_lost_label = records.label_on(policy) and not label_of(own)
                is_percent = kind == "action" and needs.keywords.get("action_mode") == "percent"
                fits = not has_lost_label and (is_percent or own == offered)
            if not fits:
                raise InputError(
                    f"Its {kind} space is not this env's: {_outline(own)} against "
                    f"{_outline(offered)}, or other bounds. Was it trained on another track, with "
                    f"another history, or under wrappers? For those, give {HOW_TO_GIVE}."
                )


def _outline(space: Any) -> Any:
    if isinstance(space, gym.spaces.Dict):
        return {key: _outline(part) for key, part in space.items()}
    return space.shape if "Box" in ancestors(space) else str(space)
