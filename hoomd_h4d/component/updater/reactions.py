"""A script's reactions as the plan's requests, once its particles are known."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from hoomd_h4d.component.snapshot.census import Census
from hoomd_h4d.component.updater.arguments import Arguments
from hoomd_h4d.model.reservoir import Reservoir
from hoomd_h4d.model.titration import titrated
from hoomd_h4d.moves.partner import Partner
from hoomd_h4d.plan.reactions import ReactionRequest, with_constants
from hoomd_h4d.system import InputError, located

_TRACE = 0.01  # of the reservoir's ions


def with_reactions(given: Arguments, census: Census) -> Arguments:
    """Each has its counter-ion and its ln_k, unless that is to be measured."""
    reservoir, found = given.reservoir, []
    for one in given.asked:
        sides: tuple[Sequence[str], Sequence[str]] = census.equations[one.name]
        ln_k = one.ln_k
        with located(f"reaction.{one.name}"):
            if one.pKa is not None:
                _require_open(given, census.partners)
                charges = _in_protons(census, reservoir)
                titration, reservoir = titrated(
                    reservoir, one.name, one.pKa, *sides, charges.__getitem__
                )
                sides, ln_k = (titration.reactants, titration.products), reservoir.ln_k[one.name]
            reactants, products = (tuple(census.partners[name] for name in side) for side in sides)
            how = one.flight, one.within, one.block_cages
            found.append(ReactionRequest(one.name, reactants, products, ln_k, *how))
    requests = [replace(r, unit=u) for r, u in zip(given.requests, census.units, strict=True)]
    reactions = with_constants(found, requests, given.beta_mu)
    return replace(given, reactions=reactions, reservoir=reservoir)


def _require_open(given: Arguments, partners: Mapping[str, Partner]) -> None:
    """A box that lacks some of the reservoir's ions would not be at its pH."""
    if (reservoir := given.reservoir) is None or not reservoir.ions:
        raise InputError("a pKa needs a reservoir with a pH: see hoomd_h4d.find_reservoir")
    salts = {n: c for n, c in reservoir.molarity.items() if n != reservoir.asked.get("solvent")}
    for name in salts.keys() - given.beta_mu.keys():
        if salts[name] > _TRACE * sum(salts.values()):
            raise InputError(
                f"the box would not have the pH of the reservoir without its {name}: add a Species "
                "of that name"
            )
    for name in (n for n, ion in reservoir.ions.items() if ion["counter"] and n not in partners):
        raise InputError(
            f"the reservoir has the ion {name}, but no species of the Exchange has that type. Give "
            "its ions the names that they have in the reservoir's model"
        )


def _in_protons(census: Census, reservoir: Reservoir | None) -> dict[str, float]:
    """The charge of each partner. One of the reservoir's ions shows what the script's unit is."""
    assert reservoir
    layout, charges = census.layout, {}
    for name, one in census.partners.items():
        own = (layout.kinds[kind].particles[0].charge for kind in one.kinds[0])
        charges[name] = sum(own) if one.bound else layout.member_charge(one.kind)
    name, ion = next((name, ion) for name, ion in reservoir.ions.items() if ion["counter"])
    if charges[name] * ion["charge"] <= 0:
        raise InputError(
            f"{name} has a charge of {ion['charge']:+g} in the reservoir, but of "
            f"{charges[name]:+g} in the simulation"
        )
    return {key: charge * ion["charge"] / charges[name] for key, charge in charges.items()}
