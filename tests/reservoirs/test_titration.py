"""Acids and bases at the pH of a reservoir, against sums over the counts of an ideal box."""

import math
import shutil

import numpy as np
import pytest
from sampling import SIGMAS
from scipy.special import gammaln, softmax
from user_support import edited, outputs, refused_before_any_bulk_run, run, write_case

from hoomd_h4d import InputError, find_reservoir, run_case
from hoomd_h4d.formats.record import Record
from hoomd_h4d.model.titration import titrated
from hoomd_h4d.reservoirs import acidity, bulk, solution

MOLAR = 0.602214076  # the number density of 1 mol/L, for a unit of length of 10 Å
PLAIN = {"flight": {"steps": 0}}
SIDE, SITES = 8.0, 6
CHARGES = {
    "HA": 0,
    "A": -1,
    "A2": -2,
    "BH": 1,
    "B": 0,
    "Na": 1,
    "H": 1,
    "Ca": 2,
    "Cl": -1,
    "OH": -1,
}
# The charges only keep count: in this dielectric the ions are ideal.
MODEL = {
    "units": "lj",
    "cutoff": 2.5,
    "dielectric": 1e6,
    "accuracy": 0.01,
    "types": {name: {"mass": 1.0, "charge": float(z)} for name, z in CHARGES.items()},
    "bonds": {"link": {"k": 1.0, "r0": 1.0}},
    "species": {
        "NaCl": {"ions": ["Na", "Cl"]},
        "chain": {"sites": ["HA"] * SITES, "bonds": {"link": [[i, i + 1] for i in range(5)]}},
    },
}
OTHER_SALTS = {
    "model.species.HCl.ions": ["H", "Cl"],
    "model.species.NaOH.ions": ["Na", "OH"],
    "model.species.CaCl2.ions": ["Ca", "Cl", "Cl"],
}
GEL = {
    "temperature": 1.0,
    "seed": 1,
    "model": MODEL,
    "system": {"counts": {"chain": 1}, "box": [SIDE] * 3},
    "reservoir": {"solvent": False, "length_unit": 10.0, "molarity": 0.01, "pH": 4.5},
    "reaction": {"acid": {"reactants": ["HA"], "products": ["A"], "pKa": 4.0}},
    "exchange": {"NaCl": PLAIN},
    "md": {"equilibrate": 0, "steps": 1, "every": 50},
    "run": {"trials": 3000},
}


@pytest.fixture(autouse=True)
def _small_bulk_runs(monkeypatch):
    monkeypatch.setattr(bulk, "_MOLECULES", 60)
    monkeypatch.setattr(solution, "_IMPLICIT_UNITS", 12)


def exact(salt, pH, *pKas, first=0):
    """The mean count of each form, and of the anions, with H+ and OH- as ions of their own.

    The first form has the charge `first`, and each further one has lost a proton.
    """
    h, oh = 10.0**-pH, 10.0 ** (pH - 14)
    outside = np.array([salt + max(oh - h, 0), h, salt + max(h - oh, 0), oh]) * MOLAR * SIDE**3
    forms = np.indices([SITES + 1] * (len(pKas) + 1)).reshape(len(pKas) + 1, -1).T
    forms = np.repeat(forms[forms.sum(axis=1) == SITES], 400, axis=0)
    anions = np.resize(np.arange(400), len(forms))
    cations = anions - forms @ (first - np.arange(len(pKas) + 1))
    forms, anions, cations = (each[cations >= 0] for each in (forms, anions, cations))
    # By the binomial theorem, the sum over two kinds of ion is that of one with both densities.
    logs = cations * np.log(outside[:2].sum()) + anions * np.log(outside[2:].sum())
    logs += forms @ np.cumsum([0, *(math.log(10) * (pH - pKa) for pKa in pKas)])
    logs -= gammaln(np.column_stack([forms, cations, anions]) + 1).sum(axis=1)
    return softmax(logs) @ forms, softmax(logs) @ anions


def results(folder, changes):
    return run_case(edited(GEL, changes), folder, trials_only=True).as_dict()


def off(found, value):
    """In errors."""
    return abs(found["value"] - value) / found["error"]


