"""The ideal gas of a flexible molecule, from which an insertion draws its conformation."""

from functools import cached_property, lru_cache

import numpy as np

from hoomd_h4d.builtin.conformers.conformer_sampling import (
    Chains,
    ConformerSampler,
    turned_at_random,
)
from hoomd_h4d.builtin.conformers.growth import can_grow, growth_of
from hoomd_h4d.builtin.conformers.isomers import isomer_of
from hoomd_h4d.builtin.conformers.lone import compiled_molecule
from hoomd_h4d.builtin.constraints import rattled
from hoomd_h4d.model.molecule import Molecule
from hoomd_h4d.system import Floats
from hoomd_h4d.system.bodies import reciprocal

_LEAST_YIELD = 1e-3  # of candidates. Below this a Markov chain is the quicker.
_PILOT_TERMS = 2e6
_ROUGH_TERMS = 2e8


class LoneMolecule:
    """The `Conformations` of a molecule at kT. Nothing that it draws depends on an earlier draw.

    Draws are made by rejection where that is quick, and by Markov chains where it is not.
    """

    def __init__(self, molecule: Molecule, kT: float) -> None:
        molecule.require_small()
        self.molecule, self.kT = molecule, kT
        masses, isomer = molecule.weighing_masses, isomer_of(molecule, kT)
        self.growth = growth_of(molecule, kT)
        self.compiled = compiled_molecule(molecule.lone, masses, isomer.hands(), isomer.wells())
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
            count = self._affordable(10, 2000, 100_000)
            return float(self.compiled.energies(self.draw(rng, count)).mean())
        return float(self.compiled.energies(self._sampler.sample(rng)).mean())

    def draw(self, rng: np.random.Generator, count: int = 1) -> Floats:
        if self.by_rejection:
            seed = int(rng.random() * 2**53)  # as the compiled loop takes it
            return self.growth.draw(self.compiled, count, seed)
        return self._sampler.draw(rng, count)

    def typical(self, count: int) -> Floats:
        """Conformations at equilibrium, turned at random. They are cheap, but some may be alike."""
        rng = np.random.default_rng(0)
        if self.by_rejection:
            shapes = self.draw(rng, self._affordable(1, 400, count))
        else:
            shapes = self._sampler.pool
        return turned_at_random(shapes, self.molecule.anchor, count, rng)

    def rough(self, rng: np.random.Generator, count: int) -> Floats:
        """Conformations that will do for a start, even of a molecule that `draw` refuses."""
        if self.by_rejection:
            return self.draw(rng, count)
        affordable = _ROUGH_TERMS / (4 * self._chains.terms_per_sweep)
        distinct = int(np.clip(affordable / 8, 1, count))
        shapes = self._chains.scattered(distinct, int(np.clip(affordable / distinct, 1, 16)), rng)
        return turned_at_random(shapes, self.molecule.anchor, count, rng)

    def energy(self, positions: Floats) -> float:
        return float(self.compiled.energies(positions[None])[0])

    def constrained(self, positions: Floats, momenta: Floats) -> Floats:
        return rattled(self.molecule.terms, reciprocal(self.molecule.masses), positions, momenta)

    def _affordable(self, seconds: int, least: int, most: int) -> int:
        """How many draws by rejection take about so long, counted alike on every machine."""
        return int(np.clip(1e8 * seconds * self.kept_share / len(self.molecule) ** 2, least, most))

    @cached_property
    def _chains(self) -> Chains:
        return Chains.of(self.molecule, self.compiled, self.kT)

    @cached_property
    def _sampler(self) -> ConformerSampler:
        return ConformerSampler(self._chains)


@lru_cache(maxsize=32)
def lone_molecule(molecule: Molecule, kT: float) -> LoneMolecule:
    """One for all who ask, since a chain is slow to set up."""
    return LoneMolecule(molecule, kT)
