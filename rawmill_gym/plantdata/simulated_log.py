"""Logs of simulated months, to try the identification on a plant whose truth is known."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.signal import lfilter

from rawmill_gym.benchmark.policies.finding import make_policy
from rawmill_gym.envs.making import make_batch
from rawmill_gym.envs.rollout import Suite, run_months
from rawmill_gym.plantdata.log import Log
from rawmill_gym.process.metrics import Trace
from rawmill_gym.process.specification import FEEDS, MODULI


def logs_under_pid(
    env_id: str, first_seed: int, count: int, hours: float = 2000, **keywords: Any
) -> list[Log]:
    """The logs of `count` training seeds under the study's `pid`, with no test signal."""
    envs = make_batch(env_id, count, hours=hours, **keywords)
    rollout = run_months(envs, make_policy("pid", envs), Suite(count, first_seed, training=True))
    return logs_of(rollout.trace, envs.settings.interface.sample_hours)


def logs_of(trace: Trace, sample_hours: float = 1.0) -> list[Log]:
    """What a laboratory would have written down in each month, to its usual decimals."""
    moduli = np.stack([trace[key][1:].round(2 + i) for i, key in enumerate(MODULI)], axis=-1)
    feeds = np.stack([trace[key][1:].round(2) for key in FEEDS], axis=-1)
    periods = np.arange(1, len(moduli) + 1)
    hours, one_run = periods * sample_hours, np.zeros_like(periods)
    return [
        Log("simulated", periods, hours, moduli[:, month], feeds[:, month], one_run, sample_hours)
        for month in range(moduli.shape[1])
    ]


def logs_without_effect(first_seed: int, count: int, hours: float = 400) -> dict[str, list[Log]]:
    """Logs in which one feed, or both, has no effect on the results, by what is wrong."""
    *logs, last = logs_under_pid("RawMill-v0", first_seed, count + 1, hours)
    envs = make_batch("RawMill-v0", count, hours=hours)
    suite = Suite(count, first_seed, training=True)
    unfed = logs_of(run_months(envs, make_policy("hold", envs), suite).trace)
    random = np.random.default_rng(first_seed)

    def swapped(which: list[bool]) -> list[Log]:
        return [
            replace(log, feeds=np.where(which, np.asarray(other.feeds), np.asarray(log.feeds)))
            for log, other in pairwise([*logs, last])
        ]

    def trending(log: Log) -> Log:
        trend = np.linspace(-1, 1, len(log))[:, None]
        feeds = (65, 2.8) + trend * (4, 0.8) + random.normal(0, (0.8, 0.15), (len(log), 2))
        return replace(log, feeds=feeds, moduli=log.moduli + trend * (12, -0.3))

    def ignored(log: Log) -> Log:
        errors = log.moduli - log.moduli.mean(axis=0)
        answers = lfilter([0, 1], [1, -0.8], errors * (-0.15, 0.7), axis=0)
        return replace(log, feeds=np.add((65, 2.8), answers))

    return {
        "both feeds of another month": swapped([True, True]),
        "the limestone of another month": swapped([True, False]),
        "the additive of another month": swapped([False, True]),
        "feeds a day out of step": [
            replace(log, feeds=np.roll(np.asarray(log.feeds), 24, axis=0)) for log in logs
        ],
        "unrelated feeds and results that trend together": list(map(trending, logs)),
        "settings that answer the results, but never reach the feeders": list(map(ignored, unfed)),
    }
