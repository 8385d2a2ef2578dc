"""Every isotropic pair class of the installed HOOMD-blue, against quadratures of its own force."""

import inspect

import numpy as np
import pytest
from hoomd_support import ALL, hoomd, md, open_to, simulation_of, snapshot_of
from sampling import SIGMAS
from scipy.integrate import cumulative_simpson, simpson

from hoomd_h4d import Flight, Species
from hoomd_h4d.component.forces import sampled
from hoomd_h4d.system.box import Box
from hoomd_h4d.system.state import State

pytestmark = pytest.mark.filterwarnings("ignore:.*step at its cutoff")

CUTOFF, EDGE = 1.2, 2.5
LJ = {"epsilon": 1.0, "sigma": 1.1}
KNOTS = np.linspace(0.6, CUTOFF, 60, endpoint=False)
# Each has a core that fills most of its range, and the distance within which MD never goes.
PARAMS = {
    "Buckingham": ({"A": 4e4, "rho": 0.11, "C": 2.0}, 0.6),
    "DLVO": ({"kappa": 4.0, "Z": 900.0, "A": 1.0, "a1": 0.25, "a2": 0.25}, 0.6),
    "DPD": ({"A": 200.0, "gamma": 4.5}, 0.0),
    "DPDConservative": ({"A": 200.0}, 0.0),
    "DPDLJ": ({**LJ, "gamma": 4.5}, 0.7),
    "Ewald": ({"kappa": 1.0, "alpha": 0.0}, 0.2),
    "ExpandedGaussian": ({"epsilon": 40.0, "sigma": 0.3, "delta": 0.3}, 0.0),
    "ExpandedLJ": ({"epsilon": 1.0, "sigma": 0.3, "delta": 0.8}, 1.0),
    "ExpandedMie": ({"epsilon": 1.0, "sigma": 0.3, "delta": 0.8, "n": 10, "m": 6}, 1.0),
    "ForceShiftedLJ": ({"epsilon": 2.0, "sigma": 1.2}, 0.7),
    "Fourier": ({"a": (0.1, 0.1, 0.1), "b": (0.1, 0.1, 0.1)}, 0.6),
    "Gaussian": ({"epsilon": 30.0, "sigma": 0.5}, 0.0),
    "LJ": (LJ, 0.7),
    "LJ0804": ({"epsilon": 2.0, "sigma": 1.15}, 0.6),
    "LJ1208": ({"epsilon": 2.0, "sigma": 1.15}, 0.7),
    "LJGauss": ({"epsilon": -4.0, "sigma": 0.3, "r0": 0.8}, 0.6),
    "Mie": ({**LJ, "n": 9.0, "m": 6.0}, 0.6),
    "Moliere": ({"qi": 9.0, "qj": 9.0, "aF": 0.3}, 0.2),
    "Morse": ({"D0": 2.0, "alpha": 3.0, "r0": 1.3}, 0.0),
    "OPP": ({"C1": 3.0, "C2": 1.0, "eta1": 12.0, "eta2": 3.0, "k": 8.0, "phi": 0.1}, 0.7),
    "ReactionField": ({"epsilon": 3.0, "eps_rf": 2.0, "use_charge": True}, 0.2),
    "Table": ({"r_min": 0.6, "U": 5 + 10 * (CUTOFF - KNOTS), "F": np.full(60, 10.0)}, 0.0),
    "TWF": ({"epsilon": 1.0, "sigma": 0.75, "alpha": 1.0}, 0.9),
    "WangFrenkel": ({"epsilon": 1.0, "sigma": 1.05, "R": 1.2, "mu": 1, "nu": 1}, 0.7),
    "Yukawa": ({"epsilon": 40.0, "kappa": 2.0}, 0.1),
    "ZBL": ({"qi": 9.0, "qj": 9.0, "aF": 0.3}, 0.2),
    "Zetterling": ({"A": 1.0, "alpha": -0.2, "kf": 4.0, "B": 3.0, "sigma": 1.0, "n": 12.0}, 0.7),
}
CLASSES = {
    name: cls
    for name, cls in inspect.getmembers(md.pair, inspect.isclass)
    if issubclass(cls, md.pair.Pair) and cls is not md.pair.Pair
}
MODES = [(name, mode) for name, cls in CLASSES.items() for mode in cls._accepted_modes]


def force_of(name, mode="none", kT=1.0):
    cls = CLASSES[name]
    thermostat = {"kT": kT} if "kT" in inspect.signature(cls).parameters else {}
    force = cls(md.nlist.Cell(0.04), default_r_cut=CUTOFF, **thermostat)
    force.mode, force.params["A", "A"] = mode, PARAMS[name][0]
    if mode == "xplor":
        force.r_on.default = 0.9 * CUTOFF
    return force


