"""Measuring a force of any class, by asking HOOMD-blue about a few isolated groups of particles."""

import contextlib
import copy
import io
import math
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

import hoomd
from hoomd_h4d.component import extension
from hoomd_h4d.component.forces.description import Neighbors, Term, md
from hoomd_h4d.system import Floats


class OutOfRange(Exception):
    """HOOMD-blue refused the geometry, as it does a bond that is stretched too far."""


class Probe:
    """One force, in a small simulation on this rank's CPU. `reach` bounds a group's size."""

    def __init__(self, term: Term, types: tuple[str, ...], reach: float) -> None:
        if term.thermostat is not None:  # at rest and at a kT of 0, only its potential acts
            term = replace(term, settings={**term.settings, "kT": 0.0})
        self._term, self._types, self._spacing = term, types, 3.1 * reach
        self._force = term.build(Neighbors().build(0.0) if term.neighbors else None)
        self._simulation: Any = None

    def measure(
        self,
        groups: Floats,
        names: tuple[str, ...],
        charges: tuple[float, ...],
        kind: int = 0,
        orientations: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """Return each group's energy, and the force on its last particle.

        `groups` has the shape (groups, particles, 3). `names` and `charges` are by particle, and
        `kind` is the type of a bonded force's groups.
        """
        snapshot = self._snapshot(groups, names, charges, kind)
        if orientations is not None:
            snapshot.particles.orientation[:] = orientations
        with contextlib.redirect_stderr(io.StringIO()):  # HOOMD-blue prints what it raises
            try:
                self._load(snapshot)
                energies, forces = self._force.energies, self._force.forces
            except RuntimeError as error:
                if self._simulation is None:
                    raise
                raise OutOfRange from error
        with np.errstate(invalid="ignore"):
            energy = energies.reshape(len(groups), -1).sum(axis=1)
        return energy, forces.reshape(groups.shape)[:, -1]

    def _load(self, snapshot: Any) -> None:
        if self._simulation is not None:
            self._simulation.state.set_snapshot(snapshot)
            return
        simulation = hoomd.Simulation(lone_device(), seed=0)
        simulation.operations.tuners.clear()
        simulation.create_state_from_snapshot(snapshot)
        simulation.operations.integrator = md.Integrator(1.0, forces=[self._force])
        simulation.run(0)
        self._simulation = simulation

    def _snapshot(
        self, groups: Floats, names: tuple[str, ...], charges: tuple[float, ...], kind: int
    ) -> Any:
        count, size = groups.shape[:2]
        side = math.ceil(count ** (1 / 3))
        cells = np.indices((side,) * 3).reshape(3, -1).T[:count] - (side - 1) / 2
        snapshot = hoomd.Snapshot(lone_device().communicator)
        snapshot.configuration.box = [side * self._spacing] * 3 + [0.0] * 3
        particles = snapshot.particles
        particles.N, particles.types = count * size, list(self._types)
        particles.position[:] = (groups + self._spacing * cells[:, None]).reshape(-1, 3)
        particles.typeid[:] = np.tile([self._types.index(name) for name in names], count)
        particles.charge[:] = np.tile(charges, count)
        if self._term.group is not None:
            bonded = getattr(snapshot, self._term.group)
            bonded.N, bonded.types = count, list(self._term.tables["params"])
            bonded.typeid[:], bonded.group[:] = kind, np.arange(count * size).reshape(count, size)
        return snapshot


def dimers(distances: Floats) -> Floats:
    """Pairs of particles along x."""
    groups = np.zeros((len(distances), 2, 3))
    groups[:, 1, 0] = distances
    return groups


@cache
def lone_device() -> Any:
    """Each rank probes by itself, so that a refused geometry cannot leave the others waiting."""
    communicator = copy.copy(hoomd.communicator._current_communicator)
    communicator.cpp_mpi_conf = extension.lone_rank()
    return hoomd.device.CPU(communicator, notice_level=0)
