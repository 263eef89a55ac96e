"""Making a user's random policy repeat, so that its result can be verified."""

import contextlib
import random
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from rawmill_gym.envs.labels import ancestors


@contextlib.contextmanager
def seeded(month: int) -> Iterator[None]:
    """Seed the global generators of Python, NumPy and torch, and then put them back.

    NumPy generators that are made without a seed meanwhile, as a space's is, get one too.
    """
    source = random.Random(month)
    torch, bits = sys.modules.get("torch"), vars(np.random.bit_generator)
    states = random.getstate(), np.random.get_state(), torch and torch.get_rng_state()  # noqa: NPY002
    entropy, bits["randbits"] = bits.get("randbits"), source.getrandbits
    random.seed(source.getrandbits(64))
    np.random.seed(source.getrandbits(32))  # noqa: NPY002
    torch_seed = source.getrandbits(63)
    if torch:
        torch.manual_seed(torch_seed)
    try:
        yield
    finally:
        bits["randbits"] = entropy
        random.setstate(states[0])
        np.random.set_state(states[1])  # noqa: NPY002
        if torch:
            torch.set_rng_state(states[2])


def is_generator(thing: Any) -> bool:
    if isinstance(thing, random.Random | np.random.RandomState | np.random.Generator):
        return True
    return type(thing).__module__.startswith("torch") and "Generator" in ancestors(thing)


def set_apart(generator: Any, month: int) -> None:
    """Give a month's copy of a generator its own numbers, lest every month draw the same."""
    if isinstance(generator, np.random.Generator):
        kind = type(generator.bit_generator)
        generator.bit_generator.state = kind([int(generator.integers(2**63)), month]).state
    elif isinstance(generator, np.random.RandomState):
        generator.seed([generator.randint(2**31), month % 2**32])
    elif isinstance(generator, random.Random):
        generator.seed(f"{generator.random()} {month}")
    else:
        generator.manual_seed(random.Random(f"{generator.initial_seed()} {month}").getrandbits(63))
