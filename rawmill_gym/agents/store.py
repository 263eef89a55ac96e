"""Agents on disk: JSON beside checksummed arrays, never a pickle."""

import dataclasses
import hashlib
import io
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from rawmill_gym.agents.agent import Agent, Wiring
from rawmill_gym.agents.gauge import Gauge
from rawmill_gym.agents.network import Network
from rawmill_gym.agents.scaling import Scaling
from rawmill_gym.baselines import catalog
from rawmill_gym.envs.settings import Settings
from rawmill_gym.envs.tracks import nearest_track
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.files import open_document, read_bytes, write_atomically, write_document
from rawmill_gym.support.types import Array, PathLike

AGENT_VERSION = 1
AGENT_FILE = "agent.json"
MAX_WEIGHT_BYTES = 200_000_000
PRETRAINED = Path(__file__).with_name("pretrained")


def save_agent(path: PathLike, agent: Agent) -> None:
    """Write the agent's JSON at `path`, and its weights beside it.

    The weights' name holds their checksum, so a kill between the two writes leaves the old pair.
    """
    path, buffer = Path(path), io.BytesIO()
    arrays: dict[str, Any] = agent.weights
    np.savez(buffer, **arrays)
    checksum = hashlib.sha256(buffer.getvalue()).hexdigest()
    weights = path.with_name(f"{path.stem}-{checksum[:8]}.npz")
    write_atomically(weights, buffer.getvalue())
    wiring = agent.wiring
    body = {
        "action_mode": "increment",
        "scaling": dataclasses.asdict(wiring.scaling),
        "base": {"policy": wiring.base, "settings": dataclasses.asdict(wiring.base_settings)},
        "gauge": wiring.gauge and dataclasses.asdict(wiring.gauge),
        "network": dataclasses.asdict(agent.network),
        "weights": {"file": weights.name, "sha256": checksum},
        "training": agent.training,
    }
    write_document(path, "agent", AGENT_VERSION, body)
    for old in path.parent.glob("*-" + "[0-9a-f]" * 8 + ".npz"):
        if old.stem[:-9] == path.stem and old != weights:
            old.unlink()


def load_agent(path: PathLike) -> Agent:
    """Read an agent, refusing weights that are not the ones it was saved with."""
    with open_document(path, "agent", AGENT_VERSION) as document:
        base = document["base"]["policy"]
        settings = catalog.settings_from(base, document["base"]["settings"])
        gauge = Gauge(**document["gauge"]) if document.get("gauge") else None
        wiring = Wiring(Scaling(**document["scaling"]), base, settings, gauge)
        network = Network(**document["network"])
        file = Path(path).with_name(document["weights"]["file"])
        weights = _load_weights(file, document["weights"]["sha256"])
        features, state = np.zeros((1, wiring.size)), np.zeros((1, network.memory))
        if network.forward(np, weights, features, state)[0].shape != (1, len(wiring.scaling.feeds)):
            raise InputError("its network does not have an output for each feed.")
        return Agent(wiring, network, weights, dict(document["training"]))


def _load_weights(file: Path, checksum: str) -> dict[str, Array]:
    data = read_bytes(file, MAX_WEIGHT_BYTES)
    if hashlib.sha256(data).hexdigest() != checksum:
        raise InputError(f"the weights in {file.name} do not match their checksum.")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
    except zipfile.BadZipFile as error:
        raise InputError(f"{file.name} is not an archive of arrays.") from error
    if unpacked > MAX_WEIGHT_BYTES:
        raise InputError(f"{file.name} unpacks to more than {MAX_WEIGHT_BYTES / 1e6:g} MB.")
    return dict(np.load(io.BytesIO(data), allow_pickle=False))


def agent_files(folder: Path) -> list[Path]:
    """The agents of a training run: the one in `folder`, or one for each seed below it."""
    if not (files := agent_files_in(folder)):
        raise InputError(f"{folder} holds no trained agent: it has no {AGENT_FILE}, and no zip.")
    return files


def agent_files_in(folder: Path) -> list[Path]:
    return sorted([*folder.glob(AGENT_FILE), *folder.glob(f"seed-*/{AGENT_FILE}")])


def pretrained_names() -> list[str]:
    return sorted({folder.name for folder in PRETRAINED.glob("*/*") if folder.is_dir()})


def pretrained_files(name: str, settings: Settings) -> list[Path]:
    """The shipped seeds of an agent: of the env's nearest track, of `standard` or of `fleet`."""
    track = nearest_track(settings).name
    for folder in (PRETRAINED / place / name for place in (track, "standard", "fleet")):
        if folder.is_dir():
            return agent_files(folder)
    tracks = ", ".join(sorted(folder.parent.name for folder in PRETRAINED.glob(f"*/{name}")))
    raise InputError(f"{name} is not pretrained for the {track} track, only for: {tracks}.")
