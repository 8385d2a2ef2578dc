"""The molecules of a run's frames. A frame has only types and charges, and the record the rest."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hoomd_h4d.analysis.composition import form_types, sites
from hoomd_h4d.formats.record import Record
from hoomd_h4d.formats.structures.elements import element_weighing
from hoomd_h4d.formats.trajectory_reader import Frame
from hoomd_h4d.system import Floats, Ints


def molecules_in(frame: Frame, record: Record) -> dict[str, Ints]:
    """By the names of `record.counts`: the particles (molecules, sites) of each kind."""
    model, names = record.case["model"], list(record.counts)
    starts = np.flatnonzero(np.diff(frame.body, prepend=0))
    sizes, misfit = np.diff(starts, append=len(frame.body)), np.full(len(starts), np.inf)
    best, places = np.full(len(starts), -1), []
    may_differ = np.isin(np.array(frame.types), [*form_types(record)])[frame.typeid]
    for index, name in enumerate(names):
        own = [frame.types.index(site) for site in _types(record, name)]
        places.append(np.arange(len(own)))
        alike = np.flatnonzero(sizes == len(own))
        rows = starts[alike, None] + places[-1]
        other = frame.typeid[rows] != own
        fitting = ~(other & ~(may_differ[rows] & (len(own) > 1))).any(axis=1)
        alike, rows = alike[fitting], rows[fitting]
        charges = _species(model, name).get("charges") or _of_types(record, name, "charge")
        miss = (np.abs(frame.charge[rows] - charges) + other[fitting]).sum(axis=1)
        nearer = miss < misfit[alike]
        best[alike[nearer]], misfit[alike[nearer]] = index, miss[nearer]
    return {name: starts[best == i, None] + places[i] for i, name in enumerate(names)}


def whole(frame: Frame, molecules: Ints) -> Floats:
    """The positions (molecules, sites, 3) of whole molecules, each with its centroid in the box."""
    assert frame.image is not None
    points = frame.position[molecules] + frame.image[molecules] @ frame.box.vectors
    centres = points.mean(axis=1, keepdims=True)
    return np.asarray(points - centres + frame.box.wrap(centres))


def masses(record: Record, name: str) -> Floats:
    """By site."""
    return _of_types(record, name, "mass")


def labels(record: Record, name: str) -> list[str]:
    """Its own. Without any, it is one residue, and its sites have the names of their types."""
    own = _species(record.case["model"], name).get("labels")
    residue = "HOH" if name == "water" else name
    return own or [f"{residue} 1 {site}" for site in _types(record, name)]


def elements(record: Record, name: str) -> list[str]:
    """By site, as far as their masses tell. In reduced units there are none."""
    own = masses(record, name).tolist()
    known = {mass: element_weighing(mass) if record.kT_kj_per_mol else "" for mass in set(own)}
    return [known[mass] for mass in own]


def has_labels(record: Record, name: str) -> bool:
    """As a molecule from a topology does, unless it is rigid."""
    return "labels" in _species(record.case["model"], name)


def _species(model: Mapping[str, Any], name: str) -> dict[str, Any]:
    """A body of one site goes by the name of its type."""
    return {} if name in model["types"] else dict(model["species"][name])


def _types(record: Record, name: str) -> list[str]:
    model = record.case["model"]
    return [name] if name in model["types"] else sites(model, name)


def _of_types(record: Record, name: str, key: str) -> Floats:
    values = (record.case["model"]["types"][site].get(key, 0.0) for site in _types(record, name))
    return np.array([0.0 if value == "file" else value for value in values])
