"""Tabulated pairs and the reaction field in case files."""

from dataclasses import replace

import numpy as np
import pytest
from sampling import SIGMAS, deviation
from scipy.integrate import quad
from systems import make_engine
from tables import (
    ENDINGS,
    MIXTURE,
    direct_sum,
    lennard_jones,
    mixture,
    morse,
    one_type,
    soft,
    table,
)
from user_support import LJ_GAS, edited, outputs, run, write_case

from hoomd_h4d import InputError, analyze_runs, build_case
from hoomd_h4d.builtin.conformers.conformations import lone_molecule
from hoomd_h4d.builtin.hosts.cage_search import free_volume
from hoomd_h4d.case.settings import resolve
from hoomd_h4d.model import cutoff_step
from hoomd_h4d.system import Box, State

LJ = table(lennard_jones, 0.01, 3.0)
R = np.linspace(0.8, 2.49, 200)


def curve_of(case):
    [curve] = build_case(case).model.pair_curves.values()
    return curve


@pytest.mark.parametrize("changes", ENDINGS.values(), ids=ENDINGS)
def test_the_energy_is_a_direct_sum_and_the_forces_are_its_slope(changes):
    case, state = mixture(changes)
    engine = make_engine(case.model, state)
    found = engine.energies(state)
    assert (found.lj, found.tail, found.coulomb) == pytest.approx(direct_sum(case, state), rel=2e-6)
    nudge = 1e-7 * np.random.default_rng(0).normal(size=state.position.shape)
    ahead, behind = (replace(state, position=state.position + step) for step in (nudge, -nudge))
    fall = (engine.energy(behind) - engine.energy(ahead)) / 2
    assert np.sum(engine.forces(state)[0] * nudge) == pytest.approx(fall, rel=1e-4)


def test_a_molecule_alone_in_a_box_has_its_inner_energy():
    """So that an ideal gas has beta_mu = ln(density)."""
    case, state = mixture({})
    alone = state.select(np.arange(70, 74))
    inner = lone_molecule(case.model.molecule(2), case.kT).energy(alone.position)
    assert make_engine(case.model, alone).energy(alone) == pytest.approx(inner, abs=1e-7)


def test_a_table_of_lennard_jones_gives_its_energy_and_its_defaults():
    exchange = {"exchange": {"fluid": {"beta_mu": -2.0}}}
    plain = {"model.pairs": None, "model.types.A": {"mass": 1.0, "sigma": 1.0, "epsilon": 1.0}}
    tabulated, exact = (
        resolve(build_case(edited(one_type(LJ), exchange | changes))) for changes in ({}, plain)
    )
    expected = lennard_jones(R) - lennard_jones(2.5)
    assert curve_of(one_type(LJ)).energy_at(R) == pytest.approx(expected, rel=1e-5, abs=1e-5)
    assert tabulated.dynamics.dt == pytest.approx(exact.dynamics.dt, rel=0.06)
    flights = [settings.protocols[0].flight for settings in (tabulated, exact)]
    assert flights[0].w_max == pytest.approx(flights[1].w_max, rel=0.02)


@pytest.mark.parametrize(("first", "cap"), [(0.8, np.inf), (0.01, 60.0)], ids=["hard", "soft"])
def test_the_time_step_suits_a_steep_core(first, cap):
    def steep(r):
        return np.minimum(134.55 * (r**-50 - r**-49) + 1, cap) * (r < 50 / 49)

    case = one_type(table(steep, first, 1.1, 2000)) | {"exchange": {"fluid": {}}}
    dt = resolve(build_case(case)).dynamics.dt
    spring = (steep(0.9901) - 2 * steep(0.99) + steep(0.9899)) / 1e-8  # at 2.5 kT
    assert 0.1 < dt * np.sqrt(2 * spring) < 0.3  # as with Lennard-Jones's


@pytest.mark.parametrize(
    "core",
    [
        lambda r: np.minimum(lennard_jones(r), 1000.0),
        lambda r: lennard_jones(r) * (r > 0.55),
        lambda r: lennard_jones(r) - (0.5 / r) ** 60 * 1e4,
    ],
    ids=["capped", "zero", "falling"],
)
def test_a_core_is_a_wall_whatever_the_rows_inside_it_hold(core):
    curve = curve_of(one_type(table(core, 0.01, 2.5)))
    assert curve.energy_at(R) == pytest.approx(lennard_jones(R) - lennard_jones(2.5), abs=1e-3)
    assert (curve.energy_at(np.linspace(0.0, 0.55, 500)) > 500).all()


