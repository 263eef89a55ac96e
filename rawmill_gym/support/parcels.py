"""A job on a cluster's worker, in a process of its own.

Seeds, imports and the current folder belong to a process, and a worker shares its own between
its threads and Dask, which draws random numbers too.
"""

import hashlib
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import cloudpickle

from rawmill_gym.support.version import software

THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_TRIES = 3


def pack(call: Callable[[], Any], files: Iterable[Path]) -> dict[str, Any]:
    """Plain data, so that neither a scheduler nor a worker of another version opens the call."""
    return {
        "software": software(),
        "folder": os.getcwd(),
        "digests": _digests(files),
        "call": cloudpickle.dumps(call),
    }


def run(parcel: dict[str, Any]) -> tuple[str, Any]:
    """The outcome, which is "done", "raised" or "refused", and its content."""
    paths = os.pathsep.join(map(os.path.abspath, sys.path))
    environment = dict.fromkeys(THREAD_LIMITS, "1") | os.environ | {"PYTHONPATH": paths}
    with tempfile.TemporaryDirectory() as scratch:
        given, answer = Path(scratch, "parcel"), Path(scratch, "answer")
        given.write_bytes(pickle.dumps(parcel))
        for _ in range(_TRIES):
            command = [sys.executable, "-P", "-m", __name__, str(given), str(answer)]
            with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment) as child:
                if child.wait() == 0 and answer.exists():
                    return pickle.loads(answer.read_bytes())
    return "refused", f"started a job {_TRIES} times, and its process died each time. See its log."


def _outcome(parcel: dict[str, Any]) -> tuple[str, Any]:
    for package, version in software().items():
        if (wanted := parcel["software"].get(package, version)) != version:
            return "refused", (
                f"has version {version} of {package}, but this command has {wanted}. "
                "Install the same on both."
            )
    if digests := parcel["digests"]:
        if not os.path.isdir(folder := parcel["folder"]):
            return "refused", f"has no folder {folder}. It must see files at the same paths."
        os.chdir(folder)
    for path, digest in _digests(map(Path, digests)).items():
        if digest != digests[path]:
            return "refused", f"sees another {path}, or none. It must see the same files."
    try:
        return "done", pickle.loads(parcel["call"])()
    except Exception as error:
        return "raised", error


def _digests(files: Iterable[Path]) -> dict[str, str | None]:
    return {
        str(path): hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None
        for path in files
    }


def _end_with_worker() -> None:
    os.read(0, 1)  # returns when the worker's end of the pipe closes
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_worker, daemon=True).start()
    _given, _answer = map(Path, sys.argv[1:])
    _answer.write_bytes(cloudpickle.dumps(_outcome(pickle.loads(_given.read_bytes()))))
