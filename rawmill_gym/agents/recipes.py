"""How each kind of agent is trained."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

from rawmill_gym.envs.tracks import Track
from rawmill_gym.support.errors import (
    InputError,
    check_choice,
    check_integer,
    check_keywords,
    check_number,
)

_MOST_VALUES_A_BUFFER = 10**6
_COUNTS = {
    "batch_size": (2, 10**6),
    "n_epochs": (1, 1000),
    "buffer_size": (1, 10**7),
    "n_steps": (1, 100),
    "policy_delay": (1, 100),
}
_SHARES = ("gamma", "gae_lambda", "tau")


@dataclass(frozen=True)
class Recipe:
    """Everything that decides a training run, besides its track and seed.

    Attributes:
        steps: env steps in all, over `envs` months at once.
        learning_rate: at the start; it falls linearly to 0.
        hidden, memory: the sizes of the policy's hidden layers, if it is not to be linear, and
            of its recurrent state (`apg` only).
        move_bands: how many half bands a full increment shifts its modulus by.
        base: the baseline whose feeds the agent corrects; `hold` for none.
        reward: the env's reward to train on; the track's own if None.
        rollout: periods between updates. `apg` takes gradients through that many.
        options: further keywords for the Stable-Baselines3 algorithm.
        adaptive: whether the network sets the gains of a linear law, from running measures of
            the mill (`apg` and `ppo` only).
        validations: how often in a run the policy is scored on training months, and saved.
    """

    algorithm: str
    steps: int
    envs: int
    rollout: int
    learning_rate: float
    hidden: tuple[int, ...] = (64, 64)
    memory: int = 0
    move_bands: float = 2.5
    base: str = "hold"
    reward: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    adaptive: bool = False
    validations: int = 16

    def __post_init__(self) -> None:
        check_choice("algorithm", self.algorithm, ("ppo", "sac", "td3", "apg"))
        check_integer("steps", self.steps, 1, 10**12)
        check_integer("envs", self.envs, 2, 10_000)
        check_integer("rollout", self.rollout, 1, min(400, _MOST_VALUES_A_BUFFER // self.envs))
        check_number("learning_rate", self.learning_rate, high=1, positive=True)
        check_integer("validations", self.validations, 1, 1000)
        check_number("move_bands", self.move_bands, positive=True)
        check_integer("memory", self.memory, 0, 1024 if self.algorithm == "apg" else 0)
        if not isinstance(self.hidden, list | tuple) or len(self.hidden) > 8:
            raise InputError(f"hidden must be a list of up to 8 layer sizes, not {self.hidden!r}.")
        vars(self)["hidden"] = tuple(check_integer("hidden", size, 1, 2048) for size in self.hidden)
        for name, value in self.options.items():
            if name in _COUNTS:
                check_integer(name, value, *_COUNTS[name])
            else:
                check_number(name, value, *((0, 1) if name in _SHARES else (-100, 100)))
        if self.algorithm == "apg" and self.base != "hold":
            raise InputError("apg cannot correct a baseline: gradients do not pass through one.")
        if not isinstance(self.adaptive, bool):
            raise InputError(f"adaptive must be true or false, not {self.adaptive!r}.")
        if self.adaptive and (self.base != "hold" or self.algorithm not in ("apg", "ppo")):
            raise InputError("Only apg and ppo can be adaptive, and only without a base.")

    @property
    def base_is_file(self) -> bool:
        return str(self.base).lower().endswith(".json")

    def changed(self, **changes: Any) -> "Recipe":
        """The recipe with some fields or `options` replaced; `None` leaves one as it is."""
        names = [
            item.name
            for item in dataclasses.fields(self)
            if item.name not in ("algorithm", "options")
        ]
        check_keywords(changes, [*names, *self.options], "recipe setting")
        given = {name: value for name, value in changes.items() if value is not None}
        options = self.options | {name: given.pop(name) for name in self.options if name in given}
        return dataclasses.replace(self, **given, options=options)


_PPO = Recipe(
    "ppo",
    steps=1_000_000,
    envs=128,
    rollout=32,
    learning_rate=1e-3,
    options={
        "batch_size": 512,
        "n_epochs": 5,
        "gamma": 0.8,
        "gae_lambda": 0.8,
        "log_std_init": -1.5,
    },
)
# A move shows in the next result but one, so the critics look three steps ahead.
_REPLAY = {"batch_size": 512, "gamma": 0.7, "tau": 0.02, "buffer_size": 100_000, "n_steps": 3}
_APG = Recipe("apg", steps=6_000_000, envs=256, rollout=20, learning_rate=3e-3)

RECIPES = {
    "ppo": _PPO,
    "ppo-quick": _PPO.changed(
        steps=300_000, n_epochs=3, batch_size=1024, learning_rate=3e-3, validations=2
    ),
    "ppo-long": _PPO.changed(steps=2_200_000),
    "ppo-linear": _PPO.changed(hidden=(), learning_rate=2e-3, steps=1_400_000),
    "sac": Recipe(
        "sac",
        steps=200_000,
        envs=64,
        rollout=1,
        learning_rate=1e-3,
        move_bands=2.0,
        options=_REPLAY | {"target_entropy": -3.0},
    ),
    "td3": Recipe(
        "td3",
        steps=800_000,
        envs=128,
        rollout=1,
        learning_rate=2e-3,
        move_bands=1.5,
        options=_REPLAY | {"noise": 0.35, "target_policy_noise": 0.1, "policy_delay": 4},
    ),
    "residual": _PPO.changed(base="mpc-kalman", steps=500_000, learning_rate=5e-4),
    "apg": _APG,
    "apg-memory": _APG.changed(memory=32, rollout=40),
    "ppo-memory": _PPO.changed(
        adaptive=True,
        steps=6_000_000,
        envs=256,
        rollout=25,
        learning_rate=3e-3,
        hidden=(64,),
        move_bands=1.0,
        batch_size=1600,
        n_epochs=2,
        gae_lambda=0.75,
        log_std_init=-2.6,
    ),
    "apg-fleet": _APG.changed(
        adaptive=True,
        steps=42_000_000,
        envs=768,
        rollout=40,
        learning_rate=8e-3,
        hidden=(64,),
        memory=48,
        move_bands=1.0,
    ),
}


def recipe_for(name: str, track: Track) -> Recipe:
    """A named recipe, adapted where the silo is scored.

    The silo remembers for hours, so rewards count for longer. It also evens out large moves, so
    on the `silo` track they pay, and the increments get more room.
    """
    recipe = RECIPES[check_choice("recipe", name, RECIPES)]
    is_apg = recipe.algorithm == "apg"
    if track.scored != "std":
        recipe = recipe.changed(rollout=40) if is_apg else recipe.changed(gamma=0.9)
    if track.scored == "silo_std" and not recipe.adaptive:
        recipe = recipe.changed(move_bands=recipe.move_bands * (4 if is_apg else 2))
        if recipe.memory:  # there is far more to learn here
            recipe = recipe.changed(steps=22_000_000, learning_rate=4e-3)
    return recipe
