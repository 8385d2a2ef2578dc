"""Flexible species in case files, start files, trajectories and imports."""

import tomllib
from pathlib import Path

import gsd.hoomd
import numpy as np
import pytest
from chains import ETHANOL, IDEAL_CHAINS, case_of
from user_support import outputs, run, write_case

from hoomd_h4d import InputError, analyze_runs, build_case
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.case import start_state
from hoomd_h4d.case.checks.molecule_checks import check_molecules
from hoomd_h4d.case.importing.draft import import_case
from hoomd_h4d.case.settings import resolve

CHAIN = "model.species.chain"
CORES = {"md.dt": 0.005} | {"model.types.A": {"mass": 1.0, "sigma": 1.0, "epsilon": 1.0}}

# Two chiral molecules with their atoms in different orders, one of them across the boundary
DATA = """two molecules

10 atoms
8 bonds
4 angles
2 dihedrals
2 impropers
2 atom types
2 bond types
2 angle types
1 dihedral types
1 improper types
0 9 xlo xhi
0 9 ylo yhi
0 9 zlo zhi

Masses

1 1.0
2 2.0

Atoms # full

1 1 1 0.3 8.5 1.0 1.1
2 1 2 0.0 0.4 1.3 1.0
3 1 1 -0.5 0.7 2.2 1.4
4 1 1 0.2 0.9 0.6 1.6
5 1 2 0.0 1.5 2.6 2.0
6 2 2 0.0 3.5 4.6 5.2
7 2 1 0.2 2.9 2.6 4.7
8 2 1 -0.5 2.7 4.2 4.5
9 2 2 0.0 2.4 3.3 4.0
10 2 1 0.3 1.5 3.0 4.2

Bonds

1 1 1 2
2 2 2 3
3 1 2 4
4 1 3 5
5 1 10 9
6 2 9 8
7 1 9 7
8 1 8 6

Angles

1 1 1 2 3
2 2 2 3 5
3 1 10 9 8
4 2 9 8 6

Dihedrals

1 1 1 2 3 5
2 1 10 9 8 6

Impropers

1 1 2 1 3 4
2 1 9 10 8 7
"""
SCRIPT = """units lj
atom_style full
pair_style lj/cut/coul/long 4
bond_style hybrid harmonic fene
angle_style hybrid harmonic cosine/squared
dihedral_style {dihedral[0]}
improper_style {improper[0]}
special_bonds lj 0 0.2 0.5 coul 0 0 0.8
read_data two.data
pair_coeff * * 0.7 0.9
pair_modify shift yes
bond_coeff 1 harmonic 80 1.05
bond_coeff 2 fene 30 1.5 1 1
angle_coeff 1 harmonic 20 115
angle_coeff 2 cosine/squared 15 125
dihedral_coeff * {dihedral[1]}
improper_coeff 1 {improper[1]}
fix 1 all nvt temp 1 1 1
"""
STYLES = [
    (("opls", "1.4 -0.3 3.1 0.2"), ("harmonic", "10 25")),
    (("charmm", "1.1 2 40 0"), ("cvff", "2 -1 2")),
    (("harmonic", "1.5 -1 3"), ("zero", "")),
    (("multi/harmonic", "0.2 1 -0.5 2 0.3"), ("zero", "")),
]
# From LAMMPS (29 September 2021), with kspace_style ewald 1e-8 and pair_modify table 0
LAMMPS_PAIRS = -0.14957101, -0.00762832
LAMMPS_BONDED = [60.34882222, 54.92839774, 50.01629081, 47.74423167]


def energies_of(case):
    state = start_state(case)
    return BuiltinEngine(case.model, resolve(case).dynamics, state.box).energies(state)


