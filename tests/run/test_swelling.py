"""Cases whose barostat moves z apart: layers that swell, and what is refused."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from sampling import SIGMAS
from user_support import cli, edited, run, write_case

from hoomd_h4d import InputError, build_case
from hoomd_h4d.analysis.results import analyze
from hoomd_h4d.case.case import rebuilt
from hoomd_h4d.case.reservoir import conditions_in
from hoomd_h4d.case.start import body_counts, start_state
from hoomd_h4d.ensembles.ensemble import Walk
from hoomd_h4d.formats.checkpoint import Checkpoint
from hoomd_h4d.formats.trajectory_reader import last_frame
from hoomd_h4d.moves.interface import Switch
from hoomd_h4d.moves.masses import flight_inertia
from hoomd_h4d.moves.path import insertion_path
from hoomd_h4d.run import mesh
from hoomd_h4d.run.job import Job
from hoomd_h4d.system import Box

PRESSURE, ACTIVITY, CUTOFF = 0.35, 0.2, 2 ** (1 / 6)
TILTED = Box(3.0, 3.0, 14.0, 0.0, 0.1, -0.05)
# Two sheets of nine atoms, too heavy to move but with the box, repel a gas that is otherwise ideal.
SHEETS = {
    "temperature": 1.0,
    "pressure": PRESSURE,
    "pressure_coupling": "z",
    "seed": 1,
    "model": {
        "units": "lj",
        "cutoff": CUTOFF,
        "shift": True,
        "types": {
            n: {"mass": m, "sigma": 1.0, "epsilon": 0.0} for n, m in (("S", 1e9), ("G", 1.0))
        },
        "pairs": {"S": {"G": {"sigma": 1.0, "epsilon": 1.0}}},
        "species": {"sheet": {"sites": ["S"]}, "gas": {"sites": ["G"]}},
    },
    "system": {"file": "start.xyz"},
    "md": {"dt": 0.005, "steps": 120, "every": 4, "equilibrate": 400},
    "exchange": {"gas": {"beta_mu": math.log(ACTIVITY), "flight": {"steps": 0}}},
    "run": {"trials": 16000},
}
CLAY = {
    "temperature": 298.15,
    "pressure": 1.0,
    "pressure_coupling": "semi-isotropic",
    "model": {"name": ["clayff", "jc-spce"], "cutoff": 7.0, "coulomb_cutoff": 7.0},
    "system": {"file": "start.xyz", "repeat": [6, 6, 4]},
    "exchange": {"water": {"beta_mu": -15.0}},
}


def write_xyz(folder, vectors, names, positions):
    head = f'{len(names)}\nLattice="{" ".join(map(str, np.ravel(vectors)))}"\n'
    rows = (f"{name} {x} {y} {z}\n" for name, (x, y, z) in zip(names, positions, strict=True))
    (folder / "start.xyz").write_text(head + "".join(rows))


def sheets(folder, changes=None):
    shares = np.indices((3, 3, 2)).reshape(3, -1).T / [3, 3, 2] - 0.25
    write_xyz(folder, TILTED.vectors, "S" * 18, shares @ TILTED.vectors)
    return write_case(folder, SHEETS, changes)


def thickness():
    """The volume that a sheet keeps the gas out of, over its area."""
    across, along = (np.arange(20) + 0.5) / 20, (np.arange(200) + 0.5) / 200 * CUTOFF
    x, y, z = np.meshgrid(across, across, along)
    squares = np.array([(x + 1 - i) ** 2 + (y + 1 - j) ** 2 + z**2 for i, j in np.ndindex(4, 4)])
    energy = np.where(squares < CUTOFF**2, 4 * (squares**-6 - squares**-3) + 1, 0).sum(axis=0)
    return 2 * CUTOFF * float(np.mean(-np.expm1(-energy)))


def test_sheets_swell_as_the_gas_between_them_bears_the_pressure(tmp_path, capsys):
    """The height L has the weight L^18 exp(-P A L + z A (L - 2 thickness))."""
    assert run(sheets(tmp_path), tmp_path / "out") == 0
    assert "The height of the box is" in capsys.readouterr().out
    results, exact = analyze(tmp_path / "out"), 19 / (9 * (PRESSURE - ACTIVITY))
    height, count = results.box_height, results.species["gas"].mean_n
    assert abs(height.value - exact) < SIGMAS * height.error < exact - 19 / (9 * PRESSURE)
    assert abs(count.value - 9 * ACTIVITY * (exact - 2 * thickness())) < SIGMAS * count.error
    assert abs(count.value - 9 * ACTIVITY * height.value) > 2 * 9 * ACTIVITY
    edges = last_frame(tmp_path / "out/trajectory.gsd").box.vectors
    assert edges[:, :2] == pytest.approx(TILTED.vectors[:, :2], abs=1e-5)


def test_a_short_run_says_why_it_has_no_height_and_pools_with_no_other_coupling(tmp_path, capsys):
    for name, seed in (("semi-isotropic", 2), ("z", 3)):
        changes = {"pressure_coupling": name, "run.trials": 8, "seed": seed, "md.steps": 10}
        assert run(sheets(tmp_path, changes | {"md.equilibrate": 0}), tmp_path / name) == 0
        capsys.readouterr()
        assert cli("analyze", tmp_path / name, "--json") == 0
        found = json.loads(capsys.readouterr().out)
        assert found["box_height"] is None
        assert any("no height of the box, too short" in x for x in found["details"]["gas"]["notes"])
    with pytest.raises(InputError, match="pressure_coupling"):
        analyze(tmp_path / "z", tmp_path / "semi-isotropic")


def test_the_key_needs_a_pressure_and_is_stored_only_if_given():
    case = {"temperature": 1.0, "model": {"name": "lj"}, "system": {"counts": {"solvent": 200}}}
    assert "pressure_coupling" not in build_case(case | {"pressure": 1.0}).table.document()
    with pytest.raises(InputError, match="pressure_coupling needs a pressure"):
        build_case(case | {"pressure_coupling": "z"})
    with pytest.raises(InputError, match=r"pressure_coupling.*semi-isotropic"):
        build_case(case | {"pressure": 1.0, "pressure_coupling": "semiisotropic"})


def brucite(folder, **changes):
    """Mg(OH)2 as neutrons show it, with no bonds, and its atoms sorted by their types."""
    a, c, third = 3.148, 4.779, np.array([1, 2, 0]) / 3
    vectors = np.array([[a, 0, 0], [-a / 2, a * 0.75**0.5, 0], [0, 0, c]])
    oxygen, hydrogen = third + np.outer([0.2203, 0.4195], [0, 0, 1])
    shares = np.array([0 * third, oxygen, -oxygen, hydrogen, -hydrogen])
    write_xyz(folder, vectors, ["mgh", "oh", "oh", "ho", "ho"], shares @ vectors)
    return build_case(edited(CLAY, changes), folder / "case.toml")


def test_the_charges_of_clayff_hold_brucite_together(tmp_path):
    """Catti et al., Phys. Chem. Minerals 22, 200 (1995), have a = 3.15 and c = 4.77 Å."""
    changes = {"model.types.G": {"mass": 40.0}, "model.species.gas": {"sites": ["G"]}}
    changes |= {"exchange": {"gas": {"flight": {"steps": 0}}}, "md": {"steps": 80, "every": 1}}
    changes |= {"md.equilibrate": 2000, "run": {"trials": 300, "trials_per_frame": 2}}
    start = start_state(case := brucite(tmp_path, **changes))
    assert {k: n for k, n in body_counts(case.model, start).items() if n} == {
        "mgh": 144,
        "hydroxyl": 288,
    }
    assert run(write_case(tmp_path, CLAY, changes), tmp_path / "out") == 0
    height = analyze(tmp_path / "out").box_height
    assert height.value / 4 == pytest.approx(4.77, rel=0.03) and 0 < height.error < 0.02
    end = Checkpoint.read(tmp_path / "out/checkpoint.npz").walk.states[0]
    assert end.box.edges[:2] / 6 == pytest.approx(3.15, rel=0.05) and end.box.lx != start.box.lx
    moved = end.position - start.position * end.box.lengths / start.box.lengths
    assert 0.03 < moved.std(axis=0).max() < 0.3


def test_a_flight_does_not_shake_a_lattice_apart(tmp_path):
    """With the masses of ions, the atoms of cristobalite would ring too fast for the steps."""
    corners = np.array([[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]])
    basis = np.array([[0, 0, 0], [2, 2, 2], *(1 - 2 * corners)]) / 8
    shares = (corners[:, None] / 2 + basis).reshape(-1, 3)
    changes = {"system.repeat": [2, 2, 2], "model.cutoff": 6.5, "model.coulomb_cutoff": 6.5}
    write_xyz(tmp_path, 7.2 * np.eye(3), (["st"] * 2 + ["ob"] * 4) * 4, 7.2 * shares)
    works, case = [], build_case(edited(CLAY, changes), tmp_path / "case.toml")
    for lattice in (True, False):
        changes = {f"model.species.{name}.lattice": lattice for name in ("st", "ob")}
        job = Job(rebuilt(case, edited(case.table.document(), changes)))
        flight, state = job.settings.protocols[0].flight, job.engine.advance(job.start, 200, 1)
        inertia = flight_inertia(job.engine.bodies, flight)
        start = state.thermalized(inertia, job.case.kT, np.random.default_rng(1))
        path = insertion_path(flight, 1)
        whole = dict.fromkeys(("pair_scale", "real_charge", "mesh_charge"), 1 + 0 * path.pair_scale)
        grounded = replace(path, altitude=0 * path.altitude, **whole)
        end = job.engine.fly(start, Switch(np.arange(1), grounded, inertia, flight))
        energy = [job.engine.energy(s) + s.kinetic_energy(inertia) for s in (start, end or start)]
        works.append(abs(energy[1] - energy[0]) / job.case.kT if end else math.inf)
    assert works[0] < 2 < 10 < works[1]


def test_a_clay_that_may_swell_trades_the_solvent_of_its_reservoir(tmp_path):
    brine = {"exchange": None, "reservoir": {"molality": {"NaCl": 1.0}}}
    for coupling, opened in (("z", ["NaCl", "water"]), ("semi-isotropic", ["NaCl"])):
        case = brucite(tmp_path, **brine, pressure_coupling=coupling)
        assert conditions_in(case.table)[0].species == opened
    with pytest.raises(InputError, match="For layers that swell, let their atoms move"):
        brucite(tmp_path, **{"system.fixed": ["mgh", "oh", "ho"]})


def test_the_mesh_of_a_run_grows_only_along_the_axis_that_has(tmp_path):
    case = brucite(tmp_path)
    start = start_state(case)
    swollen = Walk(0, (replace(start, box=start.box.stretched([1, 1, 1.5])),))
    mesh.suited(case, start.box, Checkpoint(swollen), swollen, (), False).write(tmp_path / "c")
    growth = mesh.box_of(Checkpoint.read(tmp_path / "c"), start.box).edges / start.box.edges
    assert growth[:2] == pytest.approx(1) and 1.5 <= growth[2] < 1.6


@pytest.mark.parametrize("listed", [False, True])
def test_a_molecule_that_is_bonded_to_its_own_image_is_refused(tmp_path, listed):
    write_xyz(tmp_path, 6 * np.eye(3), "S" * 6, np.outer(np.arange(6), [1.0, 0, 0]))
    ring = {"sites": ["S"] * 6, "bonds": {"link": [[i, (i + 1) % 6] for i in range(6)]}}
    changes = {"model.species.sheet": ring, "model.bonds": {"link": {"k": 400.0, "r0": 1.0}}}
    if listed:  # as a topology is written out
        rows = (f"    1SHE      S{i + 1:5}{i / 10:8.3f}   0.000   0.000\n" for i in range(6))
        (tmp_path / "start.gro").write_text(f"ring\n6\n{''.join(rows)} 0.6 0.6 0.6\n")
        changes["system"] = {"file": "start.gro", "molecules": [{"sheet": 1}]}
    with pytest.raises(InputError, match="molecule 1 of sheet is bonded to its own periodic image"):
        start_state(build_case(edited(SHEETS, changes), tmp_path / "case.toml"))
