"""What the trials say of a reaction, beyond the ln_k that they give as they would a beta_mu."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np

from hoomd_h4d.analysis.composition import NEUTRAL, closed_bodies, fixed_bodies
from hoomd_h4d.analysis.estimates import ReactionResults
from hoomd_h4d.analysis.partner_counts import PartnerCounts
from hoomd_h4d.analysis.samples import Rows, Samples
from hoomd_h4d.analysis.stoichiometry import Stoichiometry
from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.series import Estimate, NoEstimate, noting


def add_degree(found: ReactionResults, samples: Samples, name: str, counts: PartnerCounts) -> None:
    """Of an open reaction."""
    reactant, product = samples.stoichiometry.forms(name)
    with noting(found.notes, "degree"):
        average = counts.average(partial(_share, product, [product, reactant]))
        found.degree, found.degree_by_works = average.estimate, average.by_works
        found.error_from_reservoir = average.from_reservoir


def add_composition(
    found: ReactionResults, samples: Samples, name: str, counts: PartnerCounts
) -> None:
    """The mean counts of its partners, their mole fractions in a gas, and the apparent pKa."""
    moves, reasons = samples.stoichiometry, dict[str, list[str]]()
    reaction = moves.reactions[name]
    partners = list(dict.fromkeys([*reaction["reactants"], *reaction["products"]]))

    def each(estimate: Callable[[str], Estimate]) -> dict[str, Estimate | None]:
        known = dict[str, Estimate | None].fromkeys(partners)
        for partner in partners:
            try:
                known[partner] = estimate(partner)
            except NoEstimate as reason:
                reasons.setdefault(str(reason), []).append(partner)
        return known

    found.counts = each(counts.mean)
    if found.degree:  # else the degree's note tells the same
        found.notes += [f"no count of {' or '.join(who)}, {why}" for why, who in reasons.items()]
    if molecules := _molecules(samples, partners):
        found.mole_fractions = each(
            lambda x: counts.average(partial(_share, x, molecules)).estimate
        )
    if samples.reservoirs and found.degree and name in samples.reservoirs[0].pKa:
        found.apparent_pka = apparent_pka(
            moves, name, samples.reservoirs[0].asked["pH"], found.degree
        )


def apparent_pka(moves: Stoichiometry, name: str, pH: float, degree: Estimate) -> Estimate | None:
    """The pKa at which Henderson and Hasselbalch's equation gives this degree."""
    if not 0 < (a := degree.value) < 1:
        return None
    ratio = protons(moves, name) * math.log10(a / (1 - a))
    return Estimate(pH - ratio, degree.error / (a * (1 - a) * math.log(10)))


def protons(moves: Stoichiometry, name: str) -> int:
    """How many a titration gives up on its way forward: 1 or -1."""
    before, after = (moves.partners[form]["charge"] for form in moves.forms(name))
    return 1 if before > after else -1


def ideal_ln_k(rows: Rows) -> Estimate:
    """Of a measurement. By mass action, it is the products' activity over the reactants'."""
    sides = [rows["activity"][rows["inserting"] == forward] for forward in (False, True)]
    sides = [side[np.isfinite(side)] for side in sides]
    if not all(side.any() for side in sides):
        raise NoEstimate("since the log does not show the count of every partner")
    products, reactants = map(series.mean, sides)
    return products.over(reactants).log()


def _share(body: str, among: Iterable[str], means: Mapping[str, float]) -> float:
    return means[body] / sum(means[each] for each in among)


def _molecules(samples: Samples, partners: Iterable[str]) -> list[str]:
    """All that move in the box, if these partners are neutral molecules."""
    moves, record = samples.stoichiometry, samples.record
    kinds = (moves.partners[name] for name in partners)
    if record is None or any(x["bound"] or abs(x["charge"]) > NEUTRAL for x in kinds):
        return []
    bound = {name for name, each in moves.partners.items() if each["bound"]}
    every = {*closed_bodies(record), *moves.changing, *partners}
    return sorted(every - bound - fixed_bodies(record))
