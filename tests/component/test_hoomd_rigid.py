"""Rigid molecules in a user's script, and the presets."""

import gsd.hoomd
import numpy as np
import pytest
from hoomd_support import (
    EMPTY,
    Call,
    bussi,
    hoomd,
    md,
    open_to,
    run_until,
    simulation_of,
    total_energy,
)
from user_support import preset_model

import hoomd_h4d
from hoomd_h4d import Flight, Species
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.model import Dynamics
from hoomd_h4d.protocol.defaults import complete_protocol
from hoomd_h4d.protocol.local_flights import with_local_settings
from hoomd_h4d.system import Box
from hoomd_h4d.system.errors import InputError

CENTRES = hoomd.filter.Rigid(("center", "free"))
WATER = Species("water", sites=["O", "H", "H"])
SMALL = {"cutoff": 4.5, "accuracy": 1e-3}


def molecules(device, snapshot=None, exclusions=("body",), turning=True):
    """Eight polar molecules as HOOMD-blue makes them: all centres, and then all constituents."""
    rigid = md.constrain.Rigid()
    rigid.body["W"] = {
        "constituent_types": ["O", "H", "H"],
        "positions": [(0, -0.05, 0), (0.25, 0.15, 0), (-0.25, 0.15, 0)],
        "orientations": [(1, 0, 0, 0)] * 3,
    }
    cell = md.nlist.Cell(0.3, exclusions)
    lj = md.pair.LJ(cell, 0.0, mode="shift")
    lj.params.default, lj.r_cut["O", "O"] = {"sigma": 1.0, "epsilon": 1.0}, 2.0
    pppm = hoomd_h4d.long_range.make_pppm_coulomb_forces(cell, (12, 12, 12), 5, 2.0, kappa=1.3)
    start = snapshot or _centres()
    simulation = simulation_of(
        device, start, [lj, *pppm], bussi(CENTRES), 0.002, integrate_rotational_dof=turning
    )
    if snapshot is None:
        rigid.create_bodies(simulation.state, charges={"W": [-2.0, 1.0, 1.0]})
        simulation.state.thermalize_particle_momenta(CENTRES, 1.0)
    simulation.operations.integrator.rigid = rigid
    return simulation


def _centres():
    snapshot = hoomd.Snapshot()
    snapshot.configuration.box = [5, 5, 5, 0, 0, 0]
    particles = snapshot.particles
    particles.N, particles.types = 8, ["W", "O", "H"]
    particles.position[:] = 1.4 * np.indices((2, 2, 2)).reshape(3, -1).T + 1.05  # at the faces
    particles.mass[:], particles.moment_inertia[:] = 1.6, (0.02, 0.04, 0.06)
    particles.diameter[:] = 2 + np.arange(8)  # labels the molecules
    return snapshot


@pytest.mark.parametrize("engine", ["hoomd", "builtin"])
def test_molecules_leave_from_the_middle_and_others_come(device, engine, tmp_path):
    simulation = molecules(device)
    exchange = open_to(simulation, EMPTY, WATER, engine=engine)
    dynamic = ["property", "attribute", "momentum"]
    writer = hoomd.write.GSD(1, str(tmp_path / "water.gsd"), dynamic=dynamic)
    simulation.operations.writers.append(writer)
    run_until(simulation, lambda: exchange.N == 3)
    labels = simulation.state.get_snapshot().particles.diameter[:3]
    assert sorted(labels) == list(labels) and np.ptp(labels) > 2  # a gap, and the order is kept
    exchange.beta_mu = 5.0
    run_until(simulation, lambda: exchange.N == 6)
    writer.flush()
    with gsd.hoomd.open(tmp_path / "water.gsd") as frames:
        for particles in (frame.particles for frame in frames):
            whole = particles.position + 5 * particles.image
            for centre in np.flatnonzero(particles.typeid == 0):
                first, o, h, other_h = members = np.flatnonzero(particles.body == centre)
                assert first == centre and particles.typeid[members].tolist() == [0, 1, 2, 2]
                assert particles.charge[members].tolist() == [0, -2, 1, 1]
                lengths = np.linalg.norm(whole[[o, o, h]] - whole[[h, other_h, other_h]], axis=1)
                assert lengths == pytest.approx([0.3202, 0.3202, 0.5], abs=1e-4)
                assert particles.moment_inertia[centre] == pytest.approx([0.02, 0.04, 0.06])
    body = simulation.state.get_snapshot().particles.body
    listed = body[simulation.operations.integrator.forces[0].nlist.pair_list]
    assert len(listed) and (listed[:, 0] != listed[:, 1]).all()


