"""A run's trajectory in MDAnalysis, with its topology."""

from os import PathLike
from pathlib import Path
from typing import Any

import gsd.fl
import numpy as np

from hoomd_h4d.analysis.results import one_run
from hoomd_h4d.analysis.trajectory import molecules
from hoomd_h4d.formats import trajectory_writer
from hoomd_h4d.formats.record import FILE_NAME, Record
from hoomd_h4d.formats.trajectory_reader import Chunks, read_frames
from hoomd_h4d.formats.universe import labelled_universe, mdanalysis
from hoomd_h4d.system import InputError, Ints


def open_universe(run: str | PathLike[str]) -> Any:
    """The trajectory of a run as an ``MDAnalysis.Universe``.

    It has names, types, residues, bonds, masses and charges, and a segment for each kind of
    molecule. Each kind has as many molecules as any frame does. Those that a frame lacks are parked
    at x = y = z = 9000, and are 0 in its ``ts.data["occupancy"]``. Where sites react, the atoms
    keep one frame's types and charges, and ``ts.data["types"]`` and ``["charges"]`` are current.

    Args:
        run: The folder of a run, or of one of its walkers.

    Example::

        universe = hoomd_h4d.open_universe("out")
        present = universe.select_atoms("prop x < 9000", updating=True)
    """
    mdanalysis()
    from hoomd_h4d.analysis.trajectory.padded_reader import PaddedReader, Padding

    folder = one_run(Path(run))
    if not (folder / FILE_NAME).is_file():
        raise InputError(f"{folder} is not the folder of a run: it has no {FILE_NAME}")
    record, path = Record.read(folder / FILE_NAME), folder / trajectory_writer.FILE_NAME
    fullest: dict[str, tuple[int, Ints]] = {}
    index = -1
    for index, frame in enumerate(read_frames(path)):
        for name, found in molecules.molecules_in(frame, record).items():
            if len(found) > (len(fullest[name][1]) if name in fullest else 0):
                fullest[name] = index, found
    if not fullest:
        raise InputError(f"{path} has no frame that holds anything")
    atoms, labelled, bonds, total = {}, list[tuple[str, list[str]]](), [], 0
    columns: dict[str, list[Any]] = {"types": [], "masses": [], "charges": [], "elements": []}
    for name in sorted(fullest, key=lambda name: (-fullest[name][1].shape[1], name)):
        example, found = fullest[name]
        [frame] = read_frames(path, example, example + 1)
        atoms[name], total = total + np.arange(found.size).reshape(found.shape), total + found.size
        highest = max((int(x.split()[1]) for _, own in labelled for x in own), default=0)
        labelled += [(name, own) for own in _labels(record, name, len(found), highest + 1)]
        bonds += atoms[name][:, _bonds(path, example, found[0])].reshape(-1, 2).tolist()
        columns["types"] += [frame.types[t] for t in frame.typeid[found.ravel()]]
        columns["charges"] += frame.charge[found.ravel()].tolist()
        columns["masses"] += molecules.masses(record, name).tolist() * len(found)
        columns["elements"] += molecules.elements(record, name) * len(found)
    universe = labelled_universe(labelled)
    for key, values in (columns | {"bonds": bonds, "ids": list(range(1, total + 1))}).items():
        universe.add_TopologyAttr(key, values)
    universe.trajectory = PaddedReader(path, Padding(record, atoms, index + 1))
    return universe


def _labels(record: Record, name: str, count: int, first: int) -> list[list[str]]:
    """By molecule. Those of a solvent are numbered on from `first`, clear of any solute's."""
    words = [label.split() for label in molecules.labels(record, name)]
    if molecules.has_labels(record, name) and (count == 1 or words[0][:2] != words[-1][:2]):
        return [molecules.labels(record, name)] * count
    return [[f"{residue} {first + n} {atom}" for residue, _, atom in words] for n in range(count)]


def _bonds(path: Path, frame: int, particles: Ints) -> Ints:
    """Those of one molecule, by the places of its sites."""
    with gsd.fl.open(str(path), "r") as file:
        pairs = Chunks(file, frame).read("bonds/group", np.zeros((0, 2))).astype(np.int64)
    return np.asarray(pairs[np.isin(pairs, particles).all(axis=1)] - particles[0])
