import copy
import functools
import os
import random
import sys
import threading
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from rawmill_gym import PlantController, evaluate, make_policy
from rawmill_gym.benchmark.analysis.robustness import Grid, map_robustness
from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.benchmark.scoring.evaluation import run_contest

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GAINS = np.array([-0.04, 0.03])
HEAD = "import functools, threading\nimport numpy as np\nG = np.array([-0.04, 0.03])\n"
INTEGRALS = {
    "global": "total = 0\ndef p(o):\n    global total\n    total = total + G * o[:2]\n"
    "    return total",
    "new global": "def p(o):\n    global t\n    try: t = t + G * o[:2]\n"
    "    except NameError: t = G * o[:2]\n    return t",
    "container": "S = {'t': 0}\ndef add(e): S['t'] += e\ndef p(o):\n    add(G * o[:2])\n"
    "    return S['t']",
    "closure": "def make():\n    t = 0\n    def p(o):\n        nonlocal t\n"
    "        t = t + G * o[:2]\n        return t\n    return p\np = make()",
    "default": "def p(o, t=np.zeros(2)):\n    t += G * o[:2]\n    return t",
    "attribute": "def p(o):\n    p.t = getattr(p, 't', 0) + G * o[:2]\n    return p.t",
    "partial": "def f(t, o):\n    t += G * o[:2]\n    return t\n"
    "p = functools.partial(f, np.zeros(2))",
    "method": "class C:\n    t = 0\n    def act(s, o):\n        s.t = s.t + G * o[:2]\n"
    "        return s.t\np = C().act",
    "class attribute": "class p:\n    t = np.zeros(2)\n    def __call__(s, o):\n"
    "        s.t += G * o[:2]\n        return s.t",
    "lambda on self": "class C:\n    def __init__(s):\n"
    "        s.t, s.lock, s.read = 0, threading.Lock(), lambda: s.t\n"
    "    def __call__(s, o):\n        s.t = s.t + G * o[:2]\n        return s.read()\np = C()",
    "view": "x = np.zeros(4)\nt = x[1::2]\ndef p(o):\n    t[:] += G * o[:2]\n    return x[1::2]",
    "torch view": "import torch\nx = torch.zeros(4).double()\nt = x[:2]\n"
    "def p(o):\n    t.add_(torch.tensor(G * o[:2]))\n    return x[:2]",
    "compiled network": "import torch\nclass N(torch.nn.Module):\n    def __init__(s):\n"
    "        super().__init__(); s.register_buffer('t', torch.zeros(2).double())\n"
    "    def forward(s, e): return s.t.add_(e)\n"
    "n = torch.jit.trace(N(), torch.zeros(2).double())\np = lambda o: n(torch.tensor(G * o[:2]))",
    "log with two names": "log = []\nseen = {'log': log}\n"
    "def p(o):\n    log.append(G * o[:2])\n    return sum(seen['log'])",
    "forwarded env": "class B:\n    def __init__(s, env): s.t = np.zeros(env.action_space.shape)\n"
    "class p(B):\n    def __init__(s, *a): super().__init__(*a)\n"
    "    def __call__(s, o):\n        s.t += G * o[:2]\n        return s.t",
    "predict, few keywords": "class p:\n    t = 0\n    def predict(s, o, deterministic):\n"
    "        s.t = s.t + G * o[..., :2]\n        return s.t, None",
    "reset": "class C:\n    t = 9\n    def reset(s): s.t = 0\n    def __call__(s, o):\n"
    "        s.t = s.t + G * o[:2]\n        return s.t\np = C()",
    "reset of a method's owner": "class C:\n    t = 9\n    def reset(s): s.t = 0\n"
    "    def act(s, o):\n        s.t = s.t + G * o[:2]\n        return s.t\np = C().act",
    "generator in a class": "class p:\n    def __init__(s, env):\n"
    "        s.g = s.run(); next(s.g)\n"
    "    def run(s):\n        t = 0\n        while True: t = t + G * (yield t)[:2]\n"
    "    def __call__(s, o): return s.g.send(o)",
    "predict, on self": "class C:\n    t = 0\n    def predict(s, o, **_):\n"
    "        s.t = s.t + G * o[..., :2]\n        return s.t, None\np = C()",
    "predict, for one": "class C:\n    def predict(s, o, state=None, **_):\n"
    "        t = (0 if state is None else state) + G * [o[0], o[1]]\n        return t, t\np = C()",
    "predict, mixing rows": "class C:\n    def predict(s, o, state=None, **_):\n"
    "        t = (0 if state is None else state) + G * o[:, :2].mean(axis=0)\n"
    "        return np.tile(t, (len(o), 1)), t\np = C()",
    "predict, last row": "class C:\n    def predict(s, o, state=None, **_):\n"
    "        t = (0 * o[:, :2] if state is None else state) + G * o[-1, :2]\n"
    "        return t, t\np = C()",
    "predict, global": "t = 0\nclass p:\n    def __init__(s, env): pass\n"
    "    def predict(s, o, **_):\n"
    "        global t\n        t = t + G * o[:, :2]\n        return t, None",
}


