"""Independent jobs, run in turn, on local cores or on a Dask cluster, with the same results."""

import contextlib
import hashlib
import json
import multiprocessing
import os
import pickle
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from rawmill_gym.support.cluster import on_cluster
from rawmill_gym.support.errors import InputError, check_integer
from rawmill_gym.support.files import open_document, write_document
from rawmill_gym.support.parcels import THREAD_LIMITS, pack
from rawmill_gym.support.version import software

MAX_PROCESSES = 256


class Job(NamedTuple):
    """A picklable call whose result is plain JSON data.

    Attributes:
        can_keep: whether the result follows from the call's arguments and the package alone.
        reads: files that a worker must see as they are here. It then runs in this folder too.
    """

    call: Callable[[], Any]
    can_keep: bool = False
    reads: Sequence[Path] = ()


@dataclass(frozen=True)
class Workers:
    """Where jobs run.

    Attributes:
        processes: how many local processes; with 1, jobs run in this one.
        cluster: the address of a Dask scheduler, to use in their place.
        keep: a folder that holds finished jobs until all are done, so that a rerun resumes.
        on_progress: called with the numbers of finished and of all jobs.
    """

    processes: int = 1
    cluster: str | None = None
    keep: Path | None = None
    on_progress: Callable[[int, int], None] | None = None

    def __post_init__(self) -> None:
        check_integer("jobs", self.processes, 1, MAX_PROCESSES)
        if self.cluster is not None and self.processes > 1:
            raise InputError("Give --jobs or --cluster, not both.")

    def run(self, jobs: Sequence[Job]) -> list[Any]:
        """The jobs' results, in their order."""
        paths = [self._kept_path(job) for job in jobs]
        results = {}
        for index, path in enumerate(paths):
            if path is not None:
                with contextlib.suppress(InputError), open_document(path, "job", 1) as kept:
                    results[index] = kept["result"]
        if results:
            warnings.warn(
                f"Reused {len(results)} of {len(jobs)} jobs, which an interrupted run of the same "
                f"work had finished. They were kept in {self.keep}.",
                stacklevel=2,
            )
        report = self.on_progress or (lambda finished, total: None)
        report(len(results), len(jobs))
        pending = {index: job for index, job in enumerate(jobs) if index not in results}
        with contextlib.closing(self._finish(pending)) as finished:  # type: ignore[type-var]
            for index, result in finished:
                results[index] = json.loads(json.dumps(result))  # as a kept one would come back
                if (path := paths[index]) is not None:
                    with contextlib.suppress(InputError, ValueError):  # only resuming is lost
                        write_document(path, "job", 1, {"result": result}, indent=None)
                report(len(results), len(jobs))
        for path in filter(None, paths):
            with contextlib.suppress(OSError):
                path.unlink()
        return [results[index] for index in range(len(jobs))]

    def _kept_path(self, job: Job) -> Path | None:
        if self.keep is None or not job.can_keep:
            return None
        work = repr(software()).encode() + pickle.dumps(job.call)  # hashed only, never stored
        return self.keep / f"{hashlib.sha256(work).hexdigest()[:32]}.json"

    def _finish(self, jobs: dict[int, Job]) -> Iterator[tuple[int, Any]]:
        calls = {index: job.call for index, job in jobs.items()}
        if self.cluster is not None:
            parcels = {index: pack(job.call, job.reads) for index, job in jobs.items()}
            yield from on_cluster(parcels, self.cluster)
        elif self.processes > 1 and len(calls) > 1:
            yield from _on_cores(calls, min(self.processes, len(calls)))
        else:
            yield from ((index, call()) for index, call in calls.items())


def default_keep() -> Path:
    """The user's cache folder for finished jobs."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rawmill-gym" / "jobs"


def _on_cores(calls: dict[int, Callable[[], Any]], processes: int) -> Iterator[tuple[int, Any]]:
    unset = [name for name in THREAD_LIMITS if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))  # read by each worker as it imports NumPy
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        futures = {pool.submit(call): index for index, call in calls.items()}
        yield from ((futures[future], future.result()) for future in as_completed(futures))
    except BrokenExecutor as error:
        raise InputError("A worker process died. Run the command again to resume.") from error
    finally:
        for name in unset:
            del os.environ[name]
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()  # after an interrupt, do not wait for the jobs under way
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if parent := multiprocessing.parent_process():
        threading.Thread(target=lambda: (parent.join(), os._exit(1)), daemon=True).start()  # type: ignore[func-returns-value]
