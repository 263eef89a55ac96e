"""Running stored entries again."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.benchmark.policies.finding import policy_names
from rawmill_gym.benchmark.policies.own.records import KEYWORDS
from rawmill_gym.benchmark.scoring.entry import Entry, differences_from_rerun, from_data, summarise
from rawmill_gym.benchmark.scoring.evaluation import find_contestants, score_contestants
from rawmill_gym.benchmark.scoring.results import RESULT_VERSION
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.files import open_document
from rawmill_gym.support.jobs import Workers
from rawmill_gym.support.types import PathLike

_ROUNDING = 1e-4  # monthly figures are stored to six digits


def verify_entries(
    entries: list[Entry], contest: Contest, workers: Workers | None = None
) -> list[Entry]:
    """The entries as they come out when run anew. Any that comes out otherwise is refused."""
    contestants = []
    for entry in entries:
        sources = entry.source if isinstance(entry.source, list) else [entry.source]
        is_text = all(isinstance(text, str) for text in (*sources, entry.wrappers or ""))
        if not is_text or entry.keywords.keys() - set(KEYWORDS):
            raise InputError(
                f"Cannot verify {entry.name}: it does not say how to run it. Score the policy "
                "and its wrappers from files, as in file.py:name or model.zip."
            )
        told = entry.keywords | {"wrappers": entry.wrappers}
        try:
            contestants += find_contestants([entry.source], contest, told)
        except InputError as error:
            raise InputError(
                f"Cannot verify {entry.name}; score it again with `rawmill benchmark`. {error}"
            ) from error
    workers = dataclasses.replace(workers or Workers(), keep=None)
    pairs = list(zip(entries, score_contestants(contestants, contest, workers), strict=True))
    complaints = [
        f"{old.name} is stored as {_outcome(old)}, but now {_outcome(new)} ({', '.join(names)})"
        for old, new in pairs
        if not old.failure  # which claims no figure
        and (names := ["kind"] * (old.kind != new.kind) + differences_from_rerun(old, new))
    ]
    if complaints:
        raise InputError("Not verified, as the figures differ: " + "; ".join(complaints) + ".")
    return [
        dataclasses.replace(new, name=_true_name(old), doubts=old.doubts or new.doubts)
        for old, new in pairs
    ]


def check_summaries(path: PathLike) -> None:
    """Refuse a file whose summary figures are not those of its monthly ones."""
    with open_document(path, "result", RESULT_VERSION) as document:
        for data in document["entries"]:
            entry = from_data(data, document["months"], {})
            for name in _differing(summarise(entry), data):
                raise InputError(
                    f"Not verified, as the {name} of {entry.name} is not that of its months."
                )


def _differing(worked_out: dict[str, Any], stored: dict[str, Any]) -> Iterator[str]:
    for name, value in worked_out.items():
        if name not in stored:
            continue
        if isinstance(value, dict):
            yield from (f"{name} {part}" for part in _differing(value, stored[name]))
        elif isinstance(value, list):
            if any(
                _differing(*({str(i): v for i, v in enumerate(x)} for x in (value, stored[name])))
            ):
                yield name
        elif isinstance(value, float):
            if not math.isclose(value, stored[name], rel_tol=_ROUNDING, abs_tol=1e-6):
                yield name
        elif value != stored[name]:
            yield name


def _true_name(entry: Entry) -> str:
    """No entry passes for a built-in policy that it is not."""
    is_borrowed = entry.name in policy_names() and entry.source != entry.name
    return f"{entry.name} ({entry.source})" if is_borrowed else entry.name


def _outcome(entry: Entry) -> str:
    return "failed" if entry.failure else f"{entry.kind} with score {entry.score:.4f}"
