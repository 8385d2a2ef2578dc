"""What a run was made to find out, in sentences. The text and the page open with them."""

from collections.abc import Iterator, Mapping

from hoomd_h4d.analysis.estimates import Results, SpeciesResults
from hoomd_h4d.estimators.series import Estimate

_Claim = tuple[str, tuple[Estimate, ...]]  # a sentence, which is left out if it has no numbers


def answer(
    results: Results, partition: Mapping[str, Estimate | None], plus_minus: str, mu: str
) -> list[list[str]]:
    """The sentences for each species. A terminal and the page each spell the last two their way."""
    paragraphs = []
    for name, found in results.species.items():
        sentences = [
            template.format(*(e.text(plus_minus) for e in estimates), name=name, mu=mu)
            for template, estimates in _claims(found, partition.get(name))
            if estimates
        ]
        if not sentences:
            sentences = [f"There is no answer for {name} yet. The notes below say why."]
        elif found.notes:
            sentences.append("Read the notes below before you rely on this.")
        paragraphs.append(sentences)
    return paragraphs


def _claims(found: SpeciesResults, partition: Estimate | None) -> Iterator[_Claim]:
    if found.log_pi:
        yield from _along_a_range(found)
    elif curve := found.mean_n_by_count:
        means, (low, high) = curve.estimates(), curve.x[[0, -1]]
        text = f"goes from {{}} to {{}}, as the measured N goes from {low:.0f} to {high:.0f}."
        yield "The mean amount of {name} " + text, (means[0], means[-1])
        yield _claim("If the measured species is open too, it is N = {}.", found.mean_n)
        return
    elif found.measured:
        yield _claim("The chemical potential of {name} is {mu} = {}.", found.beta_mu)
        yield _claim("Its excess over an ideal gas is {} kJ/mol.", found.mu_excess_kj_per_mol)
    yield _claim("The mean amount of {name} in the box is N = {}.", found.mean_n)
    yield _claim("Its density is {} times that in the bulk.", partition)
    if host := found.adsorption:
        yield _claim("That is a loading of {} mol/kg.", host.loading_mol_per_kg)
        yield _claim("Its Henry coefficient is {} mol/kg/Pa.", host.henry_mol_per_kg_pa)


def _along_a_range(found: SpeciesResults) -> Iterator[_Claim]:
    steps = found.beta_mu_fit
    low, high = min(steps), max(steps)
    text = f"For {{name}}, {{mu}} goes from {{}} at N = {low + 1} to {{}} at N = {high + 1}."
    yield text, (steps[low], steps[high])
    if phases := found.coexistence:
        yield _claim("Two phases coexist at {mu} = {}.", phases.beta_mu)
    yield _claim("The solubility is a molality of {}.", found.solubility)


def _claim(template: str, estimate: Estimate | None) -> _Claim:
    return template, (estimate,) if estimate else ()
