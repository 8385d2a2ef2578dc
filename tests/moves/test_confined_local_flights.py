"""Local flights in slit pores and hosts: their forces, their works, and the defaults."""

from dataclasses import replace

import numpy as np
import pytest
import systems
from pores import SIDE, WIDTH, document, pore_model
from sampling import SIGMAS, run_chain
from systems import make_engine

from hoomd_h4d import Flight
from hoomd_h4d.case.case import build_case
from hoomd_h4d.estimators.bennett import bennett_of_trials
from hoomd_h4d.moves.interface import Switch
from hoomd_h4d.moves.path import insertion_path
from hoomd_h4d.moves.region import Region, distance_to_nearest
from hoomd_h4d.moves.within import Sphere
from hoomd_h4d.protocol.choice import Circumstances, default_protocol
from hoomd_h4d.protocol.defaults import complete_protocol
from hoomd_h4d.system import Box, Inertia, State, Unit
from hoomd_h4d.system.state import random_orientations

WATER = Unit("water", (0,))
DIPOLES = {
    "dielectric": 0.125,
    "accuracy": 1e-3,
    "types": {
        "O": {"mass": 1.0, "charge": -0.8, "sigma": 1.0, "epsilon": 1.0},
        "H": {"mass": 0.3, "charge": 0.4},
    },
    "species": {"water": {"sites": ["O", "H", "H"], "positions": systems.BENT.tolist()}},
}
LOCAL = {"region": 1.2, "all_pairs": True, "coulomb_cutoff": 0.8, "far_cutoff": 3.5}


def pore(surface_charge=(0.08, -0.08)):
    """The model, its empty state, and the part of the box that molecules can be in."""
    model, inside = pore_model(DIPOLES, surface_charge=[*surface_charge]), Box(SIDE, SIDE, WIDTH)
    return model, State.at_rest(model.padded(inside), np.zeros(0), np.zeros((0, 3))), inside


def host(cells=2, spacing=2.5):
    """Rock salt, whose two kinds of ion stand still."""
    model = systems.polar(accuracy=1e-3, coulomb_constant=4.0)
    bodies = (model.bodies[0], *(replace(body, fixed=True) for body in model.bodies[1:]))
    grid, box = np.indices((cells,) * 3).reshape(3, -1).T, Box(*[cells * spacing] * 3)
    state = State.at_rest(box, 1 + grid.sum(axis=1) % 2, grid * spacing)
    return replace(model, bodies=bodies), state, box


def with_molecules(state, inside, count, rng):
    position = (rng.random((count, 3)) - 0.5) * inside.lengths
    turned = random_orientations(count, rng)
    return state.extended(State.at_rest(state.box, np.zeros(count, int), position, turned))


@pytest.mark.parametrize(
    ("system", "held"),
    [(pore, {"tether": 0.3}), (host, {"tether": 0.45}), (host, {"frozen": True})],
    ids=["pore", "host", "aimed"],
)
def test_a_second_dipole_has_the_beta_mu_of_its_integral(system, held):
    """The integrals are over the model's whole energy, which no local flight uses."""
    (model, empty, inside), rng = system(), np.random.default_rng(3)
    engine = make_engine(model, empty, dt=0.01, damping=1.0)
    pairs = [with_molecules(empty, inside, 2, rng) for _ in range(1500)]
    ones = [pair.without(np.array([len(pair) - 1])) for pair in pairs]
    energies = np.array([[engine.energy(state) for state in each] for each in (ones, pairs)])
    factors = np.exp(energies[0].min() - energies)
    one, two = factors.mean(axis=1)
    exact = np.log(2 / inside.volume * one / two)
    error = np.std(factors[0] / one - factors[1] / two) / np.sqrt(len(pairs))

    flight = Flight(steps=30, dt=0.01, w_max=1.0, **LOCAL, **held)
    protocol = complete_protocol(model, WATER, 1.0, flight, None)
    start = ones[energies[0].argmin()]
    found = bennett_of_trials(t for t, _ in run_chain(engine, start, [protocol], {}, 700, 40))
    allowed = SIGMAS * np.hypot(found.error, error)
    assert abs(found.value - exact) < allowed < abs(exact - np.log(2 / inside.volume))


