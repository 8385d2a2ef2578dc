"""The forces that users import from `hoomd_h4d.long_range`."""

import math
from collections.abc import Iterable, Mapping
from itertools import combinations_with_replacement
from typing import Any

from hoomd_h4d.component import extension  # isort: split

import hoomd
from hoomd_h4d.component.devices import cpp_class
from hoomd_h4d.component.forces import lifted_pairs
from hoomd_h4d.component.forces.altitude import AtAltitude, setting
from hoomd_h4d.system import InputError
from hoomd_h4d.system.checks import require_number

__all__ = ["Coulomb", "make_pppm_coulomb_forces"]

_PUBLIC = "hoomd_h4d.long_range"  # HOOMD-blue names logged quantities after the module


def make_pppm_coulomb_forces(
    nlist: Any,
    resolution: tuple[int, int, int],
    order: int,
    r_cut: float,
    alpha: float = 0.0,
    *,
    kappa: float | None = None,
    flyers: Iterable[str] | Mapping[str, float] = (),
    altitude: float = 0.0,
    kappa_sr: float = 0.0,
    kappa_lr: float = 0.0,
) -> tuple[lifted_pairs.Ewald, "Coulomb"]:
    """Make both forces of PPPM, like `hoomd.md.long_range.pppm.make_pppm_coulomb_forces`.

    Unlike HOOMD-blue's function, this one can fix `kappa`, and can then start with no charges.

    Args:
        nlist: A `hoomd.md.nlist.NeighborList`.
        resolution: The number of mesh points along each edge of the box.
        order: The number of mesh points along each edge that a charge is spread over.
        r_cut: The cutoff of the real-space force [length].
        alpha: The Debye screening parameter [1/length].
        kappa: The Ewald parameter [1/length]. By default it is HOOMD-blue's choice, which depends
            on the charges present at the first run. An open system should keep one potential
            whatever it starts with, so give it there.
        flyers: The types that are lifted, as in `hoomd_h4d.pair`.
        altitude: The starting altitude of both forces [length].
        kappa_sr: Screens each flyer's charge in real space by ``exp(-kappa_sr * altitude)``
            [1/length].
        kappa_lr: Screens the whole reciprocal term by ``exp(-kappa_lr * altitude)`` [1/length].

    Returns:
        The real-space force, a `hoomd_h4d.pair.Ewald`, and the reciprocal one, a `Coulomb`.

    Example::

        cell = hoomd.md.nlist.Cell(buffer=0.4)
        pppm = hoomd_h4d.long_range.make_pppm_coulomb_forces(cell, (16, 16, 16), 5, 2.0, kappa=1.2)
        simulation.operations.integrator.forces.extend(pppm)
    """
    real = lifted_pairs.Ewald(nlist, r_cut, flyers=flyers, altitude=altitude, kappa_sr=kappa_sr)
    real.params.default = {"kappa": kappa or 0.0, "alpha": alpha}
    reciprocal = Coulomb(nlist, resolution, order, r_cut, alpha, real, kappa=kappa)
    reciprocal.altitude, reciprocal.kappa_lr = altitude, kappa_lr
    return real, reciprocal


class Coulomb(AtAltitude, hoomd.md.long_range.pppm.Coulomb):
    r"""The reciprocal part of PPPM, of all particles, screened by the altitude :math:`w`.

    .. math:: U = e^{-\kappa_\mathrm{lr} w} U_\mathrm{reciprocal}

    Make it with `make_pppm_coulomb_forces`, which describes its arguments.

    Example::

        cell = hoomd.md.nlist.Cell(buffer=0.4)
        real, reciprocal = hoomd_h4d.long_range.make_pppm_coulomb_forces(
            cell, (16, 16, 16), 5, 2.0, flyers=["cation", "anion"], kappa_lr=1.0
        )
        real.altitude = reciprocal.altitude = 0.5
        simulation.operations.integrator.forces.extend([real, reciprocal])
    """

    __module__ = _PUBLIC

    kappa_lr = setting("kappa_lr")
    """How fast the force is screened as the altitude grows [1/length]."""

    def __init__(self, *args: Any, kappa: float | None = None) -> None:
        super().__init__(*args)
        require_number("kappa", kappa)
        self._kappa, self._kappa_lr = kappa, 0.0

    @property
    def kappa(self) -> float | None:
        """The Ewald parameter [1/length]. Once chosen, it survives pickling and attaching again."""
        return self._kappa

    def _attach_hook(self) -> None:
        state, mesh = self._simulation.state, cpp_class("Mesh", self._simulation.device)
        if self._kappa is None:
            self._kappa = self._attach_stock_force()
        else:
            self.nlist._attach(self._simulation)
        every_pair = list(combinations_with_replacement(state.particle_types, 2))
        self._pair_force.params[every_pair] = {"kappa": self._kappa, "alpha": self.alpha}
        self._pair_force.r_cut[every_pair] = self.r_cut
        everything = state._get_group(hoomd.filter.All())
        self._cpp_obj = mesh(state._cpp_sys_def, self.nlist._cpp_obj, everything)
        self._cpp_obj.setParams(*self.resolution, self.order, self._kappa, self.r_cut, self.alpha)

    def _attach_stock_force(self) -> float:
        """Return the kappa that HOOMD-blue picks."""
        try:
            super()._attach_hook()
        except (RuntimeError, ZeroDivisionError) as error:
            if self._cpp_obj is not None and self._cpp_obj.getQ2Sum() == 0:
                raise InputError("PPPM cannot choose kappa with no charges: give it") from error
            raise
        return float(self._cpp_obj.kappa)

    def _detach_hook(self) -> None:
        self.nlist._detach()

    def _send_point(self) -> None:
        extension.set_point(self._cpp_obj, [], 1.0, math.exp(-self._kappa_lr * self._altitude))
