"""Which runs get a local flight by default."""

import pytest
from chains import case_of
from hoomd_support import bussi, lennard_jones, md, simulation_of, snapshot_of

import hoomd_h4d
from hoomd_h4d.case import start_state
from hoomd_h4d.case.settings import resolve

WATER = {
    "temperature": 298.15,
    "model": {"name": "spce"},
    "system": {"counts": {"water": 300}},
    "exchange": {"water": {}},
}


@pytest.mark.parametrize("builtin", [True, False])
def test_a_case_has_one_on_the_builtin_engine_and_keeps_what_it_resolved_to(builtin):
    start = start_state(case := case_of(WATER))
    resolved = resolve(case, start, builtin).case
    flight = resolved.table.document()["exchange"]["water"]["flight"]
    assert ("tether" in flight) == ("far_cutoff" in flight) == builtin
    assert resolve(resolved, start).case.table.document() == resolved.table.document()


@pytest.mark.parametrize(("engine", "tethered"), [("auto", True), ("hoomd", False)])
@pytest.mark.usefixtures("auto_offloads")
def test_a_script_has_one_only_if_its_flights_are_offloaded(device, engine, tethered):
    snapshot = snapshot_of(["solvent"] * 512, 8.8, communicator=device.communicator)
    simulation = simulation_of(device, snapshot, [lennard_jones(md.nlist.Cell(0.3))], bussi())
    flight, solvent = hoomd_h4d.Flight(steps=60), hoomd_h4d.Species("solvent")
    exchange = hoomd_h4d.update.Exchange(1, solvent, 1.0, 30.0, flight, engine=engine)
    simulation.operations.updaters.append(exchange)
    simulation.run(6)
    assert bool(exchange._session.plan.protocols[0].flight.tether) == tethered
    assert exchange.N > 512 and not exchange.blown_flights
