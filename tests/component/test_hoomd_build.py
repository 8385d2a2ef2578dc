"""The compiled module against the HOOMD-blue that loads it, and against its stub."""

import ast
import re
import runpy

import pytest
from hoomd_support import hoomd

from hoomd_h4d import component


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("version", "5.4.99"),
        ("floating_point_precision", (32, 64)),
        ("mpi_enabled", not hoomd.version.mpi_enabled),
        ("gpu_enabled", not hoomd.version.gpu_enabled),
    ],
)
def test_a_build_for_another_hoomd_is_refused(monkeypatch, name, other):
    runpy.run_path(component.__file__)
    monkeypatch.setitem(component.extension.built_for, name, other)
    with pytest.raises(ImportError, match="build hoomd-h4d again") as refusal:
        runpy.run_path(component.__file__)
    assert f"{name} is {getattr(hoomd.version, name)}, not {other}." in str(refusal.value)


def test_the_stub_has_the_names_of_the_module():
    with open(component.__file__.replace("__init__.py", "_hoomd_h4d.pyi")) as stub:
        nodes = ast.parse(stub.read()).body
    stated = {node.target.id for node in nodes if isinstance(node, ast.AnnAssign)}
    stated |= {node.name for node in nodes if isinstance(node, ast.ClassDef | ast.FunctionDef)}
    compiled = {re.sub("(Base|GPU)$", "", name) for name in dir(component.extension)}
    assert {name for name in stated ^ compiled if not name.startswith("_")} == set()
