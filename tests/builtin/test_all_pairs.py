"""The forces and end energies of a flight with `all_pairs`."""

from dataclasses import replace

import numpy as np
import pytest
import systems
from builtin_support import as_curves, reverse
from chains import ETHANOL, case_of
from systems import lattice, make_engine

from hoomd_h4d import Flight
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.case import start_state
from hoomd_h4d.case.settings import resolve
from hoomd_h4d.moves.interface import Switch
from hoomd_h4d.moves.path import insertion_path
from hoomd_h4d.moves.region import Region, distance_to_nearest
from hoomd_h4d.system import InputError
from hoomd_h4d.system.bodies import Inertia, member_rows
from hoomd_h4d.system.state import COLUMNS


def liquid(model, counts, length, **tilt):
    state = lattice(model, counts, length, jitter=0.1)
    box = replace(state.box, **tilt)
    state = replace(state, box=box, position=state.position / box.lengths @ box.vectors)
    return make_engine(model, state), state


def ethanols():
    system = {"counts": {"water": 150, "ethanol": 60}, "box": [30.0] * 3}
    settings = resolve(case_of(ETHANOL, {"pressure": None, "system": system}))
    state = start_state(settings.case)
    return BuiltinEngine(settings.case.model, settings.dynamics, state.box), state


def in_a_host():
    model = systems.electrolyte()
    bodies = (replace(model.bodies[0], fixed=True), *model.bodies[1:])
    return liquid(replace(model, bodies=bodies), (212, 150, 150), 9.0)


SYSTEMS = {
    "host": in_a_host,
    "polar": lambda: liquid(systems.polar(tail=True), (480, 16, 16), 9.0),
    "tilted": lambda: liquid(systems.polar(), (480, 16, 16), 9.0, xy=0.3, xz=-0.2, yz=0.25),
    "classes": lambda: liquid(systems.mixture(shift=True), (90, 90, *[16] * 10), 9.0),
    "curves": lambda: liquid(as_curves(systems.electrolyte()), (412, 50, 50), 9.0),
    "flexible": ethanols,
}


def local_switch(engine, state, flyers, radius, **settings):
    """The bodies that move lie well inside the region, so that they miss no still partner."""
    flyers, size = np.array(flyers), engine.model.cutoff / 2.5
    flight = Flight(**{"steps": 10, "dt": 0.004, "w_max": size, "tether": 0.3, **settings})
    region = Region((radius + 0.8) * size, 0.2 * size, 1.0, 0.3)
    region = region.drawn_round(state.position[flyers], np.random.default_rng(0))
    moving = distance_to_nearest(state.box, state.position, region.centres) < radius * size
    moving[member_rows(engine.bodies, state.kind, flyers)[0]] = True
    moving &= ~engine.model.fixed[state.kind]
    path = insertion_path(flight, len(flyers))
    return Switch(flyers, path, Inertia.of(engine.bodies), flight, moving, region)


