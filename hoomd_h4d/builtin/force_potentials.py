"""The compiled potentials that forces are taken from, which need not be the energy's own."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, cached_property, lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from hoomd_h4d.builtin.compact_split import CompactSplit
from hoomd_h4d.builtin.native import Build
from hoomd_h4d.builtin.potential import spline_order, tabulate, tabulate_compact
from hoomd_h4d.model import Model
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.system import Box, Ints

if TYPE_CHECKING:
    from hoomd_h4d.builtin._engine_baseline import Potential

_TIGHTEST_COMPACT = 1e-5  # beyond this accuracy its few terms are no better than a Gaussian
# Two splits agree only to their accuracy, and MD must sample the potential that trials use.
_LOOSEST_SHARED = 2e-4
_CUTOFFS = 1.06 ** np.arange(-10, 13)  # times the model's


class ForcePotentials:
    """Makes each once. `box` is the one that the meshes are chosen for."""

    def __init__(self, native: Build, model: Model, box: Box, own: Potential) -> None:
        self._native, self._model, self._box, self._own = native, model, box, own
        self._for_split = cache(partial(tabulate_compact, native, model, box))
        self._for_flights: dict[object, Potential] = {}
        self._charged_sites = np.array([np.count_nonzero(body.charges) for body in model.bodies])

    def for_md(self, counts: Ints) -> Potential:
        """With the model's forces to its accuracy, split the cheapest way for so many bodies."""
        model, charges = self._model, int(counts @ self._charged_sites)
        # With a net charge the energy's dependence on the volume would depend on the split.
        neutral = abs(counts @ model.net_charges) < 1e-6 or model.walls is not None
        if not (charges and neutral and _can_resplit(model)) or model.accuracy > _LOOSEST_SHARED:
            return self._own
        split, _, _ = min(self._costs, key=lambda each: each[1] * charges**2 + each[2])
        return self._for_split(split)

    def for_flight(self, flight: Flight, altitude: float) -> Potential:
        model, electrostatics = flight_model(self._model, flight), flight.electrostatics or "pppm"
        # The paper's path screens the two Coulomb terms differently, so its split is part of it.
        compact = electrostatics == "pppm" and flight.implied_path == "scaled"
        if flight.far_cutoff:  # only its pair forces are used, so it needs no mesh
            electrostatics, compact = "wolf", False
        key = model.cutoff, model.coulomb_cutoff, model.accuracy, electrostatics, altitude, compact
        if key not in self._for_flights:
            common = self._native, model, self._box
            self._for_flights[key] = (
                tabulate_compact(*common, _split(model, model.coulomb_cutoff))
                if compact and _can_resplit(model)
                else tabulate(*common, electrostatics, altitude)
            )
        return self._for_flights[key]

    @cached_property
    def _costs(self) -> list[tuple[CompactSplit, float, float]]:
        """Each split, what its pairs cost per squared number of charges, and what its mesh costs.

        They are in nanoseconds as measured with AVX2, but only their ratios matter.
        """
        margin, per_pair = (1.2, 0.9) if self._charged_sites.max() > 1 else (1.1, 2.0)
        costs = []
        for cutoff in self._model.coulomb_cutoff * _CUTOFFS:
            split = _split(self._model, float(cutoff))
            pairs = 2 * np.pi / 3 * (margin * split.cutoff) ** 3 / self._box.volume
            points = np.maximum(self._box.edges / split.spacing, split.order)
            mesh = float(points.prod() * (1.2 + 0.07 * points.sum()))
            costs.append((split, per_pair * pairs, mesh))
        return costs


def flight_model(model: Model, flight: Flight) -> Model:
    """With the flight's cutoffs and accuracy."""
    return _with_cutoffs(model, flight.cutoff, flight.coulomb_cutoff, flight.accuracy)


@lru_cache(maxsize=8)
def _with_cutoffs(
    model: Model, cutoff: float | None, coulomb_cutoff: float | None, accuracy: float | None
) -> Model:
    if cutoff and cutoff != model.cutoff:
        model = replace(model, cutoff=cutoff, switch=None)
    if model.reaction_field is not None:  # its k suits only the model's own cutoff
        return model
    coulomb_cutoff = coulomb_cutoff or cutoff or model.coulomb_cutoff
    return replace(model, coulomb_cutoff=coulomb_cutoff, accuracy=accuracy or model.accuracy)


def _can_resplit(model: Model) -> bool:
    ewald_sum = model.charged and model.ewald
    return bool(ewald_sum and not model.has_host and model.accuracy >= _TIGHTEST_COMPACT)


def _split(model: Model, cutoff: float) -> CompactSplit:
    return CompactSplit(cutoff, model.accuracy, model.coulomb_cutoff, spline_order(model))
