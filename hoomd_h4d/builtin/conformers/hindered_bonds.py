"""The bonds of a flexible molecule that do not turn, such as a double bond or an amide's.

The energy of turning about a bond is the sum of all the torsions on it, with each end as a rigid
piece. Two of its wells are separate isomers if the way between them is high from both sides.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hoomd_h4d.builtin.conformers.growth import example_shape
from hoomd_h4d.model.molecule import Molecule, links_between
from hoomd_h4d.system import Floats, Ints

_ANGLES = np.linspace(-np.pi, np.pi, 360, endpoint=False)
_TRANS_RING = 8  # sites in the smallest ring that has both a cis and a trans form


@dataclass(frozen=True, eq=False)
class HinderedBond:
    """A bond with a well for each of its isomers."""

    sites: Ints
    """The four whose torsion tells the wells apart. The bond joins the middle two."""
    saddles: Floats
    """The torsions between the wells, in rising order."""
    barrier: float
    """In kT: that of the wells which are best kept apart."""

    def well(self, torsion: Floats) -> Ints:
        """The index of the saddle below each torsion."""
        return np.asarray((np.searchsorted(self.saddles, torsion) - 1) % len(self.saddles))

    def bounds(self, torsion: Floats) -> tuple[float, float]:
        """Of the well that holds this torsion. The upper one may exceed pi."""
        well, edges = self.well(torsion), np.append(self.saddles, self.saddles[0] + 2 * np.pi)
        return float(edges[well]), float(edges[well + 1])


def torsions(four_sites: Ints, positions: Floats) -> Floats:
    """With the IUPAC sign, for `four_sites` (..., 4) in conformations (..., sites, 3)."""
    a, b, c = np.moveaxis(np.diff(positions[..., four_sites, :], axis=-2), -2, 0)
    front, back = np.cross(a, b), np.cross(b, c)
    sine = np.linalg.norm(b, axis=-1) * (a * back).sum(axis=-1)
    return np.asarray(np.arctan2(sine, (front * back).sum(axis=-1)))


def steep_bonds(molecule: Molecule, kT: float) -> dict[tuple[int, int], Ints]:
    """By bond, the rows of its torsions, if they span enough energy that they might hinder it."""
    rows, curves = molecule.terms.torsions, molecule.terms.curves
    rows = rows[(molecule.separations[rows[:, :3], rows[:, 1:4]] == 1).all(axis=1)]
    heights = {c: np.ptp(curves[c].energy_at(_ANGLES)) / kT for c in set(rows[:, 4].tolist())}
    by_bond: dict[tuple[int, int], list[list[int]]] = {}
    for *sites, curve in rows.tolist():
        sites = sites if sites[1] < sites[2] else sites[::-1]
        by_bond.setdefault((sites[1], sites[2]), []).append([*sites, curve])
    return {
        bond: np.array(own)
        for bond, own in by_bond.items()
        if sum(heights[row[4]] for row in own) > molecule.isomer_barrier
    }


def hindered_bond(molecule: Molecule, kT: float, rows: Ints) -> HinderedBond | None:
    """The bond that these torsions act on, unless it has only one isomer."""
    near, far = rows[0, 1:3].tolist()
    if _is_cis_in_small_ring(molecule, near, far):
        return None
    sites = np.array([_unlike(molecule, near, far), near, far, _unlike(molecule, far, near)])
    shape = example_shape(molecule, kT)
    offsets = torsions(rows[:, :4], shape) - torsions(sites, shape)
    turned = (_ANGLES + offsets[:, None] + np.pi) % (2 * np.pi) - np.pi
    terms = zip(rows[:, 4], turned, strict=True)
    energy = np.sum([molecule.terms.curves[curve].energy_at(x) for curve, x in terms], axis=0) / kT
    from scipy.signal import find_peaks  # slow to import, and seldom needed

    # The circle is cut at its top. A slight tilt puts equal wells in an order.
    order = np.append(np.roll(np.arange(len(energy)), -energy.argmax()), energy.argmax())
    line = energy[order] + 1e-9 * np.arange(len(order))
    wells, found = find_peaks(-line, prominence=molecule.isomer_barrier)
    if len(wells) < 2:
        return None
    tops = [0, *(a + line[a:b].argmax() for a, b in pairwise(wells))]
    return HinderedBond(sites, np.sort(_ANGLES[order[tops]]), np.sort(found["prominences"])[-2])


def _unlike(molecule: Molecule, site: int, partner: int) -> int:
    """The neighbour of `site` that has the fewest like it, so that a numbering does not matter."""
    others = [other for other in molecule.neighbours[site] if other != partner]
    colours = molecule.colours[others].tolist()
    return others[int(np.argmin([colours.count(colour) for colour in colours]))]


def _is_cis_in_small_ring(molecule: Molecule, near: int, far: int) -> bool:
    if molecule.beyond(near, far) is not None:
        return False
    others = molecule.links[(molecule.links != [near, far]).any(axis=1)]
    apart = links_between(len(molecule), others)
    if apart[near, far] + 1 >= _TRANS_RING:
        return False
    before, after = (
        min(set(molecule.neighbours[a]) - {b}, key=lambda site: apart[site, b])
        for a, b in ((near, far), (far, near))
    )
    ring, given = np.array([before, near, far, after]), molecule.positions
    return given is None or bool(np.cos(torsions(ring, given)) > 0)
