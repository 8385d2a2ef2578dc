"""From the equilibrium forces to those of a flight."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from hoomd_h4d.component.forces import electrostatics
from hoomd_h4d.component.forces.description import LIFTED, Forces, Term, class_name, md, type_pairs
from hoomd_h4d.method.box import Box
from hoomd_h4d.method.errors import InputError
from hoomd_h4d.method.flight import Flight


def require_liftable(forces: Forces, flyer_types: Collection[str]) -> None:
    """Refuse a pair force that acts on a flyer and knows no altitude."""
    for term in forces.all_terms:
        for key, r_cut in term.cutoffs.items():
            if r_cut > 0 and term.cls not in LIFTED and set(key) & set(flyer_types):
                known = ", ".join(sorted({cls.__name__ for cls in LIFTED}))
                raise InputError(
                    f"{class_name(term.cls)} acts on the exchanged pair {key}, and has no "
                    f"altitude-aware form. Those that have one are {known}"
                )


def with_options(forces: Forces, flight: Flight, box: Box, ranks: int) -> Forces:
    """Apply the flight's own cutoffs and electrostatics."""
    terms, coulomb = forces.terms, forces.coulomb
    if flight.cutoff is not None:
        cutoff, longest = flight.cutoff, Forces(terms).reach

        def change(_: object, r_cut: float) -> float:
            # A shorter cutoff, such as that of a purely repulsive pair, is part of the model.
            return cutoff if np.isclose(r_cut, longest) else min(r_cut, cutoff)

        terms = tuple(term.with_cutoffs(change) if term.neighbors else term for term in terms)
    if coulomb is not None:
        coulomb = electrostatics.in_flight(coulomb, flight, box, ranks)
    return Forces(terms, coulomb)


def lifted(forces: Forces, original_of: Mapping[str, str]) -> Forces:
    """Altitude-aware forces on the keys of `original_of`, each acting as its value does."""
    coulomb = forces.coulomb
    if coulomb is not None:
        coulomb = replace(coulomb, real_space=_lifted(coulomb.real_space, original_of))
    return Forces(tuple(_lifted(term, original_of) for term in forces.terms), coulomb)


def _lifted(term: Term, original_of: Mapping[str, str]) -> Term:
    if term.external:
        sources: dict[object, object] = dict(original_of.items())
    elif term.neighbors is not None:
        sources = {
            key: tuple(sorted(original_of[name] for name in key)) for key in type_pairs(original_of)
        }
    else:
        return term
    tables = {
        name: {key: table[source] for key, source in sources.items()}
        for name, table in term.tables.items()
    }
    settings = dict(term.settings)
    if issubclass(term.cls, md.pair.LJ):
        settings["tail_correction"] = False  # it exerts no force
    return replace(term, cls=LIFTED.get(term.cls, term.cls), tables=tables, settings=settings)
