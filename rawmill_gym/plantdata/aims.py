"""A plant's targets and limits as its engineer gives them, checked against its log."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from rawmill_gym.plantdata.labels import labels_of
from rawmill_gym.plantdata.log import Log, Note
from rawmill_gym.process.specification import (
    FEEDS,
    MODULI,
    Specification,
    lime_band_in_points,
    lime_in_points,
)
from rawmill_gym.support.errors import check_number
from rawmill_gym.support.types import Array, Numbers, Pair

LIMIT_TOLERANCE = 0.02  # of a feed's range: a weigh feeder runs a little past its setting
_DOUBTED = 0.3  # half bands between a log's mean and a target
_CLEARLY_OFF = 0.5  # half bands, and standard deviations, in each third of the log
_OFF_ERRORS = 6.0  # standard errors of a third, by which a long log shows a smaller offset
_FEWEST_TO_SHOW_AIM = 72


@dataclass(frozen=True)
class Aims:
    """Changes to a `Specification`; None leaves a value as it is.

    LSF's target may be given as 0.98, and its band as 0.03.
    """

    lsf_target: float | None = None
    sm_target: float | None = None
    lsf_band: float | None = None
    sm_band: float | None = None
    limestone_limits: Pair | None = None
    additive_limits: Pair | None = None
    lab_delay_hours: float | None = None
    silo_hours: float | None = None

    def __post_init__(self) -> None:
        if self.lsf_target is not None:
            vars(self)["lsf_target"] = lime_in_points(self.lsf_target)
        if self.lsf_band is not None:
            vars(self)["lsf_band"] = lime_band_in_points(self.lsf_band)
        for name, low, high in (("lsf_target", 20, 400), ("sm_target", 0.5, 10)):
            if (target := getattr(self, name)) is not None:
                check_number(f"--{name.replace('_', '-')}", target, low, high)
        # Whatever limit is not given may yet give way, so only those given are checked here.
        self.applied_to(Specification(feed_low=(0.0, 0.0), feed_high=(0.01, 0.01)))

    def applied_to(self, base: Specification) -> Specification:
        def either(given: tuple[object, ...], otherwise: tuple[object, ...]) -> tuple:
            pairs = zip(given, otherwise, strict=True)
            return tuple(old if new is None else new for new, old in pairs)

        limits = tuple(zip(base.feed_low, base.feed_high, strict=True))
        low, high = zip(*either((self.limestone_limits, self.additive_limits), limits), strict=True)
        delay, silo = either(
            (self.lab_delay_hours, self.silo_hours), (base.lab_delay_hours, base.silo_hours)
        )
        return Specification(
            either((self.lsf_target, self.sm_target), base.targets),
            either((self.lsf_band, self.sm_band), base.bands),
            low,
            high,
            delay,
            silo,
        )

    def for_log(self, log: Log) -> tuple[Specification, list[Note]]:
        """The study's specification with these changes, and limits that hold the log's feeds."""
        aims, notes, study = self, [], Specification()
        for index in reversed(range(len(FEEDS))) if log.feeds is not None else ():
            name, limits = f"{FEEDS[index]}_limits", (study.feed_low[index], study.feed_high[index])
            given = getattr(self, name)
            low, high = given or limits
            least, most = np.percentile(np.asarray(log.feeds)[:, index], [0.5, 99.5]).tolist()
            if max(low - least, most - high) <= LIMIT_TOLERANCE * (high - low):
                continue
            text = f"The {FEEDS[index]} runs from {least:.4g} to {most:.4g} %, outside "
            text += f"its limits of {low:g} to {high:g} %."
            if not given:
                widened = _widened(limits, least, most, aims._room_for(index))
                change: dict[str, Any] = {name: widened}
                aims = replace(aims, **change)
                text += f" Took {widened[0]:g} to {widened[1]:g} %; give --{FEEDS[index]}-limits."
            notes.append(Note(text))
        if log.lime_name != "LSF" and self.lsf_target is None:  # the default is an LSF's
            aims = replace(aims, lsf_target=_typical(log)[0])
        specification = aims.applied_to(study)
        return specification, notes

    def doubts(self, log: Log, specification: Specification) -> dict[str, Note]:
        """By modulus, each target that was not given and that the plant does not seem to aim at."""
        means, labels = log.moduli[log.analysed].mean(axis=0), labels_of(log.lime_name)
        return {
            key: Note(
                f"{label.name} averages {label.shown(mean):.4g}, but the target is taken to be "
                f"{label.shown(target):g}. If yours is another, give --{key}-target."
            )
            for key, label, mean, target, band in zip(
                MODULI, labels, means, specification.targets, specification.bands, strict=True
            )
            if getattr(self, f"{key}_target") is None and abs(mean - target) > _DOUBTED * band
        }

    def doubts_of_defaults(self, log: Log, specification: Specification) -> dict[str, Note]:
        """`doubts` where no twin has set the targets."""
        doubts = self.doubts(log, specification)
        if log.lime_name != "LSF" and self.lsf_target is None:
            text = f"{log.lime_name} has no default target, so its mean stands in."
            doubts["lsf"] = Note(f"{text} Give yours, such as {target_options(log, ['lsf'])}.")
        return doubts

    def guessed_targets(self, log: Log) -> tuple[str, ...]:
        """The moduli with no target given, whose default is clearly not what the plant aims at."""
        study, results = Specification(), log.moduli[log.analysed]
        wrong = np.array([log.lime_name != "LSF", False])
        if len(results) >= _FEWEST_TO_SHOW_AIM:
            offsets, scatter = lasting_offsets(results, study.targets)
            chance = _OFF_ERRORS * scatter / np.sqrt(len(results) / 3)
            bounds = (
                np.multiply(_DOUBTED, study.bands),
                _CLEARLY_OFF * np.fmax(study.bands, scatter),
            )
            wrong |= abs(offsets) > chance.clip(*bounds)
        return self.not_given(compress(MODULI, wrong))

    def not_given(self, moduli: Iterable[str]) -> tuple[str, ...]:
        """Those of these moduli that have no target here."""
        return tuple(key for key in moduli if getattr(self, f"{key}_target") is None)

    def _room_for(self, index: int) -> float:
        """The highest limit of a feed that leaves room for the other's."""
        study = Specification()
        if index == 0:
            return 100 - (self.additive_limits or study.feed_high)[1]
        return 100 - (self.limestone_limits[1] if self.limestone_limits else study.feed_high[0])


