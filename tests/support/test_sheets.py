import datetime as dt
import math
import re
import struct
import zipfile

import numpy as np
import openpyxl
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st

from rawmill_gym.support.errors import InputError
from rawmill_gym.support.sheets import grids, parse_numbers, read_sheet, sheet
from rawmill_gym.support.sheets.times import DAY, parse_stamps, serial_stamps


def known(heading):
    return heading.lower() if heading.lower() in ("a", "b", "ώρα") else None


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        *[("2,55", 2.55), (" 2.55 ", 2.55), ("65,2 %", 65.2), ("\u22120.3", -0.3), ("1E-2", 0.01)],
        *[("1.234,5", 1234.5), ("1,234.5", 1234.5), ("1\u00a0234,5", 1234.5), ("(0.3)", -0.3)],
        *[('="2.5"', 2.5), ("'2.5", 2.5), ("2,014", 2.014), (3, 3.0)],
        *[(text, math.nan) for text in ("", "-", "n/a", "inf", "1_0", "1.2.3", "<0.1", True)],
    ],
)
def test_numbers(cell, number):
    np.testing.assert_equal(parse_numbers([cell]), [number])


def test_a_comma_groups_thousands_only_among_large_numbers_with_points():
    assert parse_numbers(["980.5", "990.0", "1,020"])[2] == 1020
    assert parse_numbers(["2.51", "2.49", "2,550"])[2] == 2.55


@pytest.mark.parametrize(
    "text",
    [
        *["2024-03-25 14:30", "2024-03-25T14:30:00Z", "25/03/2024 14:30", "3/25/24 2:30 PM"],
        *["25.03.2024 14.30", "25-Mar-24 14:30", "March 25, 2024 2:30 p.m.", "20240325T143000"],
        *["Mon 25/03/2024 14h30", "14:30 25.03.2024", "2024/03/25 14:30:00.000"],
    ],
)
def test_moments(text):
    next_day = text.replace("25", "26")
    days, seconds, _ = parse_stamps([text, next_day])
    assert days[0] == (dt.date(2024, 3, 25) - dt.date(1970, 1, 1)).days
    assert seconds[0] == 14.5 * 3600


def test_time_zones_bridge_the_change_to_summer_time():
    days, seconds, _ = parse_stamps(["2024-03-31T01:00+01:00", "2024-03-31T03:00+02:00"])
    assert np.diff(days * DAY + seconds) == 3600


@pytest.mark.parametrize("number", [45376.5, 1711368000, 1711368000000, 202403251200])
def test_moments_stored_as_numbers(number):
    days, seconds, _ = serial_stamps(np.array([number], dtype=float))
    assert days * DAY + seconds == dt.datetime(2024, 3, 25, 12, tzinfo=dt.UTC).timestamp()


def test_consecutive_days_settle_the_order_and_a_single_day_does_not():
    assert parse_stamps(["01/02/2024", "02/02/2024"]).order == "dmy"
    assert parse_stamps(["02/01/2024", "02/02/2024"]).order == "mdy"
    with pytest.raises(InputError, match=r"01 February 2024 or 02 January 2024.*--date-order"):
        parse_stamps(["01/02/2024", "01/02/2024"])
    assert parse_stamps(["01/02/1970"], "mdy").days == [1]


@given(st.lists(st.text("0123456789/.:-+ TZapmMar,"), min_size=1, max_size=4))
def test_no_text_crashes_the_parsers(cells):
    assert len(parse_numbers(cells)) == len(parse_stamps(cells, "dmy").days) == len(cells)


def test_rows_keep_their_numbers_in_the_file(tmp_path):
    path = tmp_path / "sheet.csv"
    path.write_text('Title\n\nA;B;note\n%;h;\n1;2;"two\nlines"\n;;\nA;B;note\n# aside\n#N/A;4\n')
    found = read_sheet(path, known)
    assert found.rows.tolist() == [5, 10]
    assert [column[2:] for column in found.columns] == [("%", ["1", "#N/A"]), ("h", ["2", "4"])]


def test_the_header_settles_the_code_page(tmp_path):
    path = tmp_path / "sheet.csv"
    path.write_bytes("Ώρα;A\n1;2\n".encode("cp1253"))
    assert [column.key for column in read_sheet(path, known).columns] == ["ώρα", "a"]


