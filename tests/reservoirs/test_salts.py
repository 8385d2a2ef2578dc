"""Reservoirs of salt, whose chemical potentials a bulk run measures."""

import math
import shutil
import tomllib

import numpy as np
import pytest
from sampling import SIGMAS
from scipy.special import gammaln, softmax
from user_support import cli, edited, outputs, refused_before_any_bulk_run, run, write_case

from hoomd_h4d import analyze_runs, find_reservoir, run_case
from hoomd_h4d.formats.record import Record
from hoomd_h4d.reservoirs import bulk, solution

PLAIN = {"flight": {"steps": 0}}
IONS = {"K": 1.0, "M": 2.0, "X": -1.0, "gel": -6.0}
# The charges only keep count: in this dielectric the ions are ideal.
GEL = {
    "temperature": 1.0,
    "seed": 1,
    "model": {
        "units": "lj",
        "cutoff": 2.5,
        "dielectric": 1e6,
        "accuracy": 0.01,
        "types": {name: {"mass": 1.0, "charge": z} for name, z in IONS.items()},
        "species": {
            "KX": {"ions": ["K", "X"]},
            "MX2": {"ions": ["M", "X", "X"]},
            "gel": {"sites": ["gel"]},
            "counterion": {"sites": ["K"]},
        },
    },
    "system": {"counts": {"gel": 1, "counterion": 6}, "box": [8.0] * 3},
    "reservoir": {"molarity": {"KX": 0.008}, "beta_mu_error": 0.1},
    "md": {"equilibrate": 0, "steps": 0, "every": 32},
    "exchange": {"KX": PLAIN},
    "run": {"trials": 32_000},
}
# An ideal gas as the solvent, whose bodies together have the density p / kT.
SOLUTION = {
    "units": "lj",
    "cutoff": 2.5,
    "number_density": 0.05,
    "types": {name: {"mass": 2.0} for name in "WKLXY"},
    "species": {
        "water": {"sites": ["W"]},
        **{a + b: {"ions": [a, b]} for a in "KL" for b in "XY"},
    },
}


@pytest.fixture(autouse=True)
def _small_bulk_runs(monkeypatch):
    monkeypatch.setattr(bulk, "_MOLECULES", 60)
    monkeypatch.setattr(solution, "_IMPLICIT_UNITS", 12)


def near(found, exact):
    return abs(found["value"] - exact) < SIGMAS * found["error"] < 0.3 * abs(exact)


def ideal_counts(concentrations):
    """The means of K, M and X in the neutral box, from the ions' concentrations outside."""
    k, m = np.indices((60, 40 if concentrations[1] else 1)).reshape(2, -1)
    counts = np.array([k, m, k + 2 * m - 6])[:, k + 2 * m >= 6]
    logs = np.log(np.maximum(concentrations, 1e-300) * 8**3)
    return counts @ softmax(logs @ counts - gammaln(counts + 1).sum(axis=0))


def test_a_primitive_salt_has_its_published_chemical_potential():
    """Landsgesell et al., Macromolecules 53, 3007 (2020): 0.01 mol/L, a Bjerrum length of 2."""
    core = {"mass": 1.0, "sigma": 1.0, "epsilon": 1.0}
    model = {"units": "lj", "cutoff": 2 ** (1 / 6), "dielectric": 0.5}
    model |= {"types": {"Na": core | {"charge": 1.0}, "Cl": core | {"charge": -1.0}}}
    model |= {"species": {"salt": {"ions": ["Na", "Cl"]}}}
    found = find_reservoir(1.0, model, molarity=2.6954e-4, beta_mu_error=0.01)
    assert abs(found.beta_mu["salt"] + 16.647) < 3 * found.beta_mu_error["salt"] < 0.09
    assert found.beta_mu["salt"] < 2 * math.log(2.6954e-4) - 0.15


def test_a_charged_gel_is_in_donnan_equilibrium(tmp_path):
    found = run_case(GEL, tmp_path, trials_only=True).as_dict()
    k, _, x = ideal_counts([0.008, 0, 0.008])
    ions = found["ions"]
    assert near(ions["K"]["count"], k) and near(ions["X"]["count"], x)
    assert ions["gel"]["count"] == {"value": 1, "error": 0} and "M" not in ions
    assert near(ions["K"]["molarity"], k / 8**3) and ions["K"]["molality"] is None
    assert near(ions["X"]["partition_coefficient"], x / 8**3 / 0.008)
    assert near(found["donnan_potential_kt"], math.log(x / k) / 2)


