"""What the commands on a plant's log may write over."""

from pathlib import Path

from rawmill_gym.process.table.dynamics import TABLE_COLUMNS
from rawmill_gym.process.table.twin import is_json
from rawmill_gym.support.errors import InputError
from rawmill_gym.support.files import check_replaceable

_HEADER_BYTES = 1000


def check_document_output(path: Path | None, kind: str) -> None:
    """Refuse the place of a document of another kind, or of what is no JSON, such as a sheet."""
    if path and _holds_something(path):
        check_replaceable(path, kind)
        if not is_json(path):
            raise InputError(f"Cannot write {path}: it holds something else. Give another name.")


def check_table_output(path: Path) -> None:
    """Refuse the place of anything but a dynamics table."""
    if not _holds_something(path):
        return
    try:
        with path.open("rb") as file:
            header = file.readline(_HEADER_BYTES)
    except OSError:
        header = b""
    if not all(name.encode() in header for name in TABLE_COLUMNS):
        raise InputError(
            f"Cannot write the dynamics table to {path}, which holds something else. Give another "
            f"name, such as --table {path.stem}-2.csv."
        )


def _holds_something(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0
