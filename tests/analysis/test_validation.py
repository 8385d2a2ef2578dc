"""The script behind the validation page can fail, and has the commands that the page gives."""

import math
import re
import runpy

import numpy as np
import pytest
from manual import ROOT

from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.formats.trial_log import TrialWriter
from hoomd_h4d.moves.trial import Trial

SCRIPT = runpy.run_path(str(ROOT / "checks/validate.py"))


def measurement(folder, n, beta_mu):
    """A log of works that dissipate 1 kT, and so give beta_mu to about 0.05."""
    rng = np.random.default_rng(n)
    folder.mkdir()
    with TrialWriter(folder / "trials.csv") as writer:
        for number in range(1000):
            direction, count, sign = (("delete", n + 1, -1), ("insert", n, 1))[number % 2]
            work = beta_mu + sign * rng.normal(1, math.sqrt(2))
            writer.write(Trial(number, "salt", direction, count, 1e4, work, False, "flown"))


@pytest.mark.parametrize(
    ("system", "n", "beta_mu", "verdict"),
    [
        ("lj-100", 100, -14.81, True),
        ("lj-100", 100, -14.4, False),
        ("nacl-9", 9, -313.4, True),
        ("nacl-9", 9, -315.0, False),
    ],
)
def test_a_wrong_beta_mu_fails(tmp_path, system, n, beta_mu, verdict):
    measurement(tmp_path / system, n, beta_mu)
    assert SCRIPT["agrees"](system, tmp_path) == verdict


@pytest.mark.parametrize(("shift", "verdict"), [(0.0, True), (0.5, False)])
def test_wrong_counts_fail(tmp_path, shift, verdict):
    """A slope of 1.06 in ln N gives the published width. The shift moves the mean to 62."""
    for n in (50, 100, 200):
        measurement(tmp_path / f"lj-{n}", n, -14.81 + shift + 1.06 * math.log((n + 1) / 100.5))
    assert SCRIPT["agrees"]("lj-100-counts", tmp_path) == verdict


def test_the_works_of_an_ideal_gas_give_poisson_counts():
    by_n = {n: Estimate(math.log(n + 1), 0.1) for n in (20, 30)}
    mean, width = (found.value for *_, found in SCRIPT["counts_from_works"](by_n, math.log(25)))
    assert (mean, width) == pytest.approx((25, 5))


def test_every_row_of_the_page_names_its_command():
    page = (ROOT / "docs/reference/validation.md").read_text(encoding="utf-8")
    table = re.search(r"\| system \| quantity \|.*?\n\n", page, re.DOTALL).group()
    commands = {row.split("|")[-2].strip() for row in table.strip().splitlines()[2:]}
    scripts = {"[scan](#scans-of-the-papers-protocol)", "[script](#plain-insertion)"}
    assert commands == {f"`{system}`" for system in SCRIPT["SYSTEMS"]} | scripts
