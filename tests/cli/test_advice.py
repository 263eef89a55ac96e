"""Advice for an invented mill with four feeders, which is unlike the simulated one."""

import dataclasses
import json
import re
import runpy
import shlex
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy.signal import lfilter

from rawmill_gym.baselines.catalog import save_settings
from rawmill_gym.baselines.pid import PIDSettings
from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.process.scenarios import load_scenario
from rawmill_gym.process.specification import Specification
from rawmill_gym.process.table.drift_law import DriftLaw
from rawmill_gym.process.table.twin import Twin

FEEDERS = LIMESTONE, SHALE, SAND, IRON = "Limestone %", "Shale %", "Sand %", "Iron ore %"
# Of limestone, sand and iron ore (columns) on LSF, SM and AM (rows), shale making way.
GAINS = np.array([[4.5, -1.5, 2.2], [0.0, 0.14, -0.27], [-0.03, -0.03, -0.48]])
AIMS = "--lsf-target 96 --sm-target 2.3 --lsf-band 3 --limestone-limits 80 94".split()  # noqa: SIM905
SPECIFICATION = Specification((96, 2.3), (3, 0.1), (80, 0.3), (94, 4))
READ_AS = ("--feed-timing", "during")


def mill_rows(count, seed=0):
    """Two-hourly rows. The operator answers SM with sand and iron ore at once, and AM with iron."""
    random = np.random.default_rng(seed)
    drift = lfilter([1], [1, -0.9], random.normal(0, [1.5, 0.025, 0.02], (count, 3)), axis=0)
    noise = random.normal(0, [0.6, 0.012, 0.015], (count, 3))
    usual, targets, rows = np.array([86.0, 2.0, 1.8]), np.array([96, 2.3, 1.5]), []
    feeds = usual
    for place in range(count):
        errors = GAINS @ (feeds - usual) + drift[place] + noise[place]
        time = datetime(2025, 1, 13) + timedelta(hours=2 * place)
        shares = [feeds[0], 100 - feeds.sum(), *feeds[1:]]
        row = {"Time": f"{time:%Y-%m-%d %H:%M}"} | dict(
            zip(FEEDERS, np.round(shares, 1), strict=True)
        )
        results = zip(("LSF", "SM", "AM"), targets + errors, (1, 3, 2), strict=True)
        rows.append(row | {name: round(value, digits) for name, value, digits in results})
        feeds = (feeds + errors @ [[-0.12, 0, 0], [0, -3, 0.8], [0, 0, 0.9]]).round(1).clip(0.3)
    return rows


def write(rows, name="log.csv"):
    lines = [rows[0], *(row.values() for row in rows)]
    Path(name).write_text("\n".join(",".join(map(str, line)) for line in lines))
    return name


def changed(rows, place, **cells):
    rows = [dict(row) for row in rows]
    rows[place] |= cells
    return rows


def old_twin(additive_gain=-0.27, limestone_gain=4.5):
    """As an earlier release made them: it knows nothing of its sheet."""
    law = DriftLaw(
        (limestone_gain, additive_gain, 0.0), 0.1, (0.1, 0.1), (0.2, 0.2), feeds=(86, 1.8),
        slow_drift=(1.0, 0.3), slow_hours=80, fast_drift=(0.5, 0.15), fast_hours=8,
        clay_drift=0, residuals=(0.6, 0.012),
    )  # fmt: skip
    return Twin(name="old", law=law, specification=SPECIFICATION, sample_hours=2)


def save_pid(twin, boldness=1.0, name="pid.json"):
    gains = boldness / np.diagonal(twin.nominal.gains)
    settings = PIDSettings(*((part * gains).tolist() for part in (0.2, 0.2, 0.1)), held_periods=0)
    save_settings(name, "pid-tuned", settings, {"twin": twin.body()})
    return name


@pytest.fixture(scope="module")
def rows():
    return mill_rows(100)


