"""From the equilibrium forces to those of a flight."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from hoomd_h4d.component.forces import electrostatics
from hoomd_h4d.component.forces.description import LIFTED, Forces, Term, md, type_pairs
from hoomd_h4d.component.forces.lifted_pairs import TabulatedByCharge
from hoomd_h4d.component.forces.pair_tables import as_tables, table_of
from hoomd_h4d.component.forces.profile import Profile
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.system import Box

# The shape of any other force may depend on its cutoff, or its range be that of electrostatics.
_SHORTENED = LIFTED.keys() - {TabulatedByCharge}
_NO_RANGE = 1e-9  # many-body forces take no cutoff of zero


def flyable(forces: Forces, flyer_types: Collection[str], kT: float) -> Forces:
    """Tables in place of the pair forces that know no altitude, where a flight needs one.

    Custom forces are left out, since they know nothing of twin types. So are those of a mesh,
    whose vertices stand still.
    """

    def table(profile: Profile) -> dict[str, object]:
        curve = profile.curve(kT)
        return table_of(Profile.of_force(curve.distances, curve.force), float(curve.force[0]))

    def needs_table(term: Term) -> bool:
        acting = {name for key, r_cut in term.cutoffs.items() if r_cut > 0 for name in key}
        unlifted = term.role == "pair" and term.cls not in LIFTED
        return unlifted and (term.thermostat is not None or not acting.isdisjoint(flyer_types))

    kept = forces.with_role("pair", "directional", "bonded", "cmap", "external")
    terms = (new for t in kept for new in (as_tables(t, table) if needs_table(t) else [t]))
    return Forces(tuple(terms), forces.coulomb)


def with_options(forces: Forces, flight: Flight, box: Box, ranks: int) -> Forces:
    """Apply the flight's own cutoffs and electrostatics."""
    terms, coulomb = forces.terms, forces.coulomb
    if flight.cutoff is not None:
        cutoff, longest = flight.cutoff, Forces(terms).reach

        def change(_: object, r_cut: float) -> float:
            # A shorter cutoff, such as that of a purely repulsive pair, is part of the model.
            return cutoff if np.isclose(r_cut, longest) else min(r_cut, cutoff)

        terms = tuple(t.with_cutoffs(change) if t.cls in _SHORTENED else t for t in terms)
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
    if term.group is not None:
        return term
    singles: dict[object, object] = dict(original_of.items())
    pairs: dict[object, object] = {
        key: tuple(sorted(original_of[name] for name in key)) for key in type_pairs(original_of)
    }
    tables = {
        name: {key: table[old] for key, old in (singles | pairs).items() if old in table}
        for name, table in term.tables.items()
    }
    settings = dict(term.settings)
    if issubclass(term.cls, md.pair.LJ):
        settings["tail_correction"] = False  # it exerts no force
    term = replace(term, cls=LIFTED.get(term.cls, term.cls), tables=tables, settings=settings)
    if term.role == "directional":  # it knows no altitude, so flyers do without it
        return term.with_cutoffs(lambda key, r_cut: r_cut if pairs[key] == key else _NO_RANGE)
    return term
