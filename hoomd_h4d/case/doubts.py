"""Setups that run, but whose results are probably not those that the user meant."""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np
from scipy.spatial.distance import pdist

from hoomd_h4d.case.case import Case
from hoomd_h4d.method.box import Box
from hoomd_h4d.method.state import State
from hoomd_h4d.model import Model
from hoomd_h4d.model.access import sealed_space_warning
from hoomd_h4d.model.padding import padding_warning

_MOST_STRETCH = 1.3  # the mesh's error grows about as the eighth power of its spacing
_POINT_LIKE = 0.01  # of the Coulomb cutoff: an attraction below kT at this distance never binds


def doubts(case: Case, start: State) -> Iterator[str]:
    """The warnings about a case that are known before it runs."""
    model = case.model
    kinds = sorted({*start.kind.tolist(), *(k for e in case.exchanges for k in e.unit.kinds)})
    thin = model.walls and padding_warning(start.box, model.walls.padding, model.accuracy)
    if thin and any(model.site_charges(kind).any() for kind in kinds):
        yield f"{thin}. Leave out walls.padding to get that"
    for exchange in case.exchanges:
        if sealed := sealed_space_warning(model, exchange.unit, exchange.within, start, case.kT):
            yield f"exchange.{exchange.unit.name}: {sealed}"
    yield from _own_images(model, kinds, start.box)
    yield from _bare_charges(model, kinds, case.kT)


def doubts_while_sampling(model: Model, first_box: Box, state: State) -> Iterator[str]:
    """The warnings about a state that the run has come to. None has a number that could vary."""
    stretched = (state.box.cut_to(model.pore_width).lengths / first_box.lengths).max()
    if stretched > _MOST_STRETCH and any(model.site_charges(k).any() for k in set(state.kind)):
        yield (
            f"the box has grown to over {_MOST_STRETCH:g} times its first length, for which the "
            "Ewald mesh was chosen, so the Coulomb energy has lost its accuracy. Start again with "
            "a larger system.box, or with this run's trajectory as system.file"
        )


def _own_images(model: Model, kinds: list[int], box: Box) -> Iterator[str]:
    cutoff = max(model.cutoff, model.coulomb_cutoff * model.charges.any())
    for body in (model.bodies[kind] for kind in kinds):
        if (needed := pdist(body.offsets).max(initial=0.0) + cutoff) > box.widths.min():
            yield (
                f"{body.name} comes within the cutoff of its own periodic image, a term that the "
                f"built-in engine counts and HOOMD-blue does not. Make the box {needed:.4g} wide"
            )


def _bare_charges(model: Model, kinds: list[int], kT: float) -> Iterator[str]:
    for pair in combinations_with_replacement(kinds, 2):
        one, other = (model.bodies[kind] for kind in pair)
        repel = model.epsilon[np.ix_(one.site_types, other.site_types)].any()
        attraction = -model.coulomb_constant * np.outer(*map(model.site_charges, pair)).min()
        binds = attraction > kT * _POINT_LIKE * model.coulomb_cutoff
        if binds and not repel and not (one.fixed and other.fixed):
            yield (
                f"{one.name} and {other.name} have opposite charges and no repulsion, so they can "
                "fall into each other and have no equilibrium. Give them a sigma and an epsilon"
            )
