"""The package's tree shows its design: imports go one way."""

import ast

import pytest
from manual import ROOT

PACKAGE = ROOT / "hoomd_h4d"
ORDER = [
    *("system", "moves", "estimators", "ensembles", "sampler"),
    *("model", "protocol", "formats", "builtin", "plan"),
    *("component", "component.forces", "component.snapshot", "component.engine"),
    *("component.updater", "case", "run", "analysis", "reservoirs"),
]
SOURCES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text())
    for path in sorted(PACKAGE.rglob("*.py"))
}


def folder_of(module):
    """The innermost listed folder that holds a module, or None at the top level."""
    return max((f for f in ORDER if f"{module}.".startswith(f"{f}.")), key=len, default=None)


def forbidden_imports(module, tree):
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            source = "hoomd_h4d.relative" if node.level else node.module
            names += [f"{source}.{alias.name}" for alias in node.names]
    own = folder_of(module)
    allowed = set(ORDER[: ORDER.index(own) + 1]) - ({"run"} if own == "analysis" else set())
    ours = [name for name in names if name.partition(".")[0] == "hoomd_h4d"]
    return [name for name in ours if folder_of(name.partition(".")[2]) not in allowed]


def test_a_folder_imports_only_those_before_it():
    found = {m: forbidden_imports(m, tree) for m, tree in SOURCES.items() if folder_of(m)}
    assert {module: names for module, names in found.items() if names} == {}


@pytest.mark.parametrize(
    ("module", "line"),
    [
        ("moves.move", "from hoomd_h4d.model import Model"),
        ("analysis.results", "def f():\n    from hoomd_h4d.run import job"),
        ("component.forces.description", "from hoomd_h4d import pair"),
        ("component.forces.description", "import hoomd_h4d.component.engine.private"),
    ],
)
def test_an_import_against_the_order_would_be_seen(module, line):
    assert len(forbidden_imports(module, ast.parse(line))) == 1


def test_every_folder_has_a_place_in_the_order():
    assert [module for module in SOURCES if "." in module and not folder_of(module)] == []


def test_every_public_function_and_class_has_a_docstring():
    missing = [
        f"{module}.{node.name}"
        for module, tree in SOURCES.items()
        for node in tree.body
        if isinstance(node, ast.ClassDef | ast.FunctionDef)
        and not node.name.startswith("_")
        and not ast.get_docstring(node)
    ]
    assert missing == []
