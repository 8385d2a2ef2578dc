"""The reactions of a case that have a pKa, and the model compounds that calibrate them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hoomd_h4d.case.acidity import body_of, ions_of, is_monovalent
from hoomd_h4d.case.reactions import Sides
from hoomd_h4d.case.reservoir import Conditions
from hoomd_h4d.case.schema.case import CaseTable, ReactionTable
from hoomd_h4d.model import Model
from hoomd_h4d.model.titration import Titration
from hoomd_h4d.moves.partner import Partner
from hoomd_h4d.plan.reactions import charge_of
from hoomd_h4d.system import InputError, located
from hoomd_h4d.system.bodies import member_kinds
from hoomd_h4d.system.checks import require_known

_WRITTEN, _CHANGED = "as-written", "changed"


@dataclass(frozen=True)
class Compound:
    """A species that has the group once, and what a bulk case needs to change it."""

    name: str
    forms: tuple[str, str]
    """The partner that it is as it is written, and the one that it becomes."""
    forward: bool
    """Whether that is the direction of the reaction."""
    tables: dict[str, Any]
    """For the `[model]`."""
    types: list[str]
    """Those that the other form needs."""


@dataclass(frozen=True)
class Acid:
    """One `[reaction.NAME]` with a pKa. A base is the acid that its protonated form is."""

    name: str
    pKa: float
    case: CaseTable
    model: Model
    sides: Sides

    @property
    def table(self) -> ReactionTable:
        return (self.case.reaction or {})[self.name]

    def titration(self, ions: Mapping[str, Mapping[str, Any]]) -> Titration:
        """With these of a reservoir."""
        model, sides = self.case.model, (self.table.reactants, self.table.products)
        for name in (n for side in sides for n in side if n in model.species):
            if model.species[name].ions:
                raise InputError(f"with a pKa, a partner cannot be the salt {name}: name one ion")
        reactants, products = (
            [ion if (ion := body_of(model, name)) in ions else name for name in side]
            for side in sides
        )
        return Titration.of(
            reactants, products, lambda name: charge_of(self.model, self._partner(name)), ions
        )

    def compound(self, titration: Titration, solvent: str | None) -> Compound | None:
        """None if the solvent is implicit, and the case names none."""
        if (named := self.table.model_compound) is None and solvent is None:
            return None
        names, species = (titration.reactants[0], titration.products[0]), self.case.model.species
        if named is not None:
            with located("model_compound"):
                require_known("species", named, [n for n, entry in species.items() if entry.sites])
        forms = [self._partner(name) for name in names]
        if forms[0].bound:
            return self._bound(forms, named)
        if named is not None and self.model.species[named].kinds[0] not in [f.kind for f in forms]:
            raise InputError(f"{names[0]} is free, and so is its own model_compound, not {named}")
        lone = {name: {"sites": [name]} for name in names if name not in species}
        return Compound(names[0], names, True, {"species": lone}, [*lone])

    def _bound(self, forms: list[Partner], named: str | None) -> Compound:
        bodies, places = self.model.bodies, dict[str, list[int]]()
        holders = {
            kind: name
            for name, entry in self.case.model.species.items()
            if entry.sites
            for kind in member_kinds(bodies, self.model.species[name].kinds[0])
        }
        for place in range(len(forms[0].kinds)):
            kinds = [form.kinds[place][0] for form in forms]
            kinds += [k for kind in kinds if (k := bodies[kind].form_of) is not None]
            for name in {holders[kind] for kind in kinds if kind in holders}:
                places.setdefault(name, []).append(place)
        name = named or self._only_small(places, forms[0].name)
        if (count := len(places.get(name, ()))) != 1:
            advice = "" if count else ". Give the group by its type, or by its residue and atoms"
            raise InputError(
                f"model_compound: {name} should have {forms[0].name} or {forms[1].name} once, but "
                f"has it {count} times{advice}"
            )
        [place] = places[name]
        written = [holders.get(form.kinds[place][0]) == name for form in forms]
        if not any(written):
            raise InputError(
                f"the model compound {name} is written neither with {forms[0].name} nor with "
                f"{forms[1].name}. Give as model_compound a species that is"
            )
        old, new = ([bodies[k] for k in f.kinds[place]] for f in forms[:: 1 if written[0] else -1])
        types = [self.model.type_names[body.site_types[0]] for body in new]
        if old[0].molecule_size == 1:
            return Compound(name, (name, types[0]), written[0], {}, types)
        groups = {
            _WRITTEN: {"species": name, "sites": [body.place for body in old]},
            _CHANGED: {"types": types, "charges": [float(body.charges[0]) for body in new]},
        }
        return Compound(name, (_WRITTEN, _CHANGED), written[0], {"groups": groups}, types)

    def _only_small(self, places: Mapping[str, list[int]], form: str) -> str:
        name = next(iter(places))
        molecule = self.model.molecule(self.model.species[name].kinds[0])
        if [*map(len, places.values())] != [1] or (molecule and molecule.is_large):
            raise InputError(
                "in an explicit solvent, the force field's own free energy of ionisation must be "
                'measured on a small molecule of that pKa. Give model_compound = "NAME", a species '
                f"that has {form} once"
            )
        return name

    def _partner(self, name: str) -> Partner:
        found = {one.name: one for side in self.sides for one in side}
        return found.get(name) or found[body_of(self.case.model, name)]


def acids_of(case: CaseTable, model: Model, sides: Mapping[str, Sides]) -> list[Acid]:
    """In the order of the case."""
    tables = (case.reaction or {}).items()
    return [Acid(n, t.pKa, case, model, sides[n]) for n, t in tables if t.pKa is not None]


def ideal_ions(case: CaseTable, point: Conditions) -> dict[str, dict[str, Any]]:
    """A stand-in for `Reservoir.ions`, which serves to check a case before any bulk run."""
    zeros = {"ln_density": 0.0, "beta_mu": 0.0, "shares": dict.fromkeys(point.species, 0.0)}
    charges = ions_of(case.model, point.salts).items()
    return {ion: {"charge": z, "counter": is_monovalent(z), **zeros} for ion, z in charges}


def check_acids(case: CaseTable, acids: list[Acid], point: Conditions | None) -> None:
    """`point` is one of its reservoir."""
    for name, table in (case.reaction or {}).items():
        if table.pKa is not None and table.ln_k is not None:
            raise InputError(f"reaction.{name}: give a pKa or an ln_k, but not both")
        if table.pKa is None and table.model_compound is not None:
            raise InputError(f"reaction.{name}.model_compound has no meaning without a pKa")
    for acid in acids:
        with located(f"reaction.{acid.name}"):
            if point is None or point.pH is None:
                raise InputError("a pKa needs a pH under [reservoir]. Without one, give an ln_k")
            acid.compound(acid.titration(ideal_ions(case, point)), point.solvent)
    given = case.reservoir
    if given and given.pH is not None and not (acids or given.acid or given.base):
        raise InputError("reservoir.pH needs a [reaction.NAME] with a pKa, or an acid or a base")
    compounds = any(acid.table.model_compound or (point and point.solvent) for acid in acids)
    if given and given.ln_k_error and not compounds:
        raise InputError("reservoir.ln_k_error has no meaning, since no model compound is measured")
