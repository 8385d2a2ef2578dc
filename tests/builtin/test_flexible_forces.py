"""Flexible molecules in the built-in engine: against OpenMM, and in flight."""

from dataclasses import replace

import numpy as np
import pytest
from chains import ETHANOL, IDEAL_CHAINS, case_of

from hoomd_h4d import Flight
from hoomd_h4d.builtin.conformers.lone import compiled_molecule
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.case import start_state
from hoomd_h4d.case.settings import resolve
from hoomd_h4d.moves.interface import Switch
from hoomd_h4d.moves.path import insertion_path
from hoomd_h4d.system.bodies import Inertia

openmm = pytest.importorskip("openmm")
from flexible_peer import openmm_energy_and_forces  # noqa: E402


def engine_and_start(document, changes):
    settings = resolve(case_of(document, changes))
    state = start_state(settings.case)
    return BuiltinEngine(settings.case.model, settings.dynamics, state.box), state


def plan_for(engine, state, **flight):
    """For the last molecule of the state."""
    molecule, flight = engine.model.molecule(state.kind[-1]), Flight(w_max=3.0, **flight)
    anchor = np.array([len(state) - len(molecule) + molecule.anchor])
    return Switch(anchor, insertion_path(flight, 1), Inertia.of(engine.bodies), flight)


def test_ethanol_in_water_has_the_energies_and_forces_of_openmm():
    changes = {
        "pressure": None,
        "system": {"counts": {"water": 40, "ethanol": 25}, "box": [17.5, 18.0, 19.0]},
        "model.tail": False,
        "model.shift": False,
        "model.accuracy": 1e-7,
        "model.dihedrals.H-C-C-O": {"opls": [0.3, -0.2, 0.4, 0.1]},
        "model.dihedrals.H-C-O-H": {"cosines": [0.1, -0.5, 0.2, 0.6]},
        "model.dihedrals.H-C-C-H": {"periodic": {"k": 0.4, "n": 2, "d": -1, "degrees": 35.0}},
        "model.impropers": {"i": {"k": 20.0, "degrees": 30.0}},
        "model.species.ethanol.impropers": {"i": [[1, 0, 2, 6]]},
    }
    engine, state = engine_and_start(ETHANOL, changes)
    state = engine.relax(state, 1)
    case = case_of(ETHANOL, changes)
    bonded, pairs, force = openmm_energy_and_forces(case, state)
    energies = engine.energies(state)
    assert energies.bonded == pytest.approx(bonded, abs=1e-7)
    assert energies.lj + energies.coulomb == pytest.approx(pairs, abs=2e-3)
    assert np.abs(engine.forces(state)[0] - force).max() < 5e-3


@pytest.mark.parametrize("electrostatics", ["pppm", "ewald", "wolf"])
def test_a_flyer_feels_its_whole_inner_energy_at_every_altitude(electrostatics):
    system = {"counts": {"ethanol": 1}, "box": [40.0] * 3}
    engine, state = engine_and_start(ETHANOL, {"system": system, "model.coulomb_cutoff": 15.0})
    molecule = engine.model.molecule(state.kind[0])
    _, inner = compiled_molecule(molecule.lone, molecule.masses).forces(state.position)
    switch = plan_for(engine, state, steps=4, dt=1e-4, electrostatics=electrostatics)
    for point in range(5):
        force, _ = engine.flight_system(state, switch).forces(switch.path, point)
        assert np.abs(force - inner).max() < 0.02  # of its images, where it pushes with 30


@pytest.mark.parametrize("frozen", [False, True])
def test_a_step_far_beyond_a_bond_s_period_flies_and_can_be_retraced(frozen):
    changes = {
        "model.types.A": {"mass": 1.0, "sigma": 1.0, "epsilon": 1.0},
        "model.bonds.b.k": 2e5,  # a period of 0.008
        "system.counts.chain": 15,
        "md": {},
    }
    engine, state = engine_and_start(IDEAL_CHAINS, changes)
    state = engine.relax(state, 1)
    switch = plan_for(engine, state, steps=20, dt=0.01, frozen=frozen)
    level = replace(switch.path, altitude=0 * switch.path.altitude, pair_scale=np.ones(21))
    end = engine.fly(state, replace(switch, path=level))
    before, after = (engine.energy(s) + s.kinetic_energy(switch.inertia) for s in (state, end))
    assert abs(after - before) < 2.0  # of 180 degrees of freedom
    end = engine.fly(state, switch)
    back = engine.fly(
        replace(end, momentum=-end.momentum), replace(switch, path=switch.path.reversed())
    )
    assert (
        np.abs(back.position - state.position).max() < 1e-3 < np.ptp(end.position - state.position)
    )
    assert np.array_equal(end.position[switch.flyers], state.position[switch.flyers]) == frozen


def test_an_excluded_pair_still_meets_its_other_images():
    dimer = {"sites": ["A", "A"], "bonds": {"b": [[0, 1]]}}
    changes = {"model.types.A": {"mass": 1.0, "sigma": 1.0, "epsilon": 1.0}}
    changes |= {"model.species.chain": dimer, "system.counts.chain": 1}
    engine, state = engine_and_start(IDEAL_CHAINS, changes)
    state = replace(
        state, box=replace(state.box, lx=3.0), position=np.array([[0, 0, 0], [1.0, 0, 0]])
    )
    exact = 4 * (2.0**-12 - 2.0**-6 - 2.5**-12 + 2.5**-6)
    assert engine.energy(state) == pytest.approx(exact, abs=1e-9)
