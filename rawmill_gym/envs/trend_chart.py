"""The trend chart: both moduli with their bands, and both feeds with their limits."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rawmill_gym.process.specification import FEEDS, MODULI, Specification
from rawmill_gym.support.figures import literal, new_figure
from rawmill_gym.support.types import Array

_LABELS = ("LSF", "SM", "limestone, %", "additive, %")


def draw_trends(
    hours: Array,
    runs: Mapping[str, Mapping[str, Array]],
    specification: Specification,
    figure: Figure | None = None,
) -> Figure:
    """Draw each named run's `lsf`, `sm`, `limestone` and `additive`, all of the shape of `hours`.

    A given `figure` is cleared first. NaN leaves a gap. The first run may have its own targets.
    """
    figure = figure or new_figure(9, 7)
    figure.clear()
    panels = figure.subplots(4, sharex=True, height_ratios=(3, 3, 2, 2))
    targets = specification.targets_in(next(iter(runs.values())))
    for panel, target, band in zip(panels, targets, specification.bands, strict=False):
        course = np.broadcast_to(target, len(hours))
        shade: dict[str, Any] = {"step": "post", "color": "tab:green", "alpha": 0.15}
        panel.fill_between(hours, course - band, course + band, linewidth=0, **shade)
        panel.step(hours, course, where="post", color="tab:green", linewidth=0.8)
    for panel, *limits in zip(
        panels[2:], specification.feed_low, specification.feed_high, strict=True
    ):
        for limit in limits:
            panel.axhline(limit, color="tab:red", linewidth=0.8, linestyle="--")
    for panel, key, label in zip(panels, (*MODULI, *FEEDS), _LABELS, strict=True):
        # A feed is logged with the result that ends its period.
        style = "steps-pre" if key in FEEDS else "default"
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
