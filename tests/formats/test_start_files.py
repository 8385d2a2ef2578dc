"""Starts from LAMMPS data and GSD."""

import gzip
from contextlib import suppress
from pathlib import Path

import gsd.hoomd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from user_support import BRINE, edited, preset_model, write_case

from hoomd_h4d.case import load_case, start_state
from hoomd_h4d.case.assembly import assemble
from hoomd_h4d.case.case import build_case
from hoomd_h4d.formats.structures.lammps_data import parse_lammps_data
from hoomd_h4d.formats.trajectory_writer import TrajectoryWriter
from hoomd_h4d.system.box import Box
from hoomd_h4d.system.errors import InputError

TYPES = {"1": "O", "2": "H", "3": "Na", "4": "Cl"}
# The first water lies across the boundary at x = 20.
ATOMS = [
    "1 1 1 -0.8476 19.9 3 3",
    "2 1 2 0.4238 0.71649 3.577359 3",
    "3 1 2 0.4238 19.08351 3.577359 3",
    "4 2 1 -0.8476 8 8 8",
    "5 2 2 0.4238 8 8.577359 8.81649",
    "6 2 2 0.4238 8 8.577359 7.18351",
    "7 0 3 1 12 2 15",
    "8 0 4 -1 4 14 11",
]
BONDS = "Bonds\n\n1 1 1 2\n2 1 1 3\n3 1 4 5\n4 1 4 6\n"
SITES = np.array([line.split()[4:] for line in ATOMS], dtype=float) - 10


def data(atoms=ATOMS, title="Atoms # full", bonds=BONDS, header="", sections=""):
    box = "".join(f"0 20 {axis}lo {axis}hi\n" for axis in "xyz")
    counts = f"{len(atoms)} atoms\n6 atom types\n{4 if bonds else 0} bonds\n"
    lines = "\n".join(atoms)
    return f"A title\n\n{counts}\n{box}{header}\n{sections}\n{title}\n\n{lines}\n\n{bonds}"


def columns(*kept):
    return [" ".join(line.split()[i] for i in (*kept, 4, 5, 6)) for line in ATOMS]


def relabelled(column, names):
    rows = [line.split() for line in ATOMS]
    return [" ".join([*r[:column], names(r[column]), *r[column + 1 :]]) for r in rows]


def start(folder: Path, text: str | bytes, changes: dict | None = None):
    (folder / "start.data").write_bytes(text if isinstance(text, bytes) else text.encode())
    system = {"file": "start.data", "types": TYPES}
    case = load_case(write_case(folder, BRINE, {"system": system} | (changes or {})))
    return case.model, start_state(case)


