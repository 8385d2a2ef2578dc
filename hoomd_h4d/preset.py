"""The models that come with hoomd-h4d, for use in a HOOMD-blue script."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hoomd_h4d import long_range, pore  # isort: split

import hoomd
from hoomd_h4d.builtin.conformers.growth import example_shape
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.case import start_state
from hoomd_h4d.case.case import Case, build_case
from hoomd_h4d.case.groups import for_any_reaction
from hoomd_h4d.component.devices import from_root
from hoomd_h4d.component.engine.from_model import forces_of, layout_of
from hoomd_h4d.component.engine.private import INTEGRABLE, fitting_buffer
from hoomd_h4d.component.engine.sampler import with_drift
from hoomd_h4d.component.forces.description import Forces, Neighbors
from hoomd_h4d.component.snapshot.layout import Layout
from hoomd_h4d.model.species import Species
from hoomd_h4d.model.units import Units
from hoomd_h4d.protocol.defaults import default_dynamics
from hoomd_h4d.run.backends import is_rough
from hoomd_h4d.system import InputError, State, Unit

__all__ = ["Preset", "create_state"]


@dataclass(frozen=True, eq=False)
class Preset:
    """What an integrator and an `Exchange` need, in HOOMD-blue's consistent units.

    `create_state` returns it.

    Example::

        simulation = hoomd.Simulation(hoomd.device.CPU(), seed=1)
        water = hoomd_h4d.preset.create_state(
            simulation, "spce", temperature=298.15, counts={"water": 30}, box=[24.0, 24.0, 24.0]
        )
        simulation.operations.integrator = hoomd.md.Integrator(
            dt=2.0 * water.units.time,
            methods=[hoomd.md.methods.Langevin(water.filter, water.kT)],
            forces=water.forces,
            constraints=water.constraints,
            rigid=water.rigid,
            integrate_rotational_dof=True,
        )
    """

    forces: list[Any]
    """The forces of the model, for a `hoomd.md.Integrator`."""
    rigid: Any
    """A `hoomd.md.constrain.Rigid`, or None for a model without molecules."""
    filter: Any
    """The particles to integrate: free ones and the centres of molecules, but no fixed atom."""
    species: Mapping[str, Species]
    """Each `hoomd_h4d.Species` of the model, by name, but for molecules too large to exchange."""
    kT: float
    """The temperature [energy]."""
    units: Units
    """In a model with real units, multiply fs by its ``time`` and atm by its ``pressure``."""
    constraints: list[Any] = field(default_factory=list)
    """For the integrator: a `hoomd.md.constrain.Distance`, if the model has rigid bonds."""


def create_state(
    simulation: Any,
    name: str | Sequence[str] | None = None,
    *,
    temperature: float,
    counts: Mapping[str, int] | None = None,
    box: Sequence[float] | None = None,
    file: str | os.PathLike[str] | None = None,
    types: Mapping[Any, str | Mapping[str, Any]] | None = None,
    walls: Mapping[str, Any] | None = None,
    topology: Any = None,
    coordinates: str | os.PathLike[str] | None = None,
    parameters: str | Sequence[str] | None = None,
    **model: Any,
) -> Preset:
    """Create the state of `simulation`, at `temperature`, and return the model's forces.

    Args:
        simulation: A `hoomd.Simulation` with no state yet. Its seed decides the packing.
        name: A model of the library, such as ``"spce-nacl"``, or a list of them. Leave it out
            if `topology` or `model` gives the whole model.
        temperature: In K, or in reduced units if the model has those.
        counts: How many units of each species to pack.
        box: The three edges of the box [length]. The default is a cube at the model's density.
        file: A start file to take the box and the positions from.
        types: The model's type for each type of that file, where their names differ. An entry that
            is itself a mapping defines a type, as under ``[model.types]``.
        walls: The keys of ``[walls]``, for a slit pore. The state's box is then the padded one.
        topology: That of a whole solvated system: a file of GROMACS, Amber, CHARMM or OpenMM, or an
            ``openmm.System``.
        coordinates: The file that has its positions and its box.
        parameters: The files of its force field, if `topology` does not hold that.
        **model: Any keys of ``[model]`` to change. An entry of ``species`` may name a topology too.

    Example::

        simulation = hoomd.Simulation(hoomd.device.CPU(), seed=1)
        liquid = hoomd_h4d.preset.create_state(
            simulation, "lj", temperature=1.0, counts={"solvent": 200}
        )
    """
    given = dict(types or {})
    if defined := {key: dict(one) for key, one in given.items() if isinstance(one, Mapping)}:
        model["types"] = defined
    system: dict[str, object] = {
        "counts": counts and dict(counts),
        "box": None if box is None else np.asarray(box).tolist(),
        "file": file and os.fspath(file),
        "types": {str(key): one for key, one in given.items() if key not in defined} or None,
        "topology": topology,
        "coordinates": coordinates,
        "parameters": list(parameters) if isinstance(parameters, tuple) else parameters,
    }
    document = {
        "temperature": temperature,
        "seed": simulation.seed or 0,
        "model": model if name is None else {**model, "name": name},
        "system": {key: value for key, value in system.items() if value is not None},
    }
    label = Path(name if isinstance(name, str) else "preset")
    if walls is not None:
        document["walls"] = dict(walls)
    written, communicator = build_case(document, label), simulation.device.communicator
    case = replace(written, model=for_any_reaction(written.model, written.table.model, defined))
    layout = layout_of(case.model, case.model.masses.tolist())
    state = from_root(communicator, lambda: _start(written, layout))
    species = {
        name: _species(case, layout, unit, state)
        for name, unit in case.model.species.items()
        if not any(one and one.is_large for one in map(case.model.molecule, unit.kinds))
    }
    contents = layout.place(state, layout.inertia, None).contents
    simulation.create_state_from_snapshot(contents.snapshot(communicator))
    forces = forces_of(case.model, layout, state.box, communicator.num_ranks, case.kT)
    buffer = fitting_buffer(forces, layout, state.box, simulation.state.domain_decomposition)
    moving = INTEGRABLE
    if fixed := [kind.name for kind in layout.kinds if kind.fixed]:
        moving = hoomd.filter.SetDifference(moving, hoomd.filter.Type(fixed))
    tolerance = forces.constraint_tolerance
    held = [] if tolerance is None else [hoomd.md.constrain.Distance(tolerance)]
    built = _build(forces, buffer)
    return Preset(built, layout.rigid(), moving, species, case.kT, case.units, held)


def _start(case: Case, layout: Layout) -> State:
    state, seed = start_state(case), case.table.seed
    if len(state) and (case.packs or case.table.system.molecules):
        dynamics = default_dynamics(case.model, case.kT, None)
        if case.packs or is_rough(case.model, dynamics, state):
            state = BuiltinEngine(case.model, dynamics, state.box).relax(state, seed)
    # HOOMD-blue's thermostats take the total momentum to be zero.
    return with_drift(state, layout.inertia, 0.0, np.random.default_rng(seed))


def _build(forces: Forces, buffer: float) -> list[Any]:
    coulomb, nlist = forces.coulomb, (forces.terms[0].neighbors or Neighbors()).build(buffer)
    built = [term.build(nlist) for term in forces.terms]
    if coulomb is None or coulomb.mesh is None:
        return built
    nx, ny, nz = coulomb.mesh.resolution
    pppm = long_range.make_pppm_coulomb_forces(
        nlist, (nx, ny, nz), coulomb.mesh.order, coulomb.real_space.reach, kappa=coulomb.kappa
    )
    slab = [] if coulomb.slab is None else [pore.SlabCorrection(coulomb.slab)]
    return [*built, *pppm, *slab]


def _species(case: Case, layout: Layout, unit: Unit, state: State) -> Species:
    """Complete in itself, so that it can be inserted into a box that has none."""
    members = [_flexible(case, layout, k) or layout.kinds[k].name for k in unit.kinds]
    if len(members) == 1 and isinstance(members[0], Species):
        return replace(members[0], name=unit.name)
    kinds = {k: layout.kinds[k] for k in unit.kinds if layout.kinds[k].template is None}
    charges = {part.type: part.charge for kind in kinds.values() for part in kind.particles}
    for index, kind in kinds.items():
        if index not in state.kind and any(p.charge != charges[p.type] for p in kind.particles):
            raise InputError(
                f"sites of one type differ in charge in the rigid {kind.name}, so a script can "
                "only copy it from the state: start with one, or give those sites their own types"
            )
    return Species(
        unit.name,
        ions=members if len(members) > 1 else None,
        sites=[kind.name for kind in kinds.values()] if len(members) == 1 else None,
        masses={kind.name: kind.mass for kind in kinds.values()},
        charges=charges,
        inertia={kind.name: kind.inertia for kind in kinds.values()},
    )


def _flexible(case: Case, layout: Layout, kind: int) -> Species | None:
    molecule, template = case.model.molecule(kind), layout.kinds[kind].template
    if molecule is None or template is None:
        return None
    return Species(
        molecule.name,
        template=template.shaped(example_shape(molecule, case.kT)),
        isomer_barrier=molecule.isomer_barrier,
        inversion_barrier=molecule.inversion_barrier,
    )
