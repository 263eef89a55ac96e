import dataclasses
import json
import shutil

import gymnasium as gym
import numpy as np
import pytest

from rawmill_gym import make_policy
from rawmill_gym.agents.store import PRETRAINED, agent_files
from rawmill_gym.baselines.catalog import tuned_path
from rawmill_gym.process.scenarios import load_scenario
from rawmill_gym.process.specification import Specification
from rawmill_gym.process.table.generated import STANDARD
from rawmill_gym.process.table.twin import Twin

HEADER = "hour,limestone,additive,lsf,sm"


@pytest.fixture
def example(repository):
    return repository / "data" / "logs" / "simulated-mill.csv"


def write_log(path, rows):
    path.write_text("\n".join([HEADER, *(",".join(map(str, row)) for row in rows)]))
    return path


def run_policy(name, periods, **keywords):
    """The rows of a month under a policy, and the feeds that it applied next."""
    env = gym.make("RawMill-v0", **keywords)
    policy, state, rows = make_policy(name, env), None, []
    observation, _ = env.reset(seed=5)
    for hour in range(periods + 1):
        action, state = policy.predict(observation, state)
        observation, *_, info = env.step(action)
        rows.append([hour, *(info[key] for key in HEADER.split(",")[1:])])
    return rows[:-1], rows[-1][1:3]


def make_twin(gains=STANDARD.law.gains, **aims):
    law = dataclasses.replace(STANDARD.law, gains=gains)
    return Twin(name="twin", law=law, specification=Specification(**aims))


@pytest.fixture
def short_log(tmp_path):
    return write_log(tmp_path / "log.csv", run_policy("pid", 40)[0])


@pytest.fixture
def sand(tmp_path):
    make_twin((3.2, 0.35, 0.03)).save(tmp_path / "sand.json")
    return "sand.json"


def advised(rawmill, *arguments):
    words = rawmill("advise", *arguments, "--json", "next.json").words
    with open("next.json") as file:
        found = json.load(file)
    return [found["limestone"], found["additive"]], words


def test_assess_gives_the_metrics_as_defined(rawmill, tmp_path):
    lsf, hours = [96, 99, 104, 97, 99, 90], [1, 2, 3, 4, 20, 21]
    write_log(tmp_path / "log.csv", [[h, 65, 3, y, 2.45] for h, y in zip(hours, lsf, strict=True)])
    rawmill("assess", "log.csv", "--json", "out.json", "--lsf-target", 0.98, "--lsf-band", 2)
    found = json.loads((tmp_path / "out.json").read_text())
    assert (found["rows"], found["stops"]) == (6, 1)
    assert found["std"] == pytest.approx({"lsf": np.sqrt(107 / 6), "sm": 0.1})
    assert found["in_band"] == pytest.approx({"lsf": 4 / 6, "sm": 1})
    assert found["crossings"] == {"lsf": 3, "sm": 0}  # 97 to 99 lies across the stop
    assert found["harris"] == {"lsf": None, "sm": None}


def test_assess_reports_on_the_example_and_draws_it(rawmill, example, tmp_path):
    words = rawmill("assess", example, "--chart", "trends.png").words
    assert "is impossible (outside 0.5 to 10): row 803" in words
    assert "1,998 samples" in words
    assert (tmp_path / "trends.png").read_bytes().startswith(b"\x89PNG")


def test_assess_takes_analyses_alone_and_a_long_log(rawmill, tmp_path):
    values = np.random.default_rng(0).normal([97, 2.55], [2, 0.05], (4000, 2))
    np.savetxt(tmp_path / "log.csv", values, delimiter=",", header="LSF,SM", comments="")
    assert "give --lsf-target" in rawmill("assess", "log.csv", "--chart", "trends.svg").words


def test_limits_widen_to_hold_the_log(rawmill, tmp_path):
    write_log(
        tmp_path / "log.csv",
        [[h, 84 + h % 3, 0.4, 99 + h % 2, 2.5 + h % 2 / 10] for h in range(30)],
    )
    assert "Took 50 to 86 %" in rawmill("assess", "log.csv").words
    assert "--limestone-limits" in rawmill("advise", "log.csv", status=2).words


def test_no_command_overwrites_the_log(rawmill, tmp_path):
    write_log(tmp_path / "log.csv", [[1, 65, 3, 100, 2.55]])
    for command, flag in (("assess", "--json"), ("identify", "--out"), ("advise", "--json")):
        assert "also reads" in rawmill(command, "log.csv", flag, "log.csv", status=2).words


