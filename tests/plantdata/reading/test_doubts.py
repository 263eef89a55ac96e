"""Units, times, labels and results that look ordinary, but must not be taken as they stand."""

import datetime as dt

import numpy as np
import pytest

from rawmill_gym.plantdata.reading.feeds import follow_results
from rawmill_gym.plantdata.reading.repeats import are_copied
from rawmill_gym.support.errors import InputError


def fed(mill, units, factors):
    names = (
        f"{name} {unit}"
        for name, unit in zip(("Limestone", "Clay", "Iron ore"), units, strict=True)
    )
    feeds = (factor * feed for factor, feed in zip(factors, mill.feeders.values(), strict=True))
    return {"Time": mill.times} | dict(zip(names, feeds, strict=True)) | mill.lab


@pytest.mark.parametrize(
    ("unit", "factor", "kept"),
    [
        ("kg/h", 2000, "kg/h"),
        ("\u043a\u0433/\u0447", 2000, "kg/h"),
        ("kg/min", 2000 / 60, "t/h"),
        ("tpd", 48, "t/h"),
        ("%", 1, "t/h"),
    ],
)
def test_an_additive_in_a_unit_of_its_own(files, mill, unit, factor, kept):
    log = files.read(fed(mill, ("t/h", "t/h", unit), (2, 2, factor)))
    mill.check(log)
    assert [feeder.unit for feeder in log.feeders] == ["t/h", "t/h", kept]
    assert log.last_total_flow == pytest.approx(200)


def test_a_flow_among_shares_needs_the_total(files, mill):
    sheet = fed(mill, ("%", "%", "t/h"), (1, 1, 2))
    with pytest.raises(InputError, match="--total-feed"):
        files.read(sheet)
    mill.check(files.read(sheet, total_feed=200))
    mill.check(files.read(sheet | {"Total t/h": [200] * 72}))
    mill.check(
        files.read(mill.sheet | {"Iron t/h": sheet["Iron ore t/h"], "Fly ash t/h": [5] * 72})
    )


def test_a_unit_that_is_unsaid_or_changes_is_refused(files, mill):
    with pytest.raises(InputError, match="another unit"):
        files.read(fed(mill, ("", "", ""), (2, 2, 2000)))
    with pytest.raises(InputError, match="thousands mark"):
        files.read(fed(mill, ("t/h", "t/h", "kg/h"), (2, 2, 2)))
    old = files.rows(fed(mill, ("t/h", "t/h", "kg/h"), (2, 2, 2000)))
    new = files.rows(fed(mill, ("t/h", "t/h", "t/h"), (2, 2, 2)))
    with pytest.raises(InputError, match="another unit"):
        files.read(files.book({"Mar": old[:40], "Apr": new[:1] + new[40:]}))


def test_counters_that_are_called_totals(files, mill):
    counters = {
        f"{name[:-1]}total t": 9000 + np.cumsum(2 * feed) for name, feed in mill.feeders.items()
    }
    log = files.read({"Time": mill.times} | counters | mill.lab)
    np.testing.assert_allclose(log.feeds[1:], mill.feeds[1:], atol=1e-6)


def test_a_second_limestone_or_a_feeder_with_no_unit_is_asked_about(files, mill):
    part = 5 + np.sin(np.arange(72))
    for name in ("Sweetener %", "HG limestone %"):
        sheet = mill.sheet | {"Limestone %": mill.feeds[:, 0] - part, name: part}
        with pytest.raises(InputError, match="could be the limestone"):
            files.read(sheet)
        mill.check(files.read(sheet, columns=("limestone=Limestone %", f"limestone={name}")))
    sheet = fed(mill, ("t/h",) * 3, (2, 2, 2))
    sheet["Clay t/h"] = sheet["Clay t/h"] - part
    sheet = dict([*list(sheet.items())[:3], ("Silica", part), *list(sheet.items())[3:]])
    with pytest.raises(InputError, match='--column "clay=Silica"'):
        files.read(sheet)
    mill.check(files.read(sheet, columns=("clay=Silica",)))


@pytest.mark.parametrize(
    "styles",
    [
        {"Sample": "RM-%y%m%d-%H%M"},
        {"X": "%Y年%m月%d日 %H时%M分"},
        {"YY": "%y", "MM": "%m", "DD": "%d", "HH": "%H"},
        {"Día": "%d", "Mes": "%b", "Año": "%y", "Hora": "%R"},
    ],
)
def test_times_in_disguise(files, make_mill, styles):
    mill = make_mill(period=2)
    header, *rows = files.rows({name: mill.spelled(s) for name, s in styles.items()} | mill.columns)
    mill.check(files.read([header, *rows[::-1]]))


