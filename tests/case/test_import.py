"""`hoomd-h4d import`, and the presets of ions."""

import tomllib
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from user_support import cli, preset_model

from hoomd_h4d import InputError, build_case
from hoomd_h4d.case import start_state
from hoomd_h4d.case.importing.draft import import_case

BRINE = """brine

8 atoms
4 bonds
4 atom types
0 20 xlo xhi
0 20 ylo yhi
0 9 zlo zhi

Masses

1 15.9994
2 1.008
3 40.078
4 35.453

Atoms # full

1 1 1 -0.8 19.9 3 3
2 1 2 0.4 0.7 3.6 3
3 1 2 0.4 19.1 3.6 3
4 2 1 -0.8 8 8 8
5 2 2 0.4 8 8.6 8.8
6 2 2 0.4 8 8.6 7.2
7 3 3 2 12 2 5
8 4 4 -2 4 14 1

Bonds

1 1 1 2
2 1 1 3
3 1 4 5
4 1 4 6
"""
SCRIPT = """units metal
read_data brine.data
variable T index 320
variable rc equal lx/2-v_margin
variable margin equal 2^1
pair_style lj/cut/coul/long &
    ${rc} 7  # the second is Coulomb's
include pairs.in
pair_modify mix arithmetic tail yes
fix 1 all rigid/npt molecule temp $T $T $(100*dt) iso 2 2 1000
"""
PAIRS = "pair_coeff * * 0 0\npair_coeff 1 1 0.01 3.2\npair_coeff 3*4 3*4 0.02 4\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in (("brine.data", BRINE), ("in.brine", SCRIPT), ("pairs.in", PAIRS)):
        Path(name).write_text(text)


def test_a_script_gives_the_whole_case(folder, capsys):
    assert cli("import", "brine.data", "--input", "in.brine") == 0
    text = capsys.readouterr().out
    case = build_case(tomllib.loads(text))
    model = case.model
    assert model.type_names == ("O", "H", "Ca", "Cl")
    assert (case.table.temperature, model.cutoff, model.coulomb_cutoff) == (320, 8, 7)
    assert model.tail and not model.shift
    # An eV is 23.0605 kcal/mol. The pairs that "* *" set to zero are not mixed.
    expected = [[1, 0, 0, 0], [0, 0, 0, 0], [0, 0, 2, 2], [0, 0, 2, 2]]
    assert model.epsilon == pytest.approx(0.230605 * np.array(expected), rel=1e-5)
    assert case.table.model.species["salt"].ions == ["Ca", "Cl"]
    assert case.table.system.repeat == [1, 1, 2] and len(start_state(case)) == 8
    assert case.table.pressure == pytest.approx(2 / 1.01325)  # from bar to atm


def test_a_tip4p_style_adds_the_massless_site(folder):
    Path("in.brine").write_text("units real\npair_style lj/cut/tip4p/long 1 2 1 1 0.15 8\n" + PAIRS)
    model = tomllib.loads(import_case(Path("brine.data"), Path("in.brine")))["model"]
    positions = np.array(model["species"]["water"]["positions"])
    assert positions[3] == pytest.approx(0.15 / 1.2 * (positions[1] + positions[2]), abs=1e-6)
    assert (
        model["types"]["M"] == {"mass": 0, "charge": -0.8} and "charge" not in model["types"]["O"]
    )


