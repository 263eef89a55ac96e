"""Copies of a user's policy, with all the memory that its code can reach.

`copy.deepcopy` stops at functions, classes and modules, and parts an array from its views. The
*places* in those cannot be copied, so a copy puts its own values in them while it is in use.
"""

import copy
import enum
import gc
import io
import pickle
import weakref
from collections.abc import Callable
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds

from rawmill_gym.benchmark.policies.own import chance
from rawmill_gym.benchmark.policies.own.places import UNSET, Finder, Place
from rawmill_gym.envs.labels import ancestors

_PLAIN = {bool, bytearray, bytes, dict, float, frozenset, int, list, set, str, tuple, type(None)}
# They keep nothing of a month, and may hold a replay buffer or processes.
_SHARED = {"BaseAlgorithm", "VecEnv", "AsyncVectorEnv", "Controller", "Scenario"}
_CONCURRENT = ("asyncio", "concurrent", "multiprocessing", "queue", "subprocess", "threading")
_CODE = (type, FunctionType, ModuleType)
_MOST_LINKS = 4


class Copy:
    """One copy. Its `root` may be used only while it is entered."""

    def __init__(self, root: Any, places: list[Place], values: list[Any]) -> None:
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

    If a copy would not be true, every copy is `root` itself.

    Args:
        socket: an object, in whose stead each copy can have another.
        skip: picks wrappers, in whose stead copies have the env inside.

    Attributes:
        met: every object that `root` reaches, but for plain values and containers.
    """

    def __init__(
        self, root: Any, socket: Any = UNSET, skip: Callable[[Any], bool] = lambda thing: False
    ) -> None:
        self.root, stream = root, io.BytesIO()
        self._writer = writer = _Writer(stream, socket, skip)
        try:
            writer.dump(root)
            self._places = writer.dump_places()
            writer.dump(writer.generators)
            if socket is UNSET:
                writer.check_apart()
            self._tensors = _copied_tensors(writer.tensors, list(writer.copied.values()))
            self._bytes: bytes | None = stream.getvalue()
            self.copy()
        except Exception:  # a user's class can fail in any way; playing checks for shared memory
            if socket is not UNSET:
                raise
            self._bytes = None
        self.met = [*writer.shared, *writer.copied.values()]

    def copy(self, month: int = 0, plug: Any = None) -> Copy:
        """A copy for a month, with `plug` in the socket."""
        if self._bytes is None:
            return Copy(self.root, [], [])
        reader, (socket, *shared) = _Reader(io.BytesIO(self._bytes)), self._writer.shared
        reader.shared = [socket if plug is None else plug, *shared]
        reader.tensors = copy.deepcopy(self._tensors)
        root, *values, generators = (reader.load() for _ in range(len(self._places) + 2))
        chance.set_apart(generators, month)
        return Copy(root, self._places, values)

    def use_up(self, month: int) -> Copy:
        """`root` itself in the place of a month's copy. It must not be needed afterwards."""
        if self._bytes is not None:
            chance.set_apart(self._writer.generators, month)
        return Copy(self.root, [], [])


class _Reader(pickle.Unpickler):
    shared: list[Any]
    tensors: list[Any]

    def persistent_load(self, index: int) -> Any:
        return self.shared[index] if index >= 0 else self.tensors[~index]


