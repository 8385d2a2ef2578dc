"""How much vacuum the slab correction needs beside a pore.

The correction takes out the images' mean field along z and leaves their ripples. The longest of
those decays slowest, as exp(-2 pi padding / max(Lx, Ly)).
"""

import math

from hoomd_h4d.method.box import Box

_LEEWAY = 3.0  # times the accuracy


def needed_padding(box: Box, accuracy: float) -> float:
    """The gap between the pore and its image that brings the ripples down to `accuracy`."""
    return max(box.lx, box.ly) * math.log(1 / accuracy) / (2 * math.pi)


def padding_warning(box: Box, padding: float, accuracy: float) -> str | None:
    """What to tell a user whose padding spoils the accuracy, or None."""
    if padding >= needed_padding(box, _LEEWAY * accuracy):
        return None
    needed = needed_padding(box, accuracy)
    return (
        f"a padding of {padding:.3g} is too thin for the slab correction: it spoils the accuracy "
        f"of the Coulomb energy to {accuracy ** (padding / needed):.2g}, where {accuracy:.2g} is "
        f"asked for. A pore {max(box.lx, box.ly):.3g} across needs a padding of {needed:.3g}"
    )
