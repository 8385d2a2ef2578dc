"""Periodic hosts, gas reservoirs, sparse boxes, rough starts and free names."""

import json

import gsd.hoomd
import numpy as np
import pytest
from user_support import LJ_GAS, cli, write_case

from hoomd_h4d import InputError, build_case, run_case
from hoomd_h4d.case import start_state
from hoomd_h4d.case.settings import resolve
from hoomd_h4d.formats.record import Record
from hoomd_h4d.run.backends import is_rough

CARBON = {"mass": 12.011, "sigma": 3.4, "epsilon": 0.0556}
WALLS = {"sigma": 1.5, "epsilon": 0.01}
BRIEF = {"md": {"equilibrate": 20, "steps": 1}, "run": {"trials": 2}}
FLIGHT = {"flight": {"steps": 2}}


def water(z):
    return [(1, -0.8476, 5, 5, z), (2, 0.4238, 5.8165, 5.5774, z), (2, 0.4238, 4.1835, 5.5774, z)]


def document(folder, rows, bonds=(), carbon=CARBON, edge=20, **system):
    """SPC/E water, with type 3 as a fixed carbon if there is any."""
    lines = ["title", f"{len(rows)} atoms", f"{len(bonds)} bonds", "3 atom types"]
    lines += [f"0 {edge} {x}lo {x}hi" for x in "xyz"] + ["Atoms # charge", ""]
    lines += [" ".join(map(str, (i, *row))) for i, row in enumerate(rows, 1)]
    lines += ["Bonds", ""] + [f"{i} 1 {a} {b}" for i, (a, b) in enumerate(bonds, 1)]
    (folder / "host.data").write_text("\n".join(lines))
    system |= {"file": str(folder / "host.data"), "types": {"1": "O", "2": "H", "3": "C"}}
    system |= {"fixed": ["C"]} if any(row[0] == 3 for row in rows) else {}
    model = {"name": "spce", "types": {"C": carbon}}
    exchange = {"water": {"fugacity": 0.03} | FLIGHT}
    return {"temperature": 300.0, "model": model, "system": system, "exchange": exchange} | BRIEF


def energy(folder, case, capsys):
    assert cli("energy", write_case(folder, case), "--json") == 0
    printed = capsys.readouterr()
    assert "warning" not in printed.err
    return json.loads(printed.out)


def test_a_host_acts_across_the_boundary_and_its_bonds_are_ignored(tmp_path, capsys):
    rows = [*water(2.5), (3, 0, 5, 5, 19), (3, 0, 15, 15, 12), (3, 0, 15, 15, 13.4)]
    sigma, epsilon = (3.166 + 3.4) / 2, np.sqrt(0.155354 * 0.0556)
    near = 4 * epsilon * ((sigma / 3.5) ** 12 - (sigma / 3.5) ** 6)
    found = energy(tmp_path, document(tmp_path, rows, bonds=[(5, 6)]), capsys)
    assert found["lj"] == pytest.approx(near, abs=1e-4)


def test_the_kinds_of_a_host_keep_the_order_that_checkpoints_have(tmp_path):
    host = [(3, 0.5, 5, 5, 6), (3, -0.2, 9, 5, 2), (3, -0.3, 5, 9, 3)]
    case = build_case(document(tmp_path, water(2.5) + host, carbon=CARBON | {"charge": "file"}))
    assert start_state(case).kind.tolist() == [0, 3, 2, 1]
    assert case.model.type_names == ("O", "H", "C")


def test_charges_from_a_file_equal_a_type_for_each_charge(tmp_path, capsys):
    host = [(3, 0.5, 5, 5, 6), (3, -0.2, 9, 5, 2), (3, -0.3, 5, 9, 3)]
    own = document(tmp_path, water(2.5) + host, carbon=CARBON | {"charge": "file"})
    found = energy(tmp_path, own, capsys)
    run_case(own, tmp_path / "run", trials_only=True)
    with gsd.hoomd.open(tmp_path / "run/trajectory.gsd") as frames:
        particles = frames[0].particles
    assert particles.types == ["O", "H", "C"]
    assert particles.charge[particles.typeid == 2] == pytest.approx([0.5, -0.2, -0.3])
    record = Record.read(tmp_path / "run/run.toml")
    assert record.counts == {"water": 1, "C": 3}
    kept = {
        "types": ["C"],
        "mass": pytest.approx(36.033),
        "cells": 1,
        "blocked": {"water": 0.0},
    }
    assert record.host == kept
    # ln(0.03 atm / kT), in molecules per cubic Å
    assert record.beta_mu == {"water": pytest.approx(-14.125, abs=0.001)} and not record.measuring

    typed = document(tmp_path, water(2.5) + [(3 + i, *row[1:]) for i, row in enumerate(host)])
    typed["model"]["types"] = {
        n: CARBON | {"charge": r[1]} for n, r in zip("CDE", host, strict=True)
    }
    typed["system"]["types"] |= {"4": "D", "5": "E"}
    typed["system"]["fixed"] = list("CDE")
    assert found == pytest.approx(energy(tmp_path, typed, capsys))


