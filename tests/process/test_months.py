import numpy as np
import pytest
from scipy import stats

from rawmill_gym.process import streams
from rawmill_gym.process.streams import Draws, Drift, Months
from rawmill_gym.process.table.drift_law import DriftLaw
from rawmill_gym.process.table.dynamics import TABLE_COLUMNS
from rawmill_gym.process.table.generated import STABLE, STANDARD
from rawmill_gym.process.table.table_file import read_table


def test_the_mixer_gives_splitmix64s_published_outputs():
    states = np.array([(1234567 + n * 0x9E3779B97F4A7C15) % 2**64 for n in (1, 2, 3)], np.uint64)
    assert streams.mix(states).tolist() == [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
    ]


def test_draws_are_normal_and_independent_across_series_rows_and_months():
    draws = Draws(Months.training(np.arange(300)), 14).normal(300)
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    limit = 4.5 / 300
    assert np.abs(np.corrcoef(draws.reshape(14, -1)) - np.eye(14)).max() < limit
    assert np.abs((draws[:, 1:] * draws[:, :-1]).mean(axis=(1, 2))).max() < limit
    assert np.abs((draws[..., 1:] * draws[..., :-1]).mean(axis=(1, 2))).max() < limit


@pytest.mark.parametrize("period", [1.0, 0.25])
def test_drift_is_stationary_with_the_asked_correlation(period):
    series = Drift(Months.training(np.arange(20_000)), [1, 12, 300], period).next(20)
    np.testing.assert_allclose(series.var(axis=2), 1, atol=0.04)
    correlation = [np.corrcoef(values[0], values[4])[0, 1] for values in series]
    np.testing.assert_allclose(correlation, np.exp(-4 * period / np.array([1, 12, 300])), atol=0.02)


def test_drift_does_not_depend_on_blocks_or_batch():
    whole = Drift(Months.training([5, 6, 7]), [3, 9], 1.0).next(12)
    drift = Drift(Months.training([6]), [3, 9], 1.0)
    pieces = np.concatenate([drift.next(rows) for rows in (1, 7, 4)], axis=1)
    np.testing.assert_allclose(pieces[..., 0], whole[..., 1], rtol=0, atol=1e-14)


def test_no_seed_reaches_an_evaluation_month():
    assert streams.STRIDE % 2 == 0
    training = Months.training(np.arange(1000), 3)
    for suite_seed in (None, 0, 7, 2**80):
        assert (Months.evaluation(np.arange(1000), suite_seed).side_stream(1).keys % 2 == 1).all()
    assert (training.keys % 2 == 0).all()
    assert (training.side_stream(1).keys % 2 == 0).all()


def test_suites_and_episodes_share_no_month():
    keys = [Months.evaluation(np.arange(500), suite).keys for suite in (None, 0, 1)]
    keys += [Months.training(np.arange(500), episode).keys for episode in range(3)]
    assert len(np.unique(keys)) == 3000


@pytest.mark.parametrize(
    ("scenario", "gain", "lag", "limestone", "clay", "residuals"),
    [
        (STANDARD, 0.2, 0.35, np.hypot(4.3, 2.0), 0.8, (2.4, 0.07)),
        (STABLE, 0.1, 0.15, np.hypot(2.0, 0.7), 0.3, (1.6, 0.03)),
    ],
)
def test_columns_follow_their_laws(scenario, gain, lag, limestone, clay, residuals):
    tables = scenario.tables(Months.training(np.arange(3000)), 10, 1.0)
    column = {name: np.ravel([table.columns[name] for table in tables]) for name in TABLE_COLUMNS}
    medians = {"kg_lsf": 3.2, "kg_add": -0.32, "kg_clay": 0.03}
    medians |= {"t0_lsf": 0.3, "td_lsf": 0.4, "t0_sm": 0.35, "td_sm": 0.4}
    for name, median in medians.items():
        logs = np.log(column[name] / median)
        assert abs(logs.mean()) < 0.02
        assert logs.std() == pytest.approx(gain if name.startswith("kg") else lag, rel=0.04)
    assert column["lim0"].std() == pytest.approx(limestone, rel=0.04)
    assert 51 <= column["lim0"].min() < column["lim0"].max() <= 79
    assert 0.8 - 1e-12 <= column["add0"].min() < column["add0"].max() <= 4.9
    assert (column["lim0"] + column["add0"] + column["clay0"]).std() == pytest.approx(
        clay, rel=0.04
    )
    assert (column["e_lsf"].std(), column["e_sm"].std()) == pytest.approx(residuals, rel=0.04)


def test_the_shipped_tables_are_the_first_evaluation_months(repository):
    files = sorted((repository / "data" / "months").glob("*.csv"))
    months = STANDARD.tables(Months.evaluation(range(20)), 400, 1.0)
    for file, month in zip(files, months, strict=True):
        shipped = read_table(file)
        for name in TABLE_COLUMNS:
            np.testing.assert_allclose(shipped.columns[name], month.columns[name], rtol=1e-9)


@pytest.mark.parametrize("change", [{"gains": (1, 2)}, {"slow_hours": 0}, {"residuals": (-1, 0)}])
def test_a_law_checks_itself(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        DriftLaw(**change)
