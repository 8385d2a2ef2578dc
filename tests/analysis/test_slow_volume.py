"""An ideal gas whose quick count follows a volume that a barostat changes slowly."""

import math

import numpy as np
import pytest
from sampling import SIGMAS
from scipy.signal import lfilter
from synthetic import log_in

from hoomd_h4d.analysis.results import analyze
from hoomd_h4d.moves.trial import Trial

TRIALS, MEAN_N = 4000, 3.0


def mean_n(folder, memory, seed):
    """The volume has a mean of 1, and forgets itself in so many trials."""
    rng, kept = np.random.default_rng(seed), math.exp(-1 / memory)
    first = [rng.normal()]
    swings, _ = lfilter([math.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=TRIALS), zi=first)
    n, trials = 3, []
    for number, volume in enumerate(1 + 0.2 * swings):
        step = rng.choice([1, -1])
        work = math.log((n + (step > 0)) / volume) if n + step >= 0 else None
        taken = work is not None and rng.random() < math.exp(step * (math.log(MEAN_N) - work))
        words = "gas", "insert" if step > 0 else "delete"
        outcome = "empty" if work is None else "flown"
        trials.append(Trial(number, *words, n, volume, work, taken, outcome))
        n += step * taken
    return analyze(log_in(folder / str(seed), trials)).species["gas"].mean_n


@pytest.mark.parametrize(
    ("memory", "given"), [(20, range(10, 13)), (200, range(4, 13)), (10_000, range(5))]
)
def test_the_mean_waits_for_the_volume(tmp_path, memory, given):
    found = [*filter(None, (mean_n(tmp_path, memory, seed) for seed in range(12)))]
    assert len(found) in given
    assert all(abs(one.value - MEAN_N) < SIGMAS * one.error for one in found)
