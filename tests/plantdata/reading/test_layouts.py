"""Tables that must be found, reshaped or joined."""

import datetime as dt
import re
from itertools import groupby

import numpy as np
import openpyxl
import pytest

from rawmill_gym.support.errors import InputError

MINUTE = dt.timedelta(minutes=1)


def by(files, mill, key, style="%H:%M"):
    header, *rows = files.rows(mill.sheet)
    for name, group in groupby(rows, lambda row: key(row[0])):
        yield name, [header, *([row[0].strftime(style), *row[1:]] for row in group)]


def days(files, mill, start=0):
    return by(files, mill, lambda moment: (moment - dt.timedelta(hours=start)).date())


@pytest.mark.parametrize("start", [0, 6])
@pytest.mark.parametrize(
    "title",
    [
        lambda day: [[f"Date: {day:%d/%m/%Y}"]],
        lambda day: [[], ["Raw mill quality report"], ["Datum:", f"{day:%d.%m.%Y}", "Ziel:", 100]],
        lambda day: [[f"{day:%A, %d %B %Y}"], []],
        lambda day: [["Kiln stopped, silo full"], [f"{day:%Y}年{day.month}月{day.day}日"]],
    ],
)
def test_a_block_a_day(files, mill, title, start):
    footer = ["Average", 64.2, 33.1, 2.7, 100.2, 2.56]
    rows = [row for day, table in days(files, mill, start) for row in (*title(day), *table, footer)]
    mill.check(files.read(rows))


def test_a_line_with_the_date_under_one_header(files, mill):
    rows = [row for day, table in days(files, mill) for row in ([f"{day:%F}"], *table[1:])]
    mill.check(files.read([list(mill.sheet), *rows]))


@pytest.mark.parametrize("name", ["%d.%m.%Y", "%Y-%m-%d", "%d.%m", "%d %b"])
def test_a_worksheet_a_day_in_any_order(files, mill, name):
    sheets = {day.strftime(name): table for day, table in reversed(list(days(files, mill, 7)))}
    mill.check(files.read(files.book(sheets)), dated="%Y" in name)


def test_one_day_with_other_headings_takes_the_date_order_of_the_rest(files, make_mill):
    mill = make_mill(start=dt.datetime(2024, 3, 1, 7))
    rows = [row for day, table in days(files, mill) for row in ([f"{day:%d/%m/%Y}"], *table)]
    rows[1] = [heading.upper() for heading in rows[1]]
    mill.check(files.read(rows))


def test_a_file_a_day(files, mill):
    paths = [files.text(table, f"rm_{day:%Y%m%d}.csv") for day, table in days(files, mill)]
    mill.check(files.read(tuple(paths)))


def test_months_with_other_headings_beside_other_worksheets(files, mill, other):
    (_, march), (_, april) = by(files, mill, lambda moment: moment.month, "%F %R")
    april = [
        row[::-1] for row in [["Zeit", "Kalkstein", "Ton", "Eisenerz", "KSt", "SM"], *april[1:]]
    ]
    sheets = {"Cover": [["Plant"], ["Phone", "12:30-13:30"]], "April": april, "March": march}
    sheets["Summary"] = [["Month", "LSF", "SM"], ["March", 100.2, 2.5], ["April", 99.1, 2.6]]
    sheets["Kiln feed"] = {"Time": other.times} | other.lab
    log = files.read(files.book(sheets))
    mill.check(log)
    assert "Did not read 'Kiln feed'." in map(str, log.notes)


def test_days_that_are_only_numbered(files, mill):
    sheets = {
        name: [["Day", *table[0]], *([int(row[0][:2]), row[0][3:], *row[1:]] for row in table[1:])]
        for name, table in by(files, mill, lambda moment: f"{moment:%b %Y}", "%d %R")
    }
    mill.check(files.read(files.book(sheets)))
    numbered = {"Day": mill.spelled("%d"), "Hour": mill.spelled("%H")} | mill.columns
    mill.check(files.read(numbered), dated=False)


