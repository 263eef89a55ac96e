"""Why the study's DMC loses: experiments that each change one thing of another."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rawmill_gym.baselines.adaptive_dmc import AdaptiveDMC, AdaptiveDMCSettings
from rawmill_gym.baselines.controller import Controller, Hold, State
from rawmill_gym.baselines.pid import PIDLoops, PIDSettings
from rawmill_gym.process.metrics import relative_score
from rawmill_gym.process.specification import MODULI
from rawmill_gym.study.dmc_variants import CopyTaughtDMC, DifferencingDMC, Dithered, NominalDMC
from rawmill_gym.study.fit_quality import recorded_readings
from rawmill_gym.study.month_set import MonthSet, plain
from rawmill_gym.support.types import Array, Pair

DITHER = (1.5, 0.3)  # % of limestone and additive: each shifts its modulus by about half a band
OPEN_LOOP = (4.7, 0.8)  # the standard deviations of the feeds that the study reports under PID
EQUAL_SCALES = (1.0, 1600.0)  # the study's (1, 40), squared as the errors are
MORE_TAPS = 5


def _random_signs(month_set: MonthSet, size: Pair) -> Array:
    """Plus or minus `size`, (periods, months, feeds). A month's signs depend on it alone."""
    first, periods = month_set.suite.first % 2**32, month_set.track.settings().periods
    streams = (np.random.RandomState(first + month) for month in range(month_set.suite.count))
    return np.stack([stream.choice([-1, 1], (periods, 2)) for stream in streams], axis=1) * size


def _pid(month_set: MonthSet) -> Controller[Any]:
    return PIDLoops(month_set.interface, PIDSettings())


def _dithered_pid(month_set: MonthSet) -> Controller[Any]:
    return Dithered(_pid(month_set), _random_signs(month_set, DITHER))


def _open_loop(month_set: MonthSet) -> Controller[Any]:
    moves = np.diff(_random_signs(month_set, OPEN_LOOP), axis=0, prepend=0)
    return Dithered(Hold(month_set.interface), moves)


class Experiment(NamedTuple):
    """The experiment named `parent`, with one `change`.

    Attributes:
        copy_under: if given, the model is learnt on a copy of the month under this controller.
        dither: the share of `DITHER` that is added to each move of the DMC itself.
    """

    parent: str | None
    change: str
    settings: AdaptiveDMCSettings = AdaptiveDMCSettings()
    controller: type[AdaptiveDMC] = AdaptiveDMC
    copy_under: Callable[[MonthSet], Controller[Any]] | None = None
    dither: float = 0.0


_MORE_TAPS = AdaptiveDMCSettings(taps=MORE_TAPS)
_EQUAL_SCALES = AdaptiveDMCSettings(output_weights=EQUAL_SCALES)
_BOTH = AdaptiveDMCSettings(taps=MORE_TAPS, output_weights=EQUAL_SCALES)

EXPERIMENTS = {
    "dmc": Experiment(None, "as published"),
    "five taps": Experiment("dmc", "5 taps", _MORE_TAPS),
    "equal scales": Experiment("dmc", "weights (1, 1600)", _EQUAL_SCALES),
    "no forgetting": Experiment("dmc", "forgetting 1", AdaptiveDMCSettings(forgetting=1.0)),
    "dithered": Experiment("dmc", "its feed is dithered", dither=0.5),
    "differences": Experiment("dmc", "fitted to changes, not levels", controller=DifferencingDMC),
    "pid copy": Experiment("dmc", "learns on a copy under pid", copy_under=_pid),
    "dithered copy": Experiment("pid copy", "that copy is dithered", copy_under=_dithered_pid),
    "open loop": Experiment("dmc", "learns on a copy in open loop", copy_under=_open_loop),
    "open loop, 5": Experiment("open loop", "5 taps", _MORE_TAPS, copy_under=_open_loop),
    "nominal": Experiment("dmc", "2 taps of the nominal model", controller=NominalDMC),
    "nominal, 5": Experiment("nominal", "5 taps", _MORE_TAPS, NominalDMC),
    "all three": Experiment("nominal, 5", "weights (1, 1600)", _BOTH, NominalDMC),
}


def run_experiment(month_set: MonthSet, name: str) -> dict[str, Any]:
    """The `score` of each month, and the median steady `gain` of the models that it planned with.

    The gains are LSF's on limestone and SM's on additive.
    """
    experiment, interface = EXPERIMENTS[name], month_set.interface
    settings = experiment.settings
    if experiment.copy_under:
        readings = recorded_readings(
            month_set.run(experiment.copy_under(month_set)).trace, settings.taps
        )
        controller: AdaptiveDMC = CopyTaughtDMC(interface, settings, readings)
    else:
        controller = experiment.controller(interface, settings)
    policy: Controller[Any] = controller
    if experiment.dither:
        policy = Dithered(controller, experiment.dither * _random_signs(month_set, DITHER))
    gains = []

    def note_gains(state: State) -> None:
        gains.append(controller.pulse_response(state.memory).sum(axis=1).diagonal(0, 1, 2))

    spread = month_set.run(policy, note_gains).metrics["std"]
    medians = np.median(gains[settings.pid_periods :], axis=(0, 1))
    return plain(
        {
            "score": relative_score(spread, month_set.run_pid().metrics["std"]),
            "gain": dict(zip(MODULI, medians, strict=True)),
        }
    )
