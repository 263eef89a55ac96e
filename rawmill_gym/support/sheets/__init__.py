"""The one reader of tables that people keep as CSV, TSV or Excel files."""

from rawmill_gym.support.sheets.numbers import is_missing, parse_numbers
from rawmill_gym.support.sheets.sheet import Column, Sheet, read_sheet
from rawmill_gym.support.sheets.words import simplify

__all__ = ["Column", "Sheet", "is_missing", "parse_numbers", "read_sheet", "simplify"]
