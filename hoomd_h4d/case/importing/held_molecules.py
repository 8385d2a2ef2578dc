"""The host, the rigid molecules and the free atoms of a file whose script says what moves."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hoomd_h4d.case.assembly import groups
from hoomd_h4d.case.importing.molecules import (
    LARGEST_MOLECULE,
    Lookalikes,
    components,
    host_and_molecules,
    mean_shape,
)
from hoomd_h4d.case.importing.setup import FIXED, PRESSURE, SPECIES, Holds, Setup
from hoomd_h4d.model.molecule import MOST_SITES
from hoomd_h4d.system import Ints


def host_and_held(
    setup: Setup, holds: Holds, elements: Sequence[str], flexible: Ints
) -> tuple[list[int], list[Lookalikes]]:
    """The same as `host_and_molecules`. A molecule id alone holds nothing together."""
    atoms, still, bodies = setup.atoms, holds.still.copy(), list(holds.bodies)
    body, label = np.full(len(still), -1), components(atoms, atoms.bonds)
    for rows in [*bodies, *(rows for rows, _ in holds.shaken), flexible]:
        body[rows] = rows[:1]
    for rows in groups(np.flatnonzero(~np.isin(label, label[flexible])), label):
        if still[rows].all() or (np.ptp(body[rows]) == 0 <= body[rows[0]]):
            continue
        if still[rows].any():
            setup.blank("The script holds only a part of a molecule still.", FIXED)
        elif body[rows].max() >= 0:
            setup.blank("The script holds only a part of a molecule rigid.", SPECIES)
        elif not holds.moves and len(rows) <= LARGEST_MOLECULE:
            bodies.append(rows)
            body[rows] = rows[0]
            continue
        else:
            cause = f"endless, has over {MOST_SITES} atoms or has no springs"
            setup.blank(f"A molecule that is {cause} can only be still.", FIXED)
        still[rows] = True
    free = (body < 0) & ~still
    if not holds.moves and free.any():
        still |= np.isin(atoms.type, host_and_molecules(atoms, elements, flexible)[0]) & free
    host = np.setdiff1d(atoms.type[still], atoms.type[~still]).tolist()
    for own in np.setdiff1d(atoms.type[holds.still], host):
        name = atoms.type_names[own][0]
        setup.blank(f"Only some atoms of type {name} are still: give them their own type.", FIXED)
    if holds.still.any() and setup.pressure is not None:
        setup.blank("A case cannot have a pressure beside atoms that are still.", PRESSURE)

    shapes: dict[tuple[object, ...], Lookalikes] = {}
    for rows, shape in holds.shaken:
        types = atoms.type[rows].tolist()
        arms = sorted(zip(types, np.linalg.norm(shape, axis=1).round(9), strict=True))
        key = (*arms, np.linalg.norm(shape[-1] - shape[1]).round(9))
        known = shapes.get(key, Lookalikes(types, shape, 0, 0.0))
        shapes[key] = replace(known, count=known.count + 1)
    singles = np.flatnonzero((body < 0) & ~np.isin(atoms.type, host))
    alike = defaultdict[tuple[int, ...], list[Ints]](list)
    for rows in [*(rows for rows in bodies if not still[rows].any()), *singles[:, None]]:
        alike[tuple(sorted(atoms.type[rows]))].append(
            rows[np.argsort(atoms.type[rows], kind="stable")]
        )
    for rows in bodies:
        reach = atoms.box.reduce(atoms.position[rows] - atoms.position[rows[0]])
        if np.ptp(reach @ np.linalg.inv(atoms.box.vectors), axis=0).max() > 0.5:
            setup.blank("A rigid body spans over half the box, so its shape is unsure.", SPECIES)
    return host, [*shapes.values(), *(mean_shape(atoms, np.array(e)) for e in alike.values())]
