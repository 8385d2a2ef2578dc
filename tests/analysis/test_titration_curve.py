"""The curve from a list of pH, for ideal acid groups in Donnan equilibrium with a salt."""

import csv
import math

import made_up_reactions as made_up
import numpy as np
import pytest
from made_up_reactions import ACID, VOLUME, coverage
from sampling import SIGMAS
from scipy.optimize import brentq
from scipy.special import gammaln, softmax

from hoomd_h4d import analyze_runs
from hoomd_h4d.estimators.reweighting import OpenRun, Reweighting
from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.model.reservoir import Reservoir

GROUPS, PKA = 20, 4.0
A, CL = (each.ravel() for each in np.meshgrid(np.arange(GROUPS + 1), np.arange(60)))


def density(pH):
    """Of both ions. The acid that sets the pH counts as more salt."""
    return 0.003 + 3 * 10.0**-pH


def constants(pH):
    """The ln_k of HA = A + Na, and the salt's beta_mu."""
    return np.array([math.log(10) * (pH - PKA) + math.log(density(pH)), 2 * math.log(density(pH))])


def odds(pH, further_ln_k=0.0):
    ln_k, beta_mu = constants(pH) + np.array([1, 2]) * math.log(VOLUME)
    ways = gammaln(np.array([A, GROUPS - A, CL, A + CL]) + 1).sum(axis=0)
    return softmax(A * (ln_k + further_ln_k) + CL * beta_mu - ways)


def degree(pH, further_ln_k=0.0):
    return odds(pH, further_ln_k) @ A / GROUPS


def curve_of(folder, points, length=1000, ln_k_error=0.0):
    rng = np.random.default_rng(1)
    for pH in points:
        drawn, (ln_k, beta_mu) = made_up.sticky(rng, odds(pH), length, 0.5), constants(pH).tolist()
        a, cl = A[drawn], CL[drawn]
        a[0] = cl[0] = 0
        reservoir = Reservoir(
            asked={"pH": pH},
            beta_mu={"salt": beta_mu},
            molarity={"salt": density(pH)},
            ions={"Na": {"charge": 1.0}, "Cl": {"charge": -1.0}},
            pKa={"one": PKA},
            ln_k_error={"one": ln_k_error},
        )
        counts = {"HA": GROUPS - a, "A": a, "Na": a + cl, "Cl": cl}
        made_up.counted(folder / f"pH-{pH}", ACID | {"ln_k": ln_k}, counts, beta_mu, reservoir)
    return analyze_runs(folder)


def is_near(estimate, expected):
    return abs(estimate["value"] - expected) < SIGMAS * estimate["error"]


def test_overlapping_points_give_the_whole_curve_and_a_far_one_stands_alone(tmp_path):
    found = curve_of(tmp_path, [2.6, 3.1, 3.6, 4.1, 4.6, 6.6])
    curve = (data := found.as_dict())["titration"]
    for pH, own, co_ion in zip(
        curve["pH"], curve["degree"]["one"], curve["partition_coefficient"]["Cl"], strict=True
    ):
        assert own or 4.65 < pH < 6.55
        assert not own or is_near(own, degree(pH))
        assert not co_ion or is_near(co_ion, odds(pH) @ CL / VOLUME / density(pH))
    assert curve["degree"]["one"][curve["pH"].index(5.4)] is None
    half = curve["pka_at_half"]["one"]
    assert is_near(half, brentq(lambda pH: degree(pH) - 0.5, 3, 6)) and half["error"] < 0.02
    for point in data["isotherm"]:
        a = degree(point["pH"])
        assert is_near(point["apparent_pka"]["one"], point["pH"] - math.log10(a / (1 - a)))
    assert "The apparent pKa of one is 4.5" in str(found)
    assert found.figure().axes[0].get_xlabel() == "pH"
    with found.write_isotherm(tmp_path)[-1].open(encoding="utf-8") as file:
        first = next(csv.DictReader(file))
    assert float(first["degree.one"]) == curve["degree"]["one"][0]["value"]


def test_a_gap_at_half_gives_advice_and_no_pka(tmp_path):
    data = curve_of(tmp_path, [3.4, 6.0], length=300).as_dict()
    assert data["titration"]["pka_at_half"]["one"] is None
    assert any("add a point near pH 4." in note for note in data["notes"])


def test_the_curve_has_the_error_of_its_reservoir(tmp_path):
    curve = curve_of(tmp_path, [4.0, 4.4], ln_k_error=0.5).as_dict()["titration"]
    carried = 0.5 * (degree(4.2, 1e-4) - degree(4.2)) / 1e-4
    assert curve["degree"]["one"][4]["error"] == pytest.approx(carried, rel=0.1)


@pytest.mark.parametrize("with_known_means", [False, True])
def test_reweighted_errors_cover(with_known_means):
    rng, points, targets = np.random.default_rng(2), (3.6, 4.1, 4.6), (3.6, 3.85, 4.75)
    found, counts = {pH: [] for pH in targets}, np.column_stack([A, CL]).astype(float)
    for _ in range(80):
        runs = []
        for pH in points:
            mean = Estimate(rng.normal(GROUPS * degree(pH), 0.03), 0.03)
            known = [(lambda each: each[:, 0], mean)] * with_known_means
            runs.append(
                OpenRun(counts[made_up.sticky(rng, odds(pH), 800, 0.2)], constants(pH), known)
            )
        together = Reweighting(runs)
        for pH, each in found.items():
            each.append(together.at(constants(pH)).mean(np.array([1 / GROUPS, 0])))
    for pH, each in found.items():
        coverage(each, degree(pH))
    assert (np.median([each.error for each in found[3.6]]) < 0.004) == with_known_means
