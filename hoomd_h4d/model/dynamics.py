"""The ensemble that a model is run in, and what an engine for models offers."""

from dataclasses import dataclass
from typing import Protocol

from hoomd_h4d.moves.interface import Engine
from hoomd_h4d.system import State


@dataclass(frozen=True, kw_only=True)
class Dynamics:
    """The MD between trials. No `pressure` means constant volume."""

    kT: float
    dt: float
    damping: float
    """The time in which the thermostat forgets a momentum."""
    pressure: float | None = None


@dataclass(frozen=True)
class Energies:
    """The potential energy, term by term."""

    lj: float
    """With the 9-3 potential of any walls."""
    tail: float
    coulomb: float
    bonded: float = 0.0
    """Of bonds, angles and torsions."""

    @property
    def total(self) -> float:
        return self.lj + self.tail + self.coulomb + self.bonded


class ModelEngine(Engine, Protocol):
    """An engine that runs a case. It is made as `Class(model, dynamics, box, threads)`.

    Its Ewald meshes are chosen for that box, and keep their accuracy in any smaller one.
    """

    def energies(self, state: State) -> Energies: ...
