"""Electrostatics on a mesh (PPPM), for particles that are lifted into a fourth dimension."""

from hoomd_h4d.component.forces.screened_mesh import Coulomb, make_pppm_coulomb_forces

__all__ = ["Coulomb", "make_pppm_coulomb_forces"]
