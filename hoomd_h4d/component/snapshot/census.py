"""Sort a user's particles into kinds of body, and find each species among them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np

from hoomd_h4d.component.snapshot import inner_groups
from hoomd_h4d.component.snapshot.contents import NO_BODY, Contents
from hoomd_h4d.component.snapshot.filters import selected
from hoomd_h4d.component.snapshot.forms import SINGLE_PRECISION, Family
from hoomd_h4d.component.snapshot.layout import Kind, Layout, Particle
from hoomd_h4d.component.snapshot.molecule_search import Roster, without_molecules
from hoomd_h4d.component.snapshot.partners import Partners, name_of
from hoomd_h4d.component.snapshot.template import Template
from hoomd_h4d.component.snapshot.unwrapping import unwrapped
from hoomd_h4d.model.families import Equations
from hoomd_h4d.model.reaction import Reaction
from hoomd_h4d.model.species import Species
from hoomd_h4d.moves.partner import Partner
from hoomd_h4d.system import InputError, Ints, State, Unit
from hoomd_h4d.system.bodies import member_kinds
from hoomd_h4d.system.state import NEW

_REACTION = "its reaction"
_NEUTRAL = 0.01  # of the largest charge


@dataclass(frozen=True, eq=False)
class Census:
    """A simulation's particles as the method's bodies, and its species as units."""

    layout: Layout
    state: State
    units: tuple[Unit, ...]
    origin: Contents
    """What the state's tags refer to. It lacks the groups within exchanged bodies and molecules."""
    equations: Equations = field(default_factory=dict)
    partners: Mapping[str, Partner] = field(default_factory=dict)
    """By the names in `equations`. With reactions, the species' own members are among them."""
    free_partners: tuple[tuple[Species, Unit], ...] = ()

    @property
    def units_met(self) -> tuple[Unit, ...]:
        """Each that an exchange or a reaction may bring into the box whole."""
        return *self.units, *(unit for _, unit in self.free_partners)

    @cached_property
    def exchanged_kinds(self) -> list[int]:
        anchors = (kind for unit in self.units_met for kind in unit.kinds)
        return [kind for anchor in anchors for kind in member_kinds(self.layout.bodies, anchor)]

    @property
    def exchanged_tags(self) -> Ints:
        """Of the bodies that have those kinds."""
        return self.state.tag[np.isin(self.state.kind, self.exchanged_kinds)]

    @cached_property
    def exchanged(self) -> dict[str, Kind]:
        """The kinds whose counts trials change, and so the forms too."""
        indices = (*self.exchanged_kinds, *np.flatnonzero(self.layout.reacts).tolist())
        return {kind.label: kind for kind in (self.layout.kinds[index] for index in indices)}

    @property
    def unit_charge(self) -> float | None:
        """The least charge of a free ion, if there is one. HOOMD-blue's units conceal valences.

        Whatever is bonded, fixed or one of several forms may have any partial charge.
        """
        layout, state, origin = self.layout, self.state, self.origin
        whole = ~layout.reacts & (layout.inertia.mass > 0)
        whole[state.kind[np.isin(state.tag, origin.owners()[origin.tied])]] = False
        nets = (abs(layout.member_charge(kind)) for kind in np.flatnonzero(whole).tolist())
        return min((net for net in nets if net > _NEUTRAL * layout.largest_charge), default=None)

    def tie_pattern(self) -> tuple[bytes, ...]:
        """That of the `origin`, which no reaction changes."""
        return self.origin.tie_pattern(self.state.tag[self.layout.reacts[self.state.kind]])


