import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.optimize import linprog

from rawmill_gym import PlantController, evaluate, make_policy, state_space
from rawmill_gym.envs.rollout import Suite, run_months
from rawmill_gym.process.oxide.plant_file import read_plant
from rawmill_gym.process.oxide.raw_mix import cheapest_mix, raw_mix

SAMPLE = Path(__file__).parents[1] / "formats" / "samples" / "plant-v2.toml"
HEAD = 'format = "rawmill-gym/plant"\nversion = 2\n'


def toml(aims, **materials):
    tables = [
        "[materials.{}]\nCaO = {}\nSiO2 = {}\nAl2O3 = {}\nFe2O3 = {}\n".format(name, *figures[:4])
        + "\n".join(figures[4:])
        for name, figures in materials.items()
    ]
    return "\n".join([HEAD + aims, *tables])


def mixed(rawmill, text, *options):
    Path("plant.toml").write_text(text)
    rawmill("mix", "plant.toml", "--json", "mix.json", *options)
    return json.loads(Path("mix.json").read_text())


def test_solvermaxs_least_cost_mix(rawmill):
    low, high = 100 / 1.11, 100 / 1.05
    text = toml(
        f"[lsf]\ntarget = {(low + high) / 2}\nband = {(high - low) / 2}\n"
        "denominator = { SiO2 = 2.8, Al2O3 = 1.1, Fe2O3 = 0.7 }\n"
        "[sm]\ntarget = 2.9\nband = 0.1\n[am]\ntarget = 2\nband = 0.5",
        limestone=(48.36, 11.46, 1.62, 0.96, "price = 20"),
        clay=(12.70, 56.30, 10.18, 4.76, "price = 6"),
        Bauxite=(12.20, 1.64, 39.06, 33.94, "price = 230"),
        iron=(1.84, 5.36, 2.99, 83.61, "price = 160"),
    )
    mix = mixed(rawmill, text, "--cheapest")
    printed = {"limestone": 88.0899, "clay": 9.9134, "Bauxite": 1.7948, "iron": 0.2020}
    assert mix["percent"] == pytest.approx(printed, abs=1e-4)
    assert mix["cost"] == pytest.approx(22.663911, abs=1e-6)


def test_a_worked_example_with_kh(rawmill):
    text = toml(
        '[lsf]\nformula = "KH"\ntarget = 0.85\n[am]\ntarget = 1.1',
        chalk=(55.22, 1.48, 0.53, 0.37),
        clay=(2.48, 60.28, 17.80, 7.40),
        cinders=(1.80, 15.97, 5.29, 74.88),
    )
    mix = mixed(rawmill, text)
    parts = np.array(list(mix["percent"].values()))
    assert parts / parts[2] == pytest.approx([27.43, 7.63, 1], abs=0.005)
    assert mix["moduli"]["kh"] == pytest.approx(0.85)
    assert "Give chalk, clay, cinders" in rawmill("mix", "plant.toml", "--cheapest", status=2).words


def four_materials(lime="target = 97", more=""):
    return toml(
        f"[lsf]\n{lime}\n[sm]\ntarget = 2.4\n{more}",
        rock=(50.5, 5.2, 1.2, 0.6, "price = 5", "limits = [70, 90]"),
        shale=(6, 56, 16.5, 5.5, "price = 1"),
        iron=(3, 14, 4, 66, "price = 9", "limits = [0, 4]"),
        sand=(1.5, 86, 4.5, 1.8, "price = 9", "limits = [2, 2]"),
    )


def test_a_narrow_lime_band_is_not_taken_for_a_wide_one(rawmill):
    Path("plant.toml").write_text(four_materials("target = 97\nband = 0.25"))
    words = rawmill("mix", "plant.toml", "--cheapest", status=2).words
    assert "write target = 0.97 and band = 0.0025" in words
    mix = mixed(rawmill, four_materials("target = 0.97\nband = 0.0025"), "--cheapest")
    assert mix["moduli"]["lsf"] == pytest.approx(96.75)


