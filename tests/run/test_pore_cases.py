"""Slit pores and exchange regions, from case files."""

import tomllib

import gsd.hoomd
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from user_support import edited, outputs, run, write_case

from hoomd_h4d.case import load_case, start_state

PORE = {
    "temperature": 1.0,
    "seed": 2,
    "model": {
        "name": "lj-electrolyte",
        "coulomb_cutoff": 2.5,
        "accuracy": 1e-3,
        "types": {"C": {"mass": 1.0, "charge": -0.05, "sigma": 1.0, "epsilon": 0.5}},
        "species": {"counterion": {"sites": ["cation"]}},
    },
    "system": {"counts": {"solvent": 40, "salt": 1, "counterion": 2}, "box": [5.0, 5.0, 6.0]},
    "walls": {"sigma": 1.0, "epsilon": 1.0, "surface_charge": -0.04},
    "md": {"equilibrate": 50},
    "exchange": {"salt": {"beta_mu": -12.0, "flight": {"steps": 60}}},
    "run": {"trials": 12, "trials_per_frame": 2},
}
SHEETS = [(x + 0.5, y + 0.5, z) for z in (0.0, 6.0) for x in range(5) for y in range(4)]
WITH_ATOMS = edited(
    PORE,
    {
        "walls": {"sigma": 1.0, "epsilon": 1.0, "fixed": ["C"]},
        "system.box": None,
        "system.file": "sheets.data",
        "system.types": {"1": "C", "2": "solvent"},
    },
)


def write_sheets(folder, extra=()):
    atoms = [(1, *point) for point in SHEETS] + list(extra)
    rows = "".join(f"{i} {t} {x} {y} {z}\n" for i, (t, x, y, z) in enumerate(atoms, 1))
    box = "0 5 xlo xhi\n0 5 ylo yhi\n0 6 zlo zhi"
    text = f"sheets\n\n{len(atoms)} atoms\n2 atom types\n{box}\n\nAtoms # atomic\n\n{rows}"
    (folder / "sheets.data").write_text(text)


def frames_of(folder):
    with gsd.hoomd.open(folder / "trajectory.gsd") as file:
        return list(file)


def test_a_run_records_the_pore_and_not_the_vacuum_and_resumes(tmp_path):
    assert run(write_case(tmp_path, PORE), tmp_path / "whole") == 0
    assert run(write_case(tmp_path, PORE, {"run.trials": 5}), tmp_path / "parts") == 0
    assert run(write_case(tmp_path, PORE), tmp_path / "parts") == 0
    assert outputs(tmp_path / "parts") == outputs(tmp_path / "whole")

    volumes = np.loadtxt(tmp_path / "whole/trials.csv", delimiter=",", skiprows=1, usecols=4)
    assert set(volumes) == {150.0}
    for frame in frames_of(tmp_path / "whole"):
        assert frame.configuration.box.tolist() == [5, 5, 6, 0, 0, 0]
        assert np.abs(frame.particles.position[:, 2]).max() < 2.5
        assert frame.particles.charge.sum() == pytest.approx(2.0)
    resolved = tomllib.loads((tmp_path / "whole/resolved.toml").read_text())
    assert resolved["walls"]["padding"] >= 5.0
    depth = 3 - resolved["exchange"]["salt"]["within"]["z_max"]
    assert 2 / 15 / depth**9 - 1 / depth**3 == pytest.approx(25, rel=0.02)


def test_fixed_atoms_stay_put_while_the_fluid_is_packed_round_them(tmp_path):
    write_sheets(tmp_path)
    case, sheets = write_case(tmp_path, WITH_ATOMS), np.array(SHEETS) - [2.5, 2.5, 3.0]
    assert cdist(start_state(load_case(case)).position[40:], sheets).min() >= 0.8
    assert run(case, tmp_path / "out") == 0
    frames = frames_of(tmp_path / "out")
    for particles in (frame.particles for frame in frames):
        fixed = particles.typeid == particles.types.index("C")
        np.testing.assert_allclose(particles.position[fixed], sheets, atol=1e-4)
        assert not particles.velocity[fixed].any() and particles.velocity[~fixed].all()

    again = write_case(tmp_path, WITH_ATOMS, {"system": {"file": "out/trajectory.gsd"}})
    position = start_state(load_case(again)).position
    np.testing.assert_allclose(position, frames[-1].particles.position, atol=1e-5)


def refusal(tmp_path, capsys, case, changes):
    assert run(write_case(tmp_path, case, changes), tmp_path / "out") == 2
    assert not (tmp_path / "out").exists()
    return capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pressure": 1.0}, "cannot go with a pressure"),
        ({"model.tail": True}, "assumes a uniform fluid"),
        ({"system.box": None}, "needs system.box"),
        ({"walls.sigmma": 1.0}, "did you mean 'sigma'"),
        ({"walls.types.cation.epsilom": 1.0}, "did you mean 'epsilon'"),
        ({"walls.types.catoin.sigma": 1.0}, "did you mean 'cation'"),
        ({"walls.types.anion.epsilon": 0.0}, "anion would pass through the walls"),
        ({"walls": {"types": {"anion": {"epsilon": 1.0}}}}, "give both sigma and epsilon"),
        ({"walls.surface_charge": -0.05}, "or set walls.surface_charge = -0.04"),
        ({"walls.surface_charge": [1.0]}, "walls.surface_charge should have at least 2"),
        ({"model": {"name": "lj"}, "system.counts": {}}, "the model has no charges"),
        ({"walls.padding": 1.0}, "at least 2.5"),
        ({"walls.sigma": 6.0}, "too narrow"),
        ({"walls.fixed": ["C"]}, "needs a system.file"),
        ({"exchange.salt.within": {"z_min": 0.0, "z_max": 4.0}}, "beyond the walls at z = ±3"),
        ({"exchange.salt.within": {"z_min": 1.0, "z_max": 1.0}}, "z_min below z_max"),
        ({"exchange.salt.within": {"z_min": 1.0, "radius": 1.0}}, "z_min and z_max for a slab"),
        ({"exchange.salt.within": {"radius": 0.0}}, "within.radius should be greater"),
        ({"exchange.salt.within": {"radius": 2.6}}, "wider than the box"),
        ({"exchange.salt.within": {"radius": 1.0, "center": [0, 0, 4]}}, "outside the pore"),
        ({"exchange.salt.within": {"radius": 1.0, "centre": [0, 0, 0]}}, "did you mean 'center'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_impossible_pore_or_region_is_refused(tmp_path, capsys, changes, message):
    assert message in refusal(tmp_path, capsys, PORE, changes)


@pytest.mark.parametrize(
    ("extra", "changes", "message"),
    [
        ([(2, 2, 2, 0.0)], {"system.counts": None}, "type solvent is not between the walls"),
        ([(2, 2, 2, 3)], {}, "may hold only the types of system.fixed or walls.fixed"),
        ([(1, 5.5, 0.5, 0)], {}, "overlap"),
        ([], {"walls.fixed": ["C", "cation"]}, "cation is part of a species"),
        ([], {"walls.fixed": ["C", "N"], "model.types.N.mass": 1.0}, "no atom of N"),
        ([], {"walls.types.C.sigma": 1.0}, "a fixed atom feels no wall"),
        ([], {"system.counts.counterion": 1}, "net charge of -1"),
        ([], {"model.pairs.C.solvent.sigma": 5.0}, "leave no room"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_impossible_wall_atoms_are_refused(tmp_path, capsys, extra, changes, message):
    write_sheets(tmp_path, extra)
    assert message in refusal(tmp_path, capsys, WITH_ATOMS, changes)
