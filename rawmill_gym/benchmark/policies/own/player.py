"""Copies of a user's policy at play, in one style of calling."""

import contextlib
import dataclasses
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from rawmill_gym.baselines.plant_controller import InPlantUnits
from rawmill_gym.baselines.scoring import FITTING_SEED
from rawmill_gym.benchmark.policies.own import calling, chance, records
from rawmill_gym.benchmark.policies.own.copies import Copy, Snapshot
from rawmill_gym.benchmark.policies.own.needs import Needs
from rawmill_gym.benchmark.policies.own.relay import Month, Relay
from rawmill_gym.envs.rollout import PolicyError, Rollout, Suite, run_months
from rawmill_gym.envs.tracks import Track
from rawmill_gym.envs.watch import watching
from rawmill_gym.process.metrics import measure
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array

BATCH, SINGLE, BATCH_OF_ONE = "a batch", "one observation", "a batch of one"
_MOST_CALLS_A_PERIOD = 100  # a wrapper may take several actions for one step of the env
_PROBED_PERIODS = 400

Copies = Callable[[int], Copy]
"""From a month's number to its copy of the policy."""


@dataclass
class Player:
    """Plays the months of the `scored` track: together as a `BATCH`, or else in turn.

    Attributes:
        track: that track, with the keywords that the policy needs.
        practice, shown: all that the policy and its wrappers get of it, and the settings of that.
    """

    scored: Track
    needs: Needs
    style: str

    def __post_init__(self) -> None:
        # Now, since making envs draws on the entropy that is later the policy's alone.
        self.track = self.scored.changed(**self.needs.keywords)
        known = {
            name: value for name, value in self.track.keywords.items() if name != "disturbances"
        }
        scenario = self.track.settings().scenario.for_practice()
        self.practice = dataclasses.replace(self.track, keywords=known).changed(scenario=scenario)
        self.shown = self.practice.settings()

    def play(
        self, copies: Copies, suite: Suite, noise: Array | None = None, seed: int = 0
    ) -> Rollout:
        """`seed` is for the chance of a batch. A month on its own is seeded by its number."""
        doubts: set[str] = set()
        if self.style == BATCH:
            rollout = self._play_batch(copies, suite, noise, seed, doubts)
        else:
            rollout = self._play_in_turn(copies, suite, noise, doubts)
        # The policy's own bands only scale its observations.
        metrics = measure(rollout.trace, self.scored.settings().interface.specification)
        return dataclasses.replace(rollout, metrics=metrics, doubts=tuple(sorted(doubts)))

    def check_blind_to_rewards(self) -> None:
        """Refuse wrappers that would show or do something else if they were told the rewards."""
        if self.needs.stack.layers and not data_equivalence(self._probe(True), self._probe(False)):
            raise InputError(
                "Its wrappers pass on the reward, the constraint cost or a hidden signal. A policy "
                "may see only the observation: work them out from that."
            )

    def _probe(self, is_blind: bool) -> list[Any]:
        seen: list[Any] = []
        practice = self.practice.make_single()
        month = Month(practice, {"seed": FITTING_SEED}, None)
        with (
            contextlib.suppress(Exception),  # playing will say where the wrappers fail
            chance.seeded(0),
            self.needs.stack.around(Relay(month, practice, is_blind)) as env,
        ):
            env.reset()
            env.action_space.seed(0)
            while len(seen) < _PROBED_PERIODS and not month.is_over:
                seen.append(env.step(env.action_space.sample())[0])
        return [seen, month.record()]

    def _play_batch(
        self, copies: Copies, suite: Suite, noise: Array | None, seed: int, doubts: set[str]
    ) -> Rollout:
        envs = self.track.make(suite.count)
        with chance.seeded(seed), contextlib.ExitStack() as held:
            policy = self._started(held.enter_context(copies(seed)), suite, held)
            with watching(doubts):
                rollout = run_months(envs, calling.Predicting(policy), suite, noise=noise)
            doubts.update(self._doubt_held_models(policy))
        return rollout

    def _play_in_turn(
        self, copies: Copies, suite: Suite, noise: Array | None, doubts: set[str]
    ) -> Rollout:
        env, shown = self.track.make_single(), self.practice.make_single()
        played, seconds = [], 0.0
        for slot, number in enumerate(suite.numbers):
            month = Month(
                env, suite.reset_arguments(number), None if noise is None else noise[:, slot]
            )
            alone = dataclasses.replace(suite, count=1, first=number)
            with chance.seeded(number), contextlib.ExitStack() as held:
                policy = self._started(held.enter_context(copies(number)), alone, held)
                try:
                    wrapped = held.enter_context(self.needs.stack.around(Relay(month, shown)))
                    with watching(doubts):
                        seconds += self._play_month(policy, wrapped, month)
                except (Exception, SystemExit) as error:
                    raise PolicyError.of(error, number, month.steps) from error
                if slot == 0:
                    doubts.update(self._doubt_held_models(policy))
            played.append(month.record())
        columns = np.transpose(played, (2, 1, 0))
        trace = dict(zip(month.keys, columns, strict=False))
        rewards, *actions = columns[len(month.keys) :, 1:]
        return Rollout(trace, {}, rewards, np.dstack(actions), None, seconds)

    def _play_month(self, policy: Any, env: Any, month: Month) -> float:
        """The plain loop. Returns the CPU seconds in the policy."""
        act = calling.month_actor(policy, env, as_batch=self.style == BATCH_OF_ONE)
        observation, seconds, calls = env.reset()[0], 0.0, 0
        while not month.is_over:
            began = time.thread_time()
            action = act(observation)
            seconds += time.thread_time() - began
            observation = env.step(action)[0]
            if (calls := calls + 1) > _MOST_CALLS_A_PERIOD * (month.steps + 1):
                raise InputError("Its wrappers do not pass its actions on to the env.")
        return seconds

    def _doubt_held_models(self, policy: Any) -> list[str]:
        """Asked after play, since a class or a function may load its model late."""
        if "action_mode" in self.needs.keywords or isinstance(policy, InPlantUnits):
            return []
        modes = set(map(records.action_mode_of, Snapshot(policy).met)) - {None, "normalized"}
        return [
            f"holds a model or an env with action_mode={mode!r}, but its actions were taken as "
            "normalized, so its score may be wrong. Give action_mode= (--action-mode)."
            for mode in modes
        ]

    def _started(self, candidate: Any, suite: Suite, held: contextlib.ExitStack) -> Any:
        def make_env() -> Any:
            if self.style != SINGLE and not self.needs.stack.layers:
                env: Any = self.practice.make(suite.count)
            else:  # with a vector env's names too, which a class may have been written for
                env = self.practice.make_single()
                env.single_observation_space = env.observation_space
                env.single_action_space, env.num_envs = env.action_space, 1
            env.settings = dataclasses.replace(env.settings, for_practice=True)
            if self.needs.stack.layers:
                env = held.enter_context(self.needs.stack.around(env))
            env.reset(seed=FITTING_SEED)
            return env

        try:
            return calling.started(candidate, make_env, self.shown.interface)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise PolicyError.of(error, suite.first, 0) from error
