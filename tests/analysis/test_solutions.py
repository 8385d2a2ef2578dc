"""What `analyze` says of a solute, and of the ions in a box."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import constants
from scipy.integrate import quad
from test_report import Page, agrees, printed
from user_support import cli, run, write_case

import hoomd_h4d
from hoomd_h4d.formats.record import Record

# The solvent is an ideal gas, so each of its molecules meets the solute on its own.
EDGE, SOLVENT, KT = 14.0, 90, 300.0 * constants.R / 4184
SOLUTE = {
    "temperature": 300.0,
    "model": {
        "units": "real",
        "cutoff": 5.0,
        "types": {"W": {"mass": 18.0}, "A": {"mass": 40.0}},
        "pairs": {"A": {"W": {"sigma": 2.6, "epsilon": 0.1}}},
        "species": {"water": {"sites": ["W"]}, "gas": {"sites": ["A"]}},
    },
    "system": {"counts": {"water": SOLVENT}, "box": [EDGE] * 3},
    "md": {"equilibrate": 200, "steps": 200},
    "exchange": {"gas": {"flight": {"steps": 0}}},
    "run": {"trials": 3000, "trials_per_frame": 100},
}


def mayer(r):
    u, at_cutoff = (0.4 * ((2.6 / x) ** 12 - (2.6 / x) ** 6) for x in (r, 5.0))
    return 4 * math.pi * r**2 * math.expm1(-(u - at_cutoff) / KT)


def test_henrys_constant_in_an_ideal_solvent(tmp_path, capsys):
    assert run(write_case(tmp_path, SOLUTE), tmp_path / "out") == 0
    found = printed(capsys, "analyze", tmp_path / "out")
    ostwald = (1 + quad(mayer, 1e-3, 5.0, points=[2.6])[0] / EDGE**3) ** SOLVENT
    molar = ostwald / (0.0820574 * 300.0)  # R in L atm / (mol K)
    expected = {
        "ostwald_coefficient": ostwald,
        "mol_per_m3_pa": ostwald / (8.314463 * 300.0),
        "mol_per_l_atm": molar,
        "solubility_mol_per_l": molar,
        "solubility_mole_fraction": molar / (SOLVENT / EDGE**3 * 1660.539),
    }
    assert ostwald < 0.5 and found["henry"]["gas"].keys() == expected.keys()
    for key, each in found["henry"]["gas"].items():
        assert agrees(each, expected[key]) and each["error"] < 0.07 * expected[key], key
    assert agrees(found["species"]["gas"]["mu_excess_kcal_per_mol"], -KT * math.log(ostwald))
    page = Page(tmp_path / "out/report.html").text
    assert page.index("solvation free energy of gas") < page.index("Results")
    assert found["structure"]["pairs"] and "Pair correlations" not in page
    assert cli("analyze", tmp_path / "out", "--types", "W") == 0
    assert "Pair correlations" in Page(tmp_path / "out/report.html").text


@pytest.mark.parametrize("solutes", [0, 1])
def test_henrys_law_is_kept_to_dilute_solutions(tmp_path, capsys, solutes):
    """At 1 atm there would be more of this ideal gas than of the solvent."""
    system = {"counts": {"water": 1, "gas": solutes}, "box": [40.0] * 3}
    changes = {"system": system, "model.pairs": None, "md": {"steps": 1}, "run.trials": 200}
    assert run(write_case(tmp_path, SOLUTE, changes), tmp_path / "out") == 0
    assert "dissolves" not in capsys.readouterr().out
    found = printed(capsys, "analyze", tmp_path / "out", "--no-report", "--trials-only")
    assert found["species"]["gas"]["beta_mu"] and bool(found["henry"]) == (not solutes)


def test_the_ions_and_the_donnan_potential_are_printed(tmp_path, capsys):
    """So large a dielectric constant leaves ideal ions, beside 20 fixed charges."""
    ions = {"Na": 1.0, "Cl": -1.0, "X": -1.0}
    volume, molarity = 40.0**3, 0.3
    outside = molarity * constants.N_A * 1e-27
    case = {
        "temperature": 300.0,
        "model": {
            "units": "real",
            "cutoff": 8.0,
            "dielectric": 1e6,
            "types": {name: {"mass": 20.0, "charge": z} for name, z in ions.items()},
            "species": {"NaCl": {"ions": ["Na", "Cl"]}, "NaX": {"ions": ["Na", "X"]}},
        },
        "system": {"counts": {"NaX": 20}, "box": [40.0] * 3},
        "md": {"equilibrate": 0, "steps": 1},
        "exchange": {"NaCl": {"beta_mu": 2 * math.log(outside), "flight": {"steps": 0}}},
        "run": {"trials": 4000},
    }
    for types in case["model"]["types"].values():
        types |= {"sigma": 0.5, "epsilon": 0.1}
    out = tmp_path / "out"
    assert run(write_case(tmp_path, case), out) == 0
    record = Record.read(out / "run.toml")
    brine = hoomd_h4d.Reservoir(
        asked={"molarity": {"NaCl": molarity}},
        beta_mu=record.beta_mu,
        beta_mu_error={"NaCl": 0.01},
        molarity={"NaCl": molarity},
        sources=["an ideal solution"],
    )
    replace(record, reservoirs=[brine]).write(out / "run.toml")
    capsys.readouterr()
    assert cli("analyze", out, "--trials-only") == 0
    text = capsys.readouterr().out
    value, error = map(float, re.search(r"potential is (\S+) \+/- (\S+) mV", text).groups())
    donnan = -25.852 * np.arcsinh(20 / (2 * outside * volume))
    assert value == pytest.approx(donnan, abs=4 * error + 0.5) and error < 1  # 0.5 for so few ions
    for shown in (text, Page(out / "report.html").text):
        assert "The box holds 20 of X." in shown and "partition coefficient" in shown
        assert "from the reservoir alone" in shown and "an ideal solution" in shown