def test_in_much_salt_an_acid_follows_henderson_and_hasselbalch(tmp_path):
    changes = {"reservoir.molarity": 0.8, "reservoir.pH": 3.5, "system.counts.NaCl": 245}
    degree = results(tmp_path, changes | {"run.trials": 6000})["reactions"]["acid"]["degree"]
    assert off(degree, 1 / (1 + 10**0.5)) < SIGMAS and degree["error"] < 0.03


@pytest.mark.parametrize(
    "sides", [(["HA"], ["A"]), (["HA", "Cl"], ["A"]), (["Na", "A"], ["HA"])], ids=str
)
def test_in_little_salt_the_donnan_potential_holds_the_protons_back(tmp_path, sides):
    changes = dict(zip(("reaction.acid.reactants", "reaction.acid.products"), sides, strict=True))
    found = results(tmp_path, changes)
    (_, ionised), anions = exact(0.01, 4.5, 4.0)
    degree = ionised / SITES if sides[1] == ["A"] else 1 - ionised / SITES
    assert off(found["reactions"]["acid"]["degree"], degree) < SIGMAS
    assert off(found["ions"]["Cl"]["count"], anions) < SIGMAS
    assert off(found["reactions"]["acid"]["degree"], 1 / (1 + 10**-0.5)) > 1.5 * SIGMAS


def test_a_base_takes_an_anion_with_its_proton(tmp_path):
    changes = {"model.species.chain.sites": ["B"] * SITES, "reservoir.pH": 8.5}
    changes["reaction.acid"] = {"reactants": ["BH"], "products": ["B"], "pKa": 9.0}
    degree = results(tmp_path, changes)["reactions"]["acid"]["degree"]
    assert off(degree, exact(0.01, 8.5, 9.0, first=1)[0][1] / SITES) < SIGMAS
    assert Record.read(tmp_path / "run.toml").reactions["acid"]["reactants"] == ["BH", "Cl"]


def test_a_diprotic_acid(tmp_path):
    second = {"reactants": ["A"], "products": ["A2"], "pKa": 4.3}
    found = results(tmp_path, {"reaction.second": second, "run.trials": 5000})["reactions"]
    (both, one, none), _ = exact(0.01, 4.5, 4.0, 4.3)
    assert off(found["acid"]["degree"], one / (both + one)) < SIGMAS
    assert off(found["second"]["degree"], none / (one + none)) < SIGMAS


@pytest.mark.parametrize(
    ("salt", "pH", "pKa"), [(0.001, 2.0, 1.5), (None, 2.0, 1.5), (0.0, 12.0, 11.5)]
)
def test_at_an_extreme_pH_the_acid_or_the_base_is_the_salt(tmp_path, salt, pH, pKa):
    changes = {"reservoir.molarity": salt, "reservoir.pH": pH, "reaction.acid.pKa": pKa}
    found = results(tmp_path, changes)
    (_, ionised), anions = exact(salt or 0.0, pH, pKa)
    assert off(found["reactions"]["acid"]["degree"], ionised / SITES) < SIGMAS
    assert off(found["ions"]["Cl"]["count"], anions) < SIGMAS


def test_without_its_protons_that_box_would_be_seen_to_be_wrong(tmp_path):
    """These are the constants that the salt alone would give."""
    sodium = math.log(0.001 * MOLAR)
    acid = {"reactants": ["HA"], "products": ["A", "Na"], "ln_k": 0.5 * math.log(10) + sodium}
    changes = {"reservoir": None, "exchange.NaCl.beta_mu": 2 * sodium, "reaction.acid": acid}
    degree = results(tmp_path, changes)["reactions"]["acid"]["degree"]
    assert off(degree, exact(0.001, 2.0, 1.5)[0][1] / SITES) > 3 * SIGMAS


def test_protons_of_their_own_type_take_their_share_of_the_cations(tmp_path):
    changes = {"reservoir.acid": "HCl", "reservoir.pH": 2.0, "reaction.acid.pKa": 1.5}
    changes |= {"reservoir.molarity": {"NaCl": 0.005}, "exchange.HCl": PLAIN, "run.trials": 5000}
    found = results(tmp_path, OTHER_SALTS | changes)
    (_, ionised), anions = exact(0.005, 2.0, 1.5)
    assert off(found["reactions"]["acid"]["degree"], ionised / SITES) < SIGMAS
    assert off(found["ions"]["H"]["count"], (ionised + anions) * 2 / 3) < SIGMAS


