"""Whether a molecule reaches its own periodic image, which would count as part of its beta_mu.

The test is on the energy, and not on the length: how much the images change the Boltzmann weight of
a lone molecule, on average over its conformations and orientations. So a coil may be far longer
than the box, as long as it is seldom stretched out.
"""

from collections.abc import Iterable
from functools import cached_property, lru_cache
from itertools import product
from operator import attrgetter

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.distance import cdist, pdist
from scipy.special import erfc

from hoomd_h4d.builtin.conformers.conformations import lone_molecule
from hoomd_h4d.builtin.conformers.conformer_sampling import turned_at_random
from hoomd_h4d.builtin.ewald import splitting
from hoomd_h4d.model import Model
from hoomd_h4d.model.forms import lennard_jones, reaction_field, switching
from hoomd_h4d.model.vibrations import reach
from hoomd_h4d.system import Box, Floats, InputError, Ints, RunError, State, Unit

_MOST_OFFSET = 0.005  # of beta_mu
_MARGIN = 25.0  # by which the advised width stays below that
_SHAPES, _SITES = 4000, 200_000  # at most, in the sample
_STRETCH = 2.0  # no molecule gets this many times as long as its bonds at rest
_SAME_SIZE = 0.01  # in ln L
_FIRST_LOOKS = 50


class OwnImages:
    """Of the members of the exchanged `units`, and of the rigid bodies that move among `kinds`.

    A flexible molecule that only sits in the box is none of its concern. Its images are neighbours
    like any others, in both engines.
    """

    def __init__(self, model: Model, units: Iterable[Unit], kinds: Ints, kT: float) -> None:
        rigid = (k for k in np.unique(kinds).tolist() if not model.molecule(k))
        members = {*rigid, *(kind for unit in units for kind in unit.kinds)}
        self._members = [
            _member(model, k, kT) for k in sorted(members) if not model.bodies[k].fixed
        ]
        self._total, self._looks = np.zeros(len(self._members)), 0
        self._known: dict[bytes, Floats] = {}

    def require_room(self, box: Box) -> None:
        """Raises InputError, with the width that would do."""
        for member in self._members:
            if member.offset(box, enough=_MOST_OFFSET) > _MOST_OFFSET:
                raise InputError(f"{member.complaint(box)}. Make the box that wide")

    def watch(self, states: Iterable[State]) -> None:
        """Raises RunError once the smallest box of these replicas has been too small on average."""
        box = min((state.box for state in states), key=attrgetter("volume"))
        if (key := np.rint(np.log(box.widths) / _SAME_SIZE).tobytes()) not in self._known:
            self._known[key] = np.array([member.offset(box) for member in self._members])
        self._total, self._looks = self._total + self._known[key], self._looks + 1
        means = self._total / max(self._looks, _FIRST_LOOKS)
        for index in np.flatnonzero(np.minimum(means, self._known[key]) > _MOST_OFFSET):
            raise RunError(
                f"the box has shrunk until {self._members[index].complaint(box)}. Start again "
                "with more molecules"
            )


