"""The hydration free energy of the example's ethanol, by flights and by alchemy in OpenMM.

Each route samples on one core for the given CPU time, and its time to an error of 0.1 kT is scaled
from that by 1 / error^2. Neither's equilibration is counted.

OpenMM gets the same model and box, with the usual aids: constrained and heavy hydrogens for steps
of 4 fs, soft cores, and MBAR over windows that take the charges off and then the cores.

FreeSolv constrains the bonds to hydrogen too, and ours stretch. "stretch" finds what that is worth.
"""

import argparse
import sys
import time
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import openmm
import pymbar
from common import System, equilibrated
from scipy.stats import sem

from hoomd_h4d import analyze_runs
from hoomd_h4d.case.case import build_case
from hoomd_h4d.stages import run_in_folder

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "tests"))
from flexible_peer import KJ, NM, openmm_system  # noqa: E402

CASE = tomllib.loads((ROOT / "hoomd_h4d/examples/ethanol.toml").read_text())
PUBLISHED = "FreeSolv has -5.72 +- 0.03, with rigid bonds to hydrogen"
TARGET, BLOCKS = 0.1, 20
CORES = (0.85, 0.7, 0.55, 0.45, 0.35, 0.27, 0.2, 0.1, 0)
WINDOWS = [(charge, 1) for charge in (1, 0.75, 0.45, 0)] + [(0, core) for core in CORES]
SOFT_CORE = """core * 4 * sqrt(epsilon1 * epsilon2) * x * (x - 1);
x = 1 / (0.5 * (1 - core) + (2 * r / (sigma1 + sigma2))^6)"""
STEPS_PER_SAMPLE, SETTLING_STEPS, HYDROGEN_MASS = 100, 1000, 3.0


def by_flights(seconds: float) -> tuple[float, float, float]:
    """The excess beta_mu, its error, and the CPU time of the sampling."""
    with TemporaryDirectory() as folder:
        out = Path(folder, "run")

        def run_to(trials: int) -> float:
            began = time.process_time()
            run_in_folder(CASE | {"run": {"trials": trials}}, out)
            return time.process_time() - began

        run_to(2)
        pilot = run_to(42)
        trials = 42 + 2 * max(int(20 * (seconds / pilot - 1)), 1)
        spent = pilot + run_to(trials)
        found = analyze_runs(out, trials_only=True).as_dict()["species"]["ethanol"]
    print(f"{trials} flights")
    if found["beta_mu_excess"] is None:
        raise SystemExit("they are too few for an error: give more --seconds")
    return found["beta_mu_excess"]["value"], found["beta_mu_excess"]["error"], spent


def alchemical_system(solvated: System) -> tuple[openmm.System, np.ndarray]:
    """With the parameters `charge` and `core`, and the solute's own terms untouched by them."""
    case, state = solvated.case, solvated.state
    system, pairs = openmm_system(case, state)
    row, types, _ = state.sites(case.model.bodies)
    solute = np.flatnonzero(state.kind[row] > 0).tolist()
    given = [[x._value for x in pairs.getParticleParameters(i)] for i in range(len(row))]
    soft = openmm.CustomNonbondedForce(SOFT_CORE)
    soft.addGlobalParameter("core", 1)
    soft.addPerParticleParameter("sigma")
    soft.addPerParticleParameter("epsilon")
    for _, sigma, epsilon in given:
        soft.addParticle([sigma, epsilon])
    soft.addInteractionGroup(solute, [i for i, p in enumerate(given) if p[2] and i not in solute])
    soft.setNonbondedMethod(soft.CutoffPeriodic)
    soft.setCutoffDistance(pairs.getCutoffDistance())
    special = {tuple(pairs.getExceptionParameters(i)[:2]) for i in range(pairs.getNumExceptions())}
    pairs.addGlobalParameter("charge", 1)
    for a in solute:
        charge, sigma, epsilon = given[a]
        pairs.setParticleParameters(a, 0, sigma, 0)
        pairs.addParticleParameterOffset("charge", a, charge, 0, 0)
        for b in (b for b in solute if a < b and (a, b) not in special):
            mixed = (sigma + given[b][1]) / 2, np.sqrt(epsilon * given[b][2])
            pairs.addException(a, b, charge * given[b][0], *mixed)
    for index in range(pairs.getNumExceptions()):
        soft.addExclusion(*pairs.getExceptionParameters(index)[:2])
    system.addForce(soft)
    bonds = next(f for f in system.getForces() if isinstance(f, openmm.HarmonicBondForce))
    for heavy, light, length, _ in map(bonds.getBondParameters, range(bonds.getNumBonds())):
        if (extra := HYDROGEN_MASS - system.getParticleMass(light)._value) > 0:
            system.addConstraint(heavy, light, length)
            system.setParticleMass(light, HYDROGEN_MASS)
            system.setParticleMass(heavy, system.getParticleMass(heavy)._value - extra)
    system.addForce(openmm.MonteCarloBarostat(1.01325, case.table.temperature, 50))
    return system, np.isin(np.arange(len(types)), solute)


