"""Stable-Baselines3's zips, and the folders of rl_zoo3. Loading either runs its code."""

import functools
import pkgutil
import re
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from rawmill_gym.benchmark.policies.own.stacks import as_batch
from rawmill_gym.support.errors import InputError, import_extra

_CHECKPOINT = re.compile(r"best_model|.*_\d+_steps")
_REMEMBERED = ("num_timesteps", "start_time", "gae_lambda", "_last_obs", "_last_original_obs")


class ZooRun(NamedTuple):
    """The env's id and keywords, and its wrappers from the innermost on."""

    env_id: str
    keywords: dict[str, Any]
    wrappers: list[Callable[[Any], Any]]


def load_zip(path: Path) -> Any:
    """The policy network of a saved model, which needs no algorithm to act."""
    import_extra("stable_baselines3", "agents")
    if not zipfile.is_zipfile(path):
        raise InputError(f"{path} is not a zip file, so not a Stable-Baselines3 model.")
    from stable_baselines3.common.save_util import load_from_zip_file

    try:
        with warnings.catch_warnings():
            # Schedules often fail to load under another Python, and play no part in acting.
            warnings.filterwarnings("ignore", "Could not deserialize object (l|clip|expl)")
            unneeded = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range"), 0.0)
            data, parameters, _ = load_from_zip_file(path, custom_objects=unneeded, device="cpu")
        if data is None:
            raise KeyError("data")
        spaces = data["observation_space"], data["action_space"]
        options = {k: v for k, v in data["policy_kwargs"].items() if k != "device"}
        if data.get("use_sde"):
            options["use_sde"] = True
        schedule = () if "n_delta" in data else (lambda progress: 0.0,)  # ARS has no optimiser
        policy = data["policy_class"](*spaces, *schedule, **options)
        policy.load_state_dict(parameters["policy"])
    except ModuleNotFoundError as error:
        raise InputError(
            f"{path} needs the module {error.name}. Install it, or put it beside the zip."
        ) from error
    except Exception as error:
        raise InputError(f"Cannot load {path} as a Stable-Baselines3 model: {error!r}") from error
    vars(policy).update({name: data[name] for name in _REMEMBERED if name in data})
    return policy


def normalised_by(path: Path, env: Any) -> Any:
    """`env` under the `VecNormalize` that was saved at `path`."""
    import_extra("stable_baselines3", "agents")
    from stable_baselines3.common.vec_env import VecNormalize

    try:
        return VecNormalize.load(str(path), as_batch(env))
    except Exception as error:
        raise InputError(f"Cannot use {path} as this env's VecNormalize: {error!r}") from error


def frames_stacked(count: int, env: Any) -> Any:
    from stable_baselines3.common.vec_env import VecFrameStack

    return VecFrameStack(as_batch(env), count)


def seeds_in(folder: Path) -> list[Path]:
    """The final model of each training run in a folder, or one below it."""
    found = sorted(
        p for p in (*folder.glob("*"), *folder.glob("*/*")) if p.suffix.lower() == ".zip"
    )
    finals = [path for path in found if not _CHECKPOINT.fullmatch(path.stem)]
    runs, finished = ({path.parent for path in paths} for paths in (found, finals))
    if not finals and len(runs) < len(found):
        raise InputError(
            f"{folder} holds checkpoints, which are not training seeds. Name one, as in {found[0]}."
        )
    if finals and folder not in finished and runs - finished:
        raise InputError(
            f"{min(runs - finished)} holds no final model, as the other runs in {folder} do. "
            "Finish that run, or move it away."
        )
    return finals or found


def zoo_run(zip_path: Path) -> ZooRun | None:
    """How rl_zoo3 made the env of a zip, if that lies in one of its run folders."""
    for file in sorted(zip_path.parent.glob("*/args.yml")):
        if file.with_name("config.yml").is_file():
            arguments = _read_yaml(file)
            env_id = str(arguments.get("env"))
            if file.parent.name == env_id.replace("/", "-"):
                return _zoo_run(env_id, arguments, file.parent)
    return None


def _zoo_run(env_id: str, arguments: dict[str, Any], folder: Path) -> ZooRun:
    config = _read_yaml(folder / "config.yml")
    wrappers = _zoo_wrappers(config.get("env_wrapper"), folder)
    if batched := _zoo_wrappers(config.get("vec_env_wrapper"), folder):
        wrappers += [as_batch, *batched]
    if (statistics := folder / "vecnormalize.pkl").is_file():
        wrappers.append(functools.partial(normalised_by, statistics))
    elif config.get("normalize"):
        raise InputError(f"It was trained under VecNormalize, but {statistics} is missing.")
    if config.get("frame_stack"):
        wrappers.append(functools.partial(frames_stacked, config["frame_stack"]))
    return ZooRun(env_id, arguments.get("env_kwargs") or config.get("env_kwargs") or {}, wrappers)


def _zoo_wrappers(setting: Any, folder: Path) -> list[Callable[[Any], Any]]:
    wrappers: list[Callable[[Any], Any]] = []
    for item in setting if isinstance(setting, list) else filter(None, [setting]):
        [(name, keywords)] = item.items() if isinstance(item, dict) else [(item, None)]
        try:
            maker = pkgutil.resolve_name(name) if isinstance(name, str) else name
        except (AttributeError, ImportError, ValueError) as error:
            raise InputError(
                f"{folder / 'config.yml'} names the wrapper {name}, which cannot be imported "
                f"({error}). Install it, or run this from the folder that holds it."
            ) from error
        wrappers.append(functools.partial(maker, **keywords or {}))
    return wrappers


def _read_yaml(path: Path) -> dict[str, Any]:
    yaml = import_extra("yaml", "agents")
    try:  # rl_zoo3 writes Python objects
        return dict(yaml.unsafe_load(path.read_bytes()))
    except Exception as error:
        raise InputError(f"Cannot read {path} as rl_zoo3's settings: {error}") from error
