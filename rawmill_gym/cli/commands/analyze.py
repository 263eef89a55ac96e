"""`rawmill analyze`."""

from typing import Annotated

import numpy as np
import typer

from rawmill_gym.benchmark.analysis.linear_mill import PID_NAMES, find_pid, state_space
from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.cli import options
from rawmill_gym.cli.terminal import print_paragraph, print_table
from rawmill_gym.control import PID
from rawmill_gym.control.analysis import LinearModel, loop_margins, pair_loops, relative_gain_array
from rawmill_gym.process.plant import NominalModel, Scenario
from rawmill_gym.process.specification import FEEDS, MODULI
from rawmill_gym.support.errors import InputError, MissingExtraError

_MODULI = [key.upper() for key in MODULI]


def command(
    scenario: Annotated[
        str | None,
        typer.Option(
            help="Analyse another mill than the track's: a scenario's name, or the path of a "
            "dynamics table, a twin or a plant's TOML file."
        ),
    ] = None,
    track: options.TrackName = "standard",
    pid: Annotated[
        list[str] | None,
        typer.Option(
            help=f"Loops to analyse: {', '.join(PID_NAMES)} or a settings file from "
            "`rawmill tune`. Repeat it for several. Default: the three built in."
        ),
    ] = None,
    sample_hours: options.SampleHours = None,
    min_correlation: options.MinCorrelation = None,
) -> None:
    """Print the nominal mill's operating point, gains, pairing and PID margins.

    The margins need the `control` extra.
    """
    contest = Contest(track, None, None, scenario, None, sample_hours, min_correlation)
    env = contest.track.make(1)
    mill, model = env.settings.scenario, state_space(env)
    loops = {source: find_pid(source, env) for source in pid or PID_NAMES}

    print_paragraph(
        f"The nominal mill of {scenario or mill.name}, sampled every {model.period:g} h, with a "
        f"laboratory delay of {mill.specification.lab_delay_hours:g} h."
    )
    _print_operating_point(mill)
    _print_paths(mill.nominal)
    print("\nPID settings")
    print_table(
        ["PID", "loop", "Kp", "Ki, 1/h", "Kd, h"],
        [
            [name, modulus, *(f"{gain:.3g}" for gain in gains)]
            for name, law in loops.items()
            for modulus, *gains in zip(_MODULI, *np.array([law.kp, law.ki, law.kd]), strict=True)
        ],
    )
    print("\nMargins of each loop, with the other closed")
    try:
        print_table(
            [
                "PID",
                "loop",
                "stable",
                "gain margin",
                "phase margin",
                "delay, h",
                "peak sensitivity",
            ],
            [row for name, law in loops.items() for row in _margin_rows(name, model, law)],
        )
    except MissingExtraError as error:
        print_paragraph(str(error))


def _print_operating_point(mill: Scenario) -> None:
    limits, feeds = mill.specification, mill.nominal.feeds
    rows = [
        [f"{name}, %", f"{feed:.2f}", f"{low:g}", f"{high:g}"]
        for name, feed, low, high in zip(
            FEEDS, feeds, limits.feed_low, limits.feed_high, strict=True
        )
    ]
    rows.append(["clay, %", f"{100 - sum(feeds):.2f}", "", ""])
    rows += [
        [name, f"{target:.2f}", f"{target - band:g}", f"{target + band:g}"]
        for name, target, band in zip(_MODULI, limits.targets, limits.bands, strict=True)
    ]
    print("\nOperating point")
    print_table(["", "value", "low", "high"], rows)


def _print_paths(nominal: NominalModel) -> None:
    paths = zip(_MODULI, nominal.gains, nominal.time_constants, nominal.dead_times, strict=True)
    print("\nGains per % of feed, with clay making way")
    print_table(
        ["", *FEEDS, "time constant, h", "dead time, h"],
        [[name, *(f"{value:.4g}" for value in (*gains, *lags))] for name, gains, *lags in paths],
    )
    print("\nRelative gain array")
    try:
        relative, pairing = relative_gain_array(nominal.gains), pair_loops(nominal.gains)
    except InputError as error:
        print_paragraph(str(error))
        return
    rows = zip(_MODULI, relative.round(3) + 0.0, strict=True)
    print_table(["", *FEEDS], [[name, *(f"{value:.3f}" for value in row)] for name, row in rows])
    pairs = (f"{name} by {FEEDS[feed]}" for name, feed in zip(_MODULI, pairing, strict=True))
    print(f"Pairing: {', '.join(pairs)}.")


def _margin_rows(name: str, model: LinearModel, law: PID) -> list[list[str]]:
    rows = []
    for modulus, (stable, *figures) in zip(_MODULI, loop_margins(model, law), strict=True):
        shown = zip(figures, (".2f", ".1f", ".2f", ".2f"), strict=True)
        cells = [f"{figure:{style}}" if stable else "-" for figure, style in shown]
        rows.append([name, modulus, "yes" if stable else "NO", *cells])
    return rows
