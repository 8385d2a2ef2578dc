"""Read a case file, check it, and convert it to internal units."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cache, partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from hoomd_h4d.case.host import (
    as_charged,
    awaits_eqeq,
    file_atoms,
    with_charges_of,
    with_eqeq,
    with_fixed_atoms,
)
from hoomd_h4d.case.library import eqeq
from hoomd_h4d.case.library.combining import with_library
from hoomd_h4d.case.model_table import build_model
from hoomd_h4d.case.quantities import in_case_units
from hoomd_h4d.case.reactions import Sides, reacting_types, with_partners
from hoomd_h4d.case.regions import region_of, with_selected_sites
from hoomd_h4d.case.reservoir import conditions_in
from hoomd_h4d.case.schema.case import CaseTable
from hoomd_h4d.case.schema.model import ModelTable
from hoomd_h4d.case.schema.values import MOST_REPEATS
from hoomd_h4d.case.sparse import sparse_cutoff
from hoomd_h4d.case.titrations import acids_of, check_acids
from hoomd_h4d.case.topologies.writing_out import with_species_topologies, with_system_topology
from hoomd_h4d.case.validation import table_in, validate
from hoomd_h4d.case.walls import with_walls
from hoomd_h4d.ensembles.reservoirs import Exchanged, check_reservoirs
from hoomd_h4d.formats import limits
from hoomd_h4d.formats.structures.atoms import Atoms
from hoomd_h4d.formats.toml_file import read_toml
from hoomd_h4d.model import Coupling, Model
from hoomd_h4d.model.molecule import ISOMER_BARRIER
from hoomd_h4d.model.reservoir import Reservoir
from hoomd_h4d.model.units import UNITS, Units
from hoomd_h4d.moves.bias import Bias
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.plan.reactions import ReactionRequest, checked_reactions, with_flyers
from hoomd_h4d.plan.request import Request, chemical_potentials, ranged
from hoomd_h4d.system import Box, InputError, Unit, located
from hoomd_h4d.system.checks import require_known

_DOUBLE_BOND = 9.0  # kcal/mol: above any single bond's barrier, and below an amide's
_LEAST_BARRIER = 8.0  # kT. MD would cross a lower one all the time.

_Atoms = Callable[[], Atoms]
"""Reads `system.file`, once."""


@dataclass(frozen=True, eq=False)
class Case:
    """A case that has been checked, with its model built. `load_case` and `build_case` return it.

    Example::

        model, system = {"name": "spce"}, {"counts": {"water": 500}}
        case = hoomd_h4d.build_case({"temperature": 300.0, "model": model, "system": system})
        print(case.kT)  # in kcal/mol
    """

    path: Path
    table: CaseTable
    """The file's values in the file's units, with its preset written out."""
    preset: str | None
    """That of its liquid. A host's force field and the gases do not count."""
    model: Model
    exchanges: tuple[Request, ...]
    reactions: tuple[ReactionRequest, ...]
    """Without those that have a pKa, which the `[reservoir]` has yet to turn into an ln_k."""
    sides: Mapping[str, Sides]
    """The partners of every reaction."""
    implied: frozenset[str]
    """The keys that the user left to the box, to the preset's version or to the library."""
    reservoirs: tuple[Reservoir, ...] = ()
    """What a `[reservoir]` has led to: one for an open run, and any number for a range."""

    @property
    def units(self) -> Units:
        return self.model.units

    @property
    def kT(self) -> float:
        return self.table.temperature * self.units.temperature

    @property
    def pressure(self) -> float | None:
        return None if self.table.pressure is None else self.table.pressure * self.units.pressure

    @property
    def pressure_coupling(self) -> Coupling:
        return self.table.pressure_coupling or "isotropic"

    @property
    def beta_mu(self) -> dict[str, float]:
        """By open species."""
        return chemical_potentials(self.exchanges, self.units, self.table.temperature)

    @property
    def measuring(self) -> bool:
        opened = [one.open for one in self.exchanges] + [one.open for one in self.reactions]
        return not opened or not all(opened)

    @property
    def ln_k(self) -> dict[str, float]:
        """By open reaction."""
        return {one.name: one.ln_k for one in self.reactions if one.ln_k is not None}

    @property
    def placed(self) -> list[Request]:
        """The exchanges, and the like for what each reaction flies in and out."""
        return with_flyers(self.model, self.exchanges, self.reactions)

    @property
    def units_met(self) -> list[Unit]:
        """Each that an exchange or a reaction may bring into the box whole."""
        free = (one for each in self.reactions for one in each.partners if not one.bound)
        return [*(one.unit for one in self.exchanges), *(Unit(p.name, (p.kind,)) for p in free)]

    @property
    def n_range(self) -> tuple[int, int] | None:
        """The counts between which one species is measured, if it has them."""
        return one.n_range if (one := ranged(self.exchanges)) else None

    @property
    def start_file(self) -> Path | None:
        file = self.table.system.file
        return None if file is None else self.path.parent / file

    @property
    def packs(self) -> bool:
        """Whether the start is a rough packing, which must be relaxed."""
        return self.table.system.counts is not None


