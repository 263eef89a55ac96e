import gymnasium as gym
import numpy as np
import pytest

from rawmill_gym import make_policy
from rawmill_gym.process.response import pulse_response
from rawmill_gym.process.table.dynamics import DynamicsTable
from rawmill_gym.process.table.table_file import read_table


@pytest.fixture(scope="module")
def replay(reference_table):
    return np.genfromtxt(reference_table.with_name("replay.csv"), delimiter=",", names=True)


@pytest.fixture
def edited(reference_table, tmp_path):
    def write(name, rows, value):
        table = read_table(reference_table)
        table.columns[name][rows] = value
        table.save(tmp_path / "edited.csv")
        return tmp_path / "edited.csv"

    return write


def test_open_loop_matches_the_reference(reference_table, replay):
    env = gym.make("RawMill-v0", scenario=reference_table, action_mode="percent")
    env.reset(seed=0)
    steps = [env.step(np.array([row["open_lim"], row["open_add"]])) for row in replay]
    for key in ("lsf", "sm"):
        np.testing.assert_allclose(
            [s[4][key] for s in steps], replay[f"open_{key}"], atol=1e-6, rtol=0
        )
    assert steps[-1][3]


@pytest.mark.parametrize("mode", ["normalized", "percent", "increment"])
@pytest.mark.parametrize("name", ["pid", "dmc"])
def test_closed_loop_matches_the_reference(reference_table, replay, name, mode):
    env = gym.make("RawMill-v0", scenario=str(reference_table), action_mode=mode)
    policy, state = make_policy(name, env), None
    observation, _ = env.reset()
    for row in replay:
        action, state = policy.predict(observation, state)
        observation, *_, info = env.step(action)
        assert info["lsf"] == pytest.approx(row[f"{name}_lsf"], abs=5e-3)
        assert info["sm"] == pytest.approx(row[f"{name}_sm"], abs=1e-4)


def test_month_i_is_the_ith_block(reference_table):
    env = gym.make("RawMill-v0", scenario=reference_table, hours=50)
    assert (
        env.reset(options={"month": 1})[1]["limestone"]
        == read_table(reference_table).columns["lim0"][50]
    )
    with pytest.raises(ValueError, match="month must be a whole number from 0 to 1"):
        env.reset(options={"month": 2})


def test_poor_fits_are_dropped_and_reported(edited):
    path = edited("r_sm", [3, 9], 0.59)
    with pytest.warns(UserWarning, match="dropped 2 of 120 rows"):
        assert gym.make("RawMill-v0", scenario=path).unwrapped.settings.periods == 118
    assert (
        gym.make("RawMill-v0", scenario=path, min_correlation=0.5).unwrapped.settings.periods == 120
    )


def test_a_slow_row_sees_the_distant_past(edited):
    path = edited("t0_lsf", 110, 25.0)
    row = {name: values[110] for name, values in read_table(path).columns.items()}
    feeds = np.random.default_rng(0).uniform(55, 75, 111)
    env = gym.make("RawMill-v0", scenario=path, action_mode="percent")
    env.reset()
    lsf = [env.step([feed, 3])[4]["lsf"] for feed in feeds][-1]
    taps = pulse_response(25.0, row["td_lsf"] + 0.25, 1.0)
    assert len(taps) > 50
    past = feeds[::-1][: len(taps)]
    assert lsf == pytest.approx(100 + row["kg_lsf"] * taps @ (past - row["lim0"]) + row["e_lsf"])


def test_a_negative_output_becomes_zero_and_a_huge_one_stays_in_the_space(edited):
    env = gym.make("RawMill-v0", scenario=edited("e_lsf", [0, 1], [-500, 9000]))
    env.reset()
    assert env.step([0, 0])[4]["lsf"] == 0
    assert env.step([0, 0])[0] in env.observation_space


def test_a_start_beyond_the_limits_saturates(edited):
    assert gym.make("RawMill-v0", scenario=edited("lim0", 0, 91)).reset()[1]["limestone"] == 80


def test_bad_tables_name_row_and_column(edited, reference_table):
    with pytest.raises(ValueError, match=r"row 6, column t0_sm is 0"):
        gym.make("RawMill-v0", scenario=edited("t0_sm", 4, 0))
    columns = read_table(reference_table).columns
    del columns["kg_add"]
    with pytest.raises(ValueError, match="no column kg_add"):
        DynamicsTable(columns)
