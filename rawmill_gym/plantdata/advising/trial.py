"""Trying a policy on the plant's model before it may move a feeder."""

import dataclasses
import shlex
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np

from rawmill_gym.baselines.controller import Hold
from rawmill_gym.baselines.scoring import VALIDATION_SEED
from rawmill_gym.benchmark.policies.finding import Contestant
from rawmill_gym.envs.making import make_batch
from rawmill_gym.envs.rollout import Policy, Suite, run_months
from rawmill_gym.plantdata.advising.plant import Plant
from rawmill_gym.plantdata.advising.replay import feedback_gains, first_feed_at_rest
from rawmill_gym.plantdata.feeders import feed_names
from rawmill_gym.plantdata.fitting import prior
from rawmill_gym.plantdata.log import Log, Note
from rawmill_gym.process.metrics import rms
from rawmill_gym.process.plant import Mismatch, Scenario
from rawmill_gym.process.table.generated import STANDARD, GeneratedScenario
from rawmill_gym.process.twin import AnyTwin, scaled_law
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array

_WRONG_WAY = 0.005  # a loop gain that is more than rounding
_MONTHS, _CALM_MONTHS, _PERIODS = 8, 1, 240
_CALM = 0.02  # of the usual disturbances: what still swings then, the policy swings itself
_SWING_BANDS, _SWING_OVER_HELD = 0.5, 3.0
_WORSE_IN_ONE, _WORSE_IN_ALL = 1.1, 1.01  # times the std with the feeds held
_PERCENT_ACTION = 20.0  # no normalized action is so large, and no % of limestone so small
_FOLLOWS_FEED = 0.5  # of a change in the running feed, that shows in the feed asked for


class _Trial(NamedTuple):
    """The `std` of each modulus under a policy, and with the feeds `held`."""

    std: Array
    held: Array

    @property
    def ratios(self) -> Array:
        return (self.std + 1e-6) / (self.held + 1e-6)

    @property
    def overall(self) -> float:
        """The geometric mean of the `ratios`."""
        return float(self.ratios.prod() ** (1 / len(self.ratios)))

    @property
    def does_harm(self) -> bool:
        return bool(self.ratios.max() > _WORSE_IN_ONE or self.overall > _WORSE_IN_ALL)

    @property
    def does_good(self) -> bool:
        return not self.does_harm and bool(self.overall < 1 / _WORSE_IN_ALL)