def test_a_month_under_unknown_headings_is_not_passed_over(files, mill):
    (_, march), (_, april) = by(files, mill, lambda moment: moment.month, "%F %R")
    unknown = ["Aika", "Kalkkikivi", "Savi", "Rauta", "KKA", "SMO"]
    slips = [[*april[0][:at], f"{april[0][at][::2]}q", *april[0][at + 1 :]] for at in range(1, 6)]
    for header in ([unknown], [], *([slip] for slip in slips)):
        book = files.book({"Mar": march, "Apr": [*header, *april[1:]]})
        with pytest.raises(InputError, match="'Apr' seems to hold more") as refusal:
            files.read(book, feeds=False)
        options = re.findall(r'--column "(?!ignore)(.*?)"', str(refusal.value))
        mill.check(files.read(book, columns=tuple(options)))


def test_rows_above_the_header_are_not_passed_over(files, mill):
    header, *rows = files.rows(mill.sheet)
    with pytest.raises(InputError, match="row 1 seems to hold more"):
        files.read([*rows[:30], header, *rows[30:]])


def test_hidden_worksheets_count_if_they_add_to_the_log(files, mill, other, make_mill):
    def read(worksheets, hidden, **options):
        path = files.book(worksheets)
        book = openpyxl.load_workbook(path)
        book[hidden].sheet_state = "hidden"
        book.save(path)
        return files.read(path, **options)

    (_, march), (_, april) = by(files, mill, lambda moment: moment.month, "%F %R")
    for hidden in ("Mar", "Apr"):
        mill.check(read({"Mar": march, "Apr": april}, hidden))
    times = {"Time": mill.times}
    mill.check(read({"Lab": times | mill.lab, "Feeders": times | mill.feeders}, "Feeders"))
    mill.check(read({"Log": mill.sheet, "Trial": other.sheet}, "Trial"))
    book = {"Log": mill.sheet, "Example": make_mill(start=dt.datetime(2019, 1, 1)).sheet}
    with pytest.raises(InputError, match=r'hidden .Example.* or only --sheet "Log"$'):
        read(book, "Example")
    mill.check(read(book, "Example", worksheet="Log"))
    with pytest.raises(InputError, match="hidden 'Old'"):
        read({"New": mill.columns, "Old": other.columns}, "Old")


@pytest.mark.parametrize("gap", [0, 1])
def test_days_abreast(files, make_mill, gap):
    mill = make_mill(rows=96, start=dt.datetime(2024, 3, 30))
    header, *rows = files.rows(mill.sheet | {"Time": mill.spelled("%R")})
    days = [
        [["Date:", f"{mill.times[at]:%d.%m.%Y}", *[""] * 4], header, *rows[at : at + 24]]
        for at in range(0, 96, 24)
    ]
    bands = (zip(*pair, strict=True) for pair in (days[:2], days[2:]))
    mill.check(files.read([[*left, *[""] * gap, *right] for band in bands for left, right in band]))


@pytest.mark.parametrize("is_repeated", [True, False])
def test_triples_of_tag_time_and_value(files, mill, is_repeated):
    rows = [
        [
            cell
            for tag, values in mill.columns.items()
            for cell in (tag if is_repeated or not row else "", moment, values[row])
        ]
        for row, moment in enumerate(mill.times)
    ]
    mill.check(files.read([["Tag", "Time", "Value"] * 5, *rows]))


def test_newest_day_on_top_and_a_moment_in_the_footer(files, mill):
    sheet = {"Date": mill.spelled("%d/%m/%Y"), "Hour": mill.spelled("%R")} | mill.columns
    header, *rows = files.rows(sheet)
    mill.check(files.read([header, *rows, [], ["Printed", "03/04/2024 10:00"]]))
    mill.check(
        files.read([header, *sorted(rows, key=lambda r: r[0].split("/")[::-1], reverse=True)])
    )


def fast_feeders(mill, minutes=10, change=20):
    """Each sample's feeds are set some minutes after the sample before it."""
    steps = range(change - 60, change, minutes)
    times = [moment + step * MINUTE for moment in mill.times for step in steps]
    return {"t_stamp": times} | {k: np.repeat(v, len(steps)) for k, v in mill.feeders.items()}


