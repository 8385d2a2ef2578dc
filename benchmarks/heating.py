"""What a flight of NaCl dissipates when it carries nothing at all, and what its step costs.

    python benchmarks/heating.py --waters 5000 --leap 5000

The flight is the default of one pair, or that of an open run that leaps. Short flights follow each
other, of which every other one has only the ramps. Each work has two parts. One is a step of a
random walk, whose variance is twice its mean. The other comes from the gap between the model's
energy and the flight's, and the next flight takes it back. A fit tells them apart.
"""

import argparse
import time
from dataclasses import replace

import numpy as np
from common import PRESETS, System, system
from scipy.special import softmax
from scipy.stats import multivariate_normal

from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.moves.interface import Switch
from hoomd_h4d.moves.masses import flight_inertia
from hoomd_h4d.moves.path import insertion_path
from hoomd_h4d.protocol.leaps import for_leaps

DRAWS = 5000


def null_works(tested: System, flight: Flight, lengths: list[int]) -> tuple[list[float], float]:
    """Of flights with so many steps, and the core-seconds of a step."""
    engine, kT, works, spent = tested.engine(), tested.case.kT, list[float](), 0.0
    inertia = flight_inertia(engine.bodies, flight)
    state = tested.state.thermalized(inertia, kT, np.random.default_rng(1))
    energy = engine.energy(state) + state.kinetic_energy(inertia)
    for steps in lengths:
        descent = insertion_path(replace(flight, steps=steps), 2)
        one, level = np.ones_like(descent.pair_scale), 0 * descent.altitude
        path = replace(descent, altitude=level, pair_scale=one, real_charge=one, mesh_charge=one)
        began = time.process_time()
        if (state := engine.fly(state, Switch(np.arange(2), path, inertia, flight))) is None:
            raise SystemExit("a flight blew up")
        spent += time.process_time() - began
        before, energy = energy, engine.energy(state) + state.kinetic_energy(inertia)
        works.append((energy - before) / kT)
    return works, spent / sum(lengths)


def fit(works: list[float], cruising: np.ndarray) -> np.ndarray:
    """Draws of the dissipation at a flight's ends and in each step between, with flat priors."""
    rng, count = np.random.default_rng(0), len(works)
    short, long = (np.mean(np.square(works[first::2])) for first in (0, 1))
    gap, ramps, step = rng.random((3, DRAWS)) * np.c_[[short, short, long / cruising.max()]]
    neighbours = 2 * np.eye(count) - np.eye(count, k=1) - np.eye(count, k=-1)
    logs = [
        multivariate_normal.logpdf(works, heat, 2 * np.diag(heat) + own * neighbours)
        for own, heat in zip(gap, ramps[:, None] + np.outer(step, cruising), strict=True)
    ]
    return np.array([gap + ramps, step])[:, rng.choice(DRAWS, DRAWS, p=softmax(logs))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    usual = PRESETS["nacl"][2]["water"]
    parser.add_argument("--waters", type=int, default=usual)
    parser.add_argument("--leap", type=int, metavar="WATERS", help="as among so many")
    parser.add_argument("--flights", type=int, default=60)
    parser.add_argument("--steps", type=int, default=1600, help="of each longer one")
    given = parser.parse_args()
    tested = system("nacl", given.waters / usual)
    flight = tested.protocol().flight
    if given.leap:
        flight = for_leaps(tested.case.model, "open", given.leap, False, flight)
    assert flight.ramp and flight.steps
    lengths = np.resize([2 * flight.ramp, given.steps], given.flights)
    works, seconds = null_works(tested, flight, lengths.tolist())
    ends, step = fit(works, lengths - 2 * flight.ramp)
    whole = ends + step * (flight.steps - 2 * flight.ramp)
    parts = {"the ends": ends, "1000 steps": 1000 * step, f"all {flight.steps} of a pair": whole}
    for name, heat in parts.items():
        print(f"{name}: {heat.mean():.3g} ± {heat.std():.2g} kT")
    print(f"a step takes {1e3 * seconds:.3f} ms")


if __name__ == "__main__":
    main()
