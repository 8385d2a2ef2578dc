"""The space behind HOOMD-blue's walls, where their potential is zero but no particle belongs."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

import hoomd
from hoomd_h4d.component.forces.description import Forces, Term, class_name
from hoomd_h4d.component.forces.probe import Probe
from hoomd_h4d.system import Box, Floats, InputError, Mask

_IMPASSABLE = 25.0  # kT
_TOUCHING = 1e-3  # of the wall's cutoff
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Barrier:
    """One wall, and a type of particle that it holds back."""

    shape: type
    geometry: Mapping[str, Any]
    name: str

    def hides(self, points: Floats) -> Mask:
        """Which of these points, all inside the box, lie behind the wall."""
        arms = points - self.geometry["origin"]
        if self.shape is hoomd.wall.Plane:
            return np.asarray(arms @ self.geometry["normal"] < 0)
        if self.shape is hoomd.wall.Cylinder:
            arms = np.cross(arms, _unit(self.geometry["axis"]))
        outside = np.linalg.norm(arms, axis=1) > self.geometry["radius"]
        return np.asarray(outside == self.geometry["inside"])

    def hides_any_of(self, box: Box) -> bool:
        corners = np.array(list(product((-0.5, 0.5), repeat=3))) @ box.vectors * (1 - _ROUNDING)
        return bool(self.hides(corners).any()) or not self.geometry.get("inside", True)


def find_barriers(
    forces: Forces, flyer_types: Collection[str], points: Mapping[str, Floats], box: Box, kT: float
) -> list[Barrier]:
    """The walls that trials must not cross, given the `points` at which each type is now.

    A wall with `r_extrap` repels from behind as well, and needs none. Raises InputError for a
    wall that an exchanged type does cross, since its energy there is not what MD samples.
    """
    found = []
    for term, barrier in _acting(forces):
        if term.tables["params"][barrier.name]["r_extrap"] or not barrier.hides_any_of(box):
            continue
        if barrier.hides(points[barrier.name]).any():
            problem = f"has particles of type {barrier.name} behind its walls"
        elif _height(term, barrier.name) < _IMPASSABLE * kT:
            problem = f"is too soft to keep {barrier.name} out of the space behind its walls"
        else:
            found.append(barrier)
            continue
        if barrier.name in flyer_types:
            raise InputError(
                f"{class_name(term.cls)} {problem}, where it exerts no force. Set r_extrap above "
                "zero, so that it repels there too"
            )
    return found


def closed_directions(forces: Forces, name: str) -> Floats:
    """Unit vectors, one to a row, along which walls keep this type from going round the box."""
    closed = [np.array([0.0, 0.0, 1.0])] * forces.feels_walls(name)
    own = [barrier for _, barrier in _acting(forces) if barrier.name == name]
    normals = [_unit(b.geometry["normal"]) for b in own if b.shape is hoomd.wall.Plane]
    closed += [n for n in normals if any(np.allclose(n, -other) for other in normals)]
    for barrier in (b for b in own if b.geometry.get("inside")):
        axis = _unit(barrier.geometry["axis"]) if "axis" in barrier.geometry else np.zeros(3)
        closed += list(np.eye(3) - np.outer(axis, axis))
    return np.reshape(closed, (-1, 3))


def _acting(forces: Forces) -> Iterator[tuple[Term, Barrier]]:
    for term in (term for term in forces.terms if term.walls):
        for name, params in term.tables["params"].items():
            if params["r_cut"] > 0 and params.get("epsilon", 1.0):
                yield from ((term, Barrier(*wall, name)) for wall in term.walls or ())


def _height(term: Term, name: str) -> float:
    """The energy of a particle that touches the wall."""
    plane = hoomd.wall.Plane, {"origin": (0.0, 0.0, 0.0), "normal": (1.0, 0.0, 0.0)}
    params = term.tables["params"]
    probe = Probe(replace(term, walls=(plane,)), tuple(params), params[name]["r_cut"])
    point = np.array([[[_TOUCHING * params[name]["r_cut"], 0.0, 0.0]]])
    return float(probe.measure(point, (name,), (0.0,))[0][0])


def _unit(vector: Any) -> Floats:
    return np.asarray(np.array(vector, dtype=float) / np.linalg.norm(vector))
