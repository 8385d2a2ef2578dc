"""Water vapour in a host or a pore, where it may condense."""

import numpy as np
import pytest

from hoomd_h4d import InputError, build_case
from hoomd_h4d.case import start_state
from hoomd_h4d.case.settings import resolve
from hoomd_h4d.formats.record import Record
from hoomd_h4d.stages import run_in_folder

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
