import csv
from pathlib import Path

import numpy as np
import pytest

import rawmill_gym
from rawmill_gym.benchmark.analysis.robustness import Grid, map_robustness
from rawmill_gym.benchmark.analysis.robustness_chart import draw_maps
from rawmill_gym.benchmark.contest import Contest
from rawmill_gym.cli.app import main
from rawmill_gym.support.jobs import Workers

SHORT = {"months": 3, "hours": 80}
SMALL = "--months 2 --hours 60 --gains 4 --time-constants 1 --dead-times 1"


@pytest.fixture
def robustness(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))

    def run(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(["robustness", *line.split()])
        assert stop.value.code == status
        return " ".join("".join(capsys.readouterr()).split())

    return run


def read_rows():
    with open("map.csv", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def maps():
    return map_robustness(["pid", "dmc", "hold"], Contest(**SHORT), Grid((4,), (), (12,)))


def test_the_nominal_mill_has_the_benchmark_score(maps):
    for one in maps:
        assert one.scores[0, 0, 0] == pytest.approx(rawmill_gym.evaluate(one.name, **SHORT).score)


def test_loops_past_their_margins_are_marked_and_hold_never_is(maps):
    pid, _, hold = maps
    assert pid.worse_than_hold[:, 0].tolist() == [[False, True], [True, True]]
    assert [pid.first_loss(axis) for axis in range(3)] == [4, None, 12]
    assert not hold.worse_than_hold.any()
    panels = draw_maps(maps, "a $caption$").axes[:3]
    assert [len(panel.patches) for panel in panels] == [m.worse_than_hold.sum() for m in maps]


@pytest.mark.slow
def test_two_processes_give_the_same_map(maps):
    [pid] = map_robustness(["pid"], Contest(**SHORT), maps[0].grid, workers=Workers(2))
    np.testing.assert_array_equal(pid.scores, maps[0].scores)


@pytest.mark.parametrize("track", ["silo", "quarry", "economic"])
def test_other_tracks_keep_their_own_score(track):
    [one] = map_robustness(["dmc"], Contest(track, **SHORT), Grid((2,), (), ()))
    assert one.scores[0, 0, 0] == pytest.approx(rawmill_gym.evaluate("dmc", track, **SHORT).score)
    assert one.scores[1, 0, 0] != pytest.approx(one.scores[0, 0, 0])


def test_the_command_writes_a_chart_and_a_row_for_each_mill(robustness):
    text = robustness(f"pid {SMALL} --csv map.csv")
    assert "pid 1.00 1 of 2 4 - -" in text
    nominal, strong = read_rows()
    assert (nominal["gain"], nominal["score"], nominal["worse_than_hold"]) == ("1.0", "1.0", "0")
    assert float(strong["score"]) > float(strong["hold"])
    assert Path("robustness.png").read_bytes().startswith(b"\x89PNG")


def test_a_policy_that_fails_on_some_mills_is_mapped_on_the_others(robustness):
    Path("mine.py").write_text(
        "def act(observation):\n"
        "    if abs(observation[0]) > 12:\n"
        "        raise ValueError('too far out')\n"
        "    return [65.0, 2.8]\n"
    )
    text = robustness(f"mine.py:act pid {SMALL} --action-mode percent --csv map.csv", status=1)
    assert "With gain x4, time constant x1 and dead time x1, mine.py:act failed at month" in text
    assert [bool(row["score"]) for row in read_rows()] == [True, False, True, True]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("pid --gains 1,two", "numbers"),
        ("pid --gains 0", "gain factor"),
        ("pid --dead-times nan", "dead time factor"),
        ("pid --gains " + ",".join(map(str, range(1, 14))), "limit is 12"),
        ("pid --chart map.gif", ".png"),
        ("pid --csv robustness.png", "also reads or writes"),
        ("pdi", "Did you mean 'pid'"),
    ],
)
def test_bad_input_is_named_before_any_work(robustness, line, message):
    assert message in robustness(line, status=2)
    assert not Path("robustness.png").exists()
