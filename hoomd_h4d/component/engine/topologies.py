"""A script's bonded forces and exclusions, as the built-in engine's `Topology`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from hoomd_h4d.component.engine.private import Blueprint
from hoomd_h4d.component.forces.bond_tables import BondedProbe
from hoomd_h4d.component.forces.description import Term, md
from hoomd_h4d.component.forces.pair_tables import PairSum
from hoomd_h4d.component.forces.profile import Profile, grid
from hoomd_h4d.component.forces.torsion_maps import map_rows
from hoomd_h4d.component.snapshot.contents import NO_BODY, Contents, Groups
from hoomd_h4d.component.snapshot.inner_groups import inside_one_body
from hoomd_h4d.component.snapshot.layout import Layout
from hoomd_h4d.component.snapshot.template import NO_LINKS
from hoomd_h4d.model import Model
from hoomd_h4d.model.tabulated import BondedCurve, Topology, TorsionMap
from hoomd_h4d.protocol.stiffness import stiffness
from hoomd_h4d.system import Floats, Ints, Mask, State
from hoomd_h4d.system.state import NEW

_LISTS = {"angles": "angles", "dihedrals": "torsions", "impropers": "torsions"}  # else "bonds"
_EXCLUDED_ENDS = {
    "bond": "bonds",
    "angle": "angles",
    "dihedral": "dihedrals",
    "special_pair": "pairs",
    "constraint": "constraints",
}
_BONDS_APART = {"1-3": 2, "1-4": 3}
_ANGLE_AS_BOND = 2.0  # an angle vibrates as a bond of this many times k / length^2 does


class ScriptTopology:
    """Its sites are the particles of `origin.tied`, whose order no exchange changes.

    After them comes a site for each form of each of those that react, as in `Model.topology_forms`.
    If they are one `whole` molecule, the terms tell what holds it together from what does not.
    """

    def __init__(
        self, blueprint: Blueprint, origin: Contents, state: State, whole: bool = False
    ) -> None:
        """The tags of `state` refer to `origin`."""
        self._blueprint, self._origin, self._whole = blueprint, origin, whole
        self._sites = _Sites(blueprint.layout, origin, state)
        self._in_one_piece = whole or origin.whole
        self._parts: list[Topology] = []
        self._constraints = np.zeros((0, 2), dtype=np.int64)
        self._shares, self._tabulates_forms = [Topology()], False
        self.stiffness = 0.0
        """The largest spring constant, which limits the time step."""
        held = origin.topology.get("constraints")
        if held is not None and blueprint.forces.constraint_tolerance is not None:
            self._constraints = held.tags
            self._parts.append(Topology(constraints=self._ranks(held.tags), lengths=held.typeid))
        for term in blueprint.forces.with_role("bonded"):
            self._add_force(term)
        for term in blueprint.forces.with_role("cmap") * self._in_one_piece:
            self._add_maps(term.settings["maps"])
        excluded = self._ranks(self._add_exclusions())
        self.terms = Topology.joined([*self._parts, Topology(exclusions=excluded)])
        shares = Topology.joined(self._shares)
        scaled = np.intersect1d(self._codes(shares.coulomb), self._codes(excluded))
        only_shares = len(scaled) == len(shares.coulomb) and not self._tabulates_forms
        self._topology_shares = shares if only_shares else None

    def added_to(self, model: Model, state: State, origin: Contents) -> Model:
        """The model that holds these terms, for a state whose tags refer to `origin`."""
        kinds, sites = self.places(model, state, origin)
        ranks, forms = self._sites.forms.T
        own = model.site_counts.sum(axis=1)[state.kind] * np.isin(state.kind, kinds)
        terms = self.terms.renumbered(np.append(sites, own.sum() + np.arange(len(ranks))))
        further = np.column_stack([sites[ranks], forms])[: len(ranks) * self._sites.used]
        shares = self._topology_shares and self._topology_shares.renumbered(sites)
        model = replace(model, topology=terms, bonded_kinds=kinds)
        model = replace(model, topology_forms=further, topology_shares=shares)
        if not origin.whole:
            return model
        return replace(model, whole_topology=True, topology_stiffness=self.stiffness)

    def places(self, model: Model, state: State, origin: Contents) -> tuple[tuple[int, ...], Ints]:
        """The kinds that have tied particles, and which of their sites each of those is."""
        row_of_tag, old = np.zeros(len(origin), dtype=np.int64), np.flatnonzero(state.tag != NEW)
        row_of_tag[state.tag[old]] = old
        rows = row_of_tag[origin.owners()[origin.tied]]
        kinds = np.union1d(state.kind[rows], np.flatnonzero(self._blueprint.layout.reacts))
        ends = np.cumsum(model.site_counts.sum(axis=1)[state.kind] * np.isin(state.kind, kinds))
        # From the end of each body, since the model may lack its centre.
        sizes = np.array([len(kind.particles) for kind in self._blueprint.layout.kinds])
        sites = ends[rows] - sizes[state.kind[rows]] + origin.places_in_body()[origin.tied]
        return tuple(kinds.tolist()), sites

    def _add_force(self, term: Term) -> None:
        origin, kT = self._origin, self._blueprint.kT
        assert term.group is not None
        if (groups := origin.topology.get(term.group)) is None:
            return
        groups = groups.select(~inside_one_body(groups, origin.owners()))
        if term.group == "pairs":
            groups = groups.select(_acts(term, groups))
        by_charge = term.group == "pairs" and term.cls is not md.special_pair.LJ
        sites, half = self._ranks(groups.tags), origin.box.widths.min() / 2
        # A protein has thousands of products of charges, which are too many for a table each.
        is_plain = term.cls is md.special_pair.Coulomb and self._in_one_piece
        if is_plain and min(term.tables["r_cut"].values()) >= half:
            shares = np.array([term.tables["params"][name]["alpha"] for name in groups.types])
            self._add_coulomb(sites, shares[groups.typeid])
            return
        if by_charge:
            pairs, sites = self._sites.in_each_form(sites)
            groups = groups.select(pairs)
        position, charge = origin.particles["position"][groups.tags], self._sites.charge[sites]
        lengths = np.linalg.norm(origin.box.reduce(position[:, 1] - position[:, 0]), axis=1)
        products = charge[:, 0] * charge[:, 1] * by_charge
        probe = BondedProbe(term, half, kT)

        def curve(row: int) -> BondedCurve:
            length = max(float(lengths[row]), 1e-3 * origin.box.lx)
            found = probe.curve(groups.types[groups.typeid[row]], length, float(products[row]))
            weight = {"bonds": 1.0, "angles": _ANGLE_AS_BOND / length**2}.get(term.group or "", 0.0)
            springs = weight * stiffness(found.low, found.high, found.force, kT)
            self.stiffness = max(self.stiffness, springs)
            return found

        tables = np.full(len(lengths), _LISTS.get(term.group, "bonds"), dtype=object)
        if self._in_one_piece and term.group == "pairs":
            tables[:] = "pairs"
        if self._whole and term.group == "bonds":
            for name, start in NO_LINKS.items():
                tables[np.char.startswith(groups.types, start)[groups.typeid]] = name
            tables[np.isin(self._codes(groups.tags), self._codes(self._constraints))] = "pairs"
        for name in sorted(set(tables)):
            rows = np.flatnonzero(tables == name)
            self._add(name, sites, rows, [groups.typeid, products], curve)

    def _add_coulomb(self, ends: Ints, shares: Floats) -> None:
        """Those shares of the plain law, with no image."""
        pairs, sites = self._sites.in_each_form(ends)
        strengths = shares[pairs] * self._sites.charge[sites].prod(axis=1)
        self._parts.append(Topology(coulomb=sites, coulomb_strengths=strengths))
        reacting = np.bincount(pairs) > 1
        self._shares.append(Topology(coulomb=ends[reacting], coulomb_strengths=shares[reacting]))

    def _add_maps(self, grids: Mapping[str, Any]) -> None:
        groups = self._origin.topology["dihedrals"]
        rows = map_rows(list(grids), groups.types, groups.typeid, groups.tags)
        rows[:, :-1] = self._ranks(rows[:, :-1])
        maps = tuple(TorsionMap(np.array(grid)) for grid in grids.values())
        self._parts.append(Topology(maps=maps, cmaps=rows))

    def _add_exclusions(self) -> Ints:
        """The engine has one list of them. A force that does not share one gets a bond there."""
        forces, origin = self._blueprint.forces, self._origin
        terms = [term for term in forces.all_terms if term.role == "pair" and term.reach > 0]
        lists = {term.neighbors.exclusions for term in terms if term.neighbors}
        codes = {names: _excluded_pairs(origin, names) for names in lists}
        union = np.unique(np.concatenate([np.zeros(0, np.int64), *codes.values()]))
        for term in terms:
            assert term.neighbors is not None
            if len(kept := np.setdiff1d(union, codes[term.neighbors.exclusions])):
                self._add_pair_force(term, np.column_stack(np.divmod(kept, len(origin))))
        return np.column_stack(np.divmod(union, len(origin)))

    def _add_pair_force(self, term: Term, tags: Ints) -> None:
        origin, coulomb = self._origin, self._blueprint.forces.coulomb
        long_ranged = coulomb is not None and coulomb.mesh and term is coulomb.real_space
        if long_ranged and self._in_one_piece:
            self._add_coulomb(self._ranks(tags), np.ones(len(tags)))
            return
        sites = self._sites.in_each_form(self._ranks(tags))[1]
        typeid, products = self._sites.typeid[sites], self._sites.charge[sites].prod(axis=1)
        total, r = PairSum([] if long_ranged else [term]), grid(origin.box.widths.min() / 2)

        def curve(row: int) -> BondedCurve:
            a, b = (origin.types[index] for index in typeid[row])
            parts = total.parts(a, b, (1.0, float(products[row])))
            if long_ranged or not parts:
                unshifted = replace(Profile.coulomb(r), energy=1 / r)  # as charges may change
                parts.append((products[row] * bool(long_ranged), unshifted))
            return Profile.total(parts).within_molecule(self._blueprint.kT)

        name = "pairs" if self._whole else "bonds"
        self._add(name, sites, np.arange(len(sites)), [*typeid.T, products], curve)

    def _add(
        self,
        name: str,
        sites: Ints,
        rows: Ints,
        traits: Sequence[Ints],
        curve: Callable[[int], BondedCurve],
    ) -> None:
        """Groups with the same traits share a curve."""
        self._tabulates_forms |= bool((sites[rows] >= len(self._origin.tied)).any())
        keys = np.column_stack(traits)[rows] + 0.0
        _, examples, index = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        table: dict[str, Any] = {name: np.column_stack([sites[rows], index.ravel()])}
        self._parts.append(Topology(tuple(map(curve, rows[examples].tolist())), **table))

    def _codes(self, ends: Ints) -> Ints:
        return np.asarray(ends.min(axis=1) * len(self._origin) + ends.max(axis=1))

    def _ranks(self, tags: Ints) -> Ints:
        return np.searchsorted(self._origin.tied, tags)


class _Sites:
    """The type and charge of each site: the tied particles, and then the forms that they take."""

    def __init__(self, layout: Layout, origin: Contents, state: State) -> None:
        rows = np.flatnonzero(layout.reacts[state.kind] & np.isin(state.tag, origin.tied))
        rows, written = rows[np.argsort(state.tag[rows])], layout.written_kinds
        which, kinds = np.nonzero(written[state.kind[rows], None] == written)
        self.forms = np.column_stack([np.searchsorted(origin.tied, state.tag[rows[which]]), kinds])
        """The particle and the kind of each further site."""
        self.used = False
        """Whether any term has one."""
        further = [layout.kinds[kind].particles[0] for kind in kinds]
        typeid = np.array([origin.types.index(one.type) for one in further], dtype=np.int64)
        self.typeid = np.append(origin.particles["typeid"][origin.tied], typeid)
        self.charge = np.append(
            origin.particles["charge"][origin.tied], [p.charge for p in further]
        )
        self._stand_ins: dict[int, list[int]] = {}
        for site, rank in enumerate(self.forms[:, 0].tolist(), len(origin.tied)):
            self._stand_ins.setdefault(rank, []).append(site)

    def in_each_form(self, pairs: Ints) -> tuple[Ints, Ints]:
        """Each pair once for any two forms that its ends can have: its index, and those sites."""
        found = [
            (index, *ends)
            for index, pair in enumerate(pairs.tolist())
            for ends in product(*(self._stand_ins.get(rank, [rank]) for rank in pair))
        ]
        self.used |= len(found) > len(pairs)
        table = np.array(found, dtype=np.int64).reshape(-1, 3)
        return table[:, 0], table[:, 1:]


def _acts(term: Term, pairs: Groups) -> Mask:
    """Special pairs may be listed only so that they are excluded."""
    strength = {md.special_pair.LJ: "epsilon", md.special_pair.Coulomb: "alpha"}.get(term.cls)
    acts = [strength is None or term.tables["params"][name][strength] != 0 for name in pairs.types]
    return np.array(acts, dtype=bool)[pairs.typeid]


def _excluded_pairs(origin: Contents, exclusions: Sequence[str]) -> Ints:
    """Those of a neighbour list that lie in two bodies, each as i N + j with i < j."""
    n = len(origin)

    def links(name: str) -> sparse.csr_array:
        ends = origin.rows(name, 2)[:, [0, -1]].T
        one_way = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(n, n))
        return one_way + one_way.T

    found = sparse.csr_array((n, n))
    for name in exclusions:
        if name in _EXCLUDED_ENDS:
            found += links(_EXCLUDED_ENDS[name])
        elif name in _BONDS_APART:
            found += _paths(links("bonds"), _BONDS_APART[name])
        elif name == "body":
            floppy = np.flatnonzero(origin.particles["body"] < NO_BODY)
            label = np.unique(origin.particles["body"][floppy], return_inverse=True)[1]
            members = sparse.csr_array((np.ones(len(floppy)), (floppy, label)), shape=(n, n))
            found += members @ members.T
    i, j = found.nonzero()
    owners = origin.owners()
    return np.asarray((i.astype(np.int64) * n + j)[(i < j) & (owners[i] != owners[j])])


def _paths(bonds: sparse.csr_array, length: int) -> sparse.csr_array:
    """How many paths of two or three bonds, which never turn back, join each two particles."""
    degree = sparse.diags_array(bonds.sum(axis=1))
    two = bonds @ bonds - degree
    return two if length == 2 else bonds @ two - (degree @ bonds - bonds)
