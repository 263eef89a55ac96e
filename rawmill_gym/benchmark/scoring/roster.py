"""Which policies have a published entry on which track."""

from rawmill_gym.agents.store import PRETRAINED
from rawmill_gym.envs.tracks import find_track

STUDY_POLICIES = ("pid", "dmc", "constrained-dmc", "hold")
_ON_EVERY_TRACK = (*STUDY_POLICIES, "pid-tuned", "dmc-tuned", "mpc-kalman", "oracle")
_ON_SOME_TRACKS: dict[str, tuple[str, ...]] = {
    "standard": ("mpc-adaptive",),
    "fleet": ("mpc-adaptive",),
    "quarry": ("mpc-npl",),
    "lab-faults": ("mpc-npl",),
    "analyser": ("dmc-feedforward", "mpc-npl"),
    "five-feeders": ("mpc-npl",),
    "economic": ("mpc-layered", "mpc-target", "mpc-integrated"),
}


def classical_roster(track_name: str) -> list[str]:
    """The baselines that are tuned and ranked on a track."""
    return [*_ON_EVERY_TRACK, *_ON_SOME_TRACKS.get(find_track(track_name).name, ())]


def learned_roster(track_name: str) -> list[str]:
    """The agents that were trained on a track."""
    return sorted(folder.name for folder in (PRETRAINED / find_track(track_name).name).glob("*"))