def test_an_acid_keeps_its_region_and_implies_its_other_reactions(tmp_path):
    slab, other = {"z_min": -1.0, "z_max": 2.0}, {"reactants": ["HA", "Cl"], "products": ["A"]}
    changes = {"reaction.acid.within": slab, "reaction.other": other, "run.trials": 50}
    changes["reaction.second"] = {"reactants": ["A"], "products": ["A2", "Na"], "ln_k": -3.0}
    results(tmp_path, changes)
    record = Record.read(tmp_path / "run.toml")
    assert record.case["reaction"]["acid"]["within"] == slab
    ln_k = {name: each["ln_k"] for name, each in record.reactions.items()}
    assert ln_k["other"] == pytest.approx(ln_k["acid"] - record.beta_mu["NaCl"])


def ideal_reservoir(**keys):
    model = edited({"model": MODEL}, OTHER_SALTS)["model"]
    return find_reservoir(1.0, model, length_unit=10.0, solvent=False, **keys)


@pytest.mark.parametrize(
    ("keys", "ions"),
    [
        ({"pH": 7.0, "molarity": {"NaCl": 0}}, {"Na": 1e-7, "Cl": 1e-7}),
        ({"pH": 11.0, "pKw": 13.0, "molarity": {"NaCl": 0.01}}, {"Na": 0.02, "Cl": 0.02}),
        (
            {"pH": 12.0, "molarity": {"NaCl": 0.02}, "acid": "HCl", "base": "NaOH"},
            {"Na": 0.03, "Cl": 0.02, "OH": 0.01, "H": 1e-12},
        ),
        (
            {"pH": 2.0, "molarity": {"CaCl2": 0.01, "NaCl": 0}},
            {"Ca": 0.01, "Cl": 0.03, "Na": 0.01},
        ),
    ],
)
def test_each_ideal_ion_has_the_logarithm_of_its_density(keys, ions):
    found = {name: ion["beta_mu"] for name, ion in ideal_reservoir(**keys).ions.items()}
    assert found == pytest.approx({n: math.log(c * MOLAR) for n, c in ions.items()}, abs=0.01)


def test_without_a_monovalent_cation_an_acid_takes_an_anion_away():
    reservoir = ideal_reservoir(pH=6.0, molarity={"CaCl2": 0.01, "NaCl": 0})
    titration, reservoir = titrated(reservoir, "acid", 4.0, ["HA"], ["A"], CHARGES.get)
    assert titration.reactants == ("HA", "Cl")
    assert reservoir.ln_k["acid"] == pytest.approx(math.log(100 / (0.02 * MOLAR)), abs=0.01)


def primitive_salt():
    core = {"mass": 1.0, "sigma": 1.0, "epsilon": 1.0}
    types = {name: core | {"charge": float(CHARGES[name])} for name in ("Na", "Cl", "HA", "A")}
    species = {"NaCl": {"ions": ["Na", "Cl"]}, "monomer": {"sites": ["HA"]}}
    model = {"units": "lj", "cutoff": 2 ** (1 / 6), "dielectric": 0.5}
    return model | {"types": types, "species": species}


def test_the_pH_is_that_of_an_activity():
    """Landsgesell et al., Macromolecules 53, 3007 (2020): 3.108e-4 of H+ in 2.695e-4 of salt."""
    keys = {"length_unit": 3.55, "solvent": False, "molarity": 0.01, "beta_mu_error": 0.03}
    found = find_reservoir(1.0, primitive_salt(), pH=2, **keys)
    assert found.molarity["NaCl"] - 2.695e-4 == pytest.approx(3.108e-4, rel=0.04)


def test_a_calibration_in_a_tiny_box_is_that_of_a_large_system(monkeypatch):
    """This acid and its counter-ion are a pair of the salt, whose beta_mu they give as -16.647."""
    monkeypatch.setattr(solution, "_IMPLICIT_UNITS", 2)
    acid = {"reactants": ["A"], "products": ["HA"], "pKa": 4.0, "model_compound": "monomer"}
    keys = {"length_unit": 3.55, "solvent": False, "molarity": 0.01, "pH": 6.0}
    keys |= {"beta_mu_error": 0.1, "ln_k_error": 0.015, "reaction": {"acid": acid}}
    found = find_reservoir(1.0, primitive_salt(), **keys)
    assert found.ln_k_excess["acid"] == pytest.approx(16.647 + 2 * math.log(2.6954e-4), abs=0.045)
    with pytest.raises(InputError, match="as find_reservoir had them"):
        titrated(found, "acid", 4.0, ["HA"], ["A"], CHARGES.get)


