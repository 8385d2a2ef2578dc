"""What a run was made to find out. The text and the page open with it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from hoomd_h4d.analysis.adsorption import Adsorption
from hoomd_h4d.analysis.estimates import ReactionResults, SpeciesResults, in_kcal
from hoomd_h4d.analysis.overview import Overview
from hoomd_h4d.analysis.report.columns import QUANTITIES, Columns
from hoomd_h4d.estimators.series import Estimate

_READ_THE_NOTES = "Read the notes below before you rely on this."
_INSIDE = "in the sphere"
_NO_ANSWER = "There is no answer{} yet. The notes below say why."

# A sentence in pieces. It is left out if one of them is None.
_Claim = tuple[str | Estimate | None, ...]


@dataclass(frozen=True)
class Headline:
    """A number that the page shows large."""

    label: str
    estimate: Estimate
    unit: str = ""


def answer(found: Overview, columns: Columns | None, plus_minus: str, mu: str) -> list[list[str]]:
    """Paragraphs of sentences. A terminal and the page each spell the last two their way."""

    def sentences(claims: Iterator[_Claim]) -> list[str]:
        return [
            "".join(x.text(plus_minus) if isinstance(x, Estimate) else str(x) for x in claim)
            for claim in claims
            if None not in claim
        ]

    def checked(said: list[str], noted: bool, subject: str = "") -> list[str]:
        return said + [_READ_THE_NOTES] * noted if said else [_NO_ANSWER.format(subject)]

    curve = sentences(_of_curve(columns, mu)) if columns and columns.listed else []
    if found.points:
        halves = found.titration.pka_at_half.items() if found.titration else ()
        curve += sentences(
            (f"The apparent pKa of {n} is ", x, ", where that is 1/2.") for n, x in halves
        )
        doubts = {*found.warnings()} - {*(found.titration.notes if found.titration else ())}
        return [checked(curve, bool(doubts))]
    paragraphs = [curve, sentences(_of_box(found))]
    for name, reaction in found.results.reactions.items():
        assert found.samples
        said = sentences(_of_reaction(name, reaction))
        if said or not (found.samples.stoichiometry.is_implied(name) or found.samples.n_range):
            paragraphs.insert(-1, checked(said, bool(reaction.notes), f" for {name}"))
    for name, each in found.results.species.items():
        said = sentences(_of_species(found, name, each, mu))
        paragraphs.insert(-1, checked(said, bool(each.notes), f" for {name}"))
    return [paragraph for paragraph in paragraphs if paragraph]


def headlines(found: Overview) -> list[Headline]:
    """Of a run at one state point: for each species, the number that is most wanted."""
    results, every = found.results, list[tuple[str, Estimate | None, str]]()
    for name, each in results.species.items():
        host, henry = each.adsorption or Adsorption(), found.henry.get(name)
        solvation = each.mu_excess_kj_per_mol if henry else None
        if each.inside:
            every.append((f"mean N of {name} {_INSIDE}", each.inside.mean_n, ""))
        choices = [
            (f"loading of {name}", host.loading_mol_per_kg, "mol/kg"),
            (f"Henry coefficient of {name}", host.henry_mol_per_kg_pa, "mol/kg/Pa"),
            (f"solvation free energy of {name}", solvation, "kJ/mol"),
            (f"βμ of {name}", each.beta_mu if each.measured else None, ""),
            (f"mean N of {name}", each.mean_n, ""),
        ]
        every += [choice for choice in choices if choice[1]][:1]
        if henry and len(found.henry) == 1:
            every.append((f"Henry constant of {name}", henry.mol_per_l_atm, "mol/L/atm"))
    if results.ions and found.real:
        # Ions say more than a count of units in the box.
        every = [choice for choice in every if choice[2] or choice[0].endswith(_INSIDE)]
        every += [
            (f"concentration of {name}", ion.molarity, "mol/L")
            for name, ion in results.ions.items()
            if ion.count.error
        ]
        every.append(("Donnan potential", results.donnan_potential_mv, "mV"))
    every = [*_reaction_headlines(results.reactions), *every]
    every.append(("height of the box", results.box_height, "Å" * found.real))
    return [Headline(label, estimate, unit) for label, estimate, unit in every if estimate]


def _reaction_headlines(
    reactions: Mapping[str, ReactionResults],
) -> Iterator[tuple[str, Estimate | None, str]]:
    for name, each in reactions.items():
        yield f"selectivity coefficient of {name}", each.selectivity, ""
        yield f"ln K of {name}", each.ln_k if each.measured else None, ""
        for product, fraction in [*each.mole_fractions.items()][-1:]:
            yield f"mole fraction of {product}", fraction, ""
        yield f"degree of {name}", each.degree, ""
        yield f"apparent pKa of {name}", each.apparent_pka, ""


def conditions(found: Overview, columns: Columns | None) -> str:
    """A sentence with those that all its numbers share. A script's log does not record them."""
    if not found.record:
        return ""
    parts = [f"T = {found.record.case['temperature']:g}{' K' * found.real}"]
    if pressure := found.record.case.get("pressure"):
        along = " along z" * (found.record.pressure_coupling == "z")
        parts.append(f"P = {pressure:g}{' atm' * found.real}{along}")
    parts += [each.at(0) for each in (columns.conditions if columns else ()) if not each.varies]
    gas = found.reservoirs[0].asked.get("gas", {}) if found.reservoirs else {}
    mixture = " and ".join(f"{100 * share:.4g}% {name}" for name, share in gas.items())
    return f"At {' and '.join(parts)}{f', in a gas of {mixture}' * (len(gas) > 1)}."


