"""Showing what a log says of its mill, or why it says too little."""

from itertools import compress

import numpy as np

from rawmill_gym.cli.terminal import print_paragraph, print_table
from rawmill_gym.plantdata.feeders import feed_names
from rawmill_gym.plantdata.fitting.checks import PREDICTION_LEVEL, HeldOut
from rawmill_gym.plantdata.fitting.feed_test import FeedTest
from rawmill_gym.plantdata.fitting.loop import CONFIDENCE, Estimate
from rawmill_gym.plantdata.fitting.windows import WINDOW
from rawmill_gym.plantdata.identification import Identification, TooQuiet
from rawmill_gym.plantdata.log import Log
from rawmill_gym.process.table.dynamics import MIN_CORRELATION, DynamicsTable

_QUANTITIES = {
    "gain": "gain, per % of feed",
    "cross_gain": "gain of limestone on SM",
    "mean_delay": "mean delay 2 T0 + Td, h",
    "time_constant": "time constant T0, h",
    "dead_time": "dead time Td, h",
    "slow_drift": "slow drift, std",
    "slow_drift_hours": "  its duration, h",
    "fast_drift": "fast drift, std",
    "fast_drift_hours": "  its duration, h",
    "residual": "residual, std",
    "residual_hours": "  its duration, h",
}


def print_identification(found: Identification, log: Log) -> None:
    """The estimates, how far they rest on the prior, the held-out check and the windows."""
    loops = found.loops
    print()
    print_paragraph(f"One fit over {found.samples:,} samples, with {CONFIDENCE:.0%} intervals:")
    rows = [
        [label, *(_cell(loop.estimates.get(name), name in loop.unidentified) for loop in loops)]
        for name, label in _QUANTITIES.items()
        if any(name in loop.estimates for loop in loops)
    ]
    rows += [
        ["gain expected beforehand", *(f"{_number(loop.expected_gain)}  " for loop in loops)],
        ["  its share in the gain", *(f"{loop.prior_shares['gain']:.0%}  " for loop in loops)],
        ["gain from the log alone", *(_cell(loop.gain_without_prior) for loop in loops)],
    ]
    print_table(["", *_loop_names(found, log)], rows)
    print_paragraph(
        "* Not identifiable from this log: do not quote it. Time constant and dead time trade "
        "off, and control depends on their sum. Nor can a log show how the gains and lags wander "
        "from hour to hour; the twin assumes that."
    )
    _print_held_out(found, log)
    print()
    if found.gains:
        _print_gain_matrix(found, log)
    else:
        print_paragraph(_describe_windows(found.table))


def _print_gain_matrix(found: Identification, log: Log) -> None:
    print_paragraph(f"Every gain, per % of feed with {log.rest!r} making way, and its interval:")
    feeds = list(zip(feed_names(log), zip(*found.gains, strict=True), strict=True))
    rows = [
        [feed, *(_cell(Estimate(*gain[:3]), gain.is_assumed) for gain in gains)]
        for feed, gains in feeds
    ]
    print_table(["", *_modulus_names(log)], rows)
    assumed = [
        f"{feed!r} on {' and '.join(compress(_modulus_names(log), marks))}"
        for feed, gains in feeds
        if any(marks := [gain.is_assumed for gain in gains])
    ]
    if assumed:
        print_paragraph(
            "* The log says little here, so these gains lean on a mass balance with ordinary "
            f"materials: {'; '.join(assumed)}."
        )


def print_too_quiet(answer: TooQuiet, log: Log) -> None:
    """The reasons, and the feed test as an instruction to the control room."""
    print()
    print_paragraph(
        f"No twin: this log is too quiet, or shows no effect. {' '.join(answer.reasons)}"
    )
    _print_test(answer.test, log)


def print_vague_gains(found: Identification, test: FeedTest, log: Log) -> None:
    """Why the twin is no basis for tuning, and the feed test that would make it one."""
    print()
    print_paragraph(
        f"Warning: this log does not show the gain of the {' or the '.join(found.vague)}, so "
        "settings tuned on this twin rest on a guess. Check that the log holds every feed change, "
        "also those between samples, and that --feed-timing is right."
    )
    _print_test(test, log)