def test_serial_numbers_and_elapsed_time_give_the_order(files, mill, make_mill):
    header, *rows = files.rows({"ID": [f"RM-240330-{n:04}" for n in range(72)]} | mill.columns)
    mill.check(files.read([header, *rows[::-1]]), dated=False)
    slow = make_mill(period=2)
    header, *rows = files.rows({"Elapsed": 120 * np.arange(72)} | slow.columns)
    with pytest.raises(InputError, match="--sample-hours 2 "):
        files.read([header, *rows[::-1]])
    slow.check(files.read([header, *rows[::-1]], sample_hours=2), dated=False)


def test_newest_rows_that_slid_by_a_column_are_no_basis(files, mill):
    sheet = {"Date": mill.spelled("%F"), "Hour": mill.spelled("%R")} | mill.columns
    rows = files.rows(sheet)
    assert (
        "row 72 cannot be read"
        in files.read(rows[:-2] + [["", *r] for r in rows[-2:]]).last_row_fault
    )


@pytest.mark.parametrize(
    ("heading", "labels"),
    [
        ("Pile", ["A"] * 50 + ["B"] * 22),
        ("Instrument", ["XRF1"] * 70 + ["XRF2"] * 2),
        ("In spec", ["Yes", "Yes", "No"] * 24),
        ("Name", ["Ali"] * 7 + (["Ben"] * 8 + ["Ali"] * 8) * 4 + ["Eva"]),
    ],
)
def test_harmless_labels(files, mill, heading, labels):
    mill.check(files.read(mill.sheet | {heading: labels}))


@pytest.mark.parametrize(
    ("heading", "usual", "every"),
    [("Remarks", "", 12), ("Batch", "B1", 24), ("Name", "Ali", 12), ("Operator", "Ali", 1)],
)
def test_labelled_rows_between_the_usual_hours(files, mill, other, heading, usual, every):
    header, *rows = files.rows(mill.sheet | {heading: [usual] * 72})
    times = [moment - dt.timedelta(minutes=30) for moment in other.times]
    extra = files.rows(other.sheet | {"Time": times, heading: ["drift check"] * 72})[2::every]
    sheet = [header, *sorted(rows + extra, key=lambda row: row[0])]
    with pytest.raises(InputError, match=f'--where "{heading}={usual}"'):
        files.read(sheet)
    mill.check(files.read(sheet, where=(f"{heading}={usual}",)))


def test_a_star_on_the_newest_row_is_asked_about(files, mill):
    with pytest.raises(InputError, match="'Flag' splits the rows"):
        files.read(mill.sheet | {"Flag": [""] * 71 + ["*"]})


def test_results_of_the_kiln_feed_alone_are_not_the_mills(files, mill):
    times = {"Time": mill.times}
    book = files.book({"Feeders": times | mill.feeders, "Kiln feed": times | mill.lab})
    with pytest.raises(InputError, match=r'--sheet "Feeders" --sheet "Kiln feed"$'):
        files.read(book)
    mill.check(files.read(book, worksheet=("Feeders", "Kiln feed")))


def test_a_run_copied_from_yesterday_is_left_out(files, mill):
    copied = {name: [*values[:-6], *values[-30:-24]] for name, values in mill.lab.items()}
    log = files.read(mill.sheet | copied)
    assert log.analysed.tolist() == [True] * 66 + [False] * 6
    assert "copied" in log.last_row_fault


@pytest.mark.parametrize("decimals", [(0, 1), (1, 2)])
def test_chance_makes_no_copies_in_years_of_results(decimals):
    noise = np.random.default_rng(0).normal(size=(2, 30_000))
    lsf, sm = (np.convolve(each, 0.8 ** np.arange(20), "valid") for each in noise)
    moduli = [(100 + lsf).round(decimals[0]), (2.5 + 0.04 * sm).round(decimals[1])]
    assert not are_copied(np.column_stack(moduli)).any()


