"""Finding flexible molecules among a simulation's particles, wherever their tags lie."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hoomd_h4d.component.snapshot.contents import NO_BODY, Contents
from hoomd_h4d.component.snapshot.template import Template, match
from hoomd_h4d.model.graphs import components
from hoomd_h4d.system import InputError, Ints

_Order = tuple[int, ...] | None


class MoleculeSearch:
    """A molecule is a set of particles that groups of any list join, directly or through others."""

    def __init__(self, contents: Contents) -> None:
        self._contents, self._label = contents, components(len(contents), contents.ties)
        self._sizes = np.bincount(self._label)
        self._tags = np.argsort(self._label, kind="stable")
        self._starts = self._sizes.cumsum() - self._sizes

    @property
    def molecules(self) -> int:
        """How many there are, if a free particle is one too."""
        return len(self._sizes)

    def holding(self, tag: int, name: str) -> Template:
        """The molecule that has this particle."""
        return self._template(np.flatnonzero(self._label == self._label[tag]), name)

    def made_of(self, types: Sequence[str], name: str) -> Template | None:
        """The molecule with these types. Of several, the one that has them in this order."""
        rows = self._with_types(types)
        listed = [self._contents.types.index(one) for one in types]
        in_order = (self._contents.particles["typeid"][rows] == listed).all(axis=1)
        rows = rows[in_order] if in_order.any() else rows
        if len(rows) == 0:
            return None
        first = self._template(rows[0], name)
        for tags, order in self._orders(first, rows):
            if order is None:
                raise InputError(
                    f"species {name}: particles {rows[0, 0]} and {tags[0, 0]} belong to different "
                    f"molecules of the sites {list(types)}. Choose one, with "
                    "template=simulation.state and the tag of one of its particles"
                )
        return first

    def copies(self, template: Template) -> Ints:
        """The tags (molecules, beads) of each molecule like `template`, in its order of beads."""
        found = [np.zeros((0, len(template.beads)), dtype=np.int64)]
        for tags, order in self._orders(template, self._with_types(template.types)):
            if order is not None:
                found.append(tags[:, order])
        copies = np.concatenate(found)
        self._require_free(copies, template)
        return copies[np.argsort(copies.min(axis=1))]

    def as_held(self, template: Template) -> Template:
        """`template` with the state's own numbers, which a file may have rounded."""
        copies = self.copies(template)
        if len(copies) == 0:
            return template
        return self._template(copies[0], template.name).shaped(np.array(template.positions))

    def _orders(self, template: Template, rows: Ints) -> Iterator[tuple[Ints, _Order]]:
        """The molecules that are written alike, each lot with its order of the beads."""
        contents = self._contents
        names = contents.types, *(tuple(groups.types) for groups in contents.topology.values())
        known = _known_orders(template, names)
        spellings, index = np.unique(self._spellings[self._label[rows[:, 0]]], return_inverse=True)
        lots = np.split(rows[np.argsort(index, kind="stable")], np.bincount(index).cumsum())
        for spelling, tags in zip(spellings.tolist(), lots, strict=False):
            if spelling not in known:
                other = self._template(tags[0], template.name)
                order = match(template, other)
                if order is None and match(template.skeleton(), other.skeleton()) is not None:
                    raise InputError(
                        f"the molecule of particle {tags[0, 0]} is bonded like {template.name}, "
                        f"but differs in its {template.difference(other)}. Molecules of a species "
                        "must be alike, and any other needs a particle type of its own"
                    )
                known[spelling] = order
            yield tags, known[spelling]

    def _with_types(self, types: Sequence[str]) -> Ints:
        """The rising tags of each molecule that has just these types."""
        wanted = sorted(self._contents.types.index(name) for name in types)
        rows = self._tags[self._starts[self._sizes == len(types), None] + np.arange(len(types))]
        own = np.sort(self._contents.particles["typeid"][rows])
        return np.asarray(rows[(own == wanted).all(axis=1)])

    @cached_property
    def _spellings(self) -> Ints:
        """By molecule, a hash of its particles in the order of their tags, and of their groups."""
        particles, place = self._contents.particles, np.empty_like(self._tags)
        place[self._tags] = np.arange(len(place)) - np.repeat(self._starts, self._sizes)
        sums = np.zeros(self.molecules, dtype=np.uint64)
        traits = [particles[name] for name in ("typeid", "charge", "mass")]
        np.add.at(sums, self._label, _hashed(place, *traits, particles["body"] < NO_BODY))
        for name, groups in self._contents.topology.items():
            which = np.full(len(groups.tags), sum(name.encode()))
            rows = _hashed(which, groups.typeid, *place[groups.tags].T)
            np.add.at(sums, self._label[groups.tags[:, 0]], rows)
        return sums.view(np.int64)

    def _template(self, tags: Ints, name: str) -> Template:
        if len(rigid := tags[self._contents.particles["body"][tags] > NO_BODY]):
            raise InputError(
                f"species {name}: particle {rigid[0]} is bonded, and also part of a rigid body. A "
                "species is a whole rigid body, which the type of its centre names, or else a "
                "molecule without one. Distance constraints can hold parts of that"
            )
        return Template.of(self._contents, tags, name)

    def _require_free(self, copies: Ints, template: Template) -> None:
        body = self._contents.particles["body"]
        for tags in copies[(body[copies] > NO_BODY).any(axis=1)][:1]:
            self._template(tags, template.name)
        if template.floppy:
            labels, counts = np.unique(body, return_counts=True)
            own = counts[np.searchsorted(labels, body[copies])] == copies.shape[1]
            if not (own & (body[copies] == body[copies[:, :1]]) & (body[copies] < NO_BODY)).all():
                raise InputError(
                    f"a floppy body holds more or less than one molecule of {template.name}. Make "
                    "each molecule one floppy body, or set its particles' body to -1"
                )


