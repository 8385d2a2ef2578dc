"""Starts from CIF, PDB, .gro and XYZ, and from LAMMPS's general triclinic box."""

from dataclasses import astuple

import gemmi
import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from hoomd_h4d import InputError, build_case
from hoomd_h4d.case import start_state
from hoomd_h4d.formats.structures.bonding import contacts
from hoomd_h4d.formats.structures.elements import element_of
from hoomd_h4d.formats.structures.start_file import read_atoms
from hoomd_h4d.system import Box

SITES = np.array([[5, 5, 5], [5.82, 5.58, 5], [4.18, 5.58, 5], [12, 2, 15], [4, 14, 11]])
RESIDUES = [(1, "SOL", "OW"), (1, "SOL", "HW1"), (1, "SOL", "HW2"), (2, "SOD", "SOD")]
RESIDUES += [(3, "CL", "CL")]
CRYST1 = "CRYST1   20.000   20.000   20.000  90.00  90.00  90.00 P 1           1\n"


def gro(sites=SITES, field="{:8.3f}", box="2.0 2.0 2.0"):
    lines = [
        f"{n:5}{residue:<5}{name:>5}{i:5}" + (3 * field).format(*site / 10)
        for i, ((n, residue, name), site) in enumerate(zip(RESIDUES, sites, strict=True), 1)
    ]
    return "\n".join(["brine", "5", *lines, box, ""])


def pdb(elements=("",) * 5, sites=SITES):
    return "".join(
        f"ATOM  {i:5} {name:^4} {residue:<3} A{n:4}    "
        f"{x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00{e:>12}\n"
        for i, ((n, residue, name), (x, y, z), e) in enumerate(
            zip(RESIDUES, sites, elements, strict=True), 1
        )
    )


def xyz(comment='Lattice="20 0 0 0 20 0 0 0 20"', sites=SITES):
    labels = ["O", "H1", "H2", "Na+", "Cl-"]
    lines = [f"{label} {x} {y} {z}" for label, (x, y, z) in zip(labels, sites, strict=True)]
    return "\n".join(["5", comment, *lines, ""])


def cif(symmetry="_symmetry_space_group_name_H-M 'F m -3 m'", occupancy="1.0"):
    cell = [f"_cell_length_{x} 5.640(2)" for x in "abc"]
    cell += [f"_cell_angle_{x} 90" for x in ("alpha", "beta", "gamma")]
    loop = [f"_atom_site_{x}" for x in ("label", "fract_x", "fract_y", "fract_z", "occupancy")]
    sites = [f"Na1 0 0 0 {occupancy}", "Cl1 0.5 0.5 0.5 1"]
    return "\n".join(["data_salt", *cell, symmetry, "loop_", *loop, *sites, ""])


def read(folder, text, name="start"):
    (folder / name).write_text(text)
    return read_atoms(folder / name)


BRINES = {
    "gro": gro(),
    "gro without a title": gro().removeprefix("brine"),
    "gro with more digits": gro(field="{:10.5f}"),
    "gro whose columns touch": gro(SITES - 2000),
    "gro trajectory": gro(SITES + 1) + gro(),
    "pdb": CRYST1 + pdb() + "END\n",
    "pdb with elements": CRYST1 + pdb(["O", "H", "H", "NA", "CL"]),
    "pdb with some elements": CRYST1 + pdb(["O", "H", "H", "", ""]),
    "pdb whose frames END": (CRYST1.replace("20.", "30.") + pdb(sites=SITES + 1) + "END\n")
    + (CRYST1 + pdb() + "END\n"),
    "pdb with models": f"{CRYST1}MODEL 1\n{pdb(sites=SITES + 1)}ENDMDL\nMODEL 2\n{pdb()}ENDMDL",
    "pdb with one alternate kept": CRYST1
    + pdb().replace(" SOL", "ASOL").replace("1.00", "0.60", 3),
    "pdb from Packmol": "REMARK Packmol\n" + pdb(),
    "extended xyz": xyz("Properties=species:S:1:pos:R:3 Lattice='20 0 0 0 20 0 0 0 20'"),
    "xyz trajectory": xyz(sites=SITES + 1) + "\n" + xyz(),
    "xyz from the corner": xyz(""),
    "xyz from the middle": xyz("brine", SITES - 10),
}


