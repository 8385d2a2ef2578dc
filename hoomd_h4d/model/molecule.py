"""A flexible molecule: point sites, and the terms that join them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import shortest_path

from hoomd_h4d.model.graphs import adjacency, components
from hoomd_h4d.model.tabulated import CURVED, BondedCurve, Topology
from hoomd_h4d.system import Body, Box, Floats, InputError, Ints

MOST_SITES = 500
"""Of a molecule that is inserted or packed, whose lone energy has a term for every pair."""
ISOMER_BARRIER = 15.0
"""In kT. MD crosses it about once in a microsecond, and butane's is lower down to 85 K."""
INVERSION_BARRIER = 10.0
"""In kT. An amine's is lower."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Molecule:
    """Two of its sites interact like those of two molecules, unless `terms` excludes them."""

    name: str
    site_types: tuple[int, ...]
    masses: Floats
    """By site, as are `charges`. A virtual site has none."""
    charges: Floats
    """Times the square root of Coulomb's constant."""
    terms: Topology
    pair_curves: Mapping[tuple[int, int], BondedCurve] = field(default_factory=dict)
    """The pair energy but for Coulomb's, by two site types in either order. Only `lone` uses it."""
    positions: Floats | None = None
    """Any one conformation, whole. It says which stereoisomer the molecule is."""
    isomer_barrier: float = ISOMER_BARRIER
    """In kT: a bond with a higher barrier to turning stays cis or trans."""
    inversion_barrier: float = INVERSION_BARRIER
    """In kT: a centre with a higher barrier to inversion keeps its hand."""
    labels: tuple[str, ...] = ()
    """By site, or none: the name and number of its residue and its own name, as "TYR 10 CA"."""
    scaled_coulomb: Topology = field(default_factory=Topology)
    """Its `coulomb` has the scaled pairs of sites that react, each with its share of the law."""

    def __post_init__(self) -> None:
        piece = components(len(self), self.links)
        if len(loose := np.flatnonzero(piece != piece[0])):
            raise InputError(f"no bonds lead from site 0 of {self.name} to its site {loose[0]}")

    def __len__(self) -> int:
        return len(self.site_types)

    @property
    def is_large(self) -> bool:
        """Whether it can only sit in the box, as a protein does, and is never taken alone."""
        return len(self) > MOST_SITES

    def require_small(self) -> None:
        if self.is_large:
            raise InputError(
                f"{self.name} has {len(self)} sites, but a flexible molecule that is exchanged or "
                f"packed may have {MOST_SITES}. A larger one must come with the starting positions"
            )

    def bodies(self) -> tuple[Body, ...]:
        """One for each site, under the molecule's name."""
        return tuple(
            Body(self.name, float(mass), (site_type,), place=place, molecule_size=len(self))
            for place, (site_type, mass) in enumerate(
                zip(self.site_types, self.masses, strict=True)
            )
        )

    @cached_property
    def links(self) -> Ints:
        """The pairs that a bond or a constraint joins, and each virtual site's first parent."""
        terms = self.terms
        joined = np.vstack([terms.sites("bonds"), terms.constraints, terms.virtual_sites[:, :2]])
        return np.unique(np.sort(joined, axis=1), axis=0)

    @cached_property
    def separations(self) -> Floats:
        """How many links lie between each two sites."""
        return links_between(len(self), self.links)

    @cached_property
    def neighbours(self) -> list[list[int]]:
        """Virtual sites do not count."""
        real = self.links[self.masses[self.links].all(axis=1)]
        return list(adjacency(len(self), real).tolil().rows)

    @cached_property
    def anchor(self) -> int:
        """The most central site, and of several the heaviest. A large molecule takes any."""
        if self.is_large:
            return int(np.argmax(self.masses > 0))
        return int(np.lexsort((-self.masses, (self.separations**2 @ self.masses).round(6)))[0])

    @cached_property
    def tree(self) -> list[tuple[int, int]]:
        """Each site but the anchor, after its parent: a neighbour that is nearer to the anchor."""
        graph = adjacency(len(self), self.links)
        depth = shortest_path(graph, unweighted=True, indices=self.anchor)
        outward, around = np.argsort(depth, kind="stable")[1:].tolist(), graph.tolil().rows
        return [(site, min(around[site], key=lambda n: depth[n])) for site in outward]

    @cached_property
    def lone(self) -> Topology:
        """Every term of the inner energy, which is the energy of this molecule alone in vacuum."""
        self.require_small()
        excluded = {frozenset(pair) for pair in self.terms.exclusions.tolist()}
        free = [p for p in combinations(range(len(self)), 2) if frozenset(p) not in excluded]
        by_types = {frozenset(types): curve for types, curve in self.pair_curves.items()}
        number, rows = dict[BondedCurve, int](), []
        for a, b in free:
            if curve := by_types.get(frozenset((self.site_types[a], self.site_types[b]))):
                rows.append((a, b, number.setdefault(curve, len(number))))
        charged = [(a, b) for a, b in free if self.charges[a] and self.charges[b]]
        among = Topology(
            tuple(number),
            pairs=np.array(rows),
            coulomb=np.array(charged),
            coulomb_strengths=np.array([self.charges[a] * self.charges[b] for a, b in charged]),
        )
        every_pair = np.transpose(np.triu_indices(len(self), 1))
        return replace(Topology.joined([self.terms, among]), exclusions=every_pair)

    @cached_property
    def weighing_masses(self) -> Floats:
        """For draws. Masses only weigh constraints, and equal ones allow a longer step."""
        return self.masses if len(self.terms.constraints) else np.sign(self.masses)

    @cached_property
    def colours(self) -> Ints:
        """By site. Two have the same if they are alike, and so are their neighbours, and so on.

        This is Weisfeiler and Leman's refinement.
        """
        own = np.column_stack([self.site_types, self.masses, self.charges]).round(6)
        colours = np.unique(own, axis=0, return_inverse=True)[1].ravel().tolist()
        while True:
            around = (sorted(colours[site] for site in near) for near in self.neighbours)
            views = [hash((one, *others)) for one, others in zip(colours, around, strict=True)]
            if len(set(views)) == len(set(colours)):
                return np.unique(views, return_inverse=True)[1]
            colours = views

    def beyond(self, near: int, far: int) -> list[int] | None:
        """The sites on the `far` side of a link, or None if it is part of a ring."""
        reached, seen = [far], {near, far}
        for site in reached:
            if site != far and near in self.neighbours[site]:
                return None
            reached += [other for other in self.neighbours[site] if other not in seen]
            seen.update(self.neighbours[site])
        return reached

    def curves_on(self, *sites: int) -> tuple[BondedCurve, ...]:
        """Those for the length, angle or torsion that these sites make, its pair terms too."""
        return self._curves_by_sites.get(min(sites, sites[::-1]), ())

    @cached_property
    def _curves_by_sites(self) -> dict[tuple[int, ...], tuple[BondedCurve, ...]]:
        found: dict[tuple[int, ...], tuple[BondedCurve, ...]] = {}
        terms = self.terms if self.is_large else self.lone
        for table in CURVED:
            for *sites, curve in getattr(terms, table).tolist():
                key = tuple(min(sites, sites[::-1]))
                found[key] = (*found.get(key, ()), terms.curves[curve])
        return found

    def rows(self, kind: Ints, first: int) -> Ints:
        """(count, sites): those of each copy among a state's `kind`. Its first site is `first`."""
        return np.flatnonzero(kind == first)[:, None] + np.arange(len(self))

    def whole(self, box: Box, positions: Floats) -> Floats:
        """Molecules (..., sites, 3), with each site moved to its image nearest its parent."""
        joined = np.array(positions, dtype=float)
        for site, parent in self.tree:
            arm = joined[..., site, :] - joined[..., parent, :]
            joined[..., site, :] += box.reduce(arm) - arm
        return joined


def links_between(sites: int, links: Ints) -> Floats:
    """The fewest `links` that lead from each site to each other, or inf if none do."""
    return np.asarray(shortest_path(adjacency(sites, links), unweighted=True))