LABELS = "Atom Type Labels\n\n" + "".join(f"{n} {name}\n" for n, name in TYPES.items())
EXTRAS = "Masses\n\n1 15.9994 # O\n2 1.008 # H\n\nPair Coeffs # lj/cut\n\n1 0.1554 3.169\n"
VELOCITIES = "\nVelocities\n\n" + "".join(f"{i + 1} 0 0 0\n" for i in range(8))
VARIANTS = {
    "plain": data(),
    "crlf and tabs": data().replace("\n", "\r\n").replace(" ", "\t"),
    "utf-16": data().encode("utf-16"),
    "latin-1": data(title="Atoms # full, in Ångström").encode("latin-1"),
    "blank lines": data().replace("\n", "\n \n"),
    "no title line": data().removeprefix("A title\n\n"),
    "gzip": gzip.compress(data().encode(), mtime=0),
    "captions": data().replace("full\n\n", "full\nid mol type q x y z (8 atoms)\n"),
    "odd titles": data(sections="BondBond13 Coeffs\n\n1 0 1 1\n\nUrey-Bradley Coeffs\n\n1 0 1\n"),
    "unsorted": data(ATOMS[::-1]),
    "image flags": data([line + " 1 0 -2" for line in ATOMS]),
    "unwrapped": data().replace("0.71649", "4.071649D+01"),
    "extra sections": data(header="2 extra bond per atom\n", sections=EXTRAS) + VELOCITIES,
    "vmd": data([line + " # X WAT" for line in relabelled(3, lambda _: "0.000000")], "  Atoms"),
    "moltemplate": data(relabelled(1, lambda m: m.replace("0", "3")), "Atoms", header="# note\n"),
    "type labels": data(relabelled(2, TYPES.get), sections=LABELS),
    "molecule ids only": data(bonds=""),
    "one molecule id for all": data(relabelled(1, lambda _: "1"), bonds=""),
    "molecular": data(columns(0, 1, 2), "Atoms"),
    "charge": data(columns(0, 2, 3), "Atoms", bonds=""),
    "atomic": data(columns(0, 2), "Atoms", bonds=""),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_every_way_of_writing_a_data_file_gives_the_same_atoms(tmp_path, caplog, name):
    model, state = start(tmp_path, VARIANTS[name])
    _, types, sites = state.sites(model.bodies)
    assert types.tolist() == [0, 1, 1, 0, 1, 1, 2, 3]
    assert state.box.reduce(sites - SITES) == pytest.approx(0, abs=1e-5)
    assert not caplog.text


def test_a_tilted_box_keeps_its_edges_and_its_corner(tmp_path):
    model, state = start(tmp_path, data(header="2 -4 6 xy xz yz\n"))
    assert state.box.vectors == pytest.approx(np.array([[20, 0, 0], [2, 20, 0], [-4, 6, 20]]))
    shift = state.sites(model.bodies)[2] - (SITES + 10 - [9, 13, 10])
    assert state.box.reduce(shift) == pytest.approx(0, abs=1e-5)


def test_a_massless_site_need_not_be_in_the_file(tmp_path, caplog):
    positions = [[0, 0, 0], [0.81649, 0.577359, 0], [-0.81649, 0.577359, 0], [0, 0.15, 0]]
    four_sites = {
        "model.types.O.charge": 0.0,
        "model.types.M": {"mass": 0.0, "charge": -0.8476},
        "model.species.water": {"sites": ["O", "H", "H", "M"], "positions": positions},
    }
    model, state = start(tmp_path, data(), four_sites)
    assert state.sites(model.bodies)[2][7] == pytest.approx([-2, -1.85, -2], abs=1e-5)
    assert not caplog.text


def test_like_atoms_may_come_in_any_order(tmp_path):
    lopsided = {"model.species.water.positions": [[0, 0, 0], [2, 0, 0], [0, 1, 0]]}
    model, state = start(
        tmp_path, data(["1 1 5 5 5", "2 2 5 5 6", "3 2 5 7 5"], "Atoms", ""), lopsided
    )
    expected = np.array([[5, 5, 5], [5, 7, 5], [5, 5, 6]]) - 10
    assert state.sites(model.bodies)[2] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (data()[:-40], "is the file truncated"),
        (data() + VELOCITIES[:-16], "Velocities has 6 lines"),
        (data().replace("12 2 15", "12 nan 15"), "line 20: 'nan' is not a finite number"),
        (data().replace("12 2 15", "12 2"), "line 20: 6 columns"),
        (data().replace("8 0 4", "7 0 4"), "atom id 7 appears twice"),
        (data().replace("8 0 4", "8 0 5"), "atom 8 (line 21) has type 5, which system.types"),
        (data().replace("12 2 15", "4 14 11.2"), "overlap"),
        (data().replace("8 8.577359 8.81649", "8 8.6 9.5"), "does not have the shape of water"),
        (data().replace("4 1 4 6", "4 1 4 7"), "(O H Na) that is no species"),
        (data().replace("4 1 4 6", "4 1 4 60"), "a bond needs"),
        (data().replace("0 20 ylo", "20 0 ylo"), "yhi must be above ylo"),
        (data().replace("0 20 ylo", "0 11 ylo"), "more than half the box"),
        (data().replace("8 atoms", "8000000000 atoms"), "which is the limit"),
        (data().replace("3 1 12", "3 2 12"), "charges add up to +1"),
        (data(ATOMS[:-1]), "net charge of +1"),
        (data(relabelled(2, lambda t: {"3": "4", "4": "3"}.get(t, t))), "opposite sign"),
        (data(["1 1 1 0 0 0"], "Atoms", ""), "the atom style is unclear"),
        (data(title="Atoms # sphere"), "atom style sphere is none of"),
        (data(title="Atoms # spin"), "atom style spin is none of"),
        (data(title="Atoms # novel"), "atom style novel is none of"),
        ("3\nan xyz file\nO 0 0 0\n", "truncated"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_a_bad_data_file_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError) as refusal:
        start(tmp_path, text)
    assert message in str(refusal.value) and "start.data" in str(refusal.value)


FUZZED = data(sections=LABELS + EXTRAS, header="1 2 3 xy xz yz\n").replace("\n", " \n ").split(" ")
WORDS = ["", "\n", "#", "0", "-1", "2", "9", "1e11", "inf", "²", "O", "atoms", "Atoms", "Bonds"]


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.dictionaries(st.integers(0, len(FUZZED) - 1), st.sampled_from(WORDS), max_size=3))
def test_a_garbled_data_file_gives_a_finite_state_or_a_message(changes):
    text = " ".join(changes.get(index, word) for index, word in enumerate(FUZZED))
    with suppress(InputError):
        state = assemble(parse_lammps_data(text), preset_model("spce-nacl"), TYPES)
        assert np.isfinite(state.position).all() and np.isfinite(state.orientation).all()


