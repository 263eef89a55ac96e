"""Copies of a user's policy, with all the memory that its code can reach.

`copy.deepcopy` stops at functions, classes and modules, yet memory is often kept there: in a
closure, a global, a default argument or a class attribute. Those *places* cannot be copied, so a
copy puts its own values in them while it is in use.
"""

import copy
import dis
import enum
import functools
import io
import pickle
import sys
from collections.abc import Callable, Iterator
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

from rawmill_gym.benchmark.own import chance
from rawmill_gym.benchmark.own.modules import is_library_file, is_users
from rawmill_gym.envs.labels import ancestors

_UNSET = object()
_PLAIN = {bool, bytearray, bytes, dict, float, frozenset, int, list, set, str, tuple, type(None)}
# They keep nothing of a month, and may hold a replay buffer or processes.
_SHARED = {"BaseAlgorithm", "VecEnv", "AsyncVectorEnv", "Controller", "Scenario"}


class _Place(NamedTuple):
    read: Callable[[], Any]
    write: Callable[[Any], None]


class Copy:
    """One copy. Its `root` may be used only while it is entered."""

    def __init__(self, root: Any, places: list[_Place], values: list[Any]) -> None:
        self.root, self._places, self._values = root, places, values

    def __enter__(self) -> Any:
        self._swap()
        return self.root

    def __exit__(self, *error: object) -> None:
        self._swap()

    def _swap(self) -> None:
        values, self._values = self._values, [place.read() for place in self._places]
        for place, value in zip(self._places, values, strict=True):
            place.write(value)


class Snapshot:
    """`root` as it is now, to make any number of copies from. What cannot be copied is shared.

    Args:
        places: whether to cover the memory outside `root`'s own attributes too.
        socket: an object, in whose stead each copy can have another.
        skip: picks wrappers, in whose stead copies have the env inside.
    """

    def __init__(
        self,
        root: Any,
        places: bool = True,
        socket: Any = _UNSET,
        skip: Callable[[Any], bool] = lambda thing: False,
    ) -> None:
        self.root, stream = root, io.BytesIO()
        writer = _Writer(stream, socket, skip)
        self.shared, self._socket = writer.shared, socket
        try:
            writer.dump(root)
            writer.dump(writer.generators[:])
            self._places = list(writer.dump_places()) if places else []
            writer.dump(writer.generators[:])
            self._bytes: bytes | None = stream.getvalue()
            self.copy()
        except Exception:  # a user's class can fail in any way; playing checks for shared memory
            if socket is not _UNSET:
                raise
            self._places, self._bytes = [], None

    @property
    def has_places(self) -> bool:
        return bool(self._places)

    def without_places(self) -> "Snapshot":
        """Its copies have only `root`'s own attributes to themselves."""
        light = copy.copy(self)
        light._places = []
        return light

    def copy(self, month: int = 0, plug: Any = None) -> Copy:
        """A copy for a month, with `plug` in the socket."""
        if self._bytes is None:
            return Copy(self.root, [], [])
        reader = _Reader(io.BytesIO(self._bytes))
        reader.shared = [self._socket if plug is None else plug, *self.shared[1:]]
        root, generators, values = reader.load(), reader.load(), []
        if self._places:
            *values, generators = (reader.load() for _ in range(len(self._places) + 1))
        for generator in generators if month else ():
            chance.set_apart(generator, month)
        return Copy(root, self._places, values)


class _Reader(pickle.Unpickler):
    shared: list[Any]

    def persistent_load(self, index: int) -> Any:
        return self.shared[index]


