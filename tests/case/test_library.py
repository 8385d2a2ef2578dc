"""The library of hosts and gases, models that combine, and numbers with units."""

import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import constants
from user_support import preset_model

from hoomd_h4d import InputError, build_case, find_reservoir, load_case, run_case
from hoomd_h4d.case import start_state
from hoomd_h4d.case.case import rebuilt
from hoomd_h4d.case.importing.draft import import_case
from hoomd_h4d.case.start import body_counts, examined_start
from hoomd_h4d.reservoirs.gas import fluid_of

KELVIN = constants.R / (1000 * constants.calorie)  # in kcal/mol
GASES = "CO2 N2 O2 He Ne Ar Kr Xe methane CH4 ethane propane butane isobutane pentane hexane"
ROD = [("Cu1", 0, 0, 0, 0.6), ("O", 0.5, 0, 0, -0.6)]  # an endless chain along the first edge
CELL = (3.8, 13, 13, 90, 90, 90)
BRIEF = {"md": {"equilibrate": 20}, "run": {"trials": 4}}


def cif(folder, rows=ROD, cell=CELL, charged=True):
    tags = [f"length_{x}" for x in "abc"] + [f"angle_{x}" for x in ("alpha", "beta", "gamma")]
    lines = ["data_host", *(f"_cell_{tag} {x}" for tag, x in zip(tags, cell, strict=True)), "loop_"]
    columns = ["label", "fract_x", "fract_y", "fract_z", "charge"][: 4 + charged]
    lines += [f"_atom_site_{column}" for column in columns]
    lines += [" ".join(map(str, row[: len(columns)])) for row in rows]
    (folder / "host.cif").write_text("\n".join(lines) + "\n")
    return str(folder / "host.cif")


def hosted(file, name="generic-host", gas="CO2", system=None, **model):
    return {
        "temperature": 300.0,
        "model": {"name": name, **model},
        "system": {"file": file, **(system or {})},
        "exchange": {gas: {"fugacity": 1.0}},
    }


def own(case, name):
    entry = case.table.model.types[name]
    return entry.sigma, entry.epsilon / KELVIN


def test_a_cif_and_a_gas_make_a_whole_case(tmp_path):
    document = hosted(cif(tmp_path))
    del document["exchange"]
    case = build_case(document | {"reservoir": {"gas": {"CO2": 0.2, "N2": 0.8}, "pressure": 1.0}})
    assert list(case.model.species) == ["CO2", "N2"] and case.table.system.fixed == ["Cu", "O"]
    assert (case.model.cutoff, case.model.tail, case.model.shift) == (12, True, False)
    state, warnings = examined_start(case)
    assert case.table.system.repeat == [7, 2, 2] and len(state) == 56 and not warnings
    assert sorted(set(case.model.charges_in(state))) == [-0.6, 0.6]
    assert rebuilt(case, case.table.document()).table == case.table


@pytest.mark.parametrize(
    ("name", "element", "sigma", "kelvin"),
    [  # as RASPA2's ExampleMOFsForceField has them
        ("generic-host", "O", 3.03315, 48.1581),
        ("generic-host", "Cu", 3.11369, 2.5161),
        ("generic-host", "Si", 3.80414, 155.998),
        ("generic-host", "Zr", 2.78317, 34.7221),
        ("dreiding", "C", 3.47299, 47.8562),
        ("uff", "Zn", 2.46155, 62.3992),
        ("uff", "In", 3.97608, 301.428),
    ],
)
def test_an_element_has_its_published_parameters(tmp_path, name, element, sigma, kelvin):
    case = build_case(hosted(cif(tmp_path, [(f"{element}1", 0, 0, 0, 0)]), name, "Ar"))
    assert own(case, element) == pytest.approx((sigma, kelvin), rel=2e-5)


@pytest.mark.parametrize("gas", GASES.split())
def test_a_gas_is_the_one_that_coolprop_knows_by_its_name(gas):
    from CoolProp.CoolProp import PropsSI

    case = {"temperature": 300.0, "model": {"name": "trappe"}, "system": {"counts": {gas: 0}}}
    model = build_case(case).model
    [kind] = model.species[gas].kinds
    assert list(model.species) == [gas] and model.member_charges(kind).sum() == pytest.approx(0)
    mass = model.masses[model.member_types(kind)].sum()
    assert mass == pytest.approx(1000 * PropsSI("M", fluid_of(gas)), rel=1e-4)


@pytest.mark.parametrize(("gas", "buckingham"), [("CO2", -4.52), ("N2", -1.40), ("O2", -0.40)])
def test_a_gas_has_the_quadrupole_of_trappe(gas, buckingham):
    case = {"temperature": 300.0, "model": {"name": "trappe"}, "system": {"counts": {gas: 0}}}
    [body] = build_case(case).model.bodies
    assert 4.8032 * body.charges @ (body.offsets**2).sum(axis=1) == pytest.approx(
        buckingham, abs=0.01
    )