@pytest.mark.parametrize("minutes", [1, 10])
def test_feeders_in_another_file_at_another_rate(files, mill, minutes):
    lab = files.text({"Sampled": mill.spelled("%d/%m/%Y %R")} | mill.lab, "lab.csv", ";")
    feeders = files.text(fast_feeders(mill, minutes), "feeders.csv")
    mill.check(files.read(lab, files=(feeders,)))
    mill.check(files.read((feeders, lab)))


def test_jittering_flows_are_averaged_and_a_standstill_is_a_stop(files, mill):
    feeders, random = fast_feeders(mill, 1, 1), np.random.default_rng(0)
    for name in mill.feeders:
        flow = 2.5 * feeders.pop(name) * random.normal(1, 0.01, 60 * 72)
        flow[1210:1240] = 0
        feeders[name.replace("%", "t/h")] = flow
    log = files.read(files.book({"Lab": {"Time": mill.times} | mill.lab, "DCS": feeders}))
    np.testing.assert_allclose(log.feeds, mill.feeds, rtol=0.008)
    assert np.flatnonzero(np.diff(log.runs)).tolist() == [19]


def test_a_log_of_feed_changes_lasts_until_the_next(files, mill):
    places = [0, 3, 4, 11, 30, 33, 60]
    changes = {"When": [mill.times[place] - 35 * MINUTE for place in places]}
    changes |= {name: feed[places] for name, feed in mill.feeders.items()}
    mill.feeds = mill.feeds[np.repeat(places, np.diff([*places, 72]))]
    mill.check(files.read(files.book({"A": changes, "B": {"Time": mill.times} | mill.lab})))


@pytest.mark.parametrize(
    ("lab_rows", "feeder_rows", "fault"),
    [(69, 72, "no new result"), (72, 71, "lacks a feed"), (72, 50, "feeds are not known")],
)
def test_a_table_that_ends_early_is_no_basis_for_advice(files, mill, lab_rows, feeder_rows, fault):
    lab = files.rows({"Time": mill.times} | mill.lab)[: lab_rows + 1]
    feeders = files.rows({"Time": mill.times} | mill.feeders)[: feeder_rows + 1]
    assert fault in files.read(files.book({"Lab": lab, "Feeders": feeders})).last_row_fault


def test_a_laboratorys_form_may_have_its_hours_printed_in_advance(files, mill):
    later = [[mill.times[-1] + 60 * hour * MINUTE, "", ""] for hour in range(1, 9)]
    lab = files.rows({"Time": mill.times} | mill.lab) + later
    mill.check(files.read(files.book({"Lab": lab, "Feeders": fast_feeders(mill)})))


def test_a_rejected_result_on_a_fast_grid_is_a_fault(files, mill):
    sheet = grid(mill, 10) | {"Status": ["Good"] * 426 + ["Bad"] * 6}
    assert "Status 'Bad'" in files.read(sheet).last_row_fault


def test_time_zones_are_brought_together_or_refused(files, mill):
    utc = [f"{moment - 120 * MINUTE:%FT%T}Z" for moment in mill.times]
    feeders = files.text({"Time": utc} | mill.feeders, "feeders.csv")
    mill.check(files.read({"Time": mill.spelled("%FT%T+02:00")} | mill.lab, files=(feeders,)))
    with pytest.raises(InputError, match="UTC"):
        files.read({"Time": mill.times} | mill.lab, files=(feeders,))


def test_tables_above_and_beside_each_other(files, mill):
    lab, feeders = files.rows({"Time": mill.times} | mill.lab), files.rows(fast_feeders(mill, 20))
    mill.check(files.read([["Laboratory"], *lab, [], ["Feeders"], *feeders]))
    lab += [["", "", ""]] * (len(feeders) - len(lab))
    mill.check(files.read([[*left, "", *right] for left, right in zip(lab, feeders, strict=True)]))


@pytest.mark.parametrize(
    "header",
    [
        lambda tag: [["Timestamp", tag]],
        lambda tag: [[f"{tag} Time", f"{tag} ValueY"]],
        lambda tag: [[tag, ""]],
        lambda tag: [[tag, ""], ["Time", "Value"]],
        lambda tag: [["", tag]],
    ],
)
def test_pairs_of_time_and_value(files, mill, header):
    feeders = fast_feeders(mill, 20)
    series = [(tag, feeders["t_stamp"], feeders[tag]) for tag in mill.feeders]
    series += [("LSF", mill.times, mill.lab["LSF"])]
    series += [("SM", [moment + MINUTE / 10 for moment in mill.times], mill.lab["SM"])]
    pairs = [
        [*header(tag), *zip(t, v, strict=True), *[("", "")] * (216 - len(t))]
        for tag, t, v in series
    ]
    mill.check(files.read([[c for pair in row for c in pair] for row in zip(*pairs, strict=True)]))


