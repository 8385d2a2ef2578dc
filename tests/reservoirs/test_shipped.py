"""The curves that come with the package, against published values."""

import math

import pytest
from user_support import run, write_case

from hoomd_h4d import InputError, find_reservoir
from hoomd_h4d.formats.record import Record
from hoomd_h4d.reservoirs.shipped import DATA

T, KT, MODELS = 298.15, 0.592486, ("jc-spce", "jc-tip3p", "madrid-2019")


@pytest.fixture(autouse=True)
def _no_bulk_run(monkeypatch):
    def refuse(*_):
        raise InputError("a bulk run")

    monkeypatch.setattr("hoomd_h4d.reservoirs.bulk.Liquid.measured", refuse)


def brine(model="jc-spce", **keys):
    return find_reservoir(T, model, open_solvent=True, **keys)


@pytest.mark.parametrize(("molality", "published"), [(1.0, -314.62), (4.0, -310.67)])
def test_joung_cheatham_salt_has_mester_and_panagiotopouloss_values(molality, published):
    found = brine(molality=molality)
    error = math.hypot(found.beta_mu_error["NaCl"], 0.1)
    assert abs(found.beta_mu["NaCl"] - published) < 2 * error < 0.3


@pytest.mark.parametrize("model", MODELS)
def test_a_curve_obeys_gibbs_duhem_and_the_limiting_law(model):
    """Between its knots too. Each water has a Debye-Hückel slope between 0.7 and 1.6."""
    assert (DATA / f"{model}.toml").is_file()
    for m in (0.3, 1.7, 5.2):
        low, high = (each.beta_mu for each in brine(model, molality=[0.95 * m, 1.05 * m]))
        by_salt = -m * 0.018015 * (high["NaCl"] - low["NaCl"])
        assert high["water"] - low["water"] == pytest.approx(by_salt, rel=0.03)
    low, high = (each.beta_mu["NaCl"] for each in brine(model, molality=[1e-8, 1e-4]))
    assert 0.7 < (math.log(1e4) - (high - low) / 2) / 0.01 < 1.6


@pytest.mark.parametrize("model", MODELS)
def test_a_molarity_is_the_molality_that_it_names(model):
    by_volume = brine(model, molarity=2.0)
    by_mass = brine(model, molality=by_volume.molality["NaCl"])
    assert by_mass.beta_mu == pytest.approx(by_volume.beta_mu)
    assert by_mass.molarity["NaCl"] == pytest.approx(2.0)
    assert by_volume.molality["NaCl"] == pytest.approx(2.085, abs=0.04)  # as real brine has it


def test_the_waters_saturate_where_nist_finds_spce_to():
    """NIST's -15.24 is for 300 K, and 298.15 K takes 0.10 off it."""
    vapour = find_reservoir(T, {"name": "spce", "cutoff": 12.0}, humidity=0.5)
    error = math.hypot(vapour.beta_mu_error["water"], 0.06)
    assert abs(vapour.beta_mu["water"] - math.log(0.5) + 15.34) < 2 * error < 0.2
    per_cubic_angstrom = vapour.pressure * 101325 / (1.380649e-23 * T) * 1e-30
    assert math.log(per_cubic_angstrom) == pytest.approx(vapour.beta_mu["water"])


def test_a_shift_in_place_of_the_tail_costs_pure_water_its_energy_for_a_molecule():
    """At constant pressure, mu changes by the change of U / N. Tail and shift are about equal."""
    ends = ({}, {"shift": False, "tail": False}, {"tail": False})
    tailed, cut, shifted = (find_reservoir(T, {"name": "spce"} | end, humidity=1) for end in ends)
    tail = 8 / 3 * math.pi * 0.03338 * 0.155354 * 3.166**6 / 9**3 / KT
    assert cut.beta_mu["water"] - tailed.beta_mu["water"] == pytest.approx(tail, rel=0.01)
    assert shifted.beta_mu["water"] - tailed.beta_mu["water"] == pytest.approx(2 * tail, rel=0.01)


@pytest.mark.parametrize(
    ("temperature", "model", "keys"),
    [
        (300.0, {}, {}),
        (T, {}, {"pressure": 100.0}),
        (T, {}, {"beta_mu_error": 0.02}),
        (T, {"cutoff": 7.0}, {}),
        (T, {"mixing": "geometric"}, {}),
        (T, {"types": {"Na": {"sigma": 2.2}}}, {}),
        (T, {"pairs": {"Na": {"Cl": {"sigma": 3.4}}}}, {}),
        (T, {"salts": ["KCl"]}, {}),
    ],
)
def test_another_liquid_is_measured(temperature, model, keys):
    with pytest.raises(InputError, match="a bulk run"):
        find_reservoir(temperature, {"name": "jc-spce"} | model, molality=1.0, **keys)


@pytest.mark.parametrize("keys", [{"molality": [1.0, 6.1]}, {"molarity": 5.5}])
def test_a_concentration_above_the_curve_is_refused(keys):
    with pytest.raises(InputError, match="is above the curve that was measured for NaCl"):
        brine(**keys)


def test_a_slit_pore_opens_to_brine_with_no_beta_mu(tmp_path):
    pore = {
        "temperature": T,
        "model": {"name": "jc-spce", "salts": ["NaCl", "KCl"], "cutoff": 8.0},
        "system": {"counts": {"water": 20}, "box": [16.5, 16.5, 9.0]},
        "walls": {"sigma": 3.0, "epsilon": 0.5},
        "reservoir": {"molality": {"NaCl": 1.0}},
        "md": {"equilibrate": 100},
        "exchange": {name: {"flight": {"steps": 10}} for name in ("water", "NaCl")},
        "run": {"trials": 6},
    }
    assert run(write_case(tmp_path, pore), tmp_path / "out") == 0
    shifted = brine({"name": "jc-spce", "cutoff": 8.0, "tail": False}, molality=1.0)
    assert Record.read(tmp_path / "out/run.toml").beta_mu == pytest.approx(shifted.beta_mu)
