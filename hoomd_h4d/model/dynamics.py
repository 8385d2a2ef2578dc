"""The ensemble that a model is run in, and what an engine for models offers."""

from dataclasses import dataclass
from typing import Literal, Protocol

from hoomd_h4d.moves.interface import Engine
from hoomd_h4d.system import Box, RunError, State

Coupling = Literal["isotropic", "semi-isotropic", "z"]
"""Which lengths a barostat changes: all three alike, x and y alike and z apart, or z alone."""


@dataclass(frozen=True, kw_only=True)
class Dynamics:
    """The MD between trials. No `pressure` means constant volume."""

    kT: float
    dt: float
    damping: float
    """The time in which the thermostat forgets a momentum."""
    pressure: float | None = None
    pressure_coupling: Coupling = "isotropic"

    def require_width(self, box: Box, cutoff: float) -> None:
        """Stop a run whose barostat has flattened the box or drawn it out."""
        if self.pressure_coupling == "isotropic" or box.widths.min() >= 2 * cutoff * (1 - 1e-12):
            return
        cure = "Start with more layers, or a larger box, along that axis"
        if self.pressure_coupling == "semi-isotropic":
            cure += ". A liquid with no membrane or sheet has no shape of its own to keep"
        raise RunError(
            f"the box has become {box.widths.min():.4g} wide along {'xyz'[box.widths.argmin()]}, "
            f"which is less than twice the cutoff of {cutoff:g}. {cure}"
        )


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
