"""`rawmill collect`."""

import dataclasses
import os
import re
from pathlib import Path
from typing import Annotated

import typer

from rawmill_gym.agents.offline import Collection, collect
from rawmill_gym.benchmark.policies.finding import find_contestant
from rawmill_gym.cli import options
from rawmill_gym.cli.terminal import print_paragraph
from rawmill_gym.envs.tracks import find_track


def command(
    policy: options.PolicyArgument,
    dataset_id: Annotated[
        str | None, typer.Option("--id", help="Default: rawmill/TRACK/POLICY-v0.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The folder of data sets. Default: Minari's own.")
    ] = None,
    track: options.TrackName = "standard",
    scenario: options.ScenarioSource = None,
    months: Annotated[int, typer.Option(help="How many training months.")] = Collection.months,
    noise: Annotated[
        float, typer.Option(help="Deviation of Gaussian noise on the action, in half its range.")
    ] = 0.0,
    seed: Annotated[int, typer.Option(help="Of the first month, and of the noise.")] = 0,
    hours: options.Hours = None,
    action_mode: options.ActionMode = None,
    history: options.History = None,
    wrappers: options.Wrappers = None,
) -> None:
    """Record a policy as a Minari data set, for offline learning.

    Needs the offline extra.
    """
    chosen = find_track(track).changed(scenario=scenario, hours=hours)
    told = {"action_mode": action_mode, "history": history, "wrappers": wrappers}
    contestant = find_contestant(policy, chosen.settings(), told)
    contestant.warn(contestant.doubts)
    first_seed = contestant.needs[0] if contestant.needs else contestant
    keywords = {**chosen.keywords, **first_seed.keywords}
    if scenario is not None:  # as text, from which Minari can rebuild the env in any folder
        keywords["scenario"] = os.path.abspath(scenario) if os.path.isfile(scenario) else scenario
    parts = [track, *([Path(scenario).stem] if scenario else []), contestant.name]
    usual_id = "/".join(["rawmill", *(re.sub(r"[^\w-]", "-", part) for part in parts)]) + "-v0"
    collection = Collection(dataset_id or usual_id, months, seed, noise)
    chosen = dataclasses.replace(chosen, keywords=keywords)
    path = collect(collection, chosen, contestant.play, contestant.name, out)
    print_paragraph(f"Wrote {path}")
    where = f"With MINARI_DATASETS_PATH set to {out}, open" if out else "Open"
    print_paragraph(f"{where} it by minari.load_dataset({collection.dataset_id!r})")
