"""Ranks, ties and head-to-head records."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.benchmark.scoring import statistics
from rawmill_gym.benchmark.scoring.entry import Entry
from rawmill_gym.benchmark.scoring.floor import published_floor


@dataclass(frozen=True)
class Standing:
    """An entry's place. A privileged or failed entry has no `rank`.

    Attributes:
        won_against_dmc, won_against_best_classical: shares of months, a draw counting half;
            None for that rival itself, or where it was not run.
        worse_than_hold: likewise, the share that it loses to `hold`.
    """

    entry: Entry
    rank: int | None = None
    tied: bool = False
    won_against_dmc: float | None = None
    won_against_best_classical: float | None = None
    worse_than_hold: float | None = None

    def remarks(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "entry"}


@dataclass(frozen=True)
class Ranking:
    """The `ranked` entries from best to worst, and apart from them the others."""

    ranked: list[Standing]
    privileged: list[Standing]
    failed: list[Standing]
    best_classical: str | None
    reference: str = "pid"
    floor: float | None = None

    @property
    def scored(self) -> list[Standing]:
        return self.ranked + self.privileged


def rank_entries(
    entries: list[Entry], rivals: list[Entry] | None = None, contest: Contest | None = None
) -> Ranking:
    """Rank by score. An entry ties with the leader of its group unless their paired interval
    excludes 0.

    `rivals` are further entries on the same months, which count only as opponents. The
    `contest` gives the reference and the floor.
    """
    scored = sorted((entry for entry in entries if not entry.failure), key=lambda e: e.score)
    classical = [entry for entry in scored + (rivals or []) if entry.kind == "classical"]
    dmc, hold = (next((e for e in classical if e.source == n), None) for n in ("dmc", "hold"))
    best = min(classical, key=lambda entry: entry.score, default=None)

    def standing(entry: Entry, rank: int | None = None, tied: bool = False) -> Standing:
        *won, over_hold = (_share_won(entry, rival) for rival in (dmc, best, hold))
        return Standing(
            entry, rank, tied, won[0], won[1], None if over_hold is None else 1 - over_hold
        )

    groups: list[list[Entry]] = []
    for entry in (entry for entry in scored if entry.kind != "privileged"):
        if groups and _is_tie(groups[-1][0], entry):
            groups[-1].append(entry)
        else:
            groups.append([entry])
    ranked: list[Standing] = []
    for group in groups:
        ranked += [standing(entry, len(ranked) + 1, len(group) > 1) for entry in group]
    return Ranking(
        ranked,
        [standing(entry) for entry in scored if entry.kind == "privileged"],
        [Standing(entry) for entry in entries if entry.failure],
        best.name if best else None,
        contest.track.reference if contest else "pid",
        published_floor(contest) if contest else None,
    )


def _is_tie(leader: Entry, follower: Entry) -> bool:
    low, _ = statistics.difference_interval(follower.monthly_scores, leader.monthly_scores)
    return low <= 1e-7  # stored scores are rounded


def _share_won(entry: Entry, rival: Entry | None) -> float | None:
    if rival is None or rival is entry:
        return None
    lead = rival.monthly_scores[0] - entry.monthly_scores
    return float(np.mean(np.where(np.abs(lead) < 1e-7, 0.5, lead > 0)))
