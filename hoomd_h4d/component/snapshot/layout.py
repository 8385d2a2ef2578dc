"""Between the method's bodies and HOOMD-blue's particles."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

import hoomd
from hoomd_h4d.component.snapshot.contents import NO_BODY, Contents, Groups
from hoomd_h4d.component.snapshot.template import Template
from hoomd_h4d.system import Body, Floats, Inertia, Ints, Mask, State
from hoomd_h4d.system.bodies import member_kinds, written_kinds
from hoomd_h4d.system.state import NEW

Vector = tuple[float, ...]
InnerGroup = tuple[str, float, tuple[int, ...]]
"""Its list in a snapshot, its `typeid` there, and its members' places in their body."""


@dataclass(frozen=True, order=True)
class Particle:
    """One particle of a kind of body, in that body's frame."""

    type: str
    charge: float = 0.0
    offset: Vector = (0.0, 0.0, 0.0)
    orientation: Vector = (1.0, 0.0, 0.0, 0.0)
    mass: float = field(default=1.0, compare=False)
    """Like `diameter`, given to a new constituent but of no effect on it."""
    diameter: float = field(default=1.0, compare=False)


@dataclass(frozen=True, order=True)
class Kind:
    """A free particle, a bead of a template, or a rigid body's centre and its constituents."""

    particles: tuple[Particle, ...]
    mass: float
    inertia: Vector = (0.0, 0.0, 0.0)
    fixed: bool = False
    inner: tuple[InnerGroup, ...] = ()
    """The bonds, angles and so on within an exchanged body, which come and go with it."""
    template: Template | None = None
    place: int = 0
    """Among the beads of `template`."""
    form: str = ""
    """Of a script's particle that reacts in place: the name of the partner that has this kind."""
    form_of: int | None = None
    """As in a `Body`."""

    @classmethod
    def beads_of(cls, template: Template) -> tuple["Kind", ...]:
        particles = (
            Particle(b.type, b.charge, mass=b.mass, diameter=b.diameter) for b in template.beads
        )
        return tuple(cls((p,), p.mass, template=template, place=k) for k, p in enumerate(particles))

    @property
    def name(self) -> str:
        return self.particles[0].type

    @property
    def label(self) -> str:
        """Like `name`, but it tells the beads of molecules from each other and from their types."""
        if self.form:
            return f"{self.name} in {self.form}"
        return self.name if self.template is None else f"{self.template.name}, bead {self.place}"


@dataclass(frozen=True, eq=False)
class Placement:
    """A state as particles."""

    contents: Contents
    centres: Ints
    """The tag of each of the state's rows."""
    sources: Ints
    """The tag that each particle had in the simulation that the state came from, or NEW."""


