"""Counter-based random streams, so that any trial can be replayed without those before it."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, cast

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import NDArray


class Purpose(IntEnum):
    """Keeps apart the streams of one seed. Stored runs depend on these values."""

    TRIAL = 0
    DYNAMICS = 1
    PACKING = 2
    EQUILIBRATION = 3
    TUNING = 4
    REPLICA = 5


@dataclass
class _Key(ISeedSequence):
    """Given a plain key, Philox would first ask the system for entropy, and then drop it."""

    seed: int

    def generate_state(self, n_words: int, dtype: Any = None) -> NDArray[np.uint64]:
        return np.array(divmod(int(self.seed), 2**64)[::-1], np.uint64)


def stream(seed: int, purpose: Purpose, number: int = 0) -> np.random.Generator:
    """The generator of one seed, for one purpose, at one number."""
    key = cast(np.random.SeedSequence, _Key(seed))
    return np.random.Generator(np.random.Philox(key, counter=[0, 0, number, purpose]))


def draw_seed(rng: np.random.Generator) -> int:
    """A seed for an engine's own generator."""
    return int(rng.integers(2**63))