def check_policy(
    name: str, contestant: Contestant, keywords: Mapping[str, Any], plant: Plant, log: Log
) -> None:
    """Refuse a policy that pushes the wrong way, swings, or does harm.

    With no known plant, harm is tried only if there are doubts of how the policy was trained.

    `keywords` make the env that the policy needs.
    """
    labels = log.labels

    def refuse(why: str) -> NoReturn:
        raise InputError(f"No advice, as {name} {why}. {_remedy(plant)}")

    envs = make_batch("RawMill-v0", 1, **keywords)
    loop_gains = feedback_gains(contestant.makers[0](envs), envs.settings.interface)
    for index in np.flatnonzero(loop_gains > _WRONG_WAY):
        modulus, gain = labels[index].name, labels[index].shown(plant.gains[index])
        feed = feed_names(log)[plant.interface.pairing[index]]
        refuse(
            f"would push {modulus} away from its target: it does not suit a mill whose "
            f"{feed} {'raises' if gain > 0 else 'lowers'} {modulus} "
            f"({gain:+.3g} per %)"
        )

    scenario = plant.scenario if plant.is_known else _at_balance_gain(plant, log)
    if isinstance(scenario, GeneratedScenario | AnyTwin):
        runs = _errors(contestant, keywords, _calmed(scenario), _CALM_MONTHS)
        swing, held = (errors[_PERIODS // 2 :].std(axis=0).mean(axis=0) for errors in runs)
        bands = np.multiply(_SWING_BANDS, scenario.specification.bands)
        swings = swing > np.maximum(bands, _SWING_OVER_HELD * held)
        where = (
            "on the twin" if plant.is_known else "at the gain that this mix's mass balance gives"
        )
        for index in np.flatnonzero(swings if plant.is_known else swings[:1]):
            refuse(
                f"is unstable {where}: with next to no disturbance, it keeps {labels[index].name} "
                f"swinging with a std of {labels[index].shown(swing[index]):.2g}"
            )
    if not (plant.is_known or contestant.doubts):
        return
    if (trial := _tried(contestant, keywords, plant)).does_harm:
        label = labels[index := trial.ratios.argmax()]
        refuse(
            f"is worse than no control on the {'twin' if plant.is_known else 'simulated mill'}: "
            f"{label.name} has a std of {label.shown(trial.std[index]):.3g}, and of "
            f"{label.shown(trial.held[index]):.3g} with the feeds held"
        )


def check_action_mode(
    name: str, contestant: Contestant, keywords: Mapping[str, Any], plant: Plant
) -> list[Note]:
    """Refuse a policy of unknown action mode whose actions may be meant as other than normalized.

    Normalized actions that keep a mill on target follow its feed, while increments do not.
    """
    as_increments = {**keywords, "action_mode": "increment"}
    (feeds, asked), (_, otherwise) = (_at_rest(contestant, k) for k in (keywords, as_increments))
    if np.allclose(asked, otherwise, atol=1e-3):  # it suits itself to any mode
        return []
    if asked.min() > _PERCENT_ACTION:
        raise InputError(
            f"No advice, as {name} gives actions far outside [-1, 1]. If they are the feeds in %, "
            "give --action-mode percent."
        )
    if np.diff(asked) < _FOLLOWS_FEED * np.diff(feeds) and (
        contestant.doubts or _tried(contestant, as_increments, plant).does_good
    ):
        raise InputError(
            f"No advice, as {name} does not say what its actions mean, and they hardly follow the "
            "feeds. If they are changes, give --action-mode increment. If they are the feeds "
            "themselves, give --action-mode normalized."
        )
    return [Note("Took the policy's actions as normalized (if not: --action-mode).")]


def _at_rest(contestant: Contestant, keywords: Mapping[str, Any]) -> tuple[Array, Array]:
    """Two settings of the first feed that keep the mill on target, and what the policy asks then.

    All are normalized.
    """
    envs = make_batch("RawMill-v0", 1, **keywords)
    interface, feeds = envs.settings.interface, np.array([-0.3, 0.3])
    _, centre, reach = interface.feed_channels[0]
    asked = [
        first_feed_at_rest(contestant.makers[0](envs), interface, centre + reach * feed)
        for feed in feeds
    ]
    return feeds, (np.array(asked) - centre) / reach


def _tried(contestant: Contestant, keywords: Mapping[str, Any], plant: Plant) -> _Trial:
    """On the known plant, or else on the simulated mill with its own aims."""
    runs = _errors(contestant, keywords, plant.scenario if plant.is_known else STANDARD, _MONTHS)
    return _Trial(*(rms(errors).mean(axis=0) for errors in runs))


def _remedy(plant: Plant) -> str:
    if plant.source and isinstance(plant.scenario, AnyTwin):
        tune = f"rawmill tune pid --scenario {shlex.quote(plant.source)} --out my-pid.json"
        return f"Run `{tune}`, and then give --policy my-pid.json."
    if not plant.is_known:
        return "Make a twin of this mill with `rawmill identify`, and tune on that."
    return "Use settings that were tuned, or an agent that was trained, on this mill's twin."


def _errors(
    contestant: Contestant, keywords: Mapping[str, Any], scenario: Scenario, months: int
) -> list[Array]:
    """The errors under the policy and under none, (periods, months, moduli) each."""
    hours = min(_PERIODS, scenario.available_periods) * keywords["sample_hours"]
    size = 1 if contestant.kind == "own" else months  # it need only ever advise on one mill
    envs = make_batch("RawMill-v0", size, **{**keywords, "scenario": scenario, "hours": hours})

    def run(make: Callable[..., Policy]) -> Array:
        suites = [Suite(size, VALIDATION_SEED + k, training=True) for k in range(0, months, size)]
        traces = [run_months(envs, make(envs), suite).trace for suite in suites]
        moduli = [
            np.hstack([trace[key] for trace in traces]) for key in scenario.specification.moduli
        ]
        return np.stack(moduli, axis=-1) - scenario.specification.targets

    return [run(contestant.makers[0]), run(lambda envs: Hold(envs.settings.interface))]


def _at_balance_gain(plant: Plant, log: Log) -> Scenario:
    """The simulated mill with the log's likely gain of limestone, of which no policy is told.

    The gain is taken on the low side, so that only what is clearly too bold is refused.
    """
    typical = np.median(log.moduli[log.analysed], axis=0), np.median(np.asarray(log.feeds), axis=0)
    gain = prior.balance_gains(*typical).limestone_to_lsf / np.exp(prior.GAIN_SPREAD)
    factor = float(np.clip(gain / plant.gains[0], 0.1, 10))
    return dataclasses.replace(plant.scenario, mismatch=Mismatch(gain=factor))


def _calmed(scenario: GeneratedScenario | AnyTwin) -> Scenario:
    """The median mill, with steady gains and lags, and disturbances that barely stir it."""
    sizes = ("slow_drift", "fast_drift", "clay_drift", "residuals")
    steady = ("gain_spread", "lag_spread", "gain_uncertainty", "lag_uncertainty")
    factors = dict.fromkeys(sizes, _CALM) | dict.fromkeys(steady, 0.0)
    return dataclasses.replace(scenario, law=scaled_law(scenario.law, factors))
