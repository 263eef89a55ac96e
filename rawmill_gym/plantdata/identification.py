"""From a log to a twin and the evidence for it, or to a feed test if the log is too quiet."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rawmill_gym.envs.pairing import pair_feeds
from rawmill_gym.plantdata.aims import target_options
from rawmill_gym.plantdata.feed_limits import are_held
from rawmill_gym.plantdata.feeders import additive_sign, feed_names, side_feeds
from rawmill_gym.plantdata.fitting import prior
from rawmill_gym.plantdata.fitting.checks import (
    HeldOut,
    check_held_out,
    evidence_of_effect,
    gain_without_prior,
    wild_samples,
)
from rawmill_gym.plantdata.fitting.drift_law import drift_law, matrix_law
from rawmill_gym.plantdata.fitting.feed_test import (
    FEWEST_SAMPLES,
    FeedTest,
    propose_test,
    why_too_quiet,
)
from rawmill_gym.plantdata.fitting.gain_matrix import Gain, fit_every_feeder, gain_matrix
from rawmill_gym.plantdata.fitting.loop import (
    GAIN,
    LAG_SHARE,
    MEAN_DELAY,
    CrossPrior,
    Estimate,
    Loop,
    LoopFit,
)
from rawmill_gym.plantdata.fitting.series import Series
from rawmill_gym.plantdata.fitting.windows import fit_windows
from rawmill_gym.plantdata.log import Log, Note, note_rows
from rawmill_gym.process.gain_matrix.twin import MatrixTwin
from rawmill_gym.process.metrics import rms
from rawmill_gym.process.specification import MODULI, Specification
from rawmill_gym.process.table.dynamics import DynamicsTable
from rawmill_gym.process.table.twin import Twin
from rawmill_gym.process.twin import AnyTwin, SheetMemory
from rawmill_gym.support.errors import InputError, check_number, check_pair
from rawmill_gym.support.types import Pair

SHORTEST_PERIOD = 5 / 60
_FEWEST_TO_JUDGE = 8
_WIDEST_USEFUL = 3.0  # the ratio of an interval's ends beyond which it says next to nothing
_MOST_PRIOR_SHARE = 0.8
_SIGN_EVIDENCE = 6.0  # log-odds by which the log must prefer an additive that raises SM
_SURE_SPREAD = 0.7  # of a prior's logarithm, under which it leaves no doubt of the sign
_EFFECT_EVIDENCE = 2.0  # log-odds by which a fit must beat one of zero gain


@dataclass(frozen=True)
class LoopReport:
    """What the log says of one loop.

    Attributes:
        expected_gain: the centre of the prior.
        prior_shares: for the gain, the mean delay and its split, the share that is the prior's.
        unidentified: the names of the `estimates` that the log does not pin down.
    """

    estimates: dict[str, Estimate]
    expected_gain: float
    gain_without_prior: Estimate
    prior_shares: dict[str, float]
    unidentified: tuple[str, ...]
    held_out: HeldOut


@dataclass(frozen=True)
class Identification:
    """A twin with its evidence.

    Attributes:
        gains: by modulus and feed, where AM is controlled.
        table: None there, or if no run fills a window.
        own_feeds: the place of each loop's feed.
        vague: the names of those whose gain the log does not show.
        test: the feed test that is called for if a gain is not identifiable.
    """

    twin: AnyTwin
    loops: tuple[LoopReport, ...]
    table: DynamicsTable | None
    samples: int
    notes: tuple[Note, ...]
    test: FeedTest | None
    own_feeds: tuple[int, ...]
    vague: tuple[str, ...]
    gains: list[list[Gain]]


@dataclass(frozen=True)
class TooQuiet:
    """The log cannot give a twin, for these `reasons`; the `test` would."""

    reasons: tuple[str, ...]
    test: FeedTest


def identify(
    log: Log,
    specification: Specification,
    expected_gains: Pair | None = None,
    *,
    windows: bool = True,
    guessed_targets: tuple[str, ...] = (),
) -> Identification | TooQuiet:
    """Fit a loop for each modulus. `expected_gains`, per % of feed, replace the mass balance's.

    The twin remembers the `guessed_targets`, so that no advice will aim at them.
    """
    check_expected_gains(expected_gains)
    if expected_gains and log.holds_am:
        raise InputError(
            "--expected-gains is for two feeds. With --am-target, the mass balance gives each "
            "feeder's gains: leave it out, and edit the twin's law if you know better."
        )

    def fit(series: Series) -> tuple[LoopFit, ...]:
        if log.holds_am:
            return fit_every_feeder(series, specification)
        return _fit_both(series, expected_gains)

    series = _series(log, specification)
    fits = fit(series)
    wild = functools.reduce(np.union1d, map(wild_samples, fits))
    notes = note_rows("Left out of the fits, as a lone spike", series.log.rows[wild])
    if len(wild):
        moduli = series.log.moduli.copy()
        moduli[wild] = np.nan
        series = series.with_moduli(moduli)
        fits = fit(series)
    if expected_gains:
        notes += _check_expected_sign(fits[1].loop, expected_gains[0])
    if reasons := _reasons_against(fits):
        return TooQuiet(reasons, propose_test(fits, specification))

    if series.sides and not log.holds_am:
        notes.append(Note("Allowed for the other feeders' moves. The twin holds those feeders."))
    if fits[1].path.gain > 0 and not (expected_gains or log.holds_am):
        notes.append(Note("The additive raises SM, like sand: its PID gains must be positive."))
    gains = gain_matrix(fits) if log.holds_am else []
    loops = tuple(_report(each, gains) for each in fits)
    stds = rms(log.moduli[log.analysed] - specification.targets).tolist()
    evidence: dict[str, Any] = {"log": log.name, "samples": len(series), "log_std": stds}
    evidence |= dict(zip(specification.moduli, map(dataclasses.asdict, loops), strict=True))
    guessed = {key: specification.targets[MODULI.index(key)] for key in guessed_targets}
    additives = " + ".join(each.heading for each in log.feeders if each.role == "additive")
    common: dict[str, Any] = {
        "name": f"twin:{log.name}",
        "specification": specification,
        "sample_hours": log.sample_hours,
        "evidence": evidence,
        "sheet": SheetMemory(log.reading, log.lime_name, additives or "additive", guessed),
    }
    table = None
    if log.holds_am:
        evidence["gains"] = {
            key: dict(zip(specification.feeds, map(Gain._asdict, row), strict=True))
            for key, row in zip(specification.moduli, gains, strict=True)
        }
        twin: AnyTwin = MatrixTwin(law=matrix_law(fits, specification), **common)
        _check_pairing(twin)
        if not guessed_targets:  # those get a warning, and no advice
            _check_reach(twin, series)
    else:
        twin = Twin(law=drift_law(fits, specification), **common)
        paths = fits[0].path, fits[1].path
        table = fit_windows(series, paths, specification.targets) if windows else None
    own = tuple(each.loop.feed for each in fits)
    vague = tuple(
        feed_names(log)[feed]
        for feed, loop in zip(own, loops, strict=True)
        if "gain" in loop.unidentified
    )
    test = propose_test(fits, specification) if vague else None
    return Identification(twin, loops, table, len(series), tuple(notes), test, own, vague, gains)


def _check_pairing(twin: AnyTwin) -> None:
    """No controller could run on a twin whose free feeders cannot hold all moduli."""
    specification, remedy = twin.specification, "or leave out --am-target."
    try:
        pairing = pair_feeds(twin)
    except InputError as error:
        raise InputError(f"{error} Try another --rest, {remedy}") from error
    for label, feed in zip(specification.labels, pairing, strict=True):
        if are_held(specification)[feed]:
            raise InputError(
                f"To hold {label}, {specification.feeds[feed]!r} must move, but it is held. Give "
                f"its --limits, {remedy}"
            )


def _check_reach(twin: AnyTwin, series: Series) -> None:
    """A twin meets its targets at its nominal feeds, so the mill must come near them there."""
    specification, nominal = twin.specification, twin.nominal
    moves = nominal.feeds - series.feeds[series.used].mean(axis=0)
    nearest = series.moduli.mean(axis=1) + np.dot(nominal.gains, moves)
    misses = abs(nearest - specification.targets) / specification.bands
    if misses.max() > 1:
        worst = int(misses.argmax())
        label = series.log.labels[worst]
        raise InputError(
            f"Within the feeders' limits, the mix nearest the targets has {label.name} "
            f"{label.shown(nearest[worst]):.3g}, outside the band about "
            f"{label.shown(specification.targets[worst]):g}. Give wider --limits, or correct the "
            f"targets; the log suggests {target_options(series.log, specification.moduli)}."
        )


def check_expected_gains(gains: Pair | None) -> None:
    if gains:
        limestone_gain, additive_gain = check_pair("The expected gains", gains)
        check_number("The expected gain of limestone", limestone_gain, 0.1, 100)
        check_number("The size of the expected gain of additive", abs(additive_gain), 0.001, 10)


def _series(log: Log, specification: Specification) -> Series:
    if log.sample_hours < SHORTEST_PERIOD - 1e-9:
        raise InputError(
            f"{log.name} has a row every {60 * log.sample_hours:.2g} minutes, and a fit needs at "
            "least 5. Give --sample-hours 0.25 to use one row in each quarter of an hour."
        )
    grid = log.regular()
    series = Series(grid, specification.lab_delay_hours, side_feeds(grid))
    if series.scored.sum() < _FEWEST_TO_JUDGE:
        raise InputError(
            f"{log.name} is too short: {series.scored.sum()} sample(s) are left after the start "
            f"of each run, and a fit needs {FEWEST_SAMPLES}. If gaps were taken for stops "
            f"that were none, give --stop-hours {min(12 * log.sample_hours, 100):g}."
        )
    return series


def _fit_both(series: Series, expected_gains: Pair | None) -> tuple[LoopFit, LoopFit]:
    typical = np.median(series.moduli, axis=1), np.median(series.feeds, axis=0)
    balance = prior.balance_gains(*typical)
    balanced = balance.limestone_to_lsf, balance.additive_to_sm
    limestone_gain, additive_gain = expected_gains or balanced
    lsf_loop = Loop(series, 0, 0, limestone_gain)
    if series.sides and len(series.log.feeders) > 3:
        # Left among LSF's disturbances, iron ore's effect on LSF would bias its gain on SM.
        additive = CrossPrior(1, 0.0, prior.SIDE_GAIN_SPREADS[0])
        lsf_loop = dataclasses.replace(lsf_loop, cross=(additive,))
    lsf = LoopFit(lsf_loop, lsf_loop.peak())
    cross = CrossPrior(0, balance.limestone_to_sm, prior.CROSS_GAIN_SPREAD)
    sm_loop = Loop(series, 1, 1, additive_gain, (cross,), (lsf.path,))
    is_sand = additive_sign(series.log) > 0
    if not expected_gains and (is_sand or series.additive_sign_by_habit() >= 0):
        sand_gain = max(prior.balance_gains(*typical, prior.SAND).additive_to_sm, 0.03)
        sand_loop = dataclasses.replace(sm_loop, expected_gain=sand_gain)
        if sand_loop.misfit() + (-1 if is_sand else 1) * _SIGN_EVIDENCE < sm_loop.misfit():
            sm_loop = sand_loop
    return lsf, LoopFit(sm_loop, sm_loop.peak())


def _check_expected_sign(loop: Loop, limestone_gain: float) -> list[Note]:
    """A fit keeps the sign that it is given, so a forgotten minus must be caught here."""
    gain = loop.expected_gain
    habit = loop.series.additive_sign_by_habit() * np.sign(gain)
    odds = loop.misfit() - dataclasses.replace(loop, expected_gain=-gain).misfit()
    effect = "lowers" if gain > 0 else "raises"
    if odds > _SIGN_EVIDENCE and habit <= 0:
        raise InputError(
            f"The expected gain of the additive is {gain:+g}, but the log shows that the additive "
            f"{effect} SM. Give {-gain:+g}, as in --expected-gains {limestone_gain:g} {-gain:g}."
        )
    text = f"Warning: the log hints that the additive {effect} SM. Check the sign of {gain:+g}."
    return [Note(text)] if habit < 0 or odds > _SIGN_EVIDENCE / 2 else []


def _reasons_against(fits: Sequence[LoopFit]) -> tuple[str, ...]:
    """With every feeder, the mass balance may speak for SM and AM unless the log contradicts it."""
    reasons, log = [], fits[0].loop.series.log
    unnamed = [each.heading for each in log.feeders if not each.material]
    for fit in fits:
        feed = feed_names(log)[fit.loop.feed]
        may_lean = log.holds_am and fit.loop.index > 0 and fit.loop.gain_spread < _SURE_SPREAD
        if why := why_too_quiet(fit):
            if not may_lean:
                reasons.append(f"The {feed} feed {why}.")
                if fit.loop.index and log.holds_am and feed in unnamed:
                    reasons.append(
                        "With its material in its heading, as in 'Iron ore' or 'Sand', the mass "
                        "balance could stand in."
                    )
        elif abs(fit.path.gain / fit.loop.expected_gain) < 0.15 or evidence_of_effect(fit) < (
            0.0 if may_lean else _EFFECT_EVIDENCE
        ):
            reasons.append(
                f"The {feed} feed shows no effect: a gain of zero explains the results about as "
                "well. Check that its column is the right one, and in step with the results."
            )
    if not reasons and fits[0].prior_share(GAIN) > _MOST_PRIOR_SHARE:
        reasons.append("The limestone only follows the results, so its effect looks like drift.")
    if (samples := fits[0].loop.series.scored.sum()) < FEWEST_SAMPLES:
        reasons.append(f"There are {samples} usable samples, and a fit needs {FEWEST_SAMPLES}.")
    return tuple(reasons)


def _report(fit: LoopFit, gains: list[list[Gain]]) -> LoopReport:
    estimates = fit.estimates()
    if gains:
        estimates["gain"] = Estimate(*gains[fit.loop.index][fit.loop.feed][:3])
    parameters = {"gain": GAIN, "mean_delay": MEAN_DELAY, "lag_split": LAG_SHARE}
    shares = {name: fit.prior_share(parameter) for name, parameter in parameters.items()}
    vague = {
        name
        for name, (_, low, high) in estimates.items()
        if not 1 / _WIDEST_USEFUL < high / low < _WIDEST_USEFUL
    }
    vague |= {name for name, share in shares.items() if share > 0.5}
    vague |= {f"{name}_hours" for name in vague}  # a drift of unknown size has no known duration
    if vague & {"lag_split", "mean_delay", "time_constant", "dead_time"}:
        vague |= {"time_constant", "dead_time"}
    return LoopReport(
        estimates,
        fit.loop.expected_gain,
        gain_without_prior(fit),
        shares,
        tuple(name for name in estimates if name in vague),
        check_held_out(fit),
    )
