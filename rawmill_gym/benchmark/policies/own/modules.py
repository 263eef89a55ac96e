"""Running a user's Python file with its neighbours, and apart from those of any other file."""

import hashlib
import importlib
import os
import pkgutil
import sys
import sysconfig
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from rawmill_gym.support.errors import InputError, describe_unknown

_LIBRARY_FOLDERS = tuple(
    os.path.join(folder, "") for folder in (sysconfig.get_path("stdlib"), Path(__file__).parents[3])
)


def is_library_file(file: str) -> bool:
    """Whether a file is Python's, an installed package's or this package's."""
    return file.startswith(_LIBRARY_FOLDERS) or "site-packages" in file or "dist-packages" in file


def is_users(module: ModuleType) -> bool:
    """Whether a module is the user's own code."""
    names = getattr(module, "__dict__", {})
    place = names.get("__file__") or next(iter(names.get("__path__") or ()), None)
    return not is_library_file(place) if place else names.get("__name__") == "__main__"


class Neighbourhood:
    """While it is entered, imports find the neighbours of `files` first, and `sys.argv` is bare.

    The user's modules that are imported meanwhile belong to it alone, so two policies can each
    have a `helper.py`. It can be entered again, and then has the same ones.
    """

    def __init__(self, files: Sequence[Path], *more: Path) -> None:
        folders = [
            *(path.parent for path in files),
            *(_package_of(path)[0] for path in files),
            *more,
        ]
        self._arguments = list(map(str, files[:1]))
        self._folders = list(dict.fromkeys(map(str, folders)))
        self._names = {module.name for module in pkgutil.iter_modules(self._folders)}
        self._names |= {path.name for folder in folders for path in folder.glob("*/")}
        self._names.discard("__main__")
        self._modules: dict[str, ModuleType] = {}
        importlib.invalidate_caches()

    def __enter__(self) -> None:
        namesakes = {
            name
            for name in self._names & sys.modules.keys()
            if is_users(sys.modules[name]) and _can_unload(name)
        }
        names = _members(namesakes) if namesakes else []
        self._hidden = {
            name: sys.modules.pop(name) for name in {*names, *self._modules} & sys.modules.keys()
        }
        self._others, self._path = set(sys.modules), sys.path[:]
        sys.modules.update(self._modules)
        # After the libraries, so that a neighbour called `torch.py` or `random.py` breaks nothing.
        libraries = [entry for entry in sys.path if is_library_file(os.path.join(entry, ""))]
        sys.path[:] = dict.fromkeys([*libraries, *self._folders, *sys.path])
        self._command, sys.argv = sys.argv, self._arguments[:]
        # Cached bytecode goes by size and second, so it can outlive a quick edit.
        self._writes_no_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True

    def __exit__(self, *error: object) -> None:
        new = sys.modules.keys() - self._others - self._modules.keys()
        packages = {name for name in new if "." not in name and is_users(sys.modules[name])}
        owned = {*filter(_can_unload, packages), *self._modules}
        names = [name for name in new if name.partition(".")[0] in owned]
        self._modules = {
            name: sys.modules.pop(name) for name in {*names, *self._modules} & sys.modules.keys()
        }
        sys.modules.update(self._hidden)
        added = [str(entry) for entry in sys.path if entry not in (*self._path, *self._folders)]
        self._folders[:0] = [entry for entry in added if not is_library_file(entry)]
        sys.path[:] = [*self._path, *filter(is_library_file, added)]
        sys.dont_write_bytecode, sys.argv = self._writes_no_bytecode, self._command


def _package_of(file: Path) -> tuple[Path, str]:
    """The folder above the package that a file is part of, and the name of that package."""
    root = next(folder for folder in file.parents if not (folder / "__init__.py").is_file())
    return root, ".".join(file.parent.relative_to(root).parts)


def _members(packages: set[str]) -> list[str]:
    return [name for name in sys.modules if name.partition(".")[0] in packages]


def _can_unload(package: str) -> bool:
    """A compiled extension cannot be imported twice."""
    files = (vars(sys.modules[name]).get("__file__") for name in _members({package}))
    return all(file is None or file.endswith(".py") for file in files)


def load_from_file(path: Path, name: str) -> Any:
    """What a Python file defines under `name`. In one `Neighbourhood`, a file runs only once."""
    alias = f"_rawmill_policy_{hashlib.sha256(bytes(path)).hexdigest()[:8]}"
    if alias not in sys.modules:
        module = sys.modules[alias] = ModuleType(alias)
        module.__file__, module.__package__ = str(path), _package_of(path)[1]
        try:
            exec(compile(path.read_bytes(), path, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            raise InputError(f"Running {path} raised {type(error).__name__}: {error}") from error
    defined = vars(sys.modules[alias])
    if name not in defined:
        public = [key for key in defined if not key.startswith("_")]
        raise InputError(f"{path}: " + describe_unknown("name", name, public))
    return defined[name]
