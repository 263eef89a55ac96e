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
from rawmill_gym.envs.interface import Interface
from rawmill_gym.process.plant import Scenario
from rawmill_gym.support.errors import InputError, MissingExtraError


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
    _print_paths(interface := env.settings.interface)
    labels = mill.specification.labels
    print("\nPID settings")
    print_table(
        ["PID", "loop", "Kp", "Ki, 1/h", "Kd, h"],
        [
            [name, modulus, *(f"{gain:.3g}" for gain in gains)]
            for name, law in loops.items()
            for modulus, *gains in zip(labels, *np.array([law.kp, law.ki, law.kd]), strict=True)
        ],
    )
    print("\nMargins of each loop, with the others closed")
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
            [
                row
                for name, law in loops.items()
                for row in _margin_rows(name, model, law, interface)
            ],
        )
    except MissingExtraError as error:
        print_paragraph(str(error))


def _print_operating_point(mill: Scenario) -> None:
    spec, feeds = mill.specification, mill.nominal.feeds
    limits = zip(spec.feeds, feeds, spec.feed_low, spec.feed_high, strict=True)
    rows = [
        [f"{name}, %", f"{feed:.2f}", f"{low:g}", f"{high:g}"] for name, feed, low, high in limits
    ]
    rows.append([f"{spec.rest}, %", f"{100 - sum(feeds):.2f}", "", ""])
    rows += [
        [name, f"{target:.2f}", f"{target - band:g}", f"{target + band:g}"]
        for name, target, band in zip(spec.labels, spec.targets, spec.bands, strict=True)
    ]
    print("\nOperating point")
    print_table(["", "value", "low", "high"], rows)


def _print_paths(interface: Interface) -> None:
    spec, nominal = interface.specification, interface.scenario.nominal
    paths = zip(spec.labels, nominal.gains, nominal.time_constants, nominal.dead_times, strict=True)
    print()
    print_paragraph(f"Gains per % of feed, with {spec.rest} making way")
    print_table(
        ["", *spec.feeds, "time constant, h", "dead time, h"],
        [[name, *(f"{value:.4g}" for value in (*gains, *lags))] for name, gains, *lags in paths],
    )
    print("\nRelative gain array")
    used = sorted(interface.pairing)
    gains, feeds = np.array(nominal.gains)[:, used], [spec.feeds[place] for place in used]
    try:
        relative, pairing = relative_gain_array(gains), pair_loops(gains)
    except InputError as error:
        print_paragraph(str(error))
        return
    rows = zip(spec.labels, relative.round(3) + 0.0, strict=True)
    print_table(["", *feeds], [[name, *(f"{value:.3f}" for value in row)] for name, row in rows])
    pairs = (f"{name} by {feeds[feed]}" for name, feed in zip(spec.labels, pairing, strict=True))
    spare = ", ".join(feed for feed in spec.feeds if feed not in feeds)
    print_paragraph(f"Pairing: {', '.join(pairs)}." + f" PID holds {spare}." * bool(spare))


def _margin_rows(name: str, model: LinearModel, law: PID, interface: Interface) -> list[list[str]]:
    paired, rows = interface.pairing, []
    loops = LinearModel(
        model.A, model.B[:, paired], model.W, model.C, model.D[:, paired], model.E, model.period
    )
    margins = zip(interface.specification.labels, loop_margins(loops, law), strict=True)
    for modulus, (stable, *figures) in margins:
        shown = zip(figures, (".2f", ".1f", ".2f", ".2f"), strict=True)
        cells = [f"{figure:{style}}" if stable else "-" for figure, style in shown]
        rows.append([name, modulus, "yes" if stable else "NO", *cells])
    return rows