@pytest.fixture
def imported(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def text(dihedral=STYLES[0][0], improper=STYLES[0][1]):
        Path("two.data").write_text(DATA)
        Path("in.two").write_text(SCRIPT.format(dihedral=dihedral, improper=improper))
        return import_case(Path("two.data"), Path("in.two"))

    return text


@pytest.mark.parametrize(("styles", "bonded"), list(zip(STYLES, LAMMPS_BONDED, strict=True)))
def test_an_import_has_the_energies_of_lammps(imported, styles, bonded):
    document = tomllib.loads(imported(*styles))
    document["model"]["accuracy"] = 1e-8
    case = build_case(document)
    assert list(case.model.species) == ["molecule"]
    energies = energies_of(case)
    assert energies.bonded == pytest.approx(bonded, abs=1e-6)
    assert (energies.lj, energies.coulomb) == pytest.approx(LAMMPS_PAIRS, abs=2e-6)


def test_a_fourier_series_is_its_terms(imported):
    text = imported(("fourier", "2 0.6 2 40 0.5 2 -320"), STYLES[1][1])
    bonded = energies_of(build_case(tomllib.loads(text))).bonded
    assert bonded == pytest.approx(LAMMPS_BONDED[1], abs=1e-6)


def test_a_style_that_a_case_lacks_leaves_a_blank(imported):
    text = imported(dihedral=("helix", "1 2 3"))
    assert tomllib.loads(text)["model"]["dihedrals"] == {"d1": "?"} and "(helix)" in text


def test_a_start_with_the_other_hand_is_refused_if_it_is_exchanged(imported):
    document = tomllib.loads(imported(improper=("harmonic", "60 35")))
    species = document["model"]["species"]["molecule"]
    species["positions"] = (-np.array(species["positions"])).tolist()
    case = build_case(document)
    with pytest.raises(InputError, match=r"2 of the 2 molecule .* another stereoisomer"):
        check_molecules(case, start_state(case))
    closed = build_case(document | {"exchange": {}})
    check_molecules(closed, start_state(closed))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {f"{CHAIN}.bonds.b": [[0, 1], [2, 3]]},
            "no bonds lead from site 0 of chain to its site 2",
        ),
        ({f"{CHAIN}.bonds.b": [[0, 4]]}, r"\[0, 4\], but the sites are numbered from 0 to 3"),
        ({f"{CHAIN}.bonds.b": [[1, 1]]}, "names a site twice"),
        ({f"{CHAIN}.bonds.b": [[0, 1], [1, 0]]}, r"has \[1, 0\] twice"),
        ({f"{CHAIN}.bonds.c": [[0, 2]]}, "chain: bonds: unknown type 'c'"),
        ({f"{CHAIN}.angles.a": [[1, 0, 2]]}, "does not follow bonds"),
        ({f"{CHAIN}.angles.a": [[1, 0]]}, "at least 3 items"),
        ({f"{CHAIN}.impropers.i": [[0, 1, 2, 3]]}, r"there is no \[model.impropers\]"),
        ({f"{CHAIN}.positions": [[0.0, 0, 0]]}, "4 sites need as many positions"),
        (
            {f"{CHAIN}.bonds": None, f"{CHAIN}.positions": np.eye(4, 3).tolist()},
            "angles need bonds",
        ),
        ({"model.types.B.mass": 0.0}, "B has no mass"),
        ({"model.types.B.charge": 0.5}, "chain is not neutral"),
        ({"model.bonds.b.r0": None}, "model.bonds.b: give either k and r0, or fene"),
        (
            {"model.dihedrals.d.opls": [1.0, 2, 3]},
            "give one of opls, periodic, harmonic and cosines",
        ),
        ({"model.dihedrals.d.periodic": {"k": 1.0, "m": 2}}, "unknown key .*periodic.0.m"),
        ({"model.special_bonds": {"lj": [0, 0.5]}}, "at least 3 items"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        case_of(IDEAL_CHAINS, changes)


def test_a_run_resumes_exactly_and_its_trajectory_holds_the_topology(tmp_path):
    assert run(write_case(tmp_path, IDEAL_CHAINS, CORES), tmp_path / "whole") == 0
    for trials in (15, 30):
        case = write_case(tmp_path, IDEAL_CHAINS, CORES | {"run.trials": trials})
        assert run(case, tmp_path / "parts") == 0
    assert outputs(tmp_path / "whole") == outputs(tmp_path / "parts")
    with gsd.hoomd.open(tmp_path / "whole/trajectory.gsd") as frames:
        assert len({frame.particles.N for frame in frames}) > 1
        last = frames[-1]
    starts = np.arange(0, last.particles.N, 4)[:, None]
    assert len(set(last.particles.body)) == len(starts) > 0
    assert (3 * len(starts), 2 * len(starts)) == (last.bonds.N, last.angles.N)
    assert last.dihedrals.types == ["d", "d-2"]
    assert np.array_equal(last.dihedrals.group[: len(starts)], starts + np.arange(4))
    again = case_of(IDEAL_CHAINS, {"system": {"file": str(tmp_path / "whole/trajectory.gsd")}})
    bonds = np.diff(start_state(again).position.reshape(-1, 4, 3), axis=1)
    assert len(bonds) == len(starts) and np.linalg.norm(bonds, axis=2).max() < 1.6
    assert analyze_runs(tmp_path / "whole").as_dict()["species"]["chain"]["acceptance"]


def test_a_file_without_bonds_needs_its_atoms_in_order(tmp_path):
    def start(*places):
        lines = (f"{name} {x} 1 1" for name, x in zip("ABBA", places, strict=True))
        (tmp_path / "one.xyz").write_text("4\n\n" + "\n".join(lines) + "\n")
        system = {"file": str(tmp_path / "one.xyz"), "box": [12.0] * 3}
        return start_state(case_of(IDEAL_CHAINS, {"system": system, "model.bonds.b.k": 900.0}))

    assert np.diff(start(10.5, 11.5, 0.5, 1.5).position[:, 0]) == pytest.approx([1, 1, 1])
    with pytest.raises(InputError, match="bond of 2 between its sites 0 and 1"):
        start(1, 3, 2, 4)


def test_molecules_are_packed_into_a_pore_that_is_narrower_than_they_are_long():
    changes = {
        "pressure": None,
        "model.tail": False,
        "walls": {"sigma": 3.0, "epsilon": 0.5},
        "system": {"counts": {"ethanol": 12}, "box": [18.0, 18.0, 6.5]},
    }
    case = case_of(ETHANOL, changes)
    state = start_state(case)
    engine = BuiltinEngine(case.model, resolve(case).dynamics, state.box)
    bonded = engine.energies(engine.relax(state, 1)).bonded
    assert bonded / case.kT / 12 == pytest.approx(11, abs=4)  # half a kT for each of 21 modes
