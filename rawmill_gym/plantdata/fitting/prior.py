"""What is believed of a mill before its log is fitted. All of it is assumed, and held loosely."""

from typing import NamedTuple

import numpy as np

from rawmill_gym.process.oxide.chemistry import LSF
from rawmill_gym.support.types import Array

# CaO, SiO2, Al2O3 and Fe2O3 in mass %. They are not those of the package's simulated plants.
LIMESTONE = np.array([51.5, 4.0, 1.0, 0.5])
IRON_ADDITIVE = np.array([2.0, 10.0, 15.0, 55.0])
SAND = np.array([1.0, 90.0, 3.0, 1.0])
MEAL_OXIDES = 62.5
MEAL_ALUMINA_MODULUS = 1.5
_LEAST_CLAY = 0.1

GAIN_SPREAD = 0.4  # of the logarithm: 19 plants in 20 are within a factor of 2.2
SIDE_GAIN_SPREADS = (3.0, 0.2)  # LSF and SM per % of a further feeder, about a centre of 0
MEAN_DELAY_HOURS, MEAN_DELAY_SPREAD = 0.75, 0.8
LAG_SHARE_SPREAD = 1.5  # of the logit of the time constants' share in the mean delay
NOISE_HOURS, NOISE_HOURS_SPREAD = (168.0, 8.0, 0.5), 1.0
NOISE_SIZE_SPREAD = 2.0


class BalanceGains(NamedTuple):
    """Per % of a feed, clay making way."""

    limestone_to_lsf: float
    limestone_to_sm: float
    additive_to_sm: float


def balance_gains(moduli: Array, feeds: Array, additive: Array = IRON_ADDITIVE) -> BalanceGains:
    """The gains by the mass balance, at a log's typical LSF and SM and typical feeds in %.

    The moduli give the meal's oxides. With an ordinary limestone and additive, the clay is what
    it takes to make that meal from those feeds.
    """
    lsf, sm = moduli
    alumina, iron = MEAL_ALUMINA_MODULUS, 1.0
    silica = sm * (alumina + iron)
    lime = lsf / 100 * (2.8 * silica + 1.18 * alumina + 0.65 * iron)
    meal = np.array([lime, silica, alumina, iron]) * MEAL_OXIDES / (lime + silica + alumina + iron)
    materials, shares = np.array([LIMESTONE, additive]), feeds / 100
    shares = shares * min(1.0, (1 - _LEAST_CLAY) / shares.sum())
    clay = (meal - shares @ materials) / (1 - shares.sum())
    gains = LSF.jacobian(meal) @ (materials - clay).T / 100
    return BalanceGains(float(gains[0, 0]), float(gains[1, 0]), float(gains[1, 1]))
