"""The potential that HOOMD-blue's MD samples, which is not always the one that it reports.

MD feels forces alone. So it samples their integral, which has no step at a cutoff, and it never
finds the wells that lie behind a high barrier. Trials must share that potential.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from hoomd_h4d.component import extension
from hoomd_h4d.component.forces import lifted_pairs
from hoomd_h4d.component.forces.description import Forces, Term, TypePair, class_name, md
from hoomd_h4d.component.forces.pair_tables import (
    PairSum,
    as_tables,
    plateau,
    profiles,
    table_of,
    table_term,
)
from hoomd_h4d.component.forces.profile import Profile, grid
from hoomd_h4d.system import Floats

_NO_STEP = 1e-7  # kT

Site = tuple[str, float]
"""A type and a charge."""


def as_sampled(forces: Forces, kT: float) -> Forces:
    """The same forces, with the energies that MD samples and no tail correction."""
    return replace(forces, terms=tuple(new for t in forces.terms for new in _sampled(t, kT)))


def is_truncated(term: Term) -> bool:
    """Whether a pair force is unshifted, and could be shifted."""
    modes = getattr(term.cls, "_accepted_modes", ())
    return term.settings.get("mode") == "none" and "shift" in modes


def tail_coefficients(forces: Forces, types: tuple[str, ...]) -> Floats:
    """Tail corrections come to n @ this @ n / V, where n counts each type.

    This is the energy whose pressure HOOMD-blue's barostat feels. It holds the steps at the cutoff
    as they would be in a uniform fluid. At constant volume it is a constant, so MD samples it too.
    """
    coefficients = np.zeros((len(types), len(types)))
    for term in (term for term in forces.terms if term.settings.get("tail_correction")):
        for key, (step, beyond) in _at_cutoffs(term).items():
            i, j = map(types.index, key)
            coefficients[i, j] += 2 * np.pi * (step * term.cutoffs[key] ** 3 / 3 + beyond)
    return np.where(coefficients == 0, coefficients.T, coefficients)


def forbidden_cores(
    forces: Forces, flyers: Collection[Site], sites: Collection[Site], kT: float
) -> Term | None:
    """An infinite energy wherever a flyer could land behind a barrier, if there is such a place."""
    pairs = forces.with_role("pair")
    if all(term.lennard_jones or term.cls is lifted_pairs.Switching for term in pairs):
        return None
    total, radii = PairSum(pairs), dict.fromkeys(pairs[0].cutoffs, 0.0)
    for (a, q), (b, p) in ((flyer, site) for flyer in flyers for site in sites):
        if parts := total.parts(a, b, (1.0, q * p)):
            if forces.coulomb is not None:
                r = grid(max(part.r[-1] for _, part in parts))
                parts.append((q * p, Profile.coulomb(r)))
            key = min(a, b), max(a, b)
            radii[key] = max(radii[key], Profile.total(parts).forbidden_radius(kT))
    cores = {key: plateau(radius, math.inf) for key, radius in radii.items() if radius}
    return table_term(lifted_pairs.Tabulated, pairs[0], cores) if cores else None


def remarks(forces: Forces, kT: float) -> Iterator[str]:
    """What to tell the user, for each force whose reported energy is not the one sampled."""
    for term in forces.terms:
        name = class_name(term.cls)
        if term.settings.get("tail_correction"):
            yield (
                f"{name} has a tail correction. Trials use the shifted potential, which the MD "
                "samples, plus the correction that gives HOOMD-blue's pressure"
            )
        elif _has_step(term, kT):
            cure = '. Set mode="shift" to say so yourself' if is_truncated(term) else ""
            yield (
                f"{name} has a step at its cutoff, which MD cannot feel. So the simulation samples "
                f"the shifted potential, and trials and beta_mu refer to that one{cure}"
            )


def _sampled(term: Term, kT: float) -> list[Term]:
    if term.lennard_jones:
        return [replace(term, cls=lifted_pairs.LJ, settings={"mode": "shift"})]
    if term.role != "pair" or term.cls is lifted_pairs.Switching:
        shifted = replace(term, settings={**term.settings, "mode": "shift"})
        return [shifted if is_truncated(term) else term]
    if any(part.step is None for part in _parts(term)):
        return as_tables(term, table_of)

    def without_step(part: Profile) -> dict[str, object] | None:
        assert part.step is not None
        return plateau(float(part.r[-1]), -part.step) if abs(part.step) > _NO_STEP * kT else None

    return [term, *as_tables(term, without_step)]


def _has_step(term: Term, kT: float) -> bool:
    if term.role != "pair" or term.cls is lifted_pairs.Switching:
        return is_truncated(term)
    if term.lennard_jones:
        steps = [step for step, _ in _at_cutoffs(term).values()] * is_truncated(term)
    elif issubclass(term.cls, md.pair.Table):  # its U falls to zero in the last bin
        ends = [np.array(term.tables["params"][key]["U"][-2:]) for key in profiles(term)]
        steps = [end[-1] for end in ends if abs(end[-1]) > 2 * np.ptp(end)]
    else:
        steps = [part.step or 0.0 for part in _parts(term)]
    return any(abs(step) > 1000 * _NO_STEP * kT for step in steps)


def _parts(term: Term) -> list[Profile]:
    return [part for both in profiles(term).values() for part in both if part is not None]


def _at_cutoffs(term: Term) -> dict[TypePair, tuple[float, float]]:
    """Lennard-Jones' step, and the integral of r^2 U beyond it."""
    cutoffs = {key: r_cut for key, r_cut in term.cutoffs.items() if r_cut > 0}
    return {k: extension.LJ.at_cutoff(term.tables["params"][k], r) for k, r in cutoffs.items()}
