"""The study's DMC, on pulse responses that it identifies while it controls."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rawmill_gym.baselines.controller import Controller, select
from rawmill_gym.baselines.pid import PIDLoops, PIDSettings
from rawmill_gym.baselines.predictive import feed_limits, free_response, next_feeds
from rawmill_gym.baselines.settings import ControllerSettings, setting
from rawmill_gym.control import Limits, MoveProblem, Planner
from rawmill_gym.control.least_squares import start_recursion, update_recursion
from rawmill_gym.control.responses import step_from_pulse
from rawmill_gym.envs.interface import Interface, Readings
from rawmill_gym.support.types import Array, Mask, Numbers


@dataclass(frozen=True)
class AdaptiveDMCSettings(ControllerSettings):
    """The defaults are the study's.

    Attributes:
        taps: the length n of the identified pulse responses.
        pid_periods: for how many periods `pid` acts while the first data come in.
        constrained: whether the feed limits are part of the optimisation.
        The others are those of `rawmill_gym.control.MoveProblem`.
    """

    taps: int = setting(2, 1, 50)
    forgetting: float = setting(0.975, 0.5, 1.0)
    pid_periods: int = setting(41, 7)
    prediction_horizon: int = 13
    control_horizon: int = 4
    output_weights: Numbers = setting((1.0, 40.0), 0)
    move_weights: Numbers = setting((5.0, 25.0), 0)
    constrained: bool = False
    solver: str = "daqp"
    constraints: Callable[..., Any] | None = None


class Fit(NamedTuple):
    """One modulus's model: a constant, then the taps of each feed that acts on it."""

    gram: Array
    moment: Array
    coefficients: Array
    covariance: Array


class AdaptiveDMC(Controller[tuple[Fit, ...]]):
    """Each modulus is modelled on all feeds, but on the study's feeders LSF on limestone alone.

    Least squares fits the models when `pid` hands over; from then on recursive least squares
    follows the plant.
    """

    def __init__(self, interface: Interface, settings: AdaptiveDMCSettings) -> None:
        super().__init__(interface, lags_needed=max(3, settings.taps))
        self.settings = settings
        self._opening = PIDSettings().fitted(interface)
        self._pid = PIDLoops(interface, self._opening)
        problem = MoveProblem(
            settings.prediction_horizon,
            settings.control_horizon,
            settings.output_weights,
            np.array(settings.move_weights)[interface.served],
            feed_limits(interface.specification) if settings.constrained else Limits(),
            settings.solver,
            settings.constraints,
        )
        self._planner = Planner(problem, *np.shape(interface.scenario.nominal.gains))

    def start(self, readings: Readings) -> tuple[Fit, ...]:
        fits = []
        for batch, size in (regressors.shape for regressors in self.regressors(readings)):
            square, vector = np.zeros((batch, size, size)), np.zeros((batch, size))
            fits.append(Fit(square, vector, vector, square))
        return tuple(fits)

    def decide(
        self, readings: Readings, period: Array, memory: tuple[Fit, ...]
    ) -> tuple[Array, tuple[Fit, ...]]:
        fits = self.identify(readings, period, memory)
        feeds, _ = self._pid.decide(readings, period, self._pid.start(readings))
        planning = (period >= self.settings.pid_periods) & readings.fresh
        if planning.any():
            pulse = self.pulse_response(fits)[planning]
            past_feeds = readings.feeds[planning, : pulse.shape[1]]
            horizon = self.settings.prediction_horizon
            plan = self._planner.plan(
                step_from_pulse(pulse, horizon),
                free_response(pulse, past_feeds, readings.moduli[planning, 0], horizon),
                np.repeat(self.interface.targets(readings)[planning, None], horizon, axis=1),
                past_feeds[:, 0],
            )
            feeds[planning] = next_feeds(plan, past_feeds[:, 0])
        return feeds, fits

    def regressors(self, readings: Readings) -> tuple[Array, ...]:
        """What each modulus's newest result is regressed on, (batch, 1 + n x its feeds)."""
        taps, specification = self.settings.taps, self.interface.specification
        # Centring changes only the constant, and keeps the fit well conditioned.
        feeds = readings.feeds[:, :taps] - self.interface.scenario.nominal.feeds
        columns = np.hstack([np.ones((len(feeds), 1)), *np.moveaxis(feeds, -1, 0)])
        lime = columns[:, : 1 + taps] if specification.is_study else columns
        return lime, *[columns] * (len(specification.moduli) - 1)

    def identify(self, readings: Readings, period: Array, fits: tuple[Fit, ...]) -> tuple[Fit, ...]:
        """The fits after the newest result."""
        moduli = readings.moduli[:, 0] - self.interface.specification.targets
        data = zip(fits, self.regressors(readings), moduli.T, strict=True)
        return tuple(self._refit(*parts, period, readings.fresh) for parts in data)

    def pulse_response(self, fits: tuple[Fit, ...]) -> Array:
        """The identified model, (batch, taps, moduli, feeds)."""
        batch, size = fits[-1].coefficients.shape
        taps = np.zeros((batch, len(fits), size - 1))
        for modulus, fit in enumerate(fits):
            taps[:, modulus, : fit.coefficients.shape[1] - 1] = fit.coefficients[:, 1:]
        return taps.reshape(batch, len(fits), self.interface.action_size, -1).transpose(0, 3, 1, 2)

    def _refit(self, fit: Fit, regressors: Array, output: Array, period: Array, fresh: Mask) -> Fit:
        gram, moment, *model = fit
        handover = self.settings.pid_periods
        collecting = fresh & (period >= self._opening.held_periods) & (period <= handover)
        if collecting.any():
            counted = regressors * collecting[:, None]
            gram = gram + counted[:, :, None] * counted[:, None, :]
            moment = moment + counted * output[:, None]
        if (following := fresh & (period > handover)).any():
            updated = update_recursion(*fit[2:], regressors, output, self.settings.forgetting)
            model = select(following, updated, tuple(model))
        if (starting := period == handover).any():
            model = select(starting, start_recursion(gram, moment), tuple(model))
        return Fit(gram, moment, *model)
