import datetime as dt

import numpy as np
import openpyxl
import pytest
import xlwt

from rawmill_gym.plantdata.aims import Aims
from rawmill_gym.plantdata.assessment import assess
from rawmill_gym.plantdata.reading.log_file import read_log
from rawmill_gym.plantdata.reading.log_format import LogFormat
from rawmill_gym.plantdata.simulated_log import logs_under_pid
from rawmill_gym.support.errors import InputError

[TRUTH] = logs_under_pid("RawMill-v0", 1, 1, hours=80)
TIMES = [dt.datetime(2024, 3, 1, 6) + dt.timedelta(hours=hour) for hour in range(80)]
(LSF, SM), (LIMESTONE, ADDITIVE) = TRUTH.moduli.T, TRUTH.feeds.T
CLAY = 100 - LIMESTONE - ADDITIVE
FLOW = 1.8 + 0.2 * np.sin(np.arange(80))
SILICA = SM * 5.5
FEEDS = {"limestone": LIMESTONE, "additive": ADDITIVE}
ANALYSES = {"lsf": LSF, "sm": SM}
OXIDES = {
    "CaO": LSF / 100 * (2.8 * SILICA + 1.18 * 3.3 + 0.65 * 2.2),
    "SiO₂ (%)": SILICA,
    "AL2O3": np.full(80, 3.3),
    "Fe2O3": np.full(80, 2.2),
}
WHEN = {"time": TIMES}
CLEAN = WHEN | FEEDS | ANALYSES


def spelled(style):
    return [moment.strftime(style) for moment in TIMES]


def as_rows(columns):
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


@pytest.fixture
def read(tmp_path):
    def save_and_read(table, separator=",", encoding="utf-8", **options):
        rows = as_rows(table) if isinstance(table, dict) else table
        text = "\r\n".join(separator.join(map(str, row)) for row in rows)
        text = text.replace(".", ",") if separator == ";" else text
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return read_log(tmp_path / "log.csv", LogFormat(**options))

    return save_and_read


def assert_is_the_truth(log):
    np.testing.assert_allclose(log.moduli, TRUTH.moduli, rtol=1e-9)
    np.testing.assert_allclose(log.feeds, TRUTH.feeds, rtol=1e-9)
    np.testing.assert_allclose(np.diff(log.hours), 1)
    assert not log.runs.any()
    assert log.last_row_fault is None
    assert not log.is_dated or log.moment(0) == "2024-03-01 06:00"


def said(log):
    return " ".join(map(str, log.notes))


