"""Coverage-guided fuzzing of the project's own readers. Anything but an InputError is a fault.

python checks/fuzz.py case|data|trials [libFuzzer's options, such as -max_total_time=60]
"""

import gc
import inspect
import os
import sys
from contextlib import suppress
from pathlib import Path

import atheris
import numpy as np

from hoomd_h4d import build_case, load_case
from hoomd_h4d.case.assembly import assemble
from hoomd_h4d.case.settings import resolve
from hoomd_h4d.formats.structures.start_file import read_atoms
from hoomd_h4d.formats.trial_log import read_trials
from hoomd_h4d.system.errors import InputError

ROOT = Path(__file__).parents[1]
CASE = {"temperature": 300.0, "model": {"name": "spce-nacl"}, "system": {"counts": {}}}
BRINE = build_case(CASE).model
DATA = b"""A water and an ion pair

5 atoms
4 atom types
2 bonds
0 20 xlo xhi
0 20 ylo yhi
0 20 zlo zhi
1 2 3 xy xz yz

Atoms # full

1 1 1 -0.8476 8 8 8
2 1 2 0.4238 8 8.577359 8.81649
3 1 2 0.4238 8 8.577359 7.18351
4 0 3 1 12 2 15
5 0 4 -1 4 14 11

Bonds

1 1 1 2
2 1 1 3
"""


def read_data(path):
    state = assemble(read_atoms(path), BRINE, {"1": "O", "2": "H", "3": "Na", "4": "Cl"})
    assert np.isfinite(state.position).all() and np.isfinite(state.orientation).all()


READERS = {
    "case": (
        lambda path: resolve(load_case(path)),
        [path.read_bytes() for path in (ROOT / "hoomd_h4d/examples").glob("*.toml")],
    ),
    "data": (read_data, [DATA]),
    "trials": (
        lambda path: list(read_trials(path)),
        [(ROOT / "tests/release/stored/brine/killed/trials.csv").read_bytes()],
    ),
}


def main():
    if len(sys.argv) < 2 or sys.argv[1] not in READERS:
        sys.exit(__doc__)
    read, samples = READERS[sys.argv[1]]
    corpus = ROOT / "build/fuzz" / sys.argv[1]
    corpus.mkdir(parents=True, exist_ok=True)
    for number, sample in enumerate(samples):
        (corpus / f"sample-{number}").write_bytes(sample)
    # Atheris's import hook does not see an editable install.
    for function in filter(inspect.isfunction, gc.get_objects()):
        if function.__code__.co_filename.startswith(str(ROOT / "hoomd_h4d")):
            atheris.instrument_func(function)
    path = Path(f"/proc/self/fd/{os.memfd_create('input')}")

    def attempt(data):
        path.write_bytes(data)
        with suppress(InputError):
            read(path)

    options = ["-seed=1", "-timeout=20", f"-artifact_prefix={corpus}-", *sys.argv[2:]]
    atheris.Setup([sys.argv[0], str(corpus), *options], attempt)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
