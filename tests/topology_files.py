"""A made-up molecule, as a `System` and in the files of GROMACS, Amber and CHARMM.

It is a chain of the carbons 0 to 4 and the oxygen 5, with the hydrogen 6 at its end and the
hydrogen 7 on the carbon 1. Its numbers are in Å and kcal/mol.
"""

from itertools import pairwise

import numpy as np
import openmm
from openmm import app, unit
from scipy.spatial.transform import Rotation

from hoomd_h4d import build_case
from hoomd_h4d.case import start_state

KJ = 4.184
TYPES = {"CA": (6, 12.011, 3.4, 0.11), "CB": (6, 12.011, 3.9, 0.06)}
TYPES |= {"OA": (8, 15.999, 3.0, 0.2), "HA": (1, 1.008, 1.1, 0.03)}
"""The element, mass, sigma and epsilon."""
SITES = ["CA", "CB", "CA", "CB", "CA", "OA", "HA", "HA"]
CHARGES = [-0.2, 0.15, -0.1, 0.05, 0.2, -0.6, 0.4, 0.1]
BONDS = [*pairwise(range(7)), (1, 7)]
ANGLES = [*((i, i + 1, i + 2) for i in range(5)), (0, 1, 7), (2, 1, 7)]
TORSIONS = [*((i, i + 1, i + 2, i + 3) for i in range(4)), (7, 1, 2, 3)]
IMPROPER, MAPPED = (1, 0, 2, 7), (0, 1, 2, 3, 4)
SHAPE = np.array(
    [
        *([0.0, 0.0, 0.0], [1.5, 0.1, 0.0], [2.0, 1.5, 0.3], [3.5, 1.6, 0.1]),
        *([4.3, 1.0, 1.25], [5.7, 1.4, 1.1], [6.2, 0.9, 1.8], [1.8, -0.2, -0.9]),
    ]
)
GRID = np.random.default_rng(1).normal(size=(24, 24)).round(3).cumsum(0) / 4
BOX = 24.0 * np.eye(3)
FIX = "CB", "OA", 2.9, 0.3


def length(a, b):
    return 1.0 if max(a, b) > 5 else 1.45


def places(copies=1):
    """Of so many molecules, which touch, and reach across a face of the box."""
    turns = Rotation.from_rotvec([[0.4 * n, 0.0, 0.1 * n] for n in range(copies)])
    return np.vstack([t.apply(SHAPE) + np.array([-2, 1, 5.5 * n]) for n, t in enumerate(turns)])


def write_gro(path, positions, box=BOX):
    rows = [
        f"{1:5d}MOL  {'C':>5}{n + 1:5d}" + "".join(f"{x / 10:11.6f}" for x in position)
        for n, position in enumerate(positions)
    ]
    edges = [*box.diagonal(), 0, 0, box[1, 0], 0, box[2, 0], box[2, 1]]
    last = " ".join(f"{x / 10:.6f}" for x in edges)
    path.write_text("\n".join(["made up", str(len(rows)), *rows, last, ""]))
    return path


def started(system, model=None, **more):
    case = build_case({"temperature": 298.15, "system": system, "model": model or {}} | more)
    return case, start_state(case)


def live_system(copies=1):
    """With only bonds, angles and pair terms."""
    system, pairs = openmm.System(), openmm.NonbondedForce()
    bonds, angles, links = openmm.HarmonicBondForce(), openmm.HarmonicAngleForce(), []
    for first in range(0, 8 * copies, 8):
        for site, charge in zip(SITES, CHARGES, strict=True):
            _, mass, sigma, epsilon = TYPES[site]
            system.addParticle(mass)
            pairs.addParticle(charge, sigma / 10, epsilon * KJ)
        for a, b in BONDS:
            bonds.addBond(first + a, first + b, length(a, b) / 10, 2e5)
            links.append((first + a, first + b))
        for atoms in ANGLES:
            angles.addAngle(*(first + a for a in atoms), 1.9, 400.0)
    pairs.createExceptionsFromBonds(links, 0.8, 0.5)
    pairs.setNonbondedMethod(pairs.PME)
    system.setDefaultPeriodicBoxVectors(*BOX / 10)
    for force in (pairs, bonds, angles):
        system.addForce(force)
    return system


def top_text(rule=2, copies=1, types="", terms="", pairs=TORSIONS):
    """`types` and `terms` are further sections, before the molecule and within it."""

    def rows(listed, ending):
        return "\n".join(f"{' '.join(str(a + 1) for a in row)} {ending(*row)}" for row in listed)

    cores = (f"{n} {z} {m} 0.0 A {top_core(rule, s, e)}" for n, (z, m, s, e) in TYPES.items())
    atoms = (f"{n + 1} {s} 7 MOL {s[0]}{n} 1 {CHARGES[n]}" for n, s in enumerate(SITES))
    return "\n".join(
        [
            *(f"[ defaults ]\n1 {rule} yes 0.5 0.8", "[ atomtypes ]", *cores, types),
            *("[ moleculetype ]\nMOL 3", "[ atoms ]", *atoms),
            *("[ bonds ]", rows(BONDS, lambda a, b: f"1 {length(a, b) / 10} 2e5")),
            *("[ angles ]", rows(ANGLES, lambda *_: "1 109 400")),
            *("[ pairs ]", rows([(row[0], row[-1]) for row in pairs], lambda *_: "1"), terms),
            f"[ system ]\nmade up\n[ molecules ]\nMOL {copies}\n",
        ]
    )


