"""From whatever names a policy to the policy."""

import functools
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rawmill_gym.agents import store
from rawmill_gym.agents.agent import Agent
from rawmill_gym.baselines import catalog
from rawmill_gym.benchmark.policies.own.needs import Needs, doubts_of_seeds
from rawmill_gym.benchmark.policies.own.policy import (
    NO_WRAPPERS,
    OwnPolicy,
    Stored,
    wrappers_named_by,
)
from rawmill_gym.benchmark.policies.own.records import KEYWORDS
from rawmill_gym.benchmark.policies.own.sb3_files import seeds_in
from rawmill_gym.envs.making import check_unaltered, settings_of
from rawmill_gym.envs.rollout import Policy, Rollout, Suite, run_months
from rawmill_gym.envs.settings import Settings
from rawmill_gym.envs.tracks import Track
from rawmill_gym.support.errors import InputError, check_integer, check_keywords, describe_unknown
from rawmill_gym.support.files import document_kind
from rawmill_gym.support.types import Array


@dataclass(frozen=True, eq=False)
class Contestant:
    """A policy that is ready to be made for an env, in this process or another.

    Attributes:
        makers: one for each training seed, the preferred one first. Each takes the env, and
            keywords that change its settings.
        source: the text that names it, or one for each seed, if that is all it takes.
        keywords: the env keywords that all its seeds need.
        wrappers: the text that named a user's wrappers, if any.
        doubts: why its score may not be the one that its author meant.
        needs: of each seed of a user's own, if it was found to be played.
    """

    name: str
    kind: str
    makers: tuple[Callable[..., Policy], ...]
    source: str | list[str] | None = None
    keywords: dict[str, Any] = field(default_factory=dict)
    wrappers: str | None = None
    doubts: tuple[str, ...] = ()
    needs: tuple[Needs, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"needs": ()}  # they hold wrappers, and a job works them out anew

    @property
    def files(self) -> tuple[Path, ...]:
        """Those that are read again wherever it is played."""
        return tuple(path for maker in self.makers for path in getattr(maker, "files_read", ()))

    def play(
        self, track: Track, suite: Suite, noise: Array | None = None, seed: int = 0
    ) -> Rollout:
        """Run one of its seeds through the months. `noise` is that of `run_months`."""
        maker = self.makers[seed]
        if isinstance(maker, OwnPolicy):
            return maker.play(track, suite, noise)
        envs = track.changed(**self.keywords).make(suite.count)
        return run_months(envs, maker(envs), suite, noise=noise)

    def warn(self, doubts: Sequence[str]) -> None:
        for doubt in dict.fromkeys(doubts):
            warnings.warn(f"{self.name} {doubt}", stacklevel=2)


def make_policy(name: Any, env: Any, **settings: Any) -> Policy:
    """A policy for `env`, which may be single or vector, with SB3's `predict`.

    Args:
        name: a baseline such as `"dmc"`, a pretrained agent such as `"ppo"`, or the path of tuned
            settings or of a trained agent. Also `"file.py:function"` and an SB3 zip, whose
            loading runs their code, and a function or a `PlantController`.
        settings: changes to a baseline's settings, such as `solver="cvxpy"`. For an agent,
            `seed` picks a training seed; the default is the best one on training months.

    Hand the returned state back to `predict` at each step: a built-in policy keeps none itself.
    """
    contestant = find_contestant(name, settings_of(env))
    if contestant.kind != "own":
        check_unaltered(env)
    return contestant.makers[0](env, **settings)


def reference_of(track: Track) -> Contestant:
    """The PID that scores 1 on a track, whatever its plant."""
    name = track.reference
    maker = functools.partial(_make_baseline, name, catalog.reference_settings(track))
    return Contestant(name, "classical", (maker,), name)


def possible_files(names: Sequence[str | None]) -> list[str]:
    """Every path that these policies or wrappers might be read from, `file.py:name` included."""
    return [part for name in names if name for part in (name.rpartition(":")[0], name)]


def policy_names() -> list[str]:
    """Every built-in policy."""
    return [*catalog.BASELINES, *store.pretrained_names()]


def find_contestant(
    policy: Any, settings: Settings, told: Mapping[str, Any] | None = None
) -> Contestant:
    """Resolve a name, a path, a function, a model or a list of seeds, for envs with these settings.

    Args:
        told: for a policy that is to be played, the `action_mode`, `history` and `wrappers` of a
            user's own, each None if not stated. Built-in policies suit any.
    """
    if not isinstance(policy, list | tuple):
        return _find(policy, settings, told)
    seeds = [_find(seed, settings, told, is_seed=len(policy) > 1) for seed in policy]
    kinds = {seed.kind for seed in seeds}
    if not seeds or (kinds != {"own"} and not kinds <= {"learned", "gradient"}):
        raise InputError(
            "A list is the training seeds of one agent, all of them your own or all from "
            "`rawmill train`. To compare policies, evaluate each."
        )
    if kinds == {"own"}:
        keywords = _shared([seed.keywords for seed in seeds])
    else:
        keywords = {"history": max(seed.keywords["history"] for seed in seeds)}
    needs = tuple(one for seed in seeds for one in seed.needs)
    sources = [seed.source for seed in seeds if isinstance(seed.source, str)]
    return Contestant(
        seeds[0].name if len({seed.name for seed in seeds}) == 1 else f"{seeds[0].name} and others",
        min(kinds),
        tuple(maker for seed in seeds for maker in seed.makers),
        sources if len(sources) == len(seeds) else None,
        keywords,
        seeds[0].wrappers,
        (*(doubt for seed in seeds for doubt in seed.doubts), *doubts_of_seeds(needs)),
        needs,
    )


