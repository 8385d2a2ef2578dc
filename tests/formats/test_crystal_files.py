"""The symmetry, the disorder and the charges of a CIF file."""

from itertools import product

import numpy as np
import pytest

from hoomd_h4d import InputError
from hoomd_h4d.formats.structures.crystal import parse_cif

NAME, NUMBER = "_symmetry_space_group_name_H-M", "\n_space_group_IT_number"
LISTED = "\nloop_\n_space_group_symop_operation_xyz\n"
CUBE, BRICK, SLANTED = (20, 20, 20, 90, 90, 90), (20, 21, 22, 90, 90, 90), (20, 21, 22, 90, 99, 90)
X, Y, Z = 0.07, 0.19, 0.36


def cif(symmetry="", cell=CUBE, sites=f"C1 {X} {Y} {Z}", more="", axes="fract"):
    tags = [f"length_{x}" for x in "abc"] + [f"angle_{x}" for x in ("alpha", "beta", "gamma")]
    head = "".join(f"_cell_{tag} {value}\n" for tag, value in zip(tags, cell, strict=True))
    loop = "_atom_site_label " + " ".join(f"_atom_site_{axes}_{axis}" for axis in "xyz")
    return f"data_a\n{head}{symmetry}\nloop_\n{loop} {more}\n{sites}\n"


def fractions(text):
    atoms = parse_cif(text)
    return (atoms.position @ np.linalg.inv(atoms.box.vectors) + 0.5) % 1


def with_inverses(*places):
    return [[sign * value for value in place] for sign, place in product((1, -1), places)]


# The general positions in International Tables, volume A
P21_N = with_inverses((X, Y, Z), (0.5 - X, 0.5 + Y, 0.5 - Z))
PNMA = with_inverses(
    (X, Y, Z), (0.5 - X, -Y, 0.5 + Z), (-X, 0.5 + Y, -Z), (0.5 + X, 0.5 - Y, 0.5 - Z)
)
P4_N = with_inverses((X, Y, Z), (0.5 - X, 0.5 - Y, Z), (0.5 - Y, X, Z), (Y, 0.5 - X, Z))
R3 = [(X, Y, Z), (Z, X, Y), (Y, Z, X)]


@pytest.mark.parametrize(
    ("symmetry", "cell", "expected"),
    [
        (f"{NAME} P2(1)/n{NUMBER} 14", SLANTED, P21_N),
        (f"{NAME} P2_1/n", SLANTED, P21_N),
        ("_space_group_name_Hall '-P 2yn'", SLANTED, P21_N),
        (f"{NAME} 'P 21/n 21/m 21/a'{NUMBER} 62", BRICK, PNMA),
        ("_space_group.name_H-M_alt 'P n m a'", BRICK, PNMA),
        ("_space_group_name_H-M_full 'P 21/n 21/m 21/a'", BRICK, PNMA),
        (f"{NAME} 'P 4/n :2'", CUBE, P4_N),
        (f"{NAME} 'P 4/n'\n_space_group.IT_coordinate_system_code 2", CUBE, P4_N),
        (f"{NUMBER} 146", (20, 20, 20, 70, 70, 70), R3),
        (f"{NAME} R3", (20, 20, 20, 70, 70, 70), R3),
        ("loop_ _space_group_symop.operation_xyz x,y,z z,x,y y,z,x", CUBE, R3),
        (f"{NAME} 'P 1'{LISTED}x,y,z z,x,y y,z,x x,y,z", CUBE, R3),
        (f"{NAME} ?{NUMBER} 1", CUBE, [(X, Y, Z)]),
    ],
)
def test_each_spelling_of_a_group_gives_its_general_position(symmetry, cell, expected):
    apart = fractions(cif(symmetry, cell))[:, None] - expected
    same = np.abs(apart - np.rint(apart)).max(axis=2) < 1e-9
    assert (same.sum(axis=0) == 1).all() and (same.sum(axis=1) == 1).all()


def test_atoms_come_in_the_order_of_the_listed_operations():
    assert fractions(cif(f"{LISTED}z,x,y y,z,x x,y,z")) == pytest.approx(np.roll(R3, -1, axis=0))


