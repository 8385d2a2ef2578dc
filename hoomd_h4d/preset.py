"""The models that come with hoomd-h4d, for use in a HOOMD-blue script."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hoomd_h4d import long_range, pore  # isort: split

import hoomd
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.case import start_state
from hoomd_h4d.case.case import Case, build_case
from hoomd_h4d.component.devices import from_root
from hoomd_h4d.component.engine.from_model import forces_of, layout_of
from hoomd_h4d.component.engine.private import INTEGRABLE, fitting_buffer
from hoomd_h4d.component.engine.sampler import with_drift
from hoomd_h4d.component.forces.description import Forces, Neighbors
from hoomd_h4d.component.snapshot.layout import Layout
from hoomd_h4d.model.species import Species
from hoomd_h4d.model.units import Units
from hoomd_h4d.protocol.defaults import default_dynamics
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
    """Each `hoomd_h4d.Species` of the model, by name."""
    kT: float
    """The temperature [energy]."""
    units: Units
    """In a model with real units, multiply fs by its ``time`` and atm by its ``pressure``."""


def create_state(
    simulation: Any,
    name: str | Sequence[str],
    *,
    temperature: float,
    counts: Mapping[str, int] | None = None,
    box: Sequence[float] | None = None,
    file: str | os.PathLike[str] | None = None,
    types: Mapping[int | str, str] | None = None,
    walls: Mapping[str, Any] | None = None,
    **model: Any,
) -> Preset:
    """Create the state of `simulation`, at `temperature`, and return the model's forces.

    Args:
        simulation: A `hoomd.Simulation` with no state yet. Its seed decides the packing.
        name: A model of the library, such as ``"spce-nacl"``, or a list of them.
        temperature: In K, or in reduced units if the model has those.
        counts: How many units of each species to pack.
        box: The three edges of the box [length]. The default is a cube at the model's density.
        file: A start file to take the box and the positions from.
        types: The model's type for each type of that file, where their names differ.
        walls: The keys of ``[walls]``, for a slit pore. The state's box is then the padded one.
        **model: Any keys of ``[model]`` to change.

    Example::

        simulation = hoomd.Simulation(hoomd.device.CPU(), seed=1)
        liquid = hoomd_h4d.preset.create_state(
            simulation, "lj", temperature=1.0, counts={"solvent": 200}
        )
    """
    system: dict[str, object] = {
        "counts": counts and dict(counts),
        "box": box and list(box),
        "file": file and os.fspath(file),
        "types": types and {str(key): value for key, value in types.items()},
    }
    document = {
        "temperature": temperature,
        "seed": simulation.seed or 0,
        "model": {**model, "name": name},
        "system": {key: value for key, value in system.items() if value is not None},
    }
    label = Path(name if isinstance(name, str) else "preset")
    if walls is not None:
        document["walls"] = dict(walls)
    case, communicator = build_case(document, label), simulation.device.communicator
    for molecule in case.model.molecules.values():
        raise InputError(
            f"a preset cannot hold the flexible molecule {molecule.name}: write its forces in "
            "the script, and give its Species a template"
        )
    layout = layout_of(case.model, case.model.masses.tolist())
    state = from_root(communicator, lambda: _start(case, layout))
    contents = layout.place(state, layout.inertia, None).contents
    simulation.create_state_from_snapshot(contents.snapshot(communicator))
    forces = forces_of(case.model, layout, state.box, communicator.num_ranks)
    buffer = fitting_buffer(forces, layout, state.box, simulation.state.domain_decomposition)
    species = {key: _species(unit, layout) for key, unit in case.model.species.items()}
    moving = INTEGRABLE
    if fixed := [kind.name for kind in layout.kinds if kind.fixed]:
        moving = hoomd.filter.SetDifference(moving, hoomd.filter.Type(fixed))
    return Preset(_build(forces, buffer), layout.rigid(), moving, species, case.kT, case.units)


def _start(case: Case, layout: Layout) -> State:
    state, seed = start_state(case), case.table.seed
    if case.packs and len(state):
        dynamics = default_dynamics(case.model, case.kT, None)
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


def _species(unit: Unit, layout: Layout) -> Species:
    """Complete in itself, so that it can be inserted into a box that has none."""
    kinds = [layout.kinds[index] for index in unit.kinds]
    names = [kind.name for kind in kinds]
    return Species(
        unit.name,
        ions=names if len(names) > 1 else None,
        sites=names if len(names) == 1 else None,
        masses={kind.name: kind.mass for kind in kinds},
        charges={part.type: part.charge for kind in kinds for part in kind.particles},
        inertia={kind.name: kind.inertia for kind in kinds},
    )