def _find(
    policy: Any, settings: Settings, told: Mapping[str, Any] | None, is_seed: bool = False
) -> Contestant:
    own = functools.partial(_own, settings=settings, told=told, is_seed=is_seed)
    if not isinstance(policy, str | os.PathLike):
        name = getattr(policy, "__name__", type(policy).__name__)
        return own(name, None, [policy])

    source = os.fspath(policy)
    if source in policy_names() and os.path.exists(source):
        if isinstance(policy, os.PathLike):  # which has dropped any "./"
            source = os.path.join(os.curdir, source)
        elif store.agent_files_in(Path(source)) or any(Path(source).glob("*.zip")):
            warnings.warn(
                f"{source} is the built-in policy. For your folder of that name, give ./{source}.",
                stacklevel=2,
            )
    if source in catalog.BASELINES:
        return _baseline(source, source, None)
    if source in store.pretrained_names():
        return _agents(source, source, store.pretrained_files(source, settings))
    stored = Stored.named_by(source)
    path = Path(source if stored.name is None else source.rpartition(":")[0])
    if not source or not os.path.exists(path):
        if path.suffix or os.sep in source:
            raise InputError(f"There is no policy file {str(path)!r}.")
        raise InputError(
            describe_unknown("policy", source, policy_names())
            + " It can also be a settings or agent file, an SB3 zip or file.py:function."
        )
    if path.is_dir():
        if not store.agent_files_in(path) and (zips := seeds_in(path)):
            seeds = [Stored(file.resolve()) for file in zips]
            return own(stored.path.name, source, seeds, is_seed=is_seed or len(seeds) > 1)
        return _agents(stored.path.name, source, store.agent_files(path))
    if stored.name is not None:
        return own(f"{path.name}:{stored.name}", source, [stored])
    if path.suffix.lower() == ".zip":
        return own(path.name, source, [stored])
    if document_kind(path) == "agent":
        return _agents(path.name, source, [path])
    return _baseline(path.name, source, path)


def _own(
    name: str,
    source: str | None,
    policies: list[Any],
    settings: Settings,
    told: Mapping[str, Any] | None,
    is_seed: bool,
) -> Contestant:
    track = Track.showing(settings.interface, settings.periods)
    if told is None:
        makers = tuple(OwnPolicy(name, policy) for policy in policies)
        return Contestant(name, "own", makers, source, makers[0].recorded_keywords(track))
    given = {key: told[key] for key in KEYWORDS if told.get(key) is not None}
    track.changed(**given).settings()
    wrappers = told.get("wrappers")
    makers = tuple(
        OwnPolicy(name, p, wrappers_named_by(wrappers, p, is_seed), given) for p in policies
    )
    needs = [maker.needs(track) for maker in makers]
    text = NO_WRAPPERS if wrappers in ([], ()) else None
    if isinstance(wrappers, str | os.PathLike):
        text = os.fspath(wrappers)
    return Contestant(
        name,
        "own",
        makers,
        source if text or wrappers is None else None,
        _shared([seed.keywords for seed in needs]),
        text,
        (*(doubt for seed in needs for doubt in seed.doubts), *doubts_of_seeds(needs)),
        tuple(needs),
    )


def _shared(by_seed: list[dict[str, Any]]) -> dict[str, Any]:
    first, *others = by_seed
    return {key: value for key, value in first.items() if all(o.get(key) == value for o in others)}


def _baseline(name: str, source: str, path: Path | None) -> Contestant:
    baseline, tuned = catalog.load_settings(path) if path else (name, None)
    kind = "privileged" if catalog.BASELINES[baseline].privileged else "classical"
    return Contestant(name, kind, (functools.partial(_make_baseline, baseline, tuned),), source)


def _make_baseline(name: str, tuned: Any, env: Any, /, **changes: Any) -> Policy:
    settings = catalog.with_changes(name, tuned or catalog.shipped_settings(name, env), changes)
    return catalog.make_baseline(name, env, settings)


def _agents(name: str, source: str, paths: list[Path]) -> Contestant:
    agents = sorted(map(store.load_agent, paths), key=lambda agent: agent.preference)
    kind = "gradient" if any(agent.used_gradients for agent in agents) else "learned"
    makers = tuple(functools.partial(_make_agent, agents, agent) for agent in agents)
    keywords = {"history": max(agent.wiring.scaling.history for agent in agents)}
    if len({repr(agent.training.get("recipe")) for agent in agents}) > 1:
        doubts = ("holds agents of different recipes, which were taken as seeds of one.",)
        return Contestant(name, kind, makers, source, keywords, doubts=doubts)
    return Contestant(name, kind, makers, source, keywords)


def _make_agent(agents: list[Agent], default: Agent, env: Any, /, **changes: Any) -> Policy:
    check_keywords(changes, ["seed"], "agent setting")
    if "seed" not in changes:
        return default.policy(env)
    by_seed = {agent.training["seed"]: agent for agent in agents}
    seed = check_integer("seed", changes["seed"], 0)
    if seed not in by_seed:
        raise InputError(f"There is no agent of seed {seed}; the seeds are {sorted(by_seed)}.")
    return by_seed[seed].policy(env)
