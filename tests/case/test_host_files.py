"""Which of a structure's atoms are the host, and what charges they may have."""

import tomllib

import pytest

from hoomd_h4d import InputError, build_case
from hoomd_h4d.case.importing.draft import import_case
from hoomd_h4d.case.start import body_counts, examined_start, start_state

EDGE = 21.0
CHAIN = [(f"C{i}", 1.5 * i, 5, 5) for i in range(14)]  # endless along x
WATER = [("O90", 9, 14, 14), ("H90", 9.8165, 14.5774, 14), ("H91", 8.1835, 14.5774, 14)]
HYDROXYL = [("O1", 3, 6.4, 5), ("H1", 3, 7.4, 5)]
MASSES = {"C": 12.011, "O": 15.999, "H": 1.008, "N": 14.007, "L": 0.0}
CORE = {"sigma": 3.0, "epsilon": 0.1}


def write_cif(folder, rows, more="", edge=EDGE):
    """A row is a label, x, y and z in Å, and a value for each tag of `more`."""
    lines = ["data_host", *(f"_cell_length_{x} {edge}" for x in "abc")]
    lines += [f"_cell_angle_{x} 90" for x in ("alpha", "beta", "gamma")]
    lines += ["loop_ _atom_site_label", *(f"_atom_site_Cartn_{x}" for x in "xyz"), more]
    (folder / "host.cif").write_text("\n".join(lines + [" ".join(map(str, r)) for r in rows]))
    return folder / "host.cif"


def write_xyz(folder, rows):
    lines = [str(len(rows)), f'Lattice="{EDGE} 0 0 0 {EDGE} 0 0 0 {EDGE}"']
    (folder / "host.xyz").write_text("\n".join(lines + [" ".join(map(str, r)) for r in rows]))
    return folder / "host.xyz"


def drafted(file):
    """The fixed types of an import, and the bodies that it starts with once it is filled in."""
    document = tomllib.loads(import_case(file).replace('"?"', "1.0").replace("charge = 1.0,", ""))
    case = build_case(document | {"exchange": {}})
    counts = body_counts(case.model, start_state(case))
    fixed = set(document["system"].get("fixed", []))
    return fixed, {name: n for name, n in counts.items() if n and name not in fixed}


def hosted(file, fixed, charge=0.8, species=None, **system):
    """`fixed` holds more keys for each fixed type. The guest is water, with oxygen's charge."""
    types = {name: {"mass": MASSES[name]} | CORE | keys for name, keys in fixed.items()}
    types["Ow"] = {"mass": 15.9994, "charge": -charge} | CORE
    types["Hw"] = {"mass": 1.008, "charge": charge / 2}
    water = {"sites": ["Ow", "Hw", "Hw"], "positions": [list(row[1:]) for row in WATER]}
    model = {"units": "real", "cutoff": 9.0, "types": types, "species": {"water": water}}
    model["species"] |= species or {}
    system |= {"file": str(file), "fixed": list(fixed)}
    return {"temperature": 300.0, "model": model, "system": system}


@pytest.mark.parametrize(
    ("more", "fixed", "free"),
    [
        ([("Cl1", 3, 6.75, 5), ("Br1", 9, 6.94, 5), ("I1", 15, 7.14, 5)], "Cl Br I", {}),
        ([("Cl1", 3, 8.5, 5)], "", {"Cl": 1}),
        ([("Zn1", 3, 7, 5), ("Cl1", 3, 9.2, 5)], "Zn Cl", {}),
        ([("O1", 3, 6.4, 5), ("Na1", 3, 8.7, 5)], "O", {"Na": 1}),
        ([*HYDROXYL, *WATER], "O H", {"water": 1}),
        ([*HYDROXYL, ("O", 9, 14, 14)], "O_host H", {"O": 1}),
        ([*HYDROXYL, ("O1", 9, 14, 14)], "O H", {}),
    ],
    ids=["halogens", "halide", "ligand", "cation", "water", "bare label", "shared label"],
)
def test_an_import_takes_the_host_from_bonding(tmp_path, more, fixed, free):
    assert drafted(write_cif(tmp_path, CHAIN + more)) == ({"C", *fixed.split()}, free)


def test_ions_that_join_linkers_are_a_host_and_those_in_a_salt_are_not(tmp_path):
    linker = [("O1", 2.3, 5, 5), *((f"C{i}", 3.6 + 1.38 * i, 5, 5) for i in range(11))]
    rows = [("Ca1", 0, 5, 5), *linker, ("O2", 18.7, 5, 5)]
    assert drafted(write_cif(tmp_path, rows)) == ({"Ca", "C", "O"}, {})
    salt = [("Na" if i % 2 else "Cl", 2.625 * i, 5, 5) for i in range(8)]
    assert drafted(write_cif(tmp_path, salt)) == (set(), {"Na": 4, "Cl": 4})


