"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from rawmill_gym.support.types import Array

_LARGEST = 1e15  # beyond any reading or time stamp, and safe to compute with
_MISSING = {"", "na", "nan", "nd", "nil", "none", "null", "missing", "x"}
_DECORATION = re.compile(r"""^=?["']+|["']+$|(?<=\d)['\u2019](?=\d{3})|\s*(%|t/h|tph)$""", re.I)
_GROUPING_SPACE = re.compile(r"(?<=\d) (?=\d{3}(\D|$))")
_MINUS = re.compile("[\u2212\u2012\u2013\u2014]")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


def is_missing(cell: Any) -> bool:
    """Whether a cell is empty or says so, like `-` and `n/a`."""
    return isinstance(cell, str) and re.sub(r"\W", "", cell).lower() in _MISSING


def parse_numbers(cells: Sequence[Any]) -> Array:
    """A column's cells as numbers, with NaN where a cell is none.

    A point or a comma is the decimal mark. It groups thousands only beside the other mark, or
    in a column whose other cells show that the other mark is the decimal one and are as large.
    """
    parsed = {cell: parse_number(cell) for cell in set(cells)}
    values = np.array([parsed[cell] for cell in cells], dtype=float)
    values[abs(values) > _LARGEST] = math.nan
    text = "\n".join(cell for cell in parsed if isinstance(cell, str))
    if "," in text and "." in text:
        decimal = "." if text.count(".") >= text.count(",") else ","
        grouped = _GROUPED["," if decimal == "." else "."]
        typical = np.median(abs(values[np.isfinite(values)])) if np.isfinite(values).any() else 0
        for row, cell in enumerate(cells):
            if typical > 300 and isinstance(cell, str) and grouped.fullmatch(cell.strip()):
                values[row] = float(re.sub("[.,]", "", cell))
    return values


def parse_number(cell: Any) -> float:
    """One cell as a number, or NaN."""
    if not isinstance(cell, str):
        return float(cell) if type(cell) in (int, float) else math.nan
    if not cell or "_" in cell:  # Python alone reads 1_0 as ten
        return math.nan
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return _parse_decorated(cell)


def _parse_decorated(cell: str) -> float:
    text = unicodedata.normalize("NFKC", cell)
    text = "".join(letter for letter in text if unicodedata.category(letter) != "Cf").strip()
    text = _GROUPING_SPACE.sub("", _DECORATION.sub("", _MINUS.sub("-", text)))
    if negative := re.fullmatch(r"\((.+)\)|(.+)-", text):
        text = "-" + (negative[1] or negative[2])
    for grouping, decimal in (".,", ",."):
        whole, mark, fraction = text.partition(decimal)
        if _GROUPED[grouping].fullmatch(whole) and (mark or whole.count(grouping) > 1):
            text = whole.replace(grouping, "") + mark + fraction
            break
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan
