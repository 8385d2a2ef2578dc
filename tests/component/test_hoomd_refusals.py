"""Whatever `Exchange` cannot sample correctly, it refuses by name."""

import math

import numpy as np
import pytest
from hoomd_support import (
    ALL,
    SALT,
    bussi,
    electrolyte,
    filled,
    hoomd,
    lennard_jones,
    md,
    open_to,
    screened_pppm,
    simulation_of,
    snapshot_of,
)

import hoomd_h4d
from hoomd_h4d import Bias, Flight, Species
from hoomd_h4d.component import devices, extension
from hoomd_h4d.system.errors import InputError

thermostats = md.methods.thermostats


def cell():
    return md.nlist.Cell(0.3)


def wall(shape, **params):
    return filled(md.external.wall.LJ([shape]), sigma=0.1, epsilon=1.0, r_cut=1.0, **params)


def soft_wall():
    walls = md.external.wall.Gaussian([hoomd.wall.Plane((0, 0, -1.9), (0, 0, 1))])
    return filled(walls, sigma=0.5, epsilon=3.0, r_cut=1.0)


class Everyone(hoomd.filter.CustomFilter):
    def __call__(self, state):
        return range(state.N_particles)

    def __hash__(self):
        return 1

    def __eq__(self, other):
        return isinstance(other, Everyone)


SETUPS = {
    "DPD samples at kT = 2": lambda: {
        "forces": [filled(md.pair.DPD(cell(), 2.0, 2.0), A=1, gamma=1)]
    },
    "hoomd.md.force.Constant": lambda: {"forces": [md.force.Constant(ALL)]},
    "altitude 0": lambda: {
        "forces": [filled(hoomd_h4d.pair.LJ(cell(), 2.0, altitude=1.0), sigma=1.0, epsilon=1.0)]
    },
    "without its real-space": lambda: {
        "forces": md.long_range.pppm.make_pppm_coulomb_forces(cell(), (8, 8, 8), 5, 2.0)[1:]
    },
    "behind its walls": lambda: {"forces": [wall(hoomd.wall.Plane((0, 0, -2), (0, 0, 1)))]},
    "r_extrap": lambda: {"forces": [wall(hoomd.wall.Cylinder(1.0, (0, 0, 1)))]},
    "too soft": lambda: {"forces": [soft_wall()], "box": 4.0},
    "no thermostat": lambda: {"method": md.methods.ConstantVolume(ALL)},
    "beside fixed particles": lambda: {
        "method": md.methods.ConstantPressure(
            hoomd.filter.Type(["cation", "anion"]), 1, 1, "xyz", thermostats.Bussi(1)
        )
    },
    "still 0.96 kT at its cutoff": lambda: {
        "forces": hoomd_h4d.long_range.make_pppm_coulomb_forces(
            cell(), (8,) * 3, 5, 2.0, kappa=0.25
        )
    },
    "Berendsen": lambda: {"method": md.methods.ConstantVolume(ALL, thermostats.Berendsen(1, 1))},
    "gamma=0": lambda: {
        "method": md.methods.ConstantPressure(ALL, 1, 1, "xyz", thermostats.Bussi(1), gamma=1.0)
    },
    "kT = 1.1": lambda: {"method": md.methods.Langevin(ALL, 1.1)},
    "no friction": lambda: {"method": md.methods.Langevin(ALL, 1.0, default_gamma=0.0)},
    "OverdampedViscous": lambda: {"method": md.methods.OverdampedViscous(ALL)},
    "new particle of type anion": lambda: {"method": bussi(hoomd.filter.Type(["cation"]))},
    "custom filter": lambda: {"method": bussi(Everyone())},
    "Tags filter": lambda: {
        "method": bussi(hoomd.filter.SetDifference(ALL, hoomd.filter.Tags([9])))
    },
    "no particle of type cation": lambda: {"pairs": 0},
}


@pytest.mark.parametrize("message", SETUPS)
def test_a_setup_is_refused_when_it_attaches(device, message):
    simulation = electrolyte(device, **SETUPS[message]())
    open_to(simulation, -10.0)
    with pytest.raises(InputError, match=message):
        simulation.run(0)


@pytest.mark.parametrize(
    "force",
    [
        lambda: wall(hoomd.wall.Plane((0, 0, -2.75), (0, 0, 1))),
        lambda: wall(hoomd.wall.Sphere(2.0), r_extrap=0.112),
        lambda: lennard_jones(cell(), mode="xplor", default_r_on=1.5),
        lambda: filled(hoomd_h4d.pair.Wolf(cell(), 2.0), kappa=0.8),
        lambda: filled(md.pair.Yukawa(md.nlist.Tree(0.3), 2.0), kappa=0.5, epsilon=1.0),
        lambda: filled(md.pair.ForceShiftedLJ(cell(), 2.0), sigma=1.0, epsilon=1.0),
        lambda: filled(md.pair.Mie(cell(), 2.0), sigma=1.0, epsilon=1.0, n=9.0, m=6.0),
    ],
)
@pytest.mark.parametrize("engine", ["hoomd", "builtin"])
def test_other_forces_fly_on_either_engine(device, force, engine):
    simulation = electrolyte(device, forces=[force()], dt=1e-5)
    exchange = open_to(simulation, -1e3, engine=engine)
    simulation.run(6)
    assert exchange.flown_by == engine and exchange.remove_moves[0] > 0