@pytest.mark.slow
def test_from_sheet_to_recommendation(rawmill, example, tmp_path):
    aims = ("--lsf-target", 99, "--limestone-limits", 52, 78)
    words = rawmill("identify", example, "--out", "mill.twin", *aims).words
    assert "Not identifiable" in words
    assert "held-out" in words
    specification = load_scenario(tmp_path / "mill.twin").specification
    assert (specification.targets[0], specification.feed_high[0]) == (99, 78)
    with pytest.warns(UserWarning, match="dropped"):
        assert load_scenario(tmp_path / "mill-table.csv").available_periods > 400

    small = ("--months", 8, "--trials", 25, "--hours", 200)
    words = rawmill("tune", "pid", "--scenario", "mill.twin", "--out", "p.json", *small).words
    assert "limestone from LSF" in words
    assert "at the edges" in words
    rawmill("benchmark", "p.json", "pid", "--scenario", "mill.twin", "--months", 4)
    words = rawmill("advise", example, "--policy", "p.json").words
    assert "for a target of 99" in words
    assert "52 to 78" in words


def test_identify_writes_nothing_from_constant_feeds(rawmill, tmp_path):
    write_log(tmp_path / "log.csv", run_policy("hold", 200)[0])
    words = rawmill("identify", "log.csv", "--out", "twin.json", status=1).words
    assert "too quiet" in words
    assert "feed test" in words
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]


@pytest.mark.parametrize("policy", ["pid", "dmc", "mpc-kalman"])
def test_advice_is_what_the_policy_did_next_in_the_env(rawmill, tmp_path, policy):
    rows, expected = run_policy(policy, 150)
    write_log(tmp_path / "log.csv", rows)
    feeds, words = advised(rawmill, "log.csv", "--policy", policy)
    assert feeds == pytest.approx(expected, abs=2e-3)
    assert "Warning" not in words


def test_advice_models_the_silo_as_the_env_does(rawmill, tmp_path):
    policy = tuned_path("mpc-kalman", "silo")
    rows, expected = run_policy(policy, 60, observe=["silo"])
    feeds, words = advised(rawmill, write_log(tmp_path / "log.csv", rows), "--policy", policy)
    assert feeds == pytest.approx(expected, abs=2e-3)
    assert "modelled silo" in words


@pytest.mark.parametrize(
    ("last", "cause"),
    [
        ([40, 65, 3, "n/a", 2.5], "lacks an analysis"),
        ([40, "", 3, 100, 2.5], "lacks a feed (if it is set after the result, give --feed-timing"),
        ([40, 51, 3, 100, 2.5], "limestone that was running leaps"),
        ([4, 65, 3, 100, 2.5], "row 42 was entered last"),
        ([40, 65, 3, 1004, 2.5], "is impossible"),
        ([40, 70, 3, 190, 2.5], "LSF leaps"),
        ([40, 0, 0, "", ""], "stopped"),
        ([40, "-", "-", "-", "-"], "nothing was recorded"),
        (["4O", 65, 3, 100, 2.5], "time of row 42"),
    ],
)
def test_advise_refuses_an_unusable_last_sample(rawmill, tmp_path, last, cause):
    write_log(tmp_path / "log.csv", [*run_policy("pid", 40)[0], last])
    result = rawmill("advise", "log.csv", status=2)
    assert cause in result.words
    assert not result.out


def test_a_long_log_shows_a_target_that_is_only_a_little_off_the_default(rawmill, tmp_path):
    rows = run_policy("pid", 1500, hours=1501)[0]
    rawmill("advise", write_log(tmp_path / "log.csv", rows))
    write_log(tmp_path / "log.csv", [[*row[:3], row[3] - 2, row[4]] for row in rows])
    assert "no target was given for LSF," in rawmill("advise", "log.csv", status=2).words


def test_advise_refuses_the_oracle(rawmill, example):
    assert "hidden state" in rawmill("advise", example, "--policy", "oracle", status=2).words


@pytest.mark.parametrize("policy", ["pid", "pid-tuned", "ppo"])
def test_advise_refuses_a_policy_that_pushes_the_wrong_way(rawmill, short_log, sand, policy):
    result = rawmill("advise", short_log, "--policy", policy, "--scenario", sand, status=2)
    assert "push SM away" in result.words
    assert not result.out


@pytest.mark.slow
def test_tuning_for_sand_gives_no_score_and_settings_that_advise(rawmill, short_log, sand):
    months = ("--scenario", sand, "--hours", 60, "--sample-hours", 1)
    words = rawmill("tune", "pid", "--out", "p.json", "--months", 2, "--trials", 14, *months).words
    assert "There is no score" in words
    assert "beat pid" not in words
    assert "std over no control's" in words
    assert words.endswith("p.json hold --scenario sand.json --hours 60 --sample-hours 1")
    assert "mean nothing" in rawmill("benchmark", "p.json", "--months", 2, *months).words
    for policy in ("p.json", "mpc-kalman", "hold"):
        rawmill("advise", short_log, "--policy", policy, "--scenario", sand)


