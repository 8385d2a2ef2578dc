"""Flights on tables. A unit that feels nothing does no work only if they hold every force."""

import contextlib
import warnings

import numpy as np
import pytest
from hoomd_support import (
    ALL,
    RICH,
    SALT,
    electrolyte,
    filled,
    hoomd,
    lennard_jones,
    md,
    open_to,
    run_until,
    screened_pppm,
    simulation_of,
    snapshot_of,
    tabulated,
    total_energy,
)

import hoomd_h4d
from hoomd_h4d import Flight, Species
from hoomd_h4d.component.engine import topologies

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*step at its cutoff"),
    pytest.mark.usefixtures("auto_offloads"),
]

GHOST = Species("ghost", masses={"ghost": 1.0}, charges={"ghost": 0.0})
EDGE, BEADS = 9.0, 6
ANGLE, TWIST, LENGTH = (np.linspace(*ends, 400) for ends in ((0, np.pi), (-np.pi, np.pi), (0.5, 2)))


def chain(device, forces, floppy=False):
    """A strained, twisted and charged chain, on tags above those of a ghost."""
    snapshot = snapshot_of(["ghost", *["a", "b"] * (BEADS // 2)], EDGE)
    k = np.arange(BEADS)
    particles = snapshot.particles
    particles.position[1:] = np.c_[0.55 * np.cos(1.9 * k), 0.55 * np.sin(1.9 * k), 0.52 * k + 1.5]
    particles.position[:] = (particles.position + EDGE / 2) % EDGE - EDGE / 2
    particles.charge[1:] = [3.0, -1.0, -2.0, 3.0, -1.0, -2.0]
    particles.body[2:5] = -2 if floppy else -1
    sizes = {"bonds": 2, "angles": 3, "dihedrals": 4, "impropers": 4, "pairs": 4}
    for name, size in sizes.items():
        groups, rows = getattr(snapshot, name), 1 + k[: BEADS + 1 - size, None] + np.arange(size)
        groups.N, groups.types = len(rows), ["one", "other"]
        groups.typeid[:] = k[: len(rows)] % 2
        groups.group[:] = rows[:, [0, -1]] if name == "pairs" else rows
    for force in (force for force in forces if isinstance(force, md.pair.Pair)):
        force.r_cut[[("ghost", name) for name in particles.types]] = 0.0
    return simulation_of(device, snapshot, forces, md.methods.Langevin(ALL, 1.0), dt=1e-7)


def ghost_work(simulation, engine, flown_by=None):
    """The work of a flight in which the potential energy changes by many kT."""
    flight = Flight(steps=150, dt=0.001, frozen=False)
    exchange = open_to(simulation, 1e3, GHOST, flight=flight, engine=engine)
    simulation.run(0)
    before = total_energy(simulation)
    run_until(simulation, lambda: exchange.insert_moves[0], most=40)
    assert abs(total_energy(simulation) - before) > 3
    assert exchange.flown_by == (flown_by or engine)
    return exchange.beta_work + np.log(EDGE**3 / 2)


def two_types(force, other, **params):
    force.params["one"], force.params["other"] = params, params | other
    return force


def special(force, **params):
    force.r_cut.default = 4.4
    return filled(force, **params)


BONDED = {
    "harmonic bond": lambda: two_types(md.bond.Harmonic(), {"r0": 1.3}, k=300.0, r0=0.7),
    "fene": lambda: filled(md.bond.FENEWCA(), k=60.0, r0=1.3, epsilon=1.0, sigma=0.8, delta=0.0),
    "tether": lambda: filled(md.bond.Tether(), k_b=30.0, l_min=0.2, l_c1=0.4, l_c0=0.6, l_max=1.4),
    "bond table": lambda: tabulated(
        md.bond.Table(400),
        ["one", "other"],
        r_min=0.5,
        r_max=2.0,
        U=80 * (LENGTH - 1.4) ** 2,
        F=160 * (1.4 - LENGTH),
    ),
    "harmonic angle": lambda: two_types(md.angle.Harmonic(), {"t0": 1.0}, k=40.0, t0=2.6),
    "cosine angle": lambda: filled(md.angle.CosineSquared(), k=40.0, t0=3.0),
    "angle table": lambda: tabulated(
        md.angle.Table(400), ["one", "other"], U=20 * np.cos(ANGLE), tau=20 * np.sin(ANGLE)
    ),
    "dihedral": lambda: filled(md.dihedral.Periodic(), k=60.0, d=1, n=2, phi0=0.4),
    "opls": lambda: filled(md.dihedral.OPLS(), k1=30.0, k2=-5.0, k3=3.0, k4=1.0),
    "improper": lambda: filled(md.improper.Harmonic(), k=15.0, chi0=0.2),
    "special lj": lambda: special(md.special_pair.LJ(), epsilon=2.0, sigma=1.8),
    "special coulomb": lambda: special(md.special_pair.Coulomb(), alpha=10.0),
}


@pytest.mark.parametrize("name", BONDED)
def test_the_builtin_engine_flies_a_bonded_force(device, name):
    assert ghost_work(chain(device, [BONDED[name]()]), "builtin") == pytest.approx(0, abs=0.1)


def cell(*exclusions):
    return md.nlist.Cell(0.3, exclusions=exclusions)


def repulsion(*exclusions):
    return filled(md.pair.Gaussian(cell(*exclusions), 3.0), epsilon=30.0, sigma=1.0)


def pppm(*exclusions):
    make = hoomd_h4d.long_range.make_pppm_coulomb_forces
    return make(cell(*exclusions), (32, 32, 32), 6, 3.0, kappa=1.0)


EXCLUDING = {
    "none": lambda: [repulsion()],
    "bond and angle": lambda: [repulsion("bond", "angle")],
    "dihedral and special pair": lambda: [repulsion("dihedral", "special_pair")],
    "1-3": lambda: [repulsion("1-3")],
    "1-4": lambda: [repulsion("bond", "1-4")],
    "floppy body": lambda: [repulsion("body")],
    "mesh": lambda: [repulsion("bond"), *pppm("bond")],
    "lists that differ": lambda: [repulsion("bond"), *pppm("angle")],
}


@pytest.mark.parametrize("name", EXCLUDING)
def test_the_builtin_engine_excludes_what_the_lists_do(device, name):
    simulation = chain(device, EXCLUDING[name](), floppy=name == "floppy body")
    assert ghost_work(simulation, "builtin") == pytest.approx(0, abs=0.1)


def test_an_exclusion_that_was_missed_would_be_caught(device, monkeypatch):
    monkeypatch.setattr(topologies, "_EXCLUDED_ENDS", {})
    assert abs(ghost_work(chain(device, [repulsion("bond")]), "builtin")) > 1


PAIRS = {
    "xplor": lambda: [filled(md.pair.LJ(cell(), 2.5, 1.0, "xplor"), epsilon=1.0, sigma=1.2)],
    "shifted core": lambda: [
        filled(md.pair.ExpandedLJ(cell(), 3), epsilon=1, sigma=0.7, delta=0.45)
    ],
    "dpd": lambda: [filled(md.pair.DPD(cell(), 1.0, 2.0), A=50.0, gamma=1e-9)],
    "several": lambda: [repulsion(), filled(md.pair.Morse(cell(), 2.0), D0=3, alpha=2, r0=1.5)],
    "reaction field": lambda: [
        repulsion(),
        filled(
            md.pair.ReactionField(cell(), 4.0, mode="shift"), epsilon=3, eps_rf=5, use_charge=True
        ),
    ],
    "screened charges": lambda: [
        repulsion(),
        filled(md.pair.Ewald(cell(), 4.0), kappa=0.4, alpha=0.5),
    ],
}


@pytest.mark.parametrize("engine", ["builtin", "hoomd"])
@pytest.mark.parametrize("name", PAIRS)
def test_both_engines_fly_on_tables(device, name, engine):
    forces = PAIRS[name]()
    simulation = chain(device, forces)
    for force in forces:  # a force that acts on no flyer would need no table in HOOMD-blue
        force.r_cut["ghost", "ghost"] = 0.5
    assert ghost_work(simulation, engine) == pytest.approx(0, abs=0.2)


def ellipsoids(strength):
    force = md.pair.aniso.GayBerne(cell(), 3.0, mode="shift")
    return filled(force, epsilon=strength, lperp=0.62, lpar=0.62)


@pytest.mark.parametrize(("strength", "flown_by"), [(1e-4, "builtin"), (0.3, "hoomd")])
def test_an_anisotropic_force_is_flown_only_if_it_matters(device, strength, flown_by):
    simulation = chain(device, [repulsion(), ellipsoids(strength)])
    warned = pytest.warns(RuntimeWarning, match="not offloaded.*GayBerne.*150 steps")
    with warned if flown_by == "hoomd" else contextlib.nullcontext():
        assert ghost_work(simulation, "auto", flown_by) == pytest.approx(0, abs=0.2)


def test_hoomd_flies_a_many_body_force_beside_a_pair_force(device):
    crowding = filled(md.many_body.SquareDensity(cell(), 2.0), A=0.0, B=4.0)
    crowding.r_cut[[("ghost", name) for name in ("ghost", "a", "b")]] = 1e-6
    simulation = chain(device, [crowding, repulsion()])
    assert ghost_work(simulation, "hoomd") == pytest.approx(0, abs=0.2)


def test_a_tilted_box_is_offloaded(device):
    simulation = electrolyte(device, box=[6, 6, 6, 0.4, 0, 0])
    exchange = open_to(simulation, -10.0, engine="auto")
    simulation.run(2)
    assert exchange.flown_by == "builtin"


def test_screened_pppm_says_once_why_it_is_not_offloaded(device):
    simulation = electrolyte(device, forces=screened_pppm())
    exchange = open_to(simulation, -10.0, engine="auto")
    with pytest.warns(RuntimeWarning, match="not offloaded.*screened"):
        simulation.run(2)
    exchange.flight = Flight(steps=10, dt=0.001)
    with warnings.catch_warnings(action="error"):
        simulation.run(2)


def default_flight(device, n, forces, edge=6.5):
    simulation = simulation_of(device, snapshot_of(["A"] * n, edge), forces)
    exchange = open_to(simulation, RICH, Species("A"), flight=None, engine="auto")
    simulation.run(0)
    return simulation, lambda: simulation and exchange._session.plan.protocols[0].flight


def test_a_table_of_lennard_jones_gets_the_default_flight_of_lennard_jones(device):
    r = np.linspace(0.6, 2.9, 800, endpoint=False)
    table = md.pair.Table(cell(), 2.9)
    tabulated(table, ("A", "A"), r_min=0.6, U=4 * (r**-12 - r**-6), F=24 * (2 * r**-13 - r**-7))
    found, expected = (
        default_flight(device, 125, [f])[1]() for f in (table, lennard_jones(cell()))
    )
    assert found.steps == expected.steps > 0
    for name in ("dt", "w_max", "region"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name), rel=0.03)


def test_a_steep_core_gets_a_shorter_step(device):
    steep = filled(md.pair.Mie(cell(), 1.5, mode="shift"), epsilon=1, sigma=1, n=50, m=49)
    found, gentle = (default_flight(device, 125, [f])[1]() for f in (steep, lennard_jones(cell())))
    assert found.dt < 0.5 * gentle.dt and found.steps > gentle.steps


def test_a_dilute_box_has_no_flight_until_it_fills(device):
    simulation, flight = default_flight(device, 1, [lennard_jones(cell())], edge=4.7)
    assert flight().steps == 0
    run_until(simulation, lambda: flight().steps)
    assert 0.15 < simulation.state.N_particles / 4.7**3 < 0.45


def test_salt_in_a_solvent_flies_however_dilute_it_is(device):
    simulation = electrolyte(device, pairs=1, solvent=100)
    exchange = hoomd_h4d.update.Exchange(hoomd.trigger.Periodic(1), SALT, 1.0, -10.0)
    simulation.operations.updaters.append(exchange)
    simulation.run(0)
    assert exchange._session.plan.protocols[0].flight.steps > 0