@pytest.mark.parametrize("name", BRINES)
def test_each_format_gives_the_same_brine(tmp_path, name):
    (tmp_path / "start.txt").write_text(BRINES[name])
    system = {"file": "start.txt"} | ({"box": [20.0] * 3} if "from" in name else {})
    document = {"temperature": 300.0, "model": {"name": "spce-nacl"}, "system": system}
    case = build_case(document, tmp_path / "case.toml")
    state = start_state(case)
    _, types, position = state.sites(case.model.bodies)
    assert [case.model.type_names[t] for t in types] == ["O", "H", "H", "Na", "Cl"]
    assert astuple(state.box) == pytest.approx((20, 20, 20, 0, 0, 0))
    assert position == pytest.approx(SITES - 10, abs=0.01)


@pytest.mark.parametrize(
    "symmetry", ["_symmetry_space_group_name_H-M 'F m -3 m'", "_space_group_IT_number 225"]
)
def test_rock_salt_has_four_pairs_to_a_cell(tmp_path, symmetry):
    atoms = read(tmp_path, cif(symmetry))
    assert [atoms.elements[t] for t in atoms.type] == ["Na"] * 4 + ["Cl"] * 4
    assert pdist(atoms.position).min() == pytest.approx(2.82)


def test_a_mistyped_citation_does_no_harm(tmp_path):
    credits = "_citation_author_name 'A. Smith',\nloop_\n_citation_title\n_citation_year\n'Salt'\n"
    assert len(read(tmp_path, cif(credits + "_space_group_IT_number 225")).type) == 8


