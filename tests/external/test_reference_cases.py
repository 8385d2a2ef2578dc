"""The reference cases load, and the short one runs as written."""

import numpy as np
from data_folder import DATA
from sampling import SIGMAS, distribution_deviation, ideal_distribution

from hoomd_h4d.case import load_case, start_state
from hoomd_h4d.cli import main


def test_the_ideal_salt_case_has_its_exact_distribution(tmp_path):
    assert main(["run", str(DATA / "cases/ideal_salt.toml"), "--out", str(tmp_path / "out")]) == 0
    counts = np.loadtxt(tmp_path / "out/trials.csv", delimiter=",", skiprows=1, usecols=3)
    assert len(counts) == 20_000
    assert distribution_deviation(counts, ideal_distribution(-8.0, 216.0, (1, 1))) < SIGMAS
    for error in (-0.2, 0.2):
        assert distribution_deviation(counts, ideal_distribution(-8 + error, 216, (1, 1))) > SIGMAS


def test_the_reference_cases_load():
    sizes = {
        path.stem: len(start_state(load_case(path))) for path in (DATA / "cases").glob("*.toml")
    }
    assert (
        sizes.items()
        >= {"pore": 720, "lj_open": 5202, "nacl_open": 518, "cacl2_own_model": 512}.items()
    )