def gas(device, forces, n=1, box=EDGE):
    snapshot = snapshot_of(["A"] * n, box)
    snapshot.particles.charge[:], snapshot.particles.velocity[:] = 3.0, 0.0
    return simulation_of(device, snapshot, forces, md.methods.Langevin(ALL, 1.0), dt=0.002)


def potential(device, forces, core):
    """Distances and the integral of the force from each to the cutoff, from dimers at rest."""
    r = np.linspace(max(core, 1e-3), CUTOFF - 1e-9, 1001)
    simulation = gas(device, forces, 2 * len(r), [4.0, 4.0, 4.0 * len(r), 0, 0, 0])
    snapshot = simulation.state.get_snapshot()
    position = np.zeros((len(r), 2, 3))
    position[:, 1, 0], position[..., 2] = r, 4.0 * (np.arange(len(r))[:, None] - len(r) // 2)
    snapshot.particles.position[:] = position.reshape(-1, 3)
    simulation.state.set_snapshot(snapshot)
    simulation.run(0)
    force = sum(one.forces[1::2, 0] for one in forces)
    return r, cumulative_simpson(force[::-1], x=-r[::-1], initial=0.0)[::-1]


@pytest.fixture(autouse=True)
def any_charge(monkeypatch):
    """A lone charge is no neutral species, but it shows a pair force best."""
    monkeypatch.setattr("hoomd_h4d.component.updater.reading._uses_charges", lambda _: False)


def trial_energies(device, forces, distances):
    simulation = gas(device, forces)
    exchange = open_to(simulation, 0.0, Species("A"), flight=Flight(steps=0))
    simulation.run(0)
    engine = exchange._session.engine
    dimers = (State.at_rest(Box(*[EDGE] * 3), [0, 0], [[0, 0, 0], [r, 0, 0]]) for r in distances)
    return np.array([engine.energy(dimer) for dimer in dimers])


@pytest.mark.parametrize(("name", "mode"), MODES)
def test_a_trial_uses_the_integral_of_the_force(device, name, mode):
    r, energy = potential(device, [force_of(name, mode, kT=0.0)], PARAMS[name][1])
    found = trial_energies(device, [force_of(name, mode)], r[100::100])
    np.testing.assert_allclose(found, energy[100::100], rtol=2e-3, atol=4e-3)


def test_several_forces_add_up(device):
    names = "Table", "Yukawa", "ReactionField", "LJ"
    r, energy = potential(device, [force_of(name) for name in names], 0.7)
    found = trial_energies(device, [force_of(name) for name in names], r[100::100])
    np.testing.assert_allclose(found, energy[100::100], rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize(("name", "r"), [("ExpandedLJ", 0.3), ("Buckingham", 0.1), ("DLVO", 0.2)])
def test_no_trial_lands_behind_a_barrier(device, name, r):
    assert trial_energies(device, [force_of(name)], [r]) == [np.inf]


def virial_deviation(device, name, engine="auto"):
    """From one particle to two, exp(-beta mu) is (V - 2 B2) / 2."""
    r, energy = potential(device, [force_of(name, kT=0.0)], PARAMS[name][1])
    second_virial = 2 * np.pi * (r[0] ** 3 / 3 + simpson(-np.expm1(-energy) * r**2, x=r))
    simulation, flight = gas(device, [force_of(name)]), Flight(steps=10, dt=0.002)
    exchange = open_to(simulation, None, Species("A"), flight=flight, engine=engine)
    simulation.run(300)
    assert exchange.flown_by == {"auto": "builtin"}.get(engine, engine)
    found, error = exchange.measured_beta_mu, exchange.measured_beta_mu_error
    assert found + np.log(EDGE**3 / 2) > 2 * error  # it is no ideal gas
    return abs(found + np.log((EDGE**3 - 2 * second_virial) / 2)) / error


@pytest.mark.parametrize("name", CLASSES)
@pytest.mark.usefixtures("auto_offloads")
def test_a_dilute_gas_has_its_second_virial_coefficient(device, name):
    if isinstance(device, hoomd.device.CPU):
        assert virial_deviation(device, name) < SIGMAS
    else:
        assert virial_deviation(device, name, "hoomd") < SIGMAS


def test_the_energy_that_hoomd_reports_for_a_table_would_be_caught(device, monkeypatch):
    """It is zero below r_min, where the MD's is highest, and it has a step."""
    monkeypatch.setattr(sampled, "as_sampled", lambda forces, _: forces)
    found = trial_energies(device, [force_of("Table")], [0.3, 1.0])
    assert found == pytest.approx([0.0, 7.0])
    monkeypatch.undo()
    assert trial_energies(device, [force_of("Table")], [0.3, 1.0]) == pytest.approx([5.95, 1.95])
