"""The native vector env behind `gym.make_vec`."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from rawmill_gym.envs import watch
from rawmill_gym.envs.base import MillEnvBase, MonthLength, action_array, plain
from rawmill_gym.envs.episode import Episode
from rawmill_gym.envs.rendering import Trend
from rawmill_gym.envs.single import RawMillEnv
from rawmill_gym.process.acceleration import (
    STEPS_OF_A_LONG_RUN,
    compiled_module,
    is_worth_compiling,
)
from rawmill_gym.process.arithmetic import ARRAYS
from rawmill_gym.process.plant import Scenario
from rawmill_gym.process.streams import Months, seed_word
from rawmill_gym.support.errors import InputError, check_choice, check_integer, check_number
from rawmill_gym.support.types import Array, Mask

_HUGE = 1e300


@dataclass
class _Cohort:
    """Slots that were reset together; usually all of them.

    A slot that is reset early moves to a new cohort. Its old month runs on, unread, which spares
    the mills any notion of a partial reset.
    """

    episode: Episode
    slots: Array
    present: Mask
    trend: Trend


class RawMillVectorEnv(MillEnvBase, VectorEnv[Array, Array, Array]):
    """`num_envs` mills stepped at once. Slot i, seeded s, equals a single env seeded s + i.

    Takes the keywords of the single env, and `autoreset_mode`: a `gymnasium.vector.AutoresetMode`
    or its value. The reset options `month`, `mill` and `targets` are one for all slots, or a list
    with one for each. They hold for one month: an autoreset goes back to the env's own.
    """

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **keywords: Any,
    ) -> None:
        self.single_observation_space, self.single_action_space = self._configure(keywords)
        # `make_vec` adds no TimeLimit of its own.
        if max_episode_steps not in (None, -1) and not isinstance(max_episode_steps, MonthLength):
            limit = check_integer("max_episode_steps", max_episode_steps, 1)
            self._steps_cut = max(self.settings.periods - limit, 0)
            self._doubt_limit(limit)
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = RawMillEnv.metadata | {"autoreset_mode": self.autoreset_mode}
        self.num_envs = self.settings.check_batch(num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._seeds = np.zeros(self.num_envs, dtype=np.uint64)
        self._months_drawn = np.zeros(self.num_envs, dtype=np.uint64)
        self._cohorts: list[_Cohort] = []
        self._is_long_run = False  # until the first autoreset
        self._planned_steps = math.inf
        interface = self.settings.interface
        self._action_shape = (self.num_envs, interface.action_size)
        self._info_names = [mark + key for mark in ("", "_") for key in interface.info_keys]

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Array, dict[str, Any]]:
        options = dict(options or {})
        chosen = self._reset_mask(options.pop("reset_mask", None))
        months = self.settings.chosen_months(options, self.num_envs)
        starts = self._scenarios(chosen, *(self._for_each(options, n) for n in ("mill", "targets")))
        self._reseed(seed, chosen)
        self._meet_wrappers()
        for slots, scenario in starts:
            self._start(slots, months and months.among(slots), scenario)
        return self._gather(Episode.observation), self._info(chosen)

    def reset_slots(
        self, seeds: Sequence[int | None], options: Sequence[dict[str, Any] | None]
    ) -> tuple[Array, dict[str, Any]]:
        """Reset every slot as a single env would be, each with its own seed and options."""
        months: list[Any] = [self.settings.chosen_months(own, 1) for own in options]
        training = np.array([own is None for own in months])
        asked = [[(own or {}).get(name) for own in options] for name in ("mill", "targets")]
        starts = [*self._scenarios(training, *asked), *self._scenarios(~training, *asked)]
        self._reseed(seeds, np.ones_like(training))
        self._meet_wrappers()
        for slots, scenario in starts:
            evaluated = [months[slot] for slot in np.flatnonzero(slots & ~training)]
            self._start(slots, Months.joined(evaluated) if evaluated else None, scenario)
        return self._gather(Episode.observation), self._info()

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        self._check_started("step")
        finished = self._finished()
        if finished is not None and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(
                f"The month is over in slot {finished.argmax()}: call reset() before step()."
            )
        components, rewards = self._components(actions), np.zeros(self.num_envs)
        for cohort in self._cohorts:
            if cohort.episode.periods_left > self._steps_cut:
                self._advance(cohort, components, rewards)
        terminated, truncated = np.zeros((2, self.num_envs), dtype=bool)
        final: dict[str, Any] = {}
        if (now_finished := self._finished()) is not None:
            truncated = now_finished if finished is None else now_finished & ~finished
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                final, finished = self._final_info(truncated), truncated
        if finished is not None:
            self._is_long_run = self._planned_steps >= STEPS_OF_A_LONG_RUN
            self._start(finished, None)
        if self.render_mode == "human":
            self.render()
        observations, info = self._gather(Episode.observation), self._info()
        return observations, rewards, terminated, truncated, info | final if final else info

    def render(self) -> tuple[Any, ...] | None:
        """One frame a slot. A window shows the first slot only."""
        if self.render_mode in (None, "human"):
            return self.render_slot(0)
        return tuple(map(self.render_slot, range(self.num_envs)))

    def render_slot(self, slot: int) -> Any:
        """What a single env in this slot would render."""
        self._check_started("render")
        [place] = [
            (cohort.trend, int(column))
            for cohort in self._cohorts
            for column in np.flatnonzero(cohort.present & (cohort.slots == slot))
        ]
        return self._screen.render(*place)

    def close_extras(self, **keywords: Any) -> None:
        if hasattr(self, "_screen"):  # Gymnasium 1.2 also closes an env whose keywords were refused
            self._screen.close()

    def reveal(self) -> dict[str, Array]:
        """The hidden state of the coming step. A policy that calls this is privileged."""
        watch.note_reveal()
        self._check_started("reveal")
        states = {id(cohort.episode): cohort.episode.mill.reveal() for cohort in self._cohorts}
        keys = next(iter(states.values()))
        return {key: self._gather(lambda e, key=key: states[id(e)][key]) for key in keys}  # type: ignore[misc]

    def signal(self, key: str) -> Array:
        """One signal of the newest samples, (num_envs,). It is for scoring; do not alter it."""
        return self._gather(lambda episode: episode.sample[key])

    @property
    def signal_keys(self) -> list[str]:
        return list(self._cohorts[0].episode.sample)

    def slot_seed(self, slot: int) -> int:
        """The seed that gives a single env this slot's training months."""
        if not self._cohorts:
            self._reseed(None, np.ones(self.num_envs, dtype=bool))
        return int(self._seeds[slot])

    def plan_steps(self, steps: float) -> None:
        """Say how many calls of `step` are to come, which spares a short run loading a compiler."""
        self._planned_steps = check_number("steps", steps, 0)

    def _branch(self, word: int) -> None:
        self._check_started("fork")
        for cohort in self._cohorts:
            cohort.episode.branch(word)
        self._reseed(word, np.ones(self.num_envs, dtype=bool))

    def _check_started(self, call: str) -> None:
        if not self._cohorts:
            raise ResetNeeded(f"No month has started: call reset() before {call}().")

    def _components(self, actions: Array) -> Array:
        """The actions, checked, as (feeds, slots)."""
        components = np.array(action_array(actions, self._action_shape).T, float, order="C")
        if np.vdot(components, components) < _HUGE:  # which one NaN or infinity would spoil
            return components
        if not (finite := np.isfinite(components).all(axis=0)).all():
            slot = finite.argmin()
            raise InputError(f"An action must be finite, not {components[:, slot]} (slot {slot}).")
        return components.clip(-_HUGE, _HUGE)  # so that it saturates like any other

    def _advance(self, cohort: _Cohort, components: Array, rewards: Array) -> None:
        if len(self._cohorts) == 1:
            rewards[:] = cohort.episode.step(components)
        else:
            earned = cohort.episode.step(components[:, cohort.slots])
            earned = np.broadcast_to(earned, cohort.slots.shape)
            rewards[cohort.slots[cohort.present]] = earned[cohort.present]
        if self.render_mode:
            cohort.trend.record(cohort.episode.sample)

    def _for_each(self, options: Mapping[str, Any], name: str) -> list[Any]:
        value: Any = options.get(name)
        is_list = isinstance(value, list | tuple) or np.ndim(value) > 0
        if not is_list or (name == "targets" and all(np.isscalar(each) for each in value)):
            return [value] * self.num_envs
        if len(value) != self.num_envs:
            raise InputError(
                f"{name} must be one for all slots or {self.num_envs}, not {len(value)}."
            )
        return list(value)

    def _scenarios(
        self, chosen: Mask, mills: list[Any], targets: list[Any]
    ) -> list[tuple[Mask, Scenario]]:
        """The `chosen` slots in batches that share their targets, each with its scenario."""
        if all(each is None for each in (*mills, *targets)):
            return [(chosen, self.settings.scenario)] if chosen.any() else []
        batches: dict[str, list[int]] = {}
        for slot in np.flatnonzero(chosen).tolist():
            batches.setdefault(repr(plain(targets[slot])), []).append(slot)
        return [
            (
                np.isin(np.arange(self.num_envs), slots),
                self.settings.chosen_scenario([mills[slot] for slot in slots], targets[slots[0]]),
            )
            for slots in batches.values()
        ]

    def _start(self, chosen: Mask, months: Months | None, scenario: Scenario | None = None) -> None:
        if months is None:
            months = Months.training(self._seeds[chosen], self._months_drawn[chosen])
            self._months_drawn[chosen] += np.uint64(1)
        for cohort in self._cohorts:
            cohort.present &= ~chosen[cohort.slots]
        self._cohorts = [cohort for cohort in self._cohorts if cohort.present.any()]
        months = replace(months, are_compiled=is_worth_compiling(len(months), self._is_long_run))
        arithmetic = (
            compiled_module("compiled_arithmetic").COMPILED if months.are_compiled else ARRAYS
        )
        episode = Episode(self.settings, months, arithmetic, scenario)
        trend = Trend()
        if self.render_mode:
            trend.record(episode.sample)
        everyone = np.ones(len(months), dtype=bool)
        self._cohorts.append(_Cohort(episode, np.flatnonzero(chosen), everyone, trend))

    def _gather(self, read: Callable[[Episode], Array]) -> Array:
        """What `read` gives for each cohort, in slot order."""
        parts = [read(cohort.episode) for cohort in self._cohorts]
        if len(parts) == 1:
            return parts[0]
        gathered = np.empty((self.num_envs, *parts[0].shape[1:]), dtype=parts[0].dtype)
        for cohort, part in zip(self._cohorts, parts, strict=True):
            gathered[cohort.slots[cohort.present]] = part[cohort.present]
        return gathered

    def _finished(self) -> Mask | None:
        """The slots whose month is over, if there are any."""
        finished = None
        for cohort in self._cohorts:
            if cohort.episode.periods_left == self._steps_cut:
                finished = np.zeros(self.num_envs, dtype=bool) if finished is None else finished
                finished[cohort.slots[cohort.present]] = True
        return finished

    def _info(self, slots: Mask | None = None) -> dict[str, Any]:
        keys = self.settings.interface.info_keys
        masks = np.ones((len(keys), self.num_envs), dtype=bool)
        if slots is not None:
            masks &= slots
        if len(self._cohorts) == 1:
            sample = self._cohorts[0].episode.sample
            values = [sample[key].copy() for key in keys]
        else:
            values = list(map(self.signal, keys))
        return dict(zip(self._info_names, [*values, *masks], strict=True))

    def _final_info(self, truncated: Mask) -> dict[str, Any]:
        observations = self._gather(Episode.observation)
        final = np.full(self.num_envs, None, dtype=object)
        for slot in np.flatnonzero(truncated):
            final[slot] = observations[slot]
        return {
            "final_obs": final,
            "_final_obs": truncated.copy(),
            "final_info": self._info(truncated),
            "_final_info": truncated.copy(),
        }

    def _reset_mask(self, mask: Any) -> Mask:
        if mask is None:
            return np.ones(self.num_envs, dtype=bool)
        chosen = np.array(mask)
        if chosen.dtype != bool or chosen.shape != (self.num_envs,) or not chosen.any():
            raise InputError(
                f"reset_mask must be {self.num_envs} booleans, some of them true, not {mask!r}."
            )
        if not self._cohorts and not chosen.all():
            raise ResetNeeded("No month has started: reset every slot first.")
        return chosen

    def _reseed(self, seed: int | Sequence[int | None] | None, chosen: Mask) -> None:
        """Seed the `chosen` slots. Where there is no seed, `np_random` gives one if it is new."""
        seeds: Sequence[int | None] = ()
        if isinstance(seed, Sequence | np.ndarray):
            seeds = list(seed)
            if len(seeds) != self.num_envs:
                raise InputError(f"seed must be one number or {self.num_envs}, not {len(seeds)}.")
        elif seed is not None:
            super().reset(seed=check_integer("seed", seed, 0))
        words = {
            slot: seed_word(s) for slot, s in enumerate(seeds) if s is not None and chosen[slot]
        }
        if (first := self._seed_of_generator()) is not None:
            slots = np.flatnonzero(chosen).tolist() if self._cohorts else range(self.num_envs)
            words = {slot: seed_word(first + slot) for slot in slots} | words
        self._seeds[list(words)] = np.array(list(words.values()), dtype=np.uint64)
        self._months_drawn[list(words)] = 0