@pytest.mark.parametrize("name", ["pid", "mpc-kalman", "mpc-npl"])
def test_a_fixed_share_is_held_in_a_simulation(rawmill, name):
    Path("plant.toml").write_text(four_materials())
    assert "Other mixes" not in rawmill("mix", "plant.toml").words
    env = gym.make("RawMillChem-v0", scenario="plant.toml")
    policy, state, observation, errors = make_policy(name, env), None, env.reset(seed=2)[0], []
    for _ in range(60):
        action, state = policy.predict(observation, state)
        observation, *_, info = env.step(action)
        assert info["sand"] == pytest.approx(2, abs=0.011)
        errors.append((info["lsf"] - 97, info["sm"] - 2.4))
    assert (abs(np.mean(errors, axis=0)) < (2, 0.1)).all()
    Path("plant.toml").write_text(four_materials(more="[am]\ntarget = 1.5"))
    with pytest.raises(ValueError, match="Give sand a lower limit"):
        gym.make("RawMillChem-v0", scenario="plant.toml")


def test_the_cheapest_mix_is_scipys_and_an_exact_one_is_on_target():
    file = read_plant(SAMPLE)
    plant, magnesia = file.plant, np.array([m.minors["MgO"] for m in file.plant.materials])
    lime, silica, alumina, iron = plant.per_material("analysis").T
    ratios = {
        "lsf": (100 * (lime + 0.75 * magnesia), 2.8 * silica + 1.18 * alumina + 0.65 * iron),
        "sm": (silica, alumina + iron),
        "am": (alumina, iron),
    }
    percent = raw_mix(plant, file.targets)
    assert {k: (a @ percent) / (b @ percent) for k, (a, b) in ratios.items()} == pytest.approx(
        file.targets
    )
    rows = [
        side * (top - (file.targets[key] + side * file.bands[key]) * bottom)
        for key, (top, bottom) in ratios.items()
        for side in (-1, 1)
    ]
    best = linprog(plant.prices, rows, [0] * 6, [[1] * 5], [100], plant.per_material("limits"))
    assert cheapest_mix(plant, file.targets, file.bands) == pytest.approx(best.x, abs=1e-6)


@pytest.mark.parametrize("options", [[], ["--cheapest"]])
def test_the_limits_that_conflict_are_named_and_no_others(rawmill, options):
    Path("plant.toml").write_text(SAMPLE.read_text() + "[upper_limits]\nMgO = 2.25\n")
    words = rawmill("mix", "plant.toml", *options, status=2).words
    assert "MgO at most 2.25 %" in words
    assert "LSF at least" in words
    assert "limestone" not in words


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("MgO = 0.3\n", "", "not given for sand"),
        ("limits = [0, 2]\n", "", "Give them for acid residue"),
        ("[sm]\ntarget = 2.9\nband = 0.1\n", "", r"a target in \[sm\]"),
        ("materials.sand", "materials.lsf", "'lsf' is taken"),
        ("materials.sand", "materials.Clay", "given twice"),
        ("CaO = 1, MgO", "CaO = 100, MgO", "CaO = 1 above the line"),
        ("version = 2", 'version = 2\nbase = "economic"', "three materials only"),
        ("version = 2", "version = 1", "need version = 2"),
    ],
)
def test_a_plant_that_cannot_be_simulated_says_why(tmp_path, old, new, message):
    (tmp_path / "plant.toml").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        gym.make("RawMillChem-v0", scenario=tmp_path / "plant.toml")


def test_the_simulated_mill_follows_the_plants_own_formula_and_the_nominal_gains(tmp_path):
    still = "slow_drift = [0, 0, 0, 0]\nfast_drift = [0, 0, 0, 0]\nprice ="
    text = SAMPLE.read_text().replace("price =", still) + "[laboratory]\nnoise = [0, 0, 0, 0]\n"
    (tmp_path / "plant.toml").write_text(text)
    env = gym.make("RawMillChem-v0", scenario=tmp_path / "plant.toml", action_mode="percent")
    check_env(env, skip_render_check=True)
    model, (_, start) = state_space(env), env.reset(seed=0)
    assert [start[key] for key in model.output_names] == pytest.approx([97, 2.9, 1.5])
    assert model.input_names[:4] == ("limestone", "coal ash", "acid residue", "sand")
    gains = model.C @ np.linalg.solve(np.eye(len(model.A)) - model.A, model.B)
    for nudge, column in zip(1e-3 * np.eye(4), gains.T, strict=True):
        env.reset(seed=0)
        info = [env.step(model.point.inputs + nudge)[4] for _ in range(15)][-1]
        changes = [(info[key] - start[key]) / 1e-3 for key in model.output_names]
        assert changes == pytest.approx(column, rel=0.01)


