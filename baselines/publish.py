"""Run the published entries on the evaluation months, and write their result files.

python baselines/publish.py [--track NAME] [--policy NAME] [--jobs N] [--cluster ADDRESS]
"""

from typing import Annotated

import numpy as np
import typer

from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.benchmark.scoring.evaluation import run_contest
from rawmill_gym.benchmark.scoring.floor import (
    FLOOR_TRACKS,
    floor_scores,
    publish_floor,
    published_floor,
)
from rawmill_gym.benchmark.scoring.results import PUBLISHED, Results
from rawmill_gym.benchmark.scoring.roster import classical_roster, learned_roster
from rawmill_gym.cli.options import Cluster, Jobs
from rawmill_gym.cli.terminal import run_script, workers_with_progress
from rawmill_gym.envs.tracks import TRACKS


def main(
    track: Annotated[list[str] | None, typer.Option(help="Only these tracks.")] = None,
    policy: Annotated[list[str] | None, typer.Option(help="Only these, or floor.")] = None,
    jobs: Jobs = 1,
    cluster: Cluster = None,
) -> None:
    """Write one result file for each track and policy, and the floors, into the package."""
    for track_name in track or TRACKS:
        contest = Contest(track_name)
        roster = classical_roster(track_name) + learned_roster(track_name)
        names = [name for name in roster if not policy or name in policy]
        with workers_with_progress(track_name, jobs, cluster) as workers:
            entries = run_contest(names, contest, workers=workers)
        for entry in entries:
            results = Results(contest, contest.fingerprint, [entry])
            results.save(PUBLISHED / track_name / f"{entry.name}.json")
            print(f"{track_name:12} {entry}")
        if track_name in FLOOR_TRACKS and (not policy or "floor" in policy):
            [reference] = run_contest([contest.track.reference], contest)
            sizes = np.vstack(list(reference.monthly[contest.track.scored].values())).T
            publish_floor(contest, floor_scores(contest, sizes))
            print(f"{track_name:12} floor {published_floor(contest):.3f}")


if __name__ == "__main__":
    run_script(main)
