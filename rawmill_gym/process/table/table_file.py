"""Reading a dynamics table from a CSV, TSV or Excel file."""

import re

import numpy as np

from rawmill_gym.process.table.dynamics import TABLE_COLUMNS, DynamicsTable
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.sheets import Sheet, parse_numbers, read_sheet, simplify
from rawmill_gym.support.types import Array, PathLike

_LOG_HEADING = re.compile(r"\b(lsf|kst|cao|limestone)\b")


def read_table(path: PathLike) -> DynamicsTable:
    """All rows of the table in a file. Other columns are ignored; a faulty cell is an error."""
    sheet = read_sheet(path, _recognise)
    if not sheet.columns and any(_LOG_HEADING.search(simplify(text)) for text in sheet.headings):
        raise InputError(
            f"{path} looks like a plant's log, not a dynamics table. Make a twin of it with "
            f"`rawmill identify {path} --out twin.json`, and give that as the scenario."
        )
    try:
        return DynamicsTable(_columns(sheet), sheet.rows)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _recognise(heading: str) -> str | None:
    name = simplify(heading.split("(")[0].split("[")[0]).replace(" ", "")
    return next((key for key in TABLE_COLUMNS if key.replace("_", "") == name), None)


def _columns(sheet: Sheet) -> dict[str, Array]:
    if sheet.overfull:
        raise InputError(
            f"Row {sheet.overfull[0]} has more cells than the header. "
            "Is a decimal comma used in a file that commas separate?"
        )
    columns = {}
    for key, _, _, cells in sheet.columns:
        if key in columns:
            raise InputError(f"The column {key} appears twice.")
        columns[key] = parse_numbers(cells)
        for row in np.flatnonzero(np.isnan(columns[key]))[:1]:
            text = str(cells[row]).strip()
            found = repr(text[:40]) if text else "empty"
            raise InputError(
                f"In row {sheet.rows[row]}, column {key} is {found}; it must be a number."
            )
    return columns
