"""From an operator's log to advice in closed loop, on generated mills with four feeders.

Each mill is an oxide plant with its own materials, period, delays and stops. An operator with dead
bands runs it for 90 days. `identify` and `tune` make settings from that sheet, which then run
another month through `advise`. The operator runs the same month. All ranges are assumed.
"""

import contextlib
import io
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np

from rawmill_gym.cli.app import main as rawmill
from rawmill_gym.cli.terminal import run_script
from rawmill_gym.envs.making import settings_of
from rawmill_gym.plantdata.advice import Adviser
from rawmill_gym.plantdata.advising.plant import find_plant
from rawmill_gym.plantdata.aims import Aims
from rawmill_gym.plantdata.reading.log_file import read_log
from rawmill_gym.plantdata.reading.log_format import LogFormat
from rawmill_gym.process.metrics import rms
from rawmill_gym.process.oxide.chemistry import OXIDES
from rawmill_gym.process.oxide.plant_file import load_oxide_scenario
from rawmill_gym.process.twin_file import read_twin
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.text import markdown_table
from rawmill_gym.support.types import Array

# For each material: the least and the most of each oxide, its limits, and its slow drift.
MATERIALS = {
    "Limestone": ((47, 2, 0.5, 0.3), (53, 8, 1.6, 0.8), (55, 97), (0.06, 0.08, 0.08, 0.08)),
    "Clay": ((2, 42, 13, 3), (14, 58, 19, 6), None, (0.1, 0.05, 0.06, 0.08)),
    "Sand": ((0.5, 80, 1.5, 0.5), (3, 94, 6, 2.5), (0, 12), (0.1, 0.02, 0.1, 0.1)),
    "Iron ore": ((1, 5, 2, 50), (5, 20, 8, 80), (0, 5), (0.1, 0.1, 0.1, 0.05)),
}
HEADER = "Time,Limestone %,Sand %,Iron ore %,Clay %,LSF,SM,AM"
POLICIES = ("pid", "mpc-kalman")
START = np.datetime64("2024-01-01T00:00")
SHEET_ROWS = 36  # that `advise` is given

Controller = Callable[[list[str], Array, Array], Array]
"""From the sheet's rows, the last results and the last feeds to the next feeds."""


class Mill(NamedTuple):
    """A plant `file`, its operator, and the samples that it runs and then stands still for."""

    file: Path
    period: float
    run: int
    stop: int
    operator: Controller


class Outcome(NamedTuple):
    """`ratios` are each policy's std over the operator's. `covered` is (moduli, feeds)."""

    mill: Mill
    covered: Array
    ratios: dict[str, Array]
    refused: dict[str, float]


def draw_mill(seed: int, folder: Path) -> Mill:
    """One whose targets need at least 1.5 % of sand and 0.7 % of iron ore."""
    random, file = np.random.default_rng(seed), folder / "plant.toml"
    while True:
        lines = ['format = "rawmill-gym/plant"', "version = 2", 'rest = "Clay"']
        for name, (least, most, limits, drift) in MATERIALS.items():
            slow = random.uniform(0.6, 1.4) * np.array(drift)
            lines += [f'[materials."{name}"]']
            lines += map("{} = {:.2f}".format, OXIDES, random.uniform(least, most))
            lines += [f"slow_drift = {slow.tolist()}", f"fast_drift = {(slow / 2).tolist()}"]
            lines += [f"limits = {list(limits)}"] if limits else []
        for key, least, most in (("lsf", 94, 102), ("sm", 2.2, 2.7), ("am", 1.3, 1.7)):
            lines += [f"[{key}]", f"target = {random.uniform(least, most):.2f}"]
        lines += ["[mill]", f"lab_delay_hours = {random.choice([0.25, 0.5, 0.75])}"]
        lines += [
            f"{name}_hours = {random.uniform(0.15, 0.5):.2f}"
            for name in ("time_constant", "dead_time")
        ]
        file.write_text("\n".join(lines))
        with contextlib.suppress(InputError):
            scenario = load_oxide_scenario(file)
            if (np.array(scenario.nominal.feeds[1:]) > (1.5, 0.7)).all():
                break
    specification, gains = scenario.specification, np.diagonal(scenario.nominal.gains)
    dead_bands = random.uniform(0.3, 0.6) * np.array(specification.bands)
    period, nominal = float(random.choice([1, 2])), scenario.nominal
    delay = 2 * nominal.time_constants[0] + nominal.dead_times[0] + specification.lab_delay_hours
    # Any bolder, and the coupled loops may swing, which would make the operator too easy to beat.
    boldness = random.uniform(0.4, 0.7) * period / (period + delay)

    def operator(rows: list[str], results: Array, feeds: Array) -> Array:
        """Knows each loop's true gain, and takes back a part of any error beyond a dead band."""
        errors = specification.targets - results
        moves = (boldness * errors / gains * (abs(errors) > dead_bands) / 0.05).round() * 0.05
        return (feeds + moves).clip(specification.feed_low, specification.feed_high)

    run, stop = [(20, 4), (160, 8), (66, 6)][random.integers(3)]
    return Mill(file, period, int(run / period), int(stop / period), operator)


