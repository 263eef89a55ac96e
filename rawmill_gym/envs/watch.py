"""Noticing what a user's policy does to the envs that it holds, while it is being scored."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

from rawmill_gym.support.errors import InputError

_DOUBTS: ContextVar[set[str] | None] = ContextVar("doubts", default=None)


@contextlib.contextmanager
def watching(doubts: set[str]) -> Iterator[None]:
    """Refuse looks at any hidden state, and add to `doubts` if an env is copied."""
    token = _DOUBTS.set(doubts)
    try:
        yield
    finally:
        _DOUBTS.reset(token)


def note_reveal() -> None:
    if _DOUBTS.get() is not None:
        raise InputError(
            "A policy that is being scored cannot call reveal(), nor run `oracle`: the hidden "
            "state is privileged. Decide from the observation."
        )


def note_copy() -> None:
    if (doubts := _DOUBTS.get()) is not None:
        doubts.add(
            "copies an env as it plays. No env that a policy holds follows the scored month, so "
            "a plan made on a copy knows nothing of that month: start it from the observation."
        )
