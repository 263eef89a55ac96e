"""Runs NumPy code on a batch in one compiled pass, where NumPy takes a pass for each operator.

The code runs once, on stand-ins that record its operators. One loop then applies that record to
a few hundred months at a time, which stay in the processor's cache. So a user's plant needs
nothing compiled of its own.
"""

import functools
from collections.abc import Callable
from operator import getitem
from typing import Any, TypeAlias

import numpy as np

from rawmill_gym.process.compiled import compiled, exp
from rawmill_gym.support.types import Array

_Path: TypeAlias = tuple[Any, ...]
"""The keys and places that lead to an array among the arguments."""

_LOAD, _STORE, _ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _MAXIMUM, _MINIMUM, _LESS, _EXP = range(10)
_CHUNK = 256
_NO_FRACTIONS = 1.5 * 2**52  # a float this large is a whole number
_INPUTS_IN_STEPS_OF = 48  # Numba compiles anew for each length of a tuple


class _Term:
    """A number for each month: what the operator `code` makes of terms and constants.

    Only loads and stores have a `row`, and only loads a `path`.
    """

    def __init__(self, code: int, *operands: Any, row: int = 0, path: _Path = ()) -> None:
        self.code, self.operands, self.row, self.path = code, operands, row, path

    def __bool__(self) -> bool:
        raise TypeError("Fused code cannot branch on a value.")


_TERMS: dict[str, Callable[..., _Term]] = {  # by NumPy's name; true is 1 and false is 0
    "add": functools.partial(_Term, _ADD),
    "subtract": functools.partial(_Term, _SUBTRACT),
    "multiply": functools.partial(_Term, _MULTIPLY),
    "divide": functools.partial(_Term, _DIVIDE),
    "maximum": functools.partial(_Term, _MAXIMUM),
    "minimum": functools.partial(_Term, _MINIMUM),
    "less": functools.partial(_Term, _LESS),
    "greater": lambda a, b: _Term(_LESS, b, a),
    "exp": functools.partial(_Term, _EXP),
    "absolute": lambda a: _Term(_MAXIMUM, a, _Term(_SUBTRACT, 0.0, a)),
    "rint": lambda a: _Term(_SUBTRACT, _Term(_ADD, a, _NO_FRACTIONS), _NO_FRACTIONS),
    "bitwise_and": functools.partial(_Term, _MULTIPLY),
    "bitwise_or": functools.partial(_Term, _MAXIMUM),
    "invert": functools.partial(_Term, _SUBTRACT, 1.0),
}


class _StandIn(np.ndarray):
    """An array of terms, with one month."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        if "out" in keywords:
            keywords["out"] = tuple(map(np.asarray, keywords["out"]))
        recorder = np.frompyfunc(_TERMS[ufunc.__name__], ufunc.nin, 1)
        return getattr(recorder, method)(*map(np.asarray, inputs), **keywords).view(_StandIn)

    def __array_function__(self, *call: Any) -> Any:
        result = super().__array_function__(*call)  # `np.stack` and its like drop the class
        return result.view(_StandIn) if isinstance(result, np.ndarray) else result


class Program:
    """The record of a `function`, to be run on any number of months with such `arguments`.

    Arguments are float arrays (..., months), in any lists and dicts. A list may later stand for an
    array, and an array for a list. The function returns a tuple, each part of it such an
    array, a list of equal ones, or a dict of any.
    """

    def __init__(self, function: Callable[..., Any], arguments: Any) -> None:
        results: list[_Term] = []
        self._places = [_place(part, results) for part in function(*_stand_ins(arguments, ()))]
        self._paths, self._steps, self._registers = _schedule(results)
        self._results = len(results)
        self._rows = [array[..., 0].size for array in self._arrays(arguments)]

    def __call__(self, arguments: Any) -> list[Any]:
        """The function's results, with arrays in the place of lists."""
        arrays = self._arrays(arguments)
        inputs, months = [array.ravel() for array in arrays], arrays[0].shape[-1]
        if list(map(len, inputs)) != [rows * months for rows in self._rows]:
            raise ValueError("The arguments are not laid out as they were recorded.")
        table = np.empty((self._results, months))
        inputs += inputs[:1] * (-len(inputs) % _INPUTS_IN_STEPS_OF)
        _run(self._steps, self._registers, tuple(inputs), table)
        return [_found(place, table) for place in self._places]

    def _arrays(self, arguments: Any) -> list[Array]:
        return [np.asarray(functools.reduce(getitem, path, arguments)) for path in self._paths]


