r"""Pair forces in which some particle types are lifted into a fourth dimension.

The lifted types are the *flyers*, and their coordinate :math:`w` in that dimension is the
*altitude*. Each class takes the arguments and ``params`` of its namesake in `hoomd.md.pair`, and
evaluates its potential at the distance

.. math:: R = \sqrt{r^2 + (w_i - w_j)^2}.

Cutoffs and ``xplor`` smoothing apply to :math:`r`, and a shifted potential still vanishes at the
cutoff. At altitude 0 the energies, forces and virials are those of HOOMD-blue. You need none of
these forces to use `hoomd_h4d.update.Exchange`, which makes its own.
"""

from hoomd_h4d.component.forces.lifted_pairs import LJ, Ewald, ForceShiftedLJ, Mie, Wolf, Yukawa

__all__ = ["LJ", "Ewald", "ForceShiftedLJ", "Mie", "Wolf", "Yukawa"]