def test_a_script_cannot_place_its_calibration():
    acid = GEL["reaction"]["acid"] | {"model_compound": "monomer", "within": {"radius": 2.0}}
    keys = {"length_unit": 3.55, "solvent": False, "pH": 2.0, "reaction": {"acid": acid}}
    with pytest.raises(InputError, match="Give all else to hoomd_h4d"):
        find_reservoir(1.0, primitive_salt(), **keys)


def test_a_script_in_water_cannot_do_without_a_calibration():
    water = find_reservoir(298.15, "jc-spce", molality=0.1, pH=5.0)
    with pytest.raises(InputError, match="must be measured"):
        titrated(water, "acid", 4.0, ["HA"], ["A"], CHARGES.get)


@pytest.mark.parametrize("acid", [{}, {"acid": "HCl"}], ids=["among the salt", "of its own"])
def test_the_stated_errors_are_what_a_wrong_bulk_run_would_do(monkeypatch, acid):
    keys = {"pH": 2.0, "molarity": {"NaCl": 0.01}} | acid
    measure, shifts = acidity.solution_reservoir, {}

    def shifted(*arguments):
        found = measure(*arguments)
        for salt in found.beta_mu:
            found.beta_mu[salt] += shifts.get(salt, 0.0)
            found.beta_mu_error[salt] = 0.01
        return found

    def reservoir():
        return titrated(ideal_reservoir(**keys), "acid", 4.0, ["HA"], ["A", "Na"], CHARGES.get)[1]

    monkeypatch.setattr(acidity, "solution_reservoir", shifted)
    right = reservoir()
    for salt, error in right.beta_mu_error.items():
        shifts = {salt: 0.01}
        wrong = reservoir()
        changes = {name: wrong.beta_mu[name] - value for name, value in right.beta_mu.items()}
        by_shares = sum(right.ln_k_shares["acid"][name] * x for name, x in changes.items())
        assert wrong.ln_k["acid"] - right.ln_k["acid"] == pytest.approx(by_shares, abs=1e-4)
        assert changes[salt] == pytest.approx(error, rel=0.3)
        if salt == right.asked["acid"]:
            moved = right.ions["Cl"]["ln_density"] - wrong.ions["Cl"]["ln_density"]
            assert moved == pytest.approx(right.density_error("Cl"), rel=0.05)


def test_a_list_of_pH_resumes_without_the_cache_and_keeps_its_pKa(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("HOOMD_H4D_CACHE", str(cache := tmp_path / "cache"))
    case = edited(GEL, {"reservoir.pH": [4, 5], "run.trials": 100})
    assert run(write_case(tmp_path, case, {"run.trials": 50}), tmp_path / "parts") == 0
    assert run(write_case(tmp_path, case), tmp_path / "whole") == 0
    assert len(list(cache.glob("*/"))) == 1
    shutil.rmtree(cache)
    assert run(write_case(tmp_path, case), tmp_path / "parts") == 0
    assert outputs(tmp_path / "parts/pH-5") == outputs(tmp_path / "whole/pH-5")
    assert not cache.exists()
    for pH in [4, 5], [6]:
        changes = {"reaction.acid.pKa": 4.2, "reservoir.pH": pH}
        assert run(write_case(tmp_path, case, changes), tmp_path / "parts") == 2
        assert "4.0 there and 4.2 here" in capsys.readouterr().err


# The solvent attracts the ionised form, which so has a free energy of its own.
SOLVATED = edited(
    GEL,
    {
        "pressure": 0.1,
        "model.number_density": 0.1,
        "model.types.W": {"mass": 1.0},
        "model.pairs.W.A": {"sigma": 1.0, "epsilon": 1.5},
        "model.species.water.sites": ["W"],
        "model.species.dimer": {"sites": ["B", "HA"], "bonds": {"link": [[0, 1]]}},
        "model.species.chain": None,
        "system": {"counts": {"water": 60, "NaCl": 20, "dimer": 1}},
        "reservoir": {"length_unit": 10.0, "molality": 0.3, "pH": 3.7, "ln_k_error": 0.1},
        "md": {},
    },
)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {
            "model.species.ionised": {"sites": ["B", "A"], "bonds": {"link": [[0, 1]]}},
            "reaction.acid.model_compound": "ionised",
        },
    ],
    ids=["its own", "another, which is written ionised"],
)
def test_in_a_solvent_a_group_has_the_pKa_of_its_model_compound(tmp_path, changes):
    found = run_case(edited(SOLVATED, changes), tmp_path, trials_only=True).as_dict()
    degree = found["reactions"]["acid"]["degree"]
    [reservoir] = Record.read(tmp_path / "run.toml").reservoirs
    assert off(degree, 1 / (1 + 10**0.3)) < SIGMAS and reservoir.ln_k_error["acid"] > 0
    assert off(degree, 1 / (1 + 10**0.3 * math.exp(reservoir.ln_k_excess["acid"]))) > SIGMAS


