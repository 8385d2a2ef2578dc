"""Import each of LAMMPS's examples, and compare the energy of its start with that of LAMMPS.

It needs Debian's packages `lammps` and `lammps-examples`, or else `lmp` and the folder of examples
as an argument. Each data file is taken with the first script that reads it. LAMMPS runs that
script's own commands for the force field, in a periodic box and without bonded terms.
"""

import logging
import re
import subprocess
import sys
import tempfile
import tomllib
from collections import Counter
from pathlib import Path

from hoomd_h4d import InputError, build_case
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.case import start_state
from hoomd_h4d.case.importing.draft import BLANK, import_case
from hoomd_h4d.case.settings import resolve
from hoomd_h4d.formats.lammps_input import read_commands

LARGEST_FILE = 8_000_000  # bytes
TOLERANCE = 1e-4  # of each term, which is the default accuracy of the Ewald sum
KCAL_PER_MOL_IN_EV = 23.060548
KEPT = re.compile(
    r"(variable|units|atom_style|read_data|mass|dielectric|replicate|pair_(style|coeff|modify)"
    r"|(bond|angle|dihedral|improper)_(style|coeff)|set\s+type)\s"
)
# The notes by which a case says that its energy is another than the script's.
DIFFERENT = re.compile(r"made rigid|replaced|held still|longest")
ENDING = """
special_bonds lj/coul 0 0 0
{ewald}
thermo_style custom evdwl atoms ecoul elong
thermo_modify norm no format float %.12g
run 0
"""


def examples(folder: Path) -> dict[Path, Path]:
    """The script for each data file."""
    found: dict[Path, Path] = {}
    for script in sorted({*folder.rglob("in[.-]*"), *folder.rglob("*.in")}):
        if script.is_file() and b"read_data" in script.read_bytes():
            try:
                reads = [c.words for c in read_commands(script) if c.words[0] == "read_data"]
            except InputError:
                continue
            names = [words[1] + ending for words in reads[:1] for ending in ("", ".gz")]
            for data in filter(Path.is_file, (script.parent / name for name in names)):
                found.setdefault(data.resolve(), script)
    return found


def of_lammps(script: Path, data: Path) -> tuple[float, float] | None:
    """The Lennard-Jones energy with its tail, and the Coulomb energy, for each atom."""
    lines = [line for line in map(str.strip, script.read_text().split("\n")) if KEPT.match(line)]
    text = re.sub(r"(?m)^read_data\s+\S+", f"read_data {data}", "\n".join(lines))
    solver = "pppm/tip4p" if "tip4p/long" in text else "pppm" if "coul/long" in text else None
    text += ENDING.format(
        ewald=f"kspace_style {solver} 1e-6\npair_modify table 0" if solver else ""
    )
    with tempfile.TemporaryDirectory() as scratch:
        done = subprocess.run(
            ["lmp", "-log", "none"], input=text, cwd=scratch, capture_output=True, text=True
        )
    if not (row := re.search(r"E_long\s*\n(.*)", done.stdout)):
        return None
    unit = KCAL_PER_MOL_IN_EV if re.search(r"units\s+metal", text) else 1.0
    lj, atoms, near, far = map(float, row[1].split())
    return unit * lj / atoms, unit * (near + far) / atoms


def verdict(data: Path, script: Path) -> tuple[str, str]:
    """How one example fares, and the details."""
    if data.stat().st_size > LARGEST_FILE:
        return "not tried", "too large"
    try:
        text = import_case(data, script)
    except InputError as error:
        return "refused", str(error).rpartition(f"{data.parent}/")[2]
    if f'"{BLANK}"' in text:
        return "has blanks", "".join(re.findall(r"Pair style (\S+) is not", text))
    if note := DIFFERENT.search(re.sub(r"\n#\s+", " ", text)):
        return "says that it differs", note[0]
    if (theirs := of_lammps(script, data)) is None:
        return "not compared", "LAMMPS cannot run it"
    case = build_case(tomllib.loads(text))
    state = start_state(case)
    try:
        energies = BuiltinEngine(case.model, resolve(case).dynamics, state.box, 1).energies(state)
    except InputError as error:
        return "not compared", str(error)
    atoms = int((case.model.masses[state.sites(case.model.bodies)[1]] > 0).sum())
    ours = (energies.lj + energies.tail) / atoms, energies.coulomb / atoms
    miss = max(abs(a - b) / max(abs(b), 1e-6) for a, b in zip(ours, theirs, strict=True))
    return "matched" if miss < TOLERANCE else "MISSED", f"by {miss:.1e}: {ours} for {theirs}"


def main() -> int:
    folder = Path(sys.argv[1] if sys.argv[1:] else "/usr/share/lammps/examples")
    logging.disable(logging.WARNING)
    counts = Counter[str]()
    for data, script in examples(folder).items():
        outcome, details = verdict(data, script)
        counts[outcome] += 1
        print(f"{outcome:<22}{script.relative_to(folder)}  {details}", flush=True)
    print(f"{counts.total()} data files:", ", ".join(f"{n} {k}" for k, n in counts.most_common()))
    return int(bool(counts["MISSED"]) or not counts["matched"])


if __name__ == "__main__":
    sys.exit(main())