def load_case(path: str | PathLike[str]) -> Case:
    """Read a case file and check it.

    Args:
        path: A TOML file with the keys of :doc:`/reference/cases`.

    Raises:
        InputError: For any mistake in it. The message names the file and the key.
    """
    path = Path(path)
    document = read_toml(path)
    with located(path):
        try:
            return build_case(document, path)
        except OverflowError:
            raise InputError("a whole number has too many digits") from None


def build_case(document: Mapping[str, Any], path: str | PathLike[str] = "case.toml") -> Case:
    """Check a case that is given as a mapping.

    Args:
        document: What a case file would hold.
        path: Where that file would be. The case's own paths are relative to it.
    """
    path = Path(path)
    states_mixing = "mixing" in table_in(document, "model")
    document = with_system_topology(document, path.parent)
    written, preset = with_library(document, path.parent)
    written = with_species_topologies(written, path.parent, states_mixing)
    real = table_in(written, "model").get("units") != "lj"
    table = validate(CaseTable, in_case_units(written, real), path.parent)
    atoms = cache(partial(file_atoms, table.system, path.parent))
    model = build_model(_with_isomer_barrier(table), reacting_types(table))
    _check_system(table, model)
    model, sides = with_partners(model, table)
    with located("system.fixed"):
        model = with_fixed_atoms(model, table.system.fixed or [])
    if table.walls is not None:
        model = with_walls(model, table.walls, _pore(table, atoms))
    table, model = _with_host_charges(table, model, atoms)
    table = _with_enough_cells(table, model, atoms)
    ends = ("shift", "tail") if document["model"].get("name") else ()
    implied = {"coulomb_cutoff", *ends} - document["model"].keys()
    if table.system.fixed and "fixed" not in document["system"]:
        implied.add("fixed")
    if "coulomb_cutoff" in implied and (longer := _longer_cutoff(model, table, atoms)):
        model = replace(model, coulomb_cutoff=longer)
        table = table.changed(model=table.model.changed(coulomb_cutoff=longer))
    _check_time_step("md.dt", table.md.dt, model.units)
    table, exchanges = with_selected_sites(table), []
    for name in table.exchange:
        with located(f"exchange.{name}"):
            exchanges.append(_exchange(name, table, model))
    points, reactions = conditions_in(table), tuple(_reactions(table, model, sides))
    check_acids(table, acids_of(table, model, sides), points[0] if points else None)
    beta_mu = chemical_potentials(exchanges, model.units, table.temperature)
    closed = [n for n, k in (table.system.counts or {}).items() if k and n not in table.exchange]
    check_reservoirs(
        [Exchanged(e.unit.name, e.unit.kinds, beta_mu.get(e.unit.name)) for e in exchanges],
        [Exchanged(name, model.species[name].kinds) for name in closed],
    )
    if not points:  # otherwise each of its runs is checked, with all that is then open
        ranged(exchanges)
        reactions = checked_reactions(model, reactions, exchanges, beta_mu)
    return Case(path, table, preset, model, tuple(exchanges), reactions, sides, frozenset(implied))


def with_implied(case: Case, model: Mapping[str, Any]) -> Case:
    """The case with the values that a `[model]` table has, for the keys that it leaves implied.

    It takes that table's charges from EQeq too, which another machine may round otherwise.
    """
    document = case.table.document()
    values = {key: model[key] for key in case.implied & model.keys()}
    values["types"] = {
        name: entry | {key: stored[key] for key in {"eqeq"} & entry.keys() & stored.keys()}
        for name, entry in document["model"]["types"].items()
        for stored in [table_in(table_in(model, "types"), name)]
    }
    if values.items() <= document["model"].items():
        return case
    document["model"] |= values
    return rebuilt(case, document)