class _Writer(pickle.Pickler):
    """Pickling is the walk: it meets every object, and the bytes never leave this process."""

    def __init__(self, stream: io.BytesIO, socket: Any, skip: Callable[[Any], bool]) -> None:
        super().__init__(stream, protocol=4)
        self.shared: list[Any] = [socket, UNSET]
        self.tensors: list[Any] = []
        self.generators: list[Any] = []
        self.copied: dict[int, Any] = {}
        self._containers: set[int] = set()
        self._indices = {id(socket): 0, id(UNSET): 1}
        self._skip = skip

    def persistent_id(self, thing: Any) -> int | None:
        if type(thing) in weakref.ProxyTypes:
            raise ReferenceError("a proxy hides what it stands for")
        if type(thing) in _PLAIN:
            self._containers.update([id(thing)] if isinstance(thing, dict | list | set) else [])
        elif id(thing) in self._indices or id(thing) in self.copied:
            pass
        elif type(thing).__module__.startswith("torch") and {"Tensor", "ScriptModule"} & ancestors(
            thing
        ):
            self._indices[id(thing)] = ~len(self.tensors)
            self.tensors.append(thing)
        elif self._skip(thing) or _can_copy(thing):
            self.copied[id(thing)] = thing
            self.generators += [thing] if chance.is_unseeded(thing) else []
        else:
            self._indices[id(thing)] = len(self.shared)
            self.shared.append(thing)
        return self._indices.get(id(thing))

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, MethodType):  # by itself, pickle would never meet the function
            return MethodType, (thing.__func__, thing.__self__)
        base = thing.base if type(thing) is np.ndarray else None
        if type(base) is np.ndarray and base.flags.forc and not base.dtype.hasobject:  # a view
            offset = thing.ctypes.data - base.ctypes.data
            return np.ndarray, (thing.shape, thing.dtype, base, offset, thing.strides)
        return (_same, (thing.env,)) if self._skip(thing) else NotImplemented

    def dump_places(self) -> list[Place]:
        """Write the value in every place that the code met so far can reach, and so on."""
        finder, dumped = Finder(self._meet_code), dict[Any, Place]()
        while True:
            before = len(dumped), len(self.shared), len(finder.names)
            for owner in self.shared[:]:
                finder.search(owner)
            for key, place in finder.places.items():
                value = place.read()
                if place.is_constant:
                    self._meet_code(value)
                elif key not in dumped and (not place.is_log or self._has_copied(value)):
                    self.dump(value)
                    dumped[key] = place
            if before == (len(dumped), len(self.shared), len(finder.names)):
                return list(dumped.values())

    def check_apart(self) -> None:
        """A shared object, such as a cache or a thread, must not lead back to the original."""
        ends = [thing for thing in self.shared if not _SHARED & ancestors(thing)]
        for _ in range(_MOST_LINKS):
            links = [thing for thing in ends if not isinstance(thing, _CODE)]
            ends = gc.get_referents(*links) + [t() for t in links if type(t) is weakref.ref]
            if any(self._has_copied(end) and not isinstance(end, enum.Enum) for end in ends):
                raise ReferenceError("a shared object holds a copied one")

    def _has_copied(self, value: Any) -> bool:
        return id(value) in self.copied or id(value) in self._containers

    def _meet_code(self, thing: Any) -> None:
        if isinstance(thing, _CODE):
            self.persistent_id(thing)


def _can_copy(thing: Any) -> bool:
    if isinstance(thing, _CODE) or type(thing) is object:
        return False
    if any(kind.__module__.partition(".")[0] in _CONCURRENT for kind in type(thing).__mro__):
        return False
    if _SHARED & ancestors(thing) or chance.is_global(thing):
        return False
    try:
        return not isinstance(thing.__reduce_ex__(4), str)
    except Exception:  # such as a lock, a file or a generator
        return False


def _copied_tensors(tensors: list[Any], others: list[Any]) -> list[Any]:
    """Torch's own deep copy keeps its views together, but not NumPy's or a compiled network's."""
    scripts = [thing for thing in tensors if not hasattr(thing, "is_leaf")]
    weights = [weight for script in scripts for weight in script.state_dict().values()]
    spans = [byte_bounds(thing) for thing in others if isinstance(thing, np.ndarray)]
    spans += [(weight.data_ptr(), weight.data_ptr() + weight.nbytes) for weight in weights]
    for tensor in (thing for thing in tensors if hasattr(thing, "is_leaf")):
        first = tensor.data_ptr()
        if any(low < first + tensor.nbytes and first < high for low, high in spans):
            raise BufferError("a tensor shares its memory")
    return copy.deepcopy([t if getattr(t, "is_leaf", True) else t.detach() for t in tensors])


def _same(thing: Any) -> Any:
    return thing
