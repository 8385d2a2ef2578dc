"""Import each of LAMMPS's examples, and compare the energy of its start with that of LAMMPS.

It needs Debian's packages `lammps` and `lammps-examples`, or else `lmp` and the folder of examples
as an argument. Each data file is taken with the first script that reads it. LAMMPS goes through
that script up to its last run, without its steps and its fixes and in a periodic box. A draft whose
blanks are only for those is compared too, with its nearest values.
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
from hoomd_h4d.case.importing.draft import import_case
from hoomd_h4d.case.settings import resolve
from hoomd_h4d.formats.structures.lammps_input import read_commands

LARGEST_FILE = 8_000_000  # bytes
TOLERANCE = 1e-4  # of each term, which is the default accuracy of the Ewald sum
KCAL_PER_MOL_IN_EV = 23.060548
# Without these, the atoms stay where the file has them.
LEFT_OUT = re.compile(
    r"\s*(run|minimize|fix|fix_modify|unfix|(un)?dump\w*|(un)?compute\w*|thermo\w*|write_\w+|print"
    r"|restart|velocity|processors|kspace_modify|boundary)\s"
)
NO_PART_OF_THE_ENERGY = re.compile(r"\bfix |thermostat|boundary|slab|still: give")
ENDING = """
{ewald}
thermo_style custom atoms evdwl ecoul elong emol
thermo_modify norm no format float %.12g
run 0
"""


def examples(folder: Path) -> dict[Path, Path]:
    """The script for each data file."""
    found: dict[Path, Path] = {}
    for script in sorted({*folder.rglob("in[.-]*"), *folder.rglob("*.in")}):
        if script.is_file() and b"read_data" in script.read_bytes():
            try:
                read = next((c for c in read_commands(script) if c.words[0] == "read_data"), None)
            except InputError:
                continue
            names = [read.words[1] + ending for ending in ("", ".gz")] if read else []
            for data in filter(Path.is_file, (script.parent / name for name in names)):
                found.setdefault(data.resolve(), script)
    return found


def of_lammps(script: Path, data: Path, exclusions: str) -> list[float] | None:
    """For each atom: the Lennard-Jones energy with its tail, the Coulomb and the bonded energy."""
    lines = re.sub(r"&\s*\n", " ", script.read_text()).split("\n")
    last = max((n for n, line in enumerate(lines) if re.match(r"\s*run\s", line)), default=None)
    text = "\n".join(line for line in lines[:last] if not LEFT_OUT.match(line))
    text = re.sub(r"(?m)^read_data\s+\S+", f"read_data {data}", text)
    text = re.sub(r"(?m)^(include|molecule\s+\S+)\s+", rf"\1 {script.parent}/", text)
    text += f"\nneigh_modify exclude none{exclusions}"
    solver = (
        "pppm/tip4p 1e-7" if "tip4p" in text else "ewald 1e-10" if "coul/long" in text else None
    )
    text += ENDING.format(ewald=f"kspace_style {solver}\npair_modify table 0" if solver else "")
    with tempfile.TemporaryDirectory() as scratch:
        done = subprocess.run(
            ["lmp", "-log", "none"], input=text, cwd=scratch, capture_output=True, text=True
        )
    if not (row := re.search(r"E_mol\s*\n(.*)", done.stdout)):
        return None
    unit = KCAL_PER_MOL_IN_EV if re.search(r"units\s+metal", text) else 1.0
    atoms, lj, near, far, bonded = map(float, row[1].split())
    return [unit * energy / atoms for energy in (lj, near + far, bonded)]


def verdict(data: Path, script: Path) -> tuple[str, str]:
    """How one example fares, and the details."""
    if data.stat().st_size > LARGEST_FILE:
        return "not tried", "too large"
    try:
        text = import_case(data, script)
    except InputError as error:
        return "refused", str(error).rpartition(f"{data.parent}/")[2]
    causes = re.findall(r"(?m)^# - (.*) Blank:", re.sub(r"\n#   ", " ", text))
    filled = re.sub(r'(?m)^\w+ = "\?"$', "", text.replace('"?"  # nearest: ', ""))
    document = tomllib.loads(filled)
    if "'?'" in repr(document) or not all(map(NO_PART_OF_THE_ENERGY.search, causes)):
        return "has blanks", " ".join(causes)
    try:
        model, state = (case := build_case(document)).model, start_state(case)
    except InputError as error:
        return "has blanks", f"and its nearest case is refused: {error}"
    # LAMMPS counts the constant terms among fixed atoms and, but for bonds, inside a rigid body.
    rigid = not model.molecules and any(len(body.site_types) > 1 for body in model.bodies)
    system = case.table.system
    fixed = [own for own, name in (system.types or {}).items() if name in (system.fixed or ())]
    exclusions = "".join(f" exclude type {a} {b}" for a in fixed for b in fixed)
    exclusions += " exclude molecule/intra all" * rigid
    if (theirs := of_lammps(script, data, exclusions * (not model.charged))) is None:
        return "not compared", "LAMMPS cannot run it"
    energies = BuiltinEngine(model, resolve(case).dynamics, state.box, 1).energies(state)
    atoms = int((model.masses[state.sites(model.bodies)[1]] > 0).sum())
    terms = (energies.lj + energies.tail, energies.coulomb, energies.bonded)
    ours = [term / atoms for term in terms[: 3 - rigid]]
    miss = max(abs(a - b) / max(abs(b), 1e-6) for a, b in zip(ours, theirs, strict=False))
    outcome = "MISSED" if miss >= TOLERANCE else "matched" + " when filled" * bool(causes)
    return outcome, f"by {miss:.1e}: {ours} for {theirs}"


def main() -> int:
    folder = Path(sys.argv[1] if sys.argv[1:] else "/usr/share/lammps/examples")
    logging.disable(logging.WARNING)
    counts = Counter[str]()
    for data, script in examples(folder).items():
        outcome, details = verdict(data, script)
        counts[outcome] += 1
        print(f"{outcome:<21}{script.relative_to(folder)}  {details}", flush=True)
    print(f"{counts.total()} data files:", ", ".join(f"{n} {k}" for k, n in counts.most_common()))
    return int(bool(counts["MISSED"]) or not counts["matched"])


if __name__ == "__main__":
    sys.exit(main())
