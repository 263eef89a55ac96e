"""The training loop: learn, score on training months, keep the best, and be ready to resume."""

import dataclasses
import functools
import json
import reprlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rawmill_gym.agents.agent import Agent, Wiring
from rawmill_gym.agents.gauge import Gauge
from rawmill_gym.agents.learner import Goal, Learner, Lesson
from rawmill_gym.agents.recipes import Recipe
from rawmill_gym.agents.scaling import Scaling
from rawmill_gym.agents.store import AGENT_FILE, agent_files_in, load_agent, save_agent
from rawmill_gym.baselines import catalog
from rawmill_gym.baselines.scoring import VALIDATION_MONTHS, VALIDATION_SEED, TrainingMonths
from rawmill_gym.envs.tracks import Track
from rawmill_gym.support.errors import InputError, check_integer, import_extra
from rawmill_gym.support.files import check_writable, open_document, write_document
from rawmill_gym.support.jobs import Job
from rawmill_gym.support.text import write_csv

RUN_VERSION = 1
CURVE_COLUMNS = ("steps", "cpu_seconds", "score", "loss")
_CHECKPOINT_FILE = "checkpoint.npz"
_RUN_FILE = "run.json"
_OUTCOMES = ("validation_score", "validation_loss", "simulator_gradients", "curve")
_LATER_FIELDS = {"adaptive": False, "validations": 16}  # of a recipe, as before it had them
_REPORTS_A_CHECKPOINT = 6


@dataclass(frozen=True)
class Run:
    """One seed of one recipe on one track, kept in `folder`. `task` describes the track."""

    recipe: Recipe
    track: Track
    task: dict[str, Any]
    seed: int
    folder: Path

    def __post_init__(self) -> None:
        check_integer("seed", self.seed, 0, 2**32 - 1)

    @property
    def settings(self) -> dict[str, Any]:
        """What must be the same for the run to resume, as it is stored."""
        settings = {**self.task, "seed": self.seed, "recipe": dataclasses.asdict(self.recipe)}
        return dict(json.loads(json.dumps(settings)))

    @property
    def has_checkpoint(self) -> bool:
        return (self.folder / _CHECKPOINT_FILE).exists()

    def as_job(self) -> Job:
        """Its settings are written first, which lets a worker check that it sees this folder."""
        self.claim_folder()
        base = [Path(self.recipe.base).absolute()] if self.recipe.base_is_file else []
        return Job(functools.partial(train, self), reads=[self.folder / _RUN_FILE, *base])

    def claim_folder(self) -> None:
        """Write the run's settings, unless the folder already holds another run."""
        self.check_against(self.folder)
        write_document(self.folder / _RUN_FILE, "run", RUN_VERSION, {"settings": self.settings})

    def check_against(self, folder: Path) -> None:
        """Refuse what a folder holds, unless it is this run or, elsewhere, another of its seeds."""
        if (folder / AGENT_FILE).exists():
            old = load_agent(folder / AGENT_FILE).training
            old = {name: value for name, value in old.items() if name not in _OUTCOMES}
        elif (folder / _CHECKPOINT_FILE).exists() and (folder / _RUN_FILE).exists():
            with open_document(folder / _RUN_FILE, "run", RUN_VERSION) as document:
                old = dict(document["settings"])
        else:
            return
        old, new = (
            settings | _LATER_FIELDS | settings.get("recipe", {})
            for settings in (old, self.settings)
        )
        ignored = {"recipe"} if folder.absolute() == self.folder else {"recipe", "seed"}
        for name in sorted((old.keys() | new.keys()) - ignored):
            if old.get(name) != new.get(name):
                both = f"{reprlib.repr(old.get(name))}, not {reprlib.repr(new.get(name))}"
                raise InputError(
                    f"{folder} holds a run with {name} {both}. "
                    "Resume it with its own settings and files, or give another --out."
                )


def check_folder(folder: Path, runs: list[Run], may_share: bool) -> None:
    """Refuse now a folder that any of its `runs` could not use, or that holds another agent."""
    for run in runs:
        check_writable(run.folder / _RUN_FILE)
        run.check_against(run.folder)
    for file in [] if may_share else agent_files_in(folder):
        runs[0].check_against(file.parent)


