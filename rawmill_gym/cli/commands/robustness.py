"""`rawmill robustness`."""

import dataclasses
import math
from pathlib import Path
from typing import Annotated

import typer

from rawmill_gym.benchmark.analysis.robustness import Grid, RobustnessMap, map_robustness
from rawmill_gym.benchmark.analysis.robustness_chart import draw_maps, format_score
from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.benchmark.policies.finding import possible_files
from rawmill_gym.cli import options
from rawmill_gym.cli.terminal import print_paragraph, print_table, workers_with_progress
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.figures import check_chart_path, save_figure
from rawmill_gym.support.files import check_outputs, check_same_table
from rawmill_gym.support.text import write_csv

DEFAULT_MONTHS = 20
_GAINS, _TIME_CONSTANTS, _DEAD_TIMES = (
    ",".join(f"{factor:g}" for factor in axis) for axis in Grid().axes
)
_COLUMNS = ("policy", "gain", "time_constant", "dead_time", "score", "hold", "worse_than_hold")


def command(
    policies: Annotated[list[str], typer.Argument(metavar="POLICY", help=options.POLICY_HELP)],
    gains: Annotated[str, typer.Option(help="Factors on the true gain.")] = _GAINS,
    time_constants: Annotated[
        str, typer.Option(help="Factors on the true time constant.")
    ] = _TIME_CONSTANTS,
    dead_times: Annotated[str, typer.Option(help="Factors on the true dead time.")] = _DEAD_TIMES,
    chart: Annotated[Path, typer.Option(help="The map: PNG, SVG or PDF.")] = Path("robustness.png"),
    csv: options.CsvFile = None,
    track: options.TrackName = "standard",
    months: Annotated[
        int | None, typer.Option(help=f"Months on each mill. Default: up to {DEFAULT_MONTHS}.")
    ] = None,
    scenario: options.ScenarioSource = None,
    suite_seed: options.SuiteSeed = None,
    hours: options.Hours = None,
    sample_hours: options.SampleHours = None,
    min_correlation: options.MinCorrelation = None,
    action_mode: options.ActionMode = None,
    history: options.History = None,
    wrappers: options.Wrappers = None,
    jobs: options.Jobs = 1,
    cluster: options.Cluster = None,
) -> None:
    """Map the score as the true mill moves away from nominal.

    The policy is not told of the change. Scores are over the track's PID on the nominal mill, and
    mills on which holding the feed would be better are marked. If a policy fails on some mill,
    the rest still finish and the exit status is 1.
    """
    names = list(dict.fromkeys(policies))
    sources = [scenario, *possible_files([*names, wrappers])]
    check_outputs([check_chart_path(chart), csv], sources)
    check_same_table(csv, _COLUMNS)
    grid = Grid(*map(_parse_factors, (gains, time_constants, dead_times)))
    contest = Contest(track, months, suite_seed, scenario, hours, sample_hours, min_correlation)
    if months is None and contest.count > DEFAULT_MONTHS:
        contest = dataclasses.replace(contest, months=DEFAULT_MONTHS)
    with workers_with_progress("Mills", jobs, cluster) as workers:
        told = {"action_mode": action_mode, "history": history, "wrappers": wrappers}
        maps = map_robustness(names, contest, grid, told, workers)

    print_paragraph(
        f"Scores on {contest.describe()}. Lower is better, and {contest.track.reference} on the "
        "nominal mill is 1. "
        "A star marks a mill on which holding the feed is better."
    )
    for one in maps:
        _print_map(one)
    print()
    print_table(
        ["policy", "nominal", "worse than hold", "from gain", "time constant", "dead time"],
        [_summary(one) for one in maps],
    )
    if csv:
        write_csv(csv, _COLUMNS, [row for one in maps for row in _rows(one)])
    save_figure(draw_maps(maps, contest.describe()), chart)
    print_paragraph(f"Wrote {chart}" + (f" and {csv}" if csv else ""))
    if failures := [one.failure for one in maps if one.failure]:
        for failure in failures:
            print_paragraph(failure)
        raise typer.Exit(1)


def _parse_factors(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.replace(",", " ").split()))
    except ValueError:
        raise InputError(f"Give factors as numbers, such as 0.5,1,2, not {text!r}.") from None


def _print_map(one: RobustnessMap) -> None:
    gains, time_constants, dead_times = one.grid.axes
    print()
    print_paragraph(one.name)
    rows = []
    for lag, time_constant in enumerate(time_constants):
        for delay, dead_time in enumerate(dead_times):
            cells = zip(one.scores[:, lag, delay], one.worse_than_hold[:, lag, delay], strict=True)
            marked = [format_score(score) + ("*" if worse else " ") for score, worse in cells]
            rows.append([f"{time_constant:g}", f"{dead_time:g}", *marked])
    print_table(["time constant x", "dead time x", *(f"gain x{gain:g}" for gain in gains)], rows)


def _summary(one: RobustnessMap) -> list[str]:
    losses = [one.first_loss(axis) for axis in range(3)]
    return [
        one.name,
        format_score(one.scores[one.grid.nominal]),
        f"{one.worse_than_hold.sum()} of {one.scores.size}",
        *("-" if factor is None else f"{factor:g}" for factor in losses),
    ]


def _rows(one: RobustnessMap) -> list[list[object]]:
    cells = (part.ravel().tolist() for part in (one.scores, one.hold_scores, one.worse_than_hold))
    return [
        [
            one.name,
            *dataclasses.astuple(mill),
            "" if math.isnan(score) else round(score, 6),
            round(hold, 6),
            int(worse),
        ]
        for mill, score, hold, worse in zip(one.grid.mills(), *cells, strict=True)
    ]
