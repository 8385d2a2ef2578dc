"""Read topologies and coordinates with OpenMM's own readers."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from hoomd_h4d.formats import limits
from hoomd_h4d.system import Box, Floats, InputError

ANGSTROMS = 10.0
"""In a nanometre."""
_FORMATS = {
    **{".top": "GROMACS", ".prmtop": "Amber", ".parm7": "Amber", ".psf": "CHARMM"},
    **{".xml": "System", ".pdb": "PDB"},
}
_COORDINATES = {
    **{".gro": "GromacsGroFile", ".pdb": "PDBFile", ".cif": "PDBxFile", ".crd": "CharmmCrdFile"},
    **dict.fromkeys((".inpcrd", ".rst7", ".ncrst"), "AmberInpcrdFile"),
}
_USUAL_END = {"cutoff": 10.0, "tail": True}
_CHARMMS_END = {"cutoff": 12.0, "switch": 10.0, "tail": False}


@dataclass(frozen=True)
class Coordinates:
    """What a file says of its atoms, in Å."""

    positions: Floats
    box: Box | None = None
    topology: Any = None
    """OpenMM's, if the file names them."""


@dataclass(frozen=True)
class Source:
    """An OpenMM `System`, with what its file adds to it."""

    system: Any
    topology: Any = None
    ending: dict[str, Any] = field(default_factory=dict)
    """How its Lennard-Jones terms usually end. It is empty if the `System` itself tells."""


def openmm(module: str = "") -> Any:
    """OpenMM, or one of its modules."""
    try:
        return import_module("openmm" + module)
    except ImportError:
        raise InputError("topologies are read by OpenMM: pip install 'hoomd-h4d[openmm]'") from None


def read_topology(path: Path, parameters: Sequence[str], folder: Path, h_bonds: bool) -> Source:
    """`parameters` name the files of its force field, from `folder`."""
    app, kind = openmm(".app"), _FORMATS.get(path.suffix.lower())
    if kind is None:
        raise InputError(f"{path} should end in one of {', '.join(_FORMATS)}")
    if kind in ("CHARMM", "PDB") and not parameters:
        raise InputError(f"{path} holds no force field: list its files under parameters")
    if len(parameters) > {"Amber": 0, "System": 0, "GROMACS": 1}.get(kind, len(parameters)):
        what = "one folder, which has its force field" if kind == "GROMACS" else "no parameters"
        raise InputError(f"{path} takes {what}")
    beside = [str(folder / name) for name in parameters]
    options = {"constraints": app.HBonds if h_bonds else None, "rigidWater": True}
    with _reading(path):
        if kind == "System":
            system = openmm().XmlSerializer.deserialize(path.read_text(encoding="utf-8-sig"))
            if not isinstance(system, openmm().System):
                raise ValueError("it holds no System")
            return Source(system)
        if kind == "PDB":  # OpenMM finds its own force fields by name
            own = (
                b if Path(b).exists() else name for name, b in zip(parameters, beside, strict=True)
            )
            topology = app.PDBFile(str(path)).topology
            system = app.ForceField(*own).createSystem(topology, **options)
            charmm = any("charmm" in name.lower() for name in parameters)
            return Source(system, topology, _CHARMMS_END if charmm else _USUAL_END)
        if kind == "CHARMM":
            file = app.CharmmPsfFile(str(path))
            system = file.createSystem(app.CharmmParameterSet(*beside), **options)
            return Source(system, file.topology, _CHARMMS_END)
        if kind == "Amber":
            file = app.AmberPrmtopFile(str(path))
        else:
            file = app.GromacsTopFile(str(path), includeDir=next(iter(beside), None))
        return Source(file.createSystem(**options), file.topology, _USUAL_END)


def read_coordinates(path: Path) -> Coordinates:
    """From any of the files that go with a topology."""
    if (reader := _COORDINATES.get(path.suffix.lower())) is None:
        raise InputError(f"{path} should end in one of {', '.join(_COORDINATES)}")
    make = getattr(openmm(".app"), reader)
    with _reading(path):
        file = make(str(path))
        topology = getattr(file, "topology", None)
        if reader == "GromacsGroFile":
            vectors = file.getPeriodicBoxVectors()
        else:
            vectors = (
                topology.getPeriodicBoxVectors() if topology else getattr(file, "boxVectors", None)
            )
        return Coordinates(in_angstroms(file.positions), _box(vectors), topology)


def in_angstroms(positions: Any) -> Floats:
    """From OpenMM's quantities, or from plain numbers in Å."""
    unit = openmm(".unit")
    if len(positions) and unit.is_quantity(positions[0]):
        positions = [each.value_in_unit(unit.angstrom) for each in positions]
    values = np.array(positions, dtype=float)
    if values.shape != (len(values), 3) or not np.isfinite(values).all():
        raise InputError("the coordinates should be three finite numbers for each atom")
    return values


def _box(vectors: Any) -> Box | None:
    if vectors is None or not np.linalg.det(edges := in_angstroms(vectors)) > 0:
        return None
    (lx, _, _), (xy, ly, _), (xz, yz, lz) = edges.round(9).tolist()
    return Box(lx, ly, lz, xy / ly, xz / lz, yz / lz)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        if not path.is_file() and path.stat():
            raise ValueError("it is not a plain file")
        if path.stat().st_size > limits.MAX_DATA_BYTES:
            raise ValueError(f"it has over {limits.MAX_DATA_BYTES:,} bytes, which is the limit")
        yield
    except OSError as error:
        raise InputError(
            f"cannot read {error.filename or path}: {error.strerror or error}"
        ) from None
    except MemoryError:
        raise
    except Exception as error:  # its readers raise whatever a bad line leads to
        raise InputError(f"OpenMM cannot read {path}: {error!s:.400}") from None
