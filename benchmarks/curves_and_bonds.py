"""What a trial on the built-in engine costs with pair curves, and among bonded chains.

python benchmarks/curves_and_bonds.py [--trials N]

Each variant flies the same default trials of 1,000 Lennard-Jones particles, and takes its end
energies from the Lennard-Jones kernel, as an offloaded flight takes them from HOOMD-blue.
"""

import argparse
import time
from dataclasses import dataclass, replace

import numpy as np
from common import system

from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.model import Model
from hoomd_h4d.model.tabulated import BondedCurve, PairCurve, Topology
from hoomd_h4d.moves.acceptance import acceptance_probability
from hoomd_h4d.moves.interface import Switch
from hoomd_h4d.moves.move import Move
from hoomd_h4d.moves.region import distance_to_nearest
from hoomd_h4d.system.arrays import Ints
from hoomd_h4d.system.state import State

BETA_MU = -1.754
BEADS = 10


@dataclass
class Offloading:
    """An engine whose flights are another's."""

    owner: BuiltinEngine
    offloader: BuiltinEngine

    def __getattr__(self, name: str) -> object:
        return getattr(self.owner, name)

    def fly(self, state: State, switch: Switch) -> State | None:
        return self.offloader.fly(state, switch)


def lennard_jones_force(r: np.ndarray) -> np.ndarray:
    return 48 * r**-13 - 24 * r**-7


def with_curves(model: Model, distinct: bool) -> Model:
    """`distinct` curves differ by too little to matter, but need a look-up by type."""
    force, names = lennard_jones_force(np.linspace(0.5, model.cutoff, 1024)), model.type_names
    pairs = [(a, b) for i, a in enumerate(names) for b in names[i:]]
    curves = [PairCurve(0.5, model.cutoff, force * (1 + distinct * 1e-9 * n)) for n in range(6)]
    return replace(model, pair_curves=dict(zip(pairs, curves, strict=True)))


# Each bond is the pair force that it excludes, and the rest are zero. So the system is unchanged.
CURVES = (
    BondedCurve(0.5, 2.5, np.append(lennard_jones_force(np.linspace(0.5, 2.5, 1024))[:-1], 0)),
    BondedCurve(0, np.pi, np.zeros(512)),
    BondedCurve(-np.pi, np.pi, np.zeros(512)),
)


def chains(state: State, beads: int, rng: np.random.Generator) -> Topology:
    """Chains that are threaded through near neighbours, with every kind of term."""
    free, sites = rng.permutation(len(state)), list[int]()
    for n in range(beads):
        pick = 0
        if n % BEADS:
            last = state.position[sites[-1:]]
            pick = distance_to_nearest(state.box, state.position[free], last).argmin()
        sites.append(free[pick])
        free = np.delete(free, pick)

    def links(length: int) -> Ints:
        runs = np.lib.stride_tricks.sliding_window_view(np.reshape(sites, (-1, BEADS)), length, 1)
        return np.insert(runs.reshape(-1, length), length, length - 2, axis=1)

    return Topology(CURVES, links(2), links(3), links(4), links(2)[:, :2])


def compare(trials: int) -> None:
    tested, rng = system("lj", 0.2, 1000), np.random.default_rng(1)
    plain, state, protocol = tested.engine(), tested.state, tested.protocol(species="solvent")
    one, six = (with_curves(plain.model, distinct) for distinct in (False, True))
    variants = {
        "Lennard-Jones kernel": (plain.model, 0),
        "one pair curve": (one, 0),
        "six pair curves": (six, 0),
        "300 beads in chains": (plain.model, 300),
        "900 beads in chains": (plain.model, 900),
        "one curve, 300 beads": (one, 300),
    }
    seconds, odds = np.zeros((2, len(variants), trials))
    for trial in range(trials):
        state = plain.advance(state, 40, trial)
        if trial % 5 == 0:  # before the beads have drifted far apart
            topologies = {beads: chains(state, beads, rng) for beads in (300, 900)}
            kinds = tuple(range(len(plain.bodies)))
            models = (
                replace(model, topology=topologies.get(beads), bonded_kinds=kinds)
                for model, beads in variants.values()
            )
            offloaders = [BuiltinEngine(model, plain.dynamics, state.box) for model in models]
            for offloader in offloaders:  # so that no timed trial makes its tables
                move = Move(Offloading(plain, offloader), protocol, tested.case.kT)
                move.attempt(state, "insert", np.random.default_rng(0))
        for row, offloader in enumerate(offloaders):
            move = Move(Offloading(plain, offloader), protocol, tested.case.kT)
            began = time.process_time()
            work = move.attempt(state, "insert", np.random.default_rng(trial)).beta_work
            seconds[row, trial] = time.process_time() - began
            if work is not None:
                odds[row, trial] = acceptance_probability("insert", work, BETA_MU)
    for name, cost, accepted in zip(variants, seconds.mean(axis=1), odds, strict=True):
        error = accepted.std(ddof=1) / np.sqrt(trials)
        print(
            f"{name:22} {1e3 * cost:5.1f} ms  {cost / seconds[0].mean():.2f} times  "
            f"acceptance {accepted.mean():.3f} ± {error:.3f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    compare(parser.parse_args().trials)
