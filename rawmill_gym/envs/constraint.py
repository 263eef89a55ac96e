"""A constraint cost, for safe reinforcement learning."""

from typing import Any, SupportsFloat

import gymnasium as gym

from rawmill_gym.envs.making import settings_of
from rawmill_gym.envs.rewards import REWARDS
from rawmill_gym.process.metrics import is_in_band
from rawmill_gym.support.errors import InputError, check_choice

_PREFIXES = {"meal": "true", "silo": "silo"}


class ConstraintCost(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Sets `info["cost"]` to 1 in a period when a modulus is truly out of band, and else to 0.

    Safety-Gymnasium's `Gymnasium2SafetyGymnasium` takes the cost from there. On a plant with
    prices, the cost of a tonne, which the bare env gives under that key, is `info["tonne_cost"]`.

    Args:
        of: `"meal"` or `"silo"`, whichever must stay in band. By default it is the silo's
            outflow under the rewards `"silo"` and `"economic"`, and otherwise the meal.

    >>> env = ConstraintCost(gym.make("rawmill_gym:RawMill-v0"))
    >>> _ = env.reset(seed=0)
    >>> [env.step([1.0, 1.0])[4]["cost"] for _ in range(3)]
    [0.0, 1.0, 1.0]
    """

    def __init__(self, env: gym.Env[Any, Any], of: str | None = None) -> None:
        if not isinstance(env, gym.Env):
            raise InputError(
                "ConstraintCost wraps a single env. For a batch, use gym.make_vec(ID, N, "
                "vectorization_mode='sync', wrappers=[ConstraintCost])."
            )
        gym.utils.RecordConstructorArgs.__init__(self, of=of)
        gym.Wrapper.__init__(self, env)
        settings = settings_of(env)
        if of is None:
            of = "silo" if settings.reward in (REWARDS["silo"], REWARDS["economic"]) else "meal"
        self._prefix = _PREFIXES[check_choice("stream", of, _PREFIXES)]
        self._specification = settings.interface.specification

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, self._with_cost(info)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, self._with_cost(info)

    def _with_cost(self, info: dict[str, Any]) -> dict[str, Any]:
        mill: Any = self.unwrapped
        targets = self._specification.targets_in(info)
        aims = zip(self._specification.moduli, targets, self._specification.bands, strict=True)
        inside = all(
            is_in_band(mill.signal(f"{self._prefix}_{key}") - target, band)
            for key, target, band in aims
        )
        price = {"tonne_cost": info["cost"]} if "cost" in info else {}
        return info | price | {"cost": float(not inside)}
