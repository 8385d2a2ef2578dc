"""The best known settings, as functions of a model's own scales.

The constants were tuned on the presets, with the scans in `benchmarks/protocols.py`. There are two
regimes. A polar solvent answers a new charge slowly and from afar, so flights are long and move
everything. Any other relaxes quickly and locally, so flights are short and move a small region.
`local_flights` confines the flight of a neutral molecule in a polar solvent too.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hoomd_h4d.model import Dynamics, Model
from hoomd_h4d.model.graphs import components
from hoomd_h4d.model.molecule import Molecule
from hoomd_h4d.model.vibrations import highest_frequency, link_lengths, reach
from hoomd_h4d.moves.bias import Bias
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.moves.reaction import AnyProtocol, Protocol
from hoomd_h4d.moves.within import Slab, Within
from hoomd_h4d.system import Floats, InputError, Unit
from hoomd_h4d.system.bodies import member_kinds

NEUTRAL = 0.01  # of a charge
_PAIRING = 3.0  # ions pair up where their energy at contact exceeds this many kT
_CAVITY_PACE = (1.2, 1.3, 1.1, 0.7, 0.35)  # a cavity is hardest to open while it is small
_ION_PACE = (0.85, 0.9, 0.9, 1.0, 1.3, 1.1)  # a small ion's first shell closes late, and slowly
# kT. Weaker pairs pull about evenly in a liquid, but the more bodies move, the more they add up.
_FELT_IN_A_REGION, _FELT_IN_A_BOX = 0.07, 0.017
_BODIES_PER_LOCAL_TRIAL = 1000  # ten steps of MD for so many cost a tenth of such a trial
_MD_PER_LOCAL_STEP, _MOST_RENEWING_STEPS = 60, 300  # the first in steps of one body
_MD_PER_POLAR_STEP = 20  # a stiffer liquid, whose flights have more steps
_MD_OF_A_PROTEIN = 400  # steps, about as dear as the local flights between. Only MD reshapes it.
_RARER_POLAR_FRAMES = 8
_FEWEST_FOR_A_LIQUID = 20  # bodies
_WEAK_DIPOLE = 1.0  # its square over epsilon sigma^3, which is 16 for water
_PHASE_PER_STEP = 1.5  # of a bond, in radians. At pi it would resonate with the steps.
_CONSTRAINED_STEP = 2.0  # fs, which force fields with rigid bonds to hydrogen are made for
_MD_OF_A_LATTICE = 200  # only MD lets its layers part, and slowly
_MOST_BULK = 10.0
_HEAVY_SOLUTE = 4.0  # times the solvent's mass, for each atom
_HEAVY_LATTICE = 20.0  # times the solvent's mass, which slows Si-O to the pace of a liquid
_PAPER_STRETCH = 2  # the paper's path needs this many times the steps


def default_dynamics(
    model: Model, kT: float, pressure: float | None, measuring: bool = False
) -> Dynamics:
    """A safe time step, and a thermostat too weak to slow diffusion.

    A simple liquid at constant pressure changes its volume only as fast as the thermostat moves
    heat, and every work follows the volume. So its measurement takes a stronger one.
    """
    dt, strong = (
        _md_time_step(model, kT),
        measuring and pressure is not None and not is_polar(model),
    )
    return Dynamics(kT=kT, dt=dt, damping=(100 if strong else 400) * dt, pressure=pressure)


def default_equilibration(model: Model) -> int:
    """The steps of MD before the first trial."""
    return 20_000 if is_polar(model) else 4_000


def default_md_steps(
    model: Model, protocols: Sequence[AnyProtocol], measured_bodies: int | None = None
) -> int:
    """An accepted flight is itself MD. A measurement, of so many bodies, keeps fewer flights."""
    longest = max(0 if p.flight.local else p.flight.steps or 0 for p in protocols)
    if measured_bodies is None:
        protein = any(molecule.is_large for molecule in model.molecules.values())
        return max(
            10, _MD_OF_A_LATTICE * bool(model.lattice), _MD_OF_A_PROTEIN * protein, longest // 40
        )
    # A local flight leaves the volume and the energy of the box as they were. Their fluctuations
    # shift all works alike, with a variance that goes as 1 / bodies, and only MD renews them.
    flights, bodies = [p.flight for p in protocols if p.flight.local], max(measured_bodies, 1)
    each = (
        (_MD_PER_POLAR_STEP if f.far_cutoff else _MD_PER_LOCAL_STEP) * (f.steps or 0)
        for f in flights
    )
    renewing = min(max(each, default=0) // bodies, _MOST_RENEWING_STEPS)
    renewing *= bodies >= _FEWEST_FOR_A_LIQUID
    # MD is cheap in a small system, where the same few molecules are also picked again and again.
    return max(10, longest // 10, min(10_000 // bodies, 100), renewing)


def default_md_every(protocols: Sequence[AnyProtocol], bodies: int) -> int:
    """The trials of an open run between two runs of MD, which would outweigh local flights."""
    local = all(protocol.flight.local and protocol.flight.steps for protocol in protocols)
    haste = 2 if all(protocol.flight.all_pairs for protocol in protocols) else 1
    return int(np.clip(haste * bodies // _BODIES_PER_LOCAL_TRIAL, 1, 50 * haste)) if local else 1


def rarer_frames(protocols: Sequence[AnyProtocol], md_every: int) -> int:
    """By how much frames are put off, where a step costs and changes far less than one of MD."""
    if not (protocols and all(protocol.flight.all_pairs for protocol in protocols)):
        return 1
    polar = any(protocol.flight.far_cutoff for protocol in protocols)
    return max(md_every, _RARER_POLAR_FRAMES if polar else 1)


def complete_protocol(
    model: Model,
    unit: Unit,
    kT: float,
    flight: Flight | None,
    bias: Bias | None,
    within: Within | None = None,
    measuring: bool = False,
    for_leaps: Callable[[Flight], Flight] | None = None,
) -> Protocol:
    """Fill in what the user left out, with values that suit what they did write.

    Where several units fly together, `for_leaps` suits the default of a polar solvent to that.
    """
    given, within = flight or Flight(), within or open_slab(model, unit, kT)
    if within is not None and given.frozen is None and not given.tether:
        given = replace(given, frozen=True)  # a flyer that strays from the region is rejected
    defaults = (_polar_flight if is_polar(model) else _simple_flight)(model, unit, kT, given)
    if given.implied_path == "paper":
        defaults = _paper_flight(model, unit, kT, given, defaults.steps or 0)
    elif for_leaps and is_polar(model):
        defaults = for_leaps(defaults)
    elif measuring and is_polar(model) and given.steps is None:
        defaults = _for_measuring(defaults)
    if given.steps == 0:
        defaults = Flight(dt=defaults.dt, w_max=defaults.w_max, frozen=not given.tether)
    flight = given.over(replace(defaults, path=given.implied_path))
    return Protocol(unit, flight, _complete_bias(model, unit, kT, flight, bias or Bias()), within)


def is_weakly_polar(model: Model, unit: Unit) -> bool:
    """Whether its dipoles attract each other less than its cores do."""
    return bool(
        max(_dipole(model, kind) for kind in unit.kinds) ** 2 * model.coulomb_constant
        <= _WEAK_DIPOLE * model.epsilon.max() * model.diameter(unit.kinds[0]) ** 3
    )


def rounded(value: float) -> float:
    """No setting is known to more than three digits."""
    return float(f"{value:.3g}")


def _dipole(model: Model, kind: int) -> float:
    """Of a flexible molecule, about that of its largest charge across a bond."""
    if molecule := model.molecule(kind):
        longest = max(link_lengths(molecule, model.epsilon.max() or 1.0).values())
        return float(np.abs(model.member_charges(kind)).max() * longest)
    return float(np.linalg.norm(model.site_charges(kind) @ model.bodies[kind].offsets))


def _largest_site(model: Model, kind: int) -> int:
    """The kind with the largest core in a flexible molecule. Any other kind stands for itself."""
    cores = model.sigma.diagonal() * (model.epsilon.diagonal() > 0)
    return max(member_kinds(model.bodies, kind), key=lambda site: cores[model.core(site)])


def radius_of(model: Model, kind: int, kT: float) -> float:
    """From a body's centre, or a molecule's anchor, to its outside."""
    arm = reach(molecule, kT) if (molecule := model.molecule(kind)) else model.bodies[kind].extent
    return model.diameter(_largest_site(model, kind)) / 2 + arm


def bulk_of(model: Model, unit: Unit) -> float:
    """How many times the surface of its largest site a flexible molecule has to open."""
    cores = model.sigma.diagonal() ** 3 * (model.epsilon.diagonal() > 0)
    own = (cores[model.member_types(kind)] for kind in unit.kinds if model.molecule(kind))
    sites = max((each.sum() / each.max() for each in own if each.any()), default=1.0)
    return float(min(sites ** (2 / 3), _MOST_BULK))


def open_slab(model: Model, unit: Unit, kT: float) -> Slab | None:
    """The part of a pore that the unit's centres can reach. A trial elsewhere would be wasted."""
    if model.walls is None:
        return None
    halves = []
    for body in (model.bodies[kind] for kind in unit.kinds):
        gaps = [model.walls.closest_approach(site, kT) for site in body.site_types]
        gap = max(0.0, *(gaps - np.linalg.norm(body.offsets, axis=1)))
        halves.append(model.walls.width / 2 - rounded(gap))
        if halves[-1] <= 0:
            raise InputError(f"the pore is too narrow for {body.name} to fit between its walls")
    return Slab(-max(halves), max(halves))


