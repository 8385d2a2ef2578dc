"""What GROMACS's alchemical calculation takes for beta_mu of NaCl and of ethanol to ±0.1 kT.

Each has our box and model. GROMACS gets steps of 4 fs, with rigid and heavy hydrogens, soft cores,
and thermodynamic integration on Gauss's points: first of the charges, and then of the cores. It is
credited with the best sharing of the time among the windows. Neither their equilibration nor the
error of the quadrature is counted.

The number of steps does not depend on the machine's load, and `--steps 0` times only the step.
`--phenol FOLDER` takes that molecule instead, from FreeSolv's GROMACS files.
"""

import argparse
import re
import resource
import tomllib
from itertools import product
from pathlib import Path

import numpy as np
from common import System, document, equilibrated
from rivals import run_commands
from scipy import constants
from scipy.spatial.distance import pdist

from hoomd_h4d.case.case import build_case
from hoomd_h4d.estimators.series import independent_samples

ETHANOL = tomllib.loads((Path(__file__).parents[1] / "hoomd_h4d/examples/ethanol.toml").read_text())
SOLUTES = {"salt": document("nacl"), "ethanol": ETHANOL}
TARGET, POINTS, SETTLING, EVERY = 0.1, 8, 1000, 10
FILES = {"topology": "top", "coordinates": "gro"}
TIMED = 200, 3200  # steps
APART = 10.0  # Å
NM, KJ = 0.1, constants.calorie
PREPARE = ["gmx", "grompp", "-maxwarn", "5"]
RUN = ["gmx", "mdrun", "-nt", "1", "-noconfout", "-notunepme", "-dhdl", "dhdl.xvg"]


def phenol(folder: Path) -> dict:
    files = {key: str(folder / f"mobley_20524.{end}") for key, end in FILES.items()}
    model = {"name": "tip3p", "cutoff": 10.0, "switch": 9.0, "species": {"phenol": files}}
    return ETHANOL | {"model": model, "system": {"counts": {"water": 500}}, "exchange": {}}


def solvated(name: str, case: dict, waters: int | None) -> System:
    counts = case["system"]["counts"] | ({"water": waters} if waters else {})
    more = {"counts": counts | {name: counts.get(name, 0) + 1}}
    return equilibrated(build_case(case | {"system": more}), 3000)


def bonded_terms() -> list[str]:
    """Ethanol's. Its pairs that are three bonds apart are the ends of its dihedrals."""
    model = ETHANOL["model"]
    own, lines = model["species"]["ethanol"], list[str]()

    def rows(group: str) -> list[tuple[str, dict]]:
        lines.append(f"[ {group} ]")
        named = ((sites, model[group][name]) for name, each in own[group].items() for sites in each)
        return [(" ".join(str(site + 1) for site in sites), term) for sites, term in named]

    lines += [f"{sites} 1 {t['r0'] * NM} {t['k'] * KJ / NM**2}" for sites, t in rows("bonds")]
    lines += [f"{sites} 1 {t['degrees']} {t['k'] * KJ}" for sites, t in rows("angles")]
    for sites, term in (torsions := rows("dihedrals")):
        waves = np.ravel(term["periodic"])
        lines += [f"{sites} 9 0 {wave['k'] * KJ / 2} {wave['n']}" for wave in waves]
    return [*lines, "[ pairs ]", *(f"{sites[0]} {sites[-1]} 1" for sites, _ in torsions)]


def distant_ions(system: System) -> np.ndarray:
    """A spring holds them there, since half-charged ions would cling to each other."""
    state = system.state
    pairs = np.array([*product(*(np.flatnonzero(state.kind == kind) for kind in (1, 2)))])
    arms = state.position[pairs[:, 0]] - state.position[pairs[:, 1]]
    return pairs[np.abs(np.linalg.norm(state.box.reduce(arms), axis=1) - APART).argmin()]


def files_of(name: str, system: System, topology: str | None) -> dict[str, str]:
    """The solute comes last, as one type of molecule. It may have a `topology` of its own."""
    model, state = system.case.model, system.state
    kinds = model.species[name].kinds
    solute = np.flatnonzero(state.kind > 0) if model.molecules else distant_ions(system)
    rest = state.without(solute)
    rest = rest.select(np.argsort(rest.kind, kind="stable"))
    state = rest.extended(state.select(solute))
    lines = ["[ defaults ]", "1 2 yes 0.5 0.833333", "[ atomtypes ]"]
    for t, kind in enumerate(model.type_names):
        lj = f"{model.sigma[t, t] * NM} {model.epsilon[t, t] * KJ}"
        lines.append(f"{kind} {model.masses[t]} {model.type_charges[t]} A {lj}")

    def molecule(title: str, types: list[int]) -> None:
        lines.extend(["[ moleculetype ]", f"{title} 3", "[ atoms ]"])
        names = enumerate((model.type_names[t] for t in types), 1)
        lines.extend(f"{i} {each} 1 M {each} {i}" for i, each in names)

    for kind in np.unique(rest.kind):
        molecule(f"M{kind}", model.member_types(kind))
        if kind == 0:
            bond, _, span = pdist(model.bodies[0].offsets) * NM
            lines += ["[ settles ]", f"1 1 {bond} {span}", "[ exclusions ]", "1 2 3", "2 3"]
    if topology:
        text = Path(topology).read_text().replace("MOL", "solute").partition("[ system ]")[0]
        types, heading, terms = text.partition("[ atomtypes ]")[2].partition("[ moleculetype ]")
        lines = [*lines[:3], types, *lines[3:], heading + terms]
    else:
        molecule("solute", [t for kind in kinds for t in model.member_types(kind)])
        lines += bonded_terms() if model.molecules else ["[ bonds ]", f"1 2 6 {APART * NM} 1000"]
    lines += ["[ system ]", "system", "[ molecules ]"]
    lines += [f"M{kind} {count}" for kind, count in enumerate(np.bincount(rest.kind))]
    position = state.sites(model.bodies)[2] * NM
    atoms = [f"{1:5d}{'M':<5}{'A':>5}{1:5d}{x:10.5f}{y:10.5f}{z:10.5f}" for x, y, z in position]
    box = " ".join(map(str, state.box.lengths * NM))
    return {
        "topol.top": "\n".join([*lines, "solute 1", ""]),
        "conf.gro": "\n".join(["system", str(len(atoms)), *atoms, box, ""]),
    }