@dataclass(frozen=True)
class Layout:
    """The particle types of a simulation, and the kinds of body that they make."""

    types: tuple[str, ...]
    kinds: tuple[Kind, ...]
    """The beads of a template follow each other."""
    joint_types: tuple[tuple[str, tuple[str, ...]], ...] = ()
    """The types of bonds, of angles and so on, which templates refer to by name."""

    @cached_property
    def bodies(self) -> tuple[Body, ...]:
        """With each particle as a site, centres too."""
        return tuple(
            Body(
                kind.name if kind.template is None else kind.template.name,
                kind.mass,
                tuple(self.types.index(particle.type) for particle in kind.particles),
                np.array([particle.offset for particle in kind.particles]),
                np.array(kind.inertia),
                kind.fixed,
                kind.place,
                1 if kind.template is None else len(kind.template.beads),
                form_of=kind.form_of,
            )
            for kind in self.kinds
        )

    @cached_property
    def written_kinds(self) -> Ints:
        return written_kinds(self.bodies)

    @cached_property
    def reacts(self) -> Mask:
        """By kind: whether it is one of several forms."""
        return np.asarray(np.bincount(self.written_kinds)[self.written_kinds] > 1)

    @cached_property
    def templates(self) -> dict[int, Template]:
        """By the kind of their first bead."""
        firsts = ((i, k) for i, k in enumerate(self.kinds) if k.place == 0 and k.form_of is None)
        return {index: kind.template for index, kind in firsts if kind.template is not None}

    @cached_property
    def constrained(self) -> Ints:
        """The kinds of the beads that are in a distance constraint."""
        joints = ((k, j) for k, t in self.templates.items() for j in t.within("constraints"))
        held = [k + place for k, joint in joints for place in joint.places]
        return np.flatnonzero(np.isin(self.written_kinds, held))

    def member_charge(self, kind: int) -> float:
        """Of a body of this kind, or of the whole molecule that it is a bead of."""
        own = (self.kinds[index] for index in member_kinds(self.bodies, kind))
        return sum(particle.charge for one in own for particle in one.particles)

    @cached_property
    def inertia(self) -> Inertia:
        return Inertia.of(self.bodies)

    @cached_property
    def sites(self) -> frozenset[tuple[str, float]]:
        """Each type, with each charge that it has."""
        return frozenset((p.type, p.charge) for kind in self.kinds for p in kind.particles)

    @cached_property
    def charged_types(self) -> frozenset[str]:
        return frozenset(name for name, charge in self.sites if charge)

    @cached_property
    def largest_charge(self) -> float:
        return max(abs(charge) for _, charge in self.sites)

    @property
    def turns(self) -> bool:
        return bool(self.inertia.moments.any())

    def rigid(self) -> Any:
        """The `hoomd.md.constrain.Rigid` of these kinds, or None if none needs one."""
        if not (molecules := [kind for kind in self.kinds if len(kind.particles) > 1]):
            return None
        rigid = hoomd.md.constrain.Rigid()
        for kind in molecules:
            constituents = kind.particles[1:]
            rigid.body[kind.name] = {
                "constituent_types": [particle.type for particle in constituents],
                "positions": [particle.offset for particle in constituents],
                "orientations": [particle.orientation for particle in constituents],
            }
        return rigid

    def points_by_type(self, state: State) -> dict[str, Floats]:
        """Where the particles of each type are, inside the box."""
        _, typeid, position = state.sites(self.bodies)
        position = state.box.wrap(position)
        return {name: position[typeid == index] for index, name in enumerate(self.types)}

    def with_twins(self, flyer_kinds: Sequence[int]) -> tuple["Layout", dict[str, tuple[str, int]]]:
        """Add a copy of each flyer's kinds, made of types of its own.

        Also returns, for each new type, the type that it copies and the flyer that it belongs to.
        """
        twins: dict[str, tuple[str, int]] = {}
        kinds = list(self.kinds)
        for flyer, anchor in enumerate(flyer_kinds):
            for index in member_kinds(self.bodies, anchor):
                originals = self.kinds[index].particles
                twins |= {f"{p.type}@{flyer}": (p.type, flyer) for p in originals}
                particles = tuple(replace(p, type=f"{p.type}@{flyer}") for p in originals)
                kinds.append(replace(self.kinds[index], particles=particles))
        return replace(self, types=(*self.types, *twins), kinds=tuple(kinds)), twins

    def read(self, contents: Contents, centres: Ints, kind: Ints, inertia: Inertia) -> State:
        """The bodies at these tags."""
        orientation = contents.particles["orientation"][centres]
        orientation /= np.linalg.norm(orientation, axis=1, keepdims=True)
        angular = np.zeros((len(kind), 3))
        if inertia.moments.any():
            spin = spin_in_body(orientation, contents.particles["angmom"][centres])
            angular = spin * (inertia.moments[kind] > 0)
        return State(
            contents.box,
            kind,
            contents.particles["position"][centres],
            orientation,
            contents.particles["velocity"][centres] * inertia.mass[kind, None],
            angular,
            centres,
        )

    def place(self, state: State, inertia: Inertia, origin: Contents | None) -> Placement:
        """Spell `state` out as particles. Their images count from the box that `state` is in.

        With the `origin` that the state's tags refer to, old particles keep their order and their
        bonds, and new ones follow them. Molecules get the joints of their templates.
        """
        row, typeid, position = state.sites(self.bodies)
        first = np.searchsorted(row, np.arange(len(state)))
        site = np.arange(len(row)) - first[row]
        sources = np.full(len(row), NEW)  # below, argsort inverts a permutation
        if origin is not None:
            old = self._lasting(state, origin)[row]
            tags = origin.bodies()[0]
            sources[old] = tags[np.argsort(tags, kind="stable")[state.tag[row[old]]] + site[old]]
        order = np.argsort(np.where(sources == NEW, np.inf, sources), kind="stable")
        centres, sources = np.argsort(order, kind="stable")[first], sources[order]
        row, site, typeid, position = row[order], site[order], typeid[order], position[order]

        kind, vectors = state.kind[row], state.box.vectors
        image = np.rint(position @ np.linalg.inv(vectors))
        charge, mass, diameter, rigid = self._table[kind, site].T.copy()
        particles = {
            "typeid": typeid,
            "charge": charge,
            "mass": mass,
            "diameter": diameter,
            "body": np.where(rigid, centres[row], NO_BODY),
            "position": position - image @ vectors,
            "image": image.astype(np.int32),
            "orientation": state.orientation[row],  # Rigid turns the constituents' own
            "velocity": np.zeros((len(row), 3)),
            "angmom": np.zeros((len(row), 4)),
            "moment_inertia": np.zeros((len(row), 3)),
        }
        moving_mass = inertia.mass[state.kind]
        mass[centres] = np.where(moving_mass > 0, moving_mass, mass[centres])
        particles["velocity"][centres] = state.momentum * inertia.inverse_mass[state.kind, None]
        if inertia.moments.any():
            spin = np.insert(state.angular_momentum, 0, 0.0, axis=1)
            particles["angmom"][centres] = 2 * _product(state.orientation, spin)
            particles["moment_inertia"][centres] = inertia.moments[state.kind]
        contents = Contents(state.box, self.types, particles)
        if origin is not None:
            contents = _with_connections(contents, origin, sources)
        contents = self._with_joints(contents, self.written_kinds[state.kind], centres)
        return Placement(contents, centres, sources)

    def _lasting(self, state: State, origin: Contents) -> Mask:
        """The rows that are bodies of `origin`. One that took a free body's place is a new one."""
        old = state.tag != NEW
        kind, was = state.kind[old], origin.particles["typeid"][state.tag[old]]
        now = np.array([body.site_types[0] for body in self.bodies])[kind]
        is_twin = now >= len(origin.types)
        old[old] = (now == was) | is_twin | self.reacts[kind]
        return np.asarray(old)

    def _with_joints(self, contents: Contents, kind: Ints, tags: Ints) -> Contents:
        """Floppy bodies are marked in place."""
        body = contents.particles["body"]
        for first, template in self.templates.items():
            beads = tags[np.flatnonzero(kind == first)[:, None] + np.arange(len(template.beads))]
            contents = contents.with_groups(self._joints[first], beads)
            if template.floppy:
                body[beads] = body.min(initial=NO_BODY) - 1 - np.arange(len(beads))[:, None]
        return contents

    @cached_property
    def _joints(self) -> dict[int, dict[str, Groups]]:
        """Those of one molecule of each template, by list."""
        found: dict[int, dict[str, Groups]] = {first: {} for first in self.templates}
        for first, template in self.templates.items():
            for name, types in (*self.joint_types, ("constraints", ())):
                if joints := list(template.within(name)):
                    typeid = [types.index(j.type) if types else j.length for j in joints]
                    places = np.array([joint.places for joint in joints])
                    found[first][name] = Groups(list(types), np.array(typeid), places)
        return found

    @cached_property
    def _table(self) -> Floats:
        """By kind and site: the charge, the mass, the diameter, and whether the body is rigid."""
        table = np.zeros((len(self.kinds), max(len(kind.particles) for kind in self.kinds), 4))
        for rows, kind in zip(table, self.kinds, strict=True):
            size = len(kind.particles)
            rows[:size] = [(p.charge, p.mass, p.diameter, size > 1) for p in kind.particles]
            rows[0, 1] = kind.mass
        return table