def test_after_a_deletion_molecules_turn_as_in_a_new_simulation(device):
    simulation, snapshots = molecules(device), []
    exchange = open_to(simulation, EMPTY, WATER)
    note = Call(lambda _: snapshots.append(simulation.state.get_snapshot()))
    simulation.operations.updaters.append(hoomd.update.CustomUpdater(1, note))
    simulation.operations.computes.append(thermo := md.compute.ThermodynamicQuantities(CENTRES))
    simulation.operations.integrator.methods[0].thermostat.tau = 1e12
    run_until(simulation, lambda: exchange.N == 7)
    assert (thermo.translational_degrees_of_freedom, thermo.rotational_degrees_of_freedom) == (
        18,
        21,
    )
    snapshots[-1].particles.position[:] = snapshots[-1].particles.position  # drops accelerations
    fresh = molecules(device, snapshots[-1])
    fresh.operations.integrator.methods[0].thermostat.tau = 1e12
    fresh.run(1)
    found, expected = (s.state.get_snapshot().particles for s in (simulation, fresh))
    np.testing.assert_allclose(found.angmom, expected.angmom, atol=1e-6)
    np.testing.assert_allclose(found.velocity, expected.velocity, atol=1e-5)


@pytest.mark.parametrize("exclusions", [("body",), ()])
def test_a_work_is_the_change_in_the_energy_between_bodies(device, exclusions):
    simulation, energies = molecules(device, exclusions=exclusions), []

    def measure(_):
        """Without the energy within each body."""
        twin = molecules(device, simulation.state.get_snapshot())
        twin.run(0)
        energies.append(total_energy(twin))

    note = Call(measure)
    simulation.operations.updaters.append(hoomd.update.CustomUpdater(1, note))
    exchange = open_to(simulation, EMPTY, Species("W"), flight=Flight(steps=0))
    simulation.operations.updaters.append(hoomd.update.CustomUpdater(1, note))
    run_until(simulation, lambda: exchange.N == 7)
    assert exchange.beta_work == pytest.approx(
        energies[-2] - energies[-1] - np.log(125 / 8), abs=1e-5
    )


def test_molecules_that_do_not_turn_are_refused(device):
    simulation = molecules(device, turning=False)
    open_to(simulation, 0.0, WATER)
    with pytest.raises(InputError, match="integrate_rotational_dof"):
        simulation.run(0)


def test_one_call_gives_a_presets_state_bodies_and_forces(device):
    simulation = hoomd.Simulation(device, seed=2)
    simulation.operations.tuners.clear()
    brine = hoomd_h4d.preset.create_state(
        simulation, "spce-nacl", temperature=298.15, counts={"water": 30}, box=[11.0] * 3, **SMALL
    )
    simulation.operations.integrator = md.Integrator(
        2.0 * brine.units.time,
        integrate_rotational_dof=True,
        forces=brine.forces,
        methods=[md.methods.Langevin(brine.filter, brine.kT)],
        rigid=brine.rigid,
    )
    flight = Flight(steps=200, dt=2.0 * brine.units.time)
    exchange = hoomd_h4d.update.Exchange(1, brine.species["salt"], brine.kT, -150.0, flight)
    simulation.operations.updaters.append(exchange)
    run_until(simulation, lambda: exchange.N == 1)
    assert brine.kT == pytest.approx(0.592486, abs=2e-6)

    particles = simulation.state.get_snapshot().particles
    assert particles.mass[[0, -2, -1]] == pytest.approx([18.01528, 22.989769, 35.453])
    assert particles.charge[-2] == pytest.approx(332.0637**0.5, rel=1e-6)
    state = exchange._prepare()[1].census.state
    names = [kind.name for kind in exchange._session.engine.blueprint.layout.kinds]
    model = preset_model("spce-nacl", **SMALL)
    kind = np.array([[body.name for body in model.bodies].index(name) for name in names])
    state = state.at_rest(state.box, kind[state.kind], state.position, state.orientation)
    builtin = BuiltinEngine(model, Dynamics(kT=1, dt=1, damping=1), state.box)
    assert sum(f.energy for f in brine.forces) == pytest.approx(builtin.energy(state), rel=5e-3)


@pytest.mark.parametrize(
    ("name", "temperature", "solvent"),
    [("spce-nacl", 298.15, "water"), ("lj-electrolyte", 1, "solvent")],
)
def test_a_crowded_script_gets_the_default_protocol_of_a_case_file(
    device, name, temperature, solvent, monkeypatch
):
    monkeypatch.setattr("hoomd_h4d.component.updater.planning.needs_flight", lambda *_: True)
    simulation, field = hoomd.Simulation(device, seed=2), preset_model(name)
    simulation.operations.tuners.clear()
    preset = hoomd_h4d.preset.create_state(
        simulation, name, temperature=temperature, counts={solvent: 2}, box=np.full(3, 20.0)
    )
    simulation.operations.integrator = md.Integrator(
        0.005,
        True,
        preset.forces,
        [],
        [md.methods.Langevin(preset.filter, preset.kT)],
        preset.rigid,
    )
    species = [preset.species[key] for key in (solvent, "salt")]
    simulation.operations.updaters.append(
        exchange := hoomd_h4d.update.Exchange(1, species, preset.kT)
    )
    simulation.run(0)
    for found in exchange._session.plan.protocols:
        unit = field.species[found.unit.name]
        local = with_local_settings(field, unit, preset.kT, Flight(), Box(20, 20, 20))
        expected = complete_protocol(field, unit, preset.kT, local, None, measuring=True)
        assert (found.flight, found.bias) == (expected.flight, expected.bias)