def top_core(rule, sigma, epsilon):
    sigma, epsilon = sigma / 10, epsilon * KJ
    return (
        f"{4 * epsilon * sigma**6} {4 * epsilon * sigma**12}" if rule == 1 else f"{sigma} {epsilon}"
    )


def gromacs_files(folder, copies=1, **parts):
    (top := folder / "chain.top").write_text(top_text(copies=copies, **parts))
    return {"topology": top, "coordinates": write_gro(folder / "chain.gro", places(copies))}


def amber_files(folder, fixed=False, **further):
    names = list(TYPES)
    cores = [(a, b) for n, b in enumerate(names) for a in names[: n + 1]]
    mixed = [
        FIX[2:]
        if fixed and pair == FIX[:2]
        else (np.mean([TYPES[t][2] for t in pair]), np.prod([TYPES[t][3] for t in pair]) ** 0.5)
        for pair in cores
    ]
    near = [sorted({r[-1] if r[0] == n else r[0] for r in (*BONDS, *ANGLES, *TORSIONS)
                    if min(r[0], r[-1]) == n}) or [-1] for n in range(8)]  # fmt: skip
    torsions = [(*row, 1) for row in TORSIONS] + [(0, 1, -2, 3, 2), (7, 0, -1, -2, 2)]

    def coded(rows):
        return [x for *atoms, kind in rows for x in (*(3 * a for a in atoms), kind)]

    flags = {
        "POINTERS": [8, 4, 2, 5, 0, 7, 0, 7, 0, 0, sum(map(len, near)), 1, *[0] * 19],
        "ATOM_NAME": [f"{site[0]}{n}" for n, site in enumerate(SITES)],
        "CHARGE": [18.2223 * charge for charge in CHARGES],
        "ATOMIC_NUMBER": [TYPES[site][0] for site in SITES],
        "MASS": [TYPES[site][1] for site in SITES],
        "ATOM_TYPE_INDEX": [names.index(site) + 1 for site in SITES],
        "NUMBER_EXCLUDED_ATOMS": list(map(len, near)),
        "NONBONDED_PARM_INDEX": [
            cores.index(tuple(sorted((a, b), key=names.index))) + 1 for a in names for b in names
        ],
        **{"RESIDUE_LABEL": ["MOL"], "RESIDUE_POINTER": [1]},
        **{"BOND_FORCE_CONSTANT": [300.0, 400.0], "BOND_EQUIL_VALUE": [1.45, 1.0]},
        **{"ANGLE_FORCE_CONSTANT": [50.0], "ANGLE_EQUIL_VALUE": [1.9]},
        **{"DIHEDRAL_FORCE_CONSTANT": [0.3, 1.1], "DIHEDRAL_PERIODICITY": [3.0, 2.0]},
        "DIHEDRAL_PHASE": [0.5, 3.141594],
        "LENNARD_JONES_ACOEF": [4 * epsilon * sigma**12 for sigma, epsilon in mixed],
        "LENNARD_JONES_BCOEF": [4 * epsilon * sigma**6 for sigma, epsilon in mixed],
        "BONDS_INC_HYDROGEN": coded((*row, 2) for row in BONDS[5:]),
        "BONDS_WITHOUT_HYDROGEN": coded((*row, 1) for row in BONDS[:5]),
        "ANGLES_INC_HYDROGEN": [],
        "ANGLES_WITHOUT_HYDROGEN": coded((*row, 1) for row in ANGLES),
        "DIHEDRALS_INC_HYDROGEN": [],
        "DIHEDRALS_WITHOUT_HYDROGEN": coded(torsions),
        "EXCLUDED_ATOMS_LIST": [other + 1 for others in near for other in others],
        **{"HBOND_ACOEF": [], "HBOND_BCOEF": [], "AMBER_ATOM_TYPE": SITES},
    }
    formats = {str: ("20a4", 20, "<4"), int: ("10I8", 10, "8d"), float: ("5E16.8", 5, "16.8E")}
    lines = ["%VERSION  VERSION_STAMP = V0001.000"]
    for flag, values in (flags | further).items():
        name, count, spec = next(f for t, f in formats.items() if isinstance([*values, 0][0], t))
        lines += [f"%FLAG {flag}", f"%FORMAT({name})"]
        for start in range(0, len(values) or 1, count):
            lines.append("".join(format(x, spec) for x in values[start : start + count]))
    (top := folder / "chain.prmtop").write_text("\n".join([*lines, ""]))
    numbers = np.append(places(), [*BOX.diagonal(), 90, 90, 90]).reshape(-1, 6)
    rows = ("".join(f"{x:12.7f}" for x in row) for row in numbers)
    (crd := folder / "chain.inpcrd").write_text("\n".join(["made up", "     8", *rows, ""]))
    return {"topology": top, "coordinates": crd}