def by_alchemy(seconds: float) -> tuple[float, float, float]:
    """The same, with the solute's tail correction added by its formula."""
    counts = {"counts": CASE["system"]["counts"] | {"ethanol": 1}}
    solvated = equilibrated(build_case(CASE | {"system": counts}), 5000)
    case, (system, solute) = solvated.case, alchemical_system(solvated)
    integrator = openmm.LangevinMiddleIntegrator(case.table.temperature, 1, 0.004)
    integrator.setRandomNumberSeed(1)
    platform = openmm.Platform.getPlatformByName("CPU")
    context = openmm.Context(system, integrator, platform, {"Threads": "1"})
    _, types, position = solvated.state.sites(case.model.bodies)
    context.setPositions(position * NM)
    context.applyConstraints(1e-6)
    context.setVelocitiesToTemperature(case.table.temperature, 1)

    def beta_energy_in(window: tuple[float, float]) -> float:
        context.setParameter("charge", window[0])
        context.setParameter("core", window[1])
        return context.getState(getEnergy=True).getPotentialEnergy()._value / KJ / case.kT

    samples, volumes, spent = [], [], 0.0
    for index, window in enumerate(WINDOWS):
        beta_energy_in(window)
        integrator.step(SETTLING_STEPS)
        began, series = time.process_time(), []
        while time.process_time() - began < seconds / len(WINDOWS):
            integrator.step(STEPS_PER_SAMPLE)
            energies = {w: beta_energy_in(w) for w in sorted(WINDOWS, key=window.__eq__)}
            series.append([energies[w] for w in WINDOWS])
            volumes.append(context.getState().getPeriodicBoxVolume()._value / NM**3)
        spent += time.process_time() - began
        beside = np.array(series)[:, [max(index - 1, 0), min(index + 1, len(WINDOWS) - 1)]]
        kept = pymbar.timeseries.subsample_correlated_data(beside[:, 1] - beside[:, 0])
        samples.append(np.array(series)[kept])
    mbar = pymbar.MBAR(np.vstack(samples).T, list(map(len, samples)))
    found = mbar.compute_free_energy_differences()
    sigma, epsilon = (
        m[np.ix_(types[solute], types[~solute])] for m in (case.model.sigma, case.model.epsilon)
    )
    cube = (sigma / case.model.cutoff) ** 3
    tail = 16 * np.pi / 3 * (epsilon * sigma**3 * (cube**3 / 3 - cube)).sum() / np.mean(volumes)
    print(f"{len(volumes) * STEPS_PER_SAMPLE * 0.004:.0f} ps in {len(WINDOWS)} windows")
    return found["Delta_f"][-1, 0] + tail / case.kT, found["dDelta_f"][-1, 0], spent


def mean_lengths(case: dict[str, Any], bonds: np.ndarray) -> np.ndarray:
    """Of these bonds of the one ethanol, in each of several blocks of MD."""
    system = equilibrated(build_case(case), 3000)
    engine, state, lengths = system.engine(), system.state, []
    for seed in range(BLOCKS * 150):
        state = engine.advance(state, 23, seed)
        ends = state.position[state.kind > 0][bonds]
        lengths.append(np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1))
    return np.reshape(lengths, (BLOCKS, -1, len(bonds))).mean(axis=1)


def stretch() -> None:
    """The water pulls on each bond with a steady force, which does work as the bond gives way."""
    model = CASE["model"]
    named = model["species"]["ethanol"]["bonds"].items()
    terms = [(pair, model["bonds"][name]) for name, pairs in named if "H" in name for pair in pairs]
    bonds = np.array([pair for pair, _ in terms])
    k, r0 = (np.array([term[key] for _, term in terms]) for key in ("k", "r0"))
    solution = CASE | {"system": {"counts": CASE["system"]["counts"] | {"ethanol": 1}}}
    gas = CASE | {"system": {"counts": {"ethanol": 1}, "box": [30.0] * 3}}
    del gas["pressure"]
    wet, dry = mean_lengths(solution, bonds), mean_lengths(gas, bonds)
    gains = (k * (wet - dry) * ((wet + dry) / 2 - r0)).sum(axis=1) / build_case(CASE).kT
    print(f"stretching lowers the free energy by {gains.mean():.2f} +- {sem(gains):.2f} kT")


def main() -> None:
    routes = {"flights": by_flights, "alchemy": by_alchemy}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600, help="of sampling, for each route")
    parser.add_argument("--only", choices=[*routes, "stretch"])
    options = parser.parse_args()
    if options.only in (None, "stretch"):
        stretch()
    for name in (name for name in routes if options.only in (None, name)):
        value, error, spent = routes[name](options.seconds)
        minutes = spent / 60 * (error / TARGET) ** 2
        print(
            f"{name}: {value:.2f} +- {error:.2f} kT in {spent:.0f} s, so {minutes:.1f} "
            f"core-minutes to +-{TARGET} kT. {PUBLISHED}",
            flush=True,
        )


if __name__ == "__main__":
    main()
