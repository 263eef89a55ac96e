"""What the predictive controllers of the mill share."""

import numpy as np
from numpy.typing import ArrayLike

from rawmill_gym.control import Limits
from rawmill_gym.control.planner import Plan
from rawmill_gym.control.responses import held_response
from rawmill_gym.process.silo import blend
from rawmill_gym.process.specification import Specification
from rawmill_gym.support.types import Array


def feed_limits(specification: Specification) -> Limits:
    """The feeders' limits, as hard limits on every planned move."""
    return Limits(input_low=specification.feed_low, input_high=specification.feed_high)


def next_feeds(plan: Plan, last_feeds: Array) -> Array:
    """The feeds after a plan's first move, (batch, feeds); NaN where its solve failed."""
    return np.where(plan.failed[:, None], np.nan, last_feeds + plan.moves[:, 0])


def free_response(pulse: Array, past_feeds: Array, moduli: ArrayLike, horizon: int) -> Array:
    """The next moduli if the feed is held and the gap between measurement and model stays."""
    modelled = held_response(pulse, past_feeds, horizon)
    return modelled[:, 1:] + (moduli - modelled[:, 0])[:, None]


def remember(past: Array, newest: Array) -> Array:
    """Push `newest` (batch, size) onto the front of `past` (batch, lags, size)."""
    return np.concatenate([newest[:, None], past[:, :-1]], axis=1)


def through_silo(inflow: Array, content: ArrayLike, renewal: float) -> Array:
    """The silo's outflow (batch, periods, ...) for this inflow, starting from `content`."""
    outflow = np.empty_like(inflow)
    for period in range(inflow.shape[1]):
        outflow[:, period] = content = blend(content, inflow[:, period], renewal)
    return outflow