@pytest.mark.parametrize(("off", "count"), [(0.0, 1), (0.03, 1), (0.15, 1), (0.6, 2)])
def test_a_site_that_rounding_moves_off_a_mirror_is_one_atom(off, count):
    assert len(fractions(cif(f"{NAME} 'P 1 m 1'", sites=f"H1 0.2 {-off / 20} 0.3"))) == count


@pytest.mark.parametrize("listed", ["", f"{LISTED}x,y,z"])
def test_a_whole_cell_may_keep_the_name_of_its_group(listed):
    sites = "\n".join(f"C{n} {x} {y} {z}" for n, (x, y, z) in enumerate(P21_N))
    assert len(fractions(cif(f"{NAME} 'P 21/n'{listed}", SLANTED, sites))) == 4


def test_cartesian_coordinates_are_taken_with_a_along_x():
    c = 22 * np.array([np.cos(np.radians(99)), 0, np.sin(np.radians(99))])
    x, y, z = np.array([20 * X, 21 * Y, 0]) + Z * c
    found = fractions(cif(f"{NAME} P21/n", SLANTED, f"C1 {x} {y} {z}", axes="Cartn"))
    assert found == pytest.approx(fractions(cif(f"{NAME} P21/n", SLANTED)))


@pytest.mark.parametrize(
    ("more", "values", "charge"),
    [
        ("_atom_site_charge", "0.4", 0.4),
        ("_atom_type_partial_charge", "0.4", 0.4),
        ("_atom_site_pbe_ddec_charge _atom_site_formal_charge", "0.4 2", 0.4),
        ("_atom_site_charge _atom_site_DDEC_charge", "0 0.4", 0.4),
        ("_atom_site_cm5_charge _atom_site_charge", "0.1 0.4", 0.4),
        ("_atom_site_cm5_charge _atom_site_ddec_charge", "0.1 0.4", 0.0),
    ],
)
def test_charges_come_from_the_one_column_that_can_be_meant(more, values, charge):
    atoms = parse_cif(cif(f"{NAME} P-1", sites=f"C1 {X} {Y} {Z} {values}", more=more))
    assert atoms.charge.tolist() == [charge] * 2
    assert atoms.charge_columns == (() if charge else tuple(more.split()))


def test_a_block_without_atoms_is_passed_over():
    assert len(fractions("data_global\n_journal_year 1999\n" + cif(f"{NAME} P-1"))) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (cif(f"{NUMBER} 14", SLANTED), "space group 14 has 3 settings"),
        (cif(f"{NUMBER} 227"), "space group 227 has 2 settings"),
        (cif(f"{NAME} Pqrs{NUMBER} 62", BRICK), "Pqrs is unknown, and space group 62 has 6"),
        (cif(f"{NAME} 'F 41/d -3 2/m'"), "two choices of origin"),
        (cif(f"{NAME} Fd-3m\n_space_group_name_Hall nonsense"), "two choices of origin"),
        (cif(f"{NAME} Pnma{NUMBER} 61", BRICK), r"different space groups \(Pnma, 61\)"),
        (cif(f"{NAME} Pm-3m", BRICK), "does not have the shape"),
        (cif(f"{NAME} Pnma{LISTED}x,y,z", BRICK), "lists 1 symmetry.*Pnma has 8"),
        (cif(f"{LISTED}x,y,z z,x,y"), "do not form a group"),
        (cif("loop_ _space_group_symop_magn_operation.xyz x,y,z,+1"), "cannot be taken from"),
        (f"data_global\n{NAME} P-1\n" + cif(), "in data_global"),
        (cif() + cif().replace("data_a", "data_b"), r"2 structures \(a, b\)"),
        (cif("_atom_sites_fract_tran_matrix_11 0.05", axes="Cartn"), "axes of its own"),
        (cif(cell=(20, 20, 20, 20, 20, 100)), "no volume"),
        (cif(sites="H1 -1 -1 -1 dum", more="_atom_site_calc_flag"), "H1 is a dummy"),
        (
            cif(sites="C1 0 0 0 1\nC2 0 0 0.1 2", more="_atom_site_disorder_group"),
            "C1 and C2 are in different disorder groups",
        ),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_what_cannot_be_decided_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_cif(text)
