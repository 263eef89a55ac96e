"""Quality control of a cement raw-meal mill as a Gymnasium benchmark.

Importing the package registers its envs. Everything else loads when it is first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium as gym

from rawmill_gym.envs.tracks import TRACKS
from rawmill_gym.support.version import VERSION as __version__

if TYPE_CHECKING:
    from rawmill_gym.agents.scaled_envs import scale_for_learning
    from rawmill_gym.baselines.plant_controller import PlantController
    from rawmill_gym.benchmark.analysis.linear_mill import state_space
    from rawmill_gym.benchmark.policies.finding import make_policy
    from rawmill_gym.benchmark.scoring.evaluation import evaluate
    from rawmill_gym.envs.constraint import ConstraintCost
    from rawmill_gym.envs.making import make_sb3_env

__all__ = [
    "ConstraintCost",
    "PlantController",
    "__version__",
    "evaluate",
    "make_policy",
    "make_sb3_env",
    "scale_for_learning",
    "state_space",
]

_HOMES = {
    "ConstraintCost": "envs.constraint",
    "PlantController": "baselines.plant_controller",
    "evaluate": "benchmark.scoring.evaluation",
    "make_policy": "benchmark.policies.finding",
    "make_sb3_env": "envs.making",
    "scale_for_learning": "agents.scaled_envs",
    "state_space": "benchmark.analysis.linear_mill",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__


def _register(env_id: str, mill: str, **keywords: Any) -> None:
    single, vector = _MILLS[mill]
    # The envs end their own months and check their own calls, so they need no wrappers. A
    # `max_episode_steps` here would add one, and cut short a month of more `hours`.
    gym.register(
        env_id,
        entry_point=f"{__name__}.envs.{single}",
        vector_entry_point=f"{__name__}.envs.{vector}",
        order_enforce=False,
        disable_env_checker=True,
        kwargs=keywords,
    )


_MILLS = {
    "RawMill-v0": ("single:RawMillEnv", "vector:RawMillVectorEnv"),
    "RawMillChem-v0": ("chem:RawMillChemEnv", "chem:RawMillChemVectorEnv"),
}
for _mill in _MILLS:
    _register(_mill, _mill)
for _track in TRACKS.values():
    _register(f"rawmill/{_track.name}-v0", _track.env_id, **_track.keywords)
