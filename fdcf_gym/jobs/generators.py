"""The global generators of `random`, NumPy and torch, from which a user's code may draw."""

import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np


def _torch_generators() -> list[Any]:
    """The CPU's generator and those of the GPUs in use. It never imports torch, which takes seconds."""
    torch = sys.modules.get("torch")
    return [torch.default_generator, *torch.cuda.default_generators] if torch else []


@contextmanager
def generators_put_back() -> Iterator[None]:
    """Restore the global generators afterwards. One that did not exist before gets a fresh random seed."""
    known = _torch_generators()
    with ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state(legacy=False))  # noqa: NPY002
        for generator in known:
            undo.callback(generator.set_state, generator.get_state())
        undo.callback(lambda: [generator.seed() for generator in _torch_generators()[len(known) :]])
        yield


def seed_generators(*entropy: int) -> None:
    """Seed each global generator with a stream of its own, unrelated to `default_rng` of these numbers."""
    words = np.random.SeedSequence(entropy, spawn_key=(0xFDCF,)).generate_state(3).tolist()
    random.seed(words[0])
    np.random.seed(words[1])  # noqa: NPY002
    for generator in _torch_generators():
        generator.manual_seed(words[2])


def has_torch_drawn() -> bool:
    """Whether torch is imported, and has drawn on the CPU since its generator was made or seeded."""
    if not (torch := sys.modules.get("torch")):
        return False
    unused = torch.Generator().manual_seed(torch.initial_seed())
    return not torch.equal(torch.get_rng_state(), unused.get_state())