def _simple_flight(model: Model, unit: Unit, kT: float, given: Flight) -> Flight:
    size = model.diameter(solvent_of(model))
    largest = max(size / 2, *(radius_of(model, kind, kT) for kind in unit.kinds))
    flight = Flight(
        steps=int(round((800 if len(unit.kinds) > 1 else 250) * bulk_of(model, unit), -1)),
        dt=rounded(2.4 * _pair_time_step(model, kT)),
        ramp=15,
        w_max=_altitudes(model, unit, kT),
        pace=_CAVITY_PACE,
        frozen=not given.tether,
        masses={m.name: rounded(m.masses.mean()) for m in model.molecules.values()} or None,
    )
    if (
        given.frozen is False and not given.tether
    ):  # a region that followed its flyers would reject them
        return flight
    flight = replace(flight, region=given.region or rounded(2 * size + largest))
    ewald = model.charged and model.reaction_field is None
    if given.cutoff is None and model.reaction_field is None:
        cutoff = felt_range(model, _FELT_IN_A_REGION * kT)
        flight = replace(
            flight, cutoff=cutoff, coulomb_cutoff=model.coulomb_cutoff if ewald else None
        )
    if ewald and given.electrostatics in (None, "wolf") and not given.far_cutoff:
        flight = replace(flight, electrostatics="wolf", accuracy=0.03)
    return flight