@pytest.fixture
def advise(rawmill):
    """Gives the JSON and the `words`; after a refusal, the words alone."""
    save_pid(old_twin())

    def run(rows, *options, status=0):
        line = ("advise", write(rows), "--policy", "pid.json", *options, "--json", "next.json")
        Path("next.json").unlink(missing_ok=True)
        result = rawmill(*line, status=status)
        if status:
            assert not result.out
            assert not Path("next.json").exists()
            return result.words
        return json.loads(Path("next.json").read_text()) | {"words": result.words}

    return run


def suggested(words):
    """The options in a refusal, as a user would paste them."""
    return shlex.split(" ".join(re.findall(r'--[a-z-]+(?: "[^"]+"|(?: -?\d+(?:\.\d+)?)*)', words)))


def test_every_feeder_is_advised_under_its_own_heading(advise, rows):
    found, last = advise(rows), rows[-1]
    errors = np.array([[96 - row["LSF"], 2.3 - row["SM"]] for row in rows[-1:-4:-1]])
    lime, iron = np.array([0.2 + 0.4 + 0.05, -0.2 - 0.1, 0.05]) @ errors / (4.5, -0.27)
    moves = {LIMESTONE: lime, SHALE: -lime - iron, SAND: 0, IRON: iron}
    assert found["feeds"] == pytest.approx({f: last[f] + moves[f] for f in FEEDERS}, abs=1e-3)
    assert [found["limestone"], found["additive"]] == [found["feeds"][f] for f in (LIMESTONE, IRON)]
    assert f"{IRON} {last[IRON]:.2f} {last[IRON] + iron:.2f}" in found["words"]
    assert found["capped"] == {"limestone": False, "additive": False}


@pytest.mark.parametrize(
    ("unit", "factor", "shown"),
    [("t/h", 2, "{:.2f}"), ("kg/h", 2000, "{:.0f}"), ("fraction", 0.01, "{:.4f}")],
)
def test_advice_is_in_the_feeders_own_unit(advise, rows, unit, factor, shown):
    names = {name: name.replace("%", unit.replace("fraction", "")).strip() for name in FEEDERS}
    found = advise(
        [{names.get(k, k): v * factor if k in names else v for k, v in r.items()} for r in rows]
    )
    expected = advise(rows)["feeds"]
    assert found["feeds"] == pytest.approx({names[name]: expected[name] for name in FEEDERS})
    assert shown.format(expected[SAND] * factor) in found["words"].split()


def test_feeders_of_one_kind_share_a_move(advise, rows):
    def split(row):
        parts = {"Limestone A %": 0.75 * row[LIMESTONE], "Limestone B %": 0.25 * row[LIMESTONE]}
        parts |= {SHALE: 0.6 * row[SHALE], "Marl %": 0.4 * row[SHALE]}
        return {key: value for key, value in row.items() if key != LIMESTONE} | parts

    columns = ("--column", "limestone=Limestone A %", "--column", "limestone=Limestone B %")
    whole = advise(rows)["feeds"]
    assert advise([*map(split, rows)], *columns)["feeds"] == pytest.approx(split(whole), abs=1e-3)


@pytest.mark.parametrize("length", [4, 100])
def test_the_effect_on_am_is_told(advise, rows, length):
    found = advise(changed(rows, -1, SM=rows[-1]["SM"] + 0.1)[-length:], *READ_AS)
    moves = [found["feeds"][name] - rows[-1][name] for name in (LIMESTONE, SAND, IRON)]
    truth, am = GAINS[2] @ moves, found["am"]
    assert abs(am["change"] - truth) < am["margin"] < abs(truth)
    assert f"from {rows[-1]['AM']:.2f} to about {am['last'] + am['change']:.2f}" in found["words"]
    assert advise([{k: v for k, v in row.items() if k != "AM"} for row in rows])["am"] is None


def test_the_feeds_add_up_to_exactly_100(advise, rows):
    for end in range(90, 96):
        assert sum(advise(rows[:end])["feeds"].values()) == pytest.approx(100, abs=1e-9)


