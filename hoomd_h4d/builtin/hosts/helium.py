"""The void fraction of a host, as helium measures it."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from hoomd_h4d.builtin.hosts.unit_cell import UnitCell, site_energies
from hoomd_h4d.model.forms import mixed
from hoomd_h4d.model.units import REAL

# Hirschfelder's helium at room temperature, as Talu and Myers use it, AIChE J. 47, 1160 (2001).
_SIGMA, _EPSILON, _KT = 2.64, 10.9 * REAL.temperature, 298.15 * REAL.temperature
_SPACING = 1.5  # times that of a search for cages


@lru_cache(maxsize=4)
def void_fraction(
    cell: UnitCell, sigmas: tuple[float, ...], epsilons: tuple[float, ...], geometric: bool
) -> float | None:
    """The mean of helium's exp(-U / kT), if any fixed atom has a core.

    The `sigmas` and `epsilons` are those of each type with itself.
    """
    model, rule = cell.model, "geometric" if geometric else "lorentz-berthelot"
    sigma, epsilon = mixed([*sigmas, _SIGMA], [*epsilons, _EPSILON], rule)
    names = *model.type_names, "helium probe"
    with_helium = replace(model, type_names=names, sigma=sigma, epsilon=epsilon, pair_curves={})
    probed, helium = replace(cell, model=with_helium), len(sigmas)
    if not len(probed.sigmas(helium)):
        return None
    energy = site_energies(probed, helium, probed.grid(_SPACING * _SIGMA), _KT, model.cutoff)
    return float(np.exp(-energy - _far_part(probed, helium) / _KT).mean())


def _far_part(cell: UnitCell, helium: int) -> float:
    """What the model's shift or its tail adds, in a host of uniform density."""
    model, types = cell.model, cell.atoms.kind
    change = model.tail_coefficients() - model.shift_coefficients()
    return float(2 * change[helium, types].sum() / cell.atoms.box.volume)