def test_an_ions_water_is_no_part_of_it(tmp_path):
    rows = [*WATER, ("Mg", 9, 11.95, 14)]
    assert drafted(write_xyz(tmp_path, rows)) == (set(), {"water": 1, "Mg": 1})


def test_a_snapshot_whose_host_and_guests_share_a_label_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"labelled C are bonded into a host.*atom 15"):
        import_case(write_xyz(tmp_path, [("C", *row[1:]) for row in (*CHAIN, WATER[0])]))


def test_a_crystals_molecules_are_found_in_any_order(tmp_path):
    second = [(label, x, y, z - 4) for label, x, y, z in WATER]
    rows = [row for pair in zip(WATER, second, strict=True) for row in pair]
    assert drafted(write_cif(tmp_path, CHAIN + rows)) == ({"C"}, {"water": 2})


def test_a_guest_does_not_become_host_by_its_element(tmp_path):
    file, fixed = write_cif(tmp_path, CHAIN + HYDROXYL + WATER), {name: {} for name in "COH"}
    with pytest.raises(InputError, match=r"O90 is not bonded to the host.*water"):
        start_state(build_case(hosted(file, fixed)))
    assert len(examined_start(build_case(hosted(file, fixed)), resuming=True)[0]) == 19
    case = build_case(hosted(file, fixed, types={"O90": "Ow", "H90": "Hw", "H91": "Hw"}))
    assert body_counts(case.model, start_state(case)) == {"water": 1, "C": 14, "O": 1, "H": 1}


def test_a_hosts_label_may_be_the_name_of_a_gas(tmp_path):
    file = write_cif(tmp_path, [*CHAIN, ("N2", 3, 6.4, 5)])
    gas = {"N2": {"sites": ["Ow", "Ow"], "positions": [[0, 0, 0], [0, 0, 1.1]]}}
    document = hosted(file, {"C": {}, "N": {}}, species=gas)
    assert len(start_state(build_case(document))) == 15
    document["model"]["types"]["N2"] = {"mass": 28.0} | CORE
    document["model"]["species"]["N2"] = {"sites": ["N2"]}
    with pytest.raises(InputError, match="N2 is bonded to the host"):
        start_state(build_case(document))


def test_two_places_of_one_atom_are_refused(tmp_path):
    file = write_cif(tmp_path, [*CHAIN, ("C77", 3, 5.7, 5)])
    with pytest.raises(InputError, match=r"C2 and site C77 overlap: they are 0\.7 "):
        start_state(build_case(hosted(file, {"C": {}})))


def test_a_massless_site_of_a_host_has_its_charge(tmp_path):
    file = write_cif(tmp_path, [("O1", 5, 5, 5), ("L1", 5, 5, 5.2)])
    fixed = {"O": {"charge": 1.0}, "L": {"charge": -1.0}}
    case = build_case(hosted(file, fixed))
    state = start_state(case)
    assert case.model.charges_in(state) @ state.position == pytest.approx([0, 0, -0.2])
    forgotten = hosted(file, fixed)
    forgotten["system"]["fixed"] = ["O"]
    with pytest.raises(InputError, match="L1 has the massless type L"):
        start_state(build_case(forgotten))


CHARGED = [("C1", 5, 5, 5, 0.3), ("C2", 5, 5, 6.5, -0.1)]


def test_a_files_charges_are_neither_dropped_unasked_nor_needed_in_vain(tmp_path):
    file = write_cif(tmp_path, CHARGED, "_atom_type_partial_charge")
    assert examined_start(build_case(hosted(file, {"C": {}}, charge=0.0)))[1] == []
    with pytest.raises(InputError, match=r'charges to the atoms of C.*charge = "file"'):
        start_state(build_case(hosted(file, {"C": {}})))
    (warning,) = examined_start(build_case(hosted(file, {"C": {"charge": 0}})))[1]
    assert "charge 0.3 (the model has 0)" in warning


def test_several_sets_of_charges_are_refused_by_name(tmp_path):
    rows = [(*row, 2 * row[4]) for row in CHARGED]
    file = write_cif(tmp_path, rows, "_atom_site_ddec_charge _atom_site_cm5_charge")
    with pytest.raises(InputError, match="_atom_site_ddec_charge, _atom_site_cm5_charge"):
        build_case(hosted(file, {"C": {"charge": "file"}}))


