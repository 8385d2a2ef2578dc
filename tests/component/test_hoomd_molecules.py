"""Flexible molecules in a script: their templates, and the topology that comes and goes."""

import pickle
from collections import Counter
from itertools import combinations

import gsd.hoomd
import numpy as np
import pytest
from chains import torsion
from hoomd_support import (
    ALL,
    EMPTY,
    RICH,
    filled,
    hoomd,
    lennard_jones,
    md,
    open_to,
    run_until,
    simulation_of,
)
from molecule_support import (
    BOND,
    LISTS,
    box_of,
    butane,
    chain_forces,
    frame_of,
    internal_coordinates,
    runs,
    stirred,
    zigzag,
)
from scipy.spatial.distance import pdist

import hoomd_h4d
from hoomd_h4d import Flight, InputError, Species
from hoomd_h4d.component.snapshot.contents import Contents
from hoomd_h4d.component.snapshot.molecule_search import MoleculeSearch

BUTANE = Species("butane", sites=["end", "mid", "mid", "end"])
NO_FLIGHT = Flight(steps=0)
CORNERS = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)


def opened(simulation, beta_mu, species=BUTANE, **settings):
    return open_to(simulation, beta_mu, species, **{"flight": NO_FLIGHT, **settings})


def reach(simulation, exchange, n):
    simulation.run(0)
    exchange.beta_mu = 30.0 if n > exchange.N else EMPTY
    run_until(simulation, lambda: n == exchange.N)


def by_types(snapshot):
    """How many groups of each list join each set of types."""
    names = np.array(snapshot.particles.types)[snapshot.particles.typeid]
    lists = {name: getattr(snapshot, name) for name in LISTS}
    rows = ((name, row) for name, groups in lists.items() if groups.N for row in groups.group)
    return Counter((name, *sorted(names[row])) for name, row in rows)


def times(counts, n):
    return Counter({key: n * count for key, count in counts.items() if n})


def bonds_only():
    return [filled(md.bond.Harmonic(), **BOND)]


def methyl_ring():
    """Symmetric in many ways, but for the order of one improper."""
    ring = np.array([[np.cos(a), np.sin(a), 0] for a in np.arange(6) * np.pi / 3])
    position = np.vstack([ring, [2, 0, 0], np.array([2, 0, 0]) + CORNERS[:3]])
    bonds = [*runs(6, 2), [5, 0], [0, 6], [6, 7], [6, 8], [6, 9]]
    return frame_of([*"CCCCCCCHHH"], position, bonds=bonds, impropers=[[0, 1, 5, 6]])


@pytest.mark.parametrize("seed", range(3))
def test_molecules_are_found_whatever_the_order_of_tags_and_groups(device, seed):
    isomer = frame_of([*"CCCCCCCHHH"], zigzag(10), bonds=runs(10, 2))
    snapshot = box_of([methyl_ring(), isomer] * 4, 30.0, ["C", "H"], shuffle=seed)
    search = MoleculeSearch(Contents.of(stirred(device, snapshot, [])))
    template = search.holding(snapshot.impropers.group[0, 0], "ring")
    copies = search.copies(template)
    assert copies.shape == (4, 10)
    for name, order in (("bonds", sorted), ("impropers", list)):
        found = [order(tags[list(j.places)]) for tags in copies for j in template.within(name)]
        assert all(row in map(order, getattr(snapshot, name).group) for row in found)


