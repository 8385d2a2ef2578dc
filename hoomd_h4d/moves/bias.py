"""The density b(r) with which each further ion of a unit is placed round the first."""

from dataclasses import dataclass, fields

import numpy as np
from scipy.special import ndtr, ndtri

from hoomd_h4d.system import Box, Floats, InputError
from hoomd_h4d.system.checks import require_number

_LEAST_UNIFORM_SHARE = 0.02


@dataclass(frozen=True, kw_only=True)
class Bias:
    r"""Keeps the ions of a salt close together. It changes the acceptance, never the ensemble.

    Each further ion is placed round the first with a probability density :math:`b`. Give `r_min`
    and `decay` for the radial bias, or `alpha` and `x` for the bimodal one of Kim, Belloni and
    Rotenberg, which acts on the offset :math:`d` along each axis:

    .. math::

        4 \pi r^2 b(r) \propto e^{-r / \mathrm{decay}}

        b(d) \propto e^{-\alpha (d - x)^2} + e^{-\alpha (d + x)^2}

    Whatever is left as None takes the best known value for the model.

    Args:
        alpha: The sharpness of the bimodal bias [1/length²]. 0 means no bias.
        x: Its offset along each axis [length], so the ions lie about √3 x apart.
        r_min: The shortest distance that the radial bias draws [length].
        decay: How fast the radial bias falls off beyond `r_min` [length].
        excluded_volume: A salt with an ion inside a cube of this volume round its first ion is
            neither inserted nor deleted [length³]. That saves flights which would fail.

    Example::

        close = hoomd_h4d.Bias(r_min=1.0, decay=0.5)
    """

    alpha: float | None = None
    x: float | None = None
    r_min: float | None = None
    decay: float | None = None
    excluded_volume: float | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            require_number(field.name, getattr(self, field.name), zero=field.name != "decay")
        if self.bimodal and self.radial:
            raise InputError("a bias is either bimodal (alpha, x) or radial (r_min, decay)")

    @property
    def bimodal(self) -> bool:
        return self.alpha is not None or self.x is not None

    @property
    def radial(self) -> bool:
        return self.r_min is not None or self.decay is not None

    def given(self) -> dict[str, float]:
        """The settings that are not None."""
        return {name: value for name, value in vars(self).items() if value is not None}


def draw_separation(
    bias: Bias, box: Box, rng: np.random.Generator, crowding: float = np.inf
) -> Floats:
    """Draw a further ion's offset from the first, with the density b.

    `crowding` is the number density of the ions of its kind, itself included.
    """
    share = _uniform_share(bias, box, crowding)
    if share == 1 or (share > 0 and rng.random() < share):
        return (rng.random(3) - 0.5) * box.lengths
    if bias.alpha:
        width, low, high = _bimodal_limits(bias, box)
        depth = ndtri(low + (high - low) * rng.random(3))
        return np.asarray(rng.choice([-1.0, 1.0], 3) * ((bias.x or 0.0) + width * depth))
    r_min, decay, weight = _radial_limits(bias, box)
    direction = rng.standard_normal(3)
    distance = r_min - decay * np.log1p(-weight * rng.random())
    return np.asarray(distance * direction / np.linalg.norm(direction))


def log_density(bias: Bias, box: Box, separations: Floats, crowding: float = np.inf) -> Floats:
    """ln b for each row of `separations`. b integrates to one over the box."""
    share = _uniform_share(bias, box, crowding)
    if share == 1:
        return np.full(len(separations), -np.log(box.volume))
    log_near = _log_bimodal if bias.alpha else _log_radial
    with np.errstate(divide="ignore"):  # either part may be zero
        near = np.log1p(-share) + log_near(bias, box, box.reduce(separations))
        return np.asarray(np.logaddexp(near, np.log(share / box.volume)))


def is_uniform(bias: Bias, box: Box) -> bool:
    """Whether b is the same all over this box."""
    return not bias.alpha and _radial_limits(bias, box)[2] == 0


def excluded(bias: Bias, box: Box, positions: Floats) -> bool:
    """Whether early rejection applies to a unit with its ions at `positions`."""
    if not bias.excluded_volume:
        return False
    half_edge = np.cbrt(bias.excluded_volume) / 2
    offsets = np.abs(box.reduce(positions[1:] - positions[:1]))
    return bool((offsets < half_edge).all(axis=1).any())


def _bimodal_limits(bias: Bias, box: Box) -> tuple[float, Floats, Floats]:
    """One mode's standard deviation, and its cumulative weight at the two faces of the box."""
    assert bias.alpha
    width = (2 * bias.alpha) ** -0.5
    low, high = (ndtr((side * box.lengths / 2 - (bias.x or 0.0)) / width) for side in (-1, 1))
    if not (high > low).all():
        raise InputError(f"bias x = {bias.x} lies far outside a box of {box.lengths.tolist()}")
    return width, low, high


def _radial_limits(bias: Bias, box: Box) -> tuple[float, float, float]:
    """r_min, decay and the exponential's weight up to half the box, which is 0 with no bias."""
    if bias.decay is None:
        return 0.0, 1.0, 0.0
    r_min = bias.r_min or 0.0
    reach = max(min(box.lx, box.ly, box.lz) / 2 - r_min, 0.0)
    return r_min, bias.decay, float(-np.expm1(-reach / bias.decay))


def _log_bimodal(bias: Bias, box: Box, d: Floats) -> Floats:
    assert bias.alpha
    width, low, high = _bimodal_limits(bias, box)
    x = bias.x or 0.0
    modes = np.logaddexp(-bias.alpha * (d - x) ** 2, -bias.alpha * (d + x) ** 2)
    norm = 2 * np.sqrt(2 * np.pi) * width * (high - low)
    return np.asarray((modes - np.log(norm)).sum(axis=1))


def _log_radial(bias: Bias, box: Box, d: Floats) -> Floats:
    r_min, decay, weight = _radial_limits(bias, box)
    r = np.linalg.norm(d, axis=1)
    inside = (r > r_min) & (r < box.lengths.min() / 2)
    log_shell = (r_min - r) / decay - np.log(4 * np.pi * r**2 * decay * weight)
    return np.where(inside, log_shell, -np.inf)


def _uniform_share(bias: Bias, box: Box, crowding: float) -> float:
    """What b spreads over the whole box: half the chance that no such ion is within its reach.

    Free ions come and go only by this share, and in a dilute salt most ions may be free. In a
    crowded one the bimodal bias is the paper's own, and the radial one can still pick any ion.
    """
    if is_uniform(bias, box):
        return 1.0
    if bias.alpha:
        reach, least = 4 * np.sqrt(3 * (bias.x or 0.0) ** 2 + 1.5 / bias.alpha), 0.0
    else:
        reach, least = (bias.r_min or 0.0) + 3 * (bias.decay or 0.0), _LEAST_UNIFORM_SHARE
    share = float(np.exp(-crowding * 4 / 3 * np.pi * reach**3) / 2)
    return share if share > _LEAST_UNIFORM_SHARE else least
