"""The user's simulation, as a trial finds it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hoomd_h4d.component.engine.sampler import Barostat, Bath
from hoomd_h4d.component.forces.description import Forces, describe, md
from hoomd_h4d.component.snapshot import upkeep
from hoomd_h4d.component.snapshot.census import Census, CensusTaker
from hoomd_h4d.component.snapshot.contents import Contents
from hoomd_h4d.component.snapshot.layout import Kind
from hoomd_h4d.component.updater import refusals
from hoomd_h4d.component.updater.request import Request

_STEPS_PER_DAMPING = 100
_RESIZING = 0.15  # in ln V: an open run keeps its meshes and tables through smaller changes


@dataclass(frozen=True, eq=False)
class Reading:
    """Its particles, its forces and its ensemble."""

    contents: Contents
    """Without the groups inside exchanged bodies, which their kinds hold."""
    census: Census
    forces: Forces
    bath: Bath

    @classmethod
    def of(cls, simulation: Any, request: Request, remembered: Mapping[str, Kind]) -> "Reading":
        """Raises InputError for whatever a trial could not sample correctly."""
        refusals.check_dynamics(simulation, request.kT)
        integrator, whole = simulation.operations.integrator, Contents.of(simulation)
        forces = describe(integrator, whole.types)
        census = CensusTaker(integrator, whole.types, _uses_charges(forces)).census(
            whole, request.species, remembered
        )
        contents = whole if census.origin is None else census.origin
        groups = {name for name, found in contents.topology.items() if len(found.tags)}
        groups |= {joint.group for t in census.layout.templates.values() for joint in t.joints}
        forces = forces.acting_on(groups)
        refusals.check_tags(simulation, contents, census, forces)
        conserving = upkeep.conserves_momentum(integrator, forces, census.layout)
        refusals.check_updaters(simulation, conserving)
        bath = Bath(
            kT=request.kT,
            dt=integrator.dt,
            damping=_STEPS_PER_DAMPING * integrator.dt,
            barostat=_barostat(integrator, simulation.timestep),
            at_rest=conserving and not request.measuring,
        )
        return cls(contents, census, forces, bath)

    @property
    def bonded(self) -> bool:
        return len(self.contents.tied) > 0

    def ensemble(self) -> tuple[object, ...]:
        """All that a chemical potential depends on."""
        state, barostat = self.census.state, self.bath.barostat
        fixed = self.census.layout.inertia.mass[state.kind] == 0
        size = (barostat.S,) if barostat else (state.box, state.position[fixed].tobytes())
        return self.bath.kT, self._system(), np.bincount(state.kind).tolist(), *size

    def setup(self, simulation: Any, request: Request) -> tuple[object, ...]:
        """A session lasts while this stays the same."""
        barostat, box = self.bath.barostat, self.contents.box
        if request.measuring:
            return request, simulation.seed, self.bath, self.ensemble()
        size = barostat.box_dof if barostat else np.rint(np.log(box.lengths) * 3 / _RESIZING)
        system = self._system(), box.triclinic, tuple(size)
        return request, simulation.seed, self.bath.at_rest, *system

    def _system(self) -> tuple[object, ...]:
        return self.census.layout, self.forces, self.contents.tie_pattern()


def _uses_charges(forces: Forces) -> bool:
    params = (
        p for term in forces.with_role("pair") for p in term.tables.get("params", {}).values()
    )
    ewald = any(issubclass(term.cls, md.pair.Ewald) for term in forces.terms)
    return bool(forces.coulomb or ewald or any(p.get("use_charge") for p in params))


def _barostat(integrator: Any, timestep: int) -> Barostat | None:
    for method in integrator.methods:
        if isinstance(method, md.methods.ConstantPressure):
            stress, box_dof = tuple(s(timestep) for s in method.S), tuple(method.box_dof)
            return Barostat(stress, method.tauS, method.couple, box_dof, method.rescale_all)
    return None
