"""Each command of a LAMMPS script is followed, or cannot change the model, or leaves blanks."""

import math
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from made_up_scripts import RECORD, RECORDED, MadeUp

from hoomd_h4d import InputError, build_case
from hoomd_h4d.case import start_state
from hoomd_h4d.case.importing.draft import import_case
from hoomd_h4d.formats.structures.lammps_input import read_commands

# Three bent atoms, a chain of four, and two free atoms that share a molecule id
DATA = """mixed

9 atoms
5 bonds
3 angles
5 atom types
3 bond types
2 angle types
-6 6 xlo xhi
-6 6 ylo yhi
-6 6 zlo zhi

Masses

1 16
2 1
3 14
4 23
5 35

Atoms # full

1 1 1 -0.8 0 0 0
2 1 2 0.4 0.8 0.6 0
3 1 2 0.4 -0.8 0.6 0
4 2 3 0 0 0 3
5 2 3 0 0.8 0.6 3
6 2 3 0 1.6 0 3
7 2 3 0 2.4 0.6 3
8 3 4 1 -3 -3 -3
9 3 5 -1 -3 -3 -1

Bonds

1 1 1 2
2 1 1 3
3 2 4 5
4 2 5 6
5 3 6 7

Angles

1 1 2 1 3
2 2 4 5 6
3 2 5 6 7
"""
HEAD = """units lj
atom_style full
pair_style lj/cut/coul/long 4
bond_style harmonic
angle_style harmonic
read_data mixed.data
pair_coeff * * 1 1
bond_coeff * 50 1.05
angle_coeff * 20 110
fix move all nvt temp 1.5 1.5 1
"""


@pytest.fixture
def drafted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mixed.data").write_text(DATA)

    def text(more, head=HEAD):
        Path("in.lmp").write_text(head + more.replace("; ", "\n") + "\n")
        return import_case(Path("mixed.data"), Path("in.lmp"))

    return text


def blanks_of(table, path=""):
    found = set()
    for key, value in table.items():
        if isinstance(value, dict):
            found |= blanks_of(value, f"{path}{key}.")
        elif value == "?":
            found.add(path + key)
    return found


@pytest.mark.parametrize("seed", range(RECORDED))
def test_a_made_up_script_has_the_energy_and_the_motion_that_lammps_gave(seed, tmp_path):
    made = MadeUp(seed)
    with np.load(RECORD) as record:
        name = f"{seed}-{made.digest()}"
        assert name in record, "the scripts have changed: run checks/lammps_scripts.py --record"
        frames = record[name]
    made.compare(tmp_path, frames[:, 0], frames[:, 1:].reshape(len(frames), -1, 3))


ANYTHING = "temperature model.pairs system.file"
TIP4P = "pair_style lj/cut/tip4p/long 1 2 1 1 0.1 4; pair_coeff * * 1 1"


@pytest.mark.parametrize(
    ("more", "named", "keys"),
    [
        ("some_new_command 1", "some_new_command (line 11)", ANYTHING),
        ("fix new all some/new/fix", "fix some/new/fix (line 11)", ANYTHING),
        ('if "$(pe) > 0" then "dielectric 2"', "dielectric", "model.pairs model.cutoff"),
        ('label a; run 1; if "$(pe) < 0" then "jump SELF b"; jump SELF a; run 1', "jump", ANYTHING),
        ('run 10 every 5 "mass 1 2"; run 1', "mass", "model.types"),
        ("pair_coeff 1 1 ${given} 1", "${given}", "model.pairs model.cutoff"),
        ("unfix ${given}", "${given}", ANYTHING),
        ("variable a equal v_a+v_a; dielectric $a", "$a", "model.pairs model.cutoff"),
        ("pair_coeff 1 1 1 1 2.5", "cutoffs from 2.5 to 4", "model.cutoff"),
        ("pair_style lj/charmm/coul/long 3 4; pair_coeff * * 1 1", "switching", "model.cutoff"),
        ("pair_style lj/cut/coul/dsf 0.2 4; pair_coeff * * 1 1", "dsf", "model.coulomb_cutoff"),
        ("pair_modify compute no", "pair_modify", "model.pairs"),
        ("neigh_modify exclude type 4 5", "neigh_modify", "model.pairs"),
        ("neigh_modify exclude molecule/intra all", "neigh_modify", "model.pairs"),
        ("neigh_modify exclude type 3 5; pair_modify tail yes", "tail", "model.tail"),
        ("special_bonds lj 0 0 0.5 dihedral yes", "special_bonds", "model.special_bonds"),
        ("special_bonds amber; pair_style lj/cut/coul/long 2", "cutoff", "model.special_bonds"),
        ("change_box all boundary p p f", "change_box", "walls system.file"),
        ("boundary p p f; kspace_modify slab 3", "boundary p p f", "walls"),
        ("fix ball all indent 10 sphere 0 0 0 2", "fix indent", "walls"),
        ("fix tie all restrain bond 8 9 5 5 2", "fix restrain", "model.pairs"),
        ("delete_atoms overlap 0.3 all all", "delete_atoms", "system.file"),
        ("set atom 2 charge 0.5; set atom 3 charge 0.3", "charges of type 2", "system.file"),
        ("set type 4 type 5", "set", "system.file"),
        ("fix move all nve", "no thermostat", "temperature"),
        ("fix move all nvt temp 1 2 1", "fix nvt", "temperature"),
        ("fix bath all langevin 2 2 1 1", "fix langevin", "temperature"),
        ("fix move all npt temp 1 1 1 z 1 1 5", "fix npt", "pressure"),
        ("fix move all npt temp 1 1 1 iso 0 0 5", "fix npt", "pressure"),
        ("fix p all press/berendsen iso 1 1 5; run 9; unfix p; run 9", "earlier run", "pressure"),
        ("fix gas all gcmc 1 1 1 4 1 1.5 -2 1", "fix gcmc", "exchange.salt.beta_mu"),
        (
            "region r block 0 1 0 1 0 1; group g region r; fix move g nvt temp 1 1 1",
            "group",
            "system.fixed",
        ),
        (
            "group g id 1:8 ; group h id 1:5 8 9; fix move h nvt temp 1 1 1",
            "part of a",
            "system.fixed",
        ),
        (
            "group g type 4; velocity all create 1 1; fix f g setforce 0 0 0",
            "may move",
            "system.fixed",
        ),
        ("group g id 4 5; fix r g rigid single", "part of a molecule rigid", "model.species"),
        ("group g type 1 2; fix r g rigid molecule torque * off off on", "bodies", "model.species"),
        ("bond_coeff 3 0 1; fix s all shake 1e-4 20 0 b 3", "SHAKE", "model.bonds.b3"),
        ("fix s all shake 1e-4 20 0 m 1.05", "SHAKE", "model.bonds.b1"),
        (TIP4P, "tip4p", "model.species.molecule.sites"),
    ],
)
def test_what_a_case_cannot_say_is_named_and_its_keys_are_blank(drafted, more, named, keys):
    text = drafted(more)
    document = tomllib.loads(text)
    assert blanks_of(document) == set(keys.split())
    assert named in re.sub(r"\n#\s+", " ", text.partition("\n\n")[0])
    with pytest.raises(InputError):
        start_state(build_case(document))


