"""An MDAnalysis reader of a run's frames, which pads them to one size. It needs MDAnalysis."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from MDAnalysis.coordinates.base import ReaderBase
from MDAnalysis.lib.mdamath import triclinic_box

from hoomd_h4d.analysis.trajectory.molecules import molecules_in, whole
from hoomd_h4d.formats.record import Record
from hoomd_h4d.formats.trajectory_reader import read_frames
from hoomd_h4d.system import Ints

PARKED = 9000.0
"""Each coordinate of an absent molecule. A PDB file has room for no larger number."""


@dataclass(frozen=True)
class Padding:
    """The `atoms` (molecules, sites) of the Universe for each kind of molecule."""

    record: Record
    atoms: dict[str, Ints]
    frames: int


class PaddedReader(ReaderBase):
    """Reads one frame at a time."""

    def __init__(self, filename: str | Path, padding: Padding, **kwargs: Any) -> None:
        super().__init__(str(filename), **kwargs)
        self._kwargs["padding"] = self._padding = padding  # a copy is made from these
        self.n_atoms = sum(atoms.size for atoms in padding.atoms.values())
        self.n_frames = padding.frames
        self.ts = self._Timestep(self.n_atoms, dt=1.0)
        self._read_frame(0)

    def _read_frame(self, index: int) -> Any:
        if index >= self.n_frames:
            raise EOFError
        [frame] = read_frames(Path(self.filename), index, index + 1)
        positions, occupancy = np.full((self.n_atoms, 3), PARKED), np.zeros(self.n_atoms)
        molecules = molecules_in(frame, self._padding.record)
        charges, types = np.zeros(self.n_atoms), np.full(self.n_atoms, "", dtype=object)
        for name, atoms in self._padding.atoms.items():
            present = atoms[: len(molecules[name])]
            positions[present], occupancy[present] = whole(frame, molecules[name]), 1.0
            charges[present] = frame.charge[molecules[name]]
            types[present] = np.array(frame.types)[frame.typeid[molecules[name]]]
        self.ts.frame, self.ts.positions = index, positions
        self.ts.dimensions = triclinic_box(*frame.box.vectors)
        self.ts.data |= {"step": frame.step, "occupancy": occupancy}
        self.ts.data |= {"charges": charges, "types": types}
        return self.ts

    def _read_next_timestep(self, ts: Any = None) -> Any:
        return self._read_frame(self.ts.frame + 1)

    def _reopen(self) -> None:
        self.ts.frame = -1

    def close(self) -> None:
        """No file stays open."""