@pytest.mark.parametrize(
    ("case", "changes", "message"),
    [
        (GEL, {"reservoir": None}, "a pKa needs a pH"),
        (GEL, {"reservoir.pH": None}, "a pKa needs a pH"),
        (GEL, {"reaction": None}, "needs a [reaction.NAME] with a pKa"),
        (GEL, {"reaction.acid.ln_k": 1.0}, "but not both"),
        (GEL, {"reaction.acid.products": ["A2"]}, "must differ by one proton"),
        (GEL, {"reaction.acid.products": ["A", "Cl"]}, "changes the charge of the box by -2"),
        (GEL, {"reaction.acid.products": ["A", "H"]}, "only ions of the reservoir (Na, Cl)"),
        (GEL, {"reaction.acid.products": ["A", "NaCl"]}, "cannot be the salt NaCl"),
        (GEL, {"reservoir.length_unit": None}, "needs length_unit"),
        (GEL, {"reservoir.pH": None, "reservoir.pKw": 13.0}, "pKw has no meaning without a pH"),
        (GEL, {"reservoir.ln_k_error": 0.1}, "no model compound is measured"),
        (GEL, {"model.species.NaCl.ions": ["Ca", "Cl", "Cl"]}, "charges of +1 and -1"),
        (GEL, OTHER_SALTS | {"reservoir.molarity": None}, "say which of NaCl and HCl and NaOH"),
        (GEL, {"reservoir.acid": "HCl"}, "unknown salt 'HCl'"),
        (
            GEL,
            OTHER_SALTS | {"reservoir.molarity": {"HCl": 0.1}, "reservoir.acid": "HCl"},
            "the pH sets the molarity of HCl",
        ),
        (
            GEL,
            OTHER_SALTS | {"reservoir.molarity": {"HCl": 0.1, "NaOH": 0.1}},
            "NaOH shares none with HCl",
        ),
        (GEL, {"reservoir.acid": "NaCl"}, "none but the acid or the base"),
        (GEL, {"reservoir.pKa": 4.0}, "it belongs under [reaction.NAME]"),
        (GEL, {"reservoir.solvent": True}, "reservoir.solvent should be"),
        (GEL, {"md.every": 0}, "md.every should be greater than 0"),
        (GEL, {"md.every": [4]}, "md.every should have at least 2 items"),
        (GEL, {"exchange.NaCl.n_range": [0, 4]}, "cannot go with a pH"),
        (GEL, {"reaction.acid.model_compound": "chain"}, "but has it 6 times"),
        (GEL, {"reaction.acid.model_compound": "acetic"}, "unknown species 'acetic'"),
        (SOLVATED, {"model.species.dimer.sites": ["HA", "HA"]}, 'Give model_compound = "NAME"'),
        (SOLVATED, {"reaction.acid.model_compound": "water"}, "but has it 0 times"),
    ],
)
def test_a_wrong_titration_is_refused_before_any_bulk_run(
    tmp_path, monkeypatch, capsys, case, changes, message
):
    refused_before_any_bulk_run(write_case(tmp_path, case, changes), monkeypatch)
    assert message in capsys.readouterr().err