def nearest_to_last(state, count):
    rows = np.argsort(distance_to_nearest(state.box, state.position, state.position[-1:]))
    return rows[state.kind[rows] > 0][:count]


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("name", SYSTEMS)
def test_the_forces_are_those_of_the_neighbour_lists(name):
    engine, state = SYSTEMS[name]()
    molecule = engine.model.molecule(state.kind[-1])
    flyers = (
        [len(state) - len(molecule) + molecule.anchor] if molecule else nearest_to_last(state, 2)
    )
    listed = local_switch(engine, state, flyers, 1.7, electrostatics="wolf", accuracy=0.03)
    direct = replace(listed, flight=replace(listed.flight, all_pairs=True))
    rows = np.flatnonzero(engine._flexible.with_partners(state.kind, listed.moving, listed.moving))
    for point in (0, 1, 6, 10):
        expected = np.array(engine.flight_system(state, listed).forces(listed.path, point))[:, rows]
        found = np.array(engine.flight_system(state, direct).forces(listed.path, point))
        difference = (found - expected)[:, listed.moving[rows]]
        assert np.abs(difference).max() < 1e-4 * np.abs(expected).max()


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("tilt", [{}, {"xy": 0.4, "yz": -0.3}], ids=str)
def test_a_far_cutoff_gives_coulombs_law_with_fading_images(tilt):
    model = systems.polar()
    engine, state = liquid(replace(model, epsilon=0 * model.epsilon), (200, 8, 8), 7.0, **tilt)
    settings = {"all_pairs": True, "coulomb_cutoff": 1.2, "far_cutoff": 8.0}
    switch = local_switch(engine, state, [3], 1.8, **settings)
    found = engine.flight_system(state, switch).forces(switch.path, 10)[0]

    row, _, position = state.sites(model.bodies)
    charge = np.concatenate([model.site_charges(kind) for kind in state.kind])
    position = state.box.reduce(position - switch.region.centres[0])
    own = switch.moving[row]
    shifts = (np.indices((5, 5, 5)).reshape(3, -1).T - 2) @ state.box.vectors
    images = (position[~own] + shifts[:, None]).reshape(-1, 3)
    x = np.clip((np.linalg.norm(images, axis=1) - 3.8) / (8.0 - 3.8), 0, 1)
    faded = np.tile(charge[~own], len(shifts)) * (1 - 3 * x**2 + 2 * x**3)

    def forces(points, charges):
        d = position[own, None] - points
        r = np.linalg.norm(d, axis=-1, keepdims=True)
        field = np.sum(charges[:, None] * d / np.where(r > 0, r, 1) ** 3, axis=1)
        on_bodies = np.zeros((len(state), 3))
        np.add.at(on_bodies, row[own], model.coulomb_constant * charge[own, None] * field)
        return on_bodies[switch.moving]

    error = np.abs(found - forces(position[own], charge[own]) - forces(images, faded)).max()
    assert error < 0.02 * np.abs(forces(images, faded * (x > 0))).max()


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"all_pairs": True, "electrostatics": "wolf"},
        {"all_pairs": True, "coulomb_cutoff": 1.0, "far_cutoff": 6.0},
    ],
    ids=str,
)
def test_a_tethered_flight_reversed_retraces_itself(settings):
    engine, state = liquid(systems.polar(), (200, 8, 8), 7.0, xy=0.2)
    start = engine.relax(state, 1)
    switch = local_switch(engine, start, [5], 2.0, steps=100, cutoff=1.5, **settings)
    top = engine.fly(start, replace(switch, path=switch.path.reversed()))
    back = reverse(engine.fly(reverse(top), switch))
    assert np.abs(top.position - start.position).max() > 0.4
    for name in COLUMNS:
        np.testing.assert_allclose(getattr(back, name), getattr(start, name), atol=5e-3)


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_local_change_of_energy_is_that_of_the_whole_box(name):
    engine, larger = SYSTEMS[name]()
    rng, size = np.random.default_rng(1), engine.model.cutoff / 2.5
    gone = member_rows(engine.bodies, larger.kind, np.array([len(larger) - 1]))[0]
    centres = larger.position[[0, -1]]
    moving = distance_to_nearest(larger.box, larger.position, centres) < 1.3 * size
    moving[gone] = True
    moving &= ~engine.model.fixed[larger.kind]
    shaken = larger.position + moving[:, None] * rng.normal(0, 0.03 * size, (len(larger), 3))
    smaller = replace(larger, position=shaken).without(gone)
    ends = (smaller, np.delete(moving, gone)), (larger, moving)
    expected = engine.energy(larger) - engine.energy(smaller)
    tolerance = 1e-12 * abs(engine.energy(larger)) + 1e-9
    for sign in (1, -1, 1):
        found = sign * engine.energy_change(*ends[::sign], centres)
        assert found == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "far_cutoff in place of an Ewald sum"),
        ({"far_cutoff": 3.0}, "must exceed region . coulomb_cutoff"),
        ({"far_cutoff": 1e4}, "may reach only 30"),
    ],
)
def test_a_far_cutoff_that_cannot_serve_is_refused(settings, message):
    engine, state = liquid(systems.polar(), (20, 0, 0), 7.0)
    with pytest.raises(InputError, match=message):
        engine.fly(state, local_switch(engine, state, [0], 1.0, all_pairs=True, **settings))
