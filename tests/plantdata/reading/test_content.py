"""Columns and rows that are judged by what they hold."""

import datetime as dt
import re

import numpy as np
import pytest

from rawmill_gym.support.errors import InputError

MINUTE = dt.timedelta(minutes=1)
EXCEL_START = dt.datetime(1899, 12, 30)
RANDOM = np.random.default_rng(0)


def times(mill):
    serial = [(moment - EXCEL_START) / dt.timedelta(days=1) for moment in mill.times]
    spelled, moments = mill.spelled, mill.times

    def translated(style, **words):
        return {"When": [re.sub("[A-Za-z]+", lambda w: words[w[0]], t) for t in spelled(style)]}

    return {
        "unknown heading": {"Aikaleima": spelled("%d.%m.%Y %R")},
        "two unknown headings": {"Klo": spelled("%R"), "Pvm": spelled("%d.%m.%Y")},
        "no heading": {"": mill.times},
        "Excel's days": {"Stamp": serial},
        "hour under an unknown heading": {"Pvm": spelled("%F"), "Tunti": spelled("%H")},
        "four columns": dict(zip("JMTS", map(spelled, ("%Y", "%m", "%d", "%H")), strict=True)),
        "five columns": {
            "Day": spelled("%d"), "Month": spelled("%b"), "Week": spelled("%W"),
            "Year": spelled("%Y"), "Hour": spelled("%H"), "Minute": spelled("%M"),
        },
        "reported later": {"Reported": [t + 40 * MINUTE for t in moments], "Taken": moments},
        "a shift": {"From": [t.replace(hour=t.hour // 8 * 8) for t in moments], "At": moments},
        "dates with 00:00": {"Date": spelled("%F 00:00:00"), "Time": spelled("%T")},
        "military": {"Pvm": spelled("%d.%m.%Y"), "Klo": spelled("%H%M")},
        "halves of the day": {"D": spelled("%F"), "T": spelled("%I:%M"), "H": spelled("%p")},
        "French": translated("%d %b %Y %R", Mar="mars", Apr="avr."),
        "Greek": translated("%d-%b-%y %R", Mar="μαρτίου", Apr="απρ"),
        "Chinese": translated("%Y/%m/%d %p %I:%M", AM="上午", PM="下午"),
        "year first": {"Time": spelled("%y-%b-%d %R")},
    }  # fmt: skip


@pytest.mark.parametrize("newest_first", [False, True])
def test_a_column_of_times_is_the_time(files, make_mill, newest_first):
    mill = make_mill(period=2)
    for form, columns in times(mill).items():
        header, *rows = files.rows(columns | mill.columns)
        print(form)
        mill.check(files.read([header, *(rows[::-1] if newest_first else rows)]))


def test_times_that_cannot_be_read_are_not_dropped(files, mill):
    finnish = [d.replace("Apr", "huhti") for d in mill.spelled("%d-%b-%Y")]
    with pytest.raises(InputError, match="time of 31 of 72 rows"):
        files.read({"Pvm": finnish, "Klo": mill.spelled("%R")} | mill.columns)
    with pytest.raises(InputError, match="no date or time that can be read"):
        files.read({"Aika": mill.spelled("%d huhti %Y %R")} | mill.columns)


def test_a_date_with_no_year_leaves_the_clock(files, mill):
    mill.check(files.read({"Time": mill.spelled("%d/%m %R")} | mill.columns), dated=False)


def test_a_count_that_falls_shows_that_the_newest_is_first(files, mill):
    header, *rows = files.rows({"No.": range(72)} | mill.columns)
    mill.check(files.read([header, *rows[::-1]]), dated=False)


@pytest.mark.parametrize("dates", ["advance", "stand once", "end at 24:00"])
def test_times_dragged_past_midnight(files, mill, dates):
    clock = [moment - mill.times[0].replace(hour=0) for moment in mill.times]
    days = {
        "advance": [moment.date() for moment in mill.times],
        "stand once": [mill.times[0].date(), *[""] * 71],
        "end at 24:00": [(moment - MINUTE).date() for moment in mill.times],
    }
    mill.check(files.read(files.book({"Log": {"Date": days[dates], "Time": clock} | mill.columns})))
    written = [f"{hour}:00:00" for hour in range(7, 79)]
    mill.check(files.read({"Date": days[dates], "Time": written} | mill.columns))


@pytest.mark.parametrize(("first", "style"), [(11, "%d/%m/%Y"), (11, "%m/%d/%Y"), (2, "")])
def test_days_that_a_spreadsheet_took_for_months(files, make_mill, first, style):
    mill = make_mill(start=dt.datetime(2024, 3, first, 7))
    dates = [t.strftime(style) if t.day > 12 else dt.date(2024, t.day, 3) for t in mill.times]
    sheet = {"Date": dates, "Time": mill.spelled("%R")} | mill.columns
    log = files.read(files.book({"Log": sheet}))
    mill.check(log)
    assert any("Swapped" in note.text for note in log.notes)


def test_a_mistyped_year_in_the_last_row_is_a_fault(files, mill):
    mill.times[-1] = mill.times[-1].replace(year=2124)
    assert "future" in files.read(mill.sheet).last_row_fault


@pytest.mark.parametrize(
    ("encoding", "headings"),
    [
        ("gbk", "时间 石灰石配比 粘土配比 铁粉配比 出磨生料LSF 硅率"),
        ("cp932", "時刻 石灰石 粘土 鉄原料 LSF SM"),
        ("cp1251", "Время Известняк Глина Огарки LSF n"),
        ("cp1254", "Saat Kalker Kil Demir KDF SİM"),
        ("cp1250", "Czas Wapień Margiel Ruda_żelaza LSF MK"),
    ],
)
def test_languages_in_their_code_pages(files, mill, encoding, headings):
    sheet = dict(zip(headings.split(), mill.sheet.values(), strict=True))
    log = files.read(files.text(sheet, separator=";", encoding=encoding))
    mill.check(log)
    assert [feeder.heading for feeder in log.feeders] == headings.split()[1:4]


def test_what_is_no_measurement_is_no_rival(files, mill):
    noise = RANDOM.normal(0, 1, 72)
    extras = {"LSF (zadana)": [100] * 72, "SM_SP": 2.5 + noise / 99, "Sr": 0.04 + noise / 999}
    extras |= {"LSF dev": mill.lab["LSF"] - 100, "Free lime": 1 + noise / 9, "n": [1, 2] * 36}
    extras |= {
        "Limestone moisture %": 4 + noise,
        "KF_LSF": 100 + noise,
        "Limestone CaO": 50 + noise,
    }
    mill.check(files.read(extras | mill.sheet))


def test_a_set_point_or_a_constant_is_never_the_result(files, mill):
    rest = {name: values for name, values in mill.sheet.items() if name != "LSF"}
    with pytest.raises(InputError, match="no filled column for lsf"):
        files.read(rest | {"LSF SP": mill.lab["LSF"]})
    for setting in ([100] * 72, [99] * 36 + [101] * 36):
        with pytest.raises(InputError, match="no measurement"):
            files.read(rest | {"LSF": setting})
    with pytest.raises(InputError, match="is gone"):
        files.read(rest | {"LSF (SP)": mill.lab["LSF"]}, files.read(mill.sheet).reading)


def test_words_for_oxides_are_no_materials(files, mill):
    oxides = dict(zip(["Lime", "Silica", "Alumina", "Iron"], mill.oxides().values(), strict=True))
    log = files.read({"Time": mill.times} | oxides, feeds=False)
    np.testing.assert_allclose(log.moduli, mill.moduli)
    assert log.feeds is None


def test_kh_is_itself(files, mill):
    lime, silica, alumina, iron = (oxides := mill.oxides()).values()
    kh = (lime - 1.65 * alumina - 0.35 * iron) / (2.8 * silica)
    rest = {"Time": mill.times, "n": mill.lab["SM"], "p": alumina / iron} | mill.feeders
    for sheet, columns in (
        (rest | {"KH": kh}, ()),
        (rest | {"KH": kh}, ("lsf=KH",)),
        (rest | {"Sat.": kh}, ("kh=Sat.",)),
        (rest | oxides | {"Sat.": kh}, ("lsf=Sat.",)),
    ):
        log = files.read(sheet, columns=columns)
        assert log.lime_name == "KH"
        np.testing.assert_allclose(np.c_[log.moduli[:, 0], log.am], np.c_[100 * kh, alumina / iron])
    assert files.read(rest | oxides | {"KH": kh}).lime_name == "LSF"


def test_a_gap_is_filled_by_the_plants_own_formula_or_not_at_all(files, mill):
    oxides, magnesia = mill.oxides(), RANDOM.uniform(1.5, 2.5, 72)
    lime, silica, alumina, iron = oxides.values()
    lsf = 100 * (lime + 0.75 * magnesia) / (2.8 * silica + 1.2 * alumina + 0.65 * iron)
    sheet = mill.sheet | oxides | {"LSF": [*lsf[:-1].round(1), ""]}
    assert files.read(sheet | {"MgO": magnesia}).moduli[-1, 0] == pytest.approx(lsf[-1])
    assert "lacks an analysis" in files.read(sheet).last_row_fault


@pytest.mark.parametrize(("name", "slip"), [("LSF", 9), ("SM", 0.2)])
def test_a_modulus_that_defies_its_oxides_is_left_out(files, mill, name, slip):
    sheet = mill.sheet | {key: values.round(2) for key, values in mill.oxides().items()}
    mill.check(files.read(sheet))
    log = files.read(sheet | {name: [*sheet[name][:-1], sheet[name][-1] + slip]})
    assert "disagrees with its oxides" in log.last_row_fault


@pytest.mark.parametrize(("names", "rows"), [(["LSF", "SM"], 3), (["LSF"], 7), (["SM"], 7)])
@pytest.mark.parametrize("length", [10, 72])
def test_frozen_results(files, make_mill, names, rows, length):
    mill = make_mill(rows=length)
    frozen = {name: [*mill.lab[name][:-rows], *[mill.lab[name][-rows]] * rows] for name in names}
    log = files.read(mill.sheet | frozen)
    assert "frozen" in log.last_row_fault
    assert log.analysed.sum() == length - rows + 1


def test_coarse_rounding_is_neither_frozen_nor_held(files, mill):
    calm = (np.array([100, 2.5]) + RANDOM.normal(0, [1, 0.05], (2000, 2))).T
    sheet = {"Hour": range(2000), "LSF": calm[0].round(), "SM": calm[1].round(1)}
    assert files.read(sheet, feeds=False).analysed.sum() == 2000


@pytest.mark.parametrize("reset", [0, 8, 24])
def test_counters_are_no_flows(files, mill, reset):
    sheet = {"Time": mill.times} | mill.lab
    for name, feed in mill.feeders.items():
        tonnes = 2.5 * feed.reshape(-1, reset or 72).cumsum(axis=1).ravel()
        sheet[name[:-2]] = tonnes + (0 if reset else 54321)
    mill.feeds = mill.feeds[[1, *range(1, 72)]]
    log = files.read(sheet)
    mill.check(log)
    assert log.last_total_flow == pytest.approx(250)


def test_one_counter_among_flows_and_a_flow_that_rises(files, mill):
    flows = {name.replace("%", "t/h"): 2.5 * feed for name, feed in mill.feeders.items()}
    log = files.read(
        {"Time": mill.times} | flows | mill.lab | {"Clay t/h": flows["Clay t/h"].cumsum()}
    )
    np.testing.assert_allclose(log.feeds[1:], mill.feeds[1:])
    ramp = np.linspace(1, 1.3, 72) * 170 / flows["Limestone t/h"]
    mill.check(
        files.read({"Time": mill.times} | {k: v * ramp for k, v in flows.items()} | mill.lab)
    )


def test_every_feeder_is_found_with_its_share(files, mill):
    limestone, clay, iron = mill.feeders.values()
    sand = RANDOM.uniform(2, 4, 72).round(1)
    for headings, scale, material in (
        (["Limestone", "Marl", "Hiekka", "Iron ore"], 1, None),
        (["Limestone %", "Marl %", "Silica %", "Iron ore %"], 1, "sand"),
        (["Limestone t/h", "Marl t/h", "Silica t/h", "Iron ore t/h"], 2, "sand"),
    ):
        shares = [limestone, clay - sand, sand, iron]
        feeders = {name: scale * share for name, share in zip(headings, shares, strict=True)}
        log = files.read({"Time": mill.times} | feeders | mill.lab)
        mill.check(log)
        assert [f.material for f in log.feeders] == ["limestone", "clay", material, "iron"]
        np.testing.assert_allclose([feeder.percent for feeder in log.feeders], shares)
        assert log.rival_additives == (headings[2],)
    log = files.read({"Time": mill.times} | feeders | mill.lab, columns=("additive=Silica",))
    np.testing.assert_allclose(log.feeds, np.c_[limestone, sand])
    assert [feeder.role for feeder in log.feeders] == ["limestone", "other", "additive", "other"]
    assert log.rival_additives == ()


def test_feeders_and_oxides_follow_the_rows(files, mill):
    rows = files.rows({"Time": mill.times} | mill.feeders | mill.oxides())
    del rows[30]
    log = files.read(rows, feed_timing="after").regular().select(slice(20, 40))
    np.testing.assert_array_equal(log.feeders[0].percent, log.feeds[:, 0])
    assert np.isnan(log.am[9])
    assert log.am[10] == pytest.approx(mill.oxides()["Al2O3"][30] / mill.oxides()["Fe2O3"][30])


@pytest.mark.parametrize("state", ["Intf Shut", "Scan Off", "Shutdown", "I/O Timeout", "Unit Down"])
def test_a_historians_state_is_a_missing_feed(files, mill, state):
    rows = files.rows(mill.sheet)
    rows[30][1] = state
    log = files.read(rows)
    assert (len(log), log.runs[-1], log.feeds[29, 0]) == (72, 0, mill.feeds[28, 0])


@pytest.mark.parametrize("shown", ["#DIV/0!", "#¡VALOR!", 0])
def test_formulas_in_future_rows_are_no_samples(files, mill, shown):
    future = [[mill.times[-1] + 60 * n * MINUTE, "", 100, "", shown, shown] for n in (1, 2, 3)]
    mill.check(files.read(files.rows(mill.sheet) + future))


def test_labels_that_split_nothing(files, mill):
    hours = np.array([moment.hour for moment in mill.times])
    labels = {
        "Vuoro": np.array(["Yö", "Aamu", "Ilta"])[hours // 8],
        "Viikonpäivä": mill.spelled("%a"),
        "Tekijä": RANDOM.choice(["AK", "JM", "PL"], 72),
        "Analyst": ["Ann", "Bo"] * 36,
        "Näyte": [f"RM-{number}" for number in range(72)],
        "Remarks": ["above average moisture", "", "", "kiln stopped", "", "feeder at max"] * 12,
        "Mill": ["RM2"] * 72,
        "Pumps": RANDOM.integers(1, 3, 72),
    }
    mill.check(files.read(mill.sheet | labels))


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [("Tila", "OK", "Invalid"), ("Freigabe", "freigegeben", "verworfen"), ("Valid", True, False),
     ("Quality", 192, 0), ("Rejected", "", "x"), ("Comment", "", "contaminated, do not use")],
)  # fmt: skip
def test_a_rejected_sample_is_left_out_and_its_repeat_is_used(files, mill, heading, good, bad):
    rows = files.rows(mill.sheet | {heading: [good] * 72})
    rejected = [*rows[-1][:4], 88.0, 2.4, bad]
    assert heading in files.read([*rows[:-1], rejected]).last_row_fault
    mill.check(files.read([*rows, rejected]))


@pytest.mark.parametrize(
    ("label", "minutes"),
    [("Shift average", 0), ("Vuoron keskiarvo", 0), ("", 0), ("", 1), ("ka.", 30)],
)
def test_averages_among_the_samples(files, mill, label, minutes):
    header, *samples = files.rows(mill.sheet | {"Huom": [""] * 72})
    rows = [header]
    for start in range(0, 72, 8):
        shift = samples[start : start + 8]
        means = np.mean([row[1:-1] for row in shift], axis=0).round(3)
        rows += [*shift, [shift[-1][0] + minutes * MINUTE, *means, label]]
    mill.check(files.read(rows))


def test_the_raw_mills_rows_are_taken_from_among_the_others(files, mill, other):
    rows = files.rows(mill.sheet | {"Where": ["Raw meal"] * 72})
    others = zip(other.times, *other.lab.values(), ["Kiln feed", "Clinker"] * 36, strict=True)
    mill.check(files.read(rows + [[t + 9 * MINUTE, "", "", "", *rest] for t, *rest in others]))


def test_analyses_that_are_repeated_at_once_set_no_period(files, mill):
    header, *rows = files.rows(mill.sheet)
    again = [[row[0] + 3 * MINUTE, *row[1:4], row[4] + 0.2, row[5]] for row in rows]
    with pytest.raises(InputError, match=r"--sample-hours 1$"):
        files.read([header, *sorted(rows + again)])
    assert len(files.read([header, *sorted(rows + again)], sample_hours=1).regular()) == 72


def test_two_unlabelled_series_are_refused(files, mill, other):
    later = files.rows(other.sheet | {"Time": [t + 30 * MINUTE for t in other.times]})
    with pytest.raises(InputError, match="several mills"):
        files.read(files.rows(mill.sheet) + later[1:])
    header, *rows = files.rows(mill.sheet)
    kiln_feed = [[row[0] - 20 * MINUTE, "", "", "", *row[4:]] for row in later[1::2]]
    for others in (later[1:], kiln_feed):
        with pytest.raises(InputError, match="take turns"):
            files.read([header, *sorted(rows + others, key=lambda row: row[0])])
