"""The trend chart: the moduli with their bands, and the feeds with their limits."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rawmill_gym.process.specification import Specification
from rawmill_gym.support.figures import literal, new_figure
from rawmill_gym.support.types import Array


def draw_trends(
    hours: Array,
    runs: Mapping[str, Mapping[str, Array]],
    specification: Specification,
    figure: Figure | None = None,
) -> Figure:
    """Draw each named run's moduli and feeds, by key, all of the shape of `hours`.

    A given `figure` is cleared first. NaN leaves a gap. The first run may have its own targets.
    """
    moduli, feeds = specification.moduli, specification.feeds
    heights = [3] * len(moduli) + [2] * len(feeds)
    labels = [*specification.labels, *(literal(f"{feed.rstrip(' %')}, %") for feed in feeds)]
    figure = figure or new_figure(9, 2 + sum(heights) / 2)
    figure.clear()
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    targets = specification.targets_in(next(iter(runs.values())))
    for panel, target, band in zip(panels, targets, specification.bands, strict=False):
        course = np.broadcast_to(target, len(hours))
        shade: dict[str, Any] = {"step": "post", "color": "tab:green", "alpha": 0.15}
        panel.fill_between(hours, course - band, course + band, linewidth=0, **shade)
        panel.step(hours, course, where="post", color="tab:green", linewidth=0.8)
    for panel, *limits in zip(
        panels[len(moduli) :], specification.feed_low, specification.feed_high, strict=True
    ):
        for limit in limits:
            panel.axhline(limit, color="tab:red", linewidth=0.8, linestyle="--")
    for panel, key, label in zip(panels, (*moduli, *feeds), labels, strict=True):
        # A feed is logged with the result that ends its period.
        style = "steps-pre" if key in feeds else "default"
        lines = [
            panel.plot(hours, run[key], linewidth=1, drawstyle=style)[0] for run in runs.values()
        ]
        panel.set_ylabel(label)
        panel.margins(x=0)
    panels[-1].set_xlabel("hour")
    if any(runs):
        names = [literal(name) for name in runs]
        figure.legend(lines, names, loc="outside upper center", ncols=4, frameon=False)
    figure.align_ylabels()
    return figure