def test_advise_reads_an_own_policy_as_told_and_warns_of_a_large_move(rawmill, short_log, tmp_path):
    (tmp_path / "mine.py").write_text("def feeds(o): return 60 + len(o) / 2, 2.8")
    own = (short_log, "--policy", "mine.py:feeds")
    told = ("--action-mode", "percent", "--history", 3, "--max-move", 30, 5)
    assert advised(rawmill, *own, *told)[0] == [66, 2.8]
    assert "give --action-mode percent" in rawmill("advise", *own, status=2).words
    assert "unusually large" in advised(rawmill, *own, *told[:2])[1]


def test_an_agent_remembers_its_twin_and_a_far_target_is_doubted(rawmill, short_log, tmp_path):
    shutil.copytree(PRETRAINED / "standard" / "ppo", tmp_path / "run")
    for file in agent_files(tmp_path / "run"):
        agent = json.loads(file.read_text())
        agent["training"]["twin"] = make_twin(targets=(96, 2.55)).body()
        file.write_text(json.dumps(agent))
    for policy in ("run", file):
        words = rawmill("advise", short_log, "--policy", policy).words
        assert "for a target of 96" in words
        assert "give --lsf-target" in words


def test_a_sheet_of_flows_is_answered_in_flows(rawmill, tmp_path):
    rows = "".join(f"{130 * k},{64 * k},{6 * k},100,2.55\n" for k in (1, 1, 1.1))
    (tmp_path / "log.csv").write_text(f"Limestone t/h,Clay t/h,Iron ore t/h,LSF,SM\n{rows}")
    words = rawmill("advise", "log.csv", "--policy", "hold").words
    assert "t/h of 220" in words
    assert "50 to 80 143.00" in words


def test_a_gain_that_is_not_identifiable_gets_a_feed_test(rawmill, tmp_path):
    write_log(tmp_path / "log.csv", run_policy("pid", 200)[0])
    (tmp_path / "twin.json").write_text("{}")
    words = rawmill("identify", "log.csv").words
    assert "does not show the gain of the" in words
    assert "A feed test would settle it" in words
    assert "rawmill tune" not in words
    assert "Replaced twin.json. Wrote twin-table.csv." in words


def test_a_log_that_lacks_half_its_feed_changes_gives_no_twin(rawmill, example, tmp_path):
    _, header, *rows = example.read_text().splitlines()
    (tmp_path / "log.csv").write_text("\n".join([header, *rows[-299::2]]))
    assert "Limestone % feed shows no effect" in rawmill("identify", "log.csv", status=1).words
    assert not (tmp_path / "twin.json").exists()


def test_assess_gives_no_verdict_on_a_target_that_it_doubts(rawmill, tmp_path):
    rows = [[hour, *feeds, lsf - 4, sm] for hour, *feeds, lsf, sm in run_policy("pid", 300)[0]]
    write_log(tmp_path / "log.csv", rows)
    words = rawmill("assess", "log.csv", "--json", "out.json").words
    assert "LSF: no verdict" in words
    assert "SM: better feedback" in words
    found = json.loads((tmp_path / "out.json").read_text())
    assert (found["harris"]["lsf"], found["doubted_targets"]) == (None, ["lsf"])
    assert "LSF: better feedback" in rawmill("assess", "log.csv", "--lsf-target", 96).words


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("assess --json sand.json", "holds your twin file"),
        ("assess --json old.csv", "holds your csv file"),
        ("assess --mill-delay 99", "delay in hours"),
        ("identify --out old.txt", "holds something else"),
        ("identify --out old.json", "--table old-table-2.csv"),
        ("identify --table sand.json", "holds something else"),
        ("identify --expected-gains 0 1", "expected gain"),
        ("identify --additive-limits 5 1", "must be below"),
        ("identify --with old.csv --table old.csv", "also reads"),
        ("advise --json sand.json", "holds your twin file"),
        ("advise --policy mine.py:feeds --json mine.py", "also reads"),
        ("advise --max-move 0 1", "--max-move"),
        ("advise --policy pod", "Unknown policy"),
    ],
)
def test_outputs_and_limits_are_checked_before_the_log_is_read(
    rawmill, tmp_path, sand, line, cause
):
    for name in ("old.csv", "old.txt", "old-table.csv", "mine.py"):
        (tmp_path / name).write_text(HEADER)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    command, *options = line.split()
    assert cause in rawmill(command, "absent.csv", *options, status=2).words
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_file_of_another_kind_is_named_for_what_it_is(rawmill, example, repository, sand):
    for line, reason in (
        (["mix", sand], "is a twin"),
        (["benchmark", "--track", "quarry", "--scenario", sand], "is a twin"),
        (["benchmark", "--scenario", example], "looks like a plant's log"),
        (["advise", example, "--scenario", repository / "data" / "plant.toml"], "oxide plant"),
    ):
        assert reason in rawmill(*line, status=2).words


def test_options_as_a_plant_writes_them(rawmill, short_log):
    assert "100 +/- 3 " in rawmill("assess", short_log, "--lsf-band", 0.03).words
    words = rawmill("assess", short_log, "--lsf-target", "97,5", status=2).words
    assert "'97,5' is not a number. Write it with a decimal point" in words