def train(run: Run, on_progress: Callable[[int, int], None] | None = None) -> dict[str, Any]:
    """Train, or go on from the last checkpoint, and return the best agent's training record.

    The folder gets `agent.json` with its weights, `curve.csv`, `run.json` and `checkpoint.npz`.
    """
    import_extra("stable_baselines3", "agents")
    torch = import_extra("torch", "agents")
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # the networks are too small to gain from more, and results would vary
    try:
        return _train(run, on_progress or (lambda done, total: None))
    finally:
        torch.set_num_threads(threads)


def _train(run: Run, on_progress: Callable[[int, int], None]) -> dict[str, Any]:
    from rawmill_gym.agents.checkpoint import load_checkpoint, save_checkpoint  # needs torch

    recipe, checkpoint = run.recipe, run.folder / _CHECKPOINT_FILE
    track = run.track.changed(reward=recipe.reward)
    validation = TrainingMonths(track, VALIDATION_SEED, VALIDATION_MONTHS)
    wiring = _wiring(recipe, validation)
    run.claim_folder()
    saved = load_checkpoint(checkpoint) if run.has_checkpoint else None
    curve: list[list[float]] = saved["curve"] if saved else []
    steps_done, seconds = (int(curve[-1][0]), curve[-1][1]) if curve else (0, 0.0)
    goal = Goal.measured(validation.envs.settings, validation.pid)
    learner = _learner(Lesson(recipe, track, wiring, goal, run.seed, steps_done))
    if saved:
        learner.restore(saved["learner"])

    best = load_agent(run.folder / AGENT_FILE) if curve else None
    began = time.process_time() - seconds
    marks = np.linspace(0, recipe.steps, recipe.validations * _REPORTS_A_CHECKPOINT + 1)[1:]
    for stage in np.ceil(marks).astype(int).reshape(recipe.validations, -1).tolist():
        if learner.steps >= stage[-1]:
            continue
        for mark in stage:
            if learner.steps < mark:
                learner.learn_until(mark)
            on_progress(min(learner.steps, recipe.steps), recipe.steps)
        agent = learner.export()
        score, loss = _validate(agent, validation, own_reward=recipe.reward is not None)
        curve.append([learner.steps, round(time.process_time() - began, 1), score, loss])
        if best is None or loss < best.preference:
            best = dataclasses.replace(
                agent, training={"validation_score": score, "validation_loss": loss}
            )
        record = {
            **run.settings,
            "simulator_gradients": recipe.algorithm == "apg",
            "curve": dict(zip(CURVE_COLUMNS, map(list, zip(*curve, strict=True)), strict=True)),
        }
        best.training.update(record)
        save_agent(run.folder / AGENT_FILE, best)
        write_csv(run.folder / "curve.csv", CURVE_COLUMNS, curve)
        save_checkpoint(checkpoint, {"curve": curve, "learner": learner.state()})
    return load_agent(run.folder / AGENT_FILE).training


def _wiring(recipe: Recipe, months: TrainingMonths) -> Wiring:
    envs = months.envs
    scaling = Scaling.suiting(envs.settings.interface, recipe.move_bands, months.pid.trace)
    if recipe.adaptive:  # its gauge has a silo of its own, so it runs where none is observed
        units = {key: unit for key, unit in scaling.signal_units.items() if "silo" not in key}
        scaling = dataclasses.replace(scaling, signal_units=units)
        return Wiring(scaling, gauge=Gauge.suiting(envs.settings.interface))
    if recipe.base_is_file:
        return Wiring(scaling, *catalog.load_settings(recipe.base))
    return Wiring(scaling, recipe.base, catalog.shipped_settings(recipe.base, envs))


def _learner(lesson: Lesson) -> Learner:
    if lesson.recipe.algorithm == "apg":
        from rawmill_gym.agents.apg_learner import APGLearner

        return APGLearner(lesson)
    from rawmill_gym.agents.sb3_learner import SB3Learner

    return SB3Learner(lesson)


def _validate(agent: Agent, months: TrainingMonths, own_reward: bool) -> tuple[float, float]:
    """The track's score, and the loss that chooses: that score, or minus a reward of one's own."""
    rollout = months.run(agent.policy(months.envs))
    score = float(months.scores_of(rollout).mean())
    return round(score, 5), round(-float(rollout.rewards.mean()) if own_reward else score, 5)
