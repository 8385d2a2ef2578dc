"""Rounds of Widom insertions, against quadratures and against the engine's own energies."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import logsumexp

from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.builtin.trials import widom
from hoomd_h4d.builtin.trials.hybrid import HybridMoves
from hoomd_h4d.case.case import build_case
from hoomd_h4d.ensembles.ensemble import Task, Walk
from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.bennett import bennett_of_trials
from hoomd_h4d.model import Dynamics
from hoomd_h4d.system.box import Box
from hoomd_h4d.system.state import State

BOX, KT = Box(4.2, 4.6, 5.3), 0.8


def mixture(**options):
    types = {"A": {"sigma": 1.0, "epsilon": 1.0}, "B": {"sigma": 1.4, "epsilon": 1.5}}
    model = {
        "units": "lj",
        "cutoff": 2.1,
        "types": {name: table | {"mass": 1.0} for name, table in types.items()},
        "species": {"a": {"sites": ["A"]}, "b": {"sites": ["B"]}},
    }
    system = {"counts": {"a": 1}, "box": BOX.lengths.tolist()}
    return build_case({"temperature": KT, "model": model | options, "system": system}).model


def engine_of(model, dt=0.005, kT=KT):
    return BuiltinEngine(model, Dynamics(kT=kT, dt=dt, damping=1.0), BOX)


def rounds(model, kinds, count):
    """Of inserting an `a` among atoms of these kinds."""
    made = widom.WidomRounds(engine_of(model), model.species["a"], seed=1)
    places = np.random.default_rng(0).permutation([*np.ndindex(3, 3, 4)]) / [3, 3, 4] * BOX.lengths
    walk = Walk(0, tuple(State.at_rest(BOX, k, places[: len(k)]) for k in (kinds, [*kinds, 0])))
    for _ in range(count):
        task = Task(range(walk.trial, walk.trial + 2), (0, 1), 0)
        trials, states = made.round(task, walk.states)
        walk = walk.after(task, states)
        yield trials, walk


def pair_energy(r, shift):
    def plain(r):
        return 4 * math.sqrt(1.5) * ((1.2 / r) ** 12 - (1.2 / r) ** 6) / KT

    return plain(r) - shift * plain(2.1)


def integral(function, shift):
    """Of a function of the pair's energy, over the sphere of the cutoff."""
    return quad(lambda r: 4 * math.pi * r**2 * function(pair_energy(r, shift)), 1e-3, 2.1)[0]


def test_hybrid_moves_are_exact_at_a_step_that_md_could_not_take():
    """A cold pair is a spring, which holds kT / 2. Plain MD would give it half as much again."""
    model, rng, kT = mixture(shift=False), np.random.default_rng(0), 0.01
    state = State.at_rest(BOX, np.arange(2), np.array([[0, 0, 0], [1.2 * 2 ** (1 / 6), 0, 0]]))
    engine = engine_of(model, dt=0.045, kT=kT)
    moves = HybridMoves(engine, BOX, 2)
    energies = [engine.energy(state := moves.move(state, rng)) for _ in range(2000)]
    found = series.mean((np.array(energies) + math.sqrt(1.5)) / kT)
    assert abs(found.value - 0.5) < 3.5 * found.error < 0.15


@pytest.mark.parametrize("shift", [True, False])
def test_one_atom_beside_another_has_its_exact_beta_mu_and_energy(shift, monkeypatch):
    """One scan of one test particle makes wide works, which only Crooks' relation can reconcile."""
    monkeypatch.setattr(widom, "_PAIRS_PER_TRIAL", 0)
    rules = widom.WidomRounds._rules
    few = {"lattice": [1, 2, 1], "moves_per_scan": 6}
    monkeypatch.setattr(widom.WidomRounds, "_rules", lambda *given: replace(rules(*given), **few))
    model = mixture(shift=shift, tail=not shift)
    done = list(rounds(model, [1], 2500))

    room = BOX.volume + integral(lambda u: math.expm1(-u), shift)
    tail = (model.tail_coefficients()[0] @ [1, 2]) / BOX.volume / KT
    found = bennett_of_trials(trial for trials, _ in done for trial in trials)
    assert abs(found.value - (tail - math.log(room))) < 3.5 * found.error < 0.07
    apart = [np.linalg.norm(BOX.reduce(np.subtract(*w.states[1].position))) for _, w in done]
    energy = series.mean([pair_energy(r, shift) * (r < 2.1) for r in apart])
    assert (
        abs(energy.value - integral(lambda u: u * math.exp(-u), shift) / room) < 3.5 * energy.error
    )


def test_a_scan_of_a_dense_mixture_weighs_each_test_particle_as_the_engine_does():
    """A deletion's lattice goes through its own atom, so one scan can be repeated here."""
    model, lattice = mixture(shift=False), [7, 9, 11]
    *_, (_, walk) = rounds(model, [1] * 24, 1)
    larger, made = walk.states[1], widom.WidomRounds(engine_of(model), model.species["a"], 0)
    rules = replace(made._rules(walk.states[0]), lattice=lattice)
    points = (np.floor(larger.position / BOX.lengths * 2**32) % 2**32).astype(np.uint32)
    mean, *_ = made._native.widom_trial(rules, larger.kind.tolist(), points, False, 1, 0)
    engine, energies = engine_of(model), []
    for cell in np.ndindex(*lattice):
        position = larger.position.copy()
        position[-1] += np.divide(cell, lattice) * BOX.lengths
        energies.append(engine.energy(replace(larger, position=position)))
    exact = logsumexp((engine.energy(larger.without(np.array([24]))) - np.array(energies)) / KT)
    assert math.log(mean * math.prod(lattice)) == pytest.approx(exact, abs=2e-4)
