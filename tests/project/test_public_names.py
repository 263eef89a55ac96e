"""Add a line to public_names.txt for each new public name. Never remove one."""

import importlib
import inspect
from pathlib import Path

import gymnasium as gym
import typer

from rawmill_gym.benchmark.policies.finding import policy_names
from rawmill_gym.benchmark.scoring.entry import Entry
from rawmill_gym.benchmark.scoring.results import Result
from rawmill_gym.cli.app import build_app
from rawmill_gym.envs.base import MillEnvBase
from rawmill_gym.envs.settings import DEFAULTS
from rawmill_gym.envs.tracks import TRACKS

PACKAGES = ["rawmill_gym", *(f"rawmill_gym.control{sub}" for sub in ("", ".analysis", ".wiener"))]


def described(name, thing):
    if not callable(thing):
        return [name]
    arguments = [argument for argument in inspect.signature(thing).parameters if argument != "self"]
    lines = [f"{name}({', '.join(arguments)})"]
    for member, value in vars(thing).items() if inspect.isclass(thing) else []:
        if not member.startswith("_") and (
            inspect.isfunction(value) or isinstance(value, property)
        ):
            lines += described(f"{name}.{member}", value)
    return lines


def public_names():
    lines = []
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            lines += described(f"{package.__name__}.{name}", getattr(package, name))
    for name, kind in [("result", Entry), ("result", Result), ("env", MillEnvBase)]:
        lines += [line for line in described(name, kind) if line.startswith(f"{name}.")]
    lines += [
        f"env {env_id}" for env_id in gym.registry if env_id.startswith(("RawMill", "rawmill/"))
    ]
    lines += [f"keyword {name}" for name in DEFAULTS]
    lines += [f"track {name}" for name in TRACKS] + [f"policy {name}" for name in policy_names()]
    for name, command in typer.main.get_command(build_app()).commands.items():
        lines += [
            f"rawmill {name} {flag}" for parameter in command.params for flag in parameter.opts
        ]
    return sorted(lines)


def test_the_public_names_are_the_listed_ones():
    assert public_names() == Path(__file__).with_name("public_names.txt").read_text().splitlines()
