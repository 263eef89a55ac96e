"""Where code can keep memory outside any object: closures, globals, defaults, class attributes."""

import dis
import enum
import functools
import sys
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

from rawmill_gym.benchmark.policies.own.modules import is_library_file, is_users

UNSET = object()
_READS, _ADDS_TO, _SETS = "reads", "adds to", "sets"
_ANYTHING = frozenset((_READS, _SETS))
_ADDING = ("append", "appendleft", "extend", "add", "update")
_FIXED = (bool, bytes, float, int, str, type(None), type, FunctionType, ModuleType)


@dataclass
class Place:
    """`uses` is what the user's code does with it."""

    read: Callable[[], Any]
    write: Callable[[Any], None]
    uses: frozenset[str] = _ANYTHING

    @property
    def is_constant(self) -> bool:
        value = self.read()
        return _SETS not in self.uses and (value is UNSET or isinstance(value, _FIXED))

    @property
    def is_log(self) -> bool:
        """Whether the code only writes there. That is no memory, and its author may want it."""
        is_plain = _ADDS_TO not in self.uses or type(self.read()) in (list, dict, set, deque)
        return is_plain and _READS not in self.uses


class Finder:
    """Gathers the `places` of the functions, classes and modules that it is shown.

    `meet` is told of the methods and base classes that it comes across.
    """

    def __init__(self, meet: Callable[[Any], Any]) -> None:
        self.places: dict[Any, Place] = {}
        self.names: set[str] = set()  # every name in the user's code
        self._meet = meet

    def search(self, owner: Any) -> None:
        for key, place in self._places_of(owner):
            self.places.setdefault(key, place).uses |= place.uses

    def _places_of(self, owner: Any) -> Iterator[tuple[Any, Place]]:
        if isinstance(owner, FunctionType):
            yield from self._places_of_function(owner)
        elif isinstance(owner, ModuleType) and is_users(owner):
            names = sorted(self.names & vars(owner).keys())
            yield from (_entry(vars(owner), name, _ANYTHING) for name in names if name[:2] != "__")
        elif isinstance(owner, type) and _is_users_class(owner):
            for base in owner.__bases__:
                self._meet(base)
            for name, value in list(vars(owner).items()):
                if hasattr(type(value), "__get__"):
                    for inner in ("__func__", "fget", "fset", "func", "__wrapped__"):
                        self._meet(getattr(value, inner, value))
                elif name[:2] != "__" and not issubclass(owner, enum.Enum):
                    yield _attribute(owner, name, type.__setattr__)

    def _places_of_function(self, function: FunctionType) -> Iterator[tuple[Any, Place]]:
        uses, names = _uses_in(function.__code__)
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            yield _cell(cell, uses.get(("DEREF", name), frozenset()))
        if is_library_file(function.__globals__.get("__file__") or ""):
            return
        self.names |= names
        for name in ("__defaults__", "__kwdefaults__", "__dict__"):
            yield _attribute(function, name, setattr)
        for (scope, name), use in sorted(uses.items()):
            if scope == "GLOBAL":
                yield _entry(function.__globals__, name, use)


def _is_users_class(kind: type) -> bool:
    module = sys.modules.get(kind.__module__)
    is_python = any(isinstance(value, FunctionType) for value in vars(kind).values())
    return is_python if module is None else is_users(module)


@functools.lru_cache(maxsize=1024)
def _uses_in(code: CodeType) -> tuple[dict[tuple[str, str], frozenset[str]], frozenset[str]]:
    """What some code does with each global and each closed-over name, and all the names in it."""
    found = []
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for index, step in enumerate(steps):
        if (scope := step.opname.rpartition("_")[2]) in ("GLOBAL", "DEREF"):
            found.append(((scope, step.argval), frozenset([_use(*steps[index : index + 3])])))
    names = frozenset(code.co_names)
    for inner in (part for part in code.co_consts if isinstance(part, CodeType)):
        found += _uses_in(inner)[0].items()
        names |= _uses_in(inner)[1]
    uses: dict[tuple[str, str], frozenset[str]] = {}
    for key, use in found:
        uses[key] = uses.get(key, frozenset()) | use
    return uses, names


def _use(step: dis.Instruction, *following: dis.Instruction) -> str:
    if not step.opname.startswith("LOAD"):
        return _SETS
    names = [later.opname for later in following]
    adds = names[0] in ("LOAD_METHOD", "LOAD_ATTR") and following[0].argval in _ADDING
    return _ADDS_TO if adds or names == ["LOAD_CONST", "STORE_SUBSCR"] else _READS


def _entry(namespace: dict[str, Any], name: str, uses: frozenset[str]) -> tuple[Any, Place]:
    def write(value: Any) -> None:
        if value is UNSET:
            namespace.pop(name, None)
        else:
            namespace[name] = value

    return (id(namespace), name), Place(lambda: namespace.get(name, UNSET), write, uses)


def _attribute(owner: Any, name: str, setter: Callable[..., None]) -> tuple[Any, Place]:
    read, write = functools.partial(getattr, owner, name), functools.partial(setter, owner, name)
    return (id(owner), name), Place(read, write)


def _cell(cell: CellType, uses: frozenset[str]) -> tuple[Any, Place]:
    def read() -> Any:
        try:
            return cell.cell_contents
        except ValueError:
            return UNSET

    def write(value: Any) -> None:
        if value is UNSET:
            del cell.cell_contents
        else:
            cell.cell_contents = value

    return id(cell), Place(read, write, uses)
