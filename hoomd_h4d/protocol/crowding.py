"""How much room a unit has: in a host, and for plain insertion to do as well as a flight."""

import numpy as np

from hoomd_h4d.model import Model
from hoomd_h4d.moves.reaction import Protocol
from hoomd_h4d.moves.region import distance_to_nearest
from hoomd_h4d.protocol.defaults import is_polar
from hoomd_h4d.system import Floats, Ints, State
from hoomd_h4d.system.bodies import first_rows

_SHELL = 1.5  # sigma: where the first neighbours end
_CROWD = 3.0  # so many neighbours has a fluid with a density of 0.2 / sigma^3
_SAMPLES, _HOST_SAMPLES = 64, 400
_CONTACT = 0.85  # sigma
_LIQUID, _FILLED = 1.1, 1.42  # N sigma^3 / V. The second is a little over what fills Mg-MOF-74.


def open_share(model: Model, state: State, kind: int) -> float:
    """Of the box, roughly: where the core of this kind overlaps no fixed atom."""
    _, types, position = state.select(model.fixed[state.kind]).sites(model.bodies)
    pairs, rng = (model.core(kind), types), np.random.default_rng(0)
    contact = _CONTACT * model.sigma[pairs] * (model.epsilon[pairs] > 0)
    inside = state.box.cut_to(model.pore_width)
    points = (inside.random_point(rng)[None] for _ in range(_HOST_SAMPLES))
    gaps = (distance_to_nearest(state.box, position, point) - contact for point in points)
    return float(np.mean([(gap >= 0).all() for gap in gaps]))


def liquid_count(model: Model, state: State, kind: int) -> int:
    """A rough count of small molecules, such as water, that would fill a host or a pore.

    They take up more than the room of their centres, and by the most in narrow channels.
    """
    share = min(_FILLED * open_share(model, state, kind) ** 0.75, _LIQUID)
    return round(share * state.box.cut_to(model.pore_width).volume / model.diameter(kind) ** 3)


def needs_flight(model: Model, protocol: Protocol, state: State, rng: np.random.Generator) -> bool:
    """True in a polar solvent, and where insertions or deletions would have to shift neighbours."""
    if is_polar(model):
        return True
    box, within = state.box, protocol.within and protocol.within.at(state)
    drawn = [within.draw(box, rng) if within else box.random_point(rng) for _ in range(_SAMPLES)]
    places = np.reshape([point for point in drawn if point is not None], (-1, 3))
    row, site_type, position = state.sites(model.bodies)
    first = first_rows(model.bodies, state.kind)
    row = first[row]
    inside = within.contains(box, state.position) if within else True

    def neighbours(kind: int, points: Floats, own_rows: Ints) -> float:
        reach = _SHELL * model.sigma[model.member_types(kind)].max(axis=0)
        reach = (reach + (reach > 0) * model.bodies[kind].extent)[site_type]
        near = (np.linalg.norm(box.reduce(position - point), axis=1) < reach for point in points)
        counts = [np.sum(found & (row != own)) for found, own in zip(near, own_rows, strict=True)]
        return float(np.mean(counts)) if counts else 0.0

    for kind in set(protocol.unit.kinds):
        members = rng.permutation(np.flatnonzero((state.kind == kind) & inside))[:_SAMPLES]
        forms = np.count_nonzero(model.written_kinds == model.written_kinds[kind])
        if forms > 1 and not model.molecule(kind):
            members = members[:0]  # a script's bead would count its own chain
        arriving = neighbours(kind, places, np.full(len(places), -1))
        if max(
            arriving, neighbours(kind, state.position[members], first[members])
        ) > _CROWD / np.sqrt(model.bodies[kind].molecule_size):
            return True
    return False
