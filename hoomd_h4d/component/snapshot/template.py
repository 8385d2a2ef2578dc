"""A flexible molecule as HOOMD-blue holds it: its particles, and the groups that join them."""

import json
from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from hoomd_h4d.component.snapshot.contents import BONDED, NO_BODY, Contents
from hoomd_h4d.model.graphs import Graph, vertex_map
from hoomd_h4d.model.molecule import Molecule
from hoomd_h4d.model.tabulated import Topology
from hoomd_h4d.system import Floats, Ints

NO_LINKS = {"urey_bradley": "Urey-Bradley: ", "pairs": "scaled pair: "}
"""How the type of a bond begins if it joins nothing, by its table in a `Topology`."""
_NO_LINK = tuple(NO_LINKS.values())
_REVERSIBLE = ("bonds", "angles", "dihedrals", "pairs", "constraints")


@dataclass(frozen=True)
class Bead:
    """One particle of a template."""

    type: str
    charge: float
    mass: float
    diameter: float = field(default=1.0, compare=False)


@dataclass(frozen=True, order=True)
class Joint:
    """A bond, an angle, a dihedral, an improper, a special pair or a constraint."""

    group: str
    """Its list in a snapshot."""
    places: tuple[int, ...]
    type: str = ""
    length: float = 0.0
    """A constraint has this, and no type."""


@dataclass(frozen=True)
class Template:
    """Joints refer to beads by their places in `beads`."""

    beads: tuple[Bead, ...]
    joints: tuple[Joint, ...]
    floppy: bool = False
    """Whether each molecule is a floppy body of its own."""
    positions: tuple[tuple[float, ...], ...] = field(default=(), compare=False)
    """One conformation, in one piece."""
    name: str = ""

    def __hash__(self) -> int:
        return hash((self.name, len(self.beads), len(self.joints)))  # every trial asks for it

    @classmethod
    def of(cls, contents: Contents, tags: Ints, name: str) -> "Template":
        """The molecule of these particles, in this order."""
        particles, place = contents.particles, np.full(len(contents), -1)
        place[tags] = np.arange(len(tags))
        names = (contents.types[typeid] for typeid in particles["typeid"][tags])
        values = (particles[key][tags].tolist() for key in ("charge", "mass", "diameter"))
        joints = []
        for group, groups in contents.topology.items():
            own = groups.select(place[groups.tags[:, 0]] >= 0)
            for typeid, places in zip(own.typeid.tolist(), place[own.tags].tolist(), strict=True):
                label = ("", typeid) if group == "constraints" else (groups.types[typeid], 0.0)
                joints.append(Joint(group, tuple(places), *label))
        floppy = bool((particles["body"][tags] < NO_BODY).any())
        found = cls(tuple(map(Bead, names, *values)), tuple(sorted(joints)), floppy, name=name)
        return found.shaped(found.outline.whole(contents.box, particles["position"][tags]))

    @property
    def types(self) -> tuple[str, ...]:
        return tuple(bead.type for bead in self.beads)

    def within(self, *groups: str) -> Iterator[Joint]:
        return (joint for joint in self.joints if joint.group in groups)

    @property
    def links(self) -> list[Joint]:
        joints = self.within("bonds", "constraints")
        return [joint for joint in joints if not joint.type.startswith(_NO_LINK)]

    def shaped(self, positions: Floats) -> "Template":
        return replace(self, positions=tuple(map(tuple, positions.tolist())))

    @cached_property
    def outline(self) -> Molecule:
        """With its masses and its links, but no forces."""
        links = np.array([joint.places for joint in self.links])
        return Molecule(
            name=self.name,
            site_types=(0,) * len(self.beads),
            masses=np.array([bead.mass for bead in self.beads]),
            charges=np.zeros(len(self.beads)),
            terms=Topology(constraints=links, lengths=np.ones(len(links))),
        )

    def rounded(self) -> "Template":
        """To single precision, as in a GSD file."""
        beads = (Bead(b.type, _single(b.charge), _single(b.mass)) for b in self.beads)
        joints = (replace(joint, length=_single(joint.length)) for joint in self.joints)
        return replace(self, beads=tuple(beads), joints=tuple(joints))

    def skeleton(self) -> "Template":
        """Only the types of its beads, and which of them are linked."""
        links = {tuple(sorted(joint.places)) for joint in self.links}
        beads = tuple(Bead(bead.type, 0.0, 1.0) for bead in self.beads)
        return Template(beads, tuple(Joint("bonds", ends) for ends in sorted(links)))

    def difference(self, other: "Template") -> str:
        """In a word or two, what sets it apart from another that is bonded in the same way."""

        def census(template: Template) -> dict[str, object]:
            found: dict[str, object] = {
                "charges": Counter((bead.type, bead.charge) for bead in template.beads),
                "masses": Counter((bead.type, bead.mass) for bead in template.beads),
                "floppy body": template.floppy,
            }
            for group in (*BONDED, "constraints"):
                found[group] = Counter((j.type, j.length) for j in template.within(group))
            return found

        own, others = census(self.rounded()), census(other.rounded())
        return next((key for key in own if own[key] != others[key]), "arrangement of types")

    def as_json(self) -> str:
        return json.dumps(astuple(self))

    @classmethod
    def from_json(cls, text: str) -> "Template":
        beads, joints, floppy, positions, name = json.loads(text)
        return cls(
            tuple(Bead(*bead) for bead in beads),
            tuple(Joint(group, tuple(places), *label) for group, places, *label in joints),
            floppy,
            tuple(map(tuple, positions)),
            name,
        )


def links_in(contents: Contents) -> Ints:
    """The tags of all bonds and constraints that hold molecules together."""
    links = contents.rows("constraints", 2)
    if (bonds := contents.topology.get("bonds")) is None:
        return links
    joins = np.array([not name.startswith(_NO_LINK) for name in bonds.types])
    return np.vstack([bonds.tags[joins[bonds.typeid]], links])


@lru_cache(maxsize=64)
def match(template: Template, other: Template) -> tuple[int, ...] | None:
    """For each bead of `template`, its place in `other`. None if they are different molecules.

    Numbers count as equal if they are so in single precision, to which GSD files round.
    """
    template, other = template.rounded(), other.rounded()
    if Counter(template.beads) != Counter(other.beads) or template.floppy != other.floppy:
        return None
    if template.beads == other.beads and _joints(template) == _joints(other):
        return tuple(range(len(other.beads)))
    images = vertex_map(_graph(template), _graph(other))
    return None if images is None else tuple(images[: len(template.beads)])


def _joints(template: Template) -> Counter[Joint]:
    return Counter(
        replace(joint, places=min(joint.places, joint.places[::-1]))
        if joint.group in _REVERSIBLE
        else joint
        for joint in template.joints
    )


def _graph(template: Template) -> Graph:
    """The beads, and for each joint a path of further vertices, each tied to one of its beads."""
    labels: list[Hashable] = list(template.beads)
    edges = []
    for joint, copies in _joints(template).items():
        for step, place in enumerate(joint.places):
            edges += [(len(labels), place)] + [(len(labels), len(labels) - 1)] * (step > 0)
            is_start = step == 0 and joint.group not in _REVERSIBLE
            labels.append((joint.group, joint.type, joint.length, copies, is_start))
    return labels, edges


def _single(value: float) -> float:
    return float(np.float32(value)) + 0.0
