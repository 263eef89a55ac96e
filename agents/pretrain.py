"""Train every shipped agent, and copy each seed into the package.

python agents/pretrain.py [--track NAME] [--agent NAME] [--jobs N] [--cluster ADDRESS]

Runs are kept in runs/pretrained/, so an interrupted sweep resumes.
"""

from pathlib import Path
from typing import Annotated, NamedTuple

import typer

from rawmill_gym.agents.recipes import recipe_for
from rawmill_gym.agents.store import AGENT_FILE, PRETRAINED, load_agent, save_agent
from rawmill_gym.agents.training import Run
from rawmill_gym.cli.options import Cluster, Jobs
from rawmill_gym.cli.terminal import run_script, workers_with_progress
from rawmill_gym.envs.tracks import TRACKS

RUNS = Path(__file__).parents[1] / "runs" / "pretrained"


class Shipped(NamedTuple):
    name: str
    recipe: str
    seeds: int
    tracks: tuple[str, ...]
    reward: str | None = None


_STUDY_MILL = ("standard", "silo")
SHIPPED = [
    Shipped("ppo", "ppo", 5, _STUDY_MILL),
    Shipped("ppo", "ppo", 3, ("quarry", "lab-faults", "analyser", "economic", "five-feeders")),
    Shipped("ppo-quick", "ppo-quick", 3, ("standard",)),
    Shipped("ppo-long", "ppo-long", 3, _STUDY_MILL),
    Shipped("ppo-linear", "ppo-linear", 3, _STUDY_MILL),
    Shipped("ppo-in-band", "ppo", 3, ("standard",), "in_band"),
    Shipped("ppo-crossing", "ppo", 3, ("standard",), "crossing"),
    Shipped("sac", "sac", 3, _STUDY_MILL),
    Shipped("td3", "td3", 3, _STUDY_MILL),
    Shipped("residual", "residual", 3, _STUDY_MILL),
    Shipped("apg", "apg", 5, _STUDY_MILL),
    Shipped("apg-memory", "apg-memory", 3, (*_STUDY_MILL, "quarry", "lab-faults", "five-feeders")),
    Shipped("ppo-memory", "ppo-memory", 3, ("fleet", "quarry", "lab-faults")),
    Shipped("apg-fleet", "apg-fleet", 3, ("fleet",)),
]


def main(
    track: Annotated[list[str] | None, typer.Option(help="Only these tracks.")] = None,
    agent: Annotated[list[str] | None, typer.Option(help="Only these agents.")] = None,
    jobs: Jobs = 1,
    cluster: Cluster = None,
) -> None:
    """Train and ship every seed, whatever it scores."""
    runs = [
        Run(
            recipe_for(shipped.recipe, TRACKS[name]).changed(reward=shipped.reward),
            TRACKS[name],
            {"track": name},
            seed,
            RUNS / name / shipped.name / f"seed-{seed}",
        )
        for shipped in SHIPPED
        for name in shipped.tracks
        for seed in range(shipped.seeds)
        if name in (track or TRACKS) and (not agent or shipped.name in agent)
    ]
    with workers_with_progress("Training", jobs, cluster) as workers:
        workers.run([run.as_job() for run in runs])
    for run in runs:
        trained, place = load_agent(run.folder / AGENT_FILE), run.folder.relative_to(RUNS)
        save_agent(PRETRAINED / place / AGENT_FILE, trained)
        print(f"{place}: {trained.training['validation_score']:.4f} on training months")


if __name__ == "__main__":
    run_script(main)
