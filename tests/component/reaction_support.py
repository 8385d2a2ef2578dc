"""Small simulations whose particles react."""

import numpy as np
from hoomd_support import ALL, filled, lennard_jones, md, simulation_of, snapshot_of

import hoomd_h4d
from hoomd_h4d import Reaction, Species

Q = 1.5
TYPES = ["HA", "A", "Na", "Cl"]
NACL = Species("salt", ions=["Na", "Cl"], masses={"Na": 2, "Cl": 3}, charges={"Na": Q, "Cl": -Q})


def acid(ln_k=-2.0, **more):
    return Reaction("acid", ["HA"], ["A", "Na"], ln_k, **{"charges": {"A": -Q}, **more})


def chain(names, edge=6.0, ring=False, charges=None, types=TYPES, free=()):
    """It zigzags along x through the face of the box. A `ring` is bonded to its own image."""
    snapshot, n = snapshot_of([*names, *free], edge, types), len(names)
    k = np.arange(n)
    x = k * (edge / n if ring else 0.8) + edge / 2 + 2
    snapshot.particles.position[:n] = np.column_stack([x % edge - edge / 2, 0.6 * (k % 2), 0 * k])
    snapshot.particles.charge[:n] = charges or 0.0
    bonds = snapshot.bonds
    bonds.N, bonds.types = n - 1 + ring, ["link"]
    bonds.group[:] = (k[: bonds.N, None] + [0, 1]) % n
    return snapshot


def springs():
    return filled(md.bond.Harmonic(), k=60.0, r0=1.0)


def charged_forces(cores=("bond",), coulomb=("bond",), **settings):
    """With these exclusions. The two forms of a bead differ in their cores too."""
    lj = lennard_jones(md.nlist.Cell(0.3, exclusions=cores), 1.8, **settings)
    lj.params[[("A", other) for other in ("A", "HA", "Na")]] = {"sigma": 0.9, "epsilon": 1.6}
    cells = md.nlist.Cell(0.3, exclusions=coulomb)
    pppm = hoomd_h4d.long_range.make_pppm_coulomb_forces(cells, (16,) * 3, 6, 2.6, kappa=1.25)
    return [springs(), lj, *pppm]


def reacting(device, snapshot, forces, reactions, species=None, period=1, dt=0.005, **settings):
    """A simulation that has run no steps, and its Exchange."""
    simulation = simulation_of(device, snapshot, forces, md.methods.Langevin(ALL, 1.0), dt)
    exchange = hoomd_h4d.update.Exchange(period, species, 1.0, reactions=reactions, **settings)
    simulation.operations.updaters.append(exchange)
    simulation.run(0)
    return simulation, exchange


def names_in(simulation):
    particles = simulation.state.get_snapshot().particles
    return [particles.types[index] for index in particles.typeid]
