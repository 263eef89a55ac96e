"""What to expect of settings that were tuned on a twin, also at the edges of its uncertainty."""

import dataclasses
import math
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from rawmill_gym.baselines import catalog
from rawmill_gym.baselines.controller import Hold
from rawmill_gym.baselines.scoring import VALIDATION_SEED, TrainingMonths
from rawmill_gym.benchmark.scoring.tuning import Tuning
from rawmill_gym.envs.rollout import Rollout
from rawmill_gym.envs.tracks import Track
from rawmill_gym.process.gain_matrix.law import MatrixLaw
from rawmill_gym.process.metrics import Metrics
from rawmill_gym.process.plant import Mismatch
from rawmill_gym.process.twin import AnyTwin, scaled_law

EDGE_DEVIATIONS = 2.0
TOLERATED_SCORE = 1.02
TOLERATED_STD = 1.1  # times that with no control
_MONTHS_AT_AN_EDGE = 32


class Edge(NamedTuple):
    """The mean score where all gains and all lags are these factors of the twin's.

    `pid` may itself swing there, so `over_no_control` has each modulus's std over that with
    the feeds held.
    """

    gain: float
    lag: float
    score: float
    over_no_control: tuple[float, ...]

    @property
    def swings(self) -> bool:
        return max(self.over_no_control) > TOLERATED_STD

    @property
    def trails_pid(self) -> bool:
        return self.score > TOLERATED_SCORE


@dataclass(frozen=True)
class Outlook:
    """The metrics of the `tuned` settings, `pid` and `held` feeds, on months not tuned on."""

    tuned: Metrics
    pid: Metrics
    held: Metrics
    edges: tuple[Edge, ...]

    @property
    def holds(self) -> bool:
        """Whether the settings do about as well as `pid`, or better, and swing at no edge."""
        return not any(edge.trails_pid or edge.swings for edge in self.edges)


def look_ahead(tuning: Tuning, track: Track, twin: AnyTwin) -> Outlook:
    """Run the settings on the twin's own months, and then at each corner of its uncertainty."""

    def run(scenario: AnyTwin, count: int) -> tuple[TrainingMonths, Rollout, Metrics]:
        months = TrainingMonths(track.changed(scenario=scenario), VALIDATION_SEED, count)
        policy = catalog.make_baseline(tuning.policy, months.envs, tuning.settings)
        return months, months.run(policy), months.run(Hold(months.envs.settings.interface)).metrics

    law = twin.law
    certain = scaled_law(law, {"gain_uncertainty": 0.0, "lag_uncertainty": 0.0})
    own = law.gain_uncertainty[:2]
    if isinstance(law, MatrixLaw):
        shares = np.divide(law.gain_uncertainty, np.abs(law.gains).clip(1e-9))
        own = shares[:, track.settings().interface.pairing].diagonal().clip(max=1)
    spreads = max(own), law.lag_uncertainty
    factors = [
        [math.exp(side * EDGE_DEVIATIONS * spread) for side in (-1, 1)] for spread in spreads
    ]
    edges = []
    for gain, lag in product(*factors):
        edge = dataclasses.replace(twin, law=certain, mismatch=Mismatch(gain, lag, lag))
        months, rollout, held = run(edge, min(_MONTHS_AT_AN_EDGE, len(tuning.scores)))
        ratios = tuple(
            float(std.mean() / max(held["std"][key].mean(), 1e-12))
            for key, std in rollout.metrics["std"].items()
        )
        edges.append(Edge(gain, lag, float(months.scores_of(rollout).mean()), ratios))
    months, rollout, held = run(twin, len(tuning.scores))
    return Outlook(rollout.metrics, months.pid.metrics, held, tuple(edges))
