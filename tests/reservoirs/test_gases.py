"""Gas reservoirs, and a mixture in a small host against quadratures."""

import itertools
import math

import numpy as np
import pytest
from sampling import SIGMAS
from scipy import constants
from user_support import cli, contents, edited, run, write_case

from hoomd_h4d import InputError, analyze_runs, build_case, find_reservoir, run_case
from hoomd_h4d.analysis.adsorption import heats
from hoomd_h4d.formats.count_log import read_counts
from hoomd_h4d.formats.record import Record

T, EDGE, CUTOFF, HOST_KG = 300.0, 12.0, 6.0, 0.012
KT = T * constants.R / 4184
GASES = {"Ar": (3.4, 1.2), "Ne": (2.8, 0.2)}
# The guests feel one fixed atom and not each other, so each count is Poisson's.
MIXTURE = {
    "temperature": T,
    "seed": 1,
    "model": {
        "units": "real",
        "cutoff": CUTOFF,
        "types": {
            "C": {"mass": 12.0, "sigma": 3.0, "epsilon": 1.0},
            **{name: {"mass": 30.0, "sigma": s, "epsilon": e} for name, (s, e) in GASES.items()},
        },
        "pairs": {"Ar": {name: {"epsilon": 0.0} for name in GASES}, "Ne": {"Ne": {"epsilon": 0.0}}},
        "species": {name: {"sites": [name]} for name in GASES},
    },
    "system": {"file": "host.xyz", "fixed": ["C"]},
    "reservoir": {"gas": {"Ar": 0.25, "Ne": 0.75}, "pressure": [20.0, 100.0]},
    "md": {"steps": 0, "equilibrate": 0, "every": 64},
    "run": {"trials": 128_000},
}


def case_in(folder, changes=None):
    lattice = f'Lattice="{EDGE} 0 0 0 {EDGE} 0 0 0 {EDGE}"'
    (folder / "host.xyz").write_text(f"1\n{lattice}\nC 0 0 0\n")
    return write_case(folder, MIXTURE, changes)


def room_and_heat(sigma, epsilon, kT=KT):
    """The integral of the Boltzmann factor in cubic Å, and 1 - <U> / kT."""
    r, dr = np.linspace(1.0, CUTOFF, 20_000, retstep=True)
    x = ((sigma + 3.0) / 2 / r) ** 6
    energy = 4 * math.sqrt(epsilon) * (x * x - x - x[-1] ** 2 + x[-1]) / kT
    weight = 4 * np.pi * r**2 * dr * np.exp(-energy)
    room = weight.sum() + EDGE**3 - 4 / 3 * np.pi * CUTOFF**3
    return room, 1 - weight @ energy / room


def near(found, exact):
    return abs(found["value"] - exact) < SIGMAS * found["error"] < 0.3 * abs(exact)


def test_a_pure_gas_has_its_second_virial_coefficient():
    """That of CO2 at 300 K is -121.3 cm3/mol."""
    gas = find_reservoir(T, gas="CO2", pressure=1.0)
    ideal = constants.atm / (constants.R * T)
    assert math.log(gas.fugacity["CO2"]) == pytest.approx(-121.3e-6 * ideal, rel=0.02)
    assert gas.molarity["CO2"] == pytest.approx(ideal * (1 + 121.3e-6 * ideal) / 1000, rel=2e-4)
    in_nm = find_reservoir(T, gas="CO2", pressure=1.0, length_unit=10)
    per_nm3 = gas.fugacity["CO2"] * constants.atm / (constants.k * T) * 1e-27
    assert in_nm.beta_mu["CO2"] == pytest.approx(math.log(per_nm3))


def test_a_mixture_is_near_peng_and_robinsons():
    """RASPA2's example has these coefficients, from that rougher equation."""
    gas = find_reservoir(T, gas={"co2": 0.25, "methane": 0.75}, pressure=1e6 / constants.atm)
    found = [gas.fugacity[name] / gas.pressure / x for name, x in gas.asked["gas"].items()]
    assert found == pytest.approx([0.9503505, 0.9790119], abs=0.012)


