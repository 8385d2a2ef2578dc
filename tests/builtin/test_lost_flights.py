"""Flights that end in absurd works: those that need not happen, and those that count as blown."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import systems
from builtin_support import as_curves
from systems import lattice, make_engine

from hoomd_h4d import Flight
from hoomd_h4d.moves import move
from hoomd_h4d.moves.region import Region
from hoomd_h4d.protocol.defaults import complete_protocol
from hoomd_h4d.system.bodies import Unit

WCA = systems.lennard_jones(cutoff=2 ** (1 / 6))


@cache
def dense_liquid():
    state = lattice(WCA, (512,), (512 / 0.85) ** (1 / 3))
    return make_engine(WCA, state).relax(state, 1)


def move_on(engine, **flight):
    return move.Move(
        engine, complete_protocol(WCA, Unit("A", (0,)), 1.0, Flight(**flight), None), 1.0
    )


def works(model, count, lost=("blown",), **flight):
    """Of insertions and deletions in turn. A blown flight's is NaN."""
    state = dense_liquid()
    mover = move_on(make_engine(model, state), **flight)
    attempts = [
        mover.attempt(state, ("insert", "delete")[seed % 2], np.random.default_rng(seed))
        for seed in range(count)
    ]
    assert all(a.outcome in (lost if a.beta_work is None else ("flown",)) for a in attempts)
    return np.array([attempt.beta_work for attempt in attempts], dtype=float)


@pytest.mark.parametrize("model", [WCA, as_curves(WCA)], ids=["kernel", "curve"])
def test_a_short_cutoff_leaves_out_no_body_that_a_moving_one_runs_into(model, monkeypatch):
    assert np.abs(works(model, 30)).max() < 50
    monkeypatch.setattr(Region, "outskirts", 0.0)
    assert np.abs(works(model, 30)).max() > 50


def test_an_explosion_is_blown_though_its_work_is_finite(monkeypatch):
    flight = {"steps": 2, "dt": 0.06, "ramp": 0}
    assert np.isnan(works(WCA, 10, **flight)).all()
    monkeypatch.setattr("hoomd_h4d.moves.transfer._EXPLOSIVE_HEAT", np.inf)
    # A body that is thrown right out of the region makes the work infinite.
    assert (np.abs(works(WCA, 10, ("blown", "excluded"), **flight)) > 1000).any()


def test_the_overlap_of_a_plain_insertion_is_not_blown():
    found = works(WCA, 20, steps=0)
    assert np.isfinite(found).all() and found.max() > 1e5


@pytest.mark.parametrize(("heating", "outcome"), [(1.5, "flown"), (3.0, "blown")])
def test_a_flight_and_its_reverse_are_blown_together(heating, outcome):
    def heated(state, factor):
        return replace(state, momentum=state.momentum * np.sqrt(factor))

    cool, rng = dense_liquid(), np.random.default_rng(0)
    engine = make_engine(WCA, cool)
    mover = move_on(engine, region=np.inf)
    engine.fly = lambda state, _: heated(state, heating)
    assert mover.attempt(cool, "insert", rng).outcome == outcome
    engine.fly = lambda state, _: heated(state, 1 / heating)
    assert mover.attempt(heated(cool, heating), "delete", rng).outcome == outcome
