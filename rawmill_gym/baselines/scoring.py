"""The score of a policy on a fixed set of training months, for tuning and for choosing."""

from rawmill_gym.baselines.catalog import reference_settings
from rawmill_gym.baselines.pid import PIDLoops
from rawmill_gym.envs.rollout import Policy, Rollout, Suite, run_months
from rawmill_gym.envs.tracks import Track
from rawmill_gym.process.metrics import relative_score
from rawmill_gym.support.types import Array

# Training seeds from here on are set aside. Tuning fits on the first range, and the second
# chooses between candidates and checkpoints.
FITTING_SEED = 2**40
VALIDATION_SEED = 2**41
VALIDATION_MONTHS = 128  # for agents


class TrainingMonths:
    """`count` training months from seed `first` on. `pid` is the track's reference on them."""

    def __init__(self, track: Track, first: int, count: int) -> None:
        self.track = track
        self.suite = Suite(count, first, training=True)
        self.envs = track.make(count)
        reference = track.changed(history=3).make(count)
        pid = PIDLoops(reference.settings.interface, reference_settings(track))
        self.pid = run_months(reference, pid, self.suite)

    def run(self, policy: Policy) -> Rollout:
        """Run a policy that was made for `envs`."""
        return run_months(self.envs, policy, self.suite)

    def scores_of(self, rollout: Rollout) -> Array:
        """The score in each month."""
        return relative_score(
            rollout.metrics[self.track.scored], self.pid.metrics[self.track.scored]
        )

    def scores(self, policy: Policy) -> Array:
        return self.scores_of(self.run(policy))