def test_a_structure_gives_a_skeleton_that_starts_once_it_is_filled(folder):
    # An endless chain of two atoms to a cell, and a water molecule
    Path("chain.xyz").write_text(
        '5\nLattice="2.9 0 0 0 12 0 0 0 12"\n'
        "C1 0 0 0\nC2 1.45 0 0\nO 1 6 6\nH 1 6.6 6.8\nH 1 6.6 5.2\n"
    )
    text = import_case(Path("chain.xyz"))
    with pytest.raises(InputError, match=r"should be a number, not '\?'"):
        build_case(tomllib.loads(text))
    case = build_case(tomllib.loads(text.replace('charge = "?", ', "").replace('"?"', "1.0")))
    assert case.table.system.fixed == ["C"] and list(case.model.species) == ["water"]
    assert len(start_state(case)) == 3 * 7 * 2 * 2


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("units si", "line 1: units si"),
        ("dimension 2", "three dimensions"),
        ("include in.brine", "includes itself"),
        ("label again\njump SELF again", "has not ended"),
        ("units real\njump SELF nowhere", "line 2: there is no label nowhere"),
        ("atom_style charge", "do not have the atom style charge"),
        ("units real\npair_style lj/cut", "line 2: pair_style lj/cut lacks its cutoff"),
        ("units real\ninclude pairs.in\npair_coeff Na Na 1 1", "line 3: 'Na' is no number"),
        ("pair_style lj/cut 4\npair_modify shift yes tail yes", "both shift and tail"),
        ("; a topology\n[ defaults ]\n1 2 no", "not a LAMMPS input script"),
        ("integrator = md\ndt = 0.002", "not a LAMMPS input script"),
        (BRINE, "not a LAMMPS input script"),
        ("# units real", "not a LAMMPS input script"),
        ("units real\n[ atoms ]", "line 2: .* is no command"),
        ("units real\npair_style lj/cut/coul/long 4\nset type 3 charge 1\n" + PAIRS, "net charge"),
    ],
)
def test_what_cannot_be_imported_is_refused(folder, script, message):
    Path("in.brine").write_text(script)
    with pytest.raises(InputError, match=message):
        import_case(Path("brine.data"), Path("in.brine"))


def test_a_script_goes_only_with_lammps_data(folder):
    Path("one.xyz").write_text('1\nLattice="9 0 0 0 9 0 0 0 9"\nAr 0 0 0\n')
    with pytest.raises(InputError, match="goes with LAMMPS data"):
        import_case(Path("one.xyz"), Path("in.brine"))


def test_coefficients_without_their_script_leave_blanks(folder):
    section = "Pair Coeffs\n\n1 0.15 3.2\n2 0 0\n3 0.1 2.5\n4 0.1 4.4\n\nAtoms"
    Path("brine.data").write_text(BRINE.replace("Atoms", section))
    model = tomllib.loads(import_case(Path("brine.data")))["model"]
    assert [model[key] for key in ("units", "cutoff", "shift", "tail", "mixing")] == ["?"] * 5
    assert model["types"]["Cl"]["sigma"] == 4.4 and "positions" in model["species"]["water"]


def test_another_potential_leaves_blanks(folder):
    Path("in.brine").write_text("units real\npair_style buck/coul/long 8\npair_coeff * * 1 2 3")
    text = import_case(Path("brine.data"), Path("in.brine"))
    assert tomllib.loads(text)["model"]["types"]["Ca"]["sigma"] == "?"
    assert "buck/coul/long is not Lennard-Jones" in text


@pytest.mark.parametrize("water", ["spce", "tip3p"])
def test_the_ions_of_joung_and_cheatham_are_those_of_openmm(water):
    folder = Path(pytest.importorskip("openmm").__file__).parent / "app/data/amber14"
    atoms = ElementTree.parse(folder / f"{water}.xml").find("NonbondedForce").iter("Atom")
    theirs = {atom.get("type").split("-")[1].rstrip("+"): atom for atom in atoms}
    model = preset_model(f"jc-{water}", salts=["LiF", "NaCl", "KBr", "RbI", "CsI"])
    assert len(model.type_names) == 11
    for index, name in enumerate(model.type_names[2:], 2):
        assert model.sigma[index, index] == pytest.approx(10 * float(theirs[name].get("sigma")))
        assert 4.184 * model.epsilon[index, index] == pytest.approx(
            float(theirs[name].get("epsilon"))
        )


def test_a_salt_brings_only_its_own_ions_and_pairs():
    model = preset_model("madrid-2019", salts=["MgCl2"])
    assert model.type_names == ("O", "H", "M", "Mg", "Cl")
    assert [model.bodies[k].name for k in model.species["MgCl2"].kinds] == ["Mg", "Cl", "Cl"]
    assert (model.sigma[3, 0], 4.184 * model.epsilon[3, 0]) == pytest.approx((1.81, 12.0))
    with pytest.raises(InputError, match="did you mean 'MgCl2'"):
        preset_model("madrid-2019", salts=["MgCl"])
    with pytest.raises(InputError, match="takes no salts"):
        preset_model("spce", salts=["KCl"])
