"""Rankings as one self-contained HTML page."""

import base64
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.benchmark.presenting import charts, tables
from rawmill_gym.benchmark.presenting.overview import overview_table, published_rankings
from rawmill_gym.benchmark.scoring.ranking import Ranking
from rawmill_gym.benchmark.scoring.results import Results, versions_of
from rawmill_gym.support.figures import figure_bytes


def html_report(results: Results, ranking: Ranking) -> str:
    """One contest: its tables, its ranking, and each entry's months and trends."""
    interface = results.contest.track.settings().interface
    entries = [standing.entry for standing in ranking.scored]
    trends = [charts.trend_chart(entry, interface) for entry in entries]
    for panels in zip(*(figure.axes for figure in trends), strict=True):  # one scale for all
        lows, highs = zip(*(panel.get_ylim() for panel in panels), strict=True)
        for panel in panels:
            panel.set_ylim(min(lows), max(highs))
    return _page(
        sections=[_section(results.contest, results.fingerprint, ranking)],
        entries=[
            (entry, _inline(charts.monthly_chart(entry, ranking.reference)), _inline(trend))
            for entry, trend in zip(entries, trends, strict=True)
        ],
        versions=versions_of([*results.entries, *entries]),
    )


def html_of_all_tracks() -> str:
    """The published entries: an overview, and then each track's tables and ranking."""
    rankings = published_rankings()
    contests = {track: Contest(track) for track in rankings}
    return _page(
        overview=overview_table(rankings),
        overview_chart=_inline(charts.overview_chart(rankings)),
        sections=[_section(c, c.fingerprint, rankings[track]) for track, c in contests.items()],
        versions=versions_of(s.entry for ranking in rankings.values() for s in ranking.scored),
    )


def _section(contest: Contest, fingerprint: str, ranking: Ranking) -> dict[str, Any]:
    adaptation = charts.adaptation_chart(ranking)
    return {
        "track": contest.track_name,
        "description": contest.describe(),
        "fingerprint": fingerprint,
        "headlines": tables.headline_tables(ranking),
        "details": tables.detail_tables(ranking),
        "notes": tables.notes(ranking, contest),
        "ranking_chart": ranking.scored and _inline(charts.ranking_chart(ranking)),
        "adaptation_chart": adaptation and _inline(adaptation),
    }


def _page(**parts: Any) -> str:
    template = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True).render(**parts)


def _inline(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(figure_bytes(figure)).decode()
