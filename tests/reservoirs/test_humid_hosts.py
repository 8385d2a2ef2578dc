"""Water vapour in a host or a pore, where it may condense."""

import numpy as np
import pytest

from hoomd_h4d import InputError, build_case
from hoomd_h4d.case import start_state
from hoomd_h4d.case.settings import resolve
from hoomd_h4d.formats.record import Record
from hoomd_h4d.moves.region import distance_to_nearest
from hoomd_h4d.run.job import Job
from hoomd_h4d.stages import run_in_folder
from hoomd_h4d.system import State

EDGE = 20.0
BRIEF = {"md": {"equilibrate": 20}, "run": {"trials": 2}}


def scaffold(folder, **system):
    """SPC/E water among 27 fixed atoms."""
    atoms = [f"C {x} {y} {z}" for x, y, z in np.indices((3, 3, 3)).reshape(3, -1).T * EDGE / 3]
    lattice = " ".join(map(str, EDGE * np.eye(3).ravel()))
    (file := folder / "host.xyz").write_text("\n".join(["27", f'Lattice="{lattice}"', *atoms, ""]))
    model = {"name": "spce", "types": {"C": {"mass": 12.0, "sigma": 3.4, "epsilon": 0.1}}}
    system |= {"file": str(file), "fixed": ["C"]}
    return {"temperature": 298.15, "model": model, "system": system} | BRIEF


def test_a_humidity_is_refused_in_an_empty_host_until_the_case_says_what_it_wants(tmp_path):
    case = scaffold(tmp_path) | {"reservoir": {"humidity": 0.5}}
    with pytest.raises(InputError, match=r"n_range = \[0, 2\d\d\].*counts = \{ water = 0 \}"):
        run_in_folder(case, tmp_path / "unsaid")
    run_in_folder(case | scaffold(tmp_path, counts={"water": 0}), tmp_path / "branch")
    run_in_folder(case | {"exchange": {"water": {"n_range": [0, 2]}}}, tmp_path / "range")
    for name in ("branch", "range"):
        assert Record.read(tmp_path / name / "run.toml").reservoirs[0].asked["humidity"] == 0.5


def test_beside_a_gas_the_cure_is_no_range(tmp_path):
    case = scaffold(tmp_path) | {"reservoir": {"humidity": 0.5, "gas": "CO2", "pressure": 1.0}}
    with pytest.raises(InputError, match=r"starts in\. To follow one branch"):
        run_in_folder(case, tmp_path / "out")


@pytest.mark.parametrize(("table", "flies"), [({}, False), ({"n_range": [0, 200]}, True)])
def test_water_flies_in_a_host_unless_it_is_alone(tmp_path, table, flies):
    """Test particles find no room once the pores are full."""
    case = build_case(scaffold(tmp_path) | {"exchange": {"water": table}})
    [protocol] = resolve(case, start_state(case)).protocols
    assert bool(protocol.flight.steps) == bool(protocol.flight.all_pairs) == flies


def test_a_range_flies_only_where_the_guests_crowd_the_room_that_the_host_leaves(tmp_path):
    job = Job(build_case(scaffold(tmp_path) | {"exchange": {"water": {"n_range": [0, 200]}}}))
    ensemble, kind = job.ensemble(), job.case.model.species["water"].kinds[0]
    room = EDGE**3 - 27 * 4 / 3 * np.pi * (0.85 * (3.4 + 3.166) / 2) ** 3
    for share, flies in ((0.5, False), (0.7, True)):
        count = round(share * room / 3.166**3)
        guests = State.at_rest(job.start.box, np.full(count, kind), np.zeros((count, 3)))
        assert (ensemble.shortcut(job.start.extended(guests)) is None) == flies


def test_waters_find_the_binding_sites_while_a_range_grows(tmp_path):
    """Two of the atoms hold a water by 20 kT, and a random landing seldom comes near them."""
    table = {"n_range": [0, 2], "ghosts": True, "flight": {"tether": 1.4, "steps": 100}}
    case = scaffold(tmp_path) | {"exchange": {"water": table}}
    file = tmp_path / "host.xyz"
    file.write_text(file.read_text().replace("\nC ", "\nMg ", 2))
    case["model"]["types"]["Mg"] = {"mass": 24.0, "sigma": 3.4, "epsilon": 0.1}
    case["model"]["pairs"] = {"Mg": {"O": {"sigma": 1.0, "epsilon": 12.0}}}
    case["system"]["fixed"].append("Mg")
    job = Job(build_case(case))
    top, bodies = job.ensemble().begin(job.start, 4).states[-1], job.case.model.bodies
    waters, sites = (
        top.position[[bodies[kind].name == name for kind in top.kind]] for name in ("water", "Mg")
    )
    assert len(waters) == 2 and distance_to_nearest(top.box, waters, sites).max() < 1.5
