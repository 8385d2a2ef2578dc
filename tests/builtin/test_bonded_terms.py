"""Bonds, angles, torsions and exclusions, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
import systems
from builtin_support import as_curves, assert_forces, bonded, plan_for, reverse
from reference import Reference
from systems import lattice, make_engine

from hoomd_h4d import Flight
from hoomd_h4d.model.tabulated import BondedCurve, Topology
from hoomd_h4d.moves.interface import Switch
from hoomd_h4d.moves.path import insertion_path
from hoomd_h4d.moves.region import Region
from hoomd_h4d.system.bodies import Body, Inertia
from hoomd_h4d.system.box import Box
from hoomd_h4d.system.errors import InputError
from hoomd_h4d.system.state import COLUMNS, State

ENERGIES = (
    (lambda x: 15 * (x - 1.1) ** 2, 0.0, 6.0),
    (lambda x: 2 * (x - 0.9) ** 4, 0.1, 5.0),
    (lambda x: 3 * (1 + np.cos(x)) + np.cos(x) ** 2, 0.0, np.pi),
    (lambda x: 0.5 * np.cos(3 * x) + np.sin(x - 0.4), -np.pi, np.pi),
)
CURVES = tuple(
    BondedCurve(low, high, -energy(np.linspace(low, high, 512) + 1e-20j).imag / 1e-20)
    for energy, low, high in ENERGIES
)
HELD = [907, 988]


def chains(sites):
    """Each row of `sites` is one chain, whose 1-2 and 1-3 pairs are excluded."""

    def runs(length):
        return np.lib.stride_tricks.sliding_window_view(sites, length, axis=1).reshape(-1, length)

    bonds = np.column_stack([runs(2), np.arange(len(runs(2))) % 2])
    angles, torsions = (np.insert(runs(n), n, n - 1, axis=1) for n in (3, 4))
    return Topology(CURVES, bonds, angles, torsions, np.vstack([runs(2), runs(3)[:, ::2]]))


def bonded_energy(topology, box, position):
    def arm(rows, start, end):
        return box.reduce(position[rows[:, end]] - position[rows[:, start]])

    def unit(v):
        return v / np.linalg.norm(v, axis=1, keepdims=True)

    bonds, angles, torsions = topology.bonds, topology.angles, topology.torsions
    length = np.linalg.norm(arm(bonds, 0, 1), axis=1)
    angle = np.arccos((unit(arm(angles, 1, 0)) * unit(arm(angles, 1, 2))).sum(axis=1))
    # IUPAC: seen along the middle bond, the clockwise turn from the near bond to the far one.
    axis, far = unit(arm(torsions, 1, 2)), arm(torsions, 2, 3)
    right = np.cross(axis, arm(torsions, 1, 0))
    dihedral = np.arctan2((far * right).sum(axis=1), (far * np.cross(right, axis)).sum(axis=1))
    return sum(
        energy(x[rows[:, -1] == curve]).sum()
        for curve, (energy, _, _) in enumerate(ENERGIES)
        for rows, x in ((bonds, length), (angles, angle), (torsions, dihedral))
    )


@pytest.mark.usefixtures("instruction_set")
def test_forces_and_energies_across_the_box_and_on_rigid_bodies():
    model = systems.ideal("ABC", {"bent": ("ABB", systems.BENT)})
    state, other = (lattice(model, (8, 19), (3.0, 3.3, 3.6), seed, jitter=0.3) for seed in (0, 1))
    topology = chains(np.random.default_rng(0).permutation(np.arange(3, 42)).reshape(3, 13))
    reference = Reference(model, state)
    gradient = np.zeros_like(reference.position)
    for index in np.ndindex(gradient.shape):
        step = np.zeros_like(gradient)
        step[index] = 1e-6
        up, down = (
            bonded_energy(topology, state.box, reference.position + s) for s in (step, -step)
        )
        gradient[index] = (up - down) / 2e-6
    engine = make_engine(bonded(model, topology), state)
    assert_forces(engine.forces(state), reference.on_bodies(-gradient), state)

    found = [engine.energies(s).bonded for s in (state, other)]
    exact = [bonded_energy(topology, s.box, s.sites(model.bodies)[2]) for s in (state, other)]
    assert found[1] - found[0] == pytest.approx(exact[1] - exact[0], abs=1e-5)


@pytest.mark.usefixtures("instruction_set")
def test_a_curve_keeps_its_end_values_and_no_geometry_gives_nan():
    model, box = systems.ideal("A"), Box(20, 20, 20)
    state = State.at_rest(box, [0] * 4, [[0, 0, 0], [0.5, 0, 0], [4, 0, 0], [4, 0, 0]])
    curve = BondedCurve(1, 2, np.array([3.0, 0.0, -7.0]))
    topologies = Topology((curve,), bonds=[[0, 1, 0], [1, 2, 0]]), chains(np.arange(4)[None])
    short, whole = (make_engine(bonded(model, t), state).forces(state) for t in topologies)
    assert short[0][:, 0] == pytest.approx([-3, 10, -7, 0], abs=1e-5)
    assert np.isfinite(whole).all()


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("tabulated", [False, True])
@pytest.mark.parametrize("counts", [(56, 4, 4), (4, 30, 30)], ids=["in threes", "singly"])
def test_an_excluded_pair_loses_its_pair_force_and_all_of_coulombs_law(counts, tabulated):
    model = systems.polar(accuracy=1e-6)
    state = lattice(model, counts, (5.1, 5.4, 5.8))
    reference = Reference(model, state)
    i, j = np.triu_indices(len(reference.row), 1)
    d = state.box.reduce(reference.position[i] - reference.position[j])
    r = np.linalg.norm(d, axis=1)
    free = (reference.row[i] > 0) & (reference.row[j] < len(state) - 1)
    chosen = free & (np.random.default_rng(0).random(len(r)) < 0.1 * r**-3.0 + 0.003)
    listed = np.column_stack([i, j])[chosen]
    topology = Topology(exclusions=np.vstack([listed, listed[:5, ::-1], [[3, 4]]]))

    i, j, d, r = (each[chosen & (reference.row[i] != reference.row[j])] for each in (i, j, d, r))
    assert (r > model.cutoff).any() and (r < 1.5).sum() > 5
    types, product = (
        (reference.type[i], reference.type[j]),
        reference.charge[i] * reference.charge[j],
    )
    x = (model.sigma[types] / r) ** 6
    over_r = (
        24 * model.epsilon[types] * (2 * x * x - x) / r**2 * (r < model.cutoff) + product / r**3
    )
    total = reference.lennard_jones()[1] + reference.real_space()[1] + reference.reciprocal()[1]
    np.add.at(total, i, -over_r[:, None] * d)
    np.add.at(total, j, over_r[:, None] * d)
    model = as_curves(model) if tabulated else model
    plain, engine = (make_engine(each, state) for each in (model, bonded(model, topology)))
    assert_forces(engine.forces(state), reference.on_bodies(total), state)
    whole, less = (each.energies(state).coulomb for each in (plain, engine))
    assert whole - less == pytest.approx((product / r).sum(), abs=1e-4)


def test_excluded_charges_may_coincide():
    model = systems.electrolyte()
    state = State.at_rest(Box(6, 6, 6), [1, 2], np.ones((2, 3)))
    force = make_engine(bonded(model, Topology(exclusions=[[0, 1]])), state).forces(state)[0]
    assert force == pytest.approx(np.zeros((2, 3)), abs=1e-4)


def charged_melt(**settings):
    """Chains of ten beads along z, with long bonds too, and a switch that deletes two free ions."""
    model = as_curves(systems.electrolyte(cutoff=2 ** (1 / 6), coulomb_cutoff=2.0))
    rng, grid = np.random.default_rng(0), np.indices((10, 10, 10)).reshape(3, -1).T
    kind = np.zeros(1000, dtype=int)
    kind[::20], kind[11::20], kind[-2:] = 1, 2, (1, 2)
    state = State.at_rest(Box(11, 11, 11), kind, 1.1 * grid + rng.uniform(-0.1, 0.1, grid.shape))
    state = state.thermalized(Inertia.of(model.bodies), 1.0, rng)
    topology = chains(np.arange(990).reshape(-1, 10))
    slack = BondedCurve(0, 9, np.array([0.0, -1.0]))
    long_bonds = [[site, site - 445, 4] for site in range(980, 990)]
    bonds = np.vstack([topology.bonds, long_bonds])
    # A nearly straight chain has no dihedral to speak of, so those run across the chains.
    torsions = [[site, site + 1, site + 11, site + 111, 3] for site in range(0, 870, 10)]
    topology = replace(topology, curves=(*CURVES, slack), bonds=bonds, torsions=torsions)
    topology = replace(topology, constraints=[HELD], lengths=[1.0])
    flight = Flight(**{"steps": 40, "dt": 0.004, "w_max": 1.0, "frozen": True, **settings})
    flyers, region = np.array([998, 999]), flight.region and Region(flight.region, 0.1, 1.0)
    moving = region and region.select(state, flyers, rng)
    heavy = Inertia.of([replace(body, mass=1.5) for body in model.bodies])
    switch = Switch(flyers, insertion_path(flight, 2).reversed(), heavy, flight, moving, region)
    return bonded(model, topology), state, switch


@pytest.mark.parametrize(
    "settings", [{"mesh_every": 3}, {"region": 2.0}, {"region": 2.0, "electrostatics": "wolf"}]
)
def test_a_flight_among_chains_retraces_itself_and_leaves_constrained_sites_alone(settings):
    model, start, switch = charged_melt(**settings)
    engine = make_engine(model, start)
    top = engine.fly(start, switch)
    back = reverse(engine.fly(reverse(top), replace(switch, path=switch.path.reversed())))
    unbonded = make_engine(replace(model, topology=None), start).fly(start, switch)
    assert np.abs(top.position - unbonded.position).max() > 0.03
    for name in COLUMNS:
        np.testing.assert_allclose(getattr(back, name), getattr(start, name), atol=1e-3)
        assert np.array_equal(*(getattr(s, name)[HELD] for s in (top, start)))
    assert switch.moving is None or switch.moving[HELD].any()


def test_a_local_flight_leaves_out_no_bonded_partner():
    model, start, switch = charged_melt(region=2.0, electrostatics="wolf")
    engine = make_engine(model.without_charges(), start)
    whole = engine.flight_system(start, switch)
    whole.fly(switch.path, switch.region, None)
    assert engine.fly(start, switch).momentum == pytest.approx(whole.result()[3], abs=1e-3)


def test_md_among_chains_conserves_energy_and_threads_change_no_bit():
    model, start, switch = charged_melt(steps=100, dt=0.001, cutoff=2.5)
    one = np.ones(101)
    path = replace(switch.path, altitude=0 * switch.path.altitude, pair_scale=one)
    switch = replace(switch, path=replace(path, real_charge=one, mesh_charge=one))
    engine = make_engine(model, start)
    end, threaded = (make_engine(model, start, n).fly(start, switch) for n in (1, 2))
    assert np.array_equal(end.position, threaded.position)
    before, after = (sum(engine.flight_system(s, switch).energy()) for s in (start, end))
    heat = end.kinetic_energy(switch.inertia) - start.kinetic_energy(switch.inertia)
    assert abs(heat) > 20 and after - before + heat == pytest.approx(0, abs=0.2)


def test_a_constrained_body_stands_still_and_a_single_site_may_spin():
    model = replace(systems.lennard_jones(), bodies=(Body("egg", 1, (0,), inertia=np.ones(3)),))
    start = lattice(model, (27,), 3.6)
    engine = make_engine(bonded(model, Topology(constraints=[[5, 6]], lengths=[1.0])), start)
    end = engine.fly(start, plan_for(model, start))
    spin = 0.05 * np.linalg.norm(start.angular_momentum, axis=1) * ~np.isin(np.arange(27), [5, 6])
    overlap = (start.orientation * end.orientation).sum(axis=1)
    assert overlap == pytest.approx(np.cos(spin / 2), abs=1e-9)
    assert np.flatnonzero((end.position == start.position).all(axis=1)).tolist() == [5, 6]
    with pytest.raises(InputError, match="MD has no distance constraints"):
        engine.advance(start, 10, 0)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"bonds": [[1, 2]]}, "shape"),
        ({"bonds": [[1, 2.5, 0]]}, "whole numbers"),
        ({"exclusions": [[1, -2]]}, "zero or more"),
        ({"angles": [[1, 2, 3, 4]]}, "curve 4"),
        ({"exclusions": [[1, 8]]}, "site 8"),
        ({"bonds": [[0, 1, 0]]}, "flyer"),
    ],
)
def test_a_topology_that_does_not_fit_is_refused(tables, cause):
    model = systems.lennard_jones()
    state = lattice(model, (8,), 4.0)
    switch = plan_for(model, state)
    with pytest.raises(InputError, match=cause):
        make_engine(bonded(model, Topology(CURVES, **tables)), state).fly(state, switch)


def test_a_local_energy_misses_no_bonded_partner():
    model, start, switch = charged_melt(region=1.5)
    engine = make_engine(model.without_charges(), start)
    moving = switch.moving & (np.arange(1000) > 900)
    end = replace(start, position=start.position + 0.02 * moving[:, None])
    assert moving[980:990].any()
    whole, local = (engine.energy(end, m) - engine.energy(start, m) for m in (None, moving))
    assert local == pytest.approx(whole, abs=1e-8)


def test_a_topology_follows_its_kinds_through_other_bodies_and_holds_on_to_a_host():
    model = systems.ideal("ABC")
    model = replace(model, bodies=(*model.bodies[:2], replace(model.bodies[2], fixed=True)))
    topology = Topology(CURVES, bonds=[[0, 1, 0], [1, 2, 0]])
    points = [[3, 3, 3], [0, 0, 0], [1, 2, 3], [0.6, 0, 0], [0.6, 2, 0]]
    state = State.at_rest(Box(9, 9, 9), [0, 2, 0, 1, 1], points)
    engine = make_engine(replace(model, topology=topology, bonded_kinds=(1, 2)), state)
    for gone in ([], [0], [0, 2]):
        energy = engine.energy(state.without(np.array(gone, dtype=int)))
        assert energy == pytest.approx(15 * (0.5**2 + 0.9**2), abs=1e-2)


def test_md_at_a_pressure_counts_a_chain_as_one_molecule():
    """<V> = (N + 1) kT / P for an ideal gas of chains, though the barostat moves each bead."""
    model, bonds = systems.ideal("A"), [[a, a + 1, 0] for a in range(12) if a % 3 < 2]
    state = State.at_rest(Box(20, 20, 20), [0] * 12, np.outer(np.arange(12), [1.1, 0.1, 0]))
    engine = make_engine(bonded(model, Topology(CURVES, bonds)), state, pressure=5e-4)
    volumes = [(state := engine.advance(state, 4000, seed)).box.volume for seed in range(800)]
    means = np.mean(np.reshape(volumes, (20, -1)), axis=1)
    error = means.std(ddof=1) / np.sqrt(len(means))
    assert error < 600 and means.mean() == pytest.approx(5 / 5e-4, abs=4 * error)