def _polar_flight(model: Model, unit: Unit, kT: float, given: Flight) -> Flight:
    """Equal masses and large moments let every motion take the same long step."""
    solvent = solvent_of(model)
    size, mass = model.diameter(solvent), model.bodies[solvent].mass
    ionic = max(abs(float(model.member_charges(kind).sum())) for kind in unit.kinds)
    ionic = ionic if ionic > NEUTRAL else 0.0
    steps = 4000 * max(ionic, 0.5) * len(unit.kinds) if ionic else 800 * bulk_of(model, unit)
    free = [body for body in model.bodies if not body.fixed]
    # An ion rattles in its shell faster than any water does, and would set the time step.
    ions = {
        body.name
        for kind, body in enumerate(model.bodies)
        if is_ion(model, kind) and body.molecule_size == 1
    }
    # At the solvent's mass, bonds vibrate in time with the mesh's kicks, and a protein has many.
    passive = {*model.molecules.values()} - {model.molecule(k) for k in (solvent, *unit.kinds)}
    heavier = {molecule.name: _HEAVY_SOLUTE for molecule in passive if not given.far_cutoff}
    heavier |= dict.fromkeys(ions, 2.0) | dict.fromkeys(model.lattice, _HEAVY_LATTICE)
    flight = Flight(
        steps=int(round(steps, -1)),
        dt=rounded(0.0095 * size * np.sqrt(mass / _energy_scale(model, kT))),
        ramp=100 if ionic else 40,
        pace=_ION_PACE if ionic else None,
        w_max=_altitudes(model, unit, kT),
        frozen=given.local and not given.tether,
        masses={body.name: rounded(heavier.get(body.name, 1.0) * mass) for body in free},
        inertia={
            body.name: rounded(max(mass * (0.19 * size) ** 2, *body.inertia))
            for body in free
            if body.inertia.any()
        },
    )
    no_mesh = given.electrostatics == "wolf" or model.reaction_field is not None
    if given.cutoff is not None or no_mesh:
        return flight
    flight = replace(flight, cutoff=felt_range(model, _FELT_IN_A_BOX * kT))
    if given.far_cutoff:
        return flight
    # A host needs the longer Gaussian split. A sparse box has a long cutoff, for a small mesh.
    # The large charges of a lattice would turn the errors of a short one into kT of work.
    diameters = 2.85 if model.lattice else 1.9 if model.has_host else 1.75
    coulomb_reach = diameters * size * max(model.coulomb_cutoff / model.cutoff, 1.0)
    # The mesh's forces are slow enough for twice this time step, but not for three times.
    default_step = given.dt is None and given.masses is None and given.inertia is None
    return replace(
        flight,
        mesh_every=2 if default_step else None,
        coulomb_cutoff=min(model.coulomb_cutoff, rounded(coulomb_reach)),
        # Errors in the forces heat the box: at 1e-3, by several kT in a salt's flight.
        accuracy=max(model.accuracy, 1e-4 if model.lattice else 2.5e-4),
    )