def integral():
    total = np.zeros(2)
    return lambda observation: np.add(total, GAINS * observation[:2], out=total)


def defined(source):
    namespace = {"__name__": "__main__"}
    exec(HEAD + source, namespace)
    return namespace["p"]


@pytest.mark.parametrize("months", [2, 3])
@pytest.mark.parametrize("form", INTEGRALS)
def test_memory_starts_afresh_each_month_wherever_it_is_kept(judge, form, months):
    right, live = judge.looped(integral, months=months), defined(INTEGRALS[form])
    Path("mine.py").write_text(HEAD + INTEGRALS[form])
    for policy in (live, live, "mine.py:p"):
        assert judge.scored(policy, months=months) == right


def test_memory_that_seldom_stirs_and_a_generator_of_ones_own_seed(judge):
    def new_policy():
        upsets, generator, gains = 0, np.random.default_rng(7), None

        def act(observation):
            nonlocal upsets, gains
            gains = GAINS * generator.uniform(0.9, 1.1) if gains is None else gains
            upsets += abs(observation[0]) > 2.5
            return observation[2:4] + (0.2 if upsets else 1) * gains * observation[:2]

        return act

    assert judge.scored(new_policy(), months=8) == judge.looped(new_policy, months=8)


def test_a_made_policy_follows_its_globals_and_brings_its_action_mode(judge):
    function = defined("gain = 1\ndef p(o): return gain * G * o[:2] / 2")
    env = gym.make("RawMill-v0", action_mode="increment")
    made, observation = make_policy(function, env), np.ones(32)
    made.predict(observation)
    function.__globals__["gain"] = 2
    np.testing.assert_allclose(copy.deepcopy(made).predict(observation)[0], GAINS)
    assert judge.scored(made) == judge.looped(lambda: function, action_mode="increment")
    hold = make_policy("hold", env)
    with pytest.warns(UserWarning, match="action_mode='increment'"):
        judge.scored(lambda observation: hold.predict(observation)[0])


def test_an_optional_argument_that_may_not_be_for_the_env_is_doubted(judge):
    source = "class p:\n    def __init__(s, bias=None): pass\n    def __call__(s, o): return o[2:4]"
    with pytest.warns(UserWarning, match="its argument bias"):
        judge.scored(defined(source))


def test_memory_that_no_copy_reaches_is_refused(judge):
    def run():
        total = 0
        while True:
            total = total + GAINS * (yield total)[:2]

    generator = run()
    next(generator)
    for policy in (lambda o: generator.send(o), lambda o: np.frombuffer(os.urandom(2), "i1") / 999):
        with pytest.raises(RuntimeError, match="Write it as a class"):
            judge.scored(policy)


@pytest.mark.parametrize(
    "link",
    [
        "functools.lru_cache(lambda: s.t).__wrapped__",
        "functools.lru_cache(0)(s.total)",
        "lambda r=weakref.ref(s): r().t",
        "lambda r=weakref.proxy(s): r.t",
        "lambda pool=ThreadPoolExecutor(1): pool.submit(s.total).result()",
    ],
)
def test_a_part_that_points_back_at_the_policy_gives_no_false_score(judge, link):
    kind = defined(
        "import weakref\nfrom concurrent.futures import ThreadPoolExecutor\n"
        f"class p:\n    def __init__(s):\n        s.t = 0\n        s.read = {link}\n"
        "    def total(s): return s.t\n"
        "    def __call__(s, o):\n        s.t = s.t + G * o[:2]\n        return s.read()"
    )
    right = judge.looped(integral)
    assert judge.scored(kind) == right
    try:
        scored = judge.scored(kind())
    except RuntimeError as refusal:
        scored = right.expected if "Write it as a class" in str(refusal) else None
    assert scored == right


