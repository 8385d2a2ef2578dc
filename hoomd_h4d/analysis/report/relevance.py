"""Leave out of the text and the page what means nothing for the job. The JSON keeps it all."""

from dataclasses import replace

from hoomd_h4d.analysis.counts import COUNTS_REACT, REACTING
from hoomd_h4d.analysis.estimates import SpeciesResults
from hoomd_h4d.analysis.henry import infinitely_dilute
from hoomd_h4d.analysis.overview import Overview
from hoomd_h4d.formats.record import Record

_OF_AVERAGES = "no degree", "no count of", "no ln_k,"
_FEWEST_BINS = 4  # any fewer lie on some line


def relevant(found: Overview) -> Overview:
    """A copy without those parts, and without the notes on them."""
    if found.points:
        points = {label: relevant(one) for label, one in found.points.items()}
        if len(points) > 1:
            return replace(found, points=points)
        [only] = points.values()
        return replace(only, sources=found.sources, last_frame=found.last_frame)
    settings = found.settings or {}
    exchanges = settings.get("exchange", {}) | settings.get("reaction", {})
    instant = [name for name, each in exchanges.items() if each.get("flight", {}).get("steps") == 0]
    works = {
        name: replace(each, log_ratio=None)
        if each.log_ratio and len(each.log_ratio.x) < _FEWEST_BINS
        else each
        for name, each in found.works.items()
        if name not in instant
    }
    notes = _without(found.notes, *(f"{name}: no distributions of the work" for name in instant))
    found = replace(found, works=works, notes=notes)
    found = _with_reactions(found)
    if not (record := found.record):
        return found
    if record.host:
        species = {n: _in_host(x, record, n) for n, x in found.results.species.items()}
        found = replace(found, results=replace(found.results, species=species), chi_osmotic={})
    if found.chosen_types:
        return found
    if not record.reactions and all(infinitely_dilute(record, name) for name in record.species):
        # No frame holds any.
        found = replace(found, structure=None, chi_osmotic={})
    elif not record.host:
        return found
    elif structure := found.structure:  # a crystal has no limit at long range
        host = set(record.host["types"])
        pairs = [replace(p, kirkwood_buff={}) for p in structure.pairs if {*p.types} - host]
        profiles = {name: x for name, x in structure.density_profiles.items() if name not in host}
        guests = replace(structure, pairs=pairs, density_profiles=profiles, notes=[])
        found = replace(found, structure=replace(guests, charge_profile=None) if profiles else None)
    return replace(found, notes=_without(notes, "no structure"))


def _with_reactions(found: Overview) -> Overview:
    """Nobody misses what reactions rule out, nor the averages of a swap that only speeds a run."""
    if not (found.samples and (results := found.results).reactions):
        return found
    moves = found.samples.stoichiometry

    def wanted(notes: list[str]) -> list[str]:
        return [note for note in notes if not note.endswith((REACTING, COUNTS_REACT))]

    reactions = {
        name: replace(each, degree=None, counts={}, notes=_without(each.notes, *_OF_AVERAGES))
        if moves.is_implied(name)
        else each
        for name, each in results.reactions.items()
    }
    species = {name: replace(x, notes=wanted(x.notes)) for name, x in results.species.items()}
    return replace(
        found,
        results=replace(results, species=species, reactions=reactions),
        structure=found.structure and replace(found.structure, notes=wanted(found.structure.notes)),
    )


def _in_host(found: SpeciesResults, record: Record, name: str) -> SpeciesResults:
    found = replace(found, chi_osmotic=None, notes=_without(found.notes, "no chi_osmotic"))
    if found.measured or len(record.species.get(name, ())) != 1:
        return found
    notes = _without(found.notes, "no beta_mu,", "no excess beta_mu")
    return replace(found, beta_mu=None, beta_mu_excess=None, mu_excess_kj_per_mol=None, notes=notes)


def _without(notes: list[str], *beginnings: str) -> list[str]:
    return [note for note in notes if not note.startswith(beginnings)]
