"""The reactions that `hoomd_h4d.update.Exchange` makes."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from hoomd_h4d.model.species import Species
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.moves.within import Slab, Sphere
from hoomd_h4d.system import InputError
from hoomd_h4d.system.checks import is_finite, is_list, require_choice, require_name

FOLLOWS_NO_ATOMS = (
    "the region of a reaction cannot follow atoms, since its changes in place happen anywhere and "
    "would not keep to their site: give it a center"
)


@dataclass(frozen=True)
class Group:
    """One form of several bonded particles, which a `Reaction` changes together and in place.

    The other form lists the same particles in the same order. Their bonds stay as they are, so
    keep a proton that leaves as a particle without charge.

    Args:
        name: Names this form in logs.
        sites: The type of each particle.
        charges: The charge of each [charge], in HOOMD-blue's units.
        tags: For each such group in the state, the tags of its particles. Give them with either
            form. The default is every run of bonded particles, with consecutive tags, that has the
            types and charges of a form.

    Example::

        acid = hoomd_h4d.Group("COOH", ["C", "O", "O", "H"], [0.6, -0.5, -0.5, 0.4])
        base = hoomd_h4d.Group("COO", ["C", "O", "O", "H"], [0.6, -0.8, -0.8, 0.0])
        carboxyl = hoomd_h4d.Reaction("carboxyl", [acid], [base, "Na"], ln_k=-3.7)
    """

    name: str
    sites: Sequence[str]
    charges: Sequence[float]
    _: KW_ONLY
    tags: Sequence[Sequence[int]] | None = None

    def __post_init__(self) -> None:
        require_name("group", self.name)
        sites, charges = self.sites, self.charges
        if not (is_list(sites) and all(isinstance(name, str) for name in sites)):
            raise InputError(f"sites must be a list of particle types, not {sites!r}")
        if not (is_list(charges) and len(charges) == len(sites) and all(map(is_finite, charges))):
            raise InputError(f"group {self.name} needs a list of {len(sites)} charges: {charges!r}")
        object.__setattr__(self, "sites", tuple(sites))
        object.__setattr__(self, "charges", tuple(map(float, charges)))
        if self.tags is not None:
            object.__setattr__(self, "tags", self._checked_tags(self.tags))

    def _checked_tags(self, tags: Any) -> tuple[tuple[int, ...], ...]:
        size = len(self.sites)
        if is_list(tags) and all(is_list(row) and len(row) == size for row in tags):
            table = np.array(tags)
            if table.ndim == 2 and table.dtype.kind in "iu" and table.min() >= 0:
                return tuple(map(tuple, table.tolist()))
        raise InputError(
            f"tags must have a list of {size} tags for each group {self.name}, such as "
            f"{[[*range(size)]]}, not {tags!r:.60}"
        )


@dataclass(frozen=True)
class Reaction:
    """A reaction, which each of its trials takes one step forward or back.

    A bonded particle changes its type and its charge in place, and keeps its tag, its mass and its
    bonds. A free product takes the place of a free reactant, and the rest fly in or out. See
    :doc:`/how-to/hoomd`.

    Args:
        name: Names the reaction in logs.
        reactants: For each, a particle type, a `Species` or the name of an exchanged one, or a
            `Group`. A salt stands for its ions. List a partner twice to take two.
        products: Likewise. They must have the same charge in all.
        ln_k: ln K [dimensionless], as a number or a `hoomd.variant.Variant`. In an ideal mixture,
            K is the product of the products' number densities over that of the reactants'. None
            measures it, unless the reservoirs and the other reactions imply it.
        pKa: In place of `ln_k`, where the `reservoir` of the `Exchange` has a pH. Give just the two
            forms, and the counter-ion is added.
        flight: A `Flight`. The default suits the forces, and is none where there is room.
        within: A `Slab` or a `Sphere` in which its partners fly in and out. The default is that of
            the exchanged species that has them.
        block_cages: As for an `Exchange`, and with the same default as `within`.
        masses: As for a `Species`, of the free types that the simulation starts without.
        charges: Likewise, and of the other form of a bonded particle.
        inertia: Likewise.

    Example::

        acid = hoomd_h4d.Reaction("acid", ["HA"], ["A", "Na"], ln_k=-3.7, charges={"A": -1.41})
        swap = hoomd_h4d.Reaction("Na-Ca", ["Na", "Na"], ["Ca"], masses={"Ca": 40.0})
    """

    name: str
    reactants: Sequence[str | Species | Group]
    products: Sequence[str | Species | Group]
    ln_k: Any = field(default=None, hash=False)
    _: KW_ONLY
    pKa: float | None = None
    flight: Flight | None = None
    within: Slab | Sphere | None = None
    block_cages: bool | None = None
    masses: Mapping[str, float] = field(default_factory=dict, hash=False)
    charges: Mapping[str, float] = field(default_factory=dict, hash=False)
    inertia: Mapping[str, Sequence[float]] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        require_name("reaction", self.name)
        for key in ("reactants", "products"):
            side = getattr(self, key)
            if not (is_list(side) and all(isinstance(p, str | Species | Group) for p in side)):
                raise InputError(
                    f"the {key} of {self.name} must be a list of one or more particle types, "
                    f"Species or Groups, not {side!r}"
                )
            object.__setattr__(self, key, tuple(side))
        for key, value in (("ln_k", None if callable(self.ln_k) else self.ln_k), ("pKa", self.pKa)):
            if value is not None and not is_finite(value):
                raise InputError(f"{key} of {self.name} must be a finite number, not {value!r}")
        if self.ln_k is not None and self.pKa is not None:
            raise InputError(f"give reaction {self.name} a pKa or an ln_k, but not both")
        if not isinstance(self.flight, Flight | None):
            raise InputError(f"flight must be a hoomd_h4d.Flight, not {self.flight!r}")
        if not isinstance(self.within, Slab | Sphere | None):
            raise InputError(f"within must be a Slab, or a Sphere with a center: {self.within!r}")
        if getattr(self.within, "tags", None):
            raise InputError(FOLLOWS_NO_ATOMS)
        require_choice("block_cages", self.block_cages, (True, False))
        object.__setattr__(self, "inertia", self.properties.inertia)

    @property
    def properties(self) -> Species:
        """A species that has just its name, `masses`, `charges` and `inertia`."""
        return Species(self.name, masses=self.masses, charges=self.charges, inertia=self.inertia)