def test_worksheets(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["A cover page"])
    worksheet = book.create_sheet("Mill 1")
    worksheet["C4"], worksheet["C5"] = "A", 1
    book.save(path)
    found = read_sheet(path, known)
    assert (found.rows.tolist(), found.columns[0].cells) == ([5], [1])
    book.copy_worksheet(worksheet)
    book.save(path)
    with pytest.raises(InputError, match="several worksheets"):
        read_sheet(path, known)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (bytes(range(256)) * 9, "neither text"),
        (b"PK\x03\x04 cut short", "cannot be read as a workbook"),
        (b"\xd0\xcf\x11\xe0 cut short", "cannot be read as a workbook"),
        (b'A,B\n1,"2\n' + b"3,4\n" * 200, "row 2 cannot be read"),
    ],
    ids=["empty", "binary", "xlsx", "xls", "quote"],
)
def test_damaged_files(tmp_path, content, cause):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_sheet(tmp_path / "file", known)


def test_limits(tmp_path, monkeypatch):
    path = tmp_path / "big"
    with path.open("wb") as file:
        file.truncate(grids.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 100 MB"):
        read_sheet(path, known)

    path.write_text("A,B\n" + "1,2\n" * (sheet.MAX_ROWS + 1))
    with pytest.raises(InputError, match="limit of 500,000 rows"):
        read_sheet(path, known)

    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = "A", 1
    book.save(path)
    with pytest.raises(InputError, match="reaches to cell XFD1000000"):
        read_sheet(path, known)

    monkeypatch.setattr(grids, "MAX_UNPACKED_BYTES", 1000)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 2000)
    with pytest.raises(InputError, match="unpacks to more"):
        read_sheet(path, known)


def test_the_order_holds_for_named_months_too():
    cells = ["25-Mar-05 08:00", "25-Mar-06 08:00"]
    for order, first in (("ymd", "2025-03-05"), ("dmy", "2005-03-25"), (None, "2025-03-05")):
        assert str(parse_stamps(cells, order).days.astype("datetime64[D]")[0]) == first
    assert parse_stamps(["01-Mai-24"]).days == parse_stamps(["2024-05-01"]).days


def zipped(path, entries):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in entries.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (rb'<c (r="\w+") (t="\w+")', rb"<c \2 \1"),
        (rb'r="(\w+)"', rb"r='\1'"),
        (rb"<(/?)(c|row|v|sheetData)\b", rb"<\1x:\2"),
        (rb'<c r="XFD5000"', b"<c/>" * 16_383 + b"<c"),
    ],
    ids=["order", "quotes", "prefix", "implied"],
)
def test_a_far_cell_is_seen_however_it_is_written(tmp_path, old, new):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD5000"] = "A", 1
    book.save(tmp_path / "plain.xlsx")
    with zipfile.ZipFile(tmp_path / "plain.xlsx") as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    name = "xl/worksheets/sheet1.xml"
    entries[name], count = re.subn(old, new, entries[name])
    assert count
    with pytest.raises(InputError, match="reaches to cell XFD5000"):
        read_sheet(zipped(tmp_path / "far.xlsx", entries), known)


def test_ods_is_read_within_the_limit(tmp_path):
    def save(*rows):
        body = "".join(f"<table:table-row {row}</table:table-row>" for row in rows)
        entries = {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f'<table:table table:name="S">{body}</table:table>',
        }
        return zipped(tmp_path / "book.ods", entries)

    down, across = 'table:number-rows-repeated="90000">', 'table:number-columns-repeated="702"'
    heading = '><table:table-cell office:value-type="string"><text:p>A</text:p></table:table-cell>'
    number = '<table:table-cell office:value-type="float" office:value="7" {}/>'.format
    padding = f"{down}<table:table-cell {across}/>"
    assert read_sheet(save(heading, ">" + number(""), padding), known).columns[0].cells == [7]
    for far in ([padding, ">" + number(across)], [down + number(across)]):
        with pytest.raises(InputError, match="reaches to cell ZZ9000"):
            read_sheet(save(heading, *far), known)


def test_binary_workbooks_have_the_limits_too(tmp_path):
    book = xlwt.Workbook()
    for name in "abcd":
        book.add_sheet(name).write(65_000, 250, 1.5)
    book.save(str(tmp_path / "far.xls"))
    with pytest.raises(InputError, match="together span more"):
        read_sheet(tmp_path / "far.xls", known)
    records = struct.pack("<BBI", 0, 4, 4999) + struct.pack("<BBIId", 5, 16, 16_383, 0, 1.5)
    with pytest.raises(InputError, match="reaches to cell XFD5000"):
        read_sheet(zipped(tmp_path / "far.xlsb", {"xl/worksheets/sheet1.bin": records}), known)