def test_a_move_is_capped_and_says_so(advise, rows):
    last = rows[-1]
    found = advise(changed(rows, -1, LSF=rows[-2]["LSF"] - 6), "--max-move", 0.3, 2)
    assert found["limestone"] == pytest.approx(last[LIMESTONE] + 0.3)
    assert sum(found["feeds"].values()) == pytest.approx(100, abs=1e-3)
    assert found["capped"] == {"limestone": True, "additive": False}
    assert "capped" in found["warnings"][0]
    assert found["warnings"][0] in found["words"]


def test_the_feeder_that_makes_way_never_goes_below_nothing(advise, rows):
    tight = [row | {LIMESTONE: 93.0, SHALE: 0.2, SAND: 5.0, IRON: 1.8} for row in rows[:30]]
    found = advise(changed(tight, -1, LSF=90.0), "--limestone-limits", 80, 96)
    assert min(found["feeds"].values()) >= 0
    assert sum(found["feeds"].values()) == pytest.approx(100, abs=1e-3)


@pytest.mark.parametrize("length", [1, 2, 5, 100])
@pytest.mark.parametrize(("name", "slip"), [("LSF", -30), ("LSF", 20), ("SM", 0.45)])
def test_a_slip_is_refused_in_a_sheet_of_any_length(advise, rows, length, name, slip):
    spoilt = changed(rows, -1, **{name: rows[-1][name] + slip})[-length:]
    assert f"{name} leaps" in advise(spoilt, *READ_AS, "--sample-hours", 2, status=2)


@pytest.mark.parametrize("length", [4, 100])
@pytest.mark.parametrize("places", [[-2], [-3], [-4], [-3, -2]])
def test_a_slip_stays_out_of_later_advice(advise, rows, length, places):
    spoilt = blank = rows[-length:]
    for place in places:
        spoilt = changed(spoilt, place, LSF=spoilt[place]["LSF"] - 30)
        blank = changed(blank, place, LSF="", SM="", AM="")
    found = advise(spoilt, *READ_AS)
    assert found["limestone"] == pytest.approx(advise(blank, *READ_AS)["limestone"], abs=1e-3)
    assert found["additive"] == pytest.approx(advise(rows[-length:], *READ_AS)["additive"])
    [note] = [note for note in found["notes"] if "LSF as a slip" in note["text"]]
    assert note["rows"] == [length + 2 + place for place in places]


def test_a_copy_does_not_confirm_a_slip(advise, rows):
    slip = {"LSF": 66.0, "SM": rows[-2]["SM"]}
    advise(changed(changed(rows, -2, **slip), -1, **slip), status=2)


def test_a_real_step_is_refused_once_and_then_answered_within_the_limit(advise, rows):
    stepped = [row | {"LSF": row["LSF"] - 25 * (place >= 90)} for place, row in enumerate(rows)]
    assert "LSF leaps" in advise(stepped[:91], status=2)
    for end in (92, 93, 96):
        found = advise(stepped[:end])
        move = found["limestone"] - rows[end - 1][LIMESTONE]
        assert move == pytest.approx(found["max_move"]["limestone"], abs=1e-3)
        assert found["capped"]["limestone"]


@pytest.mark.parametrize("length", [3, 100])
def test_a_mistyped_feed_is_no_basis_for_the_next(advise, rows, length):
    bare = [{k: v for k, v in row.items() if k not in (SHALE, SAND)} for row in rows[-length:]]
    slip = {LIMESTONE: bare[-1][LIMESTONE] - 5}
    assert "that was running leaps" in advise(changed(bare, -1, **slip), *READ_AS, status=2)
    assert "leaps and comes back" in advise(changed(bare, -2, **slip), *READ_AS)["words"]


def test_a_mistyped_feeder_that_is_only_held_is_not_passed_on(advise, rows):
    bare = [{k: v for k, v in row.items() if k != SHALE} for row in rows]
    assert f"{SAND} that was running" in advise(changed(bare, -1, **{SAND: 6.1}), status=2)


