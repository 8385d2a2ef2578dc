"""The user's simulation, as a trial finds it."""

from collections.abc import Collection, Mapping
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hoomd_h4d.component.engine.sampler import Barostat, Bath
from hoomd_h4d.component.forces.description import Forces, describe, md
from hoomd_h4d.component.snapshot import upkeep
from hoomd_h4d.component.snapshot.census import Census, CensusTaker
from hoomd_h4d.component.snapshot.contents import Contents
from hoomd_h4d.component.snapshot.layout import Kind
from hoomd_h4d.component.updater import refusals
from hoomd_h4d.component.updater.arguments import Arguments
from hoomd_h4d.component.updater.followed_tags import require_lasting_tags, with_region_found
from hoomd_h4d.component.updater.reactions import with_reactions
from hoomd_h4d.plan.request import Request

_STEPS_PER_DAMPING = 100
_RESIZING = 0.15  # in ln V: an open run keeps its meshes and tables through smaller changes


@dataclass(frozen=True, eq=False)
class Reading:
    """Its particles, its forces and its ensemble."""

    census: Census
    forces: Forces
    bath: Bath
    given: Arguments
    """With its `reactions`."""

    @classmethod
    def of(cls, simulation: Any, given: Arguments, remembered: Mapping[str, Kind]) -> "Reading":
        """Raises InputError for whatever a trial could not sample correctly."""
        integrator, whole = simulation.operations.integrator, Contents.of(simulation)
        refusals.check_dynamics(simulation, whole.box, given.kT)
        forces = describe(integrator, whole.types)
        census = CensusTaker(integrator, whole.types, _uses_charges(forces)).census(
            whole, given.species, remembered, given.asked
        )
        contents, given = census.origin, with_reactions(given, census) if given.asked else given
        groups = {name for name, found in contents.topology.items() if len(found.tags)}
        groups |= {joint.group for t in census.layout.templates.values() for joint in t.joints}
        forces = forces.acting_on(groups)
        refusals.check_tags(simulation, census, forces)
        require_lasting_tags(simulation, given, census)
        refusals.check_barostat(integrator, census)
        conserving = upkeep.conserves_momentum(integrator, forces, census.layout)
        refusals.check_updaters(simulation, conserving)
        bath = Bath(
            kT=given.kT,
            dt=integrator.dt,
            damping=_STEPS_PER_DAMPING * integrator.dt,
            barostat=_barostat(integrator, simulation.timestep),
            at_rest=conserving and not given.measuring,
        )
        return cls(census, forces, bath, given)

    @property
    def contents(self) -> Contents:
        """Without the groups inside exchanged bodies, which their kinds hold."""
        return self.census.origin

    @property
    def bonded(self) -> bool:
        return len(self.contents.tied) > 0

    @property
    def requests(self) -> list[Request]:
        """With the particles found that their regions follow."""
        return [with_region_found(one, self.census) for one in self.given.requests]

    def setup(self) -> tuple[object, ...]:
        """A session lasts while this stays the same."""
        given, census, barostat, forces = self.given, self.census, self.bath.barostat, self.forces
        common = given, census.layout, census.tie_pattern(), self.requests
        if not given.measuring:
            box = census.state.box
            size = barostat.box_dof if barostat else np.rint(np.log(box.lengths) * 3 / _RESIZING)
            return *common, forces, self.bath.at_rest, box.triclinic, tuple(size)
        if barostat and forces.coulomb:  # replicas have boxes and meshes of their own
            forces = replace(forces, coulomb=replace(forces.coulomb, mesh=None))
        return *common, forces, self.bath, self.ensemble(), given.beta_mu

    def fixed_positions(self) -> bytes:
        """To compare, with the precision of a GSD file."""
        state, mass = self.census.state, self.census.layout.inertia.mass
        fixed = state.position[mass[state.kind] == 0].astype(np.float32)
        return bytes(np.abs(fixed).round(4).tobytes())  # wrapping may take one to the opposite face

    def ensemble(self, opened: Collection[str] = ()) -> tuple[object, ...]:
        """All that the result of a trial depends on, but for the reservoirs.

        The kinds whose labels are `opened` have no fixed count. A restart changes nothing here:
        lengths and charges have the precision of a GSD file, and PPPM's kappa and mesh are absent.
        """
        census, barostat, coulomb = self.census, self.bath.barostat, self.forces.coulomb
        state, kinds, own = census.state, census.layout.kinds, census.exchanged
        counts = np.bincount(state.kind, minlength=len(kinds)).tolist()
        contents = sorted(
            (k.label, _single([p.charge for p in k.particles]), 0 if k.label in opened else count)
            for k, count in zip(kinds, counts, strict=True)
            if k.label in own or k.label not in opened
        )
        size = np.array(astuple(state.box))
        if barostat is not None:  # when it stretches a tilted box, the tilt factors change too
            size = size[:3][~np.array(barostat.box_dof[:3])]
        return (
            self.given.kT,
            self.given.n_range,
            barostat and barostat.S,
            _single(size),
            contents,
            self.fixed_positions(),
            None if opened else census.tie_pattern(),
            self.forces.terms,
            coulomb and ((coulomb.alpha, coulomb.slab) if coulomb.mesh else coulomb),
        )


def _single(values: ArrayLike) -> bytes:
    return (np.array(values, dtype=np.float32) + 0).tobytes()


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
