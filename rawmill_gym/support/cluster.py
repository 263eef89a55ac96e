"""Running jobs on a Dask cluster as they would run here, or not at all."""

import contextlib
import hashlib
import logging
import os
import pickle
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import cloudpickle

from rawmill_gym.support.errors import InputError, import_extra
from rawmill_gym.support.version import software

CONNECT_SECONDS = 10
IDLE_SECONDS = 20
"""How long to wait while the cluster has no worker."""

_ONE_AT_A_TIME = threading.Lock()  # seeds, imports and the current folder belong to a process
_RESUME = "Run the command again to resume."


def on_cluster(
    jobs: Mapping[int, tuple[Callable[[], Any], Sequence[Path]]], address: str
) -> Iterator[tuple[int, Any]]:
    """Each job's number and result, as it finishes. A job is a call and the files it reads."""
    distributed = import_extra("distributed", "cluster")
    # Sealed, so that neither the scheduler nor a worker of another version tries to open them.
    parcels = {
        number: (software(), os.getcwd(), _digests(files), cloudpickle.dumps(call))
        for number, (call, files) in jobs.items()
    }

    def deliver(*parcel: Any) -> Any:  # being local, it travels as code and not by name
        try:
            from rawmill_gym.support.cluster import run_parcel
        except ImportError:
            return "refused", "has no rawmill-gym, or another version. Install this one there."
        return run_parcel(*parcel)

    with _quiet():
        try:
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach a Dask scheduler at {address!r}: {error}") from error
        with client:
            try:
                # The scheduler gives the job of a worker that dies to another.
                pending = {n: client.submit(deliver, *parcels[n], pure=False) for n in parcels}
                for number, future in _as_finished(client, pending, address):
                    yield number, _opened(*future.result())
            except distributed.KilledWorker as error:
                raise InputError(
                    f"Every worker that took one of the jobs died. Their logs say why. {_RESUME}"
                ) from error
            except _Raised as raised:
                raise raised.args[0] from None
            except InputError:
                raise
            except Exception as error:
                raise InputError(f"Lost the Dask scheduler at {address!r}. {_RESUME}") from error


def run_parcel(
    versions: dict[str, str], folder: str, digests: dict[str, str | None], call: bytes
) -> tuple[str, Any]:
    """On a worker: the outcome, which is "done", "raised" or "refused", and its content."""
    for package, version in software().items():
        if versions.get(package, version) != version:
            return "refused", (
                f"has version {version} of {package}, but this command has {versions[package]}. "
                "Install the same on both."
            )
    with _ONE_AT_A_TIME, contextlib.ExitStack() as stay:
        if digests:
            if not os.path.isdir(folder):
                return "refused", f"has no folder {folder}. It must see files at the same paths."
            stay.enter_context(contextlib.chdir(folder))
        for path, digest in _digests(list(digests)).items():
            if digest != digests[path]:
                return "refused", f"sees another {path}, or none. It must see the same files."
        try:
            return "done", pickle.loads(call)()
        except Exception as error:
            return "raised", error


class _Raised(Exception):
    """Carries a job's own error past the handling of the cluster's."""


def _opened(outcome: str, content: Any) -> Any:
    if outcome == "refused":
        raise InputError(f"A worker of the cluster {content}")
    if outcome == "raised":
        raise _Raised(content)
    return content


def _as_finished(client: Any, pending: dict[int, Any], address: str) -> Iterator[tuple[int, Any]]:
    last_worker = last_look = time.monotonic()
    while pending:
        for number in [number for number, future in pending.items() if future.done()]:
            yield number, pending.pop(number)
        time.sleep(0.05)
        if pending and time.monotonic() - last_look > 1:
            if client.status != "running":
                raise ConnectionError
            workers = client.sync(client.scheduler.ncores, callback_timeout=6 * CONNECT_SECONDS)
            last_look = time.monotonic()
            last_worker = last_look if workers else last_worker
            if last_look - last_worker > IDLE_SECONDS:
                raise InputError(
                    f"The Dask scheduler at {address!r} has had no worker for {IDLE_SECONDS} s. "
                    f"Start one with `dask worker {address}`. {_RESUME}"
                )


def _digests(files: Sequence[Any]) -> dict[str, str | None]:
    return {
        str(path): hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None
        for path in map(Path, files)
    }


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs tracebacks for what ends here in one plain message."""
    loggers = [
        logging.getLogger(name)
        for name in ("distributed", "distributed.client", "tornado", "asyncio")
    ]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
