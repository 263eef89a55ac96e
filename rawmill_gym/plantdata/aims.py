"""A plant's targets and limits as its engineer gives them, checked against its log."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from rawmill_gym.plantdata.every_feeder import find_feeder, with_every_feeder
from rawmill_gym.plantdata.feed_limits import limits_from_log, limits_option
from rawmill_gym.plantdata.log import Log, Note
from rawmill_gym.process.oxide.raw_mix import HELD_RANGE
from rawmill_gym.process.specification import (
    FEEDS,
    MODULI,
    USUAL_BANDS,
    Specification,
    lime_band_in_points,
    lime_in_points,
)
from rawmill_gym.support.errors import InputError, check_number, check_pair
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

    Attributes:
        limits: of any feeders, by heading. One whose two limits are the same is held.
        rest: the heading of the feeder that makes way where AM is controlled.
    """

    lsf_target: float | None = None
    sm_target: float | None = None
    lsf_band: float | None = None
    sm_band: float | None = None
    limestone_limits: Pair | None = None
    additive_limits: Pair | None = None
    lab_delay_hours: float | None = None
    silo_hours: float | None = None
    am_target: float | None = None
    am_band: float | None = None
    limits: tuple[tuple[str, Pair], ...] = ()
    rest: str | None = None

    def __post_init__(self) -> None:
        if self.lsf_target is not None:
            vars(self)["lsf_target"] = lime_in_points(self.lsf_target)
        if self.lsf_band is not None:
            vars(self)["lsf_band"] = lime_band_in_points(self.lsf_band)
        for name, low, high in (
            ("lsf_target", 20, 400),
            ("sm_target", 0.5, 10),
            ("am_target", 0.2, 30),
        ):
            if (target := getattr(self, name)) is not None:
                check_number(f"--{name.replace('_', '-')}", target, low, high)
        if self.am_band is not None:
            check_number("--am-band", self.am_band, positive=True)
        for name, limits in self.limits:
            check_pair(f"The limits of {name!r}", limits, 0, 100)
        # Whatever limit is not given may yet give way, so only those given are checked here.
        roomy = Specification(feed_low=(0.0, 0.0), feed_high=(0.01, 0.01))
        self._changed(replace(roomy, rest="any") if self.am_target else roomy, by_heading=False)

    def applied_to(self, base: Specification) -> Specification:
        """Refuses what is about AM or the rest, unless the `base` controls AM with that rest."""
        if "am" not in base.moduli and (self.am_target or self.am_band or self.rest):
            raise InputError(
                "--am-target, --am-band and --rest are for a mill whose AM is controlled. Give "
                "--am-target to `rawmill assess` or `rawmill identify`; for advice, tune on "
                "that twin."
            )
        if self.rest and find_feeder(self.rest, (base.rest, *base.feeds), "--rest"):
            raise InputError(
                f"The twin's gains are for {base.rest!r} taking the rest. For another, give --rest "
                "to `rawmill identify`, and tune on that twin."
            )
        return self._changed(base)

    def controlled(self, log: Log) -> Log:
        """The log with the moduli and feeds that these aims control."""
        return with_every_feeder(log, self.rest) if self.am_target else log

    def for_log(self, log: Log) -> tuple[Specification, list[Note]]:
        """The study's specification with these changes, and limits that hold the log's feeds."""
        aims, base = self, Specification()
        notes: list[Note] = []
        if log.holds_am:
            limits = [(0.0, 100.0)] * len(log.feed_keys)
            if log.feeds is not None:
                limits, notes = limits_from_log(log, self.limits_given(log.feed_keys))
            lows, highs = zip(*limits, strict=True)
            base = Specification(
                (*base.targets, _typical(log)[2]), (*base.bands, USUAL_BANDS["am"]), lows, highs,
                feeds=log.feed_keys, rest=log.rest, lime_name=log.lime_name,
            )  # fmt: skip
        given = self.limits_given(log.feed_keys)
        for index in reversed(range(len(base.feeds))) if log.feeds is not None else ():
            name, usual = base.feeds[index], (base.feed_low[index], base.feed_high[index])
            low, high = given.get(index, usual)
            least, most = np.percentile(np.asarray(log.feeds)[:, index], [0.5, 99.5]).tolist()
            is_inside = max(low - least, most - high) <= LIMIT_TOLERANCE * (high - low)
            if is_inside or (log.holds_am and index not in given):
                continue
            text = f"The {name} runs from {least:.4g} to {most:.4g} %, outside "
            text += f"its limits of {low:g} to {high:g} %."
            if index not in given:
                other = aims.limits_given(FEEDS).get(1 - index, (0, base.feed_high[1 - index]))
                widened = _widened(usual, least, most, 100 - other[1])
                change: dict[str, Any] = {f"{name}_limits": widened}
                aims = replace(aims, **change)
                text += f" Took {widened[0]:g} to {widened[1]:g} %; give --{name}-limits."
            notes.append(Note(text))
        if log.lime_name != "LSF" and self.lsf_target is None:  # the default is an LSF's
            aims = replace(aims, lsf_target=_typical(log)[0])
        return aims.applied_to(base), notes

    def doubts(self, log: Log, specification: Specification) -> dict[str, Note]:
        """By modulus, each target that was not given and that the plant does not seem to aim at."""
        means, labels = log.moduli[log.analysed].mean(axis=0), log.labels
        return {
            key: Note(
                f"{label.name} averages {label.shown(mean):.4g}, but the target is taken to be "
                f"{label.shown(target):g}. If yours is another, give --{key}-target."
            )
            for key, label, mean, target, band in zip(
                log.modulus_keys,
                labels,
                means,
                specification.targets,
                specification.bands,
                strict=True,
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
        study, results = Specification(), log.moduli[log.analysed, : len(MODULI)]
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

    def limits_given(self, feeds: Sequence[str], by_heading: bool = True) -> dict[int, Pair]:
        """Those that are given, by the place of the feed."""
        limits = {
            find_feeder(role, feeds, f"--{role}-limits"): given
            for role, given in zip(
                FEEDS, (self.limestone_limits, self.additive_limits), strict=True
            )
            if given
        }
        for name, (low, high) in self.limits if by_heading else ():
            limits[find_feeder(name, feeds, "--limits")] = low, high + HELD_RANGE * (low == high)
        return limits

    def _changed(self, base: Specification, by_heading: bool = True) -> Specification:
        def either(name: str, old: float) -> float:
            return old if getattr(self, name) is None else getattr(self, name)

        limits = dict(enumerate(zip(base.feed_low, base.feed_high, strict=True)))
        low, high = zip(*(limits | self.limits_given(base.feeds, by_heading)).values(), strict=True)
        return replace(
            base,
            targets=tuple(map(either, (f"{key}_target" for key in base.moduli), base.targets)),
            bands=tuple(map(either, (f"{key}_band" for key in base.moduli), base.bands)),
            feed_low=low,
            feed_high=high,
            lab_delay_hours=either("lab_delay_hours", base.lab_delay_hours),
            silo_hours=either("silo_hours", base.silo_hours),
        )


def lasting_offsets(results: Array, targets: Numbers) -> tuple[Array, Array]:
    """The least by which all thirds of the results are off to one side, and their robust std."""
    thirds = np.array([np.median(third, axis=0) for third in np.array_split(results, 3)]) - targets
    scatter = np.subtract(*np.percentile(results, [84, 16], axis=0)) / 2
    return thirds.min(axis=0).clip(min=0) + thirds.max(axis=0).clip(max=0), scatter


def target_options(log: Log, moduli: Iterable[str]) -> str:
    """Options that would set these targets to about where the log runs."""
    typical = zip(log.modulus_keys, log.labels, _typical(log), strict=True)
    options = {key: f"--{key}-target {label.shown(value):g}" for key, label, value in typical}
    return " ".join(options[key] for key in moduli)


def limit_options(specification: Specification, feeds: Array) -> str:
    """Options that would make the feed limits hold these feeds, (rows, feeds)."""
    old = np.array([specification.feed_low, specification.feed_high])
    least, most = np.floor(feeds.min(axis=0) * 10) / 10, np.ceil(feeds.max(axis=0))
    new = np.array([np.minimum(old[0], least), np.maximum(old[1], most)])
    if specification.is_study and new[1].sum() > 100:
        spare = (100 - feeds[-1].sum()) / 2
        new[1] = np.floor((feeds[-1] + spare) * 100) / 100
    changed = np.flatnonzero((new != old).any(axis=0))
    if not specification.is_study:
        return " ".join(limits_option(specification.feeds[i], *new[:, i]) for i in changed)
    return " ".join(f"--{FEEDS[i]}-limits {new[0, i]:g} {new[1, i]:g}" for i in changed)


def _typical(log: Log) -> Numbers:
    lime, *others = log.moduli[log.analysed].mean(axis=0).tolist()
    return round(lime, 1), *(round(mean, 2) for mean in others)


def _widened(limits: Pair, least: float, most: float, room: float) -> Pair:
    low, high = min(limits[0], math.floor(least * 10) / 10), max(limits[1], math.ceil(most))
    return low, min(float(high), math.floor(room * 100) / 100)
