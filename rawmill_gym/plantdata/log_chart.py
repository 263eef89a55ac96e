"""A log's trend chart."""

import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure

from rawmill_gym.envs.trend_chart import draw_trends
from rawmill_gym.plantdata.log import Log
from rawmill_gym.process.specification import Specification
from rawmill_gym.support.figures import literal
from rawmill_gym.support.types import Array

_MOST_POINTS = 3000


def draw_log(log: Log, specification: Specification) -> Figure:
    """The moduli and the feeds, with gaps at stops. A long log shows ranges and means."""
    feeds = np.full((len(log), len(log.feed_keys)), np.nan) if log.feeds is None else log.feeds
    values = np.hstack([log.moduli, feeds])
    times = log.hours / 24 if log.is_dated else log.hours  # Matplotlib counts days since 1970
    title, ranges = log.name, None
    if len(log) > _MOST_POINTS:
        hours = (log.hours[-1] - log.hours[0]) / (_MOST_POINTS // 4)
        title += f": mean and range of each {hours:.3g} h"
        times, values, ranges = _summarise(times, values, _MOST_POINTS // 4)
    else:
        starts = np.flatnonzero(np.diff(log.runs)) + 1
        times = np.insert(times, starts, times[starts])
        values = np.insert(values, starts, np.nan, axis=0)

    figure = draw_trends(
        times,
        {"": dict(zip((*log.modulus_keys, *log.feed_keys), values.T, strict=True))},
        specification,
    )
    lime = log.labels[0]
    figure.axes[0].set_ylabel(lime.name)
    figure.axes[0].yaxis.set_major_formatter(lambda value, _: f"{lime.shown(value):g}")
    figure.suptitle(literal(title))
    for index, panel in enumerate(figure.axes if ranges is not None else ()):
        panel.fill_between(times, *np.asarray(ranges)[..., index], alpha=0.25, linewidth=0)
    if log.is_dated:
        axis, ticks = figure.axes[-1].xaxis, dates.AutoDateLocator()
        axis.set(major_locator=ticks, major_formatter=dates.ConciseDateFormatter(ticks))
        axis.set_label_text("")
    return figure


def _summarise(times: Array, values: Array, count: int) -> tuple[Array, Array, Array]:
    """The middle, the means and the ranges of `count` equal spans of time; NaN in empty ones."""
    edges = np.linspace(times[0], times[-1], count + 1)
    spans, starts = np.unique(np.searchsorted(edges[1:-1], times), return_index=True)
    summary = np.full((3, count, values.shape[1]), np.nan)
    known = np.add.reduceat(np.isfinite(values).astype(float), starts)
    summary[0, spans] = np.add.reduceat(np.nan_to_num(values), starts) / np.where(
        known, known, np.nan
    )
    summary[1, spans], summary[2, spans] = (f.reduceat(values, starts) for f in (np.fmin, np.fmax))
    return (edges[1:] + edges[:-1]) / 2, summary[0], summary[1:]
