"""One MD step of 12,000 and of 96,000 atoms of water on one core, beside GROMACS.

Both are copies of a box of 500 waters, in which GROMACS's Ewald settings are chosen.
"""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import System, document, equilibrated
from gromacs import Ewald, Gromacs, builtin_force_error

from hoomd_h4d.case.case import build_case

STEPS = {2: 600, 4: 200}  # by copies along each edge


def tiled(small: System, copies: int) -> System:
    state, cells = small.state, np.array(list(np.ndindex(copies, copies, copies)))
    all_rows = state.select(np.tile(np.arange(len(state)), len(cells)))
    position = all_rows.position + np.repeat(cells @ state.box.vectors, len(state), axis=0)
    large = replace(all_rows, box=state.box.scaled(copies), position=position)
    # As in a liquid that has mixed, neighbours are not in neighbouring rows.
    return System(small.case, large.select(np.random.default_rng(0).permutation(len(large))))


def compare(tested: System, ewald: Ewald, steps: int) -> None:
    engine = tested.engine()
    engine.advance(tested.state, 1, 1)  # makes the tables
    began = time.process_time()
    engine.advance(tested.state, steps, 1)
    ours, theirs = (time.process_time() - began) / steps, Gromacs(tested).step(ewald, steps)
    print(
        f"{3 * len(tested.state)} atoms: built-in {1e3 * ours:.2f} ms, "
        f"GROMACS {1e3 * theirs:.2f} ms, ratio {ours / theirs:.2f}",
        flush=True,
    )


def main() -> None:
    water = document("nacl") | {"system": {"counts": {"water": 500}}}
    small = equilibrated(build_case(water, Path("water")), 3000)
    error = builtin_force_error(small)
    ewald, its_error = Gromacs(small).fastest_within(max(error, small.case.model.accuracy))
    print(f"Relative force errors: built-in {error:.2g}, GROMACS {its_error:.2g} with {ewald}")
    for copies, steps in STEPS.items():
        compare(tiled(small, copies), ewald, steps)


if __name__ == "__main__":
    main()
