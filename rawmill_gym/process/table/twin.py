"""The twin of a mill with two feeds: generated months with its gains, drift, targets and limits."""

from dataclasses import dataclass, field

import numpy as np

from rawmill_gym.process.table.drift_law import DriftLaw
from rawmill_gym.process.table.generated import STANDARD, GeneratedScenario
from rawmill_gym.process.twin import AnyTwin
from rawmill_gym.support.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Twin(AnyTwin, GeneratedScenario):
    """Limestone serves LSF and the additive SM, as on the study's mill."""

    VERSION, LAW = 1, DriftLaw

    law: DriftLaw = field(default_factory=DriftLaw)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.specification.is_study:
            raise InputError("A twin of version 1 has the feeds limestone and additive only.")
        kg_lsf, kg_add, kg_clay = self.law.gains
        if kg_lsf == 0 or kg_add == kg_clay:
            raise InputError(f"With gains {self.law.gains}, one of the feeds has no effect.")

    @property
    def reverses_pid(self) -> bool:
        return bool(
            (np.diagonal(self.nominal.gains) * np.diagonal(STANDARD.nominal.gains) < 0).any()
        )
