"""Result files: a contest, its fingerprint and its entries, as versioned JSON."""

import dataclasses
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.benchmark.scoring.entry import Entry, first_months, from_data, to_data
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.files import (
    check_replaceable,
    open_document,
    refuse_to_replace,
    write_document,
)
from rawmill_gym.support.types import PathLike

RESULT_VERSION = 1
PUBLISHED = Path(__file__).with_name("published")


@dataclass(frozen=True)
class Results:
    """Entries, with the `fingerprint` that their contest had when they were run."""

    contest: Contest
    fingerprint: str
    entries: list[Entry]

    def save(self, path: PathLike, remarks: dict[str, dict[str, Any]] | None = None) -> None:
        """Write the file. `remarks` adds fields to entries, by name."""
        versions = versions_of(self.entries)
        entries = [
            to_data(entry)
            | ({} if entry.versions == versions else {"versions": entry.versions})
            | (remarks or {}).get(entry.name, {})
            for entry in self.entries
        ]
        body = {**_months_of(self.contest), "fingerprint": self.fingerprint, "versions": versions}
        write_document(path, "result", RESULT_VERSION, body | {"entries": entries}, indent=None)


@dataclass(frozen=True, repr=False, eq=False)
class Result(Entry):
    """An entry that knows its months, and so can be saved."""

    contest: Contest = field(default_factory=Contest)

    @classmethod
    def of_seeds(cls, seeds: Sequence["Result"]) -> "Result":
        """One result of an agent whose seeds were scored apart. It cannot be verified."""
        first = seeds[0]
        if len({(s.contest.fingerprint, s.contest.track_name, s.kind) for s in seeds}) > 1:
            raise InputError("The seeds of one agent must be of one kind, on the same months.")
        return dataclasses.replace(
            first,
            source=None,
            monthly_scores=np.vstack([seed.monthly_scores for seed in seeds]),
            monthly={
                name: {part: np.vstack([s.monthly[name][part] for s in seeds]) for part in parts}
                for name, parts in first.monthly.items()
            },
            seconds_per_decision=float(np.mean([seed.seconds_per_decision for seed in seeds])),
            failed_solves=sum(seed.failed_solves for seed in seeds),
            doubts=tuple(dict.fromkeys(doubt for seed in seeds for doubt in seed.doubts)),
        )

    def save(self, path: PathLike, name: str | None = None, overwrite: bool = False) -> None:
        """Write a file for `rawmill leaderboard`, where the entry has this `name`.

        A result on other months is replaced only with `overwrite`.
        """
        if not isinstance(self.contest.scenario, str | None):
            raise InputError("To save a result, give its scenario as a name or a path.")
        check_result_path(path, self.contest, overwrite)
        entry = self if name is None else dataclasses.replace(self, name=str(name))
        Results(self.contest, self.contest.fingerprint, [entry]).save(path)


def versions_of(entries: Iterable[Entry]) -> dict[str, str]:
    """Each package's version, or all of them where the entries ran on several."""
    found: dict[str, dict[str, None]] = {}
    for entry in entries:
        for package, version in entry.versions.items():
            found.setdefault(package, {})[version] = None
    return {package: " / ".join(versions) for package, versions in found.items()}


def check_result_path(
    path: PathLike, contest: Contest, overwrite: bool, seeds: int | None = None
) -> None:
    """Refuse to replace another kind of file; or, unasked, a result on other months, or one of
    more than so many `seeds`."""
    if not check_replaceable(path, "result") or overwrite:
        return
    with open_document(path, "result", RESULT_VERSION) as document:
        old = {name: document.get(name) for name in _months_of(contest)}
        most = max((entry.get("seeds", 0) for entry in document.get("entries", ())), default=0)
    for name, value in json.loads(json.dumps(_months_of(contest))).items():
        if old[name] != value:
            refuse_to_replace(path, f"a result with {name} {old[name]}, not {value}")
    if seeds is not None and most > seeds:
        refuse_to_replace(path, f"a result of {most} seeds, not {seeds}")


def _months_of(contest: Contest) -> dict[str, Any]:
    return {
        "track": contest.track_name,
        "months": contest.count,
        "suite_seed": contest.suite_seed,
        "departures": contest.departures,
    }


def load_results(path: PathLike) -> Results:
    """Read a result file, without judging whether it is still current."""
    with open_document(path, "result", RESULT_VERSION) as document:
        months, versions = document["months"], dict(document["versions"])
        contest = Contest(
            document["track"], months, document["suite_seed"], **document["departures"]
        )
        entries = [from_data(entry, months, versions) for entry in document["entries"]]
        return Results(contest, str(document["fingerprint"]), entries)


def merge_results(paths: list[Path]) -> Results:
    """The entries of several files, refusing by name any that is foreign or stale.

    An entry that repeats an earlier one exactly is left out; another of the same name gets its
    file's name added.
    """
    files = [load_results(path) for path in paths]
    contest = files[0].contest
    try:
        current = contest.fingerprint
    except InputError as error:
        raise InputError(f"Cannot check the months of {paths[0]}: {error}") from error
    entries: list[Entry] = []
    for path, results in zip(paths, files, strict=True):
        if results.fingerprint != current or results.contest.track_name != contest.track_name:
            if results.contest != contest:
                raise InputError(
                    f"{path} is foreign to {paths[0]}: it has {_terms(results.contest)}, "
                    f"not {_terms(contest)}. Rank them apart."
                )
            raise InputError(
                f"{path} is stale: its months had the fingerprint {results.fingerprint}, "
                f"and now have {current}. Run its benchmark again."
            )
        if results.contest.months != contest.months:
            raise InputError(f"{path} is damaged: its fingerprint is of another number of months.")
        entries = join_entries(entries, results.entries, str(path))
    return Results(contest, current, entries)


def join_entries(entries: list[Entry], more: list[Entry], label: str) -> list[Entry]:
    """Both lists, without repeats, and with `label` added to a name that is already taken."""
    joined = list(entries)
    for entry in more:
        if any(other.name == entry.name and other.agrees_with(entry) for other in joined):
            continue
        while any(other.name == entry.name for other in joined):
            entry = dataclasses.replace(entry, name=f"{entry.name} ({label})")
        joined.append(entry)
    return joined


def published_files(track_name: str) -> list[Path]:
    return sorted((PUBLISHED / track_name).glob("*.json"))


def published_entries(contest: Contest) -> list[Entry]:
    """The package's own entries on a contest's months; none if those are not the public ones."""
    files = published_files(contest.track_name) if contest.is_public else []
    return [first_months(e, contest.count) for file in files for e in load_results(file).entries]


def _terms(contest: Contest) -> str:
    terms = {"track": contest.track_name, "months": contest.months, **contest.departures}
    if contest.suite_seed is not None:
        terms["suite seed"] = contest.suite_seed
    return ", ".join(f"{name} {value}" for name, value in terms.items())
