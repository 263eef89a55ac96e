import datetime as dt
import json

import numpy as np
import pytest

from rawmill_gym.support.errors import InputError


def kept(log):
    return json.loads(json.dumps(log.reading, allow_nan=False))


def test_a_short_sheet_inherits_what_it_cannot_show(files, make_mill):
    def sheet(mill):
        feeds = {f"WF{n}": [*feed[1:], feed[-1]] for n, feed in enumerate(mill.feeders.values())}
        return {"Time": mill.spelled("%m/%d/%Y %R")} | feeds | mill.lab

    stored = kept(files.read(sheet(make_mill(period=2)), columns=("limestone=WF0", "additive=WF2")))
    for rows in (1, 2, 6):
        today = make_mill(rows=rows, period=2, start=dt.datetime(2024, 5, 6))
        log = files.read(sheet(today), stored)
        assert (log.moment(0), log.sample_hours, log.rival_additives) == ("2024-05-06 00:00", 2, ())
        np.testing.assert_array_equal(log.feeds[1:], today.feeds[1:])
        assert [feeder.heading for feeder in log.feeders] == ["WF0", "WF1", "WF2"]
        assert kept(log) == stored
    assert files.read(sheet(today), stored, date_order="dmy").moment(0) == "2024-06-05 00:00"


def test_the_chosen_rows_are_chosen_again(files, mill, other):
    header, *rows = files.rows(mill.sheet | {"Linja": ["Itä"] * 72})
    others = files.rows(other.sheet | {"Linja": ["Länsi"] * 72})[1:]
    stored = kept(files.read([header, *rows, *others], where=("linja=itä",)))
    mill.check(files.read([header, *others, *rows], stored))
    other.check(files.read([header, *others, *rows], stored, where=("Linja=Länsi",)))
    assert "run on" in files.read([header, *rows[:-2], *others], stored).last_row_fault
    with pytest.raises(InputError, match="No row has 'Linja' = 'itä'"):
        files.read([header, *others], stored)
    with pytest.raises(InputError, match="no such column"):
        files.read(mill.sheet, stored)


def test_a_new_month_of_the_chosen_mill_is_read(files, mill, other):
    (header, *rows), (_, *others) = files.rows(mill.sheet), files.rows(other.sheet)
    for mine, theirs in (("RM1 ", "RM2 "), ("East ", "West ")):
        book = {f"{mine}Mar": [header, *rows[:41]], f"{theirs}Mar": [header, *others[:41]]}
        stored = kept(files.read(files.book(book), worksheet=f"{mine}Mar"))
        book |= {f"{theirs}Apr": [header, *others[41:]], f"{mine}Apr": [header, *rows[41:]]}
        mill.check(files.read(files.book(book), stored))
        with pytest.raises(InputError, match="but there is only"):
            files.read(files.book({f"{theirs}May": other.sheet}), stored)
    book = files.book({"Mar": [header, *rows[:41]], "Apr": [header, *rows[41:]]})
    mill.check(files.read(book, kept(files.read(book, worksheet="Mar"))))
    mill.check(files.read(mill.sheet, kept(files.read(book, worksheet="Mar"))))


def test_a_harmless_column_is_remembered_but_still_watched(files, mill):
    stored = kept(files.read(mill.sheet | {"Kuka": np.random.default_rng(0).choice([*"ABC"], 72)}))
    mill.check(files.read(mill.sheet | {"Kuka": ["A"] * 71 + ["B"]}, stored))
    with pytest.raises(InputError, match="splits the rows"):
        files.read(mill.sheet | {"Kuka": ["RM1", "RM2"] * 36}, stored)


def plain(mill):
    feeders = {name[:-2]: feed for name, feed in mill.feeders.items()}
    return {"Time": mill.spelled("%d/%m/%Y %R"), "Mill": ["RM1"] * 72} | feeders | mill.lab


def without(sheet, name):
    return {key: values for key, values in sheet.items() if key != name}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m, s: without(s, "Iron ore") | {"Bauxite": s["Iron ore"]}, "'Iron ore'.*is gone"),
        (lambda m, s: without(s, "LSF") | {"KH": s["LSF"] / 100}, "'LSF'.*is gone"),
        (lambda m, s: without(s, "Time"), "had times"),
        (lambda m, s: s | {k: 2 * s[k] for k in ("Limestone", "Clay", "Iron ore")}, "to be t/h"),
        (lambda m, s: s | {"Mill": ["RM2"] * 72}, "mill 2, but it was mill 1"),
        (lambda m, s: s | {"Clay": s["Clay"] - 2, "Sand": [2] * 72}, "no feeder 'Sand'"),
        (lambda m, s: s | {"Time": m.spelled("%m/%d/%Y %R")}, "--date-order mdy"),
        (lambda m, s: {name: values[::2] for name, values in s.items()}, "now 2 h apart"),
        (
            lambda m, s: s | {k: np.roll(s[k], -1) for k in ("Limestone", "Clay", "Iron ore")},
            "after",
        ),
    ],
)
def test_a_sheet_that_no_longer_fits_is_refused(files, mill, change, cause):
    stored = kept(files.read(plain(mill)))
    mill.check(files.read(plain(mill), stored))
    with pytest.raises(InputError, match=cause):
        files.read(change(mill, plain(mill)), stored)


def test_an_option_overrides_and_the_rest_stays(files, mill):
    sheet = plain(mill) | {"Clay": mill.feeders["Clay %"] - 2, "Sand": [2] * 72}
    stored = kept(files.read(sheet, columns=("additive=Sand",)))
    assert files.read(sheet, stored).feeds[-1, 1] == 2
    mill.check(files.read(sheet, stored, columns=("additive=Iron ore",)))


@pytest.mark.parametrize("junk", [5, -1.5, "?", [1], ["?"], {"a": 1}, True, None, 1e999])
def test_an_edited_reading_gives_a_log_or_a_clear_error(files, mill, junk):
    stored, path, refused = kept(files.read(mill.sheet)), files.text(mill.sheet), 0
    for edited in (junk, stored | {"extra": junk}, *(stored | {name: junk} for name in stored)):
        try:
            mill.check(files.read(path, edited))
        except InputError:
            refused += 1
    assert refused > 5
