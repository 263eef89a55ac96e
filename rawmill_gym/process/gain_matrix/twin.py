"""The twin of a mill with any feeders."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rawmill_gym.process.arithmetic import Arithmetic
from rawmill_gym.process.gain_matrix.law import MatrixLaw, least_moves
from rawmill_gym.process.gain_matrix.mill import MatrixMill
from rawmill_gym.process.plant import NominalModel
from rawmill_gym.process.response import most_taps
from rawmill_gym.process.streams import FARTHEST_DRAW, Months
from rawmill_gym.process.twin import AnyTwin
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Numbers


@dataclass(frozen=True, kw_only=True)
class MatrixTwin(AnyTwin):
    """Each feeder acts on each modulus."""

    VERSION, LAW = 2, MatrixLaw

    law: MatrixLaw

    def __post_init__(self) -> None:
        super().__post_init__()
        specification = self.specification
        if np.shape(self.law.gains) != (len(specification.moduli), len(specification.feeds)):
            raise InputError(
                f"gains must have a row for each of {', '.join(specification.labels)}, and in it a "
                f"number for each of {', '.join(specification.feeds)}."
            )

    @property
    def nominal(self) -> NominalModel:
        law = self.law
        return NominalModel(law.gains, law.time_constants, law.dead_times, law.feeds)

    def start(
        self, months: Months, periods: int, sample_hours: float, arithmetic: Arithmetic
    ) -> MatrixMill:
        return MatrixMill(self, self.law, months, periods, sample_hours, arithmetic)

    def memory_periods(self, sample_hours: float) -> int:
        law, mismatch = self.law, self.mismatch
        stretch = math.exp(FARTHEST_DRAW * law.lag_uncertainty)
        lag = stretch * max(law.time_constants) * mismatch.time_constant
        dead_time = stretch * max(law.dead_times) * mismatch.dead_time
        return most_taps(lag, dead_time + self.specification.lab_delay_hours, sample_hours)

    def aimed_at(self, targets: Numbers) -> Self:
        law, specification = self.law, self.specification
        shifts = np.subtract(targets, specification.targets)
        feeds = law.feeds + least_moves(np.array(law.gains), shifts, specification)
        within = feeds.clip(specification.feed_low, specification.feed_high)
        if (abs(feeds - within) > 0.01).any():
            place = abs(feeds - within).argmax()
            raise InputError(
                f"The targets {targets} need {feeds[place]:.2f} % of {specification.feeds[place]}, "
                f"outside its limits. Give {', '.join(specification.labels)} in this order."
            )
        return replace(super().aimed_at(targets), law=replace(law, feeds=tuple(within.tolist())))

    def with_mill(self, mill: Any) -> Self:
        raise InputError(
            "A twin with a gain matrix takes no mill's parameters. Edit the law in its file."
        )
