"""Whether a sheet is of the mill that the twin and the policy are for."""

from itertools import compress
from typing import NoReturn

import numpy as np

from rawmill_gym.plantdata.advising.habits import ignored_targets
from rawmill_gym.plantdata.advising.plant import Plant
from rawmill_gym.plantdata.aims import LIMIT_TOLERANCE, limit_options, target_options
from rawmill_gym.plantdata.feed_limits import MOST_JITTER, are_held, limits_option
from rawmill_gym.plantdata.feeders import feed_names, sm_sign
from rawmill_gym.plantdata.fitting import prior
from rawmill_gym.plantdata.fitting.series import Series
from rawmill_gym.plantdata.log import Feeder, Log
from rawmill_gym.plantdata.reading.log_format import option
from rawmill_gym.plantdata.reading.repeats import frozen_at_end
from rawmill_gym.process.specification import MODULI, Specification
from rawmill_gym.process.twin import AnyTwin
from rawmill_gym.support.errors import InputError

_PERIOD_TOLERANCE, _CLEARLY_FASTER = 0.15, 0.7
_FEWEST_TO_SHOW_PERIOD = 12
_FEWEST_TO_SHOW_HABIT, _HABIT_DEVIATIONS = 30, 4.0
_ROWS_FOR_LIMITS = 200
_OTHER_MIX = 1.5  # times the limestone's gain


def check_sheet_fits(log: Log, plant: Plant) -> None:
    """Refuse a sheet with another modulus, period, additive or target than the plant's."""
    if plant.sheet and plant.sheet.lime_name != log.lime_name:
        _refuse(
            f"the twin is of {plant.sheet.lime_name}, but {log.name} holds {log.lime_name}. Make a "
            "twin of this sheet with `rawmill identify`."
        )
    if isinstance(plant.scenario, AnyTwin):
        _check_period(log, plant.scenario)
    if not log.holds_am and (not plant.sheet or plant.sheet.additive != feed_names(log)[1]):
        _check_additive(log, plant)
    _check_targets(log, plant)


def check_not_frozen(log: Log, plant: Plant) -> None:
    """Refuse a last result that repeats those before it. A policy would answer it once more."""
    modelled = plant.usual_changes(log.sample_hours) if plant.is_known else None
    am = None if log.am is None or log.holds_am else log.am[log.analysed]
    if frozen := frozen_at_end(log.moduli[log.analysed], am, modelled):
        what = (f"the last {count} results of {log.labels[i].name}" for i, count in frozen.items())
        _refuse(
            f"the last sample of {log.name} is unusable: up to row {log.rows[-1]}, "
            f"{' and '.join(what)} are identical, so they may be frozen or copied. Keep the feeds "
            "as they are, and correct the row or wait for a new result."
        )


def check_feeds_within_limits(log: Log, plant: Plant) -> None:
    """A held feeder stays where it is, which must be where the user says, if anywhere."""
    specification, feeds = plant.scenario.specification, np.asarray(log.feeds)[-_ROWS_FOR_LIMITS:]
    for place, (share, _) in plant.aims.limits_given(specification.feeds).items():
        name, last = feed_names(log)[place], round(float(feeds[-1, place]), 2)
        if are_held(specification)[place] and abs(last - share) > MOST_JITTER:
            _refuse(
                f"{name!r} is to be held at {share:g} %, but is at {last:g} %. Set it so and log "
                f"a sample, or hold it where it is with {limits_option(name, last, last)}."
            )
    limits = specification.feed_low, specification.feed_high, are_held(specification)
    for name, feed, low, high, is_held in zip(feed_names(log), feeds[-1], *limits, strict=True):
        if not is_held and max(low - feed, feed - high) > LIMIT_TOLERANCE * (high - low):
            _refuse(
                f"{name!r} is at {feed:.4g} %, outside its limits of {low:g} to {high:g} %. If "
                f"that is right, give your limits, such as {limit_options(specification, feeds)}."
            )


def check_same_aims(log: Log, plant: Plant) -> None:
    """Refuse a sheet whose people plainly steer for another target, unless the user gave it."""
    targets, labels, moduli = plant.scenario.specification.targets, log.labels, log.modulus_keys
    if keys := plant.aims.not_given(compress(moduli, ignored_targets(log, plant))):
        kept = {key: labels[index].shown(targets[index]) for index, key in enumerate(moduli)}
        names = " and ".join(labels[moduli.index(key)].name for key in keys)
        _refuse(
            f"throughout {log.name} the feeds keep {names} away from "
            f"{'the twin' if plant.is_known else 'the default'}'s target, so it may be another "
            f"mill's. Give the target: the log suggests {target_options(log, keys)}; or, to "
            f"steer back, {' '.join(f'--{key}-target {kept[key]:g}' for key in keys)}."
        )