TAGS = ["RM1.Limestone.PV", "RM1.Clay.PV", "RM1.IronOre.PV", "QCX\\RM1\\LSF", "RM1_SM"]


def long_rows(mill, tags=TAGS):
    named = list(zip(tags, mill.columns.values(), strict=True))
    return [
        (tag, moment, values[row]) for row, moment in enumerate(mill.times) for tag, values in named
    ]


def test_a_row_a_value(files, mill):
    rows = long_rows(mill)
    mill.check(files.read([["Merkmal", "Wann", "Zahl"], *sorted(rows)]))
    wincc = [[tag, f"{t:%d.%m.%Y %T}", value, 1, t.timestamp() / 0.0864] for tag, t, value in rows]
    wincc += [["$RT_OFF$", wincc[-1][1], 0, 2, wincc[-1][-1]], ["$RT_COUNT$", 362]]
    header = ["VarName", "TimeString", "VarValue", "Validity", "Time_ms"]
    mill.check(files.read(files.text([header, *wincc], separator=";")))


def test_tags_are_known_by_their_descriptions_and_judged_by_their_quality(files, mill):
    tags = dict(zip(["FT101", "FT102", "FT103", "AI7", "AI8"], mill.columns, strict=True))
    rows = [[*row, tags[row[0]], "Good"] for row in long_rows(mill, list(tags))]
    header = ["Tag", "Time", "Value", "Description", "Quality"]
    mill.check(files.read([header, *rows]))
    rows[-2][-1] = "Bad"
    assert "Quality 'Bad'" in files.read([header, *rows]).last_row_fault


def test_numbered_tags_are_named_with_column(files, mill):
    rows = [
        [tag, t.replace(tzinfo=dt.UTC).timestamp() * 1000, v]
        for tag, t, v in long_rows(mill, range(1, 6))
    ]
    names = ("limestone=1", "additive=3", "lsf=4", "sm=5")
    log = files.read([["tagid", "t_stamp", "floatvalue"], *rows], columns=names)
    mill.check(log)
    assert [feeder.role for feeder in log.feeders] == ["limestone", "other", "additive"]


def test_one_named_tag_settles_the_mill(files, mill, other):
    rows = long_rows(other) + long_rows(mill, [tag.replace("1", "2") for tag in TAGS])
    mill.check(files.read([["Tag", "Time", "Value"], *rows], columns=("sm=RM2_SM",)))


def grid(mill, minutes, blank=False, lag=0):
    count = 60 // minutes
    times = [moment + step * minutes * MINUTE for moment in mill.times for step in range(count)]
    columns = {name: np.repeat(values, count).tolist() for name, values in mill.columns.items()}
    for name in mill.lab if blank else ():
        columns[name] = [v if row % count == 0 else "" for row, v in enumerate(columns[name])]
    columns["SM"] = columns["SM"][:lag] + columns["SM"][: len(times) - lag]
    return {"Time": times} | columns


@pytest.mark.parametrize("blank", [False, True])
@pytest.mark.parametrize("minutes", [1, 15, 20])
def test_a_fast_grid(files, mill, minutes, blank):
    mill.check(files.read(grid(mill, minutes, blank)))


def test_a_result_that_reaches_its_columns_a_step_apart(files, mill):
    log = files.read(grid(mill, 5, lag=1))
    np.testing.assert_array_equal(log.moduli, mill.moduli)


def test_a_result_that_is_held_too_long_or_interpolated(files, mill):
    held = grid(mill, 10)
    for name in mill.lab:
        held[name][-18:] = [held[name][-19]] * 18
    assert "no new result" in files.read(held).last_row_fault
    lines = {k: np.interp(np.arange(432) / 6, range(72), v).round(3) for k, v in mill.lab.items()}
    with pytest.raises(InputError, match="interpolated"):
        files.read(held | lines)
    del held["Time"]
    with pytest.raises(InputError, match="repeated over several rows"):
        files.read(held)


