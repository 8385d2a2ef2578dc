"""What `analyze` gives for runs of ideal reactions, against closed forms."""

import math

import numpy as np
import pytest
from sampling import SIGMAS
from scipy.special import gammaln, softmax
from user_support import edited

from hoomd_h4d import InputError, analyze_runs, open_universe, run_case
from hoomd_h4d.analysis.watch import watch

SIDE = 8.0
VOLUME = SIDE**3
IDEAL = {
    "temperature": 1.0,
    "seed": 1,
    "model": {"units": "lj", "cutoff": 2.5},
    "system": {"box": [SIDE] * 3},
    "md": {"dt": 0.01, "equilibrate": 0, "steps": 1, "every": 100},
    "run": {"trials": 30_000, "walkers": 1, "trials_per_frame": 1000},
}
AMMONIA = edited(
    IDEAL,
    {
        "model.types": {name: {"mass": 1.0} for name in ("N2", "H2", "NH3", "Ar")},
        "model.species": {name: {"sites": [name]} for name in ("N2", "H2", "NH3", "Ar")},
        "system.counts": {"N2": 10, "H2": 30, "NH3": 1, "Ar": 5},
        "reaction.haber": {"reactants": ["N2", "H2", "H2", "H2"], "products": ["NH3", "NH3"]},
    },
)
CHARGES = {"HA": 0, "A": -1, "Na": 1, "K": 1, "Ca": 2, "Cl": -1}
# So strong a dielectric leaves the charges with nothing to do but be counted.
IONS = edited(
    IDEAL,
    {
        "model.dielectric": 1e6,
        "model.types": {name: {"mass": 1.0, "charge": float(z)} for name, z in CHARGES.items()},
        "model.species": {"salt": {"ions": ["Na", "Cl"]}, "CaCl2": {"ions": ["Ca", "Cl", "Cl"]}},
    },
)
CHAIN = edited(
    IONS,
    {
        "model.bonds": {"link": {"k": 30.0, "r0": 1.0}},
        "model.species.chain": {
            "sites": ["HA"] * 4,
            "bonds": {"link": [[0, 1], [1, 2], [2, 3]]},
        },
        "system.counts": {"chain": 5, "salt": 2},
        "exchange.salt": {"beta_mu": -10.0, "flight": {"steps": 0}},
        "reaction.acid": {"reactants": ["HA"], "products": ["A", "Na"], "ln_k": -4.0},
    },
)
SWAP = edited(IONS, {"reaction.swap": {"reactants": ["Na", "Na"], "products": ["Ca"]}})


def is_near(estimate, expected):
    return abs(estimate["value"] - expected) < SIGMAS * estimate["error"] + 1e-4


def ran(folder, case, changes=None, trials_only=True):
    return run_case(edited(case, changes or {}), folder, trials_only=trials_only)


def test_a_gas_equilibrium_has_the_counts_and_mole_fractions_of_mass_action(tmp_path):
    ln_k, steps = 6.0, np.arange(11)
    counts = np.array([10 - steps, 30 - 3 * steps, 1 + 2 * steps])
    odds = softmax(steps * (ln_k - 2 * math.log(VOLUME)) - gammaln(counts + 1).sum(axis=0))
    means = dict(zip(("N2", "H2", "NH3"), counts @ odds, strict=True))
    found = ran(tmp_path, AMMONIA, {"reaction.haber.ln_k": ln_k, "run.until": {"degree": 0.006}})
    data = found.as_dict()
    haber = data["reactions"]["haber"]
    assert data["species"] == {} and haber["trials"] < 30_000
    assert is_near(haber["degree"], means["NH3"] / (means["NH3"] + means["N2"]))
    assert haber["degree"]["error"] <= 0.006 and is_near(haber["ln_k"], ln_k)
    for name, mean in means.items():
        assert is_near(haber["counts"][name], mean)
        assert is_near(haber["mole_fractions"][name], mean / (5 + sum(means.values())))
    assert str(found).startswith("The reaction haber, N2 + 3 H2 = 2 NH3, has a degree of")
    found.write_report(page := tmp_path / "report.html")
    assert "mole fraction of NH3" in page.read_text(encoding="utf-8")