def check_same_mix(log: Log, plant: Plant) -> None:
    """Refuse a mix in which limestone acts quite unlike in the twin's, unless limits are given."""
    twin, place = plant.scenario, plant.interface.pairing[0]
    if not isinstance(twin, AnyTwin) or place in plant.aims.limits_given(log.feed_keys):
        return
    usual = np.median(np.asarray(log.feeds)[-_ROWS_FOR_LIMITS:], axis=0)
    targets = np.array(twin.specification.targets)
    now, then = (
        abs(prior.balance_matrix(log, targets, feeds)[0][0, place])
        if log.holds_am
        else prior.balance_gains(targets, feeds).limestone_to_lsf
        for feeds in (usual, np.array(twin.law.feeds))
    )
    if not then / _OTHER_MIX < now < then * _OTHER_MIX:
        _refuse(
            f"{log.name} runs on {usual[place]:.0f} % of {log.feed_keys[place]} and the twin on "
            f"{twin.law.feeds[place]:.0f} %, so it is of another mill or other materials, for "
            "which the twin's gains do not hold. Make a twin of it with `rawmill identify`, and "
            "tune on that."
        )


def _refuse(why: str) -> NoReturn:
    raise InputError(f"No advice, as {why}")


def _check_period(log: Log, twin: AnyTwin) -> None:
    """A short sheet was read at the twin's period. Stops explain longer gaps, but no shorter."""
    period, longest = log.sample_hours, np.diff(log.hours).max(initial=0)
    is_given = "sample_hours" in log.reading.get("given", ())
    if len(log) > 2 and longest < _CLEARLY_FASTER * period and not is_given:
        period = longest
    ratio = twin.sample_hours / period
    if abs(ratio - 1) > _PERIOD_TOLERANCE:
        may_fit = ratio > 1 or len(log) < _FEWEST_TO_SHOW_PERIOD
        option = f", or give --sample-hours {twin.sample_hours:g}" if may_fit else ""
        _refuse(
            f"the twin is sampled every {twin.sample_hours:g} h, but {log.name} every "
            f"{period:g} h. Identify the mill from this log{option}."
        )


def _check_additive(log: Log, plant: Plant) -> None:
    """The plant's gain is not known to be this additive's, so at least its sign must fit."""
    for each in log.feeders:
        if plant.sheet and each.heading == plant.sheet.additive:
            _refuse(f"the twin's additive is {each.heading!r}. {_ask_which([each])}")
    gain = plant.gains[1]

    def may_fit(feeder: Feeder) -> bool:
        return sm_sign(feeder) * gain >= 0

    chosen = [each for each in log.feeders if each.role == "additive"]
    others = [each for each in log.feeders if each.role == "other" and may_fit(each)]
    rivals = [each for each in others if each.heading in log.rival_additives]
    model = "the twin's" if plant.is_known else "with no twin, the policy's"
    effect = f"{model} additive {'raises' if gain > 0 else 'lowers'} SM ({gain:+.3g} per %)"
    remedy = "Make a twin of this sheet with `rawmill identify`, and tune on that."
    if misfits := [each for each in chosen if not may_fit(each)]:
        fitting = [each for each in others if sm_sign(each)] or rivals
        remedy = _ask_which(fitting) if fitting else remedy
        _refuse(f"{effect}, which {misfits[0].heading!r} does not. {remedy}")
    if rivals and plant.is_known:
        _refuse(
            f"the twin does not say which feeder is its additive. {_ask_which(chosen + rivals)}"
        )
    if not plant.is_known and _moves_as_if_raising_sm(log):
        _refuse(f"{effect}, but this plant adds {feed_names(log)[1]!r} when SM is low. {remedy}")


def _ask_which(feeders: list[Feeder]) -> str:
    options = " or ".join(option("--column", "additive", each.heading) for each in feeders)
    return f"Name the feeder that it is for: {options}."


def _moves_as_if_raising_sm(log: Log) -> bool:
    series = Series(log.regular(), 0.0)
    if len(series) < _FEWEST_TO_SHOW_HABIT:
        return False
    return series.additive_sign_by_habit(max(0.3, _HABIT_DEVIATIONS / len(series) ** 0.5)) > 0


def _check_targets(log: Log, plant: Plant) -> None:
    """A default target must not drag a mill away from where its people keep it."""
    if plant.sheet:
        guesses = plant.sheet.guessed_targets
    else:
        defaults = dict(zip(MODULI, Specification().targets, strict=True))
        guesses = {key: defaults[key] for key in plant.aims.guessed_targets(log)}
    targets = dict(zip(log.modulus_keys, plant.scenario.specification.targets, strict=True))
    guessed = [key for key in plant.aims.not_given(guesses) if guesses[key] == targets[key]]
    if guessed:
        names = dict(zip(log.modulus_keys, log.labels, strict=True))
        _refuse(
            f"no target was given for {' or '.join(names[key].name for key in guessed)}, and the "
            f"default is not this mill's. Give yours; the log suggests "
            f"{target_options(log, guessed)}."
        )
