"""What the default flight of NaCl dissipates when it carries nothing at all.

The mean of such a work is half its mean square, which is far less noisy.
"""

import argparse
from dataclasses import replace

import numpy as np
from common import system
from scipy.stats import sem

from hoomd_h4d.moves.interface import Switch
from hoomd_h4d.moves.path import insertion_path
from hoomd_h4d.moves.transfer import flight_inertia


def heat(flights: int) -> None:
    tested, rng = system("nacl"), np.random.default_rng(1)
    engine, flight, kT = tested.engine(), tested.protocol().flight, tested.case.kT
    descent, inertia = insertion_path(flight, 2), flight_inertia(tested.engine().bodies, flight)
    one = np.ones_like(descent.pair_scale)
    path = replace(
        descent, altitude=0 * descent.altitude, pair_scale=one, real_charge=one, mesh_charge=one
    )
    switch, state, works = Switch(np.arange(2), path, inertia, flight), tested.state, []
    for _ in range(flights):
        start = state.thermalized(inertia, kT, rng)
        if (state := engine.fly(start, switch)) is None:
            raise SystemExit("a flight blew up")
        before, after = (engine.energy(s) + s.kinetic_energy(inertia) for s in (start, state))
        works.append((after - before) / kT)
    halves = np.square(works) / 2
    print(f"{flights} flights of {flight.steps} steps: {halves.mean():.2f} ± {sem(halves):.2f} kT")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flights", type=int, default=30)
    heat(parser.parse_args().flights)