def test_transposed_days(files, mill):
    turned = {
        day: [list(line) for line in zip(*table, strict=True)] for day, table in days(files, mill)
    }
    mill.check(
        files.read([row for day, lines in turned.items() for row in ([f"{day:%F}"], *lines, [])])
    )
    sheets = {
        f"{day:%F}": [["", "Unit", *times[1:], "Avg"], *([r[0], "-", *r[1:], 50.5] for r in lines)]
        for day, (times, *lines) in turned.items()
    }
    mill.check(files.read(files.book(sheets)))
    columns = {"Date": mill.spelled("%F"), "Hour": mill.spelled("%H")} | mill.columns
    mill.check(files.read([[name, *values] for name, values in columns.items()]))


def test_hours_across_and_days_down(files, make_mill):
    mill = make_mill(start=dt.datetime(2024, 3, 30))
    rows = [
        [f"{mill.times[start]:%F}", name, *values[start : start + 24]]
        for start in (0, 24, 48)
        for name, values in mill.columns.items()
    ]
    mill.check(files.read([["Date", "Parameter", *mill.spelled("%R")[:24]], *rows]))


def test_a_block_or_a_worksheet_for_each_tag(files, mill):
    tables = {name: {"Time": mill.times, "Value": values} for name, values in mill.columns.items()}
    mill.check(files.read(files.book(tables)))
    blocks = ([[f"Tag: {name}"], *files.rows(table)] for name, table in tables.items())
    mill.check(files.read([row for block in blocks for row in block]))


def test_what_stands_around_the_table_is_no_part_of_it(files, mill):
    header, *rows = files.rows(mill.sheet)
    rows[0] += ["", "Average", 100.2]
    rows[1] += ["", "Std", 5.1]
    rows.insert(30, ["", "", "limestone", "clay"])
    title = ["Plant X", "", "", "Kiln line 2"]
    log = [title, header, ["Target", 65, 32, 3, 100, 2.55], *rows, [], header, ["Mean", 65, 32, 3]]
    materials = {"Material": ["Limestone", "Clay"], "CaO": [52, 5], "SiO2": [3, 60]}
    form = [header, *([f"{hour}:00", "", 100] for hour in range(24))]
    mill.check(files.read(files.book({"Log": log, "Materials": materials, "Form": form})))


def test_three_header_rows(files, mill, other):
    header = [
        ["", "Kiln feed", "", "Raw mill", "", "", "", "Feeders", "", ""],
        ["Time", "LSF", "SM", "LSF", "", "SM", "", "Limestone", "Clay", "Iron ore"],
        ["", "-", "-", "Soll", "Ist", "Soll", "Ist", "t/h", "t/h", "t/h"],
    ]
    (lsf, sm), aim = mill.lab.values(), np.repeat([99, 101], 36)
    flows = [2.1 * feed for feed in mill.feeders.values()]
    rows = zip(mill.times, *other.lab.values(), aim, lsf, aim / 40, sm, *flows, strict=True)
    log = files.read([["Shift report"], *header, *rows])
    mill.check(log)
    assert [feeder.heading for feeder in log.feeders] == ["Limestone", "Clay", "Iron ore"]


def test_html_and_xml_that_are_named_xls(files, mill):
    header, *rows = files.rows(mill.sheet)
    top = "<tr><th rowspan=2>Time<th colspan=3>Feeders<th colspan=2>Raw&nbsp;meal<tr><th>"
    body = "".join("<tr><td>" + "<td>".join(map(str, row)) for row in rows)
    path = files.folder / "log.xls"
    path.write_text(f"<html><h1>Report</h1><table>{top}{'<th>'.join(header[1:])}{body}</table>")
    mill.check(files.read(path))
    cells = (
        "".join(f"<Cell><Data>{cell}</Data></Cell>" for cell in row) for row in (header, *rows)
    )
    body = "".join(f"<Row>{row}</Row>" for row in cells)
    path.write_text(f'<?xml version="1.0"?><Worksheet ss:Name="Log"><Table>{body}</Table>')
    mill.check(files.read(path))
