"""The constants of OpenMM's custom forces, in its own units.

Their formulas are text, which each reader words in its own way. So OpenMM is asked for the energy
of one term at several points, and that must fit a form that the engines have.
"""

import copy
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from hoomd_h4d.case.topologies.files import openmm
from hoomd_h4d.system import Floats, InputError

_DISTANCES = np.array([0.2, 0.26, 0.33, 0.45, 0.7, 1.1, 1.6])
_TORSIONS = np.linspace(-3.0, 3.0, 25)
_MISFIT = 1e-7
_ROUGH_PI = 1e-5  # some formulas write it with six decimals


def lennard_jones_tables(force: Any, classes: Floats) -> Floats:
    """c12 and c6, by two rows of the particles' parameters."""
    probe, tables = _Probe(force), np.zeros((2, len(classes), len(classes)))
    for a, b in combinations_with_replacement(range(len(classes)), 2):
        energies = probe.along(classes[a].tolist(), classes[b].tolist())
        if (found := _fit(energies, _DISTANCES**-12, -(_DISTANCES**-6))) is None:
            if _fit(energies, *(_DISTANCES**-n for n in (12, 6, 4))) is not None:
                raise InputError("it has a 12-6-4 potential, which the engines have no term for")
            raise _other_form(force, "Lennard-Jones's")
        tables[:, a, b] = tables[:, b, a] = found
    return tables


@lru_cache(maxsize=4096)
def bond(force: Any, parameters: tuple[float, ...]) -> dict[str, float]:
    """Either c12, c6 and the c1 of Coulomb's law, or k and r0."""
    energies, r = _probe(force).along(parameters), _DISTANCES
    if (found := _fit(energies, r**-12, -(r**-6), 1 / r)) is not None:
        return dict(zip(("c12", "c6", "c1"), found.tolist(), strict=True))
    if (found := _fit(energies, r**2 / 2, -r, r**0)) is not None and found[0] > 0:
        k, r0 = found[0], found[1] / found[0]
        if _fit(energies, (r - r0) ** 2) is not None:
            return {"k": k, "r0": r0}
    raise _other_form(force, "harmonic, or Lennard-Jones's")


@lru_cache(maxsize=4096)
def harmonic_torsion(force: Any, parameters: tuple[float, ...]) -> tuple[float, float]:
    """k, and the angle of its minimum."""
    probe = _probe(force)
    if not (energies := probe.around(parameters, _TORSIONS)).any():
        return 0.0, 0.0
    lowest, steps = _TORSIONS[energies.argmin()], np.array([-0.1, 0.0, 0.1])
    half_k, slope, _ = np.polyfit(steps, probe.around(parameters, lowest + steps), 2)
    angle = _wrapped(lowest - slope / (2 * half_k)) if half_k > 0 else 0.0
    off = _wrapped(_TORSIONS - angle)
    near = np.abs(off) < 2  # not all readers take the shorter way round, where no molecule goes
    rough = np.allclose(half_k * off[near] ** 2, energies[near], 0, _ROUGH_PI * abs(half_k))
    if not (rough and half_k > 0):
        raise _other_form(force, "harmonic")
    return 2 * float(half_k), round(float(angle), 9)


class _Probe:
    """A system that has one term of a custom force."""

    def __init__(self, force: Any) -> None:
        mm = openmm()
        self._force, system = type(force)(force.getEnergyFunction()), mm.System()
        terms = {mm.CustomBondForce: "Bond", mm.CustomTorsionForce: "Torsion"}
        self._term = terms.get(type(force), "Particle")
        self._atoms = range(4 if self._term == "Torsion" else 2)
        for index in range(force.getNumGlobalParameters()):
            value = force.getGlobalParameterDefaultValue(index)
            self._force.addGlobalParameter(force.getGlobalParameterName(index), value)
        count = getattr(force, f"getNumPer{self._term}Parameters")()
        for index in range(count):
            name = getattr(force, f"getPer{self._term}ParameterName")(index)
            getattr(self._force, f"addPer{self._term}Parameter")(name)
        for _ in self._atoms:
            system.addParticle(1.0)
        if self._term == "Particle":
            for index in range(force.getNumTabulatedFunctions()):
                table = copy.deepcopy(force.getTabulatedFunction(index))
                self._force.addTabulatedFunction(force.getTabulatedFunctionName(index), table)
            for _ in self._atoms:
                self._force.addParticle([0.0] * count)
        else:
            getattr(self._force, f"add{self._term}")(*self._atoms, [0.0] * count)
        system.addForce(self._force)
        platform = mm.Platform.getPlatformByName("Reference")
        self._context = mm.Context(system, mm.VerletIntegrator(1.0), platform)

    def along(self, *parameters: Sequence[float]) -> Floats:
        return self._energies(parameters, [[(0, 0, 0), (r, 0, 0)] for r in _DISTANCES])

    def around(self, parameters: Sequence[float], torsions: Floats) -> Floats:
        shapes = [[(1, 0, 0), (0, 0, 0), (0, 0, 1), (np.cos(x), np.sin(x), 1)] for x in torsions]
        return self._energies([parameters], shapes)

    def _energies(self, parameters: Sequence[Sequence[float]], shapes: list[Any]) -> Floats:
        atoms = () if self._term == "Particle" else self._atoms
        for index, own in enumerate(parameters):
            getattr(self._force, f"set{self._term}Parameters")(index, *atoms, own)
        self._force.updateParametersInContext(self._context)
        energies = []
        for shape in shapes:
            self._context.setPositions(np.array(shape, dtype=float))
            energy = self._context.getState(getEnergy=True).getPotentialEnergy()
            energies.append(energy.value_in_unit(energy.unit))
        return np.array(energies)


_probe = lru_cache(maxsize=4)(_Probe)


def _fit(energies: Floats, *functions: Floats) -> Floats | None:
    """The coefficients of these functions, or None if their sum cannot be the energies."""
    basis = np.column_stack(functions)
    if not np.isfinite(energies).all():
        return None
    sizes = np.linalg.norm(basis, axis=0)
    found = np.linalg.lstsq(basis / sizes, energies, rcond=None)[0]
    found[np.abs(found) < 1e-13 * np.abs(found).max()] = 0.0
    found /= sizes
    misfit = np.abs(basis @ found - energies)
    return found if (misfit <= _MISFIT * (np.abs(basis) @ np.abs(found)) + 1e-12).all() else None


def _wrapped(angle: Any) -> Any:
    return (angle + np.pi) % (2 * np.pi) - np.pi


def _other_form(force: Any, form: str) -> InputError:
    return InputError(
        f"the engines have no term for {force.getEnergyFunction():.200}, which is not {form}"
    )
