"""Measure speed against Gymnasium's own envs, in one interleaved run, as medians.

python scripts/measure_speed.py [--rounds N] [--write]

Resets and month generation are included. Run it on an idle machine.
"""

import functools
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any

import gymnasium as gym
import typer

import rawmill_gym
from rawmill_gym.cli.terminal import progress_bar, run_script
from rawmill_gym.envs.rollout import Suite, run_months
from rawmill_gym.envs.tracks import TRACKS
from rawmill_gym.support.files import write_atomically
from rawmill_gym.support.text import fill_blocks, markdown_table

PAGE = Path(__file__).parents[1] / "docs" / "speed.md"
BATCHES = {
    "RawMill-v0": (64, 256, 4096),
    "rawmill/lab-faults-v0": (256, 4096),
    "rawmill/fleet-v0": (256, 4096),
    "rawmill/five-feeders-v0": (256, 4096),
}
_PEAK_MEGABYTES = """
import resource, sys
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(peak / (1e6 if sys.platform == "darwin" else 1e3))
"""


def seconds(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def stepper(env_id: str, steps: int, batch: int = 0, **keywords: Any) -> Callable[[], float]:
    """Gives steps a second under random actions, which are drawn beforehand."""
    env: Any = gym.make_vec(env_id, batch, **keywords) if batch else gym.make(env_id, **keywords)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(16)]

    def work() -> None:
        env.reset()
        for step in range(steps):
            truncated = env.step(actions[step % 16])[3]
            if not batch and truncated and step + 1 < steps:  # a vector env resets itself
                env.reset()

    work()  # loads, and compiles, whatever is loaded on first use
    return lambda: steps * max(batch, 1) / seconds(work)


def in_new_process(code: str) -> str:
    command = [sys.executable, "-c", f"import gymnasium as gym\n{code}"]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def first_step(env_id: str) -> Callable[[], float]:
    code = f"env = gym.make({env_id!r}); env.reset(); env.step(env.action_space.sample())"
    return lambda: seconds(lambda: in_new_process(code))


def peak_megabytes(make: str, steps: int) -> float:
    """Of a process that makes an env and steps it."""
    code = f"env = {make}; env.reset(); action = env.action_space.sample()\n"
    code += f"for _ in range({steps}): env.step(action)\n"
    # A child's peak counts from its parent's size, so a small process stands in between.
    inner = [
        sys.executable,
        "-c",
        "import gymnasium as gym, rawmill_gym\n" + code + _PEAK_MEGABYTES,
    ]
    return float(in_new_process(f"import subprocess; subprocess.run({inner!r}, check=True)"))


def decision_seconds(solver: str, months: int) -> float:
    envs = TRACKS["standard"].make(months)
    policy = rawmill_gym.make_policy("constrained-dmc", envs, solver=solver)
    return run_months(envs, policy, Suite(months)).seconds / (months * envs.settings.periods)


def evaluation(months: int, hours: int) -> Callable[[], float]:
    return lambda: seconds(lambda: rawmill_gym.evaluate("pid", months=months, hours=hours))


def video() -> Callable[[], float]:
    """Gives the seconds a frame, over a month."""
    env = gym.make("RawMill-v0", render_mode="rgb_array")

    def work() -> None:
        env.reset()
        for _ in range(400):
            env.step([0.0, 0.0])
            env.render()

    return lambda: seconds(work) / 400


def command(*arguments: str) -> Callable[[], float]:
    """Gives its seconds, in a new process and an empty folder."""
    code = "import contextlib, tempfile; from rawmill_gym.cli.app import main\n"
    code += f"with tempfile.TemporaryDirectory() as f, contextlib.chdir(f): main({[*arguments]})"
    return lambda: seconds(lambda: in_new_process(code))


