import csv

import numpy as np
import openpyxl
import pytest
import xlwt

from rawmill_gym.process.table.table_file import read_table
from rawmill_gym.support.errors import InputError


@pytest.fixture
def rows(reference_table):
    return list(csv.reader(reference_table.read_text().splitlines()))


def save_text(path, rows):
    path.write_text("\n".join(map(",".join, rows)))


def save_european(path, rows):
    lines = [";".join(row[::-1]).replace(".", ",").upper() for row in rows]
    path.write_text("\r\n".join(["Mühle 1", "", *lines, ";;"]), encoding="utf-16")


def save_xlsx(path, rows):
    book = openpyxl.Workbook()
    for row in [rows[0], *([*map(float, row)] for row in rows[1:])]:
        book.active.append(row)
    book.save(path)


def save_xls(path, rows):
    book = xlwt.Workbook()
    worksheet = book.add_sheet("table")
    for (row, column), cell in np.ndenumerate(rows):
        worksheet.write(row + 2, column + 1, float(cell) if row else str(cell))
    book.save(str(path))


@pytest.mark.parametrize("save", [save_text, save_european, save_xlsx, save_xls])
def test_every_form_gives_the_same_table(tmp_path, rows, reference_table, save):
    save(tmp_path / "table", rows)
    expected = np.genfromtxt(reference_table, delimiter=",", names=True)
    for name, values in read_table(tmp_path / "table").columns.items():
        np.testing.assert_array_equal(values, expected[name])


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("t0_lsf", "-1", "In row 7, column t0_lsf is -1"),
        ("lim0", "", "In row 7, column lim0 is empty"),
        ("kg_lsf", "#DIV/0!", "In row 7, column kg_lsf is '#DIV/0!'"),
        ("lim0", "65,2", "Row 7 has more cells than the header"),
    ],
)
def test_errors_name_the_file_the_row_and_the_column(tmp_path, rows, column, cell, message):
    rows[4][rows[0].index(column)] = cell
    save_text(tmp_path / "bad.csv", [["A title"], [], *rows])
    with pytest.raises(InputError, match=f"bad.csv: {message}"):
        read_table(tmp_path / "bad.csv")


def test_missing_and_repeated_columns(tmp_path, rows):
    save_text(tmp_path / "table.csv", [row[1:] for row in rows])
    with pytest.raises(InputError, match="no column kg_lsf"):
        read_table(tmp_path / "table.csv")
    save_text(tmp_path / "table.csv", [row + row[:1] for row in rows])
    with pytest.raises(InputError, match="kg_lsf appears twice"):
        read_table(tmp_path / "table.csv")
