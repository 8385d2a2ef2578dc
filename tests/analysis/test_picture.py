"""The picture of a frame."""

import io

import numpy as np
from user_support import BRINE, write_case

from hoomd_h4d.analysis.report.picture import MOST_SITES, picture
from hoomd_h4d.case import load_case, start_state
from hoomd_h4d.formats.trajectory_reader import Frame
from hoomd_h4d.run.identity import describe_run
from hoomd_h4d.system import Box


def frame_of(types, typeid, body):
    position = np.random.default_rng(0).uniform(-50, 50, (len(typeid), 3))
    return Frame(0, Box(100, 100, 100), types, np.array(typeid), position, 0 * position[:, 0], body)


def keys(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def test_molecules_that_share_types_are_told_apart(tmp_path):
    changes = {
        "model": {
            "units": "lj",
            "cutoff": 2.5,
            "types": {name: {"mass": 1.0} for name in "ABH"},
            "species": {
                "water": {"sites": ["A", "B"], "positions": [[0, 0, 0], [1, 0, 0]]},
                "dimer": {"sites": ["A", "A"], "positions": [[0, 0, 0], [1, 0, 0]]},
            },
        },
        "system.counts": {"water": 1},
    }
    case = load_case(write_case(tmp_path, BRINE, changes))
    record = describe_run(case, start_state(case), "builtin")
    record.case["walls"] = {"fixed": ["H"]}
    frame = frame_of(("A", "B", "H"), [0, 1, 0, 0, 2], np.array([-4, -4, -3, -3, -2]))
    figure = picture(frame, record)
    assert keys(figure) == ["host", "water", "dimer", "walls"]
    assert len(figure.axes[0].patches) == 2


def test_a_large_system_keeps_its_few_guests_and_a_small_file():
    typeid = np.arange(100_000) < 5
    figure = picture(frame_of(("W", "G"), typeid.astype(int), np.full(len(typeid), -1)), None)
    assert keys(figure) == ["W", "G"]
    assert len(figure.axes[0].collections[0].get_offsets()) == MOST_SITES + 5
    figure.savefig(buffer := io.BytesIO(), format="jpeg", dpi=180)
    assert len(buffer.getvalue()) < 150_000