def _modulus_names(log: Log) -> list[str]:
    return [label.in_points for label in log.labels]


def _loop_names(found: Identification, log: Log) -> list[str]:
    feeds = [feed_names(log)[feed] for feed in found.own_feeds]
    return [*map("{} -> {}".format, feeds, _modulus_names(log))]


def _print_test(test: FeedTest, log: Log) -> None:
    hours = test.samples * log.sample_hours
    print()
    print_paragraph(
        f"A feed test would settle it. For {test.samples} samples ({hours:g} "
        "running hours), add these offsets to the feeds that you would have set anyway, taking "
        f"the difference from the {log.rest.removeprefix('the ')}. Repeat each cycle, and log the "
        "feeds as they ran."
    )
    rows = [
        [
            feed_names(log)[feed],
            f"{step:g}",
            ", ".join(
                f"{way} for {hold}" for way, hold in zip(("up", "down") * 2, holds, strict=True)
            ),
            f"{modulus} +/- {swing:.2g}",
        ]
        for feed, modulus, step, holds, swing in zip(
            test.feeds, _modulus_names(log), test.steps, test.holds, test.swings, strict=True
        )
    ]
    print_table(["feed", "offset, %", "cycle, in samples", "expected swing"], rows)
    print_paragraph(
        "The swings average out in the silo. At this log's noise, the gains should come out with "
        f"standard errors of about {' and '.join(map('{:.0%}'.format, test.gain_errors))}, or "
        "more. Then run identify again on the hours of the test."
    )


def _print_held_out(found: Identification, log: Log) -> None:
    checks = [loop.held_out for loop in found.loops]
    print()
    if any(check.was_made for check in checks):
        _print_check_figures(checks, _loop_names(found, log))
    for label, check in zip(log.labels, checks, strict=True):
        if not check.was_made:
            print_paragraph(
                f"Warning: the {label.name} model is unchecked on held-out hours, as "
                f"{check.doubts[0]}."
            )
        elif check.doubts:
            print_paragraph(
                f"Warning: the {label.name} model fails on the held-out hours: "
                f"{'; '.join(check.doubts)}. The mill or its materials may have changed; "
                "identify it from the recent hours alone."
            )
    if not any(check.doubts for check in checks):
        print_paragraph(f"{'Both' if len(checks) == 2 else 'All'} loops pass the check.")


def _print_check_figures(checks: list[HeldOut], loop_names: list[str]) -> None:
    print_paragraph(
        f"Check: fitted to the first three quarters, and tried on {checks[0].samples:,} held-out "
        "samples, one ahead:"
    )
    rows = [
        [
            _number(check.error),
            _number(check.fitted_error),
            _number(check.naive_error),
            "" if check.coverage is None else f"{check.coverage:.0%}",
            _cell(check.gain_before).rstrip(),
            _cell(check.gain_after).rstrip(),
        ]
        for check in checks
    ]
    labels = [
        "prediction error (rms)",
        "  in the fitted hours",
        "  of repeating the last result",
        f"results in the {PREDICTION_LEVEL:.0%} interval",
        "gain in the fitted hours",
        "gain in the held-out hours",
    ]
    print_table(["", *loop_names], list(zip(labels, *rows, strict=True)))


def _describe_windows(table: DynamicsTable | None) -> str:
    if table is None:
        return f"No run between stops fills a window of {WINDOW} samples, so there is no table."
    columns = table.columns
    good = np.minimum(columns["r_lsf"], columns["r_sm"]) >= MIN_CORRELATION
    return (
        f"The study's method gives {len(table):,} windows of {WINDOW} samples; {good.mean():.0%} "
        f"have both R of {MIN_CORRELATION:g} or more. Their median limestone gain is "
        f"{np.median(columns['kg_lsf']):.3g}. Feedback biases such short fits, so tune on the "
        "twin and not on the table."
    )


def _cell(estimate: Estimate | None, unidentified: bool = False) -> str:
    if estimate is None:
        return ""
    value, low, high = map(_number, estimate)
    return f"{value} ({low} to {high}) {'*' if unidentified else ' '}"


def _number(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"
