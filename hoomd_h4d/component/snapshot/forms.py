"""Finding the bonded particles that react, each of which has a kind for every form it can take."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from hoomd_h4d.component.snapshot.contents import NO_BODY, Contents
from hoomd_h4d.component.snapshot.layout import Kind, Particle
from hoomd_h4d.component.snapshot.template import Template, links_in
from hoomd_h4d.model.families import hinge
from hoomd_h4d.model.reaction import Group
from hoomd_h4d.moves.partner import Partner
from hoomd_h4d.system import Floats, InputError, Ints, Mask

SINGLE_PRECISION = 1e-6
"""GSD files round to this."""


@dataclass(frozen=True, eq=False)
class Family:
    """Forms that reactions turn into each other, and the places in a state that have one."""

    forms: tuple[Group, ...]
    tags: Ints
    """By place and site."""
    present: Ints
    """Which form each place has."""

    @classmethod
    def find(
        cls, contents: Contents, given: Sequence[str | Group], absent: Callable[[str], float]
    ) -> "Family":
        """A type is a form of one site. `absent` gives the charge of one that no particle has."""
        forms = tuple(_of_type(contents, f, absent) if isinstance(f, str) else f for f in given)
        for one, other in combinations(forms, 2):
            if len(one.sites) != len(other.sites):
                sizes = f"they have {len(one.sites)} and {len(other.sites)} sites"
                raise _unlike_bonds(one, other, sizes)
            if one.sites == other.sites and _near(one.charges, other.charges).all():
                raise InputError(f"{one.name} and {other.name} have the same types and charges")
        names, size = " or ".join(form.name for form in forms), len(forms[0].sites)
        if listed := {tuple(row) for form in forms for row in form.tags or ()}:
            tags = np.array(sorted(listed))
            if (last := tags.max()) >= len(contents):
                raise InputError(f"{names} has the tag {last}, but the last is {len(contents) - 1}")
        else:
            tags = np.arange(len(contents) - size + 1)[:, None] + np.arange(size)
            tags = tags[np.isin(tags, contents.tied).all(axis=1) | (size == 1)]
        matches = np.array([_has(contents, tags, form) for form in forms])
        found = matches.any(axis=0)
        for row in tags[~found & bool(listed)][:1]:
            raise InputError(f"the particles {row.tolist()} lack the types or charges of {names}")
        if not found.any():
            raise InputError(
                f"no run of bonded particles has the types and charges of {names}: give the tags"
            )
        require_once(tags[found], forms[0].name)
        family = cls(forms, tags[found], matches.argmax(axis=0)[found])
        family._require_alike(contents)
        return family

    def kinds(
        self, contents: Contents, first: int, turning: bool
    ) -> tuple[list[Kind], Ints, dict[str, Partner]]:
        """Those of all its forms, numbered from `first`; that of each tag; and the partners.

        A particle keeps its mass, so places that differ in masses have kinds of their own.
        """
        particles, (count, size) = contents.particles, self.tags.shape
        inertia = np.dstack([particles["mass"][self.tags], particles["moment_inertia"][self.tags]])
        inertia[..., 1:] *= turning
        patterns, index = np.unique(inertia.reshape(count, -1), axis=0, return_inverse=True)
        shape = len(patterns), len(self.forms), size
        number, kinds = first + np.arange(np.prod(shape)).reshape(shape), []
        for pattern, which, site in product(*map(range, shape)):
            (mass, *moments), form = patterns[pattern].reshape(size, 4)[site], self.forms[which]
            particle = Particle(form.sites[site], form.charges[site], mass=float(mass))
            kind = Kind((particle,), particle.mass, tuple(map(float, moments)), form=form.name)
            kinds.append(replace(kind, form_of=int(number[pattern, 0, site])) if which else kind)
        offsets = (tuple(range(size)),) * len(patterns)
        partners = {
            form.name: Partner(
                form.name,
                tuple(map(tuple, own.tolist())),
                offsets,
                True,
                (self._rotors(form, contents),) * len(patterns),
            )
            for form, own in zip(self.forms, number.swapaxes(0, 1), strict=True)
        }
        return kinds, number[index.ravel(), self.present].ravel(), partners

    def occurs_in(self, template: Template) -> bool:
        """Whether the molecule has a bead like each site of one of the forms."""
        types, charges = np.array(template.types), [bead.charge for bead in template.beads]
        sites = (zip(form.sites, form.charges, strict=True) for form in self.forms)
        return any(all((_near(charges, q) & (types == n)).any() for n, q in own) for own in sites)

    def _rotors(self, form: Group, contents: Contents) -> tuple[tuple[int, int, int], ...]:
        """As a `Partner` has them. Only the rows of a group's own particles are known."""
        tags, links = self.tags[0].tolist(), links_in(contents)
        torsions = contents.rows("dihedrals", 4)
        idle = (tag for tag, q in zip(tags, form.charges, strict=True) if not q and tags[1:])
        hinges = [(*on, tag) for tag in idle if (on := hinge(links, torsions, tag))]
        for missing in {tag for each in hinges for tag in each}.difference(tags):
            raise InputError(
                f"a trial must be able to turn the proton that {form.name} lacks, so the group "
                f"needs both ends of the bond that it turns about: add the particle {missing}"
            )
        return tuple((tags.index(a), tags.index(b), tags.index(c)) for a, b, c in hinges)

    def _require_alike(self, contents: Contents) -> None:
        """A change in place leaves every bond as it is."""
        (count, size), tags = self.tags.shape, self.tags.ravel()
        for tag in tags[contents.particles["body"][tags] > NO_BODY][:1]:
            raise InputError(
                f"particle {tag} of {self.forms[0].name} is part of a rigid body, which reacts "
                "only as a whole: name the type of its centre"
            )
        slot, joined = np.full(len(contents), -1), np.zeros((count, size, size), dtype=bool)
        slot[tags] = np.arange(len(tags))
        (a, b), (i, j) = np.divmod(np.sort(slot[links_in(contents)]).T, size)
        within = (a == b) & (a >= 0)
        joined[a[within], i[within], j[within]] = True
        for place in np.flatnonzero((joined != joined[0]).any(axis=(1, 2)))[:1]:
            cause = " and ".join(
                f"the particles {self.tags[k].tolist()} are joined as "
                f"{np.argwhere(joined[k]).tolist()}"
                for k in (0, place)
            )
            raise _unlike_bonds(self.forms[0], self.forms[1], cause)


