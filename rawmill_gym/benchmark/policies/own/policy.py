"""One training seed of a user's policy, live or in a file."""

import contextlib
import functools
import os
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from rawmill_gym.benchmark.policies.own import calling, chance, playing, records
from rawmill_gym.benchmark.policies.own.copies import Snapshot
from rawmill_gym.benchmark.policies.own.function_policy import FilePolicy, FunctionPolicy
from rawmill_gym.benchmark.policies.own.modules import Neighbourhood, load_from_file
from rawmill_gym.benchmark.policies.own.needs import Needs, find_needs
from rawmill_gym.benchmark.policies.own.sb3_files import load_zip
from rawmill_gym.benchmark.policies.own.stacks import is_env, stack_of
from rawmill_gym.envs.making import settings_of
from rawmill_gym.envs.rollout import Policy, Rollout, Suite
from rawmill_gym.envs.tracks import Track
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array

NO_WRAPPERS = "none"


class Stored(NamedTuple):
    """A `name` in a Python file; or without one a zip, or a saved `VecNormalize`."""

    path: Path
    name: str | None = None

    @classmethod
    def named_by(cls, text: str) -> "Stored":
        file, colon, name = text.rpartition(":")
        if colon and file.lower().endswith(".py"):
            return cls(Path(file).resolve(), name)
        if text.lower().endswith(".py") and os.path.isfile(text):
            raise InputError(f"Name what you mean in {text} too, as in {text}:my_policy.")
        return cls(Path(text).resolve())

    def load(self) -> Any:
        if self.name is not None:
            return load_from_file(self.path, self.name)
        return load_zip(self.path) if self.path.suffix.lower() == ".zip" else self.path


def wrappers_named_by(wrappers: Any, policy: Any, is_seed: bool) -> Any:
    """The `wrappers` argument, with any text as what it names for this policy.

    In a file's name, `{name}` stands for a zip's. A seed's file is sought beside its zip first.
    """
    if not isinstance(wrappers, str | os.PathLike):
        return wrappers
    if wrappers == NO_WRAPPERS:
        return []
    stored = Stored.named_by(text := os.fspath(wrappers))
    if isinstance(policy, Stored) and stored.name is None:
        text = text.replace("{name}", policy.path.stem)
        paths = [Path(text).resolve(), policy.path.parent / text][:: -1 if is_seed else 1]
        stored = Stored(next(filter(Path.is_file, paths), paths[0]))
    if not stored.path.is_file() or stored.path.suffix.lower() == ".zip":
        raise InputError(
            f"wrappers must be file.py:name, the path of a saved VecNormalize, or {NO_WRAPPERS}. "
            f"There is no such thing as {text!r}."
        )
    return stored


