r"""Pair forces in which some particle types fly at an altitude in a fourth dimension.

Each class takes the arguments and `params` of its namesake in `hoomd.md.pair`, and gives

.. math:: U(r) \to U(R), \qquad R^2 = r^2 + (w_i - w_j)^2.

Cutoffs apply to :math:`r`, and a shifted potential still vanishes there. At altitude 0 nothing
differs from HOOMD-blue. `hoomd_h4d.update.Exchange` needs none of these from you: it makes its own.

Example::

    lj = hoomd_h4d.pair.LJ(cell, default_r_cut=2.5, flyers=["B"], altitude=0.5)
    lj.params.default = {"sigma": 1.0, "epsilon": 1.0}
    lj.altitude = 0.25
"""

from hoomd_h4d.component.forces.lifted_pairs import LJ, Ewald, ForceShiftedLJ, Mie, Wolf, Yukawa

__all__ = ["LJ", "Ewald", "ForceShiftedLJ", "Mie", "Wolf", "Yukawa"]