def test_an_engine_that_cannot_fly_a_system_says_why(device):
    simulation = electrolyte(device, forces=screened_pppm())
    open_to(simulation, -10.0, engine="builtin")
    with pytest.raises(InputError, match=r"built-in engine cannot.*screened"):
        simulation.run(0)


@pytest.mark.parametrize(
    ("species", "message"),
    [
        (Species("salt", ions=["cation", "proton"]), "proton"),
        (Species("cation"), "not neutral"),
        (Species("solvent", masses={"solvent": 2.0}), "simulation has 1.0"),
        (Species("solvent", charges={"anion": -2.0}), "no part of"),
        (Species("dimer", sites=["cation", "anion"]), "no molecule in the state"),
    ],
)
def test_a_species_that_does_not_fit_is_refused(device, species, message):
    simulation = electrolyte(device)
    open_to(simulation, -10.0, species)
    with pytest.raises(InputError, match=message):
        simulation.run(0)


@pytest.mark.parametrize("message", ["must be alike", "is bonded"])
def test_exchanged_particles_must_be_interchangeable(device, message):
    snapshot = snapshot_of(["cation", "anion"] * 2, 6.0)
    if message == "is bonded":
        snapshot.bonds.N, snapshot.bonds.types = 1, ["bond"]
        snapshot.bonds.group[:] = [[0, 1]]
    else:
        snapshot.particles.mass[0] = 2.0
    simulation = simulation_of(device, snapshot)
    open_to(simulation, -10.0)
    with pytest.raises(InputError, match=message):
        simulation.run(0)


def test_everything_open_at_constant_pressure_is_refused(device):
    method = md.methods.ConstantPressure(ALL, 1.0, 1.0, "xyz", thermostats.Bussi(1.0))
    simulation = electrolyte(device, solvent=0, method=method)
    open_to(simulation, -10.0)
    with pytest.raises(InputError, match="no equilibrium"):
        simulation.run(0)


@pytest.mark.parametrize(
    ("beta_mu", "message"), [(None, "give one Exchange all the species"), (-2.0, "no equilibrium")]
)
def test_two_updaters_are_checked_together(device, beta_mu, message):
    method = md.methods.ConstantPressure(ALL, 1.0, 1.0, "xyz", thermostats.Bussi(1.0))
    simulation = electrolyte(device, method=method)
    open_to(simulation, -10.0)
    simulation.run(0)
    with pytest.raises(InputError, match=message):
        open_to(simulation, beta_mu, Species("solvent"))


def test_a_corrected_setup_attaches_and_a_later_mistake_is_refused(device):
    simulation = electrolyte(device)
    exchange = open_to(simulation, -10.0)
    simulation.operations.updaters.append(drift := hoomd.update.RemoveDrift(np.zeros((56, 3))))
    with pytest.raises(InputError, match="RemoveDrift"):
        simulation.run(0)
    simulation.operations.updaters.remove(drift)
    simulation.run(2)
    assert sum(exchange.insert_moves + exchange.remove_moves) == 2
    simulation.operations.integrator.methods[0].thermostat.kT = 2.0
    with pytest.raises(InputError, match="kT = 2"):
        simulation.run(1)


def test_screened_pppm_keeps_its_mesh_in_flight(device):
    simulation = electrolyte(device, forces=screened_pppm())
    exchange = open_to(simulation, -1e3, flight=Flight(steps=5))
    simulation.run(6)
    assert exchange.remove_moves[0] > 0
    exchange.flight = Flight(steps=5, electrostatics="wolf")
    with pytest.raises(InputError, match="cannot screen"):
        simulation.run(6)


def test_electrostatics_in_flight_need_charges(device):
    simulation = electrolyte(device, forces=[])
    open_to(simulation, -10.0, flight=Flight(electrostatics="wolf"))
    with pytest.raises(InputError, match="no charges interact"):
        simulation.run(0)


def test_a_gpu_without_kernels_is_refused(device, monkeypatch):
    monkeypatch.setattr(devices, "on_gpu", lambda _: True)
    monkeypatch.setattr(extension, "has_gpu_kernels", False)
    simulation = electrolyte(device, forces=[])
    open_to(simulation, -10.0)
    for attach in (simulation, electrolyte(device)):
        with pytest.raises(InputError, match="no GPU kernels"):
            attach.run(0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"species": "salt"}, "Species"),
        ({"species": [SALT, SALT]}, "name of its own"),
        ({"kT": 0.0}, "kT"),
        ({"kT": None}, "kT"),
        ({"beta_mu": math.inf}, "finite"),
        ({"beta_mu": {"sugar": 1.0}}, "map each"),
        ({"species": [SALT, Species("solvent")]}, "map each"),
        ({"flight": {"steps": 5}}, "not among the species"),
        ({"flight": 5}, "Flight"),
        ({"species": Species("solvent"), "bias": Bias(alpha=1.0)}, "is a single body"),
        ({"engine": "lammps"}, "engine"),
    ],
)
def test_bad_arguments_are_refused_at_once(settings, message):
    with pytest.raises(InputError, match=message):
        hoomd_h4d.update.Exchange(
            **{"trigger": 1, "species": SALT, "kT": 1, "beta_mu": 0} | settings
        )
