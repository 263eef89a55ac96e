import os
import pickle
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from rawmill_gym.envs.tracks import TRACKS
from rawmill_gym.process.arithmetic import ARRAYS
from rawmill_gym.process.compiled_arithmetic import COMPILED
from rawmill_gym.process.oxide.chemistry import Chemistry
from rawmill_gym.process.oxide.fused_mill import FusedMill
from rawmill_gym.process.oxide.laws import Analyser, Faults, Laboratory, Market, Quarry
from rawmill_gym.process.oxide.plant import OxidePlant
from rawmill_gym.process.oxide.scenario import OXIDE_SCENARIOS, OxideScenario
from rawmill_gym.process.plant import Mismatch
from rawmill_gym.process.streams import Branch, Months
from rawmill_gym.process.table.compiled_mill import CompiledMill
from rawmill_gym.process.table.drift_law import DriftLaw
from rawmill_gym.process.table.generated import FLEET, STANDARD
from rawmill_gym.process.twin_file import read_twin

UNSURE = DriftLaw(gain_spread=1, gain_uncertainty=(0.3, 0.2, 0), lag_uncertainty=0.2)
WILDEST = {
    "laboratory": Laboratory((0.1,) * 4),
    "faults": Faults(missing_share=0.3, late_share=0.5, wild_share=0.5, wild_factor=50),
}
EVERYTHING = OxidePlant(quarry=Quarry(), faults=Faults(), analyser=Analyser(), market=Market())
SLOW = {"lsf_time_constant": (0.01, 10), "sm_dead_time": (0, 24), "lab_delay_hours": (0, 9)}


@pytest.mark.parametrize(
    ("scenario", "period", "batch"),
    [
        (STANDARD, 1.0, 1100),
        (STANDARD, 0.25, 131),
        (STANDARD, 24.0, 131),
        (replace(STANDARD, mismatch=Mismatch(2, 3, 0)), 0.25, 131),
        (replace(STANDARD, mismatch=Mismatch(1, 0.01, 4)), 1.0, 131),
        (replace(STANDARD, law=UNSURE), 1.0, 131),
        (FLEET, 1.0, 1100),
        (STANDARD.with_mill(SLOW), 1.0, 131),
        (STANDARD.with_mill({"lsf_gain": 2, "limestone_feed": 55}), 2.0, 16),
        *((scenario, 1.0, 300) for scenario in OXIDE_SCENARIOS.values()),
        (OxideScenario(name="", plant=EVERYTHING, mismatch=Mismatch(2, 3, 0)), 0.25, 17),
        (OxideScenario(name="", plant=OxidePlant(**WILDEST)), 1.0, 131),
        (read_twin(Path(__file__).parents[1] / "formats" / "samples" / "twin-v2.json"), 1.0, 131),
    ],
)
def test_a_compiled_mill_gives_numpys_months(scenario, period, batch):
    months, spec = Months.training(np.arange(batch)), scenario.specification
    shape = (70, batch, len(spec.feeds))
    feeds = np.random.default_rng(0).uniform(spec.feed_low, spec.feed_high, shape)

    def run(is_compiled, arithmetic):
        mill = scenario.start(replace(months, are_compiled=is_compiled), 70, period, arithmetic)
        seen = [mill.sample]
        for step, feed in enumerate(feeds):
            if step == 20:
                mill = pickle.loads(pickle.dumps(mill))
            if step == 40:
                mill.branch([Branch(40, 7)])
            if step % 15 == 0:
                seen.append(mill.reveal())
            seen.append(mill.step(feed.T.copy()))
        return [key for each in seen for key in each], [v for each in seen for v in each.values()]

    (keys, values), (plain_keys, plain_values) = run(True, COMPILED), run(False, ARRAYS)
    assert keys == plain_keys
    np.testing.assert_allclose(values, plain_values, rtol=1e-9, atol=1e-9)
    assert not np.array_equal(values, plain_values)  # the loops did run, and round otherwise


@pytest.mark.parametrize(
    "keywords",
    [
        {"disturbances": {4: (2, 0.5), 8: (0, 0)}, "action_mode": "increment"},
        {"disturbances": {0: (2, 0.5), 3: (0, 0)}, "targets": {5: (96, 2.5)}, "history": 1},
    ],
)
@pytest.mark.parametrize("track", ["fleet", "lab-faults"])
def test_a_large_batch_follows_steps_within_the_month(track, keywords):
    assert_same_months(f"rawmill/{track}-v0", 1024, **keywords)


@pytest.mark.parametrize("track", TRACKS)
def test_a_long_run_goes_on_with_the_same_months(track):
    assert_same_months(f"rawmill/{track}-v0", 20)