def test_a_tilted_cell_is_the_same_in_any_frame(tmp_path):
    edges = np.array([[20.0, 0, 0], [4, 19, 0], [-3, 2, 18]])
    turn = Rotation.from_rotvec([0.3, -1.0, 2.0]).as_matrix()
    a, b, c = (" ".join(map(str, edge)) for edge in edges @ turn)
    rows = [f"{i} 1 {x} {y} {z}" for i, (x, y, z) in enumerate(SITES @ turn + 1, 1)]
    header = f"title\n5 atoms\n1 atom types\n{a} avec\n{b} bvec\n{c} cvec\n1 1 1 abc origin\n"
    for text in (
        header + "\nAtoms\n\n" + "\n".join(rows),
        xyz(f'Lattice="{a} {b} {c}"', SITES @ turn),
        gro(box="2.0 1.9 1.8 0 0 0.4 0 -0.3 0.2"),
    ):
        atoms = read(tmp_path, text)
        assert atoms.box.vectors == pytest.approx(edges)
        assert atoms.position == pytest.approx(SITES - edges.sum(axis=0) / 2)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.cif", cif(occupancy="0.5"), "Na1 has an occupancy of 0.5"),
        ("a.cif", cif("_symmetry_space_group_name_H-M 'F d -3 m'"), "two choices of origin"),
        ("a.cif", cif("_symmetry_space_group_name_H-M 'Q 9'"), "Q 9 is unknown"),
        ("a.cif", cif().replace("0.5 0.5 0.5", "0.5 ? 0.5"), "Cl1 has a coordinate"),
        ("a.cif", cif().replace("_cell_length_b", "_other"), "_cell_length_b is missing"),
        ("a.cif", cif()[:-6], "not a readable CIF"),
        ("a.cif", cif() + cif().replace("data_salt", "data_more"), "2 structures"),
        ("a.pdb", pdb(), "system.box"),
        ("a.pdb", CRYST1.replace("P 1    ", "P 21 3 ") + pdb(), "only a part of the cell"),
        ("a.pdb", CRYST1 + pdb().replace("  14.000", "********"), "line 6"),
        ("a.pdb", CRYST1.replace("P 1    ", "P2(1)/n") + pdb(), "only a part of the cell"),
        ("a.pdb", CRYST1 + pdb() + "END\n" + pdb().split("\n")[0], "have 5 and 1 atoms"),
        ("a.pdb", CRYST1 + pdb().replace(" SOL", "ASOL").replace(" SOD A", "BSOD A"), "alternate"),
        ("a.pdb", CRYST1 + pdb().replace("1.00", "0.50", 1), r"line 2\) has an occupancy of 0.5"),
        ("a.pdb", CRYST1 + " " + pdb(), "line 2: an atom's record should start in column 1"),
        ("a.gro", gro().rsplit("\n", 3)[0], "truncated"),
        ("a.gro", gro(box="2.0 2.0"), "line 8: the box needs 3 numbers"),
        ("a.xyz", xyz().replace("14.0", "nan"), "line 7"),
        ("a.xyz", xyz('Lattice="1 0 0 2 0 0 0 0 1"'), "no volume"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, name, text, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(tmp_path, text, name)


def test_labels_give_their_elements():
    labels = {"OW": "O", "1HB": "H", "SI12": "Si", "Si4+": "Si", "Zn_a": "Zn", "MW": "M", "7": ""}
    assert {label: element_of(label) for label in labels} == labels
    assert [element_of(label, alone=True) for label in ("CLA", "CG")] == ["Cl", ""]


def residues(form, atoms):
    """Each atom is a residue's number and name, its own name and its place in Å."""
    if form == "pdb":
        line = "ATOM  {0:5} {3:<4} {2:<3} A{1:>4}    {4:8.3f}{5:8.3f}{6:8.3f}\n"
        return CRYST1 + "".join(line.format(i % 10**5, *a[:3], *a[3]) for i, a in enumerate(atoms))
    line = "{:5}{:<5}{:>5}    1{:8.3f}{:8.3f}{:8.3f}\n"
    rows = "".join(line.format(*atom[:3], *np.divide(atom[3], 10)) for atom in atoms)
    return f"title\n{len(atoms)}\n{rows}2.0 2.0 2.0\n"


@pytest.mark.parametrize("form", ["pdb", "gro"])
@pytest.mark.parametrize(
    ("name", "partner", "length", "element"),
    [
        ("CA", "C1", 1.53, "C"),
        ("CA", "O1", 2.35, "Ca"),
        ("HG", "SG", 1.34, "H"),
        ("HG", "SG", 2.35, "Hg"),
        ("ho", "O1", 1.0, "H"),
        ("NE", "CD", 1.46, "N"),
        ("CL", "C1", 1.52, "C"),
        ("CL", "C1", 1.74, "Cl"),
        ("CLA", "C1", 1.74, "Cl"),
        ("CL", "O1", 1.44, "Cl"),
        ("SI", "O1", 1.61, "Si"),
        ("CR", "O1", 1.65, "Cr"),
    ],
)
def test_a_bond_tells_the_element_that_a_name_means(tmp_path, form, name, partner, length, element):
    atoms = [(1, "LIG", name, (0.5, 5, 5)), (1, "LIG", partner, (20.5 - length, 5, 5))]
    assert read(tmp_path, residues(form, atoms)).elements[0] == element


@pytest.mark.parametrize("form", ["pdb", "gro"])
def test_a_proteins_ca_and_a_calcium_ion_are_two_types(tmp_path, form):
    atoms = read(
        tmp_path, residues(form, [(1, "GLY", "CA", (5, 5, 5)), (2, "CA", "CA", (9, 9, 9))])
    )
    assert atoms.elements == ("C", "Ca")
    assert atoms.type_names == (("GLY:CA", "CA"), ("CA:CA", "Ca"))


@pytest.mark.parametrize("numbers", [(9999, 0, 9999), ("271a", "271b", "271c")])
def test_residues_that_share_a_number_are_separate_molecules(tmp_path, numbers):
    atoms = [
        (number, "SOL", name, site + 3 * n)
        for n, number in enumerate(numbers)
        for name, site in zip("OHH", SITES, strict=False)
    ]
    found = read(tmp_path, residues("pdb", atoms))
    assert np.unique(found.molecule, return_counts=True)[1].tolist() == [3, 3, 3]


def test_hydrogens_that_come_later_join_their_residues(tmp_path):
    atoms = [(n, "HOH", "O", SITES[0] + 3 * n) for n in (1, 2)]
    atoms += [(n, "HOH", f"H{k}", SITES[k] + 3 * n) for n in (1, 2) for k in (1, 2)]
    assert read(tmp_path, residues("pdb", atoms)).molecule.tolist() == [1, 1, 1, 2, 2, 2]


def test_the_last_model_of_an_mmcif_file_is_taken(tmp_path):
    frames = f"{CRYST1}MODEL 1\n{pdb(sites=SITES + 1)}ENDMDL\nMODEL        2\n{pdb()}ENDMDL\n"
    text = gemmi.read_pdb_string(frames).make_mmcif_document().as_string()
    atoms = read(tmp_path, "data_notes\n_journal.year 1999\n" + text)
    assert atoms.position == pytest.approx(SITES - 10)
    assert atoms.molecule.tolist() == [1, 1, 1, 2, 3]


def test_a_strand_that_meets_its_image_only_after_two_cells_is_endless():
    """Each strand of a double helix runs on into the other. A pair across the face is finite."""
    steps = np.arange(20)
    helix = np.transpose([2 * np.cos(np.pi * steps / 10), 2 * np.sin(np.pi * steps / 10), steps])
    position = np.vstack([helix, [[8, 8, 4.5], [8, 8, -4.5]]])
    close = contacts(Box(20, 20, 10), position, reach=1.3, most=4)
    assert close.endless(22).tolist() == [True] * 20 + [False] * 2
