"""Force fields that come as topologies, in a script and with `--engine hoomd`."""

import random
from dataclasses import astuple, replace
from functools import cache
from pathlib import Path

import numpy as np
import openmm
import pytest
from hoomd_support import hoomd, md, run_until, total_energy
from openmm import app, unit
from openmm_support import reference
from topology_files import charmm_files

import hoomd_h4d
from hoomd_h4d import Flight, build_case
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.case.start import start_state
from hoomd_h4d.component.engine.for_case import HoomdEngine
from hoomd_h4d.component.engine.from_model import layout_of
from hoomd_h4d.component.snapshot.contents import Contents
from hoomd_h4d.protocol.defaults import default_dynamics

FORCE_FIELDS = {
    "Amber": (("amber14/protein.ff14SB.xml", "amber14/tip3p.xml"), {}),
    "CHARMM": (("charmm36.xml", "charmm36/water.xml"), {"switchDistance": 0.6 * unit.nanometer}),
}
EDGE, WATERS = 22.0, 20


@cache
def peptide():
    """Gly-Leu-Phe, the end of OpenMM's villin, across a corner of a box and with a few waters."""
    pdb = app.PDBFile(str(Path(app.__file__).parent / "data/test.pdb"))
    box = app.Modeller(pdb.topology, pdb.positions)
    own = list(box.topology.residues())[32:35]
    waters = [one for one in box.topology.residues() if one.name == "HOH"]
    position = np.array(box.positions.value_in_unit(unit.nanometer))
    middle = position[[atom.index for one in own for atom in one.atoms()]].mean(axis=0)
    waters.sort(key=lambda one: np.linalg.norm(position[next(one.atoms()).index] - middle))
    box.positions = [openmm.Vec3(*x) for x in position - middle + EDGE / 20] * unit.nanometer
    box.delete([one for one in box.topology.residues() if one not in {*own, *waters[:WATERS]}])
    box.topology.setUnitCellDimensions([EDGE / 10] * 3)
    random.seed(1)
    box.addHydrogens(platform=openmm.Platform.getPlatformByName("Reference"))
    return box


def write_peptide(file):
    app.PDBFile.writeFile(peptide().topology, peptide().positions, str(file))


@cache
def system_of(name):
    files, options = FORCE_FIELDS[name]
    settings = app.PME, 0.8 * unit.nanometer, app.HBonds
    return app.ForceField(*files).createSystem(peptide().topology, *settings, **options)


def methanol():
    """With rigid bonds to hydrogen, Urey-Bradley terms, and two charges for one type of site."""
    system, pairs, twists = openmm.System(), openmm.NonbondedForce(), openmm.PeriodicTorsionForce()
    bonds, angles = openmm.HarmonicBondForce(), openmm.HarmonicAngleForce()
    atoms = [(12.011, 0.12, 0.34, 0.46), (15.999, -0.6, 0.307, 0.88), (1.008, 0.4, 0.1, 0.0)]
    for mass, *rest in atoms + [(1.008, charge, 0.247, 0.066) for charge in (0.02, 0.03, 0.03)]:
        system.addParticle(mass), pairs.addParticle(*rest)
    bonds.addBond(0, 1, 0.142, 2.6e5), system.addConstraint(1, 2, 0.097)
    angles.addAngle(0, 1, 2, 1.89, 400.0)
    for h, other in ((3, 4), (4, 5), (5, 3)):
        system.addConstraint(0, h, 0.109), bonds.addBond(h, other, 0.18, 4500.0)
        angles.addAngle(h, 0, 1, 1.92, 420.0), angles.addAngle(h, 0, other, 1.9, 300.0)
        twists.addTorsion(h, 0, 1, 2, 3, 0.0, 0.7)
    pairs.createExceptionsFromBonds([(0, 1), (1, 2), (0, 3), (0, 4), (0, 5)], 0.8333, 0.5)
    for force in (pairs, bonds, angles, twists):
        system.addForce(force)
    methyl = [[-0.36, 1.03 * np.cos(x), 1.03 * np.sin(x)] for x in np.radians([60, 180, 300])]
    return {"topology": system, "coordinates": [[0, 0, 0], [1.42, 0, 0], [1.73, 0.92, 0], *methyl]}


