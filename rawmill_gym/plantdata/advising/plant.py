"""The mill that advice is for, and what was stored of it."""

import dataclasses
import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rawmill_gym.agents.store import AGENT_VERSION, agent_files
from rawmill_gym.baselines.catalog import SETTINGS_VERSION
from rawmill_gym.benchmark.policies.finding import policy_names
from rawmill_gym.envs.interface import Interface
from rawmill_gym.envs.pairing import pair_feeds
from rawmill_gym.plantdata.aims import Aims
from rawmill_gym.process.gain_matrix.twin import MatrixTwin
from rawmill_gym.process.plant import Scenario
from rawmill_gym.process.scenarios import load_scenario
from rawmill_gym.process.table.generated import STANDARD
from rawmill_gym.process.twin import AnyTwin, SheetMemory
from rawmill_gym.process.twin_file import twin_from
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.files import document_kind, open_document
from rawmill_gym.support.types import Array

_TWIN_KEPT_IN = {"settings": (SETTINGS_VERSION, "origin"), "agent": (AGENT_VERSION, "training")}


@dataclass(frozen=True)
class Plant:
    """`scenario` has the user's `aims` applied. It `is_known` unless it is merely the default.

    Attributes:
        source: the name or file that was given for the scenario, if any.
    """

    scenario: Scenario
    aims: Aims
    is_known: bool
    sheet: SheetMemory | None
    source: str | None

    @functools.cached_property
    def interface(self) -> Interface:
        """It knows which feed serves which modulus."""
        return Interface(self.scenario)

    @property
    def gains(self) -> Array:
        """Of each modulus, per % of its own feed."""
        return self.interface.own_gains

    @property
    def effects(self) -> Array:
        """By which a move is judged, (moduli, feeds). Two feeds count as separate loops."""
        is_study = self.scenario.specification.is_study
        return np.diag(self.gains) if is_study else np.array(self.scenario.nominal.gains)

    @functools.cached_property
    def band_moves(self) -> Array:
        """The % of each feed that shifts its modulus by half a band."""
        return 1 / np.maximum(self.interface.feed_effects, 1e-9)

    def usual_changes(self, sample_hours: float) -> Array:
        """The standard deviation of each modulus's change in one period, with the feeds held.

        An AR(1) series of size s and correlation time T adds 2 s^2 (1 - exp(-period / T)) to the
        variance. A table has no such law, and is taken to drift like the simulated mill.
        """
        law = getattr(self.scenario, "law", STANDARD.law)
        units = 1.0 if isinstance(self.scenario, MatrixTwin) else self.gains
        drifts = np.multiply([law.slow_drift, law.fast_drift], units)
        hours = np.array(np.broadcast_arrays(law.slow_hours, law.fast_hours, law.residual_hours))
        variances = np.vstack([drifts, law.residuals]) ** 2 * -np.expm1(-sample_hours / hours)
        return np.sqrt(2 * variances.sum(axis=0))


def find_plant(policy_name: str, aims: Aims, scenario: str | None = None) -> Plant:
    """The `scenario`, else the twin on which the policy was tuned or trained, else the study's."""
    if scenario and scenario.lower().endswith(".toml"):
        raise InputError(
            f"{scenario} describes an oxide plant, whose policies see signals that a log does not "
            "hold. Make a twin of the log with `rawmill identify`, and give that as the scenario."
        )
    given = load_scenario(scenario) if scenario else None
    known = [each for each in (given, _twin_of(policy_name)) if each]
    if len({len(each.specification.moduli) for each in known}) > 1:
        does = "does" if "am" in known[0].specification.moduli else "does not"
        raise InputError(
            f"No advice, as {scenario} {does} hold AM, unlike the twin that {policy_name} is for. "
            f"Leave out --scenario, or run `rawmill tune pid --scenario {scenario}` and give those "
            "settings as --policy."
        )
    sheets = [each.sheet for each in known if isinstance(each, AnyTwin) and each.sheet]
    base = known[0] if known else STANDARD
    aimed = dataclasses.replace(base, specification=aims.applied_to(base.specification))
    if pair_feeds(aimed) != pair_feeds(base):
        raise InputError(
            "No advice, as with these limits other feeders serve the moduli than in the twin. "
            "Give the limits to `rawmill identify`, and tune on that twin."
        )
    return Plant(aimed, aims, bool(known), next(iter(sheets), None), scenario)


def _twin_of(policy_name: str) -> AnyTwin | None:
    """The twin that a settings file, an agent or an agent's folder remembers."""
    path = Path(policy_name)
    if not policy_name or policy_name in policy_names() or not path.exists():
        return None
    file = agent_files(path)[0] if path.is_dir() else path
    if (kind := str(document_kind(file))) not in _TWIN_KEPT_IN:
        return None
    version, section = _TWIN_KEPT_IN[kind]
    with open_document(file, kind, version) as document:
        body = document.get(section, {}).get("twin")
        return twin_from(body, path.name) if body else None