@dataclass(frozen=True, eq=False)
class OwnPolicy:
    """`policy` and `wrappers` are each live or `Stored`. `given` has the user's env keywords."""

    name: str
    policy: Any
    wrappers: Any = None
    given: Mapping[str, Any] = field(default_factory=dict)

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(p.path for p in (self.policy, self.wrappers) if isinstance(p, Stored))

    @property
    def files_read(self) -> list[Path]:
        """Its files, and the modules and rl_zoo3's files beside them."""
        patterns = ("*.py", "*/config.yml", "*/vecnormalize.pkl")
        beside = (near for path in self.files for p in patterns for near in path.parent.glob(p))
        return sorted({*self.files, *beside})

    def recorded_keywords(self, track: Track) -> dict[str, Any]:
        """The env keywords that the policy records, whatever wrappers it may need."""
        with self._loaded(self._neighbourhood()) as (policy, _), self._named():
            try:
                return records.of_policy(policy, track.settings().interface)
            except InputError:
                if records.label_on(policy) or not records.is_sb3(policy):
                    raise
                return {}  # the caller's wrappers may explain its spaces

    def needs(self, track: Track) -> Needs:
        """What it needs on a track. A policy that cannot be scored truly is refused here."""
        with self._prepared(track) as (_, needs):
            return needs

    def play(self, track: Track, suite: Suite, noise: Array | None = None) -> Rollout:
        """Run it through the months as a plain loop would."""
        load = functools.partial(self._prepared, track)
        if not isinstance(self.policy, Stored):  # there is no loading it anew, so keep it as it is
            with chance.seeded(0):
                snapshot = Snapshot(self.policy)
            load = functools.partial(self._prepared, track, snapshot)
        elif "torch" not in sys.modules:  # which can be seeded only once the file has imported it
            self.needs(track)
        with self._named():
            return playing.play(load, isinstance(self.policy, Stored), track, suite, noise)

    def __call__(self, env: Any, /, **changes: Any) -> Policy:
        """The policy for a loop of the caller's own, who must wrap `env` as in training."""
        if changes:
            raise InputError(f"Only built-in policies take settings, so not {', '.join(changes)}.")
        settings, neighbourhood = settings_of(env), self._neighbourhood()
        interface = settings.interface
        with self._loaded(neighbourhood) as (policy, _), self._named():
            self._check_fit(policy, env)
            if calling.has_predict(policy) or isinstance(policy, type):
                made = calling.started(policy, lambda: env, interface)
                policy = made if calling.has_predict(made) else policy
            if not calling.has_predict(policy) or isinstance(policy, type):
                policy = FunctionPolicy(policy, env)
        return (
            FilePolicy(policy, self.name, neighbourhood) if self.files and not self._zip else policy
        )

    def _check_fit(self, policy: Any, env: Any) -> None:
        settings = settings_of(env)
        interface = settings.interface
        given = {name: getattr(interface, name) for name in records.KEYWORDS}
        try:
            stack = stack_of(env)
            is_bare = stack.is_whole and not stack.layers
        except InputError:
            is_bare = False
        if not is_bare:
            if (label := records.label_on(policy)) and records.is_sure(policy):
                Needs(given).agree(records.of_label(label, interface))
            return
        track = Track.showing(interface, settings.periods)
        needs = find_needs(policy, track, given, None, self._zip)
        if needs.stack.layers or "bands" in needs.keywords:
            lacking = ", ".join(sorted(needs.stack.names)) or f"bands={needs.keywords['bands']}"
            raise InputError(f"It was trained under {lacking}, which this env lacks.")

    @property
    def _zip(self) -> Path | None:
        is_zip = isinstance(self.policy, Stored) and self.policy.name is None
        return self.policy.path if is_zip else None

    def _neighbourhood(self) -> Neighbourhood:
        # A zip may name modules of the folder in which it was trained, which is often this one.
        here = [Path.cwd()] if self._zip else []
        return Neighbourhood(self.files, *here)

    @contextlib.contextmanager
    def _loaded(self, neighbourhood: Neighbourhood) -> Iterator[tuple[Any, Any]]:
        parts = (self.policy, self.wrappers)
        with neighbourhood if self.files else contextlib.nullcontext():
            with chance.seeded(0):
                policy, wrappers = (p.load() if isinstance(p, Stored) else p for p in parts)
            calling.check_form(policy)
            if isinstance(wrappers, tuple):
                wrappers = list(wrappers)
            elif not (wrappers is None or isinstance(wrappers, list | Path) or is_env(wrappers)):
                wrappers = [wrappers]
            yield policy, wrappers

    @contextlib.contextmanager
    def _prepared(
        self, track: Track, snapshot: Snapshot | None = None
    ) -> Iterator[tuple[Snapshot, Needs]]:
        with self._loaded(self._neighbourhood()) as (policy, wrappers):
            with chance.seeded(0), self._named():
                needs = find_needs(policy, track, self.given, wrappers, self._zip)
                snapshot = snapshot or Snapshot(policy)
            yield snapshot, needs

    @contextlib.contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if str(error).startswith(f"{self.name}: "):
                raise
            raise InputError(f"{self.name}: {error}") from error
