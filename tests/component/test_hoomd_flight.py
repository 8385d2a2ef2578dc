"""HOOMD-blue's own flight, against the built-in engine's and against its own reverse."""

from dataclasses import replace
from functools import cache

import hoomd_support  # noqa: F401
import numpy as np
import pytest
import systems

from hoomd_h4d import Flight
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.component.engine.for_case import HoomdEngine
from hoomd_h4d.model import Dynamics
from hoomd_h4d.moves.interface import Switch
from hoomd_h4d.moves.path import insertion_path
from hoomd_h4d.moves.region import Region
from hoomd_h4d.system.bodies import Inertia
from hoomd_h4d.system.errors import InputError
from hoomd_h4d.system.state import COLUMNS

DYNAMICS = Dynamics(kT=1.0, dt=0.004, damping=0.5)
SALT, WATER = (40, 45), (17,)
PAPER = {"path": "paper", "kappa_sr": 1.0, "kappa_lr": 0.7}

OPTIONS = [
    (SALT, {}),
    (WATER, {}),
    ((40, 41, 42, 44, 45, 46), {}),  # a leap of three pairs
    (WATER, PAPER),
    (SALT, PAPER | {"w_max": (0.4, 1.2), "schedule": "concave"}),
    (SALT, {"frozen": True}),
    (WATER, {"frozen": True}),
    (SALT, {"ramp": 4, "pace": (1.0, 3.0)}),
    (SALT, {"masses": {"water": 5.0}}),
    (SALT, {"region": 1.6, "frozen": True}),
    (SALT, {"region": 1.6}),
    (SALT, {"cutoff": 1.6}),
    (SALT, {"coulomb_cutoff": 1.7, "accuracy": 1e-3, "electrostatics": "wolf"}),
    (WATER, {"electrostatics": "ewald"}),
    (SALT, PAPER | {"electrostatics": "ewald"}),
]


@pytest.fixture(autouse=True)
def gaussian_split(monkeypatch):
    """Between the ends, a flyer's forces depend on the split, and HOOMD-blue has only this one."""
    monkeypatch.setattr("hoomd_h4d.builtin.force_potentials._can_resplit", lambda _: False)


@cache
def liquid():
    model = systems.polar(cutoff=2.2, coulomb_cutoff=2.2)
    start = systems.lattice(model, (40, 4, 4), (4.8, 5.0, 5.2))
    builtin = BuiltinEngine(model, DYNAMICS, start.box)
    return builtin, builtin.relax(start, 1)


@cache
def own_engine(device):
    builtin, state = liquid()
    return HoomdEngine(builtin.model, DYNAMICS, state.box, flights="hoomd", device=device)


def deletion(flyers, **settings):
    builtin, state = liquid()
    flight = Flight(**{"steps": 10, "dt": 0.004, "w_max": 1.0, **settings})
    flyers, inertia = np.array(flyers), Inertia.of(builtin.bodies)
    if flight.masses:
        inertia = Inertia(inertia.mass * [3, 1, 0.5], inertia.moments * 2)
    region = flight.region and Region(flight.region, 0.3, 1.0)
    moving = region and region.select(state, flyers, np.random.default_rng(0))
    path = insertion_path(flight, len(flyers)).reversed()
    return Switch(flyers, path, inertia, flight, moving, region)


def difference(one, other):
    return max(np.abs(getattr(one, name) - getattr(other, name)).max() for name in COLUMNS)


def reverse(state):
    return replace(state, momentum=-state.momentum, angular_momentum=-state.angular_momentum)


@pytest.mark.parametrize(("flyers", "settings"), OPTIONS, ids=str)
def test_each_option_flies_as_on_the_builtin_engine_and_back(device, flyers, settings):
    (builtin, start), switch = liquid(), deletion(flyers, **settings)
    end, expected = own_engine(device).fly(start, switch), builtin.fly(start, switch)
    assert difference(end, expected) < 1e-3
    if settings not in ({}, {"electrostatics": "ewald"}):  # the option matters far more than that
        assert difference(expected, builtin.fly(start, deletion(flyers))) > 1e-2
    back = own_engine(device).fly(reverse(end), replace(switch, path=switch.path.reversed()))
    assert difference(reverse(back), start) < 1e-6  # the mesh is in single precision


@pytest.mark.parametrize("settings", [{"tether": 0.3}, {"all_pairs": True, "frozen": True}])
def test_the_builtin_engines_local_flights_are_refused(device, settings):
    with pytest.raises(InputError, match="only the built-in engine flies with a tether"):
        own_engine(device).fly(liquid()[1], deletion(WATER, region=1.6, **settings))


@pytest.mark.parametrize("electrostatics", ["pppm", "ewald"])
def test_a_mesh_skips_the_same_steps_as_on_the_builtin_engine(device, electrostatics):
    (builtin, start), settings = liquid(), {"steps": 25, "electrostatics": electrostatics}
    switch = deletion(SALT, mesh_every=20, **settings)
    end = own_engine(device).fly(start, switch)
    assert difference(end, builtin.fly(start, switch)) < 2e-3
    assert difference(end, builtin.fly(start, deletion(SALT, **settings))) > 2e-2


@pytest.mark.parametrize("settings", [{"region": 1.6}, {"electrostatics": "ewald"}], ids=str)
def test_a_box_tilted_by_a_whole_edge_flies_as_the_upright_one(device, settings):
    (builtin, start), switch = liquid(), deletion(SALT, coulomb_cutoff=1.6, cutoff=1.6, **settings)
    tilted = replace(start, box=replace(start.box, xy=4.8 / 5.0))
    engine = HoomdEngine(builtin.model, DYNAMICS, tilted.box, flights="hoomd", device=device)
    assert difference(engine.fly(tilted, switch), builtin.fly(start, switch)) < 2e-3


def test_held_bodies_do_not_change_at_all(device):
    start, switch = liquid()[1], deletion(WATER, region=1.6, frozen=True)
    end = own_engine(device).fly(start, switch)
    assert 0 < switch.moving.sum() < len(start)
    assert difference(end.select(~switch.moving), start.select(~switch.moving)) == 0
    assert np.array_equal(end.position[switch.flyers], start.position[switch.flyers])
    assert np.array_equal(end.momentum[switch.flyers], start.momentum[switch.flyers])
    assert not np.allclose(end.orientation[switch.flyers], start.orientation[switch.flyers])


@pytest.mark.parametrize("gap", [0.0, 1e-30, 0.3])
def test_a_flight_that_blows_up_leaves_no_trace(device, gap):
    engine, start, switch = own_engine(device), liquid()[1], deletion(SALT)
    before = engine.fly(start, switch)
    position = start.position.copy()
    position[41], position[46] = (0, 0, 0), (gap, 0, 0)
    assert engine.fly(replace(start, position=position), switch) is None
    assert difference(engine.fly(start, switch), before) < 1e-6


def test_a_cutoff_beyond_half_the_box_needs_the_builtin_engine(device):
    (builtin, start), switch = liquid(), deletion(WATER, cutoff=3.0)
    with pytest.raises(InputError, match="built-in engine"):
        own_engine(device).fly(start, switch)
    offloading = HoomdEngine(builtin.model, DYNAMICS, start.box, flights="builtin", device=device)
    assert difference(offloading.fly(start, switch), builtin.fly(start, switch)) == 0
