"""Trials that run ahead give the sequential chain, in whatever order they finish."""

import time
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest

from hoomd_h4d.method.speculation import speculate


@pytest.mark.parametrize("cores", [2, 3, 5])
@pytest.mark.parametrize("share", [0.1, 0.5, 1.0])
def test_a_late_trial_that_finishes_first_changes_nothing(cores, share):
    trials, rng = 120, np.random.default_rng(1)
    accepted = rng.random(2 * trials) < share
    seconds = rng.choice([0.0, 0.01], 2 * trials, p=[0.75, 0.25])

    def step(walk, if_rejected, abandoned):
        number, count = walk
        if_rejected((number + 1, count))
        time.sleep(seconds[number])
        return SimpleNamespace(accepted=accepted[number]), (number + 1, count + accepted[number])

    walks = [walk for _, walk in islice(speculate(step, step, (0, 0), cores), trials)]
    assert walks == list(enumerate(np.cumsum(accepted[:trials]), start=1))