def test_repeating_a_cell_multiplies_its_energy(tmp_path, capsys):
    rows = [*water(2.5), (3, 0, 5, 5, 19)]
    rows[2] = (2, 0.4238, 24.1835, 5.5774, 2.5)  # a molecule that the boundary splits
    one, six = (
        energy(tmp_path, document(tmp_path, rows, repeat=repeat), capsys)["total"]
        for repeat in ([1, 1, 1], [1, 2, 3])
    )
    assert six == pytest.approx(6 * one, abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "changes", "message"),
    [
        ({"edge": 7, "repeat": [2, 2, 2]}, {}, r"system.repeat = \[3, 3, 3\]"),
        ({}, {"pressure": 1.0}, r"fixed size.*\[reservoir\]"),
        ({}, {"exchange": {"water": {"pressure": 0.03}}}, "here its fugacity"),
        ({}, {"exchange": {"water": {"fugacity": 1.0, "beta_mu": 1.0}}}, "either"),
        ({"bonds": [(1, 4)]}, {}, "bonded to a fixed atom"),
        ({"carbon": CARBON | {"charge": "file"}}, {}, r"net charge of \+1"),
        ({"carbon": CARBON | {"charge": "files"}}, {}, "types.C.charge should be a number"),
        ({}, {"model": {"name": "spce", "types": {"C": CARBON, "H": {"charge": "file"}}}}, "fixed"),
    ],
)
def test_a_bad_host_is_refused(tmp_path, arguments, changes, message):
    case = document(tmp_path, [*water(2.5), (3, 1, 5, 5, 6)], **arguments) | changes
    with pytest.raises(InputError, match=message):
        start_state(build_case(case))


def test_atoms_beyond_a_pore_are_wrapped_into_it(tmp_path):
    case = document(tmp_path, [*water(30), (3, 0, 5, 5, -3)]) | {"walls": WALLS}
    assert start_state(build_case(case)).position[:, 2] == pytest.approx([0, 7])


def test_only_a_rough_start_is_relaxed(tmp_path):
    for gap, rough in ((2.8, False), (1.5, True)):
        case = build_case(document(tmp_path, water(9) + water(9 + gap)))
        assert is_rough(case.model, resolve(case).dynamics, start_state(case)) == rough
    run_case(case, tmp_path / "run", trials_only=True)
    with gsd.hoomd.open(tmp_path / "run/trajectory.gsd") as frames:
        oxygens = frames[0].particles.position[[0, 3]]
    assert np.linalg.norm(oxygens[0] - oxygens[1]) > 2.4


def vapour(edge, **model):
    system = {"counts": {"water": 10}, "box": [edge] * 3}
    rest = {"model": {"name": "spce"} | model, "system": system, "exchange": {"water": FLIGHT}}
    return {"temperature": 300.0} | rest | BRIEF


def test_a_sparse_box_gets_a_longer_coulomb_cutoff_and_the_same_energy(tmp_path, capsys):
    cases = vapour(500.0), vapour(500.0, coulomb_cutoff=20.0), vapour(40.0)
    assert [build_case(case).model.coulomb_cutoff for case in cases] == [170, 20, 9]
    assert resolve(build_case(cases[0])).protocols[0].flight.coulomb_cutoff > 100
    short, long = vapour(80.0, coulomb_cutoff=9.0), vapour(80.0)
    assert energy(tmp_path, long, capsys) == pytest.approx(
        energy(tmp_path, short, capsys), abs=0.02
    )


def test_a_sparse_run_resumes_with_the_cutoff_that_it_began_with(tmp_path):
    run_case(vapour(80.0, coulomb_cutoff=35.0), tmp_path, trials_only=True)
    run_case(vapour(80.0) | {"run": {"trials": 4}}, tmp_path, trials_only=True)
    assert np.load(tmp_path / "checkpoint.npz")["trial"] == 4


def test_a_name_stays_text_everywhere(tmp_path, capsys):
    name = 'Na+(aq)$\\x{[/b]<i>,";#²$'
    model = {"units": "lj", "cutoff": 2.5, "species": {name: {"sites": [name]}}}
    model["types"] = {name: {"mass": 1.0, "sigma": 1.0, "epsilon": 1.0}}
    system = {"counts": {name: 20}, "box": [7.0] * 3}
    case = LJ_GAS | {
        "model": model,
        "system": system,
        "exchange": {name: FLIGHT | {"beta_mu": -3.0}},
    }
    for trials in (20, 100):
        found = run_case(case | {"run": {"trials": trials, "trials_per_frame": 20}}, tmp_path)
    assert list(found.as_dict()["species"]) == [name]
    assert name in str(found) and name in capsys.readouterr().err
    with gsd.hoomd.open(tmp_path / "trajectory.gsd") as frames:
        assert frames[0].particles.types == [name]
    found.write_report(tmp_path / "report.html")
    assert "<i>," not in (tmp_path / "report.html").read_text()
    with pytest.raises(InputError, match="not start with ="):
        build_case(case | {"exchange": {"=A1": {}}})
