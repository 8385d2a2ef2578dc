"""Other people's force fields, beside OpenMM's Reference platform and GROMACS itself.

    python checks/force_fields.py FOLDER [PART ...]

docs/reference/validation.md says what the folder holds. The part `gromacs` needs `gmx` on the PATH,
and `smiles` the OpenFF toolkit. Unless they are named, they are left out where those are missing.
"""

import importlib.util
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path

import numpy as np
from openmm import NonbondedForce, app

from hoomd_h4d import InputError, build_case
from hoomd_h4d.case import start_state
from hoomd_h4d.system import Box, State
from hoomd_h4d.system.bodies import member_kinds

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from openmm_support import ENERGY_TOLERANCE, FORCE_TOLERANCE, misfits, ours

FORMATS = {
    "gromacs": (".top", ".gro", app.GromacsTopFile),
    "amber": (".prmtop", ".inpcrd", app.AmberPrmtopFile),
}
MOLECULES, COMPARED = 642, 50
PROTEIN = {
    "amber14": ["amber14-all.xml", "amber14/tip3p.xml"],
    "charmm36": ["charmm36.xml", "charmm36/water.xml"],
}
OF_GROMACS = {"amber99sb-ildn": "tip3p", "charmm27": "tips3p", "oplsaa": "tip4p"}
GROMACS_TOLERANCE = 1e-4  # it computes in single precision
GROMACS_TERMS = {
    **{"Bond": "bends", "Angle": "bends", "U-B": "bends", "CMAP Dih.": "cmaps"},
    **dict.fromkeys(
        ("Proper Dih.", "Improper Dih.", "Per. Imp. Dih.", "Ryckaert-Bell."), "torsions"
    ),
    **dict.fromkeys(("LJ-14", "LJ (SR)"), "lj"),
    **dict.fromkeys(("Coulomb-14", "Coulomb (SR)", "Coul. recip."), "coulomb"),
}
MDP = """nsteps = 0
continuation = yes
coulombtype = PME
rcoulomb = 1.0
rvdw = 1.0
vdw-modifier = none
coulomb-modifier = none
ewald-rtol = 1e-7
fourierspacing = 0.06
pme-order = 6
"""
TIP3P = [(-0.834, 0.31507, 0.1521 * 4.184), (0.417, 1.0, 0.0), (0.417, 1.0, 0.0)]
SMILES = ["c1ccccc1O", "Cn1cnc2c1c(=O)n(C)c(=O)n2C", "C[C@H](O)CCl", "C/C=C/C#N"]

Rows = Iterator[tuple[str, dict[str, float]]]


def in_water(keys, constraints="h-bonds"):
    model = {"name": "tip3p", "cutoff": 10.0, "switch": 9.0, "constraints": constraints}
    document = {"temperature": 298.15, "system": {"counts": {"water": 500}}}
    model["species"] = {"solute": keys}
    return build_case(document | {"model": model, "exchange": {"solute": {}}}).model


def beside_a_water(model, system):
    """`system` has the solute alone. More waters would hide its terms behind their own."""
    [kind] = model.species["solute"].kinds
    positions = model.molecule(kind).positions
    box = Box(*np.maximum(np.ptp(positions, axis=0) + 11, 21))
    kinds = [*member_kinds(model.bodies, kind), *model.species["water"].kinds]
    beyond = positions[positions[:, 0].argmax()] + [3.0, 0, 0]
    [pairs] = (force for force in system.getForces() if isinstance(force, NonbondedForce))
    for charge, sigma, epsilon in TIP3P:
        system.addParticle(1.0)
        pairs.addParticle(charge, sigma, epsilon)
    for a, b in combinations(range(len(positions), len(positions) + 3), 2):
        pairs.addException(a, b, 0.0, 1.0, 0.0)
    return misfits(
        model, State.at_rest(box, np.array(kinds), np.vstack([positions, beyond])), system
    )


def freesolv(folder, name):
    suffix, coordinates, _ = FORMATS[name]
    if len(files := sorted((folder / name).glob(f"mobley_*{suffix}"))) != MOLECULES:
        sys.exit(f"{folder / name} should have {MOLECULES} topologies, but has {len(files)}")
    return [{"topology": file, "coordinates": file.with_suffix(coordinates)} for file in files]


def reading(folder) -> Rows:
    for name in FORMATS:
        refused = 0
        for keys in freesolv(folder, name):
            try:
                in_water(keys)
            except InputError as error:
                refused += 1
                print(error, flush=True)
        yield f"{MOLECULES} of FreeSolv, {name}", {"refused": refused}


