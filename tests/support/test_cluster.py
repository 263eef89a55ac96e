import functools
import logging
import os
import random
import signal
import threading
import time
from pathlib import Path

import pytest
from distributed import LocalCluster

from rawmill_gym.support import cluster, parcels
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.jobs import Job, Workers

pytestmark = pytest.mark.slow


def started(folder, workers, **keywords):
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": folder}
    return LocalCluster(n_workers=workers, silence_logs=logging.CRITICAL, **local, **keywords)


@pytest.fixture(scope="module")
def threaded(tmp_path_factory):
    with started(tmp_path_factory.mktemp("dask"), 1, threads_per_worker=3) as local:
        yield Workers(cluster=local.scheduler_address)


def test_threads_do_not_share_a_global_seed(threaded):
    def draw(seed):
        random.seed(seed)
        time.sleep(0.2)
        return random.random()

    jobs = [Job(functools.partial(draw, seed)) for seed in range(3)]
    assert threaded.run(jobs) == [random.Random(seed).random() for seed in range(3)]


def test_relative_paths_are_those_of_the_command(threaded, rawmill):
    Path("gain.txt").write_text("0.04")
    Path("mine.py").write_text(
        "G = float(open('gain.txt').read())\ndef p(o): return o[2] - G * o[0], o[3] + G * o[1]"
    )
    grid = ("--gains", 1, "--time-constants", 1, "--dead-times", 1, "--months", 2, "--hours", 20)
    rawmill("robustness", "mine.py:p", *grid, "--csv", "a.csv")
    rawmill("robustness", "mine.py:p", *grid, "--csv", "b.csv", "--cluster", threaded.cluster)
    assert Path("a.csv").read_text() == Path("b.csv").read_text()


def test_another_version_or_file_is_refused_and_a_jobs_own_error_stands(threaded, monkeypatch):
    with pytest.raises(ZeroDivisionError):
        threaded.run([Job(lambda: 1 / 0)])
    with pytest.raises(InputError, match="died each time"):
        threaded.run([Job(functools.partial(os._exit, 1))])
    with monkeypatch.context() as patch:
        patch.setattr(parcels, "_digests", lambda files: {__file__: "other"})
        with pytest.raises(InputError, match="sees another"):
            threaded.run([Job(int)])
    monkeypatch.setattr("rawmill_gym.support.version._package_digest", lambda: "edited")
    with pytest.raises(InputError, match=r"of rawmill-gym, but this command has .*edited"):
        threaded.run([Job(int)])


def test_no_worker_and_a_lost_scheduler_end_in_one_message(tmp_path, monkeypatch):
    with started(tmp_path, 0) as local:
        workers = Workers(cluster=local.scheduler_address)
        with monkeypatch.context() as patch:
            patch.setattr(cluster, "IDLE_SECONDS", 1)
            with pytest.raises(InputError, match="no worker"):
                workers.run([Job(int)])
        threading.Timer(1.5, local.close).start()
        with pytest.raises(InputError, match="Lost the Dask scheduler"):
            workers.run([Job(int)])


def test_a_job_that_kills_every_worker_ends_in_one_message(tmp_path):
    def kill_worker():
        os.kill(os.getppid(), signal.SIGKILL)

    with (
        started(tmp_path, 1, scheduler_kwargs={"allowed_failures": 0}) as local,
        pytest.raises(InputError, match="died"),
    ):
        Workers(cluster=local.scheduler_address).run([Job(kill_worker)])
