"""Grand-canonical molecular dynamics of dense liquids and electrolytes."""

from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from types import ModuleType

from hoomd_h4d import _moved
from hoomd_h4d.method.bias import Bias
from hoomd_h4d.method.errors import InputError, RunError
from hoomd_h4d.method.flight import Flight
from hoomd_h4d.method.within import Slab, Sphere
from hoomd_h4d.model.species import Species

__all__ = ["Bias", "Flight", "InputError", "RunError", "Slab", "Species", "Sphere"]
__version__ = version("hoomd-h4d")

_NEED_HOOMD = ("long_range", "pair", "pore", "preset", "update")


def __getattr__(name: str) -> ModuleType:
    """Import the HOOMD-blue component on first use, so that all else works without HOOMD-blue."""
    if name in _NEED_HOOMD or name in _moved.MOVED:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    """Offer the lazy names too. `help` and tab completion would stop at one that cannot load."""
    return sorted({*globals(), *(_NEED_HOOMD if find_spec("hoomd") else ())})
