"""The error for bad input, and the checks that raise it."""

import difflib
import importlib
import math
from collections.abc import Callable, Collection, Iterable
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np

from rawmill_gym.support.types import Numbers, Pair

COUNT_WORDS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight")


class InputError(ValueError):
    """A value or file that cannot be used. The message names it and says what is allowed."""


class KeywordError(InputError, TypeError):
    """An unknown keyword, which Python callers expect to be a `TypeError`."""


class MissingExtraError(InputError, ImportError):
    """A feature needs a package that is not installed."""


def describe_unknown(kind: str, value: object, allowed: Collection[str]) -> str:
    """Say that `value` is no known `kind`, suggest the nearest and list them all."""
    nearest = difflib.get_close_matches(str(value).lower(), allowed, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return f"Unknown {kind} {value!r}.{hint} Allowed: {', '.join(allowed)}."


def check_choice(kind: str, value: object, allowed: Collection[str]) -> str:
    """Return `value` if it is one of the `allowed` names."""
    if not isinstance(value, str) or value not in allowed:
        raise InputError(describe_unknown(kind, value, allowed))
    return value


def check_keywords(given: Iterable[str], allowed: Collection[str], kind: str = "keyword") -> None:
    """Refuse the first of the `given` keywords that is not allowed."""
    for keyword in given:
        if keyword not in allowed:
            raise KeywordError(describe_unknown(kind, keyword, allowed))


def check_integer(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """Return `value` if it is a whole number in `low..high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"from {low:,} to {high:,}" if high < math.inf else f"of at least {low:,}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def check_number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, positive: bool = False
) -> float:
    """Return `value` if it is a finite number in `low..high`, and above 0 if `positive`."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if is_number and abs(value) < 1e300 and low <= value <= high and (value > 0 or not positive):
        return float(value)
    bounds = ["above 0"] if positive else []
    bounds += [f"at least {low:,.10g}"] if low > -math.inf else []
    bounds += [f"at most {high:,.10g}"] if high < math.inf else []
    span = ", " + " and ".join(bounds) if bounds else ""
    raise InputError(f"{name} must be a finite number{span}, not {value!r}.")


def check_numbers(
    name: str,
    value: Any,
    count: int | range,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    positive: bool = False,
) -> Numbers:
    """Return `value` as so many numbers, each checked by `check_number`."""
    counts = count if isinstance(count, range) else [count]
    try:
        numbers = tuple(value)
    except TypeError:
        numbers = ()
    if len(numbers) not in counts:
        wanted = " or ".join(COUNT_WORDS[each] for each in counts)
        raise InputError(f"{name} must be {wanted} numbers, not {value!r}.")
    return tuple(check_number(name, number, low, high, positive=positive) for number in numbers)


def check_pair(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, positive: bool = False
) -> Pair:
    first, second = check_numbers(name, value, 2, low, high, positive=positive)
    return first, second


def check_like(name: str, value: Any, example: Any, check: Callable[[str, Any], Any]) -> Any:
    """Return `value` as one number or a tuple of them, like `example`, each passed by `check`."""
    numbers = np.array(value, dtype=object)
    if numbers.shape != np.shape(example):
        raise InputError(f"{name} must be like {example}, not {value!r}.")
    checked = tuple(check(name, number) for number in numbers.ravel())
    return checked if numbers.ndim else checked[0]


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module that only an extra installs, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module}, which comes with the '{extra}' extra. "
            f'In a checkout of rawmill-gym, run: pip install ".[{extra}]". Elsewhere, run: '
            f'pip install "rawmill-gym[{extra}]"'
        ) from error
