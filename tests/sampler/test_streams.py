"""A stored run goes on with the random numbers that it began with."""

import numpy as np
import pytest

from hoomd_h4d.system.randomness import Purpose, stream


@pytest.mark.parametrize("seed", [0, 5, np.int64(7), 2**63 - 1, 2**70 + 3])
def test_a_stream_is_philox_with_the_seed_for_its_key(seed):
    plain = np.random.Generator(np.random.Philox(key=seed, counter=[0, 0, 3, Purpose.DYNAMICS]))
    assert stream(seed, Purpose.DYNAMICS, 3).bytes(64) == plain.bytes(64)
