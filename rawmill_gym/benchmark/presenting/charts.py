"""The charts of a ranking."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from rawmill_gym.benchmark.scoring.entry import BY_HOUR, Entry
from rawmill_gym.benchmark.scoring.ranking import Ranking
from rawmill_gym.envs.interface import Interface
from rawmill_gym.envs.trend_chart import draw_trends
from rawmill_gym.support.figures import literal, new_figure

_COLOURS = {
    "classical": ("classical", "tab:blue"),
    "learned": ("learned", "tab:orange"),
    "gradient": ("learned from simulator gradients", "tab:purple"),
    "own": ("your own", "tab:red"),
    "privileged": ("privileged", "tab:gray"),
}
_LONGEST_LABEL = 28
_FLOOR_STYLE: dict[str, Any] = {"color": "tab:green", "linewidth": 1.2, "linestyle": "--"}
_SCORE_TICKS = (1, 1.2, 1.5, 2, 3, 4, 5, 6, 7, 8)
_FIGURE_STYLE: dict[str, Any] = {
    "textcoords": "offset points",
    "va": "center",
    "size": 8,
    "bbox": {"color": "white", "pad": 0.5},
}


def _label(name: str) -> str:
    return literal(name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 3] + "...")


def _plain_ticks(axis: Axis, steps: tuple[float, ...]) -> None:
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def draw_ranking(panel: Axes, ranking: Ranking) -> None:
    """Scores with their intervals, from top to bottom, on a logarithmic axis."""
    entries = [standing.entry for standing in ranking.scored]
    if ranking.floor is not None:
        panel.axvline(ranking.floor, **_FLOOR_STYLE)
    for row, entry in enumerate(entries):
        colour = _COLOURS[entry.kind][1]
        panel.plot(entry.score_ci, [row, row], "|-", color=colour, linewidth=1.2, markersize=6)
        panel.plot(entry.score, row, "o", color=colour, markersize=3)
        end = (max(entry.score_ci[1], entry.score), row)
        panel.annotate(f"{entry.score:.3f}", end, (7, 0), **_FIGURE_STYLE)
    panel.axvline(1, color="black", linewidth=0.6, linestyle=":")
    panel.set_yticks(range(len(entries)), [_label(entry.name) for entry in entries])
    panel.set_ylim(len(entries) - 0.4, -0.6)
    panel.set_xscale("log")
    panel.margins(x=0.16)
    _plain_ticks(panel.xaxis, _SCORE_TICKS)
    panel.set_xlabel(f"score ({ranking.reference} = 1, lower is better)")
    panel.spines[["top", "right"]].set_visible(False)


def ranking_chart(rankings: dict[str, Ranking]) -> Figure:
    """One panel for each titled ranking."""
    fields = [[standing.entry for standing in ranking.scored] for ranking in rankings.values()]
    figure = new_figure(2.4 + 4 * len(fields), 1.4 + 0.26 * max(map(len, fields)))
    panels = figure.subplots(1, len(fields), squeeze=False)[0]
    for panel, (title, ranking) in zip(panels, rankings.items(), strict=True):
        draw_ranking(panel, ranking)
        panel.set_title(literal(title))
    kinds = {entry.kind for entries in fields for entry in entries}
    keys = [
        Line2D([], [], color=c, marker="o", label=n) for k, (n, c) in _COLOURS.items() if k in kinds
    ]
    if any(ranking.floor is not None for ranking in rankings.values()):
        keys.append(Line2D([], [], label="floor: told all dynamics, no limits", **_FLOOR_STYLE))
    figure.legend(handles=keys, loc="outside lower center", ncols=2 * len(fields), frameon=False)
    return figure


def adaptation_chart(ranking: Ranking) -> Figure | None:
    """The score against the hours since the month began, where entries have that."""
    entries = [s.entry for s in ranking.scored if BY_HOUR in s.entry.monthly]
    if not entries:
        return None
    figure = new_figure(8, 4)
    panel = figure.subplots()
    for place, entry in enumerate(entries):
        ends, logs = zip(*entry.metrics[BY_HOUR].items(), strict=True)
        style = ":" if entry.kind == "privileged" else ("-", "--")[place // 10 % 2]
        hours = np.array([0, *ends], dtype=float)
        middles = (hours[1:] + hours[:-1]) / 2
        panel.plot(middles, np.exp(logs), style, marker=".", label=_label(entry.name))
    panel.set(xscale="log", yscale="log", xlabel="hours since the month began")
    panel.set_ylabel(f"silo error over {ranking.reference}'s, geometric mean")
    for axis, steps in ((panel.xaxis, (1, 2, 5)), (panel.yaxis, _SCORE_TICKS)):
        _plain_ticks(axis, steps)
    panel.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def monthly_chart(entry: Entry, reference: str = "pid") -> Figure:
    """An entry's score in each month; one dot a seed."""
    figure = new_figure(9, 2.2)
    panel = figure.subplots()
    panel.plot(entry.monthly_scores.T, ".", color=_COLOURS[entry.kind][1], markersize=4)
    panel.axhline(1, color="black", linewidth=0.6, linestyle=":")
    panel.axhline(entry.score, color=_COLOURS[entry.kind][1], linewidth=0.8)
    panel.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    panel.set(xlabel="month", ylabel=f"score ({reference} = 1)")
    return figure


def trend_chart(entry: Entry, interface: Interface) -> Figure:
    """The first month under an entry's policy."""
    hours = np.arange(len(entry.trend["lsf"])) * interface.sample_hours
    figure = new_figure(9, 1.5 + len(entry.trend))
    return draw_trends(hours, {"": entry.trend}, interface.specification, figure)
