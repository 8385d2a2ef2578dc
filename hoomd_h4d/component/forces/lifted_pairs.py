"""Pair forces with an altitude. Users import those of `__all__` from `hoomd_h4d.pair`."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from hoomd_h4d.component import extension  # isort: split

import numpy as np
from hoomd.data.parameterdicts import TypeParameterDict
from hoomd.data.typeconverter import NDArrayValidator
from hoomd.data.typeparam import TypeParameter

import hoomd
from hoomd_h4d.component.devices import require_kernels
from hoomd_h4d.component.forces.altitude import AtAltitude, checked, setting
from hoomd_h4d.system import InputError

__all__ = ["LJ", "Ewald", "ForceShiftedLJ", "Mie", "Wolf", "Yukawa"]

_PUBLIC = "hoomd_h4d.pair"  # HOOMD-blue names logged quantities after the module


class _Pair(AtAltitude, hoomd.md.pair.Pair):
    """Adds two keyword arguments to a pair force."""

    _ext_module = extension
    _kappa_sr = 0.0

    def __init__(
        self,
        *args: Any,
        flyers: Iterable[str] | Mapping[str, float] = (),
        altitude: float = 0.0,
        **kwargs: Any,
    ) -> None:
        """Every pair force takes these arguments.

        Args:
            nlist: A `hoomd.md.nlist.NeighborList`.
            default_r_cut (optional): The cutoff of each pair of types that has no other [length].
            flyers: The types that are lifted. A mapping gives each its own multiple of `altitude`.
            altitude: How far they are lifted [length].
        """
        super().__init__(*args, **kwargs)
        if isinstance(flyers, str):
            raise InputError(f"flyers must be a list of particle types, not {flyers!r}")
        heights = flyers if isinstance(flyers, Mapping) else dict.fromkeys(flyers, 1.0)
        if len(heights) > extension.max_flyers:
            raise InputError(f"at most {extension.max_flyers} types can fly, not {len(heights)}")
        self._flyers = {name: checked(f"flyers[{name!r}]", w) for name, w in heights.items()}
        self.altitude = altitude

    @property
    def flyers(self) -> dict[str, float]:
        """The types that fly, with their multiples of `altitude`. They cannot be changed."""
        return dict(self._flyers)

    def _attach_hook(self) -> None:
        require_kernels(self._simulation.device)
        types, flyers = self._simulation.state.particle_types, list(self._flyers)
        for name in set(flyers) - set(types):
            raise InputError(f"flyers names {name!r}, which is not among the types {types}")
        super()._attach_hook()
        extension.set_flyers(self._cpp_obj, [flyers.index(t) if t in flyers else -1 for t in types])

    def _send_point(self) -> None:
        altitudes = [self._altitude * height for height in self._flyers.values()]
        charge_scale = math.exp(-self._kappa_sr * self._altitude)
        extension.set_point(self._cpp_obj, altitudes, charge_scale, 1.0)


class _Coulomb(_Pair):
    kappa_sr = setting("kappa_sr")
    """Each flyer's charge is multiplied by ``exp(-kappa_sr * altitude)``."""

    def __init__(self, *args: Any, kappa_sr: float = 0.0, **kwargs: Any) -> None:
        """A force between charges takes one more argument than the others.

        Args:
            kappa_sr: Multiplies each flyer's charge by ``exp(-kappa_sr * altitude)`` [1/length].
        """
        super().__init__(*args, **kwargs)
        self.kappa_sr = kappa_sr


class LJ(_Pair, hoomd.md.pair.LJ):
    r"""`hoomd.md.pair.LJ` at an altitude.

    .. math:: U = 4 \varepsilon [ (\sigma/R)^{12} - (\sigma/R)^6 ]

    ``params`` holds ``sigma`` [length] and ``epsilon`` [energy] for each pair of types.

    Example::

        cell = hoomd.md.nlist.Cell(buffer=0.4)
        lj = hoomd_h4d.pair.LJ(cell, 2.0, flyers=["cation"], altitude=0.5)
        lj.params.default = {"sigma": 1.0, "epsilon": 1.0}
        simulation.operations.integrator.forces.append(lj)
    """

    __module__ = _PUBLIC
    _cpp_class_name = "LJ"


class ForceShiftedLJ(_Pair, hoomd.md.pair.ForceShiftedLJ):
    r"""`hoomd.md.pair.ForceShiftedLJ` at an altitude.

    .. math:: U = U_\mathrm{LJ}(R) - (R - R_c) U_\mathrm{LJ}'(R_c)

    Here :math:`R_c` is :math:`R` at the cutoff. ``params`` holds ``sigma`` [length] and ``epsilon``
    [energy] for each pair of types. With ``mode="shift"`` the energy vanishes at the cutoff too.

    Example::

        cell = hoomd.md.nlist.Cell(buffer=0.4)
        lj = hoomd_h4d.pair.ForceShiftedLJ(cell, 2.0, flyers=["cation"], altitude=0.5)
        lj.params.default = {"sigma": 1.0, "epsilon": 1.0}
        simulation.operations.integrator.forces.append(lj)
    """

    __module__ = _PUBLIC
    _cpp_class_name = "ForceShiftedLJ"
    _accepted_modes = ("none", "shift")  # HOOMD-blue's shifts the force, but not the energy


