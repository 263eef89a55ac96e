"""Where a plant settles, how to pair and tune its loops, and how wrong its model may be."""

from rawmill_gym.control.analysis.applicability import Applicability
from rawmill_gym.control.analysis.first_order import FirstOrderLag, cohen_coon
from rawmill_gym.control.analysis.lag_matrix import LagMatrix
from rawmill_gym.control.analysis.linear import LinearModel, OperatingPoint
from rawmill_gym.control.analysis.margins import loop_margins
from rawmill_gym.control.analysis.nonlinear import ContinuousPlant
from rawmill_gym.control.analysis.pairing import pair_loops, relative_gain_array

__all__ = [
    "Applicability",
    "ContinuousPlant",
    "FirstOrderLag",
    "LagMatrix",
    "LinearModel",
    "OperatingPoint",
    "cohen_coon",
    "loop_margins",
    "pair_loops",
    "relative_gain_array",
]