@pytest.fixture
def mixed(tmp_path):
    changes = {"reservoir.molarity.MX2": 0.002, "exchange.MX2": PLAIN}
    run_case(edited(GEL, changes), tmp_path, trials_only=True)
    return tmp_path


def test_salts_that_share_an_ion_give_the_count_of_each(mixed):
    """The counter-ions leave for divalent ones, so no salt's N tells how many there are."""
    ions = analyze_runs(mixed, trials_only=True).as_dict()["ions"]
    exact = ideal_counts([0.008, 0.002, 0.012])
    assert all(near(ions[name]["count"], n) for name, n in zip("KMX", exact, strict=True))
    (mixed / "counts.csv").unlink()
    assert analyze_runs(mixed, trials_only=True).as_dict()["ions"].keys() == {"gel"}


@pytest.mark.parametrize("salts", [["KX"], ["KX", "MX2"]])
def test_the_error_of_a_reservoir_is_carried_into_each_count(tmp_path, salts):
    """By the slope of the closed form, which the error of the run alone is far below."""
    molarity = dict(zip(salts, [0.008, 0.002], strict=False))
    changes = {"reservoir.molarity": molarity, "exchange": dict.fromkeys(salts, PLAIN)}
    alone = run_case(edited(GEL, changes), tmp_path, trials_only=True).as_dict()["ions"]
    record = Record.read(tmp_path / "run.toml")
    record.reservoirs[0].beta_mu_error["KX"] = 0.5
    record.write(tmp_path / "run.toml")
    ions = analyze_runs(tmp_path, trials_only=True).as_dict()["ions"]
    outside = np.array([0.008, molarity.get("MX2", 0), 0.008 + 2 * molarity.get("MX2", 0)])
    slopes = (ideal_counts(outside * [1.001, 1, 1]) - ideal_counts(outside)) / 0.001
    for name, slope in zip("KMX", slopes, strict=True):
        if slope:
            assert ions[name]["count"]["error"] == pytest.approx(0.5 * abs(slope), rel=0.25)
            assert alone[name]["count"]["error"] < 0.25 * abs(slope)


@pytest.mark.parametrize("key", ["molality", "molarity"])
def test_an_ideal_solution_of_salts_that_make_each_other(key):
    """No box of 60 has these ratios, so the ideal terms must make up for the whole numbers."""
    ratios = {"KX": 0.05, "KY": 0.004, "LX": 0.011, "LY": 0.02}
    water = 0.05 / (1 + 2 * sum(ratios.values()))
    given = {name: r / 2 if key == "molality" else r * water for name, r in ratios.items()}
    keys = {key: given, "pressure": 0.05, "open_solvent": True, "beta_mu_error": 0.06}
    found = find_reservoir(1.0, SOLUTION, **keys)
    ions = {ion: water * sum(r for name, r in ratios.items() if ion in name) for ion in "KLXY"}
    exact = {name: math.log(ions[name[0]] * ions[name[1]]) for name in ratios}
    for name, value in (exact | {"water": math.log(water)}).items():
        assert abs(found.beta_mu[name] - value) < SIGMAS * found.beta_mu_error[name] < 0.3
    beta_mu = found.beta_mu
    assert beta_mu["KX"] + beta_mu["LY"] == pytest.approx(beta_mu["KY"] + beta_mu["LX"])
    assert found.molality["KX"] == pytest.approx(0.025, rel=0.08)
    assert found.molarity["water"] == pytest.approx(water, rel=0.08)


def test_a_humidity_is_a_share_of_the_liquids_own_fugacity():
    """In an ideal "liquid" that is its pressure."""
    dry, wet = find_reservoir(1.0, SOLUTION, humidity=[0.2, 1.0], pressure=0.05)
    assert abs(wet.beta_mu["water"] - math.log(0.05)) < SIGMAS * wet.beta_mu_error["water"] < 0.2
    assert dry.beta_mu["water"] == pytest.approx(wet.beta_mu["water"] + math.log(0.2))
    assert dry.pressure == pytest.approx(math.exp(dry.beta_mu["water"]))