def test_a_file_may_use_its_package_its_own_arguments_and_a_thread(judge):
    Path("mine").mkdir()
    Path("mine/__init__.py").write_text("SHARE = 0.5")
    Path("mine/policy.py").write_text(
        HEAD + "import argparse, queue\nfrom . import SHARE\n"
        "argparse.ArgumentParser().parse_args()\nasked, told = queue.Queue(), queue.Queue()\n"
        "def serve():\n    while True: told.put(SHARE * asked.get())\n"
        "threading.Thread(target=serve, daemon=True).start()\n"
        "def p(o):\n    asked.put(o[2:4])\n    return told.get(timeout=9)"
    )
    assert judge.scored("mine/policy.py:p") == judge.looped(lambda: lambda o: o[2:4] / 2)


def test_a_policy_keeps_its_own_log(judge):
    seen = []
    judge.scored(lambda observation: seen.append(observation) or observation[2:4])
    assert len(seen) == (3 + 2) * 30  # two months are played again


@pytest.mark.parametrize("form", ["global", "closure", "class attribute", "reset"])
def test_in_a_loop_of_ones_own_each_row_and_month_has_its_memory(form):
    envs = gym.make_vec("RawMill-v0", 2, hours=5, autoreset_mode="SameStep")
    policy, state = make_policy(defined(INTEGRALS[form]), envs), None
    observations, _ = envs.reset(seed=0)
    for step in range(12):
        if step % 5 == 0:
            rows = [integral(), integral()]
        actions, state = policy.predict(observations, state)
        np.testing.assert_allclose(actions, [f(o) for f, o in zip(rows, observations, strict=True)])
        observations = envs.step(actions)[0]


@pytest.mark.parametrize(
    "source",
    [
        "p = lambda o: np.random.normal(0, 0.1, 2)",
        "import random\np = lambda o: [random.gauss(0, 0.1), 0]",
        "rng = np.random.default_rng()\np = lambda o: rng.normal(0, 0.1, 2)",
        "from numpy.random import normal\np = lambda o: normal(0, 0.1, 2)",
        "p = lambda o: np.random.default_rng().normal(0, 0.1, 2)",
        "import torch\nw = torch.rand(2)\np = lambda o: w * torch.randn(2) / 9",
        "class p:\n    def __init__(s, env): s.space = env.action_space\n"
        "    def __call__(s, o): return s.space.sample()",
        "class p:\n    def __init__(s, env): s.space = env.action_space\n"
        "    def predict(s, o, **_): return s.space.sample(), None",
    ],
)
def test_random_policies_verify_and_differ_between_months(rawmill, source):
    Path("mine.py").write_text(HEAD + source)
    rawmill("benchmark", "mine.py:p", "--months", 3, "--hours", 20, "--json", "r.json")
    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    assert "Verified" in rawmill("leaderboard", "r.json", "--verify").out
    assert before == (random.getstate(), np.random.get_state()[1].tolist())  # noqa: NPY002
    contestant = functools.partial(rawmill, "simulate", "mine.py:p", "--hours", 5, "--month")
    feeds = []
    for month in (0, 1):
        contestant(month)
        feeds.append(np.genfromtxt("simulation.csv", delimiter=",", names=True)["limestone"][1:])
    assert not np.allclose(*feeds)


def test_neighbouring_modules_never_mix(judge):
    for who, gain in (("first", 1.0), ("second", 0.5)):
        Path(who, "lib").mkdir(parents=True)
        Path(who, "helper.py").write_text(f"GAIN = {gain}")
        Path(who, "lib", "late.py").write_text(f"GAIN = {gain}")
        Path(who, "mine.py").write_text(
            "from helper import GAIN\ndef p(o):\n    from lib import late\n"
            "    return o[2] - 0.04 * GAIN * o[0], o[3] + 0.03 * late.GAIN * o[1]"
        )
    path, names = sys.path[:], ["first/mine.py:p", "second/mine.py:p"]
    entries = run_contest(names, Contest(months=3, hours=30))
    made = [make_policy(name, gym.make("RawMill-v0")) for name in names]
    for entry, policy, gain in zip(entries, made, (1.0, 0.5), strict=True):
        right = judge.looped(lambda gain=gain: lambda o: o[2:4] + gain * GAINS * o[:2])
        assert np.stack(list(entry.monthly["std"].values()), axis=-1)[0] == right
        assert judge.looped(lambda policy=policy: lambda o: policy.predict(o)[0]).expected == right
    assert sys.path == path
    assert not {"helper", "lib"} & sys.modules.keys()


