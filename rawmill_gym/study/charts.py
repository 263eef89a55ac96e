"""The charts of a rerun."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, ScalarFormatter

from rawmill_gym.baselines.adaptive_dmc import AdaptiveDMCSettings
from rawmill_gym.process.response import STUDY_CUTOFF
from rawmill_gym.process.specification import MODULI
from rawmill_gym.study.comparison import CONTROLLERS, TOLERANCES
from rawmill_gym.study.experiments import EXPERIMENTS
from rawmill_gym.study.pulse import nominal_pulse
from rawmill_gym.study.rerun import Rerun
from rawmill_gym.study.sampling import PERIODS, SCENARIOS, TREATMENTS, Case
from rawmill_gym.study.size_and_grids import STUDY_MONTHS
from rawmill_gym.study.verdicts import correlation, mean
from rawmill_gym.support.figures import new_figure

_STYLES = dict(zip(CONTROLLERS, ("o-C0", "s-C1", "x--C2"), strict=True))


def _legend_below(figure: Figure, panel: Axes) -> None:
    figure.legend(
        *panel.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )


def pulse_chart(rerun: Rerun) -> Figure:
    """The nominal pulse response at each period, and where the cut-off ends it."""
    figure = new_figure(9, 3)
    panels = figure.subplots(1, len(PERIODS), sharex=True, sharey=True)
    for panel, hours in zip(panels, PERIODS, strict=True):
        kept, whole = len(nominal_pulse(hours)), nominal_pulse(hours, cutoff=1e-4)
        times = hours * np.arange(1, len(whole) + 1)
        parts = {
            "first two taps": slice(2),
            "also kept": slice(2, kept),
            "cut off": slice(kept, None),
        }
        for (label, taps), colour in zip(parts.items(), ("C1", "C0", "0.65"), strict=True):
            panel.bar(times[taps], whole[taps], 0.7 * hours, color=colour, label=label)
        panel.axhline(STUDY_CUTOFF * hours, color="black", lw=0.8, ls="--", label="cut-off")
        panel.set(title=f"period {hours:g} h", xlabel="hours after the pulse", yscale="log")
        panel.set(ylim=(1e-5, 1), xlim=(0, 6.6))
    panels[0].set_ylabel("share of the gain")
    _legend_below(figure, panels[0])
    return figure


def search_chart(rerun: Rerun) -> Figure:
    """Both grids, with our best point and the study's."""
    design, scores = rerun.design, np.array(rerun.controller_search)
    figure = new_figure(10, 3.5)
    fit_panel, horizon_panel, factor_panel = figure.subplots(1, 3)
    by_horizons = np.full((len(design.moves), len(design.predictions)), np.nan)
    for (p, m), row in zip(design.horizons, scores, strict=True):
        by_horizons[design.moves.index(m), design.predictions.index(p)] = row.min()
    grids = (
        (fit_panel, rerun.identification_search, design.forgetting, design.taps, "viridis"),
        (horizon_panel, by_horizons, design.predictions, design.moves, "viridis_r"),
    )
    for panel, values, columns, rows, colours in grids:
        figure.colorbar(panel.imshow(values, colours, origin="lower", aspect="auto"))
        every = 1 + len(columns) // 6
        panel.set_xticks(range(0, len(columns), every), [f"{c:g}" for c in columns[::every]])
        panel.set_yticks(range(len(rows)), map(str, rows))
    points = (
        ("our best", rerun.best, "*", "tab:red"),
        ("the study's", AdaptiveDMCSettings(), "o", "white"),
    )
    factor_panel.plot(design.move_factors, scores.T, color="0.7", lw=0.6)
    marked = []
    for label, point, marker, colour in points:
        p, m, factor = point.prediction_horizon, point.control_horizon, point.move_weights[0]
        score = scores[design.horizons.index((p, m)), design.move_factors.index(factor)]
        marked.append(score)
        places = {
            fit_panel: (design.forgetting.index(point.forgetting), design.taps.index(point.taps)),
            horizon_panel: (design.predictions.index(p), design.moves.index(m)),
            factor_panel: (factor, score),
        }
        for panel, place in places.items():
            panel.plot(*place, marker, color=colour, mec="black", ms=11, label=label)
    fit_panel.set(title="summed R²", xlabel="forgetting", ylabel="taps")
    horizon_panel.set(title="score at the best factor", xlabel="predictions p", ylabel="moves m")
    factor_panel.set(title="score, a line for each (p, m)", xlabel="factor on the move weights")
    # A few points without move weights run wild, and would flatten all the others.
    top = max(np.percentile(scores, 98), *marked)
    factor_panel.set_ylim(0.98 * scores.min(), 1.02 * top)
    _legend_below(figure, fit_panel)
    return figure