@pytest.mark.parametrize(
    ("oxygen", "repeat", "refused"),
    [(-0.6667, 1, False), (-0.6662, 7, False), (-0.67, 1, True)],
)
def test_a_host_may_miss_neutrality_by_its_rounding(tmp_path, oxygen, repeat, refused):
    rows = [("C1", 5, 5, 5), *(("O1", 5, 5, 7 + 2 * i) for i in range(3))]
    fixed = {"C": {"charge": 2.0}, "O": {"charge": oxygen}}
    case = build_case(hosted(write_cif(tmp_path, rows), fixed, repeat=[repeat] * 3))
    if refused:
        with pytest.raises(InputError, match=r"net charge of -0\.01,"):
            start_state(case)
    else:
        assert len(start_state(case)) == 4 * repeat**3


def in_tip3p(types, species=None, **exchange):
    model = {"name": "tip3p", "types": types, "species": species or {}}
    system = {"counts": {"water": 300}}
    return {"temperature": 300.0, "model": model, "system": system, "exchange": exchange}


def carbon_dioxide(oxygen, charge):
    types = {"C": {"mass": 12.011, "charge": 0.7} | CORE}
    types[oxygen] = {"mass": 15.999, "charge": charge} | CORE
    sites = {"sites": [oxygen, "C", oxygen], "positions": [[0, 0, z] for z in (-1.16, 0, 1.16)]}
    return in_tip3p(types, {"CO2": sites}, CO2={})


def test_a_species_that_rounding_has_charged_is_made_neutral():
    charges = build_case(carbon_dioxide("Oc", -0.3503)).model.type_charges
    assert charges == pytest.approx([-0.834, 0.417, 0.7002, -0.3501], abs=1e-12)
    with pytest.raises(InputError, match=r"CO2 is not neutral.*-0\.02"):
        build_case(carbon_dioxide("Oc", -0.36))


def test_a_solutes_type_does_not_replace_a_presets():
    with pytest.raises(InputError, match=r"types\.O .*water is no longer neutral.*CO2"):
        start_state(build_case(carbon_dioxide("O", -0.35)))
    alike = carbon_dioxide("O", -0.834)
    alike["model"]["types"]["C"]["charge"] = 1.668
    with pytest.raises(InputError, match=r"types\.O .*water changes with it"):
        start_state(build_case(alike))
    assert len(start_state(build_case(in_tip3p({"O": {"sigma": 3.16}})))) == 300


def test_residues_tell_a_guest_from_the_host_and_bonds_join_them(tmp_path):
    ethanol = [(3, "ME", "C", 5, 15, 5), (4, "MOH", "C", 6.5, 15, 5), (4, "MOH", "O", 7, 16.3, 5)]
    rows = [(1, "POL", label[0], *place) for label, *place in CHAIN + HYDROXYL]
    rows += [(2, "HOH", label[0], *place) for label, *place in WATER] + ethanol
    line = "{:5}{:<5}{:>5}    1{:8.3f}{:8.3f}{:8.3f}\n"
    atoms = "".join(line.format(*row[:3], *(x / 10 for x in row[3:])) for row in rows)
    (tmp_path / "host.gro").write_text(f"title\n{len(rows)}\n{atoms}2.1 2.1 2.1\n")
    assert drafted(tmp_path / "host.gro") == ({"C", "O", "H"}, {"water": 1, "C2O": 1})


@pytest.mark.parametrize("metal", ["AO", "QX"])
def test_a_sheet_keeps_its_metal_whatever_that_is_called(tmp_path, metal):
    """ClayFF calls its silicon ST, and its octahedral aluminium AO."""
    atoms = [("ST", 3.2 * i, 0.0) for i in range(8)] + [
        ("OB", 3.2 * i + 1.6, 0.0) for i in range(8)
    ]
    atoms += [(metal, 6.4 * i + 1.6, 1.9) for i in range(4)]
    rows = [
        f"    1MMT  {name:>5}{number:5}{x / 10:8.3f}{y / 10 + 1:8.3f}   1.000"
        for number, (name, x, y) in enumerate(atoms, 1)
    ]
    (tmp_path / "clay.gro").write_text("\n".join(["clay", "20", *rows, "2.56 2.5 2.5", ""]))
    case = tomllib.loads(import_case(tmp_path / "clay.gro"))
    assert sorted(case["system"]["fixed"]) == sorted(["ST", "OB", metal])
    assert case["model"]["types"]["ST"]["mass"] == pytest.approx(28.09, abs=0.01)
