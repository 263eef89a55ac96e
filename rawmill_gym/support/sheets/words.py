"""Text in a form that can be compared."""

import re
import unicodedata
from typing import Any

from rawmill_gym.support.text import printable

_LONGEST_HEADING = 100


def simplify(text: str) -> str:
    """Text as lower-case words, without accents or punctuation.

    >>> simplify(" Fe₂O₃ [%] "), simplify("Minerai_de_fer (débit)")
    ('fe2o3', 'minerai de fer debit')
    """
    letters = unicodedata.normalize("NFKD", text.casefold().replace("\u0131", "i"))
    plain = "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join(re.findall(r"[^\W_]+", plain))


def tidy(cell: Any) -> str:
    """A cell's text as it can be shown and typed, or '' if it holds no text."""
    text = cell[:_LONGEST_HEADING] if isinstance(cell, str) else ""
    return " ".join((text if text.isprintable() else printable(text)).split())