@pytest.mark.parametrize(("names", "repeats"), [(("LSF", "SM", "AM"), 1), (("LSF",), 2)])
def test_a_frozen_result_is_refused_even_in_a_short_sheet(advise, rows, names, repeats):
    frozen = {name: rows[3][name] for name in names}
    advise(rows[:4] + [row | frozen for row in rows[4 : 4 + repeats]], *READ_AS, status=2)


@pytest.mark.parametrize(
    ("boldness", "cause"), [(6, "is unstable on the twin"), (-1, "away from its target")]
)
def test_a_policy_that_does_not_suit_the_twin_is_refused(advise, rows, boldness, cause):
    save_pid(old_twin(), boldness)
    assert cause in advise(rows, status=2)


def test_a_steady_policy_that_does_harm_is_refused(advise, rows):
    Path("mine.py").write_text("def feeds(observation): return 0.8, 0.0")
    old_twin().save("twin.json")
    words = advise(rows, "--policy", "mine.py:feeds", "--scenario", "twin.json", status=2)
    assert "worse than no control" in words


def test_an_action_mode_that_is_in_doubt_must_be_given(advise, rows):
    Path("mine.py").write_text(
        "from rawmill_gym import PlantController\n"
        "def changes(o): return -0.02 * o[0], 0.03 * o[1]\n"
        "def feeds(o): return o[2] - 0.04 * o[0], o[3] + 0.06 * o[1]\n"
        "class Held(PlantController):\n"
        "    def control(self, lsf, sm, limestone, additive): return limestone, additive\n"
    )
    old_twin().save("twin.json")
    options = ("--scenario", "twin.json", "--policy")
    pasted = re.search(r"--action-mode \w+", advise(rows, *options, "mine.py:changes", status=2))
    found = advise(rows, *options, "mine.py:changes", *pasted[0].split())
    assert found["feeds"] == pytest.approx(advise(rows, *options, "mine.py:feeds")["feeds"], 1e-3)
    assert "normalized" not in advise(rows, *options, "mine.py:Held")["words"]


@pytest.mark.slow
def test_a_zip_that_needs_wrappers_is_refused_with_a_way_out(advise, rows):
    sb3 = pytest.importorskip("stable_baselines3")
    vec_env = sb3.common.vec_env
    env = vec_env.VecNormalize(vec_env.DummyVecEnv([lambda: gym.make("RawMill-v0")]))
    sb3.PPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=0).learn(64).save("model.zip")
    words = advise(rows, "--policy", "model.zip", *AIMS, status=2)
    assert "trained under VecNormalize" in words
    assert "--wrappers" not in words
    assert "file.py:name" in words


def test_a_short_sheet_whose_feeds_answer_their_own_row_is_asked_about(advise, rows):
    assert rows[-1][LIMESTONE] != rows[-2][LIMESTONE]
    after = [row | {f: later[f] for f in FEEDERS} for row, later in pairwise(rows[-9:])]
    assert "--feed-timing after" in advise(after, status=2)
    sound = advise(rows[-8:-1])
    assert advise(after, "--feed-timing", "after")["feeds"] == pytest.approx(sound["feeds"])
    assert not advise(rows[-8:])["warnings"]
    waiting = changed(after, -1, **{name: after[-2][name] for name in FEEDERS})
    assert advise(waiting)["limestone"] == pytest.approx(sound["limestone"])


@pytest.mark.parametrize("length", [12, 100])
def test_a_sheet_that_is_steered_to_another_target_is_refused(advise, rows, length):
    other = [row | {"SM": round(row["SM"] + 0.5, 3)} for row in rows[-length:]]
    words = advise(other, status=2)
    assert "keep SM away from the twin's target" in words
    theirs, ours = re.findall(r"--sm-target (\d\.\d+)", words)
    assert (float(theirs), float(ours)) == pytest.approx((2.8, 2.3), abs=0.05)
    assert abs(advise(other, "--sm-target", theirs)["additive"] - rows[-1][IRON]) < 0.3
    assert advise(other, "--sm-target", ours)["additive"] > rows[-1][IRON] + 0.3


