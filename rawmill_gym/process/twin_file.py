"""Reading a twin of either kind. Its format's version says which."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rawmill_gym.process.gain_matrix.twin import MatrixTwin
from rawmill_gym.process.table.twin import Twin
from rawmill_gym.process.twin import AnyTwin
from rawmill_gym.support.errors import check_integer
from rawmill_gym.support.files import open_document
from rawmill_gym.support.types import PathLike

_KINDS: dict[int, type[AnyTwin]] = {Twin.VERSION: Twin, MatrixTwin.VERSION: MatrixTwin}


def read_twin(path: PathLike) -> AnyTwin:
    """Read what `AnyTwin.save` wrote, and perhaps a person edited."""
    with open_document(path, "twin", max(_KINDS)) as document:
        return twin_from(document, Path(path).name)


def twin_from(body: Mapping[str, Any], name: str) -> AnyTwin:
    """The twin with this `body`."""
    version = check_integer("The twin's version", body.get("version", 1), 1, max(_KINDS))
    return _KINDS[version].from_body(body, name)
