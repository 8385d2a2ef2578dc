"""The cost of one MD step on one core, beside LAMMPS, GROMACS and HOOMD-blue, or those named."""

import shutil
import sys
from collections.abc import Callable, Sequence
from functools import partial

from common import System, seconds, system
from gromacs import Gromacs, builtin_force_error
from rivals import hoomd_step, lammps_step

REPEATS = 3
PEERS = ("GROMACS", "HOOMD-blue", "LAMMPS")


def our_step(tested: System, steps: int, threads: int = 1) -> float:
    engine = tested.engine(threads)
    engine.advance(tested.state, 1, 1)  # makes the tables
    return seconds(lambda: engine.advance(tested.state, steps, 1)) / steps


def _gromacs_step(tested: System) -> Callable[[], float | None]:
    if not shutil.which("gmx"):
        return lambda: None
    gromacs, error = Gromacs(tested), builtin_force_error(tested)
    ewald, its_error = gromacs.fastest_within(max(error, tested.case.model.accuracy))
    print(f"\nRelative force errors: built-in {error:.2g}, GROMACS {its_error:.2g} with {ewald}")
    return partial(gromacs.step, ewald, 500)


def step_costs(name: str, peers: Sequence[str] = PEERS) -> dict[str, float]:
    """Seconds, by program. The programs take turns, and each keeps its best time."""
    tested = system(name)
    rival = (tested.case, tested.state, tested.engine().dynamics.dt)
    programs: dict[str, Callable[[], float | None]] = {"built-in": partial(our_step, tested, 1000)}
    if "GROMACS" in peers:
        programs["GROMACS"] = _gromacs_step(tested)
    if "HOOMD-blue" in peers:
        programs["HOOMD-blue"] = partial(hoomd_step, *rival, 60)
    if "LAMMPS" in peers:
        programs["LAMMPS"] = partial(lammps_step, *rival, 60)
    rounds = [{label: run() for label, run in programs.items()} for _ in range(REPEATS)]
    times = {label: [found for r in rounds if (found := r[label])] for label in programs}
    costs = {label: min(found) for label, found in times.items() if found}
    print(f"\nOne MD step of {name}, at constant pressure")
    for label in programs:
        if label in costs:
            ratio = costs[label] / costs["built-in"]
            print(f"  {label:14}{1e3 * costs[label]:7.2f} ms {ratio:6.1f} × built-in")
        else:
            print(f"  {label:14}not installed")
    return costs


if __name__ == "__main__":
    for name in ("lj", "nacl"):
        step_costs(name, sys.argv[1:] or PEERS)
