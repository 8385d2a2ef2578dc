"""The forces of a model with a host, less those that the host's atoms have among themselves."""

from dataclasses import replace

import numpy as np

from hoomd_h4d.component.engine.from_model import forces_of, layout_of
from hoomd_h4d.component.forces.description import Forces, Term
from hoomd_h4d.component.snapshot.layout import Layout
from hoomd_h4d.model import Model
from hoomd_h4d.system import Box


def felt_by_guests(model: Model, box: Box, ranks: int, kT: float) -> tuple[Layout, Forces]:
    """Their energy is the model's, but for a constant. Only a mesh still holds the host's own."""
    moves = np.zeros(len(model.type_names), dtype=bool)
    moves[[site for body in model.bodies if not body.fixed for site in body.site_types]] = True
    epsilon = model.epsilon * (moves[:, None] | moves)
    felt = replace(model, epsilon=epsilon, charges=model.charges * model.charges[moves].any())
    layout, still = layout_of(felt), set(np.array(model.type_names)[~moves])
    forces = forces_of(felt, layout, box, ranks, kT)

    def without_host_pairs(term: Term) -> Term:
        if term.neighbors is None:
            return term
        # Cells would still have each atom of the host look at all the others near it.
        term = replace(term, neighbors=replace(term.neighbors, tree=True))
        return term.with_cutoffs(lambda pair, r_cut: 0.0 if still.issuperset(pair) else r_cut)

    coulomb = forces.coulomb and replace(
        forces.coulomb, real_space=without_host_pairs(forces.coulomb.real_space)
    )
    terms = tuple(map(without_host_pairs, forces.terms))
    return layout, replace(forces, terms=terms, coulomb=coulomb)
