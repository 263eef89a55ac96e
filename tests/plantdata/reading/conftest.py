"""A known log, and the means to write it out as plants do."""

import csv
import datetime as dt
import functools
import io

import numpy as np
import openpyxl
import pytest

from rawmill_gym.plantdata.reading.log_file import read_log
from rawmill_gym.plantdata.reading.log_format import LogFormat
from rawmill_gym.plantdata.simulated_log import logs_under_pid


@functools.cache
def simulated(seed):
    [log] = logs_under_pid("RawMill-v0", seed, 1, hours=100)
    return log


class Mill:
    """`columns` is the clean sheet of a simulated mill, without its `times`."""

    def __init__(self, seed=1, rows=72, start=dt.datetime(2024, 3, 30, 7), period=1):
        log = simulated(seed)
        self.moduli, self.feeds, self.period = log.moduli[-rows:], log.feeds[-rows:], period
        self.times = [start + dt.timedelta(hours=period * row) for row in range(rows)]
        (limestone, iron), (lsf, sm) = self.feeds.T, self.moduli.T
        clay = (100 - limestone - iron).round(2)
        self.feeders = {"Limestone %": limestone, "Clay %": clay, "Iron ore %": iron}
        self.lab = {"LSF": lsf, "SM": sm}
        self.columns = self.feeders | self.lab
        self.sheet = {"Time": self.times} | self.columns

    def spelled(self, style):
        return [moment.strftime(style) for moment in self.times]

    def oxides(self):
        lsf, sm = self.moduli.T
        alumina = 3.3 + 0.1 * np.sin(np.arange(len(lsf)))
        silica = sm * (alumina + 2.2)
        lime = lsf / 100 * (2.8 * silica + 1.18 * alumina + 0.65 * 2.2)
        return {"CaO": lime, "SiO2": silica, "Al2O3": alumina, "Fe2O3": np.full(len(lsf), 2.2)}

    def check(self, log, dated=True):
        np.testing.assert_allclose(log.moduli, self.moduli, rtol=1e-6)
        np.testing.assert_allclose(log.feeds, self.feeds, rtol=1e-6)
        np.testing.assert_allclose(np.diff(log.hours), self.period)
        assert (log.sample_hours, log.runs.any(), log.last_row_fault) == (self.period, False, None)
        if dated or log.is_dated:
            assert log.moment(0) == f"{self.times[0]:%F %R}"


class Files:
    def __init__(self, folder):
        self.folder = folder

    @staticmethod
    def rows(table):
        """A table is a list of rows, or a dict of columns."""
        if isinstance(table, dict):
            table = [list(table), *zip(*table.values(), strict=True)]
        return [[c.item() if isinstance(c, np.generic) else c for c in row] for row in table]

    def text(self, table, name="log.csv", separator=",", encoding="utf-8"):
        def spelled(cell):
            is_comma = separator == ";" and isinstance(cell, float)
            return str(cell).replace(".", ",") if is_comma else cell

        buffer = io.StringIO()
        csv.writer(buffer, delimiter=separator).writerows(map(spelled, r) for r in self.rows(table))
        (self.folder / name).write_bytes(buffer.getvalue().encode(encoding))
        return self.folder / name

    def book(self, worksheets, name="log.xlsx"):
        book = openpyxl.Workbook(write_only=True)
        for title, table in worksheets.items():
            worksheet = book.create_sheet(title)
            for row in self.rows(table):
                worksheet.append([None if cell == "" else cell for cell in row])
        book.save(self.folder / name)
        return self.folder / name

    def read(self, table, stored=None, feeds=True, **options):
        is_table = isinstance(table, dict | list)
        path = self.text(table) if is_table else table
        return read_log(path, LogFormat(**options), stored=stored, feeds=feeds)


@pytest.fixture(scope="session")
def make_mill():
    return Mill


@pytest.fixture
def mill():
    return Mill()


@pytest.fixture
def other():
    return Mill(seed=2)


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)
