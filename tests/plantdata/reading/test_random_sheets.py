"""A known log in random combinations of layouts reads as itself or is refused."""

import datetime as dt
import random
from itertools import groupby, zip_longest

import pytest

from rawmill_gym.support.errors import InputError

HEADINGS = [
    "Limestone, Clay, Iron ore, LSF, SM",
    "Kalkstein, Mergel, Eisenerz, KSt, Silikatmodul",
    "Caliza, Arcilla, Mineral de hierro, FSC, MS",
    "RM1.LIMESTONE.PV, RM1.SHALE.PV, RM1.BAUXITE.PV, RM1.LSF, RM1.SM",
    "Limestone feeder, Savi, Additive, Raw meal LSF, SR",
    "Kalkkikivi, Savi, Rauta, LSF, SM",
]
STYLES = ["%F %T", "%d/%m/%Y %R", "%m/%d/%y %I:%M %p", "%d-%b-%y %T", "%d.%m.%Y %R", "%FT%R"]


class Writer:
    """Makes each of its choices at random, and notes it for the failure's message."""

    def __init__(self, seed, make_mill, files):
        self.random, self.files, self.choices = random.Random(seed), files, {}
        start = dt.datetime(2024, 1, 1) + dt.timedelta(hours=self.random.randrange(8000))
        size = self.pick("rows", 30, 50, 72), start, self.pick("period", 1, 1, 2)
        self.mill, self.other = make_mill(1, *size), make_mill(2, *size)
        self.style = self.pick("style", *STYLES)
        self.time = self.pick("time", "Time", "Timestamp", "Aika", "Sample taken")

    def pick(self, name, *options):
        self.choices[name] = self.random.choice(options)
        return self.choices[name]

    def quantities(self):
        """The feeders' and the laboratory's columns, with some that must not be taken."""
        names = self.pick("headings", *HEADINGS).split(", ")
        unit, scale = self.pick("unit", (" %", 1), ("", 1), (" (t/h)", 2.5), ("", 0.01))
        values = list(self.mill.columns.values())
        feeders = {name + unit: scale * feed for name, feed in zip(names[:3], values, strict=False)}
        lab = dict(zip(names[3:], values[3:], strict=True))
        lab = self.pick_lab(lab)
        decoys = {
            "LSF SP": 100 + 0 * values[0],
            "Kiln feed LSF": self.other.lab["LSF"],
            "Residue 90um": 10 + self.other.lab["SM"],
        }
        lab |= {
            name: column for name, column in decoys.items() if self.pick(name, False, False, True)
        }
        return feeders, dict(self.random.sample(list(lab.items()), len(lab)))

    def pick_lab(self, lab):
        oxides = self.mill.oxides()
        return {"moduli": lab, "oxides": oxides, "both": lab | oxides}[
            self.pick("lab", "moduli", "moduli", "oxides", "both")
        ]

    def tables(self):
        """Each is its headings and its rows, with the time first."""
        feeders, lab = self.quantities()
        rate = self.pick("rate", "one table", "one table", "held", "apart", "fast feeders")
        step = dt.timedelta(hours=self.mill.period) / 4

        def table(columns, steps=(0,)):
            rows = zip(self.mill.times, *columns.values(), strict=True)
            return list(columns), [[t + n * step, *row] for t, *row in rows for n in steps]

        if rate in ("one table", "held"):
            return [table(feeders | lab, range(4 if rate == "held" else 1))]
        return [table(lab), table(feeders, (-2, -1, 0, 1) if rate == "fast feeders" else (0,))]

    def laid_out(self, names, rows, style):
        rows = [[row[0].strftime(style), *row[1:]] for row in rows]
        rows = rows[::-1] if self.choices["newest first"] else rows
        layout = self.choices["layout"]
        if layout == "long":
            lines = [[n, row[0], v] for row in rows for n, v in zip(names, row[1:], strict=True)]
            return [["Tag", self.time, "Value"], *sorted(lines, key=lambda line: line[0])]
        if layout == "pairs":
            rows = [[cell for value in row[1:] for cell in (row[0], value)] for row in rows]
            return [[cell for name in names for cell in (self.time, name)], *rows]
        if layout == "turned":
            return list(zip_longest([self.time, *names], *rows))
        if layout == "two rows":
            return [[self.time, "Raw mill"], ["", *names], *rows]
        if layout == "labels":
            rows = [[*row, "Approved", self.random.choice(["AK", "JM", "PL"])] for row in rows]
            return [[self.time, *names, "Status", "Tekijä"], *rows]
        return [[self.time, *names], *rows]

    def write(self):
        self.pick("layout", "wide", "labels", "two rows", "long", "pairs", "turned")
        self.pick("newest first", False, False, True)
        split = self.pick("split", None, None, "days", "titled days")
        pieces = []
        for names, rows in self.tables():
            for day, own in groupby(rows, lambda row: split and row[0].date()):
                title = [[f"Date: {day:%d/%m/%Y}"]] if split == "titled days" else []
                pieces.append(title + self.laid_out(names, own, "%R" if title else self.style))
        place = self.pick("place", "blocks", "files", "worksheets")
        if place == "worksheets":
            return self.files.book({f"Sheet{n}": piece for n, piece in enumerate(pieces)})
        if place == "blocks":
            pieces = [[row for piece in pieces for row in (*piece, [])]]
        saved = (
            self.pick("separator", ",", ";", "\t"),
            self.pick("encoding", "utf-8", "utf-16", "cp1252"),
        )
        return tuple(
            self.files.text(piece, f"part-{n}.csv", *saved) for n, piece in enumerate(pieces)
        )


@pytest.mark.filterwarnings("error")
def test_a_sheet_is_never_misread_and_seldom_refused(make_mill, files):
    seeds, refusals = range(100), []
    for seed in seeds:
        writer = Writer(seed, make_mill, files)
        paths = writer.write()
        print(seed, writer.choices)
        try:
            log = files.read(paths)
        except InputError as refusal:
            refusals.append(f"{seed}: {refusal}")
        else:
            writer.mill.check(log)
            writer.mill.check(files.read(paths, log.reading))
    assert len(refusals) < 0.3 * len(seeds), refusals
