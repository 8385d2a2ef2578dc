r"""PPPM electrostatics, screened by an altitude.

Example::

    real, reciprocal = hoomd_h4d.long_range.make_pppm_coulomb_forces(
        cell, resolution=(32, 32, 32), order=5, r_cut=3.5, flyers=["B"], kappa_lr=1.0
    )
    real.altitude = reciprocal.altitude = 0.5
"""

from hoomd_h4d.component.forces.screened_mesh import Coulomb, make_pppm_coulomb_forces

__all__ = ["Coulomb", "make_pppm_coulomb_forces"]
