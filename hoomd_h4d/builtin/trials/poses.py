"""Cavity and configurational bias for a rigid molecule in a host (src/engine/trials/poses.h).

An insertion draws several poses. Their density q follows the host's Boltzmann factor, and is far
lower in the cells that another guest covers. Each gets the weight w = exp(-u / kT) / q, where the
rough energy u takes the host from grids and leaves out the mesh. One is kept, with odds in
proportion to w, and only that one gets the exact energy. In the work, exp(-u / kT) over the mean of
w then stands for the density of placing. A deletion does the same, with the molecule's own pose as
one of them. Any q and any u give the same distribution, and better ones a higher acceptance.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import softmax

from hoomd_h4d.builtin import native
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.builtin.hosts.host_atoms import HostAtoms
from hoomd_h4d.model import Model
from hoomd_h4d.moves.free_volume import UNAIMED
from hoomd_h4d.moves.proposal import Proposal
from hoomd_h4d.moves.spaces import Blocked, Grid
from hoomd_h4d.protocol.defaults import is_ion
from hoomd_h4d.system import Body, Floats, State
from hoomd_h4d.system.bodies import rotate
from hoomd_h4d.system.state import random_orientations

if TYPE_CHECKING:
    from hoomd_h4d.builtin._engine_baseline import HostField, PoseAim, Potential

_GOOD_ENOUGH = 0.3  # the share that could be accepted without this, at a third of the cost
_POSES = 8  # they cost about as much as one exact energy
_SPACING, _CORE = 0.25, 0.6  # of the least sigma between the largest site and the host
_MOST_CELLS = 2_000_000
_SAMPLES = 24  # poses in each cell, for its Boltzmann factor
_POWER = 0.5  # of that factor. In a full host the vacancies are not in the best places.
_LARGE = 0.8  # of the largest sigma
_COVERING = 5.0  # the pair energy in kT at which a guest covers a cell
_LEAK = 0.02  # the odds of a covered cell, beside a free one
_MOST_ENERGY = 600.0  # in kT, within the range of exp

_Term = tuple["HostField", int, float]
"""A grid, the site that feels it, and its factor in 1 / kT."""


def pose_aim(
    engine: BuiltinEngine, proposal: Proposal, state: State, works: Callable[[], Floats]
) -> PoseAim | None:
    """None for any other unit, where plain trials do well, and in a host too large for the grids.

    `works` gives those of plain insertions into the empty host.
    """
    model, [kind, *others] = engine.model, proposal.unit.kinds
    if others or not proposal.aims or not model.bodies[kind].extent:
        return None
    if len((terms := engine.local_terms(state)).guests) == len(state):
        return None  # the engine does not keep a host with bonds apart
    weights = softmax(-works().clip(max=_MOST_ENERGY))
    if np.minimum(weights, 1 / len(weights)).sum() > _GOOD_ENOUGH:
        return None
    return _aim(
        terms.potential,
        model,
        HostAtoms.of(state, model.fixed[state.kind]),
        kind,
        proposal.aims[kind].space.grid,
        proposal.blocked.get(kind, ()),
        engine.dynamics.kT,
    )


@lru_cache(maxsize=8)
def _aim(
    potential: Potential,
    model: Model,
    atoms: HostAtoms,
    kind: int,
    cell: Grid,
    blocked: tuple[Blocked, ...],
    kT: float,
) -> PoseAim | None:
    body, host, build = model.bodies[kind], atoms.state(), native.load()
    types = np.unique(host.sites(model.bodies)[1])
    sigmas = np.where(model.epsilon * model.sigma > 0, model.sigma, np.inf)[:, types].min(axis=1)
    sigma = sigmas[model.core(kind)]
    shape = np.ceil(cell.box.edges / (_SPACING * sigma)).astype(int)
    if not 0 < np.prod(points := shape * cell.repeat) <= _MOST_CELLS:
        return None

    def field(site: tuple[int, int] | None) -> HostField:
        return build.HostField(potential, site, points.tolist(), _CORE * sigma, kT)

    felt = {each: site for site, each in enumerate(body.site_types) if sigmas[each] < np.inf}
    fields = {each: field((kind, site)) for each, site in felt.items()}
    terms = [(fields[t], site, 1 / kT) for site, t in enumerate(body.site_types) if t in fields]
    charges = body.charges * np.sqrt(model.coulomb_constant)
    if charges.any() and model.charges_in(host).any():
        coulomb = field(None)
        terms += [(coulomb, site, charge / kT) for site, charge in enumerate(charges)]
    probes, grid = _probes(model, kind), Grid(cell.box, tuple(shape.tolist()), cell.repeat)
    share = _boltzmann_factors(body, probes[0], terms, grid, blocked) ** _POWER
    share += UNAIMED * share.mean()
    weights = np.tile(np.ceil(share / share.max() * 2**30), cell.repeat).T
    radii = _radii(model, kind, probes, kT)
    every_field = list(dict.fromkeys(term[0] for term in terms))
    return build.PoseAim(_POSES, _LEAK, every_field, body.offsets[probes], radii, weights)


def _probes(model: Model, kind: int) -> list[int]:
    """The large sites, from the middle outwards."""
    body = model.bodies[kind]
    sizes = np.diag(model.sigma * (model.epsilon > 0))[list(body.site_types)]
    order = np.argsort(np.linalg.norm(body.offsets, axis=1), kind="stable").tolist()
    return [site for site in order if sizes[site] >= _LARGE * sizes.max()]


def _radii(model: Model, kind: int, probes: Sequence[int], kT: float) -> list[Floats]:
    """By kind and site: how near it repels every probe. Ions and dipoles would pull them nearer."""
    body = model.bodies[kind]
    types = np.array(body.site_types)[probes]
    sigma, epsilon = model.sigma[types], model.epsilon[types]
    sixth_power = 2 * np.sqrt(epsilon) / (np.sqrt(epsilon) + np.sqrt(epsilon + _COVERING * kT))
    radii = np.min(sigma * sixth_power ** (1 / 6), axis=0)
    dipole = body.charges @ body.offsets
    if model.coulomb_constant * (dipole @ dipole) > kT * model.diameter(kind) ** 3:
        radii[:] = 0
    return [radii[list(b.site_types)] * (not is_ion(model, k)) for k, b in enumerate(model.bodies)]


def _boltzmann_factors(
    body: Body, aimed: int, terms: Sequence[_Term], grid: Grid, blocked: Sequence[Blocked]
) -> Floats:
    """By the cell of the `aimed` site, and summed over some poses."""
    rng, corners = np.random.default_rng(0), np.indices(grid.shape).reshape(3, -1).T @ grid.steps
    total = np.zeros(len(corners))
    for turn in random_orientations(_SAMPLES, rng)[:, None]:
        [arms] = rotate(turn, body.offsets)
        centres = corners + (rng.random(3) @ grid.steps - arms[aimed])
        energy = np.zeros(len(corners))
        for one in blocked:
            energy[one.cells.take(one.grid.index(centres + one.marker.arms(turn)))] = np.inf
        for field, site, factor in terms:
            energy += factor * field.energies(centres + arms[site])
        total += np.exp(-energy.clip(-_MOST_ENERGY, _MOST_ENERGY))
    return total.reshape(grid.shape)
