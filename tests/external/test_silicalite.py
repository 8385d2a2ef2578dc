"""Methane and pentane in silicalite, against RASPA2's examples."""

import numpy as np
import pytest
from data_folder import DATA
from user_support import run, write_case

from hoomd_h4d.analysis.results import analyze

TYPES = {
    "Si": {"mass": 28.0855, "charge": "file", "sigma": 2.30, "epsilon": 0.043718},
    "O": {"mass": 15.9994, "charge": "file", "sigma": 3.30, "epsilon": 0.105322},
    "CH4": {"mass": 16.0425, "sigma": 3.72, "epsilon": 0.314972},
}


def test_the_boltzmann_factor_of_one_methane(tmp_path):
    species = {"methane": {"sites": ["CH4"]}}
    case = {
        "temperature": 300.0,
        "seed": 1,
        "model": {"units": "real", "cutoff": 12.0, "types": TYPES, "species": species},
        "system": {"file": str(DATA / "data/MFI_SI.cif"), "repeat": [2] * 3, "fixed": ["Si", "O"]},
        "exchange": {"methane": {}},
        "run": {"trials": 1000},
    }
    assert run(write_case(tmp_path, case), tmp_path / "out") == 0
    found = analyze(tmp_path / "out").species["methane"]
    excess = found.beta_mu_excess
    assert excess.error < 0.025 and not found.notes
    assert excess.value == pytest.approx(-np.log(27.39), abs=3 * excess.error)


@pytest.mark.parametrize(
    ("gas", "published"),
    [
        ("methane", {"loading_per_cell": (2.8975, 0.033), "heat_kj_per_mol": (19.32, 0.18)}),
        ("pentane", {"henry_mol_per_kg_pa": (3.464e-6, 0.021e-6)}),
    ],
)
def test_a_reference_case_gives_what_raspa_does(tmp_path, gas, published):
    assert run(DATA / f"new_cases/mfi_{gas}.toml", tmp_path / "out") == 0
    found = analyze(tmp_path / "out").species[gas].adsorption
    for key, (value, error) in published.items():
        ours = getattr(found, key)
        assert ours.error < 0.06 * value
        assert ours.value == pytest.approx(value, abs=3 * np.hypot(ours.error, error))