def felt_range(model: Model, energy: float) -> float | None:
    """Beyond this no pair attracts by as much as `energy`. None leaves the model's own cutoff."""
    if model.pair_curves or model.has_host or not model.epsilon.any():
        return None
    widths = np.maximum((4 * model.epsilon / energy) ** (1 / 6), 1.3) * (model.epsilon > 0)
    return min(model.cutoff, rounded((model.sigma * widths).max()))


def _for_measuring(flight: Flight) -> Flight:
    """Works say most for their cost at 1 to 2 kT of dissipation, and exchanges come fastest at 3.

    The longer flight has longer to heat the box, so it takes shorter steps.
    """
    assert flight.steps and flight.dt
    return replace(flight, steps=2 * flight.steps, dt=rounded(0.96 * flight.dt))


def _paper_flight(model: Model, unit: Unit, kT: float, given: Flight, steps: int) -> Flight:
    """The paper's own choices: real masses, the model's forces, everything moving."""
    w_max, polar = float(np.mean(_altitudes(model, unit, kT))), is_polar(model)
    screening = (3.0 if polar else 1.0) / w_max
    return Flight(
        steps=_PAPER_STRETCH * steps,
        dt=2 * _md_time_step(model, kT),
        w_max=w_max,
        frozen=(len(unit.kinds) > 1 or given.local) and not given.tether,
        kappa_sr=screening if len(unit.kinds) > 1 else 0.0,
        kappa_lr=screening if polar else 0.0,
    )


def _complete_bias(model: Model, unit: Unit, kT: float, flight: Flight, given: Bias) -> Bias:
    if len(unit.kinds) == 1:
        return given
    contact = (model.diameter(unit.kinds[0]) + model.diameter(unit.kinds[-1])) / 2
    if given.bimodal:
        alpha = 5 / contact**2 if given.alpha is None else given.alpha
        return replace(given, alpha=alpha, x=0.8 * contact if given.x is None else given.x)
    first, last = (model.member_charges(kind).sum() for kind in (unit.kinds[0], unit.kinds[-1]))
    attraction = -model.coulomb_constant * first * last / (contact * kT)
    held = flight.frozen or flight.tether
    paired = held and attraction > _PAIRING and not is_polar(model)
    if not (paired or given.radial):
        return given
    r_min = 0.95 * contact if given.r_min is None else given.r_min
    return replace(given, r_min=r_min, decay=given.decay or contact)


