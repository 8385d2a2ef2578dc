"""Read a configuration file of either format."""

from pathlib import Path

from hoomd_h4d.formats.atoms import Atoms
from hoomd_h4d.formats.gsd_frame import is_gsd, read_gsd
from hoomd_h4d.formats.lammps_data import read_lammps_data


def read_atoms(path: Path) -> Atoms:
    """Read GSD or LAMMPS data, whichever the file holds."""
    return read_gsd(path) if is_gsd(path) else read_lammps_data(path)
