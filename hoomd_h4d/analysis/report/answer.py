"""What a run was made to find out, in sentences. The text and the page open with them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from hoomd_h4d.analysis.results import Results, SpeciesResults
from hoomd_h4d.estimators.series import Estimate


@dataclass(frozen=True)
class Spelling:
    """A terminal is given plain ASCII, and the page the field's symbols."""

    plus_minus: str = "+/-"
    beta_mu: str = "beta_mu"


def answer(
    results: Results, spelling: Spelling, partition: Mapping[str, Estimate | None] | None = None
) -> list[str]:
    """One paragraph for each species."""
    paragraphs = []
    for name, found in results.species.items():
        ratio = (partition or {}).get(name)
        sentences = [
            template.format(estimate.text(spelling.plus_minus), name=name, mu=spelling.beta_mu)
            for template, estimate in _claims(found, results.measuring, ratio)
            if estimate
        ]
        if not sentences:
            sentences = [f"There is no answer for {name} yet. The notes below say why."]
        elif found.notes:
            sentences.append("Read the notes below before you rely on this.")
        paragraphs.append(" ".join(sentences))
    return paragraphs


def _claims(
    found: SpeciesResults, measuring: bool, partition: Estimate | None
) -> Iterator[tuple[str, Estimate | None]]:
    if found.log_pi:
        yield from _along_a_range(found)
    elif measuring:
        yield "The chemical potential of {name} is {mu} = {}.", found.beta_mu
        yield "Its excess over an ideal gas is {} kJ/mol.", found.mu_excess_kj_per_mol
    yield "The mean amount of {name} in the box is N = {}.", found.mean_n
    yield "Its density is {} times that in the bulk.", partition
    if host := found.adsorption:
        yield "That is a loading of {} mol/kg.", host.loading_mol_per_kg
        yield "Its Henry coefficient is {} mol/kg/Pa.", host.henry_mol_per_kg_pa


def _along_a_range(found: SpeciesResults) -> Iterator[tuple[str, Estimate | None]]:
    low, high = min(found.beta_mu_fit), max(found.beta_mu_fit)
    yield f"For {{name}}, {{mu}} goes from {{}} at N = {low + 1}", found.beta_mu_fit[low]
    yield f"to {{}} at N = {high + 1}.", found.beta_mu_fit[high]
    if phases := found.coexistence:
        yield "Two phases coexist at {mu} = {}.", phases.beta_mu
    yield "The solubility is a molality of {}.", found.solubility
