"""The built-in engine's energies and forces, against values from outside it."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import systems
from builtin_support import as_curves, assert_forces, plan_for
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import Reference
from scipy.spatial.transform import Rotation
from systems import lattice, make_engine, make_model

from hoomd_h4d.builtin import native
from hoomd_h4d.system.box import Box
from hoomd_h4d.system.errors import InputError
from hoomd_h4d.system.state import State

SYSTEMS = {
    "electrolyte": (systems.electrolyte, (90, 15, 15), (5.2, 5.6, 6.1)),
    "polar": (systems.polar, (56, 4, 4), (5.1, 5.4, 5.8)),
    "mixture": (systems.mixture, (12, 12, *[2] * 10), (5.5, 5.9, 6.3)),
    "beyond half the box": (systems.polar, (6, 1, 1), (2.4, 3.0, 3.4)),
}


def build(name, **settings):
    model_of, counts, lengths = SYSTEMS[name]
    model = model_of(**settings)
    state = lattice(model, counts, lengths)
    return model, state, make_engine(model, state)


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("name", SYSTEMS)
def test_each_instruction_set_agrees_with_numpy(name):
    model, state, engine = build(name, accuracy=1e-6, shift=name != "polar")
    reference = Reference(model, state)
    lj, lj_force = reference.lennard_jones()
    assert engine.energies(state).lj == pytest.approx(lj, rel=1e-11)
    assert engine.energies(state).coulomb == pytest.approx(reference.coulomb_energy(), abs=1e-4)
    total = lj_force + reference.real_space()[1] + reference.reciprocal()[1]
    assert_forces(engine.forces(state), reference.on_bodies(total), state)


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("length", [17.0, 41.0, 44.0])
def test_a_long_mesh_whose_transform_is_factored(axis, length):
    model = systems.polar(accuracy=1e-6)
    state = lattice(model, (20, 4, 4), tuple(np.roll([length, 3.4, 3.9], axis)))
    engine, reference = make_engine(model, state), Reference(model, state)
    assert engine.energies(state).coulomb == pytest.approx(reference.coulomb_energy(), abs=1e-4)
    total = reference.lennard_jones()[1] + reference.real_space()[1] + reference.reciprocal()[1]
    assert_forces(engine.forces(state), reference.on_bodies(total), state)


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("name", SYSTEMS)
def test_curves_of_lennard_jones_agree_with_its_kernel(name):
    model, state, engine = build(name)
    tabulated = make_engine(as_curves(model), state)
    assert tabulated.energies(state).lj == pytest.approx(engine.energies(state).lj, rel=1e-6)
    expected = np.array(engine.forces(state))
    np.testing.assert_allclose(
        tabulated.forces(state), expected, atol=1e-5 * np.abs(expected).max()
    )


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("name", ["electrolyte", "polar"])
@pytest.mark.parametrize(
    ("flight", "point"),
    [
        ({"kappa_sr": 0.7, "kappa_lr": 0.4}, 3),
        ({"kappa_sr": 1.0, "electrostatics": "ewald", "cutoff": 3.6}, 0),
        ({"electrostatics": "wolf", "accuracy": 1e-3}, 4),
        ({"pace": (9.0, 1.0)}, 1),
        ({"path": "scaled"}, 7),
    ],
)
def test_forces_in_flight_agree_with_numpy(name, flight, point):
    model, state, engine = build(name, accuracy=1e-6)
    plan = plan_for(model, state, **flight)
    path, wolf = plan.path, flight.get("electrostatics") == "wolf"
    cutoff = flight.get("cutoff", model.cutoff)
    model = replace(
        model, cutoff=cutoff, coulomb_cutoff=cutoff, accuracy=flight.get("accuracy", 1e-6)
    )
    flying, altitude = np.isin(np.arange(len(state)), plan.flyers), np.zeros(len(state))
    altitude[plan.flyers] = path.altitude[point]
    reference = Reference(model, state, altitude)
    total = reference.lennard_jones(
        lambda a, b: np.where(flying[a] | flying[b], path.pair_scale[point], 1)
    )[1]
    total += reference.real_space(np.where(flying, path.real_charge[point], 1), wolf)[1]
    if not wolf:
        mesh = reference.reciprocal(np.where(flying, path.mesh_charge[point], 1))[1]
        total += path.mesh_scale[point] * mesh
    found = engine.flight_system(state, plan).forces(path, point)
    assert_forces(found, reference.on_bodies(total), state)


@pytest.mark.parametrize("point", [0, 4, 8, 10])
@pytest.mark.parametrize("electrostatics", ["pppm", "ewald", "wolf"])
def test_forces_are_the_energy_gradient_at_several_altitudes(point, electrostatics):
    model, state, engine = build("polar", accuracy=1e-5)
    plan = plan_for(model, state, kappa_sr=0.5, kappa_lr=1.0, electrostatics=electrostatics)
    force, torque = engine.flight_system(state, plan).forces(plan.path, point)
    direction, step = np.array([0.36, -0.48, 0.8]), 1e-6

    def energy(row, shift, turn):
        position, orientation = state.position.copy(), state.orientation.copy()
        position[row] += shift * direction
        turned = Rotation.from_quat(orientation[row], scalar_first=True)
        orientation[row] = (turned * Rotation.from_rotvec(turn * direction)).as_quat(
            scalar_first=True
        )
        moved = replace(state, position=position, orientation=orientation)
        lj, _, coulomb = engine.flight_system(moved, plan).energy(plan.path, point)
        return lj + coulomb

    for row in (*plan.flyers, 5, 58):
        pushed = (energy(row, -step, 0) - energy(row, step, 0)) / (2 * step)
        twisted = (energy(row, 0, -step) - energy(row, 0, step)) / (2 * step)
        assert (pushed, twisted) == pytest.approx(
            (force[row] @ direction, torque[row] @ direction), abs=1e-3
        )


@pytest.mark.parametrize("accuracy", [1e-3, 1e-4, 1e-5])
def test_accuracy_sets_the_error_of_the_coulomb_force(accuracy):
    model = make_model(
        {"A": (1, 1, 1, 0), "B": (1, -1, 1, 0)}, accuracy=accuracy, coulomb_cutoff=3.5
    )
    state = lattice(model, (15, 15), (10, 10, 11), jitter=1.0)  # as dilute as the paper's
    exact = Reference(replace(model, accuracy=1e-10, coulomb_cutoff=5.4), state)
    error = (
        make_engine(model, state).forces(state)[0] - exact.real_space()[1] - exact.reciprocal()[1]
    )
    assert accuracy / 5 < np.sqrt((error**2).sum(axis=1).mean()) < 2 * accuracy


def test_rock_salt_has_the_madelung_constant():
    model = make_model({"A": (1, 1, 1, 0), "B": (1, -1, 1, 0)}, accuracy=1e-8, coulomb_cutoff=2.9)
    grid = np.indices((6, 6, 6)).reshape(3, -1).T
    state = State.at_rest(Box(6, 6, 6), grid.sum(axis=1) % 2, grid + 0.123)
    assert make_engine(model, state).energy(state) / 108 == pytest.approx(-1.747564594633, rel=1e-7)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    counts=st.tuples(st.integers(0, 60), st.integers(0, 9), st.integers(0, 9)),
    lengths=st.tuples(*[st.floats(2.0, 30.0)] * 3),
    cutoff=st.floats(1.0, 4.0),
    seed=st.integers(0, 99),
)
def test_lists_hold_every_pair_in_any_box(counts, lengths, cutoff, seed):
    cutoff *= np.pi / 3  # never exactly a box length
    model = systems.polar(cutoff=cutoff, shift=False, coulomb_cutoff=8.0)
    model = model.without_charges()
    state = lattice(model, counts, lengths, seed, jitter=0.1)
    expected = Reference(model, state).lennard_jones()[0]
    assert make_engine(model, state).energy(state) == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    ("model", "counts"),
    [(systems.electrolyte(tail=True), (900, 40, 40)), (systems.polar(), (700, 9, 9))],
)
def test_a_local_energy_difference_is_the_whole_one(model, counts):
    state = lattice(model, counts, 13.0)
    engine = make_engine(model, state)
    moving = np.linalg.norm(state.box.reduce(state.position - 6.0), axis=1) < 2.5
    moved = replace(state, position=state.position + 0.1 * moving[:, None])
    local = engine.energy(moved, moving) - engine.energy(state, moving)
    assert local == pytest.approx(engine.energy(moved) - engine.energy(state), abs=1e-9)
    assert engine.energy(state, moving) != pytest.approx(engine.energy(state))


def test_the_stub_lists_what_the_compiled_engine_has():
    stub = ast.parse(Path(native.__file__).with_name("_engine_baseline.pyi").read_text())

    def declared(node):
        named = {getattr(each, "name", None): each for each in node.body}
        values = [each for each in node.body if isinstance(each, ast.AnnAssign)]
        named |= {v.target.id: v for v in values if ast.unparse(v.annotation) != "TypeAlias"}
        return {name: each for name, each in named.items() if name and name[0] != "_"}

    def public(thing):
        return {name for name in vars(thing) if name[0] != "_"}

    assert declared(stub).keys() == public(native.load())
    for name, node in declared(stub).items():
        if isinstance(node, ast.ClassDef):
            assert declared(node).keys() == public(getattr(native.load(), name))


def test_an_unknown_instruction_set_is_refused(monkeypatch):
    monkeypatch.setenv("HOOMD_H4D_SIMD", "mmx")
    with pytest.raises(InputError, match="mmx"):
        native.load()
