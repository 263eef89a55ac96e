"""Repeat the search behind the shipped settings of the tuned baselines, on training months only.

python baselines/tune.py [--track NAME] [--policy NAME] [--jobs N] [--cluster ADDRESS]
"""

from typing import Annotated

import typer

from rawmill_gym.baselines.catalog import find_baseline, tuned_path
from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.benchmark.scoring.roster import classical_roster
from rawmill_gym.benchmark.scoring.tuning import Budget, tunable_policies, tune
from rawmill_gym.cli.options import Cluster, Jobs
from rawmill_gym.cli.terminal import run_script, workers_with_progress
from rawmill_gym.envs.tracks import TRACKS

NONLINEAR = ("mpc-npl", "mpc-layered", "mpc-target", "mpc-integrated", "oracle")


def budget_for(policy: str, contest: Contest) -> Budget:
    """The oxide mill's nonlinear controllers are slow to run, and have few settings."""
    if policy in NONLINEAR and contest.track.env_id == "RawMillChem-v0":
        return Budget(trials=30)
    # A fleet has rare mills on which a controller is unstable, and a search must meet them.
    is_exposed = contest.track.frozen_pid and not find_baseline(policy).for_any_mill
    return Budget(months=192) if is_exposed else Budget()


def contest_for(policy: str, track_name: str) -> Contest:
    """A policy for any mill is tuned on the fleet, so that it learns nothing of a track's mill."""
    is_blind = find_baseline(policy).for_any_mill and track_name != "fleet"
    return Contest(track_name, scenario="fleet" if is_blind else None)


def main(
    track: Annotated[list[str] | None, typer.Option(help="Only these tracks.")] = None,
    policy: Annotated[list[str] | None, typer.Option(help="Only these policies.")] = None,
    jobs: Jobs = 1,
    cluster: Cluster = None,
) -> None:
    """Tune each baseline on each track, and write its settings into the package.

    A track's reference is part of the track, and stays as it is.
    """
    requests = [
        (name, contest_for(name, track_name))
        for track_name in track or TRACKS
        for name in policy or classical_roster(track_name)
        if (policy or name in tunable_policies()) and name != TRACKS[track_name].reference
    ]
    for budget in dict.fromkeys(budget_for(*request) for request in requests):
        group = [request for request in requests if budget_for(*request) == budget]
        with workers_with_progress("Tuning", jobs, cluster) as workers:
            tunings = tune(group, budget, workers)
        for (name, contest), tuning in zip(group, tunings, strict=True):
            tuning.save(tuned_path(name, contest.track_name))
            score = tuning.scores.mean()
            print(f"{contest.track_name:12} {name:20} {score:.4f} on training months")


if __name__ == "__main__":
    run_script(main)
