"""An integrator's forces as plain values, from which private simulations make their own.

Two descriptions are equal until the user changes a parameter.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

import hoomd
from hoomd_h4d.component.forces import lifted_pairs, screened_mesh, slit
from hoomd_h4d.method.errors import InputError

md = hoomd.md

LIFTED = {
    **{
        getattr(md.pair, name): getattr(lifted_pairs, name)
        for name in lifted_pairs.__all__
        if name != "Wolf"
    },
    **{getattr(lifted_pairs, name): getattr(lifted_pairs, name) for name in lifted_pairs.__all__},
}
"""The altitude-aware class for each pair force that has one."""

_MESHES = (md.long_range.pppm.Coulomb, screened_mesh.Coulomb)
_CARRIED_MODULES = {
    f"hoomd.md.{name}"
    for name in (
        *("pair.pair", "bond", "angle", "dihedral", "improper", "special_pair"),
        *("external.wall", "external.field"),
    )
}
_EXTERNAL = (md.external.wall.WallPotential, md.external.field.Field, slit.Walls)
_DISSIPATIVE = (md.pair.DPD, md.pair.DPDLJ)

TypePair = tuple[str, str]


@dataclass(frozen=True)
class Neighbors:
    """What matters about a neighbour list. Private ones check distances at every step."""

    exclusions: tuple[str, ...] = ()
    tree: bool = False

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

    @property
    def external(self) -> bool:
        return issubclass(self.cls, _EXTERNAL)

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
        if self.neighbors is not None:
            force = self.cls(nlist)
            for name, value in self.settings.items():
                setattr(force, name, value)
        elif self.walls is not None:
            force = self.cls([shape(**geometry) for shape, geometry in self.walls])
        else:
            force = self.cls(**self.settings)
        for name, table in self.tables.items():
            for key, value in table.items():
                getattr(force, name)[key] = value
        return force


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


@dataclass(frozen=True)
class Forces:
    """A whole potential."""

    terms: tuple[Term, ...]
    coulomb: CoulombTerm | None = None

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
            return Forces(terms)
        real_space = self.coulomb.real_space.with_cutoffs(
            lambda key, r_cut: r_cut * all(name in charged_types for name in key)
        )
        if real_space.neighbors is not None and real_space.reach > Forces(terms).reach > 0:
            # In a shared list, a few charges would make the cells coarse for every particle.
            real_space = replace(real_space, neighbors=replace(real_space.neighbors, tree=True))
        return Forces(terms, replace(self.coulomb, real_space=real_space))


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
    coulombs = [force for force in forces if type(force) in (*_MESHES, lifted_pairs.Wolf)]
    if len(coulombs) > 1:
        raise InputError("Exchange cannot carry more than one PPPM or Wolf force")
    if len(slabs) > sum(type(force) in _MESHES and not force.alpha for force in coulombs):
        raise InputError("a SlabCorrection corrects one PPPM force, which must not be screened")
    if not coulombs:
        return Forces(tuple(_term(force, types) for force in forces))
    if isinstance(coulombs[0], lifted_pairs.Wolf):
        real_space = coulombs[0]
        term = _term(real_space, types)
        coulomb = CoulombTerm(
            term, max(params["kappa"] for params in term.tables["params"].values())
        )
    else:
        real_space, cpp = coulombs[0]._pair_force, coulombs[0]._cpp_obj
        if not any(force is real_space for force in forces):
            raise InputError(
                "the integrator has PPPM's reciprocal force without its real-space one"
            )
        mesh = Mesh(cpp.resolution, cpp.order)
        slab = slabs[0].surface_charge if slabs else None
        coulomb = CoulombTerm(_term(real_space, types), cpp.kappa, cpp.alpha, mesh, slab=slab)
    others = [force for force in forces if force is not real_space and force is not coulombs[0]]
    return Forces(tuple(_term(force, types) for force in others), coulomb)


def _term(force: Any, types: Collection[str]) -> Term:
    cls = type(force)
    carried = cls in LIFTED or cls is slit.Walls or cls.__module__ in _CARRIED_MODULES
    if cls in _DISSIPATIVE or not carried:
        raise InputError(
            f"Exchange cannot carry {class_name(cls)} through a flight. It carries HOOMD-blue's "
            "conservative isotropic pair forces, PPPM, bonds, angles, dihedrals, impropers, "
            "special pairs, walls and external fields"
        )
    settings = {name: getattr(force, name) for name in force._param_dict if name != "nlist"}
    tables = {}
    for name, parameter in force._typeparam_dict.items():
        # Straight from C++, because this runs at every trial and HOOMD-blue's validation is slow.
        get = getattr(force._cpp_obj, parameter.param_dict._getter)
        keys = type_pairs(types) if isinstance(force, md.pair.Pair) else sorted(parameter)
        tables[name] = {key: _plain(get(key)) for key in keys}
    if isinstance(force, md.pair.Pair):
        return Term(cls, tables, settings, _neighbors(force.nlist))
    if isinstance(force, md.external.wall.WallPotential):
        walls = tuple((type(wall), wall._param_dict.to_base()) for wall in force.walls)
        return Term(cls, tables, walls=walls)
    return Term(cls, tables, settings)


def _neighbors(nlist: Any) -> Neighbors:
    if nlist.mesh is not None:
        raise InputError("Exchange cannot carry a neighbor list's mesh through a change of N")
    return Neighbors(tuple(sorted(nlist._cpp_obj.exclusions)), isinstance(nlist, md.nlist.Tree))


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return value.tolist() if isinstance(value, np.ndarray) else value