@pytest.fixture(params=FORCE_FIELDS)
def keys(request, tmp_path):
    write_peptide(file := tmp_path / "peptide.pdb")
    return {"topology": system_of(request.param), "coordinates": str(file)}


def script(device, *name, **keys):
    simulation = hoomd.Simulation(device, seed=1)
    simulation.operations.tuners[0].grid = 16
    found = hoomd_h4d.preset.create_state(simulation, *name, temperature=300.0, **keys)
    thermostat = md.methods.thermostats.Bussi(found.kT, 100 * found.units.time)
    simulation.operations.integrator = md.Integrator(
        found.units.time,
        integrate_rotational_dof=True,
        forces=found.forces,
        constraints=found.constraints,
        methods=[md.methods.ConstantVolume(found.filter, thermostat)],
        rigid=found.rigid,
    )
    return simulation, found


def case_of(keys, **model):
    return build_case({"temperature": 300.0, "system": keys, "model": model})


def test_a_scripts_peptide_has_the_energy_and_the_forces_of_openmm(device, keys):
    model = {"accuracy": 1e-7, "tail": False}
    (simulation, found), case = script(device, **keys, **model), case_of(keys, **model)
    simulation.run(10)
    layout, contents, start = layout_of(case.model), Contents.of(simulation), start_state(case)
    centres = np.unique(contents.owners())
    state = layout.read(contents, centres, start.kind, layout.inertia)
    [molecule], position = case.model.molecules.values(), state.position.copy()
    position[: len(molecule)] = molecule.whole(state.box, position[: len(molecule)])
    assert np.abs(position - state.position).max() > EDGE / 2
    energies, expected = reference(case.model, replace(state, position=position), keys["topology"])

    forces = np.zeros((len(contents), 3))
    np.add.at(forces, contents.owners(), sum(force.forces for force in found.forces))
    assert np.linalg.norm(forces[centres] - expected) < 1e-4 * np.linalg.norm(expected)
    assert total_energy(simulation) == pytest.approx(sum(energies.values()), abs=2e-3)
    ends = position[molecule.terms.constraints]
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    assert len(lengths) == 25 and lengths == pytest.approx(molecule.terms.lengths, rel=1e-4)


def test_a_case_has_the_same_terms_on_both_engines(device, keys):
    case = case_of(keys, accuracy=1e-6, tail=True)
    state, dynamics = start_state(case), default_dynamics(case.model, case.kT, None)
    builtin = BuiltinEngine(case.model, dynamics, state.box)
    engine = HoomdEngine(case.model, dynamics, state.box, device=device)
    state = engine.advance(builtin.relax(state, 1), 3, 1)
    expected = astuple(builtin.energies(state))
    assert astuple(engine.energies(state)) == pytest.approx(expected, abs=2e-3)
    assert engine.energies(state).tail == pytest.approx(expected[1], rel=1e-6)


def test_water_comes_and_goes_beside_a_peptide_that_moves(device, keys):
    simulation, found = script(device, **keys)
    flight = Flight(steps=40)
    exchange = hoomd_h4d.update.Exchange(1, found.species["water"], found.kT, 5.0, flight)
    simulation.operations.updaters.append(exchange)
    simulation.run(6)
    assert exchange.flown_by == "builtin" and exchange.N > WATERS
    exchange.sample(trials=4)
    simulation.run(2)


