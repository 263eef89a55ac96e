"""`rawmill simulate`."""

import dataclasses
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.benchmark.policies.finding import possible_files
from rawmill_gym.benchmark.presenting.tables import plant_metrics
from rawmill_gym.benchmark.scoring.evaluation import find_contestants
from rawmill_gym.cli import experiment_options, options
from rawmill_gym.cli.terminal import print_paragraph, print_table
from rawmill_gym.envs.rollout import Suite
from rawmill_gym.envs.trend_chart import draw_trends
from rawmill_gym.process.specification import MODULI
from rawmill_gym.support.figures import check_chart_path, save_figure
from rawmill_gym.support.files import check_outputs, check_same_table
from rawmill_gym.support.text import write_csv

_FORMATS = {"std": ".3f", "in_band": ".0%", "crossings": ".0f", "stalls": ".0f", "silo_std": ".3f"}


def command(
    policy: options.PolicyArgument,
    month: Annotated[int, typer.Option(help="Which evaluation month, from 0.")] = 0,
    chart: Annotated[Path, typer.Option(help="The chart: PNG, SVG or PDF.")] = Path(
        "simulation.png"
    ),
    csv: Annotated[Path, typer.Option(help="The CSV, one row a period.")] = Path("simulation.csv"),
    step: experiment_options.Steps = None,
    mill: experiment_options.MillParameters = None,
    steady: experiment_options.Steady = False,
    track: options.TrackName = "standard",
    scenario: options.ScenarioSource = None,
    suite_seed: options.SuiteSeed = None,
    hours: options.Hours = None,
    sample_hours: options.SampleHours = None,
    min_correlation: options.MinCorrelation = None,
    action_mode: options.ActionMode = None,
    history: options.History = None,
    wrappers: options.Wrappers = None,
) -> None:
    """Run one month under one policy, to a chart and a CSV.

    Each row has a laboratory result and the feeds of the period that led to it.
    """
    check_outputs([check_chart_path(chart), csv], [scenario, *possible_files([policy, wrappers])])
    check_same_table(csv, ("hour", *MODULI))
    contest = Contest(track, None, suite_seed, scenario, hours, sample_hours, min_correlation)
    steps = experiment_options.schedules_of(step, contest.track.settings())
    contest = dataclasses.replace(contest, mill=experiment_options.mill_of(mill, steady), **steps)
    settings = contest.track.settings()
    settings.chosen_months({"month": month}, 1)
    told = {"action_mode": action_mode, "history": history, "wrappers": wrappers}
    [contestant] = find_contestants([policy], contest, told)
    rollout = contestant.play(contest.track, Suite(1, month, suite_seed=suite_seed))
    contestant.warn(rollout.doubts)

    interface = settings.interface
    moduli = dict(zip(interface.specification.moduli, interface.specification.labels, strict=True))
    keys = [*interface.info_keys, *(f"silo_{key}" for key in moduli)]
    series = {key: rollout.trace[key][:, 0] for key in keys}
    times = np.arange(settings.periods + 1) * interface.sample_hours
    write_csv(csv, ["hour", *keys], np.column_stack([times, *series.values()]).round(6).tolist())
    save_figure(
        draw_trends(times, {f"{policy}, month {month}": series}, interface.specification), chart
    )
    print_table(
        ["", *(name.replace("_", " ") for name in _FORMATS)],
        [
            [label, *(f"{rollout.metrics[name][key][0]:{f}}" for name, f in _FORMATS.items())]
            for key, label in moduli.items()
        ],
    )
    for name, value in plant_metrics(rollout.metrics).items():
        print_paragraph(f"{name}: {value[0]:.4g}")
    print_paragraph(f"Wrote {chart} and {csv}")
