"""The density b(r) with which each further ion of a unit is placed round the first."""

from dataclasses import dataclass, fields

import numpy as np
from scipy.special import ndtr, ndtri

from hoomd_h4d.method.arrays import Floats
from hoomd_h4d.method.box import Box
from hoomd_h4d.method.checks import require_number
from hoomd_h4d.method.errors import InputError

# The radial bias spreads this share over the whole box, so that any ion can be picked.
_UNIFORM_SHARE = 0.02


@dataclass(frozen=True, kw_only=True)
class Bias:
    """Keeps the ions of a unit close together. It changes the acceptance, never the ensemble.

    Give `alpha` and `x` for the paper's bimodal bias, or `r_min` and `decay` for the radial one.
    Whatever is left as None takes the best known value for the model.

    Args:
        alpha: Each axis has the density exp(-alpha (d - x)^2) + exp(-alpha (d + x)^2).
            0 means no bias.
        x: The offset along each axis, so the ions lie about sqrt(3) x apart.
        r_min: The shortest distance that the radial bias draws.
        decay: Beyond `r_min`, distances have the density exp(-r / decay).
        excluded_volume: Early rejection. A unit with an ion inside a cube of this volume round
            its first ion is neither inserted nor deleted.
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


def draw_separation(bias: Bias, box: Box, rng: np.random.Generator) -> Floats:
    """Draw a further ion's offset from the first, with the density b."""
    if bias.alpha:
        width, low, high = _bimodal_limits(bias, box)
        depth = ndtri(low + (high - low) * rng.random(3))
        return np.asarray(rng.choice([-1.0, 1.0], 3) * ((bias.x or 0.0) + width * depth))
    r_min, decay, weight = _radial_limits(bias, box)
    if weight == 0 or rng.random() < _UNIFORM_SHARE:
        return (rng.random(3) - 0.5) * box.lengths
    direction = rng.standard_normal(3)
    distance = r_min - decay * np.log1p(-weight * rng.random())
    return np.asarray(distance * direction / np.linalg.norm(direction))


def log_density(bias: Bias, box: Box, separations: Floats) -> Floats:
    """ln b for each row of `separations`. b integrates to one over the box."""
    d = box.reduce(separations)
    if bias.alpha:
        width, low, high = _bimodal_limits(bias, box)
        x = bias.x or 0.0
        modes = np.logaddexp(-bias.alpha * (d - x) ** 2, -bias.alpha * (d + x) ** 2)
        norm = 2 * np.sqrt(2 * np.pi) * width * (high - low)
        return np.asarray((modes - np.log(norm)).sum(axis=1))
    r_min, decay, weight = _radial_limits(bias, box)
    if weight == 0:
        return np.full(len(d), -np.log(box.volume))
    r = np.linalg.norm(d, axis=1)
    inside = (r > r_min) & (r < box.lengths.min() / 2)
    shell = np.zeros(len(d))
    shell[inside] = np.exp((r_min - r[inside]) / decay) / (4 * np.pi * r[inside] ** 2)
    radial = shell / (decay * weight)
    return np.asarray(np.log((1 - _UNIFORM_SHARE) * radial + _UNIFORM_SHARE / box.volume))


def is_uniform(bias: Bias, box: Box) -> bool:
    """Whether b is the same all over this box."""
    return not bias.alpha and _radial_limits(bias, box)[2] == 0


def excluded(bias: Bias, box: Box, positions: Floats) -> bool:
    """Whether early rejection applies to a unit with its ions at `positions`."""
    half_edge = np.cbrt(bias.excluded_volume or 0.0) / 2
    offsets = np.abs(box.reduce(positions[1:] - positions[0]))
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
    reach = max(box.lengths.min() / 2 - r_min, 0.0)
    return r_min, bias.decay, float(-np.expm1(-reach / bias.decay))