@pytest.mark.parametrize("helper", ["Ar", "N2"])
def test_a_first_product_that_is_a_catalyst_spoils_no_count_and_no_forecast(tmp_path, helper):
    reaction = {"reactants": ["N2", helper], "products": [helper, "H2"], "ln_k": 0.5}
    changes = {"system.counts": {"N2": 6, "Ar": 2}, "run.trials": 2000, "md.every": None}
    found = ran(tmp_path, AMMONIA, changes | {"reaction.haber": reaction})
    made = np.arange(7 - (helper == "N2"))  # the last N2 has no other to help it
    odds = softmax(0.5 * made - gammaln(made + 1) - gammaln(7 - made))
    assert is_near(found.as_dict()["reactions"]["haber"]["counts"]["H2"], odds @ made)
    [(_, _, early)] = watch(tmp_path, 30, [])
    assert 0 < early.error < math.inf


@pytest.mark.parametrize("pressure", [None, 0.1])
def test_a_measured_ideal_gas_has_no_excess(tmp_path, pressure):
    changes = {"run.trials": 2000, "md.every": 10} | (
        {"pressure": pressure, "md.steps": 40} if pressure else {}
    )
    haber = ran(tmp_path, AMMONIA, changes).as_dict()["reactions"]["haber"]
    assert is_near(haber["ln_k_excess"], 0.0) and haber["ln_k_excess"]["error"] < 0.2
    assert haber["degree"] is None
    if not pressure:
        assert is_near(haber["ln_k"], math.log(2 * 3 / (10 * 30 * 29 * 28) * VOLUME**2))


def test_a_reaction_measured_beside_an_open_salt_takes_the_count_of_their_ion(tmp_path):
    changes = {
        "reaction.acid.ln_k": None,
        "run.trials": 800,
        "run.open_trials": 1,
        "exchange.salt.flight": (flight := {"steps": 1, "dt": 0.01, "w_max": 1.0}),
        "reaction.acid.flight": flight,
        "md.every": None,
    }
    acid = ran(tmp_path, CHAIN, changes).as_dict()["reactions"]["acid"]
    n = np.arange(40)
    sums = [
        np.exp(n * (2 * math.log(VOLUME) - 10) - gammaln(n + 1) - gammaln(n + 1 + charged)).sum()
        for charged in (0, 1)
    ]
    assert is_near(acid["ln_k"], math.log(sums[0] / (20 * VOLUME * sums[1])))
    assert is_near(acid["ln_k_excess"], 0.0) and acid["ln_k_excess"]["error"] < 0.1


@pytest.fixture(scope="module")
def polyacid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("polyacid")
    return folder, ran(folder, CHAIN, trials_only=False)


def test_a_polyacid_beside_salt_has_the_ions_of_its_closed_form(polyacid):
    a, n = np.meshgrid(np.arange(21), np.arange(40))
    by_constants = a * (math.log(VOLUME) - 4) + n * (2 * math.log(VOLUME) - 10)
    odds = softmax(by_constants - gammaln(np.array([a, 20 - a, n, n + a]) + 1).sum(axis=0))
    data = polyacid[1].as_dict()
    assert list(data["species"]) == ["salt"] and list(data["ions"]) == ["Na", "Cl"]
    assert is_near(data["reactions"]["acid"]["degree"], np.sum(odds * a) / 20)
    assert is_near(data["ions"]["Na"]["count"], np.sum(odds * (a + n)))
    assert is_near(data["ions"]["Cl"]["count"], np.sum(odds * n))
    assert is_near(data["species"]["salt"]["mean_n"], np.sum(odds * n))


def test_what_a_reaction_spoils_is_withheld_in_the_json_and_not_missed_in_the_text(polyacid):
    folder, found = polyacid
    data = found.as_dict()
    assert not any(data["chi_osmotic"]["salt"].values())
    assert not any(pair["kirkwood_buff"] for pair in data["structure"]["pairs"])
    assert any("since reactions tie" in note for note in data["details"]["salt"]["notes"])
    assert "Read the notes" not in str(found)
    alone = analyze_runs(folder / "trajectory.gsd").as_dict()
    assert not any("fluctuations" in pair["kirkwood_buff"] for pair in alone["structure"]["pairs"])