class _Writer(pickle.Pickler):
    """Pickling is the walk: it meets every object, and the bytes never leave this process."""

    def __init__(self, stream: io.BytesIO, socket: Any, skip: Callable[[Any], bool]) -> None:
        super().__init__(stream, protocol=4)
        self.shared: list[Any] = [socket, _UNSET]
        self.generators: list[Any] = []
        self._indices = {id(socket): 0, id(_UNSET): 1}
        self._copied: dict[int, Any] = {}
        self._skip = skip
        self._names: set[str] = set()  # every attribute name in the user's code

    def persistent_id(self, thing: Any) -> int | None:
        if id(thing) not in self._indices:
            if type(thing) in _PLAIN or id(thing) in self._copied:
                return None
            if self._skip(thing) or _can_copy(thing):
                self._copied[id(thing)] = thing
                self.generators += [thing] if chance.is_generator(thing) else []
                return None
            self._indices[id(thing)] = len(self.shared)
            self.shared.append(thing)
        return self._indices[id(thing)]

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, MethodType):  # by itself, pickle would never meet the function
            return MethodType, (thing.__func__, thing.__self__)
        return (_same, (thing.env,)) if self._skip(thing) else NotImplemented

    def dump_places(self) -> Iterator[_Place]:
        """Write the value in every place that the code met so far can reach, and so on."""
        seen: set[Any] = set()
        while True:
            before = len(seen), len(self.shared), len(self._names)
            for owner in self.shared[:]:
                for key, place in self._places_of(owner):
                    if key not in seen:
                        seen.add(key)
                        self.dump(place.read())
                        yield place
            if before == (len(seen), len(self.shared), len(self._names)):
                return

    def _places_of(self, owner: Any) -> Iterator[tuple[Any, _Place]]:
        if isinstance(owner, FunctionType):
            yield from self._places_of_function(owner)
        elif isinstance(owner, ModuleType) and is_users(owner):
            names = self._names & vars(owner).keys()
            yield from (_entry(vars(owner), name) for name in sorted(names) if name[:2] != "__")
        elif isinstance(owner, type) and _is_users_class(owner):
            for base in owner.__bases__:
                self.persistent_id(base)
            for name, value in list(vars(owner).items()):
                if hasattr(type(value), "__get__"):
                    self.persistent_id(getattr(value, "__func__", getattr(value, "fget", value)))
                elif name[:2] != "__" and not issubclass(owner, enum.Enum):
                    yield _attribute(owner, name, type.__setattr__)

    def _places_of_function(self, function: FunctionType) -> Iterator[tuple[Any, _Place]]:
        yield from map(_cell, function.__closure__ or ())
        if is_library_file(function.__globals__.get("__file__") or ""):
            return
        for name in ("__defaults__", "__kwdefaults__", "__dict__"):
            yield _attribute(function, name, setattr)
        global_names, all_names = _names_in(function.__code__)
        self._names |= all_names
        yield from (_entry(function.__globals__, name) for name in sorted(global_names))


def _can_copy(thing: Any) -> bool:
    if isinstance(thing, type | FunctionType | ModuleType) or type(thing) is object:
        return False
    try:
        return not (_SHARED & ancestors(thing) or isinstance(thing.__reduce_ex__(4), str))
    except Exception:  # such as a lock, a file, a generator or a compiled network
        return False


def _is_users_class(kind: type) -> bool:
    module = sys.modules.get(kind.__module__)
    is_python = any(isinstance(value, FunctionType) for value in vars(kind).values())
    return is_python if module is None else is_users(module)


@functools.lru_cache(maxsize=1024)
def _names_in(code: CodeType) -> tuple[frozenset[str], frozenset[str]]:
    """The globals that some code uses, and all the names in it."""
    global_names = {step.argval for step in dis.get_instructions(code) if "GLOBAL" in step.opname}
    inner = [_names_in(part) for part in code.co_consts if isinstance(part, CodeType)]
    return (
        frozenset(global_names).union(*(names for names, _ in inner)),
        frozenset(code.co_names).union(*(names for _, names in inner)),
    )


def _entry(namespace: dict[str, Any], name: str) -> tuple[Any, _Place]:
    def write(value: Any) -> None:
        if value is _UNSET:
            namespace.pop(name, None)
        else:
            namespace[name] = value

    return (id(namespace), name), _Place(lambda: namespace.get(name, _UNSET), write)


def _attribute(owner: Any, name: str, setter: Callable[..., None]) -> tuple[Any, _Place]:
    read, write = functools.partial(getattr, owner, name), functools.partial(setter, owner, name)
    return (id(owner), name), _Place(read, write)


def _cell(cell: CellType) -> tuple[Any, _Place]:
    def read() -> Any:
        try:
            return cell.cell_contents
        except ValueError:
            return _UNSET

    def write(value: Any) -> None:
        if value is _UNSET:
            del cell.cell_contents
        else:
            cell.cell_contents = value

    return id(cell), _Place(read, write)


def _same(thing: Any) -> Any:
    return thing