class CensusTaker:
    """Knows from an attached integrator what is rigid, what moves and what turns."""

    def __init__(self, integrator: Any, types: tuple[str, ...], charges_matter: bool) -> None:
        self._types, self._charges_matter = types, charges_matter
        self._moves = partial(selected, [method.filter for method in integrator.methods], types)
        self._turning = bool(integrator.integrate_rotational_dof)
        self._shapes: dict[str, tuple[Particle, ...]] = {}
        for name in types if integrator.rigid is not None else ():
            if body := integrator.rigid._cpp_obj.getBody(name):
                columns = (body[key] for key in ("constituent_types", "positions", "orientations"))
                self._shapes[name] = tuple(
                    Particle(site, 0.0, offset, orientation)
                    for site, offset, orientation in zip(*columns, strict=True)
                )

    def census(
        self,
        contents: Contents,
        species: Sequence[Species],
        remembered: Mapping[str, Kind],
        reactions: Sequence[Reaction] = (),
    ) -> Census:
        """`remembered` stands in for the exchanged kinds whose last particle has gone.

        The molecules among them are found too, so that those of another updater can come and go.
        """
        roster = Roster(contents, [k.template for k in remembered.values() if k.template])
        partners = Partners.of(contents, species, reactions, remembered, self._charges_matter)
        met = [*species, *partners.free.values()]
        members = [[self._member(part, one, roster) for part in one.members] for one in met]
        molecules = roster.found()
        partners.require_apart(list(molecules))
        if molecules:
            contents = without_molecules(contents, molecules)
        tables = (*molecules.values(), *(family.tags for family in partners.families))
        beads = np.concatenate([np.zeros(0, np.int64), *(tags.ravel() for tags in tables)])
        centres, present, index = self._classify(contents, beads)
        self._require_whole(partners.free, present)
        for i, body in enumerate(present):
            if len(body.particles) > 1 and any(body.name in names for names in members):
                contents, inner = inner_groups.take_out(contents, centres[index == i])
                present[i] = replace(body, inner=inner)
        wanted: dict[str, Kind] = {}
        owners = [f"species {one.name}" for one in species] + [_REACTION] * len(partners.free)
        for one, names, owner in zip(met, members, owners, strict=True):
            for part, name in zip(one.members, names, strict=True):
                if isinstance(name, str):
                    known = {**remembered, **wanted}
                    wanted[name] = self._kind_of(name, part, owner, present, known)
        fixed = centres[np.array([one.fixed for one in present], dtype=bool)[index]]
        whole = _needs_one_piece(contents) or (partners.families and len(contents.tied))
        if whole and not np.isin(contents.tied, fixed).any():
            contents = unwrapped(contents)
        kinds = sorted({*present, *wanted.values()})
        anchors: dict[str | Template, int] = {n: kinds.index(k) for n, k in wanted.items()}
        position = {kind: i for i, kind in enumerate(kinds)}
        rows = [np.array([position[one] for one in present], dtype=np.int64)[index]]
        for template, tags in molecules.items():
            self._require_moved(contents, template, tags)
            anchors[template] = len(kinds) + template.outline.anchor
            rows.append(np.tile(len(kinds) + np.arange(len(template.beads)), len(tags)))
            kinds += Kind.beads_of(template)
        found: dict[str, Partner] = {}
        for family in partners.families:
            self._require_mobile(family)
            forms, own_rows, own_partners = family.kinds(contents, len(kinds), self._turning)
            kinds, rows, found = kinds + forms, [*rows, own_rows], found | own_partners
        joint_types = tuple((n, tuple(g.types)) for n, g in contents.topology.items() if g.types)
        layout = Layout(contents.types, tuple(kinds), joint_types)
        units = tuple(
            Unit(one.name, tuple(anchors[name] for name in names))
            for one, names in zip(met, members, strict=True)
        )
        for one, unit in zip(species, units, strict=False):
            own = [kinds[k] for anchor in unit.kinds for k in member_kinds(layout.bodies, anchor)]
            _check_overrides("species", one, own)
            self._require_neutral(one, own)
        for one, unit in zip(met, units, strict=True) if reactions else ():
            for part, kind in zip(one.members, unit.kinds, strict=True):
                found[name_of(part)] = Partner.free(layout.bodies[kind].name, kind)
        for reaction in reactions:
            _check_partners(reaction, partners.equations, found, layout)
        state = layout.read(contents, np.append(centres, beads), np.hstack(rows), layout.inertia)
        free = tuple(zip(met, units, strict=True))[len(species) :]
        units = units[: len(species)]
        return Census(layout, state, units, contents, partners.equations, found, free)

    def _classify(self, contents: Contents, skipped: Ints) -> tuple[Ints, list[Kind], Ints]:
        """Return each body's tag, the distinct kinds, and each body's index among them."""
        particles, (tags, starts) = contents.particles, contents.bodies()
        centres, sizes = tags[starts], np.diff(starts, append=len(tags))
        if not self._shapes and (particles["body"] > NO_BODY).any():
            raise InputError("particles belong to rigid bodies, but the integrator defines none")
        charges = np.zeros((len(centres), sizes.max(initial=1)))
        row = np.repeat(np.arange(len(centres)), sizes)
        charges[row, np.arange(len(tags)) - starts[row]] = particles["charge"][tags]
        typeid = particles["typeid"][centres].astype(np.int64)
        fixed = ~self._moves(typeid, sizes > 1, centres)
        inertia = particles["moment_inertia"][centres] * self._turning
        traits = np.column_stack([typeid, particles["mass"][centres], fixed, inertia, charges])
        # Rows sort ten times faster as bytes. Adding zero makes -0 the same bytes as 0.
        as_bytes = (traits + 0.0).view(f"V{traits.itemsize * traits.shape[1]}").ravel()
        kept = np.flatnonzero(~np.isin(centres, skipped))
        _, examples, index = np.unique(as_bytes[kept], return_index=True, return_inverse=True)
        kinds = []
        for example in kept[examples]:
            own = tags[starts[example] : starts[example] + sizes[example]]
            values = (particles[name][own].tolist() for name in ("charge", "mass", "diameter"))
            shape = self._shape(self._types[typeid[example]])
            parts = tuple(
                replace(part, charge=charge, mass=mass, diameter=diameter)
                for part, charge, mass, diameter in zip(shape, *values, strict=True)
            )
            moments = tuple(inertia[example].tolist())
            kinds.append(Kind(parts, parts[0].mass, moments, bool(fixed[example])))
        return centres[kept], kinds, index

    def _shape(self, name: str) -> tuple[Particle, ...]:
        return (Particle(name), *self._shapes.get(name, ()))

    def _member(self, member: Species, species: Species, roster: Roster) -> str | Template:
        """The type of a particle or of a rigid body's centre, or else a flexible molecule."""
        given = member.template
        names = given.types if given is not None else member.sites or [member.name]
        for name in sorted(set(names) - set(self._types)):
            raise InputError(
                f"species {species.name} needs the particle type {name!r}, which is not among "
                f"{list(self._types)}"
            )
        if given is not None:
            return roster.enrol(given)
        if len(names) == 1:
            return names[0]
        constituents = {centre: sorted(p.type for p in own) for centre, own in self._shapes.items()}
        matches = [centre for centre, own in constituents.items() if own == sorted(names)]
        if len(matches) > 1:
            raise InputError(
                f"species {species.name}: {len(matches)} of the integrator's rigid bodies have the "
                f"constituents {list(names)}. Give the type of its centre as the only site"
            )
        return matches[0] if matches else roster.enrol_by_types(names, member.name)

    def _require_moved(self, contents: Contents, template: Template, tags: Ints) -> None:
        """As free particles, in the molecules that there are and in a new one."""
        tags = np.vstack([tags, np.full(len(template.beads), NEW)]).ravel()
        typeid = np.resize([self._types.index(name) for name in template.types], len(tags))
        for index in typeid[~self._moves(typeid, False, tags)][:1]:
            raise InputError(
                f"no integration method would move each particle of type {self._types[index]} in "
                f"{template.name}: add that type to a method's filter"
            )
        for name in sorted(self._shapes.keys() & set(template.types)):
            raise InputError(f"{template.name} has a bead of {name}, the centre of a rigid body")
        if self._turning and contents.particles["moment_inertia"][tags[tags != NEW]].any():
            raise InputError(
                f"particles of {template.name} have moments of inertia, but the beads of a "
                "flexible molecule cannot turn in an exchange: set those to zero"
            )

    def _require_mobile(self, family: Family) -> None:
        for form in family.forms:
            typeid = np.broadcast_to([self._types.index(n) for n in form.sites], family.tags.shape)
            for tag in family.tags[~self._moves(typeid, False, family.tags)][:1]:
                raise InputError(
                    f"no integration method would move particle {tag} as {form.name}, and the "
                    "field of fixed particles is computed once, so they cannot react. Add the "
                    "types of each form to a method's filter"
                )
            for name in sorted(self._shapes.keys() & set(form.sites)):
                raise InputError(f"{name} is the centre of a rigid body, so no bead can become it")

    def _require_whole(self, partners: Collection[str], present: Sequence[Kind]) -> None:
        for centre, own in self._shapes.items():
            for name in sorted({p.type for p in own} & {*partners} - {k.name for k in present}):
                raise InputError(
                    f"{name} is a site of the rigid {centre}, which reacts only as a whole: name "
                    "the type of its centre"
                )

    def _kind_of(
        self,
        name: str,
        species: Species,
        owner: str,
        present: list[Kind],
        remembered: Mapping[str, Kind],
    ) -> Kind:
        found = [kind for kind in present if kind.name == name]
        if len(found) > 1:
            raise InputError(
                f"particles of type {name} differ in mass, charge or inertia, or in being "
                "integrated. Those of an exchanged type must be alike"
            )
        kind = found[0] if found else remembered.get(name)
        kind = kind or self._from_scratch(name, species, owner)
        rigid = len(kind.particles) > 1
        if kind.fixed and owner == _REACTION:
            raise InputError(
                f"no integration method moves {name}, and the field of fixed particles is computed "
                "once, so it cannot react"
            )
        if kind.fixed or not self._moves(self._types.index(name), rigid, [NEW])[0]:
            raise InputError(
                f"no integration method would move a new particle of type {name}: add that type "
                "to a method's filter"
            )
        if rigid and not any(kind.inertia):
            raise InputError(
                f"rigid bodies of type {name} do not turn: give them moments of inertia, and the "
                "integrator integrate_rotational_dof=True"
            )
        return kind

    def _from_scratch(self, name: str, species: Species, owner: str) -> Kind:
        shape = self._shape(name)
        needed = {"masses": [name], "inertia": [name] * (len(shape) > 1)}
        needed["charges"] = [part.type for part in shape[1:] or shape] * self._charges_matter
        for key, names in needed.items():
            for missing in (n for n in names if n not in getattr(species, key)):
                raise InputError(
                    f"there is no particle of type {name} to copy, so {owner} "
                    f"needs {key}={{{missing!r}: ...}}"
                )
        parts = tuple(
            replace(
                part,
                charge=float(species.charges.get(part.type, 0.0)),
                mass=float(species.masses.get(part.type, 1.0)),
            )
            for part in shape
        )
        moments = tuple(moment * self._turning for moment in species.inertia.get(name, (0.0,) * 3))
        return Kind(parts, parts[0].mass, moments)

    def _require_neutral(self, species: Species, kinds: list[Kind]) -> None:
        parts = [part for kind in kinds for part in kind.particles]
        net, largest = sum(p.charge for p in parts), max(abs(p.charge) for p in parts)
        if self._charges_matter and abs(net) > SINGLE_PRECISION * len(parts) * largest:
            raise InputError(f"species {species.name} is not neutral: its charge is {net:+.6g}")


