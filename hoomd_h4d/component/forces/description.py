"""An integrator's forces as plain values, from which private simulations make their own.

Two descriptions are equal until the user changes a parameter.
"""

import copy
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations_with_replacement
from numbers import Number
from typing import Any, Literal, cast

import numpy as np

import hoomd
from hoomd_h4d.component.forces import lifted_pairs, screened_mesh, slit
from hoomd_h4d.component.forces.lifted_pairs import Switching, Tabulated, TabulatedByCharge, Wolf
from hoomd_h4d.component.forces.torsion_maps import TorsionMaps
from hoomd_h4d.system import InputError

md = hoomd.md

_NAMESAKES = [getattr(lifted_pairs, name) for name in lifted_pairs.__all__ if name != "Wolf"]
LIFTED = {cls: cls for cls in (*_NAMESAKES, Wolf, Tabulated, TabulatedByCharge, Switching)}
"""The altitude-aware class for each pair force that has one."""
LIFTED |= {getattr(md.pair, cls.__name__): cls for cls in _NAMESAKES}

_MESHES = (md.long_range.pppm.Coulomb, screened_mesh.Coulomb)
_GROUPS = {
    md.bond.Bond: "bonds",
    md.angle.Angle: "angles",
    md.dihedral.Dihedral: "dihedrals",
    md.improper.Improper: "impropers",
    md.special_pair.SpecialPair: "pairs",
}

Role = Literal["pair", "directional", "bonded", "cmap", "external", "mesh", "custom"]
_ROLES: dict[Role, tuple[type, ...]] = {  # the first match counts
    "directional": (md.pair.aniso.AnisotropicPair, md.many_body.Triplet),
    "pair": (md.pair.Pair,),
    "bonded": tuple(_GROUPS),
    "cmap": (TorsionMaps,),
    "external": (md.external.wall.WallPotential, md.external.field.Field, slit.Walls),
    "mesh": (md.mesh.potential.MeshPotential,),
    "custom": (md.force.Custom,),
}
_FRICTIONAL = (md.pair.friction.FrictionalPair,) if hasattr(md.pair, "friction") else ()

TypePair = tuple[str, str]


@dataclass(frozen=True)
class Neighbors:
    """What matters about a neighbour list. Private ones check distances at every step."""

    exclusions: tuple[str, ...] = ()
    tree: bool = False
    both_ways: bool = False
    """A many-body force needs each pair twice, so it cannot share a pair force's list."""

    def build(self, buffer: float) -> Any:
        return (md.nlist.Tree if self.tree else md.nlist.Cell)(buffer, exclusions=self.exclusions)


@dataclass(frozen=True)
class Term:
    """One force."""

    cls: type
    tables: Mapping[str, Mapping[Any, Any]]
    """Its type parameters, such as `params` and `r_cut`."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    neighbors: Neighbors | None = None
    """For a pair force."""
    walls: tuple[tuple[type, dict[str, Any]], ...] | None = None
    original: Any = field(default=None, compare=False, repr=False)
    """The user's own object. Copying it needs no knowledge of its constructor."""

    @property
    def role(self) -> Role:
        """An isotropic pair force is a "pair". Any other between neighbours is "directional"."""
        return next(role for role, bases in _ROLES.items() if issubclass(self.cls, bases))

    @property
    def external(self) -> bool:
        return self.role == "external"

    @property
    def group(self) -> str | None:
        """What a bonded force acts on, by its name in a snapshot."""
        if self.cls is TorsionMaps:
            return "dihedrals"
        return next((name for base, name in _GROUPS.items() if issubclass(self.cls, base)), None)

    @property
    def lennard_jones(self) -> bool:
        """Whether it is the Lennard-Jones potential all the way to its cutoff."""
        names = md.pair.LJ._cpp_class_name, lifted_pairs.LJ._cpp_class_name
        named = getattr(self.cls, "_cpp_class_name", None) in names
        return named and self.settings.get("mode") != "xplor"

    @property
    def thermostat(self) -> float | None:
        """The kT of a pair force that has friction and noise, such as DPD's."""
        return self.settings.get("kT") if self.role == "pair" and self.reach else None

    @property
    def cutoffs(self) -> Mapping[TypePair, float]:
        return self.tables["r_cut"] if self.neighbors else {}

    @property
    def reach(self) -> float:
        return max(self.cutoffs.values(), default=0.0)

    def with_cutoffs(self, change: Callable[[TypePair, float], float]) -> "Term":
        """Change the cutoff of each pair of types that interacts at all."""
        cutoffs = {key: r_cut and change(key, r_cut) for key, r_cut in self.cutoffs.items()}
        return replace(self, tables={**self.tables, "r_cut": cutoffs})

    def build(self, nlist: Any = None) -> Any:
        force = self._blank(nlist)
        if self.neighbors is not None:
            for name, value in {**self.settings, "nlist": nlist}.items():
                setattr(force, name, value)
        for name, table in self.tables.items():
            for key, value in table.items():
                getattr(force, name)[key] = value
        return force

    def _blank(self, nlist: Any) -> Any:
        if self.role == "custom":  # it may hold anything, so its attributes are shared
            force = copy.copy(self.original)
            force._param_dict = copy.deepcopy(force._param_dict)
            return force
        if self.role == "cmap":
            return TorsionMaps(self.settings["maps"])
        if self.walls is not None:
            return self.cls([shape(**geometry) for shape, geometry in self.walls])
        if type(self.original) is self.cls and self.cls not in LIFTED:
            force = copy.deepcopy(cast(Any, self.original))
            for parameter in force._typeparam_dict.values():
                parameter.param_dict._dict = {}  # overwriting a copied list never returns
                parameter.param_dict._indexer.valid_types = None
            return force
        return self.cls(nlist) if self.neighbors else self.cls(**self.settings)


