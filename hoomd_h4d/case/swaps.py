"""The swaps that a case gets by default, as ordinary reactions."""

from hoomd_h4d.case.case import Case, rebuilt
from hoomd_h4d.plan.reactions import default_swaps
from hoomd_h4d.system import State


def with_swaps(case: Case, start: State) -> Case:
    """They take their ln_k from the salts."""
    if case.table.run.swaps is False:
        return case
    found = default_swaps(case.model, case.reactions, case.exchanges, start, case.kT)
    if not (swaps := [one for one in found if one.name not in (case.table.reaction or ())]):
        return case
    document = case.table.document()
    for one in swaps:
        sides = {key: [p.name for p in getattr(one, key)] for key in ("reactants", "products")}
        document.setdefault("reaction", {})[one.name] = sides
    return rebuilt(case, document)