def _check_partners(
    reaction: Reaction, equations: Equations, found: Mapping[str, Partner], layout: Layout
) -> None:
    def kinds(names: Iterable[str]) -> list[Kind]:
        own = [(found[name].bound, k) for name in names for p in found[name].kinds for k in p]
        whole = ([k] if bound else member_kinds(layout.bodies, k) for bound, k in own)
        return [layout.kinds[k] for each in whole for k in each]

    _check_overrides("reaction", reaction.properties, kinds(chain(*equations[reaction.name])))
    for one in (*reaction.reactants, *reaction.products):
        if isinstance(one, Species):
            _check_overrides("species", one, kinds(map(name_of, one.members)))


def _check_overrides(what: str, species: Species, kinds: list[Kind]) -> None:
    parts = [part for kind in kinds for part in kind.particles]
    actual: dict[str, list[tuple[str, Any]]] = {
        "masses": [(part.type, part.mass) for part in parts],
        "charges": [(part.type, part.charge) for part in parts],
        "inertia": [(kind.name, kind.inertia) for kind in kinds],
    }
    for key, values in actual.items():
        stated = (entry for part in species.members for entry in getattr(part, key).items())
        for name, given in stated:
            own = [value for found, value in values if found == name]
            if not own:
                raise InputError(f"{key} names {name!r}, which is no part of {species.name}")
            near = (np.allclose(given, v, rtol=SINGLE_PRECISION, atol=0) for v in own)
            if given not in own and not any(near):
                raise InputError(
                    f"{what} {species.name} gives {key}[{name!r}] = {given}, but the "
                    f"simulation has {own[-1]}"
                )


def _needs_one_piece(contents: Contents) -> bool:
    """The built-in engine takes images for bonds, but not for constraints or scaled charges."""
    return any(len(contents.rows(name, 2)) for name in ("constraints", "pairs"))