def rebuilt(case: Case, document: Mapping[str, Any]) -> Case:
    """From an edited copy of its table, and with what the case knows beside that."""
    known = {key: getattr(case, key) for key in ("preset", "implied", "reservoirs")}
    return replace(build_case(document, case.path), **known)


def _with_enough_cells(table: CaseTable, model: Model, atoms: _Atoms) -> CaseTable:
    """Repeat a periodic host until it is twice the cutoffs wide, unless the case says how often."""
    if table.system.repeat or not table.system.fixed or table.walls is not None:
        return table
    with suppress(InputError):  # a mistake in the file is reported with the start
        cutoff = max(model.cutoff, model.coulomb_cutoff * model.charged)
        if 1 < max(repeat := atoms().box.copies_to_span(2 * cutoff)) <= MOST_REPEATS:
            return table.changed(system=table.system.changed(repeat=repeat))
    return table


def _longer_cutoff(model: Model, table: CaseTable, atoms: _Atoms) -> float | None:
    """None unless the box is sparse, and keeps its size."""
    system, box = table.system, None
    if not model.charged or system.molecules or table.walls or table.pressure:
        return None
    counts = [(k, n) for s, n in (system.counts or {}).items() for k in model.species[s].kinds]
    sites = sum(n * len(model.member_types(kind)) for kind, n in counts)
    if system.file is not None:
        with suppress(InputError):  # a mistake in the file is reported with the start
            cell, repeat = atoms(), system.repeat or (1, 1, 1)
            box, sites = cell.box.repeated(repeat), sites + len(cell.type) * math.prod(repeat)
    elif system.box is not None:
        box = Box(*system.box)
    elif table.model.number_density and sites:
        box = Box(*[(sum(n for _, n in counts) / table.model.number_density) ** (1 / 3)] * 3)
    cutoff = sparse_cutoff(box, sites, model.coulomb_cutoff) if box else 0.0
    return cutoff if cutoff > model.coulomb_cutoff else None


def _with_isomer_barrier(table: CaseTable) -> ModelTable:
    """A double bond stays one in a hot host, where its barrier is fewer kT."""
    if table.model.units != "real" or table.model.isomer_barrier:
        return table.model
    kT = table.temperature * UNITS["real"].temperature
    barrier = round(min(max(_DOUBLE_BOND / kT, _LEAST_BARRIER), ISOMER_BARRIER), 1)
    return table.model.changed(isomer_barrier=barrier)


def _check_system(table: CaseTable, model: Model) -> None:
    system = table.system
    if system.fixed or (table.walls and table.walls.fixed):
        if system.file is None:
            key = "system.fixed" if system.fixed else "walls.fixed"
            raise InputError(f"{key} needs a system.file that holds those atoms")
    elif (system.counts is None) == (system.file is None):
        raise InputError("system needs either counts or a file. Both go only with system.fixed")
    if table.pressure_coupling and table.pressure is None:
        raise InputError("pressure_coupling needs a pressure")
    if system.fixed and table.pressure is not None:
        raise InputError(
            "system.fixed cannot go with a pressure: a host has a fixed size. For the pressure of "
            "a gas outside it, give that gas and its pressure under [reservoir]. For layers that "
            "swell, let their atoms move: make them species, or take clayff with no system.fixed"
        )
    if system.molecules is not None:
        _check_molecules(table, model)
    for key in ("types", "repeat", "molecules"):
        if system.file is None and getattr(system, key) is not None:
            raise InputError(f"system.{key} goes with a file")
    with located("system.counts"):
        for name in system.counts or {}:
            require_known("species", name, model.species)
    with located("system.types"):
        for name in (system.types or {}).values():
            require_known("type", name, model.type_names)


def _check_molecules(table: CaseTable, model: Model) -> None:
    for key in table.system.document().keys() - {"file", "box", "molecules"}:
        raise InputError(f"system.{key} cannot go with a topology, or with system.molecules")
    if table.walls is not None:
        raise InputError("[walls] cannot go with a topology, or with system.molecules")
    with located("system.molecules"):
        for name in (name for entry in table.system.molecules or () for name in entry):
            require_known("species", name, [n for n, u in model.species.items() if not u.kinds[1:]])