@dataclass(frozen=True)
class Mesh:
    """The grid of PPPM, and the order of its splines."""

    resolution: tuple[int, ...]
    order: int


@dataclass(frozen=True)
class CoulombTerm:
    """A real-space term, with the mesh or the waves of its reciprocal term unless it is Wolf's."""

    real_space: Term
    kappa: float
    alpha: float = 0.0
    mesh: Mesh | None = None
    waves: tuple[tuple[int, ...], ...] | None = None
    slab: tuple[float, float] | None = None
    """With a slab correction to the reciprocal term: its two surface charges."""

    @property
    def splitting(self) -> tuple[float, float, float]:
        """Kappa, the cutoff and alpha, in the order in which HOOMD-blue's PPPM takes them."""
        return self.kappa, self.real_space.reach, self.alpha


@dataclass(frozen=True)
class Forces:
    """A whole potential."""

    terms: tuple[Term, ...]
    coulomb: CoulombTerm | None = None
    constraint_tolerance: float | None = None
    """That of the integrator's distance constraint, if it has one."""

    def with_role(self, *roles: Role) -> tuple[Term, ...]:
        return tuple(term for term in self.terms if term.role in roles)

    @property
    def all_terms(self) -> tuple[Term, ...]:
        return (*self.terms, self.coulomb.real_space) if self.coulomb else self.terms

    @property
    def reach(self) -> float:
        return max((term.reach for term in self.all_terms), default=0.0)

    @property
    def walls(self) -> Term | None:
        """Those of a slit pore."""
        return next((term for term in self.terms if term.cls is slit.Walls), None)

    @property
    def pore_width(self) -> float | None:
        return None if self.walls is None else float(self.walls.settings["width"])

    def feels_walls(self, name: str) -> bool:
        params = self.walls.tables["params"][name] if self.walls else {}
        return bool(params.get("sigma") and params.get("epsilon"))

    def pruned(self, charged_types: Collection[str]) -> "Forces":
        """The same potential, with no list of neighbours for pairs that do not interact."""
        terms = tuple(term for term in self.terms if term.neighbors is None or term.reach > 0)
        if self.coulomb is None or not charged_types:
            return replace(self, terms=terms, coulomb=None)
        real_space = self.coulomb.real_space.with_cutoffs(
            lambda key, r_cut: r_cut * all(name in charged_types for name in key)
        )
        if real_space.neighbors is not None and real_space.reach > Forces(terms).reach > 0:
            # In a shared list, a few charges would make the cells coarse for every particle.
            real_space = replace(real_space, neighbors=replace(real_space.neighbors, tree=True))
        return replace(self, terms=terms, coulomb=replace(self.coulomb, real_space=real_space))

    def acting_on(self, groups: Collection[str]) -> "Forces":
        """Without the bonded forces that have nothing to act on, which HOOMD-blue complains of."""
        return replace(self, terms=tuple(t for t in self.terms if t.group in (None, *groups)))


def type_pairs(types: Collection[str]) -> list[TypePair]:
    """Each pair once, in the order of HOOMD-blue's keys."""
    return list(combinations_with_replacement(sorted(types), 2))


def class_name(cls: type) -> str:
    """A class as its user would write it."""
    return f"{cls.__module__.replace('pair.pair', 'pair')}.{cls.__name__}"


