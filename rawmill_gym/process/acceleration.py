"""When the compiled loops are worth loading.

That takes about a second, and compiling them, once a machine, several more.
"""

import functools
import importlib
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

COMPILED_FROM_MONTHS = 1024
_COMPILED_FROM_MONTHS_IN_THE_LONG_RUN = 16

_Method = TypeVar("_Method", bound=Callable[..., tuple[Any, ...]])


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


@functools.lru_cache(maxsize=64)
def programs_for(*settings: Hashable) -> dict[str, Any]:
    """Where objects with equal `settings` keep the records of their `fused` methods.

    Recording takes as long as a dozen steps, so months share it.
    """
    return {}


def fused(method: _Method) -> _Method:
    """Run a method as one compiled pass, unless its object's `programs` is None.

    It must set nothing, and read only its arguments (see `fusing.Program`) and what follows from
    the settings of `programs_for`.
    """

    @functools.wraps(method)
    def run(self: Any, *arguments: Any) -> Any:
        if (programs := self.programs) is None:
            return method(self, *arguments)
        if (name := method.__qualname__) not in programs:
            bound = functools.partial(method, self)
            programs[name] = compiled_module("fusing").Program(bound, arguments)
        return programs[name](arguments)

    return cast(_Method, run)