def _of_curve(columns: Columns, mu: str) -> Iterator[_Claim]:
    if not (key := columns.answer):
        return
    x, unit = columns.conditions[0], f" {columns.unit(key)}".rstrip()
    for name, column in columns.quantities[key].items():
        known = [index for index, estimate in enumerate(column) if estimate]
        subject = f"The {QUANTITIES[key][0].replace('beta_mu', mu)} of {name}"
        low, high = ((column[i], f"{unit} at {x.at(i)}") for i in (known[0], known[-1]))
        if len(known) > 1:
            yield f"{subject} goes from ", *low, " to ", *high, "."
        else:
            yield f"{subject} is ", *low, "."


def _of_box(found: Overview) -> Iterator[_Claim]:
    said = [] if found.real else [each.mean_n for each in found.results.species.values()]
    for name, ion in (item for item in found.results.ions.items() if item[1].count not in said):
        count = ion.count if ion.count.error else f"{ion.count.value:g}"
        molarity = (", which is ", ion.molarity, " mol/L") if ion.count.error and found.real else ()
        yield "The box holds ", count, f" of {name}", *molarity, "."
    yield "The height of the box is ", found.results.box_height, f"{' Å' * found.real}."
    yield "Its Donnan potential is ", found.results.donnan_potential_mv, " mV."
    for pair, ratio in found.isotherm[0].selectivity.items() if len(found.isotherm) == 1 else ():
        yield f"The selectivity {pair} is ", ratio, "."


def _of_reaction(name: str, found: ReactionResults) -> Iterator[_Claim]:
    subject = f"The reaction {name}, {found.equation},"
    if found.measured:
        yield f"{subject} has ln_k = ", found.ln_k, " for one step forward."
        yield "Its excess over an ideal mixture is ", found.ln_k_excess, "."
    yield f"{subject} has a degree of ", found.degree, "."
    yield "Its apparent pKa is ", found.apparent_pka, "."
    for partner, fraction in found.mole_fractions.items():
        yield f"The mole fraction of {partner} is ", fraction, "."
    if not found.degree and not found.mole_fractions:
        for partner, count in found.counts.items():
            yield f"The mean count of {partner} is ", count, "."
    for ion, fraction in [*found.equivalent_fractions.items()][:1]:
        where = f", at an equivalent fraction of {fraction.value:.3g} of {ion}."
        yield f"The selectivity coefficient of {name} is ", found.selectivity, where


def _of_species(whole: Overview, name: str, found: SpeciesResults, mu: str) -> Iterator[_Claim]:
    if inside := found.inside:
        yield f"The mean amount of {name} in the sphere is N = ", inside.mean_n, "."
        if not inside.mean_n and not found.mean_n:
            yield (f"The sphere ends with {inside.last} of {name}. It is too soon for a mean.",)
        if shares := inside.distribution:
            most = int(shares.value.argmax())
            text = f"The likeliest count is {shares.x[most]:.0f}, with a probability of "
            yield text, shares.estimates()[most], "."
    if host := found.adsorption:
        yield f"The loading of {name} is ", host.loading_mol_per_kg, " mol/kg."
        yield f"The Henry coefficient of {name} is ", host.henry_mol_per_kg_pa, " mol/kg/Pa."
    if found.log_pi:
        yield from _along_a_range(name, found, mu)
    elif curve := found.mean_n_by_count:
        means, (low, high) = curve.estimates(), curve.x[[0, -1]]
        text = f", as the measured N goes from {low:.0f} to {high:.0f}."
        yield f"The mean amount of {name} goes from ", means[0], " to ", means[-1], text
        yield "If the measured species is open too, it is N = ", found.mean_n, "."
        return
    elif found.measured:
        yield f"The chemical potential of {name} is {mu} = ", found.beta_mu, "."
        if not host:
            yield "Its excess over an ideal gas is ", *_energy(found.mu_excess_kj_per_mol)
    if henry := whole.henry.get(name):
        yield "Its Henry constant is ", henry.mol_per_l_atm, " mol/L/atm."
        yield "As a gas at 1 atm, it dissolves to ", henry.solubility_mol_per_l, " mol/L."
    yield f"The mean amount of {name} in the box is N = ", found.mean_n, "."
    yield "Its density is ", whole.partition_coefficients.get(name), " times that in the bulk."
    if host:
        yield "Its heat of adsorption is ", *_energy(host.heat_kj_per_mol)


def _energy(kj_per_mol: Estimate | None) -> _Claim:
    return kj_per_mol, " kJ/mol, or ", in_kcal(kj_per_mol), " kcal/mol."


def _along_a_range(name: str, found: SpeciesResults, mu: str) -> Iterator[_Claim]:
    steps = found.beta_mu_fit
    low, high = ((steps[n], f" at N = {n + 1}") for n in (min(steps), max(steps)))
    yield f"For {name}, {mu} goes from ", *low, " to ", *high, "."
    if phases := found.coexistence:
        yield f"Two phases coexist at {mu} = ", phases.beta_mu, "."
    if activity := found.activity:
        log_gamma, solvent = activity.log_gamma, activity.solvent_activity
        first = f"At a molality of {solvent.x[-1]:.4g}, ln gamma is ", log_gamma.estimates()[-1]
        yield *first, " and the activity of the solvent is ", solvent.estimates()[-1], "."
    yield "The solubility is a molality of ", found.solubility, "."