class Roster:
    """The flexible molecules that a simulation exchanges, each under one template.

    It starts from the templates that earlier trials used, so that those outlive their copies.
    """

    def __init__(self, contents: Contents, known: Sequence[Template]) -> None:
        self._contents = contents
        self._templates: list[Template] = []
        for template in dict.fromkeys(known):
            if self._listed(template) is None:
                self._add(self._checked(template))

    def enrol(self, template: Template) -> Template:
        """The one in use for this molecule."""
        return self._listed(template) or self._add(self._search.as_held(self._checked(template)))

    def enrol_by_types(self, types: Sequence[str], name: str) -> Template:
        """That of the state's molecules which have these types."""
        alike = [known for known in self._templates if sorted(known.types) == sorted(types)]
        found = next((known for known in alike if known.name == name), None)
        found = found or self._search.made_of(types, name) or next(iter(alike), None)
        if found is None:
            raise InputError(
                f"species {name} has the sites {list(types)}, but no rigid body of the integrator "
                "has those constituents, and no molecule in the state is bonded from them. To "
                "start without one, give a template"
            )
        return self.enrol(found)

    def found(self) -> dict[Template, Ints]:
        """Each template, with the tags (molecules, beads) of its copies."""
        templates = sorted(self._templates, key=lambda template: template.name)
        return {template: self._search.copies(template) for template in templates}

    @cached_property
    def _search(self) -> MoleculeSearch:
        return MoleculeSearch(self._contents)

    def _listed(self, template: Template) -> Template | None:
        return next((t for t in self._templates if match(t, template) is not None), None)

    def _add(self, template: Template) -> Template:
        if any(other.name == template.name for other in self._templates):
            raise InputError(f"two different molecules are named {template.name}: rename one")
        self._templates.append(template)
        return template

    def _checked(self, template: Template) -> Template:
        for name in sorted(set(template.types) - set(self._contents.types)):
            raise InputError(f"{template.name} needs the particle type {name!r} in the state")
        for joint in (joint for joint in template.joints if joint.group != "constraints"):
            groups = self._contents.topology.get(joint.group)
            if joint.type not in (types := groups.types if groups else []):
                raise InputError(
                    f"{template.name} has {joint.group} of the type {joint.type!r}, but the state "
                    f"has only {list(types)}. HOOMD-blue cannot add a type later, so list it in "
                    f"{joint.group}.types of the snapshot that you start from"
                )
        if not all(bead.mass > 0 for bead in template.beads):
            raise InputError(f"each particle of {template.name} needs a mass above zero")
        return template


def without_molecules(contents: Contents, found: Mapping[Template, Ints]) -> Contents:
    """Their particles stay, each molecule in one piece, but nothing ties them any more."""
    particles = dict(contents.particles)
    position, image, body = (particles[name].copy() for name in ("position", "image", "body"))
    taken = np.zeros(len(contents), dtype=bool)
    for template, tags in found.items():
        position[tags] = template.outline.whole(contents.box, position[tags])
        taken[tags], body[tags] = True, NO_BODY
    shift = (position - particles["position"]) @ np.linalg.inv(contents.box.vectors)
    particles |= {"position": position, "image": image - np.rint(shift).astype(int), "body": body}
    topology = {name: g.select(~taken[g.tags[:, 0]]) for name, g in contents.topology.items()}
    return replace(contents, particles=particles, topology=topology)


def _hashed(*columns: NDArray[Any]) -> NDArray[np.uint64]:
    """One number for each row of these columns, by the finaliser of SplitMix64."""
    values = np.zeros(len(columns[0]), dtype=np.uint64)
    for column in columns:
        values += (column.astype(float) + 0.5).view(np.uint64)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            values = (values ^ (values >> np.uint64(shift))) * np.uint64(factor)
    return values


@lru_cache(maxsize=32)
def _known_orders(template: Template, type_names: object) -> dict[int, _Order]:
    """By spelling. Matching is slow, and each trial meets the same molecules again."""
    return {}
