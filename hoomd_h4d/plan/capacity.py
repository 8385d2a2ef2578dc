"""Whether a box can hold so many bodies."""

from hoomd_h4d.formats import limits
from hoomd_h4d.model import Model
from hoomd_h4d.system import Box, InputError, Ints

_NO_CORE = 1e-4  # of the deepest well. ClayFF's metals are far smaller than their sigma.


def require_capacity(model: Model, counts: Ints, box: Box | None) -> None:
    """`counts` is by kind. Without a `box`, the volume is free to grow."""
    if (sites := int(counts @ [len(body.site_types) for body in model.bodies])) > limits.MAX_SITES:
        raise InputError(f"the system has {sites:,} sites; the limit is {limits.MAX_SITES:,}")
    if box is None:
        return
    depths = model.epsilon.diagonal()
    cores = model.sigma.diagonal() ** 3 * (depths > _NO_CORE * depths.max(initial=0.0))
    # Sites of one molecule overlap, so only its largest core is sure to take up room.
    density = counts @ [cores[list(b.site_types)].max() / b.molecule_size for b in model.bodies]
    density /= box.cut_to(model.pore_width).volume
    if density > limits.MAX_REDUCED_DENSITY:
        raise InputError(f"the box is too small for its counts: N sigma^3 / V is {density:.3g}")