def test_forces_make_a_coarse_table_finer():
    r = np.linspace(0.7, 2.5, 40)
    columns = table(lennard_jones, 0.7, 2.5, 40) | {"F": (48 * r**-13 - 24 * r**-7).tolist()}
    found = curve_of(one_type(columns)).energy_at(R[R > 0.95]) + lennard_jones(2.5)
    assert found == pytest.approx(lennard_jones(R[R > 0.95]), abs=4e-3)


@pytest.mark.parametrize(
    ("energy", "first", "last", "flight"),
    [(morse, 0.2, 2.2, {"steps": 0}), (soft, 0.0, 1.5, {"steps": 0}), (soft, 0, 1.5, {"steps": 6})],
)
def test_two_particles_give_the_second_virial_coefficient(tmp_path, energy, first, last, flight):
    case = one_type(table(energy, first, last), cutoff=last)
    trials = 1200 if flight["steps"] else 2000
    changes = {"system.counts.fluid": 1, "system.box": [2 * last] * 3, "run.trials": trials}
    changes |= {"exchange.fluid.flight": flight, "md.equilibrate": 0, "temperature": 0.7}
    assert run(write_case(tmp_path, case, changes), tmp_path / "out") == 0
    volume = (2 * last) ** 3
    virial = quad(lambda r: -2 * np.pi * r**2 * np.expm1(-energy(r) / 0.7), 0, last)[0]
    found = analyze_runs(tmp_path / "out").as_dict()["species"]["fluid"]["beta_mu"]
    assert abs(found["value"] - np.log(2 / (volume - 2 * virial))) < SIGMAS * found["error"]
    assert abs(found["value"] - np.log(2 / volume)) > SIGMAS * found["error"]


@pytest.mark.parametrize("switched", [False, True])
def test_md_at_constant_pressure_samples_a_table_beside_an_unshifted_pair(monkeypatch, switched):
    """B and C each feel only A, so the odds of being near it have a closed form."""
    monkeypatch.setattr(cutoff_step, "_MOST_VARIANCE", 0.0 if switched else np.inf)
    changes = {
        "model.shift": False,
        "model.cutoff": 1.3,
        "model.types": {"A": {"mass": 1.0}, "B": {"mass": 1.0}, "C": {"mass": 1.0}},
        "model.pairs": {"A": {"B": {"table": table(lambda r: 4 * soft(r * 1.25), 0.0, 1.2)}}},
        "model.pairs.A.C": {"sigma": 1.0, "epsilon": 2.0},
        "model.species": {name.lower(): {"sites": [name]} for name in "ABC"},
        "system.counts": {},
    }
    model = build_case(edited(one_type(None), changes)).model
    kT, pressure = 1.5, 0.03

    def excluded(energy, end):
        return quad(lambda r: -4 * np.pi * r**2 * np.expm1(-energy(r) / kT), 0.01, end)[0]

    # With A at the origin, Z = V (V - b) (V - c) in any box wider than two cutoffs.
    b, c = (
        excluded(lambda r: 4 * soft(r * 1.25), 1.2),
        excluded(lambda r: 2 * lennard_jones(r), 1.3),
    )
    state = State.at_rest(Box(5.0, 5.0, 5.0), [0, 1, 2], np.eye(3) * 1.5)
    engine, near = make_engine(model, state, kT=kT, pressure=pressure, damping=1.0), []
    for seed in range(4000):
        state = engine.advance(state, 200, seed)
        r = np.linalg.norm(state.box.reduce(state.position[1:] - state.position[0]), axis=1)
        near.append((state.box.volume > 30) * np.array([1, r[0] < 1.2, r[1] < 1.3]))

    def weight(of):
        return quad(lambda v: v * of(v) * np.exp(-pressure * v / kT), 30, np.inf)[0]

    spheres = 4 * np.pi / 3 * np.array([1.2, 1.3]) ** 3
    shares = np.array(
        [weight(lambda v: (spheres[0] - b) * (v - c)), weight(lambda v: (v - b) * (spheres[1] - c))]
    ) / weight(lambda v: (v - b) * (v - c))
    near = np.array(near)
    assert deviation(near[near[:, 0] > 0, 1:], shares) < SIGMAS


def test_a_host_is_felt_through_its_table_whatever_its_atoms_charges():
    changes = {
        "model.types.Z": {"mass": 1.0},
        "model.pairs": {"Z": {"A": {"table": table(morse, 0.2, 2.2)}, "Z": {"table": LJ}}},
        "system": {"file": "host.xyz", "fixed": ["Z"]},
    }
    model = build_case(edited(one_type(None), changes)).model
    model = replace(model, bodies=(*model.bodies, model.bodies[1]))
    atoms = np.array([[0.0, 0, 0], [1.0, 0, 0]])
    state = State.at_rest(Box(5.0, 5.0, 5.0), [1, 2, 0], np.vstack([atoms, [0.2, 1.1, 0]]))
    engine, exact = make_engine(model, state), morse(np.hypot([0.2, 0.8], 1.1)).sum()
    assert engine.energy(state) == pytest.approx(exact, rel=1e-6)
    assert engine.energies(state).total == pytest.approx(exact, rel=1e-6)
    space = free_volume(model, state, 0, 1.5)
    at_an_atom, in_the_well = space.energy.take(
        space.grid.index(np.array([[0, 0, 0], [0, 1.1, 0]]))
    )
    assert at_an_atom > 25 and in_the_well < 0


