"""Reactions in a script, against closed forms."""

import math

import numpy as np
import pytest
from hoomd_support import ALL, Call, filled, hoomd, md, simulation_of, snapshot_of
from reaction_support import chain, names_in, reacting, springs
from sampling import SIGMAS, distribution_deviation, mean_and_error
from scipy.integrate import quad
from scipy.special import gammaln, softmax
from scipy.stats import binom

from hoomd_h4d import Flight, Group, InputError, Reaction, analyze_runs
from hoomd_h4d.formats.trial_log import read_trials
from hoomd_h4d.update import Exchange

WAYS = {"run": 500, "sample": 2000}


def counts_of(way, simulation, exchange, log, period=1):
    """Of the first product, before each trial."""
    simulation.run(period * WAYS[way]) if way == "run" else exchange.sample(WAYS[way])
    return np.array([trial.n for trial in read_trials(log)][20:])


@pytest.mark.parametrize("way", WAYS)
def test_bonded_ideal_beads_follow_henderson_and_hasselbalch(device, tmp_path, way):
    snapshot, log, excess = chain(["HA"] * 4), tmp_path / "trials.csv", 0.3  # pH - pKa
    snapshot.particles.mass[:] = masses = [2.0, 1.0, 1.0, 2.0]
    reaction = Reaction("acid", ["HA"], ["A"], math.log(10) * excess)
    simulation, exchange = reacting(device, snapshot, [springs()], [reaction], trial_log=log)
    counts, n = counts_of(way, simulation, exchange, log), np.arange(5)
    assert distribution_deviation(counts, binom.pmf(n, 4, 1 / (1 + 10**-excess))) < SIGMAS
    assert distribution_deviation(counts, softmax(n * reaction.ln_k)) > SIGMAS  # with no N!
    after = simulation.state.get_snapshot()
    assert (after.bonds.group == snapshot.bonds.group).all()
    assert after.particles.mass.tolist() == masses
    assert exchange.degree == [exchange.degree_acid] == [names_in(simulation).count("A") / 4]


@pytest.mark.parametrize("way", WAYS)
def test_free_particles_follow_the_law_of_mass_action(device, tmp_path, way):
    snapshot, log = snapshot_of("AAABBB", 4.0, "ABC"), tmp_path / "trials.csv"
    reaction = Reaction("binding", ["A", "B"], ["C"], math.log(40.0), masses={"C": 2.0})
    simulation, exchange = reacting(device, snapshot, [], [reaction], trial_log=log)
    counts, n = counts_of(way, simulation, exchange, log), np.arange(4)
    log_weight = n * math.log(40.0 / 4.0**3) - gammaln(n + 1) - 2 * gammaln(4 - n)
    assert distribution_deviation(counts, softmax(log_weight)) < SIGMAS
    assert distribution_deviation(counts, softmax(log_weight + gammaln(4 - n))) > SIGMAS
    names, masses = names_in(simulation), simulation.state.get_snapshot().particles.mass
    assert names.count("A") == names.count("B") == 3 - names.count("C")
    assert masses.tolist() == [1 + (name == "C") for name in names]


def test_the_log_of_triggers_and_stretches_is_analysed(device, tmp_path):
    """2 A = B + C keeps no sum of two counts, so its degree needs the counts beside the log."""
    snapshot, log = snapshot_of("A" * 8, 4.0, "ABC"), tmp_path / "own.csv"
    reaction = Reaction("split", ["A", "A"], ["B", "C"], 0.0, masses={"B": 1.0, "C": 1.0})
    simulation, exchange = reacting(device, snapshot, [], [reaction], trial_log=log)
    simulation.run(7)
    exchange.sample(2000)
    found, n = analyze_runs(log, trials_only=True).as_dict()["reactions"]["split"], np.arange(5)
    mean = n @ softmax(-2 * gammaln(n + 1) - gammaln(9 - 2 * n))
    for key, exact in (("degree", mean / (8 - mean)), ("ln_k", 0.0)):
        assert abs(found[key]["value"] - exact) < SIGMAS * found[key]["error"] < 0.4
    assert found["acceptance"]["value"] == pytest.approx(exchange.acceptance_split, abs=0.03)


def hydroxyl(device, size, idle_bond=None):
    """The last `size` of four beads react. The torsion has two equal wells, 20 kT deep."""
    snapshot = chain(["HA"] * 4, charges=[0.0, 0.0, -1.0, 1.0])
    angles, dihedrals = snapshot.angles, snapshot.dihedrals
    angles.N, angles.types, angles.group[:] = 2, ["bend"], [[0, 1, 2], [1, 2, 3]]
    dihedrals.N, dihedrals.types, dihedrals.group[:] = 1, ["turn"], [[0, 1, 2, 3]]
    stretch, bend = springs(), filled(md.angle.Harmonic(), k=60.0, t0=1.85)
    turn = filled(md.dihedral.Periodic(), k=20.0, d=-1, n=2, phi0=0.0)
    if idle_bond:
        bonds = snapshot.bonds
        bonds.N, bonds.types = 4, ["link", idle_bond]
        bonds.group[3], bonds.typeid[3] = [0, 3], 1
        stretch.params[idle_bond] = {"k": 1e-9, "r0": 1.0}
    on = Group("on", ["HA"] * size, [0.0, -1.0, 1.0][-size:], tags=[[1, 2, 3][-size:]])
    off = Group("off", on.sites, [0.0] * size)
    return reacting(device, snapshot, [stretch, bend, turn], [Reaction("acid", [on], [off], 0.0)])


