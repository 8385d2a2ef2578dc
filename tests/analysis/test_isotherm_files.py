"""An isotherm in the text, on the page, in `isotherm.csv` and in AIF files that pyGAPS reads."""

import csv
import shutil
from dataclasses import replace

import numpy as np
import pytest
from pygaps.parsing import isotherm_from_aif
from test_report import Page, printed
from user_support import cli, run, write_case

import hoomd_h4d
from hoomd_h4d.analysis.results import analyze
from hoomd_h4d.formats.record import Record

pytestmark = pytest.mark.filterwarnings("ignore:errors=.ignore. is deprecated")  # within pyGAPS

# The guests feel nothing, so the box holds as many as the gas would have in its volume.
EDGE, HOST_KG = 20.0, 2 * 12.0 / 1000
PER_ATM = EDGE**3 * 1e-30 * 101325 / (1.380649e-23 * 300.0) / HOST_KG
GAS = {
    "temperature": 300.0,
    "model": {
        "units": "real",
        "cutoff": 5.0,
        "types": {
            "C": {"mass": 12.0, "sigma": 3.0, "epsilon": 0.1},
            "A": {"mass": 40.0},
            "B": {"mass": 84.0},
        },
        "species": {"argon": {"sites": ["A"]}, "krypton": {"sites": ["B"]}},
    },
    "system": {"file": "cage.xyz", "fixed": ["C"]},
    "md": {"steps": 1, "every": 64, "equilibrate": 0},
    "reservoir": {"gas": {"argon": 0.25, "krypton": 0.75}, "pressure": [20.0, 5.0]},
    "run": {"trials": 40_000},
}


def case_in(folder, changes=None):
    lattice = " ".join(map(str, (EDGE * np.eye(3)).ravel()))
    (folder / "cage.xyz").write_text(f'2\nLattice="{lattice}"\nC 1 1 1\nC 3 1 1\n')
    return write_case(folder, GAS, changes)