class _Member:
    def __init__(self, model: Model, kind: int, kT: float) -> None:
        self._model, self._kT, self._body = model, kT, model.bodies[kind]
        self._molecule, types = model.molecule(kind), np.array(model.member_types(kind))
        charges = model.member_charges(kind)
        self._felt = model.epsilon[np.ix_(types, types)].any(axis=1) | (charges != 0)
        self._felt |= bool(model.pair_curves)
        self._types, self._charges = types[self._felt], charges[self._felt]
        self._cutoff = max(model.cutoff, model.coulomb_cutoff * charges.any())
        if self._molecule:
            self._longest = 2 * _STRETCH * reach(self._molecule, kT)
        else:
            self._longest = pdist(self._body.offsets[self._felt]).max(initial=0.0)

    def offset(self, box: Box, enough: float = np.inf) -> float:
        """The mean of |1 - exp(-u / kT)|, with u its energy with the images. Stops at `enough`."""
        edges, widths, span = box.vectors, box.widths, self._longest + self._cutoff
        if not self._longest or not self._felt.any() or widths.min() >= span:
            return 0.0
        span = 2 * np.linalg.norm(self._shapes, axis=-1).max() + self._cutoff
        counts = (span / widths).astype(int) * [1, 1, self._model.walls is None]
        steps = [step for step in product(*(range(-n, n + 1) for n in counts)) if step > (0, 0, 0)]
        shifts = np.reshape(steps, (-1, 3)) @ edges
        if not self._model.has_host:
            return self._mean(self._shapes, shifts, enough)
        # A channel may hold it along any edge.
        axes = (np.linalg.qr(np.roll(edges, -k, axis=0).T)[0].T for k in range(3))
        return max(self._mean(self._lengthwise @ axis, shifts, enough) for axis in axes)

    def complaint(self, box: Box) -> str:
        widths = box.widths[: 3 if self._model.walls is None else 2]
        return (
            f"{self._body.name} reaches its own periodic image, which would change the results: "
            f"the box is {widths.min():.4g} wide, and it needs {self._width(box):.4g}"
        )

    def _width(self, box: Box) -> float:
        """For a rigid body, that at which it feels no image at all."""
        if not self._molecule:
            return float(self._longest + self._cutoff)

        def excess(width: float) -> float:
            wider = box.scaled(np.maximum(width / box.widths, 1))
            return self.offset(wider, enough=_MOST_OFFSET) - _MOST_OFFSET / _MARGIN

        low, high = box.widths.min(), self._longest + self._cutoff
        return float(f"{1.01 * brentq(excess, low, high, rtol=0.005):.3g}")

    @cached_property
    def _shapes(self) -> Floats:
        count = min(_SHAPES, _SITES // len(self._felt))
        if self._molecule:
            return lone_molecule(self._molecule, self._kT).typical(count)[:, self._felt]
        rng = np.random.default_rng(0)
        return turned_at_random(self._body.offsets[None, self._felt], 0, count, rng)

    @cached_property
    def _lengthwise(self) -> Floats:
        """The same shapes, with their longest axes along x."""
        centred = self._shapes - self._shapes.mean(axis=1, keepdims=True)
        return np.asarray(centred @ np.linalg.eigh(centred.swapaxes(1, 2) @ centred)[1][..., ::-1])

    def _mean(self, shapes: Floats, shifts: Floats, enough: float) -> float:
        lengths, total = np.linalg.norm(shifts, axis=1), 0.0
        near = np.ptp(shapes @ (shifts.T / lengths), axis=1) + self._cutoff > lengths
        for index in np.flatnonzero(near.any(axis=1)):
            shape = shapes[index]
            energy = sum(self._energy(cdist(shape, shape + s)) for s in shifts[near[index]])
            total += abs(np.expm1(-max(energy / self._kT, -10.0))) / len(shapes)
            if total > enough:
                break
        return total

    def _energy(self, distances: Floats) -> float:
        """Of the pair forces and Ewald's real-space term, at these distances between its sites."""
        model, near = self._model, distances < self._cutoff
        (a, b), r = self._types[np.array(near.nonzero())], np.maximum(distances[near], 1e-6)
        screened = erfc(splitting(model.coulomb_cutoff, model.accuracy) * r) / r
        if model.reaction_field is not None:
            screened = reaction_field(r, model.reaction_field, model.coulomb_cutoff)
        total = model.coulomb_constant * np.outer(self._charges, self._charges)[near] @ screened
        depths, sigmas = model.lj_epsilon[a, b] * (r < model.cutoff), model.sigma[a, b]
        shift = model.shift * lennard_jones(model.cutoff, depths, sigmas)
        kept = switching(r, model.switch, model.cutoff)
        total += np.sum(kept * lennard_jones(r, depths, sigmas) - shift)
        if not model.pair_curves:
            return float(total)
        for one, other in set(zip(a.tolist(), b.tolist(), strict=True)):
            if curve := model.pair_curve(model.type_names[one], model.type_names[other]):
                total += curve.energy_at(r[(a == one) & (b == other) & (r < curve.r_cut)]).sum()
        return float(total)


_member = lru_cache(maxsize=32)(_Member)
