"""When the compiled loops are worth loading.

That takes about a second, and compiling them, once a machine, several more.
"""

import functools
import importlib
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

COMPILED_FROM_MONTHS = 1024
_COMPILED_FROM_MONTHS_IN_THE_LONG_RUN = 16

_Method = TypeVar("_Method", bound=Callable[..., tuple[Any, ...]])
Programs: TypeAlias = dict[str, Any] | None
"""What an object has recorded of its `fused` methods; None if its months are not compiled."""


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


def fused(method: _Method) -> _Method:
    """Run a method as one compiled pass, if its object has `programs`: see `fusing.Program`.

    All that changes between calls must be among its arguments, and it must set nothing.
    """

    @functools.wraps(method)
    def run(self: Any, *arguments: Any) -> Any:
        if (programs := self.programs) is None:
            return method(self, *arguments)
        if (name := method.__name__) not in programs:
            bound = functools.partial(method, self)
            programs[name] = compiled_module("fusing").Program(bound, arguments)
        return programs[name](arguments)

    return cast(_Method, run)