@pytest.fixture(scope="module")
def mixture(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixture")
    assert hoomd_h4d.run_case(case_in(folder), folder / "out").as_dict()["isotherm"]
    return folder / "out"


def read_back(path, points, name):
    """Requires the loadings that the JSON has."""
    isotherm = isotherm_from_aif(str(path))
    loadings = [point["loading_mol_per_kg"][name] for point in points]
    as_read = isotherm.loading(loading_unit="mmol", material_unit="g")
    assert list(as_read) == pytest.approx([each["value"] for each in loadings], rel=1e-12)
    assert list(isotherm.other_data("amount_uncertainty")) == pytest.approx(
        [each["error"] for each in loadings]
    )
    assert isotherm.temperature == 300.0 and str(isotherm.material) == "cage"
    return isotherm


def test_run_prints_the_isotherm_of_a_list(mixture, capsys):
    assert run(mixture.parent / "case.toml", mixture) == 0
    text = capsys.readouterr().out
    assert text.startswith("The loading of argon goes from")
    for part in ("Excess loading", "argon/krypton", "kcal/mol", "void fraction", "CoolProp"):
        assert part in text
    assert f"hoomd-h4d analyze {mixture / 'pressure-5'}" in text
    with pytest.raises(hoomd_h4d.InputError, match="a run for each point"):
        analyze(mixture)


def test_the_files_of_a_mixture_have_the_numbers_of_the_json(mixture, tmp_path, capsys):
    printed(capsys, "analyze", mixture, "--no-report")
    assert not list(mixture.glob("isotherm*"))
    points = printed(capsys, "analyze", mixture, "--report", tmp_path / "a.html")["isotherm"]
    with (tmp_path / "isotherm.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["pressure"]) for row in rows] == [5.0, 20.0]
    for name, share in GAS["reservoir"]["gas"].items():
        for row in rows:
            expected = PER_ATM * float(row[f"fugacity.{name}"])
            error = float(row[f"loading_mol_per_kg_error.{name}"])
            assert abs(float(row[f"loading_mol_per_kg.{name}"]) - expected) < 4 * error
            assert error < 0.1 * expected
        isotherm = read_back(tmp_path / f"isotherm-{name}.aif", points, name)
        assert list(isotherm.pressure(pressure_unit="Pa")) == pytest.approx([506625, 2026500])
        assert list(isotherm.other_data("molefraction")) == [share] * 2
        excess = [point["excess_mol_per_kg"][name]["value"] for point in points]
        assert list(isotherm.other_data("amount_excess")) == pytest.approx(excess)
        heat = float(rows[1][f"heat_kcal_per_mol.{name}"])
        assert heat == pytest.approx(300.0 * 1.987204e-3)  # RT, as the guests have no energy
    page = Page(tmp_path / "a.html")
    assert page.text.index("At T = 300 K, in a gas of 25% argon") < page.text.index("Results")
    assert [address[11:15] for address in page.addresses[:2]] == ["svg+", "jpeg"]


def test_the_figure_is_the_isotherm(mixture):
    found = hoomd_h4d.analyze_runs(mixture)
    [axes] = found.figure().axes
    loadings = [p["loading_mol_per_kg"]["argon"]["value"] for p in found.as_dict()["isotherm"]]
    assert axes.lines[0].get_xydata().T.tolist() == [[5.0, 20.0], loadings]
    with pytest.raises(hoomd_h4d.InputError, match="no curve"):
        hoomd_h4d.analyze_runs(mixture / "pressure-5").figure()


def test_a_gas_in_a_host_is_spared_what_means_nothing(mixture, tmp_path, capsys):
    point = mixture / "pressure-20"
    assert cli("analyze", point, "--report", tmp_path / "a.html") == 0
    text = capsys.readouterr().out
    assert text.startswith("The loading of argon is")
    for shown in (text, Page(tmp_path / "a.html").text):
        assert "Selectivity" in shown and "excess loading" in shown
        for word in ("chi_osmotic", "compressibility", "dissipation", "Kirkwood", "excess β"):
            assert word not in shown
    found = printed(capsys, "analyze", point, "--no-report")
    assert found["species"]["argon"]["beta_mu"] and found["details"]["argon"]["works"]


def test_one_range_gives_the_file_of_a_pure_gas(tmp_path, capsys):
    changes = {
        "reservoir": {"gas": "argon", "pressure": [10.0, 1.0, 3.0]},
        "exchange.argon.n_range": [0, 14],
        "md.every": None,
        "run.trials": 600,
    }
    assert run(case_in(tmp_path, changes), tmp_path / "out") == 0
    assert capsys.readouterr().out.startswith("The loading of argon goes from")
    found = printed(capsys, "analyze", tmp_path / "out")
    points = sorted(found["isotherm"], key=lambda point: point["pressure"])
    isotherm = read_back(tmp_path / "out/isotherm-argon.aif", points, "argon")
    assert isotherm.adsorbate == "argon" and list(isotherm.pressure()) == [1.0, 3.0, 10.0]
    assert list(isotherm.loading()) == pytest.approx(PER_ATM * np.array([1, 3, 10]), rel=0.02)
    curve = found["details"]["argon"]["loading_mol_per_kg"]
    assert curve["value"] == pytest.approx(PER_ATM * np.array(curve["x"]), rel=0.02)


def test_a_range_gives_the_loading_at_one_pressure(tmp_path, capsys):
    changes = {"reservoir": {"gas": "argon", "pressure": 3.0}, "exchange.argon.n_range": [0, 8]}
    changes |= {"md.every": None, "run.trials": 400}
    assert run(case_in(tmp_path, changes), tmp_path / "out") == 0
    words = capsys.readouterr().out.split()
    assert words[:5] == ["The", "loading", "of", "argon", "is"]
    assert float(words[5]) == pytest.approx(3 * PER_ATM, rel=0.02)


def test_a_humidity_is_a_relative_pressure_and_a_name_stays_text(tmp_path, capsys):
    name, saturation = '+../é,"水#', 20.0
    species = {"model.species": {name: {"sites": ["A"]}}, "reservoir": None, "run.trials": 6000}
    for seed, humidity in enumerate((0.2, 0.8)):
        out = tmp_path / f"out/humidity-{humidity}"
        exchange = {"seed": seed, "exchange": {name: {"fugacity": humidity * saturation}}}
        assert run(case_in(tmp_path, species | exchange), out) == 0
        record = Record.read(out / "run.toml")
        vapour = hoomd_h4d.Reservoir(
            asked={"humidity": humidity}, beta_mu=record.beta_mu, saturation_pressure=saturation
        )
        replace(record, reservoirs=[vapour]).write(out / "run.toml")
    found = hoomd_h4d.analyze_runs(tmp_path / "out")
    table, aif = found.write_isotherm(tmp_path)
    assert aif == tmp_path / "isotherm-+..%2Fé%2C%22水%23.aif"
    isotherm = read_back(aif, found.as_dict()["isotherm"], name)
    assert str(isotherm.adsorbate) == name and isotherm.pressure_mode == "relative"
    assert list(isotherm.pressure()) == [0.2, 0.8]
    with table.open(newline="", encoding="utf-8") as file:
        assert next(csv.reader(file))[:2] == ["humidity", f"loading_mol_per_kg.{name}"]


def test_a_point_with_no_number_leaves_a_gap(mixture, tmp_path, capsys):
    out = shutil.copytree(mixture, tmp_path / "out")
    for name in ("trials.csv", "counts.csv"):
        log = out / "pressure-5" / name
        log.write_text("".join(log.read_text().splitlines(keepends=True)[:5]))
    assert cli("analyze", out) == 0
    text = capsys.readouterr().out
    assert "Read the notes" in text and "pressure-5, argon; pressure-5, krypton: no mean" in text
    assert list(isotherm_from_aif(str(out / "isotherm-argon.aif")).pressure()) == [20.0]
    with (out / "isotherm.csv").open(newline="") as file:
        assert [bool(row["mean_n.argon"]) for row in csv.DictReader(file)] == [False, True]
