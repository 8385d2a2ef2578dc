"""Molecules with constraints and virtual sites, in MD and in flights that have other masses.

Kramers's trimer has two rigid bonds and a light middle. Constrained MD weighs its angle by
sqrt(1 - (cos / 1.1)^2), and with equal masses by sqrt(1 - (cos / 2)^2).
"""

from dataclasses import replace

import numpy as np
import pytest
from chains import case_of
from sampling import (
    SIGMAS,
    counts_of,
    deviation,
    distribution_deviation,
    ideal_distribution,
    run_chain,
)

from hoomd_h4d.builtin.constraints import MoleculeConstraints
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.case import start_state
from hoomd_h4d.case.settings import resolve
from hoomd_h4d.model.tabulated import Topology
from hoomd_h4d.moves.move import Move
from hoomd_h4d.system import Box, Inertia, State

TRIMERS = {
    "temperature": 1.0,
    "seed": 2,
    "model": {
        "units": "lj",
        "cutoff": 2.5,
        "types": {"A": {"mass": 10.0}, "B": {"mass": 1.0}, "M": {"mass": 0.0}},
        "bonds": {"rigid": {"length": 0.6}},
        "species": {"trimer": {"sites": list("ABA"), "bonds": {"rigid": [[0, 1], [1, 2]]}}},
    },
    "system": {"counts": {"trimer": 8}, "box": [6.0, 6.0, 6.0]},
    "md": {"dt": 0.02, "equilibrate": 0, "steps": 0},
    "exchange": {
        "trimer": {
            "beta_mu": -3.3,
            "flight": {"steps": 30, "dt": 0.03, "w_max": 1.0, "masses": {"trimer": 1.0}},
        }
    },
}
FLIGHT = "exchange.trimer.flight"
EVERYTHING_FLIES = {f"{FLIGHT}.frozen": False}
LOCAL = {f"{FLIGHT}.region": 2.2, f"{FLIGHT}.region_edge": 0.8}
TETHERED = LOCAL | {f"{FLIGHT}.tether": 0.5}
COSINES = np.arange(-0.9995, 1, 0.001)
EXACT = np.average(COSINES**4, weights=np.sqrt(1 - (COSINES / 1.1) ** 2))
WITH_A_VIRTUAL_SITE = {
    "model.species.trimer.sites": list("ABAM"),
    "model.species.trimer.positions": [[0.6, 0, 0], [0.0, 0, 0], [0, 0.6, 0], [0.1, 0.1, 0.2]],
    "model.species.trimer.virtual_sites": [
        {"site": 3, "parents": [1, 0, 2], "weights": [0.6, 0.2, 0.2], "cross": 0.5}
        | {"a": [-1.0, 1, 0], "b": [-1.0, 0, 1], "local": [0.1, 0.0, 0.0]}
    ],
}
LIQUID = {
    "model.types.B": {"mass": 1.0, "sigma": 1.0, "epsilon": 0.5, "charge": 0.5},
    "model.types.A": {"mass": 10.0, "sigma": 0.9, "epsilon": 0.5},
    "model.types.M": {"mass": 0.0, "charge": -0.5},
    "model.angles": {"bend": {"k": 40.0, "degrees": 100.0}},
    "model.species.trimer.angles": {"bend": [[0, 1, 2]]},
    "system.counts.trimer": 50,
    "md.dt": 0.004,
}


def engine_and_start(changes):
    settings = resolve(case_of(TRIMERS, changes))
    state = start_state(settings.case)
    return settings, BuiltinEngine(settings.case.model, settings.dynamics, state.box), state


def arms_of(state, size=3):
    sites = state.position.reshape(-1, size, 3)
    return sites[:, [0, 2]] - sites[:, [1]]


def excess_straightness(state):
    first, second = np.moveaxis(arms_of(state) / 0.6, 1, 0)
    return (((first * second).sum(axis=1)) ** 4 - EXACT).sum()


def sample(changes, trials):
    settings, engine, state = engine_and_start(changes)
    return run_chain(engine, state, settings.protocols, settings.case.beta_mu, trials, 0)


def shape_deviation(steps):
    return deviation([excess_straightness(walk.states[0]) for _, walk in steps[50:]], 0.0)


