"""From GSD files to pair correlations, structure factors, Kirkwood-Buff integrals and profiles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import numpy as np

from hoomd_h4d.analysis.counts import FIXED_AMOUNTS
from hoomd_h4d.analysis.trajectory.kirkwood_buff import SHELLS_FITTED, KirkwoodBuff
from hoomd_h4d.analysis.trajectory.long_range_limits import ByRoute, LongRangeLimits
from hoomd_h4d.analysis.trajectory.observables import Observables
from hoomd_h4d.analysis.trajectory.survey import Survey, survey
from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.blocks import Blocks, Curve, centres
from hoomd_h4d.estimators.series import NoEstimate
from hoomd_h4d.system import InputError
from hoomd_h4d.system.checks import require_known

_MOST_TYPES = 16
_SURELY_VISITED = 50  # a slab that should have seen this many particles, and saw none, is a wall


@dataclass(frozen=True)
class Pair:
    """The correlations between two types."""

    types: tuple[str, str]
    pair_correlation: Curve
    """g_ij(r)."""
    structure_factor: Curve
    """S_ij(q)."""
    running_structure_factor: Curve
    """The paper's S_ij(R)."""
    kirkwood_buff: ByRoute = field(default_factory=dict)
    """G_ij."""
    structure_factor_at_zero: ByRoute = field(default_factory=dict)


@dataclass
class Structure:
    """All that the frames of one state point give."""

    frames: int
    dropped: int
    """As equilibration."""
    density_profiles: dict[str, Curve]
    """Along z, by type."""
    charge_profile: Curve | None = None
    pairs: list[Pair] = field(default_factory=list)
    number_structure_factor: Curve | None = None
    charge_structure_factor: Curve | None = None
    chi_osmotic: dict[str, ByRoute] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    fixed_amounts: bool = False
    """Whether these keep the densities from fluctuating freely."""


def analyze_trajectory(
    *files: str | PathLike[str],
    types: Sequence[str] | None = None,
    species: Mapping[str, Sequence[str]] | None = None,
    first_steps: Sequence[int] | None = None,
    walls: bool = False,
    uniform: bool = True,
) -> Structure:
    """Analyse one trajectory, or pool several of one state point.

    Args:
        files: GSD files. They are read twice, a frame at a time.
        types: Those to analyse. The default is all that occur.
        species: The sites of one unit of each species whose `chi_osmotic` is wanted. The default
            is what the frames make evident.
        first_steps: For each file, a step before which it is known not to be in equilibrium.
        walls: Whether the system is a pore, of which only the profiles have a meaning.
        uniform: False where a solute, or a box that is open only beside it, spoils the limits.

    Raises:
        NoEstimate: With too few frames, or no particles.
    """
    seen = survey([Path(file) for file in files], first_steps or [0] * len(files))
    observables = Observables(seen, _chosen_types(seen, types), correlations=not walls)
    blocks = Blocks.of_stream(map(observables, seen.frames()), len(seen.volumes))
    if not walls and len(files) == 1:
        blocks = blocks.after(_structural_equilibration(blocks))
    frames, z = sum(stop for _, _, stop in seen.stretches), observables.heights
    z = z * blocks.means()["height"]
    profiles = dict(zip(observables.types, blocks.curves(z, lambda m: m["slabs"]), strict=True))
    result = Structure(frames, frames - int(blocks.sizes.sum()), profiles)
    if seen.fullest.charge.any():
        [result.charge_profile] = blocks.curves(z, lambda m: m["charge_slabs"])
    if walls:
        return result
    theory = KirkwoodBuff(observables)
    _add_correlations(result, blocks, theory)
    visits = blocks.sums["slabs"].sum(axis=(0, 1)) * seen.volumes.mean() / len(z)
    if visits.min() == 0 and visits.mean() > _SURELY_VISITED:
        result.notes.append("no Kirkwood-Buff integrals: part of the box is always empty")
    elif uniform:
        _add_limits(result, LongRangeLimits(blocks, theory, seen), species)
    return result


def _chosen_types(seen: Survey, asked: Sequence[str] | None) -> list[str]:
    present = [name for name, n in zip(seen.types, seen.counts.T, strict=True) if n.any()]
    for name in asked or ():
        require_known("type", name, present)
    chosen = [name for name in present if not asked or name in asked]
    if not chosen:
        raise NoEstimate("every frame is empty")
    if len(chosen) > _MOST_TYPES:
        raise InputError(f"{len(chosen)} types are too many: choose {_MOST_TYPES} with --types")
    return chosen


def _structural_equilibration(blocks: Blocks) -> int:
    """A closed box has no N or V to watch, so watch its close pairs and its longest waves."""
    pairs = blocks.sums["pairs"]
    watched = pairs[:, :, : pairs.shape[2] // 4].sum(axis=2), blocks.sums["modes"][:, :, 0]
    return max(series.equilibration(each.sum(axis=1) / blocks.sizes) for each in watched)


def _add_correlations(result: Structure, blocks: Blocks, theory: KirkwoodBuff) -> None:
    grid, q = theory.observables, blocks.means()["q"]
    shells = np.diff(4 / 3 * np.pi * grid.radii**3)
    curves = zip(
        ((grid.types[i], grid.types[j]) for i, j in zip(grid.first, grid.second, strict=True)),
        blocks.curves(
            centres(grid.radii), lambda m: m["pairs"] / np.outer(theory.uncorrelated(m), shells)
        ),
        blocks.curves(q, lambda m: theory.structure_factors(m["modes"], m)),
        blocks.curves(grid.radii[1:], lambda m: theory.structure_factors(theory.running(m), m)),
        strict=True,
    )
    result.pairs = [Pair(*each) for each in curves]
    [result.number_structure_factor] = blocks.curves(
        q, lambda m: theory.number_structure_factor(m["modes"], m, grid.types)
    )
    if result.charge_profile:
        [result.charge_structure_factor] = blocks.curves(
            q, lambda m: m["charge_modes"] / m["charge_squared"]
        )


def _add_limits(
    result: Structure, limits: LongRangeLimits, species: Mapping[str, Sequence[str]] | None
) -> None:
    names = ["-".join(pair.types) for pair in result.pairs]
    by_pair = limits.integrals(names), limits.structure_factors(names)
    for name, pair, g, s in zip(names, result.pairs, *by_pair, strict=True):
        pair.kirkwood_buff.update(g)
        pair.structure_factor_at_zero.update(s)
        if name in limits.too_short:  # then no point that rests on those waves knows its error
            pair.running_structure_factor.error[:] = np.nan
            totals = result.number_structure_factor, result.charge_structure_factor
            for curve in filter(None, (pair.structure_factor, *totals)):
                curve.error[:SHELLS_FITTED] = np.nan
    result.fixed_amounts = limits.why_not_fluctuations == FIXED_AMOUNTS
    if limits.why_not_fluctuations:
        result.notes.append(f"no integrals from fluctuations, {limits.why_not_fluctuations}")
    if limits.too_short:
        result.notes.append(
            "some Kirkwood-Buff integrals and errors of curves are missing, too short: the longest "
            "waves have not changed often enough. Run longer, or with more MD between frames"
        )
    for name, sites in (limits.seen.evident_species() if species is None else species).items():
        if set(sites) <= set(limits.theory.observables.types):
            with series.noting(result.notes, f"chi_osmotic of {name} from the frames"):
                result.chi_osmotic[name] = limits.chi_osmotic(name, sites)
    result.notes += [
        f"no limit at long range for {', '.join(sorted(spoiled))}, since {sign}: use a larger box"
        for sign, spoiled in limits.box_too_small.items()
    ]
