"""Which rows, columns and files are samples of the mill, and which only look so."""

import datetime as dt

import numpy as np
import pytest

from rawmill_gym.support.errors import InputError


def said(log):
    return " ".join(map(str, log.notes))


@pytest.mark.parametrize("heading", ["Remarks", "Info"])
@pytest.mark.parametrize(
    "remark", ["sampler blocked", "bad sample", "Repeat", "XRF fault", "ignore", "pellet cracked"]
)
def test_a_remark_condemns_its_sample(files, mill, heading, remark):
    log = files.read(mill.sheet | {heading: ([""] * 35 + [remark]) * 2})
    assert np.flatnonzero(~log.analysed).tolist() == [35, 71]
    assert remark in log.last_row_fault
    assert remark in said(log)
    np.testing.assert_allclose(log.feeds, mill.feeds)


@pytest.mark.parametrize(
    "remark", ["clay chute blocked", "XRF fault fixed", "kiln down, sample by hand"]
)
def test_other_remarks_do_not(files, mill, remark):
    mill.check(files.read(mill.sheet | {"Remarks": [""] * 71 + [remark]}))


@pytest.mark.parametrize("rows", [8, 24])
def test_a_stepping_set_point_is_no_result(files, mill, rows):
    sheet = mill.sheet | {"LSF": 100 + np.arange(72) // rows % 5 / 2}
    with pytest.raises(InputError, match="long runs"):
        files.read(sheet)
    sheet |= {"Q1": mill.lab["LSF"]}
    with pytest.raises(InputError, match='give --column "lsf=Q1"'):
        files.read(sheet)
    mill.check(files.read(sheet, columns=("lsf=Q1",)))


@pytest.mark.parametrize("remark", ["", "repeat"])
def test_a_repeat_analysis_replaces_the_first(files, mill, remark):
    rows = files.rows(mill.sheet | {"Remarks": [""] * 72})
    for at in (72, 20):
        time, *feeds, lsf, sm, _ = rows[at]
        first = [time - dt.timedelta(minutes=6), *feeds, lsf + 3, sm, ""]
        rows[at : at + 1] = [first, [time, "", "", "", lsf, sm, remark]]
    log = files.read(rows)
    mill.check(log)
    assert "analysed again minutes later: rows 21, 74" in said(log)


@pytest.mark.parametrize("name", ["kiln_feed.csv", "Clinker March 2024.xlsx"])
def test_a_file_named_for_another_place(files, mill, other, name):
    lab = {"Time": other.times} | other.lab
    kiln = files.text(lab, name) if name.endswith("csv") else files.book({"Data": lab}, name)
    feeders = files.text({"Time": other.times} | other.feeders, "feeders.csv")
    with pytest.raises(InputError, match=f'--sheet "{name}"'):
        files.read((kiln, feeders))
    log = files.read((kiln, feeders), worksheet=name)
    other.check(log)
    other.check(files.read((kiln, feeders), stored=log.reading))
    np.testing.assert_allclose(files.read(kiln, feeds=False).moduli, other.moduli)
    log = files.read((files.text(mill.sheet, "Lucky Cement.csv"), kiln))
    mill.check(log)
    assert f"Did not read {name!r}" in said(log)


@pytest.mark.parametrize("unit", [" t/h", ""])
def test_a_given_unit_leaves_a_feeder_in_percent(files, mill, unit):
    sheet = dict(mill.sheet)
    sheet |= {name + unit: 2 * sheet.pop(f"{name} %") for name in ("Limestone", "Clay")}
    mill.check(files.read(sheet, feed_unit="t/h"))
    with pytest.raises(InputError, match="--feed-unit t/h"):
        files.read(sheet, feed_unit="counter")


@pytest.mark.parametrize(("heading", "labels"), [("Name", ["Ben", "Eva"]), ("Bin", [1, 2])])
def test_labels_take_turns_by_chance_in_a_short_sheet(files, make_mill, heading, labels):
    mill = make_mill(rows=6)
    mill.check(files.read(mill.sheet | {heading: labels * 3}))
    with pytest.raises(InputError, match="--where"):
        files.read(make_mill(rows=6, period=0.5).sheet | {heading: labels * 3})


def test_worksheets_named_by_month_and_day(files, mill):
    header, *rows = files.rows(mill.sheet)
    book = {}
    for time, *cells in rows:
        book.setdefault(f"{time:%b} {time.day}", [header]).append([f"{time:%R}", *cells])
    mill.check(files.read(files.book(dict(sorted(book.items())))), dated=False)


def test_pass_and_fail_must_follow_from_the_results(files, mill):
    off = abs(mill.lab["LSF"] - np.median(mill.lab["LSF"]))
    verdicts = np.where(off > np.percentile(off, 85), "Fail", "Pass")
    mill.check(files.read(mill.sheet | {"Result": verdicts}))
    with pytest.raises(InputError, match="--where"):
        files.read(mill.sheet | {"Result": np.roll(verdicts, 9)})


def test_a_section_of_kiln_feed_under_the_same_header(files, mill, other):
    header, *rows = files.rows(mill.sheet)
    kiln = [[row[0], "", "", "", *row[4:]] for row in files.rows(other.sheet)[1:]]
    mill.check(files.read([header, *rows, ["Kiln feed"], *kiln]))
    halves = [["Raw mill"], *rows[:36], ["Kiln feed"], *kiln[:36], ["Raw mill"], *rows[36:]]
    mill.check(files.read([header, *halves]))
    mill.check(files.read([header, *rows[:36], ["Kiln feed"], *rows[36:]]))


def test_feeds_that_are_written_only_when_they_change(files, mill):
    def read(changes):
        feeds = {
            name: [feed[at] if at in changes else "" for at in range(72)]
            for name, feed in mill.feeders.items()
        }
        return files.read(mill.sheet | feeds, feed_timing="during")

    log = read({at for at in range(70) if at % 7 in (0, 1, 4)})
    assert log.last_row_fault is None
    np.testing.assert_allclose(log.feeds[-1], mill.feeds[67])
    for changes in (range(71), range(0, 72, 2), (0, 2, 5, 9, 11)):
        assert "lacks a feed" in read(changes).last_row_fault