def from_gsd(path: Path):
    return start_state(build_case(edited(BRINE, {"system": {"file": path.name}}), path))


@pytest.mark.parametrize("box", [Box(14, 15, 16), Box(14, 15, 16, 0.2, -0.1, 0.3)])
def test_a_run_can_start_from_the_last_frame_of_another(tmp_path, box):
    case = build_case(BRINE, Path())
    packed = start_state(case)
    state = packed.at_rest(box, packed.kind, packed.position + 30, packed.orientation)
    writer = TrajectoryWriter(tmp_path / "old.gsd", case.model)
    writer.write(0, state.without(np.array([0])))
    writer.write(1, state)
    writer.close()
    read = from_gsd(tmp_path / "old.gsd")
    assert read.kind.tolist() == state.kind.tolist()
    shift = read.sites(case.model.bodies)[2] - state.sites(case.model.bodies)[2]
    assert box.reduce(shift) == pytest.approx(0, abs=1e-4)


def test_the_central_particles_of_hoomds_rigid_bodies_are_left_out(tmp_path):
    model = preset_model("spce-nacl")
    arms = Rotation.from_rotvec([1, 2, 3]).apply(model.bodies[0].offsets)
    centres = np.array([[1.0, 2, 3], [-4, 0, 2]])
    frame = gsd.hoomd.Frame()
    frame.configuration.box = [20, 20, 20, 0, 0, 0]
    frame.particles.N, frame.particles.types = 8, ["H", "water", "O"]
    frame.particles.typeid = [1, 1, 2, 0, 0, 2, 0, 0]
    frame.particles.body = [0, 1, 0, 0, 0, 1, 1, 1]
    frame.particles.position = np.vstack([centres, centres[0] + arms, centres[1] + arms])
    with gsd.hoomd.open(tmp_path / "rigid.gsd", "w") as file:
        file.append(frame)
    assert from_gsd(tmp_path / "rigid.gsd").position == pytest.approx(centres, abs=1e-5)

    (tmp_path / "cut.gsd").write_bytes((tmp_path / "rigid.gsd").read_bytes()[:300])
    with pytest.raises(InputError, match=r"cut\.gsd is not a readable GSD file"):
        from_gsd(tmp_path / "cut.gsd")