@pytest.mark.parametrize("idle_bond", [None, "scaled pair: 1-4"])
def test_trials_take_an_idle_proton_to_both_wells_of_its_torsion(device, idle_bond):
    (simulation, _), syn = hydroxyl(device, 3, idle_bond), []
    for _ in range(40):
        simulation.run(20)
        position = simulation.state.get_snapshot().particles.position
        first, axis, last = (np.diff(position, axis=0) + 3.0) % 6.0 - 3.0
        syn.append(np.cross(first, axis) @ np.cross(axis, last) > 0)
    assert abs(np.mean(syn) - 0.5) < SIGMAS * math.sqrt(0.25 / len(syn)) < 0.5


def test_a_group_needs_the_bond_that_its_idle_proton_turns_about(device):
    with pytest.raises(InputError, match="add the particle 1"):
        hydroxyl(device, 2)


def swapping(device, ln_k, **settings):
    """Three ideal ions, of which K feels a well round P. And ln of its share of the weight."""
    well = filled(md.pair.Gaussian(md.nlist.Cell(0.1), 0.0, mode="shift"), epsilon=-2.5, sigma=1.0)
    well.r_cut["K", "P"] = 1.8
    depth = lambda r: 2.5 * (math.exp(-(r**2) / 2) - math.exp(-(1.8**2) / 2))  # noqa: E731
    gained = quad(lambda r: 4 * math.pi * r**2 * math.expm1(depth(r)), 0, 1.8)[0]
    flight = Flight(steps=8, dt=0.05, ramp=0)
    swap = Reaction("swap", ["Na"], ["K"], ln_k, flight=flight, masses={"K": 0.5})
    snapshot = snapshot_of(["P", "Na", "Na", "Na"], 3.9, ["P", "Na", "K"])
    found = reacting(device, snapshot, [well], [swap], period=10, dt=0.05, **settings)
    return *found, math.log1p(gained / 3.9**3)


def test_a_swap_with_a_flight_favours_the_ion_that_binds(device, tmp_path):
    simulation, exchange, binding = swapping(device, -0.3, trial_log=(log := tmp_path / "t.csv"))
    counts = counts_of("run", simulation, exchange, log, period=20)
    exact, blind = (binom.pmf(range(4), 3, 1 / (1 + math.exp(0.3 - b))) for b in (binding, -0.3))
    assert distribution_deviation(counts, exact) < SIGMAS < distribution_deviation(counts, blind)
    assert exchange.flown_by == "builtin"


def test_ln_k_is_measured_on_replicas(device, tmp_path):
    simulation, exchange, binding = swapping(device, None, trial_log=tmp_path / "trials.csv")
    simulation.run(200)
    exchange.sample(600)
    found, error = exchange.measured_ln_k_swap, exchange.measured_ln_k_error_swap
    assert abs(found - (math.log(1 / 3) - binding)) < SIGMAS * error < binding
    assert names_in(simulation) == ["P", "Na", "Na", "Na"]
    logged = analyze_runs(tmp_path, trials_only=True).as_dict()["reactions"]["swap"]["ln_k"]
    assert logged["value"] == pytest.approx(found, abs=error)


def test_frequent_acceptances_leave_langevins_temperature_alone(device):
    """Most steps here end with one, and losing their second half-kick would halve kT."""
    snapshot = snapshot_of("AB" * 150, 8.0, seed=2)
    snapshot.particles.moment_inertia[:] = [1.0, 2.0, 0.0]
    langevin = md.methods.Langevin(ALL, 1.0, default_gamma=30.0, default_gamma_r=(30.0, 40.0, 1.0))
    simulation = simulation_of(device, snapshot, [], langevin, 0.01, integrate_rotational_dof=True)
    simulation.operations.computes.append(thermo := md.compute.ThermodynamicQuantities(ALL))
    simulation.run(50)
    energies = []

    def note(_):
        energies.append([thermo.translational_kinetic_energy, thermo.rotational_kinetic_energy])

    (action := Call(note)).flags = [Call.Flags.ROTATIONAL_KINETIC_ENERGY]
    simulation.operations.writers.append(hoomd.write.CustomWriter(1, action))
    flip = Reaction("flip", ["A"], ["B"], 0.0)
    simulation.operations.updaters.append(Exchange(1, kT=1.0, reactions=[flip]))
    simulation.run(160)
    mean, error = mean_and_error(energies, blocks=10)
    assert (abs(mean - [450, 300]) < SIGMAS * error).all() and (SIGMAS * error < 0.1 * mean).all()
