"""The method's engine, over any system that a blueprint describes."""

from dataclasses import fields, replace
from functools import partial

import numpy as np

from hoomd_h4d.builtin.conformers.conformations import lone_molecule
from hoomd_h4d.builtin.flexible_terms import FlexibleTerms
from hoomd_h4d.builtin.hosts import cage_search
from hoomd_h4d.component.devices import from_root, require_kernels
from hoomd_h4d.component.engine.energies import SampledEnergy
from hoomd_h4d.component.engine.flights import Runway, setup_of
from hoomd_h4d.component.engine.offloading import Offloader
from hoomd_h4d.component.engine.pores import require_confined
from hoomd_h4d.component.engine.private import Blueprint
from hoomd_h4d.component.engine.sampler import Bath, Sampler
from hoomd_h4d.component.snapshot.contents import Contents
from hoomd_h4d.model import Model
from hoomd_h4d.moves.free_volume import FreeVolume
from hoomd_h4d.moves.interface import Conformations, Constraints, Switch
from hoomd_h4d.moves.path import Path
from hoomd_h4d.system import Body, InputError, Mask, State

_MOST_RUNWAYS = 8  # tuning tries many forces, and each runway holds a whole simulation


class SystemEngine:
    """Energies and MD come from HOOMD-blue. So do flights, unless there is an `offloader`."""

    def __init__(
        self,
        blueprint: Blueprint,
        bath: Bath,
        offloader: Offloader | None,
        model: Model,
        energy: SampledEnergy | None = None,
    ) -> None:
        """The `model` gives the flexible molecules, and any host whose room trials aim at."""
        require_kernels(blueprint.device)
        self.blueprint, self.offloader = blueprint, offloader
        self._model = model
        self._flexible = FlexibleTerms(model, bath.kT) if model.molecules else None
        self.origin: Contents | None = None
        """What the tags of states refer to, for its bonds."""
        self._energy = energy or SampledEnergy(blueprint)
        self._sampler = Sampler(
            blueprint, bath, self._flexible.constraints if self._flexible else None
        )
        self._runways: dict[object, Runway] = {}

    @property
    def bodies(self) -> tuple[Body, ...]:
        return self.blueprint.layout.bodies

    @property
    def pore_width(self) -> float | None:
        return self.blueprint.forces.pore_width

    @property
    def has_host(self) -> bool:
        return self._model.has_host

    def free_volume(self, state: State, kind: int) -> FreeVolume:
        return cage_search.free_volume(self._model, state, kind, self.blueprint.kT)

    def conformations(self, kind: int) -> Conformations:
        molecule = self._model.molecules[kind - self.bodies[kind].place]
        return lone_molecule(molecule, self.blueprint.kT)

    def constraints(self, state: State) -> Constraints | None:
        """HOOMD-blue's own flights keep none, and leave their particles where they are."""
        return self.offloader.constraints(state, self.origin) if self.offloader else None

    def advance(self, state: State, steps: int, seed: int) -> State:
        end = self._sampler.advance(state, steps, seed, self.origin)
        require_confined(self.blueprint.forces, self.blueprint.layout, end)
        return self._flexible.advanced(state, end) if self._flexible else end

    def energy(self, state: State, moving: Mask | None = None) -> float:
        return self._energy(state, self.origin)

    def fly(self, state: State, switch: Switch) -> State | None:
        if self.offloader is not None:
            flight = partial(self.offloader.fly, state, switch, self.origin)
            # Ranks on unlike processors could round differently, so only one flies.
            return from_root(self.blueprint.device.communicator, flight)
        if switch.changing is not None:
            raise InputError("only the built-in engine changes a body in place during a flight")
        if switch.flight.tether or switch.flight.all_pairs:
            raise InputError(
                "only the built-in engine flies with a tether or all_pairs, and this flight is not "
                "offloaded to it: leave those settings out"
            )
        if self._flexible is not None:  # HOOMD-blue has no inner steps for stiff bonds
            parts = self._flexible.inner_steps(switch.inertia, switch.path.dt.max(), in_flight=True)
            switch = replace(switch, path=_subdivided(switch.path, parts))
        setup = setup_of(state, switch)
        if setup not in self._runways:
            if len(self._runways) == _MOST_RUNWAYS:
                del self._runways[next(iter(self._runways))]
            self._runways[setup] = Runway(self.blueprint, state, switch)
        end = self._runways[setup].fly(state, switch, self.origin)
        return self._flexible.flown(state, end) if self._flexible else end


def _subdivided(path: Path, parts: int) -> Path:
    """Each step in so many, along straight lines between its points."""
    step, part = np.divmod(np.arange(len(path.dt) * parts + 1), parts)
    share, following = part / parts, np.minimum(step + 1, len(path.dt))
    columns = {f.name: getattr(path, f.name) for f in fields(path) if f.name != "dt"}
    points = {k: (v[step].T * (1 - share) + v[following].T * share).T for k, v in columns.items()}
    return Path(**points, dt=np.repeat(path.dt / parts, parts))