def test_a_day_sheet_is_not_dragged_to_the_default_target(advise, rows):
    options = ("--policy", "hold", "--limestone-limits", 80, 94, "--lsf-target", 96)
    assert "keep SM away from the default" in advise(rows[-24:], *options, status=2)


def test_a_sheet_of_other_materials_is_refused(advise, rows):
    twin = old_twin()
    save_pid(
        dataclasses.replace(
            twin, specification=Specification((96, 2.3), (3, 0.1), (50, 0.3), (94, 4))
        )
    )
    lean = [row | {LIMESTONE: row[LIMESTONE] - 22, SHALE: row[SHALE] + 22} for row in rows]
    assert "another mill or other materials" in advise(lean, status=2)
    advise(rows)


def test_a_short_sheet_has_the_twins_period_unless_its_rows_come_faster(advise, rows):
    with_a_stop = [rows[-9], *rows[-2:]]
    assert advise(with_a_stop, *READ_AS)["feeds"] == advise(rows[-2:], *READ_AS)["feeds"]
    hourly = [row | {"Time": f"2025-01-13 {hour:02}:00"} for hour, row in enumerate(rows[:5])]
    advise(hourly, *READ_AS, *suggested(advise(hourly, *READ_AS, status=2)))


def test_wide_bands_do_not_hide_a_slip_on_a_quiet_mill(advise, rows):
    slip = changed(rows, -1, LSF=rows[-2]["LSF"] - 17)
    assert "LSF leaps" in advise(slip[-5:], *READ_AS, "--lsf-band", 10, status=2)


def test_am_tells_a_copied_analysis_from_a_chance_repeat(advise, rows):
    coarse = [row | {"LSF": round(row["LSF"]), "SM": round(row["SM"], 2)} for row in rows[:93]]
    same = changed(coarse, -1, LSF=coarse[-2]["LSF"], SM=coarse[-2]["SM"])
    advise(changed(same, -1, AM=coarse[-2]["AM"] + 0.03))
    assert "frozen or copied" in advise(changed(same, -1, AM=coarse[-2]["AM"]), status=2)


def test_with_no_twin_the_mass_balance_shows_that_pid_is_too_bold(advise):
    rich = [row | {LIMESTONE: row[LIMESTONE] + 3, SHALE: row[SHALE] - 3} for row in mill_rows(40)]
    assert "unstable at the gain" in advise(rich, "--policy", "pid", *AIMS, status=2)


def test_an_old_twin_of_sand_does_not_move_the_iron_ore(advise, rows):
    save_pid(old_twin(0.14))
    options = suggested(advise(rows, status=2))
    assert options == ["--column", f"additive={SAND}"]
    found = advise(changed(rows, -1, SM=2.2), *options)
    assert found["feeds"][SAND] > rows[-1][SAND] + 0.2
    assert found["feeds"][IRON] == rows[-1][IRON]


def test_each_option_that_a_refusal_suggests_works_when_pasted(advise, rows):
    options = ["--policy", "hold"]
    for cause in ("no target was given for LSF or SM", "outside its limits"):
        words = advise(rows, *options, status=2)
        assert cause in words
        options += suggested(words)
    advise(rows, *options)
    hourly = [row | {"Time": f"2025-01-13 {hour:02}:00"} for hour, row in enumerate(rows[:20])]
    advise(hourly, *suggested(advise(hourly, status=2)))
    full = [row | {LIMESTONE: 97.0, SHALE: 2.0, SAND: 0.5, IRON: 0.5} for row in rows[:20]]
    advise(full, *suggested(advise(full, status=2)))