@pytest.mark.parametrize("call", ["predict", "__call__"])
def test_a_class_may_use_its_env_and_learns_nothing_of_the_scored_months(judge, call):
    starts = []

    def meddle(self, observation, **_):
        self.env.step(self.env.action_space.sample())
        starts.append(np.ravel(self.env.reset(options={"month": 0})[0])[2])
        action = observation[..., 2:4]
        return (action, None) if call == "predict" else action

    meddler = type("Meddler", (), {"__init__": lambda s, env: setattr(s, "env", env), call: meddle})
    assert judge.scored(meddler) == judge.looped(lambda: lambda observation: observation[2:4])
    assert starts
    assert gym.make("RawMill-v0").reset(options={"month": 0})[0][2] not in starts


def test_a_class_is_shown_neither_a_tables_order_nor_a_mismatch(reference_table):
    shown = []

    class Curious:
        def __init__(self, env):
            shown.append(env.unwrapped.settings.scenario)

        def predict(self, observation, **_):
            return observation[:, 2:4], None

    map_robustness([Curious], Contest(scenario=reference_table), Grid((2,), (1,), (1,)))
    table = gym.make("RawMill-v0", scenario=reference_table).settings.scenario
    assert {scenario.mismatch.gain for scenario in shown} == {1}
    assert all(scenario.nominal == table.nominal for scenario in shown)
    assert not any((s.table.columns["e_lsf"] == table.table.columns["e_lsf"]).all() for s in shown)


def test_hidden_state_is_refused_and_planning_on_copies_is_doubted(judge):
    env = gym.make("RawMill-v0")
    env.reset(seed=0)
    oracle = make_policy("oracle", env)
    with pytest.raises(RuntimeError, match="privileged"):
        judge.scored(lambda observation: oracle.predict(observation, episode_start=True)[0])
    for duplicate in (copy.deepcopy, lambda env: env.fork()):
        with pytest.warns(UserWarning, match="follows the scored month"):
            evaluate(lambda o, f=duplicate: f(env).step(o[2:4])[0][2:4], months=1, hours=3)


class Incremental(PlantController):
    def __init__(self, gain=0.12):
        self.gain, self.lock = gain, threading.Lock()

    def start(self):
        self.last = self.lsf_target

    def control(self, lsf, sm, limestone, additive):
        move, self.last = self.gain * (lsf - self.lsf_target) + 0.05 * (lsf - self.last), lsf
        return limestone - move, additive + 0.65 * (sm - self.sm_target)


@pytest.mark.parametrize("action_mode", [None, "increment"])
@pytest.mark.parametrize(("policy", "gain"), [(Incremental, 0.12), (Incremental(0.2), 0.2)])
def test_a_controller_in_plant_units(judge, policy, gain, action_mode):
    def by_hand():
        last = [0.0]

        def act(o):
            move, last[0] = gain * 5 * o[0] + 0.05 * 5 * (o[0] - last[0]), o[0]
            return [65 + 15 * o[2] - move, 2.85 + 2.15 * o[3] + 0.065 * o[1]]

        return act

    right = judge.looped(by_hand, action_mode="percent")
    assert judge.scored(policy, action_mode=action_mode) == right
    made = functools.partial(make_policy, policy, gym.make("RawMill-v0"))
    assert (
        judge.looped(lambda: functools.partial(lambda p, o: p.predict(o)[0], made())).expected
        == right
    )


def test_a_controller_reads_its_tracks_signals_and_must_answer_in_percent():
    class Silo(PlantController):
        def control(self, lsf, sm, limestone, additive):
            assert 50 < self.signals["silo_lsf"] < 150
            return limestone, additive

    class Changes(PlantController):
        def control(self, lsf, sm, limestone, additive):
            return 0.1 * (self.lsf_target - lsf), 0

    quick = {"track": "silo", "months": 2, "hours": 9}
    assert evaluate(Silo, **quick).score == pytest.approx(evaluate("hold", **quick).score, rel=1e-4)
    with pytest.raises(RuntimeError, match="the feeds themselves, in %"):
        evaluate(Changes, **quick)
    with pytest.raises(ValueError, match="takes no wrappers"):
        evaluate(Silo, **quick, wrappers=gym.wrappers.ClipAction)
