"""Ten hydration free energies from FreeSolv's GROMACS files, beside FreeSolv's own values.

    python checks/freesolv.py FILES FOLDER [MOLECULE ...] [--picture docs/pictures/freesolv.png]

FILES holds what is in gromacs.tar.gz of github.com/MobleyLab/FreeSolv. The runs have default
settings and one core each. They stay in FOLDER, and resume. With all ten, it fails if they are off
by over 0.2 kT in root mean square, or by more than their errors allow.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import chi2

from hoomd_h4d import analyze_runs, run_case

GOAL, MOST_MISS, THEIR_ERROR = 0.15, 0.2, 0.05  # kT
# FreeSolv 0.52 (Duarte Ramos Matos et al., J. Chem. Eng. Data 62, 1559, 2017): the number of each,
# and its calculated excess beta_mu.
MOLECULES = {
    "cyclohexane": (2689721, 2.53),
    "chloroform": (2996632, 0.47),
    "benzene": (3053621, -1.37),
    "ethanol": (2310185, -5.72),
    "pyridine": (296847, -5.92),
    "trifluoroethanol": (3006808, -6.43),
    "dioxane": (6739648, -7.21),
    "phenol": (20524, -9.64),
    "N-methylacetamide": (1963873, -13.98),
    "caffeine": (7378987, -29.74),
}


def case_of(name: str, files: Path) -> dict:
    stem = files.resolve() / f"mobley_{MOLECULES[name][0]}"
    species = {name: {"topology": f"{stem}.top", "coordinates": f"{stem}.gro"}}
    return {
        "temperature": 298.15,
        "pressure": 1.0,
        "seed": 1,
        "model": {"name": "tip3p", "cutoff": 10.0, "switch": 9.0, "tail": True, "species": species},
        "system": {"counts": {"water": 500}},
        "exchange": {name: {}},
        "run": {"until": {"beta_mu": GOAL}, "minutes": 120.0},
    }


def measure(name: str, files: Path, folder: Path) -> tuple[float, float, float]:
    """The excess beta_mu, its error, and the core-minutes of the whole run."""
    if not (note := folder / f"{name}.minutes").exists():
        began = time.process_time()
        run_case(case_of(name, files), folder / name, trials_only=True)
        note.write_text(f"{(time.process_time() - began) / 60:.2f}")
    found = analyze_runs(folder / name, trials_only=True).as_dict()["species"][name]
    return (*(found["beta_mu_excess"][key] for key in ("value", "error")), float(note.read_text()))


def draw(path: Path, theirs: np.ndarray, ours: np.ndarray, errors: np.ndarray) -> None:
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    both, misses = figure.subplots(1, 2, width_ratios=(1, 1.1))
    both.axline((0, 0), slope=1, color="0.7", linewidth=1)
    both.plot(theirs, ours, "o")
    both.set(xlabel="FreeSolv's excess βμ", ylabel="ours", aspect="equal")
    misses.axvline(0, color="0.7", linewidth=1)
    misses.errorbar(ours - theirs, list(MOLECULES), xerr=errors, fmt="o")
    misses.set(xlabel="ours less FreeSolv's, in kT", xlim=(-0.7, 0.7))
    misses.invert_yaxis()
    figure.savefig(path, dpi=110)


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("molecules", nargs="*", default=list(MOLECULES))
    parser.add_argument("--picture", type=Path)
    options, rows = parser.parse_args(), []
    for name in options.molecules:
        rows.append((MOLECULES[name][1], *measure(name, options.files, options.folder)))
        print("{:18} for {:6.2f}: {:6.2f} ± {:.2f} in {:.1f} core-minutes".format(name, *rows[-1]))
    if options.molecules != list(MOLECULES):
        return False
    theirs, ours, errors, minutes = np.transpose(rows)
    errors = np.hypot(errors, THEIR_ERROR)
    miss, misfit = np.sqrt(np.mean((ours - theirs) ** 2)), np.sum(((ours - theirs) / errors) ** 2)
    print(f"root mean square {miss:.2f}, mean {np.mean(ours - theirs):+.2f}, chi^2 {misfit:.1f}")
    print(f"the median run took {np.median(minutes):.1f} core-minutes")
    if options.picture:
        draw(options.picture, theirs, ours, errors)
    return bool(miss > MOST_MISS or chi2.sf(misfit, len(rows)) < 0.01)


if __name__ == "__main__":
    sys.exit(main())
