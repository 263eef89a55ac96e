"""From a file's bytes to rows of cells, each with its number as an editor or Excel shows it."""

import codecs
import csv
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from encodings import search_function
from functools import partial
from typing import Any, NamedTuple, TypeAlias
from xml.parsers.expat import ExpatError

import charset_normalizer
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from rawmill_gym.support.errors import InputError
from rawmill_gym.support.files import read_bytes
from rawmill_gym.support.sheets.extents import column_letters, xls_extents, zipped_extents
from rawmill_gym.support.sheets.markup import is_markup, markup_rows
from rawmill_gym.support.types import PathLike

MAX_BYTES = 100_000_000
MAX_ROWS = 500_000
MAX_UNPACKED_BYTES = 400_000_000
MAX_WORKSHEET_CELLS = 20_000_000
MAX_WORKBOOK_CELLS = 50_000_000

Row: TypeAlias = tuple[int, Sequence[Any]]

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1253", "cp1250", "cp1251", "cp1254", "cp1257", "cp1255", "cp1256")
_EASTERN_PAGES = ("gb18030", "cp950", "cp932", "cp949", "cp874", "cp866")
_CONTROL = re.compile("[\0-\x08]")
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}


class Grid(NamedTuple):
    """One way to see a file as rows: a worksheet, or its text in one encoding and separator."""

    rows: Callable[[], Iterator[Row]]
    worksheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    hidden: bool = False

    def describe(self) -> str:
        if self.separator is None:
            return f"worksheet {self.worksheet!r}" if self.worksheet else f"{self.encoding} HTML"
        return f"{self.encoding} text separated by {_SEPARATORS[self.separator]}"


def open_grids(path: PathLike, encoding: str | None = None) -> Iterator[Grid]:
    """Every plausible reading of a file, likeliest first. Its content decides, not its ending."""
    data = read_bytes(path, MAX_BYTES)
    if data.startswith((_ZIP, _OLD_EXCEL)):
        yield from _worksheets(path, data)
        return
    for name in [encoding] if encoding else _encodings(data):
        try:
            start = data[:200_000].decode(name, errors="replace")
        except (LookupError, UnicodeError):
            raise InputError(f"Unknown encoding {name!r}. Try utf-8 or cp1252.") from None
        if not start.strip("\ufeff \t\r\n"):
            raise InputError(f"{path} is empty.")
        if len(_CONTROL.findall(start.rstrip("\0"))) > len(start) / 50:
            raise InputError(f"{path} is neither text (CSV, TSV) nor a workbook (xlsx, xls).")
        if is_markup(start):
            yield from _markup_grids(path, data, name)
            return
        for separator in [mark for mark in ",;\t|" if mark in start] or " ":
            yield Grid(partial(_text_rows, path, data, name, separator), None, name, separator)


def _encodings(data: bytes) -> list[str]:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return [name]
    start = data[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 8:  # UTF-16 without its mark: digits have a zero byte
        return ["utf-16-be" if even > odd else "utf-16-le"]
    try:
        data.decode()
    except UnicodeDecodeError:
        if data.startswith(codecs.BOM_UTF8):
            return ["utf-8"]
    else:
        return ["utf-8"]
    # A few accents among numbers do not settle a code page, so the header gets the last word.
    words = b" ".join(re.findall(rb"[A-Za-z]*[\x80-\xff][\x40-\xff]*", data[:200_000])[:500])
    guess = charset_normalizer.from_bytes(words).best()
    guessed = [] if guess is None or guess.encoding.startswith("utf") else [guess.encoding]
    declared = re.findall(r"""(?:charset|encoding)=["']?([\w-]+)""", start.decode("latin-1"))
    known = [name for name in declared if search_function(name.lower())]
    # Latin words have an accent here and there, while other scripts have no plain letter.
    is_latin = len(re.findall(rb"[\x80-\xff]{3}", words)) < max(2, len(words.split()) / 2)
    eastern = [
        name for name in _EASTERN_PAGES if _decodes(data[:200_000].rpartition(b"\n")[0], name)
    ]
    names = [*known, *([] if is_latin else guessed), *_CODE_PAGES, *eastern, *guessed]
    return list(dict.fromkeys(names))


def _decodes(data: bytes, encoding: str) -> bool:
    return "\ufffd" not in data.decode(encoding, errors="replace")


def _markup_grids(path: PathLike, data: bytes, encoding: str) -> Iterator[Grid]:
    worksheets: dict[str | None, list[Row]] = {}
    count = 0
    for name, cells in markup_rows(data.decode(encoding, errors="replace")):
        rows = worksheets.setdefault(name, [])
        rows.append((len(rows) + 1, cells))
        count += len(cells)
        if len(rows) > MAX_ROWS + 1 or count > MAX_WORKSHEET_CELLS:
            raise InputError(
                f"{path} has more than the limit of {MAX_ROWS:,} rows or "
                f"{MAX_WORKSHEET_CELLS:,} cells."
            )
    if not worksheets:
        raise InputError(f"{path} is HTML or XML with no table. Save it from Excel as xlsx or CSV.")
    for name, rows in worksheets.items():
        yield Grid(rows.__iter__, name, encoding)


def _text_rows(path: PathLike, data: bytes, encoding: str, separator: str) -> Iterator[Row]:
    lines = io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace", newline="")
    clean = (line.lstrip("\ufeff").rstrip("\x1a").replace("\0", "") for line in lines)
    reader = csv.reader(clean, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num - number > 100:
                raise csv.Error("a quotation mark is never closed")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}: row {number} cannot be read ({error}).") from error


def _worksheets(path: PathLike, data: bytes) -> Iterator[Grid]:
    try:
        _check_size(path, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for entry in book.sheets_metadata:
            hidden = entry.visible != SheetVisibleEnum.Visible
            rows = partial(_cell_rows, book.get_sheet_by_name(entry.name))
            yield Grid(rows, entry.name, hidden=hidden)
    except InputError:
        raise
    except BaseException as error:
        known = (CalamineError, zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError)
        # The reader is written in Rust, whose panics arrive as a class that cannot be imported.
        if (
            not isinstance(error, (*known, ExpatError, ValueError))
            and type(error).__name__ != "PanicException"
        ):
            raise
        raise InputError(
            f"{path} cannot be read as a workbook ({error}). If it is damaged or has a "
            "password, open it in Excel and save a plain copy."
        ) from error


def _cell_rows(worksheet: Any) -> Iterator[Row]:
    if worksheet.start is not None:
        yield from enumerate(worksheet.iter_rows(), start=1)


def _check_size(path: PathLike, data: bytes) -> None:
    if data.startswith(_ZIP):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB."
                )
            extents = list(zipped_extents(archive))
    else:
        extents = list(xls_extents(data))
    for rows, columns in extents:
        if rows * columns > MAX_WORKSHEET_CELLS:
            raise InputError(
                f"{path} has a worksheet that reaches to cell {column_letters(columns)}{rows}, "
                f"past the limit of {MAX_WORKSHEET_CELLS:,} cells. Delete what lies beyond the "
                "table."
            )
    if sum(rows * columns for rows, columns in extents) > MAX_WORKBOOK_CELLS:
        raise InputError(
            f"The worksheets of {path} together span more than the limit of "
            f"{MAX_WORKBOOK_CELLS:,} cells. Delete what lies beyond the tables."
        )