def charmm_files(folder):
    def section(name, rows):
        numbers = ("".join(f"{a + 1:8d}" for a in row) for row in rows)
        return [f"{len(rows):8d} !{name}", *numbers, ""]

    def typed(rows, ending):
        return [f"{' '.join(SITES[a] for a in row)} {ending(*row)}" for row in rows]

    both = [(*MAPPED[:4], *MAPPED[1:])]
    atoms = [
        f"{n + 1:8d} A    7    MOL  {s[0]}{n}   {s}   {CHARGES[n]:10.6f} {TYPES[s][1]:10.4f} 0"
        for n, s in enumerate(SITES)
    ]
    psf = ["PSF CMAP XPLOR", "", "       1 !NTITLE", "* made up", "", "       8 !NATOM", *atoms, ""]
    listed = {"NBOND": BONDS, "NTHETA": ANGLES, "NPHI": TORSIONS, "NIMPHI": [IMPROPER]}
    for name, rows in (listed | {"NDON": [], "NACC": []}).items():
        psf += section(name, rows)
    psf += ["       0 !NNB", "", "       0" * 8, "", "       1       0 !NGRP", "       0" * 3, ""]
    (folder / "chain.psf").write_text("\n".join(psf + section("NCRTERM", both)) + "\n")
    radius = 2 ** (1 / 6)
    prm = [
        *("* made up\n*\nATOMS", *(f"MASS -1 {n} {row[1]}" for n, row in TYPES.items())),
        *("BONDS", *typed(BONDS, lambda a, b: f"300 {length(a, b)}")),
        *("ANGLES", *typed(ANGLES, lambda a, b, c: "50 109" + " 20 2.4" * (c < 5))),
        *("DIHEDRALS", *typed(TORSIONS, lambda *_: "0.3 3 30")),
        *("IMPROPER", *typed([IMPROPER], lambda *_: "9 0 25")),
        *("CMAP", *typed(both, lambda *_: "24"), *(" ".join(map(str, row)) for row in GRID)),
        "NONBONDED nbxmod 5 e14fac 1.0",
        *(f"{n} 0 {-e} {radius * s / 2} 0 {-e / 3} {s / 2}" for n, (*_, s, e) in TYPES.items()),
        f"NBFIX\n{FIX[0]} {FIX[1]} {-FIX[3]} {radius * FIX[2]}\nEND\n",
    ]
    (folder / "chain.prm").write_text("\n".join(prm))
    gro = write_gro(folder / "chain.gro", places())
    return {
        "topology": folder / "chain.psf",
        "coordinates": gro,
        "parameters": folder / "chain.prm",
    }


def brine_files(folder, parameters, ions=("Na", "Cl"), waters=6):
    """A few waters and ions on a line, in a PDB file for one of OpenMM's force fields."""
    topology, positions = app.Topology(), []
    chain, water = topology.addChain(), [[0, 0, 0], [0.757, 0.586, 0], [-0.757, 0.586, 0]]
    for n, name in enumerate([*["HOH"] * waters, *ions]):
        residue = topology.addResidue(name.upper(), chain)
        names = ("O", "H1", "H2") if name == "HOH" else (name,)
        atoms = [
            topology.addAtom(a, app.Element.getBySymbol(a.strip("12")), residue) for a in names
        ]
        for hydrogen in atoms[1:]:
            topology.addBond(atoms[0], hydrogen)
        turned = Rotation.from_rotvec([n, 2 * n, 1]).apply(water[: len(atoms)])
        positions += [openmm.Vec3(*(x + 1.8 * n) / 10) for x in turned]
    topology.setPeriodicBoxVectors(BOX / 10)
    modeller = app.Modeller(topology, unit.Quantity(positions, unit.nanometer))
    if "tip4p" in parameters[-1] or "tip5p" in parameters[-1]:
        modeller.addExtraParticles(app.ForceField(*parameters))
    with (pdb := folder / "brine.pdb").open("w") as file:
        app.PDBFile.writeFile(modeller.topology, modeller.positions, file)
    return {"topology": pdb, "coordinates": pdb, "parameters": parameters}


def files_of_the_manual(folder):
    for path in gromacs_files(folder).values():
        path.rename(path.with_stem("phenol"))
    brine_files(folder, ["amber14/tip3p.xml"], ["Cl"])["topology"].rename(folder / "solvated.pdb")