def _with_host_charges(table: CaseTable, model: Model, atoms: _Atoms) -> tuple[CaseTable, Model]:
    names = [name for name, entry in table.model.types.items() if entry.charge == "file"]
    for name in names:
        if not any(body.fixed and body.name == name for body in model.bodies):
            raise InputError(
                f'model.types.{name}: charge = "file" is for the types of system.fixed'
            )
    if table.system.fixed and not model.charged_guests:  # so Ewald's sum would be paid in vain
        return table, model.without_charges()
    # A run that resumes has EQeq's charges, so a missing extra is only refused with the start.
    if not names or (awaits_eqeq(table, model) and not eqeq.is_installed()):
        return table, model
    cell = atoms()
    with located(table.system.file):
        table = with_eqeq(table, cell, model) if awaits_eqeq(table, model) else table
        cell = as_charged(cell, table, model)
        return table, with_charges_of(cell, model, names, table.system.types or {})


def _pore(table: CaseTable, atoms: _Atoms) -> Box:
    if table.pressure is not None:
        raise InputError(
            "[walls] cannot go with a pressure: a pore has a fixed size. Open the solvent instead"
        )
    if table.system.file is not None:
        repeat = table.system.repeat or (1, 1, 1)
        if repeat[2] > 1:
            raise InputError("system.repeat should end in 1: [walls] close the box along z")
        return atoms().box.repeated(repeat)
    if table.system.box is None:
        raise InputError("[walls] needs system.box, whose last length is the width of the pore")
    return Box(*table.system.box)


def _exchange(name: str, case: CaseTable, model: Model) -> Request:
    table = case.exchange[name]
    require_known("species", name, model.species)
    model.require_neutral(name)
    unit, flight, bias = model.species[name], _flight(table.flight, model), None
    if table.bias is not None:
        with located("bias"):
            bias = Bias(**_known_keys(table.bias, Bias))
    request = Request(
        unit,
        **table.model_dump(include={"beta_mu", "fugacity", "block_cages", "ghosts", "leap"}),
        n_range=(table.n_range[0], table.n_range[1]) if table.n_range else None,
        flight=flight,
        bias=bias,
        within=region_of(table.within, case, model),
        easing=(table.easing.volume, table.easing.entropy) if table.easing else None,
    )
    request.blocks(model)  # which refuses block_cages without a host
    return request


def _reactions(
    case: CaseTable, model: Model, sides: Mapping[str, Sides]
) -> Iterator[ReactionRequest]:
    for name, table in (case.reaction or {}).items():
        with located(f"reaction.{name}"):
            flight, within = _flight(table.flight, model), region_of(table.within, case, model)
            one = ReactionRequest(name, *sides[name], table.ln_k, flight, within, table.block_cages)
        if table.pKa is None:
            yield one


def _flight(table: dict[str, Any] | None, model: Model) -> Flight | None:
    if table is None:
        return None
    with located("flight"):
        flight = Flight(**_known_keys(table, Flight))
        _check_time_step("dt", flight.dt, model.units)
        _check_lengths(flight, model)
        if flight.mesh_every is not None and not model.charged:
            raise InputError("mesh_every has no meaning in a model without charges")
    return flight if flight.dt is None else replace(flight, dt=flight.dt * model.units.time)


def _known_keys(table: dict[str, Any], settings: type[Flight | Bias]) -> dict[str, Any]:
    for key in table:
        require_known("key", key, [field.name for field in fields(settings)])
    return table


def _check_time_step(key: str, dt: float | None, units: Units) -> None:
    longest = limits.MAX_TIME_STEP / units.time
    if dt is not None and dt > longest:
        raise InputError(f"{key} should be at most {longest:.3g}, not {dt:g}")


def _check_lengths(flight: Flight, model: Model) -> None:
    """These set the size of an engine's lists and meshes."""
    shortest = min(model.cutoff, model.coulomb_cutoff) / limits.MAX_LENGTH_RATIO
    longest = max(model.cutoff, model.coulomb_cutoff) * limits.MAX_LENGTH_RATIO
    for key, low in (("cutoff", shortest), ("coulomb_cutoff", shortest), ("w_max", 0.0)):
        lengths = np.asarray(flight.given().get(key, longest))
        if lengths.min() < low or lengths.max() > longest:
            raise InputError(f"{key} should be from {low:g} to {longest:g}, not {lengths.tolist()}")