@pytest.mark.parametrize("liquid", ["tip4p-2005", "jc-spce", "madrid-2019", "spce-nacl"])
def test_a_host_leaves_water_and_ions_as_they_are(tmp_path, liquid):
    rows = [*ROD, ("Na1", 0.5, 0.18, 0, 0.1), ("H", 0.5, -0.07, 0, -0.1)]
    case = build_case(hosted(cif(tmp_path, rows), ["generic-host", liquid], "water"))
    alone = {"temperature": 300.0, "model": {"name": liquid}, "system": {"counts": {}}}
    alone, model = build_case(alone).table.model, case.table.model
    assert alone.types.items() <= model.types.items() and case.preset == liquid
    for key in ("species", "pairs", "number_density", "shift", "tail"):
        assert getattr(model, key) == getattr(alone, key)
    assert model.cutoff == (9 if model.shift else 12)
    assert own(case, "O_host") == pytest.approx((3.03315, 48.1581), rel=2e-5)
    state, warnings = examined_start(case)
    assert case.model.fixed[state.kind].all() and not warnings


def test_a_host_may_hold_the_element_of_its_gas(tmp_path):
    case = build_case(hosted(cif(tmp_path, [("Xe", 0, 0, 0, 0)]), gas="Xe"))
    assert own(case, "Xe") == pytest.approx((4.1, 221)) and case.table.system.fixed == ["Xe_host"]
    assert body_counts(case.model, start_state(case)) == {"Xe": 0, "Xe_host": 28}


def test_a_molecule_in_the_pores_is_pointed_out_unless_it_is_given_its_types(tmp_path):
    water = [("Ow", 0.5, 0.5, 0.5, -0.8476), ("Hw", 0.5, 0.5628, 0.5444, 0.4238)]
    file = cif(tmp_path, [*ROD, *water, ("Hw", 0.5, 0.4372, 0.5444, 0.4238)])
    [warning] = examined_start(build_case(hosted(file, ["generic-host", "spce"], "water")))[1]
    assert "site Ow is not bonded to the host" in warning
    case = build_case(hosted(file, ["uff", "spce"], "water", {"types": {"Ow": "O", "Hw": "H"}}))
    state, warnings = examined_start(case)
    assert body_counts(case.model, state)["water"] == 28 and not warnings


def test_the_case_changes_a_type_or_adds_one(tmp_path):
    types = {"Cu": {"sigma": 3.0, "epsilon": "5 K"}, "O": {"sigma": 2.9}, "O_co2": {"sigma": 3.0}}
    case = build_case(hosted(cif(tmp_path), "dreiding", types=types, host_charges=0))
    found = [x for name in types for x in own(case, name)]
    assert found == pytest.approx([3.0, 5, 2.9, 48.1581, 3.0, 79], rel=2e-5)
    assert not case.model.charges_in(start_state(case)).any()


def test_clayff_takes_its_labels_and_leaves_the_ions_free(tmp_path):
    rows = [("AT1", 0, 0, 0, 0), ("OBTS1", 0.5, 0, 0, 0), ("OBTS2", 0, 0.13, 0, 0)]
    rows += [("OH1", 0, -0.13, 0, 0), ("HO1", 0, -0.207, 0, 0), ("Na1", 0.5, 0.5, 0.5, 0)]
    file = cif(tmp_path, rows, (3.4, 13, 13, 90, 90, 90), charged=False)
    types = {"at": {"charge": 1.8626}}  # which leaves this fragment a charge of -1
    case = build_case(hosted(file, ["clayff", "jc-spce"], "water", types=types))
    assert case.table.system.fixed == ["at", "obts", "oh", "ho"]
    assert body_counts(case.model, start_state(case))["Na"] == 32
    # A and B of LAMMPS's clayff.frc
    for name, (a, b) in {"obts": (629358.0, 625.5), "at": (12.3645, 0.00954)}.items():
        expected = (a / b) ** (1 / 6), b * b / (4 * a) / KELVIN
        assert own(case, name) == pytest.approx(expected, rel=3e-4)


def test_the_frame_of_a_run_starts_another(tmp_path):
    first = hosted(cif(tmp_path), ["generic-host", "spce"], "Ar", {"counts": {"water": 2}}) | BRIEF
    first["exchange"]["Ar"]["flight"] = {"steps": 0}
    run_case(first, tmp_path / "run", trials_only=True)
    case = build_case(first | {"system": {"file": str(tmp_path / "run/trajectory.gsd")}})
    counts = body_counts(case.model, start_state(case))
    assert (counts["water"], counts["Cu"], counts["O_host"]) == (2, 28, 28)