def lasting_offsets(results: Array, targets: Numbers) -> tuple[Array, Array]:
    """The least by which all thirds of the results are off to one side, and their robust std."""
    thirds = np.array([np.median(third, axis=0) for third in np.array_split(results, 3)]) - targets
    scatter = np.subtract(*np.percentile(results, [84, 16], axis=0)) / 2
    return thirds.min(axis=0).clip(min=0) + thirds.max(axis=0).clip(max=0), scatter


def target_options(log: Log, moduli: Iterable[str]) -> str:
    """Options that would set these targets to about where the log runs."""
    typical = zip(MODULI, labels_of(log.lime_name), _typical(log), strict=True)
    options = {key: f"--{key}-target {label.shown(value):g}" for key, label, value in typical}
    return " ".join(options[key] for key in moduli)


def limit_options(specification: Specification, feeds: Array) -> str:
    """Options that would make the feed limits hold these feeds, (rows, 2)."""
    old = np.array([specification.feed_low, specification.feed_high])
    least, most = np.floor(feeds.min(axis=0) * 10) / 10, np.ceil(feeds.max(axis=0))
    new = np.array([np.minimum(old[0], least), np.maximum(old[1], most)])
    if new[1].sum() > 100:
        spare = (100 - feeds[-1].sum()) / 2
        new[1] = np.floor((feeds[-1] + spare) * 100) / 100
    changed = np.flatnonzero((new != old).any(axis=0))
    return " ".join(f"--{FEEDS[i]}-limits {new[0, i]:g} {new[1, i]:g}" for i in changed)


def _typical(log: Log) -> Pair:
    lime, sm = log.moduli[log.analysed].mean(axis=0).tolist()
    return round(lime, 1), round(sm, 2)


def _widened(limits: Pair, least: float, most: float, room: float) -> Pair:
    low, high = min(limits[0], math.floor(least * 10) / 10), max(limits[1], math.ceil(most))
    return low, min(float(high), math.floor(room * 100) / 100)