def test_one_mistyped_result_does_not_turn_the_feed_timing():
    """An operator answers the result of the row before, and never saw the slip."""
    for seed in range(10):
        rng = np.random.default_rng(seed)
        errors = 2 * rng.normal(size=40)
        for lag, follows in ((0, True), (1, None)):
            moves = -0.3 * np.roll(errors, lag) + 0.1 * rng.normal(size=40)
            moduli = np.column_stack([100 + errors, np.full(40, 2.5)])
            moduli[20, 0] -= 40
            feeds = np.column_stack([64 + np.cumsum(moves), np.full(40, 2.0)])
            assert (follow_results(moduli, feeds, np.zeros(40)) or None) is follows


def test_nor_does_one_that_is_within_reach_of_the_drift():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        errors = 8 * np.sin(np.arange(80) / 6) + rng.normal(size=80)
        for lag, follows in ((0, True), (1, None)):
            moves = -0.3 * np.roll(errors, lag) + 0.1 * rng.normal(size=80)
            moduli = np.column_stack([100 + errors, np.full(80, 2.5)])
            moduli[38, 0] -= 18
            feeds = np.column_stack([64 + np.cumsum(moves), np.full(80, 2.0)])
            assert (follow_results(moduli, feeds, np.zeros(80)) or None) is follows


@pytest.mark.parametrize("filler", ["", 0, -999, "No Data"])
@pytest.mark.parametrize(("period", "step"), [(1, 10), (2, 60)])
def test_a_grid_with_fillers_between_the_results(files, make_mill, filler, period, step):
    mill = make_mill(period=period)
    header, *rows = files.rows(mill.sheet)
    grid = [
        [row[0] - dt.timedelta(minutes=early), *row[1:4], *([filler] * 2 if early else row[4:])]
        for row in rows
        for early in range(60 * period - step, -1, -step)
    ]
    mill.check(files.read([header, *grid]))


def test_held_results_that_jitter_or_are_mixed_at_each_change(files, mill):
    times = [moment + dt.timedelta(minutes=10 * n) for moment in mill.times for n in range(6)]
    held = {name: np.repeat(values, 6) for name, values in mill.columns.items()}
    jitter = 1 + 1e-7 * np.sin(np.arange(len(times)))
    mill.check(
        files.read({"Time": times} | held | {name: held[name] * jitter for name in mill.lab})
    )
    for name in mill.lab:
        held[name][6::6] = (held[name][6::6] + held[name][5:-1:6]) / 2
    np.testing.assert_allclose(files.read({"Time": times} | held).moduli, mill.moduli)


@pytest.mark.parametrize(
    ("start", "style"),
    [
        ((2024, 3, 29), "%d"),
        ((2024, 12, 29), "%d.%m"),
        ((2025, 2, 26), "%d.%m"),
        ((2024, 2, 26), "%d.%m"),
        ((2024, 3, 14), "%d%m%y"),
    ],
)
def test_worksheets_of_days_pass_the_end_of_a_month(files, make_mill, start, style):
    mill = make_mill(rows=96, start=dt.datetime(*start))
    header, *rows = files.rows(mill.sheet | {"Time": mill.spelled("%R")})
    title = [["Issued 21/02/2019"]] * ("%y" in style)
    days = {
        mill.spelled(style)[at]: [*title, header, *rows[at : at + 24]] for at in range(0, 96, 24)
    }
    mill.check(files.read(files.book(days)), dated=False)


def test_a_production_day_that_starts_with_the_night_shift(files, mill):
    dates = [f"{moment + dt.timedelta(hours=2):%F}" for moment in mill.times]
    mill.check(files.read({"Date": dates, "Hour": mill.spelled("%R")} | mill.columns))


def test_a_time_merged_over_the_values_of_its_sample(files, mill):
    rows = [
        ["" if at else moment, tag, values[row]]
        for row, moment in enumerate(mill.times)
        for at, (tag, values) in enumerate(mill.columns.items())
    ]
    mill.check(files.read([["Time", "Parameter", "Value"], *rows]))


def test_late_rows_fill_gaps_but_a_second_series_below_is_refused(files, mill, other):
    header, *rows = files.rows(mill.sheet)
    late = rows[5::12]
    log = files.read([header, *(row for row in rows if row not in late), *late])
    np.testing.assert_array_equal(log.moduli, mill.moduli)
    times = [moment + dt.timedelta(minutes=30) for moment in other.times]
    with pytest.raises(InputError, match="fall between the rows"):
        files.read([header, *rows, *files.rows(other.sheet | {"Time": times})[1::8]])
