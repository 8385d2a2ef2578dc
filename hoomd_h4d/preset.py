"""The shipped models in a HOOMD-blue script.

Example::

    simulation = hoomd.Simulation(hoomd.device.CPU(), seed=1)
    brine = hoomd_h4d.preset.create_state(
        simulation, "spce-nacl", temperature=298.15, counts={"water": 500, "salt": 9}
    )
    simulation.operations.integrator = hoomd.md.Integrator(
        dt=2.0 * brine.units.time,
        methods=[hoomd.md.methods.Langevin(brine.filter, brine.kT)],
        forces=brine.forces,
        rigid=brine.rigid,
        integrate_rotational_dof=True,
    )
"""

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
from hoomd_h4d.method.bodies import Unit
from hoomd_h4d.method.state import State
from hoomd_h4d.model.species import Species
from hoomd_h4d.model.units import Units
from hoomd_h4d.protocol.defaults import default_dynamics

__all__ = ["Preset", "create_state"]


@dataclass(frozen=True, eq=False)
class Preset:
    """What an integrator and an `Exchange` need, in HOOMD-blue's consistent units."""

    forces: list[Any]
    rigid: Any
    """A `hoomd.md.constrain.Rigid`, or None for a model without molecules."""
    filter: Any
    """The particles to integrate: free ones and the centres of molecules, but no fixed atom."""
    species: Mapping[str, Species]
    kT: float
    units: Units
    """Its `time` and `pressure` convert from fs and atm, in a model with real units."""


def create_state(
    simulation: Any,
    name: str,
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
        name: A preset, such as ``"spce-nacl"``.
        temperature: As in a case file.
        counts: As under ``[system]`` in a case file, like `box`, `file` and `types`.
        walls: The keys of ``[walls]``, for a slit pore. The state's box is then the padded one.
        **model: Any keys of ``[model]`` to change.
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
    if walls is not None:
        document["walls"] = dict(walls)
    case, communicator = build_case(document, Path(name)), simulation.device.communicator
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
