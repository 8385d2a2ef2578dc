"""The cases that `hoomd-h4d import` drafts from a topology."""

import tomllib

import numpy as np
import openmm
import pytest
import topology_files as made
from user_support import cli

from hoomd_h4d import build_case


@pytest.mark.parametrize(
    ("write", "ending"),
    [
        (lambda folder: made.gromacs_files(folder, rule=3), {"mixing": "geometric", "switch": 9}),
        (made.amber_files, {"cutoff": 10, "switch": 9, "tail": True}),
        (made.charmm_files, {"cutoff": 12, "switch": 10, "tail": False}),
    ],
    ids=["GROMACS", "Amber", "CHARMM"],
)
def test_import_drafts_the_solvation_of_one_molecule(write, ending, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for other in ("chain.pdb", "other.gro", "other.inpcrd") * (write != made.charmm_files):
        (tmp_path / other).touch()
    assert cli("import", write(tmp_path)["topology"].name, "--solvent", "tip3p") == 0
    case = build_case(draft := tomllib.loads(capsys.readouterr().out))
    assert ending.items() <= draft["model"].items() and case.measuring and case.pressure
    assert [one.unit.name for one in case.exchanges] == ["chain"]
    width = np.cbrt(draft["system"]["counts"]["water"] / 0.0334)
    assert width > max(2.1 * case.model.cutoff, 7 + case.model.cutoff)


def test_import_gives_a_long_molecule_more_water(tmp_path, capsys):
    system, bonds = openmm.System(), openmm.HarmonicBondForce()
    for site in range(21):
        system.addParticle(14.0)
        if site:
            bonds.addBond(site - 1, site, 0.15, 2e5)
    system.addForce(bonds)
    (xml := tmp_path / "rod.xml").write_text(openmm.XmlSerializer.serialize(system))
    made.write_gro(tmp_path / "other.gro", np.outer(np.arange(21), [1.5, 0, 0]))
    assert cli("import", xml, "--solvent", "spce") == 0
    waters = tomllib.loads(capsys.readouterr().out)["system"]["counts"]["water"]
    assert np.cbrt(waters / 0.0333) == pytest.approx(30 + 10, abs=1)


def test_import_drafts_a_whole_box(tmp_path, capsys):
    brine = made.brine_files(tmp_path, ["amber14/tip3p.xml"])["topology"]
    assert cli("import", brine, "--parameters", "amber14/tip3p.xml") == 0
    case = build_case(tomllib.loads(text := capsys.readouterr().out))
    assert case.table.reservoir.humidity == 1 and "6 of water, 1 of Na, 1 of Cl" in text
    assert cli("import", made.gromacs_files(tmp_path, 2)["topology"]) == 0
    case = build_case(tomllib.loads(capsys.readouterr().out))
    assert case.exchanges[0].unit.name == "MOL" and case.model.tail and not case.model.shift


@pytest.mark.parametrize(
    ("copies", "arguments", "message"),
    [
        (1, ["chain.top"], "as in --solvent tip3p"),
        (2, ["chain.top", "--solvent", "tip3p"], "leave out --solvent"),
        (1, ["chain.top", "--solvent", "lj"], "tip3p"),
        (1, ["chain.top", "--input", "in.lammps"], "--input goes with"),
        (1, ["chain.gro", "--solvent", "tip3p"], "go with a topology"),
        (1, ["chain.prmtop"], "no such file"),
        (1, ["other.psf", "--solvent", "tip3p"], "name its files with --parameters"),
        (1, ["sub/chain.top", "--solvent", "tip3p"], "no coordinates: name one file with"),
    ],
)
def test_import_says_what_it_lacks(copies, arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    made.gromacs_files(tmp_path, copies)
    (tmp_path / "sub").mkdir()
    for name in ("other.psf", "sub/chain.top"):
        (tmp_path / name).touch()
    assert cli("import", *arguments) == 2
    assert message in capsys.readouterr().err
