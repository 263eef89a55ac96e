"""Which feed serves which modulus."""

import contextlib
import itertools

import numpy as np

from rawmill_gym.process.plant import Scenario
from rawmill_gym.support.errors import InputError


def pair_feeds(scenario: Scenario) -> tuple[int, ...]:
    """For each modulus, the place of its feed, by the relative gain array of the nominal gains.

    Of more feeds than moduli, it takes those that between their limits reach the most mixes.
    """
    specification, gains = scenario.specification, np.array(scenario.nominal.gains)
    if specification.is_study:
        return (0, 1)
    from rawmill_gym.control.analysis import pair_loops  # slow to import

    reach = gains * np.subtract(specification.feed_high, specification.feed_low)
    choices = itertools.combinations(range(gains.shape[1]), len(gains))
    for feeds in sorted(choices, key=lambda feeds: -abs(np.linalg.det(reach[:, feeds]))):
        with contextlib.suppress(InputError):
            return tuple(feeds[place] for place in pair_loops(gains[:, feeds]))
    raise InputError(
        "No choice of these feeds can be paired with the moduli: their effects are too alike."
    )
