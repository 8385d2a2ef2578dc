# mypy: allow-subclassing-any, allow-untyped-decorators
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
from hoomd_h4d.component.forces.altitude import AtAltitude, checked
from hoomd_h4d.method.errors import InputError

__all__ = ["LJ", "Ewald", "ForceShiftedLJ", "Mie", "Wolf", "Yukawa"]

_PUBLIC = "hoomd_h4d.pair"  # HOOMD-blue names logged quantities after the module


class _Pair(AtAltitude, hoomd.md.pair.Pair):
    """Adds two keyword arguments to a pair force.

    Args:
        flyers: The types that fly. A mapping gives each its own multiple of `altitude`.
        altitude: Can be set and logged at any time.
    """

    _ext_module = extension

    def __init__(
        self,
        *args: Any,
        flyers: Iterable[str] | Mapping[str, float] = (),
        altitude: float = 0.0,
        **kwargs: Any,
    ) -> None:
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
        """The types that fly, with their multiples of `altitude`. Read only."""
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
        extension.set_point(self._cpp_obj, altitudes, self._charge_scale(), 1.0)

    def _charge_scale(self) -> float:
        return 1.0


class _Coulomb(_Pair):
    def __init__(self, *args: Any, kappa_sr: float = 0.0, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.kappa_sr = kappa_sr

    @property
    def kappa_sr(self) -> float:
        """Each flyer's charge is multiplied by exp(-kappa_sr altitude)."""
        return self._kappa_sr

    @kappa_sr.setter
    def kappa_sr(self, value: float) -> None:
        self._kappa_sr = checked("kappa_sr", value)
        self._send_if_attached()

    def _charge_scale(self) -> float:
        return math.exp(-self._kappa_sr * self._altitude)


class LJ(_Pair, hoomd.md.pair.LJ):
    """`hoomd.md.pair.LJ`, with `flyers` and `altitude`."""

    __module__ = _PUBLIC
    _cpp_class_name = "LJ"


class ForceShiftedLJ(_Pair, hoomd.md.pair.ForceShiftedLJ):
    """`hoomd.md.pair.ForceShiftedLJ`, with `flyers` and `altitude`."""

    __module__ = _PUBLIC
    _cpp_class_name = "ForceShiftedLJ"
    _accepted_modes = ("none", "shift")  # HOOMD-blue's shifts the force, but not the energy


class Mie(_Pair, hoomd.md.pair.Mie):
    """`hoomd.md.pair.Mie`, with `flyers` and `altitude`."""

    __module__ = _PUBLIC
    _cpp_class_name = "Mie"


class Yukawa(_Pair, hoomd.md.pair.Yukawa):
    """`hoomd.md.pair.Yukawa`, with `flyers` and `altitude`."""

    __module__ = _PUBLIC
    _cpp_class_name = "Yukawa"


class Ewald(_Coulomb, hoomd.md.pair.Ewald):
    """`hoomd.md.pair.Ewald`, with `flyers`, `altitude` and `kappa_sr`."""

    __module__ = _PUBLIC
    _cpp_class_name = "Ewald"


class Wolf(_Coulomb):
    r"""The damped shifted force, with `flyers`, `altitude` and `kappa_sr`.

    .. math:: U = q_i q_j [u(r) - u(r_c) - u'(r_c) (r - r_c)], \qquad u = \mathrm{erfc}(\kappa r)/r.

    There is no self energy. `params` holds ``kappa`` for each pair of types.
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


class TabulatedByCharge(Tabulated):
    """The same, times the product of the two charges."""

    _cpp_class_name = "TabulatedByCharge"
