"""A case's starting state, from counts or from a file."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hoomd_h4d.builtin.constraints import constraints_in
from hoomd_h4d.case.assembly import assemble, fixed_types, model_types
from hoomd_h4d.case.case import Case
from hoomd_h4d.case.checks.mismatches import mismatches
from hoomd_h4d.case.checks.refusals import refuse_wrong_energy
from hoomd_h4d.case.checks.slips import check_host, check_preset, loose_parts
from hoomd_h4d.case.host import as_charged, awaits_eqeq, file_atoms
from hoomd_h4d.case.library import eqeq
from hoomd_h4d.case.model_table import build_model
from hoomd_h4d.case.packing import pack
from hoomd_h4d.case.topologies.start import listed_start
from hoomd_h4d.formats import limits
from hoomd_h4d.formats.structures.atoms import Atoms
from hoomd_h4d.model import (
    CHARGE_ROUNDING,
    CHARGE_TOLERANCE,
    SURFACE_CHARGE_DIGITS,
    Model,
    SlitWalls,
)
from hoomd_h4d.plan.capacity import require_capacity
from hoomd_h4d.plan.refusals import check_region
from hoomd_h4d.system import Box, Inertia, InputError, Ints, State, located, warn
from hoomd_h4d.system.bodies import member_kinds
from hoomd_h4d.system.errors import printable
from hoomd_h4d.system.randomness import Purpose, stream

_ROUNDING = 1e-5  # lets a file put fixed atoms on the faces of its box
_MOST_ROUNDED_CHARGE = 0.4  # in all, so that a missing ion shows
_ROUNDED_IN_A_CELL = 0.05  # which `repeat` may multiply beyond that
_BROKEN = 300.0  # kT in one bond
_ESTIMATED = (
    "the host's charges are estimates by EQeq, from Open Babel. The uptake of a polar molecule "
    "depends strongly on them, so prefer a file with charges from DFT"
)


def start_state(case: Case) -> State:
    """The configuration as the case gives it, with momenta drawn at its temperature.

    One made from counts is a rough packing. `BuiltinEngine.relax` makes it fit for MD.
    """
    return examined_start(case)[0]


def examined_start(case: Case, resuming: bool = False) -> tuple[State, list[str]]:
    """The same as `start_state`, with the warnings that it has given.

    A run that is `resuming` goes on with the system that it has, even if that looks like a slip.
    """
    rng = stream(case.table.seed, Purpose.PACKING)
    file, counts = case.start_file, case.table.system.counts
    state, warnings = (None, []) if file is None else _from_file(case, file, resuming)
    with located(case.path):
        if not resuming:
            present = Counter(counts) + Counter(body_counts(case.model, state) if state else {})
            check_preset(case, {*case.table.exchange, *present})
        if state is None or case.packs:
            state = _from_counts(case, state, rng)
    if file is not None and not case.packs:
        with located(file):
            _check_contents(case, _counts(case.model, state.kind), state.box)
    with located(case.path):
        for exchange in case.placed:
            check_region(case.model, exchange, state, case.kT)
        if not resuming:
            refuse_wrong_energy(case, state)
    for warning in warnings:
        warn(warning)
    inertia = Inertia.of(case.model.bodies)
    state = state.thermalized(inertia, case.kT, rng)
    if held := constraints_in(case.model, state.kind):
        with located(file or case.path):
            state = held.met(state, inertia.inverse_mass.take(state.kind))
    return state, list(map(printable, warnings))


def body_counts(model: Model, state: State) -> dict[str, int]:
    """How many bodies or flexible molecules of each kind a state holds, by name."""
    counts = Counter[str]()
    for body, count in zip(model.bodies, _counts(model, state.kind).tolist(), strict=True):
        counts[body.name] += count * (body.place == 0)
    return dict(counts)


def _counts(model: Model, kinds: Ints) -> Ints:
    return np.bincount(kinds, minlength=len(model.bodies))


def _from_file(case: Case, file: Path, resuming: bool) -> tuple[State, list[str]]:
    model, system = case.model, case.table.system
    if system.molecules:
        state = listed_start(model, system, file)
        with located(file):
            _check_box(case, state.box)
            _check_bonds(model, state, case.kT)
        return state, []
    if awaits_eqeq(case.table, model) and not eqeq.is_installed():
        raise InputError(
            f"{file}: its charges are to come from EQeq, which needs Open Babel: pip install "
            f"'hoomd-h4d[eqeq]'. {eqeq.BY_HAND}"
        )
    atoms = as_charged(file_atoms(system, case.path.parent), case.table, model)
    type_map, repeat = system.types or {}, system.repeat or (1, 1, 1)
    by_charge = {name.partition(" ")[0] for name in type_map if " " in name}
    split = [index for index, own in enumerate(atoms.type_names) if own[0] in by_charge]
    atoms, _ = atoms.split_by_charge(split)
    with located(file):
        _check_box(case, model.padded(atoms.box.repeated(repeat)), model.padded(atoms.box))
        if (total := len(atoms.type) * math.prod(repeat)) > limits.MAX_SITES:
            raise InputError(
                f"system.repeat makes {total:,} atoms: the limit is {limits.MAX_SITES:,}"
            )
        lookup = model_types(atoms, model, type_map)
        if model.walls is not None:
            atoms = _wrapped_into_pore(atoms, lookup, model)
        state = _repeated(assemble(atoms, model, type_map), repeat)
        if not resuming:
            check_host(case, atoms, lookup)
        _check_bonds(model, state, case.kT)
        stated = build_model(case.table.model)
        charges = np.where(_charged_by_file(case), np.nan, stated.type_charges)
        stated_model = replace(model, type_charges=charges)
        found = mismatches(atoms, lookup, stated_model, stated.lj_epsilon)
        estimated = [_ESTIMATED] * any(entry.eqeq for entry in case.table.model.types.values())
        texts = (*found, *loose_parts(case, atoms, lookup), *estimated)
        warnings = [f"{file.name}: {text}" for text in texts]
        if model.walls is not None:
            _check_pore(model, model.walls, state)
        present = body_counts(model, state)
        for name in (body.name for body in model.bodies if body.fixed):
            if not present[name]:
                key = "system.fixed" if name in (system.fixed or ()) else "walls.fixed"
                raise InputError(f"it has no atom of {name}, which {key} names")
    return state, warnings


def _charged_by_file(case: Case) -> list[bool]:
    return [entry.charge == "file" for entry in case.table.model.types.values()]


def _wrapped_into_pore(atoms: Atoms, lookup: Ints, model: Model) -> Atoms:
    """Wrap along z, as LAMMPS does, but for the ends of molecules that reach into a wall."""
    fixed = np.isin(lookup[atoms.type], fixed_types(model))
    reach = np.where(fixed, 0.0, 2 * max(body.extent for body in model.bodies))
    position, width = atoms.position.copy(), atoms.box.lz
    outside = np.abs(position[:, 2]) > width / 2 * (1 + _ROUNDING) + reach
    position[outside, 2] -= width * np.rint(position[outside, 2] / width)
    return replace(atoms, position=position, box=model.padded(atoms.box))


def _repeated(cell: State, repeat: Sequence[int]) -> State:
    shifts = (np.indices(repeat).reshape(3, -1).T - (np.array(repeat) - 1) / 2) @ cell.box.vectors
    copies = cell.select(np.tile(np.arange(len(cell)), len(shifts)))
    position = (cell.position + shifts[:, None]).reshape(-1, 3)
    return replace(copies, box=cell.box.repeated(repeat), position=position)


def _from_counts(case: Case, fixed: State | None, rng: np.random.Generator) -> State:
    model = case.model
    counts = np.zeros(len(model.bodies), dtype=np.int64)
    for name, count in (case.table.system.counts or {}).items():
        counts += count * _counts(model, np.array(case.model.species[name].kinds))
    if fixed is None:
        box = model.padded(_box(case, int(counts.sum())))
        _check_box(case, box)
        fixed = State.at_rest(box, counts[:0], np.zeros((0, 3)))
    for body in (model.bodies[kind] for kind in np.unique(fixed.kind)):
        if not body.fixed:
            raise InputError(
                f"system.file holds {body.name}, but beside system.counts it may hold only the "
                "types of system.fixed or walls.fixed"
            )
    present = _counts(model, fixed.kind)
    for kind in np.flatnonzero(counts).tolist():
        present[member_kinds(model.bodies, kind)] += counts[kind]
    _check_contents(case, present, fixed.box)
    if case.pressure is not None and not counts.any():
        raise InputError("system.counts: an empty box has no volume at constant pressure")
    return pack(model, np.repeat(np.arange(len(counts)), counts), fixed, case.kT, rng)


def _box(case: Case, bodies: int) -> Box:
    if case.table.system.box is not None:
        return Box(*case.table.system.box)
    density = case.table.model.number_density
    if density is None or bodies == 0:
        reason = "the box is empty" if density else "the model has no number_density"
        raise InputError(f"system.box is needed, because {reason}")
    return Box(*[float(np.cbrt(bodies / density))] * 3)


def _check_box(case: Case, box: Box, cell: Box | None = None) -> None:
    """`cell` is the box of the file, if there is one."""
    model = case.model
    if np.abs([box.xy, box.xz, box.yz]).max() > 100:
        raise InputError("the box is tilted by more than 100 times its length")
    width = float(box.widths.min())
    cutoffs = {"cutoff": model.cutoff}
    if model.charged:
        cutoffs["coulomb_cutoff"] = model.coulomb_cutoff
    for key, cutoff in cutoffs.items():
        # A vapour's Coulomb cutoff suits the box that it expands to.
        if 2 * cutoff > width * (1 + 1e-12) and (key == "cutoff" or case.pressure is None):
            cure = "use a larger system"
            if cell is not None:
                cure = f"set system.repeat = {cell.copies_to_span(2 * max(cutoffs.values()))},"
            raise InputError(
                f"model.{key} = {cutoff:g} is more than half the box, which is {width:.6g} wide: "
                f"{cure} or a shorter cutoff"
            )
        if box.volume > limits.MAX_CUTOFF_CELLS * cutoff**3:
            raise InputError(
                f"the box is too large for model.{key} = {cutoff:g}: the limit is "
                f"{limits.MAX_CUTOFF_CELLS:,} cubes of that edge"
            )


def _check_contents(case: Case, counts: Ints, box: Box) -> None:
    require_capacity(case.model, counts, box)
    _check_neutrality(case, counts, box.lx * box.ly)


def _check_neutrality(case: Case, counts: Ints, area: float) -> None:
    model = case.model
    charge, ions = 0.0, dict[str, float]()
    inexact, rounded = (model.type_charges % 1 != 0) | _charged_by_file(case), 0
    for kind, body in enumerate(model.bodies):
        own = model.member_charges(kind).sum()
        # A sea of neutral solvent must not hide an ion.
        if counts[kind] and body.place == 0 and (body.fixed or abs(own) > CHARGE_TOLERANCE):
            charge += counts[kind] * own
            rounded += counts[kind] * inexact[model.member_types(kind)].sum()
            ions |= {} if body.fixed else {body.name: own}
    most = _MOST_ROUNDED_CHARGE * min([1.0, *(2 * abs(own) for own in ions.values())])
    if not (ions and case.packs):
        most = max(most, _ROUNDED_IN_A_CELL * math.prod(case.table.system.repeat or ()))
    on_walls = area * sum(model.walls.surface_charge) if model.walls else 0.0
    net, leeway = charge + on_walls, min(CHARGE_ROUNDING * rounded, most)
    if abs(net) <= leeway + CHARGE_TOLERANCE + SURFACE_CHARGE_DIGITS * abs(on_walls):
        return
    advice = ". Add counter-ions to system.counts" if model.fixed.any() else ""
    if model.walls is not None:
        advice = f". Add counter-ions, or set walls.surface_charge = {-charge / (2 * area) + 0:.6g}"
    if ions:
        advice = f" ({', '.join(f'each {name} has {q:+.6g}' for name, q in ions.items())}){advice}"
    raise InputError(f"the box has a net charge of {net:+.6g}, but must be neutral{advice}")


def _check_bonds(model: Model, state: State, kT: float) -> None:
    for first, molecule in model.molecules.items():
        starts, position = np.flatnonzero(state.kind == first), state.position
        for a, b, number in molecule.terms.bonds.tolist():
            curve, arms = molecule.terms.curves[number], position[starts + a] - position[starts + b]
            lengths = np.linalg.norm(state.box.reduce(arms), axis=1)
            strained = curve.energy_at(lengths) > curve.least + _BROKEN * kT
            for index in np.flatnonzero((lengths > curve.high) | strained):
                raise InputError(
                    f"molecule {index + 1} of {molecule.name} has a bond of {lengths[index]:.3g} "
                    f"between its sites {a} and {b}, which the model does not allow. In a file "
                    "without bonds, its atoms must be in the order of its sites"
                )
        # It has been made whole, so only a ring round the box leaves a link across a face.
        ends = position[starts[:, None, None] + molecule.links]
        arms = ends[:, :, 0] - ends[:, :, 1]
        for index, link in np.argwhere((state.box.reduce(arms) != arms).any(axis=2)):
            a, b = molecule.links[link]
            raise InputError(
                f"molecule {index + 1} of {molecule.name} is bonded to its own periodic image, at "
                f"its sites {a} and {b}, but a molecule must have ends. An endless sheet or tube "
                "can be held by system.fixed, or move as atoms without bonds, as in ClayFF"
            )


def _check_pore(model: Model, walls: SlitWalls, state: State) -> None:
    _, site_type, position = state.sites(model.bodies)
    behind = (walls.epsilon[site_type] > 0) & (np.abs(position[:, 2]) >= walls.width / 2)
    for site in np.flatnonzero(behind):
        raise InputError(
            f"an atom of type {model.type_names[site_type[site]]} is not between the walls: it is "
            f"{position[site, 2]:+.6g} from the middle of a pore {walls.width:g} wide"
        )