@pytest.mark.slow
def test_the_commands_that_a_refusal_suggests_work_when_pasted(advise, rawmill, rows):
    old_twin(limestone_gain=7).save("my twin.json")
    options = ("--policy", "pid", "--scenario", "my twin.json")
    tune, policy = re.search(
        r"`rawmill (.*)`.* (--policy \S+)\.", advise(rows, *options, status=2)
    ).groups()
    rawmill(*shlex.split(tune), "--months", 4, "--trials", 20, "--hours", 200)
    advise(rows, *options, *policy.split())


def test_the_other_feeders_moves_do_not_bias_the_gain(rawmill):
    assert "other feeders' moves" in rawmill("identify", write(mill_rows(1000)), *AIMS).words
    evidence = load_scenario("twin.json").evidence
    for key, truth in (("lsf", 4.5), ("sm", -0.27)):
        _, low, high = evidence[key]["estimates"]["gain"]
        assert low < truth < high


def test_the_reading_goes_with_the_twin_and_changes_no_month(advise, rawmill):
    history = mill_rows(600)
    rawmill("identify", write(history), *AIMS, "--column", f"additive={SAND}", *READ_AS)
    twin = load_scenario("twin.json")
    bare = dataclasses.replace(twin, sheet=None)
    assert len({Contest(months=2, scenario=each).fingerprint for each in (twin, bare)}) == 1
    save_pid(twin)
    today = changed(history[-3:], -1, SM=2.2)
    for options in ((), ("--policy", save_pid(bare, name="bare.json"), "--scenario", "twin.json")):
        found = advise(today, *options)
        assert found["feeds"][SAND] > today[-1][SAND] + 0.2
        assert found["feeds"][IRON] == today[-1][IRON]
        assert "--feed-timing after" not in found["words"]
    advise([{k: v for k, v in row.items() if k != SAND} for row in today], status=2)
    assert f"additive is {SAND!r}" in advise(today, "--column", f"additive={IRON}", status=2)


def test_a_target_that_identify_had_to_guess_gets_no_advice(advise, rawmill):
    history = mill_rows(600)
    assert "advise will refuse" in rawmill("identify", write(history)).words
    save_pid(load_scenario("twin.json"))
    words = advise(history[-3:], status=2)
    assert "no target was given" in words
    advise(history[-3:], *suggested(words))


def test_kh_keeps_its_name_and_scale_and_has_no_default_target(advise, rawmill, rows):
    kh = [
        {"KH" if k == "LSF" else k: round(v / 105, 3) if k == "LSF" else v for k, v in row.items()}
        for row in rows
    ]
    mean = np.mean([row["KH"] for row in kh])
    words = rawmill("assess", write(kh), "--sm-target", 2.3).words
    assert f"mean {mean:.4f}" in words
    assert "KH: no verdict" in words
    options = ["--policy", "hold", *AIMS[2:]]
    options += suggested(advise(kh[:20], *options, status=2))
    assert f"KH {kh[19]['KH']:.3f} for a target of 0.9" in advise(kh[:20], *options)["words"]


@pytest.mark.slow
def test_a_mill_driven_through_a_faulty_sheet_stays_under_control(repository, tmp_path):
    script = runpy.run_path(str(repository / "scripts" / "measure_advice.py"))
    advise = script["tuned_adviser"](tmp_path, True, script["Budget"](months=8, trials=30))
    faults = script["Faults"](slip=0.1, freeze=0.02, stop=0.02, late=0.05)
    clean, month = (
        script["drive"](advise, tmp_path, 3, f, 120) for f in (script["Faults"](), faults)
    )
    assert clean.refused.mean() < 0.03
    assert month.faulty.mean() > 0.1
    assert month.refused[month.faulty].mean() > 0.4
    assert month.refused[~month.faulty].mean() < 0.1
    assert (np.nanmax(abs(month.wrong_moves), axis=0) < (3, 1)).all()
    assert (month.errors.std(axis=0) < 1.4 * clean.errors.std(axis=0)).all()
