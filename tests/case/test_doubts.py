"""Thin padding, sealed spaces, regions without room, and boxes that outgrow their mesh."""

import re
import tomllib
from itertools import product

import numpy as np
import pores
import pytest
from user_support import BRINE, IDEAL_SALT, ROOT, edited, run, write_case

from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.case import load_case
from hoomd_h4d.case.case import build_case
from hoomd_h4d.case.start import examined_start
from hoomd_h4d.formats.record import Record
from hoomd_h4d.method.errors import InputError
from hoomd_h4d.model import Dynamics


def warnings_of(document, changes=None, path="case.toml"):
    return examined_start(build_case(edited(document, changes or {}), path))[1]


def test_no_shipped_case_gives_a_warning():
    paths = sorted((ROOT / "hoomd_h4d/examples").glob("*.toml"))
    assert paths and [text for path in paths for text in examined_start(load_case(path))[1]] == []


def test_the_padding_in_the_warning_gives_the_two_dimensional_sum():
    ions = pores.IONS | {"accuracy": 1e-6, "pairs": {"M": {"X": {"sigma": 0.1, "epsilon": 1e-9}}}}
    document = pores.document(ions, padding=2.5)
    assert warnings_of(document) == []
    document["exchange"] = {"salt": {}}
    (warning,) = warnings_of(document)
    needed = float(re.search(r"needs a padding of (\d+\.?\d*)", warning)[1])
    assert needed == pores.pore_model(ions).walls.padding
    assert warnings_of(document, {"walls.padding": needed}) == []

    def error(padding):
        model = pores.pore_model(ions, padding=padding)
        state = pores.layered(model, [3, 6])
        engine = BuiltinEngine(model, Dynamics(kT=1.0, dt=0.005, damping=1.0), state.box)
        exact = pores.two_dimensional_sum(model.charges[state.kind], state.position)
        return abs(engine.energies(state).coulomb - model.coulomb_constant * exact)

    assert error(needed) < 1e-3 and error(2.5) > 1e-2


HOST = {
    "temperature": 1.5,
    "model": {"name": "lj", "types": {"C": {"mass": 1.0, "sigma": 1.0, "epsilon": 1.0}}},
    "system": {"file": "host.data"},
    "walls": {"sigma": 0.3, "epsilon": 0.01, "fixed": ["C"]},
    "exchange": {"solvent": {}},
}
EDGE = np.arange(8) * 0.75 - 3


def sheet(z, hole=0.0):
    return [(x, y, z) for x, y in product(EDGE, EDGE) if np.hypot(x, y) >= hole]


def cage(centre, radius=1.5, n=70):
    """Points spread evenly over a sphere."""
    z, turn = 1 - (2 * np.arange(n) + 1) / n, np.arange(n) * np.pi * (3 - 5**0.5)
    ring = np.sqrt(1 - z**2)
    return list(centre + radius * np.column_stack([ring * np.cos(turn), ring * np.sin(turn), z]))


def in_host(folder, fixed, fluid, changes=None):
    atoms = [("C", *point) for point in fixed] + [("solvent", *point) for point in fluid]
    rows = "".join(f"{i} {t} {x} {y} {z}\n" for i, (t, x, y, z) in enumerate(atoms, 1))
    box = "-3 3 xlo xhi\n-3 3 ylo yhi\n-5 5 zlo zhi"
    (folder / "host.data").write_text(f"\n{len(atoms)} atoms\n{box}\n\nAtoms # atomic\n\n{rows}")
    return warnings_of(HOST, changes, folder / "case.toml")


def cures(warning):
    return [tomllib.loads(text)["within"] for text in re.findall(r"within = \{.*?\}", warning)]


TUBE = [(x, 2 * np.cos(a), 2 * np.sin(a)) for x in EDGE for a in np.arange(18) * np.pi / 9]
SEALED = {
    "vacuum behind sheets": (sheet(-2) + sheet(2), [(0, 0, 0)]),
    "vacuum on one side": (sheet(3), [(0, 0, 0)]),
    "a cavity across two faces": (cage([3, 3, 0]), [(0, 0, 0)]),
    "fluid in a cage": (cage([3, 0, 1], 2.0, 120), [(2.9, 0, 1)]),
    "fluid in a tube": (TUBE, [(0, 0, 0)]),
}


@pytest.mark.parametrize("name", SEALED)
def test_a_sealed_space_is_found_and_the_region_in_the_warning_cures_it(tmp_path, name):
    (warning,) = in_host(tmp_path, *SEALED[name])
    assert "space that the fluid cannot reach" in warning
    (within,) = cures(warning)
    assert in_host(tmp_path, *SEALED[name], {"exchange.solvent.within": within}) == []
    if name == "vacuum behind sheets":  # no centre comes closer to a sheet than about 0.7
        assert within == pytest.approx({"z_min": -1.3, "z_max": 1.3}, abs=0.1)


