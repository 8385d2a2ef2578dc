"""A script's system on the built-in engine: the same energies as HOOMD-blue's, or a refusal."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hoomd_support import (
    SALT,
    bussi,
    electrolyte,
    electrolyte_forces,
    filled,
    hoomd,
    lennard_jones,
    md,
    screened_pppm,
    simulation_of,
    snapshot_of,
    tabulated,
)
from molecule_support import box_of, butane, chain_forces, frame_of, runs, stirred, zigzag
from test_hoomd_pores import charged_pore
from test_hoomd_rigid import WATER, molecules

import hoomd_h4d
from hoomd_h4d import Species
from hoomd_h4d.component.engine.energies import SampledEnergy
from hoomd_h4d.component.engine.handover import builtin_engine
from hoomd_h4d.component.engine.inner_energy import with_molecules
from hoomd_h4d.component.engine.nearest_model import nearest_model
from hoomd_h4d.component.engine.private import Blueprint
from hoomd_h4d.component.engine.sampler import Barostat, Bath
from hoomd_h4d.component.forces.description import describe
from hoomd_h4d.component.snapshot.census import CensusTaker
from hoomd_h4d.component.snapshot.contents import Contents
from hoomd_h4d.system import Inertia, InputError

A = Species("A", masses={"A": 1.0}, charges={"A": 0.0})
BUTANE = Species("butane", sites=["end", "mid", "mid", "end"])
POLAR = Species("chain", sites=["bead"] * 4)
ISOTROPIC = Barostat((0.5,) * 3 + (0.0,) * 3, 1.0)


def handed_over(simulation, species=A, barostat=None, error=lambda state: 0.0):
    """The engine, the script's state, and HOOMD-blue's energy of a state."""
    simulation.run(0)
    integrator, contents = simulation.operations.integrator, Contents.of(simulation)
    census = CensusTaker(integrator, contents.types, True).census(contents, [species], {})
    state, origin, forces = census.state, census.origin, describe(integrator, contents.types)
    blueprint = Blueprint(simulation.device, census.layout, forces, state.box)
    model = with_molecules(nearest_model(blueprint, census), blueprint, census, [species])
    bath = Bath(kT=1.0, dt=integrator.dt, damping=0.5, barostat=barostat)
    energy = partial(SampledEnergy(blueprint), origin=origin)
    given = lambda state: energy(state) + error(state)  # noqa: E731
    return builtin_engine(blueprint, bath, model, state, origin, given, 1), state, energy


def fluid(device, *forces, names="A" * 60, **settings):
    return simulation_of(device, snapshot_of(list(names), 5.2, ["A", "B"]), forces, **settings)


def cell(*exclusions):
    return md.nlist.Cell(0.3, exclusions)


def mixed_cutoffs():
    force = lennard_jones(cell(), mode="none", tail_correction=True)
    force.r_cut["A", "B"] = 2.2
    return force


def table():
    r = np.linspace(0.7, 2.2, 300, endpoint=False)
    keys = [("A", "A"), ("A", "B"), ("B", "B")]
    return tabulated(md.pair.Table(cell(), 2.2), keys, r_min=0.7, U=0 * r, F=48 / r**13 - 9 / r**7)


def reaction_field(device):
    field = filled(md.pair.ReactionField(cell(), 2.2), epsilon=1.0, eps_rf=40.0, use_charge=True)
    return electrolyte(device, forces=[lennard_jones(cell()), field])


def wolf(kappa, *exclusions):
    return filled(hoomd_h4d.pair.Wolf(cell(*exclusions), 2.2), kappa=kappa)


def polyelectrolyte(device, coulomb=None):
    """Chains whose tags lie among those of a salt, and which wrap round the box."""
    groups = {"bonds": runs(5, 2), "angles": runs(5, 3), "dihedrals": runs(5, 4)}
    chain = frame_of(["bead"] * 5, zigzag(5), [1.0, -1.0, 0.0, 0.5, -0.5], **groups)
    ions = [frame_of([n], np.zeros((1, 3)), [q]) for n, q in (("cation", 2.0), ("anion", -2.0))]
    lists = cell("bond", "angle")
    pppm = hoomd_h4d.long_range.make_pppm_coulomb_forces(lists, (24,) * 3, 6, 3.0, kappa=1.0)
    snapshot = box_of([chain] * 4 + ions * 2, 9.0, shuffle=1)
    return stirred(device, snapshot, [lennard_jones(lists), *(coulomb or pppm), *chain_forces()])


def butanes(device, count):
    forces = [lennard_jones(cell("bond", "angle")), *chain_forces()]
    return stirred(device, box_of([butane()] * count, 8.0, kinds=[butane()]), forces)


def host(device):
    moving = bussi(hoomd.filter.Type(["A"]))
    return fluid(device, lennard_jones(cell()), names="AB" * 20, method=moving)


def polar_chains(device):
    chain = frame_of(["bead"] * 4, zigzag(4), [1.0, -1.5, 2.0, -1.5], bonds=runs(4, 2))
    field = md.pair.ReactionField(cell("bond"), 2.2)
    forces = [lennard_jones(cell("bond")), filled(field, epsilon=1.0, eps_rf=0.0, use_charge=True)]
    return stirred(device, box_of([chain] * 8, 8.0), [*forces, chain_forces()[0]])


SYSTEMS = {
    "an unshifted force": lambda d: (fluid(d, lennard_jones(cell(), mode="none")), A, ISOTROPIC),
    "a tail": lambda d: (fluid(d, mixed_cutoffs(), names="AB" * 30), A, ISOTROPIC),
    "a table": lambda d: (fluid(d, table()), A, ISOTROPIC),
    "a soft force": lambda d: (fluid(d, filled(md.pair.DPDConservative(cell(), 1.5), A=25)), A),
    "an absent kind": lambda d: (fluid(d, table(), names="B" * 125), A),
    "an empty box": lambda d: (fluid(d, lennard_jones(cell()), names=""), A),
    "a host": lambda d: (host(d), A),
    "PPPM": lambda d: (electrolyte(d, forces=electrolyte_forces(24)), SALT, ISOTROPIC),
    "a reaction field": lambda d: (reaction_field(d), SALT, ISOTROPIC),
    "rigid bodies": lambda d: (molecules(d), WATER),
    "a charged pore": lambda d: (charged_pore(d), SALT),
    "a polyelectrolyte": lambda d: (polyelectrolyte(d), SALT, ISOTROPIC),
    "Wolf's sum": lambda d: (polyelectrolyte(d, [wolf(1.0, "bond")]), SALT, ISOTROPIC),
    "charges that differ within a type": lambda d: (polar_chains(d), POLAR, ISOTROPIC),
    "flexible molecules": lambda d: (butanes(d, 8), BUTANE, ISOTROPIC),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_energies_along_its_own_md_are_those_of_hoomd(device, name):
    engine, state, energy = handed_over(*SYSTEMS[name](device))
    start = state.thermalized(Inertia.of(engine.bodies), 1.0, np.random.default_rng(1))
    states = [engine.advance(start, steps, 2) for steps in (0, 100, 300, 600)]
    assert all(np.array_equal(each.tag, state.tag) for each in states)
    offsets = [engine.energy(each) - energy(each) for each in states]
    assert np.ptp(offsets) < (0.1 if engine.model.charged and engine.model.ewald else 0.01)
    assert len(state) == 0 or np.ptp([energy(each) for each in states]) > 0.3


@pytest.mark.parametrize(
    ("changes", "coupling"),
    [
        ({"couple": "xy"}, "semi-isotropic"),
        ({"box_dof": (False, False, True, False, False, False), "S": (9, 9, 0.5, 0, 0, 0)}, "z"),
    ],
)
def test_a_barostat_keeps_its_coupling(device, changes, coupling):
    simulation = fluid(device, lennard_jones(cell(), r_cut=1.5))
    dynamics = handed_over(simulation, A, replace(ISOTROPIC, **changes))[0].dynamics
    assert (dynamics.pressure, dynamics.pressure_coupling) == (0.5, coupling)


def test_an_ideal_gas_of_closed_dimers_has_its_volume_and_its_bonds(device):
    """<V> = (N + 1) kT / P and <r^2> = 3 kT / k."""
    dimer = frame_of(["bead"] * 2, zigzag(2), bonds=[[0, 1]])
    bonds = filled(md.bond.Harmonic(), k=12.0, r0=0.0)
    simulation = stirred(device, box_of([dimer] * 3, 10.0, ["A"] * 2), [bonds], dt=0.02)
    engine, state, _ = handed_over(simulation, A, replace(ISOTROPIC, S=(0.006,) * 3 + (0,) * 3))
    samples = []
    for seed in range(600):
        state = engine.advance(state, 1200, seed)
        arms = state.box.reduce(state.position[1:6:2] - state.position[0:6:2])
        samples.append((state.box.volume / 1000, 4 * np.mean(arms**2) * 3))
    means = np.reshape(samples, (20, -1, 2)).mean(axis=1)
    errors = means.std(axis=0, ddof=1) / np.sqrt(20)
    assert (errors < 0.04).all() and (np.abs(means.mean(axis=0) - 1) < 4 * errors).all()


@pytest.mark.parametrize(
    ("error", "change"),
    [
        (lambda state: 0.1 * np.sin(9 * state.position / state.box.lx * 5.2).sum(), "some MD"),
        (lambda state: 0.1 * np.isclose(state.box.lx, 1.003 * 5.2), "an expansion"),
        (lambda state: 0.03 * len(state), "adding 1 A"),
    ],
)
def test_an_energy_that_differs_is_refused(device, error, change):
    with pytest.raises(InputError, match=f"{change} changes its energy by .* HOOMD-blue's by"):
        handed_over(fluid(device, lennard_jones(cell())), A, ISOTROPIC, error)


def test_nothing_can_land_in_a_core_that_hides_a_singularity(device):
    forces = [buckingham(2e4), *electrolyte_forces(24)[1:]]
    engine, state, _ = handed_over(electrolyte(device, forces=forces), SALT)
    ions = state.select(np.array([0, 1]))
    for r in (1e-4, 1e-2, 0.2):
        assert engine.energy(replace(ions, position=np.array([[0, 0, 0], [r, 0, 0]]))) > 1e4


def constrained(device):
    dimer = frame_of(["bead"] * 2, zigzag(2), constraints=[[0, 1]])
    constraints = [md.constrain.Distance()]
    return stirred(device, box_of([dimer], 8.0, ["A"]), [], constraints=constraints)


def floppy(device):
    dimer = frame_of(["bead"] * 2, zigzag(2), [1.0, -1.0], bonds=[[0, 1]])
    snapshot = box_of([dimer], 8.0, ["A"])
    snapshot.particles.body[:2] = -2
    pppm = hoomd_h4d.long_range.make_pppm_coulomb_forces(cell("body"), (16,) * 3, 5, 3.0, kappa=1.0)
    return stirred(device, snapshot, [*pppm, chain_forces()[0]])


def buckingham(height):
    return filled(md.pair.Buckingham(cell(), 2.2), A=height, rho=0.15, C=1.0)


FIELD = {"A": 1.0, "i": 0, "w": 0.1, "p": 1}
OBSTACLES = {
    "external field": lambda d: (fluid(d, filled(md.external.field.Periodic(), **FIELD)), A),
    "stretch the distance constraints": lambda d: (constrained(d), A, ISOTROPIC),
    "Wolf's kappa": lambda d: (electrolyte(d, forces=[lennard_jones(cell()), wolf(0.2)]), SALT),
    "floppy body": lambda d: (floppy(d), A),
    "screened": lambda d: (electrolyte(d, forces=[lennard_jones(cell()), *screened_pppm()]), SALT),
    "box's shape": lambda d: (fluid(d), A, replace(ISOTROPIC, couple="none")),
    "falls without bound": lambda d: (fluid(d, buckingham(2000.0)), A),
}


@pytest.mark.parametrize("reason", OBSTACLES)
def test_what_the_engine_has_no_term_for_is_refused_with_the_reason(device, reason):
    with pytest.raises(InputError, match=f"cannot run this system, because .*{reason}"):
        handed_over(*OBSTACLES[reason](device))
