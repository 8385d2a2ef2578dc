"""The `template` of a `Species`: a molecule in a GSD file, a frame, a snapshot or a state."""

import copy
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import gsd.hoomd
import numpy as np

import hoomd
from hoomd_h4d.component.devices import from_root
from hoomd_h4d.component.snapshot.contents import BONDED, Contents, Groups
from hoomd_h4d.component.snapshot.molecule_search import MoleculeSearch
from hoomd_h4d.component.snapshot.template import Template
from hoomd_h4d.formats.structures.gsd_frame import last_frame
from hoomd_h4d.model.species import Species
from hoomd_h4d.system import Box, InputError

_DEFAULTS = {"typeid": 0, "mass": 1.0, "charge": 0.0, "diameter": 1.0, "body": -1}


def with_templates_read(species: Species) -> Species:
    """The same species, which no longer depends on a file or on a state that may change."""
    if species.ions:
        ions = [ion if isinstance(ion, str) else with_templates_read(ion) for ion in species.ions]
        return replace(species, ions=ions)
    source = species.template
    if source is None or isinstance(source, Template):
        return species
    if isinstance(source, str | os.PathLike):
        source = last_frame(Path(source))
    elif isinstance(source, hoomd.State):
        source = source.get_snapshot()
    if isinstance(source, hoomd.Snapshot):
        template = from_root(source.communicator, lambda: _molecule_in(source, species))
    elif isinstance(source, gsd.hoomd.Frame):
        template = _molecule_in(source, species)
    else:
        raise InputError(
            f"the template of {species.name} must be the name of a GSD file, a gsd.hoomd.Frame, a "
            f"hoomd.Snapshot or a simulation's state, not {source!r}"
        )
    return replace(species, template=template, tag=None)


def _molecule_in(frame: Any, species: Species) -> Template:
    name, tag = species.name, species.tag
    try:
        contents = _contents_of(frame)
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(f"the template of {name} is not a valid frame: {error}") from None
    search = MoleculeSearch(contents)
    if tag is None and search.molecules > 1:
        raise InputError(
            f"the template of {name} holds {search.molecules} separate molecules or particles: "
            "give the tag of a particle in the one that you mean"
        )
    if (tag or 0) >= len(contents):
        raise InputError(f"the template of {name} has no particle {tag or 0}")
    template = search.holding(tag or 0, name)
    if len(template.beads) == 1:
        raise InputError(
            f"the template of {name} is not bonded. Name a single particle, or the centre of a "
            f"rigid body, by its type: sites={list(template.types)}"
        )
    position, box = np.array(template.positions), contents.box
    arms = [np.subtract(*position[list(link.places)]) for link in template.links]
    # A builder may draw the box tightly round one molecule. Nearest images then mean nothing.
    if search.molecules == 1 and not (2 * np.linalg.norm(arms, axis=-1) < box.widths.min()).all():
        particles = contents.particles
        return template.shaped(particles["position"] + particles["image"] @ box.vectors)
    return template


def _contents_of(frame: Any) -> Contents:
    """A frame that was never written leaves None for its defaults."""
    if isinstance(frame, gsd.hoomd.Frame):
        frame = copy.deepcopy(frame)
        frame.validate()
    n, types = int(frame.particles.N), tuple(frame.particles.types or ["A"])
    particles = {key: _filled(frame.particles, key, (n,), v) for key, v in _DEFAULTS.items()}
    particles |= {k: _filled(frame.particles, k, (n, 3), 0.0) for k in ("position", "image")}
    _require_below(particles["typeid"], len(types), "particle type")
    topology = {}
    for name in (*BONDED, "constraints"):
        if (groups := getattr(frame, name)).N:
            tags = np.array(groups.group, dtype=np.int64)
            _require_below(tags, n, "particle")
            if name == "constraints":
                topology[name] = Groups([], _filled(groups, "value", (groups.N,), 0.0), tags)
            else:
                typeid = _filled(groups, "typeid", (groups.N,), 0)
                _require_below(typeid, len(groups.types or ()), f"type of {name}")
                topology[name] = Groups(list(groups.types), typeid, tags)
    box = _filled(frame.configuration, "box", (6,), 0.0)
    box[:3] = np.where(box[:3] > 0, box[:3], 1e-9)
    return Contents(Box(*box.tolist()), types, particles, topology)


def _filled(part: Any, key: str, shape: tuple[int, ...], default: float) -> Any:
    given = getattr(part, key)
    values = np.array(np.broadcast_to(default if given is None else given, shape), type(default))
    if not np.isfinite(values).all():
        raise ValueError(f"its {key} is not finite")
    return values


def _require_below(indices: Any, count: int, what: str) -> None:
    if ((indices < 0) | (indices >= count)).any():
        raise ValueError(f"it refers to a {what} that it does not hold")