def spin_in_body(orientation: Floats, angmom: Floats) -> Floats:
    """The angular momentum in the body's frame, from HOOMD-blue's quaternion of it."""
    return _product(orientation * [1, -1, -1, -1], angmom)[:, 1:] / 2


def _with_connections(contents: Contents, origin: Contents, sources: Ints) -> Contents:
    """Carry the bonds of `origin` over to the new tags, and mark its floppy bodies in place."""
    kept = sources[sources != NEW]
    new_tag = np.full(len(origin), NEW)
    new_tag[kept] = np.arange(len(kept))
    floppy = kept[origin.particles["body"][kept] < NO_BODY]
    contents.particles["body"][new_tag[floppy]] = origin.particles["body"][floppy]
    topology = {name: replace(g, tags=new_tag[g.tags]) for name, g in origin.topology.items()}
    return replace(contents, topology=topology)


def _product(a: Floats, b: Floats) -> Floats:
    """Of scalar-first quaternions, row by row."""
    (aw, ax, ay, az), (bw, bx, by, bz) = a.T, b.T
    return np.column_stack(
        [
            aw * bw - ax * bx - ay * by - az * bz,
            aw * bx + ax * bw + ay * bz - az * by,
            aw * by - ax * bz + ay * bw + az * bx,
            aw * bz + ax * by - ay * bx + az * bw,
        ]
    )