def require_once(tags: Ints, names: str) -> None:
    """Refuse groups that overlap."""
    for tag in np.flatnonzero(np.bincount(tags.ravel()) > 1)[:1]:
        raise InputError(f"particle {tag} is in two groups of {names}, but can be in one only")


def _of_type(contents: Contents, name: str, absent: Callable[[str], float]) -> Group:
    own = contents.particles["charge"][contents.particles["typeid"] == contents.types.index(name)]
    if len(own) and np.ptp(own):
        raise InputError(
            f"particles of type {name} differ in charge. Give those that react a type of their "
            "own, or name them by a hoomd_h4d.Group"
        )
    return Group(name, [name], [own[0] if len(own) else absent(name)])


def _has(contents: Contents, tags: Ints, form: Group) -> Mask:
    typeid, charge = (contents.particles[key][tags] for key in ("typeid", "charge"))
    alike = typeid == [contents.types.index(name) for name in form.sites]
    return np.asarray((alike & _near(charge, form.charges)).all(axis=1))


def _near(charges: Floats | Sequence[float], others: Sequence[float] | float) -> Mask:
    return np.isclose(charges, others, rtol=SINGLE_PRECISION, atol=0)


def _unlike_bonds(one: Group, other: Group, cause: str) -> InputError:
    return InputError(
        f"{one.name} cannot change into {other.name} in place, since their bonds differ: {cause}. "
        "Keep a proton that leaves as a particle without charge"
    )
