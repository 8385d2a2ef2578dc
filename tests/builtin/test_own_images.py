"""A molecule that reaches its own image is refused, and one that only could is not."""

import re
from dataclasses import replace

import numpy as np
import pytest
from chains import case_of
from user_support import run, write_case

from hoomd_h4d import InputError
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.builtin.own_images import OwnImages
from hoomd_h4d.case import start_state
from hoomd_h4d.case.checks.molecule_checks import check_molecules
from hoomd_h4d.case.settings import resolve
from hoomd_h4d.moves.move import Move
from hoomd_h4d.system.bodies import Body
from hoomd_h4d.system.box import Box
from hoomd_h4d.system.errors import RunError

ALONE = {
    "temperature": 1.0,
    "model": {
        "units": "lj",
        "cutoff": 2.5,
        "types": {"B": {"mass": 1.0, "sigma": 1.0, "epsilon": 1.0}, "X": {"mass": 1.0}},
        "bonds": {"b": {"k": 300.0, "r0": 1.5}},
        "angles": {"a": {"cosines": [150.0, 150.0]}},
    },
    "system": {"counts": {"m": 0}},
    "exchange": {"m": {"flight": {"steps": 0}}},
    "run": {"trials": 100},
}


def chain(count):
    return {"sites": ["B"] * count, "bonds": {"b": [[k, k + 1] for k in range(count - 1)]}}


ROD = {"sites": ["B"] * 7, "positions": [[k, 0, 0] for k in range(7)]}
STIFF = chain(5) | {"angles": {"a": [[k, k + 1, k + 2] for k in range(3)]}}


def alone(species, box, changes=None):
    lengths = [float(length) for length in np.broadcast_to(box, 3)]
    return case_of(
        ALONE, {"model.species": {"m": species}, "system.box": lengths} | (changes or {})
    )


def check(case):
    check_molecules(case, start_state(case))


def needed_width(case):
    with pytest.raises(InputError, match="m reaches its own periodic image") as refusal:
        check(case)
    return float(re.search(r"it needs (\d+\.?\d*)", str(refusal.value))[1])


def excess_beta_mu(case):
    """By Widom's insertions into the empty box, where it should be 0."""
    settings, state, rng = resolve(case), start_state(case), np.random.default_rng(1)
    move = Move(BuiltinEngine(case.model, settings.dynamics, state.box), settings.protocols[0], 1.0)
    works = np.array([move.attempt(state, "insert", rng).beta_work for _ in range(400)])
    return -np.log(np.mean(np.exp(-works)) / state.box.volume)


@pytest.mark.parametrize("species", [ROD, STIFF], ids=["rigid", "flexible"])
def test_the_width_that_is_asked_for_gives_the_ideal_gas(species):
    width = needed_width(alone(species, 5.5))
    assert 7.5 < width <= 6 + 2.5
    check(alone(species, width))
    assert abs(excess_beta_mu(alone(species, width))) < 0.005
    assert needed_width(alone(species, [20, 20, 6.5])) <= width


def test_the_narrowest_box_that_passes_is_nearly_right():
    for width in np.arange(6.0, 9.0, 0.25):
        try:
            check(case := alone(STIFF, width))
        except InputError:
            continue
        break
    assert width < 8.5 and abs(excess_beta_mu(case)) < 0.008


def test_a_coil_may_be_longer_than_the_box():
    small = {"model.types.B.sigma": 0.3, "model.types.B.epsilon": 0.01, "model.cutoff": 0.75}
    check(case := alone(chain(15), 12.0, small))
    assert abs(excess_beta_mu(case)) < 0.005
    assert needed_width(alone(chain(7), 5.0)) < 6 * 1.5


def test_sites_that_feel_nothing_reach_nothing():
    check(alone(ROD | {"sites": [*"XXBBBXX"]}, 5.0))
    charged = {"model.types.P": {"mass": 1.0, "charge": 2.0}, "model.types.X.charge": -2.0}
    assert needed_width(alone({"sites": [*"PX"], "positions": ROD["positions"][::6]}, 6.5, charged))


def test_a_closed_molecule_is_refused_only_if_it_is_rigid():
    closed = {"system.counts.m": 1, "exchange": {}}
    check(alone(STIFF, 6.0, closed))
    assert needed_width(alone(ROD, 6.0, closed)) == 8.5


def test_a_host_may_hold_a_molecule_along_its_shortest_edge():
    model, box = alone(STIFF, 20.0).model, Box(20.0, 20.0, 7.9)
    host = replace(model, bodies=(*model.bodies, Body("X", 1.0, (1,), fixed=True)))
    units, nothing = model.species.values(), np.zeros(0, dtype=np.int64)
    OwnImages(model, units, nothing, 1.0).require_room(box)
    with pytest.raises(InputError, match="own periodic image"):
        OwnImages(host, units, nothing, 1.0).require_room(box)


def test_a_box_may_be_small_for_a_moment_but_not_for_long():
    model = alone(ROD, 9.0).model
    images = OwnImages(model, model.species.values(), np.zeros(0, dtype=np.int64), 1.0)
    wide, narrow = (start_state(alone({"sites": ["X"]}, width)) for width in (9.0, 6.5))
    for state in [wide] * 200 + [narrow]:
        images.watch([state])
    with pytest.raises(RunError, match=r"shrunk until m reaches .* 6\.5 wide, and it needs 8\.5"):
        list(map(images.watch, [[wide, narrow]] * 20))


def test_an_isobaric_run_stops_when_its_box_has_shrunk(tmp_path, capsys):
    changes = {
        "model.species": {"m": ROD, "gas": {"sites": ["X"]}},
        "system": {"counts": {"gas": 40}, "box": [9.0] * 3},
        "pressure": 0.17,
        "md": {"equilibrate": 10_000},
    }
    assert run(write_case(tmp_path, ALONE, changes), tmp_path / "out") != 0
    assert "the box has shrunk until m reaches" in capsys.readouterr().err
