"""The forces that users import from `hoomd_h4d.pore`."""

import math
from collections.abc import Sequence
from typing import Any

from hoomd_h4d.component import extension  # isort: split

from hoomd.data.parameterdicts import ParameterDict, TypeParameterDict
from hoomd.data.typeconverter import OnlyTypes
from hoomd.data.typeparam import TypeParameter

import hoomd
from hoomd_h4d.component.devices import require_kernels
from hoomd_h4d.system import InputError
from hoomd_h4d.system.checks import is_finite, require_number

__all__ = ["SlabCorrection", "Walls"]

_PUBLIC = "hoomd_h4d.pore"  # HOOMD-blue names logged quantities after the module


class Walls(hoomd.md.force.Force):
    r"""Two walls at :math:`z = \pm` `width` / 2. At a distance :math:`d`, each has the potential

    .. math:: u(d) = \varepsilon [ (2/15) (\sigma/d)^9 - (\sigma/d)^3 ].

    The energy behind a wall is infinite. `hoomd_h4d.update.Exchange` inserts only between them,
    and its flyers feel them at the distance :math:`\sqrt{d^2 + w^2}`.

    Args:
        width: The distance between the walls [length]. It may be set at any time.

    ``params`` holds ``sigma`` [length], ``epsilon`` [energy] and ``r_cut`` [length] by particle
    type. The potential is shifted to zero at ``r_cut``, which is infinite unless given. A type with
    an ``epsilon`` of 0 feels no wall.

    Example::

        walls = hoomd_h4d.pore.Walls(width=8.0)
        walls.params.default = {"sigma": 1.0, "epsilon": 1.0}
        simulation.operations.integrator.forces.append(walls)
    """

    __module__ = _PUBLIC

    def __init__(self, width: float) -> None:
        super().__init__()
        self._param_dict.update(ParameterDict(width=OnlyTypes(float, postprocess=_positive)))
        self.width = width
        scale, cutoff = (OnlyTypes(float, postprocess=check) for check in (_not_negative, _cutoff))
        params = TypeParameterDict(
            sigma=scale, epsilon=scale, r_cut=cutoff, len_keys=1, _defaults={"r_cut": math.inf}
        )
        self._add_typeparam(TypeParameter("params", "particle_types", params))

    def _attach_hook(self) -> None:
        require_kernels(self._simulation.device)
        state = self._simulation.state
        if self.width > state.box.Lz:
            raise InputError(
                f"walls {self.width:g} apart do not fit in a box with Lz = {state.box.Lz:g}"
            )
        self._cpp_obj = extension.Walls(state._cpp_sys_def)


class SlabCorrection(hoomd.md.force.Force):
    r"""Takes the periodic images along z out of PPPM's energy, and adds that of charged walls.

    .. math::

        U = \frac{2\pi}{V} \left[ M^2 - Q \sum_i q_i z_i^2 - \frac{Q^2 L_z^2}{12} \right]
            - 2\pi (s_- - s_+) M

        Q = \sum_i q_i, \qquad M = \sum_i q_i z_i

    The charges must stay clear of the box's faces along z. With a gap :math:`g` to their images,
    the error that remains falls as :math:`e^{-2\pi g / L}`, where :math:`L` is the longer of
    :math:`L_x` and :math:`L_y`.

    Args:
        surface_charge: The charge of two uniform sheets, below and above all particles
            [charge/length²]. Give one number for both, or :math:`(s_-, s_+)`. The particles must
            carry the opposite total. The sheets' constant energy is left out.

    Example::

        simulation.operations.integrator.forces.append(hoomd_h4d.pore.SlabCorrection())
    """

    __module__ = _PUBLIC

    def __init__(self, surface_charge: float | Sequence[float] = 0.0) -> None:
        super().__init__()
        given: Any = surface_charge
        both = given if hasattr(given, "__len__") else (given, given)
        if len(both) != 2 or not all(map(is_finite, both)):
            raise InputError(f"surface_charge must be one finite number or two, not {given!r}")
        self._surface_charge = float(both[0]), float(both[1])

    @property
    def surface_charge(self) -> tuple[float, float]:
        """The charges per area of the lower sheet and the upper one. They cannot be changed."""
        return self._surface_charge

    def _attach_hook(self) -> None:
        require_kernels(self._simulation.device)
        system = self._simulation.state._cpp_sys_def
        self._cpp_obj = extension.SlabCorrection(system, self._surface_charge)


# A pickle of `Walls` names these three.
def _positive(value: float) -> float:
    require_number("the value", value)
    return value


def _not_negative(value: float) -> float:
    require_number("the value", value, zero=True)
    return value


def _cutoff(value: float) -> float:
    return value if value == math.inf else _positive(value)