class Mie(_Pair, hoomd.md.pair.Mie):
    r"""`hoomd.md.pair.Mie` at an altitude.

    .. math:: U = \frac{n}{n - m} (n/m)^{m / (n - m)} \varepsilon [ (\sigma/R)^n - (\sigma/R)^m ]

    ``params`` holds ``sigma`` [length], ``epsilon`` [energy] and the exponents ``n`` and ``m`` for
    each pair of types.

    Example::

        cell = hoomd.md.nlist.Cell(buffer=0.4)
        mie = hoomd_h4d.pair.Mie(cell, 2.0, flyers=["cation"], altitude=0.5)
        mie.params.default = {"sigma": 1.0, "epsilon": 1.0, "n": 14, "m": 7}
        simulation.operations.integrator.forces.append(mie)
    """

    __module__ = _PUBLIC
    _cpp_class_name = "Mie"


class Yukawa(_Pair, hoomd.md.pair.Yukawa):
    r"""`hoomd.md.pair.Yukawa` at an altitude.

    .. math:: U = \varepsilon \frac{e^{-\kappa R}}{R}

    ``params`` holds ``epsilon`` [energy length] and ``kappa`` [1/length] for each pair of types.

    Example::

        cell = hoomd.md.nlist.Cell(buffer=0.4)
        yukawa = hoomd_h4d.pair.Yukawa(cell, 2.0, flyers=["cation"], altitude=0.5)
        yukawa.params.default = {"epsilon": 1.0, "kappa": 2.0}
        simulation.operations.integrator.forces.append(yukawa)
    """

    __module__ = _PUBLIC
    _cpp_class_name = "Yukawa"


class Ewald(_Coulomb, hoomd.md.pair.Ewald):
    r"""`hoomd.md.pair.Ewald`, the real-space part of Ewald's sum, at an altitude.

    .. math:: U = q_i q_j \frac{\mathrm{erfc}(\kappa R)}{R}

    ``params`` holds ``kappa`` [1/length] and ``alpha`` [1/length] for each pair of types. The
    equation is for an ``alpha`` of 0, and any other screens the charges as in HOOMD-blue.

    Example::

        cell = hoomd.md.nlist.Cell(buffer=0.4)
        ewald = hoomd_h4d.pair.Ewald(cell, 2.0, flyers=["cation"], altitude=0.5, kappa_sr=1.0)
        ewald.params.default = {"kappa": 1.2, "alpha": 0.0}
        simulation.operations.integrator.forces.append(ewald)
    """

    __module__ = _PUBLIC
    _cpp_class_name = "Ewald"


class Wolf(_Coulomb):
    r"""Coulomb's law as a damped shifted force, which needs no mesh, at an altitude.

    .. math:: U = q_i q_j [u(R) - u(R_c) - (R - R_c) u'(R_c)]

    Here :math:`u(R) = \mathrm{erfc}(\kappa R) / R`, and :math:`R_c` is :math:`R` at the cutoff.
    There is no self energy. ``params`` holds ``kappa`` [1/length] for each pair of types.

    Example::

        cell = hoomd.md.nlist.Cell(buffer=0.4)
        wolf = hoomd_h4d.pair.Wolf(cell, 2.0, flyers=["cation"], altitude=0.5, kappa_sr=1.0)
        wolf.params.default = {"kappa": 0.5}
        simulation.operations.integrator.forces.append(wolf)
    """

    __module__ = _PUBLIC
    _cpp_class_name = "Wolf"
    _accepted_modes = ("none",)

    def __init__(self, nlist: Any, default_r_cut: float | None = None, **kwargs: Any) -> None:
        super().__init__(nlist, default_r_cut, **kwargs)
        params = TypeParameterDict(kappa=float, len_keys=2)
        self._add_typeparam(TypeParameter("params", "particle_types", params))


class Tabulated(_Pair):
    """A force from a table. `src/hoomd/tabulated.h` gives the meaning of its `params`."""

    _cpp_class_name = "Tabulated"
    _accepted_modes = ("none",)

    def __init__(self, nlist: Any, **kwargs: Any) -> None:
        super().__init__(nlist, **kwargs)
        column = NDArrayValidator(np.float64)
        params = TypeParameterDict(
            r_min=float, r_max=float, core_force=float, U=column, F=column, len_keys=2
        )
        self._add_typeparam(TypeParameter("params", "particle_types", params))


class Switching(Tabulated):
    """What a switch adds to the shifted Lennard-Jones potential. It has no step and no core."""


class TabulatedByCharge(Tabulated):
    """A table, times the product of the two charges."""

    _cpp_class_name = "TabulatedByCharge"