def test_a_tilted_cell_is_repeated_by_its_widths(tmp_path):
    """Its edges of 25 Å would pass, but its faces are 21.7 Å apart."""
    file = cif(tmp_path, cell=(3.8, 25, 25, 120, 90, 90))
    assert build_case(hosted(file)).table.system.repeat == [7, 2, 2]
    assert build_case(hosted(file, cutoff=10.0)).table.system.repeat == [6, 1, 1]
    assert build_case(hosted(file, cutoff=10.0, coulomb_cutoff=11.0)).table.system.repeat == [
        6,
        2,
        2,
    ]
    with pytest.raises(InputError, match=r"set system.repeat = \[7, 2, 2\]"):
        start_state(build_case(hosted(file, system={"repeat": [7, 1, 1]})))


@pytest.mark.parametrize(
    ("rows", "arguments", "message"),
    [
        (ROD, {"name": "dreiding"}, "site Cu1 is of the element Cu, for which dreiding has no par"),
        ([("Rf1", 0, 0, 0, 0)], {}, "element Rf, .* no parameters.* model.types.Rf$"),
        ([("Q1", 0, 0, 0, 0)], {}, "site Q1 has type Q1?, which is no element"),
        (ROD, {"name": "dreiding", "types": {"Cu": {"charge": 1.0}}}, "no parameters for Cu"),
        (ROD, {"name": "clayff"}, "site Cu1 has type Cu1, which is none of ClayFF's"),
        (ROD, {"name": ["uff", "dreiding"]}, "uff and dreiding do not go together"),
        (ROD, {"name": ["spce", "uff", "tip3p"]}, "spce and tip3p do not go together"),
        (ROD, {"name": ["uff", "lj"]}, "lj has reduced units"),
        (ROD, {"name": ["uff", 3]}, "a name or a list"),
        (ROD, {"name": "generic"}, "did you mean 'generic-host'"),
        (ROD, {"gas": "co2"}, "exchange: unknown species 'co2': did you mean 'CO2'"),
        (ROD, {"host_charges": "qeq"}, "host_charges should be"),
        (ROD, {"types": 3}, "model.types should be a table"),
        (ROD, {"system": {"types": []}}, "system.types should be a table"),
        (ROD, {"system": {"file": None, "box": [30.0] * 3}}, "generic-host needs a system.file"),
    ],
)
def test_a_bad_case_of_the_library_is_refused(tmp_path, rows, arguments, message):
    with pytest.raises(InputError, match=message):
        build_case(hosted(cif(tmp_path, rows), **arguments))


def test_the_draft_of_a_host_shows_the_short_way(tmp_path):
    assert 'name = "generic-host"' in import_case(Path(cif(tmp_path))).replace("\n#  ", "")


def rock_salt(folder, primitive):
    if primitive:
        rows, cell = [("Mg1", 0, 0, 0), ("O1", 0.5, 0.5, 0.5)], (*[4.2 / 2**0.5] * 3, 60, 60, 60)
    else:
        rows = [(("Mg1", "O1")[sum(at) % 2], *np.divide(at, 2)) for at in np.ndindex(2, 2, 2)]
        cell = (4.2, 4.2, 4.2, 90, 90, 90)
    return hosted(cif(folder, rows, cell, charged=False), cutoff=4.0)


@pytest.mark.parametrize("primitive", [False, True])
def test_eqeq_of_rock_salt_follows_from_its_madelung_constant(tmp_path, primitive):
    pytest.importorskip("openbabel")
    # In eV: ionisation of Mg to 2+ and 3+, and oxygen's affinity and ionisation.
    (low, high), centre = np.array([[15.035, 1.46111], [80.143, 13.618]]), np.array([2, 0])
    hardness = high - low
    chi = (high + low) / 2 - centre * hardness
    cells = np.array([at for at in np.indices((13, 13, 13)).reshape(3, -1).T - 6 if at.any()])
    r, odd, overlap = 2.1 * np.linalg.norm(cells, axis=1), cells.sum(axis=1) % 2, 0.0
    for one in (0, 1):
        a = np.sqrt(hardness[one] * hardness[one ^ odd]) / 14.4
        overlap += (-1) ** odd @ (np.exp(-((a * r) ** 2)) * (2 * a - a * a * r - 1 / r))
    charge = (chi[1] - chi[0]) / (hardness.sum() + 0.6 * 14.4 * (overlap - 2 * 1.747565 / 2.1))
    case = build_case(rock_salt(tmp_path, primitive))
    state, [note] = examined_start(case)
    found = case.model.charges_in(state)
    # Open Babel's lattice sum is short, which shows if the cell has a dipole.
    assert (
        np.abs(found) == pytest.approx(charge, abs=0.05 if primitive else 0.01) and "EQeq" in note
    )


