"""OpenMM's and GROMACS's switch on Lennard-Jones's potential, which is not HOOMD-blue's `xplor`.

It is the shifted potential plus a short table. HOOMD-blue gives that no tail correction, so the
correction comes from a third force, which has too short a reach to act.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hoomd_h4d.component.forces.description import Term, md, type_pairs
from hoomd_h4d.component.forces.lifted_pairs import Switching
from hoomd_h4d.component.forces.pair_tables import table_term
from hoomd_h4d.model import Model, forms

_OUT_OF_REACH = 1e-3  # of the cutoff: no two sites come so close
_POINTS = 128


def switch_term(lj: Term, switch: float) -> Term:
    """What turns this shifted force into one that is switched off from that distance."""
    acting = {key: r_cut for key, r_cut in lj.cutoffs.items() if r_cut > 0}
    tables = {
        key: _table(switch, r_cut, **lj.tables["params"][key]) for key, r_cut in acting.items()
    }
    return table_term(Switching, lj, tables)


def tail_term(lj: Term, model: Model) -> Term:
    """A force with the model's tail correction. It is cut at sigma, where it has no step."""
    sigma, index = _OUT_OF_REACH * lj.reach, {name: i for i, name in enumerate(model.type_names)}
    table = -9 * model.tail_coefficients() / (16 * math.pi * sigma**3)
    depths = dict.fromkeys(lj.cutoffs, 0.0)
    depths |= {(a, b): table[index[a], index[b]] for a, b in type_pairs(index)}
    params = {key: {"sigma": sigma, "epsilon": depth} for key, depth in depths.items()}
    r_cut = {key: sigma * bool(depth) for key, depth in depths.items()}
    settings = {"mode": "none", "tail_correction": True}
    return replace(lj, tables={"params": params, "r_cut": r_cut}, settings=settings)


def unswitched(pairs: Sequence[Term]) -> tuple[Sequence[Term], float | None]:
    """The one force and its switch, if these are the forces above. Otherwise they and None."""
    reach = max((term.reach for term in pairs), default=0.0)
    acting = [term for term in pairs if term.reach > 2 * _OUT_OF_REACH * reach]
    if [term.cls for term in acting] != [md.pair.LJ, Switching] or not acting[0].lennard_jones:
        return pairs, None
    lj, found = acting[0], acting[1].tables["params"]
    switch = max(table["r_min"] for table in found.values())
    expected = switch_term(lj, switch).tables["params"]
    same = lj.neighbors == acting[1].neighbors and all(
        np.shape(table["F"]) == np.shape(found[key]["F"])
        and np.allclose(table["F"], found[key]["F"], 1e-6, 0)
        for key, table in expected.items()
    )
    return ([lj], switch) if same else (pairs, None)


def _table(switch: float, r_cut: float, sigma: float, epsilon: float) -> dict[str, Any]:
    r, step = np.linspace(switch, r_cut, _POINTS), 1e-30
    whole = forms.lennard_jones(r + step * 1j, epsilon, sigma)
    change = whole * (forms.switching(r + step * 1j, switch, r_cut) - 1)
    energy, force = change.real + whole[-1].real, -change.imag / step
    return {"r_min": switch, "r_max": r_cut, "core_force": 0.0, "U": energy, "F": force}
