"""How the costs of a step and of a flight grow with the system, and fall with a second core."""

import resource
import shutil
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from common import BETA_MU, System, document, seconds, system
from scipy.stats import sem
from steps import our_step

from hoomd_h4d.moves.move import Move
from hoomd_h4d.protocol.tuning import Pilots
from hoomd_h4d.stages import run_in_folder


def salt_flight(tested: System) -> float:
    """Its seconds, with the two end energies."""
    pilots, rng = Pilots(Move(tested.engine(), tested.protocol(), 1.0)), np.random.default_rng(1)
    for _ in range(20):
        pilots.fly(tested.state, rng)
    return pilots.seconds_per_flight


def sizes() -> None:
    print("\nThe Lennard-Jones electrolyte by size, on one core")
    print("  particles  µs per particle and step  ms per salt flight  peak MB")
    for scale in (1, 3, 10):
        tested = system("lj", scale, equilibrate=400)
        step = min(our_step(tested, 800 // scale) for _ in range(3))
        flight = 1e3 * min(salt_flight(tested) for _ in range(3))
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        count = len(tested.state)
        print(f"  {count:9}{1e6 * step / count:26.3f}{flight:20.1f}{memory:9.0f}")


def at_once(case: dict[str, Any], folders: list[Path], threads: int) -> None:
    with ThreadPoolExecutor(len(folders)) as pool:
        list(pool.map(partial(run_in_folder, case, threads=threads), folders))


def cores(name: str, rounds: int, trials: int) -> None:
    """The chain is the same on any number of cores, so each way does the same work.

    The ways take turns, because a shared machine's speed drifts.
    """
    case = document(name) | {"exchange": {"salt": {"beta_mu": BETA_MU[name]}}}
    with TemporaryDirectory() as scratch:
        a, b, c, d = (Path(scratch, letter) for letter in "abcd")
        run_in_folder(case | {"run": {"trials": 1}}, a, threads=2)
        for copy in (b, c, d):
            shutil.copytree(a, copy)
        times = []
        for done in range(1, 1 + rounds * trials, trials):
            longer = case | {"run": {"trials": done + trials}}
            ways = ([a], 2), ([b], 1), ([c, d], 1)
            times.append([seconds(partial(at_once, longer, *way)) for way in ways])
    two, one, twice = np.transpose(times)
    print(f"\nTwo cores on {name}, over {rounds} rounds of {trials} trials")
    for label, gains in (("one chain", one / two), ("two independent chains", 2 * one / twice)):
        print(f"  {label}: {gains.mean():.2f} ± {sem(gains):.2f} × one core")


if __name__ == "__main__":
    sizes()
    cores("lj", rounds=6, trials=400)
    cores("nacl", rounds=3, trials=12)
