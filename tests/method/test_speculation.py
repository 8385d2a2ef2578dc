"""Trials that run ahead give the sequential chain, in whatever order they finish."""

import time
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest
import systems
from sampling import protocol

from hoomd_h4d import Flight
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.method.bodies import Unit
from hoomd_h4d.method.chain import Chain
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


@pytest.mark.parametrize(("beta_mu", "expected"), [({"B": 0.0}, 4), ({}, 8)])
def test_md_comes_before_every_third_trial_on_any_number_of_cores(beta_mu, expected, monkeypatch):
    model = systems.ideal()
    state = systems.lattice(model, (3, 2), 3.0)
    protocols = [protocol(Unit("B", (1,)), Flight(steps=5, dt=0.01, w_max=1.0))]

    def walk_on(threads):
        engine = systems.make_engine(model, state, threads=threads)
        chain = Chain(engine, protocols, 1.0, 1, not beta_mu, md_every=3)
        return list(islice(chain.run(chain.begin(state, 0), beta_mu, 2), 12))

    parallel, runs, advance = walk_on(2), [], BuiltinEngine.advance

    def counted(engine, state, steps, seed):
        runs.append(steps)
        return advance(engine, state, steps, seed)

    monkeypatch.setattr(BuiltinEngine, "advance", counted)
    assert [trial for trial, _ in walk_on(1)] == [trial for trial, _ in parallel]
    assert runs.count(2) == expected