def test_a_table_replaces_a_presets_own_pair():
    columns = table(lambda r: 1e4 * np.exp(-3 * r) * (1 - r / 8) ** 2 + 1e3 / r**12, 0.8, 8.0)
    columns["U"][-1] = 0.0
    model = {"name": "madrid-2019", "pairs": {"Na": {"Cl": {"table": columns}}}}
    case = build_case({"temperature": 300.0, "model": model, "system": {"counts": {}}})
    sodium, chloride = map(case.model.type_names.index, ("Na", "Cl"))
    assert case.model.tail_coefficients()[sodium, chloride] == 0
    assert case.model.tail_coefficients()[sodium, sodium] < 0


def test_runs_with_other_tables_are_not_pooled(tmp_path):
    for name, depth in (("one", 1.0), ("other", 1.01)):
        columns = table(lambda r, depth=depth: depth * morse(r), 0.2, 2.2, 50)
        changes = {"model.pairs.solvent.solvent.table": columns, "md.equilibrate": 0}
        assert run(write_case(tmp_path, LJ_GAS, changes), tmp_path / name) == 0
    with pytest.raises(InputError, match=r"solvent\.table\.U"):
        analyze_runs(tmp_path / "one", tmp_path / "other")


def test_a_run_keeps_the_numbers_of_a_tables_file(tmp_path, capsys):
    def save(depth):
        r = np.linspace(0.2, 2.2, 50)
        np.savetxt(tmp_path / "morse.dat", np.column_stack([r, depth * morse(r)]), header="r U")

    changes = {"model.pairs.solvent.solvent.table": "morse.dat", "md.equilibrate": 0}
    save(1.0)
    assert run(write_case(tmp_path, LJ_GAS, changes), tmp_path / "whole") == 0
    assert run(write_case(tmp_path, LJ_GAS, changes | {"run.trials": 6}), tmp_path / "parts") == 0
    save(1.01)
    assert run(write_case(tmp_path, LJ_GAS, changes), tmp_path / "parts") == 2
    assert "solvent.table.U has other values" in capsys.readouterr().err
    save(1.0)
    assert run(write_case(tmp_path, LJ_GAS, changes), tmp_path / "parts") == 0
    assert outputs(tmp_path / "parts") == outputs(tmp_path / "whole")


def pair_table(columns):
    return {"model.pairs.A.P.table": columns}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model.pairs.A.P.sigma": 1.0}, "either a table, or sigma"),
        (pair_table({"r": [0.0, 1.0], "U": [1.0]}), "same number of values"),
        (pair_table({"r": [0.0, 1.0, 1.0], "U": [1.0, 0.5, 0.0]}), "r should rise"),
        (pair_table({"r": [0.0, 1.0], "u": [1.0, 0.0]}), r"unknown key model\.pairs\.A\.P\.table"),
        (pair_table({"r": [0.0, 1.0], "U": [1.0, 0.0], "F": [-1.0, -1.0]}), "check its sign"),
        (pair_table(table(lennard_jones, 1.0, 2.5)), "does not say how close"),
        (pair_table(table(lambda r: lennard_jones(r / 4), 3.0, 9.0)), "within the cutoff"),
        (pair_table(table(lambda r: 3.0 * (r < 1), 0.0, 2.0, 2000)), "abruptly near r = (1|0.99)"),
        (pair_table(LJ) | {"model.tail": True}, "cannot feel such a step"),
        (pair_table(table(soft, 0.0, 1.5, 40_000)), "the limit is 40,000"),
        ({"model.pairs.P.N.table": table(soft, 0.0, 1.5)}, "with that of its charges"),
        ({"model.coulomb_cutoff": None}, "reaction_field needs a coulomb_cutoff"),
        ({"model.reaction_field": 0.0}, "greater than 0"),
        ({"model.reaction_field": float("nan")}, "greater than 0"),
        ({"model.types.P.charge": 0.0, "model.types.N.charge": 0.0}, "acts on nothing"),
        ({"walls": {"sigma": 1.0, "epsilon": 1.0, "surface_charge": 0.1}}, "across the whole pore"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        build_case(edited(MIXTURE, changes))
