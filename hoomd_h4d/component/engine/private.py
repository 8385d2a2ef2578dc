"""Simulations that the user never sees."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import hoomd
from hoomd_h4d.component import extension
from hoomd_h4d.component.devices import cpp_class, on_gpu, quiet
from hoomd_h4d.component.forces.description import CoulombTerm, Forces, Neighbors, Term, md
from hoomd_h4d.component.forces.electrostatics import finer_mesh
from hoomd_h4d.component.snapshot.contents import Contents
from hoomd_h4d.component.snapshot.layout import Layout, Placement
from hoomd_h4d.component.snapshot.replacement import arrange_constraints, replace_particles
from hoomd_h4d.system import Box, Inertia, InputError, State

INTEGRABLE = hoomd.filter.Rigid(("center", "free"))

_BUFFER = 0.12  # of the longest cutoff
_FEWEST_CELLS, _FEW_TYPES = 4, 16
_SORTING_GRID = 32  # HOOMD-blue's default takes 64 MB for each simulation


@dataclass(frozen=True, eq=False)
class Blueprint:
    """All that private simulations are made from."""

    device: Any
    layout: Layout
    forces: Forces
    box: Box
    """The first box, which the meshes are made for."""
    domains: tuple[int | None, ...] = (None, None, None)
    kT: float = 1.0
    """The scale by which an energy is large or small."""

    @property
    def ranks(self) -> int:
        return int(self.device.communicator.num_ranks)


def fitting_buffer(forces: Forces, layout: Layout, box: Box, domains: Sequence[int]) -> float:
    """A neighbour list's buffer, narrowed if need be to leave the box some room to shrink."""
    reach, slices = forces.reach, np.array(domains)
    if reach == 0:
        return 0.0
    # A rank's ghosts include whole molecules.
    needed = reach + 2 * (slices > 1) * max(body.extent for body in layout.bodies)
    spare = box.widths / (2 * slices) - needed
    if spare.min() <= 0:
        axis = int(spare.argmin())
        raise InputError(
            f"a cutoff of {reach:g} is too long for HOOMD-blue, which on {slices.prod()} rank(s) "
            f"needs a box wider than {2 * slices[axis] * needed[axis]:.6g}, not "
            f"{box.widths[axis]:.6g}. Only a flight on the built-in engine has no such limit"
        )
    return min(_BUFFER * reach, float(spare.min()) / 2)


