"""Files that hold a pair potential."""

import pytest

from hoomd_h4d import InputError
from hoomd_h4d.formats.pair_table import read_columns

ROWS = {"r": [0.5, 1.0, 1.5], "U": [20.0, -1.0, 0.0], "F": [90.0, 0.5, -0.25]}
LAMMPS = """# DATE: 2020-01-01 UNITS: lj
A_A
N 2 R 1.0 2.0

1 1.0 3 3
2 2.0 0 3

A_B
N 3 R 0.5 1.5

1 0.5 20 90
2 1.0 -1 0.5
3 1.5 0 -0.25
"""


def read(tmp_path, text, section=None):
    (tmp_path / "table").write_text(text)
    return read_columns(tmp_path / "table", section)


@pytest.mark.parametrize(
    "text",
    [
        "# r U F\n0 inf nan\n0.5 2e1 90\n\n1.0\t-1\t0.5  # the well\n1.5 0 -0.25",
        'Morse, 1 bar\n"r","U","F"\r\n0.5,20,90\r\n1,-1,0.5\r\n1.5,0,-0.25\r\n,,\r\n',
        "r;U;F\n0,5;20;90\n1;-1;0,5\n1,5;0;-0,25\n",
        "r\tU\tF\n0,5\t20\t90\n1\t-1\t0,5\n1,5\t0\t-0,25\n",
        '@ title "pair"\n0.5 20 90 o\n1 -1 0.5 i\n1.5 0 -0.25 i\n',
        LAMMPS[LAMMPS.index("A_B") :],
    ],
)
def test_columns_are_read_as_people_have_them(tmp_path, text):
    assert read(tmp_path, text) == ROWS


def test_one_of_several_tables_is_named(tmp_path):
    assert read(tmp_path, LAMMPS, "A_B") == ROWS
    with pytest.raises(InputError, match="section"):
        read(tmp_path, LAMMPS, "B_B")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LAMMPS, "begins with 'A_B'"),
        ("r U\n", "no row of numbers"),
        ("0.5\n1.0\n", "1 column"),
        ("0.5 1 2 3\n1.0 1 2 3\n", "4 column"),
        ("0.5 1\n1.0 2 3\n", "line 2 has 3 numbers"),
        ("0.5 1\n1.0 2\n1.5 n/a\n", "line 3 is not a row"),
        ("r U F\nn/a 9 9\n1.0 2 3\n1.5 0 0\n", "line 2 is not a row"),
        ("0.5 1\n1.0 nan\n1.5 0\n", "nan at r = 1"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