def test_chains_are_found_in_every_frame_whatever_the_types_of_their_sites(polyacid):
    pytest.importorskip("MDAnalysis")
    universe = open_universe(polyacid[0])
    chains, charges = universe.select_atoms("segid chain").indices, []
    for step in universe.trajectory:
        assert step.data["occupancy"][chains].sum() == 20 and not step.data["charges"].sum()
        charges.append(step.data["charges"][chains].sum())
        assert charges[-1] == -np.sum(step.data["types"] == "A")
    assert len(set(charges)) > 3


def test_only_runs_with_one_ln_k_are_pooled(polyacid, tmp_path):
    ran(tmp_path / "same", CHAIN, {"seed": 2, "system.counts.salt": 4, "run.trials": 10_000})
    ran(tmp_path / "other", CHAIN, {"seed": 3, "reaction.acid.ln_k": -3.0, "run.trials": 100})
    alone = polyacid[1].as_dict()["reactions"]["acid"]
    both = analyze_runs(polyacid[0], tmp_path / "same", trials_only=True).as_dict()["reactions"]
    assert both["acid"]["trials"] > alone["trials"]
    assert is_near(both["acid"]["degree"], alone["degree"]["value"])
    with pytest.raises(InputError, match=r"acid.ln_k is -4.0 there and -3.0 here"):
        analyze_runs(polyacid[0], tmp_path / "other")


def test_an_ideal_exchanger_has_one_selectivity_at_all_counts(tmp_path):
    """With Q charges in V, E = z N / Q and c = N / V, so K = 2 Q / V for 2 Na = Ca."""
    bulk = tmp_path / "bulk"
    ran(bulk, SWAP, {"system.counts": {"salt": 3}, "system.box": [6.0] * 3, "run.trials": 200})
    for salt, divalent in ((2, 5), (10, 1)):
        counts = {"system.counts": {"salt": salt, "CaCl2": divalent}, "run.trials": 200}
        ran(folder := tmp_path / str(salt), SWAP, counts)
        swap = analyze_runs(folder, bulk=bulk, trials_only=True).as_dict()["reactions"]["swap"]
        assert swap["selectivity"]["value"] == pytest.approx(2 * 12 / VOLUME, rel=1e-3)
        assert swap["equivalent_fractions"]["Ca"]["value"] == pytest.approx((2 * divalent + 1) / 12)


def test_an_open_swap_takes_its_solution_from_the_bulk(tmp_path):
    backwards = {"reactants": ["Ca"], "products": ["Na", "Na"]}
    bulk = {"system.counts": {"CaCl2": 2}, "reaction.swap": backwards, "run.trials": 200}
    ran(tmp_path / "bulk", SWAP, bulk)
    ran(tmp_path / "run", SWAP, {"system.counts": {"salt": 12}, "reaction.swap.ln_k": 4.0})
    n = np.arange(7)
    odds = softmax(n * (4 - math.log(VOLUME)) - gammaln(n + 1) - gammaln(13 - 2 * n))
    fraction = odds @ n / 6
    found = analyze_runs(tmp_path / "run", bulk=tmp_path / "bulk", trials_only=True)
    swap = found.as_dict()["reactions"]["swap"]
    assert is_near(swap["ln_selectivity"], math.log(fraction / (1 - fraction) ** 2) - 4)
    assert swap["ln_selectivity"]["error"] < 0.03 and "The selectivity coefficient" in str(found)
    with pytest.raises(InputError, match="nothing to compare"):
        analyze_runs(tmp_path / "bulk", bulk=tmp_path / "run")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"run.until": {"degree": 0.1}}, "until.degree needs a reaction with an ln_k"),
        ({"run.until": {"beta_mu": 0.1}}, "until.beta_mu needs a species"),
    ],
)
def test_an_until_that_could_never_be_met_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        ran(tmp_path, AMMONIA, changes)
