"""Pores with a thin padding, with sealed spaces, and with regions that have no room."""

import re
import tomllib
from itertools import product

import numpy as np
import pores
import pytest
from user_support import edited

from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.builtin.hosts.unit_cell import UnitCell
from hoomd_h4d.case import start_state
from hoomd_h4d.case.case import build_case
from hoomd_h4d.case.checks.refusals import refuse_wrong_results
from hoomd_h4d.model import Dynamics
from hoomd_h4d.run.job import Job
from hoomd_h4d.system.errors import InputError


def refusal_of(document, changes=None, path="case.toml"):
    try:
        case = build_case(edited(document, changes or {}), path)
        refuse_wrong_results(case, start_state(case))
    except InputError as error:
        return str(error)
    return None


def test_the_padding_in_the_refusal_gives_the_two_dimensional_sum():
    ions = pores.IONS | {"accuracy": 1e-6, "pairs": {"M": {"X": {"sigma": 0.1, "epsilon": 1e-9}}}}
    document = pores.document(ions, padding=2.5)
    assert refusal_of(document) is None
    document["exchange"] = {"salt": {}}
    needed = float(re.search(r"walls.padding is 2.5.* needs (\S+)", refusal_of(document))[1])
    assert needed == pores.pore_model(ions).walls.padding
    assert refusal_of(document, {"walls.padding": needed}) is None

    def error(padding):
        model = pores.pore_model(ions, padding=padding)
        state = pores.layered(model, [3, 6])
        engine = BuiltinEngine(model, Dynamics(kT=1.0, dt=0.005, damping=1.0), state.box)
        exact = pores.two_dimensional_sum(model.charges_in(state), state.position)
        return abs(engine.energies(state).coulomb - model.coulomb_constant * exact)

    assert error(needed) < 1e-3 and error(2.5) > 1e-2


HOST = {
    "temperature": 1.5,
    "model": {"name": "lj", "types": {"C": {"mass": 1.0, "sigma": 1.0, "epsilon": 1.0}}},
    "system": {"file": "host.data"},
    "walls": {"sigma": 0.3, "epsilon": 0.01, "fixed": ["C"]},
    "exchange": {"solvent": {}},
}
WITHIN = "exchange.solvent.within"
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
    return refusal_of(HOST, changes, folder / "case.toml")


def cures(refusal):
    return [tomllib.loads(f"x = {text}")["x"] for text in re.findall(r"\{.*?\}", refusal)]


TUBE = [(x, 2 * np.cos(a), 2 * np.sin(a)) for x in EDGE for a in np.arange(18) * np.pi / 9]
SEALED = {
    "vacuum behind sheets": (sheet(-2) + sheet(2), [(0, 0, 0)]),
    "vacuum on one side": (sheet(3), [(0, 0, 0)]),
    "a cavity across two faces": (cage([3, 3, 0]), [(0, 0, 0)]),
    "fluid in a cage": (cage([3, 0, 1], 2.0, 120), [(2.9, 0, 1)]),
    "fluid in a tube": (TUBE, [(0, 0, 0)]),
}


@pytest.mark.parametrize("name", SEALED)
def test_a_sealed_space_is_refused_and_one_region_of_the_refusal_cures_it(tmp_path, name):
    refusal = in_host(tmp_path, *SEALED[name])
    assert "in one cannot reach the next" in refusal
    after = [in_host(tmp_path, *SEALED[name], {WITHIN: within}) for within in cures(refusal)]
    assert after.count(None) == 1 and all("1 of solvent start in" in text for text in after if text)
    assert in_host(tmp_path, *SEALED[name], {"exchange.solvent.block_cages": False}) is None
    if name == "vacuum behind sheets":  # no centre comes closer to a sheet than about 0.7
        within = cures(refusal)[after.index(None)]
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
def test_space_that_is_all_one_is_not_refused(tmp_path, fixed):
    assert in_host(tmp_path, fixed, [(0, 0, 3)]) is None


def test_compartments_are_told_apart_whatever_they_hold(tmp_path):
    membrane, both = sheet(0), [(0, 0, 2), (0, 0, -2)]
    for fluid in ([], both):
        refusal = in_host(tmp_path, membrane, fluid)
        assert "2 spaces" in refusal and len(cures(refusal)) == 2
    assert in_host(tmp_path, membrane, both, {WITHIN: {"z_min": -4.0, "z_max": 4.0}}) is None
    assert in_host(tmp_path, membrane, both, {"model.pairs.C.solvent.epsilon": 0.0}) is None


def test_a_window_may_let_each_site_through_but_not_the_molecule(tmp_path):
    turn = np.arange(6) * np.pi / 3
    ring = {"sites": ["solvent"] * 6, "positions": np.c_[np.cos(turn), np.sin(turn), 0 * turn]}
    changes = {"model.species.ring": ring | {"positions": ring["positions"].tolist()}}
    changes["exchange"] = {"ring": {}}
    assert "2 spaces" in in_host(tmp_path, sheet(0, hole=1.0), [], changes)
    assert in_host(tmp_path, sheet(0, hole=2.0), [], changes) is None


def test_a_packing_keeps_to_the_space_in_which_trials_land(tmp_path):
    changes = {
        "model.types.B": HOST["model"]["types"]["C"],
        "model.species.closed": {"sites": ["B"]},
        "system.counts": {"solvent": 15, "closed": 15},
        WITHIN: {"z_min": -1.0, "z_max": 1.0},
    }
    assert in_host(tmp_path, sheet(-2) + sheet(2), [], changes) is None
    job = Job(build_case(edited(HOST, changes), tmp_path / "case.toml"))
    assert np.count_nonzero(np.abs(job.start.position[-30:, 2]) > 2) > 10
    relaxed = job._relaxed_start()
    assert np.abs(relaxed.box.reduce(relaxed.position)[-30:, 2]).max() < 2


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
    refusal = in_host(tmp_path, sheet(0), [], changes)
    assert f"{name}.within: the region lies inside {obstacle}" in refusal


def test_a_region_may_reach_into_a_wall_and_into_fixed_atoms(tmp_path):
    for within in ({"z_min": 4.8, "z_max": 5.0}, {"z_min": 0.0, "z_max": 1.0}):
        assert in_host(tmp_path, sheet(0), [], {"exchange.solvent.within": within}) is None


def test_only_models_with_the_same_forces_share_a_search(tmp_path):
    assert in_host(tmp_path, sheet(0, hole=2.0), [(0, 0, 2)]) is None

    def cell(changes):
        case = build_case(edited(HOST, changes), tmp_path / "case.toml")
        return UnitCell.of(case.model, start_state(case))

    assert cell({}) is cell({"seed": 5})
    for change in ({"model.types.C.sigma": 1.1}, {"walls.sigma": 0.4}, {"model.cutoff": 2.0}):
        assert cell(change) is not cell({})
