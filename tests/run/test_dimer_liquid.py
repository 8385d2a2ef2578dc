"""A liquid of flexible dimers, against an equation of state for two Lennard-Jones centres."""

import math

import pytest
from user_support import run, write_case

from hoomd_h4d.analysis.results import analyze

# The equation of Mecke and others, as NIST's teqp 0.23.2 evaluates it. Lísal's has -3.561.
KT, LENGTH, DENSITY, EXCESS = 2.0, 0.5, 0.5, -3.555
COUNT = 150


def test_the_chemical_potential_is_that_of_the_published_equation(tmp_path):
    """The bond's length scatters by 3%, which moves the answer by about 0.01."""
    volume = (COUNT + 0.5) / DENSITY  # the step from N to N + 1 has the density midway
    case = {
        "temperature": KT,
        "seed": 1,
        "model": {
            "units": "lj",
            "cutoff": 3.3,
            "tail": True,
            "types": {"a": {"mass": 1.0, "sigma": 1.0, "epsilon": 1.0}},
            "bonds": {"stiff": {"k": 10_000.0, "r0": LENGTH}},
            "species": {"dimer": {"sites": ["a", "a"], "bonds": {"stiff": [[0, 1]]}}},
        },
        "system": {"counts": {"dimer": COUNT}, "box": [math.cbrt(volume)] * 3},
        "exchange": {"dimer": {"flight": {"steps": 400}}},
        "run": {"trials": 1000},
    }
    assert run(write_case(tmp_path, case), tmp_path / "out") == 0
    found = analyze(tmp_path / "out").species["dimer"]
    assert found.beta_mu_excess.error < 0.15 and not found.notes
    assert found.beta_mu_excess.value == pytest.approx(EXCESS, abs=3 * found.beta_mu_excess.error)
