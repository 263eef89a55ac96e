"""How far each worksheet reaches, found without loading it.

A worksheet is loaded as a full rectangle, so one far-off cell can exhaust the memory.
"""

import re
import struct
import zipfile
from collections.abc import Iterator
from typing import IO, TypeAlias
from xml.parsers import expat

Extent: TypeAlias = tuple[int, int]
"""The numbers of the last row and of the last column that hold a value."""

_CHUNK = 1 << 22
_WORKSHEET = re.compile(rb"<(?:\w+:)?sheetData\b")
_CELL = re.compile(rb"<(?:\w+:)?c[\s>]")
_PLAIN_CELL = re.compile(rb'<c r="([A-Z]{1,3})(\d{1,9})"[^>/]*(/?)>')
_XLS_WORKSHEET = re.compile(rb"\x09\x08(?:\x10\x00\x00\x06|\x08\x00\x00\x05)\x10\x00")
_XLS_CELL = re.compile(  # a number, short number, shared text, truth value or formula
    rb"(?:\x03\x02\x0e\x00|\x7e\x02\x0a\x00|\xfd\x00\x0a\x00|\x05\x02\x08\x00|\x06\x00[\x16-\x40]\x00)"
    rb"(...\x00)",
    re.DOTALL,
)


def column_letters(number: int) -> str:
    """A column's name in a spreadsheet.

    >>> column_letters(1), column_letters(28)
    ('A', 'AB')
    """
    return column_letters((number - 1) // 26) + chr(65 + (number - 1) % 26) if number > 0 else ""


def zipped_extents(archive: zipfile.ZipFile) -> Iterator[Extent]:
    """Of an xlsx, xlsb or ods file."""
    for entry in archive.infolist():
        name = entry.filename.lower()
        with archive.open(entry) as file:
            if name.endswith("content.xml"):
                yield from _Walk().through(file)
            elif name.endswith(".bin") and "sheet" in name:
                yield _binary_extent(file.read())
            elif "worksheets" in name.split("/")[-2:-1] or _WORKSHEET.search(file.read(_CHUNK)):
                file.seek(0)
                plain = _plain_extent(file)
                file.seek(0)
                yield from [plain] if plain else _Walk().through(file)


def xls_extents(data: bytes) -> Iterator[Extent]:
    """Of an xls file, from the row and column that each cell's record starts with."""
    for worksheet in _XLS_WORKSHEET.split(data)[1:]:
        if cells := [struct.unpack("<HH", place) for place in _XLS_CELL.findall(worksheet)]:
            rows, columns = zip(*cells, strict=True)
            yield max(rows) + 1, max(columns) + 1


def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(letters[::-1]))


def _plain_extent(file: IO[bytes]) -> Extent | None:
    """A quick search that serves if every cell is written as Excel writes it."""
    rows, letters, rest = 0, {b"A"}, b""
    while chunk := rest + (fresh := file.read(_CHUNK)):
        cut = max(chunk.rfind(b"<"), 0) if fresh else len(chunk)
        chunk, rest = chunk[:cut], chunk[cut:]
        cells = _PLAIN_CELL.findall(chunk)
        if len(cells) != len(_CELL.findall(chunk)) or len(rest) > _CHUNK:
            return None
        letters |= {column for column, _, empty in cells if not empty}
        rows = max([rows, *map(int, {row for _, row, empty in cells if not empty})])
    return rows, max(_column_number(column.decode()) for column in letters)


class _Walk:
    """Follows the XML of xlsx or ods, where a cell's place may be implied or a cell repeated."""

    def __init__(self) -> None:
        self.extents: list[Extent] = [(0, 0)]
        self.row = self.column = 0

    def through(self, file: IO[bytes]) -> list[Extent]:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._enter
        parser.ParseFile(file)
        return self.extents

    def _enter(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        given = {key.rpartition(":")[2]: value for key, value in attributes.items()}
        if name == "table":
            self.extents.append((0, 0))
            self.row = 0
        elif name in ("row", "table-row"):
            step = int(given.get("number-rows-repeated", 1))
            self.row, self.column = int(given.get("r", self.row + step)), 0
        elif name in ("c", "table-cell", "covered-table-cell"):
            self.column += int(given.get("number-columns-repeated", 1))
            if place := re.fullmatch(r"\$?([A-Z]+)\$?(\d+)", given.get("r", "").upper()):
                self.row, self.column = int(place[2]), _column_number(place[1])
        if name in ("v", "is", "f") or any(re.search("value|formula", key) for key in given):
            rows, columns = self.extents[-1]
            self.extents[-1] = max(rows, self.row), max(columns, self.column)


def _binary_extent(data: bytes) -> Extent:
    """An xlsb record is its kind and its size, 7 bits to a byte, and then its content."""
    at = row = rows = columns = 0
    while at < len(data):
        head = []
        for _ in range(2):
            number = shift = 0
            for byte in data[at : at + 4]:
                number, shift, at = number | (byte & 127) << shift, shift + 7, at + 1
                if byte < 128:
                    break
            head.append(number)
        kind, size = head
        place = int.from_bytes(data[at : at + 4], "little") + 1
        if kind == 0:
            row = place
        elif 2 <= kind <= 11:
            rows, columns = max(rows, row), max(columns, place)
        at += size
    return rows, columns
