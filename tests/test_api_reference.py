"""Every public class has an example, each example runs, and HOOMD-blue has what is linked to."""

import inspect
import pkgutil
import re
import textwrap

import pytest
from manual import API, ROOT
from user_support import LJ_GAS, edited

import hoomd_h4d

MODULES = ("long_range", "pair", "pore", "preset", "update")


def hoomd_support(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tests/component")
    return pytest.importorskip("hoomd_support", reason="HOOMD-blue is absent")


def example_of(thing):
    found = re.search(r"^Example::\n((?:\n|    .*\n)+)", inspect.getdoc(thing) + "\n", re.M)
    return found and textwrap.dedent(found[1])


def make_runs(example):
    """The folders that the examples of an analysis name."""
    if "analyze_runs" in example or "open_universe" in example:
        hoomd_h4d.run_case(LJ_GAS, "out", trials_only=True)
    for name, pairs in (("dilute", 1), ("strong", 4)) if "concentrations" in example else ():
        changes = {
            "pressure": 1.0,
            "model.name": "lj-electrolyte",
            "system": {"counts": {"solvent": 60, "salt": pairs}, "box": [8.0] * 3},
            "md.equilibrate": 100,
            "exchange": {"salt": {"flight": {"steps": 5}}},
        }
        hoomd_h4d.run_case(edited(LJ_GAS, changes), name, trials_only=True)


@pytest.mark.parametrize("name", API)
def test_an_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"hoomd_h4d": hoomd_h4d}
    if name.split(".")[1] in MODULES:
        support = hoomd_support(monkeypatch)
        simulation = support.electrolyte(support.hoomd.device.CPU())
        if ".pore." in name:
            simulation.state.set_box(support.hoomd.Box(5.5, 5.5, 24))
        names |= {"hoomd": support.hoomd, "simulation": simulation}
    thing = pkgutil.resolve_name(name)
    if not (example := example_of(thing)):
        assert not inspect.isclass(thing) or issubclass(thing, Exception)
        return
    make_runs(example)
    exec(example, names)
    if "simulation" in names and (operations := names["simulation"].operations).integrator:
        names["simulation"].run(1)
        assert all(abs(force.energy) < 1e6 for force in operations.integrator.forces)
        names |= dict(enumerate(operations.integrator.forces))
    if inspect.isclass(thing) and thing is not hoomd_h4d.Species:
        assert any(isinstance(value, thing) for value in names.values())


def test_the_reference_has_all_that_the_modules_export(monkeypatch):
    hoomd_support(monkeypatch)
    exported = {f"hoomd_h4d.{m}.{name}" for m in MODULES for name in getattr(hoomd_h4d, m).__all__}
    assert exported <= set(API)


def test_hoomd_has_every_name_that_the_reference_links_to(monkeypatch):
    hoomd_support(monkeypatch)
    texts = [inspect.getdoc(pkgutil.resolve_name(name)) for name in API]
    linked = set(re.findall(r"(?<!`)`(hoomd\.[\w.]+)`", " ".join(texts)))
    assert "hoomd.md.pair.LJ" in linked
    for name in linked:
        assert pkgutil.resolve_name(name).__name__.endswith(name.rpartition(".")[2])
