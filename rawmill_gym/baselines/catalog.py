"""The classical policies by name, and the files that hold their tuned settings."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rawmill_gym.baselines.adaptive_dmc import AdaptiveDMC, AdaptiveDMCSettings
from rawmill_gym.baselines.adaptive_mpc import AdaptiveMPC
from rawmill_gym.baselines.controller import Controller, Hold
from rawmill_gym.baselines.feedforward_dmc import FeedForwardDMC, FeedForwardSettings
from rawmill_gym.baselines.fixed_dmc import FixedDMC
from rawmill_gym.baselines.kalman_mpc import KalmanMPC
from rawmill_gym.baselines.oxide import economic
from rawmill_gym.baselines.oxide.mpc import NPLSettings, OxideMPC
from rawmill_gym.baselines.oxide.oracle import AnyOracleSettings, any_oracle
from rawmill_gym.baselines.pid import PIDLoops, PIDSettings
from rawmill_gym.baselines.settings import ControllerSettings
from rawmill_gym.baselines.supervisor import (
    TunedAdaptiveSettings,
    TunedDMCSettings,
    TunedKalmanSettings,
    TunedPIDSettings,
    supervised,
)
from rawmill_gym.envs.making import reveal, settings_of
from rawmill_gym.envs.tracks import Track, nearest_track
from rawmill_gym.support.errors import check_choice, check_keywords
from rawmill_gym.support.files import open_document, write_document
from rawmill_gym.support.types import PathLike

SETTINGS_VERSION = 1
_TUNED = Path(__file__).with_name("tuned")


@dataclass(frozen=True)
class Baseline:
    """A classical policy.

    Attributes:
        build: from the env's interface and the settings, and if `privileged` a function that
            reveals the hidden state, to the controller.
        defaults: its settings, or for a `tuned` one those from which tuning starts.
        for_any_mill: whether it has the same settings on all tracks, for the outlet or the silo.
    """

    summary: str
    build: Callable[..., Controller[Any]]
    defaults: ControllerSettings
    tuned: bool = False
    privileged: bool = False
    for_any_mill: bool = False


BASELINES = {
    "pid": Baseline("the plant's two PID loops, as in the study", PIDLoops, PIDSettings()),
    "dmc": Baseline("the study's adaptive DMC", AdaptiveDMC, AdaptiveDMCSettings()),
    "constrained-dmc": Baseline(
        "the same, planning within the feed limits",
        AdaptiveDMC,
        AdaptiveDMCSettings(constrained=True),
    ),
    "hold": Baseline("the starting feed, held", Hold, ControllerSettings()),
    "pid-tuned": Baseline(
        "PID with optimised gains",
        supervised(PIDLoops),
        TunedPIDSettings(held_periods=0),
        tuned=True,
    ),
    "dmc-tuned": Baseline(
        "constrained DMC on the nominal model", supervised(FixedDMC), TunedDMCSettings(), tuned=True
    ),
    "mpc-kalman": Baseline(
        "constrained MPC with a Kalman disturbance model",
        supervised(KalmanMPC),
        TunedKalmanSettings(),
        tuned=True,
    ),
    "mpc-adaptive": Baseline(
        "constrained MPC that weighs a bank of possible mills",
        supervised(AdaptiveMPC),
        TunedAdaptiveSettings(),
        tuned=True,
        for_any_mill=True,
    ),
    "dmc-feedforward": Baseline(
        "constrained DMC with feed-forward from the analyser",
        FeedForwardDMC,
        FeedForwardSettings(),
        tuned=True,
    ),
    "mpc-npl": Baseline(
        "nonlinear MPC on the oxide balance, with a Kalman filter",
        OxideMPC,
        NPLSettings(),
        tuned=True,
    ),
    "mpc-layered": Baseline(
        "mpc-npl, with its set point from a nonlinear programme on cost",
        economic.LayeredMill,
        economic.LayeredSettings(),
        tuned=True,
    ),
    "mpc-target": Baseline(
        "mpc-npl, with its set point from a linear programme on cost",
        economic.SteadyTargetMill,
        economic.EconomicSettings(),
        tuned=True,
    ),
    "mpc-integrated": Baseline(
        "mpc-npl, with cost and set point in its quadratic programme",
        economic.IntegratedMill,
        economic.IntegratedSettings(),
        tuned=True,
    ),
    "oracle": Baseline(
        "MPC that is told the plant's present hidden state",
        any_oracle,
        AnyOracleSettings(),
        tuned=True,
        privileged=True,
    ),
}


def find_baseline(name: str) -> Baseline:
    return BASELINES[check_choice("policy", name, BASELINES)]


def with_changes(name: str, base: ControllerSettings, changes: Mapping[str, Any]) -> Any:
    """`base` with some of its fields replaced."""
    check_keywords(changes, [field.name for field in dataclasses.fields(base)], f"{name} setting")
    return dataclasses.replace(base, **changes)


def tuned_path(name: str, track_name: str) -> Path:
    """Where the package keeps a baseline's settings for a track."""
    return _TUNED / track_name / f"{name}.json"


def reference_settings(track: Track) -> Any:
    """Those of the PID that scores 1 on a track."""
    return with_changes(track.reference, BASELINES[track.reference].defaults, track.frozen_pid)


def shipped_settings(name: str, env: Any) -> ControllerSettings:
    """A baseline's settings: those tuned for the env's nearest track, if there are any."""
    baseline, track = find_baseline(name), nearest_track(settings_of(env))
    if name == track.reference:
        return reference_settings(track)
    shared = "standard" if track.scored == "std" else "fleet"
    path = tuned_path(name, shared if baseline.for_any_mill else track.name)
    return load_settings(path)[1] if baseline.tuned and path.exists() else baseline.defaults


def make_baseline(name: str, env: Any, settings: ControllerSettings) -> Controller[Any]:
    """The controller for `env`. Only a privileged one gets more of it than its interface."""
    baseline = find_baseline(name)
    privilege = [functools.partial(reveal, env)] if baseline.privileged else []
    controller = baseline.build(settings_of(env).interface, settings, *privilege)
    controller.privileged = baseline.privileged
    return controller


def save_settings(
    path: PathLike, name: str, settings: ControllerSettings, origin: Mapping[str, Any]
) -> None:
    """Store a baseline's settings, with a note of their `origin`."""
    body = {"policy": name, "settings": dataclasses.asdict(settings), "origin": origin}
    write_document(path, "settings", SETTINGS_VERSION, body)


def load_settings(path: PathLike) -> tuple[str, ControllerSettings]:
    """The baseline's name and settings in a file. Those it leaves out keep their defaults."""
    with open_document(path, "settings", SETTINGS_VERSION) as document:
        name = document["policy"]
        return name, with_changes(name, find_baseline(name).defaults, document["settings"])
