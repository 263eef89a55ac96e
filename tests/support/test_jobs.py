import functools
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.benchmark.scoring.evaluation import run_contest
from rawmill_gym.support.jobs import Job, Workers


def test_a_kept_job_is_reused_for_the_same_work_only_and_then_cleaned_up(tmp_path, monkeypatch):
    def powers(*bases, can_keep=True):
        jobs = [Job(functools.partial(pow, base, -1), can_keep) for base in bases]
        return Workers(keep=tmp_path).run(jobs)

    with pytest.raises(ZeroDivisionError):
        powers(1, 2, 0)
    for path in tmp_path.iterdir():
        path.write_text(path.read_text().replace("0.5", "7"))
    assert powers(4) == [0.25]
    assert powers(2, can_keep=False) == [0.5]
    with monkeypatch.context() as upgrade:
        upgrade.setattr("rawmill_gym.support.version.VERSION", "9")
        assert powers(2) == [0.5]
    with pytest.warns(UserWarning, match="Reused 2 of 3 jobs"):
        assert powers(1, 2, 4) == [1, 7, 0.25]
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_an_interrupted_command_resumes_built_in_policies_only(tmp_path, monkeypatch):
    def run(*arguments):
        command = [sys.executable, "-m", "rawmill_gym", *arguments]
        return subprocess.run(command, capture_output=True, text=True)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    Path("own.py").write_text("def p(o): return o[2:4]\ndef stop(o): raise KeyboardInterrupt")
    benchmark = ("benchmark", "--months", "2", "--track", "quarry", "dmc", "ppo", "own.py:p")
    run(*benchmark, "--json", "r.json")
    run(*benchmark, "own.py:stop")
    assert "Reused" not in run("leaderboard", "r.json", "--verify").stderr
    assert "Reused 5 of 6 jobs" in run(*benchmark).stderr


@pytest.mark.slow
def test_local_cores_give_the_serial_results(rawmill):
    results = []
    for jobs in (1, 2):
        rawmill(
            "benchmark",
            "dmc",
            "mpc-kalman",
            "--months",
            230,
            "--hours",
            50,
            "--jobs",
            jobs,
            "--json",
            "r.json",
        )
        rawmill(
            "tune",
            "pid",
            "--months",
            4,
            "--hours",
            30,
            "--trials",
            16,
            "--starts",
            2,
            "--jobs",
            jobs,
        )
        entries = json.loads(Path("r.json").read_text())["entries"]
        results.append(
            ([e | {"seconds_per_decision": 0} for e in entries], Path("pid-tuned.json").read_text())
        )
    assert results[0] == results[1]


@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_results_though_a_worker_is_killed(tmp_path):
    from distributed import LocalCluster

    marker = tmp_path / "killed"
    home = os.getpid()

    def hold_and_kill_once(observation):
        if os.getpid() != home and not marker.exists() and observation[0] != 0:
            marker.write_text(str(os.getpid()))
            os.kill(os.getppid(), signal.SIGKILL)
            time.sleep(10)
        return observation[2:4]

    policies, contest = ["dmc", hold_and_kill_once, "pid-tuned"], Contest(months=5, hours=50)
    serial = run_contest(policies, contest)
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        spread = run_contest(policies, contest, workers=Workers(cluster=cluster.scheduler_address))
    assert marker.exists()
    for one, other in zip(serial, spread, strict=True):
        np.testing.assert_equal(one.monthly, other.monthly)
