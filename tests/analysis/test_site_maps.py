"""Maps, sites and the Universe, where a solute tumbles with waters at known places."""

import shutil
from dataclasses import replace

import gridData
import MDAnalysis
import numpy as np
import pytest
from manual import ROOT, blocks
from scipy.spatial.transform import Rotation
from user_support import cli, run, write_case

from hoomd_h4d import InputError, analyze_runs, load_case, open_universe
from hoomd_h4d.case.start import start_state
from hoomd_h4d.formats.trajectory_writer import TrajectoryWriter
from hoomd_h4d.system import State

pytestmark = pytest.mark.filterwarnings("ignore:::MDAnalysis")

SIDE, FRAMES, BULK = 20.0, 100, 250
NAMES = ["N", "CA", "C", "N", "CA", "C", "O"]
RESIDUES = [("TYR", 10)] * 3 + [("ASN", 43)] * 4
STEPS = 1.5 * np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], *np.eye(3)])
SOLUTE = STEPS.cumsum(axis=0) + np.array([17, 3, 31])  # partly outside the box, as files have it
CENTRE = SOLUTE[[1, 4]].mean(axis=0)
ALWAYS, HALF = CENTRE + np.array([[2.0, -1.0, 0.3], [-1.5, 1.2, -1.0]])
WATER = np.array([[0, 0, 0], [1.0, 0, 0], [-0.3, 0.9, 0]])
MASSES = {"N": 14.007, "CA": 12.011, "C": 12.011, "O": 15.999, "OW": 15.999, "HW": 1.008}
CASE = {
    "temperature": 300.0,
    "model": {
        "units": "real",
        "cutoff": 6.0,
        "types": {name: {"mass": mass} for name, mass in MASSES.items()},
        "bonds": {"spring": {"k": 100.0, "r0": 1.5}},
        "species": {
            "water": {"sites": ["OW", "HW", "HW"], "positions": WATER.tolist()},
            "protein": {
                "sites": NAMES,
                "bonds": {"spring": [[i, i + 1] for i in range(6)]},
                "labels": [f"{r} {n} {a}" for (r, n), a in zip(RESIDUES, NAMES, strict=True)],
            },
        },
    },
    "system": {"file": "start.pdb", "molecules": [{"water": 1}, {"protein": 1}]},
    "md": {"equilibrate": 0, "steps": 1, "dt": 0.5},
    "exchange": {
        "water": {
            "beta_mu": -30.0,
            "flight": {"steps": 1},
            "within": {"radius": 4.0, "atoms": "name CA"},
        }
    },
    "run": {"trials": 1},
}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """A run whose trajectory has been replaced."""
    folder, rng = tmp_path_factory.mktemp("sites"), np.random.default_rng(0)
    lines = [f"CRYST1{SIDE:9.3f}{SIDE:9.3f}{SIDE:9.3f}  90.00  90.00  90.00 P 1           1"]
    for n, (x, y, z) in enumerate([*WATER, *SOLUTE], 1):
        lines.append(
            f"HETATM{n:5}  C   UNK A{n:4}    {x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00           C"
        )
    (folder / "start.pdb").write_text("\n".join([*lines, "END\n"]))
    path = write_case(folder, CASE)
    assert run(path, folder / "out") == 0
    start = start_state(case := load_case(path))
    (folder / "out/trajectory.gsd").unlink()
    writer = TrajectoryWriter(folder / "out/trajectory.gsd", case.model)
    for frame in range(FRAMES):
        arms = rng.uniform(-SIDE / 2, SIDE / 2, (BULK, 3))
        turn, place = Rotation.random(random_state=frame), rng.uniform(-30, 30, 3)
        bound = turn.apply(np.array([ALWAYS, HALF][: 1 + frame % 2]) - CENTRE)
        waters = place + np.vstack([bound, arms[np.linalg.norm(arms, axis=1) > 5]])
        solute = replace(start.select(start.kind > 0), position=place + turn.apply(SOLUTE - CENTRE))
        kinds, spin = (
            np.zeros(len(waters), int),
            Rotation.random(len(waters), random_state=FRAMES + frame),
        )
        liquid = State.at_rest(start.box, kinds, waters, spin.as_quat(scalar_first=True))
        writer.write(frame, liquid.extended(solute))
    writer.close()
    return folder / "out"


