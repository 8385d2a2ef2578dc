"""Importing this makes a clone's source folder stand aside for the installed package.

Python finds that folder first for a script that is started in the clone, but it holds no compiled
modules. The installed package is then used whole, as it would be from anywhere else.
"""

import sys
import warnings
from importlib.metadata import distribution
from pathlib import Path


def _stand_aside(source: Path, installed: Path) -> None:
    editable = not (installed / "__init__.py").exists()
    if editable or source == installed or any(source.glob("builtin/_engine_*.so")):
        return
    sys.modules[source.name].__path__[:] = [str(installed)]
    for file in sorted(source.rglob("*.py")):
        copy = installed / file.relative_to(source)
        if not copy.exists() or copy.read_bytes() != file.read_bytes():
            warnings.warn(
                f"{file} has changed since hoomd-h4d was installed, and the installed copy is "
                "used. Install it again, or use `make build`, which follows the source",
                stacklevel=1,
            )
            return


_stand_aside(Path(__file__).parent, Path(str(distribution("hoomd-h4d").locate_file("hoomd_h4d"))))
