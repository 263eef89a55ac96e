"""Trying a policy on the plant's model before it may move a feeder."""

import dataclasses
import shlex
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np

from rawmill_gym.baselines.controller import Hold
from rawmill_gym.baselines.scoring import VALIDATION_SEED
from rawmill_gym.benchmark.policies import Contestant
from rawmill_gym.envs.making import make_batch
from rawmill_gym.envs.rollout import Policy, Suite, run_months
from rawmill_gym.plantdata.advising.plant import Plant
from rawmill_gym.plantdata.advising.replay import feedback_gains
from rawmill_gym.plantdata.feeders import feed_names
from rawmill_gym.plantdata.fitting import prior
from rawmill_gym.plantdata.labels import labels_of
from rawmill_gym.plantdata.log import Log
from rawmill_gym.process.generated import GeneratedScenario
from rawmill_gym.process.metrics import rms
from rawmill_gym.process.plant import Mismatch, Scenario
from rawmill_gym.process.specification import MODULI
from rawmill_gym.process.twin import Twin
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array

_WRONG_WAY = 0.005  # a loop gain that is more than rounding
_MONTHS, _CALM_MONTHS, _PERIODS = 8, 1, 240
_CALM = 0.02  # of the usual disturbances: what still swings then, the policy swings itself
_SWING_BANDS, _SWING_OVER_HELD = 0.5, 3.0
_WORSE_IN_ONE, _WORSE_IN_BOTH = 1.1, 1.01  # times the std with the feeds held


def check_policy(
    name: str, contestant: Contestant, keywords: Mapping[str, Any], plant: Plant, log: Log
) -> None:
    """Refuse a policy that pushes the wrong way, swings, or on a known plant does harm.

    `keywords` make the env that the policy needs.
    """
    labels = labels_of(log.lime_name)

    def refuse(why: str) -> NoReturn:
        raise InputError(f"No advice, as {name} {why}. {_remedy(plant)}")

    envs = make_batch("RawMill-v0", 1, **keywords)
    loop_gains = feedback_gains(contestant.makers[0](envs), envs.settings.interface)
    for index in np.flatnonzero(loop_gains > _WRONG_WAY):
        modulus, gain = labels[index].name, labels[index].shown(plant.gains[index])
        refuse(
            f"would push {modulus} away from its target: it does not suit a mill whose "
            f"{feed_names(log)[index]} {'raises' if gain > 0 else 'lowers'} {modulus} "
            f"({gain:+.3g} per %)"
        )

    scenario = plant.scenario if plant.is_known else _at_balance_gain(plant, log)
    if isinstance(scenario, GeneratedScenario):
        runs = _errors(contestant, keywords, _calmed(scenario), _CALM_MONTHS)
        swing, held = (errors[_PERIODS // 2 :].std(axis=0).mean(axis=0) for errors in runs)
        bands = np.multiply(_SWING_BANDS, scenario.specification.bands)
        swings = swing > np.maximum(bands, _SWING_OVER_HELD * held)
        where = (
            "on the twin" if plant.is_known else "at the gain that this mix's mass balance gives"
        )
        for index in np.flatnonzero(swings & (True, plant.is_known)):
            refuse(
                f"is unstable {where}: with next to no disturbance, it keeps {labels[index].name} "
                f"swinging with a std of {labels[index].shown(swing[index]):.2g}"
            )
    if not plant.is_known:
        return
    runs = _errors(contestant, keywords, scenario, _MONTHS)
    std, held = (rms(errors).mean(axis=0) for errors in runs)
    ratios = (std + 1e-6) / (held + 1e-6)
    if ratios.max() > _WORSE_IN_ONE or ratios.prod() ** 0.5 > _WORSE_IN_BOTH:
        label = labels[index := ratios.argmax()]
        refuse(
            f"is worse than no control on the twin: {label.name} has a std of "
            f"{label.shown(std[index]):.3g}, and of {label.shown(held[index]):.3g} with the feeds "
            "held"
        )


def _remedy(plant: Plant) -> str:
    if plant.source and isinstance(plant.scenario, Twin):
        tune = f"rawmill tune pid --scenario {shlex.quote(plant.source)} --out my-pid.json"
        return f"Run `{tune}`, and then give --policy my-pid.json."
    if not plant.is_known:
        return "Make a twin of this mill with `rawmill identify`, and tune on that."
    return "Use settings that were tuned, or an agent that was trained, on this mill's twin."


def _errors(
    contestant: Contestant, keywords: Mapping[str, Any], scenario: Scenario, months: int
) -> list[Array]:
    """The moduli less their targets under the policy and under none, (periods, months, 2) each."""
    hours = min(_PERIODS, scenario.available_periods) * keywords["sample_hours"]
    size = 1 if contestant.kind == "own" else months  # it need only ever advise on one mill
    envs = make_batch("RawMill-v0", size, **{**keywords, "scenario": scenario, "hours": hours})

    def run(make: Callable[..., Policy]) -> Array:
        suites = [Suite(size, VALIDATION_SEED + k, training=True) for k in range(0, months, size)]
        traces = [run_months(envs, make(envs), suite).trace for suite in suites]
        moduli = [np.hstack([trace[key] for trace in traces]) for key in MODULI]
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


def _calmed(scenario: GeneratedScenario) -> GeneratedScenario:
    """The median mill, with steady gains and lags, and disturbances that barely stir it."""
    law = scenario.law
    sizes = ("slow_drift", "fast_drift", "clay_drift", "residuals")
    steady = ("gain_spread", "lag_spread", "gain_uncertainty", "lag_uncertainty")
    factors = dict.fromkeys(sizes, _CALM) | dict.fromkeys(steady, 0.0)
    calm = {name: np.multiply(getattr(law, name), by).tolist() for name, by in factors.items()}
    return dataclasses.replace(scenario, law=dataclasses.replace(law, **calm))
