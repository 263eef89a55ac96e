"""What `tune` and `benchmark` add when the scenario is a twin."""

from typing import TYPE_CHECKING

import numpy as np

from rawmill_gym.baselines.pid import PIDSettings
from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.cli.terminal import print_paragraph, print_table
from rawmill_gym.control import PID
from rawmill_gym.envs.pairing import pair_feeds
from rawmill_gym.plantdata.labels import labels_of
from rawmill_gym.process.twin import AnyTwin

if TYPE_CHECKING:  # `benchmark` should not wait for SciPy
    from rawmill_gym.benchmark.scoring.tuning import Tuning
    from rawmill_gym.plantdata.outlook import Outlook

_SHOWN = {
    "std": ("std, {moduli}", "#.3g"),
    "in_band": ("in band, {moduli}", ".0%"),
    "silo_std": ("std after the silo, {moduli}", "#.3g"),
    "move_rms": ("moves (rms), % {feeds}", "#.2g"),
}


def print_twin_note(contest: Contest) -> None:
    """Say what a score on a twin means. Prints nothing for other scenarios."""
    twin = contest.track.settings().scenario
    if not isinstance(twin, AnyTwin):
        return
    scaled = "" if twin.specification.is_study else " scaled to this mill"
    meaning = f"pid has the study's gains{scaled}, which need not be your plant's."
    compare = "a gain over pid is a gain for you only as far as pid's std here is like those"
    if twin.reverses_pid:
        meaning = (
            "Warning: a feed of this mill acts the other way than in the study, so pid runs away. "
            "Scores and wins are measured against pid, and mean nothing here. Go by the std."
        )
        compare = "compare the std here with those"
    logged = ""
    match twin.evidence.get("log_std"):
        case [*stds] if all(isinstance(std, float) for std in stds):
            shown = " and ".join(map("{:.3g} for {}".format, stds, _moduli(twin)))
            logged = f" Your log had a std of {shown}; {compare}."
    print_paragraph(
        f"Each month of a twin is a mill drawn from within its uncertainty. {meaning}{logged}"
    )


def print_outlook(tuning: "Tuning", outlook: "Outlook", twin: AnyTwin, sample_hours: float) -> None:
    """The settings in the plant's terms, the gain to expect, and whether it holds."""
    if isinstance(tuning.settings, PIDSettings):
        _print_gains(tuning.settings, twin, sample_hours)
    print()
    feeds = (feed.rstrip(" %") for feed in twin.specification.feeds)
    names = {"moduli": " / ".join(_moduli(twin)), "feeds": " / ".join(feeds)}
    rows = [
        [label.format(**names)]
        + [
            " / ".join(
                format(months.mean().round(6), style).rstrip(".")
                for months in metrics[name].values()
            )
            for metrics in (outlook.held, outlook.pid, outlook.tuned)
        ]
        for name, (label, style) in _SHOWN.items()
    ]
    print_table(["to expect, on the twin", "no control", "pid", "tuned"], rows)
    if not twin.reverses_pid:
        wins = np.mean(tuning.scores < 1)
        print_paragraph(f"The settings beat pid in {wins:.0%} of these months.")
    if any(
        outlook.tuned["silo_std"][key].mean() > 1.05 * months.mean()
        for key, months in outlook.pid["silo_std"].items()
    ):
        print_paragraph(
            "A modulus varies more after the silo. If the kiln feed is what counts, tune with "
            "--track silo."
        )
    _print_edges(outlook, twin)


def _moduli(twin: AnyTwin) -> list[str]:
    lime_name = twin.sheet.lime_name if twin.sheet else twin.specification.lime_name
    return [label.in_points for label in labels_of(lime_name, len(twin.specification.moduli))]


def _print_edges(outlook: "Outlook", twin: AnyTwin) -> None:
    scored = not twin.reverses_pid
    rows = [
        [
            f"{edge.gain:.2f} x",
            f"{edge.lag:.2f} x",
            *[f"{edge.score:.3f}"] * scored,
            " / ".join(map("{:.2f}".format, edge.over_no_control)),
            "worse than no control" if edge.swings else "worse than pid" * edge.trails_pid,
        ]
        for edge in outlook.edges
    ]
    print()
    print_table(
        ["at the edges: gains", "lags", *["score"] * scored, "std over no control's", "fails"], rows
    )
    print_paragraph(
        "The settings hold across the twin's uncertainty."
        if outlook.holds
        else "Warning: the settings fail at the marked edge(s) of the twin's uncertainty. Move "
        "towards them in steps, or narrow it with a longer log."
    )


def _print_gains(settings: PIDSettings, twin: AnyTwin, sample_hours: float) -> None:
    weights = PID(settings.kp, settings.ki, settings.kd, sample_hours).move(np.eye(3)[..., None])
    print()
    print_paragraph(
        f"Every {sample_hours:g} h, change each feed by a e(now) + b e(last) + c e(before), in % "
        "of the mix, where e is the target minus the result:"
    )
    labels = ("Kp, % per unit", "Ki, % per unit and h", "Kd, % h per unit", "a", "b", "c")
    values = (settings.kp, settings.ki, settings.kd, *weights)
    feeds = [twin.specification.feeds[feed] for feed in pair_feeds(twin)]
    print_table(
        ["", *map("{} from {}".format, feeds, _moduli(twin))],
        [[label, *map("{:#.3g}".format, row)] for label, row in zip(labels, values, strict=True)],
    )
