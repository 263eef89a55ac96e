"""The tables of a web page or of Excel 2003's XML, both of which are often named `.xls`."""

import re
from collections.abc import Iterator
from html.parser import HTMLParser

_START = re.compile(r"\ufeff?\s*<(\?xml|!doctype|!--|html|head|body|meta|table|style|div)", re.I)
_WIDEST = 2000


def is_markup(start: str) -> bool:
    """Whether a text that starts so is HTML or XML."""
    return bool(_START.match(start))


def markup_rows(text: str) -> Iterator[tuple[str | None, list[str]]]:
    """Each row with the name of its worksheet, if any. A merged cell stands in its first place."""
    parser = _Rows()
    for start in range(0, len(text), 1 << 16):
        parser.feed(text[start : start + (1 << 16)])
        yield from parser.finished
        parser.finished.clear()
    parser.close()
    parser.end_row()
    yield from parser.finished


class _Rows(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.finished: list[tuple[str | None, list[str]]] = []
        self._worksheet: str | None = None
        self._cells: list[str] = []
        self._open: int | None = None
        self._covered: dict[int, int] = {}  # by column, the rows that a merged cell still covers

    def end_row(self) -> None:
        if self._cells:
            self.finished.append((self._worksheet, [" ".join(c.split()) for c in self._cells]))
            self._covered = {place: n - 1 for place, n in self._covered.items() if n > 1}
        self._cells, self._open = [], None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        given = {key.rpartition(":")[2]: value or "" for key, value in attrs}
        count = {k: min(int(v), _WIDEST) for k, v in given.items() if re.fullmatch("[0-9]{1,9}", v)}
        tag = tag.rpartition(":")[2]
        if tag in ("tr", "row", "table", "worksheet"):
            self.end_row()
            self._worksheet = given.get("name") if tag == "worksheet" else self._worksheet
        elif tag in ("td", "th", "cell") and len(self._cells) < _WIDEST:
            while len(self._cells) in self._covered or len(self._cells) < count.get("index", 1) - 1:
                self._cells.append("")
            self._open = len(self._cells)
            self._cells += [""] * max(count.get("colspan", 1), count.get("mergeacross", 0) + 1)
            if (height := count.get("rowspan", count.get("mergedown", 0) + 1)) > 1:
                self._covered |= dict.fromkeys(range(self._open, len(self._cells)), height)
        elif self._open is None and re.fullmatch(r"h\d|caption|p", tag):  # a title
            self.end_row()
            self._cells, self._open = [""], 0
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if re.fullmatch(r"td|th|(\w+:)?cell", tag):
            self._open = None

    def handle_data(self, data: str) -> None:
        if self._open is not None:
            self._cells[self._open] += data
