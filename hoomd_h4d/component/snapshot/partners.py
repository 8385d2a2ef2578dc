"""What the partners of a script's reactions are: free members, or forms of bonded particles."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from hoomd_h4d.component.snapshot.contents import NO_BODY, Contents
from hoomd_h4d.component.snapshot.forms import Family, require_once
from hoomd_h4d.component.snapshot.layout import Kind
from hoomd_h4d.component.snapshot.template import Template
from hoomd_h4d.model.families import Equations, families
from hoomd_h4d.model.reaction import Group, Reaction
from hoomd_h4d.model.species import Species
from hoomd_h4d.system import InputError, located
from hoomd_h4d.system.checks import require_known

_Given = str | Species | Group


@dataclass(frozen=True, eq=False)
class Partners:
    """Each goes by a name: that of its type, of its flexible molecule, or of its group."""

    equations: Equations = field(default_factory=dict)
    free: Mapping[str, Species] = field(default_factory=dict)
    """Each is one member, with all that any reaction gives for it."""
    families: Sequence[Family] = ()

    @classmethod
    def of(
        cls,
        contents: Contents,
        species: Sequence[Species],
        reactions: Sequence[Reaction],
        remembered: Mapping[str, Kind],
        charges_matter: bool,
    ) -> "Partners":
        if not reactions:
            return cls()
        equations, named = _equations(contents, species, reactions)
        stated = {
            key: {name: v for one in reactions for name, v in getattr(one, key).items()}
            for key in ("masses", "charges", "inertia")
        }
        # Of the types that were forms in an earlier trial.
        charges = {k.name: k.particles[0].charge for k in remembered.values() if k.form == k.name}
        typeid = contents.particles["typeid"]
        tied = contents.tied[contents.particles["body"][contents.tied] <= NO_BODY]
        bonded = {*charges, *(contents.types[index] for index in np.unique(typeid[tied]))}
        present = {*remembered, *(contents.types[index] for index in np.unique(typeid))}
        members = {name_of(part) for one in species for part in one.members}
        # A type that has no particles and no mass can only be a form, so it is the first choice.
        spare = {
            name: (name in present) + (name in present or name in stated["masses"])
            for name, given in named.items()
            if isinstance(given, str) and name not in members
        }
        known = [n for n, p in named.items() if isinstance(p, Group) or n in bonded & spare.keys()]
        found = families(equations, known, spare, "a hoomd_h4d.Group")
        forms = {name for family in found for name in family}
        free = {
            name: Species(name, sites=[name]) if isinstance(given, str) else given
            for name, given in named.items()
            if name not in forms and not isinstance(given, Group)
        }
        for name, one in free.items():
            own: dict[str, Any] = {k: {**v, **getattr(one, k)} for k, v in stated.items()}
            free[name] = replace(one, **own)
        absent = partial(_charge, stated["charges"] | charges, charges_matter)
        each = ([g if isinstance(g := named[n], Group) else n for n in family] for family in found)
        return cls(equations, free, [Family.find(contents, given, absent) for given in each])

    def require_apart(self, templates: Sequence[Template]) -> None:
        """The families from each other, and all from the molecules that come and go."""
        for one, other in combinations(self.families, 2):
            names = f"{one.forms[0].name} and {other.forms[0].name}"
            require_once(np.append(one.tags, other.tags), names)
        types = {name for name, one in self.free.items() if one.name == name}
        for template in templates:
            if types & {*template.types} or any(f.occurs_in(template) for f in self.families):
                raise InputError(
                    f"sites of {template.name} react, so it cannot also come and go: its "
                    "conformers are drawn for one set of charges"
                )


def name_of(member: Species | Group) -> str:
    """That of its type, if it is a species of a single one."""
    sites = member.sites if isinstance(member, Species) else None
    return sites[0] if sites and len(sites) == 1 else member.name


def _equations(
    contents: Contents, species: Sequence[Species], reactions: Sequence[Reaction]
) -> tuple[Equations, dict[str, _Given]]:
    exchanged = {part.name: part for one in species for part in one.members}
    exchanged |= {one.name: one for one in species}
    named: dict[str, _Given] = {}

    def written_out(side: Sequence[_Given]) -> Iterator[str]:
        for given in side:
            if isinstance(given, str):
                require_known("partner", given, [*contents.types, *exchanged])
                given = given if given in contents.types else exchanged[given]
            for name in given.sites if isinstance(given, Group) else ():
                require_known("particle type", name, contents.types)
            for part in given.members if isinstance(given, Species) else [given]:
                name = part if isinstance(part, str) else name_of(part)
                first = named.setdefault(name, part)
                if first != part and any(isinstance(one, Group) for one in (first, part)):
                    raise InputError(f"two different partners are named {name}: rename the group")
                named[name] = part if isinstance(first, str) else first
                yield name

    equations = {}
    for one in reactions:
        with located(f"reaction.{one.name}"):
            equations[one.name] = [*written_out(one.reactants)], [*written_out(one.products)]
    return equations, named


def _charge(known: Mapping[str, float], charges_matter: bool, name: str) -> float:
    if charges_matter and name not in known:
        raise InputError(
            f"there is no particle of type {name} to copy, so its reaction needs "
            f"charges={{{name!r}: ...}}"
        )
    return known.get(name, 0.0)
