"""The reference cases that are short enough to run as written."""

import numpy as np
from sampling import SIGMAS, distribution_deviation, ideal_distribution
from systems import shared

from hoomd_h4d.cli import main


def test_the_ideal_salt_case_has_its_exact_distribution(tmp_path):
    assert main(["run", str(shared("cases/ideal_salt.toml")), "--out", str(tmp_path / "out")]) == 0
    counts = np.loadtxt(tmp_path / "out/trials.csv", delimiter=",", skiprows=1, usecols=3)
    assert len(counts) == 20_000
    assert distribution_deviation(counts, ideal_distribution(-8.0, 216.0, (1, 1))) < SIGMAS
    for error in (-0.2, 0.2):
        assert distribution_deviation(counts, ideal_distribution(-8 + error, 216, (1, 1))) > SIGMAS
