"""Grand-canonical molecular dynamics of dense liquids and electrolytes."""

from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from hoomd_h4d import _installed, _pickles  # noqa: F401
from hoomd_h4d.system.errors import InputError, RunError

if TYPE_CHECKING:
    from hoomd_h4d.analysis.findings import (
        Analysis,
        IsothermAnalysis,
        analyze_concentrations,
        analyze_runs,
    )
    from hoomd_h4d.analysis.trajectory.universe import open_universe
    from hoomd_h4d.case.case import Case, build_case, load_case
    from hoomd_h4d.model.reaction import Group, Reaction
    from hoomd_h4d.model.reservoir import Reservoir
    from hoomd_h4d.model.species import Species
    from hoomd_h4d.moves.bias import Bias
    from hoomd_h4d.moves.flight import Flight
    from hoomd_h4d.moves.within import Slab, Sphere
    from hoomd_h4d.stages import equilibrate_case, find_reservoir, run_case, tune_case

__all__ = [
    "Analysis",
    "Bias",
    "Case",
    "Flight",
    "Group",
    "InputError",
    "IsothermAnalysis",
    "Reaction",
    "Reservoir",
    "RunError",
    "Slab",
    "Species",
    "Sphere",
    "analyze_concentrations",
    "analyze_runs",
    "build_case",
    "equilibrate_case",
    "find_reservoir",
    "load_case",
    "open_universe",
    "run_case",
    "tune_case",
]
__version__ = version("hoomd-h4d")

_SLOW_TO_IMPORT = {
    "analysis.findings": ("Analysis", "IsothermAnalysis", "analyze_concentrations", "analyze_runs"),
    "analysis.trajectory.universe": ("open_universe",),
    "case.case": ("Case", "build_case", "load_case"),
    "model.reaction": ("Group", "Reaction"),
    "model.reservoir": ("Reservoir",),
    "model.species": ("Species",),
    "moves.bias": ("Bias",),
    "moves.flight": ("Flight",),
    "moves.within": ("Slab", "Sphere"),
    "stages": ("equilibrate_case", "find_reservoir", "run_case", "tune_case"),
}
_NEED_HOOMD = ("long_range", "pair", "pore", "preset", "update")


def __getattr__(name: str) -> Any:
    """Import on first use, so that the package loads quickly and works without HOOMD-blue."""
    if name in _NEED_HOOMD:
        return import_module(f"{__name__}.{name}")
    for module, names in _SLOW_TO_IMPORT.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    """Offer the lazy names too. `help` and tab completion would stop at one that cannot load."""
    return sorted({*globals(), *__all__, *(_NEED_HOOMD if find_spec("hoomd") else ())})
