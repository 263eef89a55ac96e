"""Making a user's random policy repeat, so that its result can be verified."""

import contextlib
import random
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np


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


def is_global(thing: Any) -> bool:
    """Whether it is one of the generators that `seeded` seeds."""
    torch = sys.modules.get("torch")
    methods: tuple[Any, ...] = (random.random, np.random.normal)
    generators = [method.__self__ for method in methods] + [torch and torch.default_generator]
    return any(thing is generator for generator in generators)


def is_unseeded(thing: Any) -> bool:
    """Whether it is a NumPy generator that was made without a seed, and so got 128 bits."""
    if not isinstance(thing, np.random.Generator):
        return False
    entropy = getattr(thing.bit_generator.seed_seq, "entropy", 0)
    return isinstance(entropy, int) and entropy >= 2**64


def set_apart(generators: list[np.random.Generator], month: int) -> None:
    """Give a month's copies of unseeded generators their own numbers, lest all draw the same."""
    for generator in generators if month else ():
        kind = type(generator.bit_generator)
        generator.bit_generator.state = kind([int(generator.integers(2**63)), month]).state
