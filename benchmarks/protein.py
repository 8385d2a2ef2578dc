"""One MD step of a solvated protein on one core, beside GROMACS, with the same topology.

    python benchmarks/protein.py bpti-equil.pdb

That file is in examples/bpti/prod of github.com/essex-lab/grand. GROMACS gives it Amber's
ff99SB-ILDN and TIP3P. Both programs take steps of 2 fs at constant pressure, with a cutoff of 10 Å.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import System, equilibrated
from gromacs import Gromacs, builtin_force_error
from rivals import run_commands

from hoomd_h4d import build_case

STEPS, ROUNDS = 600, 3


def solvated(pdb: Path) -> tuple[System, str]:
    """With its topology, in one file."""
    files = {"in.pdb": pdb.read_text().replace("Cl-  Cl-", "CL   CL "), "grompp.mdp": ""}
    build = ["gmx", "pdb2gmx", "-f", "in.pdb", "-ff", "amber99sb-ildn", "-water", "tip3p", "-ignh"]
    join = ["gmx", "grompp", "-maxwarn", "5", "-pp", "whole.top"]
    topology, atoms = (
        run_commands(files, build, join, ["cat", n]) for n in ("whole.top", "conf.gro")
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "whole.top").write_text(topology)
        Path(folder, "conf.gro").write_text(atoms)
        system = {"topology": "whole.top", "coordinates": "conf.gro"}
        document = {"temperature": 298.15, "pressure": 1.0, "system": system}
        return equilibrated(build_case(document, Path(folder, "case.toml")), 1000), topology


def main() -> None:
    tested, topology = solvated(Path(sys.argv[1]))
    engine, rival, error = tested.engine(), Gromacs(tested, topology), builtin_force_error(tested)
    ewald, its_error = rival.fastest_within(max(error, tested.case.model.accuracy))
    print(f"Relative force errors: built-in {error:.2g}, GROMACS {its_error:.2g} with {ewald}")
    engine.advance(tested.state, 1, 1)  # makes the tables
    steps = []
    for seed in range(ROUNDS):
        began = time.process_time()
        engine.advance(tested.state, STEPS, seed)
        steps.append(((time.process_time() - began) / STEPS, rival.step(ewald, STEPS)))
    ours, theirs = np.transpose(steps)
    ratios = ours / theirs
    print(
        f"built-in {1e3 * ours.mean():.2f} ms, GROMACS {1e3 * theirs.mean():.2f} ms, "
        f"ratio {ratios.mean():.2f} ± {ratios.std(ddof=1) / np.sqrt(ROUNDS):.2f}"
    )


if __name__ == "__main__":
    main()
