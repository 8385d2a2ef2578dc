"""The solute that a run's frames are superposed on, and where it was at the start."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hoomd_h4d.analysis.composition import bodies, closed_bodies, sites
from hoomd_h4d.analysis.trajectory.molecules import has_labels, masses, molecules_in, whole
from hoomd_h4d.case.assembly import kabsch
from hoomd_h4d.case.topologies.files import read_coordinates
from hoomd_h4d.formats.record import RESOLVED_FILE_NAME, Record
from hoomd_h4d.formats.toml_file import read_toml
from hoomd_h4d.formats.trajectory_reader import Frame
from hoomd_h4d.system import Box, Floats, InputError, Ints

_HEAVY = 0.2  # of the median mass of the heavier half, which leaves out hydrogens


@dataclass(frozen=True)
class Solute:
    """One molecule that is never exchanged."""

    species: str
    name: str
    """As in `Record.counts`."""
    number: int = 0
    """Among those of its kind."""

    @classmethod
    def of(cls, record: Record) -> "Solute | None":
        """The one that a sphere follows, or else the largest that has labels and no twin."""
        model = record.case["model"]
        for within in (record.within(name) for name in record.species if record.follows(name)):
            [name] = bodies(model, within["species"])
            return cls(within["species"], name, within.get("molecule", 0))
        single = (name for name, count in closed_bodies(record).items() if count == 1)
        labelled = [n for n in single if has_labels(record, n) and n not in record.species]
        name = max(labelled, key=lambda name: len(sites(model, name)), default="")
        return cls(name, name) if name else None

    def positions(self, frame: Frame, molecules: dict[str, Ints]) -> Floats:
        return np.asarray(whole(frame, molecules[self.name])[self.number])

    def in_frame(self, frame: Frame, record: Record) -> Floats:
        return self.positions(frame, molecules_in(frame, record))

    def at_start(self, record: Record, folder: Path) -> Floats | None:
        """As in the coordinates that came with a topology. None for any other start."""
        model, begin, number = record.case["model"], 0, self.number
        for name, count in (
            x for e in record.case["system"].get("molecules", ()) for x in e.items()
        ):
            size = len(sites(model, name))
            if name == self.species and 0 <= number < count:
                found = slice(begin + number * size, begin + (number + 1) * size)
            begin, number = begin + count * size, number - count * (name == self.species)
        if number >= 0:
            return None
        file = folder / read_toml(folder / RESOLVED_FILE_NAME)["system"]["file"]
        if len(points := read_coordinates(file).positions) != begin:
            raise InputError(f"{file} has {len(points)} atoms, but the run began with {begin}")
        steps = Box(*record.box).reduce(np.diff(points[found], axis=0, prepend=points[found][:1]))
        return np.asarray(points[found][0] + steps.cumsum(axis=0))

    def heavy_sites(self, record: Record) -> Ints:
        own = masses(record, self.name)
        return np.flatnonzero(own > _HEAVY * np.quantile(own, 0.75))


def superposed(points: Floats, moved: Floats, reference: Floats) -> Floats:
    """`points`, turned and shifted in the way that best puts `moved` on `reference`."""
    here, there = moved.mean(axis=0), reference.mean(axis=0)
    [rotation], _ = kabsch(moved - here, (reference - there)[None], np.ones(len(moved)))
    return np.asarray((points - here) @ rotation.T + there)
