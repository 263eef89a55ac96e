"""How large a rerun is: its months, and the grids of its searches."""

from dataclasses import dataclass

from rawmill_gym.baselines.scoring import FITTING_SEED
from rawmill_gym.envs.rollout import MAX_MONTHS, Suite
from rawmill_gym.envs.tracks import TRACK_MONTHS
from rawmill_gym.study.month_set import MonthSet
from rawmill_gym.support.errors import InputError, check_integer

STUDY_MONTHS = 20
PUBLISHED = {
    "taps": 2,
    "forgetting": 0.975,
    "predictions": 13,
    "moves": 4,
    "move_factors": 5.0,
    "retuned_gains": 1.0,
    "retuned_moves": 1.0,
}
"""The study's own choice on each axis of a search."""

_SHORTEST_MONTH = 50  # DMC takes over after 41 hours


@dataclass(frozen=True)
class Design:
    """The defaults are the full rerun, with every grid point of the study.

    Attributes:
        training_months: those of every search.
        evaluation_months: those of every verdict.
        move_factors: on the move weights (1, 5).
        retuned_gains, retuned_moves: the factors that retuning at another period tries, on the
            PID's gains and on the DMC's move weights.
    """

    training_months: int = STUDY_MONTHS
    evaluation_months: int = TRACK_MONTHS
    hours: int = 400
    taps: tuple[int, ...] = (1, 2, 3, 4, 5)
    forgetting: tuple[float, ...] = tuple(step / 1000 for step in range(950, 991, 5))
    predictions: tuple[int, ...] = tuple(range(7, 16))
    moves: tuple[int, ...] = tuple(range(3, 9))
    move_factors: tuple[float, ...] = tuple(step / 2 for step in range(17))
    retuned_gains: tuple[float, ...] = (0.5, 0.7, 0.85, 1.0, 1.2, 1.4, 2.0)
    retuned_moves: tuple[float, ...] = (0.0, 1 / 256, 1 / 64, 1 / 16, 1 / 4, 1.0, 4.0)

    def __post_init__(self) -> None:
        check_integer("training_months", self.training_months, 1, MAX_MONTHS)
        check_integer("evaluation_months", self.evaluation_months, 2, MAX_MONTHS)
        check_integer("hours", self.hours, _SHORTEST_MONTH)
        for name, value in PUBLISHED.items():
            vars(self)[name] = grid = tuple(getattr(self, name))
            if value not in grid:
                raise InputError(f"{name} must include the study's own choice, {value}.")

    @property
    def horizons(self) -> list[tuple[int, int]]:
        """Every pair of p predictions and m moves with m <= p."""
        return [(p, m) for p in self.predictions for m in self.moves if m <= p]

    def training(self, scenario: str = "standard", sample_hours: float = 1.0) -> MonthSet:
        suite = Suite(self.training_months, FITTING_SEED, training=True)
        return MonthSet(suite, self.hours, scenario, sample_hours)

    def evaluation(self, scenario: str = "standard", sample_hours: float = 1.0) -> MonthSet:
        return MonthSet(Suite(self.evaluation_months), self.hours, scenario, sample_hours)


FULL = Design()
QUICK = Design(
    training_months=4,
    evaluation_months=STUDY_MONTHS,
    hours=100,
    taps=(1, 2, 5),
    forgetting=(0.95, 0.975, 0.99),
    predictions=(7, 13),
    moves=(4, 8),
    move_factors=(0.0, 2.0, 5.0, 8.0),
    retuned_gains=(0.85, 1.0),
    retuned_moves=(1 / 64, 1 / 4, 1.0),
)