def _stand_ins(given: Any, path: _Path) -> Any:
    if isinstance(given, dict):
        return {key: _stand_ins(part, (*path, key)) for key, part in given.items()}
    if isinstance(given, list | tuple):
        return [_stand_ins(part, (*path, place)) for place, part in enumerate(given)]
    terms = [_Term(_LOAD, row=row, path=path) for row in range(given[..., 0].size)]
    return np.array(terms).reshape(*given.shape[:-1], 1).view(_StandIn)


def _place(part: Any, results: list[_Term]) -> Any:
    """Add a part to the `results`. Returns its row there, or its rows and its shape."""
    if isinstance(part, dict):
        return {key: _place(each, results) for key, each in part.items()}
    terms, first = np.array(part), len(results)
    results.extend(terms.flat)
    return first if terms.ndim == 1 else (slice(first, len(results)), (*terms.shape[:-1], -1))


def _found(place: Any, table: Array) -> Any:
    if type(place) is dict:
        return {key: _found(each, table) for key, each in place.items()}
    return table[place] if type(place) is int else table[place[0]].reshape(place[1])


def _schedule(results: list[_Term]) -> tuple[list[_Path], Array, Array]:
    """Where the inputs lie, the steps (code, to, a, b), and the registers' first values."""
    order: dict[_Term, None] = {}
    for row, result in enumerate(results):
        _visit(_Term(_STORE, result, row=row), order)
    last_reader = {operand: term for term in order for operand in term.operands}
    constants = [each for each in last_reader if not isinstance(each, _Term)]
    places = {constant: place for place, constant in enumerate(constants)}
    paths = list(dict.fromkeys(term.path for term in order if term.code == _LOAD))
    steps, spare = [], list[int]()
    for term in order:
        read = [places[each] for each in term.operands] or [paths.index(term.path), term.row]
        if term.code != _STORE:
            if not spare:
                spare.append(len(constants))
                constants.append(0.0)
            places[term] = spare.pop()
        steps.append((term.code, places.get(term, term.row), read[0], read[-1]))
        # Only now: a loop that writes where it reads is not run several months at once.
        spare += {places[e] for e in term.operands if e in order and last_reader[e] is term}
    return paths, np.array(steps), np.array(constants, float)


def _visit(term: Any, order: dict[_Term, None]) -> None:
    """Put a term in `order`, behind all that it is made of."""
    if isinstance(term, _Term) and term not in order:
        for operand in term.operands:
            _visit(operand, order)
        order[term] = None


@compiled
def _run(steps: Array, first_values: Array, inputs: Any, table: Array) -> None:
    """Fill `table` (results, months) from the `inputs`, each its rows of months end to end."""
    memory, months = np.empty((len(first_values) + 1) * _CHUNK), table.shape[1]
    start = -np.int64(memory.ctypes.data) % 64 // 8  # on a cache line's edge: a third faster
    registers = memory[start : start + len(first_values) * _CHUNK].reshape(-1, _CHUNK)
    for register, value in enumerate(first_values):
        registers[register] = value
    for first in range(0, months, _CHUNK):
        width = min(_CHUNK, months - first)
        for step in range(len(steps)):
            code, to, a, b = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
            if code == _LOAD:
                source = inputs[a]
                for i in range(width):
                    registers[to, i] = source[np.uint64(b * months + first + i)]
            elif code == _STORE:
                for i in range(width):
                    table[to, np.uint64(first + i)] = registers[a, i]
            elif code == _ADD:
                for i in range(width):
                    registers[to, i] = registers[a, i] + registers[b, i]
            elif code == _SUBTRACT:
                for i in range(width):
                    registers[to, i] = registers[a, i] - registers[b, i]
            elif code == _MULTIPLY:
                for i in range(width):
                    registers[to, i] = registers[a, i] * registers[b, i]
            elif code == _DIVIDE:
                for i in range(width):
                    registers[to, i] = registers[a, i] / registers[b, i]
            elif code == _MAXIMUM:
                for i in range(width):
                    registers[to, i] = np.maximum(registers[a, i], registers[b, i])
            elif code == _MINIMUM:
                for i in range(width):
                    registers[to, i] = np.minimum(registers[a, i], registers[b, i])
            elif code == _LESS:
                for i in range(width):
                    registers[to, i] = registers[a, i] < registers[b, i]
            else:
                for i in range(width):
                    registers[to, i] = exp(registers[a, i])