class PrivateSimulation:
    """A simulation with copies of some forces, on the user's device and with its own clock."""

    def __init__(
        self,
        blueprint: Blueprint,
        contents: Contents,
        methods: Sequence[Any] = (),
        dt: float = 0.0,
        constraints: Sequence[Any] = (),
    ) -> None:
        self._layout, device = blueprint.layout, blueprint.device
        self.forces = blueprint.forces.pruned(self._layout.charged_types)
        self.simulation = hoomd.Simulation(device, seed=0)
        with self.quietly():
            snapshot = contents.snapshot(device.communicator)
            self.simulation.create_state_from_snapshot(snapshot, blueprint.domains)
        self.domains: tuple[int, ...] = self.simulation.state.domain_decomposition
        # One that only evaluates energies builds its lists anew each time.
        self._buffer = self._room(contents.box) * bool(methods)
        self._last_box: Box | None = None
        terms, self._lists = self.forces.all_terms, {}
        for lists in dict.fromkeys(term.neighbors for term in terms if term.neighbors):
            reach = max(term.reach for term in terms if term.neighbors == lists)
            tree = lists.tree or (not methods and _suits_a_tree(blueprint, reach))
            self._lists[lists] = replace(lists, tree=tree).build(self._buffer)
        self.integrator = md.Integrator(
            dt,
            integrate_rotational_dof=self._layout.turns,
            forces=[term.build(self._lists.get(term.neighbors or Neighbors())) for term in terms],
            methods=methods,
            constraints=constraints,
            rigid=self._layout.rigid(),
        )
        self.simulation.operations.integrator = self.integrator
        sorter = self.simulation.operations.tuners[0]
        sorter.grid = _SORTING_GRID
        if constraints:
            self.simulation.operations._schedule()
            arrange_constraints(self.simulation)
        self.simulation.run(0)
        self.cpp_forces = self.integrator._cpp_obj.forces
        coulomb, self._first_box, self._ranks = self.forces.coulomb, blueprint.box, blueprint.ranks
        if coulomb is not None and (coulomb.mesh or coulomb.waves):
            self._cpp_reciprocal = self._reciprocal(coulomb)
            self.cpp_forces.append(self._cpp_reciprocal)
            if coulomb.slab is not None:
                self.cpp_forces.append(extension.SlabCorrection(self.system, coulomb.slab))
        self.driver = extension.Driver(self.system, self.integrator._cpp_obj, sorter._cpp_obj)

    @property
    def system(self) -> Any:
        return self.simulation.state._cpp_sys_def

    def load(self, contents: Contents) -> None:
        if contents.box != self._last_box and self._buffer > (room := self._room(contents.box)):
            self._buffer = room
            for nlist in self._lists.values():
                nlist.buffer = room
        replace_particles(self.simulation, contents)
        self.suit_mesh(contents.box)
        self._last_box = contents.box

    def suit_mesh(self, box: Box) -> None:
        """Refine the mesh if a barostat has taken the box beyond it. It is never made coarser."""
        coulomb, grown = self.forces.coulomb, (box.lengths > self._first_box.lengths).any()
        if coulomb and grown and (mesh := finer_mesh(coulomb, box, self._ranks)):
            self.forces = replace(self.forces, coulomb=replace(coulomb, mesh=mesh))
            self._cpp_reciprocal.setParams(*mesh.resolution, mesh.order, *coulomb.splitting)

    def read(self, start: State, placement: Placement, inertia: Inertia) -> State:
        """Where the bodies of `start` are now, not wrapped into the box."""
        contents = Contents.of(self.simulation)
        end = self._layout.read(contents, placement.centres, start.kind, inertia)
        crossings = contents.particles["image"][placement.centres] @ contents.box.vectors
        return replace(end, position=end.position + crossings, tag=start.tag)

    @contextmanager
    def quietly(self) -> Iterator[None]:
        device = self.simulation.device
        with quiet(device), ExitStack() as stack:
            # Unless it checks for errors, a GPU passes over a broken bond and keeps an old energy.
            if on_gpu(device) and any(_can_break(term) for term in self.forces.terms):
                stack.callback(setattr, device, "gpu_error_checking", device.gpu_error_checking)
                device.gpu_error_checking = True
            yield

    def _room(self, box: Box) -> float:
        return fitting_buffer(self.forces, self._layout, box, self.domains)

    def _reciprocal(self, coulomb: CoulombTerm) -> Any:
        charged = self.simulation.state._get_group(hoomd.filter.Type(self._layout.charged_types))
        nlist = self._lists[coulomb.real_space.neighbors or Neighbors()]._cpp_obj
        cls = cpp_class("Mesh" if coulomb.mesh else "DirectSum", self.simulation.device)
        force = cls(self.system, nlist, charged)
        if coulomb.mesh:
            force.omit_body_correction()
            grid = (*coulomb.mesh.resolution, coulomb.mesh.order)
        else:
            force.set_waves(coulomb.waves)
            grid = (*self.domains, 1)  # never built, but checked
        force.setParams(*grid, *coulomb.splitting)
        return force


def is_broken_bond(error: RuntimeError, blueprint: Blueprint) -> bool:
    """Whether HOOMD-blue met a bond beyond its range. Of several ranks, only one would know."""
    return "bond" in str(error).lower() and blueprint.ranks == 1


def _suits_a_tree(blueprint: Blueprint, reach: float) -> bool:
    """With so few cells a cell list looks at every pair, which takes a core twice as long."""
    small = blueprint.box.widths.max() < _FEWEST_CELLS * reach
    one_core = blueprint.ranks == 1 and not on_gpu(blueprint.device)
    return bool(small and one_core and len(blueprint.layout.types) <= _FEW_TYPES)


def _can_break(term: Term) -> bool:
    return term.group == "bonds" and term.cls is not md.bond.Harmonic