def assert_same_months(env_id, batch, **keywords):
    envs = gym.make_vec(env_id, batch, hours=12, autoreset_mode="SameStep", **keywords)
    singles = {slot: gym.make(env_id, hours=12, **keywords) for slot in (0, 7, batch - 1)}
    envs.reset(seed=0)
    for slot, env in singles.items():
        env.reset(seed=slot)
    for actions in np.random.default_rng(0).uniform(-1, 1, (36, *envs.action_space.shape)):
        observations, rewards, _, _, infos = envs.step(actions)
        for slot, env in singles.items():
            observation, reward, _, is_over, info = env.step(actions[slot])
            observation, info = env.reset() if is_over else (observation, info)
            np.testing.assert_allclose(observations[slot], observation, rtol=2e-7, atol=1e-9)
            assert rewards[slot] == pytest.approx(reward, rel=1e-8)
            assert {key: infos[key][slot] for key in info} == pytest.approx(info, rel=1e-9)
    mill = envs.unwrapped._cohorts[0].episode.mill
    assert isinstance(getattr(mill, "_mill", mill), CompiledMill | FusedMill)


def test_a_sweep_may_reuse_its_dict_and_list_its_materials():
    weights = dict(Chemistry().denominator)
    for weights["SiO2"] in (2.8, 2.6):
        plant = OxidePlant(list(OxidePlant().materials), chemistry=Chemistry(denominator=weights))
        assert_same_months("RawMillChem-v0", 16, scenario=OxideScenario(name="mine", plant=plant))


@pytest.mark.parametrize("period", [1, 0.25])
def test_leaving_a_rest_on_target_earns_no_crossing(period):
    envs = gym.make_vec("rawmill/five-feeders-v0", 1024, reward="crossing", sample_hours=period)
    envs.reset(seed=0)
    at_rest = np.abs(envs.signal("lsf") - 104) < 1e-10  # a saturated feeder starts off target
    assert at_rest.mean() > 0.5
    assert not envs.step(np.full(envs.action_space.shape, 0.1))[1][at_rest].any()
    assert_same_months("rawmill/five-feeders-v0", 1024, reward="crossing", sample_hours=period)


def test_plants_that_differ_in_one_setting_do_not_share_their_fused_passes():
    base = OXIDE_SCENARIOS["economic"]
    market, lime = Market(off_spec_charge=99), Chemistry(numerator={"CaO": 1.0, "Fe2O3": -0.01})
    for scenario in (
        base,
        replace(base, mismatch=Mismatch(gain=1.5)),
        replace(base, specification=replace(base.specification, silo_hours=3)),
        replace(base, plant=replace(base.plant, market=market)),
        replace(base, plant=replace(base.plant, chemistry=lime)),
        replace(base, plant=replace(base.plant, laboratory=Laboratory((0.02,) * 4))),
    ):
        assert_same_months("rawmill/economic-v0", 16, scenario=scenario)


def run_python(code, **keywords):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **keywords)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()[-1]


def test_numba_is_loaded_only_for_a_long_run():
    code = (
        "import sys, gymnasium as gym, rawmill_gym\n"
        "rawmill_gym.evaluate('pid')\n"
        "envs = gym.make_vec('RawMill-v0', 64, hours=5); envs.reset()\n"
        "def steps(count):\n"
        "    for _ in range(count): envs.step(envs.action_space.sample())\n"
        "    return str('numba' in sys.modules)\n"
        "print(steps(5) + steps(1))"
    )
    assert run_python(code) == "FalseTrue"


@pytest.mark.slow
def test_compiled_code_follows_an_update_and_needs_no_folder_to_write_in(repository, tmp_path):
    junk = shutil.ignore_patterns("__pycache__", "pretrained", "published")
    package = shutil.copytree(repository / "rawmill_gym", tmp_path / "rawmill_gym", ignore=junk)
    code = (
        "import dataclasses; from rawmill_gym.process.streams import Draws, Months\n"
        "months = Months.training([0])\n"
        "both = [months, dataclasses.replace(months, are_compiled=True)]\n"
        "[number] = {Draws(each, 1).uniform(1).item() for each in both}; print(number)"
    )
    before, streams = run_python(code, cwd=tmp_path), package / "process" / "streams.py"
    streams.write_text(streams.read_text().replace("np.uint64(27)", "np.uint64(26)"))
    after = run_python(code, cwd=tmp_path)
    assert after != before
    # Files in the folders' places, since the tests may run as a user who can write anywhere.
    shutil.rmtree(package / "process" / "__pycache__")
    (package / "process" / "__pycache__").touch()
    homeless = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(streams))
    assert run_python(code, cwd=tmp_path, env=homeless) == after
