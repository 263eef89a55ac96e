"""Controller settings that check themselves and say which of them tuning may vary."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from rawmill_gym.envs.interface import Interface
from rawmill_gym.process.table.generated import STANDARD
from rawmill_gym.support.errors import InputError, check_integer, check_like, check_number
from rawmill_gym.support.types import Numbers

STUDY_MILL = Interface(STANDARD)


def setting(
    default: Any,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    tune: Any = None,
    tune_if: Callable[[Interface], bool] | None = None,
) -> Any:
    """A field whose numbers must lie in `low..high`.

    `tune` is "factor" for a setting that tuning multiplies, or, for one that it adds to, the size
    of a sensible step, shaped like the default. `tune_if` limits tuning to envs where it matters.
    """
    metadata = {"low": low, "high": high, "tune": tune, "tune_if": tune_if}
    return field(default=default, metadata=metadata)


def observing(signal: str) -> Callable[[Interface], bool]:
    """A `tune_if` for a setting that acts only where this signal is observed."""
    return lambda interface: signal in interface.observe


@dataclass(frozen=True)
class ControllerSettings:
    """Base of all settings. A field whose default is a tuple has a value for each modulus.

    Where such a value is a feed's, a spare feed takes that of the modulus which it serves.
    """

    def __post_init__(self) -> None:
        for item in fields(self):
            if not item.metadata:
                continue
            kind: Any = check_integer if isinstance(item.default, int) else check_number
            check = functools.partial(kind, low=item.metadata["low"], high=item.metadata["high"])
            value, example = getattr(self, item.name), item.default
            if isinstance(example, tuple) and np.array(value, dtype=object).shape == (3,):
                example = (*example, example[-1])
            vars(self)[item.name] = check_like(item.name, value, example, check)

    def with_loops(self, moduli: int) -> Self:
        """For so many moduli. AM starts out like SM."""
        changes = {name: (*each, each[-1])[:moduli] for name, each in self._by_modulus().items()}
        return replace(self, **changes)

    def carried(self, made_for: Interface, interface: Interface) -> Self:
        """As they suit another plant than the one that they were `made_for`."""
        return self.with_loops(len(interface.specification.moduli))

    def fitted(self, interface: Interface, made_for: Interface = STUDY_MILL) -> Self:
        """As they are on the study's feeders, where they are published; elsewhere `carried`."""
        is_study = interface.specification.is_study and made_for.specification.is_study
        return self if is_study else self.carried(made_for, interface)

    def check_loops(self, interface: Interface) -> None:
        labels = interface.specification.labels
        for name, values in self._by_modulus().items():
            if len(values) != len(labels):
                raise InputError(
                    f"The setting {name} has {len(values)} values, but this plant holds "
                    f"{', '.join(labels)}. Give one for each, or tune on this plant."
                )

    def _by_modulus(self) -> dict[str, Numbers]:
        names = (item.name for item in fields(self) if isinstance(item.default, tuple))
        return {name: getattr(self, name) for name in names}