def test_one_held_bond_leaves_the_other_terms_of_its_molecule(drafted):
    model = tomllib.loads(drafted("fix s all shake 1e-4 20 0 b 3"))["model"]
    chain = next(own for own in model["species"].values() if len(own["sites"]) == 4)
    assert chain["bonds"] == {"b1": [[0, 1], [1, 2]], "b3": [[2, 3]]} and chain["angles"]
    assert model["bonds"] == {"b1": {"k": 100, "r0": 1.05}, "b3": "?"}


@pytest.mark.parametrize(
    "more",
    [
        "compute c all msd; dump d all atom 9 out; thermo 9; fix a all ave/time 1 1 1 c_c[4]",
        "neighbor 1 bin; neigh_modify every 2 delay 0; kspace_modify order 4; minimize 0 0 9 9",
        'if "$(pe) > 0" then "print hot" else "run 5"',
        "fix w all wall/reflect zlo EDGE; run 9; unfix w; run 9; pair_coeff * * 2 2",
        "pair_style soft 1; pair_coeff * * 9; run 9; pair_style lj/cut/coul/long 4; "
        "pair_coeff * * 1 1; run 9",
        "neigh_modify exclude type 4 5; neigh_modify exclude none",
        "run 9; clear; units real; read_data other.data; pair_style lj/cut 9; run 9",
        "quit; dielectric 3",
    ],
)
def test_what_cannot_change_the_model_does_not(drafted, more):
    assert tomllib.loads(drafted(more)) == tomllib.loads(drafted(""))


@pytest.mark.parametrize(
    ("more", "key", "value"),
    [
        (
            "fix move all nve; fix t all temp/csvr 2 2 1 1; velocity all create 9 1",
            "temperature",
            2,
        ),
        ("fix move all nve; fix t all temp/rescale 10 2 2 0.1 1", "temperature", 2),
        ("fix p all press/berendsen iso 3 3 5", "pressure", 3),
        ("pair_style lj/cut/coul/long $(xhi/2)", "model.cutoff", 3),
        ("replicate 2 1 1; pair_style lj/cut/coul/long $(xhi/4)", "model.cutoff", 4.5),
        ("labelmap atom 4 Na; pair_coeff Na Na 0.5 1", "model.types.type4.epsilon", 0.5),
        ("pair_coeff 5 4 0.5 1", "model.pairs.type4.type5.epsilon", 0.5),
        ("neigh_modify exclude type 5 3", "model.pairs.type3.type5.epsilon", 0),
        ("group g type 1:4; fix move g nvt temp 1 1 1", "system.fixed", ["type5"]),
    ],
)
def test_a_command_gives_its_key(drafted, more, key, value):
    found = tomllib.loads(drafted(more))
    assert not blanks_of(found)
    for part in key.split("."):
        found = found[part]
    assert found == value


