"""What is believed of a mill before its log is fitted. All of it is assumed, and held loosely."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from rawmill_gym.plantdata.log import Log
from rawmill_gym.process.oxide.chemistry import KH, LSF
from rawmill_gym.support.types import Array

# CaO, SiO2, Al2O3 and Fe2O3 in mass %. They are not those of the package's simulated plants.
LIMESTONE = np.array([51.5, 4.0, 1.0, 0.5])
IRON_ADDITIVE = np.array([2.0, 10.0, 15.0, 55.0])
SAND = np.array([1.0, 90.0, 3.0, 1.0])
MEAL_OXIDES = 62.5
MEAL_ALUMINA_MODULUS = 1.5
_LEAST_CLAY = 0.1
_CALCITE = np.array([56.0, 0.0, 0.0, 0.0])
# For each material: an ordinary analysis, each oxide's standard deviation, and that of the share
# by which the whole is richer or poorer in what is not calcite.
_MATERIALS = {
    "limestone": (LIMESTONE, (1, 2, 0.6, 0.4), 0.9),
    "clay": ((10, 52, 13, 5), (3, 6, 3.5, 2), 0.25),
    "sand": (SAND, (1.5, 7, 3, 1.2), 0.05),
    "iron": ((2, 12, 5, 66), (2, 8, 4, 15), 0.0),
    "bauxite": ((4, 8, 48, 18), (4, 6, 9, 10), 0.0),
    "ash": ((6, 50, 25, 7), (4, 7, 5, 3), 0.0),
    "additive": ((2, 37, 19, 28), (5, 40, 25, 32), 0.0),  # it may be sand, iron or bauxite
    "other": ((10, 52, 13, 5), (15, 25, 14, 20), 0.25),
}
_BALANCE_ERROR = 0.15  # of a gain, for the meal's own uncertainty and the curve of a ratio

GAIN_SPREAD = 0.4  # of the logarithm: 19 plants in 20 are within a factor of 2.2
SIDE_GAIN_SPREADS = (3.0, 0.2, 0.3)  # each modulus per % of a further feeder, about a centre of 0
CROSS_GAIN_SPREAD = 0.02  # of SM per % of limestone
SHARED_SPREADS = (0.02, 1.0)  # a later modulus's disturbance per unit of LSF's, and of SM's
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


def balance_matrix(log: Log, moduli: Array, feeds: Array) -> tuple[Array, Array]:
    """The gains of a log with every feeder, and their standard deviations, (moduli, feeds) each.

    Each material is an ordinary one of its kind, conditioned on these feeds in % giving these three
    moduli. That is a linear condition, and near that meal the gains are linear in the analyses too.
    """
    kinds = {
        each.name: each.role if each.role == "limestone" else each.material or each.role
        for each in log.feeders
    }
    materials = [_MATERIALS[kinds.get(name, "clay")] for name in (*log.feed_keys, log.rest)]
    analyses = np.concatenate([analysis for analysis, _, _ in materials]).astype(float)
    covariance = block_diag(
        *(
            np.diag(np.square(own)) + common**2 * np.outer(usual - _CALCITE, usual - _CALCITE)
            for usual, own, common in materials
        )
    )
    chemistry = KH if log.lime_name == "KH" else LSF
    mixing = np.kron(np.append(feeds, max(100 - feeds.sum(), 0)) / 100, np.eye(4))
    numerators, denominators = chemistry.ratios
    surplus = (numerators - moduli[:, None] * denominators) @ mixing
    correction = covariance @ surplus.T @ np.linalg.inv(surplus @ covariance @ surplus.T)
    analyses -= correction @ surplus @ analyses
    covariance -= correction @ surplus @ covariance
    exchanges = np.column_stack([np.eye(len(feeds)), -np.ones(len(feeds))]) / 100
    slopes = np.einsum("mo,fk->mfko", chemistry.jacobian(mixing @ analyses), exchanges)
    slopes = slopes.reshape(len(moduli), len(feeds), -1)
    gains = slopes @ analyses
    spreads = np.sqrt(np.einsum("mfa,ab,mfb->mf", slopes, covariance, slopes))
    return gains, np.hypot(spreads, _BALANCE_ERROR * gains)
