"""Results that repeat more than chance allows, as when an analyser or its link has frozen."""

import math

import numpy as np

from rawmill_gym.plantdata.advising.plant import Plant
from rawmill_gym.plantdata.advising.slips import usual_change
from rawmill_gym.plantdata.log import Log
from rawmill_gym.plantdata.reading.repeats import resolution
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array

_LEAST_CHANCE = 0.002
_FEWEST_FOR_SHARE = 24


def check_not_frozen(log: Log, plant: Plant) -> None:
    """Refuse a last result that repeats those before it. A policy would answer it once more.

    This is stricter than the reader, since a refusal costs only one move, and a twin knows the
    usual change where a short sheet does not.
    """
    results = log.moduli[log.analysed].T
    modelled = plant.usual_changes(log.sample_hours) if plant.is_known else (None, None)
    chance, frozen = 1.0, {}
    for label, values, model in zip(log.labels, results, modelled, strict=True):
        repeats = int(np.argmax(np.append(values[::-1] != values[-1], True))) - 1
        earlier = values[: len(values) - repeats]
        if repeats and (usual := usual_change(earlier) or model):
            chance *= _chance_of_repeat(earlier, usual) ** repeats
            frozen[label.name] = repeats + 1
    if len(frozen) == len(results) and log.am is not None:
        chance *= _chance_of_same_am(log.am[log.analysed], min(frozen.values()) - 1)
    if chance < _LEAST_CHANCE:
        what = " and ".join(f"the last {count} results of {name}" for name, count in frozen.items())
        raise InputError(
            f"No advice, as the last sample of {log.name} is unusable: up to row {log.rows[-1]}, "
            f"{what} are identical, so they may be frozen or copied. Keep the feeds as they are, "
            "and correct the row or wait for a new result."
        )


def _chance_of_same_am(am: Array, repeats: int) -> float:
    """1 unless AM repeats as well. Some plants analyse it seldom, and hold it in between."""
    earlier = am[:-repeats][np.isfinite(am[:-repeats])]
    if not (am[-repeats - 1 :] == am[-1]).all() or not (usual := usual_change(earlier, 3)):
        return 1.0
    return max(_chance_of_repeat(earlier, usual), float(np.mean(np.diff(earlier) == 0))) ** repeats


def _chance_of_repeat(values: Array, usual: float) -> float:
    """That of a normal change rounding to 0, or the log's own share of repeats if that is more."""
    by_rounding = math.erf(resolution(values) / (2 * usual * math.sqrt(2)))
    same = np.diff(values) == 0
    # An earlier freeze is one event, however long it lasted.
    events = int(np.sum(same[1:] & ~same[:-1]))
    return max(by_rounding, events / max(int(np.sum(~same)), _FEWEST_FOR_SHARE))