def measure(rounds: int) -> dict[str, float]:
    quick = {"one": stepper("RawMill-v0", 2000), "pendulum": stepper("Pendulum-v1", 2000)}
    probes = {
        "daqp": functools.partial(decision_seconds, "daqp", 200),
        "cvxpy": functools.partial(decision_seconds, "cvxpy", 1),
        "start": first_step("rawmill_gym:RawMill-v0"),
        "pendulum start": first_step("Pendulum-v1"),
        "base": evaluation(200, 400),
        "months": evaluation(2000, 400),
        "hours": evaluation(200, 4000),
        "video": video(),
        "benchmark": command("benchmark"),
        "ppo-quick": command("train", "ppo-quick"),
        "ppo": command("train", "ppo"),
    }
    for env_id, batch in ((env_id, batch) for env_id, sizes in BATCHES.items() for batch in sizes):
        probes[f"{env_id} {batch}"] = stepper(env_id, 802, batch)
        probes[f"against {env_id} {batch}"] = stepper("CartPole-v1", 802, batch)
    # A machine's speed shifts within a second, so the quick probes take turns often.
    turns = [*probes.items(), *[*quick.items()] * 20]
    results: dict[str, list[float]] = {name: [] for name, _ in turns}
    with progress_bar("Rounds") as report:
        for finished in range(rounds):
            report(finished, rounds)
            for name, probe in turns:
                results[name].append(probe())
    medians = {name: statistics.median(values) for name, values in results.items()}
    medians["batch MB"] = peak_megabytes("gym.make_vec('RawMill-v0', 4096)", 800)
    for hours in (1000, 100_000):
        medians[f"{hours} h MB"] = peak_megabytes(f"gym.make('RawMill-v0', hours={hours})", hours)
    return medians


def table(m: dict[str, float]) -> str:
    def row(work: str, ours: str, theirs: str, scale: float, unit: str) -> list[str]:
        both = f"{m[ours] / scale:.3g} against {m[theirs] / scale:.3g} {unit}"
        return [work, both, f"{m[ours] / m[theirs]:.3g}"]

    rows = [
        row("one env, against Pendulum-v1", "one", "pendulum", 1e3, "thousand steps/s"),
        *(
            row(
                f"{n} of {env}, against CartPole-v1", f"{env} {n}", f"against {env} {n}", 1e6, "M/s"
            )
            for env, sizes in BATCHES.items()
            for n in sizes
        ),
        row("import and first step, against Pendulum-v1", "start", "pendulum start", 1, "s"),
        row("constrained-dmc, cvxpy against DAQP", "cvxpy", "daqp", 1e-3, "ms a decision"),
        row("evaluating ten times the months", "months", "base", 1, "s"),
        row("evaluating ten times the hours", "hours", "base", 1, "s"),
        row("memory, 100,000 hours against 1,000", "100000 h MB", "1000 h MB", 1, "MB"),
        row("rawmill train, ppo-quick against ppo", "ppo-quick", "ppo", 1, "s"),
        ["4096 envs, peak memory", f"{m['batch MB']:.0f} MB", ""],
        ["a frame of video", f"{1e3 * m['video']:.1f} ms", ""],
        ["rawmill benchmark", f"{m['benchmark']:.1f} s", ""],
    ]
    return markdown_table(["work", "measured", "ratio"], rows)


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    versions = [f"{name} {metadata.version(name)}" for name in ("numpy", "numba", "gymnasium")]
    processor = f"{len(names)} virtual cores of an {names[0]}" if names else platform.processor()
    return ", ".join([processor, f"Python {platform.python_version()}", *versions])


def main(
    rounds: Annotated[int, typer.Option(min=1, help="How often each is measured.")] = 5,
    write: Annotated[bool, typer.Option("--write", help="Also update docs/speed.md.")] = False,
) -> None:
    """Print the table of docs/speed.md."""
    text = f"{table(measure(rounds))}\n\nMedians of {rounds} rounds on {machine()}."
    print(text)
    if write:
        write_atomically(PAGE, fill_blocks(PAGE.read_text("utf-8"), "measured", {"speed": text}))


if __name__ == "__main__":
    run_script(main)
