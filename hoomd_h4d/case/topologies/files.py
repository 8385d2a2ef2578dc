"""Read topologies and coordinates with OpenMM's own readers."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from hoomd_h4d.case.topologies import gromacs
from hoomd_h4d.formats import limits
from hoomd_h4d.formats.structures.columns import gro_frame
from hoomd_h4d.formats.text_file import read_text
from hoomd_h4d.system import Box, Floats, InputError, located

ANGSTROMS = 10.0
"""In a nanometre."""
FORMATS = {
    **{".top": "GROMACS", ".prmtop": "Amber", ".parm7": "Amber", ".psf": "CHARMM"},
    **{".xml": "System", ".pdb": "PDB"},
}
COORDINATES = {
    **{".gro": "our own", ".pdb": "PDBFile", ".cif": "PDBxFile", ".crd": "CharmmCrdFile"},
    **dict.fromkeys((".inpcrd", ".rst7", ".ncrst"), "AmberInpcrdFile"),
}
_NO_BOX = 1.0  # in Å: what a PDB file has in its place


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
    is_charmm: bool = False
    is_geometric: bool = False
    """Whether the file says that it mixes sigma so."""


def openmm(module: str = "") -> Any:
    """OpenMM, or one of its modules."""
    try:
        return import_module("openmm" + module)
    except ImportError:
        raise InputError("topologies are read by OpenMM: pip install 'hoomd-h4d[openmm]'") from None


def read_topology(path: Path, parameters: Sequence[str], folder: Path, h_bonds: bool) -> Source:
    """`parameters` name the files of its force field, from `folder`."""
    app, kind = openmm(".app"), FORMATS.get(path.suffix.lower())
    if kind is None:
        raise InputError(f"{path} should end in one of {', '.join(FORMATS)}")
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
        if kind == "PDB":
            topology = app.PDBFile(str(path)).topology
            force_field = app.ForceField(*beside_or_named(parameters, folder))
            charmm = any("charmm" in name.lower() for name in parameters)
            return Source(force_field.createSystem(topology, **options), topology, charmm)
        if kind == "CHARMM":
            file = app.CharmmPsfFile(str(path))
            system = file.createSystem(app.CharmmParameterSet(*beside), **options)
            return Source(system, file.topology, is_charmm=True)
        if kind == "Amber":
            file = app.AmberPrmtopFile(str(path))
            if any(map(int, file._prmtop._raw_data.get("IPOL", ()))):  # which OpenMM passes over
                raise InputError("it is polarizable, which the engines have no term for")
            return Source(file.createSystem(**options), file.topology)
        file = gromacs.parsed(app.GromacsTopFile, path, next(iter(beside), None))
        system = file.createSystem(**options | {"rigidWater": False})  # its [ settles ] say that
        return Source(system, file.topology, is_geometric=gromacs.mixes_geometrically(file))


def beside_or_named(names: Sequence[str], folder: Path) -> list[str]:
    """OpenMM and OpenFF find their own force fields by name."""
    return [str(folder / name) if (folder / name).exists() else name for name in names]


def read_coordinates(path: Path) -> Coordinates:
    """From any of the files that go with a topology."""
    if (reader := COORDINATES.get(path.suffix.lower())) is None:
        raise InputError(f"{path} should end in one of {', '.join(COORDINATES)}")
    if reader == COORDINATES[".gro"]:  # OpenMM's fails for most numbers of decimals
        text = read_text(path, limits.MAX_DATA_BYTES)
        with located(path):
            *_, positions, edges = gro_frame(text)
            return Coordinates(positions, _box(edges))
    make = getattr(openmm(".app"), reader)
    with _reading(path):
        file = make(str(path))
        topology = getattr(file, "topology", None)
        box = topology.getPeriodicBoxVectors() if topology else getattr(file, "boxVectors", None)
        return Coordinates(in_angstroms(file.positions), _box(box), topology)


def in_angstroms(positions: Any) -> Floats:
    """From OpenMM's quantities, or from plain numbers in Å."""
    try:
        if len(positions) and hasattr(positions[0], "value_in_unit"):
            unit = openmm(".unit")
            whole = positions if unit.is_quantity(positions) else unit.Quantity(list(positions))
            values = np.array(whole.value_in_unit(whole.unit), dtype=float)
            values *= whole.unit.conversion_factor_to(unit.angstrom)
        else:
            values = np.array(positions, dtype=float)
    except (TypeError, ValueError, LookupError):
        values = np.zeros(0)
    if values.shape != (len(values), 3) or not np.isfinite(values).all():
        raise InputError("the coordinates should be three finite numbers for each atom")
    return values


def _box(vectors: Any) -> Box | None:
    if vectors is None or not (edges := in_angstroms(vectors)).diagonal().min() > _NO_BOX:
        return None
    if np.triu(edges, 1).any():
        raise InputError("the box's first edge should lie along x, and its second in the xy plane")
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
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except KeyError as error:
        raise InputError(f"OpenMM cannot read {path}: it finds no {error!s:.400}") from None
    except Exception as error:  # its readers raise whatever a bad line leads to
        raise InputError(f"OpenMM cannot read {path}: {error!s:.400}") from None
