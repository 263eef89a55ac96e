"""The best entry of each kind on every track, and the floor."""

from collections.abc import Callable, Mapping

from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.benchmark.presenting.tables import Table
from rawmill_gym.benchmark.scoring.entry import Entry
from rawmill_gym.benchmark.scoring.ranking import Ranking, rank_entries
from rawmill_gym.benchmark.scoring.results import published_entries
from rawmill_gym.envs.tracks import TRACKS

GROUPS: dict[str, Callable[[Entry], bool]] = {
    "best classical": lambda entry: entry.kind == "classical",
    # `residual` corrects an MPC, and so has that one's model.
    "best model-free": lambda entry: entry.kind == "learned" and entry.source != "residual",
    "best learned": lambda entry: entry.kind in ("learned", "gradient"),
}


def published_rankings() -> dict[str, Ranking]:
    contests = {name: Contest(name) for name in TRACKS}
    return {n: rank_entries(published_entries(c), contest=c) for n, c in contests.items()}


def leaders(ranking: Ranking) -> dict[str, Entry]:
    """The best of each of the `GROUPS` that has an entry."""
    entries = [standing.entry for standing in ranking.ranked]
    found = {name: next(filter(belongs, entries), None) for name, belongs in GROUPS.items()}
    return {name: entry for name, entry in found.items() if entry}


def overview_table(rankings: Mapping[str, Ranking]) -> Table:
    rows = []
    for track, ranking in rankings.items():
        best = {name: f"{entry.score:.3f} {entry.name}" for name, entry in leaders(ranking).items()}
        floor = "-" if ranking.floor is None else f"{ranking.floor:.3f}"
        rows.append([track, *(best.get(name, "-") for name in GROUPS), floor])
    return Table("All tracks", ["track", *GROUPS, "floor"], rows)
