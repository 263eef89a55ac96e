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
from rawmill_gym.baselines.settings import STUDY_MILL, ControllerSettings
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

    build: Callable[..., Controller[Any]]
    defaults: ControllerSettings
    tuned: bool = False
    privileged: bool = False
    for_any_mill: bool = False


BASELINES = {
    "pid": Baseline(PIDLoops, PIDSettings()),
    "dmc": Baseline(AdaptiveDMC, AdaptiveDMCSettings()),
    "constrained-dmc": Baseline(AdaptiveDMC, AdaptiveDMCSettings(constrained=True)),
    "hold": Baseline(Hold, ControllerSettings()),
    "pid-tuned": Baseline(supervised(PIDLoops), TunedPIDSettings(held_periods=0), tuned=True),
    "dmc-tuned": Baseline(supervised(FixedDMC), TunedDMCSettings(), tuned=True),
    "mpc-kalman": Baseline(supervised(KalmanMPC), TunedKalmanSettings(), tuned=True),
    "mpc-adaptive": Baseline(
        supervised(AdaptiveMPC), TunedAdaptiveSettings(), tuned=True, for_any_mill=True
    ),
    "dmc-feedforward": Baseline(FeedForwardDMC, FeedForwardSettings(), tuned=True),
    "mpc-npl": Baseline(OxideMPC, NPLSettings(), tuned=True),
    "mpc-layered": Baseline(economic.LayeredMill, economic.LayeredSettings(), tuned=True),
    "mpc-target": Baseline(economic.SteadyTargetMill, economic.EconomicSettings(), tuned=True),
    "mpc-integrated": Baseline(economic.IntegratedMill, economic.IntegratedSettings(), tuned=True),
    "oracle": Baseline(any_oracle, AnyOracleSettings(), tuned=True, privileged=True),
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
    settings = with_changes(track.reference, BASELINES[track.reference].defaults, track.frozen_pid)
    return settings.fitted(track.settings().interface)


def shipped_settings(name: str, env: Any) -> ControllerSettings:
    """A baseline's settings: those tuned for the env's nearest track, if there are any."""
    baseline, track = find_baseline(name), nearest_track(own := settings_of(env))
    settings, made_for = baseline.defaults, STUDY_MILL
    shared = "standard" if track.scored == "std" else "fleet"
    path = tuned_path(name, shared if baseline.for_any_mill else track.name)
    if name == track.reference:
        settings = with_changes(name, settings, track.frozen_pid)
    elif baseline.tuned and path.exists():
        settings, made_for = load_settings(path)[1], track.settings().interface
    return settings.fitted(own.interface, made_for)


def make_baseline(name: str, env: Any, settings: ControllerSettings) -> Controller[Any]:
    """The controller for `env`. Only a privileged one gets more of it than its interface."""
    baseline = find_baseline(name)
    privilege = [functools.partial(reveal, env)] if baseline.privileged else []
    settings.check_loops(interface := settings_of(env).interface)
    controller = baseline.build(interface, settings, *privilege)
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
        return document["policy"], settings_from(document["policy"], document["settings"])


def settings_from(name: str, stored: Mapping[str, Any]) -> ControllerSettings:
    """A baseline's defaults, for as many moduli as the `stored` changes have, with those."""
    moduli = max((len(value) for value in stored.values() if isinstance(value, list)), default=2)
    return with_changes(
        name, find_baseline(name).defaults.with_loops(3 if moduli == 3 else 2), stored
    )
