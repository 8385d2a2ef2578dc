"""Fixed atoms of one type that differ in charge.

Engines know charges by type, so each further charge gets a type of its own. Its name is that of
the user's type, a space and a number. No name in a case holds a space.
"""

from dataclasses import replace

import numpy as np

from hoomd_h4d.model.force_field import Model
from hoomd_h4d.system import Body, Floats, Ints


def own_name(name: str) -> str:
    """The name by which the user knows a type or a body."""
    return name.partition(" ")[0]


def own_types(model: Model) -> Ints:
    """For each type, the user's type that it is a variant of. Those come first."""
    return np.array([model.type_names.index(own_name(name)) for name in model.type_names])


def with_variants(model: Model, name: str, charges: Floats) -> Model:
    """Give the fixed type `name` the first of these charges, and a variant for each other."""
    parent, count = model.type_names.index(name), len(model.type_names)
    names = [f"{name} {number}" for number in range(2, len(charges) + 1)]
    source = np.array([*range(count), *[parent] * len(names)])
    by_type = np.append(model.charges, charges[1:])
    by_type[parent] = charges[0]
    mass, walls = float(model.masses[parent]), model.walls
    if walls is not None:
        keys = ("sigma", "epsilon", "cutoff")
        walls = replace(walls, **{key: getattr(walls, key)[source] for key in keys})
    return replace(
        model,
        type_names=(*model.type_names, *names),
        charges=by_type,
        masses=model.masses[source],
        sigma=model.sigma[np.ix_(source, source)],
        epsilon=model.epsilon[np.ix_(source, source)],
        bodies=(
            *model.bodies,
            *(Body(n, mass, (i,), fixed=True) for i, n in enumerate(names, count)),
        ),
        walls=walls,
    )


def nearest_variants(model: Model, types: Ints, charges: Floats) -> Ints:
    """For atoms of the user's `types`, the variants that have their charges."""
    own, chosen = own_types(model), types.copy()
    for parent in np.flatnonzero(np.bincount(own) > 1):
        variants, rows = np.flatnonzero(own == parent), types == parent
        values, which = np.unique(charges[rows], return_inverse=True)
        chosen[rows] = variants[np.abs(values[:, None] - model.charges[variants]).argmin(1)][which]
    return chosen