def _altitudes(model: Model, unit: Unit, kT: float) -> tuple[float, ...]:
    """Just above where each flyer would repel a solvent molecule beneath it by 1.5 kT."""
    altitudes = []
    for kind in (_largest_site(model, anchor) for anchor in unit.kinds):
        pair = model.core(kind), model.core(solvent_of(model))
        altitude = model.diameter(kind)
        if model.epsilon[pair] > 0:
            sixth_power = (1 + np.sqrt(1 + 1.5 * kT / model.epsilon[pair])) / 2
            altitude = 1.05 * model.sigma[pair] * sixth_power ** (-1 / 6)
        altitudes.append(rounded(altitude))
    return tuple(altitudes)


def solvent_of(model: Model) -> int:
    """The first neutral kind that moves, a polar one if there is any, and then a rigid one."""

    def suitability(kind: int) -> tuple[bool, ...]:
        body, charges = model.bodies[kind], model.member_charges(kind)
        neutral = bool(abs(charges.sum()) < NEUTRAL)
        return not body.fixed, neutral, bool(np.count_nonzero(charges) > 1), body.molecule_size == 1

    return _largest_site(model, max(range(len(model.bodies)), key=suitability))


def is_polar(model: Model) -> bool:
    """Whether the solvent has partial charges."""
    return bool(np.count_nonzero(model.member_charges(solvent_of(model))) > 1)


def is_ion(model: Model, kind: int) -> bool:
    """Whether a body has a net charge, beyond what rounding leaves."""
    return bool(abs(model.site_charges(kind).sum()) > NEUTRAL)


def _energy_scale(model: Model, kT: float) -> float:
    return max(kT, float(model.epsilon.max()))


def _md_time_step(model: Model, kT: float) -> float:
    """0.005 for the Lennard-Jones fluid, 2 fs for rigid water, and 1.5 fs with an O-H bond."""
    quickest = max(
        (highest_frequency(m, kT, m.masses) for m in model.molecules.values()), default=0
    )
    step, usual = _pair_time_step(model, kT), _CONSTRAINED_STEP * model.units.time
    if any(len(m.terms.constraints) for m in model.molecules.values()) and step > 0.9 * usual:
        step = max(step, usual) if model.units.name == "real" else step
    return step if quickest * step <= _PHASE_PER_STEP else rounded(_PHASE_PER_STEP / quickest)


def _carried_masses(molecule: Molecule) -> Floats:
    """By site: what a blow on it must move. It is 0 for a site that a constraint leads."""
    masses, pairs = molecule.masses, molecule.terms.constraints
    if not len(pairs):
        return np.asarray(masses[masses > 0].mean() * (masses > 0))
    cluster = components(len(molecule), pairs)
    heaviest = np.zeros(len(molecule))
    np.maximum.at(heaviest, cluster, masses)
    return np.asarray(np.bincount(cluster, masses)[cluster] * (masses == heaviest[cluster]))


def _pair_time_step(model: Model, kT: float) -> float:
    """What all but the bonded terms allow. The light sites of a molecule ride on the heavy."""
    energy = _energy_scale(model, kT)
    masses = np.array([body.mass for body in model.bodies])
    for first, molecule in model.molecules.items():
        masses[first : first + len(molecule)] = _carried_masses(molecule)
    moving = [
        (kind, replace(body, mass=masses[kind]))
        for kind, body in enumerate(model.bodies)
        if not body.fixed and masses[kind]
    ]
    steps = [0.005 * model.diameter(kind) * np.sqrt(body.mass / energy) for kind, body in moving]
    steps += [0.04 * np.sqrt(i / energy) for _, body in moving for i in body.inertia if i > 0]
    if (walls := model.walls) is not None:
        steps += [
            0.005 * walls.sigma[site] * np.sqrt(body.mass / max(energy, walls.epsilon[site]))
            for _, body in moving
            for site in body.site_types
            if walls.epsilon[site] > 0
        ]
    return rounded(min(steps))