@pytest.mark.parametrize("engine", ["builtin", "hoomd"])
def test_every_list_comes_and_goes_and_the_trajectory_follows(device, engine, tmp_path):
    """Down to none, beside a dimer that stays, and back."""
    molecule = butane(impropers=[[1, 0, 2, 3]], pairs=[[0, 3]])
    dimer = frame_of(["x", "x"], zigzag(2), bonds=[[0, 1]])
    snapshot, cell = box_of([molecule] * 3 + [dimer], 9.0, ["mid"], shuffle=1), md.nlist.Cell(0.3)
    cell.exclusions = ("bond", "angle", "special_pair")
    special = filled(md.special_pair.LJ(), epsilon=0.5, sigma=1.0)
    special.r_cut.default = 4.4
    improper = filled(md.improper.Harmonic(), k=0.5, chi0=0.0)
    forces = [*chain_forces(), improper, special, lennard_jones(cell)]
    simulation = stirred(device, snapshot, forces)
    flight = Flight(steps=10, dt=0.004, ramp=0)
    exchange = opened(simulation, RICH, flight=flight, engine=engine)
    writer = hoomd.write.GSD(1, tmp_path / "all.gsd")
    part = hoomd.write.GSD(1, tmp_path / "part.gsd", hoomd.filter.Type(["x"]))
    simulation.operations.writers.extend([writer, part])
    simulation.run(0, write_at_start=True)
    for n in (4, 0, 2):
        reach(simulation, exchange, n)
        now = simulation.state.get_snapshot()
        twin = stirred(device, now, pickle.loads(pickle.dumps(forces)))
        twin.run(0)
        for force, fresh in zip(forces, twin.operations.integrator.forces, strict=True):
            assert force.energy == pytest.approx(fresh.energy, abs=1e-9)  # so exclusions follow
        whole = now.particles.position + 9.0 * now.particles.image
        lengths = np.linalg.norm(np.diff(whole[now.bonds.group], axis=1)[:, 0], axis=1)
        assert lengths == pytest.approx(internal_coordinates(now)[0])
    assert exchange.flown_by == engine

    writer.flush()
    with gsd.hoomd.open(tmp_path / "all.gsd") as frames:
        counts = [(frame.particles.N - 3) // 4 for frame in frames]
        for frame, n in zip(frames, counts, strict=True):
            assert by_types(frame) == times(by_types(molecule), n) + by_types(dimer)
            assert internal_coordinates(frame)[0] == pytest.approx(1.0, abs=0.7)
    assert set(counts) == {0, 1, 2, 3, 4}


def as_a_builder_writes(path):
    """In a box that is no larger than the molecule."""
    frame = butane()
    frame.configuration.box = [2.4, 0.6, 0.1, 0, 0, 0]
    with gsd.hoomd.open(path, "w") as file:
        file.append(frame)
    return path


@pytest.mark.parametrize("source", ["file", "frame", "snapshot", "state"])
def test_a_template_fills_a_box_that_has_no_molecule(device, source, tmp_path):
    crowd = box_of([butane()] * 2, 6.0, ["a"], shuffle=2)
    other = stirred(device, crowd, [])
    template, tag = {
        "file": (as_a_builder_writes(tmp_path / "one.gsd"), None),
        "frame": (butane(), None),
        "snapshot": (box_of([butane()], 5.0), None),
        "state": (other.state, crowd.bonds.group[0, 0]),
    }[source]
    simulation = stirred(device, box_of([], 7.0, ["a"], [butane()]), chain_forces())
    exchange = opened(simulation, RICH, Species("butane", template=template, tag=tag))
    reach(simulation, exchange, 2)
    assert by_types(simulation.state.get_snapshot()) == times(by_types(butane()), 2)
    assert pickle.loads(pickle.dumps(exchange)).species == exchange.species
    distances = pdist(exchange.species.template.positions)
    assert sorted(distances) == pytest.approx(sorted(pdist(zigzag(4))))


def test_a_restart_from_a_frame_without_molecules_remembers_them(device, tmp_path):
    simulation = stirred(device, box_of([butane()], 7.0, ["a"]), chain_forces())
    exchange, logger = opened(simulation, EMPTY), hoomd.logging.Logger()
    logger.add(exchange, quantities=["restart_data"])
    writer = hoomd.write.GSD(1, tmp_path / "restart.gsd", logger=logger)
    simulation.operations.writers.append(writer)
    simulation.run(0, write_at_start=True)
    reach(simulation, exchange, 0)
    writer.flush()

    again = hoomd.Simulation(device, seed=1)
    again.create_state_from_gsd(tmp_path / "restart.gsd")
    again.operations.integrator = md.Integrator(
        0.005, False, chain_forces(), None, [md.methods.Langevin(ALL, 1.0)]
    )
    restored = opened(again, RICH)
    restored.restore(tmp_path / "restart.gsd")
    reach(again, restored, 1)
    assert by_types(again.state.get_snapshot()) == by_types(butane())
    assert restored.remove_moves[0] == 1


def test_two_updaters_cannot_open_a_molecule_and_all_else_at_constant_pressure(device):
    method = md.methods.ConstantPressure(ALL, 0.1, 1.0, "xyz", md.methods.thermostats.Bussi(1.0))
    simulation = simulation_of(device, box_of([butane()], 8.0, ["A"]), chain_forces(), method)
    opened(simulation, -5.0)
    simulation.run(0)
    with pytest.raises(InputError, match="every species is open at constant pressure"):
        opened(simulation, -5.0, Species("A"))


def test_isomers_are_told_apart_and_other_updaters_keep_their_sessions(device):
    orders = ["AABB", "ABAB"]
    frames = [frame_of([*order], zigzag(4), bonds=runs(4, 2)) for order in orders]
    simulation = stirred(device, box_of(frames, 8.0, ["A"]), bonds_only())
    species = [*(Species(order, sites=[*order]) for order in orders), Species("A")]
    updaters = [opened(simulation, -5.0, one) for one in species]
    simulation.run(1)
    sessions = [updater._session for updater in updaters]
    simulation.run(25)
    assert [updater._session for updater in updaters] == sessions
    n = [updater.N for updater in updaters]
    assert all(updater.insert_moves[0] for updater in updaters)
    expected = times(by_types(frames[0]), n[0]) + times(by_types(frames[1]), n[1])
    assert by_types(simulation.state.get_snapshot()) == expected
    assert simulation.state.N_particles == 4 * n[0] + 4 * n[1] + n[2]


def test_each_new_molecule_is_a_floppy_body_if_the_others_are(device):
    snapshot = box_of([butane()] * 2, 8.0)
    snapshot.particles.body[:] = np.repeat([-2, -3], 4)
    forces = [*chain_forces(), lennard_jones(md.nlist.Cell(0.3, exclusions=["body"]))]
    simulation = stirred(device, snapshot, forces)
    reach(simulation, opened(simulation, RICH), 4)
    body = simulation.state.get_snapshot().particles.body.reshape(4, 4)
    assert (body == body[:, :1]).all() and len(set(body[:, 0])) == 4 and body.max() < -1


def tetrahedron(types, mirrored=False):
    position = np.vstack([np.zeros(3), CORNERS]) * [-1 if mirrored else 1, 1, 1]
    angles = [[a, 0, b] for a, b in combinations(range(1, 5), 2)]
    return frame_of(types, position, bonds=[[0, k] for k in range(1, 5)], angles=angles)


def stiff():
    return [
        filled(md.bond.Harmonic(), k=400.0, r0=1.0),
        filled(md.angle.Harmonic(), k=60.0, t0=1.91),
    ]


def test_new_molecules_have_the_hand_of_the_template(device):
    for mirrored in (False, True):
        frame = tetrahedron([*"Cabde"], mirrored)
        simulation = stirred(device, box_of([], 9.0, kinds=[frame]), stiff())
        reach(simulation, opened(simulation, RICH, Species("chiral", template=frame)), 6)
        now = simulation.state.get_snapshot().particles
        whole = np.vstack([now.position + 9.0 * now.image, frame.particles.position])
        arms = whole.reshape(-1, 5, 3)[:, 2:] - whole.reshape(-1, 5, 3)[:, 1:2]
        assert len(set(np.sign(np.linalg.det(arms)))) == 1


def test_two_like_particles_may_be_numbered_either_way_round(device):
    frames = [tetrahedron([*"CabHH"], mirrored) for mirrored in (False, True)]
    simulation = stirred(device, box_of(frames, 9.0), stiff())
    reach(simulation, opened(simulation, EMPTY, Species("achiral", sites=[*"CabHH"])), 0)
    assert simulation.state.N_bonds == 0


def double_bond(barrier=23.0):
    return [*chain_forces()[:2], filled(md.dihedral.OPLS(), k1=0.0, k2=barrier, k3=0.0, k4=0.0)]


def cis_butene():
    frame = butane()
    frame.particles.position[3] = [1.25, -0.94, 0.0]
    return frame


def cis_count(simulation):
    now = simulation.state.get_snapshot().particles
    whole = (now.position + 9.0 * now.image).reshape(-1, 4, 3)
    return np.count_nonzero(np.cos(torsion(whole, 0, 1, 2, 3)) > 0)


@pytest.mark.parametrize(
    ("frame", "barrier", "cis"),
    [(butane, None, [0]), (cis_butene, None, [16]), (butane, 30.0, range(2, 15))],
)
def test_new_molecules_have_the_double_bond_of_the_template(device, frame, barrier, cis):
    simulation = stirred(device, box_of([], 9.0, kinds=[frame()]), double_bond())
    species = Species("butene", template=frame(), isomer_barrier=barrier)
    reach(simulation, opened(simulation, RICH, species), 16)
    assert cis_count(simulation) in cis


def test_a_script_stops_once_its_md_has_made_another_isomer(device):
    simulation = stirred(device, box_of([butane()] * 8, 9.0), double_bond(3.0))
    opened(simulation, -4.5, Species("butene", template=butane(), isomer_barrier=2.0))
    simulation.run(0)
    with pytest.raises(
        InputError, match=r"MD has made, a stereoisomer.* barrier there, which is 3"
    ):
        simulation.run(2000)


def test_a_rigid_rod_that_reaches_its_own_image_is_refused(device):
    snapshot = box_of([], 5.5, ["rod"], kinds=[frame_of(["a"], np.zeros((1, 3)))])
    snapshot.particles.moment_inertia[:] = [0.0, 8.0, 8.0]
    simulation = hoomd.Simulation(device, seed=1)
    simulation.create_state_from_snapshot(snapshot)
    rigid, cores = md.constrain.Rigid(), md.pair.LJ(md.nlist.Cell(0.2, ["body"]), 2.5, mode="shift")
    rigid.body["rod"] = {
        "constituent_types": ["a", "a"],
        "positions": [(-2.0, 0, 0), (2.0, 0, 0)],
        "orientations": [(1, 0, 0, 0)] * 2,
    }
    rigid.create_bodies(simulation.state)
    cores.params.default = {"sigma": 1.0, "epsilon": 0.0}
    cores.params["a", "a"] = {"sigma": 1.0, "epsilon": 1.0}
    method = md.methods.Langevin(hoomd.filter.Rigid(), 1.0)
    simulation.operations.integrator = md.Integrator(0.002, True, [cores], [], [method], rigid)
    opened(simulation, None, Species("rod"))
    with pytest.raises(InputError, match=r"rod reaches its own periodic image.* needs 6\.5"):
        simulation.run(0)


def stiff_chain():
    return frame_of(["a"] * 9, zigzag(9), bonds=runs(9, 2), angles=runs(9, 3))


def straight():
    cores = filled(md.pair.Gaussian(md.nlist.Cell(0.3), 2.0), epsilon=5.0, sigma=0.5)
    return [*bonds_only(), filled(md.angle.Harmonic(), k=100.0, t0=np.pi), cores]


def heavier():
    frame = butane()
    frame.particles.mass[0] = 2.0
    return frame


def branched():
    return frame_of(["end", "mid", "mid", "end"], zigzag(4), bonds=[[0, 1], [1, 2], [1, 3]])


def short_special_pair():
    force = filled(md.special_pair.LJ(), epsilon=1.0, sigma=2.0)
    force.r_cut.default = 2.5
    return [*chain_forces(), force]


def three_body():
    force = md.many_body.RevCross(md.nlist.Cell(0.3), 2.0)
    return [*chain_forces(), filled(force, sigma=0.8, n=6, epsilon=1.0, lambda3=1.0)]


def wrong_table():
    r, force = np.linspace(0.01, 3.0, 600), md.bond.Table(600)
    force.params["bonds"] = {"r_min": 0.01, "r_max": 3.0, "U": 30 * (r - 1) ** 2, "F": 30 * (1 - r)}
    return [force]


class Squeeze(md.force.Custom):
    def set_forces(self, timestep):
        with self._state.cpu_local_snapshot as state, self.cpu_local_force_arrays as arrays:
            arms = np.array(state.particles.position) - np.mean(state.particles.position, axis=0)
            arrays.force[:], arrays.potential_energy[:] = -arms, np.sum(arms**2, axis=1) / 2


REFUSALS = {
    "different molecules": ([butane(), branched()], BUTANE, chain_forces),
    "differs in its masses": ([butane(), heavier()], BUTANE, chain_forces),
    "differs in its pairs": (
        [butane(pairs=[[0, 3]])],
        Species("b", template=butane()),
        chain_forces,
    ),
    "pairs.types": ([butane()], Species("b", template=butane(pairs=[[0, 3]])), chain_forces),
    "nothing holds": ([butane()], BUTANE, list),
    "half the box": ([butane()], BUTANE, lambda: [filled(md.bond.Harmonic(), k=0.3, r0=1.0)]),
    "reaches its r_cut": ([butane(pairs=[[0, 3]])], BUTANE, short_special_pair),
    "acts within it": ([butane()], BUTANE, three_body),
    "not the slope": ([butane()], BUTANE, wrong_table),
    "acts between the particles": ([butane()], BUTANE, lambda: [*chain_forces(), Squeeze()]),
    "stereoisomer": (
        [tetrahedron([*"Cabde"], mirrored) for mirrored in (False, True)],
        Species("chiral", sites=[*"Cabde"]),
        stiff,
    ),
    r"stereoisomer.*the bond \[1, 2\]": ([butane(), cis_butene()], BUTANE, double_bond),
    "own periodic image": ([stiff_chain()], Species("rod", sites=["a"] * 9), straight),
    "takes no isomer_barrier": (
        [frame_of(["a"], np.zeros((1, 3)))],
        Species("a", isomer_barrier=5.0),
        list,
    ),
    "same types": ([butane()], [BUTANE, Species("again", template=butane())], chain_forces),
}


@pytest.mark.filterwarnings("ignore:.*step at its cutoff")
@pytest.mark.parametrize("message", REFUSALS)
def test_what_cannot_be_exact_is_refused(device, message):
    frames, species, forces = REFUSALS[message]
    simulation = stirred(device, box_of(frames, 9.0), forces())
    opened(simulation, None, species)
    with pytest.raises(InputError, match=message):
        simulation.run(0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (lambda: {"template": "no such file.gsd"}, "not a readable GSD file"),
        (lambda: {"template": 3}, "must be the name of a GSD file"),
        (lambda: {"template": box_of([butane()] * 2, 9.0)}, "2 separate molecules"),
        (lambda: {"template": butane(), "tag": 4}, "no particle 4"),
        (lambda: {"template": butane(bonds=[[0, 9]])}, "particle that it does not hold"),
        (lambda: {"template": box_of([], 9.0, ["a"])}, "is not bonded"),
        (lambda: {"template": butane(), "sites": ["end"]}, "takes no ions or sites"),
        (lambda: {"tag": 0}, "needs a template"),
    ],
)
def test_a_bad_template_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        hoomd_h4d.update.Exchange(1, Species("molecule", **settings()), 1.0)
