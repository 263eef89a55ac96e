"""The base of a user's controller that works in plant units."""

import inspect
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from rawmill_gym.envs.base import action_array
from rawmill_gym.envs.interface import Interface
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.types import Array


class PlantController(ABC):
    """Subclass it and write `control`. Each month gets its own copy, so keep any state on `self`.

    Give the class, or an instance, to `evaluate` or `make_policy`, or as `file.py:name` to a
    command. These attributes are set before `start` and `control` are called:

    Attributes:
        lsf_target, sm_target: the plant's present set points; also `am_target`, if AM is held.
        sample_hours: the time between calls.
        signals: the track's further readings by name, such as `silo_lsf` or `am`, in plant units.

    >>> class Integral(PlantController):
    ...     def control(self, lsf, sm, limestone, additive):
    ...         lsf_error, sm_error = lsf - self.lsf_target, sm - self.sm_target
    ...         return limestone - 0.12 * lsf_error, additive + 0.65 * sm_error
    >>> import rawmill_gym
    >>> rawmill_gym.evaluate(Integral, months=2).score < 1.1
    True
    """

    lsf_target: float
    sm_target: float
    sample_hours: float
    signals: dict[str, float]

    def start(self) -> None:  # noqa: B027
        """Set up the state, at the start of a month."""

    @abstractmethod
    def control(self, lsf: float, sm: float, limestone: float, additive: float) -> Any:
        """The next % of limestone and of additive, which are then held within their limits.

        It gets the newest laboratory result, and the % that were fed while that was sampled. On
        a plant with other feeders, write it with their moduli and then their feeds as arguments.
        """


def _check_arguments(controller: PlantController, names: tuple[str, ...]) -> None:
    try:
        inspect.signature(controller.control).bind(*names)
    except TypeError:
        raise InputError(f"On this plant, control() gets {', '.join(names)}.") from None


class InPlantUnits:
    """A `PlantController` as a function from an observation to an action, for one month."""

    def __init__(self, controller: PlantController, interface: Interface) -> None:
        self._controller, self._interface, self._has_started = controller, interface, False
        specification = interface.specification
        _check_arguments(controller, (*specification.moduli, *specification.feeds))
        told = dict(zip(specification.target_keys, specification.targets, strict=True))
        # A set point of the user's own stands.
        self._followed = [name for name in told if not hasattr(controller, name)]
        for name, value in (told | {"sample_hours": interface.sample_hours}).items():
            if not hasattr(controller, name):
                setattr(controller, name, value)

    def __call__(self, observation: Array) -> Array:
        controller, readings = self._controller, self._interface.read(observation[None])
        controller.signals = {key: float(value[0]) for key, value in readings.signals.items()}
        for name in controller.signals.keys() & self._followed:
            setattr(controller, name, controller.signals[name])
        is_first, self._has_started = not self._has_started, True
        if is_first:
            controller.start()
        last_feeds = readings.feeds[:, 0]
        asked = controller.control(*readings.moduli[0, 0].tolist(), *last_feeds[0].tolist())
        feeds = action_array(asked, (self._interface.action_size,))
        if not np.isfinite(feeds).all():
            raise InputError(f"The feeds must be finite, not {feeds}.")
        if is_first and np.abs(feeds).sum() <= 1 < last_feeds.sum():  # fractions, or changes
            raise InputError(f"control() gave {feeds}. It must give the feeds themselves, in %.")
        return self._interface.action_for(feeds[None], last_feeds)[0]
