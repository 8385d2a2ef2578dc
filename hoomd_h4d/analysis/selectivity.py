"""Gaines and Thomas's coefficient for a swap of like-charged ions: K = prod E^nu / prod c^nu.

E are the equivalent fractions in the box, and c the concentrations in the solution, in mol/L.
"""

import math
from collections.abc import Mapping
from functools import partial

from scipy.special import gammaln

from hoomd_h4d.analysis.composition import NEUTRAL, concentrations, fixed_bodies, total
from hoomd_h4d.analysis.estimates import ReactionResults, Results
from hoomd_h4d.analysis.partner_counts import PartnerCounts
from hoomd_h4d.analysis.samples import Samples
from hoomd_h4d.analysis.stoichiometry import Stoichiometry
from hoomd_h4d.estimators.series import Estimate, NoEstimate, noting
from hoomd_h4d.formats.record import Record


def swapped_ions(moves: Stoichiometry, name: str) -> dict[str, int]:
    """The changes of the two, if the reaction swaps free ions of one sign. Else it is empty."""
    partners = {body: moves.partners[body] for body in moves.changes[name]}
    ions = [body for body, each in partners.items() if abs(each["charge"]) > NEUTRAL]
    if len(ions) != 2 or any(each["bound"] for each in partners.values()):
        return {}
    alike = partners[ions[0]]["charge"] * partners[ions[1]]["charge"] > 0
    return {ion: moves.changes[name][ion] for ion in ions if alike}


def add_from_reservoir(
    found: ReactionResults, samples: Samples, name: str, counts: PartnerCounts
) -> None:
    """If it is an open swap, and the `[reservoir]` has both its ions."""
    if not (samples.record and (ions := swapped_ions(samples.stoichiometry, name))):
        return
    if all(map((outside := concentrations(samples.record)).get, ions)):
        quotient = Estimate(sum(k * math.log(outside[ion]) for ion, k in ions.items()), 0.0)
        with noting(found.notes, "selectivity"):
            _add(found, _of_open(found, samples, ions, counts), quotient)


def add_from_bulk(samples: Samples, results: Results, bulk: Samples, known: Results) -> bool:
    """For each swap that the `bulk` has measured. Returns whether there is any.

    In equilibrium with the box, the solution has prod c^nu = exp(ln_k - its own excess).
    """
    moves, record, matched = samples.stoichiometry, samples.record, False
    for name, found in results.reactions.items():
        if not (record and (ions := swapped_ions(moves, name))):
            continue
        if not (same := _same_reaction(moves.changes[name], bulk)):
            continue
        matched = True
        if found.ln_selectivity:
            continue
        with noting(found.notes, "selectivity"):
            given = None if found.given_ln_k is None else Estimate(found.given_ln_k, 0.0)
            if not (ln_k := given or found.ln_k) or not found.in_equilibrium:
                raise NoEstimate("since it takes this run's ln_k")
            if not (excess := known.reactions[same[0]].ln_k_excess):
                why = "".join(f": {note}" for note in known.reactions[same[0]].notes[-1:])
                raise NoEstimate(f"since it takes the bulk run's excess ln_k{why}")
            neutral = {body: k for body, k in moves.changes[name].items() if body not in ions}
            value = ln_k.value - same[1] * excess.value - _log_densities(bulk, neutral)
            value -= sum(ions.values()) * math.log(record.units.molarity)
            if found.measured:
                fractions = _of_step(found, samples, ions)
            else:
                fractions = _of_open(found, samples, ions, PartnerCounts.of(samples, name))
            _add(found, fractions, Estimate(value, math.hypot(ln_k.error, excess.error)))
    return matched


def _same_reaction(change: Mapping[str, int], bulk: Samples) -> tuple[str, int] | None:
    """Its name there, and -1 if it is written backwards."""
    for name in filter(bulk.measures, bulk.reactions):
        for sign in (1, -1):
            if {body: sign * k for body, k in change.items()} == bulk.stoichiometry.changes[name]:
                return name, sign
    return None


def _log_densities(bulk: Samples, neutral: Mapping[str, int]) -> float:
    """Of the molecules that take an ion's place, such as water."""
    moves, rows = bulk.stoichiometry, bulk.most_kept()
    for body in (body for body in neutral if body in moves.changing or not moves.start[body]):
        raise NoEstimate(f"since the bulk run must hold a fixed amount of {body}")
    return sum(k * math.log(moves.start[b] / rows["volume"].mean()) for b, k in neutral.items())


def _of_open(
    found: ReactionResults, samples: Samples, ions: Mapping[str, int], counts: PartnerCounts
) -> Estimate:
    """ln prod E^nu, from the mean counts."""
    assert samples.record
    valences = _valences(samples.record, ions)

    def fraction(ion: str, means: Mapping[str, float]) -> float:
        return valences[ion] * means[ion] / sum(z * means[b] for b, z in valences.items())

    def logarithm(means: Mapping[str, float]) -> float:
        return sum(k * math.log(fraction(ion, means)) for ion, k in ions.items())

    product = counts.average(logarithm).estimate
    found.equivalent_fractions = {x: counts.average(partial(fraction, x)).estimate for x in ions}
    return product


def _of_step(found: ReactionResults, samples: Samples, ions: Mapping[str, int]) -> Estimate:
    """The same for a measurement, where N^nu is (N + nu)! / N!, as in the rule of acceptance."""
    assert samples.record
    moves, valences = samples.stoichiometry, _valences(samples.record, ions)
    for ion in sorted(valences.keys() & moves.changing):
        raise NoEstimate(f"since the count of {ion} is open, so the step has no one composition")
    charge, product = sum(z * moves.start[ion] for ion, z in valences.items()), 0.0
    for ion, k in ions.items():
        n, each = moves.start[ion], valences[ion] / charge
        product += float(gammaln(n + k + 1) - gammaln(n + 1)) + k * math.log(each)
        found.equivalent_fractions[ion] = Estimate((n + k / 2) * each, 0.0)
    return Estimate(product, 0.0)


def _valences(record: Record, ions: Mapping[str, int]) -> dict[str, float]:
    """Of all ions that move and have the sign of these."""
    moves = Stoichiometry.of(record)
    held = (body for body, n in record.counts.items() if n or body in moves.changing)
    charges = {b: total(record.case["model"], b, "charge") for b in {*held} - fixed_bodies(record)}
    charges |= {ion: moves.partners[ion]["charge"] for ion in ions}
    sign = math.copysign(1, charges[next(iter(ions))])
    free = (body for body in charges if not moves.partners.get(body, {}).get("bound"))
    return {body: sign * charges[body] for body in sorted(free) if sign * charges[body] > NEUTRAL}


def _add(found: ReactionResults, fractions: Estimate, quotient: Estimate) -> None:
    found.ln_selectivity = fractions.minus(quotient)
    found.selectivity = found.ln_selectivity.exp()