def describe(integrator: Any, types: Collection[str]) -> Forces:
    """Read an attached integrator's forces. Raises InputError for one that cannot be copied."""
    slabs = [force for force in integrator.forces if type(force) is slit.SlabCorrection]
    forces = [force for force in integrator.forces if type(force) is not slit.SlabCorrection]
    for force in forces:
        if getattr(force, "altitude", 0.0):
            raise InputError(f"{class_name(type(force))} must stay at altitude 0 beside Exchange")
    coulombs = [force for force in forces if type(force) in (*_MESHES, Wolf)]
    if len(coulombs) > 1:
        raise InputError("Exchange takes one PPPM or Wolf force: remove the others")
    if len(slabs) > sum(type(force) in _MESHES and not force.alpha for force in coulombs):
        raise InputError("a SlabCorrection corrects one PPPM force, which must not be screened")
    read = partial(_term, types=types, rigid=integrator.rigid is not None)
    real_space = coulomb = None
    if coulombs and type(coulombs[0]) is Wolf:
        term = read(coulombs[0])
        coulomb = CoulombTerm(term, max(each["kappa"] for each in term.tables["params"].values()))
    elif coulombs:
        real_space, cpp = coulombs[0]._pair_force, coulombs[0]._cpp_obj
        if not any(force is real_space for force in forces):
            raise InputError(
                "the integrator has PPPM's reciprocal force without its real-space one: add both"
            )
        mesh, slab = Mesh(cpp.resolution, cpp.order), slabs[0].surface_charge if slabs else None
        coulomb = CoulombTerm(read(real_space), cpp.kappa, cpp.alpha, mesh, slab=slab)
    others = (f for f in forces if f is not real_space and type(f) not in (*_MESHES, Wolf))
    tolerance = next((constraint.tolerance for constraint in integrator.constraints), None)
    return Forces(tuple(map(read, others)), coulomb, tolerance)


def _term(force: Any, types: Collection[str], rigid: bool) -> Term:
    cls = type(force)
    if isinstance(force, _FRICTIONAL) or not any(isinstance(force, b) for b in _ROLES.values()):
        raise InputError(
            f"{class_name(cls)} has no potential energy that Exchange can use, so there is no "
            "equilibrium to sample. Remove it, or write it as a hoomd.md.force.Custom that sets "
            "potential_energy"
        )
    settings = {name: getattr(force, name) for name in force._param_dict if name != "nlist"}
    for name, value in settings.items():
        if isinstance(value, hoomd.variant.Variant):
            settings[name] = value(force._simulation.timestep)
    tables = {name: _table(force, table, types) for name, table in force._typeparam_dict.items()}
    term = Term(cls, tables, settings, original=force)
    if term.role in ("pair", "directional"):
        return replace(term, neighbors=_neighbors(force, rigid))
    if isinstance(force, md.external.wall.WallPotential):
        walls = tuple((type(wall), wall._param_dict.to_base()) for wall in force.walls)
        return replace(term, settings={}, walls=walls)
    if term.role == "mesh":
        return replace(term, settings=_plain(dict(force.mesh._cpp_obj.triangulation)))
    if term.role == "cmap":
        return replace(term, settings={"maps": force.maps})
    if term.role == "custom":  # so that a change of its numbers is noticed
        own = {k: v for k, v in vars(force).items() if isinstance(v, Number | str)}
        return replace(term, settings=own)
    return term


def _table(force: Any, parameter: Any, types: Collection[str]) -> dict[Any, Any]:
    # Straight from C++, because this runs at every trial and HOOMD-blue's validation is slow.
    get = getattr(force._cpp_obj, parameter.param_dict._getter)
    keys = type_pairs(types) if parameter.param_dict._indexer.len_key == 2 else sorted(parameter)
    return {key: _plain(get(key)) for key in keys}


def _neighbors(force: Any, rigid: bool) -> Neighbors:
    nlist, many_body = force.nlist, isinstance(force, md.many_body.Triplet)
    exclusions = set(nlist._cpp_obj.exclusions)
    if nlist.mesh is not None:
        raise InputError(
            "Exchange cannot copy a neighbor list that has a mesh. Put the mesh's bonds into the "
            "state as ordinary bonds, and exclude those"
        )
    # Forces within a rigid body move nothing, and their energy is no part of a chemical potential.
    if rigid:
        exclusions.add("body")
    return Neighbors(tuple(sorted(exclusions)), isinstance(nlist, md.nlist.Tree), many_body)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return value.tolist() if isinstance(value, np.ndarray) else value