@pytest.mark.parametrize("base", ["standard", "quarry", "lab-faults", "analyser"])
@pytest.mark.parametrize("name", ["pid-tuned", "mpc-kalman", "mpc-npl", "oracle"])
def test_baselines_hold_a_plant_whose_feeders_come_in_any_order(tmp_path, base, name):
    calm = "slow_drift = [0.05, 0.05, 0.05, 0.05]\nfast_drift = [0.03, 0.03, 0.03, 0.03]"
    text = toml(
        f'base = "{base}"\n[lsf]\nformula = "KH"\ntarget = 0.92\nband = 0.03\n'
        "[sm]\ntarget = 2.5\n[am]\ntarget = 1.5",
        iron=(2, 8, 3, 75, "limits = [0, 4]", calm),
        shale=(6, 55, 18, 6, calm),
        sand=(1, 90, 3, 1, "limits = [0, 12]", calm),
        stone=(51, 4, 1, 0.5, "limits = [70, 92]", calm),
    )
    (tmp_path / "plant.toml").write_text(text)
    envs = gym.make_vec("RawMillChem-v0", 4, scenario=tmp_path / "plant.toml", hours=200)
    assert envs.settings.interface.pairing == [2, 1, 0]
    held, run = (run_months(envs, make_policy(n, envs), Suite(4)) for n in ("hold", name))
    assert run.state.failed_solves.sum() == 0
    for key in ("lsf", "sm", "am"):
        assert run.metrics["std"][key].mean() < held.metrics["std"][key].mean()


def test_a_users_policies_are_scored_on_five_feeders(rawmill):
    class Holding(PlantController):
        def control(self, lsf, sm, am, *feeds):
            assert self.am_target == 1.4
            return feeds

    class TwoFeeds(PlantController):
        def control(self, lsf, sm, limestone, additive):
            return limestone, additive

    held = evaluate("hold", "five-feeders", months=2)
    assert evaluate(Holding, "five-feeders", months=2).score == pytest.approx(held.score, rel=1e-4)
    keeps = evaluate(lambda seen: seen[3:7], "five-feeders", months=2)
    assert keeps.std == pytest.approx(held.std, rel=1e-4)
    keeps.save("own.json")
    assert "LSF / SM / AM" in rawmill("leaderboard", "own.json", "--published").out
    with pytest.raises((ValueError, RuntimeError), match="gets lsf, sm, am, limestone, ash"):
        evaluate(TwoFeeds, "five-feeders", months=2)


def test_what_was_made_for_two_feeds_is_refused(repository):
    env = gym.make("rawmill/five-feeders-v0")
    with pytest.raises(ValueError, match="has 2 values, but this plant holds LSF, SM, AM"):
        make_policy(repository / "tests/formats/samples/settings-v1.json", env)
    for name in ("sac", "apg-fleet", "mpc-adaptive"):
        with pytest.raises(ValueError, match="needs a mill with two feeds"):
            make_policy(name, env)
    with pytest.raises(ValueError, match="Train on this plant"):
        make_policy("ppo", gym.make("RawMillChem-v0", scenario=SAMPLE))


def test_the_studys_names_do_not_bring_its_gains(tmp_path):
    text = toml(
        'base = "five-feeders"\n[lsf]\ntarget = 97\n[sm]\ntarget = 2.6\n[faults]\nwild_share = 0',
        limestone=(51, 4, 1, 0.8, "limits = [70, 92]"),
        clay=(4, 52, 19, 9),
        additive=(1, 90, 3, 1, "limits = [0, 9]"),
    )
    (tmp_path / "plant.toml").write_text(text)
    scores = [
        evaluate(n, scenario=tmp_path / "plant.toml", months=4).score for n in ("hold", "pid-tuned")
    ]
    assert scores[0] > 1.1 > scores[1]
