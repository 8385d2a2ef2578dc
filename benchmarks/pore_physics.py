"""Two checks of slit pores against physics that the code does not contain. Each takes minutes.

python benchmarks/pore_physics.py donnan|wide [TRIALS]
"""

import sys
from tempfile import TemporaryDirectory

import gsd.hoomd
import numpy as np
from scipy.integrate import solve_bvp, trapezoid

import hoomd_h4d
from hoomd_h4d.estimators import series

# Small ions in an implicit solvent, coupled so weakly that mean-field theory holds to about 2 %.
BJERRUM, ACTIVITY, SIDE, WIDTH, CORE = 0.25, 0.003, 20.0, 12.0, 0.5
REPULSIVE = 0.4 ** (1 / 6) * CORE  # the minimum of the 9-3 potential


def frames(document, trials):
    """The type and the z of each particle, after every fifth trial but the first tenth."""
    case = document | {"seed": 1, "run": {"trials": trials, "trials_per_frame": 5}}
    with TemporaryDirectory() as folder:
        hoomd_h4d.run_case(case, folder, trials_only=True)
        with gsd.hoomd.open(f"{folder}/trajectory.gsd") as file:
            kept = (frame.particles for frame in file[len(file) // 10 :])
            return [(np.array(p.types)[p.typeid], p.position[:, 2]) for p in kept]


def shown(values):
    estimate = series.mean(np.asarray(values, dtype=float))
    return f"{estimate.value:.4g} ± {estimate.error:.2g}"


def poisson_boltzmann(surface_charge):
    """The number of co-ions in the pore."""

    def free(z):
        x = CORE / np.clip(WIDTH / 2 - z, 0.1, REPULSIVE)
        return ACTIVITY * np.exp(-(2 / 15 * x**9 - x**3) - np.sqrt(10) / 3)

    def slopes(z, y):
        return np.array([y[1], 8 * np.pi * BJERRUM * free(z) * np.sinh(y[0])])

    def ends(middle, wall):
        return np.array([middle[1], wall[1] - 4 * np.pi * BJERRUM * surface_charge])

    z = np.linspace(0, WIDTH / 2, 2000)
    potential = solve_bvp(slopes, ends, z, np.zeros((2, len(z))), tol=1e-6, max_nodes=10**5).sol(z)
    return 2 * SIDE**2 * trapezoid(free(z) * np.exp(potential[0]), z)


def donnan(trials=15_000):
    ion = {"mass": 1.0, "sigma": CORE, "epsilon": 1.0}
    for counterions in (0, 16, 48):
        surface_charge = -counterions / (2 * SIDE**2)
        document = {
            "temperature": 1.0,
            "model": {
                "units": "lj",
                "cutoff": 2 ** (1 / 6) * CORE,
                "coulomb_cutoff": SIDE / 2,
                "dielectric": 1 / BJERRUM,
                "types": {"M": {**ion, "charge": 1.0}, "X": {**ion, "charge": -1.0}},
                "species": {"salt": {"ions": ["M", "X"]}, "counterion": {"sites": ["M"]}},
            },
            "system": {
                "counts": {"salt": 8, "counterion": counterions},
                "box": [SIDE, SIDE, WIDTH],
            },
            "walls": {
                "sigma": CORE,
                "epsilon": 1.0,
                "cutoff": REPULSIVE,
                "surface_charge": surface_charge,
            },
            "md": {"steps": 4, "equilibrate": 100},
            "exchange": {"salt": {"beta_mu": 2 * float(np.log(ACTIVITY)), "flight": {"steps": 0}}},
        }
        salt = [np.sum(types == "X") for types, _ in frames(document, trials)]
        theory = poisson_boltzmann(surface_charge)
        print(f"{counterions} counter-ions: {shown(salt)} pairs; Poisson-Boltzmann {theory:.4g}")


def wide(trials=12_000):
    flight = {"steps": 10, "ramp": 0, "dt": 0.006}
    bulk = {
        "temperature": 2.0,
        "model": {"name": "lj-electrolyte", "dielectric": 0.5, "accuracy": 1e-3},
        "system": {"counts": {"solvent": 50, "salt": 12}, "box": [7.0, 7.0, 10.0]},
        "md": {"equilibrate": 500},
        "exchange": {
            "solvent": {"beta_mu": -2.6, "flight": flight},
            "salt": {"beta_mu": -8.6, "flight": flight},
        },
    }
    pore = {**bulk, "walls": {"sigma": 1.0, "epsilon": 3.0}}
    pore["system"] = {**bulk["system"], "box": [7.0, 7.0, 16.0]}
    for name, document, half in (("bulk", bulk, 5.0), ("middle of the pore", pore, 4.0)):
        inside = [types[np.abs(z) < half] for types, z in frames(document, trials)]
        counts = [(np.sum(each == "solvent"), np.sum(each != "solvent") / 2) for each in inside]
        solvent, salt = np.transpose(counts) / (2 * half * 7.0**2)
        print(f"{name}: solvent {shown(solvent)}, salt {shown(salt)}")


if __name__ == "__main__":
    {"donnan": donnan, "wide": wide}[sys.argv[1]](*map(int, sys.argv[2:]))