def test_a_run_keeps_its_eqeq_charges_when_the_extra_has_gone(tmp_path, monkeypatch):
    pytest.importorskip("openbabel")
    document = hosted(cif(tmp_path, charged=False)) | BRIEF
    document["exchange"]["CO2"]["flight"] = {"steps": 0}
    run_case(document, tmp_path / "run", trials_only=True)
    monkeypatch.setitem(sys.modules, "openbabel", None)
    run_case(document | {"run": {"trials": 8}}, tmp_path / "run", trials_only=True)
    assert "EQeq" in tomllib.loads((tmp_path / "run/run.toml").read_text())["warnings"][0]
    resolved = load_case(tmp_path / "run/resolved.toml")
    assert resolved.model.charges_in(start_state(resolved)).max() > 0.1
    with pytest.raises(InputError, match=r"pip install 'hoomd-h4d\[eqeq\]'"):
        run_case(document, tmp_path / "other")
    assert not examined_start(build_case(hosted(document["system"]["file"], gas="Ar")))[1]


@pytest.mark.parametrize("element", ["U", "Nd"])
def test_eqeq_refuses_an_element_that_it_has_no_data_for(tmp_path, element):
    pytest.importorskip("openbabel")
    with pytest.raises(InputError, match=f"no data for .*{element}"):
        build_case(hosted(cif(tmp_path, [(f"{element}1", 0, 0, 0), ROD[1]], charged=False)))


def test_the_sulfates_of_madrid_2019():
    model = preset_model("madrid-2019", salts=["Na2SO4", "MgSO4", "K2SO4", "Li2SO4"])
    ions = {n: [model.bodies[k].name for k in unit.kinds] for n, unit in model.species.items()}
    assert ions["Na2SO4"] == ["Na", "Na", "SO4"] and ions["MgSO4"] == ["Mg", "SO4"]
    sulfate = model.bodies[model.species["SO4"].kinds[0]]
    assert sulfate.charges.sum() == pytest.approx(-1.7)
    assert np.linalg.norm(sulfate.offsets[1] - sulfate.offsets[2:], axis=1) == pytest.approx(
        2.43316
    )
    pair = model.type_names.index("O_so4"), model.type_names.index("O")
    assert (model.sigma[pair], 4.184 * model.epsilon[pair]) == pytest.approx((3.40445, 0.629))
    with pytest.raises(InputError, match="unknown salt 'CaSO4'"):
        preset_model("madrid-2019", salts=["CaSO4"])


def test_a_script_gets_a_reservoir_from_the_library():
    dry = find_reservoir(298.15, gas="CO2", pressure=1.0).beta_mu
    damp = find_reservoir(298.15, "jc-spce", humidity=0.5).beta_mu
    keys = {"gas": "CO2", "pressure": "101325 Pa", "humidity": 0.5}
    both = find_reservoir(298.15, ["generic-host", "jc-spce"], **keys).beta_mu
    assert both == pytest.approx(dry | damp)


def test_energies_and_pressures_may_have_units():
    model = {"name": "spce", "types": {"O": {"epsilon": "0.65 kJ/mol"}}}
    model["pairs"] = {"O": {"CH4": {"epsilon": "148K"}}}
    document = {"temperature": 300.0, "model": model, "system": {"counts": {"water": 9}}}
    gas = {"exchange": {"methane": {"fugacity": "1e5 Pa"}}, "pressure": "0.2 MPa"}
    table = build_case(document | gas).table
    assert table.model.types["O"].epsilon == pytest.approx(0.155354, abs=1e-6)
    assert table.model.pairs["O"]["CH4"].epsilon == pytest.approx(0.294106, abs=1e-6)
    assert (table.exchange["methane"].fugacity, table.pressure) == pytest.approx(
        (0.986923, 1.973847)
    )
    gas = {"reservoir": {"gas": "methane", "pressure": ["10 bar", "101.325 kPa", "2 atm", 3.0]}}
    assert build_case(document | gas).table.reservoir.pressure == pytest.approx([9.869233, 1, 2, 3])


@pytest.mark.parametrize(
    ("name", "pressure", "message"),
    [
        ("lj", "1 bar", "pressure should be a number in reduced units"),
        ("spce", "1 K", r"one with a unit \(Pa, kPa, MPa, mbar, bar, atm\), not '1 K'"),
        ("spce", "10", "one with a unit"),
        ("spce", "-1 bar", "pressure should be greater than"),
    ],
)
def test_a_bad_unit_is_refused(name, pressure, message):
    case = {"temperature": 1.0, "model": {"name": name}, "system": {"counts": {}}}
    with pytest.raises(InputError, match=message):
        build_case(case | {"pressure": pressure})
