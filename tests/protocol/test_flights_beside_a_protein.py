"""A flight that carries nothing should do no work, with a protein in the box too."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from openmm import app

from hoomd_h4d import build_case
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.case import start_state
from hoomd_h4d.moves.interface import Switch
from hoomd_h4d.moves.masses import ChangeOfMasses, flight_inertia
from hoomd_h4d.moves.path import insertion_path
from hoomd_h4d.protocol.defaults import complete_protocol, default_dynamics
from hoomd_h4d.system import Inertia

VILLIN = str(Path(app.__file__).with_name("data") / "test.pdb")
LITTLE = 10.0  # kT, for 8867 atoms


def heat_of(flight, engine, start):
    path = insertion_path(flight, 1)
    one = np.ones_like(path.pair_scale)
    path = replace(
        path, altitude=0 * path.altitude, pair_scale=one, real_charge=one, mesh_charge=one
    )
    switch = Switch(np.array([len(start) - 1]), path, flight_inertia(engine.bodies, flight), flight)
    real, held, kT = Inertia.of(engine.bodies), engine.constraints(start), engine.dynamics.kT
    masses = ChangeOfMasses(start, real, switch, held, kT, np.random.default_rng(0))
    end = engine.fly(top := masses.to_flight(start), switch)
    return (engine.energy(end) - engine.energy(start) + masses.heat(top, end)) / kT


def test_the_default_flight_of_a_salt_does_not_resonate_with_a_proteins_bonds():
    files = {"topology": VILLIN, "coordinates": VILLIN}
    system = files | {"parameters": ["amber14-all.xml", "amber14/tip3p.xml"]}
    case = build_case({"temperature": 298.15, "model": {"salts": ["NaCl"]}, "system": system})
    model, state = case.model, start_state(case)
    engine = BuiltinEngine(model, default_dynamics(model, case.kT, None), state.box)
    state = engine.advance(state, 200, 0)
    flight = complete_protocol(model, model.species["NaCl"], case.kT, None, None).flight
    flight = replace(flight, steps=1600, w_max=3.0)
    light = replace(flight, masses={**flight.masses, "protein": flight.masses["water"]})
    assert abs(heat_of(flight, engine, state)) < LITTLE < heat_of(light, engine, state)