@pytest.mark.parametrize(
    "fixed",
    [
        sheet(-5) + sheet(5),
        sheet(0, hole=1.0),
        [*sheet(-4.3), *sheet(-3.5), *sheet(4.3)],
        [(x, y, z) for x, y, z in TUBE if abs(x) < 2],
    ],
    ids=["on the walls", "a narrow window", "layers with no room between", "an open tube"],
)
def test_space_that_is_all_one_gives_no_warning(tmp_path, fixed):
    assert in_host(tmp_path, fixed, [(0, 0, 3)]) == []


def test_compartments_are_told_apart_whatever_they_hold(tmp_path):
    membrane, both, upper = sheet(0), [(0, 0, 2), (0, 0, -2)], {"z_min": 1.0, "z_max": 4.0}
    for fluid in ([], both):
        (warning,) = in_host(tmp_path, membrane, fluid)
        assert "2 spaces" in warning and len(cures(warning)) == 2
    changes = {"exchange.solvent.within": upper}
    assert "1 of the fluid's particles" in in_host(tmp_path, membrane, both, changes)[0]
    assert cures(in_host(tmp_path, membrane, both[1:], changes)[0])[0]["z_max"] < 0
    assert in_host(tmp_path, membrane, both, {"model.pairs.C.solvent.epsilon": 0.0}) == []


DUMBBELL = {"sites": ["solvent"] * 2, "positions": [[0, 0, 0], [0.5, 0, 0]]}


@pytest.mark.parametrize("name", ["solvent", "two"])
@pytest.mark.parametrize(
    ("within", "obstacle"),
    [
        ({"z_min": 4.95, "z_max": 5.0}, "a wall"),
        ({"radius": 0.03, "center": [1, 1, -4.97]}, "a wall"),
        ({"z_min": -0.3, "z_max": 0.3}, "the fixed atoms"),
        ({"radius": 0.4}, "the fixed atoms"),
    ],
)
def test_a_region_without_room_is_refused(tmp_path, within, obstacle, name):
    changes = {"model.species.two": DUMBBELL, "exchange": {name: {"within": within}}}
    with pytest.raises(InputError, match=f"{name}.within: the region lies inside {obstacle}"):
        in_host(tmp_path, sheet(0), [], changes)


def test_a_region_may_reach_into_a_wall_and_into_fixed_atoms(tmp_path):
    for within in ({"z_min": 4.8, "z_max": 5.0}, {"z_min": 0.0, "z_max": 1.0}):
        assert in_host(tmp_path, sheet(0), [], {"exchange.solvent.within": within}) == []


GAS = {
    "temperature": 10.0,
    "model": {"name": "lj-electrolyte", "coulomb_cutoff": 2.5, "accuracy": 1e-3},
    "system": {"counts": {"solvent": 8, "salt": 1}, "box": [5.0, 5.0, 5.0]},
    "md": {"equilibrate": 4000, "steps": 5},
    "exchange": {"solvent": {"flight": {"steps": 0}}},
    "run": {"trials": 4},
}


@pytest.mark.parametrize(("pressure", "warnings"), [(1.0, 0), (0.1, 1)])
def test_a_box_that_outgrows_its_mesh_is_reported_once(tmp_path, caplog, pressure, warnings):
    assert run(write_case(tmp_path, GAS, {"pressure": pressure}), tmp_path / "out") == 0
    assert caplog.text.count("Ewald mesh") == warnings
    assert len(Record.read(tmp_path / "out/run.toml").warnings) == warnings


def test_a_molecule_that_reaches_its_own_image_is_reported():
    rod = DUMBBELL | {"positions": [[0, 0, 0], [3, 0, 0]]}
    assert warnings_of(GAS, {"model.species.rod": rod}) == []
    (warning,) = warnings_of(GAS, {"model.species.rod": rod, "exchange": {"rod": {}}})
    assert "own periodic image" in warning and "5.5 wide" in warning


def test_opposite_charges_without_a_core_are_reported_unless_they_are_too_weak_to_bind():
    bare = {"model.pairs.cation.anion.epsilon": 0.0}
    assert "cation and anion have opposite charges" in warnings_of(GAS, bare)[0]
    assert warnings_of(GAS, bare | {"model.dielectric": 1e6}) == []


def test_a_time_step_that_would_shift_the_results_is_reported():
    assert warnings_of(BRINE, {"md.dt": 4.0}) == warnings_of(IDEAL_SALT, {"md.dt": 1.0}) == []
    assert "A safe step is 2" in warnings_of(BRINE, {"md.dt": 6.0})[0]


def test_what_nothing_would_move_is_reported():
    assert "nothing ever moves 2 of" in warnings_of(GAS, {"md.steps": 0})[0]
    flown = {"md.steps": 0, "exchange.solvent.flight.steps": 10}
    assert warnings_of(GAS, flown) == []
    assert "the volume never changes" in warnings_of(GAS, flown | {"pressure": 1.0})[0]
    filled = {"system.counts.salt": 5}
    assert warnings_of(IDEAL_SALT, filled) == []
    assert warnings_of(IDEAL_SALT, filled | {"exchange.salt.within": {"radius": 1.0}})
