"""Lending flights to the built-in engine.

A flight's forces need not be the true ones, so this is exact while both end energies come from
HOOMD-blue. It is offered only where the forces are the same, because otherwise few would land.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.component.devices import on_gpu
from hoomd_h4d.component.engine.private import Blueprint
from hoomd_h4d.component.engine.sampler import Bath
from hoomd_h4d.component.forces.description import Forces, Term, class_name, md
from hoomd_h4d.component.forces.electrostatics import accuracy_of
from hoomd_h4d.component.snapshot.layout import Kind, Particle
from hoomd_h4d.method.box import Box
from hoomd_h4d.method.errors import InputError
from hoomd_h4d.method.interface import Engine
from hoomd_h4d.model import Dynamics, Model, SlitWalls

FlightEngine = Literal["auto", "builtin", "hoomd"]

_MOST_RANKS = 4  # one core of the built-in engine outruns this many of HOOMD-blue's
_CUTOFF_IN_DIAMETERS = 2.5
_NEUTRAL = 0.01


def choose_lender(
    choice: FlightEngine, blueprint: Blueprint, bath: Bath, model: Model
) -> Engine | None:
    """The engine that flies in HOOMD-blue's place, if any."""
    too_parallel = on_gpu(blueprint.device) or blueprint.ranks > _MOST_RANKS
    if choice == "hoomd" or (choice == "auto" and too_parallel):
        return None
    obstacle = next(_obstacles(blueprint, bath), None)
    if obstacle is None:
        dynamics = Dynamics(kT=bath.kT, dt=bath.dt, damping=bath.damping)
        try:
            return BuiltinEngine(model, dynamics, blueprint.box)
        except InputError as error:
            obstacle = str(error)
    if choice == "builtin":
        raise InputError(f"the built-in engine cannot fly this system: {obstacle}")
    return None


def _obstacles(blueprint: Blueprint, bath: Bath) -> Iterator[str]:
    forces = blueprint.forces.pruned(blueprint.layout.charged_types)
    if blueprint.box.triclinic or (bath.barostat is not None and any(bath.barostat.box_dof[3:])):
        yield "its box is triclinic"
    if blueprint.bonded:
        yield "it has bonds or floppy bodies"
    terms = [term for term in forces.terms if term is not forces.walls]
    for term in terms:
        if not issubclass(term.cls, md.pair.LJ):
            yield f"it has {class_name(term.cls)}"
        elif term.settings["mode"] == "xplor":
            yield "its LJ force is switched by xplor"
        else:
            active = {key: p for key, p in _active_params(term).items() if p["epsilon"]}
            if not np.allclose([term.cutoffs[key] for key in active], _cutoff(term)):
                yield "its LJ cutoff differs between pairs of types"
            if any(params["epsilon"] < 0 for params in active.values()):
                yield "it has a negative epsilon"
    if len(terms) > 1:
        yield "it has more than one LJ force"
    if forces.coulomb is not None and (forces.coulomb.mesh is None or forces.coulomb.alpha):
        yield "its electrostatics are not plain PPPM"
    if forces.coulomb is not None and (forces.coulomb.slab is None) != (forces.walls is None):
        yield "it has only one of Walls and SlabCorrection"


def nearest_model(blueprint: Blueprint, kT: float) -> Model:
    """The same system if the built-in engine has its forces, or else one of the same scales."""
    layout = blueprint.layout
    forces = blueprint.forces.pruned(layout.charged_types)
    pairs = [term for term in forces.terms if term.neighbors is not None]
    coulomb = forces.coulomb

    def charge(particle: Particle) -> float:
        return particle.charge if coulomb is not None else 0.0

    def sites(kind: Kind) -> tuple[Particle, ...]:
        centre = kind.particles[0]
        felt = forces.feels_walls(centre.type) or any(
            centre.type in key and params.get("epsilon", 1.0)
            for term in pairs
            for key, params in _active_params(term).items()
        )
        inert = len(kind.particles) > 1 and not felt and not charge(centre)
        return kind.particles[inert:]

    # A model's charges go by type, and HOOMD-blue's by particle.
    classes = sorted({(p.type, charge(p)) for kind in layout.kinds for p in sites(kind)})
    bodies = tuple(
        replace(
            body,
            site_types=tuple(classes.index((p.type, charge(p))) for p in sites(kind)),
            offsets=np.array([p.offset for p in sites(kind)]),
        )
        for body, kind in zip(layout.bodies, layout.kinds, strict=True)
    )
    names = tuple(name for name, _ in classes)
    table = np.array([[_lennard_jones(pairs, (a, b), kT) for b in names] for a in names])
    cutoff = max(map(_cutoff, pairs), default=0.0) or forces.reach or _CUTOFF_IN_DIAMETERS
    unit = _elementary_charge(layout.kinds)
    return Model(
        type_names=names,
        charges=np.array([value for _, value in classes]) / unit,
        coulomb_constant=unit**2,
        sigma=table[..., 0],
        epsilon=table[..., 1],
        bodies=bodies,
        cutoff=cutoff,
        coulomb_cutoff=coulomb.real_space.reach if coulomb else cutoff,
        accuracy=accuracy_of(coulomb) if coulomb else Model.accuracy,
        walls=_walls(forces, names, blueprint.box, unit),
    )


def _walls(
    forces: Forces, names: tuple[str, ...], box: Box, unit_charge: float
) -> SlitWalls | None:
    if forces.walls is None or forces.pore_width is None:
        return None
    params = [forces.walls.tables["params"][name] for name in names]
    lower, upper = (forces.coulomb and forces.coulomb.slab) or (0.0, 0.0)
    return SlitWalls(
        width=forces.pore_width,
        padding=box.lz - forces.pore_width,
        sigma=np.array([p["sigma"] for p in params]),
        epsilon=np.array([p["epsilon"] * (p["sigma"] > 0) for p in params]),
        cutoff=np.array([p["r_cut"] for p in params]),
        surface_charge=(lower / unit_charge, upper / unit_charge),
    )


def _elementary_charge(kinds: tuple[Kind, ...]) -> float:
    """The least charge of an ion. Defaults read valences, which HOOMD-blue's units conceal."""
    charges = [np.array([particle.charge for particle in kind.particles]) for kind in kinds]
    largest = max(np.abs(q).max() for q in charges) or 1.0
    ionic = [abs(q.sum()) for q in charges if abs(q.sum()) > _NEUTRAL * largest]
    return float(min(ionic, default=largest))


def _active_params(term: Term) -> dict[tuple[str, str], dict[str, float]]:
    return {key: term.tables["params"][key] for key, r_cut in term.cutoffs.items() if r_cut > 0}


def _cutoff(term: Term) -> float:
    active = [key for key, params in _active_params(term).items() if params.get("epsilon", 1.0)]
    return max((term.cutoffs[key] for key in active), default=0.0)


def _lennard_jones(pairs: list[Term], names: tuple[str, str], kT: float) -> tuple[float, float]:
    """Sigma and epsilon: a pair's own if it has them, or else a guess from its cutoff."""
    key = min(names), max(names)
    acting = [term for term in pairs if term.cutoffs[key] > 0]
    for params in (term.tables["params"][key] for term in acting):
        if "sigma" in params and "epsilon" in params:
            return params["sigma"], params["epsilon"]
    return (Forces(tuple(acting)).reach / _CUTOFF_IN_DIAMETERS, kT) if acting else (0.0, 0.0)