@pytest.mark.parametrize("system", [pore, lambda: host(4, 2.0)], ids=["pore", "host"])
def test_a_local_change_of_energy_is_that_of_the_whole_box(system):
    (model, empty, inside), rng = system(), np.random.default_rng(1)
    engine = make_engine(model, empty)
    larger = engine.relax(with_molecules(empty, replace(inside, lz=3.0), 60, rng), 1)
    last, centres = np.array([len(larger) - 1]), larger.position[-1:]
    moving = distance_to_nearest(larger.box, larger.position, centres) < 1.6
    shaken = (moving & ~model.fixed[larger.kind])[:, None] * rng.normal(0, 0.03, (len(larger), 3))
    smaller = replace(larger, position=larger.position + shaken).without(last)
    found = engine.energy_change((smaller, moving[:-1]), (larger, moving), centres)
    assert found == pytest.approx(engine.energy(larger) - engine.energy(smaller), abs=1e-8)


def test_charged_walls_fade_like_any_other_charges():
    model, empty, _ = pore(sheets := (0.05, -0.12))
    model = replace(model, walls=replace(model.walls, epsilon=0 * model.walls.epsilon))
    centre, turned = np.array([[1.0, -2.0, 0.9]]), random_orientations(1, np.random.default_rng(0))
    state = State.at_rest(empty.box, np.zeros(1, int), np.array([[1.2, -2.3, 1.2]]), turned)
    flight = Flight(steps=1, dt=0.01, w_max=1.0, tether=0.3, **LOCAL | {"far_cutoff": 7.0})
    region, path = Region(1.2, 0.1, 1.0, 0.3, centre), insertion_path(flight, 1)
    switch = Switch(np.array([0]), path, Inertia.of(model.bodies), flight, np.ones(1, bool), region)
    _, [found] = make_engine(model, state).flight_system(state, switch).forces(path, 1)

    step, arms = 0.05, state.sites(model.bodies)[2] - centre
    plane, forces = step * (np.indices((281, 281)).reshape(2, -1).T - 140), np.zeros((3, 3))
    for density, z in zip(sheets, (-WIDTH / 2, WIDTH / 2), strict=True):
        points = np.c_[plane, np.full(len(plane), z - centre[0, 2])]
        x = np.clip((np.linalg.norm(points, axis=1) - 2.0) / (7.0 - 2.0), 0, 1)
        d, charges = arms[:, None] - points, density * step**2 * (1 - 3 * x**2 + 2 * x**3)
        field = np.einsum("j,ijc->ic", charges, d / np.linalg.norm(d, axis=2, keepdims=True) ** 3)
        forces += model.coulomb_constant * model.site_charges(0)[:, None] * field
    torque = np.cross(arms + centre - state.position, forces).sum(axis=0)
    assert np.linalg.norm(found) == pytest.approx(np.linalg.norm(torque), rel=0.02)


def default_flight(model, start, unit=WATER, within=None, builtin_flies=True):
    liquid = {"gas": False, "alone": False, "bond_stiffness": 0.0}
    run = Circumstances(
        role="open", leaping=False, start=start, builtin_flies=builtin_flies, **liquid
    )
    return default_protocol(model, unit, 1.0, Flight(), None, within, run).flight


@pytest.mark.parametrize(
    ("system", "options", "all_pairs", "frozen"),
    [
        (pore, {}, True, False),
        (pore, {"within": Sphere(1.5)}, True, True),
        (pore, {"builtin_flies": False}, False, True),
        (lambda: host(4, 2.0), {}, True, False),
        (lambda: host(6, 1.4), {}, True, True),
        (lambda: host(4, 2.0), {"builtin_flies": False}, False, True),
        (host, {}, False, True),
    ],
    ids=["pore", "within", "pore by HOOMD", "open host", "narrow host", "by HOOMD", "small box"],
)
def test_a_dipole_flies_locally_by_default_where_that_fits(system, options, all_pairs, frozen):
    model, start, _ = system()
    flight = default_flight(model, start, **options)
    assert (bool(flight.all_pairs), flight.frozen) == (all_pairs, frozen)
    assert bool(flight.tether) != frozen
    flight.require_region(1)


@pytest.mark.parametrize(("side", "tethered"), [(12.0, True), (6.0, False)])
def test_a_simple_liquid_has_a_tether_in_a_pore_that_is_broad_enough(side, tethered):
    model = build_case(document({"name": "lj"})).model
    start = State.at_rest(model.padded(Box(side, side, WIDTH)), np.zeros(0), np.zeros((0, 3)))
    assert bool(default_flight(model, start, model.species["solvent"]).tether) == tethered
