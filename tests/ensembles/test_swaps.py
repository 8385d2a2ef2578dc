"""The swaps of a measurement keep each replica in its own ensemble, and mix it without MD."""

from dataclasses import replace

import numpy as np
import pytest
import systems
from sampling import SIGMAS, deviation, protocol, run_chain, trials_of
from scipy.integrate import quad
from systems import lattice, make_engine, make_model

from hoomd_h4d import Bias, Flight, Slab
from hoomd_h4d.ensembles import measured
from hoomd_h4d.moves.reaction import Protocol
from hoomd_h4d.system.bodies import Unit

LENGTH, CUTOFF = 4.0, 2.0
MODEL = make_model({"A": (1, 0, 1, 2), "B": (2, 0, 1, 3), "C": (3, 0, 1, 0.5)}, cutoff=CUTOFF)
PLAIN = Flight(steps=0, dt=0.01, w_max=1.0)


def mean_energy(epsilon):
    """Of two Lennard-Jones particles in the box."""

    def energy(r):
        return 4 * epsilon * (r**-12 - r**-6 - CUTOFF**-12 + CUTOFF**-6)

    def integral(function):
        return quad(lambda r: 4 * np.pi * r**2 * function(energy(r)), 0.5, CUTOFF)[0]

    outside = LENGTH**3 - 4 / 3 * np.pi * CUTOFF**3
    return integral(lambda u: u * np.exp(-u)) / (outside + integral(lambda u: np.exp(-u)))


def energy_deviation(counts, protocols, epsilons, md_steps=0):
    """Each replica at N + 1 holds two particles."""
    state = lattice(MODEL, counts, LENGTH)
    engine = make_engine(MODEL, state)
    steps = run_chain(engine, state, protocols, {}, 1200 * len(protocols), md_steps)
    energies = [list(map(engine.energy, walk.states[1:])) for _, walk in steps[1::2]]
    return deviation(energies, list(map(mean_energy, epsilons)))


def of_two_species(flight=PLAIN):
    protocols = [protocol(Unit(name, (kind,)), flight) for kind, name in enumerate("BC", start=1)]
    return energy_deviation((1, 0, 0), protocols, (6**0.5, 1.0))


def of_a_pair(flight=PLAIN, bias=None, within=None, md_steps=0):
    pair = Protocol(Unit("pair", (0, 1)), flight, bias or Bias(), within)
    return energy_deviation((0, 0, 0), [pair], [6**0.5], md_steps)


def at_constant_pressure():
    """N ideal particles have a mean volume of (N + 1) kT / p."""
    model = systems.ideal()
    state = lattice(model, (1, 0), 2.0)
    engine = make_engine(model, state, pressure=0.1)
    steps = run_chain(engine, state, [protocol(Unit("B", (1,)), PLAIN)], {}, 2000, md_steps=600)
    return deviation([[s.box.volume for s in walk.states] for _, walk in steps[1::2]], [20, 30])


def test_several_species_share_the_system_at_n():
    local = Flight(steps=20, dt=0.01, w_max=1.0, frozen=True, region=1.5, region_edge=0.4)
    assert of_two_species(local) < SIGMAS


@pytest.mark.parametrize(
    "settings",
    [
        {"bias": Bias(r_min=0.9, decay=0.3)},
        {"bias": Bias(alpha=0.5, x=0.6), "flight": Flight(steps=20, dt=0.01, w_max=1.0)},
        {"within": Slab(-1.5, 1.5), "md_steps": 100},
    ],
    ids=str,
)
def test_a_pair_has_its_exact_energy(settings):
    assert of_a_pair(**settings) < SIGMAS


def test_each_replica_has_its_own_volume():
    assert at_constant_pressure() < SIGMAS


@pytest.mark.parametrize("sampled", [of_two_species, of_a_pair, at_constant_pressure])
def test_a_swap_that_is_too_easy_is_caught(monkeypatch, sampled):
    real = measured.swap_probability
    monkeypatch.setattr(measured, "swap_probability", lambda *trials: real(*trials) ** 0.2)
    assert sampled() > SIGMAS


@pytest.fixture(scope="module")
def gas():
    model = systems.electrolyte(coulomb_constant=1.0)
    state = lattice(model, (5, 3, 3), 6.0)
    salt = protocol(Unit("salt", (1, 2)), PLAIN)
    measurement = measured.Measured(make_engine(model, state), [salt], 1.0, seed=1)
    return measurement, measurement.begin(state.select(np.arange(11)[::-1]), 100)


def test_a_swap_leaves_each_row_its_kind(gas):
    measurement, start = gas
    states = [walk.states[0] for _, walk in trials_of(measurement, start, 40)]
    assert len(set(states)) > 5
    assert all(np.array_equal(state.kind, start.states[0].kind) for state in states)


def test_a_measurement_goes_on_from_halfway_through_a_round(gas):
    measurement, start = gas
    measurement = replace(measurement, md_steps=5)
    whole = trials_of(measurement, start, 20)
    assert [trial.trial for trial, _ in whole] == list(range(20))
    for done in (7, 8):
        rest = trials_of(measurement, whole[done - 1][1], 20 - done)
        assert [trial for trial, _ in rest] == [trial for trial, _ in whole[done:]]
