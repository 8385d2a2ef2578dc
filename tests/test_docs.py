"""The examples in the README and the manual run as they are printed."""

import doctest
import re
import shlex
import tomllib

import numpy as np
import pytest
from manual import PAGES, ROOT, blocks, examples
from topology_files import files_of_the_manual

from hoomd_h4d import cli
from hoomd_h4d.case.case import build_case, load_case

HOST = """data_host
_cell_length_a 3.2 _cell_length_b 25 _cell_length_c 25
_cell_angle_alpha 90 _cell_angle_beta 90 _cell_angle_gamma 90
loop_ _atom_site_label _atom_site_fract_x _atom_site_fract_y _atom_site_fract_z _atom_site_charge
Si1 0 0 0 0.5
O1 0.5 0 0 -0.5
"""


def commands(text):
    """The arguments of each hoomd-h4d command, without what the shell would take."""
    found = re.findall(r"hoomd-h4d ([^>|#\n]*)", text.replace("\\\n", " "))
    return [shlex.split(arguments) for arguments in found]


@pytest.mark.parametrize("text", examples("toml"))
def test_a_case_or_a_part_of_one_loads(text, tmp_path):
    part = tomllib.loads(text)
    if (file := part.get("system", {}).get("file", "")).endswith(".cif"):
        host = HOST.replace("Si1", "st").replace("O1", "ob") if "clayff" in text else HOST
        (tmp_path / file).write_text(host)  # from which the library takes the types
    if "topology" in text:
        files_of_the_manual(tmp_path)
    model = part.get("model", {} if "topology" in text else {"name": "lj-electrolyte"})
    if "name" not in model:
        model = {"units": "real", "cutoff": 9.0, **model}
    rest = {"temperature": 1.0, "system": {"counts": {}, "box": [20.0] * 3}}
    case = build_case(rest | part | {"model": model}, tmp_path / "case.toml")
    assert [exchange.unit.name for exchange in case.exchanges] == list(part.get("exchange", ()))


@pytest.mark.parametrize("text", examples("sh", containing="hoomd-h4d "))
def test_a_command_line_is_understood(text):
    for arguments in commands(text):
        assert cli._parser().parse_args(arguments).command.__name__ == f"_{arguments[0]}"


@pytest.mark.parametrize("text", examples("python", containing="gsd.hoomd"))
def test_a_trajectory_is_read(text, monkeypatch):
    monkeypatch.chdir(ROOT / "tests/release/stored/script")
    exec(text, names := {})
    assert np.shape(names["whole"]) == (names["frame"].particles.N, 3)


@pytest.mark.parametrize("text", examples("python", containing="createSystem"))
def test_an_openmm_system_is_taken(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files_of_the_manual(tmp_path)
    exec(text, names := {})
    assert [len(molecule) for molecule in names["case"].model.molecules.values()] == [8]


@pytest.mark.parametrize("file", sorted(ROOT.glob("benchmarks/published/*")), ids=lambda f: f.stem)
def test_a_published_system_loads_and_has_its_row(file):
    assert (case := load_case(file)).exchanges or case.table.reservoir
    assert f"`{file.stem}`" in (ROOT / "docs/reference/validation.md").read_text()


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "pycon")], ids=lambda p: p.stem)
def test_a_conversion_gives_what_the_page_says(page):
    result = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert result.attempted > 0 and result.failed == 0
