import csv
import dataclasses
import re
import sys
from pathlib import Path

import control
import gymnasium as gym
import numpy as np
import pytest

import rawmill_gym
from rawmill_gym import state_space
from rawmill_gym.baselines import catalog
from rawmill_gym.baselines.pid import PIDSettings
from rawmill_gym.benchmark.analysis.linear_mill import find_pid
from rawmill_gym.cli.app import main
from rawmill_gym.control.analysis import loop_margins
from rawmill_gym.process.plant import Mismatch
from rawmill_gym.support.errors import InputError

LSF_PATH = {"kg_lsf": 3.0, "t0_lsf": 0.3, "td_lsf": 0.4, "lim0": 65, "r_lsf": 1}
SM_PATH = {"kg_add": -0.3, "kg_clay": 0.03, "t0_sm": 0.9, "td_sm": 1.7, "add0": 3, "clay0": 32}


def steady_table(folder, residuals, **changes):
    """A dynamics table in which only the residuals vary."""
    row = LSF_PATH | SM_PATH | {"r_sm": 1} | changes
    with (folder / "steady.csv").open("w", newline="") as file:
        rows = ([*row.values(), *pair] for pair in residuals)
        csv.writer(file).writerows([[*row, "e_lsf", "e_sm"], *rows])
    return str(folder / "steady.csv")


def analyze(capsys, *arguments, status=0):
    with pytest.raises(SystemExit) as stop:
        main(["analyze", *map(str, arguments)])
    assert stop.value.code == status
    return re.sub(" +", " ", "".join(capsys.readouterr()))


@pytest.mark.parametrize("sample_hours", [1.0, 0.25])
def test_the_state_space_model_answers_like_the_env(tmp_path, sample_hours):
    rng = np.random.default_rng(0)
    moves, residuals = rng.uniform(-1, 1, (60, 2)), rng.normal(0, [2, 0.05], (60, 2))
    table = steady_table(tmp_path, residuals)
    env = gym.make("RawMill-v0", scenario=table, action_mode="percent", sample_hours=sample_hours)
    model = state_space(env)
    env.reset(options={"month": 0})
    infos = [env.step(model.point.inputs + move)[4] for move in moves]

    drive = np.hstack([np.vstack([moves, [0, 0]]), np.vstack([[0, 0], residuals])])
    response = control.forced_response(model.to_control(disturbances=True), inputs=drive.T)
    measured = [[info["lsf"] - 100, info["sm"] - 2.55] for info in infos]
    np.testing.assert_allclose(response.outputs.T[1:], measured, atol=1e-9)
    assert response.time[1] == sample_hours
    assert (model.is_stable(), model.is_controllable(), model.is_observable()) == (True,) * 3


def test_the_oxide_mill_has_the_gains_of_its_mass_balance():
    model = state_space(gym.make_vec("RawMillChem-v0", 2))
    np.testing.assert_allclose(model.point.inputs, [65.2604, 2.9446], atol=1e-4)
    gains = [[3.3197, 0.2736], [-0.03235, -0.34703]]
    np.testing.assert_allclose(model.to_control().dcgain(), gains, rtol=2e-3)


@pytest.mark.parametrize(("share", "settles"), [(0.97, True), (1.03, False)])
def test_the_env_starts_to_swing_at_the_gain_margin(tmp_path, share, settles):
    env = gym.make("RawMill-v0", scenario=steady_table(tmp_path, [[1, 0]] * 300))
    margin = loop_margins(state_space(env), find_pid("pid", env))[0].gain
    mill = dataclasses.replace(env.unwrapped.settings.scenario, mismatch=Mismatch(share * margin))
    lsf = rawmill_gym.evaluate("pid", scenario=mill).trend["lsf"]
    assert np.abs(lsf[-20:] - 100).max() < 0.1 if settles else np.abs(lsf[-20:] - 100).max() > 5


def test_analyze_prints_the_figures_of_a_table(tmp_path, capsys):
    text = analyze(capsys, "--scenario", steady_table(tmp_path, [[0, 0]] * 9))
    for line in ("limestone, % 65.00 50 80", "SM -0.03 -0.33 0.9 1.7", "LSF 1.000 0.000"):
        assert line in text
    assert "Pairing: LSF by limestone, SM by additive." in text
    assert "pid LSF yes 1.93" in text  # the standard mill's 1.81, at a gain of 3.0 for 3.2


def test_unstable_loops_from_a_file_get_no_margins(tmp_path, capsys):
    catalog.save_settings(tmp_path / "hot.json", "pid", PIDSettings(ki=(2.0, -0.4)), {})
    assert "hot.json LSF NO - - - -" in analyze(capsys, "--pid", tmp_path / "hot.json")


def test_a_mill_that_cannot_be_paired_is_still_described(tmp_path, capsys):
    table = steady_table(tmp_path, [[0, 0]] * 9, kg_add=0.03)
    assert "gains is 0" in analyze(capsys, "--scenario", table, status=2)
    text = analyze(capsys, "--scenario", table, "--pid", "pid")
    assert "singular" in text
    assert "pid SM NO" in text


def test_without_the_extra_only_the_margins_are_missing(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "control", None)
    text = analyze(capsys, "--track", "quarry")
    assert "Pairing: LSF by limestone" in text
    assert "'control' extra" in text


def test_bad_input_is_named(tmp_path, capsys):
    assert "Did you mean 'pid-tuned'" in analyze(capsys, "--pid", "pid-tune", status=2)
    catalog.save_settings(tmp_path / "dmc.json", "dmc", catalog.BASELINES["dmc"].defaults, {})
    assert "not a PID" in analyze(capsys, "--pid", tmp_path / "dmc.json", status=2)
    with pytest.raises(InputError, match="longer period"):
        state_space(gym.make("RawMill-v0", scenario=steady_table(tmp_path, [[0, 0]], td_sm=400)))


def test_a_twin_is_analysed_at_its_own_gain(capsys):
    twin = Path(__file__).parents[1] / "formats" / "samples" / "twin-v1.json"
    gain = gym.make("RawMill-v0", scenario=twin).unwrapped.settings.scenario.nominal.gains[0][0]
    assert gain != 3.2
    assert f"LSF {gain:.4g} 0 " in analyze(capsys, "--scenario", twin)
