"""Draws of a molecule's conformation by a Markov chain, where rejection would never finish.

Each draw has a chain of its own, which starts from a fixed pool of conformations at equilibrium,
and runs until it has forgotten which. How long that takes is measured once, before the first draw.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.transform import Rotation

from hoomd_h4d.builtin import native
from hoomd_h4d.builtin.conformers.growth import example_shape
from hoomd_h4d.builtin.conformers.handedness import centres, inversion_barrier
from hoomd_h4d.builtin.conformers.isomers import isomer_of
from hoomd_h4d.builtin.conformers.lone import geometry_of
from hoomd_h4d.model.molecule import Molecule
from hoomd_h4d.model.tabulated import CURVED
from hoomd_h4d.model.vibrations import link_lengths, spring_constant
from hoomd_h4d.system import Floats, InputError
from hoomd_h4d.system.randomness import draw_seed
from hoomd_h4d.system.state import random_orientations

if TYPE_CHECKING:
    from hoomd_h4d.builtin._engine_baseline import Lone

_STEPS, _HEATED_STEPS = 25, 300
_TWISTS = 3  # of each link in a sweep
_SUPPLE = 30.0  # kT per square radian: a stiffer angle gains nothing from being bent at random
_SLIGHT_BARRIER = 3.0  # kT
_CHAINS, _RECORDS, _POOLED = 16, 32, 24
_LEAST_SWEEPS = 256  # of each chain, if a ring might have a rare shape that is slow to come and go
_FORGOTTEN = 0.25  # the correlation that counts as one span of memory
_SPANS = 8  # in a draw, which leaves 0.25^8 of what little bias the pool has
_MOST_TERMS = 5e7  # evaluated for one draw, in about half a second
_TERMS_FOR_A_MEAN = 1e9
_NEAR = 4  # links
_SAME_ENERGY = 1e-3  # kT


@dataclass(frozen=True, eq=False)
class Chains:
    """The Markov chain of one molecule at one temperature."""

    molecule: Molecule
    compiled: Lone
    start: Floats
    kT: float
    dt: float
    turns: list[tuple[int, int, bool, list[int]]]
    heated_steps: int

    @classmethod
    def of(cls, molecule: Molecule, compiled: Lone, kT: float) -> Chains:
        """With the longest time step that keeps most trajectories."""
        start = example_shape(molecule, kT)
        lightest = molecule.weighing_masses[molecule.masses > 0].min()
        if molecule.positions is not None:
            start = geometry_of(molecule).shaken(start)
        real = (
            x for ends, x in link_lengths(molecule, kT).items() if molecule.masses[[*ends]].all()
        )
        longest = min(real) * np.sqrt(lightest / kT) / 2
        dt, rng, positions = longest / 50, np.random.default_rng(0), start[None]
        plain = cls(molecule, compiled, start, kT, dt, [], 0)
        for change in np.geomspace(1.6, 1.05, 24):
            positions, kept = replace(plain, dt=dt).swept(positions, 8, rng)
            dt = min(dt * change ** (1 if kept > 0.8 else -1), longest)
        barriers = (inversion_barrier(molecule, centre, kT) for centre in centres(molecule))
        stubborn = len(molecule.links) >= len(molecule) or any(
            _SLIGHT_BARRIER < barrier <= molecule.inversion_barrier for barrier in barriers
        )
        return cls(
            molecule, compiled, start, kT, dt, _turns(molecule, kT), _HEATED_STEPS * stubborn
        )

    @property
    def terms_per_sweep(self) -> int:
        """Its cost, counted so as not to depend on the machine."""
        lone = self.molecule.lone
        terms = len(lone.coulomb) + sum(n * len(getattr(lone, t)) for t, n in CURVED.items()) // 2
        return max(terms, len(self.molecule)) * (len(self.turns) + _STEPS + self.heated_steps)

    def swept(self, starts: Floats, sweeps: int, rng: np.random.Generator) -> tuple[Floats, float]:
        """Where a chain from each start ends, and the share of plain trajectories kept."""
        moves = native.load().ConformerChain(
            self.turns, self.kT, self.dt, _STEPS, self.heated_steps
        )
        return moves.sweep(self.compiled, starts, sweeps, draw_seed(rng))

    def scattered(self, count: int, sweeps: int, rng: np.random.Generator) -> Floats:
        """Heat copies of the start and cool them again, so that they end in different wells."""
        shapes = np.tile(self.start, (count, 1, 1))
        for heating in (8, 4, 2, 1):
            hot = replace(self, kT=heating * self.kT, dt=self.dt / heating**0.25)
            shapes, _ = hot.swept(shapes, sweeps, rng)
        return shapes


class ConformerSampler:
    """Draws by `chains`. Refuses a molecule whose chains do not forget their start."""

    def __init__(self, chains: Chains) -> None:
        self._chains, self._span = chains, 2
        rng, ends = np.random.default_rng(1), None
        while _SPANS * self._span * chains.terms_per_sweep <= _MOST_TERMS:
            if ends is None:
                ends = chains.scattered(_CHAINS, 8, rng)
            count = max(_RECORDS, bool(chains.heated_steps) * _LEAST_SWEEPS // self._span)
            records = self._records(ends, count, rng)
            if _memory(chains, records) < _FORGOTTEN:
                self.pool = records[-_POOLED:].reshape(-1, *chains.start.shape)
                return
            ends, self._span = records[-1], 2 * self._span
        raise InputError(
            f"the conformations of {chains.molecule.name} cannot be drawn: a Markov chain of "
            "the lone molecule does not forget its start within the time that a draw may take. It "
            "is too large, or too firmly folded, or a ring of it is caught in several shapes"
        )

    @property
    def sweeps(self) -> int:
        """Of one draw."""
        return _SPANS * self._span

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        starts = self.pool[rng.integers(len(self.pool), size=count)]
        ends, _ = self._chains.swept(starts, self.sweeps, rng)
        if self._mirrored:
            ends *= rng.choice([-1, 1], (count, 1, 1))
        return turned_at_random(ends, self._chains.molecule.anchor, count, rng)

    def sample(self, rng: np.random.Generator) -> Floats:
        """Many thousands of conformations for a mean. They are not quite independent."""
        cost = len(self.pool) * self._span * self._chains.terms_per_sweep
        count = int(np.clip(_TERMS_FOR_A_MEAN / cost, 16, 256))
        return self._records(self.pool, count, rng).reshape(-1, *self.pool.shape[1:])

    @cached_property
    def _mirrored(self) -> bool:
        """Whether a ring's mirror image is an equally likely shape of the same isomer.

        No distance tells the two apart, so a chain that is slow to pass between them goes unseen.
        """
        chains, pool = self._chains, self.pool
        rise = chains.compiled.energies(-pool) - chains.compiled.energies(pool)
        even = bool(chains.heated_steps) and np.abs(rise).max() < _SAME_ENERGY * chains.kT
        return even and not isomer_of(chains.molecule, chains.kT).others(-pool[:1]).any()

    def _records(self, positions: Floats, count: int, rng: np.random.Generator) -> Floats:
        records = [positions]
        for _ in range(count):
            records.append(self._chains.swept(records[-1], self._span, rng)[0])
        return np.array(records[1:])


def turned_at_random(shapes: Floats, anchor: int, count: int, rng: np.random.Generator) -> Floats:
    """So many of `shapes`, taken in turn, each with its anchor at the origin."""
    shapes = np.resize(shapes - shapes[:, [anchor]], (count, *shapes.shape[1:]))
    turns = Rotation.from_quat(random_orientations(count, rng), scalar_first=True)
    return np.asarray(np.einsum("nij,nsj->nsi", turns.as_matrix(), shapes))


def _turns(molecule: Molecule, kT: float) -> list[tuple[int, int, bool, list[int]]]:
    terms, turns = molecule.terms, []
    stiff = {
        (vertex, end)
        for first, vertex, last, curve in terms.angles.tolist()
        for end in (first, last)
        if spring_constant(terms.curves[curve], kT) > _SUPPLE * kT
    }
    for site, parent in molecule.tree:
        if molecule.masses[site] and (moved := molecule.beyond(parent, site)) is not None:
            turns += [(parent, site, False, moved)] * _TWISTS * (len(moved) > 1)
            turns += [(parent, site, True, moved)] * _TWISTS * ((parent, site) not in stiff)
    return turns


def _memory(chains: Chains, records: Floats) -> float:
    """The largest correlation from one record to the next, of the energy and of any distance.

    Distances between like sites are added up, since to swap those sites changes nothing. The mean
    is that of all chains, so one that is stuck apart from the others shows.
    """
    molecule = chains.molecule
    a, b = np.triu_indices(len(molecule), 1)
    apart = molecule.separations[a, b]
    colours = np.sort(molecule.colours[[a, b]], axis=0) * (apart <= _NEAR)
    _, alike = np.unique([apart, *colours], axis=1, return_inverse=True)
    flat = records.reshape(-1, len(molecule), 3)
    distances = [np.bincount(alike.ravel(), np.linalg.norm(x[a] - x[b], axis=1)) for x in flat]
    values = np.column_stack([distances, chains.compiled.energies(flat)])
    values = values[:, values.std(axis=0) > 1e-7 * np.abs(values).mean(axis=0)]
    series = ((values - values.mean(axis=0)) / values.std(axis=0)).reshape(*records.shape[:2], -1)
    return float((series[1:] * series[:-1]).mean(axis=(0, 1)).max(initial=0.0))
