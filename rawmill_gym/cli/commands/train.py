"""`rawmill train`."""

import dataclasses
import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer

from rawmill_gym.agents.recipes import RECIPES, Recipe, recipe_for
from rawmill_gym.agents.store import agent_files
from rawmill_gym.agents.training import Run, check_folder, train
from rawmill_gym.baselines.catalog import load_settings
from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.benchmark.scoring.evaluation import run_contest
from rawmill_gym.benchmark.scoring.ranking import rank_entries
from rawmill_gym.benchmark.scoring.results import (
    Results,
    check_result_path,
    join_entries,
    published_entries,
)
from rawmill_gym.cli import options
from rawmill_gym.cli.ranking_output import print_ranking
from rawmill_gym.cli.terminal import print_paragraph, progress_bar
from rawmill_gym.envs.rewards import REWARDS
from rawmill_gym.process.twin import AnyTwin
from rawmill_gym.support.errors import InputError, check_integer, import_extra
from rawmill_gym.support.files import check_outputs
from rawmill_gym.support.jobs import Workers

_RESULT_FILE = "result.json"


def command(
    recipe: Annotated[str, typer.Argument(help=f"One of: {', '.join(RECIPES)}.")],
    out: Annotated[
        Path | None, typer.Option(help="The run's folder. Default: runs/RECIPE-TRACK.")
    ] = None,
    track: options.TrackName = "standard",
    scenario: options.ScenarioSource = None,
    reward: Annotated[
        str | None, typer.Option(help=f"One of: {', '.join(REWARDS)}. Default: the track's.")
    ] = None,
    base: Annotated[
        str | None,
        typer.Option(help="The baseline, or settings file, whose feeds the agent corrects."),
    ] = None,
    steps: Annotated[int | None, typer.Option(help="Env steps. Default: the recipe's.")] = None,
    seed: Annotated[int, typer.Option(help="The first seed.")] = 0,
    seeds: Annotated[int, typer.Option(help="How many seeds to train.")] = 1,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Change the recipe, as in gamma=0.9."),
    ] = None,
    months: Annotated[
        int | None, typer.Option(help="Months of the final evaluation. Default: 200.")
    ] = None,
    overwrite: options.Overwrite = False,
    jobs: options.Jobs = 1,
    cluster: options.Cluster = None,
) -> None:
    """Train an agent, and show where it stands.

    Needs the agents extra. After Ctrl-C or a kill, the same command resumes.
    """
    contest = Contest(track, months, scenario=scenario)
    chosen = recipe_for(recipe, contest.track).changed(**dict(map(_parse, changes or [])))
    chosen = chosen.changed(reward=reward, base=base, steps=steps)
    import_extra("stable_baselines3", "agents")
    out = out or Path("runs") / f"{recipe}-{Path(scenario or track).stem}"
    task = _task(contest, chosen)
    runs = [
        Run(chosen, contest.track, task, number, out.absolute() / f"seed-{number}")
        for number in range(seed, seed + check_integer("seeds", seeds, 1, 1000))
    ]
    contest.suites()
    check_outputs([out / _RESULT_FILE], [scenario, base])
    check_result_path(out / _RESULT_FILE, contest, overwrite, seeds)
    check_folder(out, runs, may_share=overwrite)
    for run in (run for run in runs if run.has_checkpoint):
        print_paragraph(f"Seed {run.seed} goes on from its checkpoint, unless it has finished.")
    with progress_bar("Training") as report:
        workers = Workers(jobs, cluster, on_progress=report)
        if cluster is None and (jobs == 1 or seeds == 1):
            records = [train(run, report) for run in runs]
        else:
            records = workers.run([run.as_job() for run in runs])
    for record in records:
        curve = record["curve"]
        print_paragraph(
            f"Seed {record['seed']}: {record['validation_score']:.3f} on training months, after "
            f"{curve['steps'][-1]:,} steps and {curve['cpu_seconds'][-1]:.0f} s."
        )

    published = [entry for entry in published_entries(contest) if entry.kind == "classical"]
    trained = [out / run.folder.name for run in runs]
    has_others = len(agent_files(out)) > len(trained)
    rivals = [] if published else ["pid", "dmc", "pid-tuned"]
    entries = run_contest([trained if has_others else out, *rivals], contest)
    if has_others:
        entries[0] = dataclasses.replace(entries[0], name=out.resolve().name)
        print_paragraph(f"{out} holds further seeds. To score all: rawmill benchmark {out}/")
    Results(contest, contest.fingerprint, entries[:1]).save(out / _RESULT_FILE)
    print()
    ranking = rank_entries(join_entries(entries, published, "published"), contest=contest)
    print_ranking(ranking, contest, details=False)
    if contest.track.settings().scenario.available_periods < math.inf:
        print_paragraph("A table has no other rows to test on, so this score flatters the agent.")
    print_paragraph(f"The agent, its learning curve and result.json are in {out}")


def _task(contest: Contest, recipe: Recipe) -> dict[str, Any]:
    """What the run is for. It holds the content of its files, so that a change is noticed."""
    task = {"track": contest.track_name, **contest.departures}
    if contest.scenario is not None:
        task["fingerprint"] = dataclasses.replace(contest, months=None).fingerprint
    if isinstance(scenario := contest.track.settings().scenario, AnyTwin):
        task["twin"] = scenario.body()
    if recipe.base_is_file:
        task["base_settings"] = dataclasses.asdict(load_settings(recipe.base)[1])
    return task


def _parse(change: str) -> tuple[str, Any]:
    name, equals, text = change.partition("=")
    if not equals:
        raise InputError(f"--set takes NAME=VALUE, as in gamma=0.9, not {change!r}.")
    try:
        return name, json.loads(text)
    except ValueError:
        return name, text