@pytest.mark.parametrize("beside", ["bonded", "fixed"])
def test_partial_charges_leave_a_salt_its_default_flight(device, beside):
    """The first is next to nothing, as that of phenylalanine's alpha carbon is in Amber."""
    charges = {"C0": -0.002, "C1": 0.05, "C2": -0.048}
    core = {"mass": 12.0, "sigma": 3.4, "epsilon": 0.1}
    types = {name: core | {"charge": charge} for name, charge in charges.items()}
    keys = {"types": types, "counts": {"water": 2, "salt": 1, "solute": 1}, "box": [24.0] * 3}
    solute = {"sites": [*charges], "bonds": {"link": [[0, 1], [1, 2]]}}
    keys |= {"bonds": {"link": {"k": 1.0, "r0": 1.5}}, "species": {"solute": solute}}
    simulation, found = script(device, "spce-nacl", **keys)
    if beside == "fixed":
        snapshot = simulation.state.get_snapshot()
        snapshot.bonds.N = snapshot.pairs.N = 0
        simulation.state.set_snapshot(snapshot)
        moving = hoomd.filter.SetDifference(found.filter, hoomd.filter.Type([*charges]))
        simulation.operations.integrator.methods = [md.methods.Langevin(moving, found.kT)]
    exchange = hoomd_h4d.update.Exchange(1, found.species["salt"], found.kT, 0.0)
    simulation.operations.updaters.append(exchange)
    simulation.run(0)
    assert exchange._session.plan.protocols[0].flight.steps == 8000  # as in plain brine


def test_a_solute_keeps_its_cmap_and_the_virial_of_that(device, tmp_path):
    """Each trial renumbers the particles."""
    keys = {"species": {"chain": charmm_files(tmp_path)}, "box": [30.0] * 3}
    simulation, found = script(device, "tip3p", counts={"water": 2, "chain": 1}, **keys)
    [maps] = (force for force in found.forces if isinstance(force, md.force.Custom))
    for name, beta_mu in (("chain", 0.0), ("water", -40.0)):
        exchange = hoomd_h4d.update.Exchange(
            1, found.species[name], found.kT, beta_mu, Flight(steps=0)
        )
        simulation.operations.updaters.append(exchange)
    run_until(simulation, lambda: exchange.N == 0 and simulation.state.N_particles > 8)
    simulation.operations.updaters.clear()
    simulation.always_compute_pressure, energies = True, []
    snapshot = simulation.state.get_snapshot()
    position = snapshot.particles.position.copy()
    for stretch in (1.0, 1 + 1e-6):
        snapshot.configuration.box = [30 * stretch, 30, 30, 0, 0, 0]
        snapshot.particles.position[:] = position * [stretch, 1, 1]
        simulation.state.set_snapshot(snapshot)
        simulation.run(0)
        energies.append(maps.energies)
    virial = maps.virials[:, 0].sum()
    assert np.count_nonzero(energies[0]) == len(position) // 8 > 1
    assert virial == pytest.approx((energies[0] - energies[1]).sum() / 1e-6, rel=1e-3) != 0


def test_a_solute_comes_into_a_box_that_has_none(device):
    """In an empty box a molecule has only its inner energy, so the work is that of an ideal gas."""
    keys = {"species": {"methanol": methanol()}, "counts": {"methanol": 0}, "box": [24.0] * 3}
    simulation, found = script(device, "tip3p", accuracy=1e-6, tail=False, **keys)
    solute, flight = found.species["methanol"], Flight(steps=100, dt=found.units.time / 2)
    exchange = hoomd_h4d.update.Exchange(1, solute, found.kT, 0.0, flight)
    simulation.operations.updaters.append(exchange)
    run_until(simulation, lambda: exchange.N == 1)
    assert exchange.beta_work == pytest.approx(-3 * np.log(24.0), abs=0.1)
    assert exchange.flown_by == "builtin" and simulation.state.N_constraints == 4
    [molecule] = exchange._session.plan.model.molecules.values()
    assert molecule.neighbours == [[1, 3, 4, 5], [0, 2], [1], [0], [0], [0]]
    exchange.beta_mu = -40.0
    run_until(simulation, lambda: exchange.N == 0)
    assert simulation.state.N_constraints == simulation.state.N_bonds == 0