def run_mill(mill: Mill, controller: Controller, seed: int, days: float) -> tuple[list[str], Array]:
    """The rows of its sheet, and the std of each true modulus."""
    samples = int(24 * days / mill.period * mill.run / (mill.run + mill.stop))
    truth = []

    def record(now: dict[str, float], *_: object) -> float:
        truth.append([now[f"true_{key}"] for key in ("lsf", "sm", "am")])
        return 0.0

    env = gym.make(
        "RawMillChem-v0",
        scenario=str(mill.file),
        action_mode="percent",
        sample_hours=mill.period,
        hours=samples * mill.period,
        reward=record,
    )
    specification, info = settings_of(env).interface.specification, env.reset(seed=seed)[1]
    feeds, rows = np.array([info[name] for name in specification.feeds]).round(2), []
    for sample in range(samples):
        info = env.step(feeds)[4]
        results = np.array([round(info["lsf"], 1), round(info["sm"], 2), round(info["am"], 2)])
        minutes = 60 * mill.period * (sample + sample // mill.run * mill.stop)
        cells = (f"{value:.2f}" for value in (*feeds, 100 - feeds.sum(), *results))
        rows.append(",".join([str(START + int(minutes)).replace("T", " "), *cells]))
        feeds = controller(rows, results, feeds).round(2)
    return rows, rms(np.subtract(truth[-samples:], specification.targets))


def command(*arguments: object) -> bool:
    """Whether a `rawmill` command succeeds."""
    with contextlib.redirect_stdout(io.StringIO()):
        try:
            rawmill([*map(str, arguments)])
        except SystemExit as stop:
            return not stop.code
    return True


def measure(
    seed: int, folder: Path, days: float = 30, policies: Sequence[str] = POLICIES, *search: object
) -> Outcome:
    """`search` are options of `tune`. A mill without a twin gets ratios of NaN."""
    mill, sheet, twin = draw_mill(seed, folder), folder / "log.csv", folder / "twin.json"
    sheet.write_text("\n".join([HEADER, *run_mill(mill, mill.operator, seed, 90)[0]]))
    plant = load_oxide_scenario(mill.file)
    known = ["--lab-delay", plant.specification.lab_delay_hours, "--feed-timing", "during"]
    for key, target in zip(plant.specification.moduli, plant.specification.targets, strict=True):
        known += [f"--{key}-target", target]
    if not command("identify", sheet, "--out", twin, *known):
        nothing = dict.fromkeys(policies, np.full(3, np.nan))
        return Outcome(mill, np.zeros((3, 3), bool), nothing, dict.fromkeys(policies, 1.0))
    rows = read_twin(twin).evidence["gains"].values()
    low, high = (
        np.array([[gain[end] for gain in row.values()] for row in rows]) for end in ("low", "high")
    )
    covered = (low <= plant.nominal.gains) & (plant.nominal.gains <= high)

    month = 10**6 + seed
    outcome, by_hand = Outcome(mill, covered, {}, {}), run_mill(mill, mill.operator, month, days)[1]
    for policy in policies:
        settings, refusals = str(folder / f"{policy}.json"), []
        if not command("tune", policy, "--scenario", twin, "--out", settings, *search):
            raise InputError(f"{policy} could not be tuned on mill {seed}.")
        advised = _advised(Adviser(settings, find_plant(settings, Aims())), sheet, refusals)
        rows, std = run_mill(mill, advised, month, days)
        outcome.ratios[policy], outcome.refused[policy] = std / by_hand, len(refusals) / len(rows)
    return outcome


def _advised(adviser: Adviser, sheet: Path, refusals: list[str]) -> Controller:
    def controller(rows: list[str], results: Array, feeds: Array) -> Array:
        sheet.write_text("\n".join([HEADER, *rows[-SHEET_ROWS:]]))
        try:
            log = read_log(sheet, LogFormat(every_feeder=True), stored=adviser.reading)
            return adviser.advise(log).next_feeds
        except InputError as refusal:
            refusals.append(str(refusal))
            return feeds

    return controller


def main(first_seed: int = 1000, mills: int = 10, days: float = 30, policy: str = "") -> None:
    """Print each mill's std of LSF / SM / AM under advice, over that under its operator."""
    policies, outcomes, rows = [policy] if policy else POLICIES, [], []
    for seed in range(first_seed, first_seed + mills):
        with tempfile.TemporaryDirectory() as folder:
            outcomes.append(each := measure(seed, Path(folder), days, policies))
        mill = each.mill
        cells = [" / ".join(map("{:.2f}".format, ratios)) for ratios in each.ratios.values()]
        rows.append([str(seed), f"{mill.period:g}", f"{mill.run * mill.period:g}", *cells])
        print(
            *rows[-1], each.covered.sum(), *map("{:.1%}".format, each.refused.values()), flush=True
        )
    print(markdown_table(["mill", "period, h", "run, h", *policies], rows))
    for policy in policies:
        ratios = np.array([each.ratios[policy] for each in outcomes])
        print(
            f"{policy}: all three at least as well on {(ratios <= 1).all(axis=1).sum()} mills, "
            f"median {np.nanmedian(ratios, axis=0).round(2)}, "
            f"worst {np.nanmax(ratios, axis=0).round(2)}, "
            f"{np.mean([each.refused[policy] for each in outcomes]):.1%} of samples refused"
        )
    covered = sum(each.covered for each in outcomes)
    print(f"Intervals that hold the nominal gain, by modulus and feed:\n{covered}")


if __name__ == "__main__":
    run_script(main)