@pytest.mark.parametrize("pair", [("Xe", "Kr"), ("Ne", "propane"), ("He", "pentane"), ("O2", "N2")])
def test_any_two_gases_mix(pair):
    gas = find_reservoir(400.0, gas=dict.fromkeys(pair, 0.5), pressure=0.1)
    assert list(gas.fugacity.values()) == pytest.approx([0.05, 0.05], rel=0.01)


@pytest.fixture(scope="module")
def curve(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixture")
    return folder, run_case(case_in(folder), folder / "out").as_dict()


def test_an_isotherm_of_a_mixture_is_that_of_the_quadrature(curve):
    found = curve[1]
    void = room_and_heat(2.64, 10.9 * KT / T, KT * 298.15 / T)[0] / EDGE**3
    assert found["void_fraction"] == pytest.approx(void, rel=1e-3)
    assert [point["pressure"] for point in found["isotherm"]] == [20.0, 100.0]
    for point, (name, pair) in itertools.product(found["isotherm"], GASES.items()):
        room, heat = room_and_heat(*pair)
        count = point["fugacity"][name] * constants.atm / (constants.k * T) * room * 1e-30
        outside = point["molarity"][name] * constants.N_A * 1e-27 * void * EDGE**3
        assert near(point["loading_mol_per_kg"][name], count / HOST_KG)
        excess = point["excess_mol_per_kg"][name]
        assert abs(excess["value"] - (count - outside) / HOST_KG) < SIGMAS * excess["error"]
        assert near(point["heat_kj_per_mol"][name], heat * KT * 4.184)
    for point in found["isotherm"]:
        ar, ne = (point["fugacity"][name] * room_and_heat(*GASES[name])[0] for name in GASES)
        assert near(point["selectivity"]["Ar/Ne"], ar / ne * 3)
        assert not near(point["selectivity"]["Ar/Ne"], 1.0)


def test_the_heat_of_one_gas_holds_the_other_count_fixed():
    """It fails with the slope against each count alone, since rivals' counts move together."""
    rng = np.random.default_rng(1)
    counts = rng.multivariate_normal([30, 20], [[9, -5], [-5, 6]], 4000)
    energy = counts @ [-8.0, -3.0] + rng.normal(0, 5, 4000)
    for found, exact in zip(heats(counts, energy), (9.0, 4.0), strict=True):
        assert near(vars(found), exact)
    assert not near(vars(heats(counts[:, :1], energy)[0]), 9.0)


def test_one_range_gives_every_point(tmp_path):
    changes = {"reservoir.gas": "Ar", "reservoir.pressure": [10.0, 30.0, 3000.0], "md": {}}
    changes |= {"exchange.Ar.n_range": [0, 14], "run.trials": 400, "md.equilibrate": 0}
    found = run_case(case_in(tmp_path, changes), tmp_path / "out").as_dict()
    *inside, beyond = found["isotherm"]
    for point in inside:
        per_volume = point["fugacity"]["Ar"] * constants.atm / (constants.k * T) * 1e-30
        assert near(point["mean_n"]["Ar"], per_volume * room_and_heat(*GASES["Ar"])[0])
    assert beyond["loading_mol_per_kg"] == {"Ar": None}
    assert "runs off the range" in found["details"]["Ar"]["notes"][-1]


def test_a_curve_resumes_and_takes_further_points_of_its_own_system(tmp_path, capsys):
    def files(folder):
        names = "trials.csv", "counts.csv"
        return {p.name: [(p / name).read_bytes() for name in names] for p in folder.iterdir()}

    longer = {"run.trials": 640, "reservoir.pressure": [5.0, 20.0, 100.0]}
    assert run(case_in(tmp_path, longer), tmp_path / "whole") == 0
    assert run(case_in(tmp_path, {"run.trials": 200}), tmp_path / "parts") == 0
    with (tmp_path / "parts/pressure-20/counts.csv").open("a") as torn:
        torn.write("256,-0.")
    assert run(case_in(tmp_path, longer), tmp_path / "parts") == 0
    assert files(tmp_path / "parts") == files(tmp_path / "whole")
    records = (Record.read(path) for path in tmp_path.glob("whole/*/run.toml"))
    assert len({record.case["seed"] for record in records}) == 3

    before = contents(tmp_path / "parts/pressure-20")
    for changes in ({"temperature": 310.0}, {"reservoir.gas": {"Ar": 0.5, "Ne": 0.5}}):
        for pressures in ([7.0], [20.0]):
            other = case_in(tmp_path, changes | {"reservoir.pressure": pressures})
            assert run(other, tmp_path / "parts") == 2
            assert "another case" in capsys.readouterr().err
    assert run(case_in(tmp_path, {"reservoir.pressure": 7.0}), tmp_path / "parts") == 2
    assert run(case_in(tmp_path), tmp_path / "parts/pressure-20") == 2
    assert (
        contents(tmp_path / "parts/pressure-20") == before and len(files(tmp_path / "parts")) == 3
    )


def test_curves_pool_point_by_point(curve, tmp_path):
    assert run(case_in(tmp_path, {"seed": 2, "reservoir.pressure": [100.0]}), tmp_path / "b") == 0
    pooled = analyze_runs(curve[0] / "out", tmp_path / "b").as_dict()["isotherm"]
    one, both = (each[1]["mean_n"]["Ne"]["error"] for each in (curve[1]["isotherm"], pooled))
    assert pooled[0] == curve[1]["isotherm"][0] and both == pytest.approx(one / 2**0.5, rel=0.25)


def test_the_points_share_the_minutes(tmp_path):
    assert run(case_in(tmp_path, {"run": {"minutes": 0.004}}), tmp_path / "out") == 0
    assert "minutes = 0.002" in (tmp_path / "out/pressure-20/resolved.toml").read_text()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reservoir.gas.Ar": 0.15}, "add up to 0.9, and not to 1"),
        ({"reservoir.gas": {"Ar": 25, "Ne": 75}}, "reservoir.gas.Ar: give a share of at most 1"),
        ({"reservoir.gas": "Kr"}, "unknown species 'Kr'"),
        ({"reservoir.pressure": None}, "a gas needs its pressure"),
        ({"reservoir.pressure": [1.0, -2.0]}, "reservoir.pressure.1 should be greater than"),
        ({"reservoir.pressure": []}, "reservoir.pressure should have at least 1"),
        ({"reservoir.pressure": [1.0] * 201}, "at most 200"),
        ({"reservoir.pressure": [1.0, 1]}, "the point pressure-1 twice"),
        ({"reservoir.presure": 1.0}, "did you mean 'pressure'"),
        ({"reservoir.molality": 1.0}, "gas and molality do not go together"),
        ({"reservoir.beta_mu_error": 0.1}, "beta_mu_error has no meaning for a gas"),
        ({"reservoir": {}}, "needs a gas, a humidity"),
        ({"exchange.Ar.fugacity": 1.0}, "cannot stand beside [reservoir]"),
        ({"exchange.Ar.n_range": [0, 9]}, "needs a [reservoir] of Ar alone"),
        ({"temperature": 87.3, "reservoir.gas": "Ar"}, "above the saturation pressure of 0.9998"),
        ({"temperature": 87.3, "reservoir.pressure": [1.0, 4.5]}, "4.5 atm is above the dew point"),
        ({"model.units": "lj"}, 'a gas needs units = "real"'),
        ({"model.species.X": {"sites": ["Ar"]}, "reservoir.gas": "X"}, "knows no gas 'X'"),
    ],
)
def test_a_wrong_gas_is_refused_before_anything_is_written(tmp_path, capsys, changes, message):
    assert cli("run", case_in(tmp_path, changes), "--out", tmp_path / "out") == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_a_script_is_told_what_needs_a_model():
    with pytest.raises(InputError, match="humidity needs a model"):
        find_reservoir(T, humidity=0.5)
    bulk = edited(MIXTURE, {"system": {"counts": {}, "box": [13.0] * 3}})
    assert build_case(bulk).table.reservoir.pressure == [20.0, 100.0]


def test_counts_read_alike_from_a_spreadsheet_and_damage_is_named(curve, tmp_path):
    own = curve[0] / "out/pressure-20/counts.csv"
    saved = "sep=;\r\n" + own.read_text().replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    (path := tmp_path / "counts.csv").write_bytes(saved.encode("utf-8-sig"))
    assert np.array_equal(read_counts(path, [*GASES]), read_counts(own, [*GASES]))
    path.write_text(own.read_text().replace("\n64,", "\nn/a,"))
    with pytest.raises(InputError, match="is damaged: trial should be a number"):
        read_counts(path, [*GASES])
