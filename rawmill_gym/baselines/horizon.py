"""The horizons and weights of the well-scaled predictive controllers, and their planning step."""

import math
from dataclasses import dataclass

import numpy as np

from rawmill_gym.baselines.predictive import feed_limits, next_feeds, through_silo
from rawmill_gym.baselines.settings import ControllerSettings, setting
from rawmill_gym.control import MoveProblem, Planner
from rawmill_gym.control.move_problem import MAX_MOVES, MAX_PREDICTIONS
from rawmill_gym.control.planner import FixedModel
from rawmill_gym.control.responses import step_from_pulse
from rawmill_gym.envs.interface import Interface, Readings
from rawmill_gym.process.silo import silo_renewal
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array, Numbers


@dataclass(frozen=True)
class HorizonSettings(ControllerSettings):
    """Errors count in half widths of their bands, so that all moduli weigh the same.

    Attributes:
        prediction_hours: how far ahead errors count; at least twice the mill's mean delay.
        control_horizon: how many moves are planned.
        move_weights: the cost of each loop's move, measured by the half bands that it would
            shift its modulus in the end.
        predict_silo: whether the errors are those of the silo's outflow, which must be observed.
        error_weights: factors on each loop's cost, which say what gives way when feeds saturate.
    """

    prediction_hours: float = setting(8.0, 1, 200)
    control_horizon: int = setting(4, 1, MAX_MOVES)
    move_weights: Numbers = setting((0.5, 0.5), 1e-6, 1e6, tune="factor")
    predict_silo: bool = False
    solver: str = "daqp"
    error_weights: Numbers = setting((1.0, 1.0), 1e-6, 1e6)

    def check_fits(self, interface: Interface) -> None:
        """Refuse to aim at a silo that is not observed."""
        if self.predict_silo and "silo" not in interface.observe:
            raise InputError("These settings predict the silo: make the env with observe=['silo'].")

    def move_problem(self, interface: Interface) -> MoveProblem:
        """The optimisation in plant units, with the feed limits."""
        bands, weights = (
            np.array(interface.specification.bands),
            np.multiply(self.move_weights, self.error_weights),
        )
        arrival = interface.scenario.nominal.mean_delays.max()
        hours = max(self.prediction_hours, 2 * (arrival + interface.specification.lab_delay_hours))
        predictions = min(math.ceil(hours / interface.sample_hours), MAX_PREDICTIONS)
        return MoveProblem(
            predictions,
            min(self.control_horizon, predictions),
            self.error_weights / bands**2,
            # The floor keeps the problem well posed for a table in which a feed has no effect.
            np.maximum(weights[interface.served] * interface.feed_effects**2, 1e-9),
            feed_limits(interface.specification),
            self.solver,
        )


class Horizon:
    """Plans the next feeds from a prediction of the mill's outflow, aiming at it or at the silo."""

    def __init__(self, interface: Interface, settings: HorizonSettings) -> None:
        settings.check_fits(interface)
        self._planner = Planner(
            settings.move_problem(interface), *np.shape(interface.scenario.nominal.gains)
        )
        self._predict_silo = settings.predict_silo
        self._interface = interface
        self._renewal = silo_renewal(interface.sample_hours, interface.specification.silo_hours)
        self.periods = self._planner.problem.prediction_horizon

    def steps(self, pulse: Array) -> Array:
        """The step response of what is aimed at, from `pulse` (batch, taps, moduli, feeds)."""
        steps = step_from_pulse(pulse, self.periods)
        return through_silo(steps, 0.0, self._renewal) if self._predict_silo else steps

    def fix(self, pulse: Array) -> FixedModel:
        """One pulse response (taps, moduli, feeds) for all months and periods."""
        return self._planner.fix(self.steps(pulse[None])[0])

    def feeds(
        self,
        model: Array | FixedModel,
        outflow: Array,
        readings: Readings,
        units: Array | None = None,
    ) -> Array:
        """The next feeds, given the mill's `outflow` (batch, periods, moduli) if they were held.

        `units` (batch, moduli) are those of a `model` whose moduli have been divided by them.
        """
        if self._predict_silo:
            outflow = through_silo(outflow, readings.silo, self._renewal)
        last_feeds = readings.feeds[:, 0]
        targets = np.broadcast_to(self._interface.targets(readings)[:, None], outflow.shape)
        if units is not None:
            outflow = targets + (outflow - targets) / units[:, None]
        return next_feeds(self._planner.plan(model, outflow, targets, last_feeds), last_feeds)
