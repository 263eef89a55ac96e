"""Data sets for offline learning, in Minari's format."""

import contextlib
import dataclasses
import os
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rawmill_gym.baselines import catalog
from rawmill_gym.baselines.scoring import VALIDATION_MONTHS, VALIDATION_SEED
from rawmill_gym.envs.rollout import Rollout, Suite, run_months
from rawmill_gym.envs.settings import DEFAULTS
from rawmill_gym.envs.tracks import Track
from rawmill_gym.support.errors import InputError, check_integer, check_number, import_extra
from rawmill_gym.support.files import check_writable
from rawmill_gym.support.types import Array

MAX_VALUES = 200_000_000
_REFERENCE_PERIODS = 100_000
_MINARI_HOME = "MINARI_DATASETS_PATH"
_REFERENCES = {"ref_min_score": "hold", "ref_max_score": "mpc-kalman"}


@dataclass(frozen=True)
class Collection:
    """`months` training months from `seed` on, with Gaussian `noise` in half action ranges."""

    dataset_id: str
    months: int = 200
    seed: int = 0
    noise: float = 0.0

    def __post_init__(self) -> None:
        check_integer("months", self.months, 1, 10_000)
        check_integer("seed", self.seed, 0, 2**32 - 1)
        check_number("noise", self.noise, 0, 10)


def collect(
    collection: Collection,
    track: Track,
    play: Callable[[Track, Suite, Array], Rollout],
    policy_name: str,
    folder: Path | None = None,
) -> Path:
    """Write the data set under `folder`, or Minari's own, and return where it is.

    Episode i is what `reset(seed=seed + i)` gives. `track` must have plain keywords only.
    `play` runs the policy through a suite, with noise on its actions.
    """
    minari = import_extra("minari", "offline")
    import_extra("h5py", "offline")
    from minari.data_collector import EpisodeBuffer
    from minari.namespace import NAMESPACE_METADATA_FILENAME
    from minari.storage import get_dataset_path

    home = Path(folder or get_dataset_path())
    target = _checked_target(collection.dataset_id, home)
    envs = track.make(collection.months)
    settings = envs.settings
    values = collection.months * settings.periods * settings.interface.observation_size
    check_integer("months x periods x observation size", values, 1, MAX_VALUES)
    suite = Suite(collection.months, collection.seed, training=True)
    suite.check_length(settings.periods)
    references = {field: _mean_return(name, track) for field, name in _REFERENCES.items()}
    space = settings.interface.action_space()
    shape = (settings.periods, collection.months, *space.shape)
    sizes = collection.noise * (space.high - space.low) / 2
    rollout = play(track, suite, np.random.default_rng(collection.seed).normal(0, sizes, shape))
    # The policy may have seen them through wrappers, so the env's own observations are replayed.
    seen = [suite.reset(envs), *(envs.step(actions)[0] for actions in rollout.actions)]
    observations = np.stack(seen, axis=1)
    actions = rollout.actions.swapaxes(0, 1).astype(np.float32)
    last = np.arange(settings.periods) == settings.periods - 1
    episodes = [
        EpisodeBuffer(
            seed=collection.seed + month,
            observations=observations[month],
            actions=actions[month],
            rewards=rollout.rewards[:, month],
            terminations=np.zeros_like(last),
            truncations=last,
            infos={key: rollout.trace[key][:, month] for key in settings.interface.info_keys},
        )
        for month in range(collection.months)
    ]
    with _draft_home(home) as draft, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # Minari asks for an author and a link
        minari.create_dataset_from_buffers(
            collection.dataset_id,
            episodes,
            # Without a step limit, which would outlast a change of `hours` on recovery.
            env=dataclasses.replace(track.make_single().spec, max_episode_steps=None),  # type: ignore[type-var]
            algorithm_name=policy_name,
            description=f"Simulated months under {policy_name}, action noise {collection.noise:g}.",
            data_format="hdf5",
            **references,
        )
        target.parent.mkdir(parents=True, exist_ok=True)
        for namespace in Path(collection.dataset_id).parents[:-1]:
            if not (home / namespace / NAMESPACE_METADATA_FILENAME).exists():
                (draft / namespace / NAMESPACE_METADATA_FILENAME).rename(
                    home / namespace / NAMESPACE_METADATA_FILENAME
                )
        (draft / collection.dataset_id).rename(target)
    return target


def _mean_return(name: str, track: Track) -> float:
    """Of a baseline, on training months that are the same for every data set of a track."""
    track = track.changed(history=DEFAULTS["history"])
    count = max(1, min(VALIDATION_MONTHS, _REFERENCE_PERIODS // track.settings().periods))
    envs = track.make(count)
    policy = catalog.make_baseline(name, envs, catalog.shipped_settings(name, envs))
    rollout = run_months(envs, policy, Suite(count, VALIDATION_SEED, training=True))
    return float(rollout.rewards.sum(axis=0).mean())


def _checked_target(dataset_id: str, home: Path) -> Path:
    from minari.dataset.minari_dataset import parse_dataset_id

    try:
        parse_dataset_id(dataset_id)
    except (TypeError, ValueError):
        raise InputError(
            f"A data set's id looks like rawmill/pid-v0, not {dataset_id!r}."
        ) from None
    target = Path(home) / dataset_id
    if target.exists():
        raise InputError(f"The data set {target} already exists. Choose another --id.")
    return check_writable(target)


@contextlib.contextmanager
def _draft_home(beside: Path) -> Iterator[Path]:
    """Point Minari at a scratch folder, so that a data set appears whole or not at all."""
    beside.mkdir(parents=True, exist_ok=True)
    home = os.environ.get(_MINARI_HOME)
    with tempfile.TemporaryDirectory(dir=beside.absolute(), prefix=".") as draft:
        os.environ[_MINARI_HOME] = draft
        try:
            yield Path(draft)
        finally:
            del os.environ[_MINARI_HOME]
            os.environ.update({} if home is None else {_MINARI_HOME: home})
