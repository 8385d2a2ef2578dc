"""A host that is kept apart acts as the same atoms do among the bodies."""

from dataclasses import replace

import numpy as np
import pytest
import systems
from builtin_support import as_curves, plan_for, reverse
from systems import lattice, make_engine

from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.builtin.hosts import host_fields
from hoomd_h4d.moves.region import Region


class Unsplit(BuiltinEngine):
    has_host = False


def both(tilt, curves=False):
    """Water among fixed ions, whose rows lie between those of the first and the last molecule."""
    model = systems.polar(accuracy=1e-5, shift=curves)
    water, *ions = model.bodies
    model = replace(model, bodies=(water, *(replace(ion, fixed=True) for ion in ions)))
    model = as_curves(model) if curves else model
    state = lattice(model, (20, 22, 22), (4.8, 5.4, 5.8)).select(np.roll(np.arange(64), -10))
    box = replace(state.box, xy=tilt, xz=-tilt, yz=tilt / 2)
    state = replace(state, box=box, position=state.position / box.lengths @ box.vectors)
    engine = make_engine(model, state, dt=0.002)
    return state, engine, Unsplit(model, engine.dynamics, box)


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize(("tilt", "curves"), [(0.0, False), (0.3, False), (0.3, True)])
def test_energies_and_md(tilt, curves):
    state, engine, unsplit = both(tilt, curves)
    assert engine.has_host
    for fewer in (state.without(np.array([3])), state.select(state.kind > 0)):
        found, expected = (e.energy(state) - e.energy(fewer) for e in (engine, unsplit))
        assert found == pytest.approx(expected, abs=1e-8)
    found, expected = (e.advance(state, 20, seed=1) for e in (engine, unsplit))
    np.testing.assert_allclose(found.momentum, expected.momentum, atol=2e-4)
    np.testing.assert_array_equal(found.position[10:54], state.position[10:54])


def test_a_guest_that_travels_far_meets_the_atoms_on_its_way():
    state, engine, unsplit = both(0.3)
    state = state.select(np.r_[0, 10:54:4])
    state = replace(state, momentum=state.momentum + [6.0, 3.0, 0.0] * (state.kind == 0)[:, None])
    found, expected = (e.advance(state, 200, seed=1) for e in (engine, unsplit))
    assert np.linalg.norm(found.position[0] - state.position[0]) > 0.3 * engine.model.cutoff
    np.testing.assert_allclose(found.momentum, expected.momentum, atol=2e-3)


@pytest.mark.parametrize("local", [False, True])
@pytest.mark.parametrize("electrostatics", ["pppm", "ewald", "wolf"])
def test_flights(electrostatics, local, monkeypatch):
    monkeypatch.setattr(host_fields, "_MOST_POINTS", 0)
    state, engine, unsplit = both(0.3)
    plan = plan_for(engine.model, state, electrostatics=electrostatics, frozen=local, cutoff=2.0)
    if local:
        region = Region(1.6, 0.2, 1.0)
        moving = region.select(state, plan.flyers, np.random.default_rng(0))
        plan = replace(plan, region=region, moving=moving)
    found, expected = (e.fly(state, plan) for e in (engine, unsplit))
    np.testing.assert_allclose(found.momentum, expected.momentum, atol=2e-4)
    np.testing.assert_allclose(found.angular_momentum, expected.angular_momentum, atol=2e-4)


def test_another_host_is_noticed():
    state, engine, unsplit = both(0.0)
    engine.energy(state)
    moved = replace(state, position=state.position + 0.05 * (state.kind == 1)[:, None])
    found, expected = (e.energy(moved) - e.energy(moved.without([3])) for e in (engine, unsplit))
    assert found == pytest.approx(expected, abs=1e-8)


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize(("tilt", "electrostatics"), [(0.0, "pppm"), (0.3, "wolf")])
def test_a_flight_on_the_grids(tilt, electrostatics):
    """It follows the exact one closely, and is as reversible."""
    state, engine, unsplit = both(tilt)
    state = engine.advance(state, 200, seed=1)
    plan = plan_for(engine.model, state, electrostatics=electrostatics, cutoff=2.0)
    end, expected = engine.fly(state, plan), unsplit.fly(state, plan)
    kick = np.std(expected.momentum - state.momentum)
    error = np.std(end.momentum - expected.momentum) / kick
    assert 1e-4 < error < 0.02
    back = engine.fly(reverse(end), replace(plan, path=plan.path.reversed()))
    assert np.std(back.momentum + state.momentum) < 1e-4 * kick
