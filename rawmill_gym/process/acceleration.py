"""When the compiled loops are worth loading.

That takes about a second, and compiling them, once a machine, several more.
"""

import functools
import importlib
from typing import Any

COMPILED_FROM_MONTHS = 1024
_COMPILED_FROM_MONTHS_IN_THE_LONG_RUN = 16
STEPS_OF_A_LONG_RUN = 10_000  # a small batch saves about 0.1 ms a step


def is_worth_compiling(months: int, is_long_run: bool) -> bool:
    least = _COMPILED_FROM_MONTHS_IN_THE_LONG_RUN if is_long_run else COMPILED_FROM_MONTHS
    return months >= least and compiled_module("compiled") is not None


@functools.cache
def compiled_module(name: str) -> Any:
    """A module of `process` that needs Numba, or None."""
    try:
        return importlib.import_module(f"{__package__}.{name}")
    except ImportError:  # Numba lags behind new releases of Python and NumPy
        return None
