"""`rawmill tune`."""

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.benchmark.scoring.statistics import interval
from rawmill_gym.benchmark.scoring.tuning import Budget, check_settings_path, tunable_policies, tune
from rawmill_gym.cli import options
from rawmill_gym.cli.terminal import print_paragraph, print_table, workers_with_progress
from rawmill_gym.cli.twin_output import print_outlook, print_twin_note
from rawmill_gym.plantdata.outlook import look_ahead
from rawmill_gym.process.twin import AnyTwin
from rawmill_gym.support.files import check_outputs
from rawmill_gym.support.text import printable


def command(
    policy: Annotated[str, typer.Argument(help=f"One of: pid, {', '.join(tunable_policies())}.")],
    out: Annotated[
        Path | None, typer.Option(help="The settings file to write. Default: POLICY.json.")
    ] = None,
    track: options.TrackName = "standard",
    scenario: options.ScenarioSource = None,
    months: Annotated[int, typer.Option(help="Training months in each trial.")] = Budget.months,
    trials: Annotated[int, typer.Option(help="The most settings to try a start.")] = Budget.trials,
    starts: Annotated[int, typer.Option(help="Searches from different points.")] = Budget.starts,
    hours: options.Hours = None,
    sample_hours: options.SampleHours = None,
    min_correlation: options.MinCorrelation = None,
    overwrite: options.Overwrite = False,
    jobs: options.Jobs = 1,
    cluster: options.Cluster = None,
) -> None:
    """Tune a baseline on training months, and save settings that `benchmark` accepts.

    On a twin, the settings are tuned across its uncertainty and checked at its edges.
    """
    policy = "pid-tuned" if policy == "pid" else policy
    out = out or Path(f"{Path(policy).name}.json")
    check_outputs([out], [scenario])
    contest = Contest(track, None, None, scenario, hours, sample_hours, min_correlation)
    budget = Budget(months, trials, starts)
    check_settings_path(out, policy, contest, budget, overwrite)
    with workers_with_progress("Tuning", jobs, cluster) as workers:
        [tuning] = tune([(policy, contest)], budget, workers)
    env = contest.track.settings()
    twin = env.scenario if isinstance(env.scenario, AnyTwin) else None
    if twin:  # so that `advise` knows the targets and limits that the settings are for
        tuning = dataclasses.replace(tuning, origin=tuning.origin | {"twin": twin.body()})
    tuning.save(out)

    settings = dataclasses.asdict(tuning.settings).items()
    print_table(["setting", "value"], [[name, str(value)] for name, value in settings])
    (low, high), reference = interval(tuning.scores), contest.track.reference
    print_paragraph(
        f"Score on {len(tuning.scores)} further training months: {tuning.scores.mean():.3f} "
        f"({low:.3f} to {high:.3f}); {reference} scores 1."
        if twin is None or not twin.reverses_pid
        else "There is no score, as pid, its reference, runs away on this twin. Go by the std."
    )
    if env.scenario.available_periods < float("inf"):
        print_paragraph(
            "A table has no other rows to test on, so this score flatters the settings."
        )
    if twin:
        outlook = look_ahead(tuning, contest.track, twin)
        print_outlook(tuning, outlook, twin, env.interface.sample_hours)
        print_twin_note(contest)
    same_months = "" if track == "standard" else f" --track {track}"
    for name, value in contest.departures.items():
        same_months += f" --{name.replace('_', '-')} {str(value).removesuffix('.0')}"
    rival = "hold" if twin and twin.reverses_pid else reference
    print(printable(f"Wrote {out}. Compare it with: rawmill benchmark {out} {rival}{same_months}"))
