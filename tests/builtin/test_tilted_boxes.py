"""The built-in engine in triclinic boxes."""

from dataclasses import replace

import numpy as np
import pytest
import systems
from builtin_support import assert_forces, plan_for
from peer import Peer, real_model
from systems import lattice, make_engine

from hoomd_h4d.model.tabulated import BondedCurve, Topology
from hoomd_h4d.moves.region import Region


def sheared(state, *tilts):
    box = replace(state.box, **dict(zip(("xy", "xz", "yz"), tilts, strict=True)))
    return replace(state, box=box, position=state.position / box.lengths @ box.vectors)


def retiled(state):
    """The same lattice of images, described by edges that lean by whole boxes."""
    lx, ly, lz = state.box.lengths
    return replace(state, box=replace(state.box, xy=lx / ly, xz=-lx / lz, yz=ly / lz))


@pytest.mark.usefixtures("instruction_set")
def test_brine_agrees_with_openmm():
    model = real_model(name="spce-nacl", shift=False)
    state = sheared(lattice(model, (56, 4, 4), (16.0, 17.0, 18.5), jitter=0.3), 0.3, -0.25, 0.2)
    engine, peer = make_engine(model, state), Peer(model, state)
    energies = engine.energies(state)
    assert (energies.lj + energies.tail, energies.coulomb) == pytest.approx(
        peer.energies(), abs=2e-3
    )
    assert_forces(engine.forces(state), peer.forces(), state)


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("lengths", [(5.1, 5.4, 5.8), (2.4, 3.0, 3.4)])
@pytest.mark.parametrize("electrostatics", ["pppm", "ewald", "wolf"])
def test_leaning_edges_change_nothing_in_flight(lengths, electrostatics):
    model = systems.polar(accuracy=1e-6)
    upright = lattice(model, (56, 4, 4) if lengths[0] > 5 else (6, 1, 1), lengths)
    plan = plan_for(model, upright, kappa_sr=0.7, kappa_lr=0.4, electrostatics=electrostatics)
    one, other = (make_engine(model, s).flight_system(s, plan) for s in (upright, retiled(upright)))
    assert other.energy(plan.path, 4) == pytest.approx(one.energy(plan.path, 4), abs=2e-4)
    forces = np.array(one.forces(plan.path, 4))
    np.testing.assert_allclose(other.forces(plan.path, 4), forces, atol=5e-5 * np.abs(forces).max())


def test_leaning_edges_change_nothing_at_constant_pressure():
    model = systems.lennard_jones()
    upright = lattice(model, (125,), (6.0, 6.2, 6.4))
    one, other = (
        make_engine(model, s, pressure=1.0).advance(s, 200, seed=1)
        for s in (upright, retiled(upright))
    )
    assert upright.box.volume != one.box.volume == other.box.volume
    assert other.box.xy == retiled(upright).box.xy
    np.testing.assert_allclose(other.position, one.position, atol=2e-3)


def test_a_region_and_a_bond_reach_across_a_leaning_face():
    model = systems.lennard_jones()
    upright = lattice(model, (512,), (9.0, 9.2, 9.4))
    region, plan = Region(1.6, 0.2, 1.0), plan_for(model, upright, frozen=True)
    moving = region.select(upright, plan.flyers, np.random.default_rng(0))
    plan = replace(plan, region=region, moving=moving)
    pair = np.flatnonzero(moving)[1:3]
    spring = BondedCurve(0.0, 9.0, -np.linspace(0.0, 9.0, 64))
    topology = Topology(curves=(spring,), bonds=np.array([[*pair, 0]]))
    model = replace(model, topology=topology, bonded_kinds=(0,))
    one, other = (make_engine(model, s).fly(s, plan) for s in (upright, retiled(upright)))
    np.testing.assert_allclose(other.momentum, one.momentum, atol=2e-4)


@pytest.mark.parametrize("edge", [5.5, 14.0])
def test_a_local_energy_misses_no_pair(edge):
    model = systems.lennard_jones()
    state = sheared(lattice(model, (int(edge / 1.3) ** 3,), edge), 0.5, 0.4, -0.5)
    engine = make_engine(model, state)
    moving = np.linalg.norm(state.box.reduce(state.position - state.position[0]), axis=1) < 1.8
    moved = replace(state, position=state.position + 0.05 * moving[:, None])
    local = engine.energy(moved, moving) - engine.energy(state, moving)
    assert local == pytest.approx(engine.energy(moved) - engine.energy(state), abs=1e-9)