def molecules(folder) -> Rows:
    """Every other one has springs to its hydrogens."""
    for name, (*_, reader) in FORMATS.items():
        found = []
        for n, keys in enumerate(freesolv(folder, name)[:: MOLECULES // COMPARED][:COMPARED]):
            own, theirs = [("h-bonds", app.HBonds), ("none", None)][n % 2]
            system = reader(str(keys["topology"])).createSystem(constraints=theirs)
            found.append(beside_a_water(in_water(keys, own), system))
            if misses(found[-1]):
                print(keys["topology"].name, own, found[-1], flush=True)
        yield f"{COMPARED} of FreeSolv, {name}", worst(found)


def protein(folder) -> Rows:
    pdb = folder / "examples/bpti/prod/bpti-equil.pdb"
    for name, files in PROTEIN.items():
        keys = {"topology": pdb, "coordinates": pdb, "parameters": files}
        case = build_case({"temperature": 298.15, "system": keys})
        topology = app.PDBFile(str(pdb)).topology
        system = app.ForceField(*files).createSystem(topology, constraints=app.HBonds)
        yield f"BPTI in water, {name}", misfits(case.model, start_state(case), system)


def gromacs(folder) -> Rows:
    """The topologies are those that pdb2gmx writes, with their includes and defines."""
    lines = (folder / "examples/bpti/prod/bpti-equil.pdb").read_text().splitlines(keepends=True)
    dry = "".join(line for line in lines if line.startswith(("CRYST1", "ATOM")))
    for name, water in OF_GROMACS.items():
        with tempfile.TemporaryDirectory() as scratch:
            (here := Path(scratch)).joinpath("dry.pdb").write_text(dry)
            (here / "grompp.mdp").write_text(MDP)
            solvent = "tip4p" if water == "tip4p" else "spc216"
            gmx(here, f"pdb2gmx -f dry.pdb -ignh -ff {name} -water {water}")
            gmx(here, f"solvate -cp conf.gro -cs {solvent} -p topol.top -o conf.gro -maxsol 300")
            gmx(here, "grompp -maxwarn 1")
            gmx(here, "genion -neutral -seed 1 -p topol.top -o conf.gro", "SOL")
            yield f"BPTI, GROMACS's {name}", beside_gromacs(here)


def gmx(here, command, answer=""):
    quiet = {"input": answer, "text": True, "capture_output": True, "cwd": here}
    if (done := subprocess.run(["gmx", *command.split()], **quiet)).returncode:
        sys.exit(done.stderr)


def beside_gromacs(here):
    model = {"cutoff": 10.0, "shift": False, "constraints": "none", "accuracy": 1e-6}
    keys = {"topology": here / "topol.top", "coordinates": here / "conf.gro"}
    case = build_case({"temperature": 298.15, "model": model, "system": keys})
    state = start_state(case)
    lines = (here / "conf.gro").read_text().splitlines()
    for row, position in enumerate(state.sites(case.model.bodies)[2] / 10, 2):  # waters in shape
        lines[row] = lines[row][:20] + "".join(f"{x:13.8f}" for x in position)
    (here / "conf.gro").write_text("\n".join([*lines, ""]))
    gmx(here, "grompp")
    gmx(here, "mdrun -nt 1")
    gmx(here, "energy -dp", " ".join(map(str, range(1, 13))))
    table = (here / "energy.xvg").read_text().splitlines()
    legends = [line.split('"')[1] for line in table if line.startswith("@ s") and "legend" in line]
    theirs = {}
    for legend, value in zip(legends, table[-1].split()[1:], strict=True):
        if term := GROMACS_TERMS.get(legend):
            theirs[term] = theirs.get(term, 0) + float(value) / 4.184
    own = ours(case.model, state)[0]
    own["bends"] = own["bonds"] + own["angles"]
    return {f"{term} (gmx)": abs(own[term] / value - 1) for term, value in theirs.items()}


def smiles(_) -> Rows:
    from openff.toolkit import ForceField, Molecule

    found = []
    for text in SMILES:
        for own, variety in (("h-bonds", ""), ("none", "_unconstrained")):
            force_field = ForceField(f"openff{variety}-2.3.0.offxml")
            system = force_field.create_openmm_system(Molecule.from_smiles(text).to_topology())
            found.append(beside_a_water(in_water({"smiles": text}, own), system))
    yield f"{len(SMILES)} SMILES, Sage", worst(found)


def worst(found):
    return {key: max(each.get(key, 0) for each in found) for key in sorted(set().union(*found))}


def misses(found):
    def tolerance(key):
        by_term = GROMACS_TOLERANCE if "gmx" in key else ENERGY_TOLERANCE
        return FORCE_TOLERANCE if key == "forces" else by_term

    return any(not value <= tolerance(key) for key, value in found.items())


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    parts = {part.__name__: part for part in (reading, molecules, protein, gromacs, smiles)}
    has = {"gromacs": shutil.which("gmx"), "smiles": importlib.util.find_spec("openff")}
    failures = 0
    for part in sys.argv[2:] or parts:
        if not (sys.argv[2:] or has.get(part, True)):
            print(f"{part}: left out, for want of its program")
            continue
        for label, found in parts[part](Path(sys.argv[1])):
            failures += misses(found)
            figures = ", ".join(f"{key} {value:.2g}" for key, value in found.items())
            print(f"{label}: {figures}{'  FAILS' * misses(found)}", flush=True)
    sys.exit(bool(failures))