def test_beside_a_measured_solute_each_count_has_only_the_error_that_moves_it(tmp_path):
    """Ideal species ignore each other, so the solvent's error leaves the others alone."""
    case = {"temperature": 1.0, "model": SOLUTION, "md": {"equilibrate": 0, "steps": 0}}
    case["system"] = {"counts": {"water": 25}, "box": [8.0] * 3}
    case["reservoir"] = {"molality": {"KX": 0.05}, "pressure": 0.05}
    case |= {"exchange": dict.fromkeys(("water", "KX", "LY"), PLAIN), "run": {"trials": 6000}}
    run_case(case, tmp_path, trials_only=True)
    record = Record.read(tmp_path / "run.toml")
    record.reservoirs[0].beta_mu_error.update(water=0.2, KX=0.0)
    record.write(tmp_path / "run.toml")
    found = analyze_runs(tmp_path, trials_only=True).as_dict()
    carried = {name: each["error_from_reservoir"] for name, each in found["details"].items()}
    assert carried["water"] == pytest.approx(
        0.2 * math.exp(record.beta_mu["water"]) * 8**3, rel=0.3
    )
    assert carried["KX"] < 0.15 and carried["LY"] < 0.2


def test_the_cache_is_shared_and_a_run_outlives_it(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("HOOMD_H4D_CACHE", str(cache := tmp_path / "cache"))
    short = {"run.trials": 64}
    assert run(write_case(tmp_path, GEL, short), tmp_path / "first") == 0
    [log] = cache.glob("*/trials.csv")
    measured, wider = log.read_bytes(), {"system.box": [9.0] * 3, "model.types.gel.mass": 5.0}
    assert run(write_case(tmp_path, GEL, short | wider), tmp_path / "second") == 0
    assert [path.read_bytes() for path in cache.glob("*/trials.csv")] == [measured]
    assert run(write_case(tmp_path, GEL, short | {"temperature": 2.0}), tmp_path / "hot") == 0
    assert len(list(cache.glob("*/trials.csv"))) == 2
    assert run(write_case(tmp_path, GEL, {"run.trials": 128}), tmp_path / "whole") == 0

    shutil.rmtree(cache)
    assert run(write_case(tmp_path, GEL, {"run.trials": 128}), tmp_path / "first") == 0
    assert outputs(tmp_path / "first") == outputs(tmp_path / "whole")
    capsys.readouterr()
    assert run(write_case(tmp_path, GEL, {"reservoir.molarity.KX": 0.01}), tmp_path / "first") == 2
    assert "reservoir.molarity.KX is 0.008 there" in capsys.readouterr().err and not cache.exists()


def test_the_tuned_tables_fit_beside_the_reservoir(tmp_path, capsys):
    assert cli("tune", write_case(tmp_path, GEL, {"md": {}}), "--minutes", 0.002) == 0
    assert "beta_mu" not in tomllib.loads(capsys.readouterr().out)["exchange"]["KX"]


BRINE = edited(GEL, {"model": SOLUTION, "system.counts": {"water": 20}, "pressure": 0.05, "md": {}})


@pytest.mark.parametrize(
    ("case", "changes", "message"),
    [
        (GEL, {"reservoir.molarity": 0.01}, "say which salt it is"),
        (GEL, {"reservoir.molarity": {"KY": 0.01}}, "unknown salt 'KY'"),
        (GEL, {"reservoir.molarity": {"KX": [1, 2], "MX2": [1]}}, "must be equally long"),
        (GEL, {"reservoir.molarity.KX": 0}, "molarity.KX should be greater than"),
        (GEL, {"reservoir": {"molality": {"KX": 0.1}}}, "needs a solvent"),
        (GEL, {"reservoir.pressure": 1.0}, "pressure has no meaning without a solvent"),
        (GEL, {"model.types.gel.charge": 0.0}, "or solvent = false if it is implicit"),
        (GEL, {"system.counts.counterion": 5}, "net charge"),
        (GEL, {"run": {}}, "needs trials, minutes or until"),
        (GEL, {"reservoir.dielectric": 78.0}, "dielectric is for a solvent with charges"),
        (BRINE, {"reservoir.dielectric": 78.0}, "dielectric is for a solvent with charges"),
        (BRINE, {"pressure": None}, "give the pressure of the solution"),
        (BRINE, {"reservoir.open_solvent": True}, "every species is open at constant pressure"),
        (BRINE, {"reservoir": {"humidity": 50}}, "such as 0.5 for 50%"),
        (BRINE, {"model.number_density": None}, "needs model.number_density"),
    ],
)
def test_a_wrong_solution_is_refused_before_any_bulk_run(
    tmp_path, monkeypatch, capsys, case, changes, message
):
    refused_before_any_bulk_run(path := write_case(tmp_path, case, changes), monkeypatch)
    assert message in (said := capsys.readouterr().err) and said.count(str(path)) == 1


def test_a_solvent_that_boils_is_no_liquid_reservoir():
    with pytest.raises(ValueError, match="the solvent is a vapour"):
        find_reservoir(1.0, SOLUTION, humidity=0.5, pressure=0.005)
