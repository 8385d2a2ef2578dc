"""The built-in engine's barostat, where it changes the shape of the box."""

from dataclasses import replace

import numpy as np
import pytest
import systems
from sampling import SIGMAS, deviation, mean_and_error
from systems import lattice, make_engine

from hoomd_h4d.builtin.part import Part
from hoomd_h4d.system import Box, RunError

COUPLINGS = ["semi-isotropic", "z"]


def tilted(state):
    box = Box(*state.box.lengths, 0.1, 0.4, -0.3)
    return replace(state, box=box, position=state.position / box.lengths @ box.vectors)


def stretched(state, factors):
    return replace(state, box=state.box.stretched(factors), position=factors * state.position)


def volumes(engine, start, count, steps):
    """A fluid has no shape to keep, so each sample is put back to the first."""
    found, state = [], start
    for seed in range(count):
        state = engine.advance(state, steps, seed)
        found.append(state.box.volume)
        if engine.dynamics.pressure_coupling == "semi-isotropic":
            size = np.cbrt(state.box.volume / start.box.volume)
            state = stretched(state, size * start.box.lengths / state.box.lengths)
    return np.array(found)


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_the_volume_of_an_ideal_gas_has_its_gamma_distribution(coupling):
    model = replace(systems.ideal(), cutoff=1e-4)
    state = tilted(lattice(model, (4, 0), 2.0))
    engine = make_engine(model, state, pressure=0.5, pressure_coupling=coupling)
    moments = volumes(engine, state, 1000, 400)[:, None] ** [1, 2]
    assert deviation(moments, (2 * 5, 4 * 5 * 6)) < SIGMAS
    assert deviation(moments, (2 * 6, 4 * 6 * 7)) > SIGMAS


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_lists_and_meshes_follow_a_tilted_box_as_it_is_stretched(coupling):
    model = systems.polar()
    first = tilted(lattice(model, (200, 8, 8), 7.5))
    engine = make_engine(model, first, pressure=3.0, pressure_coupling=coupling)
    state, potential = engine.relax(first, 1), engine._potentials(first.box).for_energy
    part = Part(state)
    system = engine._system(potential, part, engine._motion(part, engine._inertia), 0.005)
    for seed in range(30):
        system.advance(engine.dynamics, True, 0.0, 7, seed)
        now = Part(part.result(system))
        anew = engine._system(potential, now, engine._motion(now, engine._inertia))
        assert system.energy() == pytest.approx(anew.energy(), abs=1e-7)
    x, y, z = growth = now.state.box.lengths / first.box.lengths
    assert now.state.box.vectors == pytest.approx(first.box.vectors * growth)
    assert x == pytest.approx(y) and abs(z - x) > 0.01 and (x == 1) == (coupling == "z")


def test_a_liquid_has_one_density_however_it_is_coupled():
    model = systems.lennard_jones(cutoff=1.8, shift=True)
    first = tilted(lattice(model, (125,), 5.7))
    found = {}
    for coupling, pressure in [*((c, 2.0) for c in ("isotropic", *COUPLINGS)), ("z", 2.5)]:
        engine = make_engine(model, first, pressure=pressure, pressure_coupling=coupling)
        series = volumes(engine, engine.relax(first, 1), 330, 120)[30:]
        found[coupling, pressure] = mean_and_error(series)
    usual, error = found.pop(("isotropic", 2.0))
    for (_, pressure), (mean, own) in found.items():
        assert (abs(mean - usual) < SIGMAS * np.hypot(error, own)) == (pressure == 2.0)


def test_a_box_that_has_grown_along_z_keeps_the_accuracy_of_its_mesh():
    model = systems.electrolyte()
    small = lattice(model, (0, 32, 32), 6.0, jitter=0.3)
    tall = stretched(small, np.array([1, 1, 3.0]))
    exact = make_engine(model, tall).energy(tall)
    along_z = make_engine(model, small, pressure=0.1, pressure_coupling="z")
    assert along_z.energy(tall) == pytest.approx(exact, abs=0.01)
    assert make_engine(model, small, pressure=0.1).energy(tall) != pytest.approx(exact, abs=0.03)


def test_a_box_that_becomes_too_thin_stops_the_md():
    model = systems.ideal()
    state = lattice(model, (4, 0), 6.0)
    with pytest.raises(RunError, match=r"along z, which is less than twice the cutoff of 2\.5"):
        make_engine(model, state, pressure=1.0, pressure_coupling="z").advance(state, 2000, 1)
