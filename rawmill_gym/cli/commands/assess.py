"""`rawmill assess`."""

from pathlib import Path
from typing import Annotated

import typer

from rawmill_gym.cli import options
from rawmill_gym.cli.log_options import LogFile, print_notes, with_log_options
from rawmill_gym.cli.terminal import print_paragraph, print_table
from rawmill_gym.plantdata.aims import Aims, target_options
from rawmill_gym.plantdata.assessment import (
    MILL_DELAY_HOURS,
    Assessment,
    assess,
    check_mill_delay,
    further_feeders,
)
from rawmill_gym.plantdata.feeders import feed_names
from rawmill_gym.plantdata.reading.log_file import read_log
from rawmill_gym.plantdata.reading.log_format import LogFormat
from rawmill_gym.support.files import check_outputs, check_replaceable

_OF_MODULI = {
    "mean": ("mean", "#.4g"),
    "std": ("std about the target", "#.3g"),
    "in_band": ("in band", ".1%"),
    "crossings": ("crossings of the target", ","),
    "stalls": ("stalls (5 samples with no crossing)", ","),
    "silo_std": ("std after the silo (modelled)", "#.3g"),
    "harris": ("Harris index (1 is the best possible)", ".2f"),
    "harris_without_delay": ("the same if a move showed at once", ".2f"),
}
_OF_FEEDS = {
    "feed_std": ("std, %", "#.3g"),
    "move_rms": ("typical move (rms), %", "#.3g"),
    "at_limit": ("time at a limit", ".1%"),
}


@with_log_options
def command(
    path: LogFile,
    json: options.JsonFile = None,
    chart: Annotated[
        Path | None, typer.Option(help="Draw the trends in this PNG, SVG or PDF file.")
    ] = None,
    mill_delay: Annotated[
        float,
        typer.Option(help="Hours until a feed change shows in the meal, for the Harris index."),
    ] = MILL_DELAY_HOURS,
    *,
    aims: Aims,
    log_format: LogFormat,
) -> None:
    """Measure how well a mill is controlled, from its laboratory's log."""
    check_outputs([json, chart], [path, *log_format.files])
    check_replaceable(json, "assessment", strictly=True)
    check_mill_delay(mill_delay)
    if chart:  # Matplotlib is slow to import
        from rawmill_gym.plantdata.log_chart import draw_log
        from rawmill_gym.support.figures import check_chart_path, save_figure

        check_chart_path(chart)
        check_replaceable(chart, "chart")
    log = aims.controlled(read_log(path, log_format, feeds=False))
    specification, widened = aims.for_log(log)
    doubts = aims.doubts_of_defaults(log, specification)
    assessment = assess(log, specification, mill_delay, doubted=tuple(doubts))
    notes = [*log.notes, *widened, *doubts.values()]
    print_notes(notes)
    _print(assessment)
    if json:
        assessment.save(json, notes)
        print_paragraph(f"Wrote {json}")
    if chart:
        save_figure(draw_log(log, specification), chart)
    print_paragraph(f"Wrote {chart}" if chart else "For trend charts, add --chart trends.png")


def _print(assessment: Assessment) -> None:
    log, specification, metrics = assessment.log, assessment.specification, assessment.shown_metrics
    labels = log.labels

    def rows(shown: dict[str, tuple[str, str]], parts: tuple[str, ...]) -> list[list[str]]:
        return [
            [label, *(_cell(metrics[name][part], style) for part in parts)]
            for name, (label, style) in shown.items()
        ]

    print()
    print_paragraph(
        f"{log.analysed.sum():,} samples from {log.moment(0)} to {log.moment(-1)}, "
        f"every {log.sample_hours:.3g} h, with {log.runs[-1]:,} stop(s)."
    )
    aimed = [
        f"{label.shown(target):g} +/- {label.shown(band):g}"
        for label, target, band in zip(
            labels, specification.targets, specification.bands, strict=True
        )
    ]
    names = [label.name for label in labels]
    print_table(["", *names], [["target", *aimed], *rows(_OF_MODULI, specification.moduli)])
    if log.feeds is not None:
        print()
        further = tuple(further_feeders(log))
        print_table(["", *feed_names(log), *further], rows(_OF_FEEDS, (*log.feed_keys, *further)))
    print()
    if (am := assessment.am) and not log.holds_am:
        print_paragraph(
            f"AM averages {am['mean']:.3g}, with a std of {am['std']:.2g}. If it is controlled, "
            "give --am-target."
        )
    for name, key in zip(names, specification.moduli, strict=True):
        print_paragraph(f"{name}: {_verdict(assessment, key)}")
    if any(harris is not None for harris in metrics["harris"].values()):
        print_paragraph(
            f"The first figure takes a feed change to show {assessment.delay_samples} sample(s) "
            "later, the last in the very next. The rest needs faster results or steadier materials."
        )


def _verdict(assessment: Assessment, key: str) -> str:
    if key in assessment.doubted:
        return (
            "no verdict, as the target is in doubt, and with it every figure that is about the "
            f"target. Give yours; the log suggests {target_options(assessment.log, [key])}."
        )
    harris, at_once = (assessment.metrics[name][key] for name in ("harris", "harris_without_delay"))
    if harris is None or at_once is None:
        return "the unbroken runs are too short for a Harris index."
    return (
        f"better feedback could remove about {1 - harris:.0%} of the variance "
        f"({1 - harris**0.5:.0%} of the std), and {1 - min(harris, at_once):.0%} at the very most."
    )


def _cell(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style).rstrip(".")
