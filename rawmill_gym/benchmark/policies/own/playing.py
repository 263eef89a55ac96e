"""Playing a user's policy through months, so that each goes as it would in a plain loop.

Every month must be independent of the others. That is tested, not assumed: months are played
again on their own, and must come out the same. A policy from a file plays those uncopied,
which tests the copies too.
"""

import dataclasses
from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np

from rawmill_gym.benchmark.policies.own.calling import has_predict
from rawmill_gym.benchmark.policies.own.copies import Snapshot
from rawmill_gym.benchmark.policies.own.needs import Needs
from rawmill_gym.benchmark.policies.own.player import BATCH, BATCH_OF_ONE, SINGLE, Player
from rawmill_gym.envs.rollout import PolicyError, Rollout, Suite
from rawmill_gym.envs.tracks import Track
from rawmill_gym.support.types import Array

_SAME_FEED = 1e-3  # %; far above float32's rounding

Loader = Callable[[], AbstractContextManager[tuple[Snapshot, Needs]]]


def play(
    load: Loader, loads_anew: bool, track: Track, suite: Suite, noise: Array | None = None
) -> Rollout:
    """Play the suite. An object with `predict` gets all months as a batch, if it can take one.

    `loads_anew` is true if each `load` gives another object.

    Raises:
        PolicyError: if the policy fails, or its months depend on each other.
    """
    suite.check_length(track.settings().periods)
    errors: dict[str, PolicyError] = {}
    styles = [BATCH, SINGLE, BATCH_OF_ONE]
    while styles:
        style = styles.pop(0)
        try:
            with load() as (snapshot, needs):
                if not has_predict(snapshot.root):
                    style, styles = SINGLE, []
                elif style == BATCH and needs.stack.layers:
                    style = styles.pop(0)
                player = Player(track, needs, style)
                player.check_blind_to_rewards()
                rollout = player.play(snapshot.copy, suite, noise, suite.first)
            _check_repeats(load, loads_anew, track, style, suite, noise, rollout)
        except PolicyError as error:
            errors[style] = error
        else:
            doubts = _doubt_units(rollout.actions[0], player.shown.interface.action_mode)
            return dataclasses.replace(rollout, doubts=(*rollout.doubts, *doubts))
    raise _most_telling(errors)


def _doubt_units(actions: Array, action_mode: str) -> list[str]:
    size = np.median(np.abs(actions).max(axis=-1))
    if action_mode != "percent" and size > 20:
        return [
            f"gives actions far outside [-1, 1], but the action mode is {action_mode}. If they "
            "are percentages, set it to percent."
        ]
    if action_mode == "percent" and size <= 1:
        return ["gives actions within [-1, 1], but the action mode is percent."]
    return []


def _most_telling(errors: dict[str, PolicyError]) -> PolicyError:
    """That of the style which got furthest, since the others may simply not suit the policy."""
    errors.pop(BATCH, None)  # it knows no month, and a batch of one has the same fault
    error = max(errors.values(), key=lambda error: (error.month or 0, error.step))
    alike = {
        s: e.reason for s, e in errors.items() if (e.month, e.step) == (error.month, error.step)
    }
    if len(set(alike.values())) == 1:
        return error
    reason = "; ".join(f"given {style}, {reason}" for style, reason in alike.items())
    return PolicyError(reason, error.month, error.step)


def _check_repeats(
    load: Loader,
    loads_anew: bool,
    track: Track,
    style: str,
    suite: Suite,
    noise: Array | None,
    rollout: Rollout,
) -> None:
    # In turn, the first month has nothing behind it and the last the most. In a batch, a slip
    # favours the first or the last row.
    slots = (
        [suite.count // 2] if style == BATCH and suite.count > 2 else sorted({0, suite.count - 1})
    )
    feeds = track.settings().interface.specification.feeds
    for slot in slots:
        count = suite.count if style == BATCH else 1
        alone = dataclasses.replace(suite, count=count, first=suite.first + slot, repeated=True)
        with load() as (snapshot, needs):
            again = Player(track, needs, style).play(
                snapshot.use_up if loads_anew else snapshot.copy,
                alone,
                None if noise is None else noise[:, [slot] * count],
                suite.first,
            )
        if (
            step := _first_difference(rollout, slot, again, min(slot, count - 1), feeds)
        ) is not None:
            raise PolicyError(
                "it acts otherwise when this month is played again alone. It carries memory from "
                "month to month where no copy reaches, as in a generator, a file or an installed "
                "module, or it has chance that cannot be seeded. Write it as a class that makes "
                "its state and seeds its generators in __init__.",
                suite.first + slot,
                step,
            )


def _first_difference(
    one: Rollout, slot: int, other: Rollout, other_slot: int, feeds: tuple[str, ...]
) -> int | None:
    gaps = [abs(one.trace[key][1:, slot] - other.trace[key][1:, other_slot]) for key in feeds]
    steps = np.flatnonzero(np.max(gaps, axis=0) > _SAME_FEED)
    return int(steps[0]) if len(steps) else None
