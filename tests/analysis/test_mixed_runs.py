"""What `analyze` says of real runs in which an open species stands beside a measured one."""

import math

import numpy as np
import pytest
from ensembles.test_mixed import ACTIVITY, EXCESS, SALTS, SOLUTE, VOLUME
from sampling import SIGMAS
from scipy.special import gammaln, softmax
from user_support import edited

from hoomd_h4d import InputError, analyze_concentrations, analyze_runs
from hoomd_h4d.analysis.results import analyze
from hoomd_h4d.stages import run_in_folder


def assert_near(estimate, truth, most_error):
    assert abs(estimate.value - truth) < SIGMAS * estimate.error < SIGMAS * most_error


def open_salt_beside(common_ions):
    """The mean count of the open ideal salt."""
    n = np.arange(40)
    log_p = n * (-9.5 + 2 * math.log(216)) - gammaln(n + 1) - gammaln(n + common_ions + 1)
    return softmax(log_p) @ n


def test_a_solute_in_an_open_gas_runs_until_both_are_known(tmp_path):
    until = {"beta_mu": 0.05, "mean_n": 0.15}
    run_in_folder(edited(SOLUTE, {"run.until": until, "run.trials": 20_000}), tmp_path)
    solute, gas = map(analyze(tmp_path).species.get, ("solute", "gas"))
    assert solute.trials < 10_000
    assert_near(solute.beta_mu_excess, -EXCESS, until["beta_mu"])
    assert_near(gas.mean_n, ACTIVITY * VOLUME, until["mean_n"])
    assert_near(gas.var_n, ACTIVITY * VOLUME, 0.6)
    assert_near(gas.chi_osmotic, 1.0, 0.2)
    with pytest.raises(InputError, match="open species beside"):
        analyze_concentrations(tmp_path)


def test_ideal_salts_have_no_excess_though_they_share_an_ion(tmp_path):
    changes = {"exchange.other.n_range": None, "system.counts.other": 2, "run.trials": 2000}
    run_in_folder(edited(SALTS, changes), tmp_path)
    found = analyze(tmp_path).species
    assert_near(found["other"].beta_mu_excess, 0.0, 0.03)
    assert_near(found["salt"].beta_mu_excess, 0.0, 0.3)
    assert_near(found["salt"].mean_n, open_salt_beside(2), 0.06)
    assert found["salt"].chi_osmotic is None  # the other salt is closed, and so is the box


def test_a_range_of_salt_drives_out_one_that_shares_its_ion(tmp_path):
    run_in_folder(edited(SALTS, {"run.trials": 2000}), tmp_path)
    found = analyze(tmp_path).species
    for n, mean in enumerate(found["salt"].mean_n_by_count.estimates()):
        assert_near(mean, open_salt_beside(n), 0.1)
    for n, step in found["other"].beta_mu_fit.items():
        # The inverse of Widom's formula: the activity of the larger system.
        ions = (n + 1) * (n + 1 + open_salt_beside(n + 1))
        assert_near(step, math.log(ions / 216**2), 0.04)
    assert "no curves against molality" in found["other"].notes[0]
    with pytest.raises(InputError, match="no open species"):
        analyze_runs(tmp_path, solid=-9.0)
