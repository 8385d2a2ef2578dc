"""Every term of an OpenMM `System`, atom by atom, in Å and kcal/mol and in a case's forms."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import constants

from hoomd_h4d.case.topologies import custom_forces
from hoomd_h4d.case.topologies.files import ANGSTROMS
from hoomd_h4d.formats.limits import MAX_TYPES
from hoomd_h4d.model.forms import mixed
from hoomd_h4d.model.units import REAL
from hoomd_h4d.system import InputError, located

KCAL = 1 / constants.calorie
"""In a kilojoule."""
_NO_ENERGY = "CMMotionRemover", "AndersenThermostat"
_MEANINGS = {"GB": "implicit solvent", "Drude": "polarizable", "CustomExternal": "a restraint"}

Entry = dict[str, Any]
"""A term's constants, as a case would write them."""


class Terms:
    """Raises InputError, with its name, for a force that no case can hold.

    Attributes:
        bonded: For bonds, angles, torsions and cmaps: the atoms of each, and its constants.
        exceptions: By two atoms in order: their product of charges, and their c12 and c6.
        lj_class: For each atom, its row of `c12` and `c6`.
        periodic: The `NonbondedForce`, if it sums over periodic images.
    """

    def __init__(self, system: Any) -> None:
        count = system.getNumParticles()
        self.masses = np.array([_plain(system.getParticleMass(i)) for i in range(count)])
        self.charges, self.lj_class = np.zeros(count), np.zeros(count, dtype=np.int64)
        self.c12, self.c6 = np.zeros((2, 1, 1))
        self.bonded = defaultdict[str, list[tuple[tuple[int, ...], Entry]]](list)
        self.exceptions: dict[tuple[int, int], list[float]] = {}
        self.periodic: Any = None
        self.has_barostat = False
        self._cores: list[Any] = []  # the forces that have Lennard-Jones terms
        self.constraints = {
            _pair(a, b): length * ANGSTROMS for a, b, length in _rows(system, "Constraint")
        }
        self.virtual_sites = {
            i: _virtual_site(system.getVirtualSite(i))
            for i in range(count)
            if system.isVirtualSite(i)
        }
        forces = sorted(system.getForces(), key=lambda f: _class_of(f) != "NonbondedForce")
        if [_class_of(force) for force in forces].count("NonbondedForce") > 1:
            raise InputError("it has several of NonbondedForce, but a site has only one charge")
        for force in forces:
            name = _class_of(force)
            self.has_barostat |= "Barostat" in name
            if name in _READERS:
                with located(f"its {force.getName():.60}"):
                    _READERS[name](self, force)
            elif name not in _NO_ENERGY and "Barostat" not in name:
                what = next((f" ({w})" for part, w in _MEANINGS.items() if part in name), "")
                raise InputError(
                    f"it has a {force.getName():.60}{what}, which the engines have no term for"
                )

    def _bonds(self, force: Any) -> None:
        for a, b, r0, k in _rows(force, "Bond"):
            self.bonded["bonds"].append(((a, b), _spring(k, r0)))

    def _angles(self, force: Any) -> None:
        for *atoms, angle, k in _rows(force, "Angle"):
            entry = {"k": k * KCAL, "degrees": min(math.degrees(angle), 180.0)}
            self.bonded["angles"].append((tuple(atoms), entry))

    def _periodic_torsions(self, force: Any) -> None:
        for *atoms, n, phase, k in _rows(force, "Torsion"):
            term = {"k": 2 * k * KCAL, "n": n, "degrees": math.degrees(phase)}
            self.bonded["torsions"] += [(tuple(atoms), {"periodic": [term]})] * bool(k)

    def _cosine_torsions(self, force: Any) -> None:
        for row in _rows(force, "Torsion"):  # its angle is 0 for trans
            cosines = [c * KCAL * (-1) ** n for n, c in enumerate(row[4:])]
            self.bonded["torsions"] += [(tuple(row[:4]), {"cosines": cosines})] * any(cosines)

    def _custom_torsions(self, force: Any) -> None:
        for *atoms, own in _rows(force, "Torsion"):
            k, angle = custom_forces.harmonic_torsion(force, own)
            entry = {"harmonic": {"k": k * KCAL, "degrees": math.degrees(angle)}}
            self.bonded["torsions"] += [(tuple(atoms), entry)] * bool(k)

    def _custom_bonds(self, force: Any) -> None:
        for a, b, own in _rows(force, "Bond"):
            match custom_forces.bond(force, own):
                case {"k": k, "r0": r0}:
                    self.bonded["bonds"].append(((a, b), _spring(k, r0)))
                case {"c12": c12, "c6": c6, "c1": c1} if _pair(a, b) in self.exceptions:
                    added = c1 * KCAL * ANGSTROMS / REAL.coulomb, *_coefficients(c12, c6)
                    self.exceptions[_pair(a, b)] = list(np.add(self.exceptions[_pair(a, b)], added))
                case _:
                    raise InputError(f"it acts on atoms {a} and {b} beside their usual pair terms")

    def _maps(self, force: Any) -> None:
        maps = []
        for size, energy in _rows(force, "Map"):
            if size % 2:
                raise InputError("its maps need an even number of points along each torsion")
            grid = np.reshape(energy, (size, size)).T * KCAL  # from 0, the first torsion fastest
            maps.append({"grid": np.roll(grid, size // 2, axis=(0, 1)).tolist()})
        for index, *atoms in _rows(force, "Torsion"):
            if atoms[1:4] != atoms[4:7]:
                raise InputError("the two torsions of a map should follow each other")
            self.bonded["cmaps"].append(((*atoms[:4], atoms[7]), maps[index]))

    def _nonbonded(self, force: Any) -> None:
        if force.getNumParticleParameterOffsets() or force.getNumExceptionParameterOffsets():
            raise InputError("it has parameter offsets, as an alchemical system does")
        self.charges, sigma, epsilon = np.array(list(_rows(force, "Particle"))).reshape(-1, 3).T
        if (sigma * epsilon < 0).any():
            raise InputError("it has a negative sigma or epsilon")
        own, self.lj_class = _classes(np.column_stack([sigma * (epsilon != 0), epsilon]))
        self.c12, self.c6 = _from_sigma(*mixed(*own.T))
        for a, b, product, size, depth in _rows(force, "Exception"):
            self.exceptions[_pair(a, b)] = [product, *_from_sigma(size, depth)]
        self._cores += [force] * bool(epsilon.any())
        if force.usesPeriodicBoundaryConditions():
            self.periodic = force

    def _custom_nonbonded(self, force: Any) -> None:
        if force.getNumInteractionGroups() or force.getNumComputedValues():
            raise InputError("it has interaction groups or computed values")
        left_out = (force.getExclusionParticles(i) for i in range(force.getNumExclusions()))
        if {_pair(*pair) for pair in left_out} != self.exceptions.keys():
            raise InputError("its exclusions are not the exceptions of a NonbondedForce")
        each = [force.getParticleParameters(i) for i in range(force.getNumParticles())]
        own, self.lj_class = _classes(np.column_stack([self.lj_class, each]))
        before = np.ix_(*[own[:, 0].astype(int)] * 2)
        c12, c6 = _coefficients(*custom_forces.lennard_jones_tables(force, own[:, 1:]))
        self.c12, self.c6 = self.c12[before] + c12, self.c6[before] + c6
        self._cores += [force] * bool(c12.any())

    def ending(self) -> dict[str, Any]:
        """The keys of `[model]` for how the pair terms end, if the `System` is periodic."""
        if (force := self.periodic) is None:
            return {}
        if (method := force.getNonbondedMethod()) not in (force.PME, force.Ewald):
            name = "LJPME" if method == force.LJPME else "CutoffPeriodic"
            raise InputError(f"its NonbondedForce uses {name}, but must use PME or Ewald")
        first, *others = map(_ending, self._cores or [force])
        if any(other != first for other in others):
            raise InputError("its Lennard-Jones forces differ in their cutoff, switch or tail")
        return first


def _ending(force: Any) -> dict[str, Any]:
    if not force.usesPeriodicBoundaryConditions():
        raise InputError(f"its {force.getName():.60} is not periodic, but its NonbondedForce is")
    is_custom = _class_of(force) != "NonbondedForce"
    tail = force.getUseLongRangeCorrection() if is_custom else force.getUseDispersionCorrection()
    found = {"cutoff": _plain(force.getCutoffDistance()) * ANGSTROMS, "tail": tail}
    if force.getUseSwitchingFunction():
        return found | {"switch": _plain(force.getSwitchingDistance()) * ANGSTROMS}
    return found | {"shift": False}


_READERS = {
    "HarmonicBondForce": Terms._bonds,
    "HarmonicAngleForce": Terms._angles,
    "PeriodicTorsionForce": Terms._periodic_torsions,
    "RBTorsionForce": Terms._cosine_torsions,
    "CustomTorsionForce": Terms._custom_torsions,
    "CustomBondForce": Terms._custom_bonds,
    "CMAPTorsionForce": Terms._maps,
    "NonbondedForce": Terms._nonbonded,
    "CustomNonbondedForce": Terms._custom_nonbonded,
}


def _virtual_site(site: Any) -> Entry:
    name, count = _class_of(site), site.getNumParticles()
    found: Entry = {"parents": [site.getParticle(i) for i in range(count)]}
    if name in ("TwoParticleAverageSite", "ThreeParticleAverageSite"):
        return found | {"weights": [site.getWeight(i) for i in range(count)]}
    if name == "OutOfPlaneSite":
        second, third = site.getWeight12(), site.getWeight13()
        found |= {"weights": [1 - second - third, second, third], "a": [-1, 1, 0], "b": [-1, 0, 1]}
        return found | {"cross": site.getWeightCross() / ANGSTROMS}
    if name != "LocalCoordinatesSite" or count > 4:
        raise InputError(f"it has a {name} of {count} atoms, which the engines have no term for")
    found |= {"weights": list(site.getOriginWeights())}
    found |= {"a": list(site.getXWeights()), "b": list(site.getYWeights())}
    return found | {"local": [x * ANGSTROMS for x in _plain(site.getLocalPosition())]}


def _class_of(one: Any) -> str:
    return type(one).__name__


def _rows(owner: Any, what: str) -> Iterator[list[Any]]:
    get = getattr(owner, f"get{what}Parameters")
    return ([_plain(x) for x in get(i)] for i in range(getattr(owner, f"getNum{what}s")()))


def _plain(value: Any) -> Any:
    """OpenMM's getters give nm, kJ/mol and radians."""
    return value.value_in_unit(value.unit) if hasattr(value, "unit") else value


def _pair(a: int, b: int) -> tuple[int, int]:
    return min(a, b), max(a, b)


def _spring(k: float, r0: float) -> Entry:
    return {"k": k * KCAL / ANGSTROMS**2, "r0": r0 * ANGSTROMS}


def _coefficients(c12: Any, c6: Any) -> tuple[Any, Any]:
    return c12 * KCAL * ANGSTROMS**12, c6 * KCAL * ANGSTROMS**6


def _from_sigma(sigma: Any, epsilon: Any) -> tuple[Any, Any]:
    return _coefficients(4 * epsilon * sigma**12, 4 * epsilon * sigma**6)


def _classes(rows: Any) -> tuple[Any, Any]:
    distinct, index = np.unique(rows, axis=0, return_inverse=True)
    if len(distinct) > MAX_TYPES:
        raise InputError(f"it has {len(distinct)} kinds of core, and the limit is {MAX_TYPES}")
    return distinct, index.ravel()
