"""A ranking as tables of plain text, for the terminal, Markdown, HTML and CSV alike."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.benchmark.scoring.entry import BY_HOUR, KINDS, summarise
from rawmill_gym.benchmark.scoring.floor import ASSUMPTIONS
from rawmill_gym.benchmark.scoring.ranking import Ranking, Standing
from rawmill_gym.envs.rollout import PolicyError
from rawmill_gym.envs.tracks import nearest_track
from rawmill_gym.process.metrics import FEED_METRICS, MODULUS_METRICS
from rawmill_gym.support.text import escape_markdown, markdown_table, write_csv
from rawmill_gym.support.types import PathLike

IN_DOUBT = " (in doubt)"


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


def _parts(metric: str, first: str, others: str) -> Callable[[Standing], str]:
    def cell(standing: Standing) -> str:
        one, *more = standing.entry.metrics[metric].values()
        return " / ".join([f"{one:{first}}", *(f"{value:{others}}" for value in more)])

    return cell


def _share(share: float | None) -> str:
    return "-" if share is None else f"{share:.0%}"


_COLUMNS: dict[str, Callable[[Standing], str]] = {
    "rank": lambda s: "-" if s.rank is None else f"{'=' * s.tied}{s.rank}",
    "policy": lambda s: s.entry.name + IN_DOUBT * bool(s.entry.doubts),
    "score": lambda s: f"{s.entry.score:.3f}",
    "95 % interval": lambda s: "{:.3f} to {:.3f}".format(*s.entry.score_ci),
    "std": _parts("std", ".2f", ".3f"),
    "in band": _parts("in_band", ".0%", ".0%"),
    "crossings": _parts("crossings", ".0f", "3.0f"),
    "silo std": _parts("silo_std", ".2f", ".3f"),
    "stalls": _parts("stalls", ".1f", ".1f"),
    "feed moves": _parts("move_rms", ".2f", ".3f"),
    "at a limit": _parts("at_limit", ".1%", ".1%"),
    "failed solves": lambda s: str(s.entry.failed_solves),
    "worst tenth": lambda s: f"{s.entry.worst_tenth:.3f}",
    "worse than hold": lambda s: _share(s.worse_than_hold),
    "won v dmc": lambda s: _share(s.won_against_dmc),
    "won v best": lambda s: _share(s.won_against_best_classical),
    "seeds": lambda s: str(len(s.entry.monthly_scores)),
    "us/decision": lambda s: f"{1e6 * s.entry.seconds_per_decision:.1f}",
    "sees": lambda s: KINDS[s.entry.kind],
}
_HEADLINE = ["rank", "policy", "score", "95 % interval", "std", "in band", "crossings"]
_RECORD = [
    "policy",
    "worst tenth",
    "worse than hold",
    "won v dmc",
    "won v best",
    "seeds",
    "us/decision",
    "sees",
]
_METRICS = ["policy", "silo std", "stalls", "feed moves", "at a limit", "failed solves"]


def _table(title: str, header: list[str], standings: list[Standing]) -> Table:
    moduli = " / ".join(map(str.upper, standings[0].entry.std)) if standings else ""
    titles = [f"std {moduli}" if name == "std" else name for name in header]
    return Table(title, titles, [[_COLUMNS[name](s) for name in header] for s in standings])


def headline_tables(ranking: Ranking) -> list[Table]:
    """The ranking, and apart from it the privileged entries."""
    tables = [
        _table("Ranking", _HEADLINE, ranking.ranked),
        _table("Privileged: a reference, not a bound", _HEADLINE[1:], ranking.privileged),
    ]
    return [table for table in tables if table.rows]


def plant_metrics(metrics: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """The metrics that are of no modulus or feed, such as costs, by a readable name."""
    return {
        f"{name} {part}".replace("_", " "): value
        for name, parts in metrics.items()
        for part, value in parts.items()
        if name not in (*MODULUS_METRICS, *FEED_METRICS, BY_HOUR)
    }


def detail_tables(ranking: Ranking) -> list[Table]:
    """Head-to-head records, and every other metric."""
    if not ranking.scored:
        return []
    feeds = " / ".join(ranking.scored[0].entry.metrics["move_rms"])
    metrics = _table(f"Other metrics (feeds: {feeds})", _METRICS, ranking.scored)
    own = [plant_metrics(standing.entry.metrics) for standing in ranking.scored]
    metrics.header.extend(own[0])
    for row, values in zip(metrics.rows, own, strict=True):
        row.extend(f"{values.get(name, math.nan):.4g}" for name in own[0])
    rival = f" (the best classical entry is {ranking.best_classical})" * bool(
        ranking.best_classical
    )
    return [_table(f"Month by month{rival}", _RECORD, ranking.scored), metrics]


def notes(ranking: Ranking, contest: Contest) -> list[str]:
    """What a reader must know to read the tables, and which entries failed."""
    scored = contest.track.scored.replace("_", " ")
    lines = [
        f"Score: {scored} over {contest.track.reference}'s in the same month, averaged. "
        "Lower is better."
    ]
    if ranking.floor is not None:
        lines.append(f"The floor is {ranking.floor:.3f}: {ASSUMPTIONS}")
    if any(standing.tied for standing in ranking.ranked):
        lines.append("= marks a tie: the paired 95 % interval of the difference includes 0.")
    tuned_for = nearest_track(contest.track.settings())
    if tuned_for.scored != contest.track.scored:
        lines.append(
            f"On this plant the tuned and pretrained policies aim at the score of the "
            f"{tuned_for.name} track, which is not this one. Add --track {tuned_for.name}."
        )
    if contest.count < 10:
        lines.append("With fewer than 10 months, the intervals and ties mean little.")
    for entry in (standing.entry for standing in ranking.scored):
        lines += [f"{entry.name} {doubt}" for doubt in entry.doubts]
        if entry.failed_solves:
            lines.append(f"{entry.name} held its feed after {entry.failed_solves} failed solves.")
    for entry in (standing.entry for standing in ranking.failed):
        lines.append(f"{entry.name} {PolicyError(**(entry.failure or {}))}")
    return lines


def as_markdown(tables: list[Table], lines: list[str]) -> str:
    """Tables under their titles, then lines of notes."""
    parts = [
        f"**{escape_markdown(t.title)}**\n\n{markdown_table(t.header, t.rows)}" for t in tables
    ]
    return "\n\n".join([*parts, *map(escape_markdown, lines)]) + "\n"


def save_csv(path: PathLike, ranking: Ranking) -> None:
    """One row an entry, with every figure in full."""
    rows = [
        _flat(summarise(s.entry) | s.remarks() | {"doubts": " ".join(s.entry.doubts)})
        for s in ranking.scored + ranking.failed
    ]
    header = list(dict.fromkeys(name for row in rows for name in row))
    write_csv(path, header, [[row.get(name) for name in header] for row in rows])


def _flat(summary: dict[str, Any]) -> dict[str, Any]:
    summary["score_ci"] = dict(
        zip(("low", "high"), summary["score_ci"] or (None, None), strict=True)
    )
    flat: dict[str, Any] = {}
    for name, value in summary.items():
        parts = value if isinstance(value, dict) else None
        flat |= {f"{name}_{part}": v for part, v in parts.items()} if parts else {name: value}
    return flat