def month_chart(rerun: Rerun) -> Figure:
    """Std, in-band share and crossings of the three controllers, month by month."""
    figure = new_figure(9, 6)
    panels = figure.subplots(3, len(MODULI), sharex=True)
    labels = {"std": "std", "in_band": "share in band", "crossings": "crossings"}
    for row, (metric, label) in zip(panels, labels.items(), strict=True):
        for panel, key in zip(row, MODULI, strict=True):
            for name, run in rerun.controllers.items():
                panel.plot(run[metric][key][:STUDY_MONTHS], _STYLES[name], ms=4, lw=1, label=name)
            panel.set_ylabel(f"{key.upper()} {label}")
    for panel in panels[-1]:
        panel.set_xlabel("generated month")
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    _legend_below(figure, panels[0, 0])
    return figure


def stall_chart(rerun: Rerun) -> Figure:
    """Stalls against the tolerance within which a result counts as a crossing."""
    figure = new_figure(9, 3)
    panels = figure.subplots(1, len(MODULI), sharey=True)
    for panel, key in zip(panels, MODULI, strict=True):
        for name, run in rerun.controllers.items():
            panel.plot(TOLERANCES, run["stalls_by_tolerance"][key], _STYLES[name], ms=4, label=name)
        panel.set(title=key.upper(), xlabel="tolerance, in half widths of the band")
    panels[0].set(ylabel="stalls a month", ylim=(0, None))
    _legend_below(figure, panels[0])
    return figure


def fit_chart(rerun: Rerun) -> Figure:
    """The R^2 of `dmc`'s models against its std and its crossings, a dot a month."""
    figure, run = new_figure(9, 5), rerun.controllers["dmc"]
    panels = figure.subplots(2, len(MODULI), sharex="col")
    for row, metric in zip(panels, ("std", "crossings"), strict=True):
        for panel, key in zip(row, MODULI, strict=True):
            fit, quality = run["fit"][key], run[metric][key]
            panel.plot(fit, quality, ".", color="0.7", ms=4, label="later months")
            first = (fit[:STUDY_MONTHS], quality[:STUDY_MONTHS])
            panel.plot(*first, "oC1", ms=4, label=f"first {STUDY_MONTHS} months")
            title = "r = {:.2f} ({:.2f} to {:.2f})".format(*correlation(fit, quality))
            panel.set_title(title, size=10)
            panel.set_ylabel(f"{key.upper()} {metric}")
    for panel in panels[-1]:
        panel.set_xlabel("mean adjusted R² of dmc's model")
    _legend_below(figure, panels[0, 0])
    return figure


def experiment_chart(rerun: Rerun) -> Figure:
    """Each experiment's score, at the end of a line from its parent's."""
    figure = new_figure(9, 4.2)
    panel, labels = figure.subplots(), []
    scores = {name: mean(rerun.experiments[name]["score"]) for name in EXPERIMENTS}
    for row, (name, experiment) in enumerate(EXPERIMENTS.items()):
        value, low, high = scores[name]
        if experiment.parent:
            start = scores[experiment.parent].value
            panel.plot(
                [start, value],
                [row, row],
                color="C0" if value < start else "C3",
                alpha=0.35,
                lw=7,
                solid_capstyle="butt",
            )
        panel.plot([low, high], [row, row], color="black", lw=1)
        panel.plot(value, row, "o", color="black", ms=4)
        labels.append(" + ".join(filter(None, (experiment.parent, experiment.change))))
    panel.axvline(1, color="black", lw=0.6, ls=":")
    panel.set_xscale("log")
    panel.set_xticks([tick for tick in (0.9, 1, 1.2, 1.5, 2, 3, 4) if tick < panel.get_xlim()[1]])
    panel.xaxis.set_major_formatter(ScalarFormatter())
    panel.xaxis.set_minor_formatter(NullFormatter())
    panel.set_yticks(range(len(labels)), list(EXPERIMENTS))
    panel.secondary_yaxis("right").set_yticks(range(len(labels)), labels)
    panel.invert_yaxis()
    panel.set_xlabel("score (pid = 1, lower is better)")
    return figure


def sampling_chart(rerun: Rerun) -> Figure:
    """DMC's score against the period, under each treatment of the settings."""
    figure = new_figure(9, 3.3)
    panels = figure.subplots(1, len(TREATMENTS))
    for panel, treatment in zip(panels, TREATMENTS, strict=True):
        places = range(len(PERIODS))
        for scenario, marker in zip(SCENARIOS, "os", strict=True):
            runs = (rerun.sampling[str(Case(scenario, hours, treatment))] for hours in PERIODS)
            values, lows, highs = np.transpose([mean(run["score"]) for run in runs])
            panel.plot(places, values, marker=marker, ms=4, label=scenario)
            panel.fill_between(places, lows, highs, alpha=0.2)
        panel.axhline(1, color="black", lw=0.6, ls=":")
        panel.set_xticks(places, [f"{hours:g} h" for hours in PERIODS])
        panel.set(title=f"{treatment} settings", xlabel="period")
    panels[0].set_ylabel("DMC's score (PID = 1)")
    _legend_below(figure, panels[0])
    return figure


CHARTS: dict[str, Callable[[Rerun], Figure]] = {
    "study-pulse.png": pulse_chart,
    "study-searches.png": search_chart,
    "study-months.png": month_chart,
    "study-stalls.png": stall_chart,
    "study-fit.png": fit_chart,
    "study-experiments.png": experiment_chart,
    "study-sampling.png": sampling_chart,
}
