"""Each refusal names options, and each of those works when it is pasted into a shell."""

import datetime as dt
import json
import re
import subprocess

import numpy as np
import pytest

from rawmill_gym.plantdata.reading.log_file import read_log

VALUE = r"""(?:"[^"]*"|'[^']*')+|(?:dmy|mdy|ymd|after|during|counter|percent|t/h|[\d.]*\d)\b"""
OPTION = rf"--[a-z-]+ (?:{VALUE})"


def late(other, minutes=30):
    return other.sheet | {"Time": [t + dt.timedelta(minutes=minutes) for t in other.times]}


def mixed(files, mill, other, heading, labels, minutes=30):
    first, second = (
        [label.format(n + 100) if isinstance(label, str) else label for n in range(72)]
        for label in labels
    )
    header, *rows = files.rows(mill.sheet | {heading: first})
    rows += files.rows(late(other, minutes) | {heading: second})[1:]
    return files.text([header, *sorted(rows, key=lambda row: row[0])])


def flows(mill):
    return {name.replace("%", "t/h"): 2 * feed for name, feed in mill.feeders.items()}


def renamed(mill, *headings):
    return dict(zip(headings, mill.sheet.values(), strict=True))


CASES = {
    "mills": lambda f, m, o: mixed(f, m, o, "Mill", ["RM1", "RM2"]),
    "numbered mills": lambda f, m, o: mixed(f, m, o, "Mylly", [1, 2]),
    "mills at one time": lambda f, m, o: mixed(f, m, o, "Yksikkö", ["Itä", "Länsi"], 0),
    "points in the names": lambda f, m, o: mixed(f, m, o, "Näyte", ["RJ-{}", "US-{}"], 10),
    "mills in the names": lambda f, m, o: mixed(f, m, o, "Sample", ["RM1-{}", "RM2-{}"]),
    "awkward labels": lambda f, m, o: mixed(f, m, o, "a=b $x", ['"Old" mill!', "Jo's `new`"]),
    "one mill after another": lambda f, m, o: mixed(f, m, o, "Linja", ["Itä", "Länsi"], 72 * 60),
    "unknown verdict": lambda f, m, o: f.text(
        [*f.rows(m.sheet | {"Tila": ["hyväksytty"] * 72}), [*f.rows(late(o))[-1], "hylätty"]]
    ),
    "worksheets": lambda f, m, o: f.book({"East side": m.sheet, "West $ide": late(o)}),
    "worksheets by mill and month": lambda f, m, o: f.book(
        {"RM1 Mar": f.rows(m.sheet)[:42], "RM2 Mar": f.rows(o.sheet)[:42]}
        | {"RM1 Apr": f.rows(m.sheet)[:1] + f.rows(m.sheet)[42:]}
    ),
    "worksheets with no dates": lambda f, m, o: f.book(
        {"A": m.sheet | {"Time": m.spelled("%R")}, "B": o.sheet | {"Time": m.spelled("%R")}}
    ),
    "blocks": lambda f, m, o: f.text([["East"], *f.rows(m.sheet), [], ["West"], *f.rows(late(o))]),
    "twin headings": lambda f, m, o: f.text(
        [[*a, b[-2]] for a, b in zip(f.rows(m.sheet), f.rows(o.sheet), strict=True)]
    ),
    "rival": lambda f, m, o: f.text(m.sheet | {'LSF "online"': o.lab["LSF"]}),
    "two times": lambda f, m, o: f.text({"Alku": m.times, "Loppu": late(o)["Time"]} | m.columns),
    "unknown headings": lambda f, m, o: f.text(renamed(m, "Aika", "A1", "A2", "A3", "KKA", "SMO")),
    "results with dates only": lambda f, m, o: f.book(
        {"Lab": {"Date": m.spelled("%F")} | m.lab, "Feeds": {"Time": m.times} | m.feeders}
    ),
    "negated verdict": lambda f, m, o: f.text(
        [*f.rows(m.sheet | {"Status": ["OK"] * 72}), [*f.rows(late(o))[-1], "Not OK"]]
    ),
    "lines that name a mill": lambda f, m, o: f.text(
        [list(m.sheet), ["Mill 1"], *f.rows(m.sheet)[1:], ["Mill 2"], *f.rows(late(o, 4320))[1:]]
    ),
    "a third of a day's rows": lambda f, m, o: f.text(
        {"Date": [f"2024-03-{1 + row // 8:02}" for row in range(72)]} | m.columns
    ),
    "unknown flow": lambda f, m, o: f.text(
        {"Time": m.times, "Kuona t/h": 5 + o.feeds[:, 1]} | flows(m) | m.lab
    ),
    "other oxides": lambda f, m, o: f.text(m.sheet | o.oxides()),
    "unreadable times": lambda f, m, o: f.text(m.sheet | {"Time": ["soon"] * 72}),
}  # fmt: skip


def pasted(text):
    """The arguments that a shell makes of a text."""
    shown = subprocess.run(["sh", "-c", f"printf '%s\\n' {text}"], capture_output=True, check=True)
    return shown.stdout.decode().splitlines()


def outcomes(rawmill, path, given=(), depth=0):
    """The spread of LSF at the end of every path through the suggestions."""
    try:
        rawmill("assess", path, *given, "--json", "out.json")
    except AssertionError:
        message = rawmill("assess", path, *given, status=2).err
    else:
        with open("out.json") as file:
            return [json.load(file)["std"]["lsf"]]
    choices = [pasted(found[0]) for found in re.finditer(rf"{OPTION}(?: {OPTION})*", message)]
    assert choices, message
    assert depth < 2, message
    assert not any(set(choice) <= set(given) for choice in choices), message
    return [std for c in choices for std in outcomes(rawmill, path, (*given, *c), depth + 1)]


@pytest.mark.parametrize("case", CASES)
def test_every_suggested_option_works_and_one_gives_the_mill(rawmill, files, mill, other, case):
    path = CASES[case](files, mill, other)
    rawmill("assess", path, status=2)
    true_std = np.sqrt(np.mean((mill.moduli[:, 0] - 100) ** 2))
    assert pytest.approx(true_std) in outcomes(rawmill, path)


def test_an_ambiguous_date_is_settled_either_way(rawmill, files, make_mill):
    mill = make_mill(rows=12, start=dt.datetime(2024, 3, 4))
    assert (
        len(outcomes(rawmill, files.text(mill.sheet | {"Time": mill.spelled("%d/%m/%Y %R")}))) == 2
    )


def test_several_files_and_worksheets_on_the_command_line(rawmill, files, mill):
    header, *rows = files.rows({"Time": mill.times} | mill.lab)
    lab = files.book({"Mar": [header, *rows[:41]], "Apr": [header, *rows[41:]]})
    feeders = files.text({"Time": mill.times} | mill.feeders)
    for arguments in ([lab, feeders], [lab, "--with", feeders, "--sheet", "Mar", "--sheet", "apr"]):
        words = rawmill("assess", *arguments).words
        assert "72 samples" in words
        assert "typical move" in words
    assert "41 samples" in rawmill("assess", lab, "--sheet", "Mar").words


def test_the_clay_is_never_proposed_as_the_additive(files, mill):
    limestone, clay, _ = flows(mill).values()
    feeders = {"Limestone t/h": limestone, "Shale t/h": clay, "Sand t/h": np.full(72, 9.0)}
    with pytest.raises(ValueError, match="additive=Sand t/h"):
        read_log(files.text({"Time": mill.times} | feeders | mill.lab))
