"""A topology's water and ions find the shipped curve of their model, whatever else it holds."""

import math

import numpy as np
import pytest
import topology_files as made
from user_support import run, write_case

from hoomd_h4d import InputError, build_case, find_reservoir
from hoomd_h4d.analysis.composition import total
from hoomd_h4d.case import presets
from hoomd_h4d.case.likeness import ROUNDING, misfit, with_only
from hoomd_h4d.formats.record import Record
from hoomd_h4d.reservoirs.bulk import Liquid

T, KT, BRINE = 298.15, 0.592486, ["water", "NaCl"]


@pytest.fixture(autouse=True)
def _no_bulk_run(monkeypatch):
    def refuse(*_):
        raise InputError("a bulk run")

    monkeypatch.setattr(Liquid, "measured", refuse)


def model_of(folder, file, ions, **model):
    system = made.brine_files(folder, [file], ions)
    return build_case({"temperature": T, "system": system, "model": model}).table.model.document()


@pytest.mark.parametrize("water", ["tip3p", "spce"])
@pytest.mark.parametrize("ions", [(), ("Cl",), ("Cl", "Na")])
def test_ambers_water_and_ions_are_joung_and_cheathams(water, ions, tmp_path):
    model = with_only(model_of(tmp_path, f"amber14/{water}.xml", ions, salts=["NaCl"]), BRINE)
    for name in ("jc-tip3p", "jc-spce", "madrid-2019"):
        assert (misfit(model, presets.expand(name, {}), BRINE) <= ROUNDING) == (water in name)


def test_a_salt_with_pairs_of_its_own_brings_them(tmp_path):
    model = model_of(tmp_path, "charmm36/tip4p2005.xml", (), salts=["CaCl2"])
    assert model["pairs"]["Ca"]["O"]["sigma"] == 2.4 and model["types"]["Cl"]["charge"] == -0.85


@pytest.mark.parametrize("file", ["charmm36/water.xml", "amber14/tip4pew.xml"])
def test_no_preset_lends_its_ions_to_another_water(file, tmp_path):
    with pytest.raises(InputError, match="lacks an ion of NaCl"):
        model_of(tmp_path, file, (), salts=["NaCl"])


def test_a_box_with_a_flexible_molecule_opens_to_brine_with_no_beta_mu(tmp_path):
    system = made.brine_files(tmp_path, ["amber14/spce.xml"], ())
    chain = {key: path.name for key, path in made.amber_files(tmp_path).items()}
    case = {
        "temperature": T,
        "model": {"salts": ["NaCl"], "constraints": "h-bonds", "species": {"chain": chain}},
        "system": system | {"topology": "brine.pdb", "coordinates": "brine.pdb"},
        "reservoir": {"molality": 0.15},
        "md": {"equilibrate": 20},
        "exchange": {name: {"flight": {"steps": 5}} for name in BRINE},
        "run": {"trials": 4},
    }
    assert run(write_case(tmp_path, case), tmp_path / "out") == 0
    [found] = Record.read(tmp_path / "out/run.toml").reservoirs
    own = find_reservoir(T, {"name": "jc-spce", "cutoff": 10.0}, molality=0.15, open_solvent=True)
    assert found.beta_mu == pytest.approx(own.beta_mu, abs=1e-3)
    assert all(1 < found.beta_mu_error[n] / own.beta_mu_error[n] < 1.3 for n in BRINE)


def test_a_liquid_keeps_only_its_own_terms(tmp_path):
    chain = {"species": {"chain": made.charmm_files(tmp_path)}, "constraints": "h-bonds"}
    with_it, without = (model_of(tmp_path, "amber14/spce.xml", (), **m) for m in (chain, {}))
    assert with_only(with_it, ["water"]) == with_only(without, ["water"])
    terms = {"bonds", "angles", "dihedrals", "impropers", "cmaps", "special_pairs", "constraints"}
    assert all(with_only(with_it, ["chain"])[key] == with_it[key] for key in terms)


def test_a_molecule_has_the_charge_of_its_sites():
    species = {"A": {"sites": ["X", "X"], "charges": [-0.4, -0.6]}, "AB": {"ions": ["A", "B"]}}
    model = {"types": {"X": {"charge": 0.0}, "B": {"charge": 1.0}}, "species": species}
    assert [total(model, name, "charge") for name in ("A", "B", "AB")] == [-1, 1, 0]


def test_a_switch_costs_water_what_it_takes_off_unless_the_tail_gives_that_back():
    def water(**end):
        return find_reservoir(T, {"name": "spce", "cutoff": 12.0} | end, humidity=1).beta_mu[
            "water"
        ]

    r = np.linspace(9, 12, 3001)
    x, six = (r - 9) / 3, (3.166 / r) ** 6
    lost = 2 * math.pi * r**2 * 4 * 0.155354 * (six - six**2) * (10 * x**3 - 15 * x**4 + 6 * x**5)
    by_switch = water(switch=9.0, tail=False) - water(shift=False, tail=False)
    assert by_switch == pytest.approx(0.03338 * 3 * lost.mean() / KT, rel=0.01)
    assert water(switch=9.0) == pytest.approx(water(), abs=1e-9)
    with pytest.raises(InputError, match="a bulk run"):
        water(switch=6.0)
