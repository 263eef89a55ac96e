"""Running jobs on a Dask cluster as they would run here, or not at all."""

import contextlib
import logging
import time
from collections.abc import Iterator, Mapping
from typing import Any

from rawmill_gym.support.errors import InputError, import_extra

CONNECT_SECONDS = 10
IDLE_SECONDS = 20
"""How long to wait while the cluster has no worker."""

_RESUME = "Run the command again to resume."


def on_cluster(parcels: Mapping[int, dict[str, Any]], address: str) -> Iterator[tuple[int, Any]]:
    """Each parcel's number and result, as it finishes."""
    with contextlib.closing(_outcomes(parcels, address)) as outcomes:  # type: ignore[type-var]
        for number, (outcome, content) in outcomes:
            if outcome == "refused":
                raise InputError(f"A worker of the cluster {content}")
            if outcome == "raised":
                raise content
            yield number, content


def _outcomes(parcels: Mapping[int, dict[str, Any]], address: str) -> Iterator[tuple[int, Any]]:
    distributed = import_extra("distributed", "cluster")

    def deliver(parcel: dict[str, Any]) -> Any:  # being local, it travels as code and not by name
        try:
            from rawmill_gym.support.parcels import run
        except ImportError:
            return "refused", "has no rawmill-gym, or another version. Install this one there."
        return run(parcel)

    with _quiet():
        try:
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach a Dask scheduler at {address!r}: {error}") from error
        with client:
            try:
                # The scheduler gives the job of a worker that dies to another.
                pending = {n: client.submit(deliver, parcels[n], pure=False) for n in parcels}
                for number, future in _as_finished(client, pending, address):
                    yield number, future.result()
            except distributed.KilledWorker as error:
                raise InputError(
                    f"Every worker that took one of the jobs died. Their logs say why. {_RESUME}"
                ) from error
            except InputError:
                raise
            except Exception as error:
                raise InputError(
                    f"Lost the Dask scheduler at {address!r} ({type(error).__name__}). {_RESUME}"
                ) from error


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