def test_the_map_and_its_sites_overlay_the_starting_coordinates(out):
    assert cli("analyze", out) == 0
    solute = MDAnalysis.Universe(out / "solute.pdb").atoms
    assert solute.positions == pytest.approx(SOLUTE, abs=1e-3) and list(solute.names) == NAMES
    sites = MDAnalysis.Universe(out / "sites-water.pdb").atoms
    assert sites.positions == pytest.approx(np.array([ALWAYS, HALF]), abs=0.03)
    assert list(sites.occupancies) == [1.0, 0.5]
    grid = gridData.Grid(str(out / "density-water.ccp4"))
    points, density = np.array(list(grid.centers())), grid.grid.ravel()
    for place, occupancy in ((ALWAYS, 1.0), (HALF, 0.5)):
        near = np.linalg.norm(points - place, axis=1) < 2.0
        assert density[near].sum() * np.prod(grid.delta) == pytest.approx(occupancy, abs=0.03)
        assert np.average(points[near], 0, density[near]) == pytest.approx(place, abs=0.1)
    shell = np.abs(np.linalg.norm(points - CENTRE, axis=1) - 6.6) < 0.4
    expected = shell.sum() * np.prod(grid.delta) * FRAMES * BULK / SIDE**3
    assert density[shell].mean() == pytest.approx(BULK / SIDE**3, rel=4 / np.sqrt(expected))


def test_without_its_coordinates_the_map_overlays_the_first_frame_and_says_so(out, tmp_path):
    data = analyze_runs(shutil.copytree(out, tmp_path / "moved")).as_dict()
    assert any("overlay the first frame" in note for note in data["notes"])
    first, second = data["sites"]["water"]
    apart = np.linalg.norm(np.subtract(first["position"], second["position"]))
    assert apart == pytest.approx(np.linalg.norm(ALWAYS - HALF), abs=0.05)
    assert first["occupancy_error"] is None  # one trial cannot have mixed


def test_the_universe_has_the_topology_and_parks_absent_molecules(out):
    universe = open_universe(out)
    protein, water = (universe.select_atoms(name) for name in ("protein", "water"))
    assert list(protein.names) == NAMES and list(protein.residues.resids) == [10, 43]
    assert protein.masses == pytest.approx([MASSES[name] for name in NAMES])
    assert len(universe.select_atoms("resid 10 43")) == len(protein)
    assert len(universe.bonds) == 6 + 2 * water.n_residues
    present, counts = universe.select_atoms("prop x < 9000", updating=True), set()
    for ts in universe.trajectory[:8]:
        assert np.flatnonzero(ts.data["occupancy"]).tolist() == present.indices.tolist()
        assert protein.bonds.values() == pytest.approx(1.5, abs=1e-3)
        assert (present & water).bonds.values().min() > 0.9
        assert (present & water).bonds.values().max() < 1.01
        bound = present.select_atoms("name OW and sphzone 4 group ca", ca=protein[[1, 4]])
        assert len(bound) == 1 + ts.data["step"] % 2
        counts.add(len(present))
    assert len(counts) > 1 and len(universe.trajectory) == FRAMES


def test_the_examples_of_the_manual_run(out, monkeypatch):
    monkeypatch.chdir(out.parent)
    names = {}
    for text in blocks(ROOT / "docs/how-to/binding-sites.md", "python"):
        if "universe" in text:
            exec(text, names)
    assert names["counts"] == [1, 2] * (FRAMES // 2)
    files = MDAnalysis.Universe("system.pdb", "system.dcd")
    assert files.trajectory[5].positions == pytest.approx(names["universe"].trajectory[5].positions)


def test_a_folder_without_a_run_is_refused(tmp_path):
    with pytest.raises(InputError, match="not the folder of a run"):
        open_universe(tmp_path)
