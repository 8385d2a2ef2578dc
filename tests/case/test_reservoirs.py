"""Species that are one and the same, and reservoirs that contradict each other."""

import numpy as np
import pytest
from scipy.special import gammaln, softmax
from user_support import IDEAL_SALT, edited, run, write_case

from hoomd_h4d.ensembles.reservoirs import Exchanged, check_reservoirs
from hoomd_h4d.estimators import series
from hoomd_h4d.system.errors import InputError

# Each letter is a kind of body, and each has a chemical potential of its own.
BY_KIND = {"N": -3.0, "K": -4.0, "C": -4.5, "B": -3.5, "M": -7.25, "S": -1.0}


def reservoirs(names, error=0.0):
    beta_mu = [sum(map(BY_KIND.get, name)) for name in names]
    beta_mu[0] += error
    return [Exchanged(name, name, value) for name, value in zip(names, beta_mu, strict=True)]


@pytest.mark.parametrize(
    ("names", "reaction"),
    [
        (["NC", "KB", "NB", "KC"], "KC + NB holds the same particles as NC + KB"),
        (["NC", "S", "NNCC"], "NNCC holds the same particles as 2 NC"),
        (["MCC", "MBB", "NB", "NC"], "NC + 0.5 MBB holds the same particles as 0.5 MCC + NB"),
        (["NCS", "NC", "S"], "S + NC holds the same particles as NCS"),
    ],
)
def test_dependent_species_need_consistent_values(names, reaction):
    check_reservoirs(reservoirs(names))
    check_reservoirs(reservoirs(names, 0.001))
    check_reservoirs(reservoirs(names[:-1], 5.0))
    check_reservoirs([Exchanged(name, name) for name in names])
    with pytest.raises(InputError, match="no equilibrium") as refusal:
        check_reservoirs(reservoirs(names, 0.05))
    assert reaction in str(refusal.value)


TWIN = {"model.species.twin.ions": ["B", "A"]}


@pytest.mark.parametrize(
    "changes",
    [
        {"exchange.twin.beta_mu": -8.0},
        {"exchange": {"salt": {}, "twin": {}}},
        {"system.counts.twin": 3},
    ],
    ids=["open", "measured", "closed"],
)
def test_two_names_for_one_species_are_refused(tmp_path, capsys, changes):
    assert run(write_case(tmp_path, IDEAL_SALT, TWIN | changes), tmp_path / "out") == 2
    assert "salt and twin are made of the same types" in capsys.readouterr().err


def test_a_second_name_that_is_not_used_does_no_harm(tmp_path):
    assert run(write_case(tmp_path, IDEAL_SALT, TWIN), tmp_path / "out") == 0


def test_the_value_in_the_refusal_gives_the_exact_mean(tmp_path, capsys):
    double = IDEAL_SALT["exchange"]["salt"] | {"beta_mu": -15.0}
    case = edited(IDEAL_SALT, {"model.species.two.ions": list("ABAB"), "exchange.two": double})
    assert run(write_case(tmp_path, case), tmp_path / "out") == 2
    assert "Give two beta_mu = -16 in place of -15" in capsys.readouterr().err

    cured = {"exchange.two.beta_mu": -16.0, "run.trials": 2000, "run.trials_per_frame": 2000}
    assert run(write_case(tmp_path, case, cured), tmp_path / "out") == 0
    rows = np.loadtxt(tmp_path / "out/trials.csv", str, delimiter=",", skiprows=1)
    mean, n = series.mean(rows[rows[:, 1] == "salt", 3].astype(float)), np.arange(40)
    exact = n @ softmax(n * (-8 + 2 * np.log(216)) - 2 * gammaln(n + 1))
    assert abs(mean.value - exact) < 4 * mean.error < 0.8
