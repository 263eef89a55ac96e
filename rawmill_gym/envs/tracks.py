"""Tracks: an env, its settings, its evaluation months and its score."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, cast

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator

from rawmill_gym.envs.interface import Interface
from rawmill_gym.envs.making import make_batch
from rawmill_gym.envs.settings import Settings
from rawmill_gym.envs.single import RawMillEnv
from rawmill_gym.envs.vector import RawMillVectorEnv
from rawmill_gym.process.scenarios import SCENARIOS
from rawmill_gym.support.errors import InputError, check_choice

TRACK_MONTHS = 200
_TRACK_OF_SIGNAL = {
    "prices": "economic",
    "faults": "lab-faults",
    "analyser": "analyser",
    "am": "quarry",
}


@dataclass(frozen=True)
class Track:
    """A named contest.

    Attributes:
        keywords: those of `env_id`.
        scored: the metric that is divided by the reference's to give the score.
        frozen_pid: the gains of `pid-tuned`, if that is the reference in place of `pid`.
    """

    name: str
    summary: str
    env_id: str = "RawMill-v0"
    keywords: Mapping[str, Any] = field(default_factory=dict)
    scored: str = "std"
    frozen_pid: Mapping[str, Any] = field(default_factory=dict)

    @property
    def reference(self) -> str:
        """The policy that scores 1."""
        return "pid-tuned" if self.frozen_pid else "pid"

    @classmethod
    def showing(cls, interface: Interface, periods: int) -> "Track":
        """A nameless track with an interface's plant, signals and period."""
        names = ("scenario", "observe", "sample_hours")
        keywords = {name: getattr(interface, name) for name in names}
        return cls("", "", keywords=keywords | {"hours": periods * interface.sample_hours})

    def changed(self, **keywords: Any) -> "Track":
        """The track with other env keywords; `None` leaves one as it is.

        The scenario is loaded here, once, and brings its own plant.
        """
        given = {name: value for name, value in keywords.items() if value is not None}
        track = dataclasses.replace(self, keywords={**self.keywords, **given})
        if "scenario" not in given:
            return track
        name = given["scenario"] if isinstance(given["scenario"], str) else None
        if name in TRACKS and name not in SCENARIOS and self.env_id == "RawMill-v0":
            raise InputError(f"{name} is a track, not a scenario of this mill: use --track {name}.")
        if str(given["scenario"]).lower().endswith(".toml"):
            track = dataclasses.replace(track, env_id="RawMillChem-v0")
        loaded = {**track.keywords, "scenario": track.settings().scenario}
        return dataclasses.replace(track, keywords=loaded)

    def make(self, num_envs: int) -> RawMillVectorEnv:
        """A batch of this track's env."""
        return make_batch(self.env_id, num_envs, **self.keywords)

    def make_single(self) -> RawMillEnv:
        """One of this track's env."""
        return cast(RawMillEnv, gym.make(self.env_id, **self.keywords))

    def settings(self) -> Settings:
        keywords = {
            name: value for name, value in self.keywords.items() if name != "autoreset_mode"
        }
        env: Any = load_env_creator(str(gym.spec(self.env_id).entry_point))
        return Settings.from_keywords(keywords, env.load_scenario)


def _oxide_track(name: str, summary: str, scored: str = "std", **keywords: Any) -> Track:
    return Track(name, summary, "RawMillChem-v0", {"scenario": name, **keywords}, scored)


TRACKS = {
    track.name: track
    for track in (
        Track("standard", "the study's mill, with materials as changeable as it reports"),
        Track("stable", "the same mill with steadier materials", keywords={"scenario": "stable"}),
        Track(
            "silo",
            "the standard months, scored on the blending silo's outflow, which is observed",
            keywords={"observe": ["silo"], "reward": "silo"},
            scored="silo_std",
        ),
        Track(
            "fleet",
            "each month is another mill, of which only the ranges are known; scored on the silo",
            keywords={"scenario": "fleet", "reward": "silo"},
            scored="silo_std",
            frozen_pid={"kp": (0.05, -0.564), "ki": (0.0703, -0.653), "kd": (0.0679, -0.589)},
        ),
        _oxide_track("quarry", "new quarry faces move the loop gain between half and twice"),
        _oxide_track("lab-faults", "missing, late and wild samples, and blocked feeders"),
        _oxide_track("analyser", "a noisy, biased analyser reads the feed before the mill"),
        _oxide_track(
            "economic",
            "the cheapest mix, at changing prices, that keeps the silo in its bands",
            scored="excess_cost",
            reward="economic",
        ),
        _oxide_track("five-feeders", "five materials, and three coupled moduli with noisy results"),
    )
}


def find_track(name: str) -> Track:
    """The track of this name."""
    return TRACKS[check_choice("track", name, TRACKS)]


def nearest_track(settings: Settings) -> Track:
    """The track whose tuned settings and pretrained agents suit an env best.

    That is the track of the env's scenario, and `standard` for a scenario that has none. An env
    that observes the silo gets `silo` in place of `standard` or `stable`. A user's oxide plant
    gets the track whose signals it has, and any plant that controls AM gets `five-feeders`.
    """
    scenario = settings.scenario
    alike = (
        name for signal, name in _TRACK_OF_SIGNAL.items() if signal in scenario.always_observed
    )
    if "am" in scenario.specification.moduli:
        return TRACKS["five-feeders"]
    track = TRACKS.get(scenario.name) or TRACKS[next(alike, "standard")]
    if track.name in ("standard", "stable") and "silo" in settings.interface.observe:
        return TRACKS["silo"]
    return track