def test_a_file_that_the_script_writes_holds_what_it_did_to_the_atoms(drafted):
    head = HEAD.replace("read_data mixed.data", "create_box 5 r\ncreate_atoms 1 box")
    assert blanks_of(tomllib.loads(drafted("replicate 2 2 2; run 9", head))) == {"system.file"}
    written = drafted("replicate 2 2 2; run 9; write_data mixed.data", head)
    assert tomllib.loads(written) == tomllib.loads(drafted(""))


def test_a_blank_is_followed_by_the_nearest_value(drafted):
    assert 'cutoff = "?"  # nearest: 4.0\n' in drafted("pair_coeff 1 1 1 1 2.5")


def test_free_atoms_that_a_start_would_join_are_refused(drafted):
    pair = "10 4 4 1 3 -3 -3\n11 4 5 -1 3 -3 -1\n\nBonds"
    Path("mixed.data").write_text(DATA.replace("9 atoms", "11 atoms").replace("\nBonds", pair))
    with pytest.raises(InputError, match="give the two sorts different types"):
        drafted("group g molecule 4; fix r g rigid molecule")


# LAMMPS's manual gives the precedence, and `lmp` prints these values.
@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("-2^2", 4),
        ("2^3^2", 64),
        ("1-2*-3", 7),
        ("7%4+!0", 4),
        ("1<2&&3==4||2>=2", 1),
        ("log(100)+ln(1)+atan2(1,1)*4", 2 + math.pi),
        ("round(2.5)*(1+(2*(3+.5e1)))", 51),
        ("1/3:%.2f", 0.33),
    ],
)
def test_a_formula_has_the_value_that_lammps_gives(tmp_path, formula, value):
    (tmp_path / "in").write_text(f"print $({formula})")
    (line,) = read_commands(tmp_path / "in")
    assert line.real(1) == pytest.approx(value)


def test_quotes_keep_their_words_and_comments_together(tmp_path):
    (tmp_path / "in").write_text('print """a # b\nunits si""" \'$x "\' &\n c # it\'s\nrun 1')
    words = [line.words for line in read_commands(tmp_path / "in")]
    assert words == [["print", "a # b\nunits si", '$x "', "c"], ["run", "1"]]


@pytest.mark.parametrize(
    "command", ["group g id < x", "special_bonds lj 0 0 x", "fix s all shake 1e-4 20 0 m x"]
)
def test_a_mistake_in_an_included_file_names_that_file(drafted, command):
    Path("more.lmp").write_text(command)
    with pytest.raises(InputError, match=r"line 1 of more\.lmp: 'x' is not a finite number"):
        drafted("include more.lmp")


def two_chains(bond_types):
    """Each has four like atoms, and three of these bonds from one end to the other."""
    atoms = [f"{4 * m + n + 1} {m + 1} 1 0 {n} {3 * m} 0" for m in (0, 1) for n in range(4)]
    ends = (1, 2, 3, 5, 6, 7)
    bonds = [f"{n} {own} {n} {n + 1}" for n, own in zip(ends, bond_types, strict=True)]
    box = [f"-6 6 {axis}lo {axis}hi" for axis in "xyz"]
    header = ["chains", "8 atoms", "6 bonds", *box, "Masses", "", "1 1"]
    return "\n".join([*header, "Atoms # full", "", *atoms, "Bonds", "", *bonds])


def test_molecules_are_one_species_only_if_their_terms_are_in_the_same_places(drafted):
    Path("mixed.data").write_text(two_chains("112211"))
    assert "It holds 2 of molecule" in drafted("bond_coeff 2 10 1.2")
    Path("mixed.data").write_text(two_chains("112121"))
    with pytest.raises(InputError, match="same atoms and bonds, but different bonded terms"):
        drafted("bond_coeff 2 10 1.2")


def tip4p(names="1 2 1 1"):
    style = f"pair_style lj/cut/tip4p/long {names} 0.1 4; pair_coeff * * 1 1; pair_coeff 2 2 0 0"
    return f"{style}; fix s all shake 1e-4 20 0 b 1 a 1"


def test_a_tip4p_style_may_name_its_types_by_their_labels(drafted):
    labels = "labelmap atom 1 OW 2 HW; labelmap bond 1 OH; labelmap angle 1 HOH; "
    model = tomllib.loads(drafted(labels + tip4p("OW HW OH HOH")))["model"]
    assert model["types"]["M"]["charge"] == -0.8
    assert model == tomllib.loads(drafted(tip4p()))["model"]


def test_oxygens_that_differ_in_charge_have_a_massless_site_each(drafted):
    water = "10 4 1 -1 3 3 -3\n11 4 2 0.5 3.8 3.6 -3\n12 4 2 0.5 2.2 3.6 -3\n\nBonds"
    text = DATA.replace("9 atoms\n5 bonds\n3 angles", "12 atoms\n7 bonds\n4 angles")
    text = text.replace("\nBonds", water).replace("\nAngles", "6 1 10 11\n7 1 10 12\n\nAngles")
    Path("mixed.data").write_text(text + "4 1 11 10 12\n")
    types = tomllib.loads(drafted(tip4p()))["model"]["types"].values()
    assert sorted(own["charge"] for own in types if not own["mass"]) == [-1, -0.8]
