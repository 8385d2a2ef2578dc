"""The ideal gas of a flexible molecule, from which an insertion draws its conformation."""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import minimize

from hoomd_h4d.builtin.growth import can_grow, growth_of
from hoomd_h4d.builtin.handedness import corners, held_centres, stereocentres, volumes
from hoomd_h4d.builtin.lone import compiled_molecule
from hoomd_h4d.builtin.wandering import Chains, Wanderer
from hoomd_h4d.method.arrays import Floats, Ints
from hoomd_h4d.method.bodies import rotate
from hoomd_h4d.method.errors import InputError
from hoomd_h4d.method.state import random_orientations
from hoomd_h4d.model.molecule import Molecule

_LEAST_YIELD = 1e-3  # of candidates. Below this a Markov chain is the quicker.
_PILOT_TERMS = 2e6
_FLAT = 0.05  # a signed volume that shows no hand. A tetrahedron's is 0.7.
_ROUGH_TERMS = 2e8


class LoneMolecule:
    """The `Conformations` of a molecule at kT. Nothing that it draws depends on an earlier draw.

    Draws are made by rejection where that is quick, and by Markov chains where it is not.
    """

    def __init__(self, molecule: Molecule, kT: float) -> None:
        self.molecule, self.kT = molecule, kT
        # Masses matter only to the weight of constraints, and equal ones allow a longer step.
        constrained = len(molecule.terms.constraints) > 0
        self._masses = molecule.masses if constrained else np.ones(len(molecule))
        self.growth = growth_of(molecule, kT)
        self.compiled = compiled_molecule(molecule.lone, self._masses, self._hands())
        self.kept_share = 0.0
        """Of the candidates that rejection grows."""
        if can_grow(molecule):
            count = int(np.clip(_PILOT_TERMS / len(molecule) ** 2, 20, 20_000))
            _, log_odds = self.growth.candidates(self.compiled, count, 0)
            self.kept_share = float(np.exp(log_odds).mean())

    @property
    def by_rejection(self) -> bool:
        return self.kept_share >= _LEAST_YIELD

    @cached_property
    def mean_energy(self) -> float:
        rng = np.random.default_rng(0)
        if self.by_rejection:
            count = np.clip(1e8 * self.kept_share / len(self.molecule) ** 2, 2000, 100_000)
            return float(self.compiled.energies(self.draw(rng, int(count))).mean())
        return float(self.compiled.energies(self._wanderer.sample(rng)).mean())

    def draw(self, rng: np.random.Generator, count: int = 1) -> Floats:
        if self.by_rejection:
            return self.growth.draw(
                self.compiled, count, int(rng.random() * 2**53)
            )  # as the compiled loop
        return self._wanderer.draw(rng, count)

    def rough(self, rng: np.random.Generator, count: int) -> Floats:
        """Conformations that will do for a start, even of a molecule that `draw` refuses."""
        if self.by_rejection:
            return self.draw(rng, count)
        affordable = _ROUGH_TERMS / (4 * self._chains.terms_per_sweep)
        distinct = int(np.clip(affordable / 8, 1, count))
        starts = np.tile(self._start, (distinct, 1, 1))
        shapes = self._chains.scattered(starts, int(np.clip(affordable / distinct, 1, 16)), rng)
        shapes -= shapes[:, [self.molecule.anchor]]
        turns = random_orientations(count, rng)
        return np.concatenate([rotate(turns[[i]], shapes[i % distinct]) for i in range(count)])

    def energy(self, positions: Floats) -> float:
        return float(self.compiled.energies(positions[None])[0])

    def constrained(self, positions: Floats, momenta: Floats) -> Floats:
        return self.compiled.constrained(positions, momenta)

    @cached_property
    def _chains(self) -> Chains:
        return Chains.of(self.molecule, self.compiled, self._masses, self._start, self.kT)

    @cached_property
    def _wanderer(self) -> Wanderer:
        return Wanderer(self._chains, self._start)

    def _hands(self) -> Ints:
        """The corners of each held centre, in an order that makes their volume positive."""
        molecule, centres = self.molecule, held_centres(self.molecule, self.kT)
        four_sites = corners(molecule, centres)
        if not centres:
            return four_sites
        stereo = stereocentres(molecule, self.kT)
        if stereo and molecule.positions is None:
            raise InputError(
                f"site {stereo[0]} of {molecule.name} has two hands, which make different "
                "molecules: give positions, to say which is meant"
            )
        signs = volumes(four_sites, self._start)
        for centre in np.compress(np.abs(signs) < _FLAT, centres):
            raise InputError(
                f"the positions of {molecule.name} are flat round its site {centre}, and so do not "
                "show its hand"
            )
        return np.where(signs[:, None] > 0, four_sites, four_sites[:, [0, 1, 3, 2]])

    @cached_property
    def _start(self) -> Floats:
        """The molecule's own positions, or else the lowest of a few local minima."""
        molecule, lone = self.molecule, self.molecule.lone
        if molecule.positions is not None:
            return compiled_molecule(lone, self._masses).shaken(molecule.positions)
        # In a rough candidate, opposite charges might fall into each other.
        uncharged = replace(lone, coulomb=lone.coulomb[:0], coulomb_strengths=np.zeros(0))
        compiled = compiled_molecule(uncharged, self._masses)

        def energy_and_gradient(x: Floats) -> tuple[float, Floats]:
            energy, force = compiled.forces(x.reshape(-1, 3))
            return energy / self.kT, -force.ravel() / self.kT

        candidates, log_odds = self.growth.candidates(compiled, 200, 0)
        best = candidates[np.argsort(-log_odds)[: max(1, 200 // len(molecule))][:12]]
        if len(lone.constraints):
            return compiled.shaken(best[0])
        options = {"maxiter": 500}
        minima = [
            minimize(energy_and_gradient, x.ravel(), jac=True, method="L-BFGS-B", options=options)
            for x in best
        ]
        return np.asarray(min(minima, key=lambda found: found.fun).x.reshape(-1, 3))


@lru_cache(maxsize=32)
def lone_molecule(molecule: Molecule, kT: float) -> LoneMolecule:
    """One for all who ask, since a chain is slow to set up."""
    return LoneMolecule(molecule, kT)
