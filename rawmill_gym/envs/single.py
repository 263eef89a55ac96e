"""`RawMill-v0`."""

from math import isfinite
from time import time_ns
from typing import Any

import gymnasium as gym
from gymnasium.error import ResetNeeded
from numpy import dtype, ndarray

from rawmill_gym.envs import watch
from rawmill_gym.envs.base import MillEnvBase, action_array
from rawmill_gym.envs.episode import Episode
from rawmill_gym.envs.rendering import Trend
from rawmill_gym.envs.settings import RENDER_MODES
from rawmill_gym.process.arithmetic import FLOATS
from rawmill_gym.process.plant import Sample
from rawmill_gym.process.streams import Months, seed_word
from rawmill_gym.support.errors import InputError, check_integer
from rawmill_gym.support.types import Array

_FLOAT32 = dtype("float32")


class RawMillEnv(MillEnvBase, gym.Env[Array, Array]):
    """Hold the lime saturation factor and silica modulus of cement raw meal on target.

    Each period the policy sets two feed fractions. It sees only late, noisy laboratory results,
    while the raw materials drift.

    ## Actions
    Limestone (50 to 80 %) and additive (0.7 to 5 %); clay is the rest. `action_mode` says how:
    `"normalized"` maps each range onto [-1, 1], `"percent"` takes the fractions themselves, and
    `"increment"` takes their changes, with 1 as the whole range. A finite action out of range
    saturates. A NaN, infinite or misshapen one raises `ValueError` and changes nothing.

    ## Observations
    For each of `history` lags, newest first: (LSF - 100) / 5, (SM - 2.55) / 0.1, and the two
    feeds applied before that result, on [-1, 1]. Then the signals named in `observe`. All are
    float32, and clipped to 100 either way. `info` has `lsf`, `sm`, `limestone`, `additive` and
    `clay` in plant units.

    ## Rewards
    With d the deviation from target in half widths of the band, the mean over LSF and SM of
    -d^2 (`"std"`), the same for the silo's outflow (`"silo"`), being in band (`"in_band"`), or
    having just crossed the target (`"crossing"`, which rocking the feed can farm).

    ## Start and end
    A month starts at rest and on target, and ends by truncation. `reset(seed=s)` draws a training
    month. `reset(options={"month": i})` gives evaluation month i, which no seed reaches.
    `fork()` gives a planner the same state with a fresh future.

    ## Arguments
    - `scenario="standard"`: `"stable"`; `"fleet"`, where each month is another mill and the silo
      is observed; or the path of a dynamics table or a twin.
    - `mill=None`: parameters of a generated mill by name, each a number or a range to draw from,
      as in `{"lsf_gain": (2, 5), "lab_delay_hours": 1}`. Also a reset option, for one month.
    - `targets=None`: LSF and SM, or those from each hour on, as in `{0: (98, 2.5), 100: (101,
      2.5)}`. Targets that change are observed. Also a reset option, with `observe=["targets"]`.
    - `disturbances=None`: from each hour on, the points that the two feeders deliver in excess.
    - `reward="std"`: a name above, or a function of a mapping with the period's signals.
    - `move_penalty=0`: weight on the mean squared move of the feeds, measured on [-1, 1].
    - `action_mode="normalized"`, `history=8`, `observe=[]` (`"silo"`, `"mill"`, `"targets"`).
    - `hours=400`, `sample_hours=1`: the length of a month and of a period. A twin has its own.
    - `bands=None`: other half widths for LSF and SM than the scenario's.
    - `min_correlation=0.6`: rows of a table with a poorer fit are dropped.
    - `render_mode=None`: or `"rgb_array"`, `"human"`, `"ansi"`.
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": 4}  # noqa: RUF012

    def __init__(self, **keywords: Any) -> None:
        self.observation_space, self.action_space = self._configure(keywords)
        self.settings.check_batch(1)
        self._action_shape = (self.settings.interface.action_size,)
        self._seed = self._months_drawn = 0
        self._episode: Episode | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        options = options or {}
        months = self.settings.chosen_months(options, 1)
        scenario = self.settings.chosen_scenario([options.get("mill")], options.get("targets"))
        if seed is not None:
            super().reset(seed=check_integer("seed", seed, 0))
        self._meet_wrappers()
        if months is None:
            if (seed := self._seed_of_generator()) is not None:
                self._seed, self._months_drawn = seed_word(seed), 0
            months = Months.training([self._seed], self._months_drawn)
            self._months_drawn += 1
        self._episode = episode = Episode(self.settings, months, FLOATS, scenario)
        self._hidden_keys = tuple(episode.sample.keys() - set(self.settings.interface.info_keys))
        self._trend = Trend()
        return episode.observation(), self._report(episode)

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        episode = self._episode
        if episode is None or not episode.periods_left:
            raise self._reset_needed("step")
        shape = self._action_shape
        if type(action) is not ndarray or action.dtype is not _FLOAT32 or action.shape != shape:
            action = action_array(action, shape)
        values = action.tolist()
        for value in values:
            if not isfinite(value):
                raise InputError(f"An action must be finite, not {values}.")
        reward = float(episode.step(values))
        truncated, self.label["used"] = not episode.periods_left, time_ns()
        return episode.observation(), reward, False, truncated, self._report(episode)

    def render(self) -> Any:
        """The trend so far: a chart as an RGB array or in a window, or a line of text."""
        self._under_way("render")
        return self._screen.render(self._trend, 0)

    def close(self) -> None:
        self._screen.close()

    def reveal(self) -> dict[str, Array]:
        """The hidden state of the coming step. A policy that calls this is privileged."""
        watch.note_reveal()
        return self._under_way("reveal").mill.reveal()

    def signal(self, key: str) -> float:
        """One signal of the newest sample. It is for scoring."""
        return self.sample[key]

    @property
    def sample(self) -> Sample:
        """The newest sample, with its hidden signals. It is for scoring; do not alter it."""
        return self._under_way("signal").sample

    def _branch(self, word: int) -> None:
        self._under_way("fork").branch(word)
        gym.Env.reset(self, seed=word)

    def _under_way(self, call: str) -> Episode:
        if self._episode is None:
            raise self._reset_needed(call)
        return self._episode

    def _report(self, episode: Episode) -> dict[str, Any]:
        sample = episode.sample
        if self.render_mode:
            self._trend.record(sample)
            if self.render_mode == "human":
                self.render()
        info = sample.copy()  # twice as fast as building it
        for key in self._hidden_keys:
            del info[key]
        return info

    def _reset_needed(self, call: str) -> ResetNeeded:
        reason = "No month has started" if self._episode is None else "The month is over"
        return ResetNeeded(f"{reason}: call reset() before {call}().")
