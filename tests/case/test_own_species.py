"""Solvents and salts beyond the paper's, from presets and from case files."""

import json
import math

import numpy as np
import pytest
from user_support import cli, preset_model, run, write_case

from hoomd_h4d.case import load_case, start_state

# A four-site water, a linear molecule, and scaled charges on a salt with a rigid ion.
MIXTURE = {
    "temperature": 400.0,
    "seed": 1,
    "model": {
        "name": "tip4p-2005",
        "cutoff": 7.0,
        "accuracy": 1e-3,
        "types": {
            "C": {"mass": 12.0, "charge": 0.7, "sigma": 2.8, "epsilon": 0.054},
            "Oc": {"mass": 16.0, "charge": -0.35, "sigma": 3.05, "epsilon": 0.157},
            "Mg": {"mass": 24.3, "charge": 1.5, "sigma": 2.6, "epsilon": 0.2},
            "N": {"mass": 14.0, "charge": -0.375, "sigma": 3.3, "epsilon": 0.1},
        },
        "species": {
            "co2": {
                "sites": ["C", "Oc", "Oc"],
                "positions": [[0, 0, 0], [1.16, 0, 0], [-1.16, 0, 0]],
            },
            "dumbbell": {"sites": ["N", "N"], "positions": [[0, 0, 0], [1.2, 0, 0]]},
            "salt": {"ions": ["Mg", "dumbbell", "dumbbell"]},
        },
    },
    "system": {"counts": {"water": 6, "co2": 3, "salt": 1}, "box": [15.0, 15.0, 15.0]},
    "md": {"equilibrate": 100, "steps": 10},
    "exchange": {
        "water": {"beta_mu": -7.0, "flight": {"steps": 20, "dt": 2.0}},
        "co2": {"beta_mu": -7.0, "flight": {"steps": 20, "dt": 2.0}},
        "salt": {"beta_mu": -400.0, "flight": {"steps": 20, "dt": 1.0}},
    },
    "run": {"trials": 60},
}


@pytest.mark.parametrize(
    ("name", "debye", "sigma", "epsilon"),
    [("tip3p", 2.35, 3.1507, 0.1521), ("tip4p-2005", 2.305, 3.1589, 0.1852)],
)
def test_a_water_preset_has_its_published_shape_and_dipole(name, debye, sigma, epsilon):
    model = preset_model(name)
    (water,), charges = model.bodies, model.site_charges(0)
    first, second = water.offsets[1:3] - water.offsets[0]
    assert np.linalg.norm([first, second], axis=1) == pytest.approx(0.9572)
    assert math.degrees(math.acos(first @ second / 0.9572**2)) == pytest.approx(104.52)
    assert charges.sum() == pytest.approx(0.0, abs=1e-12)
    assert np.linalg.norm(charges @ water.offsets) / 0.2081943 == pytest.approx(debye, abs=4e-3)
    assert (model.sigma[0, 0], model.epsilon[0, 0]) == pytest.approx((sigma, epsilon))


def test_each_part_of_a_mixture_of_rigid_species_is_exchanged(tmp_path, capsys):
    case = write_case(tmp_path, MIXTURE)
    model = load_case(case).model
    assert [np.count_nonzero(body.inertia) for body in model.bodies] == [3, 2, 2, 0]
    assert np.bincount(start_state(load_case(case)).kind).tolist() == [6, 3, 2, 1]
    assert run(case, tmp_path / "out") == 0
    capsys.readouterr()
    assert cli("analyze", tmp_path / "out", "--json") == 0
    for results in json.loads(capsys.readouterr().out)["species"].values():
        assert results["acceptance"]["value"] > 0
