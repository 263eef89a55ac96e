"""A ranking as one self-contained HTML page."""

import base64
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from rawmill_gym.benchmark.presenting import charts, tables
from rawmill_gym.benchmark.scoring.ranking import Ranking
from rawmill_gym.benchmark.scoring.results import Results, versions_of
from rawmill_gym.support.figures import figure_bytes


def html_report(results: Results, ranking: Ranking) -> str:
    """The tables, the ranking with its intervals, and each entry's months and trends."""
    contest = results.contest
    interface = contest.track.settings().interface
    entries = [standing.entry for standing in ranking.scored]
    trends = [charts.trend_chart(entry, interface) for entry in entries]
    for panels in zip(*(figure.axes for figure in trends), strict=True):  # one scale for all
        lows, highs = zip(*(panel.get_ylim() for panel in panels), strict=True)
        for panel in panels:
            panel.set_ylim(min(lows), max(highs))
    adaptation = charts.adaptation_chart(ranking)
    template = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True).render(
        description=contest.describe(),
        headlines=tables.headline_tables(ranking),
        details=tables.detail_tables(ranking),
        notes=tables.notes(ranking, contest),
        ranking_chart=_inline(charts.ranking_chart({"": ranking})) if entries else None,
        adaptation_chart=adaptation and _inline(adaptation),
        entries=[
            (entry, _inline(charts.monthly_chart(entry, ranking.reference)), _inline(trend))
            for entry, trend in zip(entries, trends, strict=True)
        ],
        fingerprint=results.fingerprint,
        versions=versions_of([*results.entries, *entries]),
    )


def _inline(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(figure_bytes(figure)).decode()