def test_md_keeps_the_lengths_and_has_kramerss_shapes_and_seven_degrees_of_freedom():
    _, engine, state = engine_and_start({"system.counts.trimer": 60, "md.damping": 1.0})
    states = [state := engine.advance(state, 80, seed) for seed in range(300)][10:]
    assert np.linalg.norm(arms_of(state), axis=2) == pytest.approx(0.6, rel=1e-9)
    assert deviation([excess_straightness(each) for each in states], 0.0) < SIGMAS
    assert deviation([excess_straightness(each) for each in states], 60 * (0.2 - EXACT)) > SIGMAS
    kinetic = [each.kinetic_energy(Inertia.of(engine.bodies)) for each in states]
    assert deviation(kinetic, 60 * 3.5) < SIGMAS


@pytest.mark.parametrize("changes", [EVERYTHING_FLIES, LOCAL, TETHERED], ids=str)
def test_flights_with_other_masses_leave_the_counts_and_shapes_exact(changes):
    steps = sample(changes, 1500)
    exact = ideal_distribution(-3.3, 216.0, (1,))
    assert distribution_deviation(counts_of(steps), exact) < SIGMAS
    assert shape_deviation(steps) < SIGMAS


def test_fixmans_factor_left_out_is_caught(monkeypatch):
    monkeypatch.setattr(MoleculeConstraints, "log_metric", lambda *_: 0.0)
    assert shape_deviation(sample(EVERYTHING_FLIES, 600)) > SIGMAS


def test_molecules_with_a_virtual_site_have_the_exact_counts():
    steps = sample(WITH_A_VIRTUAL_SITE | LOCAL | {"exchange.trimer.beta_mu": -4.5}, 700)
    exact = ideal_distribution(-4.5, 216.0, (1,))
    assert distribution_deviation(counts_of(steps[60:]), exact) < SIGMAS


@pytest.mark.parametrize("changes", [EVERYTHING_FLIES, LOCAL], ids=str)
def test_a_flight_in_a_liquid_ends_within_its_constraints_and_retraces_itself(changes, monkeypatch):
    flight = {f"{FLIGHT}.dt": 0.004, f"{FLIGHT}.steps": 100}
    settings, engine, state = engine_and_start(LIQUID | WITH_A_VIRTUAL_SITE | changes | flight)
    state, flights, fly = engine.relax(state, 0), [], engine.fly
    monkeypatch.setattr(engine, "fly", lambda *both: flights.append(both) or fly(*both))
    move = Move(engine, settings.protocols[0], 1.0)
    _, end = move.trial(0, state, "delete", -np.inf, np.random.default_rng(0))
    kept = engine.within_constraints(end)
    assert len(end) == len(state) - 4
    assert np.allclose(kept.position, end.position, 0, 1e-9)
    assert np.allclose(kept.momentum, end.momentum, 0, 1e-9)
    [(start, switch)] = flights
    top = fly(start, switch)
    back = fly(top.reversed(), replace(switch, path=switch.path.reversed())).reversed()
    assert np.abs(top.position - start.position).max() > 0.1
    assert np.allclose(back.position, start.position, 0, 1e-4)
    assert np.allclose(back.momentum, start.momentum, 0, 1e-3)


def test_md_with_constraints_and_a_virtual_site_conserves_energy():
    _, engine, state = engine_and_start(LIQUID | WITH_A_VIRTUAL_SITE | {"md.damping": 1e9})
    start = engine.relax(state, 0)
    end, inertia = engine.advance(start, 1000, 0), Inertia.of(engine.bodies)
    heat = end.kinetic_energy(inertia) - start.kinetic_energy(inertia)
    assert abs(heat) > 2 and engine.energy(end) - engine.energy(start) == pytest.approx(
        -heat, abs=0.1
    )


def test_a_start_with_straight_rods_on_a_light_site_gets_momenta_that_keep_them():
    """Iteration would need a million rounds."""
    position, inverse = np.array([[-1, 1e-3, 0], [0, 0, 0], [1, 1e-3, 0]]), np.array([1, 1e5, 1])
    terms = Topology(constraints=np.array([[0, 1], [1, 2]]), lengths=[np.hypot(1, 1e-3)] * 2)
    start = replace(State.at_rest(Box(9, 9, 9), [0, 1, 2], position), momentum=np.eye(3))
    met = MoleculeConstraints(terms, 3).met(start, inverse)
    rates = np.diff(met.position, axis=0) * np.diff(met.momentum * inverse[:, None], axis=0)
    assert rates.sum(axis=1) == pytest.approx([0, 0], abs=1e-6)