def settings_of(system: System, charges: float, cores: float, steps: int) -> str:
    model, temperature = system.case.model, system.case.table.temperature
    settings = {
        **{"integrator": "sd", "dt": 0.004, "nsteps": steps, "ld-seed": 1},
        **{"constraints": "h-bonds", "mass-repartition-factor": 3 if model.molecules else 1},
        **{"tc-grps": "system", "tau-t": 2, "ref-t": temperature},
        **{"pcoupl": "c-rescale", "tau-p": 4, "ref-p": 1.01325, "compressibility": 4.5e-5},
        **{"gen-vel": "yes", "gen-seed": 1, "gen-temp": temperature},
        **{"coulombtype": "pme", "rcoulomb": model.cutoff * NM, "rvdw": model.cutoff * NM},
        **{"ewald-rtol": 1e-4, "fourierspacing": 0.14},
        **{"dispcorr": "enerpres" if model.tail else "no"},
        **{"free-energy": "yes", "couple-moltype": "solute", "sc-alpha": 0.5},
        **{"couple-lambda0": "none", "couple-lambda1": "vdw-q"},
        **{"couple-intramol": "no" if model.molecules else "yes"},
        **{"init-lambda-state": 0, "coul-lambdas": charges, "vdw-lambdas": cores},
        **{"nstdhdl": EVERY, "nstcalcenergy": EVERY, "calc-lambda-neighbors": 0},
    }
    if model.switch:
        settings |= {"vdw-modifier": "potential-switch", "rvdw-switch": model.switch * NM}
    return "".join(f"{key} = {value}\n" for key, value in settings.items())


def integrate(name: str, system: System, files: dict[str, str], steps: int) -> None:
    nodes, weights = np.polynomial.legendre.leggauss(POINTS)
    windows = [(0, (x + 1) / 2, 1.0) for x in nodes] + [(1, 0.0, (x + 1) / 2) for x in nodes]
    found = []
    for (column, charges, cores), weight in zip(windows, [*weights, *weights], strict=True):
        mdp = {"grompp.mdp": settings_of(system, charges, cores, SETTLING + steps)}
        output = run_commands(files | mdp, PREPARE, RUN, ["cat", "dhdl.xvg"])
        rows = re.findall(r"^\d+\.\d+((?: \S+)+)$", output[output.rindex("@ s") :], re.MULTILINE)
        slopes = np.array([row.split()[column] for row in rows], float)[SETTLING // EVERY :]
        part = slopes * weight / 2 / (system.case.kT * KJ)
        # Short windows make this error too small, if anything.
        found.append((part.mean(), part.std() / np.sqrt(independent_samples(part))))
    values, errors = np.transpose(found)
    print(f"{name}: excess beta_mu = {values.sum():.2f} ± {np.linalg.norm(errors):.2f}")
    print(f"  ±{TARGET} takes {steps * (errors.sum() / TARGET) ** 2:.3g} steps")
    print(f"  the windows' errors are {errors.round(2).tolist()}")


def core_seconds(files: dict[str, str], settings: str) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
    run_commands(files | {"grompp.mdp": settings}, PREPARE, RUN)
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=6000, help="for each window")
    parser.add_argument("--only", choices=SOLUTES)
    parser.add_argument("--waters", type=int, help="in place of the case's own")
    parser.add_argument("--phenol", type=Path, metavar="FOLDER")
    options = parser.parse_args()
    cases = {"phenol": phenol(options.phenol)} if options.phenol else SOLUTES
    for name in [options.only] if options.only else cases:
        system = solvated(name, cases[name], options.waters)
        topology = cases[name]["model"].get("species", {}).get(name, {}).get("topology")
        files = files_of(name, system, topology)
        if options.steps:
            integrate(name, system, files, options.steps)
        for stage, lambdas in (("charges", (0.5, 1.0)), ("cores", (0.0, 0.5))):
            short, long = (core_seconds(files, settings_of(system, *lambdas, n)) for n in TIMED)
            step = (long - short) / np.ptp(TIMED)
            print(f"{name}: a step takes {1e3 * step:.3f} ms for the {stage}", flush=True)


if __name__ == "__main__":
    main()
