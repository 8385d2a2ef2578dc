"""Turn the `[reaction.NAME]` tables of a case into partners of its model."""

from collections.abc import Sequence
from dataclasses import replace

from hoomd_h4d.case.groups import free_kind, with_forms
from hoomd_h4d.case.schema.case import CaseTable
from hoomd_h4d.case.schema.model import ModelTable
from hoomd_h4d.model import Model
from hoomd_h4d.model.families import Equations, families
from hoomd_h4d.moves.partner import Partner
from hoomd_h4d.system import InputError, located
from hoomd_h4d.system.bodies import member_kinds
from hoomd_h4d.system.checks import require_known

Sides = tuple[tuple[Partner, ...], tuple[Partner, ...]]
"""The reactants and the products."""


def reacting_types(table: CaseTable) -> set[str]:
    """Those that a reaction may bring into the box."""
    named = {n for one in (table.reaction or {}).values() for n in one.reactants + one.products}
    groups = (entry for name, entry in (table.model.groups or {}).items() if name in named)
    return named.union(*(entry.types or () for entry in groups))


def with_partners(model: Model, table: CaseTable) -> tuple[Model, dict[str, Sides]]:
    """The model with every kind of body that its reactions can make, and their partners."""
    for name in (table.model.groups or {}).keys() & {*table.model.types, *table.model.species}:
        raise InputError(f"model.groups.{name} has the name of a type or of a species")
    names = {}
    for key, entry in (table.reaction or {}).items():
        with located(f"reaction.{key}"):
            names[key] = _written_out(entry.reactants, table), _written_out(entry.products, table)
    if not names:
        return model, {}
    with located("reaction"):
        model, partners = with_forms(model, table.model, _families(names, model, table.model))
    bodies = list(model.bodies)
    for key, name in ((key, n) for key, sides in names.items() for side in sides for n in side):
        with located(f"reaction.{key}"):
            if name in table.model.species and name not in partners:
                [kind] = model.species[name].kinds
                partners[name] = Partner.free(bodies[kind].name, kind)
            elif name not in partners:
                _require_lone(name, model)
                partners[name] = Partner.free(name, free_kind(model, bodies, name))
    model = replace(model, bodies=tuple(bodies))
    flown = [k for name in table.exchange.keys() & model.species for k in model.species[name].kinds]
    _require_resident(model, [*flown, *(one.kind for one in partners.values() if not one.bound)])
    return model, {
        key: (tuple(partners[n] for n in left), tuple(partners[n] for n in right))
        for key, (left, right) in names.items()
    }


def _written_out(names: Sequence[str], case: CaseTable) -> list[str]:
    """A salt stands for its ions."""
    table = case.model
    fixed = [*(case.system.fixed or ()), *((case.walls and case.walls.fixed) or ())]
    for name in names:
        require_known("partner", name, [*table.species, *table.types, *(table.groups or ())])
        if name in fixed:
            raise InputError(
                f"{name} is fixed, and a host's field is computed once, so it cannot react"
            )
    each = ((name in table.species and table.species[name].ions) or [name] for name in names)
    return [name for own in each for name in own]


def _families(names: Equations, model: Model, table: ModelTable) -> list[list[str]]:
    """The forms that turn into each other. A site's new type is the first that can be one."""
    ions = {ion for entry in table.species.values() for ion in entry.ions or ()}
    named = [*dict.fromkeys(name for sides in names.values() for side in sides for name in side)]
    types = [name for name in named if name in table.types and name not in ions]
    bonded = {model.type_names[t] for one in model.molecules.values() for t in one.site_types}
    bound = [n for n in named if n in (table.groups or ()) or (n in types and n in bonded)]
    spare = {name: name in table.species for name in types}
    return families(names, bound, spare, "one of model.groups")


def _require_lone(name: str, model: Model) -> None:
    holders = [b for b in model.bodies if model.type_names.index(name) in b.site_types]
    if holders and all(len(body.site_types) > 1 for body in holders):
        raise InputError(
            f"{name} is a site of the rigid {holders[0].name}, which reacts only as a whole: name "
            "that species, and make its product a species too"
        )


def _require_resident(model: Model, flown: Sequence[int]) -> None:
    reacting = {body.form_of for body in model.bodies}
    for kind in (kind for kind in flown if reacting & {*member_kinds(model.bodies, kind)}):
        raise InputError(
            f"sites of {model.bodies[kind].name} react, so it cannot also come and go: its "
            "conformers are drawn for one set of charges"
        )
