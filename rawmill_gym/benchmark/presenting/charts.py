"""The charts of a ranking."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from rawmill_gym.benchmark.presenting.overview import GROUPS, leaders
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
_NEAR = 1.15
_FLOOR = "floor: told all dynamics, no limits"
_REFERENCE_STYLE: dict[str, Any] = {"color": "black", "linewidth": 0.6, "linestyle": ":"}
_FIGURE_STYLE: dict[str, Any] = {
    "textcoords": "offset points",
    "va": "center",
    "size": 8,
    "zorder": 5,
    "bbox": {"color": "white", "pad": 0.5},
}


def _label(name: str) -> str:
    return literal(name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 3] + "...")


def _contenders(ranking: Ranking) -> list[Entry]:
    """Those that beat the reference or come near it, users' own, and at least the best two."""
    entries = [standing.entry for standing in ranking.ranked]
    near = (e for i, e in enumerate(entries) if i < 2 or e.score < _NEAR or e.kind == "own")
    return list(near) or [standing.entry for standing in ranking.scored]


def ranking_chart(ranking: Ranking) -> Figure:
    """Scores with their intervals. The axis spans the contenders; an arrow points to the others."""
    entries = [standing.entry for standing in ranking.scored]
    figure = new_figure(6.6, 1.5 + 0.26 * len(entries))
    panel = figure.subplots()
    ends = [1.0, *(end for entry in _contenders(ranking) for end in (*entry.score_ci, entry.score))]
    ends += [] if ranking.floor is None else [ranking.floor]
    span = max(max(ends) - min(ends), 0.01)
    low, high = min(ends) - 0.04 * span, max(ends) + 0.14 * span
    for row, entry in enumerate(entries):
        colour, text = _COLOURS[entry.kind][1], f"{entry.score:.3f}"
        if low <= entry.score <= high - 0.1 * span:
            panel.plot(entry.score_ci, [row, row], "|-", color=colour, linewidth=1.2, markersize=6)
            panel.plot(entry.score, row, "o", color=colour, markersize=3)
            panel.annotate(text, (max(*entry.score_ci, entry.score), row), (7, 0), **_FIGURE_STYLE)
        else:
            edge, marker, side = (low, "<", 1) if entry.score < low else (high, ">", -1)
            panel.plot(edge, row, marker, color=colour, markersize=5, clip_on=False)
            align = "left" if side > 0 else "right"
            panel.annotate(text, (edge, row), (7 * side, 0), ha=align, **_FIGURE_STYLE)
    panel.axvline(1, **_REFERENCE_STYLE)
    kinds = {entry.kind for entry in entries}
    keys = [
        Line2D([], [], color=c, marker="o", label=n) for k, (n, c) in _COLOURS.items() if k in kinds
    ]
    if ranking.floor is not None:
        keys.append(
            panel.axvline(ranking.floor, label=_FLOOR, color="tab:green", linestyle="--", zorder=1)
        )
    _finish(panel, [entry.name for entry in entries], ranking.reference)
    panel.set_xlim(low, high)
    figure.legend(handles=keys, loc="outside lower center", ncols=2, frameon=False)
    return figure


def overview_chart(rankings: Mapping[str, Ranking]) -> Figure:
    """A row for each track, with the best of each kind and the floor."""
    figure = new_figure(6.6, 1.4 + 0.4 * len(rankings))
    panel, keys = figure.subplots(), {}
    styles = dict(
        zip(GROUPS, (("classical", "o"), ("learned", "s"), ("gradient", "D")), strict=True)
    )
    for row, ranking in enumerate(rankings.values()):
        for name, entry in leaders(ranking).items():
            (kind, marker), height = styles[name], row + 0.22 * (list(GROUPS).index(name) - 1)
            style: dict[str, Any] = {"color": _COLOURS[kind][1], "markersize": 4}
            panel.plot(entry.score_ci, [height, height], linewidth=1, **style)
            [keys[name]] = panel.plot(entry.score, height, marker, **style)
        if ranking.floor is not None:
            [keys[_FLOOR]] = panel.plot([ranking.floor] * 2, [row - 0.4, row + 0.4], "tab:green")
        panel.axhline(row + 0.5, color="0.85", linewidth=0.6)
    panel.axvline(1, **_REFERENCE_STYLE)
    _finish(panel, list(rankings), "the track's PID")
    figure.legend(keys.values(), keys.keys(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def _finish(panel: Axes, rows: list[str], reference: str) -> None:
    panel.set_yticks(range(len(rows)), list(map(_label, rows)))
    panel.set(ylim=(len(rows) - 0.4, -0.6), xlabel=f"score ({reference} = 1, lower is better)")
    panel.grid(axis="x", color="0.92")
    panel.spines[["top", "right"]].set_visible(False)


def adaptation_chart(ranking: Ranking) -> Figure | None:
    """The score against the hours since the month began, where entries have that."""
    shown = [*_contenders(ranking), *(standing.entry for standing in ranking.privileged)]
    entries = [entry for entry in dict.fromkeys(shown) if BY_HOUR in entry.monthly]
    if not entries:
        return None
    figure = new_figure(6.6, 3.6)
    panel = figure.subplots()
    for place, entry in enumerate(entries):
        ends, logs = zip(*entry.metrics[BY_HOUR].items(), strict=True)
        style = ":" if entry.kind == "privileged" else ("-", "--")[place // 10 % 2]
        hours = np.array([0, *ends], dtype=float)
        middles = (hours[1:] + hours[:-1]) / 2
        panel.plot(middles, np.exp(logs), style, marker=".", label=_label(entry.name))
    panel.set(xscale="log", xlabel="hours since the month began")
    panel.set_ylabel(f"score, geometric mean ({ranking.reference} = 1)")
    panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    panel.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    panel.xaxis.set_minor_formatter(NullFormatter())
    panel.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def monthly_chart(entry: Entry, reference: str = "pid") -> Figure:
    """An entry's score in each month; one dot a seed."""
    figure = new_figure(9, 2.2)
    panel = figure.subplots()
    panel.plot(entry.monthly_scores.T, ".", color=_COLOURS[entry.kind][1], markersize=4)
    panel.axhline(1, **_REFERENCE_STYLE)
    panel.axhline(entry.score, color=_COLOURS[entry.kind][1], linewidth=0.8)
    panel.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    panel.set(xlabel="month", ylabel=f"score ({reference} = 1)")
    return figure


def trend_chart(entry: Entry, interface: Interface) -> Figure:
    """The first month under an entry's policy."""
    hours = np.arange(len(entry.trend["lsf"])) * interface.sample_hours
    figure = new_figure(9, 1.5 + len(entry.trend))
    return draw_trends(hours, {"": entry.trend}, interface.specification, figure)
