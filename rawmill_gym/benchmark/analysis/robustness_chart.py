"""Robustness maps as heat maps."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from rawmill_gym.benchmark.analysis.robustness import RobustnessMap
from rawmill_gym.support.figures import literal, new_figure

_SHADES = (0.5, 1, 2, 4, 8, 16)


def format_score(score: float) -> str:
    """Three figures, or a word where the policy failed."""
    if np.isnan(score):
        return "failed"
    return f"{score:.{2 if score < 9.995 else 1 if score < 99.95 else 0}f}"


def draw_maps(maps: Sequence[RobustnessMap], caption: str) -> Figure:
    """A row for each policy and a panel for each time constant, on one colour scale."""
    gains, time_constants, dead_times = maps[0].grid.axes
    figure = new_figure(
        max(7.0, 1.6 + len(time_constants) * (0.3 + 0.5 * len(gains))),
        1.1 + len(maps) * max(1.8, 0.5 + 0.3 * len(dead_times)),
    )
    panels = figure.subplots(len(maps), len(time_constants), squeeze=False, sharey=True)
    for one, row in zip(maps, panels, strict=True):
        row[0].set_ylabel("dead time factor")
        for lag, panel in enumerate(row):
            scores, worse = one.scores[:, lag], one.worse_than_hold[:, lag]
            shades = LogNorm(_SHADES[0], _SHADES[-1], clip=True)
            image = panel.imshow(scores.T, "YlGnBu", shades, aspect="auto", origin="lower")
            for (x, y), score in np.ndenumerate(scores):
                panel.text(
                    x,
                    y,
                    format_score(score),
                    ha="center",
                    va="center",
                    size=8,
                    color="white" if score > 3.5 else "black",
                    weight="bold" if (x, lag, y) == one.grid.nominal else "normal",
                )
                if worse[x, y]:
                    corner = (x - 0.44, y - 0.4)
                    panel.add_patch(Rectangle(corner, 0.88, 0.8, fill=False, ec="red", lw=1.6))
            panel.set_xticks(range(len(gains)), [f"{factor:g}" for factor in gains])
            panel.set_yticks(range(len(dead_times)), [f"{factor:g}" for factor in dead_times])
            panel.set_title(f"{literal(one.name)}, time constant x{time_constants[lag]:g}", size=10)
    for panel in panels[-1]:
        panel.set_xlabel("gain factor")
    bar = figure.colorbar(image, ax=panels, aspect=12 * len(maps), pad=0.015, label="score")
    bar.set_ticks(_SHADES, labels=[f"{shade:g}" for shade in _SHADES])
    bar.minorticks_off()
    figure.suptitle(
        f"{literal(caption)}\nLower is better; the track's PID on the nominal mill is 1. "
        "A red frame: worse than holding the feed.",
        size=10,
    )
    return figure
