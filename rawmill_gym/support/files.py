"""Atomic writes, bounded reads, and the versioned JSON documents that the package stores."""

import json
import os
import re
import stat
import uuid
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

from rawmill_gym.support.errors import InputError, check_integer
from rawmill_gym.support.types import PathLike

MAX_DOCUMENT_BYTES = 200_000_000
_JSON_PADDING = b"\0 \t\r\n\xef\xbb\xbf\xff\xfe"  # white space and byte-order marks
_KINDS_BY_ENDING = {
    ".csv": "csv",
    ".pkl": "pickle",
    ".py": "Python",
    ".toml": "TOML",
    ".tsv": "csv",
    ".xls": "workbook",
}


def check_writable(path: PathLike) -> Path:
    """Refuse an output path now, before the long work whose result it is to hold."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write {path}: {folder} is not a folder that you may write to.")
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"Cannot write {path}: it is read-only.")
    return path


def check_outputs(
    outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None] = ()
) -> None:
    """`check_writable` for each output, none of which may replace an input or another output."""
    taken = {os.path.realpath(path) for path in inputs if path}
    for path in filter(None, outputs):
        if os.path.realpath(check_writable(path)) in taken:
            raise InputError(f"Cannot write {path}: this command also reads or writes that file.")
        taken.add(os.path.realpath(path))


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Write a whole file or leave the old one as it was. Text is UTF-8."""
    path = check_writable(path)
    data = content.encode() if isinstance(content, str) else content
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            path.write_bytes(data)
        else:
            _replace(path.resolve(), data)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error


def _replace(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            if path.exists():  # before the content, since a result can hold a secret suite seed
                _copy_access(path.stat(), draft)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _copy_access(old: os.stat_result, draft: Path) -> None:
    for owner in (old.st_uid, -1) if hasattr(os, "chown") else ():  # only root may set the user
        with suppress(OSError):
            os.chown(draft, owner, old.st_gid)
    with suppress(OSError):  # some file systems have no modes
        draft.chmod(stat.S_IMODE(old.st_mode))


def read_bytes(path: PathLike, max_bytes: int) -> bytes:
    """Read a whole file, refusing one larger than `max_bytes`."""
    try:
        with open(path, "rb") as file:
            too_large = os.fstat(file.fileno()).st_size > max_bytes
            data = b"" if too_large else file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if too_large or len(data) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes / 1e6:g} MB.")
    return data


def is_json(path: PathLike) -> bool:
    """Whether a file is named or starts like JSON."""
    if Path(path).suffix.lower() == ".json":
        return True
    try:
        with open(path, "rb") as file:
            return file.read(1000).lstrip(_JSON_PADDING).startswith(b"{")
    except OSError:
        return False


def check_replaceable(path: PathLike | None, kind: str, *, strictly: bool = False) -> bool:
    """Refuse to put a document in the place of another kind, or of a model, code or a table.

    Returns whether the place holds an earlier document of this kind. `strictly` refuses all that
    is no JSON too, since a plant's sheet may have any name.
    """
    if path is None or not os.path.isfile(path) or not os.path.getsize(path):
        return False
    found = earlier = document_kind(path)
    if earlier is None and not zipfile.is_zipfile(path):
        found = _KINDS_BY_ENDING.get(Path(path).suffix.lower(), kind)
    if found != kind:
        raise InputError(
            f"Cannot write the {kind} file to {path}, which holds your {found or 'zip'} file."
        )
    if strictly and not is_json(path):
        raise InputError(f"Cannot write {path}: it holds something else. Give another name.")
    return earlier is not None


def check_same_table(
    path: PathLike | None, first_columns: Sequence[str], *, strictly: bool = False, option: str = ""
) -> None:
    """Refuse to put a CSV file in the place of one that starts with other columns.

    `strictly` refuses a file with no header too. `option` is the one that names the file.
    """
    if path is None or not os.path.isfile(path) or not os.path.getsize(path):
        return
    if not strictly:
        check_replaceable(path, "csv")
    try:
        with open(path, "rb") as file:
            heading = file.readline(1000)
    except OSError as error:
        raise InputError(f"Cannot tell what {path} holds: {error.strerror}.") from error
    names = re.findall(r"\w+", heading.decode("utf-8-sig", "replace"))
    if (strictly or len(names) > 1) and names[: len(first_columns)] != [*first_columns]:
        example = f", such as {option} {Path(path).stem}-2.csv" if option else ""
        found = "something else" if strictly else "another kind of table"
        raise InputError(f"Cannot write {path}, which holds {found}. Give another name{example}.")


def refuse_to_replace(path: PathLike, content: str) -> NoReturn:
    raise InputError(f"{path} holds {content}. Write elsewhere, or replace it with --overwrite.")


def write_document(
    path: PathLike, kind: str, version: int, body: Mapping[str, Any], *, indent: int | None = 2
) -> None:
    """Store `body` as JSON, marked with its format (`kind`) and that format's version."""
    check_replaceable(path, kind)
    document = {"format": f"rawmill-gym/{kind}", "version": version, **body}
    write_atomically(path, json.dumps(document, indent=indent, allow_nan=False) + "\n")


@contextmanager
def open_document(path: PathLike, kind: str, newest_version: int) -> Iterator[dict[str, Any]]:
    """Read what `write_document` stored.

    A missing or malformed field met inside the `with` block becomes an error naming the file.
    """
    data = read_bytes(path, MAX_DOCUMENT_BYTES)
    try:
        document = json.loads(data)  # detects UTF-8, UTF-16 and byte-order marks
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a valid {kind} file: it is not JSON ({error}).") from error
    found = document.get("format") if isinstance(document, dict) else None
    if found != f"rawmill-gym/{kind}":
        raise InputError(f"{path} is not a rawmill-gym {kind} file (its format is {found!r}).")
    version = check_integer(f"The format version in {path}", document.get("version"), 1)
    if version > newest_version:
        raise InputError(
            f"{path} has {kind} format version {version}, but this "
            f"rawmill-gym reads up to version {newest_version}. Upgrade the package."
        )
    try:
        yield document
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except KeyError as error:
        raise InputError(f"{path} is a damaged {kind} file: it lacks {error}.") from error
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{path} is a damaged {kind} file: {error}.") from error


def document_kind(path: PathLike) -> str | None:
    """The `kind` of document that a file holds, or None if it holds none."""
    try:
        return str(json.loads(read_bytes(path, MAX_DOCUMENT_BYTES))["format"]).rpartition("/")[2]
    except (KeyError, RecursionError, TypeError, ValueError):
        return None
