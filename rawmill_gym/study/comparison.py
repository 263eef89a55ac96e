"""The study's comparison of its three controllers."""

from typing import Any

import numpy as np

from rawmill_gym.baselines.adaptive_dmc import AdaptiveDMCSettings
from rawmill_gym.baselines.catalog import BASELINES
from rawmill_gym.process.metrics import count_stalls, crossing_pairs
from rawmill_gym.process.specification import MODULI
from rawmill_gym.study.fit_quality import mean_fit, recorded_readings
from rawmill_gym.study.month_set import MonthSet, plain
from rawmill_gym.study.size_and_grids import STUDY_MONTHS

DMCS = ("dmc", "constrained-dmc")
CONTROLLERS = ("pid", *DMCS)
TOLERANCES = tuple(step / 10 for step in range(11))  # in half widths of the band


def run_controller(month_set: MonthSet, name: str) -> dict[str, Any]:
    """One controller's measures, by name and then by modulus.

    Each has one value a month, except `stalls_by_tolerance`: one a tolerance, the mean of the
    first 20 months. Only the DMCs have a `fit`, the mean adjusted R^2 of the models they used.
    """
    baseline, interface = BASELINES[name], month_set.interface
    run = month_set.run(baseline.build(interface, baseline.defaults))
    measures = {metric: run.metrics[metric] for metric in ("std", "in_band", "crossings", "stalls")}
    specification, stalls = interface.specification, {}
    for key, target, band in zip(MODULI, specification.targets, specification.bands, strict=True):
        deviations = run.trace[key][1:, :STUDY_MONTHS] - target
        pairs = (crossing_pairs(deviations, share * band) for share in TOLERANCES)
        stalls[key] = np.array([count_stalls(crossed).mean() for crossed in pairs])
    measures["stalls_by_tolerance"] = stalls
    if isinstance(settings := baseline.defaults, AdaptiveDMCSettings):
        measures["fit"] = mean_fit(recorded_readings(run.trace, settings.taps), interface, settings)
    return plain(measures)