FORMS = {
    "clean": (CLEAN, "Columns"),
    "plant's names": (
        {"Sample time": TIMES, "LIMESTONE %": LIMESTONE, "Iron ore [%]": ADDITIVE}
        | {"Raw meal LSF": LSF, "LSF target": LSF * 0, "SR": SM},
        "sm = 'SR'",
    ),
    "oxides": (WHEN | FEEDS | OXIDES, "from the oxides"),
    "oxides as fractions": (WHEN | FEEDS | {k: v / 100 for k, v in OXIDES.items()}, "by 100"),
    "LSF as a ratio": (CLEAN | {"lsf": LSF / 100}, "LSF by 100"),
    "fractions": (CLEAN | {key: feed / 100 for key, feed in FEEDS.items()}, "fractions"),
    "percent signs": (CLEAN | {k: [f"{x}%" for x in v] for k, v in FEEDS.items()}, "Columns"),
    "t/h with clay": (CLEAN | {k: v * FLOW for k, v in (FEEDS | {"clay": CLAY}).items()}, "t/h"),
    "t/h with total": (
        WHEN
        | {"Limestone t/h": LIMESTONE * FLOW, "Iron ore (kg/h)": 1000 * ADDITIVE * FLOW}
        | {"Total feed t/h": 100 * FLOW}
        | ANALYSES,
        "t/h",
    ),
    "% beside t/h": (
        WHEN
        | {"Limestone t/h": LIMESTONE * FLOW, "Limestone %": LIMESTONE, "Add %": ADDITIVE}
        | ANALYSES,
        "'Limestone %'",
    ),
    "two additives": (
        WHEN | {"lim": LIMESTONE, "Iron ore": ADDITIVE * 0.6, "Bauxite": ADDITIVE * 0.4} | ANALYSES,
        "Added up",
    ),
    "day first": (CLEAN | {"date": spelled("%d/%m/%Y"), "time": spelled("%H:%M")}, "day, month"),
    "month first": (CLEAN | {"time": spelled("%m/%d/%y %I:%M %p")}, "month, day"),
    "date and hour": (CLEAN | {"date": spelled("%F"), "time": spelled("%H")}, "Columns"),
    "military time": (CLEAN | {"date": spelled("%Y%m%d"), "time": spelled("%H%M")}, "Columns"),
    "date once a day": (
        CLEAN
        | {"date": [t.date() if t.hour == 0 or t is TIMES[0] else "" for t in TIMES]}
        | {"time": spelled("%H:%M")},
        "Columns",
    ),
    "production days": (
        CLEAN
        | {"date": [(t - dt.timedelta(hours=6)).date() for t in TIMES], "time": spelled("%R")},
        "after midnight",
    ),
    "24:00": (
        CLEAN
        | {"date": [(t - dt.timedelta(hours=1)).date() for t in TIMES]}
        | {"time": [f"{t.hour or 24}:00" for t in TIMES]},
        "Columns",
    ),
    "clock only": (CLEAN | {"time": spelled("%H:%M")}, "no dates"),
    "date only": ({"date": spelled("%F")} | FEEDS | ANALYSES, "no times"),
    "count of hours": ({"hour": range(80)} | FEEDS | ANALYSES, "Columns"),
    "no time": (FEEDS | ANALYSES, "no times"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_log_and_says_what_was_done(read, form):
    columns, remark = FORMS[form]
    log = read(columns)
    assert_is_the_truth(log)
    assert remark in said(log)


@pytest.mark.parametrize("form", sorted(set(FORMS) - {"no time", "date once a day"}))
def test_newest_first(read, form):
    header, *rows = as_rows(FORMS[form][0])
    assert_is_the_truth(read([header, *rows[::-1]]))


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_text_files_with_a_title_units_gaps_and_a_footer(read, separator, encoding):
    header, *rows = as_rows(CLEAN)
    untidy = [["Rohmühle 2"], [], header, ["", "%", "%", "-", "-"], *rows[:9], [""] * 5, rows[8]]
    log = read([*untidy, *rows[9:], ["Average", 65, 3, 100, 2.5]], separator, encoding)
    assert_is_the_truth(log)
    assert "Dropped as a duplicate: row 13." in said(log)


def test_workbooks(tmp_path):
    dates, clocks = [t.date() for t in TIMES], [t.time() for t in TIMES]
    for columns in (CLEAN, CLEAN | {"date": dates, "time": clocks}):
        new, old = openpyxl.Workbook(), xlwt.Workbook()
        worksheet = old.add_sheet("log")
        styles = {dt.datetime: "D/M/YY h:mm", dt.date: "D/M/YY", dt.time: "h:mm"}
        styles = {kind: xlwt.easyxf(num_format_str=style) for kind, style in styles.items()}
        for number, row in enumerate(as_rows(columns)):
            new.active.append(row)
            for place, cell in enumerate(row):
                worksheet.write(number, place, cell, styles.get(type(cell), xlwt.XFStyle()))
        for book, name in ((new, "log.xlsx"), (old, "log.xls")):
            book.save(str(tmp_path / name))
            assert_is_the_truth(read_log(tmp_path / name))


def test_column_maps_any_heading_either_way_round(read):
    columns = WHEN | {"WF1": LIMESTONE, "WF3": ADDITIVE, "Kalk": LSF, "lsf": LSF + 1, "sm": SM}
    assert_is_the_truth(read(columns, columns=("limestone=wf1", "WF3=additive", "LSF=Kalk")))
    with pytest.raises(InputError, match=r"limestone, additive.*'WF1'.*--column"):
        read(columns)
    with pytest.raises(InputError, match="Unknown column 'wf9'"):
        read(columns, columns=("limestone=WF9",))


def test_what_cannot_be_known_is_asked_for(read):
    one_day = as_rows(CLEAN | {"time": spelled("%d/%m/%Y %H:%M")})[:12]
    with pytest.raises(InputError, match="--date-order"):
        read(one_day)
    assert read(one_day, date_order="dmy").moment(0) == "2024-03-01 06:00"
    flows = WHEN | {f"{key} t/h": 2 * feed for key, feed in FEEDS.items()} | ANALYSES
    with pytest.raises(InputError, match="--total-feed"):
        read(flows)
    assert_is_the_truth(read(flows, total_feed=200))
    with pytest.raises(InputError, match="Both 'sm' and 'SR'"):
        read(CLEAN | {"SR": SM})


@pytest.mark.parametrize("cell", [2014, 20.14, -2.2, "2.2.1"])
def test_an_impossible_oxide_is_reported_with_its_row_and_left_out(read, cell):
    rows = as_rows(WHEN | FEEDS | OXIDES)
    rows[30][-1] = cell
    log = read(rows)
    assert log.rows[~log.analysed] == [31]
    assert [note.rows for note in log.notes if f"Fe2O3 '{cell}'" in note.text] == [(31,)]
    assert not log.runs.any()


@pytest.mark.parametrize(("place", "cell"), [(1, 652), (1, 6.5), (2, 28), (2, "n/a")])
def test_an_unusable_feed_gives_way_to_the_one_before(read, place, cell):
    rows = as_rows(CLEAN)
    rows[30][place] = cell
    log = read(rows)
    assert log.feeds[29, place - 1] == TRUTH.feeds[28, place - 1]
    assert log.analysed.all()
    assert "row 31" in said(log)


def test_stops_split_the_log_and_a_missed_sample_does_not(read):
    rows = as_rows(CLEAN)
    rows[10][1:] = [0, 0, "", ""]
    rows[20][1:] = ["-"] * 4
    rows[30][3] = "mill stopped"
    rows[60][3:] = ["n/a", "-"]
    del rows[70], rows[40:45]
    log = read(rows)
    assert log.rows[1:][np.diff(log.runs) > 0].tolist() == [12, 22, 32, 41]
    assert read(rows, stop_hours=8).runs[-1] == 3
    assert np.count_nonzero(~log.regular().analysed) == 2


def test_a_status_column_marks_stops(read):
    status = ["running"] * 30 + ["OFF", "off-spec"] + ["running"] * 48
    log = read(CLEAN | {"Mill status": status})
    assert (len(log), log.runs[-1]) == (79, 1)


def test_a_workbook_may_end_its_day_at_24_hours(tmp_path):
    book = openpyxl.Workbook()
    dates = [(t - dt.timedelta(hours=1)).date() for t in TIMES]
    for row in as_rows(CLEAN | {"date": dates, "time": [(t.hour or 24) / 24 for t in TIMES]}):
        book.active.append(row)
    for cell in book.active["A"]:
        cell.number_format = "h:mm"
    book.save(tmp_path / "log.xlsx")
    assert_is_the_truth(read_log(tmp_path / "log.xlsx"))


def test_irregular_samples_go_to_the_nearest_period(read):
    minutes = np.random.default_rng(0).integers(-12, 13, 80).tolist()
    rows = as_rows(
        CLEAN | {"time": [t + dt.timedelta(minutes=m) for t, m in zip(TIMES, minutes, strict=True)]}
    )
    rows.insert(20, [rows[20][0] - dt.timedelta(minutes=20), *rows[20][1:3], 111, 2.2])
    log = read(rows)
    assert (len(log), log.sample_hours) == (81, 1)
    np.testing.assert_array_equal(log.regular().moduli, TRUTH.moduli)


def test_a_correction_replaces_the_row_with_its_time(read):
    rows = as_rows(CLEAN)
    rows.insert(5, [*rows[5][:3], 88, 2.1])
    log = read(rows)
    assert_is_the_truth(log)
    assert "same time: row 6." in said(log)


def test_feeds_written_after_the_result_are_recognised(read):
    log = read(CLEAN | {key: [*feed[1:], ""] for key, feed in FEEDS.items()})
    assert_is_the_truth(log)
    assert "set after its result" in said(log)


def test_hours_printed_in_advance_are_no_samples(read):
    later = [[TIMES[-1] + dt.timedelta(hours=hour), "", "", "", ""] for hour in (1, 2)]
    assert_is_the_truth(read(as_rows(CLEAN) + later))


@pytest.mark.parametrize(("place", "slip"), [(1, 10), (1, -10), (2, -0.7), (5, 3)])
def test_a_row_whose_feeds_do_not_add_up_is_left_out(read, place, slip):
    rows = as_rows(CLEAN | {"clay": CLAY})
    rows[30][place] += slip
    rows[-1][place] += slip
    log = read(rows)
    np.testing.assert_allclose(log.feeds[29], TRUTH.feeds[28])
    assert f"in row 81, the feeds add up to {100 + slip:g} %" in log.last_row_fault


def test_rounded_feeds_and_a_material_without_a_column_are_no_slips(read):
    assert_is_the_truth(read(CLEAN | {"clay": CLAY.round()}))
    assert_is_the_truth(read(CLEAN | {"clay %": CLAY - 4 * (np.arange(80) > 75)}))


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(("row", "days"), [(30, 365), (-1, -30), (-1, -0.375)])
def test_a_mistyped_time_that_hides_the_newest_row_is_a_fault(read, row, days, newest_first):
    header, *rows = as_rows(CLEAN)
    rows[row][0] += dt.timedelta(days=days)
    log = read([header, *(rows[::-1] if newest_first else rows)])
    assert f"row {2 if newest_first else 81} was entered last" in log.last_row_fault


def test_a_shuffled_file_or_an_old_slip_is_no_fault(read):
    header, *rows = as_rows(CLEAN)
    assert_is_the_truth(read([header, *np.random.default_rng(0).permutation(rows).tolist()]))
    rows[10], rows[20] = rows[20], rows[10]
    assert_is_the_truth(read([header, *rows]))


def test_two_mills_in_one_sheet_are_refused_but_two_copies_are_not(read):
    header, *rows = as_rows(CLEAN)
    with pytest.raises(InputError, match=r"80 rows.*rows 2 and 82.*several mills"):
        read([header, *rows, *([row[0], 75, 2, *row[3:]] for row in rows)])
    assert_is_the_truth(read([header, *rows, *rows]))


def test_a_labelled_footer_is_no_sample_unless_it_has_a_time(read):
    rows = as_rows(FEEDS | ANALYSES | {"Remark": [""] * 80})
    log = read([*rows, [65, 3, 100, 2.5, "Monthly average"], [66, 3, 104, 2.6, "Max:"]])
    assert_is_the_truth(log)
    assert "summary: rows 82, 83." in said(log)
    assert_is_the_truth(read(CLEAN | {"Remark": ["average"] * 80}))


def test_unused_columns_of_numbers_are_listed(read):
    log = read(CLEAN | {"Slag t/h": FLOW, "Operator": ["Ann"] * 80})
    assert "Not used: 'Slag t/h'." in said(log)


def test_two_limestones_are_added_up_when_both_are_named(read):
    feeders = {"Limestone 1 %": LIMESTONE - 20, "Limestone 2 %": [20] * 80, "Sand (%)": ADDITIVE}
    named = ("limestone=Limestone 1 %", "limestone=Limestone 2", "additive=Sand")
    assert_is_the_truth(read(WHEN | feeders | ANALYSES, columns=named))


def test_a_heading_named_without_its_unit_never_adds_up_two_readings(read):
    columns = WHEN | {"lim": LIMESTONE, "Sand (set)": ADDITIVE + 1} | ANALYSES
    assert_is_the_truth(read(columns | {"Sand": ADDITIVE}, columns=("additive=Sand",)))
    with pytest.raises(InputError, match="Both"):
        read(columns | {"Sand (actual)": ADDITIVE}, columns=("additive=Sand",))


def test_a_short_sheet_says_that_its_feed_timing_is_unknown(read):
    assert "Could not tell" in said(read(as_rows(CLEAN)[:11]))
    assert "Could not tell" not in said(read(as_rows(CLEAN)[:11], feed_timing="during"))
    assert "Could not tell" not in said(read(CLEAN))


@pytest.mark.filterwarnings("error")
def test_any_damage_gives_a_log_or_a_clear_error(read):
    random = np.random.default_rng(0)
    junk = ["", "-", "stop", 0, -1, 1e300, 1e-9, "x1", "31/02/2024", "25:61", "12:00", 45000, "%"]
    outcomes = set()
    for trial in range(300):
        rows = as_rows(list(FORMS.values())[trial % len(FORMS)][0])[: random.choice([2, 3, 6, 40])]
        for _ in range(random.integers(1, 6)):
            row, place = random.integers(1, len(rows)), random.integers(len(rows[0]))
            cell = junk[random.integers(len(junk))]
            for damaged in rows[1:] if random.uniform() < 0.1 else [rows[row]]:
                damaged[place] = cell
        try:
            log = read(rows)
            found = assess(log, Aims().for_log(log)[0])
            outcomes.add(bool(np.isfinite(found.metrics["std"]["lsf"]) and log.moment(-1)))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
