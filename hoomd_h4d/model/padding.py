"""How much vacuum the slab correction needs beside a pore.

The correction takes out the images' mean field along z and leaves their ripples. The longest of
those decays slowest, as exp(-2 pi padding / max(Lx, Ly)).
"""

import math

from hoomd_h4d.system import Box, InputError

_LEEWAY = 3.0  # times the accuracy


def needed_padding(box: Box, accuracy: float) -> float:
    """The gap between the pore and its image that brings the ripples down to `accuracy`."""
    return max(box.lx, box.ly) * math.log(1 / accuracy) / (2 * math.pi)


def require_padding(box: Box, padding: float, accuracy: float, name: str) -> None:
    """Refuse a padding that spoils the accuracy. The user knows it by this `name`."""
    if padding < needed_padding(box, _LEEWAY * accuracy):
        needed = needed_padding(box, accuracy)
        raise InputError(
            f"{name} is {padding:.3g}, which is too thin for the slab correction: it spoils the "
            f"accuracy of the Coulomb energy to {accuracy ** (padding / needed):.2g}, where "
            f"{accuracy:.2g} is asked for. A pore {max(box.lx, box.ly):.3g} across needs "
            f"{needed:.3g}"
        )
